//! Linguistic order for text, from ICU. Text is compared under a collation by comparing its sort keys.

use icu_collator::options::{CollatorOptions, Strength};
use icu_collator::{CollatorBorrowed, CollatorPreferences};
use icu_locale_core::Locale;
use icu_locale_core::extensions::unicode::key;

use crate::{Result, error};

pub struct Collator {
    icu: CollatorBorrowed<'static>,
    deterministic: bool,
}

impl Collator {
    /// `locale` is a language tag such as `sv` or `und-u-ks-level2`. Under a `deterministic` collation only identical
    /// strings are equal.
    pub fn new(locale: &str, deterministic: bool) -> Result<Collator> {
        let invalid = || error!(INVALID_PARAMETER_VALUE, "could not open collator for locale \"{locale}\"");
        let tag = locale.split('.').next().filter(|tag| !tag.is_empty()).unwrap_or("und").replace('_', "-");
        let parsed: Locale = tag.parse().map_err(|_| invalid())?;
        let mut options = CollatorOptions::default();
        options.strength = match parsed.extensions.unicode.keywords.get(&key!("ks")).map(ToString::to_string).as_deref()
        {
            None | Some("level3") => None,
            Some("level1") => Some(Strength::Primary),
            Some("level2") => Some(Strength::Secondary),
            Some("level4") => Some(Strength::Quaternary),
            Some("identic") => Some(Strength::Identical),
            Some(_) => return Err(invalid()),
        };
        let icu =
            icu_collator::Collator::try_new(CollatorPreferences::from(&parsed), options).map_err(|_| invalid())?;
        Ok(Collator { icu, deterministic })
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
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn locale_and_strength_decide_the_order() {
        let key = |locale, deterministic, text| Collator::new(locale, deterministic).unwrap().sort_key(text);
        assert!(key("sv", true, "z") < key("sv", true, "ä"));
        assert!(key("de", true, "ä") < key("de", true, "z"));
        assert_eq!(key("und-u-ks-level2", false, "Ab"), key("und-u-ks-level2", false, "aB"));
        assert_ne!(key("und-u-ks-level2", true, "Ab"), key("und-u-ks-level2", true, "aB"));
    }
}
