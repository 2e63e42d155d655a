//! Which characters are letters and what their other case is: a locale's `LC_CTYPE`.

use icu_casemap::TitlecaseMapper;
use icu_casemap::options::{LeadingAdjustment, TitlecaseOptions};

use icu_locale_core::LanguageIdentifier;

use super::Class;
use crate::{Result, bail, string};

/// But for [`Letters::Full`], a character's other case is one character, wherever it stands in a word.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Letters {
    /// Nothing beyond ASCII has a case or is in any class.
    Ascii,
    /// As the C library has them, in a locale such as `C.UTF-8`.
    #[default]
    Unicode,
    /// Likewise, but the dotted and the dotless i each have their own capital.
    Turkish,
    Icu,
    /// Unicode's own properties, in classes as POSIX wants them: the provider `builtin` with `C.UTF-8`.
    Posix,
    /// Unicode's own classes, and its full case mappings: the provider `builtin` with `PG_UNICODE_FAST`.
    Full,
}

impl Letters {
    /// Those of a locale of the operating system, such as `C` or `C.UTF-8`.
    pub fn of_locale(name: &str) -> Letters {
        match name {
            "C" | "POSIX" => Letters::Ascii,
            _ if name.starts_with("tr_") => Letters::Turkish,
            _ => Letters::Unicode,
        }
    }

    /// Those of a locale of the provider `builtin`.
    pub fn of_builtin(name: &str) -> Result<Letters> {
        match name {
            "C" => Ok(Letters::Ascii),
            "C.UTF-8" | "C.UTF8" => Ok(Letters::Posix),
            "PG_UNICODE_FAST" => Ok(Letters::Full),
            _ => bail!(
                WRONG_OBJECT_TYPE,
                "invalid locale name \"{name}\" for builtin provider"
            ),
        }
    }

    pub fn is_alphanumeric(self, character: char) -> bool {
        Class::Alphanumeric.contains(character, self)
    }

    pub fn lower_char(self, character: char) -> char {
        match self {
            Letters::Ascii => character.to_ascii_lowercase(),
            Letters::Turkish if character == 'I' => 'ı',
            _ => string::lower_char(character),
        }
    }

    pub(crate) fn upper_char(self, character: char) -> char {
        match self {
            Letters::Ascii => character.to_ascii_uppercase(),
            Letters::Turkish if character == 'i' => 'İ',
            _ => string::upper_char(character),
        }
    }

    pub(crate) fn lower(self, text: &str) -> String {
        match self {
            Letters::Ascii => text.to_ascii_lowercase(),
            Letters::Turkish => text.chars().map(|it| self.lower_char(it)).collect(),
            Letters::Full => text.to_lowercase(),
            Letters::Unicode | Letters::Icu | Letters::Posix => string::lower(text),
        }
    }

    pub(crate) fn upper(self, text: &str) -> String {
        match self {
            Letters::Ascii => text.to_ascii_uppercase(),
            Letters::Turkish => text.chars().map(|it| self.upper_char(it)).collect(),
            Letters::Full => text.to_uppercase(),
            Letters::Unicode | Letters::Icu | Letters::Posix => string::upper(text),
        }
    }

    /// A word is a run of letters and digits.
    pub(crate) fn capitalize_words(self, text: &str) -> String {
        let mut capitalized = String::with_capacity(text.len());
        if self == Letters::Full {
            for word in text.split_inclusive(|character| !self.is_alphanumeric(character)) {
                capitalized += &title_case(word);
            }
            return capitalized;
        }
        let mut in_word = false;
        for character in text.chars() {
            capitalized.push(if in_word {
                self.lower_char(character)
            } else {
                self.upper_char(character)
            });
            in_word = self.is_alphanumeric(character);
        }
        capitalized
    }
}

fn title_case(word: &str) -> String {
    let mut options = TitlecaseOptions::default();
    options.leading_adjustment = Some(LeadingAdjustment::None);
    TitlecaseMapper::new()
        .titlecase_segment_to_string(word, &LanguageIdentifier::UNKNOWN, options)
        .into_owned()
}
