//! Constraints, and the columns that they are on and refer to.

use std::borrow::Cow;

use lockpoint_planner::catalog::{Constraint, ConstraintKind, KeySource, Relation, RelationKind};
use lockpoint_planner::stored::StoredSql;
use lockpoint_types::{Oid, Result};

use super::{tables, yes_or_no};
use crate::instance::INFORMATION_SCHEMA;
use crate::system::projections;
use crate::system::reader::Reader;

projections! {
    pub(super) const RELATIONS(reader);

    INFORMATION_SCHEMA.table_constraints = 13_120 by (table_name: Name)
    for (table, constraint) in tables(reader)
        .filter(|(_, table)| reader.sees_rules_of(table.oid))
        .flat_map(|(_, table)| with_not_nulls(reader, table)) => {
        constraint_catalog: name = reader.database_name(),
        constraint_schema: name = reader.schema_name(table.schema),
        constraint_name: name = &constraint.name,
        table_catalog: name = reader.database_name(),
        table_schema: name = reader.schema_name(table.schema),
        table_name: name = &table.name,
        constraint_type: varchar = match constraint.kind {
            _ if constraint.is_primary_key() => "PRIMARY KEY",
            ConstraintKind::Unique { .. } | ConstraintKind::Exclusion { .. } => "UNIQUE",
            ConstraintKind::ForeignKey(_) => "FOREIGN KEY",
            _ => "CHECK",
        },
        is_deferrable: varchar = yes_or_no(constraint.deferrable),
        initially_deferred: varchar = yes_or_no(constraint.initially_deferred),
        enforced: varchar = yes_or_no(!constraint.not_enforced),
        nulls_distinct: varchar = match constraint.kind {
            ConstraintKind::Unique { index } | ConstraintKind::Exclusion { index, .. } if !constraint.is_primary_key() => {
                reader.catalog.relation(index).and_then(|index| Some(yes_or_no(index.as_index()?.nulls_distinct)))
            }
            _ => None,
        },
    }

    INFORMATION_SCHEMA.check_constraints = 13_121
    for (schema, constraint) in checks(reader).filter(|(_, it)| reader.owns(it.parent)) => {
        constraint_catalog: name = reader.database_name(),
        constraint_schema: name = reader.schema_name(schema),
        constraint_name: name = &constraint.name,
        check_clause: varchar = check_clause(reader, &constraint),
    }

    INFORMATION_SCHEMA.key_column_usage = 13_122 by (constraint_name: Name, table_name: ParentName)
    for (constraint, table, place) in keys(reader).flat_map(|(it, table)| (0..it.columns.len()).map(move |at| (it, table, at)))
        .filter(|(it, table, at)| reader.sees_column(table.oid, it.columns[*at])) => {
        constraint_catalog: name = reader.database_name(),
        constraint_schema: name = reader.schema_name(table.schema),
        constraint_name: name = &constraint.name,
        table_catalog: name = reader.database_name(),
        table_schema: name = reader.schema_name(table.schema),
        table_name: name = &table.name,
        column_name: name = &table.columns[constraint.columns[place]].name,
        ordinal_position: int4 = place as i32 + 1,
        position_in_unique_constraint: int4 = constraint.as_foreign_key().and_then(|key| {
            let index = reader.catalog.relation(key.referenced_index)?.as_index()?;
            let column = KeySource::Column(key.referenced_columns[place]);
            Some(index.keys.iter().position(|index_key| index_key.source == column)? as i32 + 1)
        }),
    }

    INFORMATION_SCHEMA.referential_constraints = 13_123 by (constraint_name: Name)
    for (constraint, table, key, unique) in keys(reader).filter_map(|(constraint, table)| {
        let key = constraint.as_foreign_key().filter(|_| reader.sees_rules_of(table.oid))?;
        Some((constraint, table, key, reader.catalog.constraint_of_index(key.referenced_index)))
    }) => {
        constraint_catalog: name = reader.database_name(),
        constraint_schema: name = reader.schema_name(table.schema),
        constraint_name: name = &constraint.name,
        unique_constraint_catalog: name = unique.map(|_| reader.database_name()),
        unique_constraint_schema: name = unique.and_then(|it| reader.schema_name(reader.catalog.relation(it.parent)?.schema)),
        unique_constraint_name: name = unique.map(|unique| &unique.name),
        match_option: varchar = if key.match_full { "FULL" } else { "NONE" },
        update_rule: varchar = key.on_update.sql(),
        delete_rule: varchar = key.on_delete.sql(),
    }

    INFORMATION_SCHEMA.constraint_column_usage = 13_124 by (constraint_name: Name)
    for (constraint, table, used, position) in of_tables(reader).flat_map(|(constraint, table)| {
        let (used, columns) = used_by(reader, constraint, table);
        columns.iter().filter(move |_| reader.owns(used.oid)).map(move |&position| (constraint, table, used, position))
    }) => {
        table_catalog: name = reader.database_name(),
        table_schema: name = reader.schema_name(used.schema),
        table_name: name = &used.name,
        column_name: name = &used.columns[position].name,
        constraint_catalog: name = reader.database_name(),
        constraint_schema: name = reader.schema_name(table.schema),
        constraint_name: name = &constraint.name,
    }

    INFORMATION_SCHEMA.constraint_table_usage = 13_125 by (constraint_name: Name)
    for (constraint, table, used) in keys(reader).map(|(it, table)| (it, table, used_by(reader, it, table).0))
        .filter(|(.., used)| reader.owns(used.oid)) => {
        table_catalog: name = reader.database_name(),
        table_schema: name = reader.schema_name(used.schema),
        table_name: name = &used.name,
        constraint_catalog: name = reader.database_name(),
        constraint_schema: name = reader.schema_name(table.schema),
        constraint_name: name = &constraint.name,
    }

    INFORMATION_SCHEMA.domain_constraints = 13_126 by (constraint_name: Name)
    for (constraint, domain) in reader.constraints().filter_map(|(it, parent)| Some((it, parent.as_type()?))) => {
        constraint_catalog: name = reader.database_name(),
        constraint_schema: name = reader.schema_name(domain.schema),
        constraint_name: name = &constraint.name,
        domain_catalog: name = reader.database_name(),
        domain_schema: name = reader.schema_name(domain.schema),
        domain_name: name = &domain.name,
        is_deferrable: varchar = yes_or_no(constraint.deferrable),
        initially_deferred: varchar = yes_or_no(constraint.initially_deferred),
    }
}

/// The standard has no exclusion constraints.
fn is_standard(constraint: &Constraint) -> bool {
    !matches!(constraint.kind, ConstraintKind::Exclusion { .. }) || constraint.is_temporal_key()
}

fn is_check(constraint: &Constraint) -> bool {
    matches!(
        constraint.kind,
        ConstraintKind::Check(_) | ConstraintKind::NotNull
    )
}

fn of_tables<'a>(reader: &Reader<'a>) -> impl Iterator<Item = (&'a Constraint, &'a Relation)> {
    let constraints = reader
        .constraints()
        .filter_map(|(constraint, parent)| Some((constraint, &**parent.as_relation()?)));
    constraints.filter(|(constraint, table)| {
        is_standard(constraint) && !reader.is_other_temp_schema(table.schema)
    })
}

fn keys<'a>(reader: &Reader<'a>) -> impl Iterator<Item = (&'a Constraint, &'a Relation)> {
    of_tables(reader).filter(|(constraint, _)| !is_check(constraint))
}

/// The table and columns that a foreign key refers to, or that any other constraint is on.
fn used_by<'a>(
    reader: &Reader<'a>,
    constraint: &'a Constraint,
    table: &'a Relation,
) -> (&'a Relation, &'a [usize]) {
    match constraint
        .as_foreign_key()
        .and_then(|key| Some((key, reader.catalog.relation(key.referenced_table)?)))
    {
        Some((key, referenced)) => (referenced, &key.referenced_columns),
        None => (table, &constraint.columns),
    }
}

/// The standard counts `NOT NULL` as a check. Before version 18 these stand for it, with OID 0 and their condition ready to show.
fn not_nulls<'a>(
    reader: &Reader,
    table: &'a Relation,
) -> impl Iterator<Item = Constraint> + use<'a> {
    let are_unnamed = reader.cx.settings().postgres < lockpoint_types::PostgresVersion::V18;
    let columns = table.live_columns().filter(move |(_, column)| {
        are_unnamed && column.not_null && table.kind == RelationKind::Table
    });
    columns.map(|(position, column)| Constraint {
        no_inherit: false,
        not_enforced: false,
        only_inherited: false,
        cloned_from: None,
        temporal: None,
        oid: 0,
        name: format!("{}_{}_{}_not_null", table.schema, table.oid, position + 1),
        parent: table.oid,
        kind: ConstraintKind::Check(StoredSql::text(format!("{} IS NOT NULL", column.name))),
        columns: vec![position],
        deferrable: false,
        initially_deferred: false,
        validated: true,
    })
}

fn with_not_nulls<'a>(
    reader: &Reader<'a>,
    table: &'a Relation,
) -> impl Iterator<Item = (&'a Relation, Cow<'a, Constraint>)> + use<'a> {
    let lists_not_nulls = reader.cx.settings().postgres >= lockpoint_types::PostgresVersion::V18;
    let declared = reader
        .catalog
        .constraints(table.oid)
        .filter(move |it| is_standard(it) && (lists_not_nulls || !it.is_not_null()))
        .map(|it| Cow::Borrowed(&**it));
    declared
        .chain(not_nulls(reader, table).map(Cow::Owned))
        .map(move |constraint| (table, constraint))
}

/// Those of tables and of domains, each after its schema.
fn checks<'a>(reader: &Reader<'a>) -> impl Iterator<Item = (Oid, Cow<'a, Constraint>)> {
    let declared = reader
        .constraints()
        .filter(|(it, _)| is_check(it))
        .map(|(it, parent)| (parent.schema(), Cow::Borrowed(it)));
    declared.chain(
        tables(reader).flat_map(|(_, table)| {
            not_nulls(reader, table).map(|it| (table.schema, Cow::Owned(it)))
        }),
    )
}

fn check_clause(reader: &Reader, constraint: &Constraint) -> Result<String> {
    match &constraint.kind {
        ConstraintKind::Check(condition) if constraint.oid == 0 => {
            Ok(condition.as_text().unwrap_or_default().to_owned())
        }
        ConstraintKind::NotNull => Ok(match reader.catalog.relation(constraint.parent) {
            Some(table) => format!("{} IS NOT NULL", table.columns[constraint.columns[0]].name),
            None => "VALUE IS NOT NULL".to_owned(),
        }),
        _ if reader.cx.settings().postgres >= lockpoint_types::PostgresVersion::V17 => Ok(reader
            .definitions(false)
            .check(constraint)?
            .unwrap_or_default()),
        _ => Ok(reader
            .definitions(false)
            .constraint(constraint)?
            .trim_start_matches("CHECK ")
            .to_owned()),
    }
}
