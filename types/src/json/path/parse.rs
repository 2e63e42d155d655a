//! Parsing a path, by precedence climbing. Expressions and predicates are read alike, and checked as they are combined.

use std::str::FromStr;

use super::convert::Conversion;
use super::lex::{Token, syntax_error, tokenize};
use super::{Expr, LAST_LEVEL, Method, Path, Predicate, Step};
use crate::pattern::regex::{Options, Regex};
use crate::value::check_nesting;
use crate::{CompareOp, Error, Jsonb, Result, Text, Type, bail, stack};

const PATH_BYTES_MAX: usize = 1 << 20;

/// How tightly operators bind.
pub(super) mod level {
    pub const OR: u8 = 1;
    pub const AND: u8 = 2;
    pub const COMPARISON: u8 = 3;
    pub const SUM: u8 = 4;
    pub const PRODUCT: u8 = 5;
    pub const SIGN: u8 = 6;
    pub const PRIMARY: u8 = 7;
}

impl FromStr for Path {
    type Err = Error;

    fn from_str(text: &str) -> Result<Path> {
        if text.len() > PATH_BYTES_MAX {
            bail!(PROGRAM_LIMIT_EXCEEDED, "jsonpath is too long");
        }
        let mut tokens = tokenize(text)?;
        if tokens.is_empty() {
            return Err(Error::invalid_input(Type::JSONPATH, text));
        }
        tokens.reverse();
        let mut parser = Parser {
            tokens,
            depth: 0,
            in_filter: false,
            in_subscript: false,
        };
        let is_lax = parser.eat("lax") || !parser.eat("strict");
        let body = parser.expression(level::OR)?;
        if parser.tokens.is_empty() {
            Ok(Path { is_lax, body })
        } else {
            Err(parser.unexpected())
        }
    }
}

struct Parser {
    /// In reverse order.
    tokens: Vec<Token>,
    /// At least the height of the tree above this point, which printing and dropping rely on being bounded.
    depth: usize,
    in_filter: bool,
    in_subscript: bool,
}

impl From<Predicate> for Expr {
    fn from(predicate: Predicate) -> Expr {
        Expr::Predicate(Box::new(predicate))
    }
}

impl Expr {
    fn into_predicate(self) -> Result<Predicate> {
        if let Expr::Predicate(predicate) = self {
            Ok(*predicate)
        } else {
            Err(syntax_error("where a predicate is needed"))
        }
    }

    fn into_operand(self) -> Result<Expr> {
        if let Expr::Predicate(_) = self {
            Err(syntax_error("where a value is needed"))
        } else {
            Ok(self)
        }
    }
}

impl Parser {
    fn unexpected(&self) -> Error {
        match self.tokens.last() {
            Some(Token::Symbol(symbol)) => syntax_error(format_args!("at or near \"{symbol}\"")),
            Some(Token::Word(text) | Token::String(text) | Token::Variable(text)) => {
                syntax_error(format_args!("at or near \"{text}\""))
            }
            Some(Token::Number(number)) => syntax_error(format_args!("at or near \"{number}\"")),
            None => syntax_error("at end"),
        }
    }

    /// Whether this symbol or keyword comes next.
    fn sees(&self, text: &str) -> bool {
        match self.tokens.last() {
            Some(Token::Symbol(symbol)) => *symbol == text,
            Some(Token::Word(word)) => word.eq_ignore_ascii_case(text),
            _ => false,
        }
    }

    fn eat(&mut self, text: &str) -> bool {
        self.sees(text) && self.tokens.pop().is_some()
    }

    fn expect(&mut self, text: &str) -> Result<()> {
        if self.eat(text) {
            Ok(())
        } else {
            Err(self.unexpected())
        }
    }

    /// Takes the next token if `convert` accepts it.
    fn take<T>(&mut self, convert: impl FnOnce(&Token) -> Option<T>) -> Result<T> {
        let converted = self
            .tokens
            .last()
            .and_then(convert)
            .ok_or_else(|| self.unexpected())?;
        self.tokens.pop();
        Ok(converted)
    }

    fn string(&mut self) -> Result<Text> {
        self.take(|token| {
            if let Token::String(text) = token {
                Some(text.clone())
            } else {
                None
            }
        })
    }

    fn descend(&mut self) -> Result<()> {
        self.depth += 1;
        check_nesting(self.depth).and_then(|()| stack::check())
    }

    /// An expression or predicate whose operators bind at least as tightly as `least`.
    fn expression(&mut self, least: u8) -> Result<Expr> {
        const OPERATORS: &[(u8, &[&str])] = &[
            (level::OR, &["||"]),
            (level::AND, &["&&"]),
            (
                level::COMPARISON,
                &[
                    "==",
                    "!=",
                    "<>",
                    "<",
                    "<=",
                    ">",
                    ">=",
                    "starts",
                    "like_regex",
                ],
            ),
            (level::SUM, &["+", "-"]),
            (level::PRODUCT, &["*", "/", "%"]),
        ];
        let depth = self.depth;
        self.descend()?;
        let mut left = self.prefixed()?;
        let operators = OPERATORS.iter().filter(|(level, _)| *level >= least);
        let operators =
            operators.flat_map(|&(level, names)| names.iter().map(move |&name| (level, name)));
        while let Some((level, name)) = operators.clone().find(|(_, name)| self.eat(name)) {
            self.descend()?;
            left = self.infix(left, name, level)?;
        }
        self.depth = depth;
        Ok(left)
    }

    fn infix(&mut self, left: Expr, name: &str, level: u8) -> Result<Expr> {
        if level <= level::AND {
            let operands = Box::new([
                left.into_predicate()?,
                self.expression(level + 1)?.into_predicate()?,
            ]);
            return Ok(if level == level::AND {
                Predicate::And(operands)
            } else {
                Predicate::Or(operands)
            }
            .into());
        }
        let left = left.into_operand()?;
        if name == "like_regex" {
            return self.like_regex(left).map(Expr::from);
        }
        if name == "starts" {
            self.expect("with")?;
            let prefix = self.take(|token| match token {
                Token::String(text) => Some(Expr::Literal(Jsonb::String(text.clone()))),
                Token::Variable(name) => Some(Expr::Variable(name.clone())),
                _ => None,
            });
            return Ok(Predicate::StartsWith([left, prefix?]).into());
        }
        let operands = [left, self.expression(level + 1)?.into_operand()?];
        Ok(
            match CompareOp::ALL
                .into_iter()
                .find(|op| op.symbol() == name || super::print::symbol(*op) == name)
            {
                Some(op) => Predicate::Compare(op, operands).into(),
                None => Expr::Arithmetic(char::from(name.as_bytes()[0]), Box::new(operands)),
            },
        )
    }

    fn like_regex(&mut self, operand: Expr) -> Result<Predicate> {
        const FLAGS: &str = "ismxq";
        let pattern = self.string()?;
        let given = if self.eat("flag") {
            self.string()?
        } else {
            Text::new()
        };
        if let Some(unknown) = given.chars().find(|&flag| !FLAGS.contains(flag)) {
            return Err(Error::syntax(format!(
                "unrecognized flag character \"{unknown}\" in LIKE_REGEX predicate"
            )));
        }
        let has = |flag: char| given.contains(flag);
        if has('x') && !has('q') {
            return Err(Error::unsupported(
                "the XQuery \"x\" flag (expanded regular expressions)",
            ));
        }
        let options = Options {
            ignore_case: has('i'),
            stop_at_newline: !has('s'),
            anchor_at_newline: has('m'),
            expanded: false,
            literal: has('q'),
            ..Options::default()
        };
        let regex = Regex::cached(&pattern, options)?;
        let flags = FLAGS.chars().filter(|&flag| has(flag)).collect();
        Ok(Predicate::LikeRegex {
            operand,
            pattern,
            flags,
            regex,
        })
    }

    fn prefixed(&mut self) -> Result<Expr> {
        if let Some(sign) = ["+", "-"].into_iter().find(|sign| self.eat(sign)) {
            return Ok(match self.expression(level::SIGN)?.into_operand()? {
                Expr::Literal(Jsonb::Number(number)) => {
                    Expr::Literal(Jsonb::Number(if sign == "-" {
                        number.negated()?
                    } else {
                        number
                    }))
                }
                operand => Expr::Sign {
                    negative: sign == "-",
                    operand: Box::new(operand),
                },
            });
        }
        if self.eat("!") {
            let operand = if self.eat("exists") {
                self.exists()?
            } else {
                self.parenthesized()?.into_predicate()?
            };
            return Ok(Predicate::Not(Box::new(operand)).into());
        }
        if self.eat("exists") {
            return self.exists().map(Expr::from);
        }
        let base = if self.sees("(") {
            self.parenthesized()?
        } else {
            self.primary()?
        };
        if self.eat("is") {
            self.expect("unknown")?;
            return Ok(Predicate::IsUnknown(Box::new(base.into_predicate()?)).into());
        }
        let (base, mut steps) = if let Expr::Steps(base, steps) = base {
            (*base, steps)
        } else {
            (base, Vec::new())
        };
        while let Some(step) = self.step()? {
            steps.push(step);
        }
        Ok(if steps.is_empty() {
            base
        } else {
            Expr::Steps(Box::new(base), steps)
        })
    }

    fn parenthesized(&mut self) -> Result<Expr> {
        self.expect("(")?;
        let inner = self.expression(level::OR)?;
        self.expect(")").map(|()| inner)
    }

    fn exists(&mut self) -> Result<Predicate> {
        Ok(Predicate::Exists(self.parenthesized()?.into_operand()?))
    }

    fn primary(&mut self) -> Result<Expr> {
        match (self.sees("@"), self.sees("last")) {
            (true, _) if !self.in_filter => {
                return Err(Error::syntax("@ is not allowed in root expressions"));
            }
            (_, true) if !self.in_subscript => {
                return Err(Error::syntax("LAST is allowed only in array subscripts"));
            }
            _ => {}
        }
        self.take(|token| match token {
            Token::Symbol("$") => Some(Expr::Root),
            Token::Symbol("@") => Some(Expr::Current),
            Token::Symbol(_) => None,
            Token::Variable(name) => Some(Expr::Variable(name.clone())),
            Token::String(text) => Some(Expr::Literal(Jsonb::String(text.clone()))),
            Token::Number(number) => Some(Expr::Literal(Jsonb::Number(number.clone()))),
            Token::Word(word) if word == "null" => Some(Expr::Literal(Jsonb::Null)),
            Token::Word(word) if word.eq_ignore_ascii_case("last") => Some(Expr::Last),
            Token::Word(word) => word
                .parse()
                .ok()
                .map(|value| Expr::Literal(Jsonb::Bool(value))),
        })
    }

    fn step(&mut self) -> Result<Option<Step>> {
        Ok(Some(match () {
            _ if self.eat("?") => {
                let outer = std::mem::replace(&mut self.in_filter, true);
                let predicate = self.parenthesized()?.into_predicate()?;
                self.in_filter = outer;
                Step::Filter(predicate)
            }
            _ if self.eat("[") => {
                let step = if self.eat("*") {
                    Step::AllElements
                } else {
                    self.subscripts()?
                };
                self.expect("]").map(|()| step)?
            }
            _ if !self.eat(".") => return Ok(None),
            _ if self.eat("*") => Step::AllMembers,
            _ if self.eat("**") => self.levels()?,
            _ => self.member_or_method()?,
        }))
    }

    fn subscripts(&mut self) -> Result<Step> {
        let outer = std::mem::replace(&mut self.in_subscript, true);
        let mut subscripts = Vec::new();
        while subscripts.is_empty() || self.eat(",") {
            let first = self.expression(level::SUM)?.into_operand()?;
            subscripts.push((
                first,
                self.eat("to")
                    .then(|| self.expression(level::SUM)?.into_operand())
                    .transpose()?,
            ));
        }
        self.in_subscript = outer;
        Ok(Step::Elements(subscripts))
    }

    fn levels(&mut self) -> Result<Step> {
        let level = |token: &Token| match token {
            Token::Number(number) if number.scale() == Some(0) => {
                number.to_integer(Type::INT4).ok()
            }
            Token::Word(word) => word.eq_ignore_ascii_case("last").then_some(LAST_LEVEL),
            _ => None,
        };
        if !self.eat("{") {
            return Ok(Step::Descendants(0, LAST_LEVEL));
        }
        let first = self.take(level)?;
        let last = if self.eat("to") {
            self.take(level)?
        } else {
            first
        };
        self.expect("}").map(|()| Step::Descendants(first, last))
    }

    /// Whole numbers, which only `.decimal()` lets have a sign.
    fn with_arguments(&mut self, mut conversion: Conversion) -> Result<Conversion> {
        let mut has_more = conversion.arguments_max > 0 && !self.sees(")");
        while has_more {
            let is_negative = !conversion.is_temporal() && !self.eat("+") && self.eat("-");
            let number = self.take(|token| match token {
                Token::Number(number) if number.scale() == Some(0) => Some(number.clone()),
                _ => None,
            })?;
            conversion.arguments.push(if is_negative {
                number.negated()?
            } else {
                number
            });
            has_more = conversion.arguments.len() < conversion.arguments_max && self.eat(",");
        }
        Ok(conversion)
    }

    fn member_or_method(&mut self) -> Result<Step> {
        let Some(Token::Word(name)) = self.tokens.pop_if(|token| matches!(token, Token::Word(_)))
        else {
            return self.string().map(Step::Member);
        };
        let step = match Method::ALL
            .into_iter()
            .find(|method| name.eq_ignore_ascii_case(method.name()))
        {
            Some(method) if self.eat("(") => Step::Method(method),
            None if name.eq_ignore_ascii_case("datetime") && self.eat("(") => {
                Step::DateTime(self.string().ok())
            }
            None if let Some(conversion) = Conversion::named(&name)
                && self.eat("(") =>
            {
                Step::Convert(self.with_arguments(conversion)?)
            }
            _ => return Ok(Step::Member(name)),
        };
        self.expect(")").map(|()| step)
    }
}
