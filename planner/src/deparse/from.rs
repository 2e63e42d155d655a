//! The `FROM` clause, and the names by which the rest of a query refers to its sources.

use lockpoint_types::identifier::quote;
use lockpoint_types::{Result, stack};

use super::expr::without_implicit_casts;
use super::{Meaning, Printer};
use crate::ast::{JoinKind, LockStrength, LockWait};
use crate::catalog::Relation;
use crate::tree::{
    Body, From, FromFunction, Join, Query, RowLock, ScanPurpose, Source, SourceKind,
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

/// The table or view that a source reads, as it was when the query was bound.
fn bound_relation(source: &Source) -> Option<&Relation> {
    match &source.kind {
        SourceKind::Relation { relation, .. }
        | SourceKind::Subquery {
            view: Some(relation),
            ..
        } => Some(relation),
        _ => None,
    }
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
        } => query
            .from()
            .iter()
            .flat_map(From::sources)
            .map(row_lock)
            .reduce(Option::and)?,
        _ => None,
    }
}

impl<'a> Printer<'a> {
    fn current_relation(&self, source: &'a Source) -> Option<&'a Relation> {
        bound_relation(source).map(|bound| {
            self.cx
                .catalog
                .relation(bound.oid)
                .map_or(bound, |current| current)
        })
    }

    /// Gives each source, and each of its columns, a name that means nothing else there.
    pub(super) fn name_sources(&mut self, from: &'a [From]) {
        for source in from.iter().flat_map(From::sources) {
            // A name that is not an alias follows its object.
            let relations = bound_relation(source).zip(self.current_relation(source));
            let own_name = relations
                .filter(|(bound, _)| bound.name == source.name)
                .map_or(&source.name, |(_, current)| &current.name);
            let source_name = unique(own_name, &self.source_names);
            let mut names = Vec::new();
            for (position, column) in source.columns.iter().enumerate() {
                let name = match relations {
                    Some((bound, _)) if bound.columns[position].dropped => continue,
                    Some((bound, current)) if bound.columns[position].name == column.name => {
                        &current.columns[position].name
                    }
                    _ => &column.name,
                };
                let name = names.push_mut(unique(name, &names)).clone();
                self.slots.insert(
                    column.slot,
                    Meaning::Column {
                        source: Some(source_name.clone()),
                        name,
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

            self.slots
                .insert(source.marker, Meaning::Marker(source_name.clone()));
            self.source_names.push(source_name);
        }
    }

    fn source_name(&self, source: &Source) -> String {
        match self.slots.get(&source.marker) {
            Some(Meaning::Marker(name)) => name.clone(),
            _ => source.name.clone(),
        }
    }

    pub(super) fn print_from(&mut self, from: &'a [From]) -> Result<()> {
        for (position, item) in from.iter().enumerate() {
            if position == 0 {
                self.clause(2, " FROM ");
            } else {
                self.write(",");
                self.clause(4, "");
            }
            self.table_reference(item, false)?;
        }
        Ok(())
    }

    fn table_reference(&mut self, from: &'a From, is_right_of_join: bool) -> Result<()> {
        stack::check()?;
        match from {
            From::Source(source) => self.source(source),
            From::Join(join) => self
                .parenthesized_if(!self.pretty || is_right_of_join, |printer| {
                    printer.join(join)
                }),
        }
    }

    fn join(&mut self, join: &'a Join) -> Result<()> {
        self.table_reference(&join.left, false)?;
        self.clause(
            4,
            match join.kind {
                JoinKind::Inner if join.on.is_none() => " CROSS JOIN ",
                JoinKind::Inner => " JOIN ",
                JoinKind::Left => " LEFT JOIN ",
                JoinKind::Right => " RIGHT JOIN ",
                JoinKind::Full => " FULL JOIN ",
            },
        );
        self.table_reference(&join.right, true)?;
        match &join.on {
            Some(_) if self.using_still_holds(join) => {
                self.write(" USING ");
                self.name_list(&join.using);
            }
            Some(on) => self.between(" ON ", "", |printer| {
                printer.parenthesized_if(!printer.pretty, |printer| {
                    printer.expr(without_implicit_casts(on))
                })
            })?,
            None if join.kind == JoinKind::Inner => {}
            None => self.write(" ON TRUE"),
        }
        Ok(())
    }

    /// `USING` is kept only where no later change to a table can make it ambiguous, and no rename has broken it.
    fn using_still_holds(&self, join: &Join) -> bool {
        let is_named = |slot| {
            self.column_name(slot)
                .is_some_and(|name| join.using.iter().any(|listed| listed == name))
        };
        matches!(
            (&join.left, &join.right),
            (From::Source(_), From::Source(_))
        ) && !join.using.is_empty()
            && join
                .on
                .as_ref()
                .is_some_and(|on| on.free_slots().iter().all(is_named))
    }

    fn source(&mut self, source: &'a Source) -> Result<()> {
        let alias = self.source_name(source);
        let names: Vec<_> = source
            .columns
            .iter()
            .filter_map(|column| self.column_name(column.slot).map(str::to_owned))
            .collect();
        // Whether the source is known by these names without being given them.
        let (has_alias, has_names) = match (self.current_relation(source), &source.kind) {
            (Some(relation), _) => {
                self.write(&self.cx.relation_sql(relation));
                (
                    relation.name == alias,
                    relation
                        .live_columns()
                        .zip(&names)
                        .all(|((_, column), name)| column.name == *name),
                )
            }
            (_, SourceKind::Subquery { query, lateral, .. }) => {
                self.between(if *lateral { "LATERAL (" } else { "(" }, ")", |printer| {
                    printer.nested_query(query, None, true)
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
        Ok(())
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
        let mut rest = names;
        let mut definitions = Vec::new();
        for function in functions {
            let own = rest.split_off(..function.width()).unwrap_or_default();
            let typed = own
                .iter()
                .zip(function.fields.iter().flatten())
                .filter(|_| function.defined_by_query);
            let typed: Vec<_> = typed
                .map(|(name, &(ty, typmod))| {
                    format!("{} {}", quote(name), self.cx.type_sql(ty, typmod))
                })
                .collect();
            definitions.push(
                Some(format!("({})", typed.join(", "))).filter(|_| function.defined_by_query),
            );
        }
        if functions
            .iter()
            .any(|function| !function.call.free_slots().is_empty())
        {
            self.write("LATERAL ");
        }
        let is_plain = functions.len() == 1 && !(ordinality && definitions[0].is_some());
        self.between(
            if is_plain { "" } else { "ROWS FROM(" },
            if is_plain { "" } else { ")" },
            |printer| {
                printer.separated(
                    functions.iter().zip(&definitions),
                    ", ",
                    |printer, (function, definition)| {
                        let suffix = definition
                            .as_ref()
                            .filter(|_| !is_plain)
                            .map(|definition| format!(" AS {definition}"));
                        printer.between("", &suffix.unwrap_or_default(), |printer| {
                            printer.table_function(&function.call)
                        })
                    },
                )
            },
        )?;
        self.write(if ordinality { " WITH ORDINALITY " } else { " " });
        self.name(alias);
        match definitions.first().filter(|_| is_plain) {
            Some(Some(definition)) => self.write(definition),
            _ if names.is_empty() => {}
            _ => self.name_list(names),
        }
        Ok(())
    }

    /// Only what looks like a call may stand in `FROM`.
    fn table_function(&mut self, call: &'a crate::tree::Expr) -> Result<()> {
        use crate::tree::ExprKind::{Call, Coalesce, Extreme, Keyword, NullIf};
        match &call.kind {
            Call(it) if it.spelling != crate::tree::Spelling::Operator => self.expr(call),
            Coalesce(_) | Extreme { .. } | Keyword { .. } | NullIf(..) => self.expr(call),
            _ => self.between(
                "CAST(",
                &format!(" AS {})", self.cx.type_sql(call.ty, call.typmod)),
                |printer| printer.expr(call),
            ),
        }
    }

    pub(super) fn locking_clauses(&mut self, query: &'a Query) {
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
            self.name(&self.source_name(source));
            self.write(match wait {
                LockWait::Block => "",
                LockWait::SkipLocked => " SKIP LOCKED",
                LockWait::NoWait => " NOWAIT",
            });
        }
    }
}
