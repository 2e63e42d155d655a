//! Planning window functions: a sort for each window, unless the rows are in its order already.

use std::rc::Rc;

use lockpoint_types::Result;

use super::cost::KEEP;
use super::{Planned, Planner};
use crate::plan::{Node, WindowNode};
use crate::tree::{Expr, ExprKind, Slot, SortKey, Window};

pub(super) fn window_order(window: &Window) -> Vec<SortKey> {
    let partitions = window.partition_by.iter().cloned().map(SortKey::ascending);
    partitions.chain(window.order_by.iter().cloned()).collect()
}

impl Planner<'_> {
    /// A volatile key has one value for each row: the sort, every window that has it, and the output column that
    /// repeats it all read that from a slot.
    pub(super) fn compute_volatile_window_keys(
        &mut self,
        mut input: Planned,
        windows: &mut [Window],
        targets: &mut [Expr],
    ) -> Result<Planned> {
        let mut computed: Vec<(Slot, Expr)> = Vec::new();
        let keys = windows.iter_mut().flat_map(|window| {
            let sorted = window.order_by.iter_mut().map(|key| &mut key.expr);
            window.partition_by.iter_mut().chain(sorted)
        });
        for key in keys.filter(|key| key.is_volatile()) {
            let key = match &mut key.kind {
                ExprKind::CollationKey { operand, .. } => &mut **operand,
                _ => key,
            };
            let known = computed
                .iter()
                .find(|(_, value)| value == key)
                .map(|(slot, _)| *slot);
            let slot = known.unwrap_or_else(|| self.new_slot());
            if known.is_none() {
                if let Some(target) = targets.iter_mut().find(|target| *target == key) {
                    target.kind = ExprKind::Column(slot);
                }
                computed.push((slot, key.clone()));
            }
            key.kind = ExprKind::Column(slot);
        }
        input = self.expand_sets(input, computed.iter_mut().map(|(_, value)| value).collect())?;
        for (_, value) in &mut computed {
            self.lower(value)?;
        }
        Ok(input.computing(computed))
    }

    /// `input.sorted` counts keys of the [`window_order`], and so does that of the result.
    pub(super) fn window(&mut self, input: Planned, mut window: Window) -> Result<Planned> {
        let keys = window
            .partition_by
            .iter_mut()
            .chain(window.order_by.iter_mut().map(|key| &mut key.expr));
        let input = self.expand_sets(input, keys.collect())?;
        self.lower_children(|visit| window.each_child_mut(visit))?;
        let mut sorted = self.sort(input, window_order(&window), None);
        let saved = self.saved(&sorted);
        sorted
            .slots
            .extend(window.calls.iter().map(|call| call.slot));
        let each = KEEP * (1 + window.calls.len()) as f64;
        let estimate = sorted.estimate.streamed(each, sorted.estimate.rows);
        Ok(self.above(sorted, estimate, |input| {
            Node::Window(Rc::new(WindowNode {
                input,
                window,
                saved,
            }))
        }))
    }
}
