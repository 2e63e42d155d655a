//! Hands each kind of statement to the room that runs it.

use lockpoint_planner::ast::{
    Discard, FunctionCall, SettingChange, Statement, TransactionStatement,
};
use lockpoint_planner::bind::Inputs;
use lockpoint_types::{Error, Result, Type, Value};

use super::Session;
use crate::context::{Completion, Ending};
use crate::operator::write;
use crate::runner::{Block, Chain, Columns, Dispatcher, Duration, Invocation, Prepared, RowSink};
use crate::settings::Definition;
use crate::{copy, ddl, explain, routine};

impl Dispatcher for Session {
    fn dispatch(&self, invocation: Invocation, sink: RowSink) -> Result<Completion> {
        let Invocation {
            prepared,
            plan,
            parameters,
        } = invocation;
        let planned =
            || plan.ok_or_else(|| Error::internal("a statement was run without its plan"));
        let Some(statement) = &prepared.statement else {
            return Ok(Completion::of(""));
        };
        match statement {
            Statement::Dml(_) => self.run_plan(planned()?, parameters, sink),
            Statement::Transaction(statement) => {
                self.control_transaction(statement).map(Completion::of)
            }
            Statement::Ddl(statement) => {
                self.note_query();
                ddl::run(self, statement, plan.map(|plan| (plan, parameters)))
            }
            Statement::Explain { options, statement } => {
                explain::run(self, options, statement, plan, parameters, sink)
            }
            Statement::Execute(execute) => {
                let (named, parameters) = self.arguments_of(execute)?;
                let plan = self.plan_of(&named)?;
                let invocation = Invocation {
                    prepared: &named,
                    plan: plan.as_ref(),
                    parameters,
                };
                self.dispatch(invocation, sink)
                    .map_err(Error::without_position)
            }
            Statement::Declare(declare) => {
                self.declare(declare, prepared.clone(), planned()?, parameters)?;
                Ok(Completion::of("DECLARE CURSOR"))
            }
            Statement::Fetch {
                cursor,
                direction,
                discard: true,
            } => Ok(Completion::counted(
                "MOVE",
                self.fetch(cursor, *direction, None)?,
            )),
            Statement::Fetch {
                cursor,
                direction,
                discard: false,
            } => Ok(Completion::counted(
                "FETCH",
                self.fetch(cursor, *direction, Some(sink))?,
            )),
            Statement::Copy(statement) => {
                self.note_query();
                Ok(Completion::counted("COPY", copy::run(self, statement)?))
            }
            Statement::Show(name) => {
                self.show_rows(name.as_deref(), sink)?;
                Ok(Completion::of("SHOW"))
            }
            Statement::Do(body) => {
                routine::run_block(self, body, self.runs_alone())?;
                Ok(Completion::of("DO"))
            }
            Statement::Call(call) => {
                let arguments = (&prepared.parameter_types[..], parameters);
                routine::call_procedure(self, call, arguments, self.runs_alone(), sink)?;
                Ok(Completion::of("CALL"))
            }
            _ => self.run_command(statement, prepared).map(Completion::of),
        }
    }

    fn utility_columns(&self, statement: &Statement) -> Result<Columns> {
        let of_type = |names: &[&str], ty| {
            Some(
                names
                    .iter()
                    .map(|name| self.result_column(name, ty, -1))
                    .collect(),
            )
        };
        Ok(match statement {
            Statement::Show(Some(name)) => {
                let name =
                    Definition::named(name).map_or(name.as_str(), |definition| definition.name);
                of_type(&[name], Type::TEXT)
            }
            Statement::Show(None) => of_type(&["name", "setting", "description"], Type::TEXT),
            Statement::Explain { options, .. } => {
                of_type(&["QUERY PLAN"], explain::result_type(options)?)
            }
            Statement::Execute(execute) => match self.statement_named(&execute.name) {
                Ok(named) => self.columns_of(&named)?,
                Err(_) => None,
            },
            Statement::Fetch {
                cursor,
                discard: false,
                ..
            } => self
                .find_portal(cursor)
                .and_then(|portal| Some(portal.shape.as_ref()?.columns.clone())),
            _ => None,
        })
    }

    fn describe_call(&self, call: &FunctionCall, inputs: Inputs) -> Result<(Vec<Type>, Columns)> {
        routine::call_columns(self, call, inputs)
    }

    fn run_on_commit_actions(&self) -> Result<()> {
        ddl::run_on_commit(self)
    }
}

impl Session {
    /// Returns the command tag.
    fn control_transaction(&self, statement: &TransactionStatement) -> Result<&'static str> {
        if self.is_nested() {
            return Err(Error::unsupported("transaction control inside a function"));
        }
        match statement {
            TransactionStatement::Begin { modes, start } => {
                self.begin_block(modes)?;
                Ok(if *start { "START TRANSACTION" } else { "BEGIN" })
            }
            &TransactionStatement::Commit { chain } => self.end_block(Ending::Commit, chain.into()),
            &TransactionStatement::Rollback { chain } => {
                self.end_block(Ending::Rollback, chain.into())
            }
            TransactionStatement::Savepoint(name) => {
                self.add_savepoint(name)?;
                Ok("SAVEPOINT")
            }
            TransactionStatement::Release(name) => {
                self.release_savepoint(name)?;
                Ok("RELEASE")
            }
            TransactionStatement::RollbackTo(name) => {
                self.roll_back_to_savepoint(name)?;
                Ok("ROLLBACK")
            }
            TransactionStatement::Prepare(_) if self.block() == Block::Failed => {
                self.end_block(Ending::Rollback, Chain::No)
            }
            TransactionStatement::Prepare(name) => {
                self.warn_unless_in_block();
                if self.runs_alone() {
                    return Ok("ROLLBACK");
                }
                self.prepare_transaction(name)?;
                Ok("PREPARE TRANSACTION")
            }
            TransactionStatement::CommitPrepared(name) => {
                self.forbid_block("COMMIT PREPARED")?;
                self.finish_prepared(name, Ending::Commit)?;
                Ok("COMMIT PREPARED")
            }
            TransactionStatement::RollbackPrepared(name) => {
                self.forbid_block("ROLLBACK PREPARED")?;
                self.finish_prepared(name, Ending::Rollback)?;
                Ok("ROLLBACK PREPARED")
            }
        }
    }

    /// The statements that have neither rows nor a count. Returns the command tag.
    fn run_command(&self, statement: &Statement, prepared: &Prepared) -> Result<&'static str> {
        Ok(match statement {
            Statement::Set(set) => {
                if set.local {
                    self.warn_outside_block("SET LOCAL");
                    self.apply_setting(&set.change, Duration::Transaction)?;
                } else {
                    self.apply_setting(&set.change, Duration::Session)?;
                }
                if set.reset { "RESET" } else { "SET" }
            }
            Statement::SetSnapshot(name) => {
                self.import_snapshot(name)?;
                "SET"
            }
            Statement::SetTransaction {
                modes,
                as_default: true,
            } => {
                for &mode in modes {
                    self.set_default_mode(mode)?;
                }
                "SET"
            }
            Statement::SetTransaction {
                modes,
                as_default: false,
            } => {
                self.warn_outside_block("SET TRANSACTION");
                for &mode in modes {
                    self.set_transaction_mode(mode)?;
                }
                "SET"
            }
            Statement::SetConstraints { names, deferred } => {
                self.warn_outside_block("SET CONSTRAINTS");
                ddl::set_constraints(self, names, *deferred)?;
                "SET CONSTRAINTS"
            }
            Statement::Prepare {
                name,
                parameter_types,
                statement,
            } => {
                let mut types = Vec::new();
                for written in parameter_types {
                    let (ty, _) = self.with_planner(|planner| planner.resolve_type(written))?;
                    types.push(ty);
                }
                let statement = Some(Statement::Dml(statement.clone()));
                let named = self.prepare(prepared.sql.clone(), statement, types, true)?;
                self.keep_statement(name, named, true)?;
                "PREPARE"
            }
            Statement::Deallocate(Some(name)) => {
                self.statement_named(name)?;
                self.close_statement(name);
                "DEALLOCATE"
            }
            Statement::Deallocate(None) => {
                self.deallocate_all();
                "DEALLOCATE ALL"
            }
            Statement::Close(Some(name)) => {
                self.cursor_named(name)?;
                self.close_portal(name);
                "CLOSE CURSOR"
            }
            Statement::Close(None) => {
                self.close_all_cursors();
                "CLOSE CURSOR ALL"
            }
            Statement::Listen(channel) => {
                self.listen(channel)?;
                "LISTEN"
            }
            Statement::Unlisten(channel) => {
                self.unlisten(channel.as_deref());
                "UNLISTEN"
            }
            Statement::Notify { channel, payload } => {
                self.notify(channel, payload)?;
                "NOTIFY"
            }
            Statement::Discard(what) => self.discard(*what)?,
            Statement::Database(statement) => ddl::run_database_statement(self, statement)?,
            Statement::Lock {
                tables,
                mode,
                nowait,
            } => {
                self.require_block("LOCK TABLE")?;
                ddl::lock_tables(self, tables, *mode, *nowait)?;
                "LOCK TABLE"
            }
            Statement::Maintenance(statement) => ddl::maintain(self, statement)?,
            Statement::Checkpoint => {
                ddl::checkpoint(self)?;
                "CHECKPOINT"
            }
            _ => {
                return Err(Error::internal(
                    "a statement with a result was run as a command",
                ));
            }
        })
    }

    fn show_rows(&self, name: Option<&str>, sink: RowSink) -> Result<()> {
        if let Some(name) = name {
            return sink(&[Value::text(self.show(name)?)]);
        }
        for definition in Definition::listed(self.settings().postgres)
            .into_iter()
            .filter(|it| self.sees_setting(it.name))
        {
            sink(&[
                Value::text(definition.name),
                Value::text(self.show(definition.name)?),
                Value::text(definition.description),
            ])?;
        }
        Ok(())
    }

    fn discard(&self, what: Discard) -> Result<&'static str> {
        Ok(match what {
            Discard::Plans => {
                self.forget_plans();
                "DISCARD PLANS"
            }
            Discard::Sequences => {
                write::sequence::forget_recent(self);
                "DISCARD SEQUENCES"
            }
            Discard::Temporary => {
                ddl::drop_temporary(self)?;
                "DISCARD TEMP"
            }
            Discard::All => {
                self.forbid_block("DISCARD ALL")?;
                self.close_all_cursors();
                self.set("session_authorization", None, Duration::Session)?;
                self.apply_setting(&SettingChange::DefaultAll, Duration::Session)?;
                self.deallocate_all();
                self.unlisten(None);
                self.connection.unlock_all_advisory();
                write::sequence::forget_recent(self);
                ddl::drop_temporary(self)?;
                "DISCARD ALL"
            }
        })
    }
}
