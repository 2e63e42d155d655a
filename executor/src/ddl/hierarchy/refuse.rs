//! The actions of `ALTER TABLE` that would leave an heir unlike its parent, or a partition key without its column.

use std::sync::Arc;

use lockpoint_planner::ast::{self, AlterAction, ColumnChange, ValueSource};
use lockpoint_planner::catalog::{Constraint, ConstraintKind, Relation};
use lockpoint_types::{Oid, PostgresVersion, Result, bail};

use crate::ddl::Editor;

impl Editor<'_> {
    /// For the table that the statement names. What does not exist is left for the action to report.
    pub fn check_keeps_hierarchy(
        &self,
        table: &Arc<Relation>,
        action: &AlterAction,
        only: bool,
    ) -> Result<()> {
        let spares_heirs = only && self.catalog().has_heirs(table.oid);
        let spares_partitions = spares_heirs && table.is_partitioned();
        match action {
            AlterAction::AddColumn { .. } if table.partition_of().is_some() => {
                bail!(WRONG_OBJECT_TYPE, "cannot add column to a partition")
            }
            AlterAction::AddColumn { column, .. }
                if table.column_position(&column.name.name).is_none() =>
            {
                if spares_heirs {
                    bail!(
                        INVALID_TABLE_DEFINITION,
                        "column must be added to child tables too"
                    );
                }
                if matches!(column.source, Some(ValueSource::Identity(_)))
                    && self.catalog().has_heirs(table.oid)
                    && !self.shares_identities(table)
                {
                    bail!(
                        INVALID_TABLE_DEFINITION,
                        "cannot recursively add identity column to table that has child tables"
                    );
                }
            }
            AlterAction::DropColumn { name, .. } if table.column_position(name).is_some() => {
                self.check_own_column(table, name, "drop")?;
                self.check_not_in_key(table, name, "drop")?;
                if spares_partitions {
                    bail!(
                        INVALID_TABLE_DEFINITION,
                        "cannot drop column from only the partitioned table when partitions exist"
                    );
                }
            }
            AlterAction::RenameColumn { from, .. } if table.column_position(from).is_some() => {
                self.check_changes_everywhere(table, from, "rename", spares_heirs)?;
            }
            AlterAction::AlterColumn { name, change } if table.column_position(name).is_some() => {
                self.check_column_change(table, name, change, spares_heirs)?;
            }
            AlterAction::AddConstraint(constraint) => {
                self.check_new_constraint(table, constraint, only)?
            }
            AlterAction::DropConstraint { name, .. }
                if let Some(constraint) = self.find_constraint(table.oid, name) =>
            {
                if self.is_inherited(table, &constraint) {
                    bail!(
                        INVALID_TABLE_DEFINITION,
                        "cannot drop inherited constraint \"{name}\" of relation \"{}\"",
                        table.name
                    );
                }
                if spares_partitions
                    && is_inheritable(&constraint)
                    && self.version() < PostgresVersion::V18
                {
                    bail!(
                        INVALID_TABLE_DEFINITION,
                        "cannot remove constraint from only the partitioned table when partitions exist"
                    );
                }
            }
            AlterAction::RenameConstraint { from, .. }
                if let Some(check) = self.inheritable_check(table.oid, from) =>
            {
                if spares_heirs {
                    bail!(
                        INVALID_TABLE_DEFINITION,
                        "inherited constraint \"{from}\" must be renamed in child tables too"
                    );
                }
                if self.has_other_giver(table, |member| {
                    self.catalog().check_givers(member, &check.name)
                }) {
                    bail!(
                        INVALID_TABLE_DEFINITION,
                        "cannot rename inherited constraint \"{from}\""
                    );
                }
            }
            AlterAction::ValidateConstraint(name)
                if spares_heirs
                    && self
                        .inheritable_check(table.oid, name)
                        .is_some_and(|check| !check.validated) =>
            {
                bail!(
                    INVALID_TABLE_DEFINITION,
                    "constraint must be validated on child tables too"
                );
            }
            AlterAction::AlterConstraint { name, .. }
                if self
                    .find_constraint(table.oid, name)
                    .is_some_and(|key| key.cloned_from.is_some()) =>
            {
                bail!(
                    OBJECT_NOT_IN_PREREQUISITE_STATE,
                    "cannot alter constraint \"{name}\" on partition \"{}\"",
                    table.name
                );
            }
            AlterAction::SetOptions(options) if table.hierarchy.key.is_some() => {
                bail!(
                    INVALID_PARAMETER_VALUE,
                    "unrecognized parameter \"{}\"",
                    options[0].name
                )
            }
            AlterAction::ClusterOn(_) if table.is_partitioned() => {
                bail!(
                    FEATURE_NOT_SUPPORTED,
                    "cannot mark index clustered in partitioned table"
                )
            }
            _ => {}
        }
        Ok(())
    }

    fn check_column_change(
        &self,
        table: &Arc<Relation>,
        name: &str,
        change: &ColumnChange,
        spares_heirs: bool,
    ) -> Result<()> {
        let catalog = self.catalog();
        let is_required = |relative: &Relation| {
            relative
                .column_position(name)
                .is_some_and(|it| relative.columns[it].not_null)
        };
        match change {
            ColumnChange::Type { .. } => {
                self.check_changes_everywhere(table, name, "alter", spares_heirs)?;
                for member in catalog.descendants(table.oid).into_iter().chain([table]) {
                    self.check_not_in_key(member, name, "alter")?;
                }
            }
            ColumnChange::AddIdentity(_)
            | ColumnChange::SetIdentity { .. }
            | ColumnChange::DropIdentity { .. } => {
                self.check_identity_change(table, name, spares_heirs)?
            }
            ColumnChange::NotNull(true) if spares_heirs => {
                self.check_partitions_require(table, name)?
            }
            ColumnChange::NotNull(false) if spares_heirs && table.is_partitioned() => {
                bail!(
                    INVALID_TABLE_DEFINITION,
                    "cannot remove constraint from only the partitioned table when partitions exist"
                )
            }
            ColumnChange::NotNull(false)
                if table.partition_of().is_some()
                    && catalog.parents(table).any(|it| is_required(it)) =>
            {
                bail!(
                    INVALID_TABLE_DEFINITION,
                    "column \"{name}\" is marked NOT NULL in parent table"
                )
            }
            ColumnChange::DropExpression { .. } if spares_heirs => {
                bail!(
                    FEATURE_NOT_SUPPORTED,
                    "ALTER TABLE / DROP EXPRESSION must be applied to child tables too"
                )
            }
            ColumnChange::DropExpression { .. } => {
                self.check_own_column(table, name, "drop generation expression from")?
            }
            _ => {}
        }
        Ok(())
    }

    fn check_new_constraint(
        &self,
        table: &Relation,
        constraint: &ast::Constraint,
        only: bool,
    ) -> Result<()> {
        let spares_heirs = only && self.catalog().has_heirs(table.oid);
        match &constraint.kind {
            ast::ConstraintKind::Check(_) if spares_heirs && !constraint.no_inherit => {
                bail!(
                    INVALID_TABLE_DEFINITION,
                    "constraint must be added to child tables too"
                )
            }
            ast::ConstraintKind::ForeignKey(_) if only && table.is_partitioned() => {
                bail!(
                    WRONG_OBJECT_TYPE,
                    "cannot use ONLY for foreign key on partitioned table \"{}\"",
                    table.name
                )
            }
            ast::ConstraintKind::Key {
                primary: true,
                columns,
                ..
            } if spares_heirs => {
                for column in columns {
                    self.check_partitions_require(table, &column.name)?;
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// What no partitioned table can have, whichever statement asks.
    pub fn check_fits_partitioned(
        &self,
        table: &Relation,
        constraint: &ast::Constraint,
    ) -> Result<()> {
        let name = &table.name;
        match constraint.kind {
            _ if !table.is_partitioned() => Ok(()),
            ast::ConstraintKind::Check(_) if constraint.no_inherit => {
                bail!(
                    INVALID_TABLE_DEFINITION,
                    "cannot add NO INHERIT constraint to partitioned table \"{name}\""
                )
            }
            ast::ConstraintKind::ForeignKey(_)
                if constraint.not_valid && self.version() < PostgresVersion::V18 =>
            {
                bail!(
                    WRONG_OBJECT_TYPE,
                    "cannot add NOT VALID foreign key on partitioned table \"{name}\""
                )
            }
            ast::ConstraintKind::Exclusion { .. } if self.version() < PostgresVersion::V17 => {
                bail!(
                    FEATURE_NOT_SUPPORTED,
                    "exclusion constraints are not supported on partitioned tables"
                )
            }
            ast::ConstraintKind::KeyUsingIndex { .. } => {
                bail!(
                    FEATURE_NOT_SUPPORTED,
                    "ALTER TABLE / ADD CONSTRAINT USING INDEX is not supported on partitioned tables"
                )
            }
            _ => Ok(()),
        }
    }

    /// Before version 18, only a partitioned table relies on its heirs to keep nulls out.
    fn check_partitions_require(&self, table: &Relation, name: &str) -> Result<()> {
        let is_nullable = |member: &&Arc<Relation>| {
            member
                .column_position(name)
                .is_some_and(|it| !member.columns[it].not_null)
        };
        if (table.is_partitioned()
            || (self.names_not_nulls()
                && table
                    .column_position(name)
                    .is_some_and(|it| !table.columns[it].not_null)))
            && self
                .catalog()
                .descendants(table.oid)
                .iter()
                .any(is_nullable)
        {
            bail!(
                INVALID_TABLE_DEFINITION,
                "constraint must be added to child tables too"
            );
        }
        Ok(())
    }

    fn check_own_column(&self, table: &Relation, name: &str, verb: &str) -> Result<()> {
        if !self.catalog().column_givers(table, name).is_empty() {
            bail!(
                INVALID_TABLE_DEFINITION,
                "cannot {verb} inherited column \"{name}\""
            );
        }
        Ok(())
    }

    /// For a change that every table which shares the column has to undergo.
    fn check_changes_everywhere(
        &self,
        table: &Arc<Relation>,
        name: &str,
        verb: &str,
        spares_heirs: bool,
    ) -> Result<()> {
        if spares_heirs {
            bail!(
                INVALID_TABLE_DEFINITION,
                "cannot {verb} inherited column \"{name}\" without its child tables"
            );
        }
        if self.has_other_giver(table, |member| self.catalog().column_givers(member, name)) {
            bail!(
                INVALID_TABLE_DEFINITION,
                "cannot {verb} inherited column \"{name}\""
            );
        }
        Ok(())
    }

    /// Whether a table or a descendant has something from a parent that is neither.
    fn has_other_giver(
        &self,
        table: &Arc<Relation>,
        givers: impl Fn(&Relation) -> Vec<Oid>,
    ) -> bool {
        let catalog = self.catalog();
        let members = [vec![table], catalog.descendants(table.oid)].concat();
        let oids: std::collections::HashSet<Oid> =
            members.iter().map(|member| member.oid).collect();
        members
            .iter()
            .flat_map(|member| givers(member))
            .any(|giver| !oids.contains(&giver))
    }

    pub(super) fn check_not_in_key(
        &self,
        table: &Arc<Relation>,
        name: &str,
        verb: &str,
    ) -> Result<()> {
        for part in table.hierarchy.key.iter().flat_map(|key| &key.parts) {
            let read = self.key_columns_read(table, &part.source)?;
            if read
                .iter()
                .any(|&position| table.columns[position].name == name)
            {
                bail!(
                    INVALID_TABLE_DEFINITION,
                    "cannot {verb} column \"{name}\" because it is part of the partition key of relation \"{}\"",
                    table.name
                );
            }
        }
        Ok(())
    }

    pub fn inheritable_check(&self, table: Oid, name: &str) -> Option<Arc<Constraint>> {
        self.find_constraint(table, name)
            .filter(|constraint| is_inheritable(constraint))
    }

    fn is_inherited(&self, table: &Relation, constraint: &Constraint) -> bool {
        let catalog = self.catalog();
        match constraint.kind {
            ConstraintKind::Check(_) => !catalog.check_givers(table, &constraint.name).is_empty(),
            _ => catalog.constraint_original(constraint).is_some(),
        }
    }
}

pub(super) fn is_inheritable(constraint: &Constraint) -> bool {
    matches!(constraint.kind, ConstraintKind::Check(_)) && !constraint.no_inherit
}
