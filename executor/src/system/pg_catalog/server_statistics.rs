//! What has been done in each database and in the server as a whole, and how each client is connected. A count that is
//! not kept is null, and one of something that never happens here is 0.

use lockpoint_planner::catalog::PG_CATALOG;
use lockpoint_types::{Numeric, Oid};

use crate::instance::DatabaseCounts;
use crate::system::projections;
use crate::system::reader::Reader;

/// All that `pg_stat_activity` can show.
const WAIT_EVENTS: [(&str, &str, &str); 6] = [
    (
        "Client",
        "ClientRead",
        "Waiting for the client's next message",
    ),
    ("Lock", "advisory", "Waiting for an advisory lock"),
    (
        "Lock",
        "object",
        "Waiting for a lock on a name or a definition",
    ),
    ("Lock", "relation", "Waiting for a lock on a relation"),
    ("Lock", "transactionid", "Waiting for a transaction to end"),
    (
        "Lock",
        "tuple",
        "Waiting for a lock on a key, an interval or all rows of a table",
    ),
];

projections! {
    pub(super) const RELATIONS(reader);

    PG_CATALOG.pg_stat_io = 12_702 since V16
    for counts in [databases(reader)] => {
        backend_type: text = "client backend",
        object: text = "relation",
        context: text = "normal",
        reads: int8 = counts.iter().map(|(.., it)| it.pages.reads).sum::<u64>() as i64,
        #[since(V18)] read_bytes: numeric,
        read_time: float8,
        writes: int8,
        #[since(V18)] write_bytes: numeric,
        write_time: float8,
        writebacks: int8,
        writeback_time: float8,
        extends: int8,
        #[since(V18)] extend_bytes: numeric,
        extend_time: float8,
        #[before(V18)] op_bytes: int8,
        hits: int8 = counts.iter().map(|(.., it)| it.pages.hits).sum::<u64>() as i64,
        evictions: int8,
        reuses: int8,
        fsyncs: int8,
        fsync_time: float8,
        stats_reset: timestamptz,
    }

    PG_CATALOG.pg_wait_events = 12_704 since V17
    for (kind, name, description) in WAIT_EVENTS => {
        type: text = kind,
        name: text = name,
        description: text = description,
    }

    PG_CATALOG.pg_stat_database = 12_276
    for (oid, name, counts) in databases(reader) => {
        datid: oid = oid,
        datname: name = name.as_ref(),
        numbackends: int4 = reader.sessions_in(oid),
        xact_commit: int8 = counts.commits,
        xact_rollback: int8 = counts.rollbacks,
        blks_read: int8 = counts.pages.reads as i64,
        blks_hit: int8 = counts.pages.hits as i64,
        tup_returned: int8 = counts.accesses.read,
        tup_fetched: int8 = rows_read_by_index(reader, oid),
        tup_inserted: int8 = counts.accesses.inserted,
        tup_updated: int8 = counts.accesses.updated,
        tup_deleted: int8 = counts.accesses.deleted,
        conflicts: int8 = 0,
        temp_files: int8,
        temp_bytes: int8,
        deadlocks: int8 = counts.deadlocks,
        checksum_failures: int8,
        checksum_last_failure: timestamptz,
        blk_read_time: float8 = 0.0,
        blk_write_time: float8 = 0.0,
        session_time: float8,
        active_time: float8,
        idle_in_transaction_time: float8,
        sessions: int8 = counts.sessions,
        sessions_abandoned: int8,
        sessions_fatal: int8,
        sessions_killed: int8,
        #[since(V18)] parallel_workers_to_launch: int8 = 0,
        #[since(V18)] parallel_workers_launched: int8 = 0,
        stats_reset: timestamptz = counts.reset_at,
    }

    /// Only a standby has such conflicts.
    PG_CATALOG.pg_stat_database_conflicts = 12_610
    for database in reader.databases() => {
        datid: oid = database.oid,
        datname: name = &database.name,
        confl_tablespace: int8 = 0,
        confl_lock: int8 = 0,
        confl_snapshot: int8 = 0,
        confl_bufferpin: int8 = 0,
        confl_deadlock: int8 = 0,
        #[since(V16)] confl_active_logicalslot: int8 = 0,
    }

    PG_CATALOG.pg_stat_bgwriter = 12_611
    for checkpoints in [reader.cx.instance.store().checkpoint_counts()] => {
        #[before(V17)] checkpoints_timed: int8 = checkpoints.scheduled as i64,
        #[before(V17)] checkpoints_req: int8 = checkpoints.requested as i64,
        #[before(V17)] checkpoint_write_time: float8,
        #[before(V17)] checkpoint_sync_time: float8,
        #[before(V17)] buffers_checkpoint: int8,
        buffers_clean: int8 = 0,
        maxwritten_clean: int8 = 0,
        #[before(V17)] buffers_backend: int8,
        #[before(V17)] buffers_backend_fsync: int8 = 0,
        buffers_alloc: int8,
        stats_reset: timestamptz = reader.cx.instance.started_at,
    }

    PG_CATALOG.pg_stat_checkpointer = 12_700 since V17
    for checkpoints in [reader.cx.instance.store().checkpoint_counts()] => {
        num_timed: int8 = checkpoints.scheduled as i64,
        num_requested: int8 = checkpoints.requested as i64,
        #[since(V18)] num_done: int8,
        restartpoints_timed: int8 = 0,
        restartpoints_req: int8 = 0,
        restartpoints_done: int8 = 0,
        write_time: float8,
        sync_time: float8,
        buffers_written: int8,
        #[since(V18)] slru_written: int8 = 0,
        stats_reset: timestamptz = reader.cx.instance.started_at,
    }

    PG_CATALOG.pg_stat_wal = 12_612
    for instance in [&reader.cx.instance] => {
        wal_records: int8,
        wal_fpi: int8,
        wal_bytes: numeric = Numeric::from((instance.store().log_end().0 - instance.first_lsn.0) as i64),
        wal_buffers_full: int8,
        #[before(V18)] wal_write: int8,
        #[before(V18)] wal_sync: int8,
        #[before(V18)] wal_write_time: float8 = 0.0,
        #[before(V18)] wal_sync_time: float8 = 0.0,
        stats_reset: timestamptz = instance.started_at,
    }

    /// Recovery reads no page ahead.
    PG_CATALOG.pg_stat_recovery_prefetch = 12_613
    for instance in [&reader.cx.instance] => {
        stats_reset: timestamptz = instance.started_at,
        prefetch: int8 = 0,
        hit: int8 = 0,
        skip_init: int8 = 0,
        skip_new: int8 = 0,
        skip_fpw: int8 = 0,
        skip_rep: int8 = 0,
        wal_distance: int4 = 0,
        block_distance: int4 = 0,
        io_depth: int4 = 0,
    }

    /// Clients are not asked for certificates.
    PG_CATALOG.pg_stat_ssl = 12_614
    for backend in reader.cx.instance.backends() => {
        pid: int4 = backend.pid,
        ssl: bool = backend.encryption.get().is_some(),
        version: text = backend.encryption.get().map(|it| it.version),
        cipher: text = backend.encryption.get().map(|it| &it.cipher),
        bits: int4 = backend.encryption.get().map(|it| it.key_bits),
        client_dn: text,
        client_serial: numeric,
        issuer_dn: text,
    }

    PG_CATALOG.pg_stat_gssapi = 12_615
    for backend in reader.cx.instance.backends() => {
        pid: int4 = backend.pid,
        gss_authenticated: bool = false,
        principal: text,
        encrypted: bool = false,
        #[since(V16)] credentials_delegated: bool = false,
    }
}

/// The first row, without a name, is for what all databases share.
fn databases(reader: &Reader) -> Vec<(Oid, Option<String>, DatabaseCounts)> {
    let mut rows = vec![(0, None, DatabaseCounts::default())];
    for database in reader.cx.instance.databases() {
        let definition = reader.cx.definition_of(&database);
        let counts = database.counters.lock().totals;
        rows.push((definition.oid, Some(definition.name.clone()), counts));
    }
    rows
}

fn rows_read_by_index(reader: &Reader, database: Oid) -> i64 {
    let databases = reader.cx.instance.databases();
    let Some(database) = databases.iter().find(|it| it.definition().oid == database) else {
        return 0;
    };
    let (catalog, _) = database.catalog();
    let is_index = |oid| {
        catalog
            .relation(oid)
            .is_some_and(|it| it.as_index().is_some())
    };
    database.counters.lock().rows_read_by(is_index)
}

impl Reader<'_> {
    pub fn sessions_in(&self, database: Oid) -> i32 {
        let backends = self.cx.instance.backends();
        let connected = backends
            .iter()
            .filter(|it| it.database.definition().oid == database);
        connected.count() as i32
    }
}
