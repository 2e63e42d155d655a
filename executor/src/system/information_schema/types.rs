//! Domains, composite types, the elements of arrays, and collations.

use lockpoint_planner::bind::Place;
use lockpoint_planner::catalog::{DEFAULT_COLLATION, RelationKind};
use lockpoint_types::{Oid, Type, TypeCatalog};

use super::tables::collation_of;
use super::{specific_name, tables, yes_or_no};
use crate::instance::INFORMATION_SCHEMA;
use crate::system::projections;
use crate::system::reader::Reader;

projections! {
    pub(super) const RELATIONS(reader);

    INFORMATION_SCHEMA.domains = 13_160 by (domain_name: Name)
    for (object, domain, ty, collation) in reader.objects().filter_map(|object| {
        let domain = reader.catalog.domain(Type(object.oid())).filter(|_| reader.sees(object))?;
        let collation = reader.named_collation(reader.catalog.type_collation(Type(object.oid())));
        Some((object, domain, reader.data_type(domain.base, domain.typmod), collation))
    }) => {
        domain_catalog: name = reader.database_name(),
        domain_schema: name = reader.schema_name(object.schema()),
        domain_name: name = object.name(),
        data_type: varchar = ty.standard_name(),
        character_maximum_length: int4 = ty.maximum_length(),
        character_octet_length: int4 = ty.octet_length(),
        character_set_catalog: name, character_set_schema: name, character_set_name: name,
        collation_catalog: name = collation.map(|_| reader.database_name()),
        collation_schema: name = collation.and_then(|collation| reader.schema_name(collation.schema)),
        collation_name: name = collation.map(|collation| &collation.name),
        numeric_precision: int4 = ty.precision(),
        numeric_precision_radix: int4 = ty.radix(),
        numeric_scale: int4 = ty.scale(),
        datetime_precision: int4 = ty.datetime_precision(),
        interval_type: varchar = ty.interval_fields(),
        interval_precision: int4,
        domain_default: varchar = domain.default.as_ref().map(|sql| reader.definitions(false).expression(sql, Place::Default)),
        udt_catalog: name = reader.database_name(),
        udt_schema: name = ty.schema_name(),
        udt_name: name = ty.name(),
        scope_catalog: name, scope_schema: name, scope_name: name, maximum_cardinality: int4,
        dtd_identifier: name = "1",
    }

    INFORMATION_SCHEMA.attributes = 13_161 by (udt_name: Name)
    for (composite, position, column, ty) in (reader.columns().filter(|(it, ..)| it.kind == RelationKind::Composite))
        .map(|(composite, position, it)| (composite, position, it, reader.data_type(it.ty, it.typmod))) => {
        udt_catalog: name = reader.database_name(),
        udt_schema: name = reader.schema_name(composite.schema),
        udt_name: name = &composite.name,
        attribute_name: name = &column.name,
        ordinal_position: int4 = position as i32 + 1,
        attribute_default: varchar,
        is_nullable: varchar = yes_or_no(reader.catalog.domain(column.ty).is_none_or(|domain| !domain.not_null)),
        data_type: varchar = ty.standard_name(),
        character_maximum_length: int4 = ty.maximum_length(),
        character_octet_length: int4 = ty.octet_length(),
        character_set_catalog: name, character_set_schema: name, character_set_name: name,
        collation_catalog: name = collation_of(reader, column).map(|_| reader.database_name()),
        collation_schema: name = collation_of(reader, column).and_then(|collation| reader.schema_name(collation.schema)),
        collation_name: name = collation_of(reader, column).map(|collation| &collation.name),
        numeric_precision: int4 = ty.precision(),
        numeric_precision_radix: int4 = ty.radix(),
        numeric_scale: int4 = ty.scale(),
        datetime_precision: int4 = ty.datetime_precision(),
        interval_type: varchar = ty.interval_fields(),
        interval_precision: int4,
        attribute_udt_catalog: name = reader.database_name(),
        attribute_udt_schema: name = ty.schema_name(),
        attribute_udt_name: name = ty.name(),
        scope_catalog: name, scope_schema: name, scope_name: name, maximum_cardinality: int4,
        dtd_identifier: name = (position + 1).to_string(),
        is_derived_reference_attribute: varchar = "NO",
    }

    INFORMATION_SCHEMA.element_types = 13_162
    for (usage, ty) in type_uses(reader).into_iter().filter_map(|usage| {
        let element = reader.catalog.element_type(usage.ty).filter(|_| reader.catalog.domain(usage.ty).is_none())?;
        Some((usage, reader.data_type(element, -1)))
    }) => {
        object_catalog: name = reader.database_name(),
        object_schema: name = reader.schema_name(usage.schema),
        object_name: name = &usage.name,
        object_type: varchar = usage.kind,
        collection_type_identifier: name = usage.number.to_string(),
        data_type: varchar = ty.standard_name(),
        character_maximum_length: int4, character_octet_length: int4,
        character_set_catalog: name, character_set_schema: name, character_set_name: name,
        collation_catalog: name = reader.named_collation(usage.collation).map(|_| reader.database_name()),
        collation_schema: name = reader.named_collation(usage.collation).and_then(|collation| reader.schema_name(collation.schema)),
        collation_name: name = reader.named_collation(usage.collation).map(|collation| &collation.name),
        numeric_precision: int4, numeric_precision_radix: int4, numeric_scale: int4, datetime_precision: int4,
        interval_type: varchar, interval_precision: int4,
        #[before(V17)] domain_default: varchar,
        udt_catalog: name = reader.database_name(),
        udt_schema: name = ty.schema_name(),
        udt_name: name = ty.name(),
        scope_catalog: name, scope_schema: name, scope_name: name, maximum_cardinality: int4,
        dtd_identifier: name = format!("a{}", usage.number),
    }

    INFORMATION_SCHEMA.collations = 13_163
    for collation in reader.objects().filter_map(|object| object.as_collation()) => {
        collation_catalog: name = reader.database_name(),
        collation_schema: name = reader.schema_name(collation.schema),
        collation_name: name = &collation.name,
        pad_attribute: varchar = "NO PAD",
    }

    INFORMATION_SCHEMA.collation_character_set_applicability = 13_313
    for collation in reader.objects().filter_map(|object| object.as_collation()) => {
        collation_catalog: name = reader.database_name(),
        collation_schema: name = reader.schema_name(collation.schema),
        collation_name: name = &collation.name,
        character_set_catalog: name,
        character_set_schema: name,
        character_set_name: name = "UTF8",
    }

    INFORMATION_SCHEMA.data_type_privileges = 13_314
    for usage in type_uses(reader) => {
        object_catalog: name = reader.database_name(),
        object_schema: name = reader.schema_name(usage.schema),
        object_name: name = &usage.name,
        object_type: varchar = usage.kind,
        dtd_identifier: name = usage.number.to_string(),
    }

    INFORMATION_SCHEMA.user_defined_types = 13_315 by (user_defined_type_name: Name)
    for (_, composite) in reader.relations().filter(|(_, it)| it.kind == RelationKind::Composite) => {
        user_defined_type_catalog: name = reader.database_name(),
        user_defined_type_schema: name = reader.schema_name(composite.schema),
        user_defined_type_name: name = &composite.name,
        user_defined_type_category: varchar = "STRUCTURED",
        is_instantiable: varchar = "YES",
        is_final: varchar, ordering_form: varchar, ordering_category: varchar, ordering_routine_catalog: name,
        ordering_routine_schema: name, ordering_routine_name: name, reference_type: varchar, data_type: varchar,
        character_maximum_length: int4, character_octet_length: int4, character_set_catalog: name,
        character_set_schema: name, character_set_name: name, collation_catalog: name, collation_schema: name,
        collation_name: name, numeric_precision: int4, numeric_precision_radix: int4, numeric_scale: int4,
        datetime_precision: int4, interval_type: varchar, interval_precision: int4, source_dtd_identifier: name,
        ref_dtd_identifier: name,
    }

    INFORMATION_SCHEMA.character_sets = 13_164
    for collation in reader.catalog.collation(DEFAULT_COLLATION).into_iter() => {
        character_set_catalog: name, character_set_schema: name,
        character_set_name: name = "UTF8",
        character_repertoire: name = "UCS",
        form_of_use: name = "UTF8",
        default_collate_catalog: name = reader.database_name(),
        default_collate_schema: name = reader.schema_name(collation.schema),
        default_collate_name: name = &collation.name,
    }
}

/// A place where a type is used: the numbered column or parameter of an object, or as number 0, a routine's result.
struct TypeUse {
    kind: &'static str,
    schema: Oid,
    name: String,
    number: usize,
    ty: Type,
    collation: Oid,
}

fn type_uses(reader: &Reader) -> Vec<TypeUse> {
    let catalog = reader.catalog;
    let mut uses = Vec::new();
    let composites = reader
        .relations()
        .filter(|(_, relation)| relation.kind == RelationKind::Composite);
    let relations = tables(reader)
        .map(|(_, it)| ("TABLE", it))
        .chain(composites.map(|(_, it)| ("USER-DEFINED TYPE", it)));
    for (kind, relation) in relations {
        uses.extend(relation.live_columns().map(|(position, column)| {
            let name = relation.name.clone();
            let collation = catalog.column_collation(column);
            TypeUse {
                kind,
                schema: relation.schema,
                name,
                number: position + 1,
                ty: column.ty,
                collation,
            }
        }));
    }
    for (object, domain) in reader
        .objects()
        .filter_map(|object| Some((object, catalog.domain(Type(object.oid()))?)))
    {
        let name = object.name().to_owned();
        let collation = catalog.type_collation(Type(object.oid()));
        uses.push(TypeUse {
            kind: "DOMAIN",
            schema: object.schema(),
            name,
            number: 1,
            ty: domain.base,
            collation,
        });
    }
    for (_, function) in reader.functions() {
        let types = [function.returns]
            .into_iter()
            .chain(function.parameters.iter().map(|parameter| parameter.ty));
        uses.extend(types.enumerate().map(|(number, ty)| TypeUse {
            kind: "ROUTINE",
            schema: function.schema,
            name: specific_name(function),
            number,
            ty,
            collation: 0,
        }));
    }
    uses
}
