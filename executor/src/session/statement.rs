//! Runs one statement of any kind.

use std::rc::Rc;

use lockpoint_planner::ast::{Discard, Execute, SettingChange, Statement};
use lockpoint_planner::bind::{self, Place};
use lockpoint_planner::catalog::Persistence;
use lockpoint_planner::optimize;
use lockpoint_planner::plan::{Command, Plan, RelationUse};
use lockpoint_txn::LockOrder;
use lockpoint_types::{Error, Result, Type, Value, stack};

use super::{Prepared, Session};
use crate::query::{Execution, Measurements};
use crate::settings::{DEFINITIONS, Definition};
use crate::{Completion, ResultColumn, copy, ddl, eval, routine};

/// Takes the rows of a result, one at a time.
pub type RowSink<'a> = &'a mut dyn FnMut(&[Value]) -> Result<()>;

/// A statement that is ready to run.
pub struct Invocation<'a> {
    pub prepared: &'a Rc<Prepared>,
    /// The locked plan of its planned part, from [`Session::plan_of`].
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

impl Session {
    /// The columns of a statement's result; `None` if it returns no rows.
    pub fn columns_of(&self, prepared: &Prepared) -> Result<Option<Rc<[ResultColumn]>>> {
        let text_columns = |names: &[&str]| {
            Some(
                names
                    .iter()
                    .map(|name| self.result_column(name, Type::TEXT, -1))
                    .collect(),
            )
        };
        Ok(match &prepared.statement {
            Some(Statement::Dml(_) | Statement::Call(_)) => prepared.columns(),
            Some(Statement::Show(Some(name))) => {
                text_columns(&[Definition::named(name).map_or(name, |definition| definition.name)])
            }
            Some(Statement::Show(None)) => text_columns(&["name", "setting", "description"]),
            Some(Statement::Explain { options, .. }) => Some(
                [self.result_column("QUERY PLAN", crate::explain::result_type(options)?, -1)]
                    .into(),
            ),
            Some(Statement::Execute(execute)) => self
                .statement_named(&execute.name)
                .map_or(Ok(None), |named| self.columns_of(&named))?,
            Some(Statement::Fetch {
                cursor,
                discard: false,
                ..
            }) => self
                .find_portal(cursor)
                .and_then(|portal| Some(portal.shape.as_ref()?.columns.clone())),
            _ => None,
        })
    }

    /// Runs a statement on behalf of the client, or of a function that the client has called.
    pub fn invoke(&self, invocation: Invocation, sink: RowSink) -> Result<Completion> {
        stack::check()?;
        self.as_nested(|| self.dispatch(invocation, sink))
    }

    pub(crate) fn as_nested<T>(&self, body: impl FnOnce() -> T) -> T {
        let outer = self.nesting.replace(self.nesting.get() + 1);
        let outcome = body();
        self.nesting.set(outer);
        outcome
    }

    /// Starts a locked plan.
    pub fn start(&self, plan: &Rc<Plan>, parameters: Vec<Value>) -> Result<Execution> {
        self.start_measured(plan, parameters, None)
    }

    pub(crate) fn start_measured(
        &self,
        plan: &Rc<Plan>,
        parameters: Vec<Value>,
        measurements: Option<Rc<Measurements>>,
    ) -> Result<Execution> {
        if self.characteristics.get().read_only {
            let catalog = self.catalog();
            let is_temporary = |oid| {
                catalog
                    .relation(oid)
                    .is_some_and(|table| table.persistence == Persistence::Temporary)
            };
            if let Some((_, used)) = plan
                .relations
                .iter()
                .find(|&&(oid, used)| used != RelationUse::Read && !is_temporary(oid))
            {
                self.check_writable(if *used == RelationUse::LockRows {
                    "SELECT FOR UPDATE or FOR SHARE"
                } else {
                    command_name(plan.command)
                })?;
            }
        }
        self.has_queried.set(true);
        self.seek_admission(plan)?;
        let lock_order = self.transaction().capabilities().lock_order;
        if lock_order == LockOrder::Declared && self.is_whole_transaction() {
            return self.run_declaring(|| {
                Execution::start(self, plan.clone(), parameters.clone(), measurements.clone())
            });
        }
        let is_own = self.nesting.get() == 1 && measurements.is_none();
        self.with_handover(plan, is_own, || {
            Execution::start(self, plan.clone(), parameters, measurements)
        })
    }

    /// A statement declares for itself by trying: where it meets a lock that is taken, it is undone, waits for all that
    /// it has been seen to need, and starts again. So no row may reach the client before the last.
    fn run_declaring(&self, start: impl Fn() -> Result<Execution>) -> Result<Execution> {
        let (transaction, mark) = (self.transaction(), self.mark());
        loop {
            let outcome =
                start().and_then(|mut execution| execution.finish(self).map(|()| execution));
            let Some(locks) = transaction.take_missed_locks() else {
                return outcome;
            };
            drop(outcome);
            self.check_alive()?;
            self.roll_back_to(mark.clone())?;
            self.acquire(transaction.declare_again(locks))?;
        }
    }

    /// Runs a locked plan to its end.
    pub fn run_plan(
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
            Ok(if plan.command == Command::Select {
                returned
            } else {
                execution.rows_affected()
            })
        });
        Ok(Completion::counted(command_name(plan.command), rows?))
    }

    /// Keeps the session's own DDL off the plan's relations while `body` runs.
    pub(crate) fn while_running<T>(
        &self,
        plan: &Rc<Plan>,
        body: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let depth = self.running.borrow().len();
        self.running.borrow_mut().push(plan.clone());
        let outcome = body();
        self.running.borrow_mut().truncate(depth);
        outcome
    }

    fn dispatch(
        &self,
        Invocation {
            prepared,
            plan,
            parameters,
        }: Invocation,
        sink: RowSink,
    ) -> Result<Completion> {
        let planned =
            || plan.ok_or_else(|| Error::internal("a statement was run without its plan"));
        let Some(statement) = &prepared.statement else {
            return Ok(Completion::of(""));
        };
        match statement {
            Statement::Dml(_) => self.run_plan(planned()?, parameters, sink),
            Statement::Transaction(statement) => self.control_transaction(statement),
            Statement::Ddl(statement) => {
                self.has_queried.set(true);
                ddl::run(self, statement, plan.map(|plan| (plan, parameters)))
            }
            Statement::Explain { options, statement } => {
                self.explain(options, statement, plan, parameters, sink)
            }
            Statement::Execute(execute) => {
                let (named, parameters) = self.arguments_of(execute)?;
                let plan = self.plan_of(&named)?;
                self.dispatch(
                    Invocation {
                        prepared: &named,
                        plan: plan.as_ref(),
                        parameters,
                    },
                    sink,
                )
                .map_err(without_position)
            }
            Statement::Declare(declare) => self
                .declare(declare, prepared.clone(), planned()?, parameters)
                .map(|()| Completion::of("DECLARE CURSOR")),
            Statement::Fetch {
                cursor,
                direction,
                discard,
            } => {
                let rows =
                    self.fetch(cursor, *direction, if *discard { None } else { Some(sink) })?;
                Ok(Completion::counted(
                    if *discard { "MOVE" } else { "FETCH" },
                    rows,
                ))
            }
            Statement::Copy(statement) => {
                self.has_queried.set(true);
                copy::run(self, statement).map(|rows| Completion::counted("COPY", rows))
            }
            Statement::Show(name) => self
                .show_rows(name.as_deref(), sink)
                .map(|()| Completion::of("SHOW")),
            Statement::Do(body) => {
                routine::run_block(self, body, self.runs_alone()).map(|()| Completion::of("DO"))
            }
            Statement::Call(call) => routine::call_procedure(
                self,
                call,
                (&prepared.parameter_types, parameters),
                self.runs_alone(),
                sink,
            )
            .map(|()| Completion::of("CALL")),
            _ => self.run_command(statement, prepared).map(Completion::of),
        }
    }

    /// The statements that have neither rows nor a count. Returns the command tag.
    fn run_command(&self, statement: &Statement, prepared: &Prepared) -> Result<&'static str> {
        Ok(match statement {
            Statement::Set(set) => {
                if set.local {
                    self.warn_outside_block("SET LOCAL");
                }
                self.apply_setting(&set.change, set.local)?;
                if set.reset { "RESET" } else { "SET" }
            }
            Statement::SetSnapshot(name) => self.import_snapshot(name).map(|()| "SET")?,
            Statement::SetTransaction {
                modes,
                as_default: true,
            } => modes
                .iter()
                .try_for_each(|&mode| self.set_default_mode(mode))
                .map(|()| "SET")?,
            Statement::SetTransaction {
                modes,
                as_default: false,
            } => {
                self.warn_outside_block("SET TRANSACTION");
                modes
                    .iter()
                    .try_for_each(|&mode| self.set_transaction_mode(mode))
                    .map(|()| "SET")?
            }
            Statement::SetConstraints { names, deferred } => {
                self.warn_outside_block("SET CONSTRAINTS");
                ddl::set_constraints(self, names, *deferred).map(|()| "SET CONSTRAINTS")?
            }
            Statement::Prepare {
                name,
                parameter_types,
                statement,
            } => {
                let resolve = |context: lockpoint_planner::Context| {
                    parameter_types
                        .iter()
                        .map(|ty| Ok(context.resolve_type(ty)?.0))
                        .collect::<Result<_>>()
                };
                let statement = Some(Statement::Dml(statement.clone()));
                self.keep_statement(
                    name,
                    self.prepare(
                        prepared.sql.clone(),
                        statement,
                        self.with_context(resolve)?,
                        true,
                    )?,
                    true,
                )?;
                "PREPARE"
            }
            Statement::Deallocate(Some(name)) => self
                .statement_named(name)
                .map(|_| self.close_statement(name))
                .map(|()| "DEALLOCATE")?,
            Statement::Deallocate(None) => {
                self.deallocate_all();
                "DEALLOCATE ALL"
            }
            Statement::Close(Some(name)) => self
                .cursor_named(name)
                .map(|_| self.close_portal(name))
                .map(|()| "CLOSE CURSOR")?,
            Statement::Close(None) => {
                self.close_all_cursors();
                "CLOSE CURSOR ALL"
            }
            Statement::Listen(channel) => self.listen(channel).map(|()| "LISTEN")?,
            Statement::Unlisten(channel) => {
                self.unlisten(channel.as_deref());
                "UNLISTEN"
            }
            Statement::Notify { channel, payload } => {
                self.notify(channel, payload).map(|()| "NOTIFY")?
            }
            Statement::Discard(what) => self.discard(*what)?,
            Statement::Database(statement) => ddl::run_database_statement(self, statement)?,
            Statement::Lock {
                tables,
                mode,
                nowait,
            } => {
                self.require_block("LOCK TABLE")?;
                ddl::lock_tables(self, tables, *mode, *nowait).map(|()| "LOCK TABLE")?
            }
            Statement::Maintenance(statement) => ddl::maintain(self, statement)?,
            Statement::Checkpoint => ddl::checkpoint(self).map(|()| "CHECKPOINT")?,
            _ => {
                return Err(Error::internal(
                    "a statement with a result was run as a command",
                ));
            }
        })
    }

    /// The statement that an `EXECUTE` names, and the values of its arguments.
    pub(crate) fn arguments_of(&self, execute: &Execute) -> Result<(Rc<Prepared>, Vec<Value>)> {
        let named = self.statement_named(&execute.name)?;
        let (given, needed) = (execute.args.len(), named.parameter_types.len());
        if given != needed && needed > 0 {
            let error = Error::syntax(format!(
                "wrong number of parameters for prepared statement \"{}\"",
                execute.name
            ));
            return Err(error.detail(format!("Expected {needed} parameters but got {given}.")));
        }
        let values = execute
            .args
            .iter()
            .zip(&named.parameter_types)
            .map(|(arg, &ty)| {
                let bound = self.with_context(|context| {
                    optimize::expression(
                        context,
                        bind::expression(context, arg, Place::ExecuteParameter, Some((ty, -1)))?,
                    )
                })?;
                eval::over_row(self, &bound, &[])
            });
        let values = values.collect::<Result<_>>()?;
        Ok((named, values))
    }

    fn show_rows(&self, name: Option<&str>, sink: RowSink) -> Result<()> {
        if let Some(name) = name {
            return sink(&[Value::text(self.show(name)?)]);
        }
        let mut definitions = Vec::from_iter(DEFINITIONS);
        definitions.sort_by_key(|definition| definition.name.to_ascii_lowercase());
        definitions.iter().try_for_each(|definition| {
            sink(&[
                Value::text(definition.name),
                Value::text(self.show(definition.name)?),
                Value::text(definition.description),
            ])
        })
    }

    fn discard(&self, what: Discard) -> Result<&'static str> {
        Ok(match what {
            Discard::Plans => {
                self.forget_plans();
                "DISCARD PLANS"
            }
            Discard::Sequences => {
                self.writes.forget_sequences();
                "DISCARD SEQUENCES"
            }
            Discard::Temporary => ddl::drop_temporary(self).map(|()| "DISCARD TEMP")?,
            Discard::All => {
                self.forbid_block("DISCARD ALL")?;
                self.close_all_cursors();
                self.set("session_authorization", None, false)?;
                self.apply_setting(&SettingChange::DefaultAll, false)?;
                self.deallocate_all();
                self.unlisten(None);
                self.connection.unlock_all_advisory();
                self.writes.forget_sequences();
                ddl::drop_temporary(self)?;
                "DISCARD ALL"
            }
        })
    }
}

/// For an error in text that the client did not just send.
pub(crate) fn without_position(mut error: Error) -> Error {
    error.fields_mut().position = None;
    error
}
