//! Lockpoint's SQL front end: from text to a typed plan.

pub mod ast;
pub mod parse;
