//! Prepared statements, and plans that are kept until the catalog or the search path changes.

use super::Runner;
use crate::context::{ResultColumn, StatementListing};
use std::borrow::Cow;
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use lockpoint_planner::Context as PlannerContext;
use lockpoint_planner::ast::{Ddl, Dml, Statement, TableSource};
use lockpoint_planner::bind::{self, Inputs};
use lockpoint_planner::plan::{Plan, RelationUse};
use lockpoint_planner::tree::OutputColumn;
use lockpoint_txn::TableMode;
use lockpoint_types::{
    Error, Result, Timestamp, Type, TypeCatalog, TypeInfo, TypeKind, bail, error,
};

/// Plans hold memory until the client closes them.
const STATEMENTS_MAX: usize = 100_000;

/// A parsed statement whose parameters and result have fixed types.
pub(crate) struct Prepared {
    /// The text that error positions refer to. It may hold other statements too.
    pub sql: Arc<str>,
    /// `None` for an empty query.
    pub statement: Option<Statement>,
    pub parameter_types: Vec<Type>,
    /// The columns of the planned part. A later plan may take them from another table, but keeps their names and types.
    columns: RefCell<Option<Rc<[ResultColumn]>>>,
    plan: PlanCache,
}

/// A prepared statement that the client has named.
pub(super) struct NamedStatement {
    pub prepared: Rc<Prepared>,
    pub prepared_at: Timestamp,
    /// By `PREPARE`, and not through the protocol.
    pub from_sql: bool,
}

/// A plan that is made again when it no longer fits the catalog, or the sizes and contents of its tables.
#[derive(Default)]
pub(crate) struct PlanCache(RefCell<Option<KeptPlan>>);

#[derive(Clone)]
struct KeptPlan {
    plan: Rc<Plan>,
    /// The session's epoch in which it was made.
    epoch: u64,
    /// The data's clock when its premises were last seen to hold.
    checked_at: u64,
}

impl PlanCache {
    /// A plan for the catalog as the session now sees it. `build` makes one if need be.
    pub(crate) fn current(
        &self,
        runner: &Runner,
        build: impl FnOnce(PlannerContext) -> Result<Plan>,
    ) -> Result<Rc<Plan>> {
        let epoch = runner.plan_epoch();
        let now = runner.data_clock();
        let kept = self.0.borrow().clone().filter(|kept| kept.epoch == epoch);
        let plan = match kept {
            Some(kept) if kept.checked_at == now => return Ok(kept.plan),
            Some(kept) if runner.with_planner(|planner| kept.plan.premises.hold(planner))? => {
                kept.plan
            }
            _ => Rc::new(runner.with_planner(build)?),
        };
        self.0.replace(Some(KeptPlan {
            plan: plan.clone(),
            epoch,
            checked_at: now,
        }));
        Ok(plan)
    }

    /// Whether it has a plan for the catalog as the session now sees it.
    pub(crate) fn is_current(&self, runner: &Runner) -> bool {
        let kept = self.0.borrow();
        kept.as_ref()
            .is_some_and(|kept| kept.epoch == runner.plan_epoch())
    }

    pub(crate) fn forget(&self) {
        self.0.take();
    }

    /// A plan that may be run: its relations are locked, so they cannot change under it. If they changed before the
    /// locks were granted, the plan is made again.
    pub(crate) fn locked(
        &self,
        runner: &Runner,
        build: impl Fn(PlannerContext) -> Result<Plan>,
    ) -> Result<Rc<Plan>> {
        runner.refresh_catalog();
        loop {
            let epoch = runner.plan_epoch();
            let plan = self.current(runner, &build)?;
            runner.lock_relations_of(&plan)?;
            if runner.plan_epoch() == epoch {
                return Ok(plan);
            }
            runner.check_interrupts()?;
        }
    }
}

/// The part of a statement that the planner plans, and from which its parameters get their types.
pub(crate) fn planned_part(statement: &Statement) -> Option<Cow<'_, Dml>> {
    match statement {
        Statement::Dml(dml) => Some(Cow::Borrowed(dml)),
        Statement::Explain { statement, .. } => planned_part(statement),
        Statement::Declare(cursor) => Some(Cow::Owned(Dml::Query(Box::new(cursor.query.clone())))),
        Statement::Ddl(ddl) => match &**ddl {
            Ddl::CreateTableAs(create) if create.with_data || !create.materialized_view => {
                match &create.source {
                    TableSource::Query(query) => Some(Cow::Owned(Dml::Query(query.clone()))),
                    TableSource::Execute(_) => None,
                }
            }
            _ => None,
        },
        _ => None,
    }
}

/// `EXPLAIN (GENERIC_PLAN)` never runs its plan, whose parameters therefore need no values.
fn asks_for_generic_plan(statement: &Statement) -> bool {
    let Statement::Explain { options, .. } = statement else {
        return false;
    };
    let last = options.iter().rfind(|option| option.name == "generic_plan");
    last.is_some_and(|it| crate::settings::option_is_on(&it.name, &it.value).unwrap_or(false))
}

impl Prepared {
    pub(crate) fn columns(&self) -> Option<Rc<[ResultColumn]>> {
        self.columns.borrow().clone()
    }

    /// Takes the columns that binding the statement again has given.
    fn renew_columns(&self, columns: Option<Rc<[ResultColumn]>>) -> Result<()> {
        let alike = |(a, b): (&ResultColumn, &ResultColumn)| {
            a.name == b.name && a.ty == b.ty && a.typmod == b.typmod
        };
        let before = self.columns().unwrap_or_default();
        let now = columns.as_deref().unwrap_or_default();
        if before.len() != now.len() || !before.iter().zip(now).all(alike) {
            let error = error!(
                FEATURE_NOT_SUPPORTED,
                "cached plan must not change result type"
            );
            return Err(error.routine("RevalidateCachedQuery"));
        }
        self.columns.replace(columns);
        Ok(())
    }

    fn inputs(&self) -> Inputs<'_> {
        Inputs {
            parameters: &self.parameter_types,
            ..Inputs::default()
        }
    }

    /// The plan that was made last, which may be out of date and is not locked.
    pub(crate) fn plan_so_far(&self) -> Option<Rc<Plan>> {
        self.plan.0.borrow().as_ref().map(|kept| kept.plan.clone())
    }
}

impl Runner {
    pub(crate) fn lock_relations_of(&self, plan: &Plan) -> Result<()> {
        for &(relation, used) in &plan.relations {
            let mode = match used {
                RelationUse::Read => TableMode::AccessShare,
                RelationUse::LockRows => TableMode::RowShare,
                RelationUse::Write => TableMode::RowExclusive,
            };
            self.lock_relation(relation, mode)?;
        }
        Ok(())
    }

    /// `parameter_types` may be unknown where they are to be inferred. With `infer_more`, it may also be too short.
    pub(crate) fn prepare(
        &self,
        sql: Arc<str>,
        statement: Option<Statement>,
        parameter_types: Vec<Type>,
        infer_more: bool,
    ) -> Result<Prepared> {
        let mut prepared = Prepared {
            sql,
            statement,
            parameter_types,
            columns: RefCell::default(),
            plan: PlanCache::default(),
        };
        if let Some(dml) = prepared.statement.as_ref().and_then(planned_part) {
            self.refresh_catalog();
            let inputs = Inputs {
                parameters: &prepared.parameter_types,
                more_parameters: infer_more,
                ..Inputs::default()
            };
            let plan = prepared.plan.current(self, |context| {
                lockpoint_planner::plan_statement(context, &dml, inputs)
            });
            (*prepared.columns.get_mut(), prepared.parameter_types) = match plan {
                Ok(plan) => (self.result_columns(&plan), plan.parameters.clone()),
                // An error met while folding constants belongs to the execution.
                Err(_) => {
                    let bound =
                        self.with_planner(|context| bind::statement(context, &dml, inputs))?;
                    let has_rows = matches!(*dml, Dml::Query(_)) || !bound.query.columns.is_empty();
                    (
                        has_rows.then(|| self.describe_columns(&bound.query.columns)),
                        bound.parameters,
                    )
                }
            };
        } else if let Some(Statement::Call(call)) = &prepared.statement {
            let inputs = Inputs {
                parameters: &prepared.parameter_types,
                more_parameters: infer_more,
                ..Inputs::default()
            };
            (prepared.parameter_types, *prepared.columns.get_mut()) =
                self.dispatcher().describe_call(call, inputs)?;
        }
        Ok(prepared)
    }

    /// Prepares a statement without parameters that is to run at once, and so is planned under its locks.
    pub(crate) fn prepare_once(
        &self,
        sql: Arc<str>,
        statement: Statement,
    ) -> Result<(Rc<Prepared>, Option<Rc<Plan>>)> {
        // `CREATE TABLE AS` first sees whether there is anything to do.
        let dml = planned_part(&statement).filter(|_| !matches!(statement, Statement::Ddl(_)));
        let inputs = Inputs {
            more_parameters: asks_for_generic_plan(&statement),
            ..Inputs::default()
        };
        let plan = dml
            .map(|dml| self.plan_once_with(&dml, inputs))
            .transpose()?;
        Ok((
            self.prepared_with_plan(sql, statement, plan.as_deref())?,
            plan,
        ))
    }

    /// For a statement that the caller has planned itself.
    pub(crate) fn prepared_with_plan(
        &self,
        sql: Arc<str>,
        statement: Statement,
        plan: Option<&Plan>,
    ) -> Result<Rc<Prepared>> {
        let (parameter_types, columns) = match (&statement, plan) {
            (_, Some(plan)) => (plan.parameters.clone(), self.result_columns(plan)),
            (Statement::Call(call), None) => {
                self.dispatcher().describe_call(call, Inputs::default())?
            }
            (_, None) => (Vec::new(), None),
        };
        Ok(Rc::new(Prepared {
            sql,
            statement: Some(statement),
            parameter_types,
            columns: RefCell::new(columns),
            plan: PlanCache::default(),
        }))
    }

    /// The plan of a statement's planned part, ready to run.
    pub(crate) fn plan_of(&self, prepared: &Prepared) -> Result<Option<Rc<Plan>>> {
        let Some(dml) = prepared.statement.as_ref().and_then(planned_part) else {
            return Ok(None);
        };
        let replan = |context: PlannerContext| {
            let plan = lockpoint_planner::plan_statement(context, &dml, prepared.inputs())?;
            prepared.renew_columns(self.result_columns(&plan))?;
            Ok(plan)
        };
        prepared.plan.locked(self, replan).map(Some)
    }

    /// Brings the columns of a statement that returns rows up to date with the catalog. It is only bound, since an
    /// error met while planning belongs to the execution.
    pub(crate) fn revalidate(&self, prepared: &Prepared) -> Result<()> {
        let dml = match &prepared.statement {
            Some(Statement::Execute(execute)) => {
                let named = self.statement_named(&execute.name)?;
                return self.revalidate(&named).map_err(Error::without_position);
            }
            statement => statement.as_ref().and_then(planned_part),
        };
        let Some(dml) = dml else { return Ok(()) };
        self.refresh_catalog();
        if prepared.plan.is_current(self) {
            return Ok(());
        }
        let bound =
            self.with_planner(|context| bind::statement(context, &dml, prepared.inputs()))?;
        // The columns of `EXPLAIN` are its own.
        if matches!(prepared.statement, Some(Statement::Dml(_))) {
            prepared.renew_columns(Some(self.describe_columns(&bound.query.columns)))?;
        }
        Ok(())
    }

    /// Plans a statement that runs once, and locks its relations.
    pub(crate) fn plan_once(&self, dml: &Dml) -> Result<Rc<Plan>> {
        self.plan_once_with(dml, Inputs::default())
    }

    fn plan_once_with(&self, dml: &Dml, inputs: Inputs) -> Result<Rc<Plan>> {
        PlanCache::default().locked(self, |context| {
            lockpoint_planner::plan_statement(context, dml, inputs)
        })
    }

    pub(crate) fn result_columns(&self, plan: &Plan) -> Option<Rc<[ResultColumn]>> {
        plan.columns
            .as_deref()
            .map(|columns| self.describe_columns(columns))
    }

    fn describe_columns(&self, columns: &[OutputColumn]) -> Rc<[ResultColumn]> {
        let columns = columns.iter().map(|column| {
            let (table, number) = column
                .origin
                .map_or((0, 0), |(table, position)| (table, position as i16 + 1));
            ResultColumn {
                table,
                number,
                collation: column.collation,
                ..self.result_column(&column.name, column.ty, column.typmod)
            }
        });
        columns.collect()
    }

    /// Describes a computed column.
    pub(crate) fn result_column(&self, name: &str, ty: Type, mut typmod: i32) -> ResultColumn {
        let catalog = self.catalog();
        let mut reported_type = ty;
        while let Some(&TypeInfo {
            kind:
                TypeKind::Domain {
                    base,
                    typmod: base_typmod,
                },
            ..
        }) = catalog.find(reported_type)
        {
            reported_type = base;
            typmod = base_typmod;
        }
        let length = catalog.find(reported_type).map_or(-1, |info| info.length);
        ResultColumn {
            name: name.to_owned(),
            ty,
            reported_type,
            typmod,
            collation: 0,
            length,
            table: 0,
            number: 0,
        }
    }

    /// The empty name is that of the protocol's unnamed statement, which the next one replaces.
    pub(crate) fn keep_statement(
        &self,
        name: &str,
        prepared: Prepared,
        from_sql: bool,
    ) -> Result<()> {
        let mut statements = self.statements.borrow_mut();
        if !name.is_empty() && statements.contains_key(name) {
            bail!(
                DUPLICATE_PREPARED_STATEMENT,
                "prepared statement \"{name}\" already exists"
            );
        }
        if statements.len() >= STATEMENTS_MAX {
            bail!(
                PROGRAM_LIMIT_EXCEEDED,
                "a session cannot keep more than {STATEMENTS_MAX} prepared statements"
            );
        }
        statements.insert(
            name.to_owned(),
            NamedStatement {
                prepared: Rc::new(prepared),
                prepared_at: self.statement.started_at.get(),
                from_sql,
            },
        );
        Ok(())
    }

    pub(crate) fn statement_named(&self, name: &str) -> Result<Rc<Prepared>> {
        self.statements
            .borrow()
            .get(name)
            .map(|named| named.prepared.clone())
            .ok_or_else(|| match name {
                "" => error!(
                    INVALID_SQL_STATEMENT_NAME,
                    "unnamed prepared statement does not exist"
                ),
                _ => error!(
                    INVALID_SQL_STATEMENT_NAME,
                    "prepared statement \"{name}\" does not exist"
                )
                .routine("FetchPreparedStatement"),
            })
    }

    /// The statements that `pg_prepared_statements` lists.
    pub(crate) fn list_statements(&self) -> Vec<StatementListing> {
        let statements = self.statements.borrow();
        let named = statements.iter().filter(|(name, _)| !name.is_empty());
        named
            .map(|(name, named)| StatementListing {
                name: name.clone(),
                sql: named.prepared.sql.clone(),
                parameter_types: named.prepared.parameter_types.clone(),
                result_types: (named.prepared.columns.borrow().as_ref())
                    .map(|columns| columns.iter().map(|column| column.ty).collect()),
                prepared_at: named.prepared_at,
                from_sql: named.from_sql,
            })
            .collect()
    }

    /// Does nothing if there is no such statement.
    pub fn close_statement(&self, name: &str) {
        self.statements.borrow_mut().remove(name);
    }

    pub(crate) fn deallocate_all(&self) {
        self.statements
            .borrow_mut()
            .retain(|name, _| name.is_empty());
    }
}
