//! The views of parts of PostgreSQL's server that have no counterpart here.
//!
//! Where "there is none" answers the question, the view is empty. Where it would mislead, reading the view is refused.

use lockpoint_planner::catalog::PG_CATALOG;
use lockpoint_types::{Error, Result, Value};

use crate::instance::INFORMATION_SCHEMA;
use crate::system::relations;

relations! {
    pub(super) const RELATIONS(cx, lookup);

    // Files of settings and of rules for signing in.
    PG_CATALOG.pg_file_settings = 12_620 (
        sourcefile: TEXT, sourceline: INT4, seqno: INT4, name: TEXT, setting: TEXT, applied: BOOL, error: TEXT,
    ) { [] }
    PG_CATALOG.pg_hba_file_rules = 12_621 (
        #[since(V16)] rule_number: INT4, #[since(V16)] file_name: TEXT,
        line_number: INT4, type: TEXT, database: TEXT_ARRAY, user_name: TEXT_ARRAY, address: TEXT, netmask: TEXT,
        auth_method: TEXT, options: TEXT_ARRAY, error: TEXT,
    ) { refused("pg_hba_file_rules")? }
    PG_CATALOG.pg_ident_file_mappings = 12_622 (
        #[since(V16)] map_number: INT4, #[since(V16)] file_name: TEXT,
        line_number: INT4, map_name: TEXT, sys_name: TEXT, pg_username: TEXT, error: TEXT,
    ) { [] }

    // The build, and its memory.
    PG_CATALOG.pg_config = 12_623 (name: TEXT, setting: TEXT) { refused("pg_config")? }
    PG_CATALOG.pg_shmem_allocations = 12_624 (name: TEXT, off: INT8, size: INT8, allocated_size: INT8) { [] }
    PG_CATALOG.pg_backend_memory_contexts = 12_625 (
        name: TEXT, ident: TEXT,
        #[since(V18)] type: TEXT,
        #[before(V18)] parent: TEXT, level: INT4,
        #[since(V18)] path: INT4_ARRAY,
        total_bytes: INT8, total_nblocks: INT8, free_bytes: INT8,
        free_chunks: INT8, used_bytes: INT8,
    ) { refused("pg_backend_memory_contexts")? }
    PG_CATALOG.pg_stat_slru = 12_626 (
        name: TEXT, blks_zeroed: INT8, blks_hit: INT8, blks_read: INT8, blks_written: INT8, blks_exists: INT8,
        flushes: INT8, truncates: INT8, stats_reset: TIMESTAMPTZ,
    ) { [] }
    PG_CATALOG.pg_shmem_allocations_numa = 12_701 since V18 (name: TEXT, numa_node: INT4, size: INT8) { [] }

    PG_CATALOG.pg_aios = 12_703 since V18 (
        pid: INT4, io_id: INT4, io_generation: INT8, state: TEXT, operation: TEXT, off: INT8, length: INT8, target: TEXT,
        handle_data_len: INT2, raw_result: INT4, result: TEXT, target_desc: TEXT, f_sync: BOOL, f_localmem: BOOL,
        f_buffered: BOOL,
    ) { [] }

    // No command reports its progress here, and calls of functions are not counted.
    PG_CATALOG.pg_stat_progress_analyze = 12_627 (
        pid: INT4, datid: OID, datname: NAME, relid: OID, phase: TEXT, sample_blks_total: INT8, sample_blks_scanned: INT8,
        ext_stats_total: INT8, ext_stats_computed: INT8, child_tables_total: INT8, child_tables_done: INT8,
        current_child_table_relid: OID,
        #[since(V18)] delay_time: FLOAT8,
    ) { [] }
    PG_CATALOG.pg_stat_progress_basebackup = 12_628 (
        pid: INT4, phase: TEXT, backup_total: INT8, backup_streamed: INT8, tablespaces_total: INT8,
        tablespaces_streamed: INT8,
    ) { [] }
    PG_CATALOG.pg_stat_progress_cluster = 12_629 (
        pid: INT4, datid: OID, datname: NAME, relid: OID, command: TEXT, phase: TEXT, cluster_index_relid: OID,
        heap_tuples_scanned: INT8, heap_tuples_written: INT8, heap_blks_total: INT8, heap_blks_scanned: INT8,
        index_rebuild_count: INT8,
    ) { [] }
    PG_CATALOG.pg_stat_progress_copy = 12_630 (
        pid: INT4, datid: OID, datname: NAME, relid: OID, command: TEXT, type: TEXT, bytes_processed: INT8,
        bytes_total: INT8, tuples_processed: INT8, tuples_excluded: INT8,
        #[since(V17)] tuples_skipped: INT8,
    ) { [] }
    PG_CATALOG.pg_stat_progress_create_index = 12_631 (
        pid: INT4, datid: OID, datname: NAME, relid: OID, index_relid: OID, command: TEXT, phase: TEXT,
        lockers_total: INT8, lockers_done: INT8, current_locker_pid: INT8, blocks_total: INT8, blocks_done: INT8,
        tuples_total: INT8, tuples_done: INT8, partitions_total: INT8, partitions_done: INT8,
    ) { [] }
    PG_CATALOG.pg_stat_progress_vacuum = 12_632 (
        pid: INT4, datid: OID, datname: NAME, relid: OID, phase: TEXT, heap_blks_total: INT8, heap_blks_scanned: INT8,
        heap_blks_vacuumed: INT8, index_vacuum_count: INT8, #[before(V17)] max_dead_tuples: INT8, #[before(V17)] num_dead_tuples: INT8,
        #[since(V17)] max_dead_tuple_bytes: INT8,
        #[since(V17)] dead_tuple_bytes: INT8,
        #[since(V17)] num_dead_item_ids: INT8,
        #[since(V17)] indexes_total: INT8,
        #[since(V17)] indexes_processed: INT8,
        #[since(V18)] delay_time: FLOAT8,
    ) { [] }
    PG_CATALOG.pg_stat_user_functions = 12_633 (
        funcid: OID, schemaname: NAME, funcname: NAME, calls: INT8, total_time: FLOAT8, self_time: FLOAT8,
    ) { [] }
    PG_CATALOG.pg_stat_xact_user_functions = 12_634 (
        funcid: OID, schemaname: NAME, funcname: NAME, calls: INT8, total_time: FLOAT8, self_time: FLOAT8,
    ) { [] }

    // Standbys and subscribers.
    PG_CATALOG.pg_replication_origin = 6000 (roident: OID, roname: TEXT) { [] }
    PG_CATALOG.pg_replication_origin_status = 12_635 (
        local_id: OID, external_id: TEXT, remote_lsn: PG_LSN, local_lsn: PG_LSN,
    ) { [] }
    PG_CATALOG.pg_stat_replication_slots = 12_636 (
        slot_name: TEXT, spill_txns: INT8, spill_count: INT8, spill_bytes: INT8, stream_txns: INT8, stream_count: INT8,
        stream_bytes: INT8, total_txns: INT8, total_bytes: INT8, stats_reset: TIMESTAMPTZ,
    ) { [] }
    PG_CATALOG.pg_stat_subscription = 12_637 (
        subid: OID, subname: NAME,
        #[since(V17)] worker_type: TEXT,
        pid: INT4,
        #[since(V16)] leader_pid: INT4,
        relid: OID, received_lsn: PG_LSN, last_msg_send_time: TIMESTAMPTZ,
        last_msg_receipt_time: TIMESTAMPTZ, latest_end_lsn: PG_LSN, latest_end_time: TIMESTAMPTZ,
    ) { [] }
    PG_CATALOG.pg_stat_subscription_stats = 12_638 (
        subid: OID, subname: NAME, apply_error_count: INT8, sync_error_count: INT8,
        #[since(V18)] confl_insert_exists: INT8,
        #[since(V18)] confl_update_origin_differs: INT8,
        #[since(V18)] confl_update_exists: INT8,
        #[since(V18)] confl_update_missing: INT8,
        #[since(V18)] confl_delete_origin_differs: INT8,
        #[since(V18)] confl_delete_missing: INT8,
        #[since(V18)] confl_multiple_unique_conflicts: INT8,
        stats_reset: TIMESTAMPTZ,
    ) { [] }
    PG_CATALOG.pg_stat_wal_receiver = 12_639 (
        pid: INT4, status: TEXT, receive_start_lsn: PG_LSN, receive_start_tli: INT4, written_lsn: PG_LSN,
        flushed_lsn: PG_LSN, received_tli: INT4, last_msg_send_time: TIMESTAMPTZ, last_msg_receipt_time: TIMESTAMPTZ,
        latest_end_lsn: PG_LSN, latest_end_time: TIMESTAMPTZ, slot_name: TEXT, sender_host: TEXT, sender_port: INT4,
        conninfo: TEXT,
    ) { [] }

    // What `ANALYZE` would gather.
    PG_CATALOG.pg_statistic = 2619 (
        starelid: OID, staattnum: INT2, stainherit: BOOL, stanullfrac: FLOAT4, stawidth: INT4, stadistinct: FLOAT4,
        stakind1: INT2, stakind2: INT2, stakind3: INT2, stakind4: INT2, stakind5: INT2,
        staop1: OID, staop2: OID, staop3: OID, staop4: OID, staop5: OID,
        stacoll1: OID, stacoll2: OID, stacoll3: OID, stacoll4: OID, stacoll5: OID,
        stanumbers1: FLOAT4_ARRAY, stanumbers2: FLOAT4_ARRAY, stanumbers3: FLOAT4_ARRAY, stanumbers4: FLOAT4_ARRAY,
        stanumbers5: FLOAT4_ARRAY,
        stavalues1: ANYARRAY, stavalues2: ANYARRAY, stavalues3: ANYARRAY, stavalues4: ANYARRAY, stavalues5: ANYARRAY,
    ) { [] }
    PG_CATALOG.pg_statistic_ext_data = 3429 (
        stxoid: OID, stxdinherit: BOOL, stxdndistinct: PG_NDISTINCT, stxddependencies: PG_DEPENDENCIES,
        stxdmcv: PG_MCV_LIST, stxdexpr: ANYARRAY,
    ) { [] }
    PG_CATALOG.pg_stats_ext = 12_640 (
        schemaname: NAME, tablename: NAME, statistics_schemaname: NAME, statistics_name: NAME, statistics_owner: NAME,
        attnames: NAME_ARRAY, exprs: TEXT_ARRAY, kinds: CHAR_ARRAY, inherited: BOOL, n_distinct: PG_NDISTINCT,
        dependencies: PG_DEPENDENCIES, most_common_vals: TEXT_ARRAY, most_common_val_nulls: BOOL_ARRAY,
        most_common_freqs: FLOAT8_ARRAY, most_common_base_freqs: FLOAT8_ARRAY,
    ) { [] }
    PG_CATALOG.pg_stats_ext_exprs = 12_641 (
        schemaname: NAME, tablename: NAME, statistics_schemaname: NAME, statistics_name: NAME, statistics_owner: NAME,
        expr: TEXT, inherited: BOOL, null_frac: FLOAT4, avg_width: INT4, n_distinct: FLOAT4, most_common_vals: ANYARRAY,
        most_common_freqs: FLOAT4_ARRAY, histogram_bounds: ANYARRAY, correlation: FLOAT4, most_common_elems: ANYARRAY,
        most_common_elem_freqs: FLOAT4_ARRAY, elem_count_histogram: FLOAT4_ARRAY,
    ) { [] }

    // PostgreSQL's claims of conformance to the standard, which are not Lockpoint's to make.
    INFORMATION_SCHEMA.sql_features = 13_300 (
        feature_id: VARCHAR, feature_name: VARCHAR, sub_feature_id: VARCHAR, sub_feature_name: VARCHAR,
        is_supported: VARCHAR, is_verified_by: VARCHAR, comments: VARCHAR,
    ) { refused("sql_features")? }
    INFORMATION_SCHEMA.sql_parts = 13_301 (
        feature_id: VARCHAR, feature_name: VARCHAR, is_supported: VARCHAR, is_verified_by: VARCHAR, comments: VARCHAR,
    ) { refused("sql_parts")? }
    INFORMATION_SCHEMA.sql_implementation_info = 13_302 (
        implementation_info_id: VARCHAR, implementation_info_name: VARCHAR, integer_value: INT4,
        character_value: VARCHAR, comments: VARCHAR,
    ) { refused("sql_implementation_info")? }
    INFORMATION_SCHEMA.sql_sizing = 13_303 (
        sizing_id: INT4, sizing_name: VARCHAR, supported_value: INT4, comments: VARCHAR,
    ) { refused("sql_sizing")? }
    INFORMATION_SCHEMA.transforms = 13_304 (
        udt_catalog: NAME, udt_schema: NAME, udt_name: NAME, specific_catalog: NAME, specific_schema: NAME,
        specific_name: NAME, group_name: NAME, transform_type: VARCHAR,
    ) { [] }
}

fn refused<const WIDTH: usize>(view: &str) -> Result<Vec<[Value; WIDTH]>> {
    Err(Error::unsupported(format_args!("the view {view}")))
}
