//! What the protocol's messages mean: simple queries, and Parse, Bind, Describe, Execute and Sync.
//!
//! Outside a block, the statements of one `Query`, or those up to a `Sync`, form one implicit transaction. After an
//! error from any of these methods the server calls [`fail`](crate::runner::Runner::fail).

use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use lockpoint_planner::ast::Statement;
use lockpoint_planner::parameterize::Shape;
use lockpoint_planner::parse;
use lockpoint_types::{Env, Error, Result, Timestamp, Type, TypeCatalog, Value, bail, error};

use super::Session;
use super::simple_plans::Reuse;
use crate::context::{ClientStatement, Completion, Format, FormatList, RowShape};
use crate::instance::ActivityState;
use crate::runner::{
    Block, Executed, Invocation, Portal, Prepared, TransactionStatus, in_failed_transaction,
};
use crate::settings::DEFINITIONS;
use crate::statement_statistics::Level;
use lockpoint_planner::plan::Plan;

impl Session {
    /// Runs every statement of a `Query` message and sends the results. Returns false if there were none.
    pub fn simple_query(&self, source: &str) -> Result<bool> {
        let sql = Arc::<str>::from(parse::without_passwords(source));
        self.become_active(&sql);
        self.close_statement("");
        self.close_portal("");
        let shape = self.shape_of(source);
        if let Some(shape) = &shape
            && self.run_kept(shape, &sql)?
        {
            return Ok(true);
        }
        let statements = parse::statements_with(source, self.settings().backslashes)?;
        let count = statements.len();
        for (index, parsed) in statements.into_iter().enumerate() {
            self.arm_timeout();
            self.enter_statement(Some(&parsed.statement))?;
            if count > 1 {
                self.join_implicit_block();
            }
            self.suffer_fault(&source[parsed.range.clone()], &parsed.statement)?;
            let (prepared, plan) = self.prepare_once(sql.clone(), parsed.statement)?;
            if let (1, Some(shape)) = (count, &shape) {
                self.note_simple_query(shape, parsed.range.clone(), &prepared, plan.as_deref())?;
            }
            let invocation = Invocation {
                prepared: &prepared,
                plan: plan.as_ref(),
                parameters: Vec::new(),
            };
            self.run_simple(&sql[parsed.range], invocation, index + 1 == count)?;
        }
        if count == 0 {
            self.sync()?;
        }
        Ok(count > 0)
    }

    /// Returns false if nothing that is kept fits the query. `sql` is its text without passwords.
    fn run_kept(&self, shape: &Shape, sql: &str) -> Result<bool> {
        let Some(reusable) = self.kept_for(shape)? else {
            return Ok(false);
        };
        let prepared = &reusable.prepared;
        let Some(Reuse { plan, parameters }) = self.reuse(&reusable, shape)? else {
            return Ok(false);
        };
        if let Some(statement) = &prepared.statement {
            self.suffer_fault(reusable.statement_in(shape.text), statement)?;
        }
        let invocation = Invocation {
            prepared,
            plan: plan.as_ref(),
            parameters,
        };
        self.run_simple(reusable.statement_in(sql), invocation, true)?;
        Ok(true)
    }

    fn run_simple(&self, sql: &str, invocation: Invocation, is_last: bool) -> Result<()> {
        let Invocation { prepared, plan, .. } = invocation;
        let format = match &prepared.statement {
            Some(Statement::Fetch { cursor, .. }) => self
                .find_portal(cursor)
                .and_then(|portal| Some(portal.shape.as_ref()?.formats.clone())),
            _ => None,
        };
        let shape = self.columns_of(prepared)?.map(|columns| RowShape {
            columns,
            formats: format.unwrap_or(FormatList::All(Format::Text)),
        });
        if let Some(shape) = &shape {
            self.client.describe(self, shape);
        }
        let is_recorded = self.is_recorded(prepared);
        if is_recorded {
            self.announce(sql, prepared, plan, &[])?;
        }
        // A plan that is reused has parameters for the literals, and counts under one text, which is normalized once.
        let counted_text = if invocation.parameters.is_empty() {
            sql
        } else {
            &prepared.sql
        };
        let run = self.counter.begin(self, Level::Top);
        let outcome = self.invoke(invocation, &mut |row| self.send_row(shape.as_ref(), row));
        if is_recorded {
            self.observer
                .statement_ends(self, outcome.as_ref().map(Some));
        }
        let completion = outcome?;
        if let Some(run) = run {
            let usage = run.usage(completion.rows.unwrap_or(0));
            self.count_statement(&run, counted_text, prepared, plan.map(Rc::as_ref), usage);
        }
        // The client hears of success only once the implicit transaction has committed.
        if is_last {
            self.sync()?;
        }
        self.client.complete(completion);
        self.statement.deadline.set(None);
        Ok(())
    }

    /// Runs, as a statement of the client's, a query of one value. `parameter` is given each position and its type.
    pub(super) fn select_value(
        &self,
        sql: &str,
        types: Vec<Type>,
        parameter: impl Fn(usize, Type) -> Result<Value>,
    ) -> Result<(Value, Type)> {
        let statement = parse::statements(sql)?.pop().map(|parsed| parsed.statement);
        let sql = Arc::from(sql);
        self.become_active(&sql);
        self.enter_statement(statement.as_ref())?;
        let prepared = Rc::new(self.prepare(sql, statement, types, false)?);
        let plan = self.plan_of(&prepared)?;
        let parameters = prepared
            .parameter_types
            .iter()
            .enumerate()
            .map(|(position, &ty)| parameter(position, ty));
        let parameters = parameters.collect::<Result<Vec<_>>>()?;
        let is_recorded = self.is_recorded(&prepared);
        if is_recorded {
            self.announce(&prepared.sql, &prepared, plan.as_ref(), &parameters)?;
        }
        let mut value = Value::Null;
        let invocation = Invocation {
            prepared: &prepared,
            plan: plan.as_ref(),
            parameters,
        };
        let outcome = self.invoke(invocation, &mut |row| {
            value = row[0].clone();
            Ok(())
        });
        if is_recorded {
            self.observer
                .statement_ends(self, outcome.as_ref().map(Some));
        }
        outcome?;
        Ok((
            value,
            prepared
                .columns()
                .map_or(Type::VOID, |columns| columns[0].ty),
        ))
    }

    fn is_recorded(&self, prepared: &Prepared) -> bool {
        self.observer.is_recording(self)
            && !matches!(prepared.statement, Some(Statement::Transaction(_)))
    }

    /// Tells the observer of a statement that is about to run.
    fn announce(
        &self,
        sql: &str,
        prepared: &Prepared,
        plan: Option<&Rc<Plan>>,
        parameters: &[Value],
    ) -> Result<()> {
        let statement = ClientStatement {
            sql,
            parameters,
            parameter_types: &prepared.parameter_types,
            writes: plan.is_some_and(|plan| plan.writes()),
            is_in_block: self.is_in_block(),
        };
        self.observer.statement_begins(self, statement)
    }

    fn run_portal(&self, name: &str, portal: &Portal, limit: Option<u64>) -> Result<Executed> {
        let prepared = &portal.prepared;
        let is_recorded = self.is_recorded(prepared);
        if is_recorded {
            self.announce(
                &prepared.sql,
                prepared,
                portal.plan.as_ref(),
                &portal.parameters(),
            )?;
        }
        let outcome = self.advance_portal(name, portal, limit, &mut |row| {
            self.send_row(portal.shape.as_ref(), row)
        });
        if is_recorded {
            self.observer
                .statement_ends(self, outcome.as_ref().map(completion_of));
        }
        outcome
    }

    fn send_row(&self, shape: Option<&RowShape>, row: &[Value]) -> Result<()> {
        let Some(shape) = shape else { return Ok(()) };
        self.observer.row_sent(self, row, &shape.columns);
        self.client.row(self, shape, row)
    }

    /// A type of OID 0 is to be inferred.
    pub fn parse(&self, name: &str, source: &str, mut parameter_types: Vec<Type>) -> Result<()> {
        let sql = Arc::<str>::from(parse::without_passwords(source));
        self.become_active(&sql);
        if name.is_empty() {
            self.close_statement(name);
        }
        let mut statements = parse::statements_with(source, self.settings().backslashes)?;
        if statements.len() > 1 {
            return Err(Error::syntax(
                "cannot insert multiple commands into a prepared statement",
            ));
        }
        let statement = statements.pop().map(|parsed| parsed.statement);
        self.enter_statement(statement.as_ref())?;
        for ty in &mut parameter_types {
            *ty = if ty.0 == 0 {
                Type::UNKNOWN
            } else {
                self.catalog().info(*ty)?.ty
            };
        }
        self.keep_statement(
            name,
            self.prepare(sql, statement, parameter_types, true)?,
            false,
        )
    }

    pub fn bind(
        &self,
        portal: &str,
        statement: &str,
        values: &[Option<impl AsRef<[u8]>>],
        formats: &FormatList,
        result_formats: FormatList,
    ) -> Result<()> {
        let prepared = self.statement_named(statement)?;
        self.become_active(&prepared.sql);
        let given = values.len();
        let needed = prepared.parameter_types.len();
        if let Some(count) = formats.mismatch(given) {
            bail!(
                PROTOCOL_VIOLATION,
                "bind message has {count} parameter formats but {given} parameters"
            );
        }
        if given != needed {
            bail!(
                PROTOCOL_VIOLATION,
                "bind message supplies {given} parameters, but prepared statement \"{statement}\" requires {needed}"
            );
        }
        self.enter_statement(prepared.statement.as_ref())?;
        let plan = self.plan_of(&prepared)?;
        let mut parameters = Vec::with_capacity(given);
        for (position, (value, &ty)) in values.iter().zip(&prepared.parameter_types).enumerate() {
            let value = self.read_value(
                value.as_ref().map(AsRef::as_ref),
                formats.at(position),
                ty,
                -1,
                self.encoding(),
            );
            parameters.push(value.map_err(|error| {
                error.context(format!("portal \"{portal}\" parameter ${}", position + 1))
            })?);
        }
        let shape = self.columns_of(&prepared)?.map(|columns| RowShape {
            columns,
            formats: result_formats,
        });
        if let Some(RowShape { columns, formats }) = &shape
            && let Some(count) = formats.mismatch(columns.len())
        {
            bail!(
                PROTOCOL_VIOLATION,
                "bind message has {count} result formats but query has {} columns",
                columns.len()
            );
        }
        self.bind_portal(portal, prepared, plan, shape, parameters)
    }

    /// The first half of describing a statement: the types of its parameters.
    pub fn describe_parameters(&self, name: &str) -> Result<Vec<Type>> {
        let prepared = self.statement_named(name)?;
        if self.columns_of(&prepared)?.is_some() {
            self.enter_statement(prepared.statement.as_ref())?;
        }
        Ok(prepared.parameter_types.clone())
    }

    /// The second half: its columns as they are now, if it returns rows.
    pub fn describe_result(&self, name: &str) -> Result<Option<RowShape>> {
        let prepared = self.statement_named(name)?;
        if self.columns_of(&prepared)?.is_some() {
            // An error's position refers to this statement.
            self.statement.query.replace(prepared.sql.clone());
            self.revalidate(&prepared)?;
        }
        Ok(self.columns_of(&prepared)?.map(|columns| RowShape {
            columns,
            formats: FormatList::All(Format::Text),
        }))
    }

    pub fn describe_portal(&self, name: &str) -> Result<Option<RowShape>> {
        Ok(self.portal_named(name)?.shape.clone())
    }

    fn portal_named(&self, name: &str) -> Result<Rc<Portal>> {
        self.find_portal(name).ok_or_else(|| match self.block() {
            // The failure has closed it.
            Block::Failed => in_failed_transaction(),
            _ => error!(INVALID_CURSOR_NAME, "portal \"{name}\" does not exist"),
        })
    }

    /// Runs a portal until it has sent `limit` rows or is done.
    pub fn execute_portal(&self, name: &str, limit: Option<u64>) -> Result<Executed> {
        let portal = self.portal_named(name)?;
        let Some(statement) = &portal.prepared.statement else {
            return Ok(Executed::Empty);
        };
        if !self.is_active.get()
            || !Arc::ptr_eq(&self.statement.query.borrow(), &portal.prepared.sql)
        {
            self.become_active(&portal.prepared.sql);
        }
        self.enter_statement(Some(statement))?;
        self.suffer_fault(&portal.prepared.sql, statement)?;
        let run = self.counter.begin(self, Level::Top);
        let executed = self.run_portal(name, &portal, limit)?;
        if let Some(run) = run {
            self.count_portal(&run, &portal, &executed, limit);
        }
        self.statement.deadline.set(None);
        self.continue_pipeline()?;
        Ok(executed)
    }

    /// Commits the implicit transaction, if there is one.
    pub fn sync(&self) -> Result<()> {
        self.statement.deadline.set(None);
        if matches!(self.block(), Block::Implicit(_)) {
            self.commit()
        } else {
            Ok(())
        }
    }

    fn become_active(&self, sql: &Arc<str>) {
        let now = Timestamp::now();
        self.statement.started_at.set(now);
        self.statement.query.replace(sql.clone());
        self.connection.set_statement(sql.clone());
        self.is_active.set(true);
        self.arm_timeout();
        let mut activity = self.backend.activity.lock();
        activity.state = ActivityState::Active;
        activity.query = sql.clone();
        activity.query_start = Some(now);
        if self.block() == Block::None {
            activity.transaction_start = Some(now);
        }
    }

    /// One time-out covers a statement from its `Parse` to the end of its `Execute`.
    fn arm_timeout(&self) {
        self.arm_transaction_timeout();
        if self.statement.deadline.get().is_none() {
            self.statement.deadline.set(
                self.settings()
                    .statement_timeout
                    .map(|limit| Instant::now() + limit),
            );
        }
    }

    /// Notes that the session now waits for its client, and says in what state.
    pub fn become_idle(&self) -> TransactionStatus {
        self.is_active.set(false);
        let (status, state) = match self.block() {
            Block::None | Block::Implicit(_) => (TransactionStatus::Idle, ActivityState::Idle),
            Block::Explicit => (TransactionStatus::InBlock, ActivityState::IdleInTransaction),
            Block::Failed => (
                TransactionStatus::Failed,
                ActivityState::IdleInFailedTransaction,
            ),
        };
        let mut activity = self.backend.activity.lock();
        activity.state = state;
        match status {
            TransactionStatus::Idle => activity.transaction_start = None,
            TransactionStatus::InBlock => {
                activity.transaction_start = Some(self.transaction_time())
            }
            // Its transaction may be gone already.
            TransactionStatus::Failed => {}
        }
        status
    }

    /// The reported settings whose values the client has not been told yet.
    pub fn take_changed_settings(&self) -> Vec<(&'static str, String)> {
        let current = &self.settings();
        if self
            .reported_settings
            .borrow()
            .as_ref()
            .is_some_and(|reported| Rc::ptr_eq(reported, current))
        {
            return Vec::new();
        }
        let reported = self.reported_settings.replace(Some(current.clone()));
        let names = DEFINITIONS
            .iter()
            .filter(|definition| definition.reported)
            .map(|definition| definition.name);
        let changed = names.filter(|name| {
            reported
                .as_ref()
                .is_none_or(|reported| reported.get(name) != current.get(name))
        });
        changed
            .map(|name| (name, current.text_of(name).to_owned()))
            .collect()
    }
}

fn completion_of(executed: &Executed) -> Option<&Completion> {
    match executed {
        Executed::Complete(completion) => Some(completion),
        Executed::Suspended | Executed::Empty => None,
    }
}
