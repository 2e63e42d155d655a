//! Lockpoint's SQL front end: from text to a typed plan. It does no I/O and takes no locks.
//!
//! ```text
//! text ──parse──▶ ast ──bind──▶ tree ──optimize──▶ plan
//!                        ▲
//!                     catalog
//! ```
//!
//! [`parse`] knows the grammar, [`bind`] the names and types, and [`optimize`] the indexes and join methods. All that
//! they need from a session comes in a [`Context`].

pub mod ast;
pub mod bind;
pub mod catalog;
mod context;
pub mod deparse;
mod implication;
pub mod optimize;
pub mod parameterize;
pub mod parse;
pub mod partition;
pub mod plan;
pub mod procedural;
pub mod statistics;
pub mod stored;
pub mod tree;

pub use context::{Authority, Context, OWN_FUNCTIONS, STANDARD_HELPERS};

/// Binds and optimizes a query or a write.
pub fn plan_statement(
    cx: Context,
    statement: &ast::Dml,
    inputs: bind::Inputs,
) -> lockpoint_types::Result<plan::Plan> {
    optimize::plan(cx, bind::statement(cx, statement, inputs)?)
}
