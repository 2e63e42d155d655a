//! The format of PostgreSQL's isolation tests: `setup`, `teardown`, `session`, `step` and `permutation`.

use std::str::FromStr;

use lockpoint_types::{Error, Result};

const SESSIONS_MAX: usize = 32;
const KEYWORDS: [&str; 5] = ["setup", "teardown", "session", "step", "permutation"];

/// Sessions with at least one step between them. [`str::parse`] reads one.
#[derive(Debug, Default)]
pub struct Spec {
    pub(super) setup: Vec<String>,
    pub(super) teardown: Option<String>,
    pub(super) sessions: Vec<Session>,
    pub(super) steps: Vec<Step>,
    /// Lists of positions in `steps`.
    pub(super) permutations: Vec<Vec<usize>>,
}

#[derive(Debug, Default)]
pub(super) struct Session {
    pub name: String,
    pub setup: Option<String>,
    pub teardown: Option<String>,
}

#[derive(Debug)]
pub(super) struct Step {
    pub name: String,
    pub session: usize,
    pub sql: String,
}

#[derive(Clone, Copy)]
struct Reader<'a> {
    text: &'a str,
    rest: &'a str,
}

impl FromStr for Spec {
    type Err = Error;

    fn from_str(text: &str) -> Result<Spec> {
        let mut reader = Reader { text, rest: text };
        let mut spec = Spec::default();
        while !reader.skip_blanks().is_empty() {
            spec.read_part(&mut reader)?;
        }
        if spec.steps.is_empty() {
            return Err(reader.error("expected a session with a step"));
        }
        Ok(spec)
    }
}

impl Spec {
    /// Reads a keyword and what belongs to it.
    fn read_part(&mut self, reader: &mut Reader) -> Result<()> {
        let start = *reader;
        let Some(keyword) = reader.keyword() else {
            return Err(reader.error("expected setup, teardown, session, step or permutation"));
        };
        let set_once = |place: &mut Option<String>, sql| match place.replace(sql) {
            Some(_) => Err(start.error(&format!("a second {keyword}"))),
            None => Ok(()),
        };
        let count = self.sessions.len();
        match (keyword, self.sessions.last_mut()) {
            ("setup", None) => self.setup.push(reader.block()?),
            ("setup", Some(session)) => set_once(&mut session.setup, reader.block()?)?,
            ("teardown", None) => set_once(&mut self.teardown, reader.block()?)?,
            ("teardown", Some(session)) => set_once(&mut session.teardown, reader.block()?)?,
            ("session", _) if count == SESSIONS_MAX => {
                return Err(start.error(&format!("a spec has at most {SESSIONS_MAX} sessions")));
            }
            ("session", _) => self.sessions.push(Session {
                name: reader.name()?,
                ..Session::default()
            }),
            (_, None) => return Err(start.error(&format!("a {keyword} comes after a session"))),
            ("step", _) => {
                let step = Step {
                    name: reader.name()?,
                    session: count - 1,
                    sql: reader.block()?,
                };
                if self.steps.iter().any(|other| other.name == step.name) {
                    return Err(start.error(&format!("a second step is named \"{}\"", step.name)));
                }
                self.steps.push(step);
            }
            _ => {
                let steps = self.read_permutation(reader)?;
                self.permutations.push(steps);
            }
        }
        Ok(())
    }

    fn read_permutation(&self, reader: &mut Reader) -> Result<Vec<usize>> {
        let mut steps = Vec::new();
        loop {
            reader.skip_blanks();
            let start = *reader;
            let name = reader.name()?;
            let step = self.steps.iter().position(|step| step.name == name);
            steps.push(step.ok_or_else(|| start.error(&format!("there is no step \"{name}\"")))?);
            // A marker only tells PostgreSQL's tester when to print a step's end.
            if reader.skip_blanks().starts_with('(') {
                let Some((_marker, rest)) = reader.rest.split_once(')') else {
                    return Err(reader.error("this \"(\" is never closed"));
                };
                reader.rest = rest;
            }
            let (word, _) = reader.split_word();
            if reader.rest.is_empty() || KEYWORDS.contains(&word) {
                return Ok(steps);
            }
        }
    }
}

impl<'a> Reader<'a> {
    fn skip_blanks(&mut self) -> &'a str {
        self.rest = self.rest.trim_start();
        while self.rest.starts_with('#') {
            self.rest = self
                .rest
                .split_once('\n')
                .map_or("", |(_, rest)| rest.trim_start());
        }
        self.rest
    }

    fn split_word(&mut self) -> (&'a str, &'a str) {
        let rest = self.skip_blanks();
        rest.split_at(
            rest.find(|it: char| !it.is_alphanumeric() && it != '_' && it != '$')
                .unwrap_or(rest.len()),
        )
    }

    fn keyword(&mut self) -> Option<&'a str> {
        let (word, rest) = Some(self.split_word()).filter(|(word, _)| KEYWORDS.contains(word))?;
        self.rest = rest;
        Some(word)
    }

    fn name(&mut self) -> Result<String> {
        let (name, rest) = match self.skip_blanks().strip_prefix('"') {
            Some(quoted) => quoted
                .split_once('"')
                .ok_or_else(|| self.error("this quote is never closed"))?,
            None => self.split_word(),
        };
        if name.is_empty() {
            return Err(self.error("expected a name"));
        }
        self.rest = rest;
        Ok(name.to_owned())
    }

    /// Unlike in PostgreSQL's tester, the SQL may hold braces of its own, if they are balanced.
    fn block(&mut self) -> Result<String> {
        let inside = self
            .skip_blanks()
            .strip_prefix('{')
            .ok_or_else(|| self.error("expected SQL in braces"))?;
        let mut depth = 1;
        let end = inside.find(|character| {
            depth += i32::from(character == '{') - i32::from(character == '}');
            depth == 0
        });
        let end = end.ok_or_else(|| self.error("this \"{\" is never closed"))?;
        self.rest = &inside[end + 1..];
        Ok(inside[..end].trim().to_owned())
    }

    fn error(&self, message: &str) -> Error {
        let before = &self.text[..self.text.len() - self.rest.len()];
        let line = before.split('\n').count();
        let column = before
            .rsplit('\n')
            .next()
            .map_or(0, |it| it.chars().count());
        Error::syntax(format!("line {line}, column {}: {message}", column + 1))
    }
}

#[cfg(test)]
mod tests {
    use super::Spec;

    #[test]
    fn reads_every_part() {
        let text = "# why\nsetup { a }\nteardown { b }\nsession \"s 1\" setup { c } step x { '{1}' } teardown { d }\n\
                    session s2 step y {e}\npermutation x(*) \"y\"\npermutation y(x notices 1)";
        let spec: Spec = text.parse().unwrap();
        assert_eq!(
            (spec.setup.concat(), spec.teardown),
            ("a".to_owned(), Some("b".to_owned()))
        );
        assert_eq!(
            (
                &*spec.sessions[0].name,
                spec.sessions[0].teardown.as_deref()
            ),
            ("s 1", Some("d"))
        );
        assert_eq!(
            spec.steps
                .iter()
                .map(|step| (step.session, &*step.sql))
                .collect::<Vec<_>>(),
            [(0, "'{1}'"), (1, "e")]
        );
        assert_eq!(spec.permutations, [vec![0, 1], vec![1]]);
    }

    #[test]
    fn a_mistake_gets_its_position() {
        for (text, message) in [
            (
                "step a { x }",
                "line 1, column 1: a step comes after a session",
            ),
            (
                "session s\nstep a { x",
                "line 2, column 8: this \"{\" is never closed",
            ),
            (
                "session s step a {} permutation a b",
                "line 1, column 35: there is no step \"b\"",
            ),
            (
                "session s step a {}\n step a {}",
                "line 2, column 2: a second step is named \"a\"",
            ),
        ] {
            assert_eq!(text.parse::<Spec>().unwrap_err().message(), message);
        }
    }
}
