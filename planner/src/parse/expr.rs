//! Operators, by precedence climbing over PostgreSQL's table of precedence.

use lockpoint_types::{Error, Result};

use super::parser::Parser;
use super::token::TokenKind;
use crate::ast::{
    Expr, ExprKind, FunctionCall, IsTest, Literal, Operator, QualifiedName, Quantifier,
};

/// From loosest to tightest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Precedence {
    None,
    Or,
    And,
    Not,
    Is,
    Comparison,
    /// `BETWEEN`, `IN`, `LIKE`, `ILIKE`, `SIMILAR`.
    Membership,
    Overlaps,
    /// Every operator that is not named here.
    Other,
    Sum,
    Product,
    Power,
    AtTimeZone,
    Collate,
    Sign,
    Cast,
}

/// Where a keyword after an expression could be mistaken for its continuation, as the `NOT` in
/// `DEFAULT 0 NOT NULL`, the grammar takes only symbolic operators, casts and `IS DISTINCT FROM`.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Grammar {
    Full,
    Restricted,
}

const NORMAL_FORMS: &[(&str, &str)] = &[
    ("nfc", "NFC"),
    ("nfd", "NFD"),
    ("nfkc", "NFKC"),
    ("nfkd", "NFKD"),
];

pub(super) fn string_literal(text: impl Into<String>, at: u32) -> Expr {
    Expr {
        kind: ExprKind::Literal(Literal::String(text.into())),
        at,
    }
}

/// A call of the built-in function that a piece of SQL syntax stands for.
pub(super) fn sql_call(name: &str, args: Vec<Expr>, at: u32) -> Expr {
    let call = FunctionCall {
        sql_syntax: true,
        ..FunctionCall::plain(QualifiedName::system(name, at), args)
    };
    Expr {
        kind: ExprKind::Function(Box::new(call)),
        at,
    }
}

fn negate_if(negated: bool, kind: ExprKind, at: u32) -> ExprKind {
    if negated {
        ExprKind::Not(Box::new(Expr { kind, at }))
    } else {
        kind
    }
}

impl Parser<'_> {
    pub fn expression(&mut self) -> Result<Expr> {
        self.operand(Precedence::None, Grammar::Full)
    }

    pub(super) fn restricted_expression(&mut self) -> Result<Expr> {
        self.operand(Precedence::None, Grammar::Restricted)
    }

    /// An expression whose operators all bind tighter than `floor`.
    fn operand(&mut self, floor: Precedence, grammar: Grammar) -> Result<Expr> {
        self.nested(|parser| {
            let mut left = parser.prefixed(grammar)?;
            while let Some(precedence) = parser
                .infix_precedence(grammar)
                .filter(|&next| next > floor)
            {
                left = parser.infix(left, precedence, grammar)?;
                parser.deepen()?;
            }
            Ok(left)
        })
    }

    /// The right side of an operator that does not associate: `a < b < c` is an error.
    fn last_operand(&mut self, precedence: Precedence, grammar: Grammar) -> Result<Expr> {
        let operand = self.operand(precedence, grammar)?;
        if self.infix_precedence(grammar) == Some(precedence) {
            Err(self.unexpected())
        } else {
            Ok(operand)
        }
    }

    fn prefixed(&mut self, grammar: Grammar) -> Result<Expr> {
        let at = self.at();
        if grammar == Grammar::Full && self.eat("not") {
            return Ok(Expr {
                kind: ExprKind::Not(Box::new(self.operand(Precedence::Not, grammar)?)),
                at,
            });
        }
        let precedence = match self.symbol_precedence() {
            Some(Precedence::Sum) => Precedence::Sign,
            Some(Precedence::Other) => Precedence::Other,
            _ => return self.primary(),
        };
        let operator = self.operator()?;
        let right = self.operand(precedence, grammar)?;
        let kind = match right.kind {
            ExprKind::Literal(number @ (Literal::Integer(_) | Literal::Numeric(_)))
                if precedence == Precedence::Sign && operator.symbol == "-" =>
            {
                self.note_constant(at);
                ExprKind::Literal(negative(number))
            }
            _ => ExprKind::Operator {
                operator,
                left: None,
                right: Box::new(right),
            },
        };
        Ok(Expr { kind, at })
    }

    fn symbol_precedence(&self) -> Option<Precedence> {
        Some(match self.syntax() {
            "=" | "<" | ">" | "<=" | ">=" | "<>" => Precedence::Comparison,
            "+" | "-" => Precedence::Sum,
            "*" | "/" | "%" => Precedence::Product,
            "^" => Precedence::Power,
            _ if self.peek().kind == TokenKind::Operator || self.sees("operator (") => {
                Precedence::Other
            }
            _ => return None,
        })
    }

    fn infix_precedence(&self, grammar: Grammar) -> Option<Precedence> {
        let is_membership = |word| matches!(word, "between" | "in" | "like" | "ilike");
        let precedence = match self.syntax() {
            "::" => return Some(Precedence::Cast),
            "is" if self.sees("is distinct") || self.sees("is not distinct") => {
                return Some(Precedence::Is);
            }
            "or" => Precedence::Or,
            "and" => Precedence::And,
            "is" | "isnull" | "notnull" => Precedence::Is,
            "not" if is_membership(self.syntax_at(1)) || self.sees("not similar") => {
                Precedence::Membership
            }
            "similar" if self.sees("similar to") => Precedence::Membership,
            "overlaps" => Precedence::Overlaps,
            "at" if self.sees("at time") || self.sees("at local") => Precedence::AtTimeZone,
            "collate" => Precedence::Collate,
            word if is_membership(word) => Precedence::Membership,
            _ => return self.symbol_precedence(),
        };
        (grammar == Grammar::Full).then_some(precedence)
    }

    /// A symbol, or `OPERATOR(schema.symbol)`.
    pub(super) fn operator(&mut self) -> Result<Operator> {
        let qualified = self.eat("operator (");
        let mut schema = None;
        if qualified && self.syntax_at(1) == "." {
            schema = Some(self.name()?);
            self.advance();
        }
        if self.peek().kind != TokenKind::Operator {
            return Err(self.unexpected());
        }
        let symbol = self.advance().text.to_string();
        if qualified {
            self.expect(")")?;
        }
        Ok(Operator { schema, symbol })
    }

    fn infix(&mut self, left: Expr, precedence: Precedence, grammar: Grammar) -> Result<Expr> {
        let at = self.at();
        let kind = match precedence {
            Precedence::Or => ExprKind::Or(self.chain(left, "or", precedence)?),
            Precedence::And => ExprKind::And(self.chain(left, "and", precedence)?),
            Precedence::Is => self.is_test(left, grammar)?,
            Precedence::Membership => self.membership(left)?,
            Precedence::Overlaps => {
                self.advance();
                let right = self.primary()?;
                sql_call(
                    "overlaps",
                    [period(left, "left")?, period(right, "right")?].concat(),
                    at,
                )
                .kind
            }
            Precedence::AtTimeZone if self.eat("at local") => {
                sql_call("timezone", vec![left], at).kind
            }
            Precedence::AtTimeZone => {
                self.expect("at time zone")?;
                sql_call(
                    "timezone",
                    vec![self.operand(precedence, grammar)?, left],
                    at,
                )
                .kind
            }
            Precedence::Collate => {
                self.advance();
                ExprKind::Collate {
                    operand: Box::new(left),
                    collation: Box::new(self.qualified_name()?),
                }
            }
            Precedence::Cast => {
                self.advance();
                ExprKind::Cast {
                    operand: Box::new(left),
                    to: Box::new(self.type_name()?),
                }
            }
            _ => {
                let operator = self.operator()?;
                if let Some(quantifier) = self.quantifier() {
                    self.quantified(left, operator, quantifier)?
                } else {
                    let right = match precedence {
                        Precedence::Comparison => self.last_operand(precedence, grammar)?,
                        _ => self.operand(precedence, grammar)?,
                    };
                    ExprKind::Operator {
                        operator,
                        left: Some(Box::new(left)),
                        right: Box::new(right),
                    }
                }
            }
        };
        Ok(Expr { kind, at })
    }

    /// All the operands of a run of `AND`, or of `OR`.
    fn chain(&mut self, first: Expr, keyword: &str, precedence: Precedence) -> Result<Vec<Expr>> {
        let mut operands = match (first.kind, precedence) {
            (ExprKind::And(operands), Precedence::And)
            | (ExprKind::Or(operands), Precedence::Or) => operands,
            (kind, _) => vec![Expr { kind, at: first.at }],
        };
        while self.eat(keyword) {
            operands.push(self.operand(precedence, Grammar::Full)?);
        }
        Ok(operands)
    }

    fn quantifier(&mut self) -> Option<Quantifier> {
        self.eat_one(&[
            ("any", Quantifier::Any),
            ("some", Quantifier::Any),
            ("all", Quantifier::All),
        ])
    }

    fn quantified(
        &mut self,
        left: Expr,
        operator: Operator,
        quantifier: Quantifier,
    ) -> Result<ExprKind> {
        let left = Box::new(left);
        Ok(if self.sees_parenthesized_query() {
            ExprKind::QuantifiedSubquery {
                operator,
                quantifier,
                left,
                query: self.subquery()?,
            }
        } else {
            ExprKind::Quantified {
                operator,
                quantifier,
                left,
                array: Box::new(self.parenthesized(Self::expression)?),
            }
        })
    }

    fn is_test(&mut self, operand: Expr, grammar: Grammar) -> Result<ExprKind> {
        let at = self.at();
        let keyword = self.advance().syntax();
        if keyword != "is" {
            return Ok(ExprKind::Is {
                operand: Box::new(operand),
                test: IsTest::Null,
                negated: keyword == "notnull",
            });
        }
        let negated = self.eat("not");
        let tests = [
            ("null", IsTest::Null),
            ("true", IsTest::True),
            ("false", IsTest::False),
            ("unknown", IsTest::Unknown),
        ];
        if let Some(test) = self.eat_one(&tests) {
            return Ok(ExprKind::Is {
                operand: Box::new(operand),
                test,
                negated,
            });
        }
        if self.eat("distinct from") {
            let right = Box::new(self.last_operand(Precedence::Is, grammar)?);
            return Ok(ExprKind::Distinct {
                left: Box::new(operand),
                right,
                negated,
            });
        }
        if self.eat("json") {
            return Ok(negate_if(negated, self.is_json(operand, at), at));
        }
        self.refuse("document", "XML")?;
        let args = std::iter::once(operand).chain(self.normal_form()).collect();
        self.expect("normalized")?;
        Ok(negate_if(
            negated,
            sql_call("is_normalized", args, at).kind,
            at,
        ))
    }

    pub(super) fn normal_form(&mut self) -> Option<Expr> {
        let at = self.at();
        self.eat_one(NORMAL_FORMS)
            .map(|form| string_literal(form, at))
    }

    fn membership(&mut self, left: Expr) -> Result<ExprKind> {
        let at = self.at();
        let negated = self.eat("not");
        match self.advance().syntax() {
            "between" => {
                let symmetric =
                    self.eat_one(&[("symmetric", true), ("asymmetric", false)]) == Some(true);
                let low = Box::new(self.restricted_expression()?);
                self.expect("and")?;
                let high = Box::new(self.last_operand(Precedence::Membership, Grammar::Full)?);
                Ok(ExprKind::Between {
                    operand: Box::new(left),
                    low,
                    high,
                    negated,
                    symmetric,
                })
            }
            "in" if self.sees_parenthesized_query() => Ok(negate_if(
                negated,
                self.quantified(left, Operator::new("="), Quantifier::Any)?,
                at,
            )),
            "in" => Ok(ExprKind::InList {
                operand: Box::new(left),
                list: self.tuple(Self::expression)?,
                negated,
            }),
            keyword => self.pattern_match(left, keyword, negated, at),
        }
    }

    /// The rest of `LIKE`, `ILIKE` or `SIMILAR TO`.
    fn pattern_match(
        &mut self,
        left: Expr,
        keyword: &str,
        negated: bool,
        at: u32,
    ) -> Result<ExprKind> {
        let (symbol, converter) = match keyword {
            "like" => ("~~", "like_escape"),
            "ilike" => ("~~*", "like_escape"),
            _ => self.expect("to").map(|()| ("~", "similar_to_escape"))?,
        };
        let operator = Operator::new(if negated {
            format!("!{symbol}")
        } else {
            symbol.to_owned()
        });
        let similar = keyword == "similar";
        if !similar && let Some(quantifier) = self.quantifier() {
            return self.quantified(left, operator, quantifier);
        }
        let mut pattern = self.last_operand(Precedence::Membership, Grammar::Full)?;
        let escape = self.after("escape", |parser| {
            parser.last_operand(Precedence::Membership, Grammar::Full)
        })?;
        if similar || escape.is_some() {
            let args = std::iter::once(pattern).chain(escape).collect();
            let call = FunctionCall::plain(QualifiedName::system(converter, at), args);
            pattern = Expr {
                kind: ExprKind::Function(Box::new(call)),
                at,
            };
        }
        Ok(ExprKind::Operator {
            operator,
            left: Some(Box::new(left)),
            right: Box::new(pattern),
        })
    }
}

pub(super) fn number_literal(text: String) -> Literal {
    text.parse()
        .map_or(Literal::Numeric(text), Literal::Integer)
}

fn negative(number: Literal) -> Literal {
    let text = match number {
        Literal::Integer(value) => value.to_string(),
        Literal::Numeric(text) => text,
        other => return other,
    };
    number_literal(
        text.strip_prefix('-')
            .map_or_else(|| format!("-{text}"), str::to_owned),
    )
}

/// The two ends on one side of `OVERLAPS`.
fn period(row: Expr, side: &str) -> Result<Vec<Expr>> {
    match row.kind {
        ExprKind::Row { fields, .. } if fields.len() == 2 => Ok(fields),
        _ => Err(Error::syntax(format!(
            "wrong number of parameters on {side} side of OVERLAPS expression"
        ))
        .at(row.at)),
    }
}
