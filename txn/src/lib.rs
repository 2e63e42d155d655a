//! Transactions: who may touch what, and which version of it they see.
//!
//! A [`Manager`] owns the store and its [`Database`]s. A client has a [`Connection`] to one of them,
//! and runs one [`Transaction`] at a time. Keys and rows are opaque bytes here.
//!
//! A caller asks for a lock on what it is about to use, and then reads or writes. The database's
//! [`Protocol`] decides what that request means: a lock, a check of timestamps, or an entry in a read
//! set. Writers ask the same way at every isolation level, and get the [`WriteLock`] that a change
//! demands. The level decides only how a statement reads: its [`View`] either demands locks, or
//! carries a snapshot and demands none.
//!
//! A transaction ends with [`Transaction::seal`], [`Transaction::commit`] and [`Transaction::end`], or
//! rolls back with `end` alone.
//!
//! Whatever may wait is a future that needs no particular runtime. Dropping it leaves the queue.

mod cascade;
mod connection;
mod control;
mod database;
mod error;
pub mod lock;
mod manager;
mod outcome;
mod prepared;
mod protocol;
mod transaction;
mod versions;
mod workspace;

pub use connection::Connection;
pub use control::{Control, DeadlockPolicy};
pub use database::Database;
pub use error::{Abort, Error, Result, Rule};
pub use lock::{AdvisoryKey, AdvisoryMode, Columns, Keyspace, RowMode, TableMode, TxnId, Wait};
pub use lockpoint_storage as storage;
pub use lockpoint_storage::{Bookmark, Direction, Durable, KeyRange, Store, TreeId, WriterId};
pub use manager::Manager;
pub use outcome::Outcome;
pub use prepared::Prepared;
pub use protocol::{Capabilities, Conflicts, EarlyRelease, LockOrder, Node, Protocol};
pub use transaction::{
    AccessMode, Blind, Declarer, Isolation, KeyMode, Latest, LockMark, LockSet, RowId, Savepoint,
    Scan, SharedSnapshot, Transaction, View, WriteLock, WriteMode,
};
pub use versions::Visibility;
