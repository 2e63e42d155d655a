//! Lockpoint's executor: runs statements in transactions.
//!
//! An [`Instance`] holds what all clients share. A [`Session`] is one client's state, and the way in for every
//! statement: it plans what the planner plans, locks the relations, and hands the plan to `query`, which reads through
//! `access` and changes rows through `write`. Statements that change definitions go to `ddl`.
//!
//! All of this is synchronous code. Whatever must wait hands a future to [`Session::wait`], which suspends the
//! session through its [`Client`].

mod access;
pub mod admin;
mod client;
mod console;
mod copy;
mod ddl;
mod encoding;
mod eval;
mod explain;
pub mod history;
pub mod instance;
pub mod monitor;
mod query;
mod routine;
pub mod session;
pub mod settings;
mod system;
mod trigram;
mod write;

use std::sync::LazyLock;

pub use client::{Client, Completion, Format, FormatList, Parked, ResultColumn, RowShape};
pub use console::Console;
pub use encoding::Encoding;
pub use instance::{Instance, Location};
use lockpoint_planner::{OWN_FUNCTIONS, STANDARD_HELPERS};
use lockpoint_types::{Builtin, Library, builtins};
pub use session::{ConnectRequest, Executed, Session, TransactionStatus};

/// The built-in functions of `types`, and those that need a session.
pub(crate) fn library() -> &'static Library {
    static LIBRARY: LazyLock<Library> = LazyLock::new(|| {
        let families = [
            builtins::all(),
            encoding::FUNCTIONS,
            session::FUNCTIONS,
            routine::FUNCTIONS,
            access::advisory::FUNCTIONS,
            admin::backup::FUNCTIONS,
            write::sequence::FUNCTIONS,
        ];
        // These are in the schema `lockpoint`.
        let own = [
            admin::backup::OWN_FUNCTIONS,
            access::explicit::FUNCTIONS,
            session::snapshot::FUNCTIONS,
            session::fault::FUNCTIONS,
        ];
        let apart = own.map(|family| (OWN_FUNCTIONS, family)).into_iter();
        let apart = apart.chain([
            (STANDARD_HELPERS, system::STANDARD_HELPERS),
            ("pg_trgm", trigram::FUNCTIONS),
        ]);
        let apart = apart.flat_map(|(home, family)| {
            family.iter().map(move |&it| Builtin {
                extension: Some(home),
                ..it
            })
        });
        Library::new(
            families
                .into_iter()
                .chain(system::functions())
                .flatten()
                .copied()
                .chain(apart),
        )
    });
    &LIBRARY
}
