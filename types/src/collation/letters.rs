//! Which characters are letters and what their other case is: a locale's `LC_CTYPE`.

use super::Class;
use crate::string;

/// Here a character's other case is always one character, wherever it stands in a word.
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

    pub fn is_alphanumeric(self, character: char) -> bool {
        Class::Alphanumeric.contains(character, self)
    }

    pub fn lower_char(self, character: char) -> char {
        match self {
            Letters::Ascii => character.to_ascii_lowercase(),
            Letters::Turkish if character == 'I' => 'ı',
            Letters::Unicode | Letters::Turkish | Letters::Icu => string::lower_char(character),
        }
    }

    pub(crate) fn upper_char(self, character: char) -> char {
        match self {
            Letters::Ascii => character.to_ascii_uppercase(),
            Letters::Turkish if character == 'i' => 'İ',
            Letters::Unicode | Letters::Turkish | Letters::Icu => string::upper_char(character),
        }
    }

    pub(crate) fn lower(self, text: &str) -> String {
        match self {
            Letters::Ascii => text.to_ascii_lowercase(),
            Letters::Turkish => text.chars().map(|it| self.lower_char(it)).collect(),
            Letters::Unicode | Letters::Icu => string::lower(text),
        }
    }

    pub(crate) fn upper(self, text: &str) -> String {
        match self {
            Letters::Ascii => text.to_ascii_uppercase(),
            Letters::Turkish => text.chars().map(|it| self.upper_char(it)).collect(),
            Letters::Unicode | Letters::Icu => string::upper(text),
        }
    }

    /// A word is a run of letters and digits.
    pub(crate) fn capitalize_words(self, text: &str) -> String {
        let mut capitalized = String::with_capacity(text.len());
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
