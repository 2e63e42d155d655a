//! Changes to what all databases share: roles, and the definitions of databases.
//!
//! They are kept as functions, which the session applies to the committed state whenever it looks at it, and for
//! good just before its commit. They take no locks, so of two concurrent changes the later commit wins or fails.

use std::rc::Rc;
use std::sync::Arc;

use lockpoint_types::{Oid, Result};

use super::Session;
use crate::instance::{BOOTSTRAP_ROLE, Database, DatabaseDefinition, Roles};

type RolesChange = dyn Fn(&mut Roles) -> Result<()>;

#[derive(Clone)]
pub(super) enum GlobalChange {
    Roles(Rc<RolesChange>),
    Database(Arc<Database>, Rc<dyn Fn(&mut DatabaseDefinition)>),
}

impl Session {
    pub fn roles(&self) -> Arc<Roles> {
        let mut roles = self.instance.roles();
        for change in self.global_changes.borrow().iter() {
            if let GlobalChange::Roles(change) = change {
                // One that another session's commit has made impossible will fail this one's.
                change(Arc::make_mut(&mut roles)).ok();
            }
        }
        roles
    }

    /// The user that connected exists even without a role of its own.
    pub fn role_named(&self, name: &str) -> Result<Oid> {
        self.roles()
            .named(name)
            .map(|role| role.oid)
            .or_else(|error| {
                if name == self.backend.user {
                    Ok(BOOTSTRAP_ROLE)
                } else {
                    Err(error)
                }
            })
    }

    pub fn current_user(&self) -> String {
        let settings = self.settings();
        Some(settings.text_of("role"))
            .filter(|&role| role != "none")
            .unwrap_or(settings.text_of("session_authorization"))
            .to_owned()
    }

    pub fn current_role(&self) -> Oid {
        self.role_named(&self.current_user())
            .unwrap_or(BOOTSTRAP_ROLE)
    }

    pub(crate) fn change_roles(
        &self,
        change: impl Fn(&mut Roles) -> Result<()> + 'static,
    ) -> Result<()> {
        change(&mut Roles::clone(&self.roles()))?;
        self.global_changes
            .borrow_mut()
            .push(GlobalChange::Roles(Rc::new(change)));
        Ok(())
    }

    pub fn definition_of(&self, database: &Arc<Database>) -> Arc<DatabaseDefinition> {
        let mut definition = database.definition();
        for change in self.global_changes.borrow().iter() {
            match change {
                GlobalChange::Database(changed, change) if Arc::ptr_eq(changed, database) => {
                    change(Arc::make_mut(&mut definition))
                }
                _ => {}
            }
        }
        definition
    }

    pub(crate) fn change_database(
        &self,
        database: Arc<Database>,
        change: impl Fn(&mut DatabaseDefinition) + 'static,
    ) {
        self.global_changes
            .borrow_mut()
            .push(GlobalChange::Database(database, Rc::new(change)));
    }

    pub(super) fn apply_global_changes(&self) -> Result<()> {
        let changes = self.global_changes.take();
        let of_roles: Vec<_> = changes
            .iter()
            .filter_map(|change| {
                if let GlobalChange::Roles(change) = change {
                    Some(change)
                } else {
                    None
                }
            })
            .collect();
        if !of_roles.is_empty() {
            self.instance
                .change_roles(|roles| of_roles.iter().try_for_each(|change| change(roles)))?;
        }
        for change in &changes {
            if let GlobalChange::Database(database, change) = change {
                self.instance.redefine(database, &**change)?;
            }
        }
        Ok(())
    }
}
