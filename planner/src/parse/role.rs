//! Roles, `GRANT` and `REVOKE`.

use lockpoint_types::{Error, Result, bail};

use super::parser::Parser;
use crate::ast::{
    Ddl, Grant, GrantClass, GrantRole, GrantTarget, MembershipOptions, ObjectChange, ObjectName,
    RoleAttribute, RoleName, RoleOption, RoutineKind, WrittenPrivilege,
};

const ATTRIBUTES: [(&str, RoleAttribute); 7] = [
    ("superuser", RoleAttribute::Superuser),
    ("createdb", RoleAttribute::CreateDb),
    ("createrole", RoleAttribute::CreateRole),
    ("inherit", RoleAttribute::Inherit),
    ("login", RoleAttribute::Login),
    ("replication", RoleAttribute::Replication),
    ("bypassrls", RoleAttribute::BypassRls),
];

const CLASSES: &[(&str, GrantClass)] = &[
    ("tables", GrantClass::Tables),
    ("sequences", GrantClass::Sequences),
    ("functions", GrantClass::Routines),
    ("procedures", GrantClass::Routines),
    ("routines", GrantClass::Routines),
    ("types", GrantClass::Types),
    ("schemas", GrantClass::Schemas),
];

/// The name that a role is to have, or has had.
fn own_name(role: RoleName) -> Result<String> {
    match role {
        RoleName::Named(name) => Ok(name),
        RoleName::Public => bail!(RESERVED_NAME, "role name \"public\" is reserved"),
        RoleName::CurrentUser => bail!(
            RESERVED_NAME,
            "CURRENT_USER cannot be used as a role name here"
        ),
        RoleName::SessionUser => bail!(
            RESERVED_NAME,
            "SESSION_USER cannot be used as a role name here"
        ),
    }
}

fn are_of_a_kind(one: &RoleOption, other: &RoleOption) -> bool {
    match (one, other) {
        (RoleOption::Attribute(one, _), RoleOption::Attribute(other, _)) => one == other,
        _ => std::mem::discriminant(one) == std::mem::discriminant(other),
    }
}

impl Parser<'_> {
    pub(super) fn role_name(&mut self) -> Result<RoleName> {
        let special = [
            ("current_user", RoleName::CurrentUser),
            ("current_role", RoleName::CurrentUser),
            ("session_user", RoleName::SessionUser),
        ];
        self.eat("group");
        if let Some(role) = self.eat_one(&special) {
            return Ok(role);
        }
        let name = self.unreserved_word()?;
        match name.as_str() {
            "public" => Ok(RoleName::Public),
            "none" => bail!(RESERVED_NAME, "role name \"none\" is reserved"),
            _ => Ok(RoleName::Named(name)),
        }
    }

    /// For `DROP ROLE` and `COMMENT ON ROLE`.
    pub(super) fn named_role(&mut self) -> Result<String> {
        match self.role_name()? {
            RoleName::Named(name) => Ok(name),
            _ => bail!(
                INVALID_PARAMETER_VALUE,
                "cannot use special role specifier here"
            ),
        }
    }

    pub(super) fn create_role(&mut self) -> Result<Ddl> {
        let can_log_in = self.advance().syntax() == "user";
        let name = own_name(self.role_name()?)?;
        let mut options = vec![RoleOption::Attribute(RoleAttribute::Login, can_log_in)];
        options.extend(self.role_options()?);
        Ok(Ddl::CreateRole { name, options })
    }

    pub(super) fn alter_role(&mut self) -> Result<Ddl> {
        let is_group = self.advance().syntax() == "group";
        self.refuse("all", "ALTER ROLE ALL")?;
        let role = self.role_name()?;
        if is_group && let Some(adds) = self.eat_one(&[("add user", true), ("drop user", false)]) {
            let members = self.list(Self::role_name)?;
            let option = if adds {
                RoleOption::Members(members)
            } else {
                RoleOption::FormerMembers(members)
            };
            return Ok(Ddl::AlterRole {
                role,
                options: vec![option],
            });
        }
        if self.eat("rename to") {
            let object = ObjectName::Role(own_name(role)?);
            return Ok(Ddl::AlterObject {
                object,
                change: ObjectChange::Rename(own_name(self.role_name()?)?),
            });
        }
        let database = self.after("in database", Self::name)?;
        Ok(match self.setting_clause()? {
            Some(change) => Ddl::AlterRoleSetting {
                role,
                database,
                change,
            },
            None if database.is_some() => return Err(self.unexpected()),
            None => Ddl::AlterRole {
                role,
                options: self.role_options()?,
            },
        })
    }

    fn role_options(&mut self) -> Result<Vec<RoleOption>> {
        self.eat("with");
        let mut options = Vec::new();
        while !self.at_statement_end() {
            // PostgreSQL has long ignored it.
            if self.after("sysid", Self::integer)?.is_some() {
                continue;
            }
            let at = self.at();
            let option = self.role_option()?;
            if options
                .iter()
                .any(|earlier| are_of_a_kind(earlier, &option))
            {
                return Err(Error::syntax("conflicting or redundant options").at(at));
            }
            options.push(option);
        }
        Ok(options)
    }

    fn role_option(&mut self) -> Result<RoleOption> {
        let word = self.syntax();
        if let Some((name, attribute)) = ATTRIBUTES
            .into_iter()
            .find(|&(name, _)| word.strip_prefix("no").unwrap_or(word) == name)
        {
            self.advance();
            return Ok(RoleOption::Attribute(attribute, word == name));
        }
        Ok(if self.eat("connection limit") {
            RoleOption::ConnectionLimit(self.integer()?)
        } else if self.eat("valid until") {
            RoleOption::ValidUntil(self.string()?)
        } else if self.eat("in role") || self.eat("in group") {
            RoleOption::InRoles(self.list(Self::role_name)?)
        } else if self.eat("role") || self.eat("user") {
            RoleOption::Members(self.list(Self::role_name)?)
        } else if self.eat("admin") {
            RoleOption::Admins(self.list(Self::role_name)?)
        } else {
            self.refuse("unencrypted", "UNENCRYPTED PASSWORD")?;
            self.eat("encrypted");
            self.expect("password")?;
            RoleOption::Password(if self.eat("null") {
                None
            } else {
                Some(self.string()?)
            })
        })
    }

    pub(super) fn reassign_owned(&mut self) -> Result<Ddl> {
        self.expect("owned by")?;
        let roles = self.list(Self::role_name)?;
        self.expect("to")?;
        Ok(Ddl::ReassignOwned {
            roles,
            to: self.role_name()?,
        })
    }

    pub(super) fn grant_or_revoke(&mut self) -> Result<Ddl> {
        let grant = self.previous().syntax() == "grant";
        let only_option = !grant && self.eat("grant option for");
        let mut options = MembershipOptions::default();
        if !grant && self.syntax_at(1) == "option" {
            *self.membership_option(&mut options)? = Some(false);
            self.expect("option for")?;
        }
        let privileges = self.privileges()?;
        if !self.eat("on") {
            // The two phrases have always been taken for one another.
            options.admin = options.admin.or(only_option.then_some(false));
            let role =
                |written: WrittenPrivilege| written.name.filter(|_| written.columns.is_empty());
            let roles = privileges.into_iter().map(role).collect::<Option<Vec<_>>>();
            let roles = roles
                .filter(|roles| !roles.is_empty())
                .ok_or_else(|| self.unexpected())?;
            let members = self.recipients(grant)?;
            if grant && self.eat("with") {
                self.list(|parser| {
                    let option = parser.membership_option(&mut options)?;
                    *option = Some(parser.expect_one(&[
                        ("option", true),
                        ("true", true),
                        ("false", false),
                    ])?);
                    Ok(())
                })?;
            }
            return Ok(Ddl::GrantRole(GrantRole {
                grant,
                roles,
                members,
                options,
                grantor: self.after("granted by", Self::role_name)?,
                cascade: !grant && self.cascade(),
            }));
        }
        if options.inherit.or(options.set).is_some() {
            return Err(self.unexpected());
        }
        let only_option = only_option || options.admin.is_some();
        let names_a_table = matches!(self.syntax_at(1), "to" | "from" | "," | ".");
        let target = if self.eat("all") {
            let routines = match self.syntax() {
                "functions" => RoutineKind::Function,
                "procedures" => RoutineKind::Procedure,
                _ => RoutineKind::Any,
            };
            let class = self.expect_one(&CLASSES[..5])?;
            self.expect("in schema")?;
            GrantTarget::AllIn {
                class,
                routines,
                schemas: self.list(Self::name)?,
            }
        } else if !names_a_table && self.eat("language") {
            GrantTarget::Languages(self.list(Self::name)?)
        } else if !names_a_table && self.eat("parameter") {
            GrantTarget::Settings(
                self.list(|parser| parser.qualified_name().map(|name| name.to_string()))?,
            )
        } else {
            if !names_a_table {
                self.refuse_object_kind("GRANT ON")?;
            }
            let kind = if names_a_table {
                "table"
            } else {
                self.object_kind()?
            };
            GrantTarget::Objects(self.list(|parser| parser.object_name(kind))?)
        };
        self.grant_on(target, grant, only_option, privileges)
    }

    pub(super) fn default_privileges(&mut self) -> Result<Ddl> {
        let mut roles = Vec::new();
        let mut schemas = Vec::new();
        while matches!(self.syntax(), "for" | "in") {
            if roles.is_empty() && (self.eat("for role") || self.eat("for user")) {
                roles = self.list(Self::role_name)?;
            } else if schemas.is_empty() && self.eat("in schema") {
                schemas = self.list(Self::name)?;
            } else {
                return Err(Error::syntax("conflicting or redundant options"));
            }
        }
        let grant = self.expect_one(&[("grant", true), ("revoke", false)])?;
        let only_option = !grant && self.eat("grant option for");
        let privileges = self.privileges()?;
        self.expect("on")?;
        self.refuse("large objects", "a default privilege on large objects")?;
        let target = GrantTarget::Future {
            class: self.expect_one(CLASSES)?,
            roles,
            schemas,
        };
        self.grant_on(target, grant, only_option, privileges)
    }

    fn grant_on(
        &mut self,
        target: GrantTarget,
        grant: bool,
        only_option: bool,
        privileges: Vec<WrittenPrivilege>,
    ) -> Result<Ddl> {
        Ok(Ddl::Grant(Grant {
            grant,
            privileges,
            target,
            grantees: self.recipients(grant)?,
            grant_option: only_option || (grant && self.eat("with grant option")),
            grantor: self.after("granted by", Self::role_name)?,
            cascade: !grant && self.cascade(),
        }))
    }

    fn privileges(&mut self) -> Result<Vec<WrittenPrivilege>> {
        if self.eat("all privileges") || self.eat("all") {
            let columns = self.optional_tuple(Self::name)?;
            return Ok(Vec::from_iter((!columns.is_empty()).then_some(
                WrittenPrivilege {
                    name: None,
                    columns,
                },
            )));
        }
        self.list(|parser| {
            let name = if parser.eat("alter system") {
                "alter system".to_owned()
            } else {
                parser.label()?
            };
            Ok(WrittenPrivilege {
                name: Some(name),
                columns: parser.optional_tuple(Self::name)?,
            })
        })
    }

    fn recipients(&mut self, grant: bool) -> Result<Vec<RoleName>> {
        self.expect(if grant { "to" } else { "from" })?;
        self.list(Self::role_name)
    }

    /// Reads an option's name.
    fn membership_option<'o>(
        &mut self,
        options: &'o mut MembershipOptions,
    ) -> Result<&'o mut Option<bool>> {
        let at = self.at();
        match self.label()?.as_str() {
            "admin" => Ok(&mut options.admin),
            "inherit" => Ok(&mut options.inherit),
            "set" => Ok(&mut options.set),
            other => Err(Error::syntax(format!("unrecognized role option \"{other}\"")).at(at)),
        }
    }
}
