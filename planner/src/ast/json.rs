//! The clauses of SQL/JSON. They belong to a [`FunctionCall`](super::FunctionCall), which holds the plain arguments.

use lockpoint_types::sql_json::{Behavior, Entry, Function, ItemType, Wrapper};

use super::{Expr, Ident, Query, TypeName};

#[derive(Clone, Debug, PartialEq)]
pub struct JsonClauses {
    pub function: Function,
    /// The arguments, by their places, that are followed by `FORMAT JSON`.
    pub formats: Vec<(usize, JsonFormat)>,
    /// Of `JSON_ARRAY(SELECT ...)`.
    pub query: Option<Box<Query>>,
    pub absent_on_null: Option<bool>,
    pub unique_keys: bool,
    pub item_type: ItemType,
    pub passing: Vec<JsonVariable>,
    pub output: JsonOutput,
    /// Of `JSON_TABLE`: each path, then its columns, then the paths nested in it.
    pub entries: Vec<JsonTableEntry>,
}

impl JsonClauses {
    /// No clause at all.
    pub fn of(function: Function) -> Self {
        Self {
            function,
            formats: Vec::new(),
            query: None,
            absent_on_null: None,
            unique_keys: false,
            item_type: ItemType::Value,
            passing: Vec::new(),
            output: JsonOutput::default(),
            entries: Vec::new(),
        }
    }
}

/// `FORMAT JSON`, and the `ENCODING` after it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JsonFormat {
    Plain,
    Utf8,
    /// `UTF16` or `UTF32`.
    Wide,
}

#[derive(Clone, Debug, PartialEq)]
pub struct JsonVariable {
    pub name: String,
    pub value: Expr,
    pub format: Option<JsonFormat>,
}

/// The result of a function, or a column of `JSON_TABLE`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct JsonOutput {
    pub ty: Option<TypeName>,
    pub format: Option<JsonFormat>,
    pub wrapper: Option<Wrapper>,
    pub omit_quotes: Option<bool>,
    pub on_empty: Option<JsonBehavior>,
    pub on_error: Option<JsonBehavior>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct JsonBehavior {
    pub behavior: Behavior,
    pub default: Option<Expr>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct JsonTableEntry {
    /// An ordinary column is a `Value` here, though its type or its clauses may make it a `Query`.
    pub entry: Entry,
    /// A path needs none.
    pub name: Option<Ident>,
    pub path: Option<String>,
    pub depth: u16,
    pub output: JsonOutput,
}
