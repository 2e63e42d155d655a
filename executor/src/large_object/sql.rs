//! Running this room's statements.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use lockpoint_planner::parse;
use lockpoint_txn::View;
use lockpoint_types::{Result, Value};

use super::LargeObject;
use crate::runner::{Prepared, Runner};

/// A session prepares each once.
#[derive(Default)]
struct Statements(RefCell<HashMap<&'static str, Rc<Prepared>>>);

impl LargeObject<'_> {
    /// Runs a statement whose first parameter is the object's OID, and gives its rows.
    pub(super) fn run<const N: usize>(
        self,
        sql: &'static str,
        others: [Value; N],
    ) -> Result<Vec<Vec<Value>>> {
        let prepared = prepared(self.runner, sql)?;
        let mut rows = Vec::new();
        if let Some(plan) = self.runner.plan_of(&prepared)? {
            let parameters = [Value::Oid(self.oid)].into_iter().chain(others).collect();
            let mut keep = |row: &[Value]| {
                rows.push(row.to_vec());
                Ok(())
            };
            self.runner
                .as_nested(|| self.runner.run_plan(&plan, parameters, &mut keep))?;
        }
        Ok(rows)
    }
}

fn prepared(runner: &Runner, sql: &'static str) -> Result<Rc<Prepared>> {
    let statements = runner.kept.get::<Statements>();
    if let Some(known) = statements.0.borrow().get(sql) {
        return Ok(known.clone());
    }
    let statement = parse::statements(sql)?.pop().map(|parsed| parsed.statement);
    let prepared = Rc::new(runner.prepare(sql.into(), statement, Vec::new(), true)?);
    statements.0.borrow_mut().insert(sql, prepared.clone());
    Ok(prepared)
}

/// Runs `body` so that all its statements see what `view` shows.
pub(super) fn within<T>(runner: &Runner, view: Option<View>, body: impl FnOnce() -> T) -> T {
    let outer = runner.statement.pinned_view.replace(view);
    let outcome = body();
    runner.statement.pinned_view.replace(outer);
    outcome
}
