//! The lock table as relations. Each is a copy made at one instant, and making it waits for no lock.

use lockpoint_planner::catalog::{Catalog, PG_CATALOG};
use lockpoint_txn::lock::{
    LockReport, LockTable, Mode, Party, RecentDeadlock, Resource, Span, Target, WaitReport,
};
use lockpoint_txn::storage::WriterId;
use lockpoint_txn::{AdvisoryKey, RowMode, TxnId};
use lockpoint_types::{Array, Oid, Timestamp, Type, Value, builtins};

use super::relations;
use crate::context::{Context, WITHHELD};
use crate::instance::{AdmissionWait, Backend, LOCKPOINT_SCHEMA, Unfinished};
use crate::lock_text::{describe_deadlock, key_text, object_name};

relations! {
    pub(super) const RELATIONS(cx, lookup);

    LOCKPOINT_SCHEMA.locks = 12_501 (
        txn: INT8, pid: INT4, kind: TEXT, relation: TEXT, index: TEXT, key: TEXT, mode: TEXT, granted: BOOL,
        statement: TEXT,
    ) {
        let catalog = cx.catalog();
        inspect(cx, LockTable::locks).into_iter().map(move |LockReport { resource, party }| {
            let [kind, relation, index, key] = resource_columns(&catalog, &resource);
            let key = shown_if(cx.sees_session(party.pid) && cx.sees_key(&resource), key);
            let [txn, pid, mode, statement] = party_columns(cx, &party);
            [txn, pid, kind, relation, index, key, mode, party.is_granted.into(), statement]
        })
    }

    LOCKPOINT_SCHEMA.waits = 12_502 (
        txn: INT8, pid: INT4, blocking_txn: INT8, blocking_pid: INT4, kind: TEXT, relation: TEXT, index: TEXT,
        key: TEXT, mode: TEXT, blocking_mode: TEXT, blocking_granted: BOOL, statement: TEXT, blocking_statement: TEXT,
    ) {
        let catalog = cx.catalog();
        let for_locks = inspect(cx, |table| table.waits(|_| true)).into_iter().map(move |wait| {
            let [kind, relation, index, key] = resource_columns(&catalog, &wait.resource);
            let key = shown_if(cx.sees_session(wait.waiter.pid) && cx.sees_key(&wait.resource), key);
            let [txn, pid, mode, statement] = party_columns(cx, &wait.waiter);
            let [its_txn, its_pid, its_mode, its_statement] = party_columns(cx, &wait.blocker);
            let is_held = wait.blocker.is_granted.into();
            [txn, pid, its_txn, its_pid, kind, relation, index, key, mode, its_mode, is_held, statement, its_statement]
        });
        for_locks.chain(cx.database().load.waits().map(|wait| admission_row(cx, wait)))
    }

    LOCKPOINT_SCHEMA.transactions = 12_503 (
        txn: INT8, pid: INT4, age: INT8, started: TIMESTAMPTZ, phase: TEXT, waiting: BOOL, locks: INT8,
        lock_point: INT8,
    ) {
        inspect(cx, LockTable::transactions).into_iter().map(|report| [
            number(report.identity.id).into(),
            pid(report.pid),
            number(report.identity.age).into(),
            Value::TimestampTz(Timestamp::from(report.identity.began)),
            report.phase.name().into(),
            report.is_waiting.into(),
            (report.locks as i64).into(),
            report.lock_point.map(|time| time as i64).into(),
        ])
    }

    LOCKPOINT_SCHEMA.deadlocks = 12_504 (
        detected: TIMESTAMPTZ, victim: INT8, victim_pid: INT4, cycle: INT8_ARRAY, detail: TEXT,
    ) {
        let (catalog, mut rows) = (cx.catalog(), Vec::new());
        for RecentDeadlock { detected, deadlock } in cx.database().data.recent_deadlocks() {
            let [victim, victim_pid, ..] = party_columns(cx, &deadlock.cycle[0].waiter);
            let cycle = deadlock.cycle.iter().map(|wait| wait.waiter.txn.map(number).into()).collect();
            let cycle = Array::list(Type::INT8, cycle)?;
            let is_seen = deadlock.cycle.iter().all(|wait| cx.sees_wait(wait));
            let detail = shown_if(is_seen, describe_deadlock(&catalog, &deadlock).into());
            rows.push([Value::TimestampTz(Timestamp::from(detected)), victim, victim_pid, cycle.into(), detail]);
        }
        rows
    }

    PG_CATALOG.pg_prepared_xacts = 12_506 (transaction: XID, gid: TEXT, prepared: TIMESTAMPTZ, owner: NAME, database: NAME) {
        let mut rows = Vec::new();
        for database in cx.instance.databases() {
            for prepared in database.data.prepared() {
                rows.push([
                    database.data.prepared_writer(&prepared.name).map(|id| Value::Oid(super::functions::xid_of(id))).into(),
                    prepared.name.as_str().into(),
                    Value::TimestampTz(Timestamp::from(prepared.time)),
                    Unfinished::of(&prepared)?.owner.into(),
                    database.definition().name.as_str().into(),
                ]);
            }
        }
        rows
    }

    /// As in PostgreSQL, a lock on rows is listed only while it is waited for, and a writer is said to hold its own id.
    PG_CATALOG.pg_locks = 12_505 (
        locktype: TEXT, database: OID, relation: OID, page: INT4, tuple: INT2, virtualxid: TEXT, transactionid: XID,
        classid: OID, objid: OID, objsubid: INT2, virtualtransaction: TEXT, pid: INT4, mode: TEXT, granted: BOOL,
        fastpath: BOOL, waitstart: TIMESTAMPTZ,
    ) {
        let is_listed = |lock: &LockReport| {
            !lock.party.is_granted || matches!(lock.resource.target, Target::Relation(_) | Target::Advisory(_))
        };
        cx.instance.databases().into_iter().flat_map(move |database| {
            let locks = database.data.inspect_locks(LockTable::locks).into_iter().filter(is_listed);
            let writers = database.data.writers().into_iter().map(|(id, pid)| own_id_row(id, pid));
            locks.map(move |lock| pg_locks_row(database.definition().oid, &lock)).chain(writers)
        })
    }
}

builtins! {
    pub const FUNCTIONS(call);

    volatile fn pg_blocking_pids(pid: int4) -> int4_array {
        let waits = Context::of(call.env)?.instance.backend(pid).map(|backend| waits_of(&backend));
        Array::list(Type::INT4, waits.iter().flatten().map(|wait| wait.blocker.pid.into()).collect())
    }
    /// Where snapshots are watched, only a deferrable transaction waits for another's end.
    volatile fn pg_safe_snapshot_blocking_pids(pid: int4) -> int4_array {
        let backend = Context::of(call.env)?.instance.backend(pid);
        let backend = backend.filter(|it| it.database.data.control().protocol.capabilities().reads_snapshots);
        let waits = backend.iter().flat_map(|backend| waits_of(backend));
        let waits = waits.filter(|wait| matches!(wait.resource.target, Target::Transaction(_)));
        Array::list(Type::INT4, waits.map(|wait| wait.blocker.pid.into()).collect())
    }
    volatile fn pg_isolation_test_session_is_blocked(pid: int4, others: int4_array) -> bool {
        let waits = Context::of(call.env)?.instance.backend(pid).map(|backend| waits_of(&backend));
        waits.iter().flatten().any(|wait| others.elements().contains(&wait.blocker.pid.into()))
    }
}

fn inspect<T>(cx: &Context, copy: impl FnOnce(&LockTable) -> T) -> T {
    cx.database().data.inspect_locks(copy)
}

fn waits_of(backend: &Backend) -> Vec<WaitReport> {
    backend
        .database
        .data
        .inspect_locks(|table| table.waits(|pid| pid == backend.pid))
}

/// The kind of lock that a session waits for, as `pg_stat_activity` names it.
pub(super) fn wait_event(backend: &Backend) -> Option<&'static str> {
    waits_of(backend)
        .first()
        .map(|wait| lock_type(wait.resource.target))
}

fn number(txn: TxnId) -> i64 {
    txn.0 as i64
}

/// A prepared transaction has no session.
fn pid(pid: i32) -> Value {
    (pid != 0).then_some(pid).into()
}

/// Kind, relation, index and key.
fn resource_columns(catalog: &Catalog, resource: &Resource) -> [Value; 4] {
    let (kind, relation, index) = match (resource.target, &resource.span) {
        (Target::Relation(oid), _) => ("relation", Some(oid), None),
        (Target::Rows(oid), _) => ("rows", Some(oid), None),
        (Target::Keys(keys), span) => {
            let kind = if matches!(span, Span::Interval(_)) {
                "interval"
            } else {
                "key"
            };
            (
                kind,
                Some(keys.table),
                Some(keys.index).filter(|index| *index != keys.table),
            )
        }
        (Target::Names, _) => ("name", None, None),
        (Target::Advisory(_), _) => ("advisory", None, None),
        (Target::Transaction(_), _) => ("transaction", None, None),
    };
    let name = |oid: Option<Oid>| oid.map(|oid| object_name(catalog, oid)).into();
    [
        kind.into(),
        name(relation),
        name(index),
        key_text(resource).into(),
    ]
}

/// For a statement or a key, which the current role may have no right to see.
pub(super) fn shown_if(is_seen: bool, value: Value) -> Value {
    if is_seen || value.is_null() {
        value
    } else {
        WITHHELD.into()
    }
}

/// Transaction, pid, mode and statement.
fn party_columns(cx: &Context, party: &Party) -> [Value; 4] {
    [
        party.txn.map(number).into(),
        pid(party.pid),
        party.mode.name().into(),
        shown_if(cx.sees_session(party.pid), (*party.statement).into()),
    ]
}

/// A wait for load control, as a row of `lockpoint.waits`. It is for no lock, so it has no relation, key or mode.
fn admission_row(cx: &Context, AdmissionWait { waiter, blocker }: AdmissionWait) -> [Value; 13] {
    [
        number(waiter.txn).into(),
        pid(waiter.pid),
        number(blocker.txn).into(),
        pid(blocker.pid),
        "admission".into(),
        Value::Null,
        Value::Null,
        Value::Null,
        Value::Null,
        Value::Null,
        true.into(),
        shown_if(cx.sees_session(waiter.pid), (*waiter.statement).into()),
        shown_if(cx.sees_session(blocker.pid), (*blocker.statement).into()),
    ]
}

fn lock_type(target: Target) -> &'static str {
    match target {
        Target::Relation(_) => "relation",
        Target::Rows(_) | Target::Keys(_) => "tuple",
        Target::Names => "object",
        Target::Advisory(_) => "advisory",
        Target::Transaction(_) => "transactionid",
    }
}

/// PostgreSQL names the modes of every kind of lock after those of tables.
fn postgres_mode(target: Target, mode: Mode) -> &'static str {
    const TABLE_MODES: [&str; 8] = [
        "AccessShareLock",
        "RowShareLock",
        "RowExclusiveLock",
        "ShareUpdateExclusiveLock",
        "ShareLock",
        "ShareRowExclusiveLock",
        "ExclusiveLock",
        "AccessExclusiveLock",
    ];
    match mode {
        Mode::Table(mode) => TABLE_MODES[mode as usize],
        Mode::Row(mode) | Mode::Intention(mode) => match mode {
            RowMode::KeyShare => "AccessShareLock",
            RowMode::Shared if matches!(target, Target::Advisory(_)) => "ShareLock",
            RowMode::Shared => "RowShareLock",
            RowMode::Update | RowMode::Exclusive => "ExclusiveLock",
            RowMode::KeyExclusive => "AccessExclusiveLock",
        },
    }
}

fn own_id_row(writer: WriterId, pid: i32) -> [Value; 16] {
    let mut row = <[Value; 16]>::default();
    row[0] = "transactionid".into();
    row[6] = Value::Oid(super::functions::xid_of(writer));
    row[11..15].clone_from_slice(&[
        pid.into(),
        "ExclusiveLock".into(),
        true.into(),
        false.into(),
    ]);
    row
}

fn pg_locks_row(database: Oid, LockReport { resource, party }: &LockReport) -> [Value; 16] {
    let advisory = |high, low, form| [Value::Oid(high), Value::Oid(low), Value::Int2(form)];
    let (relation, [classid, objid, objsubid]) = match resource.target {
        Target::Relation(oid) | Target::Rows(oid) => (Value::Oid(oid), Default::default()),
        Target::Keys(keys) => (Value::Oid(keys.table), Default::default()),
        Target::Names | Target::Transaction(_) => Default::default(),
        Target::Advisory(AdvisoryKey::Single(key)) => {
            (Value::Null, advisory((key >> 32) as u32, key as u32, 1))
        }
        Target::Advisory(AdvisoryKey::Pair(first, second)) => {
            (Value::Null, advisory(first as u32, second as u32, 2))
        }
    };
    [
        lock_type(resource.target).into(),
        Value::Oid(database),
        relation,
        Value::Null,
        Value::Null,
        Value::Null,
        Value::Null,
        classid,
        objid,
        objsubid,
        format!("{}/{}", party.pid, party.txn.map_or(0, number)).into(),
        pid(party.pid),
        postgres_mode(resource.target, party.mode).into(),
        party.is_granted.into(),
        false.into(),
        Value::Null,
    ]
}
