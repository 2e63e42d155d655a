//! The extension `pg_trgm`: how alike two texts are, by the runs of three characters that their words share.
//!
//! It is here and not with the other functions of text because its operator reads a setting.

use std::collections::BTreeSet;

use lockpoint_types::collation::Letters;
use lockpoint_types::{Call, Result, builtins, error};

use crate::context::Context;

const THRESHOLD: &str = "pg_trgm.similarity_threshold";
const DEFAULT_THRESHOLD: f64 = 0.3;

/// Each word is taken in lower case, with two spaces before it and one after.
fn trigrams(text: &str, letters: Letters) -> BTreeSet<[char; 3]> {
    let mut found = BTreeSet::new();
    for word in text
        .split(|character: char| !letters.is_alphanumeric(character))
        .filter(|word| !word.is_empty())
    {
        let mut last = [' '; 3];
        for character in word
            .chars()
            .map(|character| letters.lower_char(character))
            .chain([' '])
        {
            last = [last[1], last[2], character];
            found.insert(last);
        }
    }
    found
}

fn similarity(left: &str, right: &str, call: &Call) -> f32 {
    let left = trigrams(left, call.env.letters());
    let right = trigrams(right, call.env.letters());
    let shared = left.intersection(&right).count();
    if shared == 0 {
        0.0
    } else {
        shared as f32 / (left.len() + right.len() - shared) as f32
    }
}

fn threshold(call: &Call) -> Result<f64> {
    let text = Context::of(call.env)?.show(THRESHOLD).unwrap_or_default();
    let number = if text.is_empty() {
        Ok(DEFAULT_THRESHOLD)
    } else {
        text.parse()
    };
    (number.ok().filter(|number| (0.0..=1.0).contains(number))).ok_or_else(|| {
        error!(
            INVALID_PARAMETER_VALUE,
            "invalid value for parameter \"{THRESHOLD}\": \"{text}\""
        )
    })
}

builtins! {
    pub(crate) const FUNCTIONS(call);

    immutable fn similarity(left: text, right: text) -> float4 { similarity(left, right, call) }
    immutable fn "<->" | similarity_dist(left: text, right: text) -> float4 { 1.0 - similarity(left, right, call) }
    stable fn "%" | similarity_op(left: text, right: text) -> bool { f64::from(similarity(left, right, call)) >= threshold(call)? }
    stable fn show_limit() -> float4 { threshold(call)? as f32 }
}
