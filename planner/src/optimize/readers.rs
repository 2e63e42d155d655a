//! Who reads each slot.

use std::collections::HashMap;

use super::pull_up::is_movable;
use crate::tree::{Body, Child, Expr, ExprKind, From, Query, Slot, SlotSet, SourceKind};

/// How many expressions read each slot.
pub(super) type Readers = HashMap<Slot, usize>;

pub(super) fn readers_in<'a>(parts: impl IntoIterator<Item = Child<'a>>) -> Readers {
    let mut readers = Readers::new();
    for part in parts {
        part.walk(&mut |part| {
            if let Child::Expr(expr) = part
                && let Some(slot) = expr.as_column()
            {
                *readers.entry(slot).or_default() += 1;
            }
        });
    }
    readers
}

/// The columns that are read only by conditions on their own table, all in one `WHERE` or `ON`. Those conditions are
/// checked in one place. If that is the table's scan, no sort or hash table above need keep the columns.
pub(super) fn only_tested(statement: &Query) -> SlotSet {
    let all = readers_in([Child::Query(statement)]);
    let mut found = SlotSet::default();
    Child::Query(statement).walk(&mut |part| {
        let Child::Query(query) = part else { return };
        let Body::Select(select) = &query.body else {
            return;
        };
        let tables = select.from.iter().flat_map(From::sources);
        let tables = tables.filter(|source| matches!(source.kind, SourceKind::Relation { .. }));
        let tables: Vec<SlotSet> = tables.map(|source| source.slots().collect()).collect();
        let is_own = |condition: &&Expr| {
            let read = condition.free_slots();
            is_movable(condition) && tables.iter().any(|own| read.is_subset(own))
        };
        let mut clauses = Vec::from_iter(&select.filter);
        for from in &select.from {
            add_join_conditions(from, &mut clauses);
        }
        for clause in clauses {
            let conditions = match &clause.kind {
                ExprKind::And(conditions) => &conditions[..],
                _ => std::slice::from_ref(clause),
            };
            let own = readers_in(conditions.iter().filter(is_own).map(Child::Expr));
            found.extend(
                own.keys()
                    .filter(|slot| own.get(slot) == all.get(slot))
                    .copied(),
            );
        }
    });
    found
}

fn add_join_conditions<'a>(from: &'a From, clauses: &mut Vec<&'a Expr>) {
    if let From::Join(join) = from {
        clauses.extend(&join.on);
        add_join_conditions(&join.left, clauses);
        add_join_conditions(&join.right, clauses);
    }
}
