//! The clauses of a construct that hold no expression, and the constant that carries them to its built-in.

use crate::{Error, Result, Value};

/// Declares an enum whose first variant is the default, and whose variants can be found by their numbers.
macro_rules! choices {
    ($(#[$doc:meta])* $name:ident { $first:ident, $($rest:ident),* $(,)? }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub enum $name { #[default] $first, $($rest),* }

        impl $name {
            fn numbered(number: u8) -> Option<$name> {
                [$name::$first, $($name::$rest),*].get(usize::from(number)).copied()
            }
        }
    };
}

choices! {
    /// What to give `ON EMPTY` or `ON ERROR`.
    Behavior { Null, Error, True, False, Unknown, EmptyArray, EmptyObject, Default }
}

choices! {
    Wrapper { Without, Conditional, Unconditional }
}

choices! {
    /// What `IS JSON` asks for.
    ItemType { Value, Scalar, Array, Object }
}

choices! {
    /// What a query function or a part of `JSON_TABLE` makes of its path's items.
    Entry { Value, Query, Exists, Ordinality, Rows }
}

impl Behavior {
    pub fn keywords(self) -> &'static str {
        match self {
            Behavior::Null => "NULL",
            Behavior::Error => "ERROR",
            Behavior::True => "TRUE",
            Behavior::False => "FALSE",
            Behavior::Unknown => "UNKNOWN",
            Behavior::EmptyArray => "EMPTY ARRAY",
            Behavior::EmptyObject => "EMPTY OBJECT",
            Behavior::Default => "DEFAULT",
        }
    }
}

impl Entry {
    /// What holds `ON ERROR` if nothing is said.
    pub fn usual_on_error(self) -> Behavior {
        match self {
            Entry::Exists => Behavior::False,
            Entry::Rows => Behavior::EmptyArray,
            Entry::Value | Entry::Query | Entry::Ordinality => Behavior::Null,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Options {
    pub absent_on_null: bool,
    pub unique_keys: bool,
    pub omit_quotes: bool,
    pub wrapper: Wrapper,
    pub item_type: ItemType,
    pub entry: Entry,
    pub on_empty: Behavior,
    pub on_error: Behavior,
    /// Of the result.
    pub typmod: i32,
    /// In `JSON_TABLE`, how many `NESTED` clauses enclose a column, or a path with its own clause counted.
    pub depth: u16,
}

impl Options {
    pub fn to_value(self) -> Value {
        let mut bytes = vec![
            u8::from(self.absent_on_null),
            u8::from(self.unique_keys),
            u8::from(self.omit_quotes),
            self.wrapper as u8,
            self.item_type as u8,
            self.entry as u8,
            self.on_empty as u8,
            self.on_error as u8,
        ];
        bytes.extend(self.typmod.to_le_bytes());
        bytes.extend(self.depth.to_le_bytes());
        bytes.into()
    }

    pub fn from_value(value: Option<&Value>) -> Result<Options> {
        let options = match value {
            Some(Value::Bytea(bytes)) => Options::decode(bytes),
            _ => None,
        };
        options.ok_or_else(|| Error::internal("an SQL/JSON call has lost its options"))
    }

    fn decode(bytes: &[u8]) -> Option<Options> {
        let ([absent, unique, omit, wrapper, item, entry, empty, error], rest) =
            bytes.split_first_chunk()?;
        let (typmod, depth) = rest.split_first_chunk()?;
        Some(Options {
            absent_on_null: *absent != 0,
            unique_keys: *unique != 0,
            omit_quotes: *omit != 0,
            wrapper: Wrapper::numbered(*wrapper)?,
            item_type: ItemType::numbered(*item)?,
            entry: Entry::numbered(*entry)?,
            on_empty: Behavior::numbered(*empty)?,
            on_error: Behavior::numbered(*error)?,
            typmod: i32::from_le_bytes(*typmod),
            depth: u16::from_le_bytes(depth.try_into().ok()?),
        })
    }
}
