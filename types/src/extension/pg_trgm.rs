//! `pg_trgm`: how alike two texts are, by the runs of three characters that their words share.

use std::collections::HashMap;

use super::{Extension, OperatorClass, Setting};
use crate::terms::Resemblance;
use crate::{Array, Env, Result, Text, Type, Value, builtins, check_size};

pub(super) const EXTENSION: Extension = Extension {
    functions: &[FUNCTIONS],
    operator_classes: &[
        OperatorClass::optional("gin", "gin_trgm_ops", Type::TEXT),
        OperatorClass::optional("gist", "gist_trgm_ops", Type::TEXT),
    ],
    settings: &[SIMILARITY, WORD_SIMILARITY, STRICT_WORD_SIMILARITY],
    ignores_search_path: true,
    ..Extension::new(
        "pg_trgm",
        "1.6",
        "text similarity measurement and index searching based on trigrams",
    )
};

/// These three say how similar is similar enough for an operator.
const SIMILARITY: Setting = Setting::new("pg_trgm.similarity_threshold", "0.3", 0.0..=1.0);
const WORD_SIMILARITY: Setting =
    Setting::new("pg_trgm.word_similarity_threshold", "0.6", 0.0..=1.0);
const STRICT_WORD_SIMILARITY: Setting =
    Setting::new("pg_trgm.strict_word_similarity_threshold", "0.5", 0.0..=1.0);

pub(crate) fn threshold(resemblance: Resemblance, env: &dyn Env) -> Result<f64> {
    match resemblance {
        Resemblance::Whole => SIMILARITY.get(env),
        Resemblance::Word => WORD_SIMILARITY.get(env),
        Resemblance::StrictWord => STRICT_WORD_SIMILARITY.get(env),
    }
}

/// Three bytes: the characters if they are ASCII, and else a hash of them. They are signed for `show_trgm`'s order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Trigram([i8; 3]);

impl Trigram {
    pub fn of(characters: [char; 3]) -> Trigram {
        if characters.iter().all(char::is_ascii) {
            return Trigram(characters.map(|character| character as i8));
        }
        // The hash shows in `show_trgm`. It shifts as a forward CRC-32 does, but with the reflected one's table.
        let table_entry =
            |index: u32| (0..8).fold(index, |crc, _| (crc >> 1) ^ ((crc & 1) * 0xEDB8_8320));
        let text = String::from_iter(characters);
        let crc = text.bytes().fold(u32::MAX, |crc, byte| {
            table_entry((crc >> 24) ^ u32::from(byte)) ^ (crc << 8)
        });
        let [first, second, third, _] = (!crc).to_le_bytes();
        Trigram([first, second, third].map(u8::cast_signed))
    }

    pub fn to_text(self) -> Text {
        let bytes = self.0.map(i8::cast_unsigned);
        if bytes
            .iter()
            .all(|&byte| byte == b' ' || byte.is_ascii_alphanumeric())
            && let Ok(text) = str::from_utf8(&bytes)
        {
            text.into()
        } else {
            format!("0x{}", crate::io::scalar::encode_hex(&bytes)).into()
        }
    }
}

/// A trigram at its place in a text.
struct Occurrence {
    trigram: Trigram,
    starts_word: bool,
    ends_word: bool,
}

/// Each word is taken in lower case, with two spaces before it and one after.
fn occurrences(text: &str, env: &dyn Env) -> impl Iterator<Item = Occurrence> {
    let letters = env.letters();
    let words = text.split(move |character| !letters.is_alphanumeric(character));
    words.filter(|word| !word.is_empty()).flat_map(move |word| {
        let mut window = [' '; 3];
        let lowered = word
            .chars()
            .map(move |character| letters.lower_char(character));
        lowered.chain([' ']).map(move |character| {
            window = [window[1], window[2], character];
            Occurrence {
                trigram: Trigram::of(window),
                starts_word: window[1] == ' ',
                ends_word: character == ' ',
            }
        })
    })
}

/// In order, and each once.
pub(crate) fn trigrams(text: &str, env: &dyn Env) -> Result<Vec<Trigram>> {
    const BATCH: usize = 1 << 16;
    let mut occurrences = occurrences(text, env).map(|it| it.trigram).peekable();
    let mut found = Vec::new();
    while occurrences.peek().is_some() {
        env.check_interrupts()?;
        found.extend(occurrences.by_ref().take(BATCH.max(found.len())));
        found.sort_unstable();
        found.dedup();
    }
    Ok(found)
}

/// The distinct trigrams of a stretch of text, and how many of them the other text has too.
#[derive(Clone, Copy, Default)]
struct Tally {
    distinct: usize,
    shared: usize,
}

impl Tally {
    fn similarity(self, other: &[Trigram]) -> f32 {
        match self.shared {
            0 => 0.0,
            shared => shared as f32 / (self.distinct + other.len() - shared) as f32,
        }
    }
}

fn similarity(left: &str, right: &str, env: &dyn Env) -> Result<f32> {
    let left = trigrams(left, env)?;
    let right = trigrams(right, env)?;
    let tally = Tally {
        distinct: left.len(),
        shared: left
            .iter()
            .filter(|it| right.binary_search(it).is_ok())
            .count(),
    };
    Ok(tally.similarity(&right))
}

/// Where a stretch of text may start and end.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Extent {
    Anywhere,
    WholeWords,
}

/// The greatest similarity between `pattern` and a stretch of `text`. For each end it takes the best start, and
/// never goes back before a start that it has taken, which is how PostgreSQL's answers come out.
fn word_similarity(pattern: &str, text: &str, extent: Extent, env: &dyn Env) -> Result<f32> {
    check_size(text.len() * size_of::<Occurrence>())?;
    let wanted = trigrams(pattern, env)?;
    let is_wanted = |occurrence: &Occurrence| wanted.binary_search(&occurrence.trigram).is_ok();
    let mut kept = Vec::new();
    for occurrence in occurrences(text, env) {
        env.check_interrupts()?;
        // A stretch that may start anywhere gains nothing from what precedes the first shared trigram.
        if extent == Extent::WholeWords || !kept.is_empty() || is_wanted(&occurrence) {
            kept.push(occurrence);
        }
    }
    let text = kept;

    let mut greatest = 0.0_f32;
    let mut start = 0;
    let mut tally = Tally::default();
    let mut last_seen: HashMap<Trigram, usize> = HashMap::new();
    for (end, last) in text.iter().enumerate() {
        env.check_interrupts()?;
        if last_seen
            .insert(last.trigram, end)
            .is_none_or(|seen| seen < start)
        {
            tally.distinct += 1;
            tally.shared += usize::from(is_wanted(last));
        }
        let may_end = match extent {
            Extent::Anywhere => is_wanted(last),
            Extent::WholeWords => last.ends_word,
        };
        if !may_end {
            continue;
        }
        let mut shorter = tally;
        for (position, first) in text[..=end].iter().enumerate().skip(start) {
            env.check_interrupts()?;
            let may_start = extent == Extent::Anywhere || first.starts_word;
            if may_start && shorter.similarity(&wanted) > tally.similarity(&wanted) {
                start = position;
                tally = shorter;
            }
            if last_seen[&first.trigram] == position {
                shorter.distinct -= 1;
                shorter.shared -= usize::from(is_wanted(first));
            }
        }
        greatest = greatest.max(tally.similarity(&wanted));
    }
    Ok(greatest)
}

fn loose(pattern: &str, text: &str, env: &dyn Env) -> Result<f32> {
    word_similarity(pattern, text, Extent::Anywhere, env)
}

fn strict(pattern: &str, text: &str, env: &dyn Env) -> Result<f32> {
    word_similarity(pattern, text, Extent::WholeWords, env)
}

builtins! {
    const FUNCTIONS(call);

    immutable fn show_trgm(text: text) -> text_array {
        Array::list(Type::TEXT, trigrams(text, call.env)?.into_iter().map(|trigram| Value::Text(trigram.to_text())).collect())
    }
    stable fn show_limit() -> float4 { SIMILARITY.get(call.env)? as f32 }
    volatile fn set_limit(limit: float4) -> float4 {
        call.env.change_setting(SIMILARITY.name, &limit.to_string())?;
        limit
    }

    immutable fn similarity(left: text, right: text) -> float4 { similarity(left, right, call.env) }
    immutable fn "<->" | similarity_dist(left: text, right: text) -> float4 { 1.0 - similarity(left, right, call.env)? }
    stable fn "%" | similarity_op(left: text, right: text) -> bool {
        f64::from(similarity(left, right, call.env)?) >= SIMILARITY.get(call.env)?
    }

    immutable fn word_similarity(pattern: text, text: text) -> float4 { loose(pattern, text, call.env) }
    immutable fn "<<->" | word_similarity_dist_op(pattern: text, text: text) -> float4 { 1.0 - loose(pattern, text, call.env)? }
    immutable fn "<->>" | word_similarity_dist_commutator_op(text: text, pattern: text) -> float4 {
        1.0 - loose(pattern, text, call.env)?
    }
    stable fn "<%" | word_similarity_op(pattern: text, text: text) -> bool {
        f64::from(loose(pattern, text, call.env)?) >= WORD_SIMILARITY.get(call.env)?
    }
    stable fn "%>" | word_similarity_commutator_op(text: text, pattern: text) -> bool {
        f64::from(loose(pattern, text, call.env)?) >= WORD_SIMILARITY.get(call.env)?
    }

    immutable fn strict_word_similarity(pattern: text, text: text) -> float4 { strict(pattern, text, call.env) }
    immutable fn "<<<->" | strict_word_similarity_dist_op(pattern: text, text: text) -> float4 {
        1.0 - strict(pattern, text, call.env)?
    }
    immutable fn "<->>>" | strict_word_similarity_dist_commutator_op(text: text, pattern: text) -> float4 {
        1.0 - strict(pattern, text, call.env)?
    }
    stable fn "<<%" | strict_word_similarity_op(pattern: text, text: text) -> bool {
        f64::from(strict(pattern, text, call.env)?) >= STRICT_WORD_SIMILARITY.get(call.env)?
    }
    stable fn "%>>" | strict_word_similarity_commutator_op(text: text, pattern: text) -> bool {
        f64::from(strict(pattern, text, call.env)?) >= STRICT_WORD_SIMILARITY.get(call.env)?
    }
}
