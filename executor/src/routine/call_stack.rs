//! What the running routines are doing, for the context of errors and notices.
//!
//! A frame is not tidied when an error passes through it. So the stack still shows where the error arose when that
//! reaches a handler or the end of its routine, which is when it gets its context.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use lockpoint_planner::procedural::{SqlId, SqlKind};
use lockpoint_types::{Error, Result, Type};

use super::compiled::Compiled;

/// Innermost last.
#[derive(Default)]
pub(crate) struct CallStack(RefCell<Vec<Frame>>);

struct Frame {
    code: Rc<Compiled>,
    place: Place,
    sql: Option<RunningSql>,
}

#[derive(Clone, Copy)]
pub(super) enum Place {
    /// Before the first statement or after the last.
    Outside,
    Statement {
        line: usize,
        name: &'static str,
    },
    Declaration {
        line: usize,
    },
    ResultCast,
}

pub(super) enum RunningSql {
    Static(SqlId),
    Dynamic(Arc<str>),
}

impl CallStack {
    pub(super) fn push(&self, code: &Rc<Compiled>) {
        self.0.borrow_mut().push(Frame {
            code: Rc::clone(code),
            place: Place::Outside,
            sql: None,
        });
    }

    pub(super) fn pop(&self) {
        self.0.borrow_mut().pop();
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.borrow().is_empty()
    }

    pub(super) fn place(&self) -> Place {
        let frames = self.0.borrow();
        frames.last().map_or(Place::Outside, |frame| frame.place)
    }

    pub(super) fn move_to(&self, place: Place) {
        if let Some(frame) = self.0.borrow_mut().last_mut() {
            frame.place = place;
            frame.sql = None;
        }
    }

    /// Does something with a piece of SQL. An error that points into it quotes it as its internal query, and any other
    /// in its context.
    pub(super) fn with_sql<T>(
        &self,
        sql: RunningSql,
        act: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let outer = self.replace_sql(Some(sql));
        match act() {
            Ok(value) => {
                self.replace_sql(outer);
                Ok(value)
            }
            Err(error) => Err(match self.0.borrow_mut().last_mut() {
                Some(frame) if error.fields().position.is_some() => frame.quote_in(error),
                _ => error,
            }),
        }
    }

    fn replace_sql(&self, sql: Option<RunningSql>) -> Option<RunningSql> {
        std::mem::replace(&mut self.0.borrow_mut().last_mut()?.sql, sql)
    }

    /// How many of the routines are triggers.
    pub(super) fn triggers(&self) -> usize {
        let frames = self.0.borrow();
        let functions = frames.iter().flat_map(|frame| &frame.code.function);
        functions.filter(|it| it.returns == Type::TRIGGER).count()
    }

    /// One line for each routine and for the SQL that it runs, innermost first.
    pub(super) fn describe(&self) -> String {
        let mut lines = Vec::new();
        for frame in self.0.borrow().iter().rev() {
            lines.extend(frame.sql_line());
            lines.push(frame.routine_line());
        }
        lines.join("\n")
    }

    /// Adds the stack to the context of an error or a notice, unless it has one.
    pub fn attach_to(&self, mut error: Error) -> Error {
        if self.is_empty() || error.fields().has_call_stack {
            return error;
        }
        error.fields_mut().has_call_stack = true;
        error.context(self.describe())
    }
}

impl Frame {
    fn quote_in(&mut self, error: Error) -> Error {
        match self.sql.take() {
            Some(RunningSql::Static(id)) => {
                let sql = &self.code.program.sql[id];
                error.within(&sql.text, sql.start)
            }
            Some(RunningSql::Dynamic(text)) => error.within(&text, 0),
            None => error,
        }
    }

    fn sql_line(&self) -> Option<String> {
        let (kind, text) = match self.sql.as_ref().filter(|_| !self.code.is_sql())? {
            RunningSql::Static(id) => {
                let sql = &self.code.program.sql[*id];
                (sql.kind, sql.text.as_str())
            }
            RunningSql::Dynamic(text) => (SqlKind::Statement, &**text),
        };
        let noun = match kind {
            SqlKind::Statement => "SQL statement",
            SqlKind::Expression => "SQL expression",
            SqlKind::Assignment => "PL/pgSQL assignment",
        };
        Some(format!("{noun} \"{text}\""))
    }

    fn routine_line(&self) -> String {
        let routine = &self.code.description;
        match self.place {
            Place::Outside => routine.clone(),
            Place::Statement { line, .. } if self.code.is_sql() => {
                format!("{routine} statement {line}")
            }
            Place::Statement { line, name } => format!("{routine} line {line} at {name}"),
            Place::Declaration { line } => {
                format!(
                    "{routine} line {line} during statement block local variable initialization"
                )
            }
            Place::ResultCast => {
                format!("{routine} while casting return value to function's return type")
            }
        }
    }
}
