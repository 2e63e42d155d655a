//! Statements about roles and privileges.

use super::{ObjectName, RoutineKind};

#[derive(Clone, Debug, PartialEq)]
pub enum RoleName {
    Named(String),
    CurrentUser,
    SessionUser,
    Public,
}

#[derive(Clone, Debug, PartialEq)]
pub enum RoleOption {
    /// `LOGIN`, `NOLOGIN` and their kin, under the positive name.
    Attribute(RoleAttribute, bool),
    ConnectionLimit(i32),
    Password(Option<String>),
    ValidUntil(String),
    InRoles(Vec<RoleName>),
    Members(Vec<RoleName>),
    /// Members with the admin option.
    Admins(Vec<RoleName>),
    /// `ALTER GROUP ... DROP USER`.
    FormerMembers(Vec<RoleName>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum RoleAttribute {
    Superuser,
    CreateDb,
    CreateRole,
    Inherit,
    Login,
    Replication,
    BypassRls,
}

/// `GRANT role TO member`, or its `REVOKE`.
#[derive(Clone, Debug, PartialEq)]
pub struct GrantRole {
    pub grant: bool,
    pub roles: Vec<String>,
    pub members: Vec<RoleName>,
    /// A `REVOKE` that names one takes away only that option.
    pub options: MembershipOptions,
    pub grantor: Option<RoleName>,
    pub cascade: bool,
}

/// Those that a statement names.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct MembershipOptions {
    pub admin: Option<bool>,
    pub inherit: Option<bool>,
    pub set: Option<bool>,
}

/// `GRANT` or `REVOKE` of privileges.
#[derive(Clone, Debug, PartialEq)]
pub struct Grant {
    pub grant: bool,
    /// Empty for `ALL`.
    pub privileges: Vec<WrittenPrivilege>,
    pub target: GrantTarget,
    pub grantees: Vec<RoleName>,
    /// `WITH GRANT OPTION`, or `REVOKE GRANT OPTION FOR`.
    pub grant_option: bool,
    pub grantor: Option<RoleName>,
    pub cascade: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct WrittenPrivilege {
    /// None for `ALL`, which columns then follow.
    pub name: Option<String>,
    pub columns: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum GrantTarget {
    Objects(Vec<ObjectName>),
    Languages(Vec<String>),
    /// `ON PARAMETER`.
    Settings(Vec<String>),
    /// `ALL TABLES IN SCHEMA`.
    AllIn {
        class: GrantClass,
        /// Which of them, if the class is that of routines.
        routines: RoutineKind,
        schemas: Vec<String>,
    },
    /// `ALTER DEFAULT PRIVILEGES`.
    Future {
        class: GrantClass,
        /// Whose objects. None means the current role's.
        roles: Vec<RoleName>,
        /// None means all.
        schemas: Vec<String>,
    },
}

/// The kinds of object that have the same privileges.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GrantClass {
    Tables,
    Sequences,
    Routines,
    Types,
    Schemas,
    Databases,
    LargeObjects,
    Settings,
}
