//! Running the SQL inside a body: expressions, statements and `EXECUTE`.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use lockpoint_planner::ast::{self, Dml, Statement};
use lockpoint_planner::bind::{self, Bound, Inputs};
use lockpoint_planner::plan::{Command, Node, Plan};
use lockpoint_planner::procedural::{Into, Rows, SqlId, Target, VariableId};
use lockpoint_planner::tree::Expr;
use lockpoint_planner::{Context as PlannerContext, optimize, parse};
use lockpoint_types::{
    Error, Field, Oid, Record, RecordShape, Result, Type, Value, Volatility, bail, io,
};

use super::Activation;
use super::call_stack::RunningSql;
use super::in_place::Change;
use super::variables::{Reference, Scope};
use crate::context::{Completion, Spool, SpoolReader};
use crate::eval;
use crate::runner::{Invocation, PlanCache, Prepared, planned_part};

/// The plan of one piece of SQL, and the variables that are its parameters.
#[derive(Default)]
pub(super) struct SqlCache {
    plan: PlanCache,
    references: RefCell<Rc<[Reference]>>,
}

impl SqlCache {
    pub fn forget(&self) {
        self.plan.forget();
    }
}

/// A statement that is ready to run.
pub(super) struct Ready {
    pub prepared: Rc<Prepared>,
    pub plan: Option<Rc<Plan>>,
    pub parameters: Vec<Value>,
}

/// When an error's context quotes the statement.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Quoting {
    Always,
    /// Not while it runs, as PostgreSQL does not for the query of a loop.
    Planning,
}

/// What a statement gave.
pub(super) struct Outcome {
    /// None if it is not of a kind that returns rows.
    pub shape: Option<Arc<RecordShape>>,
    pub rows: Spool,
    reader: RefCell<SpoolReader>,
    /// The rows returned or changed.
    pub count: u64,
    pub writes: bool,
}

impl Outcome {
    pub fn first_column(&self, index: usize) -> Result<Value> {
        Ok(self.rows.row(index, &mut self.reader.borrow_mut())?[0].clone())
    }

    /// Past the last row, a row of nulls.
    pub fn record(&self, index: usize) -> Result<Record> {
        let shape = self
            .shape
            .clone()
            .ok_or_else(|| Error::syntax("INTO used with a command that cannot return data"))?;
        Record::new(
            shape,
            if index < self.rows.len() {
                self.rows
                    .row(index, &mut self.reader.borrow_mut())?
                    .to_vec()
            } else {
                Vec::new()
            },
        )
    }
}

/// The one value of a plan that reads nothing but its parameters.
fn lone_expression(plan: &Plan) -> Option<&Expr> {
    if !matches!(plan.columns.as_deref(), Some([_])) || !plan.subplans.is_empty() {
        return None;
    }
    match &plan.root {
        Node::Compute(compute) if matches!(compute.input, Node::Unit) => Some(&compute.values[0].1),
        Node::Values(values) if values.rows.len() == 1 => values.rows[0].first(),
        _ => None,
    }
}

impl Activation<'_> {
    fn with_variables<T>(&self, id: SqlId, bind: impl FnOnce(Inputs) -> Result<T>) -> Result<T> {
        let scope = Scope {
            activation: self,
            sql: id,
            references: RefCell::default(),
        };
        let bound = bind(Inputs {
            variables: Some(&scope),
            ..Inputs::default()
        })?;
        self.code.plans[id]
            .references
            .replace(scope.references.into_inner().into());
        Ok(bound)
    }

    pub(super) fn bind(&self, id: SqlId, dml: &Dml) -> Result<Bound> {
        self.runner
            .with_planner(|cx| self.with_variables(id, |inputs| bind::statement(cx, dml, inputs)))
    }

    /// A locked plan and its parameters. It is made again if a `record` no longer has the fields that it assumed.
    pub(super) fn plan_with(
        &self,
        id: SqlId,
        bind: impl Fn(PlannerContext, Inputs) -> Result<Bound>,
    ) -> Result<(Rc<Plan>, Vec<Value>)> {
        let cache = &self.code.plans[id];
        let build = |cx: PlannerContext| {
            self.with_variables(id, |inputs| optimize::plan(cx, bind(cx, inputs)?))
        };
        loop {
            let plan = self.stack().with_sql(RunningSql::Static(id), || {
                cache.plan.locked(self.runner, build)
            })?;
            let references = Rc::clone(&cache.references.borrow());
            if references
                .iter()
                .all(|it| *it == self.reference(it.variable))
            {
                return Ok((
                    plan,
                    references
                        .iter()
                        .map(|it| self.values[it.variable].clone())
                        .collect(),
                ));
            }
            cache.forget();
        }
    }

    fn plan(&self, id: SqlId) -> Result<Option<(Rc<Plan>, Vec<Value>)>> {
        let dml = planned_part(&self.code.program.sql[id].statement);
        dml.map(|dml| self.plan_with(id, |cx, inputs| bind::statement(cx, &dml, inputs)))
            .transpose()
    }

    /// The value of an expression, and its type.
    pub(super) fn value(&self, id: SqlId) -> Result<(Value, Type)> {
        let (plan, parameters) = self
            .plan(id)?
            .ok_or_else(|| Error::syntax("query did not return data"))?;
        self.single_value(id, &plan, parameters)
    }

    fn single_value(
        &self,
        id: SqlId,
        plan: &Rc<Plan>,
        parameters: Vec<Value>,
    ) -> Result<(Value, Type)> {
        let Some([column]) = plan.columns.as_deref() else {
            bail!(
                SYNTAX_ERROR,
                "query returned {} columns",
                plan.columns.as_ref().map_or(0, Vec::len)
            );
        };
        if let Some(expr) = lone_expression(plan) {
            return Ok((eval::over_row(self.runner, expr, &parameters)?, column.ty));
        }
        let (value, has_more) = self.stack().with_sql(RunningSql::Static(id), || {
            let mut execution = self.runner.start(plan, parameters)?;
            let value = execution.next(self.runner)?.map(|row| row[0].clone());
            let has_more = value.is_some() && execution.next(self.runner)?.is_some();
            Ok((value, has_more))
        })?;
        if has_more {
            bail!(CARDINALITY_VIOLATION, "query returned more than one row");
        }
        Ok((value.unwrap_or_default(), column.ty))
    }

    pub(super) fn value_as(&self, id: SqlId, ty: Type) -> Result<Value> {
        let (value, from) = self.value(id)?;
        eval::convert(self.runner, value, from, ty, -1)
    }

    pub(super) fn is_true(&self, id: SqlId) -> Result<bool> {
        Ok(self.value_as(id, Type::BOOL)?.as_bool() == Some(true))
    }

    /// None for a null.
    pub(super) fn text(&self, id: SqlId) -> Result<Option<String>> {
        let (value, ty) = self.value(id)?;
        (!value.is_null())
            .then(|| io::to_text(&value, ty, self.runner.context()))
            .transpose()
    }

    pub(super) fn assign_part(
        &mut self,
        variable: VariableId,
        whole: &ast::Expr,
        path: &[ast::Indirection],
        id: SqlId,
    ) -> Result<()> {
        let Statement::Dml(Dml::Query(query)) = &self.code.program.sql[id].statement else {
            return Err(Error::syntax(
                "the value of an assignment must be an expression",
            ));
        };
        let value = match &query.body {
            ast::QueryBody::Select(select) if select.from.is_empty() && select.items.len() == 1 => {
                select.items[0].expr.clone()
            }
            _ => ast::Expr {
                kind: ast::ExprKind::Subquery(query.clone()),
                at: 0,
            },
        };
        let (plan, parameters) = self.plan_with(id, |cx, inputs| {
            bind::assignment(cx, whole, path, &value, inputs)
        })?;
        self.assign_planned(variable, id, &plan, parameters)
    }

    pub(super) fn assign_value_of(&mut self, target: &Target, id: SqlId) -> Result<()> {
        if target.field.is_none()
            && let Some((plan, parameters)) = self.plan(id)?
        {
            return self.assign_planned(target.variable, id, &plan, parameters);
        }
        let (value, ty) = self.value(id)?;
        self.assign(target, value, ty)
    }

    fn assign_planned(
        &mut self,
        variable: VariableId,
        id: SqlId,
        plan: &Rc<Plan>,
        parameters: Vec<Value>,
    ) -> Result<()> {
        let own =
            (self.code.plans[id].references.borrow().iter()).position(|it| it.variable == variable);
        if let (Some(own), Some(expr)) = (own, lone_expression(plan))
            && let Some(change) =
                Change::of(expr, own, self.types[variable], &self.values[variable])
        {
            return self.change_in_place(variable, change, parameters);
        }
        let (value, ty) = self.single_value(id, plan, parameters)?;
        self.assign_variable(variable, value, ty)
    }

    /// Readies each statement in turn and hands it to `run`. `EXECUTE` may have several, or none.
    pub(super) fn each_ready<T>(
        &self,
        rows: &Rows,
        quoting: Quoting,
        mut run: impl FnMut(Ready) -> Result<T>,
    ) -> Result<Option<T>> {
        let (text, arguments) = match rows {
            Rows::Dynamic { text, arguments } => (text, arguments),
            Rows::Static(id) => {
                let sql = &self.code.program.sql[*id];
                let (plan, parameters) = self.plan(*id)?.unzip();
                let prepared = self.runner.prepared_with_plan(
                    sql.text.as_str().into(),
                    sql.statement.clone(),
                    plan.as_deref(),
                )?;
                let ready = Ready {
                    prepared,
                    plan,
                    parameters: parameters.unwrap_or_default(),
                };
                return self
                    .quoted(RunningSql::Static(*id), quoting, || run(ready))
                    .map(Some);
            }
        };
        let Some(text) = self.text(*text)? else {
            bail!(
                NULL_VALUE_NOT_ALLOWED,
                "query string argument of EXECUTE is null"
            )
        };
        let (values, types): (Vec<_>, Vec<_>) = arguments
            .iter()
            .map(|id| self.value(*id))
            .collect::<Result<_>>()?;
        let text = Arc::<str>::from(text);
        let sql = || RunningSql::Dynamic(Arc::clone(&text));
        let mut last = None;
        let backslashes = self.runner.settings().backslashes;
        for parsed in self
            .stack()
            .with_sql(sql(), || parse::statements_with(&text, backslashes))?
        {
            let ready = self.stack().with_sql(sql(), || {
                let statement = Some(parsed.statement);
                let prepared =
                    self.runner
                        .prepare(Arc::clone(&text), statement, types.clone(), false)?;
                let prepared = Rc::new(prepared);
                Ok(Ready {
                    plan: self.runner.plan_of(&prepared)?,
                    prepared,
                    parameters: values.clone(),
                })
            })?;
            last = Some(self.quoted(sql(), quoting, || run(ready))?);
        }
        Ok(last)
    }

    fn quoted<T>(
        &self,
        sql: RunningSql,
        quoting: Quoting,
        run: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        match quoting {
            Quoting::Always => self.stack().with_sql(sql, run),
            Quoting::Planning => run(),
        }
    }

    /// Runs a statement to its end, keeping its first `keep` rows. A query that only reads stops after those.
    pub(super) fn run_sql(&self, rows: &Rows, keep: usize) -> Result<Outcome> {
        self.run_quoting(rows, keep, Quoting::Always)
    }

    pub(super) fn run_quoting(
        &self,
        rows: &Rows,
        keep: usize,
        quoting: Quoting,
    ) -> Result<Outcome> {
        if let Rows::Static(id) = rows
            && let Statement::Dml(_) = self.code.program.sql[*id].statement
            && let Some((plan, parameters)) = self.plan(*id)?
        {
            return self.quoted(RunningSql::Static(*id), quoting, || {
                let sql = &self.code.program.sql[*id];
                self.counted(&sql.text, &sql.statement, Some(&plan), || {
                    self.run_plan(&plan, parameters, keep)
                })
            });
        }
        let outcome = self.each_ready(rows, quoting, |ready| {
            let prepared = ready.prepared.clone();
            let plan = ready.plan.clone();
            match (&prepared.statement, plan.as_ref()) {
                (Some(statement @ Statement::Dml(_)), Some(plan)) => {
                    self.counted(&prepared.sql, statement, Some(plan), || {
                        self.run_plan(plan, ready.parameters, keep)
                    })
                }
                (Some(statement), plan) => self.counted(&prepared.sql, statement, plan, || {
                    self.run_command(ready, keep)
                }),
                (None, _) => self.run_command(ready, keep),
            }
        });
        Ok(outcome?.unwrap_or(Outcome {
            shape: None,
            rows: Spool::new(0),
            reader: RefCell::default(),
            count: 0,
            writes: false,
        }))
    }

    /// Tells `pg_stat_statements` of a statement.
    fn counted(
        &self,
        sql: &str,
        statement: &Statement,
        plan: Option<&Rc<Plan>>,
        body: impl FnOnce() -> Result<Outcome>,
    ) -> Result<Outcome> {
        let counter = &self.runner.counter;
        let run = counter.begin(self.runner, crate::statement_statistics::Level::Nested);
        let outcome = body()?;
        if let Some(run) = run {
            counter.count(
                self.runner,
                &run,
                sql,
                statement,
                plan.map(Rc::as_ref),
                run.usage(outcome.count),
            );
        }
        Ok(outcome)
    }

    fn run_plan(&self, plan: &Rc<Plan>, parameters: Vec<Value>, keep: usize) -> Result<Outcome> {
        if plan.writes() {
            self.check_is_volatile("a statement that writes or locks rows")?;
        }
        let shape = plan.columns.as_ref().map(|columns| {
            shape_of(
                columns
                    .iter()
                    .map(|it| (it.name.as_str(), it.ty, it.typmod, it.collation)),
            )
        });
        let mut rows = Spool::new(plan.columns.as_ref().map_or(0, Vec::len));
        let mut count = 0;
        let writes = plan.command != Command::Select;
        let affected = self.runner.while_running(plan, || {
            let mut execution = self.runner.start(plan, parameters)?;
            while (keep == 0 || rows.len() < keep)
                && let Some(row) = execution.next(self.runner)?
            {
                count += 1;
                (keep > 0)
                    .then(|| rows.push(self.runner, row.iter().cloned()))
                    .transpose()?;
            }
            Ok(execution.rows_affected())
        })?;
        Ok(Outcome {
            shape,
            rows,
            reader: RefCell::default(),
            count: if writes { affected } else { count },
            writes,
        })
    }

    fn run_command(
        &self,
        Ready {
            prepared,
            plan,
            parameters,
        }: Ready,
        keep: usize,
    ) -> Result<Outcome> {
        match &prepared.statement {
            Some(Statement::Transaction(_)) => {
                bail!(
                    FEATURE_NOT_SUPPORTED,
                    "transaction commands are not allowed in a function"
                )
            }
            Some(Statement::Copy(_)) => {
                bail!(
                    FEATURE_NOT_SUPPORTED,
                    "cannot COPY to or from the client in a function"
                )
            }
            _ => self.check_is_volatile("a utility statement")?,
        }
        let columns = self.runner.columns_of(&prepared)?;
        let shape = columns.as_ref().map(|columns| {
            shape_of(
                columns
                    .iter()
                    .map(|it| (it.name.as_str(), it.ty, it.typmod, it.collation)),
            )
        });
        let mut rows = Spool::new(columns.map_or(0, |columns| columns.len()));
        let mut count = 0;
        let invocation = Invocation {
            prepared: &prepared,
            plan: plan.as_ref(),
            parameters,
        };
        let Completion { rows: counted, .. } = self.runner.invoke(invocation, &mut |row| {
            count += 1;
            if rows.len() < keep {
                rows.push(self.runner, row.iter().cloned())
            } else {
                Ok(())
            }
        })?;
        Ok(Outcome {
            shape,
            rows,
            reader: RefCell::default(),
            count: counted.unwrap_or(count),
            writes: false,
        })
    }

    fn check_is_volatile(&self, what: &str) -> Result<()> {
        if self
            .code
            .function
            .as_ref()
            .is_some_and(|function| function.volatility != Volatility::Volatile)
        {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "{what} is not allowed in a non-volatile function"
            );
        }
        Ok(())
    }

    /// A plain SQL statement, or `EXECUTE`.
    pub(super) fn run_statement(&mut self, rows: &Rows, into: Option<&Into>) -> Result<()> {
        let is_static = matches!(rows, Rows::Static(_));
        if let Rows::Static(id) = rows
            && let Statement::Call(call) = &self.code.program.sql[*id].statement
        {
            return self.call_statement(*id, call);
        }
        let outcome = self.run_sql(rows, into.map_or(0, |into| if into.strict { 2 } else { 1 }))?;
        self.row_count = outcome.count;
        if is_static && (outcome.writes || outcome.shape.is_some()) {
            self.set_found(outcome.count > 0);
        }
        match into {
            None if is_static && outcome.shape.is_some() => {
                Err(Error::syntax("query has no destination for result data")
                    .hint("If you want to discard the results of a SELECT, use PERFORM instead."))
            }
            None => Ok(()),
            Some(Into { strict: true, .. }) if outcome.shape.is_some() && outcome.count == 0 => {
                bail!(NO_DATA_FOUND, "query returned no rows")
            }
            Some(into) if outcome.count > 1 && (into.strict || outcome.writes && is_static) => {
                bail!(TOO_MANY_ROWS, "query returned more than one row")
            }
            Some(into) => self.assign_row(&into.targets, outcome.record(0)?),
        }
    }
}

/// The shape of a statement's rows, from the name, type, modifier and collation of each column.
pub(super) fn shape_of<'a>(
    columns: impl Iterator<Item = (&'a str, Type, i32, Oid)>,
) -> Arc<RecordShape> {
    let field = |(name, ty, typmod, collation): (&str, Type, i32, Oid)| Field {
        name: name.into(),
        ty,
        typmod,
        collation,
    };
    Arc::new(RecordShape {
        ty: Type::RECORD,
        fields: columns.map(field).collect(),
    })
}
