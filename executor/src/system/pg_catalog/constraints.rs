//! Constraints and triggers. Foreign keys are enforced without triggers, so `pg_trigger` lists only users' own.

use lockpoint_planner::catalog::{
    Catalog, Constraint, ConstraintKind, PG_CATALOG, ReferentialAction, Trigger, TriggerEvent,
    TriggerTiming,
};
use lockpoint_planner::stored::StoredSql;
use lockpoint_types::Type;

use super::indexes::key_numbers;
use super::{NodeTree, column_numbers, list, number, vector};
use crate::system::projections;

projections! {
    pub(super) const RELATIONS(reader);

    PG_CATALOG.pg_constraint = 2606 by (oid: Oid, conrelid: Parent, contypid: Parent, conname: Name, conindid: Dependency, confrelid: Dependency)
    for (constraint, parent) in reader.constraints() => {
        oid: oid = constraint.oid,
        conname: name = &constraint.name,
        connamespace: oid = parent.schema(),
        contype: char = match constraint.kind {
            ConstraintKind::Check(_) => b'c',
            ConstraintKind::NotNull => b'n',
            ConstraintKind::PrimaryKey { .. } => b'p',
            ConstraintKind::Unique { .. } => b'u',
            ConstraintKind::Exclusion { .. } if constraint.is_primary_key() => b'p',
            ConstraintKind::Exclusion { .. } if constraint.is_temporal_key() => b'u',
            ConstraintKind::Exclusion { .. } => b'x',
            ConstraintKind::ForeignKey(_) => b'f',
        },
        condeferrable: bool = constraint.deferrable,
        condeferred: bool = constraint.initially_deferred,
        #[since(V18)] conenforced: bool = !constraint.not_enforced,
        convalidated: bool = constraint.validated,
        conrelid: oid = parent.as_relation().map_or(0, |table| table.oid),
        contypid: oid = parent.as_type().map_or(0, |domain| domain.ty.0),
        conindid: oid = constraint.index().or(constraint.as_foreign_key().map(|key| key.referenced_index)).unwrap_or(0),
        conparentid: oid = reader.catalog.constraint_original(constraint).unwrap_or(0),
        confrelid: oid = constraint.as_foreign_key().map_or(0, |key| key.referenced_table),
        confupdtype: char = constraint.as_foreign_key().map_or(b' ', |key| action_code(key.on_update)),
        confdeltype: char = constraint.as_foreign_key().map_or(b' ', |key| action_code(key.on_delete)),
        confmatchtype: char = constraint.as_foreign_key().map_or(b' ', |key| if key.match_full { b'f' } else { b's' }),
        conislocal: bool = !constraint.only_inherited && reader.catalog.constraint_original(constraint).is_none(),
        #[before(V16)] coninhcount: int4 = giver_count(reader.catalog, constraint),
        #[since(V16)] coninhcount: int2 = giver_count(reader.catalog, constraint) as i16,
        connoinherit: bool = match check_sql(constraint) {
            Some(_) => constraint.no_inherit,
            None if constraint.is_not_null() => constraint.no_inherit,
            None if constraint.index().is_some() => reader.catalog.constraint_original(constraint).is_none(),
            None => constraint.cloned_from.is_none() && !parent.as_relation().is_some_and(|table| table.is_partitioned()),
        },
        #[since(V18)] conperiod: bool = constraint.temporal.is_some(),
        conkey: int2_array = match constraint.index().and_then(|index| reader.catalog.relation(index)?.as_index()) {
            Some(index) => list(Type::INT2, key_numbers(index)),
            None => column_numbers(&constraint.columns),
        },
        confkey: int2_array = constraint.as_foreign_key().map(|key| column_numbers(&key.referenced_columns)),
        conpfeqop: oid_array,
        conppeqop: oid_array,
        conffeqop: oid_array,
        confdelsetcols: int2_array = constraint.as_foreign_key().map(|key| column_numbers(&key.delete_sets)),
        conexclop: oid_array,
        conbin: pg_node_tree = NodeTree::of(check_sql(constraint), parent.as_type().map(|domain| domain.ty.0)),
    }

    PG_CATALOG.pg_trigger = 2620 by (oid: Oid, tgrelid: Parent, tgname: Name)
    for (trigger, table) in reader.triggers() => {
        oid: oid = trigger.oid,
        tgrelid: oid = table.oid,
        tgparentid: oid = trigger.cloned_from.unwrap_or(0),
        tgname: name = &trigger.name,
        tgfoid: oid = trigger.function,
        tgtype: int2 = type_bits(trigger),
        tgenabled: char = trigger.firing.code(),
        tgisinternal: bool = false,
        tgconstrrelid: oid = 0,
        tgconstrindid: oid = 0,
        tgconstraint: oid = if trigger.is_constraint { trigger.oid } else { 0 },
        tgdeferrable: bool = trigger.deferrable,
        tginitdeferred: bool = trigger.initially_deferred,
        tgnargs: int2 = trigger.arguments.len() as i16,
        tgattr: int2vector = vector(Type::INT2, trigger.update_columns.iter().map(|&position| number(position).into())),
        tgargs: bytea = trigger.arguments.iter().flat_map(|argument| argument.bytes().chain([0])).collect::<Vec<_>>(),
        tgqual: pg_node_tree = NodeTree::of(&trigger.condition, None),
        tgoldtable: name = trigger.old_table.as_ref(),
        tgnewtable: name = trigger.new_table.as_ref(),
    }
}

/// From how many parents a table has a constraint.
fn giver_count(catalog: &Catalog, constraint: &Constraint) -> i32 {
    match (&constraint.kind, catalog.relation(constraint.parent)) {
        (ConstraintKind::Check(_) | ConstraintKind::NotNull, Some(table)) => {
            catalog.constraint_givers(table, constraint).len() as i32
        }
        _ => i32::from(catalog.constraint_original(constraint).is_some()),
    }
}

fn check_sql(constraint: &Constraint) -> Option<&StoredSql> {
    if let ConstraintKind::Check(sql) = &constraint.kind {
        Some(sql)
    } else {
        None
    }
}

fn action_code(action: ReferentialAction) -> u8 {
    match action {
        ReferentialAction::NoAction => b'a',
        ReferentialAction::Restrict => b'r',
        ReferentialAction::Cascade => b'c',
        ReferentialAction::SetNull => b'n',
        ReferentialAction::SetDefault => b'd',
    }
}

fn type_bits(trigger: &Trigger) -> i16 {
    let from_lowest_bit = [
        trigger.for_each_row,
        trigger.timing == TriggerTiming::Before,
        trigger.events.contains(&TriggerEvent::Insert),
        trigger.events.contains(&TriggerEvent::Delete),
        trigger.events.contains(&TriggerEvent::Update),
        trigger.events.contains(&TriggerEvent::Truncate),
        trigger.timing == TriggerTiming::InsteadOf,
    ];
    from_lowest_bit
        .iter()
        .rev()
        .fold(0, |bits, &is_set| bits << 1 | i16::from(is_set))
}
