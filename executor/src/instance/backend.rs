//! The face that a session shows to other threads: what it is doing, and how to interrupt or notify it.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicU8, Ordering};
use std::sync::{Arc, OnceLock};

use atomic_waker::AtomicWaker;
use lockpoint_txn::SharedSnapshot;
use lockpoint_types::{Oid, Timestamp};
use parking_lot::Mutex;

use super::Database;

/// What may wait for a listener that stays in a transaction or does not read. Beyond it, `NOTIFY` fails.
const QUEUED_NOTIFICATION_BYTES: usize = 64 << 20;

pub struct Backend {
    /// Not a process, but clients know sessions by this name.
    pub pid: i32,
    pub database: Arc<Database>,
    pub user: String,
    /// That of the user when it signed in, or else `postgres`.
    pub role: Oid,
    pub address: Option<SocketAddr>,
    /// Set as the session starts, if it is under TLS.
    pub encryption: OnceLock<Encryption>,
    pub started_at: Timestamp,
    pub activity: Mutex<Activity>,
    /// A set of [`Interrupt`]s.
    interrupts: AtomicU8,
    pub(crate) waker: AtomicWaker,
    inbox: Mutex<Inbox>,
    /// By name, until the transaction that exported them ends.
    pub(crate) exported_snapshots: Mutex<Vec<(String, SharedSnapshot)>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Interrupt {
    Cancel = 1,
    Terminate = 2,
    Notified = 4,
    /// Another transaction may have doomed this session's, and be waiting for it to roll back.
    Doomed = 8,
}

/// A row of `pg_stat_ssl`.
pub struct Encryption {
    pub version: &'static str,
    pub cipher: String,
    pub key_bits: i32,
}

/// A row of `pg_stat_activity`.
#[derive(Clone)]
pub struct Activity {
    pub state: ActivityState,
    /// The statement that is running, or else the last one.
    pub query: Arc<str>,
    pub application_name: String,
    pub query_start: Option<Timestamp>,
    pub transaction_start: Option<Timestamp>,
    pub waits_for_lock: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ActivityState {
    Active,
    Idle,
    IdleInTransaction,
    IdleInFailedTransaction,
}

impl ActivityState {
    pub fn name(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Idle => "idle",
            Self::IdleInTransaction => "idle in transaction",
            Self::IdleInFailedTransaction => "idle in transaction (aborted)",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Notification {
    pub sender: i32,
    pub channel: String,
    pub payload: String,
}

impl Notification {
    pub(crate) fn bytes(&self) -> usize {
        size_of::<Self>() + self.channel.len() + self.payload.len()
    }
}

#[derive(Default)]
struct Inbox {
    channels: Vec<String>,
    queue: Vec<Arc<Notification>>,
    bytes: usize,
}

impl Backend {
    pub(crate) fn new(
        pid: i32,
        database: Arc<Database>,
        role: Oid,
        request: &ConnectRequest,
    ) -> Backend {
        let activity = Activity {
            state: ActivityState::Idle,
            query: Arc::default(),
            application_name: String::new(),
            query_start: None,
            transaction_start: None,
            waits_for_lock: false,
        };
        Backend {
            pid,
            database,
            user: request.user.clone(),
            role,
            address: request.address,
            encryption: OnceLock::new(),
            started_at: Timestamp::now(),
            activity: Mutex::new(activity),
            interrupts: AtomicU8::new(0),
            waker: AtomicWaker::new(),
            inbox: Mutex::default(),
            exported_snapshots: Mutex::default(),
        }
    }

    pub(crate) fn interrupt(&self, interrupt: Interrupt) {
        self.interrupts.fetch_or(interrupt as u8, Ordering::Release);
        self.waker.wake();
    }

    #[inline]
    pub(crate) fn is_pending(&self, interrupt: Interrupt) -> bool {
        self.interrupts.load(Ordering::Acquire) & interrupt as u8 != 0
    }

    /// Whether a running statement has to stop.
    #[inline]
    pub(crate) fn must_stop(&self) -> bool {
        self.interrupts.load(Ordering::Acquire) & !(Interrupt::Notified as u8) != 0
    }

    /// Clears an interrupt, and returns whether it was pending.
    pub(crate) fn take(&self, interrupt: Interrupt) -> bool {
        self.is_pending(interrupt)
            && self
                .interrupts
                .fetch_and(!(interrupt as u8), Ordering::AcqRel)
                & interrupt as u8
                != 0
    }

    pub(crate) fn channels(&self) -> Vec<String> {
        self.inbox.lock().channels.clone()
    }

    pub(crate) fn set_channels(&self, channels: Vec<String>) {
        self.inbox.lock().channels = channels;
    }

    /// The fraction of its room for notifications that is taken.
    pub(crate) fn inbox_usage(&self) -> f64 {
        self.inbox.lock().bytes as f64 / QUEUED_NOTIFICATION_BYTES as f64
    }

    pub(crate) fn is_full_for(&self, notifications: &[Arc<Notification>]) -> bool {
        let inbox = self.inbox.lock();
        inbox.bytes > QUEUED_NOTIFICATION_BYTES
            && notifications
                .iter()
                .any(|notification| inbox.channels.contains(&notification.channel))
    }

    /// Queues those of the notifications that the session listens for.
    pub(crate) fn deliver(&self, notifications: &[Arc<Notification>]) {
        let Inbox {
            channels,
            queue,
            bytes,
        } = &mut *self.inbox.lock();
        for notification in notifications
            .iter()
            .filter(|notification| channels.contains(&notification.channel))
        {
            *bytes += notification.bytes();
            queue.push(notification.clone());
        }
        if !queue.is_empty() {
            self.interrupt(Interrupt::Notified);
        }
    }

    pub(crate) fn take_notifications(&self) -> Vec<Arc<Notification>> {
        if !self.take(Interrupt::Notified) {
            return Vec::new();
        }
        let mut inbox = self.inbox.lock();
        inbox.bytes = 0;
        std::mem::take(&mut inbox.queue)
    }
}

/// What a client asks for at start-up.
pub struct ConnectRequest {
    pub user: String,
    pub database: String,
    pub settings: Vec<(String, String)>,
    pub address: Option<SocketAddr>,
}
