//! Lockpoint's executor: runs statements in transactions.
//!
//! An [`Instance`] holds what all clients share, and a [`Session`] is one client's way in. The modules are rooms,
//! listed here from the top down. A room uses only those listed after it, which `tests/rooms.rs` checks. What must
//! go upward, such as an expression that calls a function which runs SQL, goes through a trait that the lower room
//! declares and the session implements.
//!
//! All of this is synchronous code. Whatever must wait hands a future to [`Context::wait`], which suspends the
//! session through its [`Client`].

// The operator's tools: the check of a data folder, and its log in words.
pub mod admin;
// Opens an instance, and brings its databases up to date.
pub mod startup;
// The client of a session that no connection drives.
mod console;
// What a client's messages mean, and which room runs each kind of statement.
mod session;
// `EXPLAIN`.
mod explain;
// `COPY`.
mod copy;
// Statements that change definitions.
mod ddl;
// Large objects, which are rows of two catalogs.
mod large_object;
// PL/pgSQL and SQL functions.
mod routine;
// Transaction blocks, plans and portals: what runs SQL, for a client or for a routine.
mod runner;
// `pg_catalog`, `information_schema` and `lockpoint.*`.
mod system;
// `pg_stat_statements`.
mod statement_statistics;
// The live page's memory of waits.
pub mod monitor;
// The race finder: histories, anomalies and holds.
pub mod history;
// Scans, joins, writes and constraints.
mod operator;
// A table's rows and the keys of its indexes.
mod table;
// Expressions.
mod eval;
// What running code is given: the transaction, the catalog, settings, memory and a way to wait.
mod context;
// What all sessions share: databases, roles and the list of sessions.
pub mod instance;
// Locks and the engine's errors, in words.
mod lock_text;
// The extensions that can be created, and their files.
mod package;
// Reading the files that users hand in.
pub mod text_file;
// The settings and their values.
pub mod settings;
// Client encodings.
mod encoding;

pub use console::Console;
pub use context::{
    Client, Completion, Context, Format, FormatList, Parked, ResultColumn, RowShape,
};
pub use encoding::Encoding;
pub use instance::{ConnectRequest, Instance, Location};
pub use runner::{Executed, TransactionStatus};
pub use session::Session;
