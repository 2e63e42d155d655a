//! Why a transaction cannot go on. The facts stay structured, for a caller that knows their names.

use std::fmt;
use std::sync::Arc;

use crate::lock::{Deadlock, Resource, WaitReport};
use crate::workspace::WORKSPACE_BYTES_MAX;
use crate::{Protocol, TxnId};

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug)]
pub enum Error {
    Storage(Box<lockpoint_storage::Error>),
    /// This transaction was the youngest on a cycle of waits, and must roll back.
    Deadlock(Arc<Deadlock>),
    /// The protocol or the deadlock policy has turned this attempt down. A retry may succeed.
    Aborted(Arc<Abort>),
    /// The step breaks a rule of the protocol, and would do so again in a retry.
    Forbidden(Protocol, Rule),
    /// The lock is taken, and the request asked not to wait.
    Busy(Box<Resource>),
    /// The row was changed or deleted after this transaction's snapshot.
    WriteConflict {
        deleted: bool,
    },
    /// A database cannot be cloned while a transaction's changes to it are unsettled.
    TemplateInUse,
    WorkspaceFull,
    /// Of the kinds that do not escalate: advisory locks, and the nodes of a tree.
    TooManyLocks,
    /// Another prepared transaction has this name.
    NameInUse(String),
    TooManyPrepared,
}

/// In each report, the waiter is the one whose request met the blocker.
#[derive(Debug)]
pub enum Abort {
    /// `wait-die`: it would have waited for an older transaction.
    Died(WaitReport),
    /// `wound-wait`: an older transaction wants what it holds.
    Wounded(WaitReport),
    /// `no-wait`: it would have waited.
    WouldWait(WaitReport),
    /// It read or overwrote a change of this transaction, which has rolled back.
    Cascade(TxnId),
    /// Timestamp ordering: the younger transaction `by` has already used the resource.
    TooLate { resource: Resource, by: TxnId },
    /// Validation: a transaction that committed first changed, or is committing and uses, the resource.
    Invalid(Resource),
    /// The lock is taken, and waiting for it would cost the protocol its freedom from deadlock.
    Contended(Resource),
    /// `reader` did not see a change of `pivot`, nor that one a change of a third, which commits first. Either is
    /// `None` if it committed too long ago to be remembered by name.
    DangerousStructure {
        reader: Option<TxnId>,
        pivot: Option<TxnId>,
    },
}

/// A rule of some protocol. [`Error::Forbidden`] prints what it says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rule {
    HoldToEnd,
    HoldExclusiveToEnd,
    TwoPhase,
    NotHeld,
    NoLocks,
    NoDeclarations,
    DeclareOnce,
    Undeclared,
    ExclusiveOnly,
    ParentFirst,
    LockOnce,
    OneTree,
    UndoAfterRelease,
    PrepareAfterRelease,
}

impl Rule {
    /// Its name, and what it says.
    fn text(self) -> (&'static str, &'static str) {
        match self {
            Rule::HoldToEnd => (
                "hold-to-end",
                "no lock is released or downgraded before the transaction ends",
            ),
            Rule::HoldExclusiveToEnd => (
                "strictness",
                "an exclusive lock is held until the transaction ends",
            ),
            Rule::TwoPhase => (
                "two-phase",
                "no lock is taken or upgraded after the first release",
            ),
            Rule::NotHeld => (
                "well-formed",
                "only a lock held on that very key is released, or if exclusive downgraded",
            ),
            Rule::NoLocks => ("no-locks", "rows are not locked explicitly"),
            Rule::NoDeclarations => (
                "no-declarations",
                "only the conservative protocol takes a lock set",
            ),
            Rule::DeclareOnce => (
                "declare-once",
                "the lock set is declared once, before any row is used",
            ),
            Rule::Undeclared => (
                "declared-set",
                "a transaction uses only the rows that it has declared",
            ),
            Rule::ExclusiveOnly => ("exclusive-only", "every lock is exclusive"),
            Rule::ParentFirst => (
                "parent-first",
                "after the first lock, a node is locked only while its parent is held",
            ),
            Rule::LockOnce => ("lock-once", "a node that was released is not locked again"),
            Rule::OneTree => (
                "one-tree",
                "a transaction that has locked a node locks only other nodes of that tree",
            ),
            Rule::UndoAfterRelease => (
                "undo-after-release",
                "a change that preceded a release is undone only with its whole transaction",
            ),
            Rule::PrepareAfterRelease => (
                "prepare-after-release",
                "a transaction that has shown its changes early cannot be prepared",
            ),
        }
    }
}

impl From<lockpoint_storage::Error> for Error {
    fn from(error: lockpoint_storage::Error) -> Error {
        Error::Storage(Box::new(error))
    }
}

impl From<Arc<Abort>> for Error {
    fn from(abort: Arc<Abort>) -> Error {
        Error::Aborted(abort)
    }
}

impl From<Abort> for Error {
    fn from(abort: Abort) -> Error {
        Error::Aborted(Arc::new(abort))
    }
}

impl fmt::Display for Abort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Abort::Died(_) => "a lock held by an older transaction (wait-die)",
            Abort::Wounded(_) => "a wound from an older transaction (wound-wait)",
            Abort::WouldWait(_) => "a lock that is taken (no-wait)",
            Abort::Cascade(_) => "a cascading abort",
            Abort::TooLate { .. } => "an operation that came too late for its timestamp",
            Abort::Invalid(_) => "failed validation",
            Abort::Contended(_) => "a lock that is taken and may not be waited for",
            Abort::DangerousStructure { .. } => "read/write dependencies among transactions",
        })
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Error::Storage(error) => error.fmt(f),
            Error::Deadlock(_) => f.write_str("deadlock detected"),
            Error::Aborted(abort) => write!(f, "could not serialize access due to {abort}"),
            Error::Forbidden(protocol, rule) => {
                let (name, text) = rule.text();
                write!(
                    f,
                    "the {name} rule of the {} protocol forbids this: {text}",
                    protocol.name()
                )
            }
            Error::Busy(_) => f.write_str("could not obtain lock"),
            Error::WriteConflict { deleted } => {
                let change = if *deleted { "delete" } else { "update" };
                write!(f, "could not serialize access due to concurrent {change}")
            }
            Error::TemplateInUse => f.write_str("the source database has an open transaction"),
            Error::WorkspaceFull => {
                write!(
                    f,
                    "an optimistic transaction cannot keep more than {} MB of changes",
                    WORKSPACE_BYTES_MAX >> 20
                )
            }
            Error::TooManyLocks => f.write_str("out of room for locks"),
            Error::NameInUse(name) => {
                write!(f, "transaction identifier \"{name}\" is already in use")
            }
            Error::TooManyPrepared => {
                f.write_str("maximum number of prepared transactions reached")
            }
        }
    }
}

impl std::error::Error for Error {}
