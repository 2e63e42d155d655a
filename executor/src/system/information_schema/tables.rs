//! Schemas, tables, views, their columns, and sequences.

use lockpoint_planner::bind::Place;
use lockpoint_planner::catalog::{
    CheckOption, Collation, Column, ColumnDefault, DependentPart, Object, Relation, RelationKind,
    Sequence, TriggerEvent,
};

use super::data_type::DataType;
use super::{tables, yes_or_no};
use crate::instance::INFORMATION_SCHEMA;
use crate::system::functions::Help;
use crate::system::pg_catalog::relation_kind;
use crate::system::projections;
use crate::system::reader::Reader;

projections! {
    pub(super) const RELATIONS(reader);

    INFORMATION_SCHEMA.information_schema_catalog_name = 13_100
    for name in [reader.database_name()] => { catalog_name: name = name }

    INFORMATION_SCHEMA.schemata = 13_101 by (schema_name: Name)
    for schema in reader.objects().filter(|object| object.as_schema().is_some() && reader.sees(object)) => {
        catalog_name: name = reader.database_name(),
        schema_name: name = schema.name(),
        schema_owner: name = reader.role_name(schema.owner),
        default_character_set_catalog: name, default_character_set_schema: name, default_character_set_name: name,
        sql_path: varchar,
    }

    INFORMATION_SCHEMA.tables = 13_102 by (table_name: Name)
    for (_, table) in tables(reader) => {
        table_catalog: name = reader.database_name(),
        table_schema: name = reader.schema_name(table.schema),
        table_name: name = &table.name,
        table_type: varchar = match relation_kind(table) {
            _ if Some(table.schema) == reader.context.temp_schema => "LOCAL TEMPORARY",
            b'v' => "VIEW",
            _ => "BASE TABLE",
        },
        self_referencing_column_name: name, reference_generation: varchar,
        user_defined_type_catalog: name, user_defined_type_schema: name, user_defined_type_name: name,
        is_insertable_into: varchar = reader.is_writable(table, TriggerEvent::Insert, Help::Rules).map(yes_or_no),
        is_typed: varchar = "NO",
        commit_action: varchar,
    }

    INFORMATION_SCHEMA.columns = 13_103 by (table_name: Name)
    for TableColumn { table, position, column, ty } in columns(reader) => {
        table_catalog: name = reader.database_name(),
        table_schema: name = reader.schema_name(table.schema),
        table_name: name = &table.name,
        column_name: name = &column.name,
        ordinal_position: int4 = position as i32 + 1,
        column_default: varchar = match &column.default {
            Some(ColumnDefault::Expression(sql)) => Some(reader.definitions(false).expression(sql, Place::Default)),
            _ => None,
        },
        is_nullable: varchar = yes_or_no(!column.not_null && reader.catalog.domain(column.ty).is_none_or(|it| !it.not_null)),
        data_type: varchar = ty.standard_name(),
        character_maximum_length: int4 = ty.maximum_length(),
        character_octet_length: int4 = ty.octet_length(),
        numeric_precision: int4 = ty.precision(),
        numeric_precision_radix: int4 = ty.radix(),
        numeric_scale: int4 = ty.scale(),
        datetime_precision: int4 = ty.datetime_precision(),
        interval_type: varchar = ty.interval_fields(),
        interval_precision: int4,
        character_set_catalog: name, character_set_schema: name, character_set_name: name,
        collation_catalog: name = collation_of(reader, column).map(|_| reader.database_name()),
        collation_schema: name = collation_of(reader, column).and_then(|collation| reader.schema_name(collation.schema)),
        collation_name: name = collation_of(reader, column).map(|collation| &collation.name),
        domain_catalog: name = domain_of(reader, column).map(|_| reader.database_name()),
        domain_schema: name = domain_of(reader, column).and_then(DataType::schema_name),
        domain_name: name = domain_of(reader, column).and_then(DataType::name),
        udt_catalog: name = reader.database_name(),
        udt_schema: name = ty.schema_name(),
        udt_name: name = ty.name(),
        scope_catalog: name, scope_schema: name, scope_name: name, maximum_cardinality: int4,
        dtd_identifier: name = (position + 1).to_string(),
        is_self_referencing: varchar = "NO",
        is_identity: varchar = yes_or_no(identity(reader, table, column).is_some()),
        identity_generation: varchar = match column.default {
            Some(ColumnDefault::Identity { always, .. }) => Some(if always { "ALWAYS" } else { "BY DEFAULT" }),
            _ => None,
        },
        identity_start: varchar = identity(reader, table, column).map(|sequence| sequence.start.to_string()),
        identity_increment: varchar = identity(reader, table, column).map(|sequence| sequence.increment.to_string()),
        identity_maximum: varchar = identity(reader, table, column).map(|sequence| sequence.max.to_string()),
        identity_minimum: varchar = identity(reader, table, column).map(|sequence| sequence.min.to_string()),
        identity_cycle: varchar = yes_or_no(identity(reader, table, column).is_some_and(|sequence| sequence.cycle)),
        is_generated: varchar = if matches!(column.default, Some(ColumnDefault::Generated(_))) { "ALWAYS" } else { "NEVER" },
        generation_expression: varchar = match (&column.default, reader.catalog.relation(table.oid)) {
            (Some(ColumnDefault::Generated(sql)), Some(table)) => {
                Some(reader.definitions(false).expression(sql, Place::Generated(table)))
            }
            _ => None,
        },
        is_updatable: varchar = reader.is_column_writable(table, position, Help::Rules).map(yes_or_no),
    }

    INFORMATION_SCHEMA.column_udt_usage = 13_104 by (table_name: Name)
    for TableColumn { table, column, ty, .. } in columns(reader).filter(|it| reader.owns(it.table.oid)) => {
        udt_catalog: name = reader.database_name(),
        udt_schema: name = ty.schema_name(),
        udt_name: name = ty.name(),
        table_catalog: name = reader.database_name(),
        table_schema: name = reader.schema_name(table.schema),
        table_name: name = &table.name,
        column_name: name = &column.name,
    }

    INFORMATION_SCHEMA.column_domain_usage = 13_105 by (table_name: Name)
    for (domain, TableColumn { table, column, .. }) in columns(reader)
        .filter(|it| reader.owns(it.column.ty.0))
        .filter_map(|it| Some((domain_of(reader, it.column)?, it))) => {
        domain_catalog: name = reader.database_name(),
        domain_schema: name = domain.schema_name(),
        domain_name: name = domain.name(),
        table_catalog: name = reader.database_name(),
        table_schema: name = reader.schema_name(table.schema),
        table_name: name = &table.name,
        column_name: name = &column.name,
    }

    INFORMATION_SCHEMA.views = 13_106 by (table_name: Name)
    for (_, view) in views(reader) => {
        table_catalog: name = reader.database_name(),
        table_schema: name = reader.schema_name(view.schema),
        table_name: name = &view.name,
        view_definition: varchar = reader.owns(view.oid).then(|| reader.definitions(false).view(view)),
        check_option: varchar = match &view.kind {
            RelationKind::View(view) if view.check_option == Some(CheckOption::Cascaded) => "CASCADED",
            RelationKind::View(view) if view.check_option == Some(CheckOption::Local) => "LOCAL",
            _ => "NONE",
        },
        is_updatable: varchar = reader.is_updatable(view).map(yes_or_no),
        is_insertable_into: varchar = reader.is_writable(view, TriggerEvent::Insert, Help::Rules).map(yes_or_no),
        is_trigger_updatable: varchar = yes_or_no(reader.has_instead_trigger(view, TriggerEvent::Update)),
        is_trigger_deletable: varchar = yes_or_no(reader.has_instead_trigger(view, TriggerEvent::Delete)),
        is_trigger_insertable_into: varchar = yes_or_no(reader.has_instead_trigger(view, TriggerEvent::Insert)),
    }

    INFORMATION_SCHEMA.view_table_usage = 13_107 by (view_name: Name)
    for (view, table) in {
        let mut pairs: Vec<_> = uses_by_views(reader).map(|(view, table, _)| (view, table)).collect();
        pairs.sort_by_key(|(view, table)| (view.oid, table.oid));
        pairs.dedup_by_key(|(view, table)| (view.oid, table.oid));
        pairs
    } => {
        view_catalog: name = reader.database_name(),
        view_schema: name = reader.schema_name(view.schema),
        view_name: name = &view.name,
        table_catalog: name = reader.database_name(),
        table_schema: name = reader.schema_name(table.schema),
        table_name: name = &table.name,
    }

    INFORMATION_SCHEMA.view_column_usage = 13_108 by (view_name: Name)
    for (view, table, position) in uses_by_views(reader).filter_map(|(view, table, column)| Some((view, table, column?))) => {
        view_catalog: name = reader.database_name(),
        view_schema: name = reader.schema_name(view.schema),
        view_name: name = &view.name,
        table_catalog: name = reader.database_name(),
        table_schema: name = reader.schema_name(table.schema),
        table_name: name = &table.name,
        column_name: name = &table.columns[position].name,
    }

    INFORMATION_SCHEMA.column_column_usage = 13_110 by (table_name: Name)
    for (table, base, generated) in tables(reader).flat_map(|(object, table)| object.dependencies.iter().filter_map(move |it| {
        let (DependentPart::Column(generated) | DependentPart::Default(generated)) = it.part else { return None };
        Some((table, it.on.column.filter(|_| it.on.oid == table.oid)?, generated))
    })) => {
        table_catalog: name = reader.database_name(),
        table_schema: name = reader.schema_name(table.schema),
        table_name: name = &table.name,
        column_name: name = &table.columns[base].name,
        dependent_column: name = &table.columns[generated].name,
    }

    INFORMATION_SCHEMA.sequences = 13_109 by (sequence_name: Name)
    for (relation, sequence) in free_sequences(reader) => {
        sequence_catalog: name = reader.database_name(),
        sequence_schema: name = reader.schema_name(relation.schema),
        sequence_name: name = &relation.name,
        data_type: varchar = sequence.ty.to_string(),
        numeric_precision: int4 = reader.data_type(sequence.ty, -1).precision(),
        numeric_precision_radix: int4 = 2,
        numeric_scale: int4 = 0,
        start_value: varchar = sequence.start.to_string(),
        minimum_value: varchar = sequence.min.to_string(),
        maximum_value: varchar = sequence.max.to_string(),
        increment: varchar = sequence.increment.to_string(),
        cycle_option: varchar = yes_or_no(sequence.cycle),
    }
}

struct TableColumn<'a> {
    table: &'a Relation,
    position: usize,
    column: &'a Column,
    ty: DataType<'a>,
}

fn columns<'a>(reader: &'a Reader<'a>) -> impl Iterator<Item = TableColumn<'a>> {
    tables(reader).flat_map(move |(_, table)| {
        table
            .live_columns()
            .filter(move |(position, _)| reader.sees_column(table.oid, *position))
            .map(move |(position, column)| TableColumn {
                table,
                position,
                column,
                ty: reader.column_type(column.ty, column.typmod),
            })
    })
}

pub(super) fn collation_of<'a>(reader: &Reader<'a>, column: &Column) -> Option<&'a Collation> {
    reader.named_collation(reader.catalog.column_collation(column))
}

fn domain_of<'a>(reader: &'a Reader<'a>, column: &Column) -> Option<DataType<'a>> {
    reader
        .catalog
        .domain(column.ty)
        .map(|_| reader.data_type(column.ty, -1))
}

/// A partition that shares its table's identity has no sequence of its own.
fn identity<'a>(reader: &Reader<'a>, table: &Relation, column: &Column) -> Option<&'a Sequence> {
    let Some(ColumnDefault::Identity { sequence, .. }) = column.default else {
        return None;
    };
    let sequence = reader.catalog.relation(sequence)?.as_sequence()?;
    (sequence.owned_by?.0 == table.oid).then_some(sequence)
}

fn views<'a>(reader: &Reader<'a>) -> impl Iterator<Item = (&'a Object, &'a Relation)> {
    tables(reader).filter(|(_, relation)| relation_kind(relation) == b'v')
}

/// Each view with each table that it reads, and each column.
fn uses_by_views<'a>(
    reader: &Reader<'a>,
) -> impl Iterator<Item = (&'a Relation, &'a Relation, Option<usize>)> {
    let catalog = reader.catalog;
    views(reader).flat_map(move |(object, view)| {
        let used = object
            .dependencies
            .iter()
            .filter_map(move |it| Some((view, &**catalog.relation(it.on.oid)?, it.on.column)));
        used.filter(move |(_, table, _)| {
            matches!(relation_kind(table), b'r' | b'p' | b'v') && reader.owns(table.oid)
        })
    })
}

/// The sequences that are not part of an identity column.
fn free_sequences<'a>(reader: &Reader<'a>) -> impl Iterator<Item = (&'a Relation, &'a Sequence)> {
    let is_listed = |relation: &Relation| {
        !reader.catalog.is_identity_sequence(relation)
            && !reader.is_other_temp_schema(relation.schema)
    };
    reader
        .relations()
        .filter(move |(object, it)| is_listed(it) && reader.sees(object))
        .filter_map(|(_, it)| Some((it, it.as_sequence()?)))
}
