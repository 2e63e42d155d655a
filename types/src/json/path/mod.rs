//! The SQL/JSON path language. A `jsonpath` value is the canonical text of a [`Path`].

mod convert;
mod datetime;
mod evaluate;
mod lex;
mod mutability;
mod parse;
mod print;
mod terms;

use std::cell::RefCell;
use std::rc::Rc;

use crate::pattern::regex::Regex;
use crate::{CompareOp, Jsonb, Result, Text};

pub(crate) use datetime::DateTime;
pub(crate) use evaluate::{Failure, Item, Query};

pub(crate) struct Path {
    /// In lax mode, arrays are wrapped and unwrapped as a step needs, and what is missing is no error.
    pub is_lax: bool,
    body: Expr,
}

impl Path {
    /// Parses `text`, unless it is the one that this thread parsed last, as it is on every row but the first.
    pub fn cached(text: &str) -> Result<Rc<Path>> {
        thread_local! {
            static LAST: RefCell<Option<(String, Rc<Path>)>> = const { RefCell::new(None) };
        }
        LAST.with_borrow_mut(|last| match last {
            Some((source, path)) if source == text => Ok(path.clone()),
            _ => Ok(last
                .insert((text.to_owned(), Rc::new(text.parse()?)))
                .1
                .clone()),
        })
    }
}

/// Something that yields a sequence of items.
enum Expr {
    Literal(Jsonb),
    Variable(Text),
    Root,
    /// `@`, the item that a filter is testing.
    Current,
    /// The last index of the array being subscripted.
    Last,
    Steps(Box<Expr>, Vec<Step>),
    Sign {
        negative: bool,
        operand: Box<Expr>,
    },
    /// One of `+ - * / %`.
    Arithmetic(char, Box<[Expr; 2]>),
    /// Yields true, false, or null for unknown.
    Predicate(Box<Predicate>),
}

enum Predicate {
    And(Box<[Predicate; 2]>),
    Or(Box<[Predicate; 2]>),
    Not(Box<Predicate>),
    IsUnknown(Box<Predicate>),
    Exists(Expr),
    Compare(CompareOp, [Expr; 2]),
    StartsWith([Expr; 2]),
    LikeRegex {
        operand: Expr,
        pattern: Text,
        flags: String,
        regex: Rc<Regex>,
    },
}

enum Step {
    Member(Text),
    AllMembers,
    /// Each subscript is an index, or a first and a last.
    Elements(Vec<(Expr, Option<Expr>)>),
    AllElements,
    /// `.**{first to last}`, where [`LAST_LEVEL`] is `last`.
    Descendants(u32, u32),
    Filter(Predicate),
    Method(Method),
    DateTime(Option<Text>),
    Convert(convert::Conversion),
}

const LAST_LEVEL: u32 = u32::MAX;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Method {
    Type,
    Size,
    Double,
    Abs,
    Floor,
    Ceiling,
    KeyValue,
}

impl Method {
    const ALL: [Method; 7] = [
        Method::Type,
        Method::Size,
        Method::Double,
        Method::Abs,
        Method::Floor,
        Method::Ceiling,
        Method::KeyValue,
    ];

    fn name(self) -> &'static str {
        [
            "type", "size", "double", "abs", "floor", "ceiling", "keyvalue",
        ][self as usize]
    }
}
