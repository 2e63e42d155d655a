//! Temporary objects. They are ordinary objects in a schema that belongs to one session and is dropped with it.

use std::cell::RefCell;
use std::sync::Arc;

use lockpoint_planner::ast::OnCommit;
use lockpoint_planner::catalog::{Definition, Object, Privilege, Schema};
use lockpoint_types::{Oid, Result};

use super::Editor;
use super::drop::{Dependents, Target};
use crate::runner::Runner;

impl Editor<'_> {
    /// Creates the session's schema if need be.
    pub fn temp_schema(&self) -> Result<Oid> {
        self.runner.require_on_database(Privilege::Temporary)?;
        if let Some(schema) = self.runner.temp_schema() {
            return Ok(schema);
        }
        let name = self.runner.temp_schema_name();
        // One that a session of an earlier run left behind.
        drop_schemas(
            self.runner,
            self.catalog()
                .schema_named(&name)
                .map(|schema| schema.oid)
                .as_slice(),
        )?;
        let oid = self.new_oid()?;
        self.runner.has_used_temp.set(true);
        // It serves every role that the session takes on, and keeps none from being dropped.
        let schema = Definition::Schema(Arc::new(Schema { oid, name }));
        self.put(Object::new(schema, crate::instance::BOOTSTRAP_ROLE))
            .map(|()| oid)
    }
}

pub(crate) fn drop_schemas(runner: &Runner, schemas: &[Oid]) -> Result<()> {
    runner.refresh_catalog();
    Editor::new(runner).drop_targets(
        &schemas
            .iter()
            .copied()
            .map(Target::Object)
            .collect::<Vec<_>>(),
        Dependents::Silently,
    )
}

pub(crate) fn drop_temporary(runner: &Runner) -> Result<()> {
    drop_schemas(runner, runner.temp_schema().as_slice())
}

/// The temporary tables that are emptied or dropped at commit. Some may no longer exist.
#[derive(Default)]
struct OnCommitActions(RefCell<Vec<(Oid, OnCommit)>>);

pub(super) fn add_on_commit_action(runner: &Runner, table: Oid, action: OnCommit) {
    runner
        .kept
        .get::<OnCommitActions>()
        .0
        .borrow_mut()
        .push((table, action));
}

/// Carries out `ON COMMIT DELETE ROWS` and `ON COMMIT DROP`.
pub(crate) fn run_on_commit(runner: &Runner) -> Result<()> {
    let Some(on_commit) = runner.kept.find::<OnCommitActions>() else {
        return Ok(());
    };
    let editor = Editor::new(runner);
    let catalog = runner.catalog();
    let (committed, _) = runner.database().catalog();
    // A table that this transaction has dropped may yet come back, if the commit fails.
    on_commit
        .0
        .borrow_mut()
        .retain(|&(table, _)| catalog.object(table).or(committed.object(table)).is_some());
    let with_action = |wanted| {
        let tables = on_commit.0.borrow();
        tables
            .iter()
            .filter(|&&(table, action)| action == wanted && catalog.object(table).is_some())
            .map(|&(table, _)| table)
            .collect::<Vec<_>>()
    };
    if runner.transaction().has_written() {
        let emptied = with_action(OnCommit::DeleteRows);
        editor.check_unreferenced(&emptied)?;
        for table in emptied {
            editor.empty(table)?;
        }
    }
    editor.drop_targets(
        &with_action(OnCommit::Drop)
            .into_iter()
            .map(Target::Object)
            .collect::<Vec<_>>(),
        Dependents::Silently,
    )
}
