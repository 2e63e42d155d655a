//! Telling statements apart; assignments, and the statements that run SQL.

use lockpoint_types::{Result, bail, stack};

use super::parser::{BodyParser, Construct, Enclosing};
use super::{Into, Rows, SqlId, SqlKind, Statement, StatementKind as Kind, Target};
use crate::ast::{self, Indirection};
use crate::parse::TokenKind;

/// Blocks and loops nest no deeper, so that dropping a program cannot overflow the stack.
const NESTING_MAX: usize = 500;

impl BodyParser<'_> {
    pub fn statements(&mut self) -> Result<Vec<Statement>> {
        stack::check()?;
        self.enclosing.push(Enclosing {
            label: None,
            construct: Construct::Block,
        });
        if self.enclosing.len() > NESTING_MAX {
            bail!(
                STATEMENT_TOO_COMPLEX,
                "PL/pgSQL statements are nested too deeply"
            );
        }
        let mut statements = Vec::new();
        while !matches!(
            self.syntax(),
            "end" | "else" | "elsif" | "elseif" | "when" | "exception"
        ) {
            if !self.eat("null ;") {
                let line = self.line();
                let first_word = self.syntax().to_owned();
                statements.push(Statement::new(line, &first_word, self.one_statement()?));
                self.expect(";")?;
            }
        }
        self.enclosing.pop();
        Ok(statements)
    }

    fn one_statement(&mut self) -> Result<Kind> {
        if self
            .peek_variable()
            .is_some_and(|(_, length)| matches!(self.syntax_at(length), ":=" | "=" | "[" | "."))
        {
            return self.assignment();
        }
        if self.syntax_at(1) == ":=" {
            self.variable()?;
        }
        let label = self.opening_label()?;
        match self.syntax() {
            "declare" | "begin" => return self.block(label).map(Kind::Block),
            "loop" | "while" | "for" | "foreach" => return self.loop_statement(label),
            _ if label.is_some() => return Err(self.unexpected()),
            _ => {}
        }
        let rule: fn(&mut Self) -> Result<Kind> = match self.syntax() {
            "if" => Self::if_statement,
            "case" => Self::case_statement,
            "exit" => |parser| parser.exit(false),
            "continue" => |parser| parser.exit(true),
            "return" => Self::return_statement,
            "raise" => Self::raise,
            "assert" => Self::assert,
            "get" => Self::diagnostics,
            "open" => Self::open,
            "fetch" => |parser| parser.fetch(true),
            "move" => |parser| parser.fetch(false),
            "close" => |parser| parser.cursor_variable().map(Kind::Close),
            "commit" => |parser| Ok(parser.end_transaction(true)),
            "rollback" => |parser| Ok(parser.end_transaction(false)),
            "perform" => return self.perform(),
            "execute" => Self::execute_statement,
            _ => return self.sql_statement(),
        };
        self.advance();
        rule(self)
    }

    fn assignment(&mut self) -> Result<Kind> {
        let at = self.at();
        let names = self.peek_names();
        let length = self.peek_variable().map_or(0, |(_, length)| length);
        let variable = self.assignable_variable()?;
        let mut path = self.indirection()?;
        self.expect_one(&[(":=", ()), ("=", ())])?;
        let value = self.expression_until(&[";"])?;
        self.quote_from(value, at, SqlKind::Assignment);
        Ok(match &mut path[..] {
            [] => Kind::Assign(
                Target {
                    variable,
                    field: None,
                },
                value,
            ),
            [Indirection::Field(name)] => Kind::Assign(
                Target {
                    variable,
                    field: Some(std::mem::take(name)),
                },
                value,
            ),
            _ => {
                let kind = match names.get(..length.div_ceil(2)) {
                    Some(names) => ast::ExprKind::Column(names.to_vec()),
                    None => ast::ExprKind::Parameter(variable as u32 + 1),
                };
                Kind::AssignPart {
                    variable,
                    whole: ast::Expr { kind, at },
                    path,
                    value,
                }
            }
        })
    }

    /// Errors quote it as the `SELECT` that it is.
    fn perform(&mut self) -> Result<Kind> {
        const SELECT: &str = "SELECT";
        let start = self.advance().end - SELECT.len() as u32;
        let id = self.expression_until(&[";"])?;
        let sql = self.quote_from(id, start, SqlKind::Statement);
        sql.text.replace_range(..SELECT.len(), SELECT);
        Ok(Kind::Perform(id))
    }

    fn end_transaction(&mut self, commit: bool) -> Kind {
        Kind::EndTransaction {
            commit,
            chain: self.eat_one(&[("and chain", true), ("and no chain", false)]) == Some(true),
        }
    }

    fn destination(&mut self) -> Result<Into> {
        Ok(Into {
            strict: self.eat("strict"),
            targets: self.targets()?,
        })
    }

    /// Any SQL statement. An `INTO` that is not SQL's own may stand anywhere in it.
    fn sql_statement(&mut self) -> Result<Kind> {
        let mut tokens = self.tokens_until(&[";", "into"])?;
        let mut into = None;
        let mut blanked = 0..0;
        while self.sees("into") {
            let is_sql = tokens.last().is_some_and(|last| {
                last.kind == TokenKind::Word && matches!(last.syntax(), "insert" | "merge")
            });
            let word = self.advance();
            match into {
                _ if is_sql => tokens.push(word.clone()),
                Some(_) => bail!(SYNTAX_ERROR, "INTO specified more than once"),
                None => {
                    into = Some(self.destination()?);
                    blanked = word.at..self.at();
                }
            }
            tokens.extend(self.tokens_until(&[";", "into"])?);
        }
        let id = self.sql_of(tokens)?;
        let sql = &mut self.program.sql[id];
        if blanked.start > sql.start && (blanked.end - sql.start) as usize <= sql.text.len() {
            let range = (blanked.start - sql.start) as usize..(blanked.end - sql.start) as usize;
            sql.text.replace_range(range, &" ".repeat(blanked.len()));
        }
        Ok(Kind::Run {
            rows: Rows::Static(id),
            into,
        })
    }

    fn execute_statement(&mut self) -> Result<Kind> {
        let text = self.expression_until(&[";", "into", "using"])?;
        let mut into = if self.eat("into") {
            Some(self.destination()?)
        } else {
            None
        };
        let arguments = self.using_clause(&[",", ";", "into"])?;
        if into.is_none() && self.eat("into") {
            into = Some(self.destination()?);
        }
        Ok(Kind::Run {
            rows: Rows::Dynamic { text, arguments },
            into,
        })
    }

    fn using_clause(&mut self, ends: &[&str]) -> Result<Vec<SqlId>> {
        if self.eat("using") {
            self.separated(|parser| parser.expression_until(ends))
        } else {
            Ok(Vec::new())
        }
    }

    /// A query, or `EXECUTE` of one.
    pub fn rows_until(&mut self, end: &str) -> Result<Rows> {
        if self.eat("execute") {
            return Ok(Rows::Dynamic {
                text: self.expression_until(&[end, "using"])?,
                arguments: self.using_clause(&[end, ","])?,
            });
        }
        let tokens = self.tokens_until(&[end])?;
        self.sql_of(tokens).map(Rows::Static)
    }
}
