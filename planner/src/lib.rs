//! Lockpoint's SQL front end: from text to a typed plan.

pub mod ast;
pub mod catalog;
mod context;
pub mod parse;
pub mod plan;
pub mod tree;

pub use context::{Context, Statistics};
pub mod bind;
mod implication;
pub mod optimize;
