//! Advisory locks: keys that mean only what the application says, in the same wait-for graph as all other locks.

use lockpoint_txn::AdvisoryKey::{self, Pair, Single};
use lockpoint_txn::AdvisoryMode::{self, Exclusive, Shared};
use lockpoint_txn::Wait::{self, Block, Never};
use lockpoint_types::{Call, Result, Severity, builtins, error};

use crate::context::Context;

builtins! {
    pub const FUNCTIONS(call);

    volatile fn pg_advisory_lock(key: int8) -> void { for_session(call, Single(key), Exclusive, Block).map(drop) }
    volatile fn pg_advisory_lock(a: int4, b: int4) -> void { for_session(call, Pair(a, b), Exclusive, Block).map(drop) }
    volatile fn pg_advisory_lock_shared(key: int8) -> void { for_session(call, Single(key), Shared, Block).map(drop) }
    volatile fn pg_advisory_lock_shared(a: int4, b: int4) -> void {
        for_session(call, Pair(a, b), Shared, Block).map(drop)
    }
    volatile fn pg_try_advisory_lock(key: int8) -> bool { for_session(call, Single(key), Exclusive, Never) }
    volatile fn pg_try_advisory_lock(a: int4, b: int4) -> bool { for_session(call, Pair(a, b), Exclusive, Never) }
    volatile fn pg_try_advisory_lock_shared(key: int8) -> bool { for_session(call, Single(key), Shared, Never) }
    volatile fn pg_try_advisory_lock_shared(a: int4, b: int4) -> bool { for_session(call, Pair(a, b), Shared, Never) }

    volatile fn pg_advisory_xact_lock(key: int8) -> void { for_txn(call, Single(key), Exclusive, Block).map(drop) }
    volatile fn pg_advisory_xact_lock(a: int4, b: int4) -> void {
        for_txn(call, Pair(a, b), Exclusive, Block).map(drop)
    }
    volatile fn pg_advisory_xact_lock_shared(key: int8) -> void { for_txn(call, Single(key), Shared, Block).map(drop) }
    volatile fn pg_advisory_xact_lock_shared(a: int4, b: int4) -> void {
        for_txn(call, Pair(a, b), Shared, Block).map(drop)
    }
    volatile fn pg_try_advisory_xact_lock(key: int8) -> bool { for_txn(call, Single(key), Exclusive, Never) }
    volatile fn pg_try_advisory_xact_lock(a: int4, b: int4) -> bool { for_txn(call, Pair(a, b), Exclusive, Never) }
    volatile fn pg_try_advisory_xact_lock_shared(key: int8) -> bool { for_txn(call, Single(key), Shared, Never) }
    volatile fn pg_try_advisory_xact_lock_shared(a: int4, b: int4) -> bool { for_txn(call, Pair(a, b), Shared, Never) }

    volatile fn pg_advisory_unlock(key: int8) -> bool { unlock(call, Single(key), Exclusive) }
    volatile fn pg_advisory_unlock(a: int4, b: int4) -> bool { unlock(call, Pair(a, b), Exclusive) }
    volatile fn pg_advisory_unlock_shared(key: int8) -> bool { unlock(call, Single(key), Shared) }
    volatile fn pg_advisory_unlock_shared(a: int4, b: int4) -> bool { unlock(call, Pair(a, b), Shared) }
    volatile fn pg_advisory_unlock_all() -> void { Context::of(call.env)?.connection.unlock_all_advisory() }
}

fn for_session(call: &Call, key: AdvisoryKey, mode: AdvisoryMode, wait: Wait) -> Result<bool> {
    let cx = Context::of(call.env)?;
    cx.observer.advisory_lock_taken(cx);
    cx.try_acquire(cx.connection.lock_advisory(key, mode, wait))
}

fn for_txn(call: &Call, key: AdvisoryKey, mode: AdvisoryMode, wait: Wait) -> Result<bool> {
    let cx = Context::of(call.env)?;
    cx.observer.advisory_lock_taken(cx);
    cx.try_acquire(cx.transaction().lock_advisory(key, mode, wait))
}

fn unlock(call: &Call, key: AdvisoryKey, mode: AdvisoryMode) -> Result<bool> {
    let cx = Context::of(call.env)?;
    let was_held = cx.connection.unlock_advisory(key, mode);
    if !was_held {
        let mode = match mode {
            Exclusive => "ExclusiveLock",
            Shared => "ShareLock",
        };
        cx.notice(
            Severity::Warning,
            error!(WARNING, "you don't own a lock of type {mode}"),
        );
    }
    Ok(was_held)
}
