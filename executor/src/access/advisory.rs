//! Advisory locks: keys that mean only what the application says, in the same wait-for graph as all other locks.

use lockpoint_txn::AdvisoryKey::{self, Pair, Single};
use lockpoint_txn::Wait::{self, Block, Never};
use lockpoint_types::{Call, Result, Severity, builtins, error};

use crate::Session;

const EXCLUSIVE: bool = true;
const SHARED: bool = false;

builtins! {
    pub const FUNCTIONS(call);

    volatile fn pg_advisory_lock(key: int8) -> void { for_session(call, Single(key), EXCLUSIVE, Block).map(drop) }
    volatile fn pg_advisory_lock(a: int4, b: int4) -> void { for_session(call, Pair(a, b), EXCLUSIVE, Block).map(drop) }
    volatile fn pg_advisory_lock_shared(key: int8) -> void { for_session(call, Single(key), SHARED, Block).map(drop) }
    volatile fn pg_advisory_lock_shared(a: int4, b: int4) -> void {
        for_session(call, Pair(a, b), SHARED, Block).map(drop)
    }
    volatile fn pg_try_advisory_lock(key: int8) -> bool { for_session(call, Single(key), EXCLUSIVE, Never) }
    volatile fn pg_try_advisory_lock(a: int4, b: int4) -> bool { for_session(call, Pair(a, b), EXCLUSIVE, Never) }
    volatile fn pg_try_advisory_lock_shared(key: int8) -> bool { for_session(call, Single(key), SHARED, Never) }
    volatile fn pg_try_advisory_lock_shared(a: int4, b: int4) -> bool { for_session(call, Pair(a, b), SHARED, Never) }

    volatile fn pg_advisory_xact_lock(key: int8) -> void { for_txn(call, Single(key), EXCLUSIVE, Block).map(drop) }
    volatile fn pg_advisory_xact_lock(a: int4, b: int4) -> void {
        for_txn(call, Pair(a, b), EXCLUSIVE, Block).map(drop)
    }
    volatile fn pg_advisory_xact_lock_shared(key: int8) -> void { for_txn(call, Single(key), SHARED, Block).map(drop) }
    volatile fn pg_advisory_xact_lock_shared(a: int4, b: int4) -> void {
        for_txn(call, Pair(a, b), SHARED, Block).map(drop)
    }
    volatile fn pg_try_advisory_xact_lock(key: int8) -> bool { for_txn(call, Single(key), EXCLUSIVE, Never) }
    volatile fn pg_try_advisory_xact_lock(a: int4, b: int4) -> bool { for_txn(call, Pair(a, b), EXCLUSIVE, Never) }
    volatile fn pg_try_advisory_xact_lock_shared(key: int8) -> bool { for_txn(call, Single(key), SHARED, Never) }
    volatile fn pg_try_advisory_xact_lock_shared(a: int4, b: int4) -> bool { for_txn(call, Pair(a, b), SHARED, Never) }

    volatile fn pg_advisory_unlock(key: int8) -> bool { unlock(call, Single(key), EXCLUSIVE) }
    volatile fn pg_advisory_unlock(a: int4, b: int4) -> bool { unlock(call, Pair(a, b), EXCLUSIVE) }
    volatile fn pg_advisory_unlock_shared(key: int8) -> bool { unlock(call, Single(key), SHARED) }
    volatile fn pg_advisory_unlock_shared(a: int4, b: int4) -> bool { unlock(call, Pair(a, b), SHARED) }
    volatile fn pg_advisory_unlock_all() -> void { Session::of(call.env)?.connection.unlock_all_advisory() }
}

fn for_session(call: &Call, key: AdvisoryKey, is_exclusive: bool, wait: Wait) -> Result<bool> {
    let session = Session::of(call.env)?;
    session.record_advisory_lock();
    session.try_acquire(session.connection.lock_advisory(key, is_exclusive, wait))
}

fn for_txn(call: &Call, key: AdvisoryKey, is_exclusive: bool, wait: Wait) -> Result<bool> {
    let session = Session::of(call.env)?;
    session.record_advisory_lock();
    session.try_acquire(session.transaction().lock_advisory(key, is_exclusive, wait))
}

fn unlock(call: &Call, key: AdvisoryKey, is_exclusive: bool) -> Result<bool> {
    let session = Session::of(call.env)?;
    let was_held = session.connection.unlock_advisory(key, is_exclusive);
    if !was_held {
        let mode = if is_exclusive {
            "ExclusiveLock"
        } else {
            "ShareLock"
        };
        session.notice(
            Severity::Warning,
            error!(WARNING, "you don't own a lock of type {mode}"),
        );
    }
    Ok(was_held)
}
