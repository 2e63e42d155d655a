//! Defining foreign keys.

use std::sync::Arc;

use lockpoint_planner::ast::{self, Ident};
use lockpoint_planner::catalog::{
    ColumnDefault, Constraint, ConstraintKind, Extent, ForeignKey, Persistence, Privilege,
    ReferentialAction, Relation, RelationKind,
};
use lockpoint_txn::TableMode;
use lockpoint_types::{Oid, Result, TypeCatalog, bail, error};

use super::Editor;
use super::index::key_columns;
use crate::operator::write::can_refer;

fn action(written: ast::ReferentialAction) -> ReferentialAction {
    match written {
        ast::ReferentialAction::NoAction => ReferentialAction::NoAction,
        ast::ReferentialAction::Restrict => ReferentialAction::Restrict,
        ast::ReferentialAction::Cascade => ReferentialAction::Cascade,
        ast::ReferentialAction::SetNull => ReferentialAction::SetNull,
        ast::ReferentialAction::SetDefault => ReferentialAction::SetDefault,
    }
}

fn positions(table: &Relation, columns: &[Ident]) -> Result<Vec<usize>> {
    let position = |Ident { name, .. }: &Ident| {
        if super::column::is_system_column(name) {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "system columns cannot be used in foreign keys"
            );
        }
        table.column_position(name).ok_or_else(|| {
            error!(
                UNDEFINED_COLUMN,
                "column \"{name}\" referenced in foreign key constraint does not exist"
            )
        })
    };
    columns.iter().map(position).collect()
}

impl Editor<'_> {
    pub fn add_foreign_key(
        &self,
        table: &Arc<Relation>,
        written: &ast::Constraint,
        key: &ast::ForeignKey,
    ) -> Result<Arc<Constraint>> {
        let parent = self.open_by(
            Privilege::References,
            &key.parent,
            TableMode::ShareRowExclusive,
        )?;
        if parent.kind != RelationKind::Table {
            bail!(
                WRONG_OBJECT_TYPE,
                "referenced relation \"{}\" is not a table",
                parent.name
            );
        }
        if parent.is_partitioned() {
            self.lock_descendants(parent.oid, TableMode::ShareRowExclusive)?;
        }
        check_lifetimes(table.persistence, parent.persistence)?;
        let columns = positions(table, &key.columns)?;
        let mut delete_sets = Vec::new();
        for position in positions(table, &key.on_delete_columns)? {
            if !delete_sets.contains(&position) {
                delete_sets.push(position);
            }
        }
        if let Some(&stray) = delete_sets
            .iter()
            .find(|position| !columns.contains(position))
        {
            bail!(
                INVALID_COLUMN_REFERENCE,
                "column \"{}\" referenced in ON DELETE SET action must be part of foreign key",
                table.columns[stray].name
            );
        }
        let (referenced_index, referenced_columns) = self.referenced_key(&parent, key)?;
        self.check_periods_agree(key, referenced_index)?;
        self.runner.require(
            &[Privilege::References],
            parent.oid,
            &Extent::Columns(referenced_columns.clone()),
        )?;
        if columns.len() != referenced_columns.len() {
            bail!(
                INVALID_FOREIGN_KEY,
                "number of referencing and referenced columns for foreign key disagree"
            );
        }
        let on_update = action(key.on_update);
        let on_delete = action(key.on_delete);
        let sets = |action| {
            matches!(
                action,
                ReferentialAction::SetNull | ReferentialAction::SetDefault
            )
        };
        let has_generated = columns.iter().any(|&position| {
            matches!(
                table.columns[position].default,
                Some(ColumnDefault::Generated(_))
            )
        });
        if has_generated
            && (sets(on_update) || sets(on_delete) || on_update == ReferentialAction::Cascade)
        {
            bail!(
                SYNTAX_ERROR,
                "invalid action for foreign key constraint containing generated column"
            );
        }
        super::generated::check_not_virtual(table, &columns, "foreign key constraints")?;
        let name = match &written.name {
            Some(name) => name.clone(),
            None => {
                let names: Vec<_> = key
                    .columns
                    .iter()
                    .map(|column| column.name.as_str())
                    .collect();
                self.choose_constraint_name(table.schema, &table.name, &names, "fkey")?
            }
        };
        let key = ForeignKey {
            referenced_table: parent.oid,
            referenced_columns,
            referenced_index,
            match_full: key.match_full,
            on_update,
            on_delete,
            delete_sets,
            suspended_on: Vec::new(),
        };
        let constraint = self.record_constraint(
            table.oid,
            name,
            ConstraintKind::ForeignKey(key),
            columns,
            written,
        )?;
        self.check_key_types(&constraint)?;
        if constraint.validated {
            self.verify(&constraint)?;
        }
        Ok(constraint)
    }

    /// The key on the listed columns, or else the primary key; and the columns. Only a period's place in the list counts.
    fn referenced_key(
        &self,
        parent: &Relation,
        key: &ast::ForeignKey,
    ) -> Result<(Oid, Vec<usize>)> {
        let catalog = self.catalog();
        let listed = &key.parent_columns;
        let primary = catalog.primary_index(parent.oid).map(|index| index.oid);
        let wanted = positions(parent, listed)?;
        if (1..wanted.len()).any(|later| wanted[..later].contains(&wanted[later])) {
            bail!(
                INVALID_FOREIGN_KEY,
                "foreign key referenced-columns list must not contain duplicates"
            );
        }
        let mut found_deferrable = false;
        for (oid, index) in catalog
            .indexes(parent.oid)
            .filter(|relation| catalog.is_valid_index(relation))
            .filter_map(|relation| Some((relation.oid, relation.as_index()?)))
        {
            let columns: Vec<_> = key_columns(index).collect();
            let covers = index.keys.len() == wanted.len()
                && wanted.iter().all(|position| columns.contains(position));
            let fits = if listed.is_empty() {
                primary == Some(oid)
            } else if key.parent_has_period {
                covers && catalog.temporal_key_of(oid).is_some() && columns.last() == wanted.last()
            } else {
                covers && index.unique && index.predicate.is_none()
            };
            if !fits {
                continue;
            }
            if !catalog
                .constraints(parent.oid)
                .any(|constraint| constraint.index() == Some(oid) && constraint.deferrable)
            {
                return Ok((oid, if listed.is_empty() { columns } else { wanted }));
            }
            found_deferrable = true;
        }
        let table = &parent.name;
        Err(match (found_deferrable, listed.is_empty()) {
            (true, _) => error!(
                OBJECT_NOT_IN_PREREQUISITE_STATE,
                "cannot use a deferrable unique constraint for referenced table \"{table}\""
            ),
            (_, true) => error!(
                UNDEFINED_OBJECT,
                "there is no primary key for referenced table \"{table}\""
            ),
            (_, false) => error!(
                INVALID_FOREIGN_KEY,
                "there is no unique constraint matching given keys for referenced table \"{table}\""
            ),
        })
    }

    pub fn check_key_types(&self, constraint: &Constraint) -> Result<()> {
        let ConstraintKind::ForeignKey(key) = &constraint.kind else {
            return Ok(());
        };
        let catalog = self.catalog();
        let table = self.relation(constraint.parent)?;
        let parent = self.relation(key.referenced_table)?;
        for (&own, &referenced) in constraint.columns.iter().zip(&key.referenced_columns) {
            let own = &table.columns[own];
            let referenced = &parent.columns[referenced];
            if !can_refer(&catalog, own.ty, referenced.ty) {
                let from = catalog.type_name(own.ty, -1);
                let to = catalog.type_name(referenced.ty, -1);
                return Err(error!(
                    DATATYPE_MISMATCH,
                    "foreign key constraint \"{}\" cannot be implemented", constraint.name
                )
                .detail(format!(
                    "Key columns \"{}\" and \"{}\" are of incompatible types: {from} and {to}.",
                    own.name, referenced.name
                )));
            }
        }
        Ok(())
    }
}

/// A parent must last at least as long as its children, and be visible to the same sessions.
pub(super) fn check_lifetimes(child: Persistence, parent: Persistence) -> Result<()> {
    let (own, allowed) = match (child, parent) {
        _ if child == parent => return Ok(()),
        (Persistence::Unlogged, Persistence::Permanent) => return Ok(()),
        (Persistence::Permanent, _) => ("permanent", "permanent"),
        (Persistence::Unlogged, _) => ("unlogged", "permanent or unlogged"),
        (Persistence::Temporary, _) => ("temporary", "temporary"),
    };
    bail!(
        INVALID_TABLE_DEFINITION,
        "constraints on {own} tables may reference only {allowed} tables"
    )
}
