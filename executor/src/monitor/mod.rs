//! What the live page and the metrics show.
//!
//! The lock table tells only of the present, so the [`Monitor`] keeps a bounded memory of waits. It exists only on a
//! server that serves the page.

mod metrics;
mod overview;

use crate::context::{Context, Ending};
use crate::instance::Instance;
use crate::lock_text::resource_text;
use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use lockpoint_types::Error;
pub use metrics::metrics;
pub use overview::overview;
use parking_lot::Mutex;
use serde::Serialize;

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
        *count += 1;
        *waited += length;
        if let Some(listed) = self
            .recent
            .iter_mut()
            .rfind(|listed| listed.number == wait.number)
        {
            *listed = wait;
        }
    }
}

impl Monitor {
    /// From the first call on, the instance's sessions report to it.
    pub fn start(instance: &Instance) -> &Monitor {
        instance
            .monitor
            .get_or_init(|| Box::new(Monitor::default()));
        Monitor::of(instance).expect("only a monitor is kept there")
    }

    fn of(instance: &Instance) -> Option<&Monitor> {
        instance.monitor.get()?.downcast_ref()
    }
}

/// A session's side of the monitor.
#[derive(Default)]
pub(crate) struct Monitoring {
    waiting: RefCell<Option<(Wait, SystemTime)>>,
}

impl Monitoring {
    pub fn begin_wait(&self, cx: &Context) {
        let Some(monitor) = Monitor::of(&cx.instance) else {
            return;
        };
        let Some(edge) = cx.connection.waits().into_iter().next() else {
            return;
        };
        let began = SystemTime::now();
        let mut wait = Wait {
            number: 0,
            database: cx.database_name(),
            pid: cx.pid(),
            blocker_pid: edge.blocker.pid,
            lock: resource_text(&cx.catalog(), &edge.resource),
            began_ms: epoch_ms(began),
            ended_ms: None,
            abandoned: false,
        };
        monitor.waits.lock().begin(&mut wait);
        self.waiting.replace(Some((wait, began)));
    }

    pub fn end_wait(&self, cx: &Context, interruption: Option<&Error>) {
        if let Some((mut wait, began)) = self.waiting.take()
            && let Some(monitor) = Monitor::of(&cx.instance)
        {
            wait.ended_ms = Some(epoch_ms(SystemTime::now()));
            wait.abandoned = interruption.is_some();
            monitor
                .waits
                .lock()
                .end(wait, began.elapsed().unwrap_or_default());
        }
    }

    pub fn count_transaction(&self, cx: &Context, ending: Ending) {
        if let Some(monitor) = Monitor::of(&cx.instance) {
            let count = match ending {
                Ending::Commit => &monitor.commits,
                Ending::Rollback => &monitor.rollbacks,
            };
            count.fetch_add(1, Ordering::Relaxed);
        }
    }

    pub fn count_deadlock(&self, cx: &Context) {
        if let Some(monitor) = Monitor::of(&cx.instance) {
            monitor.deadlocks.fetch_add(1, Ordering::Relaxed);
        }
    }
}
