//! Schemas, extensions and collations.

use lockpoint_planner::ast::GrantClass;
use lockpoint_planner::catalog::{Collation, DEFAULT_COLLATION, FIRST_USER_OID, PG_CATALOG};
use lockpoint_types::{Array, Type, extension};

use super::class;
use crate::encoding::UTF8_NUMBER;
use crate::system::{first_catalog, projections};

projections! {
    pub(super) const RELATIONS(reader);

    PG_CATALOG.pg_namespace = 2615 by (oid: Oid, nspname: Name)
    for object in reader.objects().filter(|object| object.as_schema().is_some()) => {
        oid: oid = object.oid(),
        nspname: name = object.name(),
        nspowner: oid = object.owner,
        nspacl: aclitem_array = reader.acl_of(object),
    }

    /// The privileges that a new database comes with, which a dump leaves out.
    PG_CATALOG.pg_init_privs = 3394 by (objoid: Oid)
    for object in reader.objects().filter_map(|it| first_catalog().object(it.oid())).filter(|it| it.explicit_grants) => {
        objoid: oid = object.oid(),
        classoid: oid = class::NAMESPACE,
        objsubid: int4 = 0,
        privtype: char = b'i',
        initprivs: aclitem_array = reader.acl_of(object),
    }

    PG_CATALOG.pg_default_acl = 826 by (oid: Oid)
    for (object, defaults) in reader.objects().filter_map(|object| Some((object, object.as_default_privileges()?))) => {
        oid: oid = defaults.oid,
        defaclrole: oid = object.owner,
        defaclnamespace: oid = defaults.schema,
        defaclobjtype: char = match defaults.class {
            GrantClass::Tables => b'r',
            GrantClass::Sequences => b'S',
            GrantClass::Routines => b'f',
            GrantClass::Types => b'T',
            GrantClass::Schemas => b'n',
            GrantClass::Databases => b'd',
        },
        defaclacl: aclitem_array = reader.acl_of(object),
    }

    PG_CATALOG.pg_extension = 3079 by (oid: Oid, extname: Name)
    for (object, extension) in reader.objects().filter_map(|object| Some((object, object.as_extension()?))) => {
        oid: oid = extension.oid,
        extname: name = &extension.name,
        extowner: oid = object.owner,
        extnamespace: oid = extension.schema,
        extrelocatable: bool = extension.oid >= FIRST_USER_OID,
        extversion: text = &extension.version,
        extconfig: oid_array,
        extcondition: text_array,
    }

    PG_CATALOG.pg_available_extensions = 12_200
    for extension in extension::ALL => {
        name: name = extension.name,
        default_version: text = extension.version,
        installed_version: text = reader.catalog.extension_named(extension.name).map(|installed| &installed.version),
        comment: text = extension.comment,
    }

    PG_CATALOG.pg_available_extension_versions = 12_201
    for extension in extension::ALL => {
        name: name = extension.name,
        version: text = extension.version,
        installed: bool = reader.catalog.extension_named(extension.name).is_some(),
        superuser: bool = true,
        trusted: bool = true,
        relocatable: bool = first_catalog().extension_named(extension.name).is_none(),
        schema: name = first_catalog().extension_named(extension.name).and_then(|it| reader.schema_name(it.schema)),
        requires: name_array = extension.requires.and_then(|name| Array::list(Type::NAME, vec![name.into()]).ok()),
        comment: text = extension.comment,
    }

    PG_CATALOG.pg_collation = 3456 by (oid: Oid, collname: Name)
    for (object, collation) in reader.objects().filter_map(|object| Some((object, object.as_collation()?))) => {
        oid: oid = collation.oid,
        collname: name = &collation.name,
        collnamespace: oid = collation.schema,
        collowner: oid = object.owner,
        collprovider: char = match collation.locale {
            Some(_) => b'i',
            None if collation.oid == DEFAULT_COLLATION => b'd',
            None => b'c',
        },
        collisdeterministic: bool = collation.deterministic,
        collencoding: int4 = match (&collation.locale, collation.name.as_str()) {
            (Some(_), _) | (_, "default" | "C" | "POSIX") => -1,
            _ => UTF8_NUMBER,
        },
        collcollate: text = collation.collate.as_deref().or(system_locale(collation)),
        collctype: text = system_locale(collation),
        colliculocale: text = collation.locale.as_ref(),
        collversion: text,
    }
}

/// The operating system's name for a collation's letters.
fn system_locale(collation: &Collation) -> Option<&str> {
    if collation.locale.is_some() || collation.oid == DEFAULT_COLLATION {
        return None;
    }
    Some(collation.ctype.as_deref().unwrap_or("C"))
}
