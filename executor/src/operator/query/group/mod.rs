//! Grouping, by hashing or over sorted input.

mod backlog;
mod groups;
mod hashed;
mod row;
mod sorted;

use std::rc::Rc;

use lockpoint_planner::plan::Group;

use super::Input;

pub(super) fn operator(plan: Rc<Group>, input: Input) -> Input {
    if plan.sets.len() == 1 && (plan.sorted || plan.keys.is_empty()) {
        Box::new(sorted::SortedGroup::new(plan, input))
    } else {
        Box::new(hashed::HashGroup::new(plan, input))
    }
}
