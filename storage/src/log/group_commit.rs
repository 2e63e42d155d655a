//! Group commit: one thread syncs the log, and each sync serves everyone who asked before it began.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use super::Log;
use super::sync::{Condvar, Mutex, MutexGuard};
use crate::{Lsn, Result};

/// How long a record that nobody waits for may stay in memory.
const LAZY_FLUSH_DELAY: Duration = Duration::from_millis(200);

#[derive(Default)]
pub(super) struct Group {
    requests: Mutex<Requests>,
    wanted: Condvar,
}

#[derive(Default)]
struct Requests {
    /// Without a flusher, each waiter syncs for itself. Simulations rely on that to be repeatable.
    has_flusher: bool,
    waiters: Vec<(Lsn, Waker)>,
    lazy: bool,
}

impl Log {
    /// Sends waiters to the flusher from now on, or else ends [`Log::run_flusher`].
    pub fn set_flusher(&self, is_running: bool) {
        self.group.requests.lock().has_flusher = is_running;
        self.group.wanted.notify_one();
    }

    pub fn run_flusher(&self) {
        let mut requests = self.group.requests.lock();
        while requests.has_flusher || !requests.waiters.is_empty() {
            if requests.waiters.is_empty() {
                if !requests.lazy {
                    self.group.wanted.wait(&mut requests);
                    continue;
                }
                self.group.wanted.wait_for(&mut requests, LAZY_FLUSH_DELAY);
            }
            requests.lazy = false;
            let failed = MutexGuard::unlocked(&mut requests, || self.flush().is_err());
            let durable = self.durable();
            let served: Vec<_> = requests
                .waiters
                .extract_if(.., |(lsn, _)| failed || *lsn < durable)
                .collect();
            MutexGuard::unlocked(&mut requests, || {
                for (_, waker) in served {
                    waker.wake();
                }
            });
        }
    }
}

/// Completes once a log record is on stable storage. If it is dropped sooner, the record still
/// gets there shortly.
#[must_use = "the record is not durable until this completes"]
pub struct Durable(Option<(Arc<Log>, Lsn)>);

impl Durable {
    pub(crate) fn of(log: &Arc<Log>, lsn: Lsn) -> Durable {
        Durable(Some((log.clone(), lsn)))
    }

    pub(crate) fn ready() -> Durable {
        Durable(None)
    }

    /// The record that it waits for. In a store that makes nothing durable, that is none in particular.
    pub fn record(&self) -> Lsn {
        self.0.as_ref().map_or(Lsn::default(), |(_, lsn)| *lsn)
    }

    /// Blocks the thread instead of awaiting.
    pub fn wait(mut self) -> Result<()> {
        if let Some((log, _)) = self.0.take().filter(|(log, lsn)| *lsn >= log.durable()) {
            log.flush()?;
        }
        Ok(())
    }
}

impl Future for Durable {
    type Output = Result<()>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<()>> {
        let Some((log, lsn)) = self.0.as_ref().filter(|(log, lsn)| *lsn >= log.durable()) else {
            return Poll::Ready(Ok(()));
        };
        log.check()?;
        let mut requests = log.group.requests.lock();
        if !requests.has_flusher {
            drop(requests);
            return Poll::Ready(log.flush());
        }
        requests.waiters.push((*lsn, context.waker().clone()));
        drop(requests);
        log.group.wanted.notify_one();
        Poll::Pending
    }
}

impl Drop for Durable {
    fn drop(&mut self) {
        if let Some((log, lsn)) = &self.0
            && *lsn >= log.durable()
            && !std::mem::replace(&mut log.group.requests.lock().lazy, true)
        {
            log.group.wanted.notify_one();
        }
    }
}
