//! A client of one database: what outlasts its transactions.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::time::SystemTime;

use foldhash::HashMap;
use lockpoint_storage::Lsn;

use crate::lock::{
    Identity, Lock, LockTable, LockerId, Outcome, Request, Scope, Signal, WaitReport,
};
use crate::{
    AdvisoryKey, AdvisoryMode, Conflicts, Database, Error, Isolation, Result, Transaction, TxnId,
    Wait,
};

const SESSION_LOCKS_MAX: usize = 50_000;

/// Dropping it, once its transaction is gone too, releases its session locks.
pub struct Connection {
    pub(crate) database: Arc<Database>,
    pub(crate) locker: LockerId,
    /// 0 for one that only finishes a prepared transaction.
    pub(crate) pid: i32,
    pub(crate) statement: RefCell<Arc<str>>,
    pub(crate) signal: Arc<Signal>,
    /// The age of the last transaction, if it was aborted for a conflict. The retry inherits it, and
    /// so grows older until it can no longer lose.
    retry_age: Cell<Option<TxnId>>,
    /// That of the open transaction.
    age: Cell<Option<TxnId>>,
    /// How many times each session lock has been taken.
    session_locks: RefCell<HashMap<Lock, u64>>,
    /// Whether the requests that are made now may take keys over: see `lock::handover`.
    pub(crate) takes_over_keys: Cell<bool>,
    /// If not, the lock table has no news for `unsynced_commit`.
    pub(crate) may_have_taken_over: Cell<bool>,
    /// The latest commit from which it has taken a key over, until that is seen to be durable.
    unsynced_commit: Cell<Option<Lsn>>,
}

/// The age of a connection's next transaction, unless an abort decides it.
#[derive(PartialEq)]
pub(crate) enum NextAge {
    Own,
    Inherited,
}

impl Connection {
    /// `pid` is how reports name this connection.
    pub fn new(database: Arc<Database>, pid: i32) -> Rc<Connection> {
        let connection = Connection::of_locker(database.common.next_locker(), pid, database);
        connection
            .database
            .locks
            .connect(connection.locker, pid, connection.signal.clone());
        connection
    }

    pub(crate) fn of_locker(locker: LockerId, pid: i32, database: Arc<Database>) -> Rc<Connection> {
        Rc::new(Connection {
            pid,
            database,
            locker,
            statement: RefCell::default(),
            signal: Arc::default(),
            retry_age: Cell::new(None),
            age: Cell::new(None),
            session_locks: RefCell::default(),
            takes_over_keys: Cell::new(false),
            may_have_taken_over: Cell::new(false),
            unsynced_commit: Cell::new(None),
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

    /// Begins a transaction under the database's protocol. The previous one must have ended.
    pub fn begin(self: &Rc<Self>, isolation: Isolation) -> Transaction {
        assert!(
            self.age.get().is_none(),
            "a connection runs one transaction at a time"
        );
        self.signal.reset();
        let began = SystemTime::now();
        // The number is drawn under the table's mutex, so that no stamp is dropped which it could need.
        let (identity, control) = self.database.locks.with(|table| {
            let id = self.database.common.next_transaction();
            let retry_age = self.retry_age.take();
            let age = match table.conflicts() {
                // With its old timestamp, a retry would only be too late again.
                Conflicts::Timestamp => id,
                Conflicts::Lock | Conflicts::Validate => retry_age.unwrap_or(id),
            };
            let identity = Identity { id, age, began };
            table.begin(self.locker, identity);
            (identity, table.control())
        });
        self.age.set(Some(identity.age));
        Transaction::new(self.clone(), identity, control, isolation)
    }

    pub(crate) fn end_transaction(&self, next_age: NextAge) {
        self.database.locks.with(|table| table.end(self.locker));
        self.takes_over_keys.set(false);
        let age = self.age.take();
        if next_age == NextAge::Inherited || self.signal.doom().is_some() {
            self.retry_age.set(age);
        }
    }

    /// Waits until every commit is durable from which this connection has taken a key over, in any
    /// of its transactions. Until then a crash may undo what it has read, so the caller must tell
    /// its client nothing that could depend on that. Once this has failed, it always does.
    ///
    /// It asks for no lock, so it may be awaited while the connection waits for one.
    pub async fn await_durable_reads(&self) -> Result<()> {
        if self.may_have_taken_over.get() {
            self.database
                .locks
                .with(|table| self.note_unsynced_commit(table));
        }
        if let Some(commit) = self.unsynced_commit.get() {
            self.database.space.durable(commit).await?;
            self.unsynced_commit.set(None);
        }
        Ok(())
    }

    pub(crate) fn note_unsynced_commit(&self, table: &mut LockTable) {
        let commit = table.take_unsynced_commit(self.locker);
        self.unsynced_commit.update(|known| known.max(commit));
        // A request that is waiting now may yet take a key over.
        self.may_have_taken_over.set(self.takes_over_keys.get());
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

    pub(crate) fn request(&self, lock: Lock, scope: Scope) -> Request {
        Request {
            locker: self.locker,
            resource: lock.resource,
            mode: lock.mode,
            scope,
            statement: self.statement.borrow().clone(),
            may_take_over: false,
            may_pass: false,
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
        mode: AdvisoryMode,
        wait: Wait,
    ) -> Result<()> {
        let lock = Lock::advisory(key, mode);
        if !self.session_locks.borrow().contains_key(&lock) {
            if self.session_locks.borrow().len() >= SESSION_LOCKS_MAX {
                return Err(Error::TooManyLocks);
            }
            // If the caller gives up just as the lock is granted, nothing else would release it.
            let unless_counted = ReleaseOnDrop {
                connection: self,
                lock: &lock,
            };
            let request = self.request(lock.clone(), Scope::Session);
            self.wait_for(|table| table.submit(request, wait)).await?;
            std::mem::forget(unless_counted);
        }
        *self.session_locks.borrow_mut().entry(lock).or_default() += 1;
        Ok(())
    }

    /// Undoes one [`Connection::lock_advisory`]. Returns false if the session does not hold the lock.
    pub fn unlock_advisory(&self, key: AdvisoryKey, mode: AdvisoryMode) -> bool {
        let lock = Lock::advisory(key, mode);
        let mut session_locks = self.session_locks.borrow_mut();
        let Some(count) = session_locks.get_mut(&lock) else {
            return false;
        };
        *count -= 1;
        if *count == 0 {
            session_locks.remove(&lock);
            self.release(&lock);
        }
        true
    }

    fn release(&self, lock: &Lock) {
        let is_it = |target, mode| target == lock.resource.target && mode == lock.mode;
        self.database
            .locks
            .with(|table| table.release_session(self.locker, is_it));
    }

    /// Releases the session's advisory locks, however often each was taken. Its transaction's stay.
    pub fn unlock_all_advisory(&self) {
        self.session_locks.borrow_mut().clear();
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

struct ReleaseOnDrop<'a> {
    connection: &'a Connection,
    lock: &'a Lock,
}

impl Drop for ReleaseOnDrop<'_> {
    fn drop(&mut self) {
        self.connection.release(self.lock);
    }
}
