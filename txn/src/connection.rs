//! A client of one database: what outlasts its transactions.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::time::SystemTime;

use foldhash::HashMap;

use crate::lock::{
    Identity, LockTable, LockerId, Mode, Outcome, Request, Resource, Scope, Signal, Target,
    WaitReport,
};
use crate::{AdvisoryKey, Database, Error, Isolation, Result, RowMode, Transaction, TxnId, Wait};

const SESSION_LOCKS_MAX: usize = 50_000;

/// Dropping it, once its transaction is gone too, releases its session locks.
pub struct Connection {
    pub(crate) database: Arc<Database>,
    pub(crate) locker: LockerId,
    pub(crate) statement: RefCell<Arc<str>>,
    pub(crate) signal: Arc<Signal>,
    /// The age of the last transaction, if it was aborted for a conflict. The retry inherits it, and
    /// so grows older until it can no longer lose.
    retry_age: Cell<Option<TxnId>>,
    age: Cell<Option<TxnId>>,
    /// How many times each session lock has been taken, by key and by whether it is exclusive.
    advisory: RefCell<HashMap<(AdvisoryKey, bool), u64>>,
}

pub(crate) fn advisory_mode(is_exclusive: bool) -> Mode {
    Mode::Row(if is_exclusive {
        RowMode::Exclusive
    } else {
        RowMode::Shared
    })
}

impl Connection {
    /// `pid` is how reports name this connection.
    pub fn new(database: Arc<Database>, pid: i32) -> Rc<Connection> {
        let connection = Connection::of_locker(LockerId(database.common.next_locker()), database);
        connection
            .database
            .locks
            .connect(connection.locker, pid, connection.signal.clone());
        connection
    }

    pub(crate) fn of_locker(locker: LockerId, database: Arc<Database>) -> Rc<Connection> {
        let (statement, signal, retry_age, age, advisory) = Default::default();
        Rc::new(Connection {
            database,
            locker,
            statement,
            signal,
            retry_age,
            age,
            advisory,
        })
    }

    /// `alarm` is called, from any thread, when another transaction dooms this connection's. The
    /// other may be waiting for it to end. Only the first alarm given is kept.
    pub fn on_doom(&self, alarm: impl Fn() + Send + Sync + 'static) {
        self.signal.alarm.get_or_init(|| Box::new(alarm));
    }

    pub fn database(&self) -> &Arc<Database> {
        &self.database
    }

    /// The previous transaction must have ended.
    pub fn begin(self: &Rc<Self>, isolation: Isolation) -> Transaction {
        assert!(
            self.age.get().is_none(),
            "a connection runs one transaction at a time"
        );
        self.signal.reset();
        let began = SystemTime::now();
        // The number is drawn under the table's mutex, so that no stamp is dropped which it could need.
        let (identity, control) = self.database.locks.with(|table| {
            let id = TxnId(self.database.common.next_transaction());
            let kept_age = self
                .retry_age
                .take()
                .filter(|_| !table.control().protocol.orders_by_timestamp());
            let identity = Identity {
                id,
                age: kept_age.unwrap_or(id),
                began,
            };
            table.begin(self.locker, identity);
            (identity, table.control())
        });
        self.age.set(Some(identity.age));
        Transaction::new(self.clone(), identity, control, isolation)
    }

    /// With `keeps_age`, the next transaction is still the retry: this one was too idle to count.
    pub(crate) fn end_transaction(&self, keeps_age: bool) {
        self.database.locks.with(|table| table.end(self.locker));
        let age = self.age.take();
        if keeps_age || self.signal.doom().is_some() {
            self.retry_age.set(age);
        }
    }

    /// The text that the locks taken from now on are attributed to.
    pub fn set_statement(&self, statement: Arc<str>) {
        self.statement.replace(statement);
    }

    /// What this connection waits for, and for whom: holders first.
    pub fn waits(&self) -> Vec<WaitReport> {
        self.database
            .inspect_locks(|table| table.waits_of(self.locker))
    }

    pub(crate) fn request(&self, resource: Resource, mode: Mode, scope: Scope) -> Request {
        Request {
            locker: self.locker,
            resource,
            mode,
            scope,
            statement: self.statement.borrow().clone(),
            may_take_over: false,
        }
    }

    /// Runs a step of the lock table that may leave this connection waiting, and then waits.
    pub(crate) async fn wait_for(
        &self,
        step: impl FnOnce(&mut LockTable) -> Result<Outcome>,
    ) -> Result<()> {
        let result = self.database.locks.wait_for(self.locker, step).await;
        if let Err(Error::Deadlock(_) | Error::Aborted(_)) = result {
            self.retry_age.set(self.age.get());
        }
        result
    }

    /// Takes an advisory lock until it is unlocked as many times, or the connection ends.
    pub async fn lock_advisory(
        &self,
        key: AdvisoryKey,
        is_exclusive: bool,
        wait: Wait,
    ) -> Result<()> {
        if !self.advisory.borrow().contains_key(&(key, is_exclusive)) {
            if self.advisory.borrow().len() >= SESSION_LOCKS_MAX {
                return Err(Error::TooManyLocks);
            }
            // If the caller gives up just as the lock is granted, nothing else would release it.
            let mut unless_counted = ReleaseOnDrop(Some((self, key, is_exclusive)));
            let request = self.request(
                Resource::whole(Target::Advisory(key)),
                advisory_mode(is_exclusive),
                Scope::Session,
            );
            self.wait_for(|table| table.submit(request, wait)).await?;
            unless_counted.0 = None;
        }
        *self
            .advisory
            .borrow_mut()
            .entry((key, is_exclusive))
            .or_default() += 1;
        Ok(())
    }

    /// Returns false if the session does not hold the lock.
    pub fn unlock_advisory(&self, key: AdvisoryKey, is_exclusive: bool) -> bool {
        let mut advisory = self.advisory.borrow_mut();
        let Some(count) = advisory.get_mut(&(key, is_exclusive)) else {
            return false;
        };
        *count -= 1;
        if *count == 0 {
            advisory.remove(&(key, is_exclusive));
            self.release_advisory(key, is_exclusive);
        }
        true
    }

    fn release_advisory(&self, key: AdvisoryKey, is_exclusive: bool) {
        let lock = (Target::Advisory(key), advisory_mode(is_exclusive));
        self.database.locks.with(|table| {
            table.release_session(self.locker, |target, mode| (target, mode) == lock)
        });
    }

    pub fn unlock_all_advisory(&self) {
        self.advisory.borrow_mut().clear();
        self.database
            .locks
            .with(|table| table.release_session(self.locker, |_, _| true));
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.database.locks.disconnect(self.locker);
    }
}

struct ReleaseOnDrop<'a>(Option<(&'a Connection, AdvisoryKey, bool)>);

impl Drop for ReleaseOnDrop<'_> {
    fn drop(&mut self) {
        if let Some((connection, key, is_exclusive)) = self.0 {
            connection.release_advisory(key, is_exclusive);
        }
    }
}
