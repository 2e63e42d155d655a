//! The faults that wait for statements in one database.

use std::sync::atomic::{AtomicBool, Ordering};

use lockpoint_types::{Result, bail};
use parking_lot::Mutex;

const PENDING_MAX: usize = 1000;
const PATTERN_BYTES_MAX: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    SerializationFailure,
    Deadlock,
    LockTimeout,
    Disconnect,
    LostCommitReply,
    /// Stands for a bug, so that our own tests can see what one does. Only a debug build offers it.
    Panic,
}

#[derive(Clone)]
pub struct Injection {
    pub fault: Fault,
    /// For `ILIKE`.
    pub pattern: String,
    /// The session that asked for it, which it spares.
    pub injector: i32,
    pub times_left: u32,
}

#[derive(Default)]
pub struct Faults {
    /// In order of injection.
    pending: Mutex<Vec<Injection>>,
    /// Whether there are any, which every statement asks.
    is_armed: AtomicBool,
}

impl Faults {
    /// Replaces an injection with the same fault and pattern, so one for 0 times withdraws it.
    pub fn inject(&self, injection: Injection) -> Result<()> {
        if injection.pattern.len() > PATTERN_BYTES_MAX {
            bail!(
                PROGRAM_LIMIT_EXCEEDED,
                "the pattern of a fault cannot be longer than {PATTERN_BYTES_MAX} bytes"
            );
        }
        self.change(|pending| {
            pending.retain(|earlier| {
                (earlier.fault, &earlier.pattern) != (injection.fault, &injection.pattern)
            });
            if pending.len() >= PENDING_MAX {
                bail!(
                    PROGRAM_LIMIT_EXCEEDED,
                    "a database cannot have more than {PENDING_MAX} pending faults"
                );
            }
            pending.push(injection);
            Ok(())
        })
    }

    /// A copy, because matching a pattern may suspend the session.
    #[inline]
    pub fn pending(&self) -> Vec<Injection> {
        if self.is_armed.load(Ordering::Acquire) {
            self.pending.lock().clone()
        } else {
            Vec::new()
        }
    }

    /// Uses an injection once. Returns false if other sessions have used it up.
    pub fn claim(&self, wanted: &Injection) -> bool {
        self.change(|pending| {
            let found = pending
                .iter_mut()
                .find(|it| (it.fault, &it.pattern) == (wanted.fault, &wanted.pattern));
            found.map(|injection| injection.times_left -= 1).is_some()
        })
    }

    fn change<T>(&self, change: impl FnOnce(&mut Vec<Injection>) -> T) -> T {
        let mut pending = self.pending.lock();
        let outcome = change(&mut pending);
        pending.retain(|injection| injection.times_left > 0);
        self.is_armed.store(!pending.is_empty(), Ordering::Release);
        outcome
    }
}
