//! How a transaction ends.
//!
//! ```text
//! active -> sealed ------------> committed -> end: publish, release
//!   |         |  \-> prepared -/
//!   |         |        |  \-> end: wait, with its locks, to be resumed
//!   +---------+--------+------> end: undo, release
//! ```

use std::rc::Rc;
use std::sync::Arc;
use std::time::SystemTime;

use lockpoint_storage::{Durable, Writer};

use super::{Isolation, Stage, Transaction};
use crate::lock::{Identity, Target};
use crate::prepared::{self, Locks};
use crate::{Connection, Control, DeadlockPolicy, Error, Prepared, Protocol, Result, Rule};

impl Transaction {
    /// Settles that the transaction may commit: it waits for those whose uncommitted changes it has
    /// used, or is validated. From then on no other transaction can abort it.
    pub async fn seal(&self) -> Result<()> {
        if self.protocol().cascades() {
            Box::pin(self.await_sources()).await?;
        }
        self.seal_at_once()
    }

    fn seal_at_once(&self) -> Result<()> {
        self.check()?;
        assert!(
            !self.has_ended.get() && self.stage.get() < Stage::Committed,
            "a transaction ends once"
        );
        if self.stage.get() == Stage::Active {
            assert_eq!(
                self.noted(|notes| notes.sources.len()),
                0,
                "a dependent transaction must await `seal`"
            );
            if self.protocol() == Protocol::Optimistic {
                self.validate()?;
            }
            let is_unobserved = self.protocol() == Protocol::Rigorous
                && self.control.deadlock != DeadlockPolicy::WoundWait
                && !self.has_written();
            if !is_unobserved {
                self.with_locks(|table, locker| table.seal(locker))
                    .map_err(Error::Aborted)?;
            }
            self.stage.set(Stage::Sealed);
        }
        Ok(())
    }

    /// Logs the commit, and returns what to await before acknowledging it, if anything. The
    /// changes stay unseen and locked until [`Transaction::end`]. It seals the transaction first if
    /// that needs no wait.
    pub fn commit(&self) -> Result<Option<Durable>> {
        self.seal_at_once()?;
        self.write_deferred()?;
        let durable = match &mut *self.changes.lock() {
            Some(writer) => Some(writer.commit()?),
            None => self
                .counter_step
                .get()
                .map(|step| self.space().durable(step)),
        };
        self.stage.set(Stage::Committed);
        Ok(durable)
    }

    /// Logs the promise to commit if told to, in the place of [`Transaction::commit`]. Once the result
    /// completes, [`Transaction::end`] leaves the transaction to [`crate::Database::resume`].
    /// `limit` is the most transactions that may be prepared at once.
    pub fn prepare(&self, name: &str, attachment: Vec<u8>, limit: usize) -> Result<Durable> {
        if self.is_exposed() {
            return self.forbid(Rule::PrepareAfterRelease);
        }
        self.seal_at_once()?;
        self.write_deferred()?;
        {
            let mut names = self.database().common.prepared_names.lock();
            if names.contains(name) {
                return Err(Error::NameInUse(name.to_owned()));
            }
            if names.len() >= limit {
                return Err(Error::TooManyPrepared);
            }
            names.insert(name.to_owned());
        }
        let prepared = Prepared {
            name: name.to_owned(),
            id: self.id(),
            time: SystemTime::now(),
            attachment,
        };
        let record = prepared::encode(
            self.prepared.get_or_init(|| Arc::new(prepared)),
            &self.lasting_locks(),
        );
        let durable = self.write(|writer| writer.prepare(&record))?;
        self.stage.set(Stage::Prepared);
        Ok(durable)
    }

    fn lasting_locks(&self) -> Locks {
        self.with_locks(|table, locker| {
            let lasting = table
                .held(locker)
                .filter(|(resource, _)| !matches!(resource.target, Target::Transaction(_)));
            lasting
                .map(|(resource, mode)| (resource.clone(), mode))
                .collect()
        })
    }

    pub(crate) fn resumed(
        connection: Rc<Connection>,
        identity: Identity,
        prepared: Arc<Prepared>,
        writer: Writer,
    ) -> Self {
        let transaction = Transaction::new(
            connection,
            identity,
            Control::default(),
            Isolation::Serializable,
        );
        transaction.writer_id.set(Some(writer.id()));
        *transaction.changes.lock() = Some(writer);
        transaction.prepared.get_or_init(|| prepared);
        transaction.stage.set(Stage::Prepared);
        transaction
    }

    /// What it was prepared as, if it was.
    pub fn prepared(&self) -> Option<&Prepared> {
        self.prepared.get().map(Arc::as_ref)
    }

    /// Rolls back a prepared transaction. Until the result completes, a crash may bring it back.
    pub fn abort(&self) -> Result<Durable> {
        assert_eq!(
            self.stage.get(),
            Stage::Prepared,
            "others roll back by ending"
        );
        self.stage.set(Stage::RolledBack);
        self.undo(None, usize::MAX)?;
        Ok(self.space().durable(self.position()))
    }

    /// Publishes the commit, or else rolls back; then releases every lock. Only the first call
    /// does anything, and the transaction has ended even if it fails.
    pub fn end(&self) -> Result<()> {
        if self.has_ended.replace(true) {
            return Ok(());
        }
        let (database, stage) = (self.database(), self.stage.get());
        let undone = if stage < Stage::Prepared {
            self.undo(None, usize::MAX).map(drop)
        } else {
            Ok(())
        };
        // What could not be undone stays hidden, and is left to recovery.
        let mut writer = self.changes.lock().take().filter(|_| undone.is_ok());
        if let Some(prepared) = self.prepared.get() {
            match writer.take_if(|_| stage == Stage::Prepared) {
                Some(writer) => database.park(
                    prepared.clone(),
                    self.identity,
                    writer,
                    self.lasting_locks(),
                ),
                None => database.forget_prepared(&prepared.name),
            }
        }
        let is_idle = !self.has_read() && !self.has_written();
        let unfinished = writer.and_then(|writer| database.versions.end_writer(writer));
        self.snapshot.take();
        if self.protocol() == Protocol::Thomas && stage == Stage::Committed {
            self.publish_blind_writes();
        }
        self.connection
            .end_transaction(is_idle && self.identity.age != self.identity.id);
        if self.protocol().cascades() {
            self.leave_cascade();
        }
        // The outcome is settled, and a failure to tidy up must not make a commit look failed. Recovery does it again.
        _ = unfinished.map(|mut writer| writer.finish(&mut 0));
        _ = (!is_idle).then(|| database.collect_some());
        undone
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        // A failed rollback stops the store, which reports it to whoever comes next.
        _ = self.end();
    }
}
