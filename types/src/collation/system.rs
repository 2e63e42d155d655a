//! The locales of the operating system, such as `en_US.UTF-8`.
//!
//! No C library is asked, so that a database sorts alike on every machine. The order is modelled on glibc's since 2.28.
//! That agrees with ICU about letters, accents and case, but looks at spaces, punctuation and symbols only when all the
//! rest is equal: `ab`, `a c`, `ad`.

use icu_properties::props::{GeneralCategory, GeneralCategoryGroup};

use super::class::category;
use crate::{Error, Result, bail};

/// The languages whose locales are known.
const LANGUAGES: &str =
    "bg ca cs da de el en es et fi fr he hr hu id is it lt lv nb nl nn pl pt ro ru sk sl sv tr uk";

/// What precedes a character that only breaks ties. Both are below any byte of a character that counts.
const INVISIBLE: u8 = 1;
const VISIBLE: u8 = 2;

/// Whether a locale sorts by code point, as `C` and `C.UTF-8` do.
pub fn is_plain(locale: &str) -> bool {
    matches!(locale.split('.').next(), Some("C" | "POSIX"))
}

/// Fails unless the locale is one that a database or a collation can have.
pub fn check(locale: &str) -> Result<()> {
    if is_plain(locale) {
        return Ok(());
    }
    let (name, encoding) = locale.split_once('.').unwrap_or((locale, "utf8"));
    let (language, country) = name.split_once('_').unwrap_or((name, ""));
    let is_language =
        matches!(language.len(), 2 | 3) && language.bytes().all(|it| it.is_ascii_lowercase());
    let is_country = country.len() == 2 && country.bytes().all(|it| it.is_ascii_uppercase());
    if !is_language || !is_country {
        bail!(WRONG_OBJECT_TYPE, "invalid locale name: \"{locale}\"");
    }
    if !encoding.replace('-', "").eq_ignore_ascii_case("utf8") {
        bail!(
            INVALID_PARAMETER_VALUE,
            "encoding \"UTF8\" does not match locale \"{locale}\""
        );
    }
    if !LANGUAGES.split(' ').any(|known| known == language) {
        let error = Error::unsupported(format_args!("the operating system's locale \"{locale}\""));
        return Err(error.hint(format!("Use ICU's locale \"{language}-{country}\".")));
    }
    Ok(())
}

/// The text without the characters that only break ties.
pub(super) fn significant(text: &str) -> String {
    text.chars()
        .filter(|&it| tie_breaker(it).is_none())
        .collect()
}

/// Appends the last level of a sort key. No two texts have the same.
pub(super) fn write_last_level(text: &str, key: &mut Vec<u8>) {
    for character in text.chars() {
        key.extend(tie_breaker(character));
        key.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
    }
}

/// The rank of a character that only breaks ties.
fn tie_breaker(character: char) -> Option<u8> {
    if character.is_ascii_alphanumeric() {
        return None;
    }
    match category(character) {
        GeneralCategory::Control if character.is_whitespace() => Some(VISIBLE),
        GeneralCategory::Control | GeneralCategory::Format => Some(INVISIBLE),
        GeneralCategory::CurrencySymbol => None,
        other => {
            let ignored = GeneralCategoryGroup::Punctuation
                .union(GeneralCategoryGroup::Symbol)
                .union(GeneralCategoryGroup::Separator);
            ignored.contains(other).then_some(VISIBLE)
        }
    }
}
