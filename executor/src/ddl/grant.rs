//! `GRANT` and `REVOKE` of privileges.
//!
//! They are always recorded. Where they are not enforced, every grant counts as the owner's, and each statement warns.

use std::sync::Arc;

use lockpoint_planner::ast::{self, GrantClass, GrantTarget, ObjectName, RoleName, RoutineKind};
use lockpoint_planner::catalog::{
    Acl, Extent, Grant, Object, PUBLIC_ROLE, Privilege, RelationKind, Revocation, Rights,
};
use lockpoint_txn::TableMode;
use lockpoint_types::{Error, Oid, PostgresVersion, Result, Severity, SqlState, bail, error};

use super::Editor;
use super::editor::is_built_in;
use super::lookup::{column_position, expect_kind};
use crate::instance::BOOTSTRAP_ROLE;
use crate::runner::Purpose;
use crate::settings::restricted::ENFORCE_PRIVILEGES;

/// A statement, with its grantees looked up.
pub(super) struct Request<'a> {
    pub statement: &'a ast::Grant,
    grantees: Vec<Oid>,
}

/// The privileges that a statement names on an object, or on one of its columns.
pub(super) struct Named {
    pub column: Option<usize>,
    pub privileges: Vec<Privilege>,
}

impl Editor<'_> {
    pub fn grant(&self, statement: &ast::Grant) -> Result<()> {
        if let Some(grantor) = &statement.grantor
            && self.role_oid(grantor)? != self.runner.current_role()
            && self.runner.enforces_privileges()
        {
            bail!(FEATURE_NOT_SUPPORTED, "grantor must be current user");
        }
        let grantee = |role: &RoleName| {
            if *role == RoleName::Public {
                Ok(PUBLIC_ROLE)
            } else {
                self.role_oid(role)
            }
        };
        let request = Request {
            statement,
            grantees: statement
                .grantees
                .iter()
                .map(grantee)
                .collect::<Result<_>>()?,
        };
        match &statement.target {
            GrantTarget::Future {
                class,
                roles,
                schemas,
            } => self.alter_default_privileges(&request, *class, roles, schemas)?,
            GrantTarget::AllIn {
                class,
                routines,
                schemas,
            } => {
                for schema in schemas {
                    for oid in self.all_in(schema, *class, *routines)? {
                        self.grant_on_object(&request, oid)?;
                    }
                }
            }
            GrantTarget::Languages(names) => {
                whole_privileges(statement, GrantClass::Types)?;
                for name in names {
                    if !matches!(name.as_str(), "sql" | "plpgsql") {
                        return Err(Error::unsupported(format!("language \"{name}\"")));
                    }
                    self.grant_on_fixed(&request, true, &format!("language {name}"))?;
                }
            }
            GrantTarget::Settings(names) => {
                for name in names {
                    self.grant_on_setting(&request, &name.to_ascii_lowercase())?;
                }
            }
            GrantTarget::Objects(objects) => {
                for object in objects {
                    self.grant_on(&request, object)?;
                }
            }
        }
        if !self.runner.enforces_privileges() && self.extension.is_none() {
            let warning = error!(
                WARNING,
                "these privileges are recorded but not enforced, since {ENFORCE_PRIVILEGES} is off"
            )
            .detail("Every user may do everything.")
            .hint(format!("Start the server with -c {ENFORCE_PRIVILEGES}=on."));
            self.runner.notice(Severity::Warning, warning);
        }
        Ok(())
    }

    fn all_in(&self, schema: &str, class: GrantClass, routines: RoutineKind) -> Result<Vec<Oid>> {
        let schema = self
            .runner
            .with_planner(|context| context.usable_schema(schema))?;
        let is_meant = |member: &&Arc<Object>| {
            let is_of_kind = member.as_function().is_none_or(|function| {
                routines == RoutineKind::Any
                    || function.is_procedure == (routines == RoutineKind::Procedure)
            });
            member.schema() == schema && member.grant_class() == Some(class) && is_of_kind
        };
        Ok(self
            .catalog()
            .objects()
            .filter(is_meant)
            .map(|member| member.oid())
            .collect())
    }

    fn grant_on(&self, request: &Request, name: &ObjectName) -> Result<()> {
        let oid = match name {
            ObjectName::Database(name) => {
                return self.edit_database(name, |database| {
                    let mut acl = database.acl();
                    let named = Named {
                        column: None,
                        privileges: whole_privileges(request.statement, GrantClass::Databases)?,
                    };
                    let denied = error!(
                        INSUFFICIENT_PRIVILEGE,
                        "permission denied for database {name}"
                    );
                    self.change_acl(request, &mut acl, &named, name, denied)?;
                    database.grants = Some(acl.grants);
                    Ok(())
                });
            }
            ObjectName::LargeObject(oid) => return self.grant_on_large_object(request, *oid),
            ObjectName::Relation(kind, name) => {
                let relation = self.open(name, TableMode::AccessShare)?;
                if *kind != ast::RelationKind::Table {
                    expect_kind(&relation, *kind)?;
                } else if relation.kind == RelationKind::Composite {
                    bail!(
                        WRONG_OBJECT_TYPE,
                        "\"{}\" is a composite type",
                        relation.name
                    );
                }
                relation.oid
            }
            ObjectName::Type(written) => {
                let (ty, _) = self
                    .runner
                    .with_planner(|context| context.resolve_type(written))?;
                let catalog = self.catalog();
                match catalog.type_definer(ty) {
                    Some(definer)
                        if definer
                            .defined_type()
                            .is_some_and(|defined| defined.array == ty) =>
                    {
                        return Err(error!(
                            INVALID_GRANT_OPERATION,
                            "cannot set privileges of array types"
                        )
                        .hint("Set the privileges of the element type instead."));
                    }
                    Some(definer) if definer.grant_class() == Some(GrantClass::Types) => {
                        definer.oid()
                    }
                    _ => return self.grant_on_fixed(request, true, &format!("type {written}")),
                }
            }
            ObjectName::Routine(routine) => match self.locate(name, TableMode::AccessShare) {
                Err(error)
                    if error.state() == SqlState::UNDEFINED_FUNCTION
                        && self.is_built_in_name(&routine.name) =>
                {
                    return self.grant_on_fixed(
                        request,
                        true,
                        &format!("built-in function {}", routine.name),
                    );
                }
                located => located?.oid,
            },
            _ => self.locate(name, TableMode::AccessShare)?.oid,
        };
        self.grant_on_object(request, oid)
    }

    fn grant_on_setting(&self, request: &Request, name: &str) -> Result<()> {
        if name == ENFORCE_PRIVILEGES {
            return Err(Error::unsupported(format!("a privilege on {name}")));
        }
        if !name.contains('.') && crate::settings::Definition::named(name).is_none() {
            bail!(INVALID_NAME, "invalid parameter name \"{name}\"");
        }
        let named = Named {
            column: None,
            privileges: whole_privileges(request.statement, GrantClass::Settings)?,
        };
        let denied = error!(
            INSUFFICIENT_PRIVILEGE,
            "permission denied for parameter {name}"
        );
        self.change_acl_of_setting(name, |acl| {
            self.change_acl(request, acl, &named, name, denied)
        })
    }

    pub fn change_acl_of_setting(
        &self,
        name: &str,
        change: impl FnOnce(&mut Acl) -> Result<()>,
    ) -> Result<()> {
        let owner = self.runner.lock_role(BOOTSTRAP_ROLE, Purpose::Alter)?;
        let owner = owner.ok_or_else(|| Error::internal("the first superuser is missing"))?;
        let mut acl = self.runner.roles().acl_of_setting(name);
        change(&mut acl)?;
        self.edit_role(&owner.name, |owner| {
            if acl.is_equivalent_to(&GrantClass::Settings.initial_acl(BOOTSTRAP_ROLE)) {
                owner.grants_on_settings.remove(name);
            } else {
                owner.grants_on_settings.insert(name.to_owned(), acl.grants);
            }
            Ok(())
        })
    }

    /// Of a function, or of a type, as that of the function which casts to it is.
    fn is_built_in_name(&self, name: &ast::QualifiedName) -> bool {
        let is_function = self.runner.with_planner(|context| {
            let schema = name
                .schema
                .as_deref()
                .map(|schema| context.schema(schema))
                .transpose();
            schema.is_ok_and(|schema| context.builtins(schema, &name.name).next().is_some())
        });
        is_function || lockpoint_types::Type::builtin_named(&name.name).is_some()
    }

    /// What is built in has no record that could change. `is_public` is whether everyone holds one of the privileges
    /// named, if they are being revoked, or all of them, if they are being granted.
    fn grant_on_fixed(&self, request: &Request, is_public: bool, what: &str) -> Result<()> {
        let statement = request.statement;
        let changes_nothing = if statement.grant {
            is_public && !statement.grant_option
        } else {
            let holders = [Some(BOOTSTRAP_ROLE), is_public.then_some(PUBLIC_ROLE)];
            !request
                .grantees
                .iter()
                .any(|&grantee| holders.contains(&Some(grantee)))
        };
        if changes_nothing || !self.runner.enforces_privileges() {
            return Ok(());
        }
        Err(Error::unsupported(format!(
            "changing the privileges on {what}"
        )))
    }

    fn grant_on_object(&self, request: &Request, oid: Oid) -> Result<()> {
        let object = self.object(oid)?;
        let all_named = self.named_on(request.statement, &object)?;
        if is_built_in(oid) {
            let everyone = Rights {
                is_superuser: false,
                roles: Vec::new(),
            };
            let mut privileges = all_named.iter().flat_map(|named| &named.privileges);
            let is_held = |&privilege: &Privilege| everyone.may(privilege, &object, &Extent::Whole);
            let is_public = if request.statement.grant {
                privileges.all(is_held)
            } else {
                privileges.any(is_held)
            };
            return self.grant_on_fixed(
                request,
                is_public,
                &format!("built-in {} {}", object.kind_noun(), object.name()),
            );
        }
        let mut object = self.check_out(oid)?;
        let mut acl = object.acl();
        for named in &all_named {
            self.change_acl(
                request,
                &mut acl,
                named,
                object.name(),
                object.permission_denied(),
            )?;
        }
        object.explicit_grants |= all_named.iter().any(|named| named.column.is_none());
        acl.grants
            .retain(|grant| object.explicit_grants || grant.column.is_some());
        object.grants = acl.grants;
        self.install(object);
        Ok(())
    }

    fn named_on(&self, statement: &ast::Grant, object: &Object) -> Result<Vec<Named>> {
        let Some(class) = object.grant_class() else {
            bail!(
                WRONG_OBJECT_TYPE,
                "there are no privileges on \"{}\"",
                object.name()
            )
        };
        let is_named_as_table = matches!(&statement.target, GrantTarget::Objects(objects)
            if matches!(objects[0], ObjectName::Relation(ast::RelationKind::Table, _)));
        let mut whole = Vec::new();
        let mut on_columns = Vec::new();
        if statement.privileges.is_empty() {
            whole.extend(class.privileges());
        }
        for written in &statement.privileges {
            let privilege = written.name.as_deref().map(privilege_named).transpose()?;
            if let (Some(privilege), []) = (privilege, &written.columns[..]) {
                if is_named_as_table
                    && !class.privileges().contains(&privilege)
                    && GrantClass::Tables.privileges().contains(&privilege)
                {
                    let message = format!(
                        "sequence \"{}\" only supports USAGE, SELECT, and UPDATE privileges",
                        object.name()
                    );
                    self.runner.notice(
                        Severity::Warning,
                        Error::new(SqlState::INVALID_GRANT_OPERATION, message),
                    );
                } else {
                    whole.push(valid_among(privilege, class.privileges(), class.noun())?);
                }
                continue;
            }
            let Some(table) = object.as_relation().filter(|_| class == GrantClass::Tables) else {
                bail!(
                    INVALID_GRANT_OPERATION,
                    "column privileges are only valid for relations"
                );
            };
            let privileges = match privilege {
                Some(privilege) => vec![valid_among(privilege, Privilege::ON_COLUMNS, "column")?],
                None => Privilege::ON_COLUMNS.to_vec(),
            };
            for column in &written.columns {
                on_columns.push(Named {
                    column: Some(column_position(table, column)?),
                    privileges: privileges.clone(),
                });
            }
        }
        let whole = (!whole.is_empty()).then_some(Named {
            column: None,
            privileges: whole,
        });
        Ok(whole.into_iter().chain(on_columns).collect())
    }

    /// Carries out as much as the current role has the grant options for. It is `denied` if it holds nothing at all.
    pub(super) fn change_acl(
        &self,
        request: &Request,
        acl: &mut Acl,
        named: &Named,
        name: &str,
        denied: Error,
    ) -> Result<()> {
        let Some(rights) = self.runner.limited_rights() else {
            return self.apply_to(acl, request, named, None);
        };
        let (grantor, privileges) = best_grantor(&rights, acl, named);
        let extent = named
            .column
            .map_or(Extent::Whole, |column| Extent::Columns(vec![column]));
        if privileges.is_empty()
            && !Privilege::ALL
                .iter()
                .any(|&privilege| rights.holds(acl, privilege, &extent))
        {
            return Err(denied);
        }
        let statement = request.statement;
        let is_short =
            privileges.len() < named.privileges.len() && !statement.privileges.is_empty();
        if privileges.is_empty() || is_short {
            let which = if privileges.is_empty() {
                "no"
            } else {
                "not all"
            };
            let warning = if statement.grant {
                error!(
                    PRIVILEGE_NOT_GRANTED,
                    "{which} privileges were granted for \"{name}\""
                )
            } else {
                error!(
                    PRIVILEGE_NOT_REVOKED,
                    "{which} privileges could be revoked for \"{name}\""
                )
            };
            self.runner.notice(Severity::Warning, warning);
        }
        let grantor = Some(grantor).filter(|&grantor| grantor != acl.owner);
        self.apply_to(
            acl,
            request,
            &Named {
                column: named.column,
                privileges,
            },
            grantor,
        )
    }

    /// `grantor` is none for the owner.
    pub(super) fn apply_to(
        &self,
        acl: &mut Acl,
        request: &Request,
        named: &Named,
        grantor: Option<Oid>,
    ) -> Result<()> {
        let statement = request.statement;
        let rights_of = |role| self.runner.rights_of(role);
        let revocation = Revocation {
            keeps_privilege: statement.grant_option,
            cascades: statement.cascade,
        };
        let omits_maintain = statement.grant
            && statement.privileges.is_empty()
            && self.runner.settings().postgres < PostgresVersion::V17;
        for &grantee in &request.grantees {
            for &privilege in &named.privileges {
                if privilege == Privilege::Maintain && omits_maintain && grantee != acl.owner {
                    continue;
                }
                let grant = Grant {
                    grantee,
                    grantor,
                    privilege,
                    column: named.column,
                    grantable: statement.grant_option,
                };
                if statement.grant {
                    acl.grant(grant, &rights_of)?;
                } else {
                    acl.revoke(&grant, revocation, &rights_of)?;
                }
            }
        }
        Ok(())
    }
}

/// A grant is recorded as made by one role: the nearest of those that hold the most of the options needed.
fn best_grantor(rights: &Rights, acl: &Acl, named: &Named) -> (Oid, Vec<Privilege>) {
    let candidates = rights.roles.iter().map(|&role| {
        let alone = Rights {
            is_superuser: false,
            roles: vec![role],
        };
        let options = named
            .privileges
            .iter()
            .filter(|&&privilege| alone.may_grant(acl, privilege, named.column));
        (role, options.copied().collect::<Vec<_>>())
    });
    candidates
        .rev()
        .max_by_key(|(_, options)| options.len())
        .unwrap_or_default()
}

/// The privileges that a statement names on something that has no columns.
pub(super) fn whole_privileges(
    statement: &ast::Grant,
    class: GrantClass,
) -> Result<Vec<Privilege>> {
    let valid = class.privileges();
    if statement.privileges.is_empty() {
        return Ok(valid.to_vec());
    }
    let read = |written: &ast::WrittenPrivilege| match &written.name {
        Some(name) if written.columns.is_empty() => {
            valid_among(privilege_named(name)?, valid, class.noun())
        }
        _ => bail!(
            INVALID_GRANT_OPERATION,
            "privileges on columns cannot be named here"
        ),
    };
    statement.privileges.iter().map(read).collect()
}

fn privilege_named(name: &str) -> Result<Privilege> {
    Privilege::named(name)
        .ok_or_else(|| Error::syntax(format!("unrecognized privilege type \"{name}\"")))
}

fn valid_among(privilege: Privilege, valid: &[Privilege], noun: &str) -> Result<Privilege> {
    if !valid.contains(&privilege) {
        bail!(
            INVALID_GRANT_OPERATION,
            "invalid privilege type {} for {noun}",
            privilege.name()
        );
    }
    Ok(privilege)
}
