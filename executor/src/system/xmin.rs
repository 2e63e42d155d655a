//! The column `xmin` of the catalogs, by which tools find what has changed since they last looked.
//!
//! Every row describes one object or a part of it, and counts as written by whoever last changed that object.

use std::collections::HashSet;

use lockpoint_planner::catalog::FIRST_USER_OID;
use lockpoint_txn::TreeId;
use lockpoint_types::{Result, Type, Value};

use super::functions::next_xid;
use super::pg_catalog::is_shared;
use super::{Rows, SystemRelation};
use crate::context::{ChangeMark, Context};
use crate::lock_text::OrSql;
use crate::table::xmin_of;

/// The columns that name a row's object where that is not the first OID.
const OBJECT_COLUMNS: [&str; 3] = ["adrelid", "enumtypid", "objid"];

pub(super) fn object_column(relation: &SystemRelation) -> usize {
    let columns = || relation.columns.iter();
    let named = columns().position(|column| OBJECT_COLUMNS.contains(&column.name));
    named
        .or_else(|| columns().position(|column| matches!(column.ty, Type::OID | Type::REGPROC)))
        .unwrap_or(0)
}

/// Adds it to the end of each row, which has its [`object_column`] at `position`.
pub(super) fn append(
    cx: &Context,
    relation: &SystemRelation,
    position: usize,
    rows: &mut Rows,
) -> Result<()> {
    let catalog = cx.catalog();
    let transaction = cx.transaction();
    let committed = transaction.committed_view();
    // Definitions are written at the commit, so these have no stamp yet.
    let uncommitted: HashSet<_> = cx
        .objects_changed_since(ChangeMark::default())
        .into_iter()
        .collect();
    for row in rows {
        let oid = if let Value::Oid(oid) = row[position] {
            oid
        } else {
            0
        };
        let object = catalog
            .object(oid)
            .or_else(|| catalog.type_definer(Type(oid)));
        let xmin = match object
            .map(|object| object.oid())
            .filter(|_| !is_shared(relation.oid))
        {
            Some(oid) if uncommitted.contains(&oid) => {
                xmin_of(Some(transaction.begin_writing().or_sql()?))
            }
            Some(oid) => xmin_of(
                transaction
                    .writer_of(&committed, TreeId::FIRST, &oid.to_be_bytes())
                    .or_sql()?,
            ),
            None if oid < FIRST_USER_OID && !is_shared(relation.oid) => xmin_of(None),
            // Its writer is not known. To pass for new costs a tool a second look, and to pass for old a missed change.
            None => transaction
                .writer_id()
                .map_or(Value::Oid(next_xid(cx)), |own| xmin_of(Some(own))),
        };
        row.push(xmin);
    }
    Ok(())
}
