//! What all databases share: the databases themselves, and roles.

use std::sync::Arc;

use lockpoint_planner::ast::RoleAttribute;
use lockpoint_planner::catalog::PG_CATALOG;
use lockpoint_types::{Array, Oid, Type, Value};

use super::{assignments, class};
use crate::encoding::UTF8_NUMBER;
use crate::instance::{BOOTSTRAP_ROLE, DatabaseDefinition, Role};
use crate::system::projections;
use crate::system::reader::Reader;

pub(in crate::system) const DEFAULT_TABLESPACE: Oid = 1663;
pub(in crate::system) const TABLESPACES: [(Oid, &str); 2] =
    [(DEFAULT_TABLESPACE, "pg_default"), (1664, "pg_global")];

/// Unless a database chose another: text sorts by code point, and its characters are classified by Unicode.
const LOCALE: &str = "C.UTF-8";

projections! {
    pub(super) const RELATIONS(reader);

    PG_CATALOG.pg_database = 1262
    for database in reader.databases() => {
        oid: oid = database.oid,
        datname: name = &database.name,
        datdba: oid = database.owner,
        encoding: int4 = UTF8_NUMBER,
        datlocprovider: char = if database.locale.icu.is_some() { b'i' } else { b'c' },
        datistemplate: bool = database.is_template,
        datallowconn: bool = database.allow_connections,
        #[since(V17)] dathasloginevt: bool = (reader.cx.instance.databases().iter())
            .any(|it| it.definition().oid == database.oid && it.catalog().0.has_login_trigger()),
        datconnlimit: int4 = database.connection_limit,
        datfrozenxid: xid = crate::system::functions::next_xid(reader.cx),
        datminmxid: xid = 1,
        dattablespace: oid = DEFAULT_TABLESPACE,
        datcollate: text = database.locale.collate.as_deref().unwrap_or(LOCALE),
        datctype: text = database.locale.ctype.as_deref().unwrap_or(LOCALE),
        #[since(V17)] datlocale: text = database.locale.icu.as_deref(),
        #[before(V17)] daticulocale: text = database.locale.icu.as_deref(),
        #[since(V16)] daticurules: text,
        datcollversion: text,
        datacl: aclitem_array = database.grants.as_ref().map(|grants| reader.acl(grants, database.owner)),
    }

    PG_CATALOG.pg_tablespace = 1213
    for (oid, name) in TABLESPACES => {
        oid: oid = oid,
        spcname: name = name,
        spcowner: oid = BOOTSTRAP_ROLE,
        spcacl: aclitem_array,
        spcoptions: text_array,
    }

    PG_CATALOG.pg_authid = 1260
    for role in listed_roles(reader) => {
        oid: oid = role.oid,
        rolname: name = &role.name,
        rolsuper: bool = role.has(RoleAttribute::Superuser),
        rolinherit: bool = role.has(RoleAttribute::Inherit),
        rolcreaterole: bool = role.has(RoleAttribute::CreateRole),
        rolcreatedb: bool = role.has(RoleAttribute::CreateDb),
        rolcanlogin: bool = role.has(RoleAttribute::Login),
        rolreplication: bool = role.has(RoleAttribute::Replication),
        rolbypassrls: bool = role.has(RoleAttribute::BypassRls),
        rolconnlimit: int4 = role.connection_limit,
        rolpassword: text = role.password.as_ref(),
        rolvaliduntil: timestamptz = role.valid_until.map(Value::TimestampTz),
    }

    PG_CATALOG.pg_roles = 12_210
    for role in listed_roles(reader) => {
        rolname: name = &role.name,
        rolsuper: bool = role.has(RoleAttribute::Superuser),
        rolinherit: bool = role.has(RoleAttribute::Inherit),
        rolcreaterole: bool = role.has(RoleAttribute::CreateRole),
        rolcreatedb: bool = role.has(RoleAttribute::CreateDb),
        rolcanlogin: bool = role.has(RoleAttribute::Login),
        rolreplication: bool = role.has(RoleAttribute::Replication),
        rolconnlimit: int4 = role.connection_limit,
        rolpassword: text = "********",
        rolvaliduntil: timestamptz = role.valid_until.map(Value::TimestampTz),
        rolbypassrls: bool = role.has(RoleAttribute::BypassRls),
        rolconfig: text_array = assignments(&role.settings),
        oid: oid = role.oid,
    }

    PG_CATALOG.pg_user = 12_211
    for role in reader.roles.iter().filter(|role| role.has(RoleAttribute::Login)) => {
        usename: name = &role.name,
        usesysid: oid = role.oid,
        usecreatedb: bool = role.has(RoleAttribute::CreateDb),
        usesuper: bool = role.has(RoleAttribute::Superuser),
        userepl: bool = role.has(RoleAttribute::Replication),
        usebypassrls: bool = role.has(RoleAttribute::BypassRls),
        passwd: text = "********",
        valuntil: timestamptz = role.valid_until.map(Value::TimestampTz),
        useconfig: text_array = assignments(&role.settings),
    }

    PG_CATALOG.pg_shadow = 12_213
    for role in reader.roles.iter().filter(|role| role.has(RoleAttribute::Login)) => {
        usename: name = &role.name,
        usesysid: oid = role.oid,
        usecreatedb: bool = role.has(RoleAttribute::CreateDb),
        usesuper: bool = role.has(RoleAttribute::Superuser),
        userepl: bool = role.has(RoleAttribute::Replication),
        usebypassrls: bool = role.has(RoleAttribute::BypassRls),
        passwd: text = role.password.as_ref(),
        valuntil: timestamptz = role.valid_until.map(Value::TimestampTz),
        useconfig: text_array = assignments(&role.settings),
    }

    PG_CATALOG.pg_group = 12_212
    for group in listed_roles(reader).filter(|role| !role.has(RoleAttribute::Login)) => {
        groname: name = &group.name,
        grosysid: oid = group.oid,
        grolist: oid_array = {
            let members = reader.roles.iter().filter(|role| role.is_directly_in(group.oid));
            Array::list(Type::OID, members.map(|member| Value::Oid(member.oid)).collect())
        },
    }

    PG_CATALOG.pg_auth_members = 1261
    for (number, (member, membership)) in (FIRST_MEMBERSHIP_OID..).zip(reader.roles.iter().flat_map(|it| it.member_of.iter().map(move |of| (it, of)))) => {
        #[since(V16)] oid: oid = Value::Oid(number),
        roleid: oid = membership.group,
        member: oid = member.oid,
        grantor: oid = membership.grantor,
        admin_option: bool = membership.admin_option,
        #[since(V16)] inherit_option: bool = membership.is_inherited_by(member),
        #[since(V16)] set_option: bool = membership.set_option,
    }

    /// A row has no lasting OID, and is numbered by its place.
    PG_CATALOG.pg_parameter_acl = 6243
    for (number, (name, acl)) in (1..).zip(reader.roles.acls_of_settings()) => {
        oid: oid = Value::Oid(number),
        parname: text = name,
        paracl: aclitem_array = reader.acl(&acl.grants, acl.owner),
    }

    PG_CATALOG.pg_db_role_setting = 2964
    for (database, role, settings) in stored_settings(reader) => {
        setdatabase: oid = database,
        setrole: oid = role,
        setconfig: text_array = assignments(&settings),
    }

    PG_CATALOG.pg_shdescription = 2396
    for (class, oid, comment) in reader.shared_comments() => {
        objoid: oid = oid,
        classoid: oid = class,
        description: text = comment,
    }
}

impl Reader<'_> {
    /// With this transaction's changes.
    pub fn databases(&self) -> Vec<Arc<DatabaseDefinition>> {
        self.cx
            .instance
            .databases()
            .iter()
            .map(|database| self.cx.definition_of(database))
            .collect()
    }

    /// The comments on databases and roles, each after its catalog and OID.
    pub fn shared_comments(&self) -> impl Iterator<Item = (Oid, Oid, String)> {
        let databases = self
            .databases()
            .into_iter()
            .map(|it| (class::DATABASE, it.oid, it.comment.clone()));
        let roles = self
            .roles
            .iter()
            .map(|role| (class::AUTHID, role.oid, role.comment.clone()));
        databases
            .chain(roles)
            .filter_map(|(class, oid, comment)| Some((class, oid, comment?)))
    }
}

/// Each after its database and its role, of which one may be 0 for all.
fn stored_settings(reader: &Reader) -> impl Iterator<Item = (Oid, Oid, Vec<(String, String)>)> {
    let of_databases = reader
        .databases()
        .into_iter()
        .map(|database| (database.oid, 0, database.settings.clone()));
    let of_roles = reader
        .roles
        .iter()
        .map(|role| (0, role.oid, role.settings.clone()));
    let of_both = reader.databases().into_iter().flat_map(|database| {
        reader.roles.iter().filter_map(move |role| {
            Some((
                database.oid,
                role.oid,
                role.settings_in.get(&database.oid)?.clone(),
            ))
        })
    });
    of_databases
        .chain(of_roles)
        .chain(of_both)
        .filter(|(.., settings)| !settings.is_empty())
}

/// A membership is a part of its role and has no lasting OID, so it is numbered by its place.
const FIRST_MEMBERSHIP_OID: Oid = 1 << 31;

fn listed_roles<'a>(reader: &'a Reader) -> impl Iterator<Item = &'a Role> {
    let version = reader.cx.settings().postgres;
    reader
        .roles
        .iter()
        .filter(move |role| role.is_listed_in(version))
}
