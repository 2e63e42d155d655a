//! Checking a scan's filter on a stored row, and decoding no more of the row than it takes to reject it.

use lockpoint_planner::plan;
use lockpoint_planner::tree::{Expr, ExprKind, Slot};
use lockpoint_types::{Result, row};

use crate::operator::query::Frame;
use crate::table::Layout;

type Columns = Vec<(usize, Slot)>;

pub(super) struct StagedFilter {
    /// For each conjunct, the columns that it is the first to read.
    stages: Vec<Columns>,
    /// The columns that no conjunct reads.
    rest: Columns,
    places: row::Places,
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

impl StagedFilter {
    pub fn new(plan: &plan::Scan) -> StagedFilter {
        let mut rest = plan.columns.clone();
        let stages = conjuncts(plan).iter().map(|conjunct| {
            // What a subplan reads does not show in the expression.
            let may_read_all = conjunct.any(&|part| matches!(part.kind, ExprKind::Subplan { .. }));
            let read = conjunct.free_slots();
            let is_read = |(_, slot): &mut (usize, Slot)| may_read_all || read.contains(*slot);
            rest.extract_if(.., is_read).collect()
        });
        StagedFilter {
            stages: stages.collect(),
            rest,
            places: row::Places::new(plan.relation.columns.len()),
        }
    }

    /// If the row passes, all its columns are in their slots. Those of the system must be there already.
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
        for (columns, conjunct) in self.stages.iter().zip(conjuncts(plan)) {
            layout.decode_at(stored, &mut self.places, columns, frame.slots)?;
            if !frame.holds(conjunct)? {
                return Ok(false);
            }
        }
        layout.decode_at(stored, &mut self.places, &self.rest, frame.slots)?;
        Ok(true)
    }
}
