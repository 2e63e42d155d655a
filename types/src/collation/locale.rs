//! What a database or a collation says about order and letters, in the words of `CREATE DATABASE`.

use super::{Collation, Collator, Letters, system};
use crate::Result;

/// A part that is none was not chosen. The default sorts by code point and knows Unicode's letters.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Locale {
    /// `LC_COLLATE`.
    pub collate: Option<String>,
    /// `LC_CTYPE`.
    pub ctype: Option<String>,
    /// `ICU_LOCALE`, which takes the place of the other two in collations.
    pub icu: Option<String>,
}

impl Locale {
    /// A locale of the operating system, or one of ICU's under its collation's name, as in `en-US-x-icu`.
    pub fn named(name: &str) -> Result<Locale> {
        let locale = match name.strip_suffix("-x-icu") {
            _ if name.is_empty() => Locale::default(),
            Some(tag) => Locale {
                icu: Some(tag.to_owned()),
                ..Locale::default()
            },
            None => Locale {
                collate: Some(name.to_owned()),
                ctype: Some(name.to_owned()),
                icu: None,
            },
        };
        locale.check().map(|()| locale)
    }

    pub fn check(&self) -> Result<()> {
        for name in self.collate.iter().chain(&self.ctype) {
            system::check(name)?;
        }
        self.collation().map(drop)
    }

    /// Those of full-text search and of trigrams, which no collation changes.
    pub fn letters(&self) -> Letters {
        self.ctype
            .as_deref()
            .map(Letters::of_locale)
            .unwrap_or_default()
    }

    pub fn collation(&self) -> Result<Collation> {
        match &self.icu {
            Some(tag) => Ok(Collation::Icu(Collator::cached(tag, true)?)),
            None => Collation::of_system(self.collate.as_deref().unwrap_or("C"), self.letters()),
        }
    }

    /// Locales that agree in this sort alike. None for code points.
    pub fn order(&self) -> Option<&str> {
        let of_system = self
            .collate
            .as_deref()
            .filter(|name| !system::is_plain(name));
        self.icu
            .as_deref()
            .or(of_system.and_then(|name| name.split('.').next()))
    }
}
