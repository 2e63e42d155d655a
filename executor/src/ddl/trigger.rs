//! Defining triggers.

use std::sync::Arc;

use lockpoint_planner::ast::{self, CreateTrigger, RoutineKind, RoutineName};
use lockpoint_planner::catalog::{
    Definition, Privilege, Relation, RelationKind, Trigger, TriggerEvent, TriggerFiring,
    TriggerTiming,
};
use lockpoint_planner::stored::StoredSql;
use lockpoint_txn::TableMode;
use lockpoint_types::{Result, Type, bail, error};

use super::Editor;
use super::lookup::{column_position, find_routine};
use super::stored::Site;

impl Editor<'_> {
    pub fn create_trigger(&self, create: &CreateTrigger) -> Result<()> {
        let table = self.open_by(
            Privilege::Trigger,
            &create.table,
            TableMode::ShareRowExclusive,
        )?;
        let mut events = Vec::new();
        let mut update_columns = Vec::new();
        for event in &create.events {
            events.push(match event {
                ast::TriggerEvent::Insert => TriggerEvent::Insert,
                ast::TriggerEvent::Delete => TriggerEvent::Delete,
                ast::TriggerEvent::Truncate => TriggerEvent::Truncate,
                ast::TriggerEvent::Update(columns) => {
                    for column in columns {
                        let position = column_position(&table, &column.name)?;
                        if update_columns.contains(&position) {
                            bail!(
                                DUPLICATE_COLUMN,
                                "column \"{}\" specified more than once",
                                column.name
                            );
                        }
                        update_columns.push(position);
                    }
                    TriggerEvent::Update
                }
            });
        }
        let deferral = create.constraint.unwrap_or_default();
        let mut trigger = Trigger {
            oid: self.new_oid()?,
            name: create.name.clone(),
            table: table.oid,
            timing: match create.timing {
                ast::TriggerTiming::Before => TriggerTiming::Before,
                ast::TriggerTiming::After => TriggerTiming::After,
                ast::TriggerTiming::InsteadOf => TriggerTiming::InsteadOf,
            },
            events,
            update_columns,
            for_each_row: create.for_each_row,
            condition: None,
            function: 0,
            arguments: create.args.clone(),
            old_table: create.old_table.clone(),
            new_table: create.new_table.clone(),
            is_constraint: create.constraint.is_some(),
            deferrable: deferral.deferrable,
            initially_deferred: deferral.initially_deferred,
            firing: TriggerFiring::Origin,
            cloned_from: None,
        };
        check_form(&trigger, &table, create.condition.is_some())?;
        check_transition_tables(&trigger, &table)?;
        trigger.condition = create
            .condition
            .as_ref()
            .map(|condition| self.trigger_condition(&trigger, &table, condition))
            .transpose()?;
        let routine = RoutineName {
            kind: RoutineKind::Any,
            name: create.function.clone(),
            parameters: Some(Vec::new()),
        };
        let function = self
            .runner
            .with_planner(|context| find_routine(context, &routine))?;
        if function.returns != Type::TRIGGER {
            bail!(
                INVALID_OBJECT_DEFINITION,
                "function {} must return type trigger",
                create.function
            );
        }
        trigger.function = function.oid;

        if create.or_replace && trigger.is_constraint {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "CREATE OR REPLACE CONSTRAINT TRIGGER is not supported"
            );
        }
        let trigger = self.install_trigger(&table, trigger, create.or_replace)?;
        self.trigger_partitions(&table, &trigger, create.or_replace)
    }

    /// One that takes the place of another keeps that one's OID. Only a clone can replace a clone.
    pub fn install_trigger(
        &self,
        table: &Relation,
        trigger: Trigger,
        or_replace: bool,
    ) -> Result<Arc<Trigger>> {
        let is_replaceable = |old: &Trigger| {
            !old.is_constraint && (old.cloned_from.is_none() || trigger.cloned_from.is_some())
        };
        match self
            .catalog()
            .triggers(table.oid)
            .find(|other| other.name == trigger.name)
        {
            None => {
                let trigger = Arc::new(trigger);
                self.create(Definition::Trigger(trigger.clone()))
                    .map(|()| trigger)
            }
            Some(old) if or_replace && is_replaceable(old) => {
                self.set(old.oid, |old: &mut Trigger| {
                    *old = Trigger {
                        oid: old.oid,
                        ..trigger
                    }
                })
            }
            Some(_) => {
                bail!(
                    DUPLICATE_OBJECT,
                    "trigger \"{}\" for relation \"{}\" already exists",
                    trigger.name,
                    table.name
                )
            }
        }
    }

    fn trigger_condition(
        &self,
        trigger: &Trigger,
        table: &Arc<Relation>,
        condition: &ast::Expr,
    ) -> Result<StoredSql> {
        let bound = self.bind(condition, Site::Trigger(table))?;
        for slot in self.columns_read(&bound) {
            let is_old = slot >= table.columns.len();
            let problem = if !trigger.for_each_row {
                "statement trigger's WHEN condition cannot reference column values"
            } else if is_old && trigger.events.contains(&TriggerEvent::Insert) {
                "INSERT trigger's WHEN condition cannot reference OLD values"
            } else if !is_old && trigger.events.contains(&TriggerEvent::Delete) {
                "DELETE trigger's WHEN condition cannot reference NEW values"
            } else if !is_old
                && trigger.timing == TriggerTiming::Before
                && matches!(
                    table.columns[slot].default,
                    Some(lockpoint_planner::catalog::ColumnDefault::Generated(_))
                )
            {
                "BEFORE trigger's WHEN condition cannot reference NEW generated columns"
            } else {
                continue;
            };
            bail!(INVALID_OBJECT_DEFINITION, "{problem}");
        }
        self.store_bound(&bound, Site::Trigger(table))
    }
}

fn check_form(trigger: &Trigger, table: &Relation, has_condition: bool) -> Result<()> {
    let is_instead = trigger.timing == TriggerTiming::InsteadOf;
    let on_truncate = trigger.events.contains(&TriggerEvent::Truncate);
    let wrong_kind = |detail: &str| {
        Err(error!(
            WRONG_OBJECT_TYPE,
            "\"{}\" is a {}",
            table.name,
            table.kind.noun()
        )
        .detail(detail))
    };
    match table.kind {
        RelationKind::Table if is_instead => {
            return wrong_kind("Tables cannot have INSTEAD OF triggers.");
        }
        RelationKind::View(_) if !is_instead && trigger.for_each_row => {
            return wrong_kind("Views cannot have row-level BEFORE or AFTER triggers.");
        }
        RelationKind::View(_) if on_truncate => {
            return wrong_kind("Views cannot have TRUNCATE triggers.");
        }
        RelationKind::Table | RelationKind::View(_) => {}
        _ => return wrong_kind("Only tables and views can have triggers."),
    }
    let problem = if on_truncate && trigger.for_each_row {
        "TRUNCATE FOR EACH ROW triggers are not supported"
    } else if is_instead
        && (!trigger.for_each_row || has_condition || !trigger.update_columns.is_empty())
    {
        "INSTEAD OF triggers must be FOR EACH ROW, and cannot have WHEN conditions or column lists"
    } else {
        return Ok(());
    };
    bail!(FEATURE_NOT_SUPPORTED, "{problem}")
}

fn check_transition_tables(trigger: &Trigger, table: &Relation) -> Result<()> {
    let has = |event| trigger.events.contains(&event);
    match (&trigger.old_table, &trigger.new_table) {
        (None, None) => Ok(()),
        _ if table.kind != RelationKind::Table => {
            bail!(
                WRONG_OBJECT_TYPE,
                "triggers on views cannot have transition tables"
            )
        }
        _ if trigger.for_each_row
            && (table.is_partitioned() || !table.hierarchy.parents.is_empty()) =>
        {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "ROW triggers with transition tables are not supported on partitioned tables, partitions or inheritance children"
            )
        }
        _ if trigger.timing != TriggerTiming::After => {
            bail!(
                INVALID_OBJECT_DEFINITION,
                "transition table name can only be specified for an AFTER trigger"
            )
        }
        _ if has(TriggerEvent::Truncate)
            || trigger.events.len() > 1
            || !trigger.update_columns.is_empty() =>
        {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "a trigger with transition tables must be for one of INSERT, UPDATE and DELETE, without a column list"
            )
        }
        (_, Some(_)) if has(TriggerEvent::Delete) => {
            bail!(
                INVALID_OBJECT_DEFINITION,
                "NEW TABLE can only be specified for an INSERT or UPDATE trigger"
            )
        }
        (Some(_), _) if has(TriggerEvent::Insert) => {
            bail!(
                INVALID_OBJECT_DEFINITION,
                "OLD TABLE can only be specified for a DELETE or UPDATE trigger"
            )
        }
        (old, new) if old == new => {
            bail!(
                INVALID_OBJECT_DEFINITION,
                "OLD TABLE name and NEW TABLE name cannot be the same"
            )
        }
        _ => Ok(()),
    }
}
