//! `conservative`: nobody waits while holding a lock on rows, so there is no deadlock.
//!
//! A transaction declares its lock set and gets all of it at once. Two things cannot be declared,
//! and are granted only if they are free:
//!
//! - the keys that a write to a declared row changes in other indexes;
//! - the locks of a statement that declares for itself, after its first. If one is taken, the
//!   caller undoes the statement, declares all that it has been seen to need, and runs it again.

use super::with_intention;
use crate::lock::{Mode, Outcome, Resource, Target};
use crate::{Abort, Error, Keyspace, Protocol, Result, RowMode, Rule, Transaction, Wait};

#[derive(Clone, Debug, Default)]
pub struct LockSet(Vec<(Resource, Mode)>);

impl LockSet {
    pub fn add_key(&mut self, keyspace: Keyspace, key: &[u8], mode: RowMode) {
        self.0.extend(with_intention(
            Resource::key(Target::Keys(keyspace), key),
            Mode::Row(mode),
        ));
    }

    /// All rows of a table, present and future.
    pub fn add_table(&mut self, table: u32, mode: RowMode) {
        self.0
            .push((Resource::whole(Target::Rows(table)), Mode::Row(mode)));
    }
}

#[derive(Default)]
pub(super) struct Declaration {
    is_made: bool,
    is_automatic: bool,
    /// The keyspaces in which keys were declared for writing.
    written: Vec<Keyspace>,
    /// What an automatic declaration needed and found taken.
    missed: LockSet,
}

impl Declaration {
    /// Whether the lock follows from a write to a declared row. A search takes `shared` or `update`.
    fn implies(&self, target: Target, mode: Mode) -> bool {
        let Target::Keys(keys) = target else {
            return false;
        };
        !matches!(mode, Mode::Row(RowMode::Shared | RowMode::Update))
            && !self.written.contains(&keys)
            && self
                .written
                .iter()
                .any(|written| written.table == keys.table)
    }
}

impl Transaction {
    /// Waits until all of `set` can be granted.
    pub async fn declare(&self, set: LockSet) -> Result<()> {
        self.check_open()?;
        if self.protocol() != Protocol::Conservative {
            return self.forbid(Rule::NoDeclarations);
        }
        if self.notes().declaration.is_made || self.holds_any_rows() {
            return self.forbid(Rule::DeclareOnce);
        }
        let keys = |target| {
            if let Target::Keys(keys) = target {
                Some(keys)
            } else {
                None
            }
        };
        let mut written: Vec<_> = set
            .0
            .iter()
            .filter(|it| it.1.writes())
            .filter_map(|it| keys(it.0.target))
            .collect();
        written.dedup();
        self.claim(set).await?;
        self.notes().declaration = Declaration {
            is_made: true,
            written,
            ..Declaration::default()
        };
        Ok(())
    }

    /// Says whether the statements from now on declare for themselves, unless a set has been declared.
    pub fn declare_automatically(&self, is_automatic: bool) {
        self.notes().declaration.is_automatic = is_automatic;
    }

    /// If a statement that declares for itself has found a lock taken: that, and all it holds.
    pub fn take_missed_locks(&self) -> Option<LockSet> {
        let mut set = Some(std::mem::take(&mut self.notes().declaration.missed))
            .filter(|set| !set.0.is_empty())?;
        self.with_locks(|table, locker| {
            let rows = table
                .held(locker)
                .filter(|(resource, _)| resource.target.rows_of().is_some());
            set.0
                .extend(rows.map(|(resource, mode)| (resource.clone(), mode)));
        });
        Some(set)
    }

    /// Lets go of all rows, and waits for `set`. The caller has undone and withheld all that it did.
    pub async fn declare_again(&self, set: LockSet) -> Result<()> {
        self.with_locks(|table, locker| table.release_rows(locker));
        self.claim(set).await
    }

    pub(super) fn holds_any_rows(&self) -> bool {
        self.with_locks(|table, locker| {
            table
                .held(locker)
                .any(|(held, _)| held.target.rows_of().is_some())
        })
    }

    async fn claim(&self, set: LockSet) -> Result<()> {
        self.connection
            .wait_for(|table| Ok(table.claim(self.connection.locker, self.requests(set.0))))
            .await
    }

    pub(super) async fn access_declared(
        &self,
        resource: Resource,
        mode: Mode,
        wait: Wait,
    ) -> Result<()> {
        if self.covers(&resource, mode) {
            return Ok(());
        }
        let is_automatic =
            self.noted(|notes| notes.declaration.is_automatic && !notes.declaration.is_made);
        if !is_automatic && !self.notes().declaration.implies(resource.target, mode) {
            return self.forbid(Rule::Undeclared);
        }
        let set = LockSet(with_intention(resource, mode).collect());
        if wait == Wait::Block && !self.holds_any_rows() {
            return self.claim(set).await;
        }
        let requests = self.requests(set.0.iter().cloned());
        let refusal = |taken: Resource| {
            if wait == Wait::Never {
                return Error::Busy(Box::new(taken));
            }
            if is_automatic {
                self.notes().declaration.missed.0.extend(set.0);
            }
            Abort::Contended(taken).into()
        };
        let attempt = self
            .connection
            .wait_for(|table| match table.try_claim(&requests) {
                Ok(()) => Ok(Outcome::Granted),
                Err(taken) => Err(refusal(taken.resource.clone())),
            });
        attempt.await
    }
}
