//! Running functions, procedures, triggers and `DO` blocks that users have written.
//!
//! A body is parsed once for each session and kept until the catalog changes ([`compiled`]). Each call makes an
//! [`Activation`], which holds its variables and walks the statements.

mod call_stack;
mod compiled;
mod control;
mod cursor;
mod procedure;
mod report;
mod result;
mod sql;
mod trigger;
mod variables;

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use lockpoint_planner::catalog::{Function, Relation};
use lockpoint_txn::View;
use lockpoint_types::{Error, Oid, Result, Rows, Type, Value, Volatility, bail, stack};

pub(crate) use compiled::validate;
pub(crate) use procedure::{call_columns, call_procedure, run_block};
pub(crate) use trigger::{FUNCTIONS, run_trigger, transition_rows};

use self::call_stack::{CallStack, Place};
use self::compiled::{Cache, Compiled};
use self::control::Flow;
use crate::Session;
use crate::query::Reservation;
use crate::session::without_position;

/// What a session keeps for the routines that it runs.
#[derive(Default)]
pub(crate) struct Routines {
    cache: Cache,
    /// While a function that is not volatile runs: the view of the statement that called it, which it shares.
    pinned_view: RefCell<Option<View>>,
    /// The transition tables of the innermost running trigger.
    transitions: RefCell<Vec<trigger::TransitionTable>>,
    pub stack: CallStack,
}

/// One call of a function from an expression.
#[derive(Clone, Copy)]
pub(crate) struct Callsite<'a> {
    pub function: &'a Arc<Function>,
    pub args: &'a [Value],
    /// The types of the arguments and of the result, with polymorphic ones resolved.
    pub types: &'a [Type],
    pub returns: Type,
    /// That of the arguments; 0 for the default.
    pub collation: Oid,
    pub view: Option<&'a View>,
}

/// A running body.
struct Activation<'a> {
    session: &'a Session,
    code: &'a Compiled,
    values: Vec<Value>,
    /// The type and modifier of each variable.
    types: Vec<(Type, i32)>,
    /// What `RETURN` gave, or the rows so far of a function that returns a set.
    results: Vec<Value>,
    memory: Reservation,
    row_count: u64,
    /// The error that the innermost running handler has caught.
    caught: Option<Error>,
    /// Nothing but procedures and `DO` blocks enclose it, so it may commit.
    may_commit: bool,
    /// The transition tables that it may read.
    tables: Vec<(String, Arc<Relation>)>,
}

pub(crate) fn call(session: &Session, site: Callsite) -> Result<Value> {
    Ok(run_function(session, site)?.pop().unwrap_or_default())
}

pub(crate) fn call_set(session: &Session, site: Callsite) -> Result<Rows> {
    Ok(Box::new(run_function(session, site)?.into_iter().map(Ok)))
}

fn run_function(session: &Session, site: Callsite) -> Result<Vec<Value>> {
    if site.function.returns == Type::TRIGGER {
        bail!(
            FEATURE_NOT_SUPPORTED,
            "trigger functions can only be called as triggers"
        );
    }
    if site.function.strict && site.args.iter().any(Value::is_null) {
        return Ok(Vec::new());
    }
    let code = compiled::function(
        session,
        site.function,
        site.types,
        site.returns,
        site.collation,
        None,
    )?;
    Activation::new(session, &code, site.args).run(&code, site.view)
}

impl Session {
    /// What a statement that starts now sees of stored rows.
    pub(crate) fn statement_view(&self) -> View {
        self.routines
            .pinned_view
            .borrow()
            .clone()
            .unwrap_or_else(|| self.transaction().view())
    }
}

impl<'a> Activation<'a> {
    fn new(session: &'a Session, code: &'a Compiled, args: &[Value]) -> Self {
        let mut values = vec![Value::Null; code.types.len()];
        code.inputs
            .iter()
            .zip(args)
            .for_each(|(variable, value)| values[*variable] = value.clone());
        values[code.found] = false.into();
        let (types, memory) = (code.types.clone(), Reservation::default());
        Self {
            session,
            code,
            values,
            types,
            results: Vec::new(),
            memory,
            row_count: 0,
            caught: None,
            may_commit: false,
            tables: Vec::new(),
        }
    }

    /// Runs the body under the function's settings, and gives its results.
    fn run(mut self, code: &'a Rc<Compiled>, caller_view: Option<&View>) -> Result<Vec<Value>> {
        stack::check()?;
        let (session, routines) = (self.session, &self.session.routines);
        let function = code.function.as_deref();
        let inherited = || {
            caller_view
                .cloned()
                .or_else(|| routines.pinned_view.borrow().clone())
        };
        let pinned = function
            .filter(|function| function.volatility != Volatility::Volatile)
            .and_then(|_| inherited());
        let outer_view = routines.pinned_view.replace(pinned);
        routines.stack.push(code);
        let outcome = session.as_nested(|| {
            session.with_settings(function.map_or(&[], |function| &function.settings), || {
                let returned = matches!(self.statements(&code.program.body)?, Flow::Return);
                routines.stack.move_to(Place::Outside);
                self.finish(returned)
            })
        });
        let outcome = outcome.map_err(|error| routines.stack.attach_to(without_position(error)));
        routines.stack.pop();
        routines.pinned_view.replace(outer_view);
        outcome
    }

    fn stack(&self) -> &'a CallStack {
        &self.session.routines.stack
    }
}
