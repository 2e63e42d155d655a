//! The texts within a JSON document.

use std::fmt::Write;

use crate::json::{Document, Kind, Raw, quote};
use crate::text_search::vector::TsVector;
use crate::text_search::{Analyzer, Joint};
use crate::{Jsonb, Result, Text, bail, check_size, error, stack};

/// Which parts of a document are searched.
#[derive(Clone, Copy, Default)]
pub(super) struct Parts {
    keys: bool,
    strings: bool,
    numbers: bool,
    booleans: bool,
}

impl Parts {
    pub const STRINGS: Parts = Parts {
        keys: false,
        strings: true,
        numbers: false,
        booleans: false,
    };

    pub fn of_filter(filter: &Jsonb) -> Result<Parts> {
        const HINT: &str =
            r#"Possible values are: "string", "numeric", "boolean", "key", and "all"."#;
        if matches!(filter, Jsonb::Object(_)) {
            bail!(
                INVALID_PARAMETER_VALUE,
                "wrong flag type, only arrays and scalars are allowed"
            );
        }
        let mut parts = Parts::default();
        for flag in filter.as_list() {
            let Jsonb::String(flag) = flag else {
                return Err(error!(
                    INVALID_PARAMETER_VALUE,
                    "flag array element is not a string"
                )
                .hint(HINT));
            };
            match flag.to_ascii_lowercase().as_str() {
                "key" => parts.keys = true,
                "string" => parts.strings = true,
                "numeric" => parts.numbers = true,
                "boolean" => parts.booleans = true,
                "all" => {
                    parts = Parts {
                        keys: true,
                        strings: true,
                        numbers: true,
                        booleans: true,
                    }
                }
                _ => {
                    return Err(error!(
                        INVALID_PARAMETER_VALUE,
                        "wrong flag in flag array: \"{flag}\""
                    )
                    .hint(HINT));
                }
            }
        }
        Ok(parts)
    }

    fn collect(self, document: &impl Document, texts: &mut Vec<Text>) -> Result<()> {
        stack::check()?;
        match document.kind() {
            Kind::Array => {
                for element in document.elements()? {
                    self.collect(&element, texts)?;
                }
            }
            Kind::Object => {
                for (key, value) in document.members()? {
                    texts.extend(self.keys.then_some(key));
                    self.collect(&value, texts)?;
                }
            }
            Kind::String if self.strings => texts.extend(document.to_sql_text()?),
            Kind::Number if self.numbers => texts.extend(document.to_sql_text()?),
            Kind::Boolean if self.booleans => texts.extend(document.to_sql_text()?),
            _ => {}
        }
        Ok(())
    }
}

pub(super) fn vector(
    document: &impl Document,
    parts: Parts,
    analyzer: &Analyzer,
) -> Result<TsVector> {
    let mut texts = Vec::new();
    parts.collect(document, &mut texts)?;
    analyzer.vector(&texts, Joint::Gap)
}

/// Writes `document` without white space, and with what `change` makes of each string that is not a key.
pub(super) fn write_with_strings(
    document: &Raw,
    change: &dyn Fn(&str) -> Result<String>,
    out: &mut String,
) -> Result<()> {
    stack::check()?;
    let separator = |place| if place == 0 { "" } else { "," };
    match document.kind() {
        Kind::Array => {
            out.push('[');
            for (place, element) in document.elements()?.iter().enumerate() {
                out.push_str(separator(place));
                write_with_strings(element, change, out)?;
            }
            out.push(']');
        }
        Kind::Object => {
            out.push('{');
            for (place, (key, value)) in document.members()?.iter().enumerate() {
                write!(out, "{}{}:", separator(place), quote(key))?;
                write_with_strings(value, change, out)?;
            }
            out.push('}');
        }
        Kind::String => write!(
            out,
            "{}",
            quote(&change(&document.to_sql_text()?.unwrap_or_default())?)
        )?,
        _ => out.push_str(&document.to_json_text()),
    }
    check_size(out.len())
}
