//! The syntax tree: what a statement says, before any name is looked up.
//!
//! The tree has the shape of PostgreSQL's raw parse tree. Syntax that only spells a function or an operator
//! (`LIKE`, `AT TIME ZONE`, `EXTRACT`) is already reduced to it. Identifiers are folded and cut to 63 bytes. A field
//! named `at` is a byte offset into the source, for errors.
//!
//! The parser bounds the depth of a tree, so dropping, cloning or comparing one cannot overflow the stack.

mod ddl;
mod dml;
mod event_trigger;
mod expr;
mod json;
mod name;
mod operator;
mod policy;
mod publication;
mod query;
mod role;
mod routine;
mod rule;
mod statement;
mod statistics;
mod table;
mod text_search;

pub use ddl::*;
pub use dml::*;
pub use event_trigger::*;
pub use expr::*;
pub use json::*;
pub use name::*;
pub use operator::*;
pub use policy::*;
pub use publication::*;
pub use query::*;
pub use role::*;
pub use routine::*;
pub use rule::*;
pub use statement::*;
pub use statistics::*;
pub use table::*;
pub use text_search::*;
