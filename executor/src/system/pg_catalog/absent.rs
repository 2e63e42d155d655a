//! The catalogs of features that Lockpoint does not have. Clients query them to learn that there is nothing to show.

use lockpoint_planner::catalog::PG_CATALOG;

use crate::instance::INFORMATION_SCHEMA;
use crate::system::relations;

relations! {
    pub(super) const RELATIONS(cx, lookup);


    // Security labels.
    PG_CATALOG.pg_seclabel = 3596 (objoid: OID, classoid: OID, objsubid: INT4, provider: TEXT, label: TEXT) { [] }
    PG_CATALOG.pg_shseclabel = 3592 (objoid: OID, classoid: OID, provider: TEXT, label: TEXT) { [] }
    PG_CATALOG.pg_seclabels = 12_241 (
        objoid: OID, classoid: OID, objsubid: INT4, objtype: TEXT, objnamespace: OID, objname: TEXT, provider: TEXT,
        label: TEXT,
    ) { [] }

    // What extensions written in C define.
    PG_CATALOG.pg_conversion = 2607 (
        oid: OID, conname: NAME, connamespace: OID, conowner: OID, conforencoding: INT4, contoencoding: INT4,
        conproc: REGPROC, condefault: BOOL,
    ) { [] }
    PG_CATALOG.pg_transform = 3576 (oid: OID, trftype: OID, trflang: OID, trffromsql: REGPROC, trftosql: REGPROC) { [] }

    // Replication.
    PG_CATALOG.pg_subscription = 6100 (
        oid: OID, subdbid: OID, subskiplsn: PG_LSN, subname: NAME, subowner: OID, subenabled: BOOL, subbinary: BOOL,
        #[before(V16)] substream: BOOL,
        #[since(V16)] substream: CHAR,
        subtwophasestate: CHAR, subdisableonerr: BOOL,
        #[since(V16)] subpasswordrequired: BOOL,
        #[since(V16)] subrunasowner: BOOL,
        #[since(V17)] subfailover: BOOL,
        subconninfo: TEXT, subslotname: NAME,
        subsynccommit: TEXT, subpublications: TEXT_ARRAY,
        #[since(V16)] suborigin: TEXT,
    ) { [] }
    PG_CATALOG.pg_subscription_rel = 6102 (srsubid: OID, srrelid: OID, srsubstate: CHAR, srsublsn: PG_LSN) { [] }
    PG_CATALOG.pg_replication_slots = 12_245 (
        slot_name: NAME, plugin: NAME, slot_type: TEXT, datoid: OID, database: NAME, temporary: BOOL, active: BOOL,
        active_pid: INT4, xmin: XID, catalog_xmin: XID, restart_lsn: PG_LSN, confirmed_flush_lsn: PG_LSN,
        wal_status: TEXT, safe_wal_size: INT8, two_phase: BOOL,
        #[since(V18)] two_phase_at: PG_LSN,
        #[since(V17)] inactive_since: TIMESTAMPTZ,
        #[since(V16)] conflicting: BOOL,
        #[since(V17)] invalidation_reason: TEXT,
        #[since(V17)] failover: BOOL,
        #[since(V17)] synced: BOOL,
    ) { [] }
    PG_CATALOG.pg_stat_replication = 12_246 (
        pid: INT4, usesysid: OID, usename: NAME, application_name: TEXT, client_addr: INET, client_hostname: TEXT,
        client_port: INT4, backend_start: TIMESTAMPTZ, backend_xmin: XID, state: TEXT, sent_lsn: PG_LSN,
        write_lsn: PG_LSN, flush_lsn: PG_LSN, replay_lsn: PG_LSN, write_lag: INTERVAL, flush_lag: INTERVAL,
        replay_lag: INTERVAL, sync_priority: INT4, sync_state: TEXT, reply_time: TIMESTAMPTZ,
    ) { [] }

    // Foreign tables.
    PG_CATALOG.pg_foreign_data_wrapper = 2328 (
        oid: OID, fdwname: NAME, fdwowner: OID, fdwhandler: OID, fdwvalidator: OID, fdwacl: ACLITEM_ARRAY,
        fdwoptions: TEXT_ARRAY,
    ) { [] }
    PG_CATALOG.pg_foreign_server = 1417 (
        oid: OID, srvname: NAME, srvowner: OID, srvfdw: OID, srvtype: TEXT, srvversion: TEXT, srvacl: ACLITEM_ARRAY,
        srvoptions: TEXT_ARRAY,
    ) { [] }
    PG_CATALOG.pg_foreign_table = 3118 (ftrelid: OID, ftserver: OID, ftoptions: TEXT_ARRAY) { [] }
    PG_CATALOG.pg_user_mapping = 1418 (oid: OID, umuser: OID, umserver: OID, umoptions: TEXT_ARRAY) { [] }
    PG_CATALOG.pg_user_mappings = 12_247 (
        umid: OID, srvid: OID, srvname: NAME, umuser: OID, usename: NAME, umoptions: TEXT_ARRAY,
    ) { [] }
    INFORMATION_SCHEMA._pg_foreign_data_wrappers = 13_320 (
        oid: OID, fdwowner: OID, fdwoptions: TEXT_ARRAY, foreign_data_wrapper_catalog: NAME,
        foreign_data_wrapper_name: NAME, authorization_identifier: NAME, foreign_data_wrapper_language: VARCHAR,
    ) { [] }
    INFORMATION_SCHEMA._pg_foreign_servers = 13_321 (
        oid: OID, srvoptions: TEXT_ARRAY, foreign_server_catalog: NAME, foreign_server_name: NAME,
        foreign_data_wrapper_catalog: NAME, foreign_data_wrapper_name: NAME, foreign_server_type: VARCHAR,
        foreign_server_version: VARCHAR, authorization_identifier: NAME,
    ) { [] }
    INFORMATION_SCHEMA._pg_foreign_table_columns = 13_322 (
        nspname: NAME, relname: NAME, attname: NAME, attfdwoptions: TEXT_ARRAY,
    ) { [] }
    INFORMATION_SCHEMA._pg_foreign_tables = 13_323 (
        foreign_table_catalog: NAME, foreign_table_schema: NAME, foreign_table_name: NAME, ftoptions: TEXT_ARRAY,
        foreign_server_catalog: NAME, foreign_server_name: NAME, authorization_identifier: NAME,
    ) { [] }
    INFORMATION_SCHEMA._pg_user_mappings = 13_324 (
        oid: OID, umoptions: TEXT_ARRAY, umuser: OID, authorization_identifier: NAME, foreign_server_catalog: NAME,
        foreign_server_name: NAME, srvowner: OID,
    ) { [] }
    INFORMATION_SCHEMA.foreign_data_wrappers = 13_200 (
        foreign_data_wrapper_catalog: NAME, foreign_data_wrapper_name: NAME, authorization_identifier: NAME,
        library_name: VARCHAR, foreign_data_wrapper_language: VARCHAR,
    ) { [] }
    INFORMATION_SCHEMA.foreign_data_wrapper_options = 13_201 (
        foreign_data_wrapper_catalog: NAME, foreign_data_wrapper_name: NAME, option_name: NAME, option_value: VARCHAR,
    ) { [] }
    INFORMATION_SCHEMA.foreign_servers = 13_202 (
        foreign_server_catalog: NAME, foreign_server_name: NAME, foreign_data_wrapper_catalog: NAME,
        foreign_data_wrapper_name: NAME, foreign_server_type: VARCHAR, foreign_server_version: VARCHAR,
        authorization_identifier: NAME,
    ) { [] }
    INFORMATION_SCHEMA.foreign_server_options = 13_203 (
        foreign_server_catalog: NAME, foreign_server_name: NAME, option_name: NAME, option_value: VARCHAR,
    ) { [] }
    INFORMATION_SCHEMA.foreign_tables = 13_204 (
        foreign_table_catalog: NAME, foreign_table_schema: NAME, foreign_table_name: NAME, foreign_server_catalog: NAME,
        foreign_server_name: NAME,
    ) { [] }
    INFORMATION_SCHEMA.foreign_table_options = 13_205 (
        foreign_table_catalog: NAME, foreign_table_schema: NAME, foreign_table_name: NAME, option_name: NAME,
        option_value: VARCHAR,
    ) { [] }
    INFORMATION_SCHEMA.column_options = 13_206 (
        table_catalog: NAME, table_schema: NAME, table_name: NAME, column_name: NAME, option_name: NAME,
        option_value: VARCHAR,
    ) { [] }
    INFORMATION_SCHEMA.user_mappings = 13_207 (
        authorization_identifier: NAME, foreign_server_catalog: NAME, foreign_server_name: NAME,
    ) { [] }
    INFORMATION_SCHEMA.user_mapping_options = 13_208 (
        authorization_identifier: NAME, foreign_server_catalog: NAME, foreign_server_name: NAME, option_name: NAME,
        option_value: VARCHAR,
    ) { [] }

}
