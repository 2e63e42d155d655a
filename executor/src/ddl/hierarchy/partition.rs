//! Making a table a partition, and a table of its own again.

use std::sync::Arc;

use lockpoint_planner::ast::{self, DetachMode, ObjectName, QualifiedName};
use lockpoint_planner::catalog::{Constraint, PartitionBound, Persistence, Relation, RelationKind};
use lockpoint_planner::deparse::Definitions;
use lockpoint_planner::parse;
use lockpoint_txn::TableMode;
use lockpoint_types::{Error, Oid, Result, bail, error};

use crate::ddl::Editor;
use crate::ddl::drop::{Dependents, Target};
use crate::ddl::lookup::expect_kind;
use crate::operator::write::{self, on_table};
use crate::table::Table;

impl Editor<'_> {
    pub fn attach_partition(
        &self,
        parent: &Arc<Relation>,
        name: &QualifiedName,
        bound: &PartitionBound<ast::Expr>,
    ) -> Result<()> {
        expect_partitioned(parent)?;
        self.lock_default_partition(parent)?;
        let table = self.open_own(name, TableMode::AccessExclusive)?;
        expect_kind(&table, ast::RelationKind::Table)?;
        if table.partition_of().is_some() {
            bail!(
                WRONG_OBJECT_TYPE,
                "\"{}\" is already a partition",
                table.name
            );
        }
        if !table.hierarchy.parents.is_empty() {
            bail!(
                WRONG_OBJECT_TYPE,
                "cannot attach inheritance child as partition"
            );
        }
        if !table.is_partitioned() && self.catalog().has_heirs(table.oid) {
            bail!(
                WRONG_OBJECT_TYPE,
                "cannot attach inheritance parent as partition"
            );
        }
        self.check_not_circular(parent, &table, TableMode::AccessExclusive)?;
        check_may_have_partition(parent, &table)?;
        self.check_idle(&table, "ALTER TABLE")?;
        self.check_has_no_identity(parent, &table)?;
        if let Some((_, extra)) = table
            .live_columns()
            .find(|(_, column)| parent.column_position(&column.name).is_none())
        {
            let error = error!(
                DATATYPE_MISMATCH,
                "table \"{}\" contains column \"{}\" not found in parent \"{}\"",
                table.name,
                extra.name,
                parent.name
            );
            return Err(
                error.detail("The new partition may contain only the columns present in parent.")
            );
        }
        let bound = self.new_bound(parent, &table.name, bound)?;
        self.check_fit_to_inherit(parent, &table)?;
        for check in self.catalog().inheritable_checks(parent.oid) {
            let own = self.constraint_named(table.oid, &check.name)?;
            self.set(own.oid, |own: &mut Constraint| own.only_inherited = true)?;
        }
        let catalog = self.catalog();
        for own in catalog
            .constraints(table.oid)
            .filter(|own| own.is_not_null())
        {
            if catalog
                .inheritable_not_null(parent, &table.columns[own.columns[0]].name)
                .is_some()
            {
                self.set(own.oid, |own: &mut Constraint| own.only_inherited = true)?;
            }
        }
        self.take_place(parent, table.oid, bound)
    }

    /// For a table that has just been created with its parent's columns and checks.
    pub fn place_new_partition(
        &self,
        parent: &Arc<Relation>,
        table: &Relation,
        bound: &PartitionBound<ast::Expr>,
    ) -> Result<()> {
        self.lock_default_partition(parent)?;
        self.take_place(
            parent,
            table.oid,
            self.new_bound(parent, &table.name, bound)?,
        )
    }

    fn take_place(&self, parent: &Arc<Relation>, table: Oid, bound: PartitionBound) -> Result<()> {
        let default = self.default_partition(parent.oid);
        let partition = self.set(table, |table: &mut Relation| {
            table.hierarchy.parents = vec![parent.oid];
            table.hierarchy.bound = Some(bound);
            for column in &mut table.columns {
                column.only_inherited = !column.dropped;
            }
        })?;
        self.clone_all(parent, &partition)?;
        self.share_identities(parent, table)?;
        self.verify_bound(table, |name| {
            format!("partition constraint of relation \"{name}\" is violated by some row")
        })?;
        if let Some(default) = default {
            self.verify_bound(default, |name| {
                format!("updated partition constraint for default partition \"{name}\" would be violated by some row")
            })?;
        }
        Ok(())
    }

    fn default_partition(&self, parent: Oid) -> Option<Oid> {
        let catalog = self.catalog();
        let default = catalog
            .heirs(parent)
            .find(|heir| heir.hierarchy.bound == Some(PartitionBound::Default));
        default.map(|default| default.oid)
    }

    /// The rows that belong in it are about to change.
    fn lock_default_partition(&self, parent: &Relation) -> Result<()> {
        if let Some(default) = self.default_partition(parent.oid) {
            self.lock(default, TableMode::AccessExclusive)?;
            self.lock_descendants(default, TableMode::AccessExclusive)?;
        }
        Ok(())
    }

    fn verify_bound(&self, partition: Oid, complaint: impl Fn(&str) -> String) -> Result<()> {
        for leaf in self.catalog().leaves(partition) {
            let table = Table::open(self.runner, leaf.oid)?;
            self.for_each_row(leaf, &mut |row| {
                if table.admits(self.runner, row)? {
                    return Ok(());
                }
                Err(on_table(
                    self.runner,
                    error!(CHECK_VIOLATION, "{}", complaint(&leaf.name)),
                    leaf,
                ))
            })?;
        }
        Ok(())
    }

    pub fn detach_partition(
        &self,
        parent: &Arc<Relation>,
        name: &QualifiedName,
        mode: DetachMode,
    ) -> Result<()> {
        expect_partitioned(parent)?;
        if mode == DetachMode::Concurrently {
            self.runner
                .forbid_block("ALTER TABLE ... DETACH CONCURRENTLY")?;
            if self.default_partition(parent.oid).is_some() {
                bail!(
                    OBJECT_NOT_IN_PREREQUISITE_STATE,
                    "cannot detach partitions concurrently when a default partition exists"
                );
            }
        }
        self.lock_default_partition(parent)?;
        let partition = self.open_own(name, TableMode::AccessExclusive)?;
        if partition.partition_of() != Some(parent.oid) {
            bail!(
                UNDEFINED_TABLE,
                "relation \"{}\" is not a partition of relation \"{}\"",
                partition.name,
                parent.name
            );
        }
        if mode == DetachMode::Finalize {
            let error = error!(
                OBJECT_NOT_IN_PREREQUISITE_STATE,
                "cannot complete detaching partition \"{}\"", partition.name
            );
            return Err(error.detail("There's no pending concurrent detach."));
        }
        self.lock_descendants(partition.oid, TableMode::AccessExclusive)?;
        self.check_idle(&partition, "ALTER TABLE")?;
        for key in self
            .catalog()
            .foreign_keys_over(parent.oid)
            .filter(|key| !key.not_enforced)
        {
            self.lock(key.parent, TableMode::ShareRowExclusive)?;
            self.lock_descendants(key.parent, TableMode::ShareRowExclusive)?;
            write::check_partition_unreferenced(self.runner, key, &partition)?;
        }
        let bound_as_check = match mode {
            DetachMode::Concurrently => self.bound_as_check(&partition)?,
            DetachMode::AtOnce | DetachMode::Finalize => None,
        };
        self.release_clones(partition.oid)?;
        self.unshare_identities(parent, partition.oid)?;
        self.disinherit(partition.oid, parent.oid)?;
        if let Some(check) = bound_as_check {
            self.add_constraint(partition.oid, &check)?;
        }
        Ok(())
    }

    /// What PostgreSQL leaves on a partition that it detaches concurrently.
    fn bound_as_check(&self, partition: &Relation) -> Result<Option<ast::Constraint>> {
        if matches!(partition.hierarchy.bound, Some(PartitionBound::Hash { .. })) {
            return Ok(None);
        }
        let sql = self.runner.with_planner(|context| {
            Definitions::new(context, false).partition_constraint(partition)
        })?;
        let check = |sql: String| {
            Ok::<_, Error>(ast::Constraint {
                name: None,
                kind: ast::ConstraintKind::Check(parse::expression(&sql)?),
                deferral: ast::Deferral::default(),
                not_valid: false,
                not_enforced: false,
                no_inherit: false,
                at: 0,
            })
        };
        sql.map(check).transpose()
    }

    /// Its indexes and foreign keys become its own, and its cloned triggers go.
    fn release_clones(&self, partition: Oid) -> Result<()> {
        let catalog = self.catalog();
        for index in catalog
            .indexes(partition)
            .filter(|index| index.partition_of().is_some())
        {
            self.set(index.oid, |index: &mut Relation| {
                index.hierarchy.parents.clear()
            })?;
        }
        for key in catalog
            .constraints(partition)
            .filter(|key| key.cloned_from.is_some())
        {
            self.set(key.oid, |key: &mut Constraint| key.cloned_from = None)?;
        }
        let triggers = catalog
            .triggers(partition)
            .filter(|trigger| trigger.cloned_from.is_some());
        let triggers: Vec<_> = triggers
            .map(|trigger| Target::Object(trigger.oid))
            .collect();
        self.drop_targets(&triggers, Dependents::Refuse)
    }

    /// Before a partition is dropped. Its table is locked first, as by the statements that use both.
    pub fn lock_partitioned_owner(&self, object: &ObjectName) -> Result<()> {
        let ObjectName::Relation(ast::RelationKind::Table, name) = object else {
            return Ok(());
        };
        self.runner.refresh_catalog();
        let named = self
            .runner
            .with_planner(|context| context.relation(name).ok().cloned());
        if let Some(partition) = named
            && let Some(parent) = partition.partition_of()
        {
            self.require_to_change(partition.oid)?;
            self.lock(parent, TableMode::AccessExclusive)?;
        }
        Ok(())
    }
}

fn expect_partitioned(table: &Relation) -> Result<()> {
    if table.hierarchy.key.is_none() {
        bail!(
            INVALID_OBJECT_DEFINITION,
            "table \"{}\" is not partitioned",
            table.name
        );
    }
    Ok(())
}

pub(super) fn check_may_have_partition(parent: &Relation, partition: &Relation) -> Result<()> {
    if parent.kind != RelationKind::Table {
        bail!(
            WRONG_OBJECT_TYPE,
            "inherited relation \"{}\" is not a table",
            parent.name
        );
    }
    let lifetime = |table: &Relation| {
        if table.persistence == Persistence::Temporary {
            "temporary"
        } else {
            "permanent"
        }
    };
    if lifetime(parent) != lifetime(partition) {
        bail!(
            WRONG_OBJECT_TYPE,
            "a {} relation cannot be a partition of {} relation \"{}\"",
            lifetime(partition),
            lifetime(parent),
            parent.name
        );
    }
    expect_partitioned(parent)
}
