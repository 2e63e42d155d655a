//! What has been done to each table, index and sequence. A count that is not kept, such as that of pages, is null.

use lockpoint_planner::catalog::{FIRST_USER_OID, PG_CATALOG, Relation};
use lockpoint_types::Oid;

use super::relations::kind;
use crate::instance::RelationCounts;
use crate::system::projections;
use crate::system::reader::Reader;

/// PostgreSQL has each view three times: for all relations, for the system's and for the users'.
macro_rules! views_of_relations {
    ($family:ident($is_listed:expr): $tables:ident = $tables_oid:literal, $blocks:ident = $blocks_oid:literal,
     $indexes:ident = $indexes_oid:literal, $index_blocks:ident = $index_blocks_oid:literal,
     $own:ident = $own_oid:literal, $sequences:ident = $sequences_oid:literal) => {
        projections! {
            pub(super) const $family(reader);

            PG_CATALOG.$tables = $tables_oid by (relid: Oid, relname: Name)
            for (table, counts) in tables(reader, $is_listed).map(|table| (table, reader.counts_of(table.oid))) => {
                relid: oid = table.oid,
                schemaname: name = reader.schema_name(table.schema),
                relname: name = &table.name,
                seq_scan: int8 = counts.accesses.scans,
                #[since(V16)] last_seq_scan: timestamptz,
                seq_tup_read: int8 = counts.accesses.read,
                idx_scan: int8 = over_indexes(reader, table, |index| reader.counts_of(index).accesses.scans),
                #[since(V16)] last_idx_scan: timestamptz,
                idx_tup_fetch: int8 = over_indexes(reader, table, |index| reader.counts_of(index).accesses.read),
                n_tup_ins: int8 = counts.accesses.inserted,
                n_tup_upd: int8 = counts.accesses.updated,
                n_tup_del: int8 = counts.accesses.deleted,
                n_tup_hot_upd: int8 = 0,
                #[since(V16)] n_tup_newpage_upd: int8,
                n_live_tup: int8 = reader.live_rows(table),
                n_dead_tup: int8 = 0,
                n_mod_since_analyze: int8 = counts.accesses.changes() - counts.analyses.accesses.changes(),
                n_ins_since_vacuum: int8 = counts.accesses.inserted - counts.vacuums.accesses.inserted,
                last_vacuum: timestamptz = counts.vacuums.last,
                last_autovacuum: timestamptz,
                last_analyze: timestamptz = counts.analyses.last,
                last_autoanalyze: timestamptz,
                vacuum_count: int8 = counts.vacuums.count,
                autovacuum_count: int8 = 0,
                analyze_count: int8 = counts.analyses.count,
                autoanalyze_count: int8 = 0,
                #[since(V18)] total_vacuum_time: float8,
                #[since(V18)] total_autovacuum_time: float8 = 0.0,
                #[since(V18)] total_analyze_time: float8,
                #[since(V18)] total_autoanalyze_time: float8 = 0.0,
            }

            PG_CATALOG.$own = $own_oid by (relid: Oid, relname: Name)
            for (table, own) in tables(reader, $is_listed).map(|table| (table, reader.cx.own_accesses(table.oid))) => {
                relid: oid = table.oid,
                schemaname: name = reader.schema_name(table.schema),
                relname: name = &table.name,
                seq_scan: int8 = own.scans,
                seq_tup_read: int8 = own.read,
                idx_scan: int8 = over_indexes(reader, table, |index| reader.cx.own_accesses(index).scans),
                idx_tup_fetch: int8 = over_indexes(reader, table, |index| reader.cx.own_accesses(index).read),
                n_tup_ins: int8 = own.inserted,
                n_tup_upd: int8 = own.updated,
                n_tup_del: int8 = own.deleted,
                n_tup_hot_upd: int8 = 0,
                #[since(V16)] n_tup_newpage_upd: int8,
            }

            PG_CATALOG.$blocks = $blocks_oid by (relid: Oid, relname: Name)
            for table in tables(reader, $is_listed) => {
                relid: oid = table.oid,
                schemaname: name = reader.schema_name(table.schema),
                relname: name = &table.name,
                heap_blks_read: int8,
                heap_blks_hit: int8,
                idx_blks_read: int8,
                idx_blks_hit: int8,
                toast_blks_read: int8,
                toast_blks_hit: int8,
                tidx_blks_read: int8,
                tidx_blks_hit: int8,
            }

            PG_CATALOG.$indexes = $indexes_oid by (indexrelid: Oid, relid: Parent)
            for (index, _, table) in reader.indexes().filter(|(index, ..)| kind(index) == b'i' && $is_listed(index)) => {
                relid: oid = table.oid,
                indexrelid: oid = index.oid,
                schemaname: name = reader.schema_name(table.schema),
                relname: name = &table.name,
                indexrelname: name = &index.name,
                idx_scan: int8 = reader.counts_of(index.oid).accesses.scans,
                #[since(V16)] last_idx_scan: timestamptz,
                idx_tup_read: int8 = reader.counts_of(index.oid).accesses.read,
                idx_tup_fetch: int8 = reader.counts_of(index.oid).accesses.read,
            }

            PG_CATALOG.$index_blocks = $index_blocks_oid by (indexrelid: Oid, relid: Parent)
            for (index, _, table) in reader.indexes().filter(|(index, ..)| kind(index) == b'i' && $is_listed(index)) => {
                relid: oid = table.oid,
                indexrelid: oid = index.oid,
                schemaname: name = reader.schema_name(table.schema),
                relname: name = &table.name,
                indexrelname: name = &index.name,
                idx_blks_read: int8,
                idx_blks_hit: int8,
            }

            PG_CATALOG.$sequences = $sequences_oid by (relid: Oid, relname: Name)
            for (_, sequence) in reader.relations().filter(|(_, it)| kind(it) == b'S' && $is_listed(it)) => {
                relid: oid = sequence.oid,
                schemaname: name = reader.schema_name(sequence.schema),
                relname: name = &sequence.name,
                blks_read: int8,
                blks_hit: int8,
            }
        }
    };
}

views_of_relations! {
    OF_ALL(is_anyones): pg_stat_all_tables = 12_270, pg_statio_all_tables = 12_271,
    pg_stat_all_indexes = 12_272, pg_statio_all_indexes = 12_277,
    pg_stat_xact_all_tables = 12_600, pg_statio_all_sequences = 12_601
}

views_of_relations! {
    OF_USERS(is_users): pg_stat_user_tables = 12_273, pg_statio_user_tables = 12_274,
    pg_stat_user_indexes = 12_275, pg_statio_user_indexes = 12_278,
    pg_stat_xact_user_tables = 12_602, pg_statio_user_sequences = 12_603
}

views_of_relations! {
    OF_SYSTEM(is_systems): pg_stat_sys_tables = 12_604, pg_statio_sys_tables = 12_605,
    pg_stat_sys_indexes = 12_606, pg_statio_sys_indexes = 12_607,
    pg_stat_xact_sys_tables = 12_608, pg_statio_sys_sequences = 12_609
}

fn is_anyones(_: &Relation) -> bool {
    true
}

fn is_users(relation: &Relation) -> bool {
    relation.oid >= FIRST_USER_OID
}

fn is_systems(relation: &Relation) -> bool {
    !is_users(relation)
}

fn tables<'a>(
    reader: &Reader<'a>,
    is_listed: fn(&Relation) -> bool,
) -> impl Iterator<Item = &'a Relation> {
    let relations = reader.relations().map(|(_, relation)| relation);
    relations.filter(move |it| matches!(kind(it), b'r' | b'm' | b'p') && is_listed(it))
}

/// None for a table without indexes.
fn over_indexes(reader: &Reader, table: &Relation, count_of: impl Fn(Oid) -> i64) -> Option<i64> {
    let each = reader
        .catalog
        .indexes(table.oid)
        .map(|index| count_of(index.oid));
    each.reduce(|sum, count| sum + count)
}

impl Reader<'_> {
    fn counts_of(&self, relation: Oid) -> RelationCounts {
        self.cx.database().counters.lock().of(relation)
    }

    /// An estimate.
    pub fn live_rows(&self, table: &Relation) -> i64 {
        match table.storage {
            0 => 0,
            _ => self.context.statistics.row_count(table) as i64,
        }
    }
}
