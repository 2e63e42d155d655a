//! `INSERT`, `UPDATE`, `DELETE` and `MERGE`, from trees that were bound [as written](crate::bind::body_statement).

use lockpoint_types::{Error, Result, Type, TypeCatalog};

use super::expr::without_implicit_casts;
use super::{ColumnNames, INDENT, Meaning, Printer};
use crate::ast::{MergeMatch, Overriding};
use crate::catalog::{ColumnDefault, Relation};
use crate::stored::{ColumnId, Reference, SourceLabel};
use crate::tree::{
    Action, Body, ConflictTarget, Expr, ExprKind, From, MergeClause, Modify, OnConflict,
    OutputColumn, Query, RowImage, Slot, Source, SourceKind, SubplanUse, Subscript, Write,
};

/// `column.field[subscript] = value`.
struct Assignment<'a> {
    position: usize,
    path: Vec<Step<'a>>,
    value: &'a Expr,
}

#[derive(Clone, Copy)]
enum Step<'a> {
    Field { record: Type, position: usize },
    Subscripts(&'a [Subscript]),
}

/// The assignments that made `stored`, the new value of a column or of the part of it at `path`.
fn add_assignments<'a>(
    position: usize,
    path: &[Step<'a>],
    stored: &'a Expr,
    found: &mut Vec<Assignment<'a>>,
) {
    let value = without_implicit_casts(stored);
    let (before, step, part) = match &value.kind {
        ExprKind::WithField {
            record,
            position,
            value: part,
            ..
        } => (
            record,
            Step::Field {
                record: value.ty,
                position: *position,
            },
            part,
        ),
        ExprKind::WithElement {
            base,
            subscripts,
            value: part,
        } => (base, Step::Subscripts(subscripts), part),
        _ => {
            return found.push(Assignment {
                position,
                path: path.to_vec(),
                value,
            });
        }
    };
    if matches!(
        without_implicit_casts(before).kind,
        ExprKind::WithField { .. } | ExprKind::WithElement { .. }
    ) {
        add_assignments(position, path, before, found);
    }
    add_assignments(position, &[path, &[step]].concat(), part, found);
}

fn assignments_of<'a>(values: impl IntoIterator<Item = (usize, &'a Expr)>) -> Vec<Assignment<'a>> {
    let mut found = Vec::new();
    for (position, value) in values {
        add_assignments(position, &[], value, &mut found);
    }
    found
}

/// Those of an inserted row, which leave out the columns that take their defaults.
fn given_in(row: &[Expr]) -> Vec<Assignment<'_>> {
    assignments_of(
        row.iter()
            .enumerate()
            .filter(|(_, value)| !value.is_default_keyword()),
    )
}

/// For one of the assignments of `(a, b) = (SELECT ...)`: the subquery, and which of its columns this is.
fn subquery_column<'a>(assignment: &Assignment<'a>) -> Option<(&'a Query, usize)> {
    let ExprKind::Field { record, position } = &assignment.value.kind else {
        return None;
    };
    match &record.kind {
        ExprKind::Subquery(subquery) if matches!(subquery.usage, SubplanUse::Row(_)) => {
            Some((&subquery.query, *position))
        }
        _ => None,
    }
}

fn only_source(from: &From) -> Result<&Source> {
    match from {
        From::Source(source) => Ok(source),
        From::Join(_) => Err(Error::internal("a write has a join for its target")),
    }
}

impl<'a> Printer<'a> {
    pub(super) fn modify(&mut self, modify: &'a Modify, columns: &'a [OutputColumn]) -> Result<()> {
        self.indent += INDENT;
        let Modify {
            from,
            filter,
            write,
            returning,
            ..
        } = modify;
        match (&write.action, &from[..]) {
            (Action::Insert { row, on_conflict }, _) => {
                self.insert(modify, row, on_conflict.as_deref())?
            }
            (Action::Update(values), [target, others @ ..]) => {
                self.target(" UPDATE ", target, write, " ")?;
                self.name_sources(others);
                self.set_list(&write.relation, values)?;
                self.print_from(" FROM ", others)?;
            }
            (Action::Delete, [target, others @ ..]) => {
                self.target(" DELETE FROM ", target, write, " ")?;
                self.name_sources(others);
                self.print_from(" USING ", others)?;
            }
            (Action::Merge(clauses), [From::Join(join)]) => {
                self.target(" MERGE INTO ", &join.right, write, " ")?;
                self.name_sources(std::slice::from_ref(&join.left));
                self.print_from(" USING ", std::slice::from_ref(&join.left))?;
                self.condition(2, " ON ", join.on.as_ref())?;
                let names_sides = clauses.iter().any(|it| it.when == MergeMatch::NotBySource);
                for clause in clauses {
                    self.clause(
                        2,
                        match clause.when {
                            MergeMatch::Matched => " WHEN MATCHED",
                            MergeMatch::NotBySource => " WHEN NOT MATCHED BY SOURCE",
                            MergeMatch::NotByTarget if names_sides => " WHEN NOT MATCHED BY TARGET",
                            MergeMatch::NotByTarget => " WHEN NOT MATCHED",
                        },
                    );
                    self.merge_clause(&write.relation, clause)?;
                }
            }
            _ => return Err(Error::internal("a write has no target")),
        }
        self.row_filter(filter.as_ref())?;
        if !returning.is_empty() {
            self.clause(1, " RETURNING");
            self.row_aliases(write);
            self.target_list(returning, columns)?;
        }
        Ok(())
    }

    /// `WITH (OLD AS o, NEW AS n)`, as far as it is needed.
    fn row_aliases(&mut self, write: &Write) {
        let mut is_open = false;
        for (row, image) in [("OLD", &write.returned.old), ("NEW", &write.returned.new)] {
            let Some(image) = image else { continue };
            let number = self.name_image(&write.relation, image);
            if !self.is_storing() && image.name == row.to_lowercase() {
                continue;
            }
            self.write(if is_open { ", " } else { " WITH (" });
            is_open = true;
            self.write(&format!("{row} AS "));
            self.reference(Reference::Source(SourceLabel {
                number,
                aliases: Vec::new(),
                lock: None,
            }));
            self.name(&image.name);
        }
        if is_open {
            self.write(")");
        }
    }

    /// Returns its number as a source.
    fn name_image(&mut self, table: &Relation, image: &RowImage) -> u32 {
        let number = self.source_count;
        self.source_count += 1;
        self.name_row(table, &image.columns, &image.name, number);
        let name = image.name.clone();
        self.source_names.push(name.clone());
        self.slots
            .insert(image.row_id, Meaning::Marker { name, number });
        number
    }

    /// For a row of the table that is no item of `FROM`.
    fn name_row(&mut self, table: &Relation, slots: &[Slot], name: &str, number: u32) {
        for (position, column) in table.live_columns() {
            let meaning = Meaning::Column {
                source: Some(name.to_owned()),
                name: column.name.clone(),
                number,
                id: ColumnId::of(table, position),
            };
            self.slots.insert(slots[position], meaning);
        }
    }

    /// Names the target and prints it. Returns its number as a source.
    fn target(
        &mut self,
        opening: &str,
        target: &'a From,
        write: &Write,
        before_alias: &str,
    ) -> Result<u32> {
        self.name_sources(std::slice::from_ref(target));
        let source = only_source(target)?;
        let (name, number) = self.source_name(source)?;
        let id = ColumnId::Named("xmax".to_owned());
        let xmax = Meaning::Column {
            source: Some(name.clone()),
            name: "xmax".to_owned(),
            number,
            id,
        };
        self.slots.insert(write.xmax, xmax);

        self.write(opening);
        self.label(source)?;
        self.only(source);
        self.object(write.relation.oid, &self.cx.relation_sql(&write.relation));
        if name != write.relation.name {
            self.write(before_alias);
            self.name(&name);
        }
        Ok(number)
    }

    fn row_filter(&mut self, filter: Option<&'a Expr>) -> Result<()> {
        if let Some(Expr {
            kind: ExprKind::Compare { right, .. },
            ..
        }) = filter
            && let ExprKind::CursorRow { cursor, .. } = &right.kind
        {
            let name = cursor.as_const().and_then(|name| name.as_str());
            let name = name.ok_or_else(|| {
                Error::unsupported("WHERE CURRENT OF a parameter in a function's body")
            })?;
            self.clause(1, " WHERE CURRENT OF ");
            self.name(name);
            return Ok(());
        }
        self.condition(1, " WHERE ", filter)
    }

    fn insert(
        &mut self,
        modify: &'a Modify,
        row: &'a [Expr],
        on_conflict: Option<&'a OnConflict>,
    ) -> Result<()> {
        let written = modify.written_insert.0.as_ref();
        let written = written
            .ok_or_else(|| Error::unsupported("keeping a statement that writes in a definition"))?;
        let table = &modify.write.relation;
        let number = self.target(" INSERT INTO ", &written.target, &modify.write, " AS ")?;
        // The next number is that of `excluded`.
        self.source_count += 1;
        self.write(" ");

        let mut given = given_in(row);
        match modify
            .from
            .first()
            .map(only_source)
            .transpose()?
            .map(|source| &source.kind)
        {
            Some(SourceKind::Subquery { query, .. }) => {
                let place_of = |it: &Assignment| {
                    query
                        .columns
                        .iter()
                        .position(|own| Some(own.slot) == it.value.as_column())
                };
                given.sort_by_key(place_of);
                self.inserted_query(table, &given, written.overriding, query)?;
            }
            _ => self.inserted_row(table, &given, written.overriding)?,
        }
        let Some(on_conflict) = on_conflict else {
            return Ok(());
        };
        self.write(" ON CONFLICT");
        if let Some(target) = &written.conflict_target {
            self.conflict_target(target)?;
        }
        let Some(update) = &on_conflict.update else {
            self.write(" DO NOTHING");
            return Ok(());
        };
        self.name_row(table, &update.excluded, "excluded", number + 1);
        self.write(" DO UPDATE");
        self.set_list(table, &update.assignments)?;
        self.condition(1, " WHERE ", update.filter.as_ref())
    }

    fn inserted_row(
        &mut self,
        table: &Relation,
        given: &[Assignment<'a>],
        overriding: Option<Overriding>,
    ) -> Result<()> {
        if given.is_empty() {
            self.write("DEFAULT VALUES");
            return Ok(());
        }
        self.column_list(table, given, overriding)?;
        self.clause(2, "VALUES ");
        self.value_list(given)
    }

    fn inserted_query(
        &mut self,
        table: &Relation,
        given: &[Assignment<'a>],
        overriding: Option<Overriding>,
        query: &'a Query,
    ) -> Result<()> {
        let is_plain = query.with.is_empty()
            && query.order_by.is_empty()
            && query.limit.is_none()
            && query.offset.is_none();
        let (Body::Values(rows), true) = (&query.body, is_plain) else {
            self.column_list(table, given, overriding)?;
            return self.nested_query(query, None, ColumnNames::Unused);
        };
        // Each item has been assigned to its column already. One that gives parts of it cannot be a default.
        let positions = || given.iter().map(|assignment| assignment.position);
        let rows: Vec<_> = rows
            .iter()
            .map(|row| assignments_of(positions().zip(row)))
            .collect();
        self.column_list(table, rows.first().map_or(&[], Vec::as_slice), overriding)?;
        self.write("VALUES ");
        self.separated(&rows, ", ", |printer, row| printer.value_list(row))
    }

    fn column_list(
        &mut self,
        table: &Relation,
        given: &[Assignment<'a>],
        overriding: Option<Overriding>,
    ) -> Result<()> {
        if !given.is_empty() {
            self.between("(", ") ", |printer| {
                printer.separated(given, ", ", |printer, it| printer.destination(table, it))
            })?;
        }
        self.write(match overriding {
            Some(Overriding::SystemValue) => "OVERRIDING SYSTEM VALUE ",
            Some(Overriding::UserValue) => "OVERRIDING USER VALUE ",
            None => "",
        });
        Ok(())
    }

    /// A row that gives no column stands for one that gives the first its default.
    fn value_list(&mut self, given: &[Assignment<'a>]) -> Result<()> {
        if given.is_empty() {
            self.write("(DEFAULT)");
            return Ok(());
        }
        self.between("(", ")", |printer| {
            printer.separated(given.iter().map(|it| it.value), ", ", Self::unexpanded)
        })
    }

    fn destination(&mut self, table: &Relation, assignment: &Assignment<'a>) -> Result<()> {
        self.column_of(table, assignment.position);
        for step in &assignment.path {
            match *step {
                Step::Subscripts(subscripts) => self.subscripts(subscripts)?,
                Step::Field { record, position } => {
                    self.write(".");
                    if !self.composite_field(self.cx.catalog.base_type(record), position) {
                        return Err(Error::internal(
                            "a field is assigned in a value that has none",
                        ));
                    }
                }
            }
        }
        Ok(())
    }

    fn set_list(&mut self, table: &Relation, values: &'a [(usize, Expr)]) -> Result<()> {
        let assignments = assignments_of(values.iter().map(|(position, value)| (*position, value)));
        // A subquery that gives several columns is printed where its first is assigned.
        let leading = assignments
            .iter()
            .filter(|it| subquery_column(it).is_none_or(|(_, column)| column == 0));
        self.write(" SET ");
        self.separated(leading, ", ", |printer, assignment| {
            let Some((query, _)) = subquery_column(assignment) else {
                printer.destination(table, assignment)?;
                printer.write(" = ");
                return printer.expr(assignment.value);
            };
            let is_of_query = |it: &&Assignment| {
                subquery_column(it)
                    .is_some_and(|(other, _)| other.columns[0].slot == query.columns[0].slot)
            };
            let mut together: Vec<_> = assignments.iter().filter(is_of_query).collect();
            together.sort_by_key(|it| subquery_column(it).map(|(_, column)| column));
            printer.between("(", ") = ", |printer| {
                printer.separated(together, ", ", |printer, it| printer.destination(table, it))
            })?;
            printer.between("(", ")", |printer| {
                printer.nested_query(query, None, ColumnNames::Unused)
            })
        })
    }

    fn conflict_target(&mut self, target: &'a ConflictTarget) -> Result<()> {
        let catalog = self.cx.catalog;
        let (keys, predicate) = match target {
            ConflictTarget::Index { keys, predicate } => (keys, predicate),
            ConflictTarget::Constraint(oid) => {
                let constraint = catalog
                    .constraint(*oid)
                    .ok_or_else(|| Error::internal("a constraint is gone"))?;
                self.write(" ON CONSTRAINT ");
                self.object(*oid, &lockpoint_types::identifier::quote(&constraint.name));
                return Ok(());
            }
        };
        self.write("(");
        self.separated(keys, ", ", |printer, key| {
            match key
                .value
                .as_column()
                .and_then(|slot| printer.column_name(slot))
            {
                Some(name) if !printer.is_storing() => printer.name(&String::from(name)),
                _ => printer.between("(", ")", |printer| printer.expr(&key.value))?,
            }
            if let Some(collation) = key.collation {
                printer.collate(collation)?;
            }
            if let Some(class) = &key.operator_class {
                printer.write(" ");
                printer.name(class);
            }
            Ok(())
        })?;
        self.write(")");
        self.condition(1, " WHERE ", predicate.as_ref())
    }

    fn merge_clause(&mut self, table: &Relation, clause: &'a MergeClause) -> Result<()> {
        self.condition(3, " AND ", clause.condition.as_ref())?;
        self.clause(3, " THEN");
        match &clause.action {
            None => self.write(" DO NOTHING"),
            Some(Action::Delete) => self.write(" DELETE"),
            Some(Action::Update(values)) => {
                self.write(" UPDATE");
                self.set_list(table, values)?;
            }
            Some(Action::Insert { row, .. }) => {
                let given = given_in(row);
                let overrides = given.iter().any(|it| {
                    matches!(
                        table.columns[it.position].default,
                        Some(ColumnDefault::Identity { always: true, .. })
                    )
                });
                self.write(" INSERT ");
                self.inserted_row(table, &given, overrides.then_some(Overriding::SystemValue))?;
            }
            Some(Action::Merge(_)) => return Err(Error::internal("a MERGE within a MERGE")),
        }
        Ok(())
    }
}
