//! Asking about privileges. The answers are PostgreSQL's for the grants on record, though nothing enforces those.

use lockpoint_planner::ast::{GrantClass, RoleAttribute};
use lockpoint_planner::bind::is_subject_to_policies;
use lockpoint_planner::catalog::{COLUMN_PRIVILEGES, Grant, Object, PUBLIC_ROLE, RelationKind};
use lockpoint_types::{
    Body, Builtin, Call, Oid, Result, Type, Value, Volatility, bail, builtins, error,
};

use crate::instance::DATABASE_OWNER_ROLE;
use crate::system::reader::Reader;

const DATABASE_PRIVILEGES: &[&str] = &["create", "temporary", "connect"];

builtins! {
    pub(super) const FUNCTIONS(call);

    stable fn acldefault(kind: char, owner: oid) -> aclitem_array {
        let grants = default_grants(kind, owner)?;
        Reader::for_call(call, |reader| reader.acl(&grants, owner))
    }
    stable fn aclexplode(acl: aclitem_array) -> table(grantor: oid, grantee: oid, privilege_type: text, is_grantable: bool) {
        let items = acl.elements().iter().filter_map(Value::as_str);
        let items: Vec<_> = Reader::for_call(call, |reader| items.map(|item| reader.read_acl_item(item)).collect())?;
        items.into_iter().flat_map(|(grantor, grants)| {
            grants.into_iter().map(move |Grant { grantee, privilege, grantable, .. }| {
                [Value::Oid(grantor), Value::Oid(grantee), privilege.to_uppercase().into(), grantable.into()]
            })
        })
    }
    stable fn row_security_active(table: oid) -> bool { is_row_security_active(call, table) }
    stable fn row_security_active(table: text) -> bool { is_row_security_active(call, call.env.object_oid(Type::REGCLASS, table)?) }
}

/// Each function takes an optional role, an object and the privileges. Roles and objects go by name or by OID.
macro_rules! inquiries {
    ($($name:ident($named:ident $(, $column:ident)?) = $body:expr;)*) => {
        &[$(
            inquiry(stringify!($name), &[Type::$named, $(Type::$column,)? Type::TEXT], $body),
            inquiry(stringify!($name), &[Type::OID, $(Type::$column,)? Type::TEXT], $body),
            inquiry(stringify!($name), &[Type::NAME, Type::$named, $(Type::$column,)? Type::TEXT], $body),
            inquiry(stringify!($name), &[Type::NAME, Type::OID, $(Type::$column,)? Type::TEXT], $body),
            inquiry(stringify!($name), &[Type::OID, Type::$named, $(Type::$column,)? Type::TEXT], $body),
            inquiry(stringify!($name), &[Type::OID, Type::OID, $(Type::$column,)? Type::TEXT], $body),
        )*]
    };
}

pub(super) const INQUIRIES: &[Builtin] = inquiries! {
    has_table_privilege(TEXT) = |call| ask(call, 1, |it| it.on_object(Type::REGCLASS, GrantClass::Tables));
    has_sequence_privilege(TEXT) = |call| ask(call, 1, |it| it.on_object(Type::REGCLASS, GrantClass::Sequences));
    has_function_privilege(TEXT) = |call| ask(call, 1, |it| it.on_object(Type::REGPROCEDURE, GrantClass::Routines));
    has_type_privilege(TEXT) = |call| ask(call, 1, |it| it.on_object(Type::REGTYPE, GrantClass::Types));
    has_schema_privilege(TEXT) = |call| ask(call, 1, |it| it.on_object(Type::REGNAMESPACE, GrantClass::Schemas));
    has_any_column_privilege(TEXT) = |call| ask(call, 1, |it| it.on_columns());
    has_column_privilege(TEXT, TEXT) = |call| ask(call, 2, |it| it.on_columns());
    has_column_privilege(TEXT, INT2) = |call| ask(call, 2, |it| it.on_columns());
    has_database_privilege(TEXT) = |call| ask(call, 1, |it| it.on_database());
    pg_has_role(NAME) = |call| ask(call, 1, |it| it.on_role());
};

const fn inquiry(
    name: &'static str,
    params: &'static [Type],
    body: fn(&Call) -> Result<Value>,
) -> Builtin {
    Builtin {
        volatility: Volatility::Stable,
        ..Builtin::new(name, params, Type::BOOL, Body::Scalar(body))
    }
}

struct Inquiry<'a> {
    reader: &'a Reader<'a>,
    role: Oid,
    /// The object, and after it any column.
    subject: &'a [Value],
    /// Separated by commas. Holding any one of them is enough.
    privileges: &'a str,
}

/// `width` is how many arguments name the object.
fn ask(
    call: &Call,
    width: usize,
    answer: impl FnOnce(Inquiry) -> Result<Option<bool>>,
) -> Result<Value> {
    let (role, rest) = call.args.split_at(call.args.len() - width - 1);
    Reader::for_call(call, |reader| {
        let role = match role.first() {
            None => reader.cx.current_role(),
            Some(role) if role.as_str() == Some("public") => PUBLIC_ROLE,
            Some(role) => role_oid(reader, role)?,
        };
        let privileges = rest[width].as_str().unwrap_or_default();
        answer(Inquiry {
            reader,
            role,
            subject: &rest[..width],
            privileges,
        })
        .map(Value::from)
    })
}

fn role_oid(reader: &Reader, role: &Value) -> Result<Oid> {
    match role {
        Value::Oid(oid) => Ok(*oid),
        name => reader.cx.role_named(name.as_str().unwrap_or_default()),
    }
}

impl Inquiry<'_> {
    fn on_object(&self, reg_type: Type, class: GrantClass) -> Result<Option<bool>> {
        let oid = self.oid(reg_type)?;
        let catalog = self.reader.catalog;
        let object = if reg_type == Type::REGTYPE {
            catalog.type_definer(Type(oid))
        } else {
            catalog.object(oid)
        };
        let Some(object) =
            object.filter(|it| class != GrantClass::Types || it.grant_class() == Some(class))
        else {
            // What has no record of its own, such as a built-in type or function, is open to everyone.
            let exists = self.reader.context.env.object_name(reg_type, oid).is_some();
            return self
                .wanted(class.privileges())
                .map(|_| exists.then_some(true));
        };
        if class == GrantClass::Sequences && object.grant_class() != Some(class) {
            bail!(WRONG_OBJECT_TYPE, "\"{}\" is not a sequence", object.name());
        }
        self.holds(
            class.privileges(),
            object.owner,
            &grants_on(object, |column| column.is_none()),
        )
        .map(Some)
    }

    fn on_columns(&self) -> Result<Option<bool>> {
        let Some(object) = self.reader.catalog.object(self.oid(Type::REGCLASS)?) else {
            return Ok(None);
        };
        let Some(table) = object.as_relation() else {
            return Ok(None);
        };
        let position = match self.subject.get(1) {
            None => None,
            Some(&Value::Int2(number @ ..0)) if number >= -6 => Some(usize::MAX),
            Some(&Value::Int2(number)) => match table
                .live_columns()
                .find(|&(at, _)| at + 1 == number as usize)
            {
                Some((position, _)) => Some(position),
                None => return Ok(None),
            },
            Some(name) => {
                let name = name.as_str().unwrap_or_default();
                let missing = || {
                    error!(
                        UNDEFINED_COLUMN,
                        "column \"{name}\" of relation \"{}\" does not exist", table.name
                    )
                };
                Some(table.column_position(name).ok_or_else(missing)?)
            }
        };
        let grants = grants_on(object, |column| {
            column.is_none() || position.is_none() || column == position
        });
        self.holds(COLUMN_PRIVILEGES, object.owner, &grants)
            .map(Some)
    }

    fn on_database(&self) -> Result<Option<bool>> {
        let oid = match &self.subject[0] {
            Value::Oid(oid) => *oid,
            name => {
                self.reader
                    .cx
                    .database_named(name.as_str().unwrap_or_default())?
                    .definition()
                    .oid
            }
        };
        let owner = self
            .reader
            .databases()
            .iter()
            .find(|database| database.oid == oid)
            .map(|database| database.owner);
        owner
            .map(|owner| self.holds(DATABASE_PRIVILEGES, owner, &default_grants(b'd', owner)?))
            .transpose()
    }

    fn on_role(&self) -> Result<Option<bool>> {
        let group = role_oid(self.reader, &self.subject[0])?;
        let is_admin = |role: &Oid| {
            self.reader
                .roles
                .get(*role)
                .is_some_and(|it| it.member_of.get(&group) == Some(&true))
        };
        let has = |(privilege, with_option): (&str, bool)| match with_option {
            true => self.reader.roles_of(self.role, false).iter().any(is_admin),
            false => self
                .reader
                .roles_of(self.role, privilege == "usage")
                .contains(&group),
        };
        Ok(Some(
            self.wanted(&["member", "usage"])?.into_iter().any(has) || self.is_superuser(),
        ))
    }

    fn oid(&self, reg_type: Type) -> Result<Oid> {
        match (
            &self.subject[0],
            self.subject[0].as_str().unwrap_or_default(),
        ) {
            (Value::Oid(oid), _) => Ok(*oid),
            (_, name) if reg_type == Type::REGNAMESPACE => self.reader.context.schema(name),
            (_, name) => self.reader.context.env.object_oid(reg_type, name),
        }
    }

    /// The privileges asked about, each with whether the right to pass it on is wanted too.
    fn wanted(&self, valid: &[&'static str]) -> Result<Vec<(&'static str, bool)>> {
        let read = |written: &str| {
            let lower = written.trim().to_ascii_lowercase();
            let plain = lower
                .strip_suffix(" with grant option")
                .or(lower.strip_suffix(" with admin option"));
            let name = Some(plain.unwrap_or(&lower))
                .filter(|&name| name != "temp")
                .unwrap_or("temporary");
            let privilege = valid.iter().find(|&&privilege| privilege == name);
            let unknown = || {
                error!(
                    INVALID_PARAMETER_VALUE,
                    "unrecognized privilege type: \"{}\"",
                    written.trim()
                )
            };
            Ok((*privilege.ok_or_else(unknown)?, plain.is_some()))
        };
        self.privileges.split(',').map(read).collect()
    }

    fn holds(&self, valid: &[&'static str], owner: Oid, grants: &[Grant]) -> Result<bool> {
        let roles = self.reader.roles_of(self.role, true);
        let is_held = |(privilege, with_option): (&str, bool)| {
            let applies =
                |grant: &Grant| grant.grantee == PUBLIC_ROLE || roles.contains(&grant.grantee);
            (with_option && roles.contains(&owner))
                || grants.iter().any(|it| {
                    it.privilege == privilege && applies(it) && (it.grantable || !with_option)
                })
        };
        Ok(self.wanted(valid)?.into_iter().any(is_held) || self.is_superuser())
    }

    fn is_superuser(&self) -> bool {
        self.reader
            .roles
            .get(self.role)
            .is_some_and(|role| role.has(RoleAttribute::Superuser))
    }
}

impl Reader<'_> {
    /// A role and those that it is a member of, however indirectly; or only those whose privileges it inherits.
    pub fn roles_of(&self, role: Oid, inherited_only: bool) -> Vec<Oid> {
        let database_owner = self.cx.definition_of(self.cx.database()).owner;
        let mut found = vec![role];
        let mut next = 0;
        while let Some(&oid) = found.get(next) {
            if let Some(role) = self
                .roles
                .get(oid)
                .filter(|role| !inherited_only || role.has(RoleAttribute::Inherit))
            {
                let implied = (oid == database_owner).then_some(DATABASE_OWNER_ROLE);
                let new: Vec<_> = role
                    .member_of
                    .keys()
                    .copied()
                    .chain(implied)
                    .filter(|it| !found.contains(it))
                    .collect();
                found.extend(new);
            }
            next += 1;
        }
        found
    }
}

fn grants_on(object: &Object, covers: impl Fn(Option<usize>) -> bool) -> Vec<Grant> {
    let is_system = object
        .as_relation()
        .is_some_and(|relation| matches!(relation.kind, RelationKind::System { .. }));
    let readable = if is_system {
        Grant::all_of(&["select"], PUBLIC_ROLE)
    } else {
        Vec::new()
    };
    object
        .effective_grants()
        .into_iter()
        .filter(|grant| covers(grant.column))
        .chain(readable)
        .collect()
}

/// `kind` is one of the letters by which `acldefault` knows the kinds of object.
fn default_grants(kind: u8, owner: Oid) -> Result<Vec<Grant>> {
    let (of_everyone, of_owner): (&[&str], &[&str]) = match kind {
        b'r' => return Ok(GrantClass::Tables.default_grants(owner)),
        b's' => return Ok(GrantClass::Sequences.default_grants(owner)),
        b'f' => return Ok(GrantClass::Routines.default_grants(owner)),
        b'n' => return Ok(GrantClass::Schemas.default_grants(owner)),
        b'T' | b'l' => return Ok(GrantClass::Types.default_grants(owner)),
        b'c' => (&[], &[]),
        b'd' => (&["temporary", "connect"], DATABASE_PRIVILEGES),
        b'F' | b'S' => (&[], &["usage"]),
        b'L' => (&[], &["select", "update"]),
        b'p' => (&[], &["set", "alter system"]),
        b't' => (&[], &["create"]),
        _ => bail!(
            INVALID_PARAMETER_VALUE,
            "unrecognized object type abbreviation: {}",
            kind as char
        ),
    };
    Ok([
        Grant::all_of(of_everyone, PUBLIC_ROLE),
        Grant::all_of(of_owner, owner),
    ]
    .concat())
}

fn is_row_security_active(call: &Call, table: Oid) -> Result<bool> {
    Reader::for_call(call, |reader| {
        let table = reader.catalog.relation(table);
        Ok(table.is_some_and(|table| {
            is_subject_to_policies(reader.context, table, reader.cx.current_role())
        }))
    })
}
