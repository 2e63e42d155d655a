//! The views of activity. Accesses are not counted and nothing is analyzed, so those columns are null; tools join these
//! views for the names of tables and the estimates of their rows.

use lockpoint_planner::catalog::{PG_CATALOG, Relation};

use super::relations::kind;
use crate::access;
use crate::system::projections;
use crate::system::reader::Reader;

/// System relations are not stored, so the views of all tables and of users' tables are alike.
macro_rules! views_of_tables {
    ($family:ident: $tables:ident = $tables_oid:literal, $blocks:ident = $blocks_oid:literal, $indexes:ident = $indexes_oid:literal) => {
        projections! {
            pub(super) const $family(reader);

            PG_CATALOG.$tables = $tables_oid by (relid: Oid, relname: Name)
            for table in stored_tables(reader) => {
                relid: oid = table.oid,
                schemaname: name = reader.schema_name(table.schema),
                relname: name = &table.name,
                seq_scan: int8, seq_tup_read: int8, idx_scan: int8, idx_tup_fetch: int8,
                n_tup_ins: int8, n_tup_upd: int8, n_tup_del: int8, n_tup_hot_upd: int8,
                n_live_tup: int8 = access::row_count(reader.session, table) as i64,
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
        }
    };
}

views_of_tables!(OF_ALL: pg_stat_all_tables = 12_270, pg_statio_all_tables = 12_271, pg_stat_all_indexes = 12_272);
views_of_tables!(OF_USERS: pg_stat_user_tables = 12_273, pg_statio_user_tables = 12_274, pg_stat_user_indexes = 12_275);

fn stored_tables<'a>(reader: &Reader<'a>) -> impl Iterator<Item = &'a Relation> {
    reader.relations().map(|(_, relation)| relation).filter(|it| it.storage != 0 && matches!(kind(it), b'r' | b'm'))
}
