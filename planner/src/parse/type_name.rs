//! Type names, with SQL's many spellings reduced to the names in the catalog.

use lockpoint_types::{Result, bail};

use super::parser::Parser;
use crate::ast::TypeName;

// The bits of an interval's type modifier.
const MONTH: i32 = 1 << 1;
const YEAR: i32 = 1 << 2;
const DAY: i32 = 1 << 3;
const HOUR: i32 = 1 << 10;
const MINUTE: i32 = 1 << 11;
const SECOND: i32 = 1 << 12;
const ALL_FIELDS: i32 = 0x7FFF;

const INTERVAL_FIELDS: &[(&str, i32)] = &[
    ("year to month", YEAR | MONTH),
    ("day to hour", DAY | HOUR),
    ("day to minute", DAY | HOUR | MINUTE),
    ("day to second", DAY | HOUR | MINUTE | SECOND),
    ("hour to minute", HOUR | MINUTE),
    ("hour to second", HOUR | MINUTE | SECOND),
    ("minute to second", MINUTE | SECOND),
    ("year", YEAR),
    ("month", MONTH),
    ("day", DAY),
    ("hour", HOUR),
    ("minute", MINUTE),
    ("second", SECOND),
];

impl Parser<'_> {
    pub fn type_name(&mut self) -> Result<TypeName> {
        let mut ty = match self.sql_type()? {
            Some(mut ty) => {
                if ty.modifiers.is_empty() && matches!(ty.name.name.as_str(), "bpchar" | "bit") {
                    ty.modifiers.push(1);
                }
                ty
            }
            None => {
                let at = self.at();
                let first = self.function_word()?;
                TypeName {
                    name: self.qualified_name_from(first, at)?,
                    modifiers: self.type_modifiers()?,
                    array: false,
                }
            }
        };
        ty.array = self.eat("array");
        while self.eat("[") {
            if !self.sees("]") {
                self.integer()?;
            }
            self.expect("]")?;
            ty.array = true;
        }
        Ok(ty)
    }

    pub(super) fn sees_sql_type(&self) -> bool {
        match self.syntax() {
            "int" | "integer" | "smallint" | "bigint" | "real" | "float" | "decimal" | "dec"
            | "numeric" | "boolean" | "bit" | "character" | "char" | "nchar" | "national"
            | "varchar" | "timestamp" | "time" | "interval" => true,
            _ => self.sees("double precision"),
        }
    }

    /// A type spelled with keywords. `char` and `bit` do not get their default length: a literal has none.
    pub(super) fn sql_type(&mut self) -> Result<Option<TypeName>> {
        if !self.sees_sql_type() {
            return Ok(None);
        }
        let at = self.at();
        let (name, modifiers) = match self.advance().syntax() {
            "int" | "integer" => ("int4", Vec::new()),
            "smallint" => ("int2", Vec::new()),
            "bigint" => ("int8", Vec::new()),
            "real" => ("float4", Vec::new()),
            "boolean" => ("bool", Vec::new()),
            "double" => self.expect("precision").map(|()| ("float8", Vec::new()))?,
            "float" => match self.precision()? {
                Some(..1) => bail!(
                    INVALID_PARAMETER_VALUE,
                    "precision for type float must be at least 1 bit"
                ),
                Some(1..=24) => ("float4", Vec::new()),
                Some(25..=53) | None => ("float8", Vec::new()),
                Some(_) => bail!(
                    INVALID_PARAMETER_VALUE,
                    "precision for type float must be less than 54 bits"
                ),
            },
            "decimal" | "dec" | "numeric" => ("numeric", self.type_modifiers()?),
            "bit" => (
                if self.eat("varying") { "varbit" } else { "bit" },
                self.type_modifiers()?,
            ),
            keyword @ ("timestamp" | "time") => {
                let modifiers = Vec::from_iter(self.precision()?);
                match (
                    keyword,
                    self.eat_one(&[("with time zone", true), ("without time zone", false)]),
                ) {
                    ("time", Some(true)) => ("timetz", modifiers),
                    (_, Some(true)) => ("timestamptz", modifiers),
                    _ => (keyword, modifiers),
                }
            }
            "interval" => match self.precision()? {
                Some(precision) => ("interval", vec![ALL_FIELDS, precision]),
                None => ("interval", self.interval_fields()?),
            },
            keyword => {
                if keyword == "national" {
                    self.expect_one(&[("character", ()), ("char", ())])?;
                }
                let varying = keyword == "varchar" || self.eat("varying");
                (
                    if varying { "varchar" } else { "bpchar" },
                    Vec::from_iter(self.precision()?),
                )
            }
        };
        Ok(Some(TypeName {
            modifiers,
            ..TypeName::system(name, at)
        }))
    }

    /// The modifiers for `DAY TO SECOND(3)` and the like; none if no field is named.
    pub(super) fn interval_fields(&mut self) -> Result<Vec<i32>> {
        let mut modifiers = Vec::from_iter(self.eat_one(INTERVAL_FIELDS));
        if modifiers.first().is_some_and(|fields| fields & SECOND != 0) {
            modifiers.extend(self.precision()?);
        }
        Ok(modifiers)
    }

    /// An optional `(n)`.
    pub(super) fn precision(&mut self) -> Result<Option<i32>> {
        if !self.sees("(") {
            return Ok(None);
        }
        self.parenthesized(|parser| {
            if parser.sees("-") {
                Err(parser.unexpected())
            } else {
                parser.integer().map(Some)
            }
        })
    }

    fn type_modifiers(&mut self) -> Result<Vec<i32>> {
        self.optional_tuple(Self::integer)
    }
}
