//! A language's order and case, from ICU.

use std::cell::RefCell;
use std::sync::Arc;

use icu_casemap::options::TitlecaseOptions;
use icu_casemap::{CaseMapper, TitlecaseMapper};
use icu_collator::options::{AlternateHandling, CaseLevel, CollatorOptions, Strength};
use icu_collator::{CollatorBorrowed, CollatorPreferences};
use icu_locale_core::extensions::unicode::key;
use icu_locale_core::{LanguageIdentifier, Locale};
use unicode_segmentation::UnicodeSegmentation;

use super::system;
use crate::{Result, error};

/// Sort keys are only comparable with those of the same version, so an index records the one that made its own.
pub const COLLATOR_VERSION: &str = "icu_collator 2.4.1, icu_collator_data 2.4.0";

/// That of the ICU crates' data, as their READMEs give it. It changes with [`COLLATOR_VERSION`].
pub(crate) const UNICODE_VERSION: &str = "18.0";

pub struct Collator {
    icu: CollatorBorrowed<'static>,
    language: LanguageIdentifier,
    deterministic: bool,
}

impl Collator {
    /// `locale` is a language tag such as `sv` or `und-u-ks-level2`. Under a `deterministic` collation only identical
    /// strings are equal.
    pub fn new(locale: &str, deterministic: bool) -> Result<Collator> {
        let invalid = || {
            error!(
                INVALID_PARAMETER_VALUE,
                "could not open collator for locale \"{locale}\""
            )
        };
        let parsed: Locale = language_tag(locale)
            .and_then(|tag| tag.parse().ok())
            .ok_or_else(invalid)?;
        let keyword = |key| {
            parsed
                .extensions
                .unicode
                .keywords
                .get(&key)
                .map(ToString::to_string)
        };
        if let Some(key) = [key!("kb"), key!("kr"), key!("kv")]
            .into_iter()
            .find(|&key| keyword(key).is_some())
        {
            return Err(crate::Error::unsupported(format_args!(
                "the collation keyword \"{key}\""
            )));
        }
        let mut options = CollatorOptions::default();
        options.strength = match keyword(key!("ks")).as_deref() {
            None | Some("level3") => None,
            Some("level1") => Some(Strength::Primary),
            Some("level2") => Some(Strength::Secondary),
            Some("level4") => Some(Strength::Quaternary),
            Some("identic") => Some(Strength::Identical),
            Some(_) => return Err(invalid()),
        };
        options.case_level = keyword(key!("kc")).map(|value| {
            if value == "false" {
                CaseLevel::Off
            } else {
                CaseLevel::On
            }
        });
        options.alternate_handling = keyword(key!("ka"))
            .filter(|value| value == "shifted")
            .map(|_| AlternateHandling::Shifted);
        let icu = icu_collator::Collator::try_new(CollatorPreferences::from(&parsed), options)
            .map_err(|_| invalid())?;
        Ok(Collator {
            icu,
            language: parsed.id,
            deterministic,
        })
    }

    /// As [`Collator::new`], but found among those that this thread has lately made, if it is there.
    pub fn cached(locale: &str, deterministic: bool) -> Result<Arc<Collator>> {
        const CACHED_MAX: usize = 32;
        thread_local! {
            static RECENT: RefCell<Vec<(String, Arc<Collator>)>> = const { RefCell::new(Vec::new()) };
        }
        RECENT.with_borrow_mut(|recent| {
            let known = recent
                .iter()
                .find(|(name, collator)| name == locale && collator.deterministic == deterministic);
            if let Some((_, collator)) = known {
                return Ok(Arc::clone(collator));
            }
            let collator = Arc::new(Collator::new(locale, deterministic)?);
            recent.insert(0, (locale.to_owned(), Arc::clone(&collator)));
            recent.truncate(CACHED_MAX);
            Ok(collator)
        })
    }

    pub fn is_deterministic(&self) -> bool {
        self.deterministic
    }

    pub fn sort_key(&self, text: &str) -> Vec<u8> {
        let mut key = Vec::new();
        let Ok(()) = self.icu.write_sort_key_to(text, &mut key);
        if self.deterministic {
            // ICU's keys hold no zero byte, so the text only ever breaks ties.
            key.push(0);
            key.extend_from_slice(text.as_bytes());
        }
        key
    }

    /// The key under the operating system's locale for this language.
    pub(super) fn system_sort_key(&self, text: &str) -> Vec<u8> {
        let mut key = Vec::with_capacity(2 * text.len() + 8);
        let Ok(()) = self
            .icu
            .write_sort_key_to(&system::significant(text), &mut key);
        key.push(0);
        system::write_last_level(text, &mut key);
        key
    }

    pub(super) fn lower(&self, text: &str) -> String {
        CaseMapper::new()
            .lowercase_to_string(text, &self.language)
            .into_owned()
    }

    pub(super) fn upper(&self, text: &str) -> String {
        CaseMapper::new()
            .uppercase_to_string(text, &self.language)
            .into_owned()
    }

    /// Words end at a colon and where Unicode says, so neither an apostrophe nor an underscore starts a new one.
    pub(super) fn capitalize_words(&self, text: &str) -> String {
        let mapper = TitlecaseMapper::new();
        text.split_inclusive(':')
            .flat_map(str::split_word_bounds)
            .map(|word| {
                mapper.titlecase_segment_to_string(
                    word,
                    &self.language,
                    TitlecaseOptions::default(),
                )
            })
            .collect()
    }
}

/// Also reads ICU's older form, as in `de_AT@colStrength=secondary;colNumeric=yes`.
fn language_tag(locale: &str) -> Option<String> {
    let (language, keywords) = locale.split_once('@').unwrap_or((locale, ""));
    let mut tag = language
        .split('.')
        .next()
        .filter(|tag| !tag.is_empty())
        .unwrap_or("und")
        .replace('_', "-");
    for (position, keyword) in keywords
        .to_ascii_lowercase()
        .split_terminator(';')
        .enumerate()
    {
        let (key, value) = keyword.split_once('=')?;
        let key = match key {
            "collation" => "co",
            "colstrength" => "ks",
            "colnumeric" => "kn",
            "colcaselevel" => "kc",
            "colcasefirst" => "kf",
            "colalternate" => "ka",
            "colbackwards" => "kb",
            "colreorder" => "kr",
            _ => return None,
        };
        let value = match value {
            "primary" => "level1",
            "secondary" => "level2",
            "tertiary" => "level3",
            "quaternary" => "level4",
            "identical" => "identic",
            "yes" => "true",
            "no" => "false",
            "phonebook" => "phonebk",
            "traditional" => "trad",
            "non-ignorable" => "noignore",
            other => other,
        };
        tag += &format!("{}-{key}-{value}", if position == 0 { "-u" } else { "" });
    }
    Some(tag)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_version_is_that_of_the_crates_in_use() {
        let lock =
            std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../Cargo.lock")).unwrap();
        for package in COLLATOR_VERSION.split(", ") {
            let (name, version) = package.split_once(' ').unwrap();
            assert!(
                lock.contains(&format!("name = \"{name}\"\nversion = \"{version}\"")),
                "{package} is not in use"
            );
        }
    }

    #[test]
    fn locale_and_strength_decide_the_order() {
        let key = |locale, deterministic, text| {
            Collator::new(locale, deterministic).unwrap().sort_key(text)
        };
        assert!(key("sv", true, "z") < key("sv", true, "ä"));
        assert!(key("de", true, "ä") < key("de", true, "z"));
        assert_eq!(
            key("und-u-ks-level2", false, "Ab"),
            key("und-u-ks-level2", false, "aB")
        );
        assert_ne!(
            key("und-u-ks-level2", true, "Ab"),
            key("und-u-ks-level2", true, "aB")
        );
    }
}
