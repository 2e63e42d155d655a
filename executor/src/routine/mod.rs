//! Running functions, procedures, triggers and `DO` blocks that users have written.
//!
//! A body is parsed once for each runner and kept until the catalog changes ([`compiled`]). Each call makes an
//! [`Activation`], which holds its variables and walks the statements.

mod call_stack;
mod compiled;
mod control;
mod cursor;
mod in_place;
mod procedure;
mod report;
mod result;
mod sql;
mod trigger;
mod tsvector_trigger;
mod variables;

use crate::context::{Callsite, Context, Spool};
use crate::runner::Runner;
use lockpoint_planner::catalog::Function;
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use lockpoint_planner::catalog::Relation;
use lockpoint_txn::View;
use lockpoint_types::{Error, Result, Rows, Type, Value, Volatility, bail, stack};

pub(crate) use compiled::validate;
pub(crate) use procedure::{call_columns, call_procedure, run_block};
pub(crate) use trigger::{FUNCTIONS, run_event_trigger, run_trigger, transition_rows};

use self::call_stack::{CallStack, Place};
use self::compiled::{Cache, Compiled};
use self::control::Flow;

/// What a session keeps for the routines that it runs.
#[derive(Default)]
struct Routines {
    cache: Cache,

    /// The transition tables of the innermost running trigger.
    transitions: RefCell<Vec<trigger::TransitionTable>>,
    stack: Rc<CallStack>,
}

impl Routines {
    fn of(cx: &Context) -> Rc<Routines> {
        cx.kept.get()
    }
}

/// A running body.
struct Activation<'a> {
    runner: &'a Runner,
    routines: Rc<Routines>,
    code: &'a Compiled,
    values: Vec<Value>,
    /// The type and modifier of each variable.
    types: Vec<(Type, i32)>,
    /// What `RETURN` gave, or the rows so far of a function that returns a set.
    results: Spool,
    row_count: u64,
    /// The error that the innermost running handler has caught.
    caught: Option<Error>,
    /// Nothing but procedures and `DO` blocks enclose it, so it may commit.
    may_commit: bool,
    /// The transition tables that it may read.
    tables: Vec<(String, Arc<Relation>)>,
}

pub(crate) fn call(runner: &Runner, site: Callsite) -> Result<Value> {
    only_result(run_function(runner, site)?)
}

/// That of a routine that does not return a set. It is null if there is none.
fn only_result(results: Spool) -> Result<Value> {
    results.into_values().next().unwrap_or(Ok(Value::Null))
}

pub(crate) fn call_set(runner: &Runner, site: Callsite) -> Result<Rows> {
    Ok(Box::new(run_function(runner, site)?.into_values()))
}

fn run_function(runner: &Runner, site: Callsite) -> Result<Spool> {
    if matches!(site.function.returns, Type::TRIGGER | Type::EVENT_TRIGGER) {
        bail!(
            FEATURE_NOT_SUPPORTED,
            "trigger functions can only be called as triggers"
        );
    }
    if site.function.strict && site.args.iter().any(Value::is_null) {
        return Ok(Spool::new(1));
    }
    let code = compiled::function(
        runner,
        site.function,
        site.types,
        site.returns,
        site.collation,
        None,
    )?;
    Activation::new(runner, &code, site.args).run(&code, site.view)
}

/// Runs `body` under a function's `SET` clauses, and under `SECURITY DEFINER` as its owner.
fn within<T>(
    runner: &Runner,
    function: Option<&Function>,
    body: impl FnOnce() -> Result<T>,
) -> Result<T> {
    match function {
        Some(function) if function.security_definer => runner
            .acting_as_owner_of(function.oid, || {
                runner.with_settings(&function.settings, body)
            }),
        Some(function) => runner.with_settings(&function.settings, body),
        None => body(),
    }
}

/// Adds the running routines to the context of a notice.
pub(crate) fn with_call_stack(cx: &Context, notice: Error) -> Error {
    Routines::of(cx).stack.attach_to(notice)
}

impl<'a> Activation<'a> {
    fn new(runner: &'a Runner, code: &'a Compiled, args: &[Value]) -> Self {
        let mut values = vec![Value::Null; code.types.len()];
        for (variable, value) in code.inputs.iter().zip(args) {
            values[*variable] = value.clone();
        }
        values[code.found] = false.into();
        let types = code.types.clone();
        Self {
            runner,
            routines: Routines::of(runner),
            code,
            values,
            types,
            results: Spool::new(1),
            row_count: 0,
            caught: None,
            may_commit: false,
            tables: Vec::new(),
        }
    }

    /// Runs the body under the function's settings, and gives its results.
    fn run(mut self, code: &'a Rc<Compiled>, caller_view: Option<&View>) -> Result<Spool> {
        stack::check()?;
        let runner = self.runner;
        let routines = Rc::clone(&self.routines);
        let pinned_view = &runner.statement.pinned_view;
        let function = code.function.as_deref();
        let inherited = || {
            caller_view
                .cloned()
                .or_else(|| pinned_view.borrow().clone())
        };
        let pinned = function
            .filter(|function| function.volatility != Volatility::Volatile)
            .and_then(|_| inherited());
        let outer_view = pinned_view.replace(pinned);
        routines.stack.push(code);
        let outcome = runner.as_nested(|| {
            within(runner, function, || {
                let returned = matches!(self.statements(&code.program.body)?, Flow::Return);
                routines.stack.move_to(Place::Outside);
                self.finish(returned)
            })
        });
        let outcome = outcome.map_err(|error| routines.stack.attach_to(error.without_position()));
        routines.stack.pop();
        pinned_view.replace(outer_view);
        outcome
    }

    fn stack(&self) -> Rc<CallStack> {
        Rc::clone(&self.routines.stack)
    }
}
