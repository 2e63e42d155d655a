//! Roles, `GRANT` and `REVOKE`.

use lockpoint_types::Result;

use super::parser::Parser;
use crate::ast::{
    Ddl, Grant, GrantClass, GrantTarget, ObjectChange, ObjectName, Privilege, RoleAttribute,
    RoleName, RoleOption,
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

impl Parser<'_> {
    pub(super) fn role_name(&mut self) -> Result<RoleName> {
        let special = [
            ("current_user", RoleName::CurrentUser),
            ("current_role", RoleName::CurrentUser),
            ("session_user", RoleName::SessionUser),
            ("public", RoleName::Public),
        ];
        self.eat("group");
        self.eat_one(&special)
            .map_or_else(|| self.unreserved_word().map(RoleName::Named), Ok)
    }

    pub(super) fn create_role(&mut self) -> Result<Ddl> {
        let can_log_in = self.advance().syntax() == "user";
        let name = self.unreserved_word()?;
        let mut options = vec![RoleOption::Attribute(RoleAttribute::Login, can_log_in)];
        options.extend(self.role_options()?);
        Ok(Ddl::CreateRole { name, options })
    }

    pub(super) fn alter_role(&mut self) -> Result<Ddl> {
        self.advance();
        self.refuse("all", "ALTER ROLE ALL")?;
        let role = self.role_name()?;
        self.refuse("in database", "ALTER ROLE IN DATABASE")?;
        if let RoleName::Named(name) = &role
            && self.eat("rename to")
        {
            let change = ObjectChange::Rename(self.unreserved_word()?);
            return Ok(Ddl::AlterObject {
                object: ObjectName::Role(name.clone()),
                change,
            });
        }
        Ok(match self.setting_clause()? {
            Some(change) => Ddl::AlterRoleSetting { role, change },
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
            options.push(self.role_option()?);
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
            self.eat("encrypted");
            self.expect("password")?;
            if !self.eat("null") {
                self.string()?;
            }
            RoleOption::Password
        })
    }

    pub(super) fn grant_or_revoke(&mut self) -> Result<Ddl> {
        let grant = self.previous().syntax() == "grant";
        let only_option = !grant && (self.eat("grant option for") || self.eat("admin option for"));
        let privileges = self.privileges()?;
        if !self.eat("on") {
            let roles = privileges
                .into_iter()
                .map(|privilege| privilege.name)
                .collect();
            let (members, with_option) = self.grantees(grant, "with admin option")?;
            return Ok(Ddl::GrantRole {
                grant,
                roles,
                members,
                admin_option: only_option || with_option,
            });
        }
        let target = if self.eat("all") {
            let class = self.expect_one(&CLASSES[..5])?;
            self.expect("in schema")?;
            GrantTarget::AllIn {
                class,
                schemas: self.list(Self::name)?,
            }
        } else {
            let names_a_table = matches!(self.syntax_at(1), "to" | "from" | "," | ".");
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
        let (grantees, with_option) = self.grantees(grant, "with grant option")?;
        Ok(Ddl::Grant(Grant {
            grant,
            privileges,
            target,
            grantees,
            grant_option: only_option || with_option,
        }))
    }

    pub(super) fn default_privileges(&mut self) -> Result<Ddl> {
        let mut schemas = Vec::new();
        while matches!(self.syntax(), "for" | "in") {
            if self.eat("for role") || self.eat("for user") {
                self.list(Self::role_name)?;
            } else {
                self.expect("in schema")?;
                schemas = self.list(Self::name)?;
            }
        }
        let grant = self.expect_one(&[("grant", true), ("revoke", false)])?;
        let only_option = !grant && self.eat("grant option for");
        let privileges = self.privileges()?;
        self.expect("on")?;
        let target = GrantTarget::Future {
            class: self.expect_one(CLASSES)?,
            schemas,
        };
        let (grantees, with_option) = self.grantees(grant, "with grant option")?;
        Ok(Ddl::Grant(Grant {
            grant,
            privileges,
            target,
            grantees,
            grant_option: only_option || with_option,
        }))
    }

    fn privileges(&mut self) -> Result<Vec<Privilege>> {
        if self.eat("all privileges") || self.eat("all") {
            let columns = self.optional_tuple(Self::name)?;
            return Ok(Vec::from_iter((!columns.is_empty()).then(|| Privilege {
                name: "all".to_owned(),
                columns,
            })));
        }
        self.list(|parser| {
            Ok(Privilege {
                name: parser.label()?,
                columns: parser.optional_tuple(Self::name)?,
            })
        })
    }

    /// The roles after `TO` or `FROM`, and whether the `option` phrase follows them.
    fn grantees(&mut self, grant: bool, option: &str) -> Result<(Vec<RoleName>, bool)> {
        self.expect(if grant { "to" } else { "from" })?;
        let grantees = self.list(Self::role_name)?;
        let with_option = grant && self.eat(option);
        self.after("granted by", Self::role_name)?;
        if !grant {
            self.cascade();
        }
        Ok((grantees, with_option))
    }
}
