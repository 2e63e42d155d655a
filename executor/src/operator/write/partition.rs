//! Taking a row to its partition: when it is inserted, and when an update leaves it outside its old one.
//!
//! A row that moves is deleted and inserted, with those triggers. Whoever waited for it would find it deleted, and
//! silently lose a change. So the mover leaves a tombstone beside the row's own, which lasts as long as any snapshot
//! that could have found the row.

use std::rc::Rc;

use lockpoint_planner::catalog::KeySource;
use lockpoint_planner::catalog::{Extent, TriggerEvent};
use lockpoint_planner::deparse::Definitions;
use lockpoint_txn::{RowId, TableMode, View};
use lockpoint_types::{Error, Result, Value, bail, error};

use super::check::{failing_row, on_table, value_text};
use super::foreign_key;
use super::row::{OldRow, Placed, RowWriter};
use super::trigger::Change;
use crate::context::Context;
use crate::eval;
use crate::lock_text::OrSql;
use crate::table::{Member, Table};

/// The table that stores a row of `named`: its partition, which is locked in `mode`, or else itself.
pub(crate) fn route(
    cx: &Context,
    named: &Rc<Table>,
    row: &[Value],
    mode: TableMode,
) -> Result<Member> {
    let member = Member::descend(cx, named, row, mode)?;
    if member.table.partitions.is_some() {
        return Err(no_partition(cx, &member.table, &member.inward(row))?);
    }
    Ok(member)
}

fn no_partition(cx: &Context, table: &Table, row: &[Value]) -> Result<Error> {
    let relation = &table.relation;
    let error = on_table(
        cx,
        error!(
            CHECK_VIOLATION,
            "no partition of relation \"{}\" found for row", relation.name
        ),
        relation,
    );
    let (Some(key), Some(partitions)) = (&relation.hierarchy.key, &table.partitions) else {
        return Ok(error);
    };
    let columns = key.parts.iter().map(|part| match part.source {
        KeySource::Column(position) => Some(position),
        KeySource::Expression(_) => None,
    });
    if !cx.sees_values(
        relation,
        &columns
            .collect::<Option<_>>()
            .map_or(Extent::Whole, Extent::Columns),
    ) {
        return Ok(error);
    }
    let mut names = Vec::new();
    let mut values = Vec::new();
    for (part, value) in key.parts.iter().zip(&partitions.keys) {
        names.push(cx.with_planner(|planner| {
            Definitions::new(planner, true).key_source(relation, &part.source)
        })?);
        let value = value.uncollated();
        values.push(value_text(cx, &eval::over_row(cx, value, row)?, value.ty)?);
    }
    let (names, values) = (names.join(", "), values.join(", "));
    Ok(error.detail(format!(
        "Partition key of the failing row contains ({names}) = ({values})."
    )))
}

pub(super) fn check_bound(cx: &Context, table: &Table, row: &[Value]) -> Result<()> {
    if table.admits(cx, row)? {
        return Ok(());
    }
    let relation = &table.relation;
    let error = error!(
        CHECK_VIOLATION,
        "new row for relation \"{}\" violates partition constraint", relation.name
    );
    Err(on_table(
        cx,
        failing_row(cx, error, relation, row)?,
        relation,
    ))
}

/// No row has a key of this length.
fn tombstone_key(id: RowId) -> Vec<u8> {
    [&id.key()[..], b"m"].concat()
}

/// For a row that `view` shows and another transaction has since deleted.
pub(crate) fn check_not_moved(cx: &Context, table: &Table, view: &View, id: RowId) -> Result<()> {
    if table.relation.partition_of().is_some()
        && cx
            .transaction()
            .is_changed_since(view, table.tree, &tombstone_key(id))
            .or_sql()?
    {
        bail!(
            SERIALIZATION_FAILURE,
            "tuple to be locked was already moved to another partition due to concurrent update"
        );
    }
    Ok(())
}

impl RowWriter<'_> {
    /// Whether an updated row has to leave its partition for another of the named table's.
    pub fn must_move(&self, new: &[Value]) -> Result<bool> {
        Ok(self.member.named.partitions.is_some() && !self.member.table.admits(self.cx, new)?)
    }

    /// None if a trigger cancelled the deletion, or the insert that follows it.
    pub(super) fn move_row(
        &mut self,
        row: OldRow,
        old: &[Value],
        new: &[Value],
    ) -> Result<Option<Placed>> {
        let cx = self.cx;
        let source = self.member;
        let OldRow::Stored { id, .. } = row else {
            return Err(Error::internal("a view has partitions"));
        };
        let carried = source.outward(new);
        let destination = route(cx, &source.named, &carried, TableMode::RowExclusive)?;

        // 1. It leaves. As for any deletion, that takes the row's key.
        let lock = self.lock_identity(id, old)?;
        let mut deleter = RowWriter {
            is_moving: true,
            ..RowWriter::new(cx, source, self.after)
        };
        if !deleter.delete(row, old)? {
            return Ok(None);
        }
        let transaction = cx.transaction();
        transaction
            .put(&lock, source.table.tree, &tombstone_key(id), &[])
            .or_sql()?;
        transaction
            .delete(&lock, source.table.tree, &tombstone_key(id))
            .or_sql()?;

        // 2. It arrives.
        let mut inserter = RowWriter {
            is_moving: true,
            ..RowWriter::new(cx, &destination, self.after)
        };
        let mut arrived = destination.inward(&*carried).into_owned();
        let placed = inserter.insert(&mut arrived)?.map(|id| Placed {
            member: destination,
            id,
            row: arrived,
        });

        // 3. To foreign keys and transition tables, which know only the whole table, it has been updated.
        foreign_key::queue_for_move(cx, source, self.after, old, placed.as_ref())?;
        if let Some(placed) = &placed {
            let old = source.outward(old);
            let change = Change {
                event: TriggerEvent::Update,
                old: Some(&old),
                assigned: &[],
            };
            self.after.record_transition(
                &source.named,
                &change,
                Some(&placed.member.outward(&placed.row[..])),
            )?;
        }
        Ok(placed)
    }
}
