//! Checking a scan's filter on a stored row, and decoding no more of the row than it takes to reject it.

use lockpoint_planner::plan;
use lockpoint_planner::tree::{Callee, Expr, ExprKind, Slot, SlotSet};
use lockpoint_types::{CompareOp, Result, Value, row};

use crate::eval;
use crate::operator::query::Frame;
use crate::table::Layout;

type Columns = Vec<(usize, Slot)>;

pub(super) struct StagedFilter {
    /// One for each conjunct.
    stages: Vec<Stage>,
    /// The columns that no conjunct reads.
    rest: Columns,
    places: row::Places,
    /// Whether a conjunct may read the row's id or another column of the system.
    pub reads_identity: bool,
}

struct Stage {
    /// Those that its conjunct is the first to read.
    columns: Columns,
    comparison: Option<Comparison>,
}

/// A conjunct that compares a column with what is the same for all rows, as most do.
struct Comparison {
    column: Slot,
    op: CompareOp,
    operand: Expr,
    /// Computed when the first row gets this far, so that an error comes no sooner than it would otherwise.
    value: Option<Value>,
}

fn conjuncts(plan: &plan::Scan) -> &[Expr] {
    match &plan.filter {
        Some(Expr {
            kind: ExprKind::And(conjuncts),
            ..
        }) => conjuncts,
        filter => filter.as_slice(),
    }
}

/// What a subplan reads does not show in the expression.
fn has_subplan(expr: &Expr) -> bool {
    expr.any(&|part| matches!(part.kind, ExprKind::Subplan { .. }))
}

impl Comparison {
    /// `own` is the slots that the scan fills.
    fn of(conjunct: &Expr, own: &SlotSet) -> Option<Comparison> {
        let ExprKind::Compare { op, left, right } = &conjunct.kind else {
            return None;
        };
        let calls_user = |part: &Expr| matches!(&part.kind, ExprKind::Call(call) if matches!(call.callee, Callee::User(_)));
        let is_fixed = !right.free_slots().intersects(own)
            && !right.is_volatile()
            && !right.any(&calls_user)
            && !has_subplan(right);
        let column = left.unlabelled().as_column().filter(|_| is_fixed)?;
        Some(Comparison {
            column,
            op: *op,
            operand: (**right).clone(),
            value: None,
        })
    }

    #[inline]
    fn holds(&mut self, frame: &mut Frame) -> Result<bool> {
        let value = match &self.value {
            Some(value) => value,
            None => self.value.insert(frame.eval(&self.operand)?),
        };
        Ok(eval::compare(self.op, &frame.slots[self.column.index()], value) == Some(true))
    }
}

impl StagedFilter {
    pub fn new(plan: &plan::Scan) -> StagedFilter {
        let identity: SlotSet = [plan.row_id]
            .into_iter()
            .chain(plan.table_oid)
            .chain(plan.xmin)
            .collect();
        let own = plan
            .columns
            .iter()
            .map(|(_, slot)| *slot)
            .chain(identity.iter())
            .collect();
        let mut rest = plan.columns.clone();
        let mut reads_identity = false;
        let mut stages = Vec::new();
        for conjunct in conjuncts(plan) {
            let may_read_all = has_subplan(conjunct);
            let read = conjunct.free_slots();
            reads_identity |= may_read_all || read.intersects(&identity);
            let is_read = |(_, slot): &mut (usize, Slot)| may_read_all || read.contains(*slot);
            stages.push(Stage {
                columns: rest.extract_if(.., is_read).collect(),
                comparison: Comparison::of(conjunct, &own),
            });
        }
        StagedFilter {
            stages,
            rest,
            places: row::Places::new(plan.relation.columns.len()),
            reads_identity,
        }
    }

    /// For when the scan starts over, perhaps with other values in outer slots.
    pub fn forget_values(&mut self) {
        for comparison in self
            .stages
            .iter_mut()
            .filter_map(|it| it.comparison.as_mut())
        {
            comparison.value = None;
        }
    }

    /// If the row passes, all its columns are in their slots.
    #[inline]
    pub fn admits(
        &mut self,
        frame: &mut Frame,
        plan: &plan::Scan,
        layout: &Layout,
        stored: &[u8],
    ) -> Result<bool> {
        if self.stages.is_empty() {
            return layout
                .decode_into(stored, &self.rest, frame.slots)
                .map(|()| true);
        }
        self.places.start(stored)?;
        for (stage, conjunct) in self.stages.iter_mut().zip(conjuncts(plan)) {
            layout.decode_at(stored, &mut self.places, &stage.columns, frame.slots)?;
            let holds = match &mut stage.comparison {
                Some(comparison) => comparison.holds(frame)?,
                None => frame.holds(conjunct)?,
            };
            if !holds {
                return Ok(false);
            }
        }
        layout.decode_at(stored, &mut self.places, &self.rest, frame.slots)?;
        Ok(true)
    }
}
