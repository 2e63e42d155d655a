//! `PREPARE TRANSACTION`, `COMMIT PREPARED` and `ROLLBACK PREPARED`: this server's part in a two-phase commit.

use super::Session;
use crate::context::Ending;
use crate::instance::Unfinished;
use crate::lock_text::OrSql;
use lockpoint_planner::catalog::Persistence;
use lockpoint_txn::Transaction;
use lockpoint_types::{Error, Result, Severity, bail, error};

/// As in PostgreSQL.
const NAME_BYTES_MAX: usize = 199;

impl Session {
    /// Ends the session's transaction as a commit would, but leaves its fate open. A failure rolls it back.
    pub(super) fn prepare_transaction(&self, name: &str) -> Result<()> {
        self.try_prepare(name).inspect_err(|_| self.roll_back())
    }

    fn try_prepare(&self, name: &str) -> Result<()> {
        let limit = self
            .instance
            .settings
            .text_of("max_prepared_transactions")
            .parse()
            .unwrap_or(0);
        if limit == 0 {
            return Err(error!(
                OBJECT_NOT_IN_PREREQUISITE_STATE,
                "prepared transactions are disabled"
            )
            .hint("Set max_prepared_transactions to a nonzero value."));
        }
        if name.len() > NAME_BYTES_MAX {
            bail!(
                INVALID_PARAMETER_VALUE,
                "transaction identifier \"{name}\" is too long"
            );
        }
        let transaction = self.transaction();
        let work = self.finish_work(&transaction)?;
        let deed = match () {
            () if !work.held.is_empty() => Some("created a cursor WITH HOLD"),
            () if self.has_used_temporary_objects(&transaction) => {
                Some("operated on temporary objects")
            }
            () if self.has_outgoing() => Some("executed LISTEN, UNLISTEN, or NOTIFY"),
            () => None,
        };
        if let Some(deed) = deed {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "cannot PREPARE a transaction that has {deed}"
            );
        }
        self.acquire(transaction.bound_lasting_locks())?;
        self.acquire(transaction.seal())?;
        let unfinished = serde_json::to_vec(&Unfinished {
            owner: self.current_user(),
            catalog_changes: work.catalog_changes,
            shared_changes: work.shared_changes,
        });
        let attachment = unfinished.map_err(|cause| Error::internal(cause.to_string()))?;
        self.wait_regardless(transaction.prepare(name, attachment, limit).or_sql()?)
            .or_sql()?;
        self.await_predecessors()?;
        self.leave(&transaction)
    }

    /// Another session could not reach them to finish the work.
    fn has_used_temporary_objects(&self, transaction: &Transaction) -> bool {
        let catalog = self.catalog();
        let (committed, _) = self.database().catalog();
        let is_temporary = |oid| {
            let relation = catalog.relation(oid).or_else(|| committed.relation(oid));
            relation.is_some_and(|relation| relation.persistence == Persistence::Temporary)
                || self
                    .temp_schema()
                    .is_some_and(|temp| catalog.object(oid).is_some_and(|it| it.schema() == temp))
        };
        self.has_used_temp.get() && transaction.locked_relations().into_iter().any(is_temporary)
    }

    /// The decision is forced to disk whatever `synchronous_commit` says, since a coordinator forgets it afterwards.
    pub(super) fn finish_prepared(&self, name: &str, ending: Ending) -> Result<()> {
        for prepared in self
            .database()
            .data
            .prepared()
            .iter()
            .filter(|prepared| prepared.name == name)
        {
            if Unfinished::of(prepared)?.owner != self.current_user() {
                self.require_superuser("finish a transaction that another role has prepared")?;
            }
        }
        self.decide(name, ending)?;
        if self.database().awaits_upkeep()
            && let Err(cause) = super::keep_up(&self.instance, self.database(), self.client.clone())
        {
            // The decision stands, and the next start tries again.
            self.notice(Severity::Warning, cause);
        }
        Ok(())
    }

    fn decide(&self, name: &str, ending: Ending) -> Result<()> {
        let transaction = self
            .database()
            .data
            .resume(name)
            .ok_or_else(|| self.why_not_resumed(name))?;
        if ending == Ending::Rollback {
            self.wait_regardless(transaction.abort().or_sql()?)
                .or_sql()?;
            return transaction.end().or_sql();
        }
        let unfinished = transaction.prepared().map(Unfinished::of).transpose()?;
        if let Some(durable) = transaction.commit().or_sql()? {
            self.wait_regardless(durable).or_sql()?;
        }
        if let Some(unfinished) = unfinished {
            self.publish(&unfinished.catalog_changes, &unfinished.shared_changes);
        }
        transaction.end().or_sql()
    }

    fn why_not_resumed(&self, name: &str) -> Error {
        let mut databases = self.instance.databases().into_iter();
        match databases.find(|database| {
            database
                .data
                .prepared()
                .iter()
                .any(|prepared| prepared.name == name)
        }) {
            None => error!(
                UNDEFINED_OBJECT,
                "prepared transaction with identifier \"{name}\" does not exist"
            ),
            Some(database) if database.definition().oid == self.database().definition().oid => {
                error!(
                    OBJECT_NOT_IN_PREREQUISITE_STATE,
                    "prepared transaction with identifier \"{name}\" is busy"
                )
            }
            Some(database) => error!(
                FEATURE_NOT_SUPPORTED,
                "prepared transaction belongs to another database"
            )
            .hint(format!(
                "Connect to database \"{}\" to finish it.",
                database.definition().name
            )),
        }
    }
}
