//! Branches, loops, and the ways out of them.

use lockpoint_types::{Result, Type, bail};

use super::parser::{BodyParser, Construct};
use super::{LoopKind, Rows, Statement, StatementKind as Kind, VariableType};
use crate::parse::{Parser, TokenKind};

/// The name of the variable that holds a `CASE`'s operand. Unquoted, no identifier can spell it.
const CASE_OPERAND: &str = "CASE operand";

impl BodyParser<'_> {
    pub fn if_statement(&mut self) -> Result<Kind> {
        let mut branches = Vec::new();
        while branches.is_empty() || self.eat("elsif") || self.eat("elseif") {
            branches.push((self.expression_until(&["then"])?, self.then()?));
        }
        let otherwise = Some(if self.eat("else") {
            self.statements()?
        } else {
            Vec::new()
        });
        self.expect("end if")?;
        Ok(Kind::Choose {
            operand: None,
            branches,
            otherwise,
        })
    }

    pub fn case_statement(&mut self) -> Result<Kind> {
        let outer = self.scope;
        let mut operand = None;
        let mut branches = Vec::new();
        if !self.sees("when") {
            let value = self.expression_until(&["when"])?;
            operand = Some((self.declare(CASE_OPERAND, VariableType::Varying), value));
        }
        while self.eat("when") {
            let mut tokens = self.tokens_until(&["then"])?;
            if operand.is_some() {
                let opening = [
                    (TokenKind::QuotedWord, CASE_OPERAND),
                    (TokenKind::Word, "in"),
                    (TokenKind::Punctuation, "("),
                ];
                let opening = opening.map(|(kind, text)| self.made_up(kind, text, &tokens));
                tokens.splice(0..0, opening);
                tokens.push(self.made_up(TokenKind::Punctuation, ")", &[]));
            }
            branches.push((self.expression_of(tokens)?, self.then()?));
        }
        let otherwise = if self.eat("else") {
            Some(self.statements()?)
        } else {
            None
        };
        self.expect("end case")?;
        self.scope = outer;
        Ok(Kind::Choose {
            operand,
            branches,
            otherwise,
        })
    }

    fn then(&mut self) -> Result<Vec<Statement>> {
        self.expect("then")?;
        self.statements()
    }

    pub fn loop_statement(&mut self, label: Option<String>) -> Result<Kind> {
        self.labelled(&label, Construct::Loop, |parser| {
            let kind = if parser.eat("while") {
                LoopKind::While(parser.expression_until(&["loop"])?)
            } else if parser.eat("for") {
                parser.for_head()?
            } else if parser.eat("foreach") {
                let targets = parser.targets()?;
                let slice = parser.after("slice", Parser::integer)?.unwrap_or(0);
                parser.expect("in array")?;
                LoopKind::Array {
                    targets,
                    slice: slice.unsigned_abs() as usize,
                    array: parser.expression_until(&["loop"])?,
                }
            } else {
                LoopKind::Forever
            };
            parser.expect("loop")?;
            let body = parser.statements()?;
            parser.expect("end loop")?;
            Ok(Kind::Loop {
                label: label.clone(),
                kind,
                body,
            })
        })
    }

    fn for_head(&mut self) -> Result<LoopKind> {
        // A loop over integers or a cursor declares its own variable; one over a query uses existing ones.
        let name = Some(self.peek().text.to_string()).filter(|_| self.syntax_at(1) == "in");
        let targets = match (self.peek_variable(), &name) {
            (Some((variable, _)), Some(_)) if self.program.variables[variable].constant => {
                self.label().map(|_| None)?
            }
            (None, Some(_)) => self.label().map(|_| None)?,
            _ => Some(self.targets()?),
        };
        self.expect("in")?;
        let is_cursor = self
            .peek_variable()
            .is_some_and(|(variable, _)| self.program.variables[variable].cursor.is_some());
        if let Some(name) = name.as_ref().filter(|_| is_cursor) {
            let cursor = self.variable()?;
            let arguments = self.cursor_arguments(cursor)?;
            return Ok(LoopKind::Cursor {
                row: self.declare(name, VariableType::Known(Type::RECORD)),
                cursor,
                arguments,
            });
        }
        let rows = if self.sees("execute") {
            self.rows_until("loop")?
        } else {
            let reverse = self.eat("reverse");
            let tokens = self.tokens_until(&["..", "loop"])?;
            if let Some(name) = name.filter(|_| self.eat("..")) {
                let from = self.expression_of(tokens)?;
                let to = self.expression_until(&["by", "loop"])?;
                let step = if self.eat("by") {
                    Some(self.expression_until(&["loop"])?)
                } else {
                    None
                };
                return Ok(LoopKind::Range {
                    counter: self.declare(&name, VariableType::Known(Type::INT4)),
                    from,
                    to,
                    step,
                    reverse,
                });
            }
            if reverse {
                bail!(SYNTAX_ERROR, "cannot specify REVERSE in query FOR loop");
            }
            Rows::Static(self.sql_of(tokens)?)
        };
        match targets {
            Some(targets) => Ok(LoopKind::Query { targets, rows }),
            None => bail!(
                DATATYPE_MISMATCH,
                "loop variable of loop over rows must be a record variable or list of scalar variables"
            ),
        }
    }

    pub fn exit(&mut self, again: bool) -> Result<Kind> {
        let label = if self.sees("when") || self.at_statement_end() {
            None
        } else {
            Some(self.label()?)
        };
        let word = if again { "CONTINUE" } else { "EXIT" };
        let left = self.enclosing.iter().rfind(|outer| {
            if label.is_some() {
                outer.label == label
            } else {
                outer.construct == Construct::Loop
            }
        });
        match (left, &label) {
            (None, None) => bail!(SYNTAX_ERROR, "{word} cannot be used outside a loop"),
            (None, Some(label)) if again || label != self.header.name => {
                bail!(
                    SYNTAX_ERROR,
                    "there is no label \"{label}\" attached to any block or loop enclosing this statement"
                )
            }
            (Some(left), Some(label)) if again && left.construct == Construct::Block => {
                bail!(
                    SYNTAX_ERROR,
                    "block label \"{label}\" cannot be used in CONTINUE"
                )
            }
            _ => {}
        }
        let when = if self.eat("when") {
            Some(self.expression_until(&[";"])?)
        } else {
            None
        };
        Ok(Kind::Exit { label, again, when })
    }

    pub fn return_statement(&mut self) -> Result<Kind> {
        let header = self.header;
        let form = self.eat_one(&[("next", "RETURN NEXT"), ("query", "RETURN QUERY")]);
        if let Some(form) = form.filter(|_| !header.returns_set) {
            bail!(
                DATATYPE_MISMATCH,
                "cannot use {form} in a non-SETOF function"
            );
        }
        if form == Some("RETURN QUERY") {
            return self.rows_until(";").map(Kind::ReturnQuery);
        }
        let takes_no_value = match () {
            () if header.has_outputs => Some("with OUT parameters"),
            () if form.is_some() => None,
            () if header.returns_set => Some("returning set"),
            () => header.returns_nothing.then_some("returning void"),
        };
        let value = match takes_no_value {
            None => Some(self.expression_until(&[";"])?),
            Some(_) if self.sees(";") => None,
            Some(reason) => {
                bail!(
                    DATATYPE_MISMATCH,
                    "{} cannot have a parameter in function {reason}",
                    form.unwrap_or("RETURN")
                )
            }
        };
        Ok(if form.is_some() {
            Kind::ReturnNext(value)
        } else {
            Kind::Return(value)
        })
    }
}
