//! The lock table behind a mutex, with waiting as a future.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::SystemTime;

use foldhash::HashMap;
use parking_lot::Mutex;

use super::{Deadlock, LockTable, LockerId, Outcome, Request};
use crate::{Error, Result};

const RECENT_DEADLOCKS_MAX: usize = 100;

/// What a request does if the lock is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait {
    Block,
    /// Fail with [`Error::Busy`]: `NOWAIT`, `SKIP LOCKED` and the `try` functions.
    Never,
}

#[derive(Default)]
pub(crate) struct LockManager(Mutex<Shared>);

#[derive(Default)]
struct Shared {
    table: LockTable,
    sleepers: HashMap<LockerId, Sleeper>,
    recent_deadlocks: VecDeque<(SystemTime, Arc<Deadlock>)>,
}

struct Sleeper {
    outcome: Outcome,
    waker: Option<Waker>,
}

impl Shared {
    fn remember(&mut self, outcome: &Outcome) {
        if let Outcome::Deadlock(deadlock) = outcome {
            self.recent_deadlocks.truncate(RECENT_DEADLOCKS_MAX - 1);
            self.recent_deadlocks.push_front((SystemTime::now(), deadlock.clone()));
        }
    }
}

impl LockManager {
    /// Runs one step of the state machine, and wakes those whose wait it ended.
    pub fn with<T>(&self, step: impl FnOnce(&mut LockTable) -> T) -> T {
        self.with_shared(|shared| step(&mut shared.table))
    }

    fn with_shared<T>(&self, step: impl FnOnce(&mut Shared) -> T) -> T {
        let mut shared = self.0.lock();
        let result = step(&mut shared);
        let mut wakers = Vec::new();
        for (locker, outcome) in shared.table.take_resumed() {
            shared.remember(&outcome);
            if let Some(sleeper) = shared.sleepers.get_mut(&locker) {
                sleeper.outcome = outcome;
                wakers.extend(sleeper.waker.take());
            }
        }
        drop(shared);
        wakers.into_iter().for_each(Waker::wake);
        result
    }

    pub async fn acquire(&self, request: Request, wait: Wait) -> Result<()> {
        if wait == Wait::Never {
            let refused = |request: Request| Error::Busy(Box::new(request.resource));
            return self.with(|table| table.try_request(request)).map_err(refused);
        }
        let locker = request.locker;
        let mut outcome = self.with_shared(|shared| {
            let outcome = shared.table.request(request);
            if let Outcome::Waiting = outcome {
                shared.sleepers.insert(locker, Sleeper { outcome: Outcome::Waiting, waker: None });
            }
            shared.remember(&outcome);
            outcome
        });
        if let Outcome::Waiting = outcome {
            let _place = PlaceInQueue { manager: self, locker };
            outcome = std::future::poll_fn(|context| self.poll(locker, context.waker())).await;
        }
        match outcome {
            Outcome::Deadlock(deadlock) => Err(Error::Deadlock(deadlock)),
            _ => Ok(()),
        }
    }

    fn poll(&self, locker: LockerId, waker: &Waker) -> Poll<Outcome> {
        let mut shared = self.0.lock();
        let sleeper = shared.sleepers.get_mut(&locker).expect("a waiter has its place until it is dropped");
        match &sleeper.outcome {
            Outcome::Waiting => {
                sleeper.waker = Some(waker.clone());
                Poll::Pending
            }
            outcome => Poll::Ready(outcome.clone()),
        }
    }

    /// Newest first.
    pub fn recent_deadlocks(&self) -> Vec<(SystemTime, Arc<Deadlock>)> {
        self.0.lock().recent_deadlocks.iter().cloned().collect()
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
