//! Carrying a change of a table down to its heirs.

use std::sync::Arc;

use lockpoint_planner::ast::{AlterAction, ColumnChange, Tuning};
use lockpoint_planner::catalog::{ColumnDefault, Constraint, Relation};
use lockpoint_txn::TableMode;
use lockpoint_types::{Oid, Result, stack};

use super::inherit::{default_for, inherited_column};
use super::refuse::is_inheritable;
use crate::ddl::Editor;
use crate::ddl::drop::Target;

impl Editor<'_> {
    /// What remains to do once an action has been applied to the table that the statement names, which was `before`.
    pub fn alter_heirs(&self, before: &Relation, action: &AlterAction, only: bool) -> Result<()> {
        let table = before.oid;
        if only || before.as_index().is_some() || !self.catalog().has_heirs(table) {
            return Ok(());
        }
        match action {
            AlterAction::AlterColumn {
                change:
                    ColumnChange::Default(_)
                    | ColumnChange::NotNull(_)
                    | ColumnChange::Tune(Tuning::Storage(_) | Tuning::Statistics(_))
                    | ColumnChange::SetExpression(_)
                    | ColumnChange::DropExpression { .. },
                ..
            }
            | AlterAction::RenameColumn { .. } => {
                self.repeat_on_descendants(table, action, TableMode::AccessExclusive)
            }
            AlterAction::AlterColumn {
                name,
                change:
                    change @ (ColumnChange::AddIdentity(_)
                    | ColumnChange::SetIdentity { .. }
                    | ColumnChange::DropIdentity { .. }),
            } => self.pass_identity_down(before, name, change),
            AlterAction::RenameConstraint { to, .. }
                if self.inheritable_check(table, to).is_some() =>
            {
                self.repeat_on_descendants(table, action, TableMode::AccessExclusive)
            }
            AlterAction::ValidateConstraint(name)
                if self.inheritable_check(table, name).is_some() =>
            {
                self.repeat_on_descendants(table, action, TableMode::ShareUpdateExclusive)
            }
            _ => Ok(()),
        }
    }

    fn repeat_on_descendants(
        &self,
        table: Oid,
        action: &AlterAction,
        mode: TableMode,
    ) -> Result<()> {
        for descendant in self.idle_descendants(table, mode)? {
            let descendant = self.relation(descendant.oid)?;
            if let AlterAction::AlterColumn {
                name,
                change: ColumnChange::NotNull(is_required),
            } = action
                && let Some(own) = descendant
                    .column_position(name)
                    .and_then(|it| self.catalog().not_null(descendant.oid, it).cloned())
            {
                // Its own constraint stays, and has to hold if the parent relies on it.
                if *is_required {
                    self.validate_constraint(&descendant, &own.name)?;
                }
                continue;
            }
            self.alter_action(&descendant, action, true)?;
        }
        Ok(())
    }

    pub fn idle_descendants(&self, table: Oid, mode: TableMode) -> Result<Vec<Arc<Relation>>> {
        let descendants = self.lock_descendants(table, mode)?;
        descendants
            .iter()
            .try_for_each(|descendant| self.require_owner(descendant.oid))?;
        for descendant in &descendants {
            self.check_idle(descendant, "ALTER TABLE")?;
        }
        Ok(descendants)
    }

    /// For a column that has just been added.
    pub fn pass_column_down(&self, table: &Relation, position: usize) -> Result<()> {
        stack::check()?;
        let given = &table.columns[position];
        for heir in self.lock_heirs(table.oid, TableMode::AccessExclusive)? {
            self.require_owner(heir.oid)?;
            let heir = self.relation(heir.oid)?;
            self.check_idle(&heir, "ALTER TABLE")?;
            if let Some(own) = heir.position_of(table, position) {
                let subject = format!("column \"{}\" of child table \"{}\"", given.name, heir.name);
                self.check_same_type(given, &heir.columns[own], &subject)?;
                self.notice(format!(
                    "merging definition of column \"{}\" for child \"{}\"",
                    given.name, heir.name
                ));
                continue;
            }
            self.append_column(&heir, inherited_column(given), &|widened| {
                Ok(match given.default {
                    Some(ColumnDefault::Identity { .. }) if self.shares_identities(table) => {
                        given.default.clone()
                    }
                    _ => default_for(table, position, widened),
                })
            })?;
        }
        Ok(())
    }

    /// For a constraint that has just been added.
    pub fn pass_constraint_down(&self, constraint: &Constraint) -> Result<()> {
        stack::check()?;
        let table = self.relation(constraint.parent)?;
        if !self.catalog().has_heirs(table.oid) {
            return Ok(());
        }
        if constraint.is_primary_key() {
            for heir in self.idle_descendants(table.oid, TableMode::AccessExclusive)? {
                let columns = constraint
                    .columns
                    .iter()
                    .filter_map(|&position| heir.position_of(&table, position));
                self.require_values(heir.oid, &columns.collect::<Vec<_>>())?;
            }
        }
        if let Some(index) = constraint.index() {
            return self.index_partitions(&table, &*self.relation(index)?);
        }
        if !is_inheritable(constraint) {
            return self.refer_from_partitions(&table, constraint);
        }
        for heir in self.lock_heirs(table.oid, TableMode::AccessExclusive)? {
            self.require_owner(heir.oid)?;
            self.check_idle(&heir, "ALTER TABLE")?;
            let Some(check) = self.inherit_check(&table, constraint, &heir)? else {
                self.notice(format!(
                    "merging constraint \"{}\" with inherited definition",
                    constraint.name
                ));
                continue;
            };
            if check.validated {
                self.verify(&check)?;
            }
            self.pass_constraint_down(&check)?;
        }
        Ok(())
    }

    /// What descendants lose with a table's column or check, having had it from there alone. Under `ONLY` they lose
    /// nothing, and it becomes their own instead.
    pub fn lost_by_heirs(&self, table: Oid, part: Part, only: bool) -> Result<Vec<Target>> {
        let mut lost = Vec::new();
        let mut losers = vec![table];
        let mut next = 0;
        while let Some(&parent) = losers.get(next) {
            for heir in self.lock_heirs(parent, TableMode::AccessExclusive)? {
                self.require_owner(heir.oid)?;
                let Some((target, givers)) = self.only_inherited(&heir, part) else {
                    continue;
                };
                if only {
                    self.make_own(target)?;
                } else if !losers.contains(&heir.oid)
                    && givers.iter().all(|giver| losers.contains(giver))
                {
                    if let Part::Column(name) = part {
                        self.check_not_in_key(&heir, name, "drop")?;
                    }
                    losers.push(heir.oid);
                    lost.push(target);
                }
            }
            next += 1;
        }
        Ok(lost)
    }

    /// The part, with the parents that give it, if the heir has it from them alone.
    fn only_inherited(&self, heir: &Relation, part: Part) -> Option<(Target, Vec<Oid>)> {
        let catalog = self.catalog();
        Some(match part {
            Part::Column(name) => {
                let position = heir
                    .column_position(name)
                    .filter(|&position| heir.columns[position].only_inherited)?;
                (
                    Target::Column(heir.oid, position),
                    catalog.column_givers(heir, name),
                )
            }
            Part::NotNull(column) => {
                let own = catalog
                    .not_null(heir.oid, heir.column_position(column)?)
                    .filter(|own| own.only_inherited)?;
                (
                    Target::Object(own.oid),
                    catalog.constraint_givers(heir, own),
                )
            }
            Part::Check(name) => {
                let check = self
                    .find_constraint(heir.oid, name)
                    .filter(|check| check.only_inherited)?;
                (Target::Object(check.oid), catalog.check_givers(heir, name))
            }
        })
    }

    fn make_own(&self, target: Target) -> Result<()> {
        match target {
            Target::Column(heir, position) => self
                .set(heir, |heir: &mut Relation| {
                    heir.columns[position].only_inherited = false
                })
                .map(drop),
            other => self
                .set(other.oid(), |check: &mut Constraint| {
                    check.only_inherited = false
                })
                .map(drop),
        }
    }
}

/// What an heir may have from a parent, by name.
#[derive(Clone, Copy)]
pub(in crate::ddl) enum Part<'a> {
    Column(&'a str),
    Check(&'a str),
    /// By the name of its column.
    NotNull(&'a str),
}
