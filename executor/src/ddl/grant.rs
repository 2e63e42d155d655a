//! `GRANT` and `REVOKE`. Privileges are recorded and never checked, and each statement warns of that.

use lockpoint_planner::ast::{self, GrantTarget, ObjectName, RoleName};
use lockpoint_planner::catalog::{COLUMN_PRIVILEGES, Grant, Object, PUBLIC_ROLE};
use lockpoint_txn::TableMode;
use lockpoint_types::{Oid, Result, Severity, bail, error};

use super::Editor;
use super::editor::is_built_in;
use super::lookup::column_position;

impl Editor<'_> {
    pub fn grant(&self, statement: &ast::Grant) -> Result<()> {
        let grantee = |role: &RoleName| {
            if *role == RoleName::Public {
                Ok(PUBLIC_ROLE)
            } else {
                self.role_oid(role)
            }
        };
        let grantees = statement
            .grantees
            .iter()
            .map(grantee)
            .collect::<Result<Vec<_>>>()?;
        let objects = self.grant_objects(&statement.target)?;
        for &oid in &objects {
            self.change_grants(oid, statement, &grantees)?;
        }
        let fate = if objects.is_empty() {
            "neither recorded nor enforced"
        } else {
            "recorded but not enforced"
        };
        self.runner.notice(
            Severity::Warning,
            error!(WARNING, "these privileges are {fate}").detail("Every user may do everything."),
        );
        Ok(())
    }

    /// Those of the targets that can hold a record of their privileges.
    fn grant_objects(&self, target: &GrantTarget) -> Result<Vec<Oid>> {
        let schema = |name: &String| self.runner.with_planner(|context| context.schema(name));
        let mut found = Vec::new();
        match target {
            GrantTarget::Future { schemas, .. } => {
                for name in schemas {
                    schema(name).map(drop)?;
                }
            }
            GrantTarget::AllIn { class, schemas } => {
                for name in schemas {
                    let is_of_class =
                        |member: &&std::sync::Arc<Object>| member.grant_class() == Some(*class);
                    found.extend(
                        self.catalog()
                            .dependents(schema(name)?)
                            .filter(is_of_class)
                            .map(|member| member.oid()),
                    );
                }
            }
            GrantTarget::Objects(objects) => {
                for object in objects {
                    match object {
                        ObjectName::Database(name) => drop(self.runner.database_named(name)?),
                        ObjectName::Relation(ast::RelationKind::Table, name) => {
                            found.push(self.open(name, TableMode::AccessShare)?.oid)
                        }
                        _ => found.push(self.locate(object, TableMode::AccessShare)?.oid),
                    }
                }
            }
        }
        found.retain(|&oid| !is_built_in(oid));
        Ok(found)
    }

    fn change_grants(&self, oid: Oid, statement: &ast::Grant, grantees: &[Oid]) -> Result<()> {
        let mut object = self.check_out(oid)?;
        let Some(all) = object.grant_class().map(|class| class.privileges()) else {
            bail!(
                WRONG_OBJECT_TYPE,
                "there are no privileges on \"{}\"",
                object.name()
            )
        };
        let mut named: Vec<_> = all
            .iter()
            .filter(|_| statement.privileges.is_empty())
            .map(|&privilege| (privilege, None))
            .collect();
        for privilege in &statement.privileges {
            let table = object
                .as_relation()
                .filter(|_| !privilege.columns.is_empty());
            let valid = if table.is_some() {
                COLUMN_PRIVILEGES
            } else {
                all
            };
            let chosen: Vec<_> = valid
                .iter()
                .copied()
                .filter(|&name| privilege.name == name || privilege.name == "all")
                .collect();
            if chosen.is_empty() {
                bail!(
                    INVALID_GRANT_OPERATION,
                    "invalid privilege type {} for \"{}\"",
                    privilege.name.to_uppercase(),
                    object.name()
                );
            }
            let columns = match table {
                Some(table) => privilege
                    .columns
                    .iter()
                    .map(|column| column_position(table, column).map(Some))
                    .collect::<Result<_>>()?,
                None => vec![None],
            };
            named.extend(
                columns
                    .iter()
                    .flat_map(|&column| chosen.iter().map(move |&name| (name, column))),
            );
        }
        if named.iter().any(|(_, column)| column.is_none()) {
            object.grants = object.effective_grants();
            object.explicit_grants = true;
        }
        for (&grantee, &(privilege, column)) in grantees
            .iter()
            .flat_map(|grantee| named.iter().map(move |named| (grantee, named)))
        {
            let held = object.grants.iter().position(|grant| {
                (grant.grantee, grant.privilege.as_str(), grant.column)
                    == (grantee, privilege, column)
            });
            match (held, statement.grant) {
                (None, true) => object.grants.push(Grant {
                    grantee,
                    privilege: privilege.to_owned(),
                    column,
                    grantable: statement.grant_option,
                }),
                (Some(held), _) if statement.grant_option => {
                    object.grants[held].grantable = statement.grant
                }
                (Some(held), false) => drop(object.grants.remove(held)),
                (Some(_), true) | (None, false) => {}
            }
        }
        self.install(object);
        Ok(())
    }
}
