//! The objects that every database is born with. They are not stored, so a new version may add to them.

use std::sync::{Arc, LazyLock};

use lockpoint_planner::catalog::{
    Catalog, Collation, DEFAULT_COLLATION, Definition, Extension, Object, PG_CATALOG, PUBLIC_SCHEMA, Schema,
};
use lockpoint_types::Oid;

use super::BOOTSTRAP_ROLE;
use crate::system;

pub const INFORMATION_SCHEMA: Oid = 13_000;
pub const LOCKPOINT_SCHEMA: Oid = 13_001;
const PLPGSQL_EXTENSION: Oid = 13_002;
const FIRST_LOCALE_COLLATION: Oid = 12_000;

/// Each has a collation `<locale>-x-icu`. `CREATE COLLATION` reaches the others.
const ICU_LOCALES: &str = "und ar bg ca cs cs-CZ da da-DK de de-AT de-CH de-DE el en en-AU en-CA en-GB en-US es es-ES es-MX et \
    fa fi fi-FI fr fr-CA fr-FR he hi hr hu id is it it-IT ja ja-JP ko ko-KR lt lv nb nb-NO nl nl-NL pl pl-PL pt pt-BR pt-PT ro \
    ru ru-RU sk sl sr sv sv-SE th tr tr-TR uk vi zh zh-Hans zh-Hant";

pub(super) static CATALOG: LazyLock<Catalog> = LazyLock::new(|| {
    let schemas = [
        (PG_CATALOG, "pg_catalog"),
        (PUBLIC_SCHEMA, "public"),
        (INFORMATION_SCHEMA, "information_schema"),
        (LOCKPOINT_SCHEMA, "lockpoint"),
    ];
    let schemas = schemas.map(|(oid, name)| Definition::Schema(Arc::new(Schema { oid, name: name.to_owned() })));
    let collation = |oid, name: &str, locale: Option<&str>| {
        Definition::Collation(Arc::new(Collation {
            oid,
            schema: PG_CATALOG,
            name: name.to_owned(),
            locale: locale.map(str::to_owned),
            deterministic: true,
        }))
    };
    let by_code_point =
        [(DEFAULT_COLLATION, "default"), (950, "C"), (951, "POSIX"), (962, "ucs_basic"), (963, "C.utf8")];
    let by_code_point = by_code_point.map(|(oid, name)| collation(oid, name, None));
    let by_locale = ICU_LOCALES
        .split(' ')
        .zip(FIRST_LOCALE_COLLATION..)
        .map(|(locale, oid)| collation(oid, &format!("{locale}-x-icu"), Some(locale)));
    let plpgsql =
        Extension { oid: PLPGSQL_EXTENSION, schema: PG_CATALOG, name: "plpgsql".to_owned(), version: "1.0".to_owned() };

    let mut catalog = Catalog::default();
    for definition in
        schemas.into_iter().chain(by_code_point).chain(by_locale).chain([Definition::Extension(Arc::new(plpgsql))])
    {
        catalog.put(Arc::new(Object::new(definition, BOOTSTRAP_ROLE)));
    }
    for relation in system::definitions() {
        catalog.put(Arc::new(Object::new(Definition::Relation(Arc::new(relation)), BOOTSTRAP_ROLE)));
    }
    catalog
});
