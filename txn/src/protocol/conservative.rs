//! `conservative`: nobody waits while holding a lock on rows, so there is no deadlock.
//!
//! A transaction declares its lock set and gets all of it at once. Two things cannot be declared,
//! and are granted only if they are free:
//!
//! - the keys that a write to a declared row changes in other indexes;
//! - the locks of a statement that declares for itself, after its first. If one is taken, the
//!   caller undoes the statement, declares all that it has been seen to need, and runs it again.

use std::cell::{Cell, OnceCell, RefCell};

use super::{Access, Capabilities, Decision, Definition, LockOrder, Protocol, Running, Scheduler};
use crate::lock::{Lock, Mode, Outcome, Target};
use crate::{Abort, Declarer, Error, Keyspace, LockSet, Result, RowMode, Rule, Transaction, Wait};

pub(super) const PROTOCOL: Protocol = Protocol(&Definition {
    name: "conservative",
    capabilities: Capabilities {
        lock_order: LockOrder::Declared,
        ..Capabilities::LOCKING
    },
    begin: Running::new::<Conservative>,
});

#[derive(Default)]
struct Conservative {
    declarer: Cell<Declarer>,
    /// The client's declaration, once it has been granted.
    declaration: OnceCell<Declaration>,
    /// What a statement that declares for itself needed, and found taken.
    missed: RefCell<Vec<Lock>>,
}

struct Declaration {
    /// The keyspaces in which keys were declared for writing.
    written: Vec<Keyspace>,
}

impl Declaration {
    fn of(locks: &[Lock]) -> Declaration {
        let mut written = Vec::new();
        for lock in locks {
            if let Target::Keys(keyspace) = lock.resource.target
                && lock.mode.writes()
            {
                written.push(keyspace);
            }
        }
        written.dedup();
        Declaration { written }
    }

    /// Whether the lock follows from a write to a declared row. A search takes `shared` or `update`.
    fn implies(&self, lock: &Lock) -> bool {
        let Target::Keys(keyspace) = lock.resource.target else {
            return false;
        };
        !matches!(lock.mode, Mode::Row(RowMode::Shared | RowMode::Update))
            && !self.written.contains(&keyspace)
            && self.written.iter().any(|it| it.table == keyspace.table)
    }
}

impl Scheduler for Conservative {
    fn before_access<'a>(
        &'a self,
        transaction: &'a Transaction,
        access: Access,
    ) -> Result<Decision<'a>> {
        if transaction.covers(&access.lock) {
            return Ok(Decision::Grant);
        }
        let declaration = self.declaration.get();
        let is_implied = declaration.is_some_and(|it| it.implies(&access.lock));
        if !is_implied && !self.statement_declares() {
            return transaction.forbid(Rule::Undeclared);
        }
        let locks = access.lock.with_intention().collect();
        if access.wait == Wait::Block && !transaction.holds_any_rows() {
            Ok(Decision::wait(transaction.claim(locks)))
        } else {
            Ok(Decision::wait(self.claim_if_free(
                transaction,
                locks,
                access.wait,
            )))
        }
    }

    fn declare<'a>(&'a self, transaction: &'a Transaction, set: LockSet) -> Result<Decision<'a>> {
        if self.declaration.get().is_some() || transaction.holds_any_rows() {
            return transaction.forbid(Rule::DeclareOnce);
        }
        Ok(Decision::wait(async move {
            let declaration = Declaration::of(&set.locks);
            transaction.claim(set.locks).await?;
            self.declaration.get_or_init(|| declaration);
            Ok(())
        }))
    }

    fn set_declarer(&self, declarer: Declarer) {
        self.declarer.set(declarer);
    }

    fn take_missed_locks(&self) -> Vec<Lock> {
        self.missed.take()
    }
}

impl Conservative {
    fn statement_declares(&self) -> bool {
        self.declarer.get() == Declarer::Statement && self.declaration.get().is_none()
    }

    /// Never waits. It goes through `wait_for` so that the retry of an abort keeps its age.
    async fn claim_if_free(
        &self,
        transaction: &Transaction,
        locks: Vec<Lock>,
        wait: Wait,
    ) -> Result<()> {
        let requests = transaction.requests(locks.iter().cloned());
        let attempt = transaction.connection().wait_for(|table| {
            let Err(blocked) = table.try_claim(&requests) else {
                return Ok(Outcome::Granted);
            };
            let taken = blocked.resource.clone();
            if wait == Wait::Never {
                return Err(Error::Busy(Box::new(taken)));
            }
            if self.statement_declares() {
                self.missed.borrow_mut().extend(locks);
            }
            Err(Abort::Contended(taken).into())
        });
        attempt.await
    }
}
