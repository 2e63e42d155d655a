//! Users' functions and procedures, their parameters, what they use, and triggers.

use std::collections::HashSet;

use lockpoint_planner::catalog::{
    Address, Function, Language, Object, ParameterMode, Relation, Trigger, TriggerEvent,
};
use lockpoint_types::Volatility;

use super::{relation_kind, specific_name, yes_or_no};
use crate::instance::INFORMATION_SCHEMA;
use crate::system::projections;
use crate::system::reader::Reader;

projections! {
    pub(super) const RELATIONS(reader);

    INFORMATION_SCHEMA.routines = 13_140 by (routine_name: Name)
    for (function, result) in routines(reader).map(|(_, it)| (it, (!it.is_procedure).then(|| reader.data_type(it.returns, -1)))) => {
        specific_catalog: name = reader.database_name(),
        specific_schema: name = reader.schema_name(function.schema),
        specific_name: name = specific_name(function),
        routine_catalog: name = reader.database_name(),
        routine_schema: name = reader.schema_name(function.schema),
        routine_name: name = &function.name,
        routine_type: varchar = function.aggregation.is_none().then_some(if function.is_procedure { "PROCEDURE" } else { "FUNCTION" }),
        module_catalog: name, module_schema: name, module_name: name, udt_catalog: name, udt_schema: name, udt_name: name,
        data_type: varchar = result.map(|result| result.standard_name()),
        character_maximum_length: int4, character_octet_length: int4,
        character_set_catalog: name, character_set_schema: name, character_set_name: name,
        collation_catalog: name, collation_schema: name, collation_name: name,
        numeric_precision: int4, numeric_precision_radix: int4, numeric_scale: int4, datetime_precision: int4,
        interval_type: varchar, interval_precision: int4,
        type_udt_catalog: name = result.map(|_| reader.database_name()),
        type_udt_schema: name = result.and_then(|result| result.schema_name()),
        type_udt_name: name = result.and_then(|result| result.name()),
        scope_catalog: name, scope_schema: name, scope_name: name, maximum_cardinality: int4,
        dtd_identifier: name = result.map(|_| "0"),
        routine_body: varchar = if function.language == Language::Sql { "SQL" } else { "EXTERNAL" },
        routine_definition: varchar = reader.owns(function.oid).then_some(function.body.as_str()),
        external_name: varchar,
        external_language: varchar = function.language.name().to_uppercase(),
        parameter_style: varchar = "GENERAL",
        is_deterministic: varchar = yes_or_no(function.volatility == Volatility::Immutable),
        sql_data_access: varchar = "MODIFIES",
        is_null_call: varchar = result.map(|_| yes_or_no(function.strict)),
        sql_path: varchar,
        schema_level_routine: varchar = "YES",
        max_dynamic_result_sets: int4 = 0,
        is_user_defined_cast: varchar, is_implicitly_invocable: varchar,
        security_type: varchar = if function.security_definer { "DEFINER" } else { "INVOKER" },
        to_sql_specific_catalog: name, to_sql_specific_schema: name, to_sql_specific_name: name,
        as_locator: varchar = "NO",
        created: timestamptz, last_altered: timestamptz, new_savepoint_level: varchar,
        is_udt_dependent: varchar = "NO",
        result_cast_from_data_type: varchar, result_cast_as_locator: varchar, result_cast_char_max_length: int4,
        result_cast_char_octet_length: int4, result_cast_char_set_catalog: name, result_cast_char_set_schema: name,
        result_cast_char_set_name: name, result_cast_collation_catalog: name, result_cast_collation_schema: name,
        result_cast_collation_name: name, result_cast_numeric_precision: int4,
        result_cast_numeric_precision_radix: int4, result_cast_numeric_scale: int4,
        result_cast_datetime_precision: int4, result_cast_interval_type: varchar, result_cast_interval_precision: int4,
        result_cast_type_udt_catalog: name, result_cast_type_udt_schema: name, result_cast_type_udt_name: name,
        result_cast_scope_catalog: name, result_cast_scope_schema: name, result_cast_scope_name: name,
        result_cast_maximum_cardinality: int4, result_cast_dtd_identifier: name,
    }

    INFORMATION_SCHEMA.parameters = 13_141
    for (function, number, parameter, ty) in routines(reader).flat_map(|(_, function)| {
        (1..).zip(&function.parameters).map(move |(number, it)| (function, number, it, reader.data_type(it.ty, -1)))
    }) => {
        specific_catalog: name = reader.database_name(),
        specific_schema: name = reader.schema_name(function.schema),
        specific_name: name = specific_name(function),
        ordinal_position: int4 = number,
        parameter_mode: varchar = match parameter.mode {
            ParameterMode::In | ParameterMode::Variadic => "IN",
            ParameterMode::Out | ParameterMode::Table => "OUT",
            ParameterMode::InOut => "INOUT",
        },
        is_result: varchar = "NO",
        as_locator: varchar = "NO",
        parameter_name: name = Some(&parameter.name).filter(|name| !name.is_empty()),
        data_type: varchar = ty.standard_name(),
        character_maximum_length: int4, character_octet_length: int4,
        character_set_catalog: name, character_set_schema: name, character_set_name: name,
        collation_catalog: name, collation_schema: name, collation_name: name,
        numeric_precision: int4, numeric_precision_radix: int4, numeric_scale: int4, datetime_precision: int4,
        interval_type: varchar, interval_precision: int4,
        udt_catalog: name = reader.database_name(),
        udt_schema: name = ty.schema_name(),
        udt_name: name = ty.name(),
        scope_catalog: name, scope_schema: name, scope_name: name, maximum_cardinality: int4,
        dtd_identifier: name = number.to_string(),
        parameter_default: varchar = reader.definitions(false).default_of(parameter),
    }

    INFORMATION_SCHEMA.routine_routine_usage = 13_144
    for (function, used) in uses_by_routines(reader).filter_map(|(function, on)| Some((function, reader.catalog.function(on.oid)?))) => {
        specific_catalog: name = reader.database_name(),
        specific_schema: name = reader.schema_name(function.schema),
        specific_name: name = specific_name(function),
        routine_catalog: name = reader.database_name(),
        routine_schema: name = reader.schema_name(used.schema),
        routine_name: name = specific_name(used),
    }

    INFORMATION_SCHEMA.routine_sequence_usage = 13_145
    for (function, sequence) in relations_of_routines(reader).filter(|(_, it)| it.as_sequence().is_some()) => {
        specific_catalog: name = reader.database_name(),
        specific_schema: name = reader.schema_name(function.schema),
        specific_name: name = specific_name(function),
        routine_catalog: name = reader.database_name(),
        routine_schema: name = reader.schema_name(function.schema),
        routine_name: name = &function.name,
        sequence_catalog: name = reader.database_name(),
        sequence_schema: name = reader.schema_name(sequence.schema),
        sequence_name: name = &sequence.name,
    }

    INFORMATION_SCHEMA.routine_table_usage = 13_146
    for (function, table) in relations_of_routines(reader).filter(|(_, it)| matches!(relation_kind(it), b'r' | b'p' | b'v')) => {
        specific_catalog: name = reader.database_name(),
        specific_schema: name = reader.schema_name(function.schema),
        specific_name: name = specific_name(function),
        routine_catalog: name = reader.database_name(),
        routine_schema: name = reader.schema_name(function.schema),
        routine_name: name = &function.name,
        table_catalog: name = reader.database_name(),
        table_schema: name = reader.schema_name(table.schema),
        table_name: name = &table.name,
    }

    INFORMATION_SCHEMA.routine_column_usage = 13_147
    for (function, table, position) in uses_by_routines(reader).filter_map(|(function, on)| {
        Some((function, reader.catalog.relation(on.oid)?, on.column?))
    }) => {
        specific_catalog: name = reader.database_name(),
        specific_schema: name = reader.schema_name(function.schema),
        specific_name: name = specific_name(function),
        routine_catalog: name = reader.database_name(),
        routine_schema: name = reader.schema_name(function.schema),
        routine_name: name = &function.name,
        table_catalog: name = reader.database_name(),
        table_schema: name = reader.schema_name(table.schema),
        table_name: name = &table.name,
        column_name: name = &table.columns[position].name,
    }

    INFORMATION_SCHEMA.triggers = 13_142 by (trigger_name: Name, event_object_table: ParentName)
    for (trigger, table, event) in reader.triggers().flat_map(|(trigger, table)| {
        let events = trigger.events.iter().filter(|event| **event != TriggerEvent::Truncate && reader.sees_rules_of(table.oid));
        events.map(move |&event| (trigger, table, event))
    }) => {
        trigger_catalog: name = reader.database_name(),
        trigger_schema: name = reader.schema_name(table.schema),
        trigger_name: name = &trigger.name,
        event_manipulation: varchar = event.sql(),
        event_object_catalog: name = reader.database_name(),
        event_object_schema: name = reader.schema_name(table.schema),
        event_object_table: name = &table.name,
        action_order: int4 = firing_order(reader, trigger, table, event),
        action_condition: varchar = reader.definitions(false).trigger_condition(trigger),
        action_statement: varchar = reader.definitions(false).trigger_action(trigger),
        action_orientation: varchar = if trigger.for_each_row { "ROW" } else { "STATEMENT" },
        action_timing: varchar = trigger.timing.sql(),
        action_reference_old_table: name = trigger.old_table.as_ref(),
        action_reference_new_table: name = trigger.new_table.as_ref(),
        action_reference_old_row: name, action_reference_new_row: name, created: timestamptz,
    }

    INFORMATION_SCHEMA.triggered_update_columns = 13_143
    for (trigger, table, position) in reader.triggers().flat_map(|(trigger, table)| {
        trigger.update_columns.iter().filter(|_| reader.sees_rules_of(table.oid)).map(move |&position| (trigger, table, position))
    }) => {
        trigger_catalog: name = reader.database_name(),
        trigger_schema: name = reader.schema_name(table.schema),
        trigger_name: name = &trigger.name,
        event_object_catalog: name = reader.database_name(),
        event_object_schema: name = reader.schema_name(table.schema),
        event_object_table: name = &table.name,
        event_object_column: name = &table.columns[position].name,
    }
}

fn routines<'a>(reader: &Reader<'a>) -> impl Iterator<Item = (&'a Object, &'a Function)> {
    reader.functions().filter(|(object, _)| reader.sees(object))
}

/// What the defaults and the SQL-standard bodies name. A body in quotes is not looked into.
fn uses_by_routines<'a>(reader: &Reader<'a>) -> impl Iterator<Item = (&'a Function, Address)> {
    let uses = reader
        .functions()
        .flat_map(|(object, function)| object.dependencies.iter().map(move |it| (function, it.on)));
    uses.filter(|(_, used)| reader.owns(used.oid))
}

fn relations_of_routines<'a>(
    reader: &Reader<'a>,
) -> impl Iterator<Item = (&'a Function, &'a Relation)> {
    let catalog = reader.catalog;
    let mut seen = HashSet::new();
    let once =
        uses_by_routines(reader).filter(move |(function, on)| seen.insert((function.oid, on.oid)));
    once.filter_map(|(function, on)| Some((function, &**catalog.relation(on.oid)?)))
}

/// Triggers that fire at the same moment do so in order of name.
fn firing_order(reader: &Reader, trigger: &Trigger, table: &Relation, event: TriggerEvent) -> i32 {
    let moment = |trigger: &Trigger| {
        (
            trigger.timing,
            trigger.for_each_row,
            trigger.events.contains(&event),
        )
    };
    reader
        .catalog
        .triggers(table.oid)
        .filter(|it| moment(it) == moment(trigger) && it.name <= trigger.name)
        .count() as i32
}
