//! PostgreSQL's functions that belong to features which Lockpoint lacks. A call of one is refused by the feature's
//! name, so that nobody looks for a typing mistake.

use lockpoint_types::extension;

use crate::catalog::Catalog;

/// Each feature, and its functions. A `*` at either end of a name stands for any text.
const FEATURES: &[(&str, &str)] = &[
    (
        "XML",
        "xpath xpath_exists xmlagg xmlcomment xml_is_well_formed* *_to_xml *_to_xmlschema",
    ),
    (
        "geometry",
        "point line lseg box path polygon circle area center radius",
    ),
    ("access to large objects", "lo_* loread lowrite"),
    (
        "access to the server's files",
        "pg_read_file pg_read_binary_file pg_stat_file pg_ls_*",
    ),
    ("a multirange of a user-defined range", "*multirange"),
    (
        "replication",
        "*_replication_slot pg_logical_* pg_replication_* pg_current_wal_* pg_last_wal_* pg_switch_wal",
    ),
    (
        "access to snapshots",
        "*_current_snapshot pg_snapshot_* txid_snapshot_* txid_status pg_xact_*",
    ),
];

pub(super) fn feature_of(function: &str) -> Option<&'static str> {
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
