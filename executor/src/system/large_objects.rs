//! The relations of large objects, as they are until a database has its first one. They then become tables.

use lockpoint_planner::catalog::{Catalog, PG_CATALOG, RelationKind};
use lockpoint_types::{Env, Oid, Result, Value};

use super::reader::Reader;
use super::relations;
use crate::instance::LOCKPOINT_SCHEMA;

pub(crate) const METADATA: Oid = 2995;
pub(crate) const PAGES: Oid = 2613;
pub(crate) const COMMENTS: Oid = 13_390;

relations! {
    pub(super) const RELATIONS(cx, lookup);

    PG_CATALOG.pg_largeobject_metadata = 2995 (oid: OID, lomowner: OID, lomacl: ACLITEM_ARRAY) { [] }
    PG_CATALOG.pg_largeobject = 2613 (loid: OID, pageno: INT4, data: BYTEA) { [] }
    LOCKPOINT_SCHEMA.large_object_comments = 13_390 (loid: OID, description: TEXT) { [] }
}

pub(crate) fn are_stored(catalog: &Catalog) -> bool {
    catalog
        .relation(METADATA)
        .is_some_and(|relation| relation.kind == RelationKind::Table)
}

impl Reader<'_> {
    /// The comment on one large object, or those on all.
    pub fn large_object_comments(&self, only: Option<Oid>) -> Result<Vec<(Oid, String)>> {
        let mut found = Vec::new();
        if are_stored(self.catalog) {
            let condition = only
                .map(|oid| format!("WHERE loid = '{oid}'"))
                .unwrap_or_default();
            self.cx.query(
                &format!("SELECT * FROM lockpoint.large_object_comments {condition}"),
                &mut |_, row| {
                    if let [Value::Oid(oid), Value::Text(comment)] = row {
                        found.push((*oid, comment.to_string()));
                    }
                    Ok(())
                },
            )?;
        }
        Ok(found)
    }
}
