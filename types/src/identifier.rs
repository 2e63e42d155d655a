//! Quoting names and strings so that SQL reads them back unchanged.

use std::borrow::Cow;
use std::sync::LazyLock;

/// The longest name, in bytes. Longer ones are cut.
pub const NAME_BYTES_MAX: usize = 63;

/// The keywords that are not allowed everywhere a name is, in order.
const RESTRICTED_WORDS: &str = "\
    all analyse analyze and any array as asc asymmetric authorization between bigint binary bit boolean both case \
    cast char character check coalesce collate collation column concurrently constraint create cross \
    current_catalog current_date current_role current_schema current_time current_timestamp current_user dec \
    decimal default deferrable desc distinct do else end except exists extract false fetch float for foreign freeze \
    from full grant greatest group grouping having ilike in initially inner inout int integer intersect interval \
    into is isnull join lateral leading least left like limit localtime localtimestamp national natural nchar none \
    normalize not notnull null nullif numeric offset on only or order out outer overlaps overlay placing position \
    precision primary real references returning right row select session_user setof similar smallint some substring \
    symmetric table tablesample then time timestamp to trailing treat trim true union unique user using values \
    varchar variadic verbose when where window with xmlattributes xmlconcat xmlelement xmlexists xmlforest \
    xmlnamespaces xmlparse xmlpi xmlroot xmlserialize xmltable";

pub fn restricted_words() -> impl Iterator<Item = &'static str> {
    RESTRICTED_WORDS.split(' ')
}

/// `name` as an identifier, in double quotes only if it needs them.
pub fn quote(name: &str) -> Cow<'_, str> {
    let is_plain = name.starts_with(|first: char| first.is_ascii_lowercase() || first == '_')
        && name
            .bytes()
            .all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'_')
        && !is_restricted(name);
    if is_plain {
        Cow::Borrowed(name)
    } else {
        Cow::Owned(format!("\"{}\"", name.replace('"', "\"\"")))
    }
}

fn is_restricted(name: &str) -> bool {
    static SORTED: LazyLock<Vec<&str>> = LazyLock::new(|| restricted_words().collect());
    SORTED.binary_search(&name).is_ok()
}

/// `text` as a string literal that means the same under either setting of `standard_conforming_strings`.
pub fn quote_literal(text: &str) -> String {
    let prefix = if text.contains('\\') { "E" } else { "" };
    format!(
        "{prefix}'{}'",
        text.replace('\\', "\\\\").replace('\'', "''")
    )
}

/// `name` cut to [`NAME_BYTES_MAX`], never within a character.
pub fn truncate(name: &str) -> &str {
    &name[..name.floor_char_boundary(NAME_BYTES_MAX)]
}
