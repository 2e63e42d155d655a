//! What the live page and the metrics show.
//!
//! The lock table tells only of the present, so the [`Monitor`] keeps a bounded memory of waits. It exists only on a
//! server that serves the page.

mod metrics;
mod overview;

use std::collections::{BTreeMap, VecDeque};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use lockpoint_types::Result;
pub use metrics::metrics;
pub use overview::overview;
use parking_lot::Mutex;
use serde::Serialize;

use crate::Session;
use crate::access::lock_text::resource_text;

const WAITS_MAX: usize = 200;
const HOT_KEYS_MAX: usize = 1000;

/// The upper bounds of the histogram of waits.
const BUCKET_SECONDS: [f64; 6] = [0.0001, 0.001, 0.01, 0.1, 1.0, 10.0];

#[derive(Default)]
pub struct Monitor {
    commits: AtomicU64,
    rollbacks: AtomicU64,
    deadlocks: AtomicU64,
    waits: Mutex<Waits>,
}

#[derive(Default)]
struct Waits {
    begun: u64,
    /// Oldest first.
    recent: VecDeque<Wait>,
    /// By database and lock: how many waits have ended, and how long they took.
    hot: BTreeMap<(String, String), (u64, Duration)>,
    /// The last counts those beyond every bound.
    buckets: [u64; BUCKET_SECONDS.len() + 1],
    total: Duration,
}

#[derive(Clone, Serialize)]
struct Wait {
    number: u64,
    database: String,
    pid: i32,
    blocker_pid: i32,
    lock: String,
    began_ms: f64,
    ended_ms: Option<f64>,
    /// Whether a time-out or a cancel request ended it.
    abandoned: bool,
}

fn epoch_ms(time: SystemTime) -> f64 {
    time.duration_since(SystemTime::UNIX_EPOCH)
        .unwrap_or_default()
        .as_secs_f64()
        * 1000.0
}

impl Waits {
    fn begin(&mut self, wait: &mut Wait) {
        self.begun += 1;
        wait.number = self.begun;
        if self.recent.len() == WAITS_MAX {
            // A long wait is the one that people look for, so one that has ended goes first.
            self.recent.remove(
                self.recent
                    .iter()
                    .position(|wait| wait.ended_ms.is_some())
                    .unwrap_or(0),
            );
        }
        self.recent.push_back(wait.clone());
    }

    fn end(&mut self, wait: Wait, length: Duration) {
        self.total += length;
        self.buckets[BUCKET_SECONDS.partition_point(|&bound| bound < length.as_secs_f64())] += 1;
        if self.hot.len() >= 2 * HOT_KEYS_MAX {
            let mut entries = Vec::from_iter(std::mem::take(&mut self.hot));
            entries.sort_by_key(|(_, (_, waited))| std::cmp::Reverse(*waited));
            self.hot.extend(entries.into_iter().take(HOT_KEYS_MAX));
        }
        let (count, waited) = self
            .hot
            .entry((wait.database.clone(), wait.lock.clone()))
            .or_default();
        (*count, *waited) = (*count + 1, *waited + length);
        if let Some(listed) = self
            .recent
            .iter_mut()
            .rfind(|listed| listed.number == wait.number)
        {
            *listed = wait;
        }
    }
}

impl Session {
    /// Runs a wait for a lock that has just been queued for.
    pub(crate) fn monitor_wait<T>(&self, wait: impl FnOnce() -> Result<T>) -> Result<T> {
        let Some(monitor) = self.instance.monitor.get() else {
            return wait();
        };
        let Some(edge) = self.connection.waits().into_iter().next() else {
            return wait();
        };
        let began = SystemTime::now();
        let mut noted = Wait {
            number: 0,
            database: self.database_name(),
            pid: self.pid(),
            blocker_pid: edge.blocker.pid,
            lock: resource_text(&self.catalog(), &edge.resource),
            began_ms: epoch_ms(began),
            ended_ms: None,
            abandoned: false,
        };
        monitor.waits.lock().begin(&mut noted);
        let outcome = wait();
        (noted.ended_ms, noted.abandoned) = (Some(epoch_ms(SystemTime::now())), outcome.is_err());
        monitor
            .waits
            .lock()
            .end(noted, began.elapsed().unwrap_or_default());
        outcome
    }

    #[inline]
    pub(crate) fn monitor_end(&self, has_committed: bool) {
        if let Some(monitor) = self.instance.monitor.get() {
            if has_committed {
                &monitor.commits
            } else {
                &monitor.rollbacks
            }
            .fetch_add(1, Ordering::Relaxed);
        }
    }

    pub(crate) fn monitor_deadlock(&self) {
        self.instance
            .monitor
            .get()
            .inspect(|monitor| _ = monitor.deadlocks.fetch_add(1, Ordering::Relaxed));
    }
}
