//! `LISTEN` and `NOTIFY`. Both take effect when their transaction commits.

use std::collections::HashSet;
use std::sync::Arc;

use lockpoint_txn::Transaction;
use lockpoint_types::{Result, bail, identifier};

use super::Runner;
use crate::instance::{Backend, Notification};
use crate::lock_text::OrSql;

const PAYLOAD_BYTES_MAX: usize = 7999;
const PENDING_BYTES_MAX: usize = 64 << 20;
const CHANNELS_MAX: usize = 10_000;

/// What a transaction will do at commit.
#[derive(Default)]
pub(super) struct Outbox {
    notifications: Vec<Arc<Notification>>,
    /// The same, to send each only once.
    distinct: HashSet<Arc<Notification>>,
    bytes: usize,
    /// The channels to listen on from then, if they have changed.
    channels: Option<Arc<Vec<String>>>,
}

#[derive(Clone, Default)]
pub(super) struct OutboxMark {
    notifications: usize,
    channels: Option<Arc<Vec<String>>>,
}

impl Outbox {
    pub(crate) fn is_empty(&self) -> bool {
        self.notifications.is_empty() && self.channels.is_none()
    }

    pub(crate) fn mark(&self) -> OutboxMark {
        OutboxMark {
            notifications: self.notifications.len(),
            channels: self.channels.clone(),
        }
    }

    pub(crate) fn roll_back_to(&mut self, mark: OutboxMark) {
        for notification in self.notifications.drain(mark.notifications..) {
            self.bytes -= notification.bytes();
            self.distinct.remove(&notification);
        }
        self.channels = mark.channels;
    }
}

impl Runner {
    pub(crate) fn notify(&self, channel: &str, payload: &str) -> Result<()> {
        if channel.is_empty() {
            bail!(INVALID_PARAMETER_VALUE, "channel name cannot be empty");
        }
        if channel.len() > identifier::NAME_BYTES_MAX {
            bail!(INVALID_PARAMETER_VALUE, "channel name too long");
        }
        if payload.len() > PAYLOAD_BYTES_MAX {
            bail!(INVALID_PARAMETER_VALUE, "payload string too long");
        }
        let outbox = &mut self.block.borrow_mut().outbox;
        if outbox.bytes > PENDING_BYTES_MAX {
            bail!(
                PROGRAM_LIMIT_EXCEEDED,
                "a transaction cannot send more than {PENDING_BYTES_MAX} bytes of notifications"
            );
        }
        let notification = Arc::new(Notification {
            sender: self.pid(),
            channel: channel.to_owned(),
            payload: payload.to_owned(),
        });
        if outbox.distinct.insert(notification.clone()) {
            outbox.bytes += notification.bytes();
            outbox.notifications.push(notification);
        }
        Ok(())
    }

    pub(crate) fn listen(&self, channel: &str) -> Result<()> {
        self.change_channels(|channels| {
            if channels.len() >= CHANNELS_MAX {
                bail!(
                    PROGRAM_LIMIT_EXCEEDED,
                    "a session cannot listen on more than {CHANNELS_MAX} channels"
                );
            }
            if !channels.iter().any(|listened| listened == channel) {
                channels.push(channel.to_owned());
            }
            Ok(())
        })
    }

    /// Stops listening on one channel, or on all.
    pub(crate) fn unlisten(&self, channel: Option<&str>) {
        self.change_channels(|channels| {
            channels.retain(|listened| channel.is_some_and(|channel| listened != channel))
        });
    }

    fn change_channels<T>(&self, change: impl FnOnce(&mut Vec<String>) -> T) -> T {
        change(Arc::make_mut(
            self.block
                .borrow_mut()
                .outbox
                .channels
                .get_or_insert_with(|| Arc::new(self.backend.channels())),
        ))
    }

    /// Whether the transaction has run `LISTEN`, `UNLISTEN` or `NOTIFY`.
    pub(crate) fn has_outgoing(&self) -> bool {
        !self.block.borrow().outbox.is_empty()
    }

    fn neighbors(&self) -> impl Iterator<Item = Arc<Backend>> {
        self.instance
            .backends()
            .into_iter()
            .filter(|backend| Arc::ptr_eq(&backend.database, self.database()))
    }

    /// Fails while the transaction still can, if a listener has no room.
    pub(crate) fn check_outbox(&self) -> Result<()> {
        let notifications = &self.block.borrow().outbox.notifications;
        if !notifications.is_empty()
            && let Some(listener) = self
                .neighbors()
                .find(|backend| backend.is_full_for(notifications))
        {
            bail!(
                PROGRAM_LIMIT_EXCEEDED,
                "too many notifications are queued for session {}",
                listener.pid
            );
        }
        Ok(())
    }

    /// Publishes a commit, and then sends its notifications, so that a listener who hears of a change can see it.
    /// The two are one step to other senders, so notifications arrive in the order in which commits became visible.
    pub(crate) fn end_and_notify(&self, transaction: &Transaction) -> Result<()> {
        if !self.has_outgoing() {
            return transaction.end().or_sql();
        }
        let _in_order = self.database().notifying.lock();
        let ended = transaction.end().or_sql();
        self.send_outbox();
        ended
    }

    fn send_outbox(&self) {
        let outbox = &mut self.block.borrow_mut().outbox;
        if let Some(channels) = outbox.channels.take() {
            self.backend.set_channels(Arc::unwrap_or_clone(channels));
        }
        if !outbox.notifications.is_empty() {
            for backend in self.neighbors() {
                backend.deliver(&outbox.notifications);
            }
            *outbox = Outbox::default();
        }
    }

    /// The notifications to pass on to the client. They wait while a transaction block is open.
    pub fn take_notifications(&self) -> Vec<Arc<Notification>> {
        if self.is_in_block() {
            Vec::new()
        } else {
            self.backend.take_notifications()
        }
    }
}
