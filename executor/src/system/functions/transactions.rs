//! Transactions' ids, and snapshots in terms of them.
//!
//! An id is the position in the log at which the transaction began to write, which its rows are stamped with. So ids
//! grow with time and across restarts, as in PostgreSQL, but not one by one.

use lockpoint_txn::Outcome;
use lockpoint_txn::storage::{Lsn, WriterId};
use lockpoint_types::{
    Call, Error, Oid, Result, TransactionSnapshot, Value, bail, builtins, error,
};

use crate::context::Context;
use crate::lock_text::OrSql;

/// PostgreSQL reserves the ids below this: 0 for none, and the others for what every snapshot sees.
const FIRST_NORMAL_ID: u64 = 3;

builtins! {
    pub(super) const FUNCTIONS(call);

    stable fn pg_current_xact_id() -> xid8 { own_id(call) }
    stable fn pg_current_xact_id_if_assigned() -> xid8 { id_if_written(call) }
    stable fn pg_current_snapshot() -> pg_snapshot { current_snapshot(call) }
    volatile fn pg_xact_status(id: xid8) -> text { status(call, id) }

    stable fn txid_current() -> int8 { own_id(call)? as i64 }
    stable fn txid_current_if_assigned() -> int8 { id_if_written(call)?.map(|id| id as i64) }
    stable fn txid_current_snapshot() -> txid_snapshot { current_snapshot(call) }
    volatile fn txid_status(id: int8) -> text { status(call, id as u64) }

    stable fn age(id: xid) -> int4 {
        let cx = Context::of(call.env)?;
        let now = cx.transaction().writer_id().map_or_else(|| next_xid(cx), xid_of);
        if u64::from(id) < FIRST_NORMAL_ID { i32::MAX } else { now.wrapping_sub(id) as i32 }
    }
    /// Rows are locked in the lock table, so no group of lockers is ever given an id, and the first is still the next.
    stable fn mxid_age(id: xid) -> int4 { if id == 0 { i32::MAX } else { 1_u32.wrapping_sub(id) as i32 } }

    volatile fn pg_xact_commit_timestamp(_id: xid) -> timestamptz { Err::<Value, _>(no_commit_times()) }
    volatile fn pg_last_committed_xact() -> record(xid: xid, timestamp: timestamptz, roident: oid) {
        Err::<[Value; 3], _>(no_commit_times())?
    }
}

/// The lower half of an id.
pub(in crate::system) fn xid_of(writer: WriterId) -> Oid {
    writer.0.0 as Oid
}

/// No row here has to be frozen, so this is also what the catalogs give for the oldest that is not.
pub(in crate::system) fn next_xid(cx: &Context) -> Oid {
    xid_of(cx.database().data.space().next_writer())
}

fn own_id(call: &Call) -> Result<u64> {
    let transaction = Context::of(call.env)?.transaction();
    Ok(transaction.begin_writing().or_sql()?.0.0)
}

fn id_if_written(call: &Call) -> Result<Option<u64>> {
    let has_written = Context::of(call.env)?.transaction().has_written();
    has_written.then(|| own_id(call)).transpose()
}

/// A statement that reads under locks has no snapshot, and sees all that has committed by now.
fn current_snapshot(call: &Call) -> Result<Value> {
    let cx = Context::of(call.env)?;
    let transaction = cx.transaction();
    let visibility = transaction
        .without_locks(&cx.statement_view())
        .visibility()
        .ok_or_else(|| Error::internal("a view without locks has no snapshot"))?;
    let until = visibility.sees_until();
    let own = transaction.writer_id();
    let others = visibility.gaps().iter().filter(|&&id| Some(id) != own);
    Ok(Value::from(TransactionSnapshot {
        xmin: visibility.gaps().first().unwrap_or(&until).0.0,
        xmax: until.0.0,
        in_progress: others.map(|id| id.0.0).collect(),
    }))
}

fn status(call: &Call, id: u64) -> Result<Option<&'static str>> {
    let outcome = match id {
        0 => Outcome::Forgotten,
        1..FIRST_NORMAL_ID => Outcome::Committed,
        _ => Context::of(call.env)?
            .instance
            .outcome_of(WriterId(Lsn(id))),
    };
    Ok(match outcome {
        Outcome::Future => bail!(
            INVALID_PARAMETER_VALUE,
            "transaction ID {id} is in the future"
        ),
        Outcome::InProgress => Some("in progress"),
        Outcome::Committed => Some("committed"),
        Outcome::RolledBack => Some("aborted"),
        Outcome::Forgotten => None,
    })
}

fn no_commit_times() -> Error {
    error!(
        OBJECT_NOT_IN_PREREQUISITE_STATE,
        "could not get commit timestamp data"
    )
    .detail("\"track_commit_timestamp\" is off, and Lockpoint cannot turn it on.")
}
