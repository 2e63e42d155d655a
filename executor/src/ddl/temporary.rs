//! Temporary objects. They are ordinary objects in a schema that belongs to one session and is dropped with it.

use std::sync::Arc;

use lockpoint_planner::ast::OnCommit;
use lockpoint_planner::catalog::{Definition, Schema};
use lockpoint_types::{Oid, Result};

use super::Editor;
use super::drop::{Dependents, Target};
use crate::Session;

impl Editor<'_> {
    /// Creates the session's schema if need be.
    pub fn temp_schema(&self) -> Result<Oid> {
        if let Some(schema) = self.session.temp_schema() {
            return Ok(schema);
        }
        let name = self.session.temp_schema_name();
        // One that a session of an earlier run left behind.
        drop_schemas(
            self.session,
            self.catalog()
                .schema_named(&name)
                .map(|schema| schema.oid)
                .as_slice(),
        )?;
        let oid = self.new_oid()?;
        self.session.has_used_temp.set(true);
        self.create(Definition::Schema(Arc::new(Schema { oid, name })))
            .map(|()| oid)
    }
}

pub(crate) fn drop_schemas(session: &Session, schemas: &[Oid]) -> Result<()> {
    session.refresh_catalog();
    Editor::new(session).drop_targets(
        &schemas
            .iter()
            .copied()
            .map(Target::Object)
            .collect::<Vec<_>>(),
        Dependents::Silently,
    )
}

pub(crate) fn drop_temporary(session: &Session) -> Result<()> {
    drop_schemas(session, session.temp_schema().as_slice())
}

/// Carries out `ON COMMIT DELETE ROWS` and `ON COMMIT DROP`.
pub(crate) fn run_on_commit(session: &Session) -> Result<()> {
    if session.on_commit.borrow().is_empty() {
        return Ok(());
    }
    let (editor, catalog, (committed, _)) = (
        Editor::new(session),
        session.catalog(),
        session.database().catalog(),
    );
    // A table that this transaction has dropped may yet come back, if the commit fails.
    session
        .on_commit
        .borrow_mut()
        .retain(|&(table, _)| catalog.object(table).or(committed.object(table)).is_some());
    let with_action = |wanted| {
        let tables = session.on_commit.borrow();
        tables
            .iter()
            .filter(|&&(table, action)| action == wanted && catalog.object(table).is_some())
            .map(|&(table, _)| table)
            .collect::<Vec<_>>()
    };
    if session.transaction().has_written() {
        let emptied = with_action(OnCommit::DeleteRows);
        editor.check_unreferenced(&emptied)?;
        emptied
            .into_iter()
            .try_for_each(|table| editor.empty(table))?;
    }
    editor.drop_targets(
        &with_action(OnCommit::Drop)
            .into_iter()
            .map(Target::Object)
            .collect::<Vec<_>>(),
        Dependents::Silently,
    )
}
