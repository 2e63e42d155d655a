//! The relations of large objects. `pg_largeobject_metadata` is computed, so that it names roles as they are now called.
//! The other three are empty until a database has its first large object, and then become tables.

use lockpoint_planner::catalog::{Acl, Catalog, Grant, PG_CATALOG, Privilege, RelationKind};
use lockpoint_types::{Env, Error, Oid, Result, Value};

use super::reader::Reader;
use super::{projections, relations};
use crate::context::Context;
use crate::instance::{BOOTSTRAP_ROLE, LOCKPOINT_SCHEMA, disk};

pub(crate) const PAGES: Oid = 2613;
pub(crate) const OBJECTS: Oid = 13_390;
pub(crate) const COMMENTS: Oid = 13_392;

relations! {
    pub(super) const STORED(cx, lookup);

    PG_CATALOG.pg_largeobject = 2613 (loid: OID, pageno: INT4, data: BYTEA) { [] }
    LOCKPOINT_SCHEMA.large_objects = 13_390 (loid: OID, owner: OID, grants: TEXT) { [] }
    LOCKPOINT_SCHEMA.large_object_comments = 13_392 (loid: OID, description: TEXT) { [] }
}

projections! {
    pub(super) const RELATIONS(reader);

    PG_CATALOG.pg_largeobject_metadata = 2995 by (oid: Oid)
    for object in Metadata::all(reader.cx, reader.key_oid())? => {
        oid: oid = object.oid,
        lomowner: oid = object.owner,
        lomacl: aclitem_array = object.grants.as_ref().map(|grants| reader.acl(grants, object.owner)).transpose(),
    }
}

pub(crate) fn are_stored(catalog: &Catalog) -> bool {
    catalog
        .relation(OBJECTS)
        .is_some_and(|relation| relation.kind == RelationKind::Table)
}

/// A row of `lockpoint.large_objects`.
pub(crate) struct Metadata {
    pub oid: Oid,
    pub owner: Oid,
    /// None while it has the privileges that it started with.
    pub grants: Option<Vec<Grant>>,
}

impl Metadata {
    pub const PRIVILEGES: &[Privilege] = &[Privilege::Select, Privilege::Update];

    pub fn of(row: &[Value]) -> Result<Metadata> {
        let [Value::Oid(oid), Value::Oid(owner), grants] = row else {
            return Err(Error::internal("a large object has no owner"));
        };
        Ok(Metadata {
            oid: *oid,
            owner: *owner,
            grants: grants.as_str().map(disk::decode_grants).transpose()?,
        })
    }

    /// Of one object, or of all.
    pub fn all(cx: &Context, only: Option<Oid>) -> Result<Vec<Metadata>> {
        read(cx, "large_objects", only, Metadata::of)
    }

    pub fn acl(&self) -> Acl {
        let initial = || Grant::all_of(Metadata::PRIVILEGES, self.owner);
        Acl {
            owner: self.owner,
            grants: self.grants.clone().unwrap_or_else(initial),
        }
    }
}

impl Reader<'_> {
    /// The comment on one large object, or those on all.
    pub fn large_object_comments(&self, only: Option<Oid>) -> Result<Vec<(Oid, String)>> {
        read(self.cx, "large_object_comments", only, |row| match row {
            [Value::Oid(oid), Value::Text(comment)] => Ok((*oid, comment.to_string())),
            _ => Err(Error::internal("a comment is null")),
        })
    }
}

/// Unlike the rest of the catalog, these are rows, and are read under the transaction's isolation level.
fn read<T>(
    cx: &Context,
    table: &str,
    only: Option<Oid>,
    decode: impl Fn(&[Value]) -> Result<T>,
) -> Result<Vec<T>> {
    let mut found = Vec::new();
    if are_stored(&cx.catalog()) {
        let condition = only
            .map(|oid| format!("WHERE loid OPERATOR(pg_catalog.=) '{oid}'"))
            .unwrap_or_default();
        let sql = format!("SELECT * FROM lockpoint.{table} {condition}");
        cx.acting_as(BOOTSTRAP_ROLE, || {
            cx.query(&sql, &mut |_, row| decode(row).map(|item| found.push(item)))
        })?;
    }
    Ok(found)
}
