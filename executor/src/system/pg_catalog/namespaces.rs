//! Schemas, their default privileges, and collations.

use lockpoint_planner::ast::GrantClass;
use lockpoint_planner::catalog::{Collation, DEFAULT_COLLATION, PG_CATALOG};

use crate::encoding::UTF8_NUMBER;
use crate::system::projections;

projections! {
    pub(super) const RELATIONS(reader);

    PG_CATALOG.pg_namespace = 2615 by (oid: Oid, nspname: Name)
    for object in reader.objects().filter(|object| object.as_schema().is_some()) => {
        oid: oid = object.oid(),
        nspname: name = object.name(),
        nspowner: oid = object.owner,
        nspacl: aclitem_array = reader.acl_of(object),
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
            GrantClass::LargeObjects => b'L',
            GrantClass::Settings => b'p',
        },
        defaclacl: aclitem_array = reader.acl_of(object),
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
            None if collation.builtin.is_some() => b'b',
            None => b'c',
        },
        collisdeterministic: bool = collation.deterministic,
        collencoding: int4 = match (&collation.locale, collation.name.as_str()) {
            (Some(_), _) | (_, "default" | "C" | "POSIX") => -1,
            _ => UTF8_NUMBER,
        },
        collcollate: text = collation.collate.as_deref().or(system_locale(collation)),
        collctype: text = system_locale(collation),
        #[since(V17)] colllocale: text = collation.locale.as_ref().or(collation.builtin.as_ref()),
        #[before(V17)] colliculocale: text = collation.locale.as_ref(),
        #[since(V16)] collicurules: text,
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
