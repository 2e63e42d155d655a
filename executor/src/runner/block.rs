//! The transaction block: `BEGIN`, `COMMIT`, savepoints, and what an error leaves behind.
//!
//! An error undoes the work since the latest savepoint at once, or the whole transaction if there is none, so a
//! failed block holds no more locks than it must while its client decides what to do.

use lockpoint_planner::ast::{Statement, TransactionMode, TransactionStatement};
use lockpoint_types::{Error, Result, Severity, bail, error};

use super::Runner;
use super::notify::Outbox;
use super::shared_snapshot::Exports;
use super::transaction::Mark;
use super::variables::Variables;
use crate::context::Ending;

const SAVEPOINTS_MAX: usize = 1_000_000;

/// What the runner knows of the current transaction. The default is the state between transactions.
#[derive(Default)]
pub(super) struct BlockState {
    kind: Block,
    /// Whether a statement has read, after which the isolation level is fixed.
    pub has_queried: bool,
    pub has_sought_admission: bool,
    pub loses_commit_reply: bool,
    pub variables_at_begin: Option<Variables>,
    savepoints: Vec<Savepoint>,
    /// How many calls of [`Runner::subtransaction`] are open.
    pub subtransactions: usize,
    pub outbox: Outbox,
    pub exports: Option<Exports>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Block {
    #[default]
    None,
    /// A transaction that ends with the current `Query`, or at the next `Sync`.
    Implicit(Implicit),
    Explicit,
    /// Only the statements that end it, or that return to a savepoint, are accepted.
    Failed,
}

/// Which statements an implicit transaction holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Implicit {
    /// The current one, so far.
    Single,
    /// All those of a `Query`, which count as a block.
    Script,
    /// Earlier ones of a pipeline too.
    Pipeline,
    /// The current one and no later: it cannot be in a block, so its transaction ends with it.
    Standalone,
}

/// Whether the end of a transaction begins another with the same characteristics.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Chain {
    No,
    Yes,
}

impl From<bool> for Chain {
    fn from(is_chained: bool) -> Chain {
        if is_chained { Chain::Yes } else { Chain::No }
    }
}

/// What `ReadyForQuery` reports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TransactionStatus {
    Idle,
    InBlock,
    Failed,
}

struct Savepoint {
    name: String,
    mark: Mark,
}

impl Runner {
    #[inline]
    pub(crate) fn block(&self) -> Block {
        self.block.borrow().kind
    }

    pub(super) fn set_block(&self, block: Block) {
        self.block.borrow_mut().kind = block;
    }

    /// Whether a `BEGIN` is open, failed or not.
    pub fn is_in_block(&self) -> bool {
        matches!(self.block(), Block::Explicit | Block::Failed)
    }

    pub(super) fn has_savepoints(&self) -> bool {
        !self.block.borrow().savepoints.is_empty()
    }

    /// From now on, the isolation level cannot change.
    pub(crate) fn note_query(&self) {
        self.block.borrow_mut().has_queried = true;
    }

    /// Whether the current statement is the client's own, and its transaction will end with it.
    pub(crate) fn runs_alone(&self) -> bool {
        matches!(self.block(), Block::Implicit(implicit) if implicit != Implicit::Script)
            && !self.is_nested()
    }

    /// Likewise, and no statement came before it.
    pub(super) fn is_whole_transaction(&self) -> bool {
        matches!(
            self.block(),
            Block::Implicit(Implicit::Single | Implicit::Standalone)
        ) && !self.is_nested()
    }

    /// For statements that cannot be rolled back. No later statement of a pipeline joins their transaction.
    pub(crate) fn forbid_block(&self, statement: &str) -> Result<()> {
        let place = match self.block() {
            _ if self.is_nested() => "be executed from a function",
            Block::Implicit(Implicit::Single | Implicit::Standalone) => {
                self.set_block(Block::Implicit(Implicit::Standalone));
                return Ok(());
            }
            Block::Implicit(Implicit::Pipeline) => "be executed within a pipeline",
            _ => "run inside a transaction block",
        };
        bail!(ACTIVE_SQL_TRANSACTION, "{statement} cannot {place}")
    }

    /// For statements whose effect would end with them outside a block.
    pub(crate) fn require_block(&self, statement: &str) -> Result<()> {
        if self.runs_alone() {
            return Err(outside_block(statement));
        }
        Ok(())
    }

    /// Warns that a statement is pointless outside a transaction block.
    pub(crate) fn warn_outside_block(&self, statement: &str) {
        if self.runs_alone() {
            self.notice(Severity::Warning, outside_block(statement));
        }
    }

    fn require_explicit(&self, statement: &str) -> Result<()> {
        if !self.is_in_block() {
            return Err(outside_block(statement));
        }
        Ok(())
    }

    pub(crate) fn warn_unless_in_block(&self) {
        if !self.is_in_block() {
            let warning = error!(
                NO_ACTIVE_SQL_TRANSACTION,
                "there is no transaction in progress"
            );
            self.notice(Severity::Warning, warning);
        }
    }

    /// Makes sure that there is a transaction in which the statement may run.
    pub(crate) fn enter_statement(&self, statement: Option<&Statement>) -> Result<()> {
        use TransactionStatement::{Commit, Prepare, Rollback, RollbackTo};
        let ends_block = matches!(
            statement,
            Some(Statement::Transaction(
                Commit { .. } | Rollback { .. } | Prepare(_)
            ))
        );
        match self.block() {
            Block::None => self.begin(
                self.settings().transaction,
                Block::Implicit(Implicit::Single),
            ),
            _ if ends_block => {}
            Block::Failed => {
                if !matches!(
                    statement,
                    None | Some(Statement::Transaction(RollbackTo(_)))
                ) {
                    return Err(in_failed_transaction());
                }
            }
            Block::Implicit(_) | Block::Explicit => self.check_not_doomed()?,
        }
        Ok(())
    }

    /// For each statement of a `Query` that has several.
    pub(crate) fn join_implicit_block(&self) {
        if let Block::Implicit(_) = self.block() {
            self.set_block(Block::Implicit(Implicit::Script));
        }
    }

    /// After an `Execute`, which more may follow before the `Sync`.
    pub(crate) fn continue_pipeline(&self) -> Result<()> {
        match self.block() {
            Block::Implicit(Implicit::Single) => {
                self.set_block(Block::Implicit(Implicit::Pipeline))
            }
            Block::Implicit(Implicit::Standalone) => self.commit()?,
            _ => {}
        }
        Ok(())
    }

    /// Cleans up after an error that has reached the client's level.
    pub fn fail(&self) {
        self.statement.abandon();
        if self.block() == Block::Failed {
            return;
        }
        let was_in_block = self.is_in_block();
        let characteristics = self.characteristics();
        let latest = self
            .block
            .borrow()
            .savepoints
            .last()
            .map(|savepoint| savepoint.mark.clone());
        if latest.is_none_or(|mark| self.roll_back_to(mark).is_err()) {
            self.roll_back();
            // `ROLLBACK AND CHAIN` still needs them.
            self.set_characteristics(characteristics);
        }
        self.set_block(if was_in_block {
            Block::Failed
        } else {
            Block::None
        });
    }

    pub(crate) fn begin_block(&self, modes: &[TransactionMode]) -> Result<()> {
        if self.block() == Block::Explicit {
            let warning = error!(
                ACTIVE_SQL_TRANSACTION,
                "there is already a transaction in progress"
            );
            self.notice(Severity::Warning, warning);
        }
        self.enter_block(Block::Explicit);
        for &mode in modes {
            self.set_transaction_mode(mode)?;
        }
        Ok(())
    }

    /// Returns the command tag, which tells the client if its `COMMIT` was a rollback.
    pub(crate) fn end_block(&self, wanted: Ending, chain: Chain) -> Result<&'static str> {
        if chain == Chain::Yes {
            self.require_explicit(match wanted {
                Ending::Commit => "COMMIT AND CHAIN",
                Ending::Rollback => "ROLLBACK AND CHAIN",
            })?;
        }
        self.warn_unless_in_block();
        let characteristics = self.characteristics();
        let tag = if wanted == Ending::Commit && self.block() != Block::Failed {
            self.commit()?;
            "COMMIT"
        } else {
            self.roll_back();
            "ROLLBACK"
        };
        if chain == Chain::Yes {
            self.begin(characteristics, Block::Explicit);
        }
        Ok(tag)
    }

    /// `COMMIT` or `ROLLBACK` in a procedure or `DO` block. The caller knows that nothing but procedures encloses it.
    pub(crate) fn restart_transaction(&self, ending: Ending, chain: Chain) -> Result<()> {
        let block = self.block();
        let may_end = matches!(
            block,
            Block::Implicit(Implicit::Single | Implicit::Pipeline)
        );
        if !may_end || self.block.borrow().subtransactions > 0 {
            bail!(
                INVALID_TRANSACTION_TERMINATION,
                "invalid transaction termination"
            );
        }
        let characteristics = self.characteristics();
        let outcome = match ending {
            Ending::Commit => self.commit(),
            Ending::Rollback => {
                self.roll_back();
                Ok(())
            }
        };
        match chain {
            Chain::Yes => self.begin(characteristics, block),
            Chain::No => self.begin(self.settings().transaction, block),
        }
        outcome
    }

    pub(crate) fn add_savepoint(&self, name: &str) -> Result<()> {
        self.require_explicit("SAVEPOINT")?;
        if self.block.borrow().savepoints.len() >= SAVEPOINTS_MAX {
            bail!(
                PROGRAM_LIMIT_EXCEEDED,
                "a transaction cannot have more than {SAVEPOINTS_MAX} savepoints"
            );
        }
        let savepoint = Savepoint {
            name: name.to_owned(),
            mark: self.mark(),
        };
        self.block.borrow_mut().savepoints.push(savepoint);
        Ok(())
    }

    /// A `READ ONLY` set since the savepoint ends with it.
    pub(crate) fn release_savepoint(&self, name: &str) -> Result<()> {
        let position = self.find_savepoint("RELEASE SAVEPOINT", name)?;
        let released = self.block.borrow_mut().savepoints.split_off(position);
        self.set_characteristics(released[0].mark.characteristics);
        Ok(())
    }

    pub(crate) fn roll_back_to_savepoint(&self, name: &str) -> Result<()> {
        let position = self.find_savepoint("ROLLBACK TO SAVEPOINT", name)?;
        self.block.borrow_mut().savepoints.truncate(position + 1);
        let mark = self.block.borrow().savepoints[position].mark.clone();
        self.roll_back_to(mark)?;
        self.set_block(Block::Explicit);
        Ok(())
    }

    fn find_savepoint(&self, statement: &str, name: &str) -> Result<usize> {
        self.require_explicit(statement)?;
        let block = self.block.borrow();
        let position = block
            .savepoints
            .iter()
            .rposition(|savepoint| savepoint.name == name);
        position.ok_or_else(|| {
            error!(
                INVALID_SAVEPOINT_SPECIFICATION,
                "savepoint \"{name}\" does not exist"
            )
        })
    }

    pub(crate) fn set_transaction_mode(&self, mode: TransactionMode) -> Result<()> {
        let before = self.characteristics();
        let mut after = before;
        // Some changes are allowed only at the start of the transaction.
        let (must_be_first, statement) = match mode {
            TransactionMode::Isolation(level) => {
                after.isolation = level;
                (level != before.isolation, "SET TRANSACTION ISOLATION LEVEL")
            }
            TransactionMode::ReadOnly(is_on) => {
                after.read_only = is_on;
                (before.read_only && !is_on, "SET TRANSACTION READ WRITE")
            }
            TransactionMode::Deferrable(is_on) => {
                after.deferrable = is_on;
                (true, "SET TRANSACTION [NOT] DEFERRABLE")
            }
        };
        let has_queried = self.block.borrow().has_queried;
        let is_in_subtransaction = self.has_savepoints() || self.block.borrow().subtransactions > 0;
        if must_be_first && has_queried {
            bail!(
                ACTIVE_SQL_TRANSACTION,
                "{statement} must be called before any query"
            );
        }
        if must_be_first && is_in_subtransaction {
            bail!(
                ACTIVE_SQL_TRANSACTION,
                "{statement} must not be called in a subtransaction"
            );
        }
        self.set_characteristics(after);
        if !has_queried && !is_in_subtransaction {
            self.choose_isolation();
        }
        Ok(())
    }
}

fn outside_block(statement: &str) -> Error {
    error!(
        NO_ACTIVE_SQL_TRANSACTION,
        "{statement} can only be used in transaction blocks"
    )
}

pub(crate) fn in_failed_transaction() -> Error {
    error!(
        IN_FAILED_SQL_TRANSACTION,
        "current transaction is aborted, commands ignored until end of transaction block"
    )
}
