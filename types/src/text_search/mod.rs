//! Full-text search.
//!
//! The parser cuts a document into tokens. A [`Configuration`] sends each kind of token to dictionaries, which reduce
//! it to a lexeme or drop it as a stop word. A `tsvector` holds a document's lexemes with their positions, and a
//! `tsquery` is a condition on them.

mod analyze;
mod configuration;
mod dictionary;
pub(crate) mod headline;
mod language;
pub(crate) mod matching;
pub(crate) mod parser;
pub(crate) mod query;
pub(crate) mod rank;
mod scan;
mod statistics;
pub(crate) mod vector;

pub use analyze::vector_of_texts;
pub(crate) use analyze::{Analyzer, Joint};
pub use configuration::{BuiltinObjects, Configuration};
pub(crate) use dictionary::Verdict;
pub use dictionary::{Dictionary, Template};
pub use parser::{DEFAULT_PARSER, TokenType};
pub use query::TsQuery;
pub use statistics::Statistics;

/// The longest lexeme, in bytes.
const LEXEME_BYTES_MAX: usize = 2046;

/// The most bytes that the lexemes of one value may take together.
const LEXEMES_BYTES_MAX: usize = (1 << 20) - 1;
