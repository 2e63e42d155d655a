//! The settings that exist, and what values each takes.

use lockpoint_planner::optimize::PlanCacheMode;
use lockpoint_planner::parse::Backslashes;
use lockpoint_txn::{DeadlockPolicy, Protocol};
use lockpoint_types::collation::Locale;
use lockpoint_types::{
    ByteaOutput, IntervalStyle, PostgresVersion, Result, Severity, Versions, error,
};

use super::dormant::DORMANT;
use super::value::{Kind, Unit};
use super::{Settings, isolation_named, value};
use crate::encoding::Encoding;

/// Stores a valid value in the typed fields, and may put it in its usual spelling.
type Effect = fn(&mut Settings, &mut String) -> Result<()>;

pub struct Definition {
    pub name: &'static str,
    pub kind: Kind,
    pub default: &'static str,
    pub scope: Scope,
    /// Whether clients are told of each change.
    pub reported: bool,
    pub description: &'static str,
    /// Those that list it. It can be set at any, so that their dumps load.
    pub(super) versions: Versions,
    pub(super) effect: Option<Effect>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// A fact, which nobody sets.
    Internal,
    /// May be set, but only to its default.
    Fixed,
    /// Set when the server starts.
    Server,
    /// Set when the server starts or by `ALTER DATABASE`, and the same for all sessions of a database.
    Database,
    Session,
    /// A property of the current transaction, which the session keeps.
    Transaction,
}

const fn setting(
    name: &'static str,
    kind: Kind,
    default: &'static str,
    description: &'static str,
) -> Definition {
    Definition {
        name,
        kind,
        default,
        scope: Scope::Session,
        reported: false,
        description,
        versions: Versions::ALL,
        effect: None,
    }
}

const fn fact(
    name: &'static str,
    kind: Kind,
    value: &'static str,
    description: &'static str,
) -> Definition {
    setting(name, kind, value, description).scope(Scope::Internal)
}

/// A setting whose other values would change the meaning of SQL in ways that are not implemented.
const fn fixed(
    name: &'static str,
    kind: Kind,
    value: &'static str,
    description: &'static str,
) -> Definition {
    setting(name, kind, value, description).scope(Scope::Fixed)
}

/// Tunes a part of PostgreSQL that has no counterpart here, and changes no answer there.
pub(super) const fn inert(name: &'static str, kind: Kind, default: &'static str) -> Definition {
    setting(
        name,
        kind,
        default,
        "Accepted for compatibility; has no effect.",
    )
}

impl Definition {
    pub(super) const fn scope(self, scope: Scope) -> Self {
        Self { scope, ..self }
    }

    pub(super) const fn since(self, version: PostgresVersion) -> Self {
        Self {
            versions: self.versions.since(version),
            ..self
        }
    }

    pub(super) const fn before(self, version: PostgresVersion) -> Self {
        Self {
            versions: self.versions.before(version),
            ..self
        }
    }

    const fn reported(self) -> Self {
        Self {
            reported: true,
            ..self
        }
    }

    const fn effect(self, effect: Effect) -> Self {
        Self {
            effect: Some(effect),
            ..self
        }
    }

    pub fn named(name: &str) -> Option<&'static Definition> {
        let has_name = |definition: &&Definition| definition.name.eq_ignore_ascii_case(name);
        match DEFINITIONS.iter().find(has_name) {
            None if !name.contains('.') => DORMANT.iter().find(has_name),
            found => found,
        }
    }

    /// In order of name. As in PostgreSQL, those that say who the user is are left out.
    pub(crate) fn listed(version: PostgresVersion) -> Vec<&'static Definition> {
        let unlisted = [
            "role",
            "session_authorization",
            "is_superuser",
            "default_with_oids",
        ];
        let all = DEFINITIONS.iter().chain(DORMANT.iter());
        let mut listed: Vec<_> = all
            .filter(|it| it.versions.contains(version) && !unlisted.contains(&it.name))
            .collect();
        listed.sort_by_key(|setting| setting.name.to_ascii_lowercase());
        listed
    }
}

const MAX: i64 = i32::MAX as i64;
const BOOL: Kind = Kind::Bool;
const COUNT: Kind = Kind::Integer {
    min: 0,
    max: MAX,
    unit: Unit::None,
};
const COST: Kind = Kind::Real;
const DURATION: Kind = Kind::Integer {
    min: 0,
    max: MAX,
    unit: Unit::Milliseconds,
};
const MEMORY: Kind = Kind::Integer {
    min: 64,
    max: MAX,
    unit: Unit::Kilobytes,
};
const PAGES: Kind = Kind::Integer {
    min: 16,
    max: MAX / 2,
    unit: Unit::Pages,
};
const ISOLATION: Kind = Kind::Choice(&[
    "serializable",
    "repeatable read",
    "read committed",
    "read uncommitted",
]);
const MESSAGE_LEVEL: Kind = Kind::Choice(&[
    "debug5", "debug4", "debug3", "debug2", "debug1", "debug", "log", "info", "notice", "warning",
    "error",
]);

const LOG_LEVEL: Kind = Kind::Choice(&[
    "debug5", "debug4", "debug3", "debug2", "debug1", "debug", "info", "notice", "warning",
    "error", "log", "fatal", "panic",
]);

/// An effect that stores one field.
macro_rules! stores {
    ($($field:ident).+ = |$text:ident| $value:expr) => {
        |settings, $text| {
            settings.$($field).+ = $value;
            Ok(())
        }
    };
}

#[rustfmt::skip]
pub static DEFINITIONS: &[Definition] = &[
    fact("server_version", Kind::Text, "15.0", "The version of PostgreSQL whose behaviour this server follows.").reported(),
    fact("server_version_num", COUNT, "150000", "The server version as a number."),
    fact("server_encoding", Kind::Text, "UTF8", "The encoding of stored text.").reported(),
    fact("integer_datetimes", BOOL, "on", "Whether times are stored as integers.").reported(),
    fact("in_hot_standby", BOOL, "off", "Whether this server is a standby.").reported(),
    fact("is_superuser", BOOL, "on", "Whether the current user may do everything.").reported(),
    fact("lc_collate", Kind::Text, "C", "The default order of text.").before(PostgresVersion::V16),
    fact("lc_ctype", Kind::Text, "C.UTF-8", "The classification of characters.").before(PostgresVersion::V16),
    fact("block_size", COUNT, "8192", "The unit of settings that count pages."),
    fact("max_identifier_length", COUNT, "63", "The longest name, in bytes."),
    fact("max_index_keys", COUNT, "32", "The most columns that an index may have."),
    fact("max_function_args", COUNT, "100", "The most arguments that a function may have."),
    fact("ssl", BOOL, "off", "Whether connections may use TLS."),
    fact("listen_addresses", Kind::Text, "127.0.0.1", "The address on which the server listens."),
    fact("port", COUNT, "5433", "The port on which the server listens."),

    setting("max_connections", Kind::Integer { min: 1, max: 262_143, unit: Unit::None }, "100", "The most sessions at once.")
        .scope(Scope::Server),
    setting("unix_socket_directories", Kind::Text, "", "The folders in which to make Unix sockets.").scope(Scope::Server),
    setting("authentication_timeout", Kind::Integer { min: 1, max: 600_000, unit: Unit::Milliseconds }, "10s",
        "The longest that a client may take to sign in.").scope(Scope::Server),
    setting("max_prepared_transactions", COUNT, "1000", "The most transactions that may be prepared at once.")
        .scope(Scope::Server),
    setting("lockpoint.protocol", Kind::Choice(&Protocol::NAMES), Protocol::DEFAULT.name(), "The database's concurrency control.")
        .scope(Scope::Database)
        .effect(stores!(control.protocol = |text| Protocol::named(text).unwrap_or_default())),
    setting("lockpoint.deadlock", Kind::Choice(&DeadlockPolicy::NAMES), "detect", "How the database deals with deadlock.")
        .scope(Scope::Database)
        .effect(stores!(control.deadlock = |text| DeadlockPolicy::named(text).unwrap_or_default())),
    setting("lockpoint.archive", Kind::Text, "", "The folder that keeps the log and backups.").scope(Scope::Server),
    setting("lockpoint.postgres_version", Kind::Choice(&PostgresVersion::NAMES), "15", "The version of PostgreSQL that the server reports, and whose catalogs it shows.")
        .scope(Scope::Server)
        .effect(report_version),
    setting("lockpoint.locale", Kind::Text, "", "The locale of new databases.").scope(Scope::Server)
        .effect(|_, name| Locale::named(name).map(drop)),
    setting("lockpoint.extensions", Kind::Text, "", "The folder of extensions that are written in SQL.").scope(Scope::Server),
    setting("pg_stat_statements.max", Kind::Integer { min: 100, max: 100_000, unit: Unit::None }, "5000", "The most statements that pg_stat_statements keeps.")
        .scope(Scope::Server),
    setting("pg_stat_statements.track", Kind::Choice(&["none", "top", "all"]), "top", "Whose statements pg_stat_statements counts: nobody's, clients', or routines' too."),
    setting("pg_stat_statements.track_utility", BOOL, "on", "Whether pg_stat_statements counts others than queries and writes."),
    setting("shared_buffers", PAGES, "128MB", "The memory that caches pages.").scope(Scope::Server)
        .effect(stores!(cache_bytes = |text| value::bytes(text))),

    setting("plan_cache_mode", Kind::Choice(&["auto", "force_generic_plan", "force_custom_plan"]), "auto",
        "When a prepared statement on a large table is planned again for its parameters' values.")
        .effect(stores!(plan_cache_mode = |text| match text.as_str() {
            "force_generic_plan" => PlanCacheMode::Generic,
            "force_custom_plan" => PlanCacheMode::Custom,
            _ => PlanCacheMode::Auto,
        })),
    setting("enable_seqscan", BOOL, "on", "Whether plans may read whole tables where there is another way.")
        .effect(stores!(plan_methods.table_scan = |text| text == "on")),
    setting("enable_indexscan", BOOL, "on", "Whether plans may search indexes where there is another way.")
        .effect(stores!(plan_methods.index_scan = |text| text == "on")),
    setting("enable_nestloop", BOOL, "on", "Whether plans may join by nested loops where there is another way.")
        .effect(stores!(plan_methods.nested_loop = |text| text == "on")),
    setting("enable_hashjoin", BOOL, "on", "Whether plans may join by hashing where there is another way.")
        .effect(stores!(plan_methods.hash_join = |text| text == "on")),
    setting("enable_mergejoin", BOOL, "on", "Whether plans may join by merging where there is another way.")
        .effect(stores!(plan_methods.merge_join = |text| text == "on")),
    setting("enable_sort", BOOL, "on", "Whether plans may sort where there is another way.")
        .effect(stores!(plan_methods.sort = |text| text == "on")),
    setting("enable_hashagg", BOOL, "on", "Whether plans may group by hashing where there is another way.")
        .effect(stores!(plan_methods.hash_grouping = |text| text == "on")),

    setting("transaction_isolation", ISOLATION, "serializable", "The current transaction's isolation level.")
        .scope(Scope::Transaction),
    setting("transaction_read_only", BOOL, "off", "Whether the current transaction is read-only.")
        .scope(Scope::Transaction),
    setting("transaction_deferrable", BOOL, "off", "Whether the current transaction is deferrable.")
        .scope(Scope::Transaction),
    setting("default_transaction_isolation", ISOLATION, "serializable", "The isolation level of new transactions.")
        .effect(stores!(transaction.isolation = |text| isolation_named(text))),
    setting("default_transaction_read_only", BOOL, "off", "Whether new transactions are read-only.").reported()
        .effect(stores!(transaction.read_only = |text| text == "on")),
    setting("default_transaction_deferrable", BOOL, "off", "Whether new transactions are deferrable.")
        .effect(stores!(transaction.deferrable = |text| text == "on")),
    setting("synchronous_commit", Kind::Choice(&["local", "remote_write", "remote_apply", "on", "off"]), "on",
        "Whether a commit waits until it is durable.")
        .effect(stores!(synchronous_commit = |text| text != "off")),
    setting("session_replication_role", Kind::Choice(&["origin", "replica", "local"]), "origin",
        "Which triggers fire, and whether foreign keys are checked.")
        .effect(stores!(replica_role = |text| text == "replica")),
    setting("event_triggers", Kind::Bool, "on", "Whether event triggers fire.")
        .effect(stores!(fires_event_triggers = |text| text == "on")).since(PostgresVersion::V17),

    setting("statement_timeout", DURATION, "0", "The longest that a statement may run.")
        .effect(stores!(statement_timeout = |text| value::duration(text))),
    setting("transaction_timeout", DURATION, "0", "The longest that a transaction may last before its session is ended.")
        .effect(stores!(transaction_timeout = |text| value::duration(text))).since(PostgresVersion::V17),
    setting("createrole_self_grant", Kind::Names, "", "The options with which a user is granted each role that it creates.")
        .effect(check_self_grant).since(PostgresVersion::V16),
    setting("lock_timeout", DURATION, "0", "The longest that a statement may wait for one lock.")
        .effect(stores!(lock_timeout = |text| value::duration(text))),
    setting("idle_in_transaction_session_timeout", DURATION, "0", "The longest that a transaction may sit idle.")
        .effect(stores!(idle_in_transaction_timeout = |text| value::duration(text))),
    setting("idle_session_timeout", DURATION, "0", "The longest that a session may sit idle outside a transaction.")
        .effect(stores!(idle_timeout = |text| value::duration(text))),
    setting("work_mem", MEMORY, "4MB",
        "Once set, the memory past which a sort, hash table or stored result spills. Until then it spills only if memory is short.")
        .effect(stores!(work_mem = |text| Some(value::bytes(text)))),
    setting("temp_file_limit", Kind::Integer { min: -1, max: MAX, unit: Unit::Kilobytes }, "-1",
        "The most that a session may have in temporary files; -1 for no limit.")
        .effect(stores!(temp_file_limit = |text| (!text.starts_with('-')).then(|| value::bytes(text)))),
    setting("deadlock_timeout", Kind::Integer { min: 1, max: MAX, unit: Unit::Milliseconds }, "1s",
        "How often a waiting statement searches for deadlocks, under the periodic policy.")
        .effect(stores!(deadlock_timeout = |text| value::duration(text))),
    setting("lockpoint.wait_notice", DURATION, "1s", "How long a statement waits before its client is told for whom.")
        .effect(stores!(wait_notice = |text| value::duration(text))),
    setting("lockpoint.load_control", Kind::Bool, "on", "Whether a transaction may be held back while many deadlock.")
        .effect(stores!(controls_load = |text| text == "on")),
    setting("lockpoint.handover", Kind::Bool, "on", "Whether a hot row may pass to its next writer before a commit is durable.")
        .effect(stores!(hands_over_rows = |text| text == "on")),
    setting("lockpoint.history", Kind::Bool, "off", "Whether reads and writes are recorded and searched for anomalies.")
        .effect(stores!(records_history = |text| text == "on")),

    setting("lockpoint.enforce_privileges", BOOL, "off", "Whether owners, grants and roles' passwords decide who may do what.")
        .effect(stores!(enforces_privileges = |text| text == "on")),
    setting("application_name", Kind::Text, "", "The name under which the session is listed.").reported(),
    setting("session_authorization", Kind::Text, "postgres", "The session's user.").reported(),
    setting("role", Kind::Text, "none", "The current role."),
    setting("search_path", Kind::Names, "\"$user\", public", "The schemas in which names are looked up.")
        .effect(stores!(search_path = |text| value::names("search_path", text)?)),
    setting("check_function_bodies", BOOL, "on", "Whether CREATE FUNCTION checks the body.")
        .effect(stores!(check_function_bodies = |text| text == "on")),
    setting("client_min_messages", MESSAGE_LEVEL, "notice", "The least severe message that the client is sent.")
        .effect(stores!(least_severity = |text| match text.as_str() {
            "error" => Severity::Error,
            "warning" => Severity::Warning,
            "notice" | "info" => Severity::Notice,
            "log" => Severity::Log,
            _ => Severity::Debug,
        })),
    setting("client_encoding", Kind::Text, "UTF8", "The encoding of the client's text.").reported()
        .effect(|settings, text| {
            settings.encoding = Encoding::named(text).ok_or_else(|| value::invalid("client_encoding", text))?;
            *text = settings.encoding.name().to_owned();
            Ok(())
        }),
    setting("TimeZone", Kind::Text, "UTC", "The zone in which times are read and shown.").reported()
        .effect(value::set_time_zone),
    setting("DateStyle", Kind::List, "ISO, MDY", "How dates are read and shown.").reported()
        .effect(value::set_date_style),
    setting("IntervalStyle", Kind::Choice(&["postgres", "postgres_verbose", "sql_standard", "iso_8601"]), "postgres",
        "How intervals are shown.").reported()
        .effect(stores!(formats.interval_style = |text| match text.as_str() {
            "postgres_verbose" => IntervalStyle::PostgresVerbose,
            "sql_standard" => IntervalStyle::SqlStandard,
            "iso_8601" => IntervalStyle::Iso8601,
            _ => IntervalStyle::Postgres,
        })),
    setting("extra_float_digits", Kind::Integer { min: -15, max: 3, unit: Unit::None }, "1",
        "Above zero, floats are shown exactly; otherwise with this many more digits than 6 or 15.")
        .effect(stores!(formats.extra_float_digits = |text| text.parse().unwrap_or_default())),
    setting("bytea_output", Kind::Choice(&["escape", "hex"]), "hex", "How bytea is shown.")
        .effect(stores!(formats.bytea_output = |text| if text == "hex" { ByteaOutput::Hex } else { ByteaOutput::Escape })),
    setting("lc_monetary", Kind::Text, "C", "The locale of amounts of money.").effect(plain_locale),
    setting("lc_numeric", Kind::Text, "C", "The locale of formatted numbers.").effect(plain_locale),
    setting("lc_time", Kind::Text, "C", "The locale of formatted times.").effect(plain_locale),

    setting("standard_conforming_strings", BOOL, "on", "Whether a backslash in a string is ordinary.").reported()
        .effect(stores!(backslashes = |text| if text == "on" { Backslashes::Ordinary } else { Backslashes::Escape })),
    fixed("array_nulls", BOOL, "on", "Whether NULL in an array literal is a null."),
    fixed("transform_null_equals", BOOL, "off", "Whether = NULL means IS NULL."),
    fixed("quote_all_identifiers", BOOL, "off", "Whether generated SQL quotes every name."),
    fixed("exit_on_error", BOOL, "off", "Whether an error ends the session."),
    fixed("backslash_quote", Kind::Choice(&["safe_encoding", "on", "off"]), "safe_encoding", "Whether \\' is allowed in E strings."),
    fixed("timezone_abbreviations", Kind::Text, "Default", "The set of zone abbreviations."),
    fixed("default_table_access_method", Kind::Text, "heap", "How new tables are stored."),
    fixed("default_tablespace", Kind::Text, "", "Where new tables are stored."),
    fixed("fsync", BOOL, "on", "Whether writes are forced to disk."),

    setting("row_security", BOOL, "on", "Off makes a query fail where a policy would hide rows from it."),
    inert("escape_string_warning", BOOL, "on"),
    inert("lc_messages", Kind::Text, "C"),
    setting("xmloption", Kind::Choice(&["content", "document"]), "content", "What text must be, to become XML."),
    inert("xmlbinary", Kind::Choice(&["base64", "hex"]), "base64"),
    inert("password_encryption", Kind::Choice(&["md5", "scram-sha-256"]), "scram-sha-256"),
    setting("default_text_search_config", Kind::Text, "pg_catalog.english", "The text search configuration of functions that are given none."),
    inert("default_toast_compression", Kind::Choice(&["pglz", "lz4"]), "pglz"),
    inert("default_with_oids", Kind::Choice(&["off"]), "off"),
    inert("restrict_nonsystem_relation_kind", Kind::Text, ""),
    inert("temp_tablespaces", Kind::Names, ""),
    inert("constraint_exclusion", Kind::Choice(&["partition", "on", "off"]), "partition"),
    inert("force_parallel_mode", Kind::Choice(&["off", "on", "regress"]), "off").before(PostgresVersion::V16),
    inert("log_statement", Kind::Choice(&["none", "ddl", "mod", "all"]), "none"),
    inert("log_min_messages", LOG_LEVEL, "warning"),
    inert("log_min_duration_statement", Kind::Integer { min: -1, max: MAX, unit: Unit::Milliseconds }, "-1"),
    inert("client_connection_check_interval", DURATION, "0"),
    inert("tcp_user_timeout", DURATION, "0"),
    inert("maintenance_work_mem", MEMORY, "64MB"),
    inert("max_stack_depth", MEMORY, "2MB"),
    inert("temp_buffers", PAGES, "8MB"),
    inert("effective_cache_size", PAGES, "4GB"),
    inert("min_parallel_table_scan_size", Kind::Integer { min: 0, max: MAX, unit: Unit::Pages }, "8MB"),
    inert("min_parallel_index_scan_size", Kind::Integer { min: 0, max: MAX, unit: Unit::Pages }, "512kB"),
    inert("default_statistics_target", COUNT, "100"),
    inert("effective_io_concurrency", COUNT, "1"),
    inert("from_collapse_limit", COUNT, "8"),
    inert("join_collapse_limit", COUNT, "8"),
    inert("geqo_threshold", COUNT, "12"),
    inert("max_parallel_workers", COUNT, "8"),
    inert("max_parallel_workers_per_gather", COUNT, "2"),
    inert("max_parallel_maintenance_workers", COUNT, "2"),
    inert("tcp_keepalives_count", COUNT, "0"),
    inert("tcp_keepalives_idle", COUNT, "0"),
    inert("tcp_keepalives_interval", COUNT, "0"),
    inert("seq_page_cost", COST, "1"),
    inert("random_page_cost", COST, "4"),
    inert("cpu_tuple_cost", COST, "0.01"),
    inert("cpu_index_tuple_cost", COST, "0.005"),
    inert("cpu_operator_cost", COST, "0.0025"),
    inert("parallel_setup_cost", COST, "1000"),
    inert("parallel_tuple_cost", COST, "0.1"),
    inert("cursor_tuple_fraction", COST, "0.1"),
    inert("hash_mem_multiplier", COST, "2"),
    inert("jit_above_cost", COST, "100000"),
    inert("jit", BOOL, "on"),
    inert("geqo", BOOL, "on"),
    inert("synchronize_seqscans", BOOL, "on"),
    inert("parallel_leader_participation", BOOL, "on"),
    inert("track_activities", BOOL, "on"),
    inert("track_counts", BOOL, "on"),
    inert("enable_bitmapscan", BOOL, "on"),
    inert("enable_gathermerge", BOOL, "on"),
    inert("enable_incremental_sort", BOOL, "on"),
    inert("enable_indexonlyscan", BOOL, "on"),
    inert("enable_material", BOOL, "on"),
    inert("enable_memoize", BOOL, "on"),
    inert("enable_parallel_append", BOOL, "on"),
    inert("enable_parallel_hash", BOOL, "on"),
    inert("enable_partition_pruning", BOOL, "on"),
    inert("enable_tidscan", BOOL, "on"),
    inert("backend_flush_after", Kind::Integer { min: 0, max: 256, unit: Unit::Pages }, "0"),
    inert("compute_query_id", Kind::Choice(&["auto", "regress", "on", "off"]), "auto"),
    inert("debug_pretty_print", BOOL, "on"),
    inert("debug_print_parse", BOOL, "off"),
    inert("debug_print_plan", BOOL, "off"),
    inert("debug_print_rewritten", BOOL, "off"),
    inert("enable_async_append", BOOL, "on"),
    inert("enable_partitionwise_aggregate", BOOL, "off"),
    inert("enable_partitionwise_join", BOOL, "off"),
    inert("gin_pending_list_limit", Kind::Integer { min: 64, max: MAX, unit: Unit::Kilobytes }, "4MB"),
    inert("jit_inline_above_cost", Kind::Real, "500000"),
    inert("jit_optimize_above_cost", Kind::Real, "500000"),
    inert("log_duration", BOOL, "off"),
    inert("log_error_verbosity", Kind::Choice(&["terse", "default", "verbose"]), "default"),
    inert("log_lock_waits", BOOL, "off"),
    inert("log_min_duration_sample", Kind::Integer { min: -1, max: MAX, unit: Unit::Milliseconds }, "-1"),
    inert("log_min_error_statement", LOG_LEVEL, "error"),
    inert("log_statement_sample_rate", Kind::Real, "1"),
    inert("log_temp_files", Kind::Integer { min: -1, max: MAX, unit: Unit::Kilobytes }, "-1"),
    inert("log_transaction_sample_rate", Kind::Real, "0"),
    inert("logical_decoding_work_mem", Kind::Integer { min: 64, max: MAX, unit: Unit::Kilobytes }, "64MB"),
    inert("maintenance_io_concurrency", Kind::Integer { min: 0, max: 1000, unit: Unit::None }, "10"),
    inert("recursive_worktable_factor", Kind::Real, "10"),
    inert("stats_fetch_consistency", Kind::Choice(&["none", "cache", "snapshot"]), "cache"),
    inert("track_functions", Kind::Choice(&["none", "pl", "all"]), "none"),
    inert("track_io_timing", BOOL, "off"),
    inert("track_wal_io_timing", BOOL, "off"),
    inert("update_process_title", BOOL, "on"),
    inert("vacuum_cost_delay", Kind::Integer { min: 0, max: 100, unit: Unit::Milliseconds }, "0"),
    inert("vacuum_cost_limit", Kind::Integer { min: 1, max: 10_000, unit: Unit::None }, "200"),
    inert("vacuum_cost_page_dirty", Kind::Integer { min: 0, max: 10_000, unit: Unit::None }, "20"),
    inert("vacuum_cost_page_hit", Kind::Integer { min: 0, max: 10_000, unit: Unit::None }, "1"),
    inert("vacuum_cost_page_miss", Kind::Integer { min: 0, max: 10_000, unit: Unit::None }, "2"),
    inert("vacuum_failsafe_age", Kind::Integer { min: 0, max: 2_100_000_000, unit: Unit::None }, "1600000000"),
    inert("vacuum_freeze_min_age", Kind::Integer { min: 0, max: 1_000_000_000, unit: Unit::None }, "50000000"),
    inert("vacuum_freeze_table_age", Kind::Integer { min: 0, max: 2_000_000_000, unit: Unit::None }, "150000000"),
];

/// Formatting knows only the locales that write as `C` does.
fn plain_locale(_: &mut Settings, locale: &mut String) -> Result<()> {
    match locale.split('.').next() {
        Some("" | "C" | "POSIX" | "en_US") => Ok(()),
        _ => Err(error!(
            FEATURE_NOT_SUPPORTED,
            "formatting in locale \"{locale}\" is not supported"
        )),
    }
}

#[expect(clippy::ptr_arg, reason = "an effect may rewrite its text")]
fn report_version(settings: &mut Settings, text: &mut String) -> Result<()> {
    settings.postgres = PostgresVersion::named(text).unwrap_or_default();
    let major = settings.postgres.major();
    if settings.text_of("server_version") != format!("{major}.0") {
        settings.state_fact("server_version", format!("{major}.0"));
        settings.state_fact("server_version_num", format!("{major}0000"));
    }
    Ok(())
}

fn check_self_grant(_: &mut Settings, text: &mut String) -> Result<()> {
    let is_option =
        |word: &str| ["", "set", "inherit"].contains(&word.trim().to_lowercase().as_str());
    if text.split(',').all(is_option) {
        return Ok(());
    }
    Err(error!(
        INVALID_PARAMETER_VALUE,
        "invalid value for parameter \"createrole_self_grant\": \"{text}\""
    ))
}
