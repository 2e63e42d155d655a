//! Chooses a statement by its first keyword, and parses those that control transactions, cursors and the session.

use lockpoint_types::{Error, Result, bail};

use super::parser::{Parser, SelectInto};
use crate::ast::{
    CreateTableAs, Ddl, DeclareCursor, Dml, Execute, FetchDirection, IsolationLevel, Maintenance,
    Statement, TableLockMode, TableSource, TransactionMode, TransactionStatement,
};

const LOCK_MODES: &[(&str, TableLockMode)] = &[
    ("access share mode", TableLockMode::AccessShare),
    ("row share mode", TableLockMode::RowShare),
    ("row exclusive mode", TableLockMode::RowExclusive),
    (
        "share update exclusive mode",
        TableLockMode::ShareUpdateExclusive,
    ),
    ("share mode", TableLockMode::Share),
    ("share row exclusive mode", TableLockMode::ShareRowExclusive),
    ("exclusive mode", TableLockMode::Exclusive),
    ("access exclusive mode", TableLockMode::AccessExclusive),
];

impl Parser<'_> {
    /// One statement, up to its semicolon.
    pub fn statement(&mut self) -> Result<Statement> {
        let rule: fn(&mut Self) -> Result<Statement> = match self.syntax() {
            "select" | "with" | "values" | "table" | "(" | "insert" | "update" | "delete"
            | "merge" => {
                return self.dml_statement();
            }
            "begin" => Self::begin,
            "start" => Self::start_transaction,
            "commit" if self.syntax_at(1) == "prepared" => {
                |parser| parser.end_prepared(TransactionStatement::CommitPrepared)
            }
            "rollback" if self.syntax_at(1) == "prepared" => {
                |parser| parser.end_prepared(TransactionStatement::RollbackPrepared)
            }
            "commit" | "end" => Self::commit,
            "rollback" => Self::rollback,
            "abort" => Self::abort,
            "savepoint" => Self::savepoint,
            "release" => Self::release,
            "create" | "alter" | "drop" if self.syntax_at(1) == "database" => {
                return self.database().map(Statement::Database);
            }
            "create" | "alter" | "drop" | "truncate" | "comment" | "grant" | "revoke"
            | "reassign" | "refresh" | "reindex" => {
                return Ok(Statement::Ddl(Box::new(self.ddl()?)));
            }
            "set" => Self::set,
            "reset" => Self::reset,
            "show" => Self::show,
            "explain" => Self::explain,
            "prepare" => Self::prepare,
            "execute" => |parser| parser.execute().map(Statement::Execute),
            "deallocate" => Self::deallocate,
            "declare" => Self::declare,
            "fetch" | "move" => Self::fetch_or_move,
            "close" => Self::close,
            "copy" => Self::copy,
            "listen" => Self::listen,
            "unlisten" => Self::unlisten,
            "notify" => Self::notify,
            "discard" => Self::discard,
            "lock" => Self::lock,
            "vacuum" | "analyze" | "analyse" => Self::maintenance,
            "checkpoint" => |_| Ok(Statement::Checkpoint),
            "do" => Self::do_block,
            "call" => |parser| {
                let name = parser.function_name()?;
                parser.call(name).map(Statement::Call)
            },
            _ => {
                for phrase in ["cluster", "load", "import foreign schema", "security label"] {
                    self.refuse(phrase, &phrase.to_uppercase())?;
                }
                return Err(self.unexpected());
            }
        };
        self.advance();
        rule(self)
    }

    fn dml_statement(&mut self) -> Result<Statement> {
        self.select_into = SelectInto::Allowed;
        Ok(match (self.dml()?, std::mem::take(&mut self.select_into)) {
            (Dml::Query(query), SelectInto::Found(table)) => {
                let source = TableSource::Query(query);
                let create = CreateTableAs {
                    is_select_into: true,
                    table: *table,
                    materialized_view: false,
                    columns: Vec::new(),
                    source,
                    with_data: true,
                };
                Statement::Ddl(Box::new(Ddl::CreateTableAs(create)))
            }
            (dml, _) => Statement::Dml(dml),
        })
    }

    fn begin(&mut self) -> Result<Statement> {
        self.eat_one(&[("work", ()), ("transaction", ())]);
        Ok(Statement::Transaction(TransactionStatement::Begin {
            modes: self.transaction_modes()?,
            start: false,
        }))
    }

    fn start_transaction(&mut self) -> Result<Statement> {
        self.expect("transaction")?;
        Ok(Statement::Transaction(TransactionStatement::Begin {
            modes: self.transaction_modes()?,
            start: true,
        }))
    }

    fn end_prepared(&mut self, ending: fn(String) -> TransactionStatement) -> Result<Statement> {
        self.expect("prepared")?;
        Ok(Statement::Transaction(ending(self.string()?)))
    }

    pub(super) fn transaction_modes(&mut self) -> Result<Vec<TransactionMode>> {
        let mut modes = Vec::new();
        while !self.at_statement_end() {
            if !modes.is_empty() {
                self.eat(",");
            }
            modes.push(if self.eat("isolation level") {
                TransactionMode::Isolation(
                    self.expect_one(&IsolationLevel::ALL.map(|level| (level.name(), level)))?,
                )
            } else {
                self.expect_one(&[
                    ("read only", TransactionMode::ReadOnly(true)),
                    ("read write", TransactionMode::ReadOnly(false)),
                    ("deferrable", TransactionMode::Deferrable(true)),
                    ("not deferrable", TransactionMode::Deferrable(false)),
                ])?
            });
        }
        Ok(modes)
    }

    fn explain(&mut self) -> Result<Statement> {
        let options = if self.sees("(") && !self.sees_parenthesized_query() {
            self.utility_options()?
        } else {
            self.keyword_options(&["analyze", "analyse", "verbose"])
        };
        let not_explainable = self.unexpected();
        let statement = Box::new(self.nested(Self::statement)?);
        match &*statement {
            Statement::Dml(_) | Statement::Execute(_) | Statement::Declare(_) => {}
            Statement::Ddl(ddl) if matches!(**ddl, Ddl::CreateTableAs(_) | Ddl::Refresh { .. }) => {
            }
            _ => return Err(not_explainable),
        }
        Ok(Statement::Explain { options, statement })
    }

    fn prepare(&mut self) -> Result<Statement> {
        if !matches!(self.syntax_at(1), "as" | "(") && self.eat("transaction") {
            return Ok(Statement::Transaction(TransactionStatement::Prepare(
                self.string()?,
            )));
        }
        let name = self.name()?;
        let parameter_types = self.optional_tuple(Self::type_name)?;
        self.expect("as")?;
        Ok(Statement::Prepare {
            name,
            parameter_types,
            statement: self.dml()?,
        })
    }

    pub(super) fn execute(&mut self) -> Result<Execute> {
        Ok(Execute {
            name: self.name()?,
            args: self.optional_tuple(Self::expression)?,
        })
    }

    fn declare(&mut self) -> Result<Statement> {
        let name = self.name()?;
        let mut binary = false;
        let mut scroll = None;
        while !self.eat("cursor") {
            if let Some(wanted) = self.eat_one(&[("scroll", true), ("no scroll", false)]) {
                if scroll.replace(wanted) == Some(!wanted) {
                    bail!(
                        INVALID_CURSOR_DEFINITION,
                        "cannot specify both SCROLL and NO SCROLL"
                    );
                }
            } else {
                binary |= self.expect_one(&[
                    ("binary", true),
                    ("insensitive", false),
                    ("asensitive", false),
                ])?;
            }
        }
        let hold = self.eat_one(&[("with hold", true), ("without hold", false)]) == Some(true);
        self.expect("for")?;
        Ok(Statement::Declare(Box::new(DeclareCursor {
            name,
            binary,
            scroll,
            hold,
            query: self.query()?,
        })))
    }

    fn fetch_or_move(&mut self) -> Result<Statement> {
        use FetchDirection::{Absolute, Backward, Forward, Relative};
        let discard = self.previous().syntax() == "move";
        let only_a_name = !self.sees_number() && self.peek_at(1).ends_statement();
        let fixed = [
            ("next", Forward(1)),
            ("prior", Backward(1)),
            ("first", Absolute(1)),
            ("last", Absolute(-1)),
        ];
        let direction = if only_a_name {
            Forward(1)
        } else if let Some(direction) = self.eat_one(&fixed) {
            direction
        } else if self.eat("absolute") {
            Absolute(self.integer()?.into())
        } else if self.eat("relative") {
            Relative(self.integer()?.into())
        } else {
            let backward = self.eat_one(&[("forward", false), ("backward", true)]) == Some(true);
            let count = if self.sees_number() {
                self.integer()?.into()
            } else {
                self.eat_one(&[("all", i64::MAX)]).unwrap_or(1)
            };
            if backward {
                Backward(count)
            } else {
                Forward(count)
            }
        };
        self.eat_one(&[("from", ()), ("in", ())]);
        Ok(Statement::Fetch {
            cursor: self.name()?,
            direction,
            discard,
        })
    }

    fn lock(&mut self) -> Result<Statement> {
        self.eat("table");
        let tables = self.list(Self::table_name)?;
        let mode = self
            .after("in", |parser| parser.expect_one(LOCK_MODES))?
            .unwrap_or(TableLockMode::AccessExclusive);
        Ok(Statement::Lock {
            tables,
            mode,
            nowait: self.eat("nowait"),
        })
    }

    fn maintenance(&mut self) -> Result<Statement> {
        let vacuum = self.previous().syntax() == "vacuum";
        let options = match self.sees("(") {
            true => self.utility_options()?,
            false if vacuum => {
                self.keyword_options(&["full", "freeze", "verbose", "analyze", "analyse"])
            }
            false => self.keyword_options(&["verbose"]),
        };
        let table = |parser: &mut Self| {
            Ok((
                parser.table_name()?.name,
                parser.optional_tuple(Self::ident)?,
            ))
        };
        let tables = if self.at_statement_end() {
            Vec::new()
        } else {
            self.list(table)?
        };
        Ok(Statement::Maintenance(Maintenance {
            vacuum,
            options,
            tables,
        }))
    }

    fn do_block(&mut self) -> Result<Statement> {
        let before = self.after("language", Self::word_or_string)?;
        let code = self.string()?;
        let language = if before.is_some() {
            before
        } else {
            self.after("language", Self::word_or_string)?
        };
        match language.as_deref() {
            None | Some("plpgsql") => Ok(Statement::Do(code)),
            Some(language) => Err(Error::unsupported(format!(
                "a DO block in language \"{language}\""
            ))),
        }
    }
}
