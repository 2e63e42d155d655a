//! Starting a statement, and running a plan to its end.

use std::rc::Rc;

use lockpoint_planner::ast::{Dml, Execute, Parsed, Statement};
use lockpoint_planner::bind::{self, Place};
use lockpoint_planner::catalog::Persistence;
use lockpoint_planner::plan::{Command, Plan, RelationUse};
use lockpoint_planner::{optimize, parse};
use lockpoint_txn::LockOrder;
use lockpoint_types::{Error, Result, RowVisitor, Type, Value, bail, stack};

use super::{Columns, Prepared, Runner};
use crate::context::Completion;
use crate::eval;
use crate::operator::query::{Execution, Measurements};

/// Takes the rows of a result, one at a time.
pub(crate) type RowSink<'a> = &'a mut dyn FnMut(&[Value]) -> Result<()>;

/// A statement that is ready to run.
pub(crate) struct Invocation<'a> {
    pub prepared: &'a Rc<Prepared>,
    /// The locked plan of its planned part, from [`Runner::plan_of`].
    pub plan: Option<&'a Rc<Plan>>,
    pub parameters: Vec<Value>,
}

fn command_name(command: Command) -> &'static str {
    match command {
        Command::Select => "SELECT",
        Command::Insert => "INSERT",
        Command::Update => "UPDATE",
        Command::Delete => "DELETE",
        Command::Merge => "MERGE",
    }
}

impl Runner {
    pub(crate) fn columns_of(&self, prepared: &Prepared) -> Result<Columns> {
        match &prepared.statement {
            None => Ok(None),
            Some(Statement::Dml(_) | Statement::Call(_)) => Ok(prepared.columns()),
            Some(statement) => self.dispatcher().utility_columns(statement),
        }
    }

    /// Runs a statement on behalf of the client, or of a function that the client has called.
    pub(crate) fn invoke(&self, invocation: Invocation, sink: RowSink) -> Result<Completion> {
        stack::check()?;
        self.as_nested(|| self.dispatcher().dispatch(invocation, sink))
    }

    /// Runs a locked plan to its end.
    pub(crate) fn run_plan(
        &self,
        plan: &Rc<Plan>,
        parameters: Vec<Value>,
        sink: RowSink,
    ) -> Result<Completion> {
        let rows = self.while_running(plan, || {
            let mut execution = self.start(plan, parameters)?;
            let mut returned = 0;
            while let Some(row) = execution.next(self)? {
                sink(row)?;
                returned += 1;
            }
            Ok(match plan.command {
                Command::Select => returned,
                _ => execution.rows_affected(),
            })
        })?;
        Ok(Completion::counted(command_name(plan.command), rows))
    }

    /// Keeps the session's own DDL off the plan's relations while `body` runs.
    pub(crate) fn while_running<T>(
        &self,
        plan: &Rc<Plan>,
        body: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let running = &self.statement.running;
        let depth = running.borrow().len();
        running.borrow_mut().push(plan.clone());
        let outcome = body();
        running.borrow_mut().truncate(depth);
        outcome
    }

    /// Runs a query that a built-in function was given as text, and gives the types of its columns.
    pub(crate) fn run_query(&self, sql: &str, visit: RowVisitor) -> Result<Vec<Type>> {
        stack::check()?;
        let statements = parse::statements_with(sql, self.settings().backslashes)?;
        let [
            Parsed {
                statement: Statement::Dml(query @ Dml::Query(_)),
                ..
            },
        ] = &statements[..]
        else {
            bail!(FEATURE_NOT_SUPPORTED, "only a single query is allowed here");
        };
        let plan = self.plan_once(query)?;
        if plan.writes() {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "a statement that writes or locks rows is not allowed here"
            );
        }
        let types: Vec<Type> = plan
            .columns
            .iter()
            .flatten()
            .map(|column| column.ty)
            .collect();
        self.while_running(&plan, || {
            let mut execution = self.start(&plan, Vec::new())?;
            while let Some(row) = execution.next(self)? {
                visit(&types, row)?;
            }
            Ok(())
        })?;
        Ok(types)
    }

    /// Starts a locked plan.
    pub(crate) fn start(&self, plan: &Rc<Plan>, parameters: Vec<Value>) -> Result<Execution> {
        let custom = self.plan_for_values(plan, &parameters)?;
        self.start_measured(custom.as_ref().unwrap_or(plan), parameters, None)
    }

    /// A plan to run in the place of a locked one, if these values call for it.
    pub(crate) fn plan_for_values(
        &self,
        plan: &Plan,
        parameters: &[Value],
    ) -> Result<Option<Rc<Plan>>> {
        if !plan.premises.may_vary_with_values() {
            return Ok(None);
        }
        let mode = self.settings().plan_cache_mode;
        let custom =
            self.with_planner(|planner| optimize::for_values(planner, plan, parameters, mode))?;
        Ok(custom.map(Rc::new))
    }

    pub(crate) fn start_measured(
        &self,
        plan: &Rc<Plan>,
        parameters: Vec<Value>,
        measurements: Option<Rc<Measurements>>,
    ) -> Result<Execution> {
        if self.characteristics().read_only {
            self.check_only_reads(plan)?;
        }
        self.require_all(&plan.demands)?;
        self.note_query();
        if self.characteristics().deferrable {
            self.acquire(self.transaction().defer_view())?;
        }
        self.seek_admission(plan)?;
        let lock_order = self.transaction().capabilities().lock_order;
        if lock_order == LockOrder::Declared && self.is_whole_transaction() {
            return self.run_declaring(|| {
                Execution::start(self, plan.clone(), parameters.clone(), measurements.clone())
            });
        }
        let is_own = self.is_top_level() && measurements.is_none();
        self.with_handover(plan, is_own, || {
            Execution::start(self, plan.clone(), parameters, measurements)
        })
    }

    /// A read-only transaction may still write to its temporary tables.
    fn check_only_reads(&self, plan: &Plan) -> Result<()> {
        let catalog = self.catalog();
        for &(oid, used) in &plan.relations {
            let table = catalog.relation(oid);
            if table.is_some_and(|table| table.persistence == Persistence::Temporary) {
                continue;
            }
            match used {
                RelationUse::Read => {}
                RelationUse::LockRows => self.check_writable("SELECT FOR UPDATE or FOR SHARE")?,
                RelationUse::Write => self.check_writable(command_name(plan.command))?,
            }
        }
        Ok(())
    }

    /// A statement declares for itself by trying: where it meets a lock that is taken, it is undone, waits for all that
    /// it has been seen to need, and starts again. So no row may reach the client before the last.
    fn run_declaring(&self, start: impl Fn() -> Result<Execution>) -> Result<Execution> {
        let transaction = self.transaction();
        let mark = self.mark();
        loop {
            let outcome = start().and_then(|mut execution| {
                execution.finish(self)?;
                Ok(execution)
            });
            let Some(locks) = transaction.take_missed_locks() else {
                return outcome;
            };
            drop(outcome);
            self.check_alive()?;
            self.roll_back_to(mark.clone())?;
            self.acquire(transaction.declare_again(locks))?;
        }
    }

    /// The statement that an `EXECUTE` names, and the values of its arguments.
    pub(crate) fn arguments_of(&self, execute: &Execute) -> Result<(Rc<Prepared>, Vec<Value>)> {
        let named = self.statement_named(&execute.name)?;
        let given = execute.args.len();
        let needed = named.parameter_types.len();
        if given != needed && needed > 0 {
            let message = format!(
                "wrong number of parameters for prepared statement \"{}\"",
                execute.name
            );
            let detail = format!("Expected {needed} parameters but got {given}.");
            return Err(Error::syntax(message).detail(detail));
        }
        let mut values = Vec::new();
        for (arg, &ty) in execute.args.iter().zip(&named.parameter_types) {
            let planned = self.with_planner(|planner| {
                let bound =
                    bind::expression(planner, arg, Place::ExecuteParameter, Some((ty, -1)))?;
                optimize::expression(planner, bound)
            })?;
            values.push(eval::over_row(self, &planned, &[])?);
        }
        Ok((named, values))
    }
}
