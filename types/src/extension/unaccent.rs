//! `unaccent`: text without its diacritics, and with ligatures and typographic signs spelt in ASCII.

use std::collections::HashMap;
use std::sync::LazyLock;

use super::Extension;
use crate::text_search::Template;
use crate::{Error, Result, builtins, check_size};

pub(super) const EXTENSION: Extension = Extension {
    functions: &[FUNCTIONS],
    script: "CREATE TEXT SEARCH DICTIONARY unaccent (TEMPLATE = unaccent, RULES = 'unaccent')",
    ..Extension::new(
        "unaccent",
        "1.1",
        "text search dictionary that removes accents",
    )
};

/// Each line of the file is a replacement, a tab, and the code points that it replaces, in hexadecimal. They are
/// Unicode's decompositions and CLDR's Latin-ASCII transliterations, as far as PostgreSQL 15 applies them. Indexes
/// hold the results, so the table must not follow later versions of Unicode.
static REPLACEMENTS: LazyLock<HashMap<char, &str>> = LazyLock::new(|| {
    let mut replacements = HashMap::new();
    let lines = include_str!("unaccent.tsv").lines();
    for (replacement, codes) in lines.filter_map(|line| line.split_once('\t')) {
        let characters = codes
            .split(' ')
            .filter_map(|code| char::from_u32(u32::from_str_radix(code, 16).ok()?));
        replacements.extend(characters.map(|character| (character, replacement)));
    }
    replacements
});

pub(crate) fn unaccent(text: &str) -> Result<String> {
    let mut plain = String::with_capacity(text.len());
    for character in text.chars() {
        if !character.is_ascii()
            && let Some(replacement) = REPLACEMENTS.get(&character)
        {
            check_size(plain.len() + replacement.len())?;
            plain.push_str(replacement);
        } else {
            plain.push(character);
        }
    }
    Ok(plain)
}

builtins! {
    const FUNCTIONS(call);

    stable fn unaccent(text: text) -> text { unaccent(text) }
    stable fn unaccent(dictionary: regdictionary, text: text) -> text {
        if call.env.text_search_dictionary(dictionary)?.template != Template::Unaccent {
            return Err(Error::unsupported("unaccent with another dictionary than its own"));
        }
        unaccent(text)
    }
}
