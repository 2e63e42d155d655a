//! Linguistic order for text, from ICU. Text is compared under a collation by comparing its sort keys.

use icu_collator::options::{AlternateHandling, CaseLevel, CollatorOptions, Strength};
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

    /// The text that a deterministic sort key ends with.
    pub fn text_of(key: &[u8]) -> std::borrow::Cow<'_, str> {
        String::from_utf8_lossy(key.rsplit(|&byte| byte == 0).next().unwrap_or_default())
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
