//! A client of one database: what outlasts its transactions.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::time::SystemTime;

use foldhash::HashMap;

use crate::lock::{Identity, LockerId, Mode, Request, Resource, Scope, Target, WaitReport};
use crate::{AdvisoryKey, Database, Error, Isolation, Result, RowMode, Transaction, TxnId, Wait};

/// Dropping it, once its transaction is gone too, releases its session locks.
pub struct Connection {
    pub(crate) database: Arc<Database>,
    pub(crate) locker: LockerId,
    statement: RefCell<Arc<str>>,
    /// The age of the last transaction, if it was a deadlock's victim. The retry inherits it, and
    /// so grows older until it can no longer lose.
    retry_age: Cell<Option<TxnId>>,
    age: Cell<Option<TxnId>>,
    /// How many times each session lock has been taken, by key and by whether it is exclusive.
    advisory: RefCell<HashMap<(AdvisoryKey, bool), u64>>,
}

pub(crate) fn advisory_mode(is_exclusive: bool) -> Mode {
    Mode::Row(if is_exclusive { RowMode::Exclusive } else { RowMode::Shared })
}

impl Connection {
    /// `pid` is how reports name this connection.
    pub fn new(database: Arc<Database>, pid: i32) -> Rc<Connection> {
        let locker = LockerId(database.common.next_locker());
        database.locks.with(|table| table.connect(locker, pid));
        let (statement, advisory) = Default::default();
        Rc::new(Connection { database, locker, statement, retry_age: Cell::new(None), age: Cell::new(None), advisory })
    }

    pub fn database(&self) -> &Arc<Database> {
        &self.database
    }

    /// The previous transaction must have ended.
    pub fn begin(self: &Rc<Self>, isolation: Isolation) -> Transaction {
        let id = TxnId(self.database.common.next_transaction());
        let identity = Identity { id, age: self.retry_age.take().unwrap_or(id), began: SystemTime::now() };
        assert!(self.age.replace(Some(identity.age)).is_none(), "a connection runs one transaction at a time");
        self.database.locks.with(|table| table.begin(self.locker, identity));
        Transaction::new(self.clone(), id, isolation)
    }

    pub(crate) fn end_transaction(&self) {
        self.age.set(None);
        self.database.locks.with(|table| table.end(self.locker));
    }

    /// The text that the locks taken from now on are attributed to.
    pub fn set_statement(&self, statement: Arc<str>) {
        self.statement.replace(statement);
    }

    /// What this connection waits for, and for whom: holders first.
    pub fn waits(&self) -> Vec<WaitReport> {
        self.database.inspect_locks(|table| table.waits_of(self.locker))
    }

    pub(crate) async fn acquire(&self, resource: Resource, mode: Mode, scope: Scope, wait: Wait) -> Result<()> {
        let request =
            Request { locker: self.locker, resource, mode, scope, statement: self.statement.borrow().clone() };
        let result = self.database.locks.acquire(request, wait).await;
        if let Err(Error::Deadlock(_)) = result {
            self.retry_age.set(self.age.get());
        }
        result
    }

    /// Takes an advisory lock until it is unlocked as many times, or the connection ends.
    pub async fn lock_advisory(&self, key: AdvisoryKey, is_exclusive: bool, wait: Wait) -> Result<()> {
        if !self.advisory.borrow().contains_key(&(key, is_exclusive)) {
            // If the caller gives up just as the lock is granted, nothing else would release it.
            let mut unless_counted = ReleaseOnDrop(Some((self, key, is_exclusive)));
            self.acquire(Resource::whole(Target::Advisory(key)), advisory_mode(is_exclusive), Scope::Session, wait)
                .await?;
            unless_counted.0 = None;
        }
        *self.advisory.borrow_mut().entry((key, is_exclusive)).or_default() += 1;
        Ok(())
    }

    /// Returns false if the session does not hold the lock.
    pub fn unlock_advisory(&self, key: AdvisoryKey, is_exclusive: bool) -> bool {
        let mut advisory = self.advisory.borrow_mut();
        let Some(count) = advisory.get_mut(&(key, is_exclusive)) else { return false };
        *count -= 1;
        if *count == 0 {
            advisory.remove(&(key, is_exclusive));
            self.release_advisory(key, is_exclusive);
        }
        true
    }

    fn release_advisory(&self, key: AdvisoryKey, is_exclusive: bool) {
        let lock = (Target::Advisory(key), advisory_mode(is_exclusive));
        self.database.locks.with(|table| table.release_session(self.locker, |target, mode| (target, mode) == lock));
    }

    pub fn unlock_all_advisory(&self) {
        self.advisory.borrow_mut().clear();
        self.database.locks.with(|table| table.release_session(self.locker, |_, _| true));
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.database.locks.with(|table| table.disconnect(self.locker));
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
