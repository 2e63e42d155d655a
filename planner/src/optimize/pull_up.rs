//! Merging a simple subquery in `FROM` into its parent, whose references to its columns become its expressions.
//!
//! Any other stays [apart](super::derived).

use std::collections::HashMap;

use super::Planner;
use crate::ast::JoinKind;
use crate::tree::{
    Body, ChildMut, Expr, ExprKind, From, Query, ScanPurpose, Select, Slot, SlotSet, Source,
    SourceKind,
};

/// An expression is copied to each of its readers, so without a bound nested subqueries could double at every level.
pub(super) const COPIED_SIZE_MAX: usize = 24;

pub(super) type Definitions = HashMap<Slot, Expr>;

impl Planner<'_> {
    pub(super) fn pull_up_subqueries(&mut self, query: &mut Query) {
        // Grouping sets replace keys by nulls, so two columns with one expression must stay two.
        if matches!(&query.body, Body::Select(select) if select.grouping.as_ref().is_some_and(|it| it.sets.len() > 1))
        {
            return;
        }
        let mut definitions = Definitions::new();
        let written = match &query.body {
            Body::Modify(modify) => Some(modify.write.row_id),
            _ => None,
        };
        for from in query.from() {
            self.define_columns(from, false, written, &mut definitions);
        }
        if !definitions.is_empty() {
            substitute(ChildMut::Query(query), &definitions);
        }
    }

    fn define_columns(
        &mut self,
        from: &From,
        nullable: bool,
        written: Option<Slot>,
        definitions: &mut Definitions,
    ) {
        let source = match from {
            From::Source(source) if Some(source.marker) == written => return,
            From::Source(source) => source,
            From::Join(join) => {
                self.define_columns(
                    &join.left,
                    nullable || matches!(join.kind, JoinKind::Right | JoinKind::Full),
                    written,
                    definitions,
                );
                return self.define_columns(
                    &join.right,
                    nullable || matches!(join.kind, JoinKind::Left | JoinKind::Full),
                    written,
                    definitions,
                );
            }
        };
        let Some(select) = simple_select(source) else {
            return;
        };
        for from in &select.from {
            self.define_columns(from, nullable, written, definitions);
        }
        let mut own = Definitions::from([(source.marker, Expr::boolean(true))]);
        for (column, target) in source.columns.iter().zip(&select.targets) {
            let mut value = target.clone();
            substitute(ChildMut::Expr(&mut value), definitions);
            own.insert(column.slot, value);
        }
        // An outer join makes nulls only of the slots beneath it, so whatever it can miss must be one of those.
        let beneath = || {
            select
                .from
                .iter()
                .flat_map(|from| self.merged_slots(from).iter().collect::<Vec<_>>())
                .collect::<SlotSet>()
        };
        let beneath = if nullable {
            beneath()
        } else {
            SlotSet::default()
        };
        let movable = |value: &Expr| {
            if nullable {
                value.as_column().is_some_and(|slot| beneath.contains(slot))
            } else {
                value.size() <= COPIED_SIZE_MAX
            }
        };
        if own
            .iter()
            .all(|(slot, value)| !self.used.contains(*slot) || movable(value))
        {
            self.pulled_up.insert(source.marker);
            definitions.extend(own);
        }
    }

    /// The slots of an item's sources, with those of merged subqueries replaced by what is inside them.
    pub(super) fn merged_slots(&self, from: &From) -> SlotSet {
        let mut slots = SlotSet::default();
        for source in from.sources() {
            match &source.kind {
                SourceKind::Subquery { query, .. } if self.pulled_up.contains(source.marker) => {
                    for from in query.from() {
                        slots.add_all(&self.merged_slots(from));
                    }
                }
                _ => slots.extend(source.slots()),
            }
        }
        slots
    }
}

/// The query of a source that only joins, filters and computes.
pub(super) fn projection_of(source: &Source) -> Option<&Query> {
    let SourceKind::Subquery { query, .. } = &source.kind else {
        return None;
    };
    let select = unadorned(query)?;
    let is_repeatable = |target: &Expr| !target.is_volatile() && !target.has_set_call();
    let is_projection = select.distinct.is_none()
        && query.order_by.is_empty()
        && select.targets.iter().all(is_repeatable)
        && !has_locking_clause(query, 0)
        && !super::barrier::is_barrier(source);
    is_projection.then_some(query)
}

/// Whether a table is locked by a clause of `query`, or of one of the `depth` queries around it.
fn has_locking_clause(query: &Query, depth: u32) -> bool {
    let mut sources = query.from().iter().flat_map(From::sources);
    sources.any(|source| match &source.kind {
        SourceKind::Relation {
            purpose: ScanPurpose::Lock(lock),
            ..
        } => lock.depth <= depth,
        SourceKind::Subquery { query, .. } => has_locking_clause(query, depth + 1),
        _ => false,
    })
}

/// The `SELECT` of a projection that can be merged into its parent.
fn simple_select(source: &Source) -> Option<&Select> {
    let select = unadorned(projection_of(source)?)?;
    let is_lateral = matches!(source.kind, SourceKind::Subquery { lateral: true, .. });
    (!is_lateral && !select.from.is_empty() && select.targets.iter().all(is_movable))
        .then_some(select)
}

/// The query's `SELECT`, if each of its rows comes from one row of its `FROM`.
pub(super) fn unadorned(query: &Query) -> Option<&Select> {
    unadorned_but_for_limit(query).filter(|_| query.limit.is_none())
}

pub(super) fn unadorned_but_for_limit(query: &Query) -> Option<&Select> {
    let Body::Select(select) = &query.body else {
        return None;
    };
    let is_plain = query.with.is_empty() && query.offset.is_none();
    Some(&**select)
        .filter(|select| is_plain && select.grouping.is_none() && select.windows.is_empty())
}

/// Whether evaluating it elsewhere, or more often, changes nothing and costs little.
pub(super) fn is_movable(expr: &Expr) -> bool {
    !expr.is_volatile()
        && !expr.any(&|it| {
            it.is_set_call() || matches!(it.kind, ExprKind::Subquery(_) | ExprKind::Subplan { .. })
        })
}

pub(crate) fn substitute(part: ChildMut, definitions: &Definitions) {
    part.rewrite(&mut |expr| {
        let Some(value) = expr.as_column().and_then(|slot| definitions.get(&slot)) else {
            return false;
        };
        *expr = value.clone();
        true
    });
}
