//! Asking about privileges. The answers go by the grants on record, whether or not those are enforced.

use lockpoint_planner::ast::GrantClass;
use lockpoint_planner::bind::is_subject_to_policies;
use lockpoint_planner::catalog::{Acl, Extent, Grant, Object, PUBLIC_ROLE, Privilege};
use lockpoint_types::{
    Array, Body, Builtin, Call, Error, Oid, PostgresVersion, Result, Type, Value, Volatility, bail,
    builtins, error,
};

use crate::instance::BOOTSTRAP_ROLE;
use crate::system::large_objects::Metadata;
use crate::system::pg_catalog::{LANGUAGES, ObjectAddress, TABLESPACES, class};
use crate::system::reader::Reader;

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
                [Value::Oid(grantor), Value::Oid(grantee), privilege.name().into(), grantable.into()]
            })
        })
    }
    stable fn makeaclitem(grantee: oid, grantor: oid, privilege: text, grantable: bool) -> aclitem {
        let mut grants = Vec::new();
        for name in privilege.split(',') {
            let privilege = privilege_among(name.trim(), &Privilege::ALL)?;
            grants.push(Grant { grantee, grantor: None, privilege, column: None, grantable });
        }
        // There is no item if the version does not show any of them.
        let items = Reader::for_call(call, |reader| reader.acl(&grants, grantor))?;
        items.elements().first().cloned().ok_or_else(|| unrecognized(privilege))?
    }
    stable fn aclcontains | "@>"(acl: aclitem_array, item: aclitem) -> bool {
        Reader::for_call(call, |reader| {
            let (grantor, wanted) = reader.read_acl_item(item)?;
            let mut held = Vec::new();
            for item in acl.elements().iter().filter_map(Value::as_str) {
                let (own_grantor, grants) = reader.read_acl_item(item)?;
                held.extend(grants.into_iter().filter(|_| own_grantor == grantor));
            }
            Ok(wanted.iter().all(|grant| held.contains(grant) || held.contains(&Grant { grantable: true, ..*grant })))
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
    has_language_privilege(TEXT) = |call| ask(call, 1, |it| it.on_language());
    has_parameter_privilege(TEXT) = |call| ask(call, 1, |it| it.on_setting());
    has_tablespace_privilege(TEXT) = |call| ask(call, 1, |it| it.on_tablespace());
    pg_has_role(NAME) = |call| ask(call, 1, |it| it.on_role());
};

builtins! {
    const DECLARED_SINCE_18(call);

    stable fn pg_get_acl(classid: oid, objid: oid, objsubid: int4) -> aclitem_array {
        Reader::for_call(call, |reader| acl_at(reader, classid, objid, objsubid))
    }
}

pub(super) const SINCE_18: &[Builtin] = &[
    DECLARED_SINCE_18[0].since(PostgresVersion::V18),
    large_object_inquiry(&[Type::OID, Type::TEXT]),
    large_object_inquiry(&[Type::NAME, Type::OID, Type::TEXT]),
    large_object_inquiry(&[Type::OID, Type::OID, Type::TEXT]),
];

const fn large_object_inquiry(params: &'static [Type]) -> Builtin {
    inquiry("has_largeobject_privilege", params, |call| {
        ask(call, 1, |it| it.on_large_object())
    })
    .since(PostgresVersion::V18)
}

/// What the catalog `catalog` shows as the privileges on one of its objects, or on a column.
fn acl_at(reader: &Reader, catalog: Oid, oid: Oid, column: i32) -> Result<Option<Array>> {
    let explicit =
        |grants: Option<Vec<Grant>>, owner| grants.map(|it| reader.acl(&it, owner)).transpose();
    let object = match catalog {
        class::LARGE_OBJECT | class::LARGE_OBJECT_METADATA => {
            let found = Metadata::all(reader.cx, Some(oid))?.pop();
            return found.map_or(Ok(None), |it| explicit(it.grants, it.owner));
        }
        class::DATABASE => {
            let found = reader.databases().into_iter().find(|it| it.oid == oid);
            return found.map_or(Ok(None), |it| explicit(it.grants.clone(), it.owner));
        }
        class::PARAMETER_ACL => return Err(Error::unsupported("pg_get_acl of a parameter")),
        class::TYPE => reader
            .catalog
            .type_definer(Type(oid))
            .filter(|it| it.grant_class() == Some(GrantClass::Types)),
        _ => reader
            .catalog
            .object(oid)
            .filter(|it| ObjectAddress::of(it, None).class == catalog),
    };
    match (object, usize::try_from(column)) {
        (Some(object), Ok(0)) => reader.acl_of(object),
        (Some(object), Ok(number)) => reader.acl_of_column(object, number - 1),
        _ => Ok(None),
    }
}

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
        self.holds_on(object, class.privileges(), None).map(Some)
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
        self.holds_on(object, Privilege::ON_COLUMNS, Some(position.as_slice()))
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
        let database = self
            .reader
            .databases()
            .into_iter()
            .find(|database| database.oid == oid);
        database
            .map(|database| self.holds_in(&database.acl(), GrantClass::Databases.privileges()))
            .transpose()
    }

    fn on_large_object(&self) -> Result<Option<bool>> {
        self.wanted(Metadata::PRIVILEGES)?;
        let found = Metadata::all(self.reader.cx, Some(self.oid(Type::OID)?))?.pop();
        found
            .map(|it| self.holds_in(&it.acl(), Metadata::PRIVILEGES))
            .transpose()
    }

    fn on_language(&self) -> Result<Option<bool>> {
        let trusted = || GrantClass::Types.initial_acl(BOOTSTRAP_ROLE);
        let acl = self
            .listed_in(&LANGUAGES, "language")?
            .map(|name| match name {
                "sql" | "plpgsql" => trusted(),
                _ => Acl::empty(BOOTSTRAP_ROLE),
            });
        acl.map(|acl| self.holds_in(&acl, &[Privilege::Usage]))
            .transpose()
    }

    /// The subject's name. An unknown name is an error, and an unknown OID is not.
    fn listed_in(&self, list: &[(Oid, &'static str)], noun: &str) -> Result<Option<&'static str>> {
        let subject = &self.subject[0];
        let found = list.iter().find(|&&(oid, name)| {
            matches!(subject, Value::Oid(own) if *own == oid) || subject.as_str() == Some(name)
        });
        if let (None, Some(name)) = (found, subject.as_str()) {
            bail!(UNDEFINED_OBJECT, "{noun} \"{name}\" does not exist");
        }
        Ok(found.map(|&(_, name)| name))
    }

    fn on_setting(&self) -> Result<Option<bool>> {
        let acl = self.subject[0]
            .as_str()
            .map(|name| self.reader.roles.acl_of_setting(name));
        acl.map(|acl| self.holds_in(&acl, GrantClass::Settings.privileges()))
            .transpose()
    }

    fn on_tablespace(&self) -> Result<Option<bool>> {
        let found = self.listed_in(&TABLESPACES, "tablespace")?;
        found
            .map(|_| self.holds_in(&Acl::empty(BOOTSTRAP_ROLE), &[Privilege::Create]))
            .transpose()
    }

    fn on_role(&self) -> Result<Option<bool>> {
        let cx = self.reader.cx;
        let group = role_oid(self.reader, &self.subject[0])?;
        let mut holds = false;
        for (name, with_option) in self.asked() {
            holds |= match name.as_str() {
                "member" | "usage" | "set" if with_option => cx.is_admin(self.role, group),
                "set" => cx.may_become(self.role, group),
                "member" => cx.is_member(self.role, group),
                "usage" => cx.rights_of(self.role).includes(group),
                _ => return Err(unrecognized(&name)),
            };
        }
        Ok(Some(holds))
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

    /// The names asked about, each with whether the right to pass it on is wanted too.
    fn asked(&self) -> impl Iterator<Item = (String, bool)> {
        self.privileges.split(',').map(|written| {
            let lower = written.trim().to_ascii_lowercase();
            let plain = lower
                .strip_suffix(" with grant option")
                .or(lower.strip_suffix(" with admin option"));
            (plain.unwrap_or(&lower).to_owned(), plain.is_some())
        })
    }

    fn wanted(&self, valid: &[Privilege]) -> Result<Vec<(Privilege, bool)>> {
        self.asked()
            .map(|(name, with_option)| Ok((privilege_among(&name, valid)?, with_option)))
            .collect()
    }

    /// `columns` is none to ask about the whole, and empty to ask about any column.
    fn holds_on(
        &self,
        object: &Object,
        valid: &[Privilege],
        columns: Option<&[usize]>,
    ) -> Result<bool> {
        let rights = self.reader.cx.rights_of(self.role);
        let acl = object.acl();
        let extent = columns.map_or(Extent::Whole, |columns| Extent::Columns(columns.to_vec()));
        let may_grant = |privilege| match columns {
            Some([]) => acl
                .grants
                .iter()
                .any(|grant| rights.may_grant(&acl, privilege, grant.column)),
            _ => rights.may_grant(&acl, privilege, columns.map(|columns| columns[0])),
        };
        let is_held = |(privilege, with_option)| {
            if with_option {
                may_grant(privilege)
            } else {
                rights.may(privilege, object, &extent)
            }
        };
        Ok(self.wanted(valid)?.into_iter().any(is_held))
    }

    fn holds_in(&self, acl: &Acl, valid: &[Privilege]) -> Result<bool> {
        let rights = self.reader.cx.rights_of(self.role);
        let is_held = |(privilege, with_option)| {
            if with_option {
                rights.may_grant(acl, privilege, None)
            } else {
                rights.holds(acl, privilege, &Extent::Whole)
            }
        };
        Ok(self.wanted(valid)?.into_iter().any(is_held))
    }
}

fn privilege_among(name: &str, valid: &[Privilege]) -> Result<Privilege> {
    Privilege::named(name)
        .filter(|privilege| valid.contains(privilege))
        .ok_or_else(|| unrecognized(name))
}

fn unrecognized(privilege: &str) -> Error {
    error!(
        INVALID_PARAMETER_VALUE,
        "unrecognized privilege type: \"{privilege}\""
    )
}

/// `kind` is one of the letters by which `acldefault` knows the kinds of object.
fn default_grants(kind: u8, owner: Oid) -> Result<Vec<Grant>> {
    let of_class = |class: GrantClass| class.initial_acl(owner).grants;
    let of_owner = |privileges| Grant::all_of(privileges, owner);
    Ok(match kind {
        b'r' => of_class(GrantClass::Tables),
        b's' => of_class(GrantClass::Sequences),
        b'f' => of_class(GrantClass::Routines),
        b'n' => of_class(GrantClass::Schemas),
        b'T' | b'l' => of_class(GrantClass::Types),
        b'd' => of_class(GrantClass::Databases),
        b'c' => Vec::new(),
        b'F' | b'S' => of_owner(&[Privilege::Usage]),
        b'L' => of_class(GrantClass::LargeObjects),
        b'p' => of_class(GrantClass::Settings),
        b't' => of_owner(&[Privilege::Create]),
        _ => bail!(
            INVALID_PARAMETER_VALUE,
            "unrecognized object type abbreviation: {}",
            kind as char
        ),
    })
}

fn is_row_security_active(call: &Call, table: Oid) -> Result<bool> {
    Reader::for_call(call, |reader| {
        let table = reader.catalog.relation(table);
        Ok(table.is_some_and(|table| {
            is_subject_to_policies(reader.context, table, reader.cx.current_role())
        }))
    })
}
