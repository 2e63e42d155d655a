//! Dropping what nothing reads, and putting a `WITH` query that is read once in the place where it is read.

use lockpoint_types::Volatility;

use super::readers::{Readers, readers_in};
use super::unique::gives_one_row_at_most;
use crate::Context;
use crate::ast::JoinKind;
use crate::tree::{
    Body, Child, ChildMut, Cte, Expr, ExprKind, From, Query, ScanPurpose, Slot, SlotSet, SourceKind,
};

pub(super) fn query(cx: Context, query: &mut Query) {
    // Last first, so that a query has landed in its reader before the queries that it reads are looked for.
    for position in (0..query.with.len()).rev() {
        let cte = &query.with[position];
        if cte.references == 0 && !matches!(cte.query.body, Body::Modify(_)) {
            query.with.remove(position);
        } else if can_inline(cte) {
            let cte = query.with.remove(position);
            inline(query, &cte);
        }
    }
    drop_unread_joins(cx, query);
    let has_subquery = |from: &From| {
        from.sources()
            .iter()
            .any(|it| matches!(it.kind, SourceKind::Subquery { .. }))
    };
    if query.from().iter().any(has_subquery) {
        let mut read = SlotSet::default();
        Child::Query(query).add_read_slots(&mut read);
        if let Body::Modify(modify) = &query.body {
            read.extend(modify.write.slots());
        }
        for source in query.from_mut().iter_mut().flat_map(From::sources_mut) {
            if let SourceKind::Subquery { query, .. } = &mut source.kind {
                drop_unread_columns(query, &read);
            }
        }
    }
    query.each_child_mut(&mut |child| {
        child.each_outermost_query(&mut |inner| self::query(cx, inner))
    });
}

/// A left join changes nothing if it finds at most one row, and nothing but its own `ON` reads that.
fn drop_unread_joins(cx: Context, query: &mut Query) {
    if !matches!(query.body, Body::Select(_)) || !query.from().iter().any(has_left_join) {
        return;
    }
    let mut readers = readers_in([Child::Query(query)]);
    for from in query.from_mut() {
        drop_joins_in(cx, from, &mut readers);
    }
}

fn has_left_join(from: &From) -> bool {
    matches!(from, From::Join(join)
        if join.kind == JoinKind::Left || has_left_join(&join.left) || has_left_join(&join.right))
}

/// The last join first, since its `ON` may be the only reader of an earlier one.
fn drop_joins_in(cx: Context, from: &mut From, readers: &mut Readers) {
    let From::Join(join) = from else { return };
    if let (JoinKind::Left, From::Source(source), Some(on)) = (join.kind, &join.right, &join.on) {
        let own = readers_in([Child::Expr(on)]);
        let is_unread = source
            .slots()
            .all(|slot| readers.get(&slot) == own.get(&slot));
        if is_unread && !on.is_volatile() && gives_one_row_at_most(cx, source, on) {
            for (slot, count) in own {
                readers.entry(slot).and_modify(|all| *all -= count);
            }
            readers.retain(|_, count| *count > 0);
            *from = std::mem::replace(&mut join.left, join.right.clone());
            return drop_joins_in(cx, from, readers);
        }
    }
    drop_joins_in(cx, &mut join.right, readers);
    drop_joins_in(cx, &mut join.left, readers);
}

fn drop_unread_columns(query: &mut Query, read: &SlotSet) {
    let Body::Select(select) = &mut query.body else {
        return;
    };
    for (target, column) in select.targets.iter_mut().zip(&query.columns) {
        if !read.contains(column.slot) && !target.is_volatile() && !target.has_set_call() {
            *target = Expr::null(column.ty);
        }
    }
}

fn can_inline(cte: &Cte) -> bool {
    cte.references == 1
        && cte.materialized != Some(true)
        && cte.work_table.is_none()
        && !matches!(cte.query.body, Body::Modify(_))
        && is_repeatable(&cte.query)
}

/// Whether running it again, or on fewer rows, has no effect that anyone could see.
pub(super) fn is_repeatable(query: &Query) -> bool {
    Child::Query(query).volatility() != Volatility::Volatile && !locks_rows(query)
}

pub(super) fn locks_rows(query: &Query) -> bool {
    let mut locks = false;
    Child::Query(query).walk(&mut |part| {
        if let Child::Query(query) = part {
            let mut sources = query.from().iter().flat_map(From::sources);
            locks |= sources.any(|it| {
                matches!(
                    it.kind,
                    SourceKind::Relation {
                        purpose: ScanPurpose::Lock(_),
                        ..
                    }
                )
            });
        }
    });
    locks
}

/// Replaces the reader of `cte`. An expression may have been copied with the reader in it, so there can be several.
fn inline(query: &mut Query, cte: &Cte) {
    for source in query.from_mut().iter_mut().flat_map(From::sources_mut) {
        if matches!(source.kind, SourceKind::Cte { id, .. } if id == cte.id) {
            let mut query = cte.query.clone();
            rename_outputs(&mut query, source.columns.iter().map(|column| column.slot));
            source.kind = SourceKind::Subquery {
                query: Box::new(query),
                lateral: false,
                view: None,
            };
        }
    }
    query.each_child_mut(&mut |child| child.each_outermost_query(&mut |inner| inline(inner, cte)));
}

fn rename_outputs(query: &mut Query, slots: impl Iterator<Item = Slot>) {
    let renamed: Vec<_> = query
        .columns
        .iter_mut()
        .zip(slots)
        .map(|(it, slot)| (std::mem::replace(&mut it.slot, slot), slot))
        .collect();
    ChildMut::Query(query).rewrite(&mut |expr| {
        let found = renamed
            .iter()
            .find(|(old, _)| Some(*old) == expr.as_column());
        if let Some((_, new)) = found {
            expr.kind = ExprKind::Column(*new);
        }
        found.is_some()
    });
}
