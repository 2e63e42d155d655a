//! Reading queries: the type's own syntax, plain text, and what people type into a search box.

use super::{DISTANCE_MAX, Operator, Term, TsQuery};
use crate::text_search::Analyzer;
use crate::text_search::scan::{Scanner, is_operator, is_space};
use crate::text_search::vector::Weight;
use crate::{Env, Error, Result, Severity, SqlState, Type, stack};

/// A part of a query from which stop words have been dropped. It remembers the room that they took, which a phrase
/// around it adds to its distance.
#[derive(Default)]
struct Fragment {
    query: TsQuery,
    /// If the query is empty, the two are equal, and count once.
    room_before: usize,
    room_after: usize,
}

impl Fragment {
    fn of(query: TsQuery) -> Fragment {
        Fragment {
            query,
            ..Fragment::default()
        }
    }

    fn negate(self) -> Fragment {
        Fragment {
            query: self.query.negate(),
            ..self
        }
    }

    fn join(self, mut operator: Operator, right: Fragment) -> Result<Fragment> {
        let distance = match operator {
            Operator::Phrase(distance) => Some(usize::from(distance)),
            _ => None,
        };
        let between = self.room_after + distance.unwrap_or(0) + right.room_before;
        let (room_before, room_after) =
            match (self.query.is_empty(), right.query.is_empty(), distance) {
                (true, true, Some(_)) => (between, between),
                (true, true, None) => {
                    let wider = self.room_before.max(right.room_before);
                    (wider, wider)
                }
                (true, false, Some(_)) => (between, right.room_after),
                (true, false, None) => (right.room_before, right.room_after),
                (false, true, Some(_)) => (self.room_before, between),
                (false, true, None) => (self.room_before, self.room_after),
                (false, false, Some(_)) => {
                    // No two positions are as far apart as the limit, so nothing is lost by it.
                    operator = Operator::Phrase(between.min(DISTANCE_MAX.into()) as u16);
                    (self.room_before, right.room_after)
                }
                (false, false, None) => (0, 0),
            };
        Ok(Fragment {
            query: self.query.join(operator, right.query)?,
            room_before,
            room_after,
        })
    }

    fn finish(self, source: &str, env: &dyn Env) -> Result<TsQuery> {
        if self.query.is_empty() {
            let message = if source.chars().all(is_space) {
                format!("text-search query doesn't contain lexemes: \"{source}\"")
            } else {
                "text-search query contains only stop words or doesn't contain lexemes, ignored"
                    .to_owned()
            };
            env.notice(
                Severity::Notice,
                Error::new(SqlState::SUCCESSFUL_COMPLETION, message),
            );
        }
        self.query.checked()
    }
}

/// The lexemes of `text`, joined by `operator`, each with the weights and the prefix mark of `model`.
fn lexemes_of(
    text: &str,
    model: &Term,
    operator: Operator,
    analyzer: &Analyzer,
) -> Result<Fragment> {
    let mut query = TsQuery::default();
    let mut previous_index = 0;
    analyzer.for_each_lexeme(text, |lexeme, index| {
        let joint = match operator {
            Operator::Phrase(_) => {
                Operator::Phrase((index - previous_index).min(DISTANCE_MAX.into()) as u16)
            }
            other => other,
        };
        let term = TsQuery::term(Term { lexeme, ..*model })?;
        query = std::mem::take(&mut query).join(joint, term)?;
        previous_index = index;
        Ok(())
    })?;
    Ok(Fragment::of(query))
}

/// All the words of `text`, joined by `operator`.
pub(crate) fn plain(text: &str, operator: Operator, analyzer: &Analyzer) -> Result<TsQuery> {
    lexemes_of(text, &Term::default(), operator, analyzer)?.finish(text, analyzer.env)
}

/// The type's own syntax. With an analyzer, operands are words to be normalized; without, they are lexemes.
pub(crate) fn standard(text: &str, analyzer: Option<&Analyzer>, env: &dyn Env) -> Result<TsQuery> {
    let mut parser = Parser {
        scanner: Scanner::new(text, Type::TSQUERY),
        analyzer,
    };
    let fragment = if text.chars().all(is_space) {
        Fragment::default()
    } else {
        parser.expression(0)?
    };
    parser.scanner.skip_spaces();
    if !parser.scanner.rest.is_empty() {
        return Err(parser.scanner.syntax_error());
    }
    fragment.finish(text, env)
}

struct Parser<'a> {
    scanner: Scanner<'a>,
    analyzer: Option<&'a Analyzer<'a>>,
}

impl Parser<'_> {
    /// Reads operands for as long as the operators between them bind more tightly than `binding`.
    fn expression(&mut self, binding: u8) -> Result<Fragment> {
        let mut left = self.operand()?;
        loop {
            self.scanner.skip_spaces();
            let before = self.scanner.rest;
            match self.operator()? {
                Some(operator) if operator.precedence() > binding => {
                    left = left.join(operator, self.expression(operator.precedence())?)?;
                }
                _ => {
                    self.scanner.rest = before;
                    return Ok(left);
                }
            }
        }
    }

    fn operator(&mut self) -> Result<Option<Operator>> {
        Ok(match self.scanner.advance() {
            Some('&') => Some(Operator::And),
            Some('|') => Some(Operator::Or),
            Some('<') if self.scanner.eat('-') => {
                self.scanner.eat('>').then_some(Operator::FOLLOWED_BY)
            }
            Some('<') => match self
                .scanner
                .take_while(|character| character.is_ascii_digit())
            {
                "" => None,
                digits => {
                    let operator = Operator::phrase(digits.parse().unwrap_or(i64::MAX))?;
                    self.scanner.eat('>').then_some(operator)
                }
            },
            _ => None,
        })
    }

    fn operand(&mut self) -> Result<Fragment> {
        stack::check()?;
        self.scanner.skip_spaces();
        if self.scanner.eat('!') {
            return self.operand().map(Fragment::negate);
        }
        if self.scanner.eat('(') {
            let inner = self.expression(0)?;
            return if self.scanner.eat(')') {
                Ok(inner)
            } else {
                Err(self.scanner.syntax_error())
            };
        }
        match self.scanner.peek() {
            None => Err(Error::syntax(format!(
                "no operand in tsquery: \"{}\"",
                self.scanner.whole
            ))),
            Some(':') => Err(self.scanner.syntax_error()),
            Some(_) => self.term(),
        }
    }

    fn term(&mut self) -> Result<Fragment> {
        let mut term = Term {
            lexeme: self.scanner.lexeme()?.into(),
            ..Term::default()
        };
        if self.scanner.eat(':') {
            let marks = self
                .scanner
                .take_while(|mark| mark == '*' || Weight::of_letter(mark).is_some());
            term.is_prefix = marks.contains('*');
            for weight in marks.chars().filter_map(Weight::of_letter) {
                term.weights.insert(weight);
            }
        }
        match self.analyzer {
            Some(analyzer) => lexemes_of(&term.lexeme, &term, Operator::FOLLOWED_BY, analyzer),
            None => TsQuery::term(term).map(Fragment::of),
        }
    }
}

/// A search box's syntax: words, `"phrases"`, `or` and `-`. No text is a syntax error.
pub(crate) fn web_search(text: &str, analyzer: &Analyzer) -> Result<TsQuery> {
    let mut scanner = Scanner::new(text, Type::TSQUERY);
    let is_ignored = |character| is_space(character) || is_operator(character);
    let mut alternatives = TsQuery::default();
    let mut conjunction = TsQuery::default();
    while !scanner.rest.is_empty() {
        let prefix = scanner.take_while(|character| character == '-' || is_ignored(character));
        let words = web_operand(&mut scanner);
        let mut operand =
            lexemes_of(words, &Term::default(), Operator::FOLLOWED_BY, analyzer)?.query;
        for _ in prefix.matches('-') {
            super::check_size(operand.node_count())?;
            operand = operand.negate();
        }
        conjunction = conjunction.join(Operator::And, operand)?;
        scanner.take_while(is_ignored);
        if let Some(rest) = after_or(scanner.rest) {
            scanner.rest = rest;
            alternatives = alternatives.join(Operator::Or, std::mem::take(&mut conjunction))?;
        }
    }
    Fragment::of(alternatives.join(Operator::Or, conjunction)?).finish(text, analyzer.env)
}

fn web_operand<'a>(scanner: &mut Scanner<'a>) -> &'a str {
    if scanner.eat('"') {
        let phrase = scanner.take_while(|character| character != '"');
        scanner.advance();
        return phrase;
    }
    let start = scanner.rest;
    scanner.advance();
    scanner.take_while(|character| {
        !is_space(character) && !is_operator(character) && !matches!(character, '"' | ':')
    });
    &start[..start.len() - scanner.rest.len()]
}

/// The text after a leading `or`, if that is a word of its own and something follows it.
fn after_or(text: &str) -> Option<&str> {
    let (word, rest) = text.split_at_checked(2)?;
    let mut following = rest.chars();
    let next = following.next()?;
    let is_whole_word = !next.is_alphanumeric() && !matches!(next, '-' | '_');
    (word.eq_ignore_ascii_case("or") && is_whole_word && !following.all(is_space)).then_some(rest)
}
