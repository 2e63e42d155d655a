//! The objects that every database is born with. They are not stored, so a new version may add to them.

use std::sync::{Arc, OnceLock};

use lockpoint_planner::ast::GrantClass;
use lockpoint_planner::catalog::{
    C_COLLATION, Catalog, Collation, DEFAULT_COLLATION, Definition, Grant, Object, PG_CATALOG,
    PUBLIC_ROLE, PUBLIC_SCHEMA, Privilege, Schema,
};
use lockpoint_types::extension;
use lockpoint_types::{Oid, PostgresVersion};

use crate::instance::{
    BOOTSTRAP_ROLE, DATABASE_OWNER_ROLE, INFORMATION_SCHEMA, LOCKPOINT_SCHEMA, created_extension,
};

/// Always empty. Clients list it among the system's schemas.
const PG_TOAST: Oid = 99;
const PLPGSQL_EXTENSION: Oid = 13_002;
const FIRST_LOCALE_COLLATION: Oid = 12_000;

/// Each has a collation `<locale>-x-icu`. `CREATE COLLATION` reaches the others.
const ICU_LOCALES: &str = "und ar bg ca cs cs-CZ da da-DK de de-AT de-CH de-DE el en en-AU en-CA en-GB en-US es es-ES es-MX et \
    fa fi fi-FI fr fr-CA fr-FR he hi hr hu id is it it-IT ja ja-JP ko ko-KR lt lv nb nb-NO nl nl-NL pl pl-PL pt pt-BR pt-PT ro \
    ru ru-RU sk sl sr sv sv-SE th tr tr-TR uk vi zh zh-Hans zh-Hant";

const FIRST_SYSTEM_COLLATION: Oid = 12_100;

/// Each has the collations `<locale>` and `<locale>.utf8`, as on a machine where it is installed.
const SYSTEM_LOCALES: &str =
    "en_US en_GB en_AU en_CA de_DE es_ES fr_FR it_IT nl_NL pl_PL pt_BR ru_RU sv_SE";

pub(crate) fn first_catalog(version: PostgresVersion) -> &'static Catalog {
    const COUNT: usize = PostgresVersion::ALL.len();
    static CATALOGS: [OnceLock<Catalog>; COUNT] = [const { OnceLock::new() }; COUNT];
    let place = version.major() - PostgresVersion::V15.major();
    CATALOGS[place as usize].get_or_init(|| {
        let relations =
            super::definitions(version).map(|relation| Definition::Relation(Arc::new(relation)));
        let for_large_values = Definition::Schema(Arc::new(Schema {
            oid: PG_TOAST,
            name: "pg_toast".to_owned(),
        }));
        let plain = collations()
            .chain([for_large_values])
            .chain(relations)
            .chain(super::supporting_objects());
        let plain = plain.map(|definition| Object::new(definition, BOOTSTRAP_ROLE));
        let plpgsql = created_extension(
            &extension::PLPGSQL,
            PLPGSQL_EXTENSION,
            PG_CATALOG,
            BOOTSTRAP_ROLE,
        );
        let mut catalog = Catalog::default();
        let plain = plain.chain(super::pg_catalog::text_search::built_in_objects());
        for object in schemas().into_iter().chain(plain).chain([plpgsql]) {
            catalog.put(Arc::new(object));
        }
        catalog
    })
}

fn schemas() -> [Object; 4] {
    let schemas = [
        (
            PG_CATALOG,
            "pg_catalog",
            BOOTSTRAP_ROLE,
            Some("system catalog schema"),
        ),
        // `pg_dump` knows this owner and comment, and dumps any others.
        (
            PUBLIC_SCHEMA,
            "public",
            DATABASE_OWNER_ROLE,
            Some("standard public schema"),
        ),
        (
            INFORMATION_SCHEMA,
            "information_schema",
            BOOTSTRAP_ROLE,
            None,
        ),
        (
            LOCKPOINT_SCHEMA,
            "lockpoint",
            BOOTSTRAP_ROLE,
            Some("locks, waits and transactions"),
        ),
    ];
    schemas.map(|(oid, name, owner, comment)| Object {
        comments: comment
            .map(|comment| (0, comment.to_owned()))
            .into_iter()
            .collect(),
        grants: [
            GrantClass::Schemas.initial_acl(owner).grants,
            Grant::all_of(&[Privilege::Usage], PUBLIC_ROLE),
        ]
        .concat(),
        explicit_grants: true,
        ..Object::new(
            Definition::Schema(Arc::new(Schema {
                oid,
                name: name.to_owned(),
            })),
            owner,
        )
    })
}

fn collations() -> impl Iterator<Item = Definition> {
    let by_code_point = [
        (DEFAULT_COLLATION, "default", None),
        (C_COLLATION, "C", Some("C")),
        (951, "POSIX", Some("POSIX")),
        (962, "ucs_basic", Some("C")),
        (963, "C.utf8", Some("C.utf8")),
    ];
    let plain = |oid, name| Collation {
        oid,
        schema: PG_CATALOG,
        name,
        locale: None,
        deterministic: true,
        collate: None,
        ctype: None,
        builtin: None,
    };
    let newer = [
        Collation {
            builtin: Some("C.UTF-8".to_owned()),
            ..plain(811, "pg_c_utf8".to_owned())
        },
        Collation {
            builtin: Some("PG_UNICODE_FAST".to_owned()),
            ..plain(6448, "pg_unicode_fast".to_owned())
        },
        Collation {
            locale: Some("und".to_owned()),
            ..plain(964, "unicode".to_owned())
        },
    ];
    let by_code_point = by_code_point
        .into_iter()
        .map(move |(oid, name, ctype)| Collation {
            ctype: ctype.map(str::to_owned),
            ..plain(oid, name.to_owned())
        })
        .chain(newer);
    let by_locale = (FIRST_LOCALE_COLLATION..).zip(ICU_LOCALES.split(' '));
    let by_locale = by_locale.map(move |(oid, locale)| Collation {
        locale: Some(locale.to_owned()),
        ..plain(oid, format!("{locale}-x-icu"))
    });
    let system_names = SYSTEM_LOCALES
        .split(' ')
        .flat_map(|locale| [(locale, ""), (locale, ".utf8")]);
    let of_system =
        (FIRST_SYSTEM_COLLATION..)
            .zip(system_names)
            .map(move |(oid, (locale, ending))| Collation {
                collate: Some(format!("{locale}.utf8")),
                ctype: Some(format!("{locale}.utf8")),
                ..plain(oid, format!("{locale}{ending}"))
            });
    by_code_point
        .chain(by_locale)
        .chain(of_system)
        .map(|collation| Definition::Collation(Arc::new(collation)))
}
