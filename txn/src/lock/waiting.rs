//! The lock table behind a mutex, with waiting as a future.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::task::{Poll, Waker};
use std::time::SystemTime;

use foldhash::HashMap;
#[cfg(not(test))]
use parking_lot::Mutex;

#[cfg(test)]
use super::interleavings::Mutex;
use super::{LockTable, LockerId, Outcome, RecentDeadlock, Request};
use crate::{Abort, Error, Result};

const RECENT_DEADLOCKS_MAX: usize = 100;

/// What a request does if the lock is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait {
    Block,
    /// Fail with [`Error::Busy`]: `NOWAIT`, `SKIP LOCKED` and the `try` functions.
    Never,
}

impl LockTable {
    /// Requests a lock as `wait` says.
    #[inline]
    pub(crate) fn submit(&mut self, request: Request, wait: Wait) -> Result<Outcome> {
        match wait {
            Wait::Block => Ok(self.request(request)),
            Wait::Never => match self.try_request(request) {
                Ok(()) => Ok(Outcome::Granted),
                Err(request) => Err(Error::Busy(Box::new(request.resource))),
            },
        }
    }
}

/// How a connection learns, without taking the table's mutex, that its transaction is doomed.
#[derive(Default)]
pub(crate) struct Signal {
    is_doomed: AtomicBool,
    doom: Mutex<Option<Arc<Abort>>>,
    pub alarm: OnceLock<Box<dyn Fn() + Send + Sync>>,
}

impl Signal {
    #[inline]
    pub fn doom(&self) -> Option<Arc<Abort>> {
        if !self.is_doomed.load(Ordering::Acquire) {
            return None;
        }
        self.doom.lock().clone()
    }

    pub fn reset(&self) {
        self.is_doomed.store(false, Ordering::Release);
    }
}

#[derive(Default)]
pub(crate) struct LockManager {
    shared: Mutex<Shared>,
}

#[derive(Default)]
struct Shared {
    table: LockTable,
    sleepers: HashMap<LockerId, Sleeper>,
    signals: HashMap<LockerId, Arc<Signal>>,
    recent_deadlocks: VecDeque<RecentDeadlock>,
}

struct Sleeper {
    outcome: Outcome,
    waker: Option<Waker>,
}

impl Shared {
    fn remember(&mut self, outcome: &Outcome) {
        if let Outcome::Deadlock(deadlock) = outcome {
            self.recent_deadlocks.truncate(RECENT_DEADLOCKS_MAX - 1);
            self.recent_deadlocks.push_front(RecentDeadlock {
                detected: SystemTime::now(),
                deadlock: deadlock.clone(),
            });
        }
    }
}

impl LockManager {
    pub fn connect(&self, locker: LockerId, pid: i32, signal: Arc<Signal>) {
        self.with_shared(|shared| {
            shared.table.connect(locker, pid);
            shared.signals.insert(locker, signal);
        });
    }

    pub fn disconnect(&self, locker: LockerId) {
        self.with_shared(|shared| {
            shared.table.disconnect(locker);
            shared.signals.remove(&locker);
        });
    }

    /// Runs one step of the state machine, and wakes those whose wait it ended.
    pub fn with<T>(&self, step: impl FnOnce(&mut LockTable) -> T) -> T {
        self.with_shared(|shared| step(&mut shared.table))
    }

    fn with_shared<T>(&self, step: impl FnOnce(&mut Shared) -> T) -> T {
        let mut shared = self.shared.lock();
        let result = step(&mut shared);
        if shared.table.resumed.is_empty() && shared.table.doomed.is_empty() {
            return result;
        }
        let mut wakers = Vec::new();
        let mut alarms = Vec::new();
        for (locker, why) in shared.table.take_doomed() {
            if let Some(signal) = shared.signals.get(&locker) {
                *signal.doom.lock() = Some(why);
                signal.is_doomed.store(true, Ordering::Release);
                alarms.push(signal.clone());
            }
        }
        for (locker, outcome) in shared.table.take_resumed() {
            shared.remember(&outcome);
            if let Some(sleeper) = shared.sleepers.get_mut(&locker) {
                sleeper.outcome = outcome;
                wakers.extend(sleeper.waker.take());
            }
        }
        // Those who are woken come for the mutex at once.
        drop(shared);
        for waker in wakers {
            waker.wake();
        }
        for alarm in alarms.iter().filter_map(|signal| signal.alarm.get()) {
            alarm();
        }
        result
    }

    /// Runs a step that may leave the locker waiting, and then waits.
    pub async fn wait_for(
        &self,
        locker: LockerId,
        step: impl FnOnce(&mut LockTable) -> Result<Outcome>,
    ) -> Result<()> {
        let mut outcome = self.with_shared(|shared| {
            let outcome = step(&mut shared.table)?;
            if let Outcome::Waiting = outcome {
                shared.sleepers.insert(
                    locker,
                    Sleeper {
                        outcome: Outcome::Waiting,
                        waker: None,
                    },
                );
            }
            shared.remember(&outcome);
            Ok::<_, Error>(outcome)
        })?;
        if let Outcome::Waiting = outcome {
            let _place = PlaceInQueue {
                manager: self,
                locker,
            };
            outcome = std::future::poll_fn(|context| self.poll(locker, context.waker())).await;
        }
        match outcome {
            Outcome::Deadlock(deadlock) => Err(Error::Deadlock(deadlock)),
            Outcome::Aborted(why) => Err(Error::Aborted(why)),
            Outcome::Granted | Outcome::Waiting => Ok(()),
        }
    }

    fn poll(&self, locker: LockerId, waker: &Waker) -> Poll<Outcome> {
        let mut shared = self.shared.lock();
        let sleeper = shared
            .sleepers
            .get_mut(&locker)
            .expect("a waiter has its place until it is dropped");
        match &sleeper.outcome {
            Outcome::Waiting => {
                sleeper.waker = Some(waker.clone());
                Poll::Pending
            }
            outcome => Poll::Ready(outcome.clone()),
        }
    }

    /// Newest first.
    pub fn recent_deadlocks(&self) -> Vec<RecentDeadlock> {
        self.shared
            .lock()
            .recent_deadlocks
            .iter()
            .cloned()
            .collect()
    }
}

/// Leaves the queue when a wait ends, however it ends.
struct PlaceInQueue<'a> {
    manager: &'a LockManager,
    locker: LockerId,
}

impl Drop for PlaceInQueue<'_> {
    fn drop(&mut self) {
        self.manager.with_shared(|shared| {
            shared.sleepers.remove(&self.locker);
            shared.table.cancel(self.locker);
        });
    }
}
