//! The lock manager. Locks are logical: they name tables, keys and intervals, never pages.
//!
//! [`LockTable`] is a plain state machine with no I/O, clock or thread: a request is granted or
//! waits, and a release says who may go on. `waiting` puts it behind a mutex and turns a wait into a
//! future.
//!
//! `table` and `domain` are all that rigorous locking needs, with `deadlock`, `escalation`, `pack` and
//! `handover`. The other policies add `prevention`, and the other protocols `claim`, `early_release` and `stamps`.

mod claim;
mod deadlock;
mod domain;
mod early_release;
mod escalation;
mod handover;
#[cfg(test)]
mod interleavings;
mod locker;
mod mode;
mod pack;
mod prevention;
mod report;
mod request;
mod resource;
mod stamps;
mod table;
mod vacancies;
mod waiting;

pub use deadlock::{Deadlock, RecentDeadlock};
pub use escalation::{ESCALATE_AT, ESCALATE_BY};
pub(crate) use escalation::{Escalation, most_locked};
pub use locker::{Identity, LockerId, Phase, TxnId};
pub(crate) use mode::ModeSet;
pub use mode::{AdvisoryMode, Mode, RowMode, TableMode};
pub use report::{LockReport, Party, TransactionReport, WaitReport};
pub use request::{Outcome, Request, Scope};
pub(crate) use resource::Lock;
pub use resource::{AdvisoryKey, Keyspace, Resource, Span, Target};
pub use stamps::Columns;
pub(crate) use stamps::{BlindWrite, Usage};
pub use table::LockTable;
pub use waiting::Wait;
pub(crate) use waiting::{LockManager, Signal};
