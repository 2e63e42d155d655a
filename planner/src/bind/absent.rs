//! PostgreSQL's functions that Lockpoint lacks. A call of one is refused by name, so that nobody looks for a typing
//! mistake.

use lockpoint_types::{Error, PostgresVersion, extension};

use crate::Context;
use crate::ast::QualifiedName;
use crate::catalog::Catalog;

/// Names, separated by white space. It is searched only for a call that is about to fail.
const LACKING: &str = include_str!("absent.txt");

/// Those that came after version 15. They are refused only by a server that passes for a later one.
const LACKING_SINCE_16: &str = "pg_clear_attribute_stats pg_clear_relation_stats pg_column_toast_chunk_id \
    pg_get_loaded_modules pg_log_standby_snapshot pg_restore_attribute_stats pg_restore_relation_stats \
    pg_split_walfile_name pg_stat_get_backend_io pg_stat_get_backend_wal xmltext";

/// The features that some of them belong to. A `*` at either end of a name stands for any text.
const FEATURES: &[(&str, &str)] = &[
    ("XML", "xpath* xml* *_to_xml *_xmlschema"),
    (
        "access to the server's files",
        "pg_read_* pg_stat_file pg_ls_* lo_import lo_export",
    ),
    (
        "replication",
        "*_replication_slot pg_logical_* pg_replication_* pg_switch_wal pg_walfile_*",
    ),
];

/// The error for a call of a function that only PostgreSQL has, if this is one.
pub(super) fn refusal(name: &QualifiedName, cx: Context) -> Option<Error> {
    let function = name.name.as_str();
    let lists = |names: &str| names.split_ascii_whitespace().any(|it| it == function);
    let is_postgres_own = name
        .schema
        .as_ref()
        .is_none_or(|schema| schema == "pg_catalog")
        && (lists(LACKING)
            || lists(LACKING_SINCE_16) && !PostgresVersion::V16.is_newer_than_server(cx.env));
    let has_namesake = cx.builtins(None, function).next().is_some()
        || cx
            .catalog
            .objects_named(function)
            .any(|it| it.as_function().is_some());
    if !is_postgres_own || has_namesake {
        return None;
    }
    Some(match feature_of(function) {
        Some(feature) => Error::unsupported(feature),
        None => Error::unsupported(format_args!("PostgreSQL's function {function}")),
    })
}

fn feature_of(function: &str) -> Option<&'static str> {
    let fits = |pattern: &str| match (pattern.strip_prefix('*'), pattern.strip_suffix('*')) {
        (Some(ending), _) => function.ends_with(ending),
        (_, Some(beginning)) => function.starts_with(beginning),
        _ => function == pattern,
    };
    FEATURES
        .iter()
        .find(|(_, patterns)| patterns.split(' ').any(fits))
        .map(|(feature, _)| *feature)
}

/// The created extension that has this function in PostgreSQL, and not here.
pub(super) fn extension_lacking(function: &str, catalog: &Catalog) -> Option<&'static str> {
    let mut all = extension::ALL.iter();
    let found = all.find(|extension| extension.missing_functions.contains(&function))?;
    catalog.extension_named(found.name).map(|_| found.name)
}
