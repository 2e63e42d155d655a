//! PostgreSQL's languages: their stemmers and their stop words.
//!
//! PostgreSQL 15 has the stemmers of Snowball 2.2, and no crate has that release. One crate has an earlier release and
//! one a later, so each language takes the one in which its algorithm is the same.

use std::borrow::Cow;
use std::collections::HashSet;
use std::sync::OnceLock;

use rust_stemmers::Algorithm as Old;
use snowball_stemmers_rs::Algorithm as New;

use crate::{Error, Result, error};

#[derive(Clone, Copy)]
enum Algorithm {
    Earlier(Old),
    Later(New),
    /// The earlier release lacks the rules for `ë` and `ï`, and the later has new ones for other words.
    French,
    /// Only the later release has it, without the endings of [`LITHUANIAN_ENDINGS`].
    Lithuanian,
}

use Algorithm::{Earlier, French, Later, Lithuanian};

pub struct Language {
    pub(super) name: &'static str,
    algorithm: Algorithm,
}

const fn language(name: &'static str, algorithm: Algorithm) -> Language {
    Language { name, algorithm }
}

/// The built-in configurations and dictionaries take their OIDs from this order, so it never changes.
pub(super) static LANGUAGES: [Language; 28] = [
    language("arabic", Later(New::Arabic)),
    language("armenian", Later(New::Armenian)),
    language("basque", Later(New::Basque)),
    language("catalan", Later(New::Catalan)),
    language("danish", Earlier(Old::Danish)),
    language("dutch", Earlier(Old::Dutch)),
    language("english", Earlier(Old::English)),
    language("finnish", Later(New::Finnish)),
    language("french", French),
    language("german", Earlier(Old::German)),
    language("greek", Later(New::Greek)),
    language("hindi", Later(New::Hindi)),
    language("hungarian", Earlier(Old::Hungarian)),
    language("indonesian", Later(New::Indonesian)),
    language("irish", Later(New::Irish)),
    language("italian", Earlier(Old::Italian)),
    language("lithuanian", Lithuanian),
    language("nepali", Later(New::Nepali)),
    language("norwegian", Earlier(Old::Norwegian)),
    language("portuguese", Earlier(Old::Portuguese)),
    language("romanian", Earlier(Old::Romanian)),
    language("russian", Later(New::Russian)),
    language("serbian", Later(New::Serbian)),
    language("spanish", Earlier(Old::Spanish)),
    language("swedish", Earlier(Old::Swedish)),
    language("tamil", Later(New::Tamil)),
    language("turkish", Earlier(Old::Turkish)),
    language("yiddish", Later(New::Yiddish)),
];

/// The original English algorithm, which has no configuration of its own.
static PORTER: Language = language("porter", Later(New::Porter));

impl Language {
    pub(super) fn named(name: &str) -> Result<&'static Language> {
        let found = LANGUAGES
            .iter()
            .chain([&PORTER])
            .find(|language| language.name.eq_ignore_ascii_case(name));
        found.ok_or_else(|| {
            error!(
                UNDEFINED_OBJECT,
                "no Snowball stemmer available for language \"{name}\" and encoding \"UTF8\""
            )
        })
    }

    pub(super) fn has_stop_words(&self) -> bool {
        self.name == NEPALI || STOP_LISTS.iter().any(|list| list.name == self.name)
    }

    /// `word` is in lower case.
    pub(super) fn stem<'a>(&self, word: &'a str) -> Cow<'a, str> {
        let earlier = |algorithm| rust_stemmers::Stemmer::create(algorithm).stem(word);
        let later = |algorithm| snowball_stemmers_rs::Stemmer::create(algorithm).stem(word);
        match self.algorithm {
            Earlier(algorithm) => earlier(algorithm),
            Later(algorithm) => later(algorithm),
            French if word.contains(['ë', 'ï']) => later(New::French),
            French => earlier(Old::French),
            Lithuanian => lithuanian_stem(word).map_or_else(|| later(New::Lithuanian), Cow::Owned),
        }
    }
}

/// The declension of `sesuo`.
const LITHUANIAN_ENDINGS: [&str; 11] = [
    "ers", "eriai", "erį", "eria", "erimi", "eryje", "erie", "erys", "erų", "erims", "eryse",
];

/// The stem of a word that loses one of those endings. It is that of the word with an ending of `akmuo` of the same
/// length, which the later release removes under the same conditions.
fn lithuanian_stem(word: &str) -> Option<String> {
    let base = LITHUANIAN_ENDINGS
        .iter()
        .find_map(|ending| word.strip_suffix(ending))?;
    let stand_in = match word[base.len()..].chars().count() {
        3 => format!("{base}ens"),
        4 => format!("{base}enys"),
        _ => format!("{base}enyse"),
    };
    let stem = snowball_stemmers_rs::Stemmer::create(New::Lithuanian).stem(&stand_in);
    (stem.len() <= base.len()).then(|| stem.into_owned())
}

/// Words too common to search for: NLTK's list, amended to be PostgreSQL's.
pub struct StopList {
    name: &'static str,
    code: &'static str,
    without: &'static str,
    with: &'static str,
    words: OnceLock<HashSet<&'static str>>,
}

const fn list(
    name: &'static str,
    code: &'static str,
    without: &'static str,
    with: &'static str,
) -> StopList {
    StopList {
        name,
        code,
        without,
        with,
        words: OnceLock::new(),
    }
}

/// PostgreSQL has stop words for it, but no crate has that list.
const NEPALI: &str = "nepali";

static STOP_LISTS: [StopList; 14] = [
    list("danish", "da", "", ""),
    list("dutch", "nl", "", ""),
    list(
        "english",
        "en",
        "ain aren couldn d didn doesn hadn hasn haven isn ll m ma mightn mustn needn o re shan \
         shouldn ve wasn weren won wouldn y",
        "",
    ),
    list("finnish", "fi", "", ""),
    list("french", "fr", "ils les", ""),
    list(
        "german",
        "de",
        "dass unsere unserem unseren unseres",
        "unse unsem unsen unses",
    ),
    list(
        "hungarian",
        "hu",
        "elsõ elõ elõször elõtt õ õk õket",
        "első elő először előtt ő ők őket",
    ),
    list("italian", "it", "", ""),
    list("norwegian", "no", "", ""),
    list("portuguese", "pt", "estar haver ser é", ""),
    list("russian", "ru", "", ""),
    list("spanish", "es", "vosotras vosotros", "vosostras vosostros"),
    list("swedish", "sv", "", ""),
    list("turkish", "tr", "", ""),
];

impl StopList {
    pub(super) fn named(name: &str) -> Result<&'static StopList> {
        let found = STOP_LISTS.iter().find(|list| list.name == name);
        found.ok_or_else(|| Error::unsupported(format_args!("the stop-word list \"{name}\"")))
    }

    pub(super) fn contains(&self, word: &str) -> bool {
        let words = self.words.get_or_init(|| {
            let is_kept = |word: &&str| {
                !word.contains('\'') && !self.without.split(' ').any(|dropped| dropped == *word)
            };
            let listed = stop_words::get(self.code).iter().copied().filter(is_kept);
            listed.chain(self.with.split_whitespace()).collect()
        });
        words.contains(word)
    }
}
