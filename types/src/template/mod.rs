//! The templates of `to_char`, `to_number`, `to_date` and `to_timestamp`, in the C locale.

pub(crate) mod datetime;
pub(crate) mod number;

use crate::{Result, bail};

/// A template is not allowed to be longer, which bounds what it can produce.
const TEMPLATE_BYTES_MAX: usize = 1 << 20;

enum Piece<K> {
    Key(K),
    Literal { character: char, is_quoted: bool },
}

/// Splits a template. `key` takes a keyword from the front of the text, if one is there. Nothing in double quotes is
/// a keyword, and there a backslash escapes any character; elsewhere it escapes only a double quote.
fn pieces<K>(mut template: &str, key: impl Fn(&str) -> Option<(K, &str)>) -> Result<Vec<Piece<K>>> {
    if template.len() > TEMPLATE_BYTES_MAX {
        bail!(PROGRAM_LIMIT_EXCEEDED, "format template is too long");
    }
    let mut pieces = Vec::new();
    let mut is_quoted = false;
    loop {
        if !is_quoted && let Some((key, rest)) = key(template) {
            pieces.push(Piece::Key(key));
            template = rest;
            continue;
        }
        let mut characters = template.chars();
        match characters.next() {
            None => return Ok(pieces),
            Some('"') => is_quoted = !is_quoted,
            Some('\\') if is_quoted || characters.as_str().starts_with('"') => {
                pieces.push(Piece::Literal {
                    character: characters.next().unwrap_or('\\'),
                    is_quoted,
                });
            }
            Some(character) => pieces.push(Piece::Literal {
                character,
                is_quoted,
            }),
        }
        template = characters.as_str();
    }
}

/// Takes `keyword`, which is in capitals, from the front of `text`, all in capitals or all in lower case.
fn strip_keyword<'a>(text: &'a str, keyword: &str) -> Option<&'a str> {
    let (head, rest) = text.split_at_checked(keyword.len())?;
    (head == keyword
        || head
            .bytes()
            .eq(keyword.bytes().map(|letter| letter.to_ascii_lowercase())))
    .then_some(rest)
}

/// The `st`, `nd`, `rd` or `th` that follows these digits.
fn ordinal_suffix(digits: &str, capitals: bool) -> String {
    let suffix = match digits.as_bytes() {
        [.., b'1', _] => "th",
        [.., b'1'] => "st",
        [.., b'2'] => "nd",
        [.., b'3'] => "rd",
        _ => "th",
    };
    if capitals {
        suffix.to_ascii_uppercase()
    } else {
        suffix.to_owned()
    }
}

/// Greatest first.
fn roman_digits() -> impl Iterator<Item = (i64, &'static str)> {
    const VALUES: [i64; 13] = [1000, 900, 500, 400, 100, 90, 50, 40, 10, 9, 5, 4, 1];
    VALUES
        .into_iter()
        .zip("M CM D CD C XC L XL X IX V IV I".split(' '))
}

/// A number from 1 to 3999 in Roman numerals.
fn roman(mut number: i64) -> String {
    let mut numeral = String::new();
    for (value, letters) in roman_digits() {
        numeral.push_str(&letters.repeat((number / value) as usize));
        number %= value;
    }
    numeral
}

/// A numeral is valid only as [`roman`] would write it, in either case.
fn roman_value(numeral: &str) -> Option<i64> {
    let mut rest = numeral;
    let mut number = 0;
    for (value, letters) in roman_digits() {
        while let Some(after) = crate::string::strip_prefix_ignoring_case(rest, letters) {
            rest = after;
            number += value;
        }
    }
    ((1..4000).contains(&number) && roman(number).eq_ignore_ascii_case(numeral)).then_some(number)
}
