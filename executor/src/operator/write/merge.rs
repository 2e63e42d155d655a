//! `MERGE`: choosing an action for a row of the join, and choosing again if a wait has changed the target's row.
//!
//! A row that stops matching leaves two: one of the target that the source lacks, and one of the source that the target
//! lacks. Each then gets its own action, in that order.

use lockpoint_planner::ast::MergeMatch;
use lockpoint_planner::tree::{Action, Guarded, MergeClause};
use lockpoint_types::{Result, Value, error};

use super::modify::{Attempt, Target};
use crate::operator::query::Frame;

impl Target<'_> {
    /// Returns whether a row was written, which is then in the slots.
    pub fn merge(&mut self, frame: &mut Frame, clauses: &[MergeClause]) -> Result<bool> {
        let plan = self.plan;
        if plan.write.match_condition.is_some() {
            // The target may be the join's outer side, whose slots the write is about to change.
            self.input_row.keep(frame, &plan.recheck);
        }
        let when = if frame.slots[plan.write.row_id.index()].is_null() {
            MergeMatch::NotByTarget
        } else if frame.holds(&plan.write.match_condition)? {
            MergeMatch::Matched
        } else {
            MergeMatch::NotBySource
        };
        self.act(frame, clauses, when)
    }

    /// Acts on the source's row, if [`Target::merge`] has left it without its match.
    pub fn merge_unmatched_source(&mut self, frame: &mut Frame) -> Result<bool> {
        let plan = self.plan;
        match &plan.write.action {
            Action::Merge(clauses) if *self.has_unmatched_source => {
                *self.has_unmatched_source = false;
                self.act(frame, clauses, MergeMatch::NotByTarget)
            }
            _ => Ok(false),
        }
    }

    fn act(
        &mut self,
        frame: &mut Frame,
        clauses: &[MergeClause],
        mut when: MergeMatch,
    ) -> Result<bool> {
        let write = &self.plan.write;
        while let Some(action) = chosen_action(frame, clauses, when)? {
            let name = match action {
                Action::Update(_) => {
                    self.check_policies(frame, Guarded::MergeUpdate)?;
                    "UPDATE"
                }
                Action::Delete => {
                    self.check_policies(frame, Guarded::MergeDelete)?;
                    "DELETE"
                }
                Action::Insert { .. } | Action::Merge(_) => "INSERT",
            };
            match self.attempt(frame, action)? {
                Attempt::Written => {
                    if let Some(slot) = write.returned.action {
                        frame.set(slot, Value::text(name));
                    }
                    return Ok(true);
                }
                Attempt::Cancelled => break,
                Attempt::Reloaded => {
                    if when == MergeMatch::Matched && !frame.holds(&write.match_condition)? {
                        when = MergeMatch::NotBySource;
                        *self.has_unmatched_source = true;
                    }
                }
                Attempt::Gone => {
                    *self.has_unmatched_source |= when == MergeMatch::Matched;
                    break;
                }
                Attempt::Repeated => {
                    return Err(error!(
                        CARDINALITY_VIOLATION,
                        "MERGE command cannot affect row a second time"
                    )
                    .hint("Ensure that not more than one source row matches any one target row."));
                }
            }
        }
        Ok(false)
    }
}

/// That of the first clause that applies. None for `DO NOTHING` too.
fn chosen_action<'a>(
    frame: &mut Frame,
    clauses: &'a [MergeClause],
    when: MergeMatch,
) -> Result<Option<&'a Action>> {
    for clause in clauses.iter().filter(|clause| clause.when == when) {
        if frame.holds(&clause.condition)? {
            return Ok(clause.action.as_ref());
        }
    }
    Ok(None)
}
