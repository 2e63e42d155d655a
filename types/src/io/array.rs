//! Arrays as text: `{{1,2},{3,NULL}}`, after `[0:1][1:2]=` if a lower bound is not 1.

use std::fmt::Write;

use super::{base_type, null_of, parse_text, write};
use crate::array::{Dimension, check_dimension_count};
use crate::string::{self, is_space};
use crate::{Array, Env, Error, PostgresVersion, Result, Type, bail, check_size, error};

/// What stands between elements. A box has commas of its own, outside any brackets.
fn delimiter(element_type: Type, env: &dyn Env) -> &'static str {
    if base_type(element_type, env) == Type::BOX {
        ";"
    } else {
        ","
    }
}

pub(super) fn parse(text: &str, element_type: Type, typmod: i32, env: &dyn Env) -> Result<Array> {
    let mut parser = Parser {
        text,
        rest: text,
        delimiter: delimiter(element_type, env),
        lengths: Vec::new(),
        depth_of_elements: None,
        elements: Vec::new(),
        env,
    };
    let declared = parser.bounds()?;
    if !parser.eat('{') {
        return Err(parser.malformed("Array value must start with \"{\" or dimension information."));
    }
    parser.list(0)?;
    if !string::trim(parser.rest).is_empty() {
        return Err(parser.malformed("Junk after closing right brace."));
    }
    let found: Vec<_> = parser
        .lengths
        .iter()
        .map(|len| Dimension::from_one(len.unwrap_or(0)))
        .collect();
    if !declared.is_empty()
        && !declared
            .iter()
            .map(|axis| axis.len)
            .eq(found.iter().map(|axis| axis.len))
    {
        return Err(parser.malformed("Specified array dimensions do not match array contents."));
    }
    let elements = parser.elements.iter().map(|element| match element {
        Some(text) => parse_text(text, element_type, typmod, env),
        None => null_of(element_type, env),
    });
    Array::new(
        element_type,
        if declared.is_empty() { found } else { declared },
        elements.collect::<Result<_>>()?,
    )
}

/// `int2vector` and `oidvector`: numbers between spaces, with subscripts that start at 0.
pub(super) fn parse_vector(text: &str, element_type: Type, env: &dyn Env) -> Result<Array> {
    let words = text.split(is_space).filter(|word| !word.is_empty());
    let elements = words
        .map(|word| parse_text(word, element_type, -1, env))
        .collect::<Result<Vec<_>>>()?;
    Array::new(
        element_type,
        vec![Dimension {
            lower: 0,
            len: elements.len(),
        }],
        elements,
    )
}

struct Parser<'a> {
    text: &'a str,
    rest: &'a str,
    delimiter: &'static str,
    /// The length of each dimension, known once its first list has ended.
    lengths: Vec<Option<usize>>,
    depth_of_elements: Option<usize>,
    elements: Vec<Option<String>>,
    env: &'a dyn Env,
}

impl Parser<'_> {
    fn malformed(&self, detail: &str) -> Error {
        error!(
            INVALID_TEXT_REPRESENTATION,
            "malformed array literal: \"{}\"", self.text
        )
        .detail(detail)
    }

    fn eat(&mut self, expected: char) -> bool {
        self.rest = self.rest.trim_start_matches(is_space);
        crate::string::eat_char(&mut self.rest, expected)
    }

    fn next_char(&mut self) -> Result<char> {
        let character = self
            .rest
            .chars()
            .next()
            .ok_or_else(|| self.malformed("Unexpected end of input."))?;
        self.rest = &self.rest[character.len_utf8()..];
        Ok(character)
    }

    fn bounds(&mut self) -> Result<Vec<Dimension>> {
        let mut dimensions = Vec::new();
        while self.eat('[') {
            check_dimension_count(dimensions.len() + 1)?;
            let (inside, rest) = self.rest.split_once(']').unwrap_or_default();
            let (lower, upper) = inside.split_once(':').unwrap_or(("1", inside));
            let (Ok(lower), Ok(upper)) = (lower.parse::<i32>(), upper.parse::<i32>()) else {
                return Err(
                    self.malformed("\"[\" must introduce explicitly-specified array dimensions.")
                );
            };
            if upper < lower {
                bail!(
                    ARRAY_SUBSCRIPT_ERROR,
                    "upper bound cannot be less than lower bound"
                );
            }
            dimensions.push(Dimension {
                lower,
                len: upper.abs_diff(lower) as usize + 1,
            });
            self.rest = rest;
        }
        if dimensions.is_empty() || self.eat('=') {
            return Ok(dimensions);
        }
        Err(self.malformed("Missing \"=\" after array dimensions."))
    }

    /// Reads the rest of a list whose `{` has been read.
    fn list(&mut self, depth: usize) -> Result<()> {
        const RAGGED: &str =
            "Multidimensional arrays must have sub-arrays with matching dimensions.";
        check_dimension_count(depth + 1)?;
        if self.lengths.len() == depth {
            self.lengths.push(None);
        }
        let mut length = 0;
        while !self.eat('}') {
            if length > 0
                && (!string::eat(&mut self.rest, self.delimiter) || self.repeats_empty_list())
            {
                return Err(self.malformed("Expected \",\" or \"}\" after an element."));
            }
            if self.eat('{') {
                self.list(depth + 1)?;
            } else {
                self.element()?;
                if *self.depth_of_elements.get_or_insert(depth) != depth {
                    return Err(self.malformed(RAGGED));
                }
            }
            length += 1;
        }
        let is_ragged = self
            .depth_of_elements
            .is_some_and(|deepest| depth > deepest);
        if is_ragged || *self.lengths[depth].get_or_insert(length) != length {
            Err(self.malformed(RAGGED))
        } else {
            Ok(())
        }
    }

    /// `{{},{}}` is an array from version 17.
    fn repeats_empty_list(&self) -> bool {
        self.elements.is_empty() && PostgresVersion::V17.is_newer_than_server(self.env)
    }

    fn element(&mut self) -> Result<()> {
        Array::count_elements(&[Dimension::from_one(self.elements.len())])?;
        let mut text = String::new();
        let is_quoted = self.eat('"');
        // Unquoted white space at the end is dropped, but not what is escaped.
        let mut kept = 0;
        while is_quoted || !(self.rest.starts_with('}') || self.rest.starts_with(self.delimiter)) {
            match self.next_char()? {
                '"' if is_quoted => break,
                '\\' => {
                    text.push(self.next_char()?);
                    kept = text.len();
                }
                '"' | '{' if !is_quoted => return Err(self.malformed("Unexpected array element.")),
                character => text.push(character),
            }
        }
        if !is_quoted {
            text.truncate(text.trim_end_matches(is_space).len().max(kept));
            if text.is_empty() {
                return Err(self.malformed("Missing array element."));
            }
        }
        self.elements
            .push((is_quoted || kept > 0 || !text.eq_ignore_ascii_case("null")).then_some(text));
        Ok(())
    }
}

/// The type by which to print the elements of an array of type `ty`. It differs from the one that the array
/// records if the array was cast without converting its elements.
pub(super) fn element_type(array: &Array, ty: Type, env: &dyn Env) -> Type {
    env.types().element_type(ty).unwrap_or(array.element_type())
}

pub(super) fn text(array: &Array, ty: Type, env: &dyn Env) -> Result<String> {
    let dimensions = array.dimensions();
    let element_type = element_type(array, ty, env);
    let mut out = String::new();
    if ty == Type::INT2VECTOR || ty == Type::OIDVECTOR {
        for element in array.elements() {
            out.push_str(if out.is_empty() { "" } else { " " });
            write(element, element_type, env, &mut out)?;
        }
        return Ok(out);
    }
    if dimensions.iter().any(|dimension| dimension.lower != 1) {
        for dimension in dimensions {
            write!(out, "[{}:{}]", dimension.lower, dimension.upper())?;
        }
        out.push('=');
    }
    let mut item = String::new();
    let delimiter = delimiter(element_type, env);
    array.write_nested(["{", delimiter, "}"], &mut out, &mut |element, out| {
        item.clear();
        write(element, element_type, env, &mut item)?;
        let is_special = |character| {
            is_space(character)
                || matches!(character, '"' | '\\' | '{' | '}')
                || delimiter.contains(character)
        };
        if element.is_null() {
            out.push_str("NULL");
        } else if item.is_empty() || item.eq_ignore_ascii_case("null") || item.contains(is_special)
        {
            push_quoted(&item, out);
        } else {
            out.push_str(&item);
        }
        check_size(out.len())
    })?;
    Ok(out)
}

/// Appends `text` in double quotes, with a backslash before each quote and backslash.
pub(super) fn push_quoted(text: &str, out: &mut String) {
    out.push('"');
    for character in text.chars() {
        if matches!(character, '"' | '\\') {
            out.push('\\');
        }
        out.push(character);
    }
    out.push('"');
}
