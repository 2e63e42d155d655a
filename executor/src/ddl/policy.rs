//! Defining row-level security: a table's policies, and whether they are in force.

use std::sync::Arc;

use lockpoint_planner::ast::{CreatePolicy, PolicyClauses, RoleName, RowSecurityChange};
use lockpoint_planner::catalog::{
    Definition, PUBLIC_ROLE, Policy, PolicyCommand, Relation, RelationKind,
};
use lockpoint_txn::TableMode;
use lockpoint_types::{Error, Oid, Result, Severity, bail, error};

use super::Editor;
use super::stored::Site;

impl Editor<'_> {
    pub fn create_policy(&self, create: &CreatePolicy) -> Result<()> {
        let clauses = &create.clauses;
        check_clauses(create.command, clauses)?;
        let table = self.table_for_policy(clauses)?;
        self.check_policy_name(&table, &clauses.name)?;
        let mut policy = Policy {
            oid: self.new_oid()?,
            name: clauses.name.clone(),
            table: table.oid,
            command: create.command,
            is_permissive: create.is_permissive,
            roles: vec![PUBLIC_ROLE],
            using: None,
            check: None,
        };
        self.apply_clauses(&mut policy, &table, clauses)?;
        self.create(Definition::Policy(Arc::new(policy)))
    }

    pub fn alter_policy(&self, clauses: &PolicyClauses) -> Result<()> {
        let table = self.table_for_policy(clauses)?;
        let mut altered = Arc::unwrap_or_clone(self.policy_named(&table, &clauses.name)?);
        check_clauses(altered.command, clauses)?;
        self.apply_clauses(&mut altered, &table, clauses)?;
        self.set(altered.oid, |policy: &mut Policy| *policy = altered)?;
        Ok(())
    }

    pub fn change_row_security(&self, table: &Relation, change: RowSecurityChange) -> Result<()> {
        self.set(table.oid, |table: &mut Relation| match change {
            RowSecurityChange::Enable => table.row_security.is_enabled = true,
            RowSecurityChange::Disable => table.row_security.is_enabled = false,
            RowSecurityChange::Force => table.row_security.is_forced = true,
            RowSecurityChange::NoForce => table.row_security.is_forced = false,
        })?;
        Ok(())
    }

    pub fn policy_named(&self, table: &Relation, name: &str) -> Result<Arc<Policy>> {
        let found = self
            .catalog()
            .policies(table.oid)
            .find(|policy| policy.name == name)
            .cloned();
        found.ok_or_else(|| {
            error!(
                UNDEFINED_OBJECT,
                "policy \"{name}\" for table \"{}\" does not exist", table.name
            )
        })
    }

    pub fn check_policy_name(&self, table: &Relation, name: &str) -> Result<()> {
        if self.policy_named(table, name).is_ok() {
            bail!(
                DUPLICATE_OBJECT,
                "policy \"{name}\" for table \"{}\" already exists",
                table.name
            );
        }
        Ok(())
    }

    fn table_for_policy(&self, clauses: &PolicyClauses) -> Result<Arc<Relation>> {
        let table = self.open_own(&clauses.table, TableMode::AccessExclusive)?;
        if table.kind != RelationKind::Table {
            bail!(WRONG_OBJECT_TYPE, "\"{}\" is not a table", table.name);
        }
        Ok(table)
    }

    fn apply_clauses(
        &self,
        policy: &mut Policy,
        table: &Arc<Relation>,
        clauses: &PolicyClauses,
    ) -> Result<()> {
        if let Some(roles) = &clauses.roles {
            policy.roles = self.policy_roles(roles)?;
        }
        if let Some(using) = &clauses.using {
            policy.using = Some(self.store(using, Site::Policy(table))?);
        }
        if let Some(check) = &clauses.check {
            policy.check = Some(self.store(check, Site::Policy(table))?);
        }
        Ok(())
    }

    fn policy_roles(&self, roles: &[RoleName]) -> Result<Vec<Oid>> {
        if !roles.contains(&RoleName::Public) {
            return roles.iter().map(|role| self.role_oid(role)).collect();
        }
        if roles.len() > 1 {
            let warning = error!(
                INVALID_PARAMETER_VALUE,
                "ignoring specified roles other than PUBLIC"
            );
            self.runner.notice(
                Severity::Warning,
                warning.hint("All roles are members of the PUBLIC role."),
            );
        }
        Ok(vec![PUBLIC_ROLE])
    }
}

fn check_clauses(command: PolicyCommand, clauses: &PolicyClauses) -> Result<()> {
    match command {
        PolicyCommand::Select | PolicyCommand::Delete if clauses.check.is_some() => Err(
            Error::syntax("WITH CHECK cannot be applied to SELECT or DELETE"),
        ),
        PolicyCommand::Insert if clauses.using.is_some() => Err(Error::syntax(
            "only WITH CHECK expression allowed for INSERT",
        )),
        _ => Ok(()),
    }
}
