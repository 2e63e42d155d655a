//! The `FROM` clause, and the names by which the rest of a query refers to its sources.

use lockpoint_types::{Error, Result, stack};

use super::{ColumnNames, Meaning, Printer, Side};
use crate::ast::{LockStrength, LockWait};
use crate::catalog::Relation;
use crate::stored::{ColumnId, Reference, SourceLabel, column_ids};
use crate::tree::{
    Body, From, FromFunction, Query, RowLock, Sample, SampleMethod, ScanPurpose, Source,
    SourceColumn, SourceKind,
};

/// `name`, or the first of `name_1`, `name_2` and so on that is not taken.
fn unique(name: &str, taken: &[String]) -> String {
    let stem = &name[..name.floor_char_boundary(56)];
    let mut candidates =
        std::iter::once(name.to_owned()).chain((1..).map(|number| format!("{stem}_{number}")));
    candidates
        .find(|candidate| !taken.contains(candidate))
        .unwrap_or_default()
}

/// The table or view that a source reads.
fn relation_of(source: &Source) -> Option<&Relation> {
    match &source.kind {
        SourceKind::Relation { relation, .. }
        | SourceKind::Subquery {
            view: Some(relation),
            ..
        } => Some(relation),
        _ => None,
    }
}

fn live_columns(source: &Source) -> impl Iterator<Item = &SourceColumn> {
    let is_dropped = |position: usize| {
        relation_of(source).is_some_and(|relation| relation.columns[position].dropped)
    };
    source
        .columns
        .iter()
        .enumerate()
        .filter(move |(position, _)| !is_dropped(*position))
        .map(|(_, column)| column)
}

/// The lock that a query takes on a table, or through a view.
fn row_lock(source: &Source) -> Option<RowLock> {
    match &source.kind {
        SourceKind::Relation {
            purpose: ScanPurpose::Lock(lock),
            ..
        } => Some(*lock),
        SourceKind::Subquery {
            query,
            view: Some(_),
            ..
        } => {
            let inner = query
                .from()
                .iter()
                .flat_map(From::sources)
                .map(row_lock)
                .reduce(Option::and)??;
            // One at depth 0 is the view's own.
            Some(RowLock {
                depth: inner.depth.checked_sub(1)?,
                ..inner
            })
        }
        _ => None,
    }
}

impl<'a> Printer<'a> {
    /// Gives each source, and each of its columns, a name that means nothing else there, and a number.
    pub(super) fn name_sources(&mut self, from: &'a [From]) {
        for source in from.iter().flat_map(From::sources) {
            // Stored SQL goes by the numbers, and keeps the names as they were written.
            let source_name = if self.is_storing() {
                source.name.clone()
            } else {
                unique(&source.name, &self.source_names)
            };
            let number = self.source_count;
            self.source_count += 1;
            let mut names = Vec::new();
            for (column, id) in live_columns(source).zip(column_ids(self.cx.catalog, source)) {
                let name = unique(&column.name, &names);
                names.push(name.clone());
                self.slots.insert(
                    column.slot,
                    Meaning::Column {
                        source: Some(source_name.clone()),
                        name,
                        number,
                        id,
                    },
                );
            }
            if let SourceKind::Subquery { query, .. } = &source.kind
                && let Body::Select(select) = &query.body
            {
                self.origins.extend(
                    source
                        .columns
                        .iter()
                        .map(|column| column.slot)
                        .zip(&select.targets),
                );
                let inner = select.from.iter().flat_map(From::sources);
                let work_tables =
                    inner.filter(|inner| matches!(inner.kind, SourceKind::WorkTable { .. }));
                self.work_slots.extend(
                    work_tables
                        .flat_map(|table| &table.columns)
                        .map(|column| column.slot),
                );
            }

            self.slots.insert(
                source.marker,
                Meaning::Marker {
                    name: source_name.clone(),
                    number,
                },
            );
            self.source_names.push(source_name);
        }
    }

    /// The name and the number that [`Printer::name_sources`] gave it.
    pub(super) fn source_name(&self, source: &Source) -> Result<(String, u32)> {
        match self.slots.get(&source.marker) {
            Some(Meaning::Marker { name, number }) => Ok((name.clone(), *number)),
            _ => Err(Error::internal("a source was not given a name")),
        }
    }

    /// In stored SQL, what precedes a source.
    pub(super) fn label(&mut self, source: &Source) -> Result<()> {
        if !self.is_storing() {
            return Ok(());
        }
        let catalog = self.cx.catalog;
        let is_function = matches!(source.kind, SourceKind::Functions { .. });
        let mut aliases = Vec::new();
        for (column, id) in live_columns(source).zip(column_ids(catalog, source)) {
            let is_alias = match &id {
                ColumnId::Of {
                    relation, position, ..
                } => catalog
                    .relation(*relation)
                    .is_some_and(|it| it.columns[*position].name != column.name),
                ColumnId::Named(name) => *name != column.name,
                // Those of a query are listed in the syntax.
                ColumnId::Own(_) | ColumnId::WholeRow => is_function,
            };
            if is_alias {
                aliases.push((id, column.name.clone()));
            }
        }
        let (_, number) = self.source_name(source)?;
        self.reference(Reference::Source(SourceLabel {
            number,
            aliases,
            lock: row_lock(source),
        }));
        Ok(())
    }

    pub(super) fn print_from(&mut self, keyword: &str, from: &'a [From]) -> Result<()> {
        for (position, item) in from.iter().enumerate() {
            if position == 0 {
                self.clause(2, keyword);
            } else {
                self.write(",");
                self.clause(4, "");
            }
            self.table_reference(item, Side::Left)?;
        }
        Ok(())
    }

    pub(super) fn table_reference(&mut self, from: &'a From, side: Side) -> Result<()> {
        stack::check()?;
        match from {
            From::Source(source) => self.source(source),
            From::Join(join) => self
                .parenthesized_if(!self.pretty || side == Side::Right, |printer| {
                    printer.join(join)
                }),
        }
    }

    pub(super) fn only(&mut self, source: &Source) {
        if matches!(source.kind, SourceKind::Relation { only: true, .. }) {
            self.write("ONLY ");
        }
    }

    fn source(&mut self, source: &'a Source) -> Result<()> {
        self.label(source)?;
        let (alias, _) = self.source_name(source)?;
        let names: Vec<_> = source
            .columns
            .iter()
            .filter_map(|column| self.column_name(column.slot).map(str::to_owned))
            .collect();
        // Whether the source is known by these names without being given them.
        let (has_alias, has_names) = match (relation_of(source), &source.kind) {
            (Some(relation), _) => {
                self.only(source);
                self.object(relation.oid, &self.cx.relation_sql(relation));
                let has_names = relation
                    .live_columns()
                    .zip(&names)
                    .all(|((_, column), name)| column.name == *name);
                (relation.name == alias, has_names || self.is_storing())
            }
            (_, SourceKind::Subquery { query, lateral, .. }) => {
                self.between(if *lateral { "LATERAL (" } else { "(" }, ")", |printer| {
                    printer.nested_query(query, None, ColumnNames::Visible)
                })?;
                (
                    false,
                    query.columns.iter().map(|column| &column.name).eq(&names),
                )
            }
            (
                _,
                SourceKind::Functions {
                    functions,
                    ordinality,
                },
            ) => {
                return self.functions(functions, *ordinality, &alias, &names);
            }
            (
                _,
                SourceKind::Cte { name, .. }
                | SourceKind::WorkTable { name, .. }
                | SourceKind::Transition { name },
            ) => {
                self.name(name);
                (*name == alias, self.declares(name, &names))
            }
            (None, SourceKind::Relation { .. }) => (true, true),
        };
        if !has_alias || !has_names {
            self.write(" ");
            self.name(&alias);
        }
        if !has_names && !names.is_empty() {
            self.name_list(&names);
        }
        match &source.kind {
            SourceKind::Relation {
                sample: Some(sample),
                ..
            } => self.sample(sample),
            _ => Ok(()),
        }
    }

    fn sample(&mut self, sample: &'a Sample) -> Result<()> {
        self.write(match sample.method {
            SampleMethod::Bernoulli => " TABLESAMPLE bernoulli ",
            SampleMethod::System => " TABLESAMPLE system ",
        });
        let mut argument = |opening, value| {
            self.between(opening, ")", |printer| {
                printer.expr(super::expr::without_implicit_casts(value))
            })
        };
        argument("(", &sample.percent)?;
        sample
            .seed
            .iter()
            .try_for_each(|seed| argument(" REPEATABLE (", seed))
    }

    /// Whether the innermost `WITH` query of this name has these columns.
    fn declares(&self, name: &str, columns: &[String]) -> bool {
        self.common_tables
            .iter()
            .rfind(|table| table.name == name)
            .is_some_and(|table| table.column_names == columns)
    }

    fn functions(
        &mut self,
        functions: &'a [FromFunction],
        ordinality: bool,
        alias: &str,
        names: &[String],
    ) -> Result<()> {
        if functions
            .iter()
            .any(|function| !function.call.free_slots().is_empty())
        {
            self.write("LATERAL ");
        }
        match functions {
            [only] if !(ordinality && only.defined_by_query) => self.table_function(&only.call)?,
            _ => {
                let mut rest = names;
                self.write("ROWS FROM(");
                self.separated(functions, ", ", |printer, function| {
                    let own = rest.split_off(..function.width()).unwrap_or_default();
                    printer.table_function(&function.call)?;
                    if function.defined_by_query {
                        printer.write(" AS ");
                        printer.column_definitions(function, own)?;
                    }
                    Ok(())
                })?;
                self.write(")");
            }
        }
        self.write(if ordinality { " WITH ORDINALITY " } else { " " });
        self.name(alias);
        match functions {
            [only] if only.defined_by_query && !ordinality => {
                self.column_definitions(only, names)?
            }
            _ if names.is_empty() || self.is_storing() => {}
            _ => self.name_list(names),
        }
        Ok(())
    }

    fn column_definitions(&mut self, function: &FromFunction, names: &[String]) -> Result<()> {
        let columns = names
            .iter()
            .zip(function.fields.iter().flatten())
            .zip(&function.collations);
        self.between("(", ")", |printer| {
            printer.separated(
                columns,
                ", ",
                |printer, ((name, &(ty, typmod)), &collation)| {
                    printer.name(name);
                    printer.write(" ");
                    printer.type_name(ty, typmod);
                    if collation == 0 {
                        Ok(())
                    } else {
                        printer.collate(collation)
                    }
                },
            )
        })
    }

    /// Only what looks like a call may stand in `FROM`.
    fn table_function(&mut self, call: &'a crate::tree::Expr) -> Result<()> {
        use crate::tree::ExprKind::{Call, Coalesce, Extreme, Keyword, NullIf};
        match &call.kind {
            Call(it) if it.spelling != crate::tree::Spelling::Operator => self.expr(call),
            Coalesce(_) | Extreme { .. } | Keyword { .. } | NullIf(..) => self.expr(call),
            _ => {
                self.between("CAST(", " AS ", |printer| printer.expr(call))?;
                self.type_name(call.ty, call.typmod);
                self.write(")");
                Ok(())
            }
        }
    }

    /// Stored SQL has each lock in its source's label instead.
    pub(super) fn locking_clauses(&mut self, query: &'a Query) -> Result<()> {
        if self.is_storing() {
            return Ok(());
        }
        for source in query.from().iter().flat_map(From::sources) {
            let Some(RowLock { strength, wait, .. }) = row_lock(source) else {
                continue;
            };
            self.clause(
                0,
                match strength {
                    LockStrength::KeyShare => " FOR KEY SHARE OF ",
                    LockStrength::Share => " FOR SHARE OF ",
                    LockStrength::NoKeyUpdate => " FOR NO KEY UPDATE OF ",
                    LockStrength::Update => " FOR UPDATE OF ",
                },
            );
            self.name(&self.source_name(source)?.0);
            self.write(match wait {
                LockWait::Block => "",
                LockWait::SkipLocked => " SKIP LOCKED",
                LockWait::NoWait => " NOWAIT",
            });
        }
        Ok(())
    }
}
