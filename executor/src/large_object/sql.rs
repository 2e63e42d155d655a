//! Running this room's statements.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use lockpoint_planner::ast::Statement;
use lockpoint_planner::bind::Inputs;
use lockpoint_planner::catalog::PG_CATALOG;
use lockpoint_planner::plan::Plan;
use lockpoint_planner::{Context as PlannerContext, parse};
use lockpoint_txn::View;
use lockpoint_types::{Error, Result, Value};

use super::LargeObject;
use crate::instance::BOOTSTRAP_ROLE;
use crate::runner::{PlanCache, Runner};

/// A session's plans, by their statements.
#[derive(Default)]
struct Plans(RefCell<HashMap<&'static str, Rc<PlanCache>>>);

impl LargeObject<'_> {
    /// Runs a statement whose first parameter is the object's OID, and gives its rows.
    ///
    /// The tables are closed to other roles, so it runs as the superuser. What a role may do with an object, the
    /// object's own privileges say.
    pub(super) fn run<const N: usize>(
        self,
        sql: &'static str,
        others: [Value; N],
    ) -> Result<Vec<Vec<Value>>> {
        let runner = self.runner;
        let cache = runner
            .kept
            .get::<Plans>()
            .0
            .borrow_mut()
            .entry(sql)
            .or_default()
            .clone();
        let parameters = [Value::Oid(self.oid)].into_iter().chain(others).collect();
        let mut rows = Vec::new();
        let mut keep = |row: &[Value]| {
            rows.push(row.to_vec());
            Ok(())
        };
        runner.acting_as(BOOTSTRAP_ROLE, || {
            let plan = cache.locked(runner, |context| plan(context, sql))?;
            runner.as_nested(|| runner.run_plan(&plan, parameters, &mut keep))
        })?;
        Ok(rows)
    }
}

/// No operator on the session's search path may get to run as the superuser.
fn plan(context: PlannerContext, sql: &str) -> Result<Plan> {
    let Some(Statement::Dml(dml)) = parse::statements(sql)?.pop().map(|parsed| parsed.statement)
    else {
        return Err(Error::internal(
            "a statement on a large object cannot be planned",
        ));
    };
    let context = PlannerContext {
        search_path: &[PG_CATALOG],
        ..context
    };
    lockpoint_planner::plan_statement(
        context,
        &dml,
        Inputs {
            more_parameters: true,
            ..Inputs::default()
        },
    )
}

/// Runs `body` so that all its statements see what `view` shows.
pub(super) fn within<T>(runner: &Runner, view: Option<View>, body: impl FnOnce() -> T) -> T {
    let outer = runner.statement.pinned_view.replace(view);
    let outcome = body();
    runner.statement.pinned_view.replace(outer);
    outcome
}
