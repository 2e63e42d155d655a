//! The methods that convert an item to another type, such as `.integer()` and `.timestamp(3)`.

use std::fmt::{self, Display, Formatter};

use super::datetime::DateTime;
use super::evaluate::{Failure, Item};
use crate::json::Document;
use crate::{Env, Jsonb, Numeric, Result, Severity, Type, Value, error, io, typmod};

/// Each method's name, the type that it converts to, and how many arguments it may have.
const METHODS: &[(&str, Type, usize)] = &[
    ("bigint", Type::INT8, 0),
    ("boolean", Type::BOOL, 0),
    ("date", Type::DATE, 0),
    ("decimal", Type::NUMERIC, 2),
    ("integer", Type::INT4, 0),
    ("number", Type::NUMERIC, 0),
    ("string", Type::TEXT, 0),
    ("time", Type::TIME, 1),
    ("time_tz", Type::TIMETZ, 1),
    ("timestamp", Type::TIMESTAMP, 1),
    ("timestamp_tz", Type::TIMESTAMPTZ, 1),
];

const PRECISION_MAX: i32 = 6;

pub(super) struct Conversion {
    name: &'static str,
    pub to: Type,
    pub arguments_max: usize,
    /// A precision, and perhaps a scale.
    pub arguments: Vec<Numeric>,
}

impl Conversion {
    pub fn named(name: &str) -> Option<Conversion> {
        let &(name, to, arguments_max) =
            METHODS.iter().find(|it| it.0.eq_ignore_ascii_case(name))?;
        Some(Conversion {
            name,
            to,
            arguments_max,
            arguments: Vec::new(),
        })
    }

    pub fn is_temporal(&self) -> bool {
        self.to == Type::DATE || self.arguments_max == 1
    }

    pub fn apply(&self, item: &Item, may_use_zone: bool, env: &dyn Env) -> Result<Item, Failure> {
        if self.is_temporal() {
            return self.temporal(item, may_use_zone, env).map(Item::DateTime);
        }
        let converted = match (self.to, item) {
            (Type::TEXT, Item::DateTime(moment)) => Some(Jsonb::String(moment.to_text()?.into())),
            (_, Item::DateTime(_)) => None,
            (_, Item::Json(Jsonb::Null | Jsonb::Array(_) | Jsonb::Object(_))) => None,
            (Type::TEXT, Item::Json(json)) => json.to_sql_text()?.map(Jsonb::String),
            (Type::BOOL, Item::Json(json)) => boolean(json, env).map(Jsonb::Bool),
            (Type::NUMERIC, Item::Json(json)) => self.decimal(json)?.map(Jsonb::Number),
            (_, Item::Json(json)) => integer(json, self.to, env).map(|it| Jsonb::Number(it.into())),
        };
        converted.map(Item::Json).ok_or_else(|| {
            Failure::Mismatch(error!(
                NON_NUMERIC_SQL_JSON_ITEM,
                "jsonpath item method .{}() cannot convert this value to type {}",
                self.name,
                self.to
            ))
        })
    }

    /// None if an argument is no `integer`.
    fn modifiers(&self) -> Option<Vec<i32>> {
        let integers = self
            .arguments
            .iter()
            .map(|it| it.to_integer(Type::INT4).ok());
        integers.collect()
    }

    fn decimal(&self, json: &Jsonb) -> Result<Option<Numeric>> {
        let number = match json {
            Jsonb::Number(number) => Some(number.clone()),
            Jsonb::String(text) => text.parse().ok().filter(Numeric::is_finite),
            _ => None,
        };
        let (Some(number), Some(modifiers)) = (number, self.modifiers()) else {
            return Ok(None);
        };
        if modifiers.is_empty() {
            return Ok(Some(number));
        }
        let modifier = typmod::from_modifiers(Type::NUMERIC, &modifiers)?;
        match typmod::assign(Value::Numeric(number), Type::NUMERIC, modifier) {
            Ok(Value::Numeric(fitted)) => Ok(Some(fitted)),
            _ => Ok(None),
        }
    }

    fn temporal(
        &self,
        item: &Item,
        may_use_zone: bool,
        env: &dyn Env,
    ) -> Result<DateTime, Failure> {
        let unsuitable = |why: String| {
            Failure::Mismatch(error!(
                INVALID_ARGUMENT_FOR_SQL_JSON_DATETIME_FUNCTION,
                "{why}"
            ))
        };
        let name = self.name;
        let Item::Json(Jsonb::String(text)) = item else {
            let why = format!("jsonpath item method .{name}() can only be applied to a string");
            return Err(unsuitable(why));
        };
        let Some(modifiers) = self.modifiers() else {
            return Err(unsuitable(format!(
                "time precision of jsonpath item method .{name}() is out of range for type integer"
            )));
        };
        let converted = match DateTime::parse_with_abbreviation(text, env) {
            Ok(moment) => moment.convert(self.to, may_use_zone, env)?,
            Err(_) => None,
        };
        let converted = converted
            .ok_or_else(|| unsuitable(format!("{name} format is not recognized: \"{text}\"")))?;
        let Some(&precision) = modifiers.first() else {
            return Ok(converted);
        };
        if precision > PRECISION_MAX {
            let warning = error!(
                INVALID_PARAMETER_VALUE,
                "precision {precision} of .{name}() reduced to maximum allowed, {PRECISION_MAX}"
            );
            env.notice(Severity::Warning, warning);
        }
        Ok(converted.rounded(precision.min(PRECISION_MAX)))
    }
}

fn boolean(json: &Jsonb, env: &dyn Env) -> Option<bool> {
    let parsed = match json {
        Jsonb::Bool(truth) => return Some(*truth),
        Jsonb::Number(number) => io::parse_text(&number.to_string(), Type::INT4, -1, env),
        _ => io::parse_text(json.as_string()?, Type::BOOL, -1, env),
    };
    match parsed.ok()? {
        Value::Bool(truth) => Some(truth),
        number => Some(number.as_i64()? != 0),
    }
}

/// A number is rounded, but a string must hold an integer.
fn integer(json: &Jsonb, ty: Type, env: &dyn Env) -> Option<i64> {
    match json {
        Jsonb::Number(number) if ty == Type::INT4 => {
            number.to_integer::<i32>(ty).ok().map(i64::from)
        }
        Jsonb::Number(number) => number.to_integer(ty).ok(),
        _ => io::parse_text(json.as_string()?, ty, -1, env)
            .ok()?
            .as_i64(),
    }
}

impl Display for Conversion {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let arguments: Vec<_> = self.arguments.iter().map(Numeric::to_string).collect();
        write!(f, ".{}({})", self.name, arguments.join(","))
    }
}
