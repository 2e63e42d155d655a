//! Reads a schedule in any of the spellings that textbooks use.

use std::collections::BTreeSet;
use std::str::FromStr;

use lockpoint_types::{Error, Result};
use textwrap::core::display_width;

use super::formula::Term;
use super::{Action, Formula, Item, LockAction, Schedule, Step, Txn};
use crate::table::printable;

/// The analyses take time quadratic in the number of steps.
const STEPS_MAX: usize = 10_000;
const PARENTHESES_MAX: usize = 100;
/// How much of the line an error shows on either side of the mistake.
const EXCERPT_CHARACTERS: usize = 40;

const A_STEP: &str = "a step such as r1(A), w1(A), c1, a1, s1(A), x1(A), d1(A) or u1(A)";

struct Parser {
    text: Vec<char>,
    at: usize,
    schedule: Schedule,
    ended: BTreeSet<Txn>,
    /// The items of which each transaction has a copy to compute with.
    copies: BTreeSet<(Txn, Item)>,
}

impl FromStr for Schedule {
    type Err = Error;

    fn from_str(text: &str) -> Result<Schedule> {
        let mut parser = Parser {
            text: text.chars().map(plain).collect(),
            at: 0,
            schedule: Schedule::default(),
            ended: BTreeSet::new(),
            copies: BTreeSet::new(),
        };
        parser.skip_separators();
        while parser.at < parser.text.len() {
            parser.element()?;
            parser.skip_separators();
        }
        if parser.schedule.steps.is_empty() {
            return Err(parser.expected(A_STEP));
        }
        Ok(parser.schedule)
    }
}

/// The character that a typesetter's stands for.
fn plain(character: char) -> char {
    match character {
        '₀'..='₉' => char::from(b'0' + (u32::from(character) - u32::from('₀')) as u8),
        '−' | '–' => '-',
        '×' => '*',
        '\u{FEFF}' | '\u{200B}' => ' ',
        other => other,
    }
}

impl Parser {
    fn peek(&self) -> Option<char> {
        self.text.get(self.at).copied()
    }

    fn take_while(&mut self, accepts: impl Fn(char) -> bool) -> String {
        let taken: String = self.text[self.at..]
            .iter()
            .copied()
            .take_while(|&it| accepts(it))
            .collect();
        self.at += taken.chars().count();
        taken
    }

    fn skip_blanks(&mut self) {
        self.take_while(|it| it.is_whitespace() && it != '\n');
    }

    /// Takes `word` if it comes next on this line.
    fn eat(&mut self, word: &str) -> bool {
        self.skip_blanks();
        let is_next = word
            .chars()
            .enumerate()
            .all(|(offset, it)| self.text.get(self.at + offset) == Some(&it));
        if is_next {
            self.at += word.chars().count();
        }
        is_next
    }

    fn skip_separators(&mut self) {
        loop {
            self.take_while(|it| it.is_whitespace() || ",;.→⟨⟩<>{}".contains(it));
            if self.eat("#") || self.eat("--") {
                self.take_while(|it| it != '\n');
            } else if !self.eat("->") {
                return;
            }
        }
    }

    fn eat_assignment(&mut self) -> bool {
        self.eat(":=") || self.eat("=") || self.eat("←")
    }

    fn name(&mut self) -> Option<String> {
        self.skip_blanks();
        Some(self.take_while(|it| it.is_alphanumeric() || it == '_' || it == '\''))
            .filter(|name| !name.is_empty())
    }

    /// A step, an initial value such as `X=20`, or the schedule's name, as in `S1:` or `H =`.
    fn element(&mut self) -> Result<()> {
        let start = self.at;
        if let Some(name) = self.name() {
            let assigns = self.eat_assignment();
            self.skip_blanks();
            if assigns
                && self
                    .peek()
                    .is_some_and(|it| it.is_ascii_digit() || it == '-')
            {
                let item = self.schedule.item_named(&name);
                let sign = if self.eat("-") { -1 } else { 1 };
                let value = sign * self.number::<i64>("a whole number")?;
                self.schedule.values.insert(item, value);
                return Ok(());
            }
            if self.schedule.steps.is_empty() && (assigns || self.eat(":")) {
                return Ok(());
            }
        }
        self.at = start;
        let step = self.step()?;
        let unlocks = matches!(step.action, Action::Lock(LockAction::Unlock, _));
        if self.ended.contains(&step.txn) && !unlocks {
            return Err(self.error_at(
                start,
                &format!("T{} has already ended, and may only unlock", step.txn),
            ));
        }
        if self.schedule.steps.len() == STEPS_MAX {
            return Err(self.error_at(start, &format!("a schedule has at most {STEPS_MAX} steps")));
        }
        if step.ends() {
            self.ended.insert(step.txn);
        }
        if let Action::Read(item) | Action::Write(item, _) = step.action {
            self.copies.insert((step.txn, item));
        }
        self.schedule.steps.push(step);
        Ok(())
    }

    fn step(&mut self) -> Result<Step> {
        let start = self.at;
        let action: fn(Item) -> Action = match self
            .take_while(|it| it.is_alphabetic())
            .to_lowercase()
            .as_str()
        {
            "c" | "commit" => {
                return Ok(Step {
                    txn: self.txn()?,
                    action: Action::Commit,
                });
            }
            "a" | "abort" => {
                return Ok(Step {
                    txn: self.txn()?,
                    action: Action::Abort,
                });
            }
            "r" | "read" => Action::Read,
            "w" | "write" => |item| Action::Write(item, None),
            "s" | "sl" | "rl" | "ls" => |item| Action::Lock(LockAction::Shared, item),
            "x" | "xl" | "wl" | "lx" | "l" => |item| Action::Lock(LockAction::Exclusive, item),
            "d" => |item| Action::Lock(LockAction::Downgrade, item),
            "u" | "ul" | "ru" | "wu" | "su" | "xu" => |item| Action::Lock(LockAction::Unlock, item),
            _ => {
                self.at = start;
                return Err(self.expected(A_STEP));
            }
        };
        let txn = self.txn()?;
        let closing = if self.eat("(") {
            ")"
        } else if self.eat("[") {
            "]"
        } else {
            return Err(self.expected("an item in brackets, such as (A)"));
        };
        let name = self
            .name()
            .ok_or_else(|| self.expected("the name of an item"))?;
        let mut action = action(self.schedule.item_named(&name));
        if let Action::Write(_, formula) = &mut action
            && (self.eat_assignment() || self.eat(","))
        {
            let mut terms = Vec::new();
            self.sum(txn, &mut terms, 0)?;
            *formula = Some(Formula(terms));
        }
        if self.eat(closing) {
            Ok(Step { txn, action })
        } else {
            Err(self.expected(&format!("\"{closing}\"")))
        }
    }

    fn txn(&mut self) -> Result<Txn> {
        self.eat("_");
        self.number("a transaction's number")
    }

    fn number<T: FromStr>(&mut self, what: &str) -> Result<T> {
        let start = self.at;
        let digits = self.take_while(|it| it.is_ascii_digit());
        if digits.is_empty() {
            return Err(self.expected(what));
        }
        digits
            .parse()
            .map_err(|_| self.error_at(start, "this number is too large"))
    }

    fn sum(&mut self, txn: Txn, terms: &mut Vec<Term>, depth: usize) -> Result<()> {
        self.chain(['+', '-'], terms, |parser, terms| {
            parser.chain(['*', '/'], terms, |parser, terms| {
                parser.factor(txn, terms, depth)
            })
        })
    }

    fn chain(
        &mut self,
        operators: [char; 2],
        terms: &mut Vec<Term>,
        operand: impl Fn(&mut Self, &mut Vec<Term>) -> Result<()>,
    ) -> Result<()> {
        operand(self, terms)?;
        while let Some(operator) = operators
            .into_iter()
            .find(|operator| self.eat(&operator.to_string()))
        {
            operand(self, terms)?;
            terms.push(Term::Operator(operator));
        }
        Ok(())
    }

    fn factor(&mut self, txn: Txn, terms: &mut Vec<Term>, depth: usize) -> Result<()> {
        if depth > PARENTHESES_MAX {
            return Err(self.error_at(self.at, "this formula is nested too deeply"));
        }
        if self.eat("-") {
            self.factor(txn, terms, depth + 1)?;
            terms.extend([Term::Number(-1), Term::Operator('*')]);
        } else if self.eat("(") {
            self.sum(txn, terms, depth + 1)?;
            if !self.eat(")") {
                return Err(self.expected("\")\""));
            }
        } else if self.peek().is_some_and(|it| it.is_ascii_digit()) {
            terms.push(Term::Number(self.number("a whole number")?));
        } else {
            let start = self.at;
            let name = self
                .name()
                .ok_or_else(|| self.expected("a number or an item"))?;
            let item = self.schedule.item_named(&name);
            if !self.copies.contains(&(txn, item)) {
                return Err(self.error_at(
                    start,
                    &format!("T{txn} computes with {name}, but has not read it"),
                ));
            }
            terms.push(Term::Item(item));
        }
        Ok(())
    }

    fn expected(&self, what: &str) -> Error {
        let found = match self.peek() {
            None => "the end".to_owned(),
            Some('\n' | '\r') => "the end of the line".to_owned(),
            Some(character) => format!("{character:?}"),
        };
        self.error_at(self.at, &format!("expected {what}, found {found}"))
    }

    fn error_at(&self, at: usize, message: &str) -> Error {
        let line = self.text[..at].iter().filter(|&&it| it == '\n').count() + 1;
        let column = self.text[..at]
            .iter()
            .rev()
            .take_while(|&&it| it != '\n')
            .count();
        let shown = |it: &char| printable(&it.to_string()).pop().unwrap_or(' ');
        let before: String = self.text[at - column.min(EXCERPT_CHARACTERS)..at]
            .iter()
            .map(shown)
            .collect();
        let after: String = self.text[at..]
            .iter()
            .take_while(|&&it| it != '\n')
            .take(EXCERPT_CHARACTERS)
            .map(shown)
            .collect();
        Error::syntax(format!("line {line}, column {}: {message}", column + 1)).detail(format!(
            "  {before}{after}\n  {}^",
            " ".repeat(display_width(&before))
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn respelled(text: &str) -> String {
        let schedule: Schedule = text.parse().unwrap();
        schedule
            .steps
            .iter()
            .map(|step| schedule.spell(step))
            .collect::<Vec<_>>()
            .join(" ")
    }

    #[test]
    fn textbook_spellings_agree() {
        for text in [
            "s1(A) r1(A) x2(B) w2(B) u1(A) c1 a2",
            "S: SL1[A]; R1[a], WL2[B] ; W2[ b ] RU1[A] C1, A2.",
            "H₁ = rl₁(A) → r₁(A) → xl₂(B) → w₂(B) → u₁(A) → c₁ → a₂",
            "# two of them\r\ns_1(A)r1(A)x2(B)w2(B, 7)\r\n\r\nul1(A)c1a2",
        ] {
            assert_eq!(
                respelled(text),
                "s1(A) r1(A) x2(B) w2(B) u1(A) c1 a2",
                "{text}"
            );
        }
    }

    #[test]
    fn a_formula_follows_the_usual_precedence() {
        let schedule: Schedule = "X=20, Y=-3 r1(X) r1(Y) w1(X := X - 2 * (Y + 1) - -6 / 2)"
            .parse()
            .unwrap();
        let Action::Write(_, Some(formula)) = &schedule.steps[2].action else {
            panic!("no formula")
        };
        assert_eq!(formula.compute(|item| schedule.values[&item]), Some(27));
    }

    #[test]
    fn a_typo_gets_its_position_and_what_was_expected() {
        for (text, message) in [
            (
                "r1(A) w(A)",
                "line 1, column 8: expected a transaction's number, found '('",
            ),
            (
                "r1(A)\nw2(A]",
                "line 2, column 5: expected \")\", found ']'",
            ),
            (
                "c1 r1(A)",
                "line 1, column 4: T1 has already ended, and may only unlock",
            ),
            (
                "w1(X=Y)",
                "line 1, column 6: T1 computes with Y, but has not read it",
            ),
            (
                "r1",
                "line 1, column 3: expected an item in brackets, such as (A), found the end",
            ),
        ] {
            assert_eq!(text.parse::<Schedule>().unwrap_err().message(), message);
        }
    }
}
