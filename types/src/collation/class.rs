//! The classes of characters that regular expressions name, under each kind of locale.

use icu_properties::CodePointMapData;
use icu_properties::props::{GeneralCategory, GeneralCategoryGroup};

use super::Letters;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    Alphanumeric,
    Alphabetic,
    Ascii,
    Blank,
    Control,
    Digit,
    Graphic,
    HexDigit,
    Lower,
    Printable,
    Punctuation,
    Space,
    Upper,
    Word,
}

impl Class {
    /// By its name in `[[:name:]]`.
    pub fn named(name: &str) -> Option<Class> {
        Some(match name {
            "alnum" => Class::Alphanumeric,
            "alpha" => Class::Alphabetic,
            "ascii" => Class::Ascii,
            "blank" => Class::Blank,
            "cntrl" => Class::Control,
            "digit" => Class::Digit,
            "graph" => Class::Graphic,
            "lower" => Class::Lower,
            "print" => Class::Printable,
            "punct" => Class::Punctuation,
            "space" => Class::Space,
            "upper" => Class::Upper,
            "word" => Class::Word,
            "xdigit" => Class::HexDigit,
            _ => return None,
        })
    }

    pub fn contains(self, character: char, letters: Letters) -> bool {
        let is = |class: Class| class.contains(character, letters);
        let is_in = |group: GeneralCategoryGroup| group.contains(category(character));
        match (self, letters) {
            (Class::Ascii, _) => character.is_ascii(),
            (Class::Blank, _) => matches!(character, ' ' | '\t'),
            (Class::Control, _) => character.is_control(),
            (Class::HexDigit, _) => character.is_ascii_hexdigit(),
            (Class::Alphanumeric, _) => is(Class::Alphabetic) || is(Class::Digit),
            (Class::Word, _) => character == '_' || is(Class::Alphanumeric),
            (_, Letters::Ascii) if !character.is_ascii() => false,

            (Class::Alphabetic, Letters::Posix | Letters::Full) => character.is_alphabetic(),
            (Class::Lower, Letters::Posix | Letters::Full) => character.is_lowercase(),
            (Class::Upper, Letters::Posix | Letters::Full) => character.is_uppercase(),
            (Class::Space, Letters::Posix | Letters::Full) => character.is_whitespace(),
            (Class::Punctuation, Letters::Posix) => {
                is_in(GeneralCategoryGroup::Punctuation.union(GeneralCategoryGroup::Symbol))
                    && !character.is_alphabetic()
            }

            // ICU goes by Unicode's general categories alone, so `+` and `$` are not punctuation.
            (Class::Alphabetic, Letters::Icu) => is_in(GeneralCategoryGroup::Letter),
            (Class::Digit, Letters::Icu | Letters::Full) => {
                is_in(GeneralCategoryGroup::DecimalNumber)
            }
            (Class::Lower, Letters::Icu) => is_in(GeneralCategoryGroup::LowercaseLetter),
            (Class::Upper, Letters::Icu) => is_in(GeneralCategoryGroup::UppercaseLetter),
            (Class::Punctuation, Letters::Icu | Letters::Full) => {
                is_in(GeneralCategoryGroup::Punctuation)
            }
            (Class::Space, Letters::Icu) => {
                character.is_whitespace() || matches!(character, '\u{1C}'..='\u{1F}')
            }
            (Class::Printable, Letters::Icu) => !is_in(GeneralCategoryGroup::Other),
            (Class::Graphic, Letters::Icu) => {
                is_in(GeneralCategoryGroup::PrivateUse)
                    || (is(Class::Printable) && !is_in(GeneralCategoryGroup::Separator))
            }

            // C allows only ten digits, so its locales count those of other scripts as letters.
            (Class::Digit, _) => character.is_ascii_digit(),
            (Class::Alphabetic, _) => {
                character.is_alphabetic()
                    || (!character.is_ascii() && is_in(GeneralCategoryGroup::DecimalNumber))
            }
            (Class::Lower, _) => {
                character.is_lowercase() || letters.upper_char(character) != character
            }
            (Class::Upper, _) => {
                character.is_uppercase() || letters.lower_char(character) != character
            }
            (Class::Punctuation, _) => is(Class::Graphic) && !is(Class::Alphanumeric),
            // Neither "next line" nor a space that forbids a break is a space.
            (Class::Space, _) => {
                character.is_whitespace()
                    && !matches!(character, '\u{85}' | '\u{A0}' | '\u{2007}' | '\u{202F}')
            }
            (Class::Printable, _) => !matches!(
                category(character),
                GeneralCategory::Control
                    | GeneralCategory::Unassigned
                    | GeneralCategory::LineSeparator
                    | GeneralCategory::ParagraphSeparator
            ),
            (Class::Graphic, _) => is(Class::Printable) && !is(Class::Space),
        }
    }
}

pub(super) fn category(character: char) -> GeneralCategory {
    CodePointMapData::<GeneralCategory>::new().get(character)
}
