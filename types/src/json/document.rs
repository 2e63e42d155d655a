//! One view of `json` and `jsonb`, so that the functions which take them apart are written once.

use super::Jsonb;
use super::parse::{Parser, unescape};
use crate::{Result, Text, Value, string};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Null,
    Boolean,
    Number,
    String,
    Array,
    Object,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Kind::Null => "null",
            Kind::Boolean => "boolean",
            Kind::Number => "number",
            Kind::String => "string",
            Kind::Array => "array",
            Kind::Object => "object",
        }
    }

    pub fn is_scalar(self) -> bool {
        !matches!(self, Kind::Array | Kind::Object)
    }
}

pub(crate) trait Document: Clone {
    fn kind(&self) -> Kind;

    /// The elements of an array; none for anything else.
    fn elements(&self) -> Result<Vec<Self>>;

    /// The members of an object; none for anything else.
    fn members(&self) -> Result<Vec<(Text, Self)>>;

    fn field(&self, key: &str) -> Result<Option<Self>>;

    /// A negative `index` counts from the end.
    fn element(&self, index: i32) -> Result<Option<Self>>;

    fn to_value(&self) -> Value;

    fn to_json_text(&self) -> Text;

    /// What `->>` gives: a string without its quotes, nothing for null, and the JSON text of anything else.
    fn to_sql_text(&self) -> Result<Option<Text>>;

    /// What `#>` gives. Each step is a key or an index, according to what it is applied to.
    fn at_path(&self, path: &[Value]) -> Result<Option<Self>> {
        let mut current = self.clone();
        for step in path {
            let next = match (step.as_str(), current.kind()) {
                (Some(key), Kind::Object) => current.field(key)?,
                (Some(index), Kind::Array) => {
                    parse_index(index).map_or(Ok(None), |index| current.element(index))?
                }
                _ => None,
            };
            let Some(next) = next else { return Ok(None) };
            current = next;
        }
        Ok(Some(current))
    }
}

pub(super) fn parse_index(step: &str) -> Option<i32> {
    step.trim_start_matches(string::is_space).parse().ok()
}

/// The position that `index` names among `length` elements, if there is one.
pub(super) fn resolve_index(index: i32, length: usize) -> Option<usize> {
    let position = if index < 0 {
        length.checked_sub(index.unsigned_abs() as usize)?
    } else {
        index as usize
    };
    (position < length).then_some(position)
}

impl Document for Jsonb {
    fn kind(&self) -> Kind {
        match self {
            Jsonb::Null => Kind::Null,
            Jsonb::Bool(_) => Kind::Boolean,
            Jsonb::Number(_) => Kind::Number,
            Jsonb::String(_) => Kind::String,
            Jsonb::Array(_) => Kind::Array,
            Jsonb::Object(_) => Kind::Object,
        }
    }

    fn elements(&self) -> Result<Vec<Jsonb>> {
        Ok(self.as_elements().to_vec())
    }

    fn members(&self) -> Result<Vec<(Text, Jsonb)>> {
        Ok(self.as_members().to_vec())
    }

    fn field(&self, key: &str) -> Result<Option<Jsonb>> {
        Ok(self.get(key).cloned())
    }

    /// As in PostgreSQL, a scalar is its own only element.
    fn element(&self, index: i32) -> Result<Option<Jsonb>> {
        let elements = if self.kind() == Kind::Object {
            &[]
        } else {
            self.as_list()
        };
        Ok(resolve_index(index, elements.len()).map(|position| elements[position].clone()))
    }

    fn to_value(&self) -> Value {
        self.clone().into()
    }

    fn to_json_text(&self) -> Text {
        self.to_string().into()
    }

    fn to_sql_text(&self) -> Result<Option<Text>> {
        Ok(match self {
            Jsonb::Null => None,
            Jsonb::String(text) => Some(text.clone()),
            _ => Some(self.to_json_text()),
        })
    }
}

/// Valid JSON text without white space around it. Its parts keep their spelling, order and duplicate keys.
#[derive(Clone, Copy)]
pub(crate) struct Raw<'a>(&'a str);

impl<'a> Raw<'a> {
    pub fn new(json: &'a str) -> Raw<'a> {
        Raw(string::trim(json))
    }
}

impl<'a> Document for Raw<'a> {
    fn kind(&self) -> Kind {
        match self.0.bytes().next() {
            Some(b'{') => Kind::Object,
            Some(b'[') => Kind::Array,
            Some(b'"') => Kind::String,
            Some(b't' | b'f') => Kind::Boolean,
            Some(b'n') => Kind::Null,
            _ => Kind::Number,
        }
    }

    fn elements(&self) -> Result<Vec<Raw<'a>>> {
        if self.kind() == Kind::Array {
            Parser::new(self.0).elements(|parser| parser.skip_value().map(Raw))
        } else {
            Ok(Vec::new())
        }
    }

    fn members(&self) -> Result<Vec<(Text, Raw<'a>)>> {
        if self.kind() == Kind::Object {
            Parser::new(self.0).members(|parser| parser.skip_value().map(Raw))
        } else {
            Ok(Vec::new())
        }
    }

    fn field(&self, key: &str) -> Result<Option<Raw<'a>>> {
        Ok(self
            .members()?
            .into_iter()
            .rfind(|(own, _)| own == key)
            .map(|(_, value)| value))
    }

    fn element(&self, index: i32) -> Result<Option<Raw<'a>>> {
        let elements = self.elements()?;
        Ok(resolve_index(index, elements.len()).map(|position| elements[position]))
    }

    fn to_value(&self) -> Value {
        Value::text(self.0)
    }

    fn to_json_text(&self) -> Text {
        self.0.into()
    }

    fn to_sql_text(&self) -> Result<Option<Text>> {
        match self.kind() {
            Kind::Null => Ok(None),
            Kind::String => unescape(&self.0[1..self.0.len() - 1]).map(Some),
            _ => Ok(Some(self.0.into())),
        }
    }
}
