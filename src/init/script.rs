//! Cuts a script into steps as psql does: statements, the data that follows a `COPY`, and backslash commands.
//!
//! The server's tokenizer cannot do this, because the data of a `COPY` is not made of tokens.

use lockpoint_planner::ast::{CopyDirection, Statement};
use lockpoint_planner::parse;
use lockpoint_types::{Error, Result, bail};

#[derive(Clone, Debug, PartialEq)]
pub enum Command<'a> {
    Sql {
        copy_data: &'a str,
    },
    Connect(String),
    Echo(&'a str),
    /// It concerns only psql's own display or safety.
    Nothing,
}

pub struct Step<'a> {
    pub line: usize,
    pub text: &'a str,
    pub command: Result<Command<'a>>,
}

pub struct Script<'a> {
    rest: &'a str,
    line: usize,
}

impl<'a> Script<'a> {
    pub fn new(text: &'a str) -> Script<'a> {
        Script {
            rest: text,
            line: 1,
        }
    }

    fn take(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest;
        self.line += taken.matches('\n').count();
        taken
    }

    fn take_line(&mut self) -> &'a str {
        self.take(line_length(self.rest))
    }

    /// Files that were joined keep their byte-order marks between statements.
    fn skip_blanks(&mut self) {
        loop {
            let is_blank =
                |next: char| next.is_ascii_whitespace() || next == ';' || next == '\u{FEFF}';
            self.take(self.rest.len() - self.rest.trim_start_matches(is_blank).len());
            let Some(length) = comment_length(self.rest) else {
                return;
            };
            self.take(length);
        }
    }

    fn take_copy_data(&mut self) -> Result<&'a str> {
        let trailer = self.take_line().trim();
        if !trailer.is_empty() && !trailer.starts_with("--") {
            bail!(
                SYNTAX_ERROR,
                "the data of COPY FROM STDIN must begin on the next line"
            );
        }
        let start = self.rest;
        while !self.rest.is_empty() {
            let data = &start[..start.len() - self.rest.len()];
            if self.take_line().trim_end() == "\\." {
                return Ok(data);
            }
        }
        bail!(
            BAD_COPY_FILE_FORMAT,
            "the data of COPY does not end with a line \\. so the file may be cut short"
        )
    }
}

impl<'a> Iterator for Script<'a> {
    type Item = Step<'a>;

    fn next(&mut self) -> Option<Step<'a>> {
        self.skip_blanks();
        let line = self.line;
        if *self.rest.as_bytes().first()? == b'\\' {
            let text = self.take_line().trim_end();
            return Some(Step {
                line,
                text,
                command: backslash_command(text),
            });
        }
        let text = self.take(statement_length(self.rest));
        let copy_data = if reads_copy_data(text) {
            self.take_copy_data()
        } else {
            Ok("")
        };
        Some(Step {
            line,
            text,
            command: copy_data.map(|copy_data| Command::Sql { copy_data }),
        })
    }
}

fn reads_copy_data(sql: &str) -> bool {
    let is_inward = |statement: &Statement| match statement {
        Statement::Copy(copy) => matches!(copy.direction, CopyDirection::In { .. }),
        _ => false,
    };
    sql.get(..4)
        .is_some_and(|word| word.eq_ignore_ascii_case("copy"))
        && parse::statements(sql)
            .is_ok_and(|parsed| parsed.iter().any(|parsed| is_inward(&parsed.statement)))
}

fn backslash_command(line: &str) -> Result<Command<'_>> {
    let (name, argument) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
    let argument = argument.trim();
    match name {
        "\\restrict" | "\\unrestrict" | "\\encoding" | "\\timing" | "\\pset" | "\\x" => {
            Ok(Command::Nothing)
        }
        "\\set"
            if ["ON_ERROR_STOP", "QUIET", "ECHO", "VERBOSITY"]
                .iter()
                .any(|it| argument.starts_with(it)) =>
        {
            Ok(Command::Nothing)
        }
        "\\echo" => Ok(Command::Echo(argument)),
        "\\connect" | "\\c" => Ok(Command::Connect(database_name(argument))),
        _ => Err(Error::unsupported(format!("psql's command {name}"))
            .hint("Run the file with psql -f, or leave the command out.")),
    }
}

/// pg_dump writes an unusual name as `-reuse-previous=on "dbname='name'"`.
fn database_name(argument: &str) -> String {
    let argument = argument
        .trim_start_matches("-reuse-previous=on")
        .trim_end_matches(';')
        .trim();
    let name = match argument
        .strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'))
    {
        Some(quoted) => quoted.replace("\"\"", "\""),
        None => argument.split(' ').next().unwrap_or_default().to_owned(),
    };
    match name
        .strip_prefix("dbname='")
        .and_then(|rest| rest.strip_suffix('\''))
    {
        Some(escaped) => escaped.replace("\\'", "'").replace("\\\\", "\\"),
        None => name,
    }
}

/// With its line ending.
fn line_length(text: &str) -> usize {
    text.find('\n').map_or(text.len(), |end| end + 1)
}

/// `None` unless a whole comment starts here.
fn comment_length(text: &str) -> Option<usize> {
    if text.starts_with("--") {
        return Some(line_length(text));
    }
    if !text.starts_with("/*") {
        return None;
    }
    let mut at = 2;
    let mut depth = 1;
    while depth > 0 {
        match text.as_bytes().get(at..at + 2)? {
            b"/*" => {
                depth += 1;
                at += 2;
            }
            b"*/" => {
                depth -= 1;
                at += 2;
            }
            _ => at += 1,
        }
    }
    Some(at)
}

/// Up to and with the first semicolon outside quotes, comments and the body of a `BEGIN ATOMIC`.
fn statement_length(text: &str) -> usize {
    let mut at = 0;
    let mut previous = "";
    let mut open_blocks = 0_usize;
    loop {
        let follows_e = previous.eq_ignore_ascii_case("e") && text[..at].ends_with(previous);
        let backslash = if follows_e {
            Backslash::Escapes
        } else {
            Backslash::IsLiteral
        };
        let Some(token) = first_token(&text[at..], backslash) else {
            break;
        };
        at += token.len();
        let is = |word: &str| token.eq_ignore_ascii_case(word);
        if is(";") && open_blocks == 0 {
            break;
        } else if (is("atomic") && previous.eq_ignore_ascii_case("begin"))
            || (is("case") && open_blocks > 0)
        {
            open_blocks += 1;
        } else if is("end") && previous != "." {
            open_blocks = open_blocks.saturating_sub(1);
        }
        if !token.trim().is_empty() {
            previous = token;
        }
    }
    at
}

/// What a backslash does between quotes. It escapes only in `E'…'`.
#[derive(Clone, Copy, PartialEq)]
enum Backslash {
    Escapes,
    IsLiteral,
}

fn is_word_part(character: char) -> bool {
    character.is_ascii_alphanumeric() || character == '_' || !character.is_ascii()
}

/// A word, a comment, something quoted or one character. What is not closed takes the rest of the text.
fn first_token(text: &str, backslash: Backslash) -> Option<&str> {
    let length = match text.chars().next()? {
        '\'' => quoted_length(text, backslash),
        '"' => quoted_length(text, Backslash::IsLiteral),
        '$' => match text[1..].find(|next| !is_word_part(next)) {
            Some(end) if text[1 + end..].starts_with('$') => {
                let (tag, body) = text.split_at(end + 2);
                body.find(tag).map(|length| length + 2 * tag.len())
            }
            _ => Some(1),
        },
        _ if text.starts_with("--") || text.starts_with("/*") => comment_length(text),
        first if is_word_part(first) => text.find(|next| !is_word_part(next) && next != '$'),
        _ => Some(1),
    };
    Some(&text[..length.unwrap_or(text.len())])
}

fn quoted_length(text: &str, backslash: Backslash) -> Option<usize> {
    let bytes = text.as_bytes();
    let mut at = 1;
    loop {
        at += match *bytes.get(at)? {
            b'\\' if backslash == Backslash::Escapes => 2,
            byte if byte != bytes[0] => 1,
            byte if bytes.get(at + 1) == Some(&byte) => 2,
            _ => return Some(at + 1),
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_semicolon_ends_a_statement_only_in_the_open() {
        let statements = [
            "SELECT ';', \";\", E'\\';''\\';', '\\' -- ;\n/* ; /* ; */ ; */;",
            "DO $a$ BEGIN PERFORM $$;$$; END $a$;",
            "SELECT a$b$, $1;",
            "CREATE FUNCTION f() RETURNS int BEGIN ATOMIC SELECT CASE WHEN true THEN 1 END; SELECT 2; END;",
            "BEGIN;",
            "SELECT 'never closed;",
        ];
        let script = statements.join(" -- between\n");
        assert_eq!(
            Script::new(&script)
                .map(|step| step.text)
                .collect::<Vec<_>>(),
            statements
        );
    }

    #[test]
    fn a_dump_has_guards_data_and_connections() {
        let script = "\\restrict key\n\nCOPY t (a) FROM stdin;\nit's; $$\n\\N\n\\.\n\\connect -reuse-previous=on \"dbname='a b'\"";
        let steps: Vec<_> = Script::new(script)
            .map(|step| (step.line, step.command.unwrap()))
            .collect();
        let copy = Command::Sql {
            copy_data: "it's; $$\n\\N\n",
        };
        assert_eq!(
            steps,
            [
                (1, Command::Nothing),
                (3, copy),
                (7, Command::Connect("a b".to_owned()))
            ]
        );
    }

    #[test]
    fn what_would_be_misread_is_refused() {
        for script in [
            "COPY t FROM stdin;\n1\n",
            "COPY t FROM stdin; 1\n\\.\n",
            "\\i other.sql",
            "\\set name 1",
        ] {
            assert!(
                Script::new(script).next().unwrap().command.is_err(),
                "{script}"
            );
        }
    }
}
