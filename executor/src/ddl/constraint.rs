//! Check, key and exclusion constraints of tables.

use std::sync::Arc;

use lockpoint_planner::ast::{
    self, ConstraintKind as Written, Expr, ExprKind, Ident, IndexElement,
};
use lockpoint_planner::catalog::{
    Constraint, ConstraintKind, Definition, Relation, RelationKind, Temporal,
};
use lockpoint_types::{Oid, Result, Value, bail, error};

use super::Editor;
use super::hierarchy::check_exclusion_covers_partitions;
use super::index::{IndexRequest, key_columns};
use super::stored::Site;
use super::temporal;
use crate::operator::write::on_table;

/// How the name that is chosen for a constraint's index ends.
pub(super) fn index_label(kind: &ConstraintKind, temporal: Option<Temporal>) -> &'static str {
    match (kind, temporal) {
        (ConstraintKind::PrimaryKey { .. }, _) | (_, Some(Temporal::PrimaryKey)) => "pkey",
        (ConstraintKind::Exclusion { .. }, None) => "excl",
        _ => "key",
    }
}

fn key_kind(primary: bool, index: Oid) -> ConstraintKind {
    if primary {
        ConstraintKind::PrimaryKey { index }
    } else {
        ConstraintKind::Unique { index }
    }
}

impl Editor<'_> {
    /// Adds a constraint to a table and its heirs, and checks the rows against it unless it is `NOT VALID`.
    pub fn add_constraint(&self, table: Oid, written: &ast::Constraint) -> Result<()> {
        self.pass_constraint_down(&*self.add_own_constraint(table, written)?)
    }

    pub fn add_own_constraint(
        &self,
        table: Oid,
        written: &ast::Constraint,
    ) -> Result<Arc<Constraint>> {
        let table = self.relation(table)?;
        self.check_fits_partitioned(&table, written)?;
        if let (Some(name), Written::Check(condition), [_, ..]) =
            (&written.name, &written.kind, &table.hierarchy.parents[..])
        {
            let sql = self.store(condition, Site::Check(&table))?;
            if let Some(merged) = self.merge_with_inherited(
                &table,
                name,
                &sql,
                written.no_inherit,
                written.not_enforced,
            )? {
                return Ok(merged);
            }
        }
        if let Some(name) = written.name.as_ref().filter(|name| {
            self.catalog().relation_named(table.schema, name).is_none() || !makes_index(written)
        }) {
            self.check_constraint_name(table.oid, name)?;
        }
        match &written.kind {
            Written::Check(condition) => self.add_check(&table, written, condition),
            Written::NotNull(_) => Err(lockpoint_types::Error::internal(
                "NOT NULL is added apart from other constraints",
            )),
            Written::ForeignKey(key) => self.add_foreign_key(&table, written, key),
            Written::KeyUsingIndex { primary, index } => {
                self.adopt_index(&table, written, *primary, &index.name)
            }
            Written::Key {
                primary,
                columns,
                without_overlaps,
                nulls_not_distinct,
                parameters,
            } => {
                let elements = key_elements(&table, columns, *primary)?;
                let request = IndexRequest {
                    method: None,
                    elements: &elements,
                    parameters,
                    predicate: None,
                    unique: true,
                    primary: *primary,
                    nulls_not_distinct: *nulls_not_distinct,
                };
                if *without_overlaps {
                    return self.add_temporal_key(&table, written, columns, request);
                }
                self.add_indexed(&table, written, &request, |index| key_kind(*primary, index))
            }
            Written::Exclusion {
                method,
                elements,
                parameters,
                predicate,
            } => {
                if let Some(method @ ("gin" | "brin")) = method.as_deref() {
                    bail!(
                        FEATURE_NOT_SUPPORTED,
                        "access method \"{method}\" does not support exclusion constraints"
                    );
                }
                let operators: Vec<_> = elements
                    .iter()
                    .map(|(_, operator)| operator.symbol.clone())
                    .collect();
                if let Some(symbol) = operators
                    .iter()
                    .find(|symbol| !matches!(symbol.as_str(), "=" | "<>" | "&&" | "-|-" | "~="))
                {
                    bail!(WRONG_OBJECT_TYPE, "operator {symbol} is not commutative");
                }
                let elements: Vec<_> = elements
                    .iter()
                    .map(|(element, _)| element.clone())
                    .collect();
                let request = IndexRequest {
                    method: method.as_deref(),
                    elements: &elements,
                    parameters,
                    predicate: predicate.as_ref(),
                    unique: false,
                    primary: false,
                    nulls_not_distinct: false,
                };
                self.add_indexed(&table, written, &request, |index| {
                    ConstraintKind::Exclusion {
                        index,
                        operators: operators.clone(),
                    }
                })
            }
        }
    }

    pub fn check_constraint_name(&self, parent: Oid, name: &str) -> Result<()> {
        if self.find_constraint(parent, name).is_some() {
            bail!(
                DUPLICATE_OBJECT,
                "constraint \"{name}\" for \"{}\" already exists",
                self.object(parent)?.name()
            );
        }
        Ok(())
    }

    pub fn record_constraint(
        &self,
        parent: Oid,
        name: String,
        kind: ConstraintKind,
        columns: Vec<usize>,
        written: &ast::Constraint,
    ) -> Result<Arc<Constraint>> {
        let ast::Deferral {
            deferrable,
            initially_deferred,
        } = written.deferral;
        let constraint = Arc::new(Constraint {
            oid: self.new_oid()?,
            name,
            parent,
            kind,
            columns,
            deferrable,
            initially_deferred,
            validated: !written.not_valid && !written.not_enforced,
            not_enforced: written.not_enforced,
            no_inherit: written.no_inherit && self.catalog().relation(parent).is_some(),
            only_inherited: false,
            cloned_from: None,
            temporal: temporal::of(written),
        });
        self.create(Definition::Constraint(constraint.clone()))
            .map(|()| constraint)
    }

    fn add_check(
        &self,
        table: &Arc<Relation>,
        written: &ast::Constraint,
        condition: &Expr,
    ) -> Result<Arc<Constraint>> {
        let bound = self.bind(condition, Site::Check(table))?;
        let columns = self.columns_read(&bound);
        let name = match (&written.name, columns.as_slice()) {
            (Some(name), _) => name.clone(),
            (None, &[only]) => self.choose_constraint_name(
                table.schema,
                &table.name,
                &[&table.columns[only].name],
                "check",
            )?,
            (None, _) => self.choose_constraint_name(table.schema, &table.name, &[], "check")?,
        };
        let kind = ConstraintKind::Check(self.store_bound(&bound, Site::Check(table))?);
        let constraint = self.record_constraint(table.oid, name, kind, columns, written)?;
        if constraint.validated {
            self.verify(&constraint)?;
        }
        Ok(constraint)
    }

    pub fn add_indexed(
        &self,
        table: &Arc<Relation>,
        written: &ast::Constraint,
        request: &IndexRequest,
        kind: impl Fn(Oid) -> ConstraintKind,
    ) -> Result<Arc<Constraint>> {
        let temporal = temporal::of(written);
        let is_primary = request.primary || temporal == Some(Temporal::PrimaryKey);
        if is_primary {
            self.check_no_primary_key(table)?;
        }
        let draft = self.draft_index(table, request)?;
        let columns: Vec<_> = key_columns(&draft.index).collect();
        let index = self.add_index(
            table,
            draft,
            written.name.as_deref(),
            index_label(&kind(0), temporal),
        )?;
        let constraint = self.record_constraint(
            table.oid,
            index.name.clone(),
            kind(index.oid),
            columns.clone(),
            written,
        )?;
        check_exclusion_covers_partitions(table, &index, &constraint)?;
        self.build_index(&index)?;
        if is_primary {
            self.require_values(table.oid, &columns)?;
        }
        Ok(constraint)
    }

    /// `UNIQUE USING INDEX` and `PRIMARY KEY USING INDEX`.
    fn adopt_index(
        &self,
        table: &Relation,
        written: &ast::Constraint,
        primary: bool,
        name: &str,
    ) -> Result<Arc<Constraint>> {
        let catalog = self.catalog();
        let relation = catalog
            .relation_named(table.schema, name)
            .ok_or_else(|| error!(UNDEFINED_OBJECT, "index \"{name}\" does not exist"))?;
        let Some(index) = relation.as_index().filter(|index| index.table == table.oid) else {
            bail!(
                OBJECT_NOT_IN_PREREQUISITE_STATE,
                "index \"{name}\" does not belong to table \"{}\"",
                table.name
            );
        };
        if catalog
            .constraints(table.oid)
            .any(|constraint| constraint.index() == Some(relation.oid))
        {
            bail!(
                OBJECT_NOT_IN_PREREQUISITE_STATE,
                "index \"{name}\" is already associated with a constraint"
            );
        }
        let columns: Vec<_> = key_columns(index).collect();
        let is_plain = index.keys.iter().all(|key| {
            !key.descending
                && !key.nulls_first
                && key.collation == 0
                && key.operator_class.is_none()
        });
        if !index.unique
            || index.predicate.is_some()
            || columns.len() < index.keys.len()
            || !is_plain
        {
            return Err(error!(
                WRONG_OBJECT_TYPE,
                "cannot create a primary key or unique constraint using index \"{name}\""
            )
            .detail("The index must be unique, not partial, and on plain columns in their default order."));
        }
        let new_name = written.name.as_deref().unwrap_or(name);
        self.check_constraint_name(table.oid, new_name)?;
        if new_name != name {
            self.notice(format!(
                "ALTER TABLE / ADD CONSTRAINT USING INDEX will rename index \"{name}\" to \"{new_name}\""
            ));
            self.rename_relation(relation, new_name)?;
        }
        if primary {
            self.check_no_primary_key(table)?;
            self.require_values(table.oid, &columns)?;
            self.set(relation.oid, |relation: &mut Relation| {
                if let RelationKind::Index(index) = &mut relation.kind {
                    index.primary = true;
                }
            })?;
        }
        self.record_constraint(
            table.oid,
            new_name.to_owned(),
            key_kind(primary, relation.oid),
            columns,
            written,
        )
    }

    pub fn check_no_primary_key(&self, table: &Relation) -> Result<()> {
        if self.catalog().primary_index(table.oid).is_some() {
            bail!(
                INVALID_TABLE_DEFINITION,
                "multiple primary keys for table \"{}\" are not allowed",
                table.name
            );
        }
        Ok(())
    }

    /// Makes columns `NOT NULL`.
    pub fn require_values(&self, table: Oid, positions: &[usize]) -> Result<()> {
        for &position in positions {
            self.require_key_values(&*self.relation(table)?, position)?;
        }
        let before = self.relation(table)?;
        let nullable: Vec<_> = positions
            .iter()
            .copied()
            .filter(|&position| !before.columns[position].not_null)
            .collect();
        if nullable.is_empty() {
            return Ok(());
        }
        self.verify_not_null(&before, &nullable)?;
        self.set(table, |table: &mut Relation| {
            for &position in &nullable {
                table.columns[position].not_null = true;
            }
        })
        .map(drop)
    }

    pub fn verify_not_null(&self, table: &Arc<Relation>, positions: &[usize]) -> Result<()> {
        self.for_each_row(table, &mut |row| match positions
            .iter()
            .find(|&&position| row[position].is_null())
        {
            None => Ok(()),
            Some(&position) => {
                let column = &table.columns[position].name;
                let error = error!(
                    NOT_NULL_VIOLATION,
                    "column \"{column}\" of relation \"{}\" contains null values", table.name
                );
                Err(on_table(self.runner, error, table).column(column))
            }
        })
    }

    /// Checks the rows of a table against a check, a `NOT NULL` or a foreign key, unless that is not enforced.
    pub fn verify(&self, constraint: &Arc<Constraint>) -> Result<()> {
        if constraint.not_enforced {
            return Ok(());
        }
        if constraint.is_not_null() {
            return self.verify_not_null(&self.relation(constraint.parent)?, &constraint.columns);
        }
        let ConstraintKind::Check(sql) = &constraint.kind else {
            return self.verify_foreign_key(constraint);
        };
        let table = self.relation(constraint.parent)?;
        let condition = self.evaluator(self.bind_stored(sql, Site::Check(&table))?)?;
        self.for_each_row(&table, &mut |row| match condition(row)? {
            Value::Bool(false) => {
                let name = &constraint.name;
                let error = error!(
                    CHECK_VIOLATION,
                    "check constraint \"{name}\" of relation \"{}\" is violated by some row",
                    table.name
                );
                Err(on_table(self.runner, error, &table).constraint(name))
            }
            _ => Ok(()),
        })
    }

    pub fn validate_constraint(&self, table: &Relation, name: &str) -> Result<()> {
        let constraint = self.constraint_named(table.oid, name)?;
        if constraint.index().is_some() {
            bail!(
                WRONG_OBJECT_TYPE,
                "constraint \"{name}\" of relation \"{}\" is not a foreign key or check constraint",
                table.name
            );
        }
        if constraint.not_enforced {
            bail!(
                OBJECT_NOT_IN_PREREQUISITE_STATE,
                "cannot validate NOT ENFORCED constraint"
            );
        }
        if !constraint.validated {
            let clones = self.catalog().clones(constraint.oid);
            if !clones.is_empty() {
                self.lock_descendants(table.oid, lockpoint_txn::TableMode::ShareUpdateExclusive)?;
            }
            for oid in [constraint.oid].into_iter().chain(clones) {
                self.verify(&self.set(oid, |constraint: &mut Constraint| {
                    constraint.validated = true
                })?)?;
            }
        }
        Ok(())
    }
}

/// For these, a name that is taken is reported as that of a relation.
fn makes_index(constraint: &ast::Constraint) -> bool {
    matches!(
        constraint.kind,
        Written::Key { .. } | Written::Exclusion { .. }
    )
}

fn key_elements(table: &Relation, columns: &[Ident], primary: bool) -> Result<Vec<IndexElement>> {
    let element = |(position, Ident { name, at }): (usize, &Ident)| {
        if table.column_position(name).is_none() && !super::column::is_system_column(name) {
            return Err(error!(
                UNDEFINED_COLUMN,
                "column \"{name}\" named in key does not exist"
            )
            .at(*at));
        }
        if columns[..position]
            .iter()
            .any(|earlier| earlier.name == *name)
        {
            let kind = if primary { "primary key" } else { "unique" };
            return Err(error!(
                DUPLICATE_COLUMN,
                "column \"{name}\" appears twice in {kind} constraint"
            )
            .at(*at));
        }
        let expr = Expr {
            kind: ExprKind::Column(vec![name.clone()]),
            at: *at,
        };
        Ok(IndexElement {
            expr,
            collation: None,
            operator_class: None,
            class_options: Vec::new(),
            descending: None,
            nulls_first: None,
        })
    };
    columns.iter().enumerate().map(element).collect()
}
