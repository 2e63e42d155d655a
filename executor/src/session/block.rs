//! The transaction block: `BEGIN`, `COMMIT`, savepoints, and what an error leaves behind.
//!
//! An error undoes the work since the latest savepoint at once, or the whole transaction if there is none, so a
//! failed block holds no more locks than it must while its client decides what to do.

use lockpoint_planner::ast::{Statement, TransactionMode, TransactionStatement};
use lockpoint_types::{Error, Result, Severity, bail, error};

use super::Session;
use super::transaction::Mark;
use crate::Completion;
use crate::settings::Characteristics;

const SAVEPOINTS_MAX: usize = 1_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Block {
    None,
    /// A transaction that ends with the current `Query`, or at the next `Sync`.
    Implicit(Company),
    Explicit,
    /// Only the statements that end it, or that return to a savepoint, are accepted.
    Failed,
}

/// What else an implicit transaction holds beside the current statement.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Company {
    Alone,
    /// The other statements of a `Query`, which count as a block.
    Script,
    /// Earlier statements of a pipeline.
    Pipeline,
    /// Nothing, now or later: the statement cannot be in a block, so its transaction ends with it.
    Forbidden,
}

/// What `ReadyForQuery` reports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TransactionStatus {
    Idle,
    InBlock,
    Failed,
}

pub(super) struct Savepoint {
    name: String,
    mark: Mark,
}

impl Session {
    pub fn is_in_block(&self) -> bool {
        matches!(self.block.get(), Block::Explicit | Block::Failed)
    }

    /// Whether the current statement is the client's own, and its transaction will end with it.
    pub(super) fn runs_alone(&self) -> bool {
        matches!(
            self.block.get(),
            Block::Implicit(Company::Alone | Company::Pipeline | Company::Forbidden)
        ) && self.nesting.get() <= 1
    }

    /// Likewise, and no statement came before it.
    pub(super) fn is_whole_transaction(&self) -> bool {
        matches!(
            self.block.get(),
            Block::Implicit(Company::Alone | Company::Forbidden)
        ) && self.nesting.get() <= 1
    }

    /// Whether the current statement was called by another.
    pub(crate) fn is_nested(&self) -> bool {
        self.nesting.get() > 1
    }

    /// For statements that cannot be rolled back. No later statement of a pipeline joins their transaction.
    pub(crate) fn forbid_block(&self, statement: &str) -> Result<()> {
        let place = match self.block.get() {
            _ if self.nesting.get() > 1 => "be executed from a function",
            Block::Implicit(Company::Alone | Company::Forbidden) => {
                self.block.set(Block::Implicit(Company::Forbidden));
                return Ok(());
            }
            Block::Implicit(Company::Pipeline) => "be executed within a pipeline",
            _ => "run inside a transaction block",
        };
        bail!(ACTIVE_SQL_TRANSACTION, "{statement} cannot {place}")
    }

    /// Makes sure that there is a transaction in which the statement may run.
    pub(super) fn enter_statement(&self, statement: Option<&Statement>) -> Result<()> {
        use TransactionStatement::{Commit, Prepare, Rollback, RollbackTo};
        match (self.block.get(), statement) {
            (Block::None, _) => self.begin(
                self.variables.borrow().current.transaction,
                Block::Implicit(Company::Alone),
            ),
            (
                Block::Failed,
                None
                | Some(Statement::Transaction(
                    Commit { .. } | Rollback { .. } | RollbackTo(_) | Prepare(_),
                )),
            ) => {}
            (Block::Failed, _) => return Err(in_failed_transaction()),
            (_, Some(Statement::Transaction(Commit { .. } | Rollback { .. } | Prepare(_)))) => {}
            _ => self.check_not_doomed()?,
        }
        Ok(())
    }

    pub(super) fn join_implicit_block(&self) {
        if let Block::Implicit(_) = self.block.get() {
            self.block.set(Block::Implicit(Company::Script));
        }
    }

    /// After an `Execute`, which more may follow before the `Sync`.
    pub(super) fn continue_pipeline(&self) -> Result<()> {
        match self.block.get() {
            Block::Implicit(Company::Alone) => self.block.set(Block::Implicit(Company::Pipeline)),
            Block::Implicit(Company::Forbidden) => self.commit()?,
            _ => {}
        }
        Ok(())
    }

    /// Cleans up after an error that has reached the client's level.
    pub fn fail(&self) {
        self.deadline.set(None);
        self.nesting.set(0);
        self.running.borrow_mut().clear();
        let in_block = self.is_in_block();
        let latest = self
            .savepoints
            .borrow()
            .last()
            .map(|savepoint| savepoint.mark.clone());
        match latest {
            _ if self.block.get() == Block::Failed => {}
            Some(mark) if self.roll_back_to(mark.clone()).is_ok() => {}
            _ => self.roll_back(),
        }
        self.block
            .set(if in_block { Block::Failed } else { Block::None });
    }

    pub(super) fn control_transaction(
        &self,
        statement: &TransactionStatement,
    ) -> Result<Completion> {
        if self.nesting.get() > 1 {
            return Err(Error::unsupported("transaction control inside a function"));
        }
        Ok(Completion::of(match statement {
            TransactionStatement::Begin { modes, start } => {
                if self.enter_block(Block::Explicit) == Block::Explicit {
                    self.notice(
                        Severity::Warning,
                        error!(
                            ACTIVE_SQL_TRANSACTION,
                            "there is already a transaction in progress"
                        ),
                    );
                }
                modes
                    .iter()
                    .try_for_each(|&mode| self.set_transaction_mode(mode))?;
                if *start { "START TRANSACTION" } else { "BEGIN" }
            }
            &TransactionStatement::Commit { chain } => self.end_block(true, chain)?,
            &TransactionStatement::Rollback { chain } => self.end_block(false, chain)?,
            TransactionStatement::Savepoint(name) => {
                self.require_explicit("SAVEPOINT")?;
                if self.savepoints.borrow().len() >= SAVEPOINTS_MAX {
                    bail!(
                        PROGRAM_LIMIT_EXCEEDED,
                        "a transaction cannot have more than {SAVEPOINTS_MAX} savepoints"
                    );
                }
                let savepoint = Savepoint {
                    name: name.clone(),
                    mark: self.mark(),
                };
                self.savepoints.borrow_mut().push(savepoint);
                "SAVEPOINT"
            }
            TransactionStatement::Release(name) => {
                let position = self.find_savepoint("RELEASE SAVEPOINT", name)?;
                self.release_savepoints(position);
                "RELEASE"
            }
            TransactionStatement::RollbackTo(name) => {
                let position = self.find_savepoint("ROLLBACK TO SAVEPOINT", name)?;
                self.savepoints.borrow_mut().truncate(position + 1);
                let mark = self.savepoints.borrow()[position].mark.clone();
                self.roll_back_to(mark)?;
                self.block.set(Block::Explicit);
                "ROLLBACK"
            }
            TransactionStatement::Prepare(_) if self.block.get() == Block::Failed => {
                self.end_block(false, false)?
            }
            TransactionStatement::Prepare(name) => {
                self.warn_unless_in_block();
                if self.runs_alone() {
                    "ROLLBACK"
                } else {
                    self.prepare_transaction(name)
                        .map(|()| "PREPARE TRANSACTION")?
                }
            }
            TransactionStatement::CommitPrepared(name)
            | TransactionStatement::RollbackPrepared(name) => {
                let commit = matches!(statement, TransactionStatement::CommitPrepared(_));
                let tag = if commit {
                    "COMMIT PREPARED"
                } else {
                    "ROLLBACK PREPARED"
                };
                self.forbid_block(tag)?;
                self.finish_prepared(name, commit).map(|()| tag)?
            }
        }))
    }

    fn warn_unless_in_block(&self) {
        if !self.is_in_block() {
            self.notice(
                Severity::Warning,
                error!(
                    NO_ACTIVE_SQL_TRANSACTION,
                    "there is no transaction in progress"
                ),
            );
        }
    }

    /// Returns the command tag, which tells the client if its `COMMIT` was a rollback.
    fn end_block(&self, commit: bool, chain: bool) -> Result<&'static str> {
        if chain {
            self.require_explicit(if commit {
                "COMMIT AND CHAIN"
            } else {
                "ROLLBACK AND CHAIN"
            })?;
        }
        self.warn_unless_in_block();
        let characteristics = self.characteristics.get();
        let commit = commit && self.block.get() != Block::Failed;
        if commit {
            self.commit()?;
        } else {
            self.roll_back();
        }
        if chain {
            self.begin(characteristics, Block::Explicit);
        }
        Ok(if commit { "COMMIT" } else { "ROLLBACK" })
    }

    /// `COMMIT` or `ROLLBACK` in a procedure or `DO` block. The caller knows that nothing but procedures encloses it.
    pub fn restart_transaction(&self, commit: bool, chain: bool) -> Result<()> {
        let block = self.block.get();
        if !matches!(block, Block::Implicit(Company::Alone | Company::Pipeline))
            || self.subtransactions.get() > 0
        {
            bail!(
                INVALID_TRANSACTION_TERMINATION,
                "invalid transaction termination"
            );
        }
        let characteristics = self.characteristics.get();
        let outcome = if commit {
            self.commit()
        } else {
            self.roll_back();
            Ok(())
        };
        self.begin(
            if chain {
                characteristics
            } else {
                self.settings().transaction
            },
            block,
        );
        outcome
    }

    /// A `READ ONLY` set since a savepoint ends with it.
    fn release_savepoints(&self, from: usize) {
        let released = self.savepoints.borrow_mut().split_off(from);
        self.characteristics.set(released[0].mark.characteristics);
    }

    fn require_explicit(&self, statement: &str) -> Result<()> {
        if !self.is_in_block() {
            bail!(
                NO_ACTIVE_SQL_TRANSACTION,
                "{statement} can only be used in transaction blocks"
            );
        }
        Ok(())
    }

    fn find_savepoint(&self, statement: &str, name: &str) -> Result<usize> {
        self.require_explicit(statement)?;
        let position = self
            .savepoints
            .borrow()
            .iter()
            .rposition(|savepoint| savepoint.name == name);
        position.ok_or_else(|| {
            error!(
                INVALID_SAVEPOINT_SPECIFICATION,
                "savepoint \"{name}\" does not exist"
            )
        })
    }

    /// Of the current transaction, or else of the next.
    pub fn characteristics(&self) -> Characteristics {
        if self.block.get() == Block::None {
            self.settings().transaction
        } else {
            self.characteristics.get()
        }
    }

    pub(super) fn set_transaction_mode(&self, mode: TransactionMode) -> Result<()> {
        let mut characteristics = self.characteristics.get();
        let (restricted, what) = match mode {
            TransactionMode::Isolation(level) => (
                std::mem::replace(&mut characteristics.isolation, level) != level,
                "SET TRANSACTION ISOLATION LEVEL",
            ),
            TransactionMode::ReadOnly(on) => (
                std::mem::replace(&mut characteristics.read_only, on) && !on,
                "SET TRANSACTION READ WRITE",
            ),
            TransactionMode::Deferrable(on) => {
                characteristics.deferrable = on;
                (true, "SET TRANSACTION [NOT] DEFERRABLE")
            }
        };
        let is_nested = !self.savepoints.borrow().is_empty() || self.subtransactions.get() > 0;
        if restricted && self.has_queried.get() {
            bail!(
                ACTIVE_SQL_TRANSACTION,
                "{what} must be called before any query"
            );
        }
        if restricted && is_nested {
            bail!(
                ACTIVE_SQL_TRANSACTION,
                "{what} must not be called in a subtransaction"
            );
        }
        self.characteristics.set(characteristics);
        if !self.has_queried.get() && !is_nested {
            self.choose_isolation();
        }
        Ok(())
    }

    pub fn check_writable(&self, command: &str) -> Result<()> {
        if self.characteristics.get().read_only {
            bail!(
                READ_ONLY_SQL_TRANSACTION,
                "cannot execute {command} in a read-only transaction"
            );
        }
        Ok(())
    }
}

pub(super) fn in_failed_transaction() -> lockpoint_types::Error {
    error!(
        IN_FAILED_SQL_TRANSACTION,
        "current transaction is aborted, commands ignored until end of transaction block"
    )
}
