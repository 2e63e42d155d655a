//! Keeps passwords out of the text by which a statement is known in views, reports and errors.

use std::borrow::Cow;

use super::{TokenKind, tokenize};

/// How many levels of quoting are looked into, as in a `DO` block that holds an `EXECUTE`.
const QUOTING_LEVELS: usize = 3;

/// The text with asterisks in each literal that follows `PASSWORD`. Every byte keeps its offset.
pub fn without_passwords(sql: &str) -> Cow<'_, str> {
    masked(sql, QUOTING_LEVELS)
}

/// Where the first mention of the word ends.
fn mention(text: &str) -> Option<usize> {
    const WORD: &[u8] = b"password";
    let found = text
        .as_bytes()
        .windows(WORD.len())
        .position(|window| window.eq_ignore_ascii_case(WORD));
    found.map(|start| start + WORD.len())
}

fn masked(sql: &str, levels: usize) -> Cow<'_, str> {
    let Some(after_word) = mention(sql) else {
        return sql.into();
    };
    let Ok(tokens) = tokenize(sql) else {
        return hide_from(sql, after_word).into();
    };
    let mut shown = String::new();
    for [before, string] in tokens
        .array_windows()
        .filter(|[_, token]| token.kind == TokenKind::String)
    {
        let literal = &sql[string.at as usize..string.end as usize];
        shown += &sql[shown.len()..string.at as usize];
        let body_start = literal
            .strip_prefix('$')
            .and_then(|rest| rest.find('$'))
            .map(|tag| tag + 2);
        let runs_as_sql = matches!(before.syntax(), "do" | "execute");
        shown += &match (body_start, mention(literal)) {
            _ if before.syntax() == "password" => format!("'{}'", "*".repeat(literal.len() - 2)),
            (Some(start), Some(_)) if levels > 0 => {
                format!(
                    "{0}{1}{0}",
                    &literal[..start],
                    masked(&string.text, levels - 1)
                )
            }
            (_, Some(after_word)) if runs_as_sql => {
                hide_from(&literal[..literal.len() - 1], after_word) + "'"
            }
            _ => literal.to_owned(),
        };
    }
    shown += &sql[shown.len()..];
    shown.into()
}

fn hide_from(text: &str, start: usize) -> String {
    text[..start].to_owned() + &"*".repeat(text.len() - start)
}

#[cfg(test)]
mod tests {
    use super::without_passwords;

    #[test]
    fn a_password_is_hidden_wherever_it_stands_and_nothing_moves() {
        let cases = [
            "ALTER ROLE a PASSWORD 'sécret' LOGIN",
            "CREATE USER a Password $x$secret$x$",
            "DO $$ BEGIN CREATE ROLE a PASSWORD E'secret'; END $$",
            "DO $$ BEGIN EXECUTE 'CREATE ROLE a PASSWORD ''secret'''; END $$",
            "CREATE ROLE a PASSWORD 'secret",
        ];
        for sql in cases {
            let shown = without_passwords(sql);
            assert!(
                !shown.contains("cret") && shown.len() == sql.len(),
                "{shown}"
            );
        }
        let innocent = "SELECT 'wrong password', $$x$$ FROM users WHERE password = 'hash'";
        assert_eq!(without_passwords(innocent), innocent);
    }
}
