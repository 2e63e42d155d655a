//! Lockpoint's SQL values, casts, built-in functions and errors.

mod error;
pub mod stack;

pub use error::{Error, ErrorFields, Result, Severity, SqlState};
