//! `fuzzystrmatch`: edit distance, and codes for how English words sound. The codes know only ASCII letters.

mod double_metaphone;
mod metaphone;
mod word;

use super::Extension;
use crate::{Result, bail, builtins};

pub(super) const EXTENSION: Extension = Extension {
    functions: &[FUNCTIONS],
    ..Extension::new(
        "fuzzystrmatch",
        "1.1",
        "determine similarities and distance between strings",
    )
};

const LENGTH_MAX: usize = 255;
const SOUNDEX_LENGTH: usize = 4;

#[derive(Clone, Copy)]
struct Costs {
    insert: i32,
    delete: i32,
    substitute: i32,
}

const UNIT_COSTS: Costs = Costs {
    insert: 1,
    delete: 1,
    substitute: 1,
};

/// The least cost of editing `source` into `target`. Beyond a `limit` that is not negative, it is one more than that.
fn levenshtein(source: &str, target: &str, costs: Costs, limit: i32) -> Result<i32> {
    let (source_length, target_length) = (source.chars().count(), target.chars().count());
    let [insert, delete, substitute] =
        [costs.insert, costs.delete, costs.substitute].map(i64::from);
    let narrow = crate::builtins::integer::narrow::<i32>;
    if source.is_empty() || target.is_empty() {
        return narrow(source_length as i64 * delete + target_length as i64 * insert);
    }
    if source_length.max(target_length) > LENGTH_MAX {
        bail!(
            INVALID_PARAMETER_VALUE,
            "levenshtein argument exceeds maximum length of {LENGTH_MAX} characters"
        );
    }
    // The cost from each prefix of the source to the part of the target read so far.
    let mut row: Vec<i64> = (0..=source_length as i64)
        .map(|length| length * delete)
        .collect();
    for wanted in target.chars() {
        let mut diagonal = row[0];
        row[0] += insert;
        for (index, found) in source.chars().enumerate() {
            let replaced = diagonal + if found == wanted { 0 } else { substitute };
            diagonal = row[index + 1];
            row[index + 1] = replaced.min(diagonal + insert).min(row[index] + delete);
        }
    }
    let distance = row[source_length];
    narrow(if limit < 0 {
        distance
    } else {
        distance.min(i64::from(limit) + 1)
    })
}

/// Empty for a text without letters.
fn soundex(text: &str) -> String {
    let digit = |byte: u8| match byte.to_ascii_uppercase() {
        b'B' | b'F' | b'P' | b'V' => b'1',
        b'C' | b'G' | b'J' | b'K' | b'Q' | b'S' | b'X' | b'Z' => b'2',
        b'D' | b'T' => b'3',
        b'L' => b'4',
        b'M' | b'N' => b'5',
        b'R' => b'6',
        b'A'..=b'Z' => b'0',
        other => other,
    };
    let word = text
        .trim_start_matches(|first: char| !first.is_ascii_alphabetic())
        .as_bytes();
    let Some(first) = word.first() else {
        return String::new();
    };
    let changes = word
        .windows(2)
        .filter(|pair| pair[1].is_ascii_alphabetic() && digit(pair[0]) != digit(pair[1]));
    let digits = changes
        .map(|pair| digit(pair[1]))
        .filter(|&digit| digit != b'0');
    let code = [first.to_ascii_uppercase()]
        .into_iter()
        .chain(digits)
        .chain(std::iter::repeat(b'0'));
    code.take(SOUNDEX_LENGTH).map(char::from).collect()
}

builtins! {
    const FUNCTIONS(call);

    immutable fn levenshtein(source: text, target: text) -> int4 { levenshtein(source, target, UNIT_COSTS, -1) }
    immutable fn levenshtein(source: text, target: text, insert: int4, delete: int4, substitute: int4) -> int4 {
        levenshtein(source, target, Costs { insert, delete, substitute }, -1)
    }
    immutable fn levenshtein_less_equal(source: text, target: text, limit: int4) -> int4 {
        levenshtein(source, target, UNIT_COSTS, limit)
    }
    immutable fn levenshtein_less_equal(source: text, target: text, insert: int4, delete: int4, substitute: int4, limit: int4) -> int4 {
        levenshtein(source, target, Costs { insert, delete, substitute }, limit)
    }
    immutable fn soundex | text_soundex(text: text) -> text { soundex(text) }
    immutable fn difference(left: text, right: text) -> int4 {
        let (left, right) = (soundex(left), soundex(right));
        (0..SOUNDEX_LENGTH).filter(|&index| left.as_bytes().get(index) == right.as_bytes().get(index)).count() as i32
    }
    immutable fn metaphone(text: text, length: int4) -> text {
        match length {
            _ if text.is_empty() => String::new(),
            _ if text.len() > LENGTH_MAX => bail!(INVALID_PARAMETER_VALUE, "argument exceeds the maximum length of {LENGTH_MAX} bytes"),
            ..=0 => bail!(ZERO_LENGTH_CHARACTER_STRING, "output cannot be empty string"),
            _ if length as usize > LENGTH_MAX => bail!(INVALID_PARAMETER_VALUE, "output exceeds the maximum length of {LENGTH_MAX} bytes"),
            _ => metaphone::encode(text, length as usize),
        }
    }
    immutable fn dmetaphone(text: text) -> text { double_metaphone::encode(text, call.env)?.primary }
    immutable fn dmetaphone_alt(text: text) -> text { double_metaphone::encode(text, call.env)?.alternate }
}
