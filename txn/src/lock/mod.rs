//! The lock manager. Locks are logical: they name tables, keys and intervals, never pages.
//!
//! [`LockTable`] is a plain state machine with no I/O, clock or thread: a request is granted or
//! waits, and a release says who may go on. `waiting` puts it behind a mutex and turns a wait into a
//! future.

mod deadlock;
mod domain;
mod escalation;
mod mode;
mod report;
mod resource;
mod table;
mod waiting;

pub use deadlock::Deadlock;
pub use escalation::{ESCALATE_AT, ESCALATE_BY};
pub(crate) use mode::ModeSet;
pub use mode::{Mode, RowMode, TableMode};
pub use report::{LockReport, Party, TransactionReport, WaitReport};
pub use resource::{AdvisoryKey, Keyspace, Resource, Span, Target};
pub use table::{Identity, LockTable, LockerId, Outcome, Request, Scope, TxnId};
pub(crate) use waiting::LockManager;
pub use waiting::Wait;
