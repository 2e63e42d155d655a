//! A scan's condition, made fit to be tested later on rows that others write.

use std::sync::Arc;

use lockpoint_planner::catalog::IndexKey;
use lockpoint_planner::plan::Scan;
use lockpoint_planner::tree::{Callee, ChildMut, Expr, ExprKind, Slot};
use lockpoint_txn::RowId;
use lockpoint_types::{Value, Volatility, key};

use super::trace::Columns;
use crate::context::{Context, Evaluate};
use crate::eval;

/// The rows of a table that a statement depends on.
pub(super) struct Predicate {
    filter: Conjunction,
    /// If the scan is joined: a row must also satisfy one of these, each made for a row of the other side.
    pub seekers: Option<Vec<Arc<Conjunction>>>,
}

pub(super) struct Conjunction {
    parts: Vec<Condition>,
    /// False if a part had to be left out, because it runs a query or a function that could give another answer.
    is_exact: bool,
}

struct Condition {
    /// A slot in it is a column's position.
    expr: Expr,
    tested: Columns,
}

impl Predicate {
    pub fn of(filter: Conjunction) -> Predicate {
        Predicate {
            filter,
            seekers: None,
        }
    }

    /// The filter and the join's condition. All seekers come from the same condition, so one stands for the rest.
    fn conjunctions(&self) -> impl Iterator<Item = &Conjunction> {
        let seeker = self.seekers.iter().flatten().next();
        [&self.filter]
            .into_iter()
            .chain(seeker.map(|seeker| &**seeker))
    }

    fn conditions(&self) -> impl Iterator<Item = &Condition> {
        self.conjunctions()
            .flat_map(|conjunction| &conjunction.parts)
    }

    pub fn is_exact(&self) -> bool {
        self.conjunctions().all(|conjunction| conjunction.is_exact)
    }

    pub fn bytes(&self) -> usize {
        self.filter.bytes() + self.seekers.as_deref().map_or(0, size_of_val)
    }

    pub fn tests_any_of(&self, columns: &Columns) -> bool {
        self.conditions()
            .any(|condition| !condition.tested.is_disjoint(columns))
    }

    /// Whether it tests something else as well, such as which row is meant.
    pub fn tests_more_than(&self, columns: &Columns) -> bool {
        self.conditions()
            .any(|condition| !condition.tested.is_empty() && condition.tested.is_disjoint(columns))
    }

    /// Leaves out the parts that test one of `ignored`.
    pub fn matches(&self, cx: &Context, row: &[Value], ignored: &Columns) -> bool {
        let is_sought = |seekers: &Vec<Arc<Conjunction>>| {
            seekers
                .iter()
                .any(|seeker| seeker.holds_ignoring(cx, row, ignored))
        };
        self.filter.holds_ignoring(cx, row, ignored) && self.seekers.as_ref().is_none_or(is_sought)
    }
}

impl Conjunction {
    /// Replaces parameters, the columns of outer rows and calls such as `now()` by the values that they have now.
    pub fn capture(scan: &Scan, condition: Option<&Expr>, evaluate: Evaluate) -> Conjunction {
        let written = match condition {
            Some(Expr {
                kind: ExprKind::And(parts),
                ..
            }) => parts.as_slice(),
            Some(only) => std::slice::from_ref(only),
            None => &[],
        };
        let parts: Vec<_> = written
            .iter()
            .filter_map(|part| freeze(scan, part, evaluate))
            .collect();
        Conjunction {
            is_exact: parts.len() == written.len(),
            parts,
        }
    }

    pub fn bytes(&self) -> usize {
        self.parts
            .iter()
            .map(|part| part.expr.size() * size_of::<Expr>())
            .sum()
    }

    pub fn holds_for(&self, cx: &Context, row: &[Value]) -> bool {
        self.holds_ignoring(cx, row, &Columns::new())
    }

    /// A part that fails, or tests a column added since the row was written, is false.
    fn holds_ignoring(&self, cx: &Context, row: &[Value], ignored: &Columns) -> bool {
        let mut parts = self
            .parts
            .iter()
            .filter(|part| part.tested.is_disjoint(ignored));
        parts.all(|part| {
            part.tested.last().is_none_or(|&last| last < row.len())
                && eval::over_row(cx, &part.expr, row)
                    .is_ok_and(|truth| truth.as_bool() == Some(true))
        })
    }
}

fn can_be_repeated(expr: &Expr) -> bool {
    !expr.any(&|part| match &part.kind {
        ExprKind::Subplan { .. } | ExprKind::CursorRow { .. } => true,
        ExprKind::Call(call) if matches!(call.callee, Callee::User(_)) => true,
        _ => part.own_volatility() == Volatility::Volatile,
    })
}

fn freeze(scan: &Scan, condition: &Expr, evaluate: Evaluate) -> Option<Condition> {
    if !can_be_repeated(condition) || condition.free_slots().contains(scan.row_id) {
        return None;
    }
    let position_of = |slot| {
        scan.columns
            .iter()
            .find(|(_, own)| *own == slot)
            .map(|(position, _)| *position)
    };
    let varies = |part: &Expr| match part.kind {
        ExprKind::Column(slot) => position_of(slot).is_some(),
        ExprKind::Operand | ExprKind::DomainValue => true,
        _ => false,
    };
    let mut expr = condition.clone();
    let mut tested = Columns::new();
    let mut has_failed = false;
    ChildMut::Expr(&mut expr).rewrite(&mut |part| {
        if let Some(position) = part.as_column().and_then(position_of) {
            tested.insert(position);
            part.kind = ExprKind::Column(Slot(position as u32));
        } else if part.any(&varies) {
            return false;
        } else {
            match evaluate(part) {
                Ok(value) => part.kind = ExprKind::Const(value),
                Err(_) => has_failed = true,
            }
        }
        true
    });
    (!has_failed).then_some(Condition { expr, tested })
}

/// The order in which a scan meets rows: by the keys of its index, if it has one, and then by row id.
#[derive(Default)]
pub(super) struct Order {
    pub keys: Vec<(Expr, IndexKey)>,
    pub is_backward: bool,
}

impl Order {
    pub fn place_of(&self, cx: &Context, id: RowId, row: &[Value]) -> Option<Vec<u8>> {
        let mut place = Vec::new();
        for (expr, order) in &self.keys {
            let fits = expr
                .free_slots()
                .iter()
                .all(|slot| slot.index() < row.len());
            let value = fits.then(|| eval::over_row(cx, expr, row).ok())??;
            key::encode(&value, order.order(), &mut place);
        }
        place.extend(id.key());
        Some(place)
    }

    pub fn is_reached_by(&self, place: &[u8], last: &[u8]) -> bool {
        if self.is_backward {
            place >= last
        } else {
            place <= last
        }
    }
}
