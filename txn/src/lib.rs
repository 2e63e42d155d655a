//! Transactions: who may touch what, and which version of it they see.
//!
//! A [`Manager`] owns the store and its [`Database`]s. A client has a [`Connection`] to one of them,
//! and runs one [`Transaction`] at a time. Keys and rows are opaque bytes here.
//!
//! Writers lock the same way at every isolation level, and hold their locks to the end. The level
//! decides only how a statement reads: its [`View`] either demands locks, which makes the schedule
//! rigorous two-phase, or carries a snapshot and demands none.
//!
//! Whatever may wait is a future that needs no particular runtime. Dropping it leaves the queue.

mod connection;
mod database;
mod error;
pub mod lock;
mod manager;
mod transaction;
mod versions;

pub use connection::Connection;
pub use database::Database;
pub use error::{Error, Result};
pub use lock::{AdvisoryKey, Keyspace, RowMode, TableMode, TxnId, Wait};
pub use lockpoint_storage as storage;
pub use lockpoint_storage::{Direction, Durable, KeyRange, Store, TreeId};
pub use manager::Manager;
pub use transaction::{Isolation, Latest, LockMark, RowId, Savepoint, Scan, Transaction, View};
pub use versions::Visibility;
