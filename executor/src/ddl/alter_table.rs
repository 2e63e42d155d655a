//! `ALTER` of a relation: its lock, the order of its actions, and those that concern no single column.

use std::sync::Arc;

use lockpoint_planner::ast::{
    self, AlterAction, AlterRelation, ColumnChange, NamedOption, RelationKind as Kind,
    TriggerSelection,
};
use lockpoint_planner::catalog::{
    Constraint, ConstraintKind, Persistence, Relation, RelationKind, Rule, Trigger, TriggerFiring,
};
use lockpoint_txn::TableMode;
use lockpoint_types::{Oid, Result, bail, error};

use super::Editor;
use super::drop::{Dependents, Target};
use super::foreign_key::check_lifetimes;
use super::hierarchy::Part;
use super::lookup::{expect_kind, is_absence, kind_of};
use super::storage_options::storage_options;

/// The mode that PostgreSQL takes for an action. `adoption` is that for gaining a partition.
fn lock_mode(action: &AlterAction, kind: Kind, adoption: TableMode) -> TableMode {
    match action {
        AlterAction::AttachPartition { .. } => adoption,
        AlterAction::AddConstraint(constraint)
            if matches!(constraint.kind, ast::ConstraintKind::ForeignKey(_)) =>
        {
            TableMode::ShareRowExclusive
        }
        AlterAction::EnableTriggers { .. } | AlterAction::Sequence(_) => {
            TableMode::ShareRowExclusive
        }
        AlterAction::SetOptions(_) | AlterAction::ResetOptions(_) if kind == Kind::View => {
            TableMode::AccessExclusive
        }
        AlterAction::Rename(_) if kind == Kind::Index => TableMode::ShareUpdateExclusive,
        AlterAction::ValidateConstraint(_)
        | AlterAction::SetOptions(_)
        | AlterAction::ResetOptions(_)
        | AlterAction::ClusterOn(_)
        | AlterAction::StorageHint
        | AlterAction::AlterColumn {
            change:
                ColumnChange::Tune(_) | ColumnChange::SetOptions(_) | ColumnChange::ResetOptions(_),
            ..
        } => TableMode::ShareUpdateExclusive,
        _ => TableMode::AccessExclusive,
    }
}

/// Actions run by kind and not as written, so that one statement can drop a thing and add its replacement.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Pass {
    Drop,
    ChangeType,
    DropConverted,
    AddColumn,
    SetExpression,
    AddNotNull,
    AddKey,
    Other,
    AddReference,
    Validate,
}

fn pass(action: &AlterAction) -> Pass {
    match action {
        AlterAction::DropColumn { .. } | AlterAction::DropConstraint { .. } => Pass::Drop,
        AlterAction::AlterColumn { change, .. } => match change {
            ColumnChange::Default(None)
            | ColumnChange::NotNull(false)
            | ColumnChange::DropExpression { .. }
            | ColumnChange::DropIdentity { .. } => Pass::Drop,
            ColumnChange::Type { .. } => Pass::ChangeType,
            ColumnChange::NotNull(true) => Pass::AddNotNull,
            ColumnChange::SetExpression(_) => Pass::SetExpression,
            _ => Pass::Other,
        },
        AlterAction::AddColumn { .. } => Pass::AddColumn,
        AlterAction::AddConstraint(constraint)
            if matches!(constraint.kind, ast::ConstraintKind::ForeignKey(_)) =>
        {
            Pass::AddReference
        }
        AlterAction::AddConstraint(constraint)
            if matches!(constraint.kind, ast::ConstraintKind::NotNull(_)) =>
        {
            Pass::AddNotNull
        }
        AlterAction::AddConstraint(_) => Pass::AddKey,
        AlterAction::ValidateConstraint(_) | AlterAction::AlterConstraint { .. } => Pass::Validate,
        _ => Pass::Other,
    }
}

fn applies_to(action: &AlterAction, kind: Kind) -> bool {
    match action {
        AlterAction::Rename(_) | AlterAction::Owner(_) | AlterAction::Sequence(_) => true,
        AlterAction::SetSchema(_) => kind != Kind::Index,
        AlterAction::AttachPartition { .. } => matches!(kind, Kind::Table | Kind::Index),
        AlterAction::RenameColumn { .. } => kind != Kind::Sequence,
        AlterAction::SetOptions(_) | AlterAction::ResetOptions(_) => {
            !matches!(kind, Kind::Sequence | Kind::CompositeType)
        }
        AlterAction::ClusterOn(_) | AlterAction::ReplicaIdentity(_) => {
            matches!(kind, Kind::Table | Kind::MaterializedView)
        }
        AlterAction::StorageHint
        | AlterAction::AlterColumn {
            change:
                ColumnChange::Tune(_) | ColumnChange::SetOptions(_) | ColumnChange::ResetOptions(_),
            ..
        } => {
            matches!(kind, Kind::Table | Kind::MaterializedView | Kind::Index)
        }
        AlterAction::SetPersistence(_) => matches!(kind, Kind::Table | Kind::Sequence),
        AlterAction::AlterColumn {
            change: ColumnChange::Default(_),
            ..
        } => matches!(kind, Kind::Table | Kind::View),
        AlterAction::AddColumn { .. }
        | AlterAction::DropColumn { .. }
        | AlterAction::AlterColumn {
            change: ColumnChange::Type { .. },
            ..
        } => {
            matches!(kind, Kind::Table | Kind::CompositeType)
        }
        _ => kind == Kind::Table,
    }
}

impl Editor<'_> {
    pub fn alter_relation(&self, alter: &AlterRelation) -> Result<()> {
        let strongest = alter
            .actions
            .iter()
            .map(|action| lock_mode(action, alter.kind, self.adoption_lock()))
            .max_by_key(|&mode| mode as u8);
        let relation =
            match self.open_own(&alter.name, strongest.unwrap_or(TableMode::AccessExclusive)) {
                Err(error) => return self.skip_if(alter.if_exists && is_absence(&error), error),
                Ok(relation) => relation,
            };
        let is_rename = matches!(
            alter.actions.as_slice(),
            [AlterAction::Rename(_) | AlterAction::RenameColumn { .. }]
        );
        match alter.kind {
            // For old scripts' sake, `ALTER TABLE` reaches every kind of relation but a type.
            Kind::Table if relation.kind == RelationKind::Composite => {
                bail!(
                    WRONG_OBJECT_TYPE,
                    "\"{}\" is a composite type",
                    relation.name
                )
            }
            Kind::Table => {}
            Kind::Index if is_rename => {}
            kind => expect_kind(&relation, kind)?,
        }
        if !alter
            .actions
            .iter()
            .all(|action| applies_to(action, kind_of(&relation)))
        {
            bail!(
                WRONG_OBJECT_TYPE,
                "this ALTER action cannot be performed on {} \"{}\"",
                relation.kind.noun(),
                relation.name
            );
        }
        if !is_rename && relation.as_sequence().is_none() {
            self.check_idle(&relation, "ALTER TABLE")?;
        }
        let mut actions = Vec::from_iter(&alter.actions);
        // `USING` may read a column that the same statement drops.
        let has_using = actions.iter().any(|action| {
            matches!(
                action,
                AlterAction::AlterColumn {
                    change: ColumnChange::Type { using: Some(_), .. },
                    ..
                }
            )
        });
        let pass = |action: &AlterAction| match action {
            AlterAction::DropColumn { .. } if has_using => Pass::DropConverted,
            _ => pass(action),
        };
        actions.sort_by_key(|action| pass(action));
        for actions in actions.chunk_by(|one, other| pass(one) == pass(other)) {
            match pass(actions[0]) {
                Pass::ChangeType => {
                    self.change_types_with_heirs(relation.oid, actions, alter.only)?
                }
                _ => {
                    for action in actions {
                        let before = self.relation(relation.oid)?;
                        if self.alter_not_null(&before, action, alter.only)? {
                            continue;
                        }
                        self.check_keeps_hierarchy(&before, action, alter.only)?;
                        self.alter_action(&before, action, alter.only)?;
                        self.alter_heirs(&before, action, alter.only)?;
                    }
                }
            }
        }
        Ok(())
    }

    fn change_types_with_heirs(
        &self,
        table: Oid,
        actions: &[&AlterAction],
        only: bool,
    ) -> Result<()> {
        let descendants = self.idle_descendants(table, TableMode::AccessExclusive)?;
        for action in actions {
            self.check_keeps_hierarchy(&self.relation(table)?, action, only)?;
        }
        // The table comes last, since a foreign key to it is then checked against the rows of its partitions.
        for descendant in descendants.iter().rev() {
            self.change_types(descendant.oid, actions)?;
        }
        self.change_types(table, actions)
    }

    pub fn alter_action(
        &self,
        relation: &Arc<Relation>,
        action: &AlterAction,
        only: bool,
    ) -> Result<()> {
        let oid = relation.oid;
        match action {
            AlterAction::AddColumn {
                column,
                if_not_exists,
            } => self.add_column(relation, column, *if_not_exists),
            AlterAction::DropColumn {
                name,
                if_exists,
                cascade,
            } => self.drop_column(
                relation,
                name,
                *if_exists,
                Dependents::cascade_if(*cascade),
                only,
            ),
            AlterAction::AlterColumn { name, change } => self.alter_column(relation, name, change),
            AlterAction::AddConstraint(constraint) if only => {
                self.add_own_constraint(oid, constraint).map(drop)
            }
            AlterAction::AddConstraint(constraint) => self.add_constraint(oid, constraint),
            AlterAction::Inherit(parent) => self.add_parent(relation, parent),
            AlterAction::NoInherit(parent) => self.remove_parent(relation, parent),
            AlterAction::AttachPartition {
                partition,
                bound: Some(bound),
            } => self.attach_partition(relation, partition, bound),
            AlterAction::AttachPartition {
                partition,
                bound: None,
            } => self.attach_index(relation, partition),
            AlterAction::DetachPartition { partition, mode } => {
                self.detach_partition(relation, partition, *mode)
            }
            AlterAction::AlterConstraint { name, change } => {
                self.alter_constraint(relation, name, change)
            }
            AlterAction::ValidateConstraint(name) => self.validate_constraint(relation, name),
            AlterAction::DropConstraint {
                name,
                if_exists,
                cascade,
            } => {
                let inherited = match self.inheritable_check(oid, name) {
                    Some(_) => self.lost_by_heirs(oid, Part::Check(name), only)?,
                    None => Vec::new(),
                };
                self.drop_constraint(oid, name, *if_exists, *cascade)?;
                self.drop_targets(&inherited, Dependents::cascade_if(*cascade))
            }
            AlterAction::EnableTriggers { which, firing } => {
                self.enable_triggers(relation, which, *firing, only)
            }
            AlterAction::EnableRule { name, firing } => self
                .set(self.rule_named(relation, name)?.oid, |rule: &mut Rule| {
                    rule.firing = TriggerFiring::from(*firing)
                })
                .map(drop),
            AlterAction::SetPersistence(persistence) => {
                self.set_persistence(relation, *persistence)
            }
            AlterAction::SetOptions(options) => self.change_options(
                oid,
                options,
                storage_options(options, &self.relation(oid)?.kind)?,
            ),
            AlterAction::ResetOptions(options) => self.change_options(oid, options, Vec::new()),
            AlterAction::RowSecurity(change) => self.change_row_security(relation, *change),
            AlterAction::ClusterOn(index) => self.cluster_on(relation, index.as_deref()),
            AlterAction::ReplicaIdentity(identity) => self.set_replica_identity(relation, identity),
            AlterAction::StorageHint => Ok(()),
            AlterAction::Owner(role) => self.set_owner(oid, role),
            AlterAction::Rename(name) => self.rename_relation(relation, name),
            AlterAction::RenameColumn { from, to } => self.rename_column(relation, from, to),
            AlterAction::RenameConstraint { from, to } => self.rename_constraint(oid, from, to),
            AlterAction::SetSchema(schema) => self.move_object(oid, schema),
            AlterAction::Sequence(options) => self.alter_sequence(oid, options, None),
        }
    }

    pub fn drop_constraint(
        &self,
        parent: Oid,
        name: &str,
        if_exists: bool,
        cascade: bool,
    ) -> Result<()> {
        let constraint = match self.constraint_named(parent, name) {
            Ok(constraint) => constraint,
            Err(error) => return self.skip_if(if_exists, error),
        };
        if let ConstraintKind::ForeignKey(key) = &constraint.kind {
            self.check_idle(&*self.relation(key.referenced_table)?, "ALTER TABLE")?;
        }
        self.drop_targets(
            &[Target::Object(constraint.oid)],
            Dependents::cascade_if(cascade),
        )
    }

    fn enable_triggers(
        &self,
        table: &Relation,
        which: &TriggerSelection,
        firing: ast::TriggerFiring,
        only: bool,
    ) -> Result<()> {
        let reaches_partitions = table.is_partitioned() && !only;
        let partitions = if reaches_partitions {
            self.lock_descendants(table.oid, TableMode::ShareRowExclusive)?
        } else {
            Vec::new()
        };
        let firing = TriggerFiring::from(firing);
        let catalog = self.catalog();
        let mut triggers: Vec<_> = catalog.triggers(table.oid).collect();
        match which {
            TriggerSelection::Named(name) => {
                triggers.retain(|trigger| trigger.name == *name);
                if triggers.is_empty() {
                    bail!(
                        UNDEFINED_OBJECT,
                        "trigger \"{name}\" for table \"{}\" does not exist",
                        table.name
                    );
                }
            }
            TriggerSelection::All => {
                for member in partitions
                    .iter()
                    .map(|partition| partition.oid)
                    .chain([table.oid])
                {
                    self.suspend_foreign_keys(member, firing == TriggerFiring::Disabled)?;
                }
            }
            TriggerSelection::User => {}
        }
        for trigger in &triggers {
            let clones = if reaches_partitions {
                catalog.clones(trigger.oid)
            } else {
                Vec::new()
            };
            for oid in clones.into_iter().chain([trigger.oid]) {
                self.set(oid, |trigger: &mut Trigger| trigger.firing = firing)?;
            }
        }
        Ok(())
    }

    /// In PostgreSQL foreign keys are triggers on both their tables, so `ALL` includes them.
    fn suspend_foreign_keys(&self, table: Oid, suspended: bool) -> Result<()> {
        let catalog = self.catalog();
        let own = catalog
            .constraints(table)
            .filter(|constraint| matches!(constraint.kind, ConstraintKind::ForeignKey(_)));
        for constraint in own.chain(catalog.foreign_keys_over(table)) {
            self.runner
                .require_superuser("disable or enable the system triggers of a foreign key")?;
            self.set(constraint.oid, |constraint: &mut Constraint| {
                if let ConstraintKind::ForeignKey(key) = &mut constraint.kind {
                    key.suspended_on.retain(|&other| other != table);
                    key.suspended_on.extend(suspended.then_some(table));
                }
            })?;
        }
        Ok(())
    }

    /// Unlogged tables are logged like any other, so only the record changes.
    fn set_persistence(&self, relation: &Relation, written: ast::Persistence) -> Result<()> {
        if relation.is_partitioned() && self.version() >= lockpoint_types::PostgresVersion::V18 {
            bail!(
                WRONG_OBJECT_TYPE,
                "cannot change logged status of partitioned table \"{}\"",
                relation.name
            );
        }
        if relation.persistence == Persistence::Temporary {
            return Err(error!(
                INVALID_TABLE_DEFINITION,
                "cannot change logged status of table \"{}\" because it is temporary",
                relation.name
            ));
        }
        let persistence = if written == ast::Persistence::Unlogged {
            Persistence::Unlogged
        } else {
            Persistence::Permanent
        };
        let catalog = self.catalog();
        if persistence != relation.persistence {
            self.check_unpublished(relation)?;
            self.announce_rewrite(relation.oid, super::events::Rewrite::Persistence)?;
        }
        let after = |table: Oid| {
            if table == relation.oid {
                Ok(persistence)
            } else {
                self.relation(table).map(|table| table.persistence)
            }
        };
        for constraint in catalog
            .constraints(relation.oid)
            .chain(catalog.foreign_keys_to(relation.oid))
        {
            if let ConstraintKind::ForeignKey(key) = &constraint.kind {
                check_lifetimes(after(constraint.parent)?, after(key.referenced_table)?)?;
            }
        }
        for oid in self.with_satellites(relation.oid) {
            self.set(oid, |part: &mut Relation| part.persistence = persistence)
                .map(drop)?;
        }
        Ok(())
    }

    /// An object, and the indexes and sequences that follow it to another schema or owner.
    pub fn with_satellites(&self, oid: Oid) -> Vec<Oid> {
        let catalog = self.catalog();
        [oid]
            .into_iter()
            .chain(catalog.indexes(oid).map(|index| index.oid))
            .chain(self.owned_sequences(oid))
            .collect()
    }

    fn change_options(
        &self,
        oid: Oid,
        named: &[NamedOption],
        values: Vec<(String, String)>,
    ) -> Result<()> {
        self.edit(oid, |relation: &mut Relation| {
            relation
                .options
                .retain(|(name, _)| named.iter().all(|option| option.name != *name));
            relation.options.extend(values);
            if let RelationKind::View(view) = &mut relation.kind {
                view.check_option = super::view::check_option(&relation.options)?;
            }
            Ok(())
        })
        .map(drop)
    }
}
