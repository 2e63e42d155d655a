//! The routines that checks and views call, and the types that domains are made of.

use lockpoint_planner::catalog::{Function, Object, RelationKind};
use lockpoint_types::Type;

use super::specific_name;
use crate::instance::INFORMATION_SCHEMA;
use crate::system::projections;
use crate::system::reader::Reader;

projections! {
    pub(super) const RELATIONS(reader);

    INFORMATION_SCHEMA.check_constraint_routine_usage = 13_310
    for (check, function) in calls(reader).filter(|(it, _)| it.as_constraint().is_some()) => {
        constraint_catalog: name = reader.database_name(),
        constraint_schema: name = check.parent().and_then(|parent| reader.schema_name(reader.catalog.object(parent)?.schema())),
        constraint_name: name = check.name(),
        specific_catalog: name = reader.database_name(),
        specific_schema: name = reader.schema_name(function.schema),
        specific_name: name = specific_name(function),
    }

    INFORMATION_SCHEMA.view_routine_usage = 13_311
    for (view, function) in calls(reader).filter(|(it, _)| {
        it.as_relation().is_some_and(|it| matches!(it.kind, RelationKind::View(_)))
    }) => {
        table_catalog: name = reader.database_name(),
        table_schema: name = reader.schema_name(view.schema()),
        table_name: name = view.name(),
        specific_catalog: name = reader.database_name(),
        specific_schema: name = reader.schema_name(function.schema),
        specific_name: name = specific_name(function),
    }

    INFORMATION_SCHEMA.domain_udt_usage = 13_312
    for (domain, base) in reader.objects().filter_map(|object| {
        Some((object, reader.data_type(reader.catalog.domain(Type(object.oid()))?.base, -1)))
    }) => {
        udt_catalog: name = reader.database_name(),
        udt_schema: name = base.schema_name(),
        udt_name: name = base.name(),
        domain_catalog: name = reader.database_name(),
        domain_schema: name = reader.schema_name(domain.schema()),
        domain_name: name = domain.name(),
    }
}

fn calls<'a>(reader: &Reader<'a>) -> impl Iterator<Item = (&'a Object, &'a Function)> {
    let catalog = reader.catalog;
    reader.objects().flat_map(move |object| {
        let called = object
            .dependencies
            .iter()
            .filter_map(move |it| catalog.function(it.on.oid));
        called
            .filter(move |function| reader.owns(function.oid))
            .map(move |function| (object, &**function))
    })
}
