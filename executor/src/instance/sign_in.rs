//! What roles decide about a new connection, where the server or the database enforces privileges.

use std::sync::Arc;

use lockpoint_planner::ast::RoleAttribute;
use lockpoint_planner::catalog::{Extent, Privilege};
use lockpoint_types::{Result, Timestamp, bail, error, identifier};

use super::{Backend, Database, Instance, Verifier};

impl Instance {
    fn guards(&self, database: Option<&Database>) -> bool {
        let own = database
            .and_then(|database| database.definition().override_settings(&self.settings).ok());
        own.as_ref().unwrap_or(&self.settings).enforces_privileges
    }

    /// The password that the user must prove in the place of the server's, if its role has one that counts.
    pub fn own_password(&self, user: &str, database: &str) -> Option<Verifier> {
        let roles = self.roles();
        let role = roles.find(identifier::truncate(user))?;
        let password = role.password.as_deref()?;
        if !self.guards(
            self.database(identifier::truncate(database))
                .ok()
                .as_deref(),
        ) {
            return None;
        }
        let has_expired = role
            .valid_until
            .is_some_and(|end| end.0 < Timestamp::now().0);
        Some(
            Verifier::parse(password)
                .filter(|_| !has_expired)
                .unwrap_or_else(Verifier::impossible),
        )
    }

    /// The backend has been admitted, so that of two that come at once, at least one counts the other.
    pub(crate) fn check_sign_in(&self, backend: &Backend) -> Result<()> {
        if !self.guards(Some(&backend.database)) {
            return Ok(());
        }
        let Backend { user, .. } = backend;
        let roles = self.roles();
        let Some(role) = roles.find(user).filter(|role| role.oid == backend.role) else {
            bail!(
                INVALID_AUTHORIZATION_SPECIFICATION,
                "role \"{user}\" does not exist"
            );
        };
        if !role.has(RoleAttribute::Login) {
            bail!(
                INVALID_AUTHORIZATION_SPECIFICATION,
                "role \"{user}\" is not permitted to log in"
            );
        }
        if role.has(RoleAttribute::Superuser) {
            return Ok(());
        }

        let backends = self.backends();
        let exceeds = |limit: i32, counts: &dyn Fn(&Backend) -> bool| {
            usize::try_from(limit)
                .is_ok_and(|limit| backends.iter().filter(|other| counts(other)).count() > limit)
        };
        if exceeds(role.connection_limit, &|other| other.role == role.oid) {
            bail!(
                TOO_MANY_CONNECTIONS,
                "too many connections for role \"{user}\""
            );
        }
        let database = backend.database.definition();
        let name = &database.name;
        if !roles.rights_of(role.oid, database.owner).holds(
            &database.acl(),
            Privilege::Connect,
            &Extent::Whole,
        ) {
            return Err(error!(
                INSUFFICIENT_PRIVILEGE,
                "permission denied for database \"{name}\""
            )
            .detail("User does not have CONNECT privilege."));
        }
        if exceeds(database.connection_limit, &|other| {
            Arc::ptr_eq(&other.database, &backend.database)
        }) {
            bail!(
                TOO_MANY_CONNECTIONS,
                "too many connections for database \"{name}\""
            );
        }
        Ok(())
    }
}
