//! Expressions without operators: literals, names, constructors, `CASE` and what stands in parentheses.

use lockpoint_types::{Error, Result, error};

use super::expr::number_literal;
use super::name::{is_column_name, is_function_name, is_label, qualified};
use super::parser::Parser;
use super::token::TokenKind;
use crate::ast::{Expr, ExprKind, FunctionCall, Indirection, Literal, QualifiedName, TypeName};

impl Parser<'_> {
    pub(super) fn primary(&mut self) -> Result<Expr> {
        let token = self.peek();
        let at = token.at;
        let literal = match (token.kind, token.syntax()) {
            (TokenKind::Number, _) => number_literal(token.text.to_string()),
            (TokenKind::String, _) => Literal::String(token.text.to_string()),
            (TokenKind::BitString, _) => Literal::BitString(token.text.to_string()),
            (_, "null") => Literal::Null,
            (_, "true") => Literal::Bool(true),
            (_, "false") => Literal::Bool(false),
            _ => {
                return Ok(Expr {
                    kind: self.compound_primary()?,
                    at,
                });
            }
        };
        self.advance();
        self.note_constant(at);
        Ok(self.literal_at(literal, at))
    }

    fn compound_primary(&mut self) -> Result<ExprKind> {
        let token = self.peek();
        if let Some(reference) = self.reference() {
            return self.resolved_expression(reference);
        }
        if token.kind == TokenKind::Parameter {
            let number = token
                .text
                .parse()
                .ok()
                .filter(|number| (1..=u32::from(u16::MAX)).contains(number));
            let number = number.ok_or_else(|| {
                error!(UNDEFINED_PARAMETER, "there is no parameter ${}", token.text).at(token.at)
            })?;
            self.advance();
            return self.with_indirection(Expr {
                kind: ExprKind::Parameter(number),
                at: token.at,
            });
        }
        match (token.syntax(), self.syntax_at(1)) {
            ("(", _) => self.parenthesized_primary(),
            ("case", _) => self.case(),
            ("default", _) => self.expect("default").map(|()| ExprKind::Default),
            ("array", next) => {
                self.advance();
                if next == "(" {
                    self.subquery().map(ExprKind::ArraySubquery)
                } else {
                    Ok(self.array()?.kind)
                }
            }
            ("exists", "(") => {
                self.advance();
                self.subquery().map(ExprKind::Exists)
            }
            ("row", "(") => {
                self.advance();
                Ok(ExprKind::Row {
                    fields: self.tuple_or_empty(Self::expression)?,
                    explicit: true,
                })
            }
            ("grouping", "(") => {
                self.advance();
                self.tuple(Self::expression).map(ExprKind::Grouping)
            }
            _ => match self.special_call()? {
                Some(kind) => Ok(kind),
                None if self.sees_sql_literal() => self.sql_literal(),
                None => self.named(),
            },
        }
    }

    fn parenthesized_primary(&mut self) -> Result<ExprKind> {
        let at = self.at();
        if self.sees_parenthesized_query() {
            let kind = ExprKind::Subquery(self.subquery()?);
            return self.with_indirection(Expr { kind, at });
        }
        match <[Expr; 1]>::try_from(self.tuple(Self::expression)?) {
            Ok([inner]) => self.with_indirection(inner),
            Err(fields) => Ok(ExprKind::Row {
                fields,
                explicit: false,
            }),
        }
    }

    fn case(&mut self) -> Result<ExprKind> {
        self.expect("case")?;
        let operand = if self.sees("when") {
            None
        } else {
            Some(Box::new(self.expression()?))
        };
        let mut branches = Vec::new();
        while branches.is_empty() || self.sees("when") {
            self.expect("when")?;
            let condition = self.expression()?;
            self.expect("then")?;
            branches.push((condition, self.expression()?));
        }
        let otherwise = self.after("else", Self::expression)?.map(Box::new);
        self.expect("end")?;
        Ok(ExprKind::Case {
            operand,
            branches,
            otherwise,
        })
    }

    /// `[a, b]` or `[[a], [b]]`.
    fn array(&mut self) -> Result<Expr> {
        let at = self.at();
        self.expect("[")?;
        let elements = match self.syntax() {
            "]" => Vec::new(),
            "[" => self.list(|parser| parser.nested(Self::array))?,
            _ => self.list(Self::expression)?,
        };
        self.expect("]")?;
        Ok(Expr {
            kind: ExprKind::Array(elements),
            at,
        })
    }

    /// Type keywords are also column names, so what follows decides: `time '1:00'` against `SELECT time, ...`.
    fn sees_sql_literal(&self) -> bool {
        let continues = matches!(
            self.syntax_at(1),
            "(" | "varying" | "precision" | "character" | "char"
        ) || (matches!(self.syntax_at(1), "with" | "without")
            && self.syntax_at(2) == "time");
        (continues || self.peek_at(1).kind == TokenKind::String) && self.sees_sql_type()
    }

    fn sql_literal(&mut self) -> Result<ExprKind> {
        let mut ty = self.sql_type()?.ok_or_else(|| self.unexpected())?;
        let at = self.at();
        let text = self.string()?;
        let operand = Box::new(self.literal_at(Literal::String(text), at));
        self.note_constant(self.previous().at);
        if ty.name.name == "interval" && ty.modifiers.is_empty() {
            ty.modifiers = self.interval_fields()?;
        }
        Ok(ExprKind::Cast {
            operand,
            to: Box::new(ty),
        })
    }

    /// What starts with a name: a column, `t.*`, a call, or a literal such as `date '2020-01-01'`.
    fn named(&mut self) -> Result<ExprKind> {
        let first = self.peek();
        let callable = self.syntax_at(1) == "(" || self.peek_at(1).kind == TokenKind::String;
        if !(if callable {
            is_function_name(first)
        } else {
            is_column_name(first)
        }) {
            if is_column_name(first) || is_function_name(first) {
                self.advance();
            }
            return Err(self.unexpected());
        }
        let mut parts = vec![self.label()?];
        while self.sees(".") && is_label(self.peek_at(1)) {
            self.advance();
            parts.push(self.label()?);
        }
        if self.sees_string() {
            return self.typed_literal(qualified(parts, first.at)?, Vec::new());
        }
        if self.sees("(") {
            let call = self.call(qualified(parts, first.at)?)?;
            if self.sees_string() {
                let modifiers = type_modifiers(&call).ok_or_else(|| self.unexpected())?;
                return self.typed_literal(call.name, modifiers);
            }
            return Ok(ExprKind::Function(call));
        }
        if self.eat(". *") {
            return Ok(ExprKind::Star(parts));
        }
        self.with_indirection(Expr {
            kind: ExprKind::Column(parts),
            at: first.at,
        })
    }

    fn typed_literal(&mut self, name: QualifiedName, modifiers: Vec<i32>) -> Result<ExprKind> {
        let at = self.at();
        let text = self.string()?;
        let operand = Box::new(self.literal_at(Literal::String(text), at));
        self.note_constant(self.previous().at);
        Ok(ExprKind::Cast {
            operand,
            to: Box::new(TypeName {
                name,
                modifiers,
                array: false,
            }),
        })
    }

    pub(super) fn with_indirection(&mut self, base: Expr) -> Result<ExprKind> {
        let steps = self.indirection()?;
        Ok(if steps.is_empty() {
            base.kind
        } else {
            ExprKind::Indirection {
                base: Box::new(base),
                steps,
            }
        })
    }

    /// Any number of `.field`, `[index]` and `[lower:upper]`, and perhaps a final `.*`.
    pub(crate) fn indirection(&mut self) -> Result<Vec<Indirection>> {
        let mut steps = Vec::new();
        while matches!(self.syntax(), "." | "[") {
            if steps.last() == Some(&Indirection::Star) {
                return Err(Error::syntax("improper use of \"*\"").at(self.at()));
            }
            self.deepen()?;
            steps.push(match self.advance().syntax() {
                "." if self.eat("*") => Indirection::Star,
                "." => Indirection::Field(self.label()?),
                _ => self.subscript()?,
            });
        }
        Ok(steps)
    }

    fn subscript(&mut self) -> Result<Indirection> {
        let lower = if self.sees(":") {
            None
        } else {
            Some(self.expression()?)
        };
        let step = match lower {
            Some(index) if !self.sees(":") => Indirection::Index(index),
            lower => {
                self.expect(":")?;
                Indirection::Slice {
                    lower,
                    upper: if self.sees("]") {
                        None
                    } else {
                        Some(self.expression()?)
                    },
                }
            }
        };
        self.expect("]")?;
        Ok(step)
    }
}

/// Reads what was taken for a call as a type with modifiers, as in `bpchar(3) 'abc'`.
fn type_modifiers(call: &FunctionCall) -> Option<Vec<i32>> {
    let integer = |expr: &Expr| match expr.kind {
        ExprKind::Literal(Literal::Integer(value)) => i32::try_from(value).ok(),
        _ => None,
    };
    call.args.iter().map(|arg| integer(&arg.value)).collect()
}
