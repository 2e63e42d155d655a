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
use crate::connection::NextAge;
use crate::lock::{Identity, Lock, Target};
use crate::protocol::scheduler;
use crate::{Connection, Control, DeadlockPolicy, Prepared, Result, Rule, prepared};

impl Transaction {
    /// For a caller that meets data which cannot be. A private change on top of a rival's commit
    /// looks like that, and then this fails as the commit would.
    pub fn validate_so_far(&self) -> Result<()> {
        scheduler!(self.validate_so_far(self))
    }

    /// Settles that the transaction may commit: it waits for those whose uncommitted changes it has
    /// used, or is validated. From then on no other transaction can abort it.
    pub async fn seal(&self) -> Result<()> {
        if let Some(dependencies) = self.dependencies() {
            Box::pin(dependencies.await_sources(self)).await?;
        }
        self.seal_at_once()
    }

    fn seal_at_once(&self) -> Result<()> {
        self.check()?;
        assert!(
            !self.has_ended.get() && self.stage.get() < Stage::Committed,
            "a transaction ends once"
        );
        if self.stage.get() != Stage::Active {
            return Ok(());
        }
        assert!(
            !self.dependencies().is_some_and(|it| it.has_sources()),
            "a dependent transaction must await `seal`"
        );
        scheduler!(self.validate(self))?;
        // A reader that nobody can doom ends at once, and is spared a visit to the lock table.
        let is_unobserved = self.capabilities().holds_locks_to_the_end()
            && self.control.deadlock != DeadlockPolicy::WoundWait
            && !self.has_written();
        if !is_unobserved {
            self.with_locks(|table, locker| table.seal(locker))?;
        }
        self.stage.set(Stage::Sealed);
        Ok(())
    }

    /// Logs the commit, and returns what to await before acknowledging it, if anything. The
    /// changes stay unseen and locked until [`Transaction::end`]. It seals the transaction first if
    /// that needs no wait.
    pub fn commit(&self) -> Result<Option<Durable>> {
        // 1. Seal, since a commit record cannot be taken back by a wound or a failed validation.
        self.seal_at_once()?;
        // 2. Log the private changes. Sealing took their locks, and they must precede the commit record.
        self.write_deferred()?;
        // 3. Log the commit. One that only stepped a counter has none, but its client may keep the value.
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
        if self.dependencies().is_some_and(|it| it.is_exposed()) {
            return self.forbid(Rule::PrepareAfterRelease);
        }
        self.seal_at_once()?;
        self.write_deferred()?;
        self.database().common.reserve_prepared_name(name, limit)?;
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
        self.database().versions.forget_pid(self.begin_writing()?);
        self.stage.set(Stage::Prepared);
        Ok(durable)
    }

    /// The locks that a prepared transaction keeps. Its waits for other transactions are over.
    fn lasting_locks(&self) -> Vec<Lock> {
        let mut locks = self.held_locks(|target| !matches!(target, Target::Transaction(_)));
        self.with_locks(|table, locker| locks.extend(table.packed_locks(locker)));
        locks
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
        let database = self.database();
        let stage = self.stage.get();
        let is_idle = !self.has_read() && !self.has_written();

        // 1. Undo what did not commit, while it is still hidden and locked. What cannot be undone
        //    stays hidden for good, and is left to recovery.
        let undone = if stage < Stage::Prepared {
            self.undo(None, usize::MAX).map(drop)
        } else {
            Ok(())
        };
        let mut writer = self.changes.lock().take().filter(|_| undone.is_ok());

        // 2. A prepared transaction passes its writer and its locks on, before it lets go of them.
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

        // 3. Publish, before any lock goes: whoever gets one next must be published later.
        if let Some(writer) = writer.as_ref().filter(|_| stage != Stage::Committed) {
            database.common.outcomes.note_rollback(writer.id());
        }
        let without_garbage = writer.and_then(|writer| database.versions.end_writer(writer));
        self.drop_snapshot();
        match (stage, self.prepared.get()) {
            (Stage::Prepared, _) => {}
            (Stage::Committed, None) => scheduler!(self.end_committed(self)),
            (_, None) => scheduler!(self.end_rolled_back(self)),
            // Its scheduler stayed with the connection that prepared it.
            (Stage::Committed, Some(_)) => database.conflict_graph.lock().commit(self.id()),
            (_, Some(_)) => database.conflict_graph.lock().remove(self.id()),
        }

        // 4. Release the locks. A retry that did nothing does not use up the age that it inherited.
        let next_age = if is_idle && self.identity.age != self.identity.id {
            NextAge::Inherited
        } else {
            NextAge::Own
        };
        self.connection.end_transaction(next_age);
        if self.dependencies().is_some() {
            self.leave_cascade();
        }

        // 5. Tidy up, now that nobody waits for it. The outcome is settled, and a failure here must
        //    not make a commit look failed. Recovery does it again.
        if let Some(mut writer) = without_garbage {
            _ = writer.finish(&mut 0);
        }
        if !is_idle {
            _ = database.collect_some();
        }
        undone
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        // A failed rollback stops the store, which reports it to whoever comes next.
        _ = self.end();
    }
}
