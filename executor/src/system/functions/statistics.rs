//! The counts of the `pg_stat_*` views, one at a time, and resetting them.

use lockpoint_types::{Call, Oid, Result, Value, builtins};

use crate::context::Context;
use crate::instance::{DatabaseCounts, RelationCounts};
use crate::system::reader::Reader;

builtins! {
    pub(super) const FUNCTIONS(call);

    /// Counts are never cached, and a transaction's are added as it ends.
    volatile fn pg_stat_clear_snapshot | pg_stat_force_next_flush() -> void { Value::VOID }
    stable fn pg_stat_get_snapshot_timestamp() -> timestamptz { Value::Null }
    volatile fn pg_stat_reset() -> void { for_reset(call)?.database().counters.lock().reset() }
    volatile fn pg_stat_reset_single_table_counters(relation: oid) -> void {
        for_reset(call)?.database().counters.lock().reset_relation(relation)
    }

    stable fn pg_stat_get_numscans(relation: oid) -> int8 { of_relation(call, relation)?.accesses.scans }
    stable fn pg_stat_get_tuples_inserted(table: oid) -> int8 { of_relation(call, table)?.accesses.inserted }
    stable fn pg_stat_get_tuples_updated(table: oid) -> int8 { of_relation(call, table)?.accesses.updated }
    stable fn pg_stat_get_tuples_deleted(table: oid) -> int8 { of_relation(call, table)?.accesses.deleted }
    stable fn pg_stat_get_vacuum_count(table: oid) -> int8 { of_relation(call, table)?.vacuums.count }
    stable fn pg_stat_get_analyze_count(table: oid) -> int8 { of_relation(call, table)?.analyses.count }
    stable fn pg_stat_get_last_vacuum_time(table: oid) -> timestamptz { of_relation(call, table)?.vacuums.last }
    stable fn pg_stat_get_last_analyze_time(table: oid) -> timestamptz { of_relation(call, table)?.analyses.last }
    stable fn pg_stat_get_live_tuples(table: oid) -> int8 {
        Reader::for_call(call, |reader| Ok(reader.catalog.relation(table).map_or(0, |table| reader.live_rows(table))))
    }
    /// Old versions are in the log and not in the table, and nothing is vacuumed or analyzed unasked.
    stable fn pg_stat_get_dead_tuples | pg_stat_get_tuples_hot_updated | pg_stat_get_autovacuum_count
        | pg_stat_get_autoanalyze_count(_table: oid) -> int8 { 0 }
    stable fn pg_stat_get_last_autovacuum_time | pg_stat_get_last_autoanalyze_time(_table: oid) -> timestamptz {
        Value::Null
    }

    volatile fn pg_stat_get_xact_numscans(relation: oid) -> int8 { Context::of(call.env)?.own_accesses(relation).scans }
    volatile fn pg_stat_get_xact_tuples_inserted(table: oid) -> int8 { Context::of(call.env)?.own_accesses(table).inserted }
    volatile fn pg_stat_get_xact_tuples_updated(table: oid) -> int8 { Context::of(call.env)?.own_accesses(table).updated }
    volatile fn pg_stat_get_xact_tuples_deleted(table: oid) -> int8 { Context::of(call.env)?.own_accesses(table).deleted }

    stable fn pg_stat_get_db_xact_commit(database: oid) -> int8 { of_database(call, database)?.commits }
    stable fn pg_stat_get_db_xact_rollback(database: oid) -> int8 { of_database(call, database)?.rollbacks }
    stable fn pg_stat_get_db_deadlocks(database: oid) -> int8 { of_database(call, database)?.deadlocks }
    stable fn pg_stat_get_db_sessions(database: oid) -> int8 { of_database(call, database)?.sessions }
    stable fn pg_stat_get_db_tuples_inserted(database: oid) -> int8 { of_database(call, database)?.accesses.inserted }
    stable fn pg_stat_get_db_tuples_updated(database: oid) -> int8 { of_database(call, database)?.accesses.updated }
    stable fn pg_stat_get_db_tuples_deleted(database: oid) -> int8 { of_database(call, database)?.accesses.deleted }
    stable fn pg_stat_get_db_stat_reset_time(database: oid) -> timestamptz { of_database(call, database)?.reset_at }
    stable fn pg_stat_get_db_numbackends(database: oid) -> int4 {
        Reader::for_call(call, |reader| Ok(reader.sessions_in(database)))
    }
}

fn for_reset<'a>(call: &Call<'a>) -> Result<&'a Context> {
    let cx = Context::of(call.env)?;
    cx.require_superuser("reset statistics").map(|()| cx)
}

fn of_relation(call: &Call, relation: Oid) -> Result<RelationCounts> {
    Ok(Context::of(call.env)?
        .database()
        .counters
        .lock()
        .of(relation))
}

fn of_database(call: &Call, database: Oid) -> Result<DatabaseCounts> {
    let databases = Context::of(call.env)?.instance.databases();
    let found = databases.iter().find(|it| it.definition().oid == database);
    Ok(found
        .map(|it| it.counters.lock().totals)
        .unwrap_or_default())
}
