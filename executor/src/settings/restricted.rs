//! The settings that not every role may change or see, where privileges are enforced.

pub(crate) const ENFORCE_PRIVILEGES: &str = "lockpoint.enforce_privileges";

/// Besides those that begin with `log_` or `track_`.
const RESTRICTED: &[&str] = &[
    ENFORCE_PRIVILEGES,
    "allow_in_place_tablespaces",
    "allow_system_table_mods",
    "backtrace_functions",
    "commit_delay",
    "compute_query_id",
    "deadlock_timeout",
    "debug_discard_caches",
    "dynamic_library_path",
    "event_triggers",
    "ignore_checksum_failure",
    "jit_dump_bitcode",
    "lc_messages",
    "lo_compat_privileges",
    "lockpoint.history",
    "max_stack_depth",
    "pg_stat_statements.track",
    "pg_stat_statements.track_utility",
    "session_preload_libraries",
    "session_replication_role",
    "temp_file_limit",
    "update_process_title",
    "wal_compression",
    "wal_consistency_checking",
    "wal_init_zero",
    "wal_recycle",
    "zero_damaged_pages",
];

pub(crate) fn is_restricted(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    let is_about_monitoring = (name.starts_with("log_") || name.starts_with("track_"))
        && name != "log_parameter_max_length_on_error"
        && !name.contains('.');
    is_about_monitoring || RESTRICTED.contains(&name.as_str())
}

/// Whether it tells of the server's files.
pub(crate) fn is_secret(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    let endings = [
        "_file",
        "_directory",
        "_directories",
        "_libraries",
        "_library_path",
        "_keyfile",
        "_conninfo",
        "log_filename",
    ];
    match name.as_str() {
        "lockpoint.archive" | "lockpoint.extensions" => true,
        "local_preload_libraries" => false,
        name => !name.contains('.') && endings.iter().any(|ending| name.ends_with(ending)),
    }
}

pub(crate) fn permission_denied(name: &str) -> lockpoint_types::Error {
    lockpoint_types::error!(
        INSUFFICIENT_PRIVILEGE,
        "permission denied to set parameter \"{name}\""
    )
}
