//! Conditions that follow from those that a query states, and that let it reject rows sooner.
//!
//! From `a = b AND b = 5` follows `a = 5`, and from `a = b AND b = c` follows `a = c`, by which two tables can be joined
//! that the query does not tie. From an `OR` over several tables may follow a condition on each.

use lockpoint_types::{CompareOp, Type};

use super::Planner;
use super::block::{Conjunct, Member};
use super::pull_up::is_movable;
use crate::plan::JoinType;
use crate::tree::{Expr, ExprKind, Slot, SlotSet};

/// The equalities within a class grow as the square of its size.
const CLASS_SIZE_MAX: usize = 8;

#[derive(Default)]
pub(super) struct Implied {
    pub conjuncts: Vec<Conjunct>,
    classes: Vec<Class>,
}

/// Columns that are equal in every row of the result.
#[derive(Default)]
pub(super) struct Class {
    columns: Vec<Expr>,
    /// What they equal, if that is known before any member is read.
    pub value: Option<Expr>,
}

impl Class {
    fn has(&self, slot: Slot) -> bool {
        self.columns.iter().any(|it| column_of(it) == Some(slot))
    }
}

impl Implied {
    /// For an equality of two columns, their class and its number.
    pub fn class_of(&self, condition: &Expr) -> Option<(usize, &Class)> {
        let [left, right] = equated(condition)?.map(column_of);
        let [left, right] = [left?, right?];
        let mut classes = self.classes.iter().enumerate();
        classes.find(|(_, class)| class.has(left) && class.has(right))
    }

    /// Takes out the class that a column is in, or makes one.
    fn take_class(&mut self, column: &Expr, slot: Slot) -> Class {
        match self.classes.iter().position(|class| class.has(slot)) {
            Some(position) => self.classes.remove(position),
            None => Class {
                columns: vec![column.clone()],
                value: None,
            },
        }
    }
}

fn equated(condition: &Expr) -> Option<[&Expr; 2]> {
    match &condition.kind {
        ExprKind::Compare {
            op: CompareOp::Eq,
            left,
            right,
        } => Some([left, right]),
        _ => None,
    }
}

fn column_of(expr: &Expr) -> Option<Slot> {
    expr.unlabelled().as_column()
}

impl Planner<'_> {
    pub(super) fn implied(&self, members: &[Member], conjuncts: &[&Conjunct]) -> Implied {
        let inner = || members.iter().filter(|it| it.join == JoinType::Inner);
        let mut local = SlotSet::default();
        for member in members {
            local.add_all(&member.slots);
        }
        let member_with = |expr: &Expr| {
            let slot = column_of(expr)?;
            Some((inner().position(|it| it.slots.contains(slot))?, slot))
        };
        let equalities: Vec<[&Expr; 2]> = conjuncts
            .iter()
            .filter_map(|it| equated(&it.expr))
            .collect();

        let mut implied = Implied::default();
        for &[left, right] in &equalities {
            if let Some(((one, left_slot), (other, right_slot))) =
                member_with(left).zip(member_with(right))
                && one != other
            {
                let mut class = implied.take_class(left, left_slot);
                if !class.has(right_slot) {
                    class
                        .columns
                        .extend(implied.take_class(right, right_slot).columns);
                }
                implied.classes.push(class);
            }
        }
        let mut found = Vec::new();
        for class in &mut implied.classes {
            let is_value = |expr: &Expr| is_movable(expr) && !expr.free_slots().intersects(&local);
            let either_way = || equalities.iter().flat_map(|&[a, b]| [[a, b], [b, a]]);
            class.value = either_way()
                .find(|[column, value]| {
                    column_of(column).is_some_and(|it| class.has(it)) && is_value(value)
                })
                .map(|[_, value]| value.clone());
            let mut add = |column: &Expr, other: &Expr| {
                let is_same =
                    |stated: &Expr, wanted: &Expr| stated.unlabelled() == wanted.unlabelled();
                if !either_way().any(|[a, b]| is_same(a, column) && is_same(b, other)) {
                    found.push(Expr::compare(CompareOp::Eq, column.clone(), other.clone()));
                }
            };
            for (number, column) in class.columns.iter().enumerate() {
                if let Some(value) = &class.value {
                    add(column, value);
                }
                let partners = class.columns[..number].iter().filter(|it| {
                    member_with(it).map(|it| it.0) != member_with(column).map(|it| it.0)
                });
                if class.columns.len() <= CLASS_SIZE_MAX {
                    for partner in partners {
                        add(column, partner);
                    }
                }
            }
        }
        for conjunct in conjuncts.iter().filter(|it| !it.volatile) {
            let reads = conjunct.reads.intersection(&local);
            let partly_read =
                |it: &&Member| reads.intersects(&it.slots) && !reads.is_subset(&it.slots);
            for member in inner().filter(partly_read) {
                found.extend(self.drawn_from(&conjunct.expr, &member.slots, &local));
            }
        }
        implied.conjuncts = found.into_iter().map(|it| self.weighed(it)).collect();
        implied
    }

    /// What each alternative of an `OR` asks of one member, if each asks something.
    fn drawn_from(&self, condition: &Expr, own: &SlotSet, local: &SlotSet) -> Option<Expr> {
        let ExprKind::Or(alternatives) = &condition.kind else {
            return None;
        };
        let is_own = |part: &&Expr| {
            let reads = part.free_slots().intersection(local);
            is_movable(part) && !reads.is_empty() && reads.is_subset(own)
        };
        let asked = alternatives.iter().map(|alternative| {
            Expr::all(
                parts_of(alternative)
                    .iter()
                    .filter(is_own)
                    .cloned()
                    .collect(),
            )
        });
        let drawn = Expr::new(ExprKind::Or(asked.collect::<Option<_>>()?), Type::BOOL);
        let entry = (condition.clone(), drawn.clone());
        let mut noted = self.drawn_from_alternatives.borrow_mut();
        if !noted.contains(&entry) {
            noted.push(entry);
        }
        Some(drawn)
    }
}

fn parts_of(condition: &Expr) -> &[Expr] {
    match &condition.kind {
        ExprKind::And(parts) => parts,
        _ => std::slice::from_ref(condition),
    }
}

/// `(a AND b) OR (a AND c)` as `a` and `b OR c`. None if the alternatives have nothing in common.
pub(super) fn factored(alternatives: &[Expr]) -> Option<Vec<Expr>> {
    let (first, others) = alternatives.split_first()?;
    let is_common = |part: &&Expr| {
        others.iter().all(|other| parts_of(other).contains(part)) && !part.is_volatile()
    };
    let mut common: Vec<Expr> = parts_of(first).iter().filter(is_common).cloned().collect();
    if common.is_empty() || others.is_empty() {
        return None;
    }
    let rests = alternatives.iter().map(|alternative| {
        let rest = parts_of(alternative)
            .iter()
            .filter(|it| !common.contains(it));
        Expr::all(rest.cloned().collect())
    });
    // An alternative that asks for no more makes the others moot.
    let rests: Option<Vec<Expr>> = rests.collect();
    common.extend(rests.map(|rests| Expr::new(ExprKind::Or(rests), Type::BOOL)));
    Some(common)
}
