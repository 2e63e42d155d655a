//! A scan's condition, made fit to be tested later on rows that others write.

use lockpoint_planner::catalog::IndexKey;
use lockpoint_planner::plan::Scan;
use lockpoint_planner::tree::{Callee, ChildMut, Expr, ExprKind, Slot};
use lockpoint_txn::RowId;
use lockpoint_types::{Value, Volatility, key};

use super::trace::Columns;
use crate::query::Frame;
use crate::{Session, eval};

pub(super) struct Predicate {
    /// The parts of the conjunction, and the columns that each tests. A slot in them is a column's position.
    conditions: Vec<(Expr, Columns)>,
    /// False if a part had to be left out, because it runs a query or a function that could give another answer.
    pub is_exact: bool,
}

fn can_be_repeated(expr: &Expr) -> bool {
    !expr.any(&|part| match &part.kind {
        ExprKind::Subplan { .. } | ExprKind::CursorRow { .. } => true,
        ExprKind::Call(call) if matches!(call.callee, Callee::User(_)) => true,
        _ => part.own_volatility() == Volatility::Volatile,
    })
}

impl Predicate {
    /// Replaces parameters, the columns of outer rows and calls such as `now()` by the values that they have now.
    pub fn capture(frame: &mut Frame, scan: &Scan) -> Predicate {
        let parts = match &scan.filter {
            Some(Expr {
                kind: ExprKind::And(parts),
                ..
            }) => parts.as_slice(),
            filter => filter.as_slice(),
        };
        let conditions: Vec<_> = parts
            .iter()
            .filter_map(|part| freeze(frame, scan, part))
            .collect();
        Predicate {
            is_exact: conditions.len() == parts.len(),
            conditions,
        }
    }

    pub fn bytes(&self) -> usize {
        self.conditions
            .iter()
            .map(|(condition, _)| condition.size() * size_of::<Expr>())
            .sum()
    }

    pub fn tests_any_of(&self, columns: &Columns) -> bool {
        self.conditions
            .iter()
            .any(|(_, tested)| !tested.is_disjoint(columns))
    }

    /// Whether it tests something else as well, such as which row is meant.
    pub fn tests_more_than(&self, columns: &Columns) -> bool {
        self.conditions
            .iter()
            .any(|(_, tested)| !tested.is_empty() && tested.is_disjoint(columns))
    }

    /// Leaves out the parts that test one of `ignored`. A part that fails, or tests a column added since, is false.
    pub fn matches(&self, session: &Session, row: &[Value], ignored: &Columns) -> bool {
        self.conditions
            .iter()
            .filter(|(_, tested)| tested.is_disjoint(ignored))
            .all(|(condition, tested)| {
                tested.last().is_none_or(|&last| last < row.len())
                    && eval::over_row(session, condition, row)
                        .is_ok_and(|truth| truth.as_bool() == Some(true))
            })
    }
}

fn freeze(frame: &mut Frame, scan: &Scan, condition: &Expr) -> Option<(Expr, Columns)> {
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
    let (mut frozen, mut tested, mut has_failed) = (condition.clone(), Columns::new(), false);
    ChildMut::Expr(&mut frozen).rewrite(&mut |part| {
        if let Some(position) = part.as_column().and_then(position_of) {
            tested.insert(position);
            part.kind = ExprKind::Column(Slot(position as u32));
        } else if part.any(&varies) {
            return false;
        } else {
            match frame.eval(part) {
                Ok(value) => part.kind = ExprKind::Const(value),
                Err(_) => has_failed = true,
            }
        }
        true
    });
    (!has_failed).then_some((frozen, tested))
}

/// The order in which a scan meets rows: by the keys of its index, if it has one, and then by row id.
#[derive(Default)]
pub(super) struct Order {
    pub keys: Vec<(Expr, IndexKey)>,
    pub is_backward: bool,
}

impl Order {
    pub fn place_of(&self, session: &Session, id: RowId, row: &[Value]) -> Option<Vec<u8>> {
        let mut place = Vec::new();
        for (expr, order) in &self.keys {
            let fits = expr
                .free_slots()
                .iter()
                .all(|slot| slot.index() < row.len());
            let value = fits.then(|| eval::over_row(session, expr, row).ok())??;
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
