//! The views of activity. Accesses are not counted and nothing is analyzed, so those columns are null; tools join these
//! views for the names of tables and the estimates of their rows.

use lockpoint_planner::catalog::{PG_CATALOG, Relation};

use super::relations::kind;
use crate::system::projections;
use crate::system::reader::Reader;

/// System relations are not stored, so the views of all tables and of users' tables are alike.
macro_rules! views_of_tables {
    ($family:ident: $tables:ident = $tables_oid:literal, $blocks:ident = $blocks_oid:literal, $indexes:ident = $indexes_oid:literal,
     $index_blocks:ident = $index_blocks_oid:literal) => {
        projections! {
            pub(super) const $family(reader);

            PG_CATALOG.$tables = $tables_oid by (relid: Oid, relname: Name)
            for table in stored_tables(reader) => {
                relid: oid = table.oid,
                schemaname: name = reader.schema_name(table.schema),
                relname: name = &table.name,
                seq_scan: int8, seq_tup_read: int8, idx_scan: int8, idx_tup_fetch: int8,
                n_tup_ins: int8, n_tup_upd: int8, n_tup_del: int8, n_tup_hot_upd: int8,
                n_live_tup: int8 = reader.context.statistics.row_count(table) as i64,
                n_dead_tup: int8, n_mod_since_analyze: int8, n_ins_since_vacuum: int8,
                last_vacuum: timestamptz, last_autovacuum: timestamptz,
                last_analyze: timestamptz, last_autoanalyze: timestamptz,
                vacuum_count: int8, autovacuum_count: int8, analyze_count: int8, autoanalyze_count: int8,
            }

            PG_CATALOG.$blocks = $blocks_oid by (relid: Oid, relname: Name)
            for table in stored_tables(reader) => {
                relid: oid = table.oid,
                schemaname: name = reader.schema_name(table.schema),
                relname: name = &table.name,
                heap_blks_read: int8, heap_blks_hit: int8, idx_blks_read: int8, idx_blks_hit: int8,
                toast_blks_read: int8, toast_blks_hit: int8, tidx_blks_read: int8, tidx_blks_hit: int8,
            }

            PG_CATALOG.$indexes = $indexes_oid by (indexrelid: Oid, relid: Parent)
            for (index, _, table) in reader.indexes() => {
                relid: oid = table.oid,
                indexrelid: oid = index.oid,
                schemaname: name = reader.schema_name(table.schema),
                relname: name = &table.name,
                indexrelname: name = &index.name,
                idx_scan: int8, idx_tup_read: int8, idx_tup_fetch: int8,
            }

            PG_CATALOG.$index_blocks = $index_blocks_oid by (indexrelid: Oid, relid: Parent)
            for (index, _, table) in reader.indexes() => {
                relid: oid = table.oid,
                indexrelid: oid = index.oid,
                schemaname: name = reader.schema_name(table.schema),
                relname: name = &table.name,
                indexrelname: name = &index.name,
                idx_blks_read: int8, idx_blks_hit: int8,
            }
        }
    };
}

views_of_tables! {
    OF_ALL: pg_stat_all_tables = 12_270, pg_statio_all_tables = 12_271, pg_stat_all_indexes = 12_272,
    pg_statio_all_indexes = 12_277
}
views_of_tables! {
    OF_USERS: pg_stat_user_tables = 12_273, pg_statio_user_tables = 12_274, pg_stat_user_indexes = 12_275,
    pg_statio_user_indexes = 12_278
}

projections! {
    pub(super) const OF_DATABASES(reader);

    PG_CATALOG.pg_stat_database = 12_276
    for database in reader.databases() => {
        datid: oid = database.oid,
        datname: name = &database.name,
        numbackends: int4 =
            reader.cx.instance.backends().iter().filter(|it| it.database.definition().oid == database.oid).count() as i32,
        xact_commit: int8, xact_rollback: int8, blks_read: int8, blks_hit: int8,
        tup_returned: int8, tup_fetched: int8, tup_inserted: int8, tup_updated: int8, tup_deleted: int8,
        conflicts: int8, temp_files: int8, temp_bytes: int8, deadlocks: int8,
        checksum_failures: int8, checksum_last_failure: timestamptz, blk_read_time: float8, blk_write_time: float8,
        session_time: float8, active_time: float8, idle_in_transaction_time: float8,
        sessions: int8, sessions_abandoned: int8, sessions_fatal: int8, sessions_killed: int8, stats_reset: timestamptz,
    }
}

fn stored_tables<'a>(reader: &Reader<'a>) -> impl Iterator<Item = &'a Relation> {
    reader
        .relations()
        .map(|(_, relation)| relation)
        .filter(|it| it.storage != 0 && matches!(kind(it), b'r' | b'm'))
}
