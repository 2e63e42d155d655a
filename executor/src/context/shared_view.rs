//! The shared catalog as one session sees it: the latest committed roles and databases, with its own transaction's
//! changes on top. Those are written at the commit, and published before its locks are released.

use std::collections::BTreeMap;
use std::sync::Arc;

use lockpoint_types::{Oid, Result};

use super::Context;
use crate::instance::{
    BOOTSTRAP_ROLE, Database, DatabaseDefinition, Roles, SharedChange, unknown_database,
};

#[derive(Default)]
pub(super) struct SharedView {
    changes: Vec<SharedChange>,
    roles: Option<ChangedRoles>,
}

/// The outcome of the changes, which holds until another session commits one.
struct ChangedRoles {
    committed: Arc<Roles>,
    changed: Arc<Roles>,
}

impl SharedView {
    pub(crate) fn mark(&self) -> usize {
        self.changes.len()
    }

    pub(crate) fn roll_back_to(&mut self, mark: usize) {
        self.changes.truncate(mark);
        self.roles = None;
    }

    /// The last change to each role and database.
    pub(crate) fn net_changes(&self) -> Vec<SharedChange> {
        let mut last = BTreeMap::new();
        for change in &self.changes {
            last.insert(change.key(), change);
        }
        last.into_values().cloned().collect()
    }

    fn roles_over(&mut self, committed: Arc<Roles>) -> Arc<Roles> {
        if self.changes.is_empty() {
            return committed;
        }
        if let Some(known) = &self.roles
            && Arc::ptr_eq(&known.committed, &committed)
        {
            return known.changed.clone();
        }
        let mut changed = committed.clone();
        for change in &self.changes {
            change.apply_to_roles(&mut changed);
        }
        let known = self.roles.insert(ChangedRoles { committed, changed });
        known.changed.clone()
    }
}

impl Context {
    /// The caller holds a lock from `shared_locks` that keeps other writers off the role or database.
    pub(crate) fn change_shared(&self, change: SharedChange) {
        let view = &mut self.transaction.borrow_mut().shared_view;
        if let Some(known) = &mut view.roles {
            change.apply_to_roles(&mut known.changed);
        }
        view.changes.push(change);
    }

    pub(crate) fn roles(&self) -> Arc<Roles> {
        self.transaction
            .borrow_mut()
            .shared_view
            .roles_over(self.instance.roles())
    }

    /// The user that connected exists even without a role of its own.
    pub(crate) fn role_named(&self, name: &str) -> Result<Oid> {
        match self.roles().named(name) {
            Ok(role) => Ok(role.oid),
            Err(_) if name == self.backend.user && self.backend.role == BOOTSTRAP_ROLE => {
                Ok(BOOTSTRAP_ROLE)
            }
            Err(error) => Err(error),
        }
    }

    pub(crate) fn definition_of(&self, database: &Database) -> Arc<DatabaseDefinition> {
        let committed = database.definition();
        let view = &self.transaction.borrow().shared_view;
        let mut changed = view.changes.iter().filter_map(SharedChange::as_database);
        changed
            .rfind(|definition| definition.oid == committed.oid)
            .cloned()
            .unwrap_or(committed)
    }

    pub(crate) fn database_named(&self, name: &str) -> Result<Arc<Database>> {
        let mut databases = self.instance.databases().into_iter();
        databases
            .find(|database| self.definition_of(database).name == name)
            .ok_or_else(|| unknown_database(name))
    }

    pub(crate) fn database_name(&self) -> String {
        self.database().definition().name.clone()
    }

    pub(crate) fn net_shared_changes(&self) -> Vec<SharedChange> {
        self.transaction.borrow().shared_view.net_changes()
    }
}
