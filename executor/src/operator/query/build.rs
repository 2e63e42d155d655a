//! Makes the operator for each node of a plan.

use std::rc::Rc;

use lockpoint_planner::plan::{JoinType, JoinedScan, Node, Side};
use lockpoint_types::{Result, stack};

use super::observed::{ObservedModify, ObservedScan, ObservedSeeker};
use super::{
    Input, Measurements, cte, distinct, group, hash_join, merge_append, merge_join, nested_loop,
    set, sort, source, stream, window,
};
use crate::context::{Context, Observer, ScanObserver};
use crate::operator::{access, write};

/// It also wraps operators, for `EXPLAIN ANALYZE` and for the observer.
#[derive(Clone, Copy)]
pub(super) struct Builder<'a> {
    measurements: Option<&'a Rc<Measurements>>,
    /// Set while the statement is recorded.
    observer: Option<&'a dyn Observer>,
    /// What follows the scan that is being built, if a join above has made that already.
    joined_scan: Option<&'a Rc<dyn ScanObserver>>,
}

impl<'a> Builder<'a> {
    pub fn new(cx: &'a Context, measurements: Option<&'a Rc<Measurements>>) -> Self {
        Builder {
            measurements,
            observer: cx.observer.is_recording(cx).then_some(&*cx.observer),
            joined_scan: None,
        }
    }

    pub fn operator(self, node: &Node) -> Result<Input> {
        self.build(node, false)
    }

    /// `is_limited` tells whether a `LIMIT` above may stop asking this node for rows before its end.
    fn build(self, node: &Node, is_limited: bool) -> Result<Input> {
        stack::check()?;
        let is_input_limited = limits_input(node, is_limited);
        let input = |node| self.build(node, is_input_limited);
        let operator: Input = match node {
            Node::Unit => Box::new(source::Unit::default()),
            Node::Scan(scan) => access::scan_operator(scan, is_limited),
            Node::HierarchyScan(scan) => {
                let inputs = scan.members.iter().map(|(_, member)| input(member));
                Box::new(access::MemberScan::new(
                    Rc::clone(scan),
                    inputs.collect::<Result<_>>()?,
                ))
            }
            Node::SystemScan(scan) => Box::new(source::System::new(Rc::clone(scan))),
            Node::Values(values) => Box::new(source::Values::new(Rc::clone(values))),
            Node::FunctionScan(scan) => Box::new(source::Functions::new(Rc::clone(scan))),
            Node::BufferScan(scan) => Box::new(cte::Reader::new(Rc::clone(scan))),
            Node::Filter(it) => Box::new(stream::Filter {
                input: input(&it.input)?,
                plan: Rc::clone(it),
            }),
            Node::Compute(it) => Box::new(stream::Compute {
                input: input(&it.input)?,
                plan: Rc::clone(it),
            }),
            Node::ExpandSets(it) => {
                Box::new(stream::ExpandSets::new(Rc::clone(it), input(&it.input)?))
            }
            Node::Limit(it) => Box::new(stream::Limit::new(Rc::clone(it), input(&it.input)?)),
            Node::NestedLoop(it) => {
                let [outer, inner] = self.join_inputs(
                    [&it.outer, &it.inner],
                    it.joined_scan.as_ref(),
                    [is_input_limited; 2],
                )?;
                Box::new(nested_loop::NestedLoop::new(Rc::clone(it), outer, inner))
            }
            Node::Materialize(it) => Box::new(nested_loop::Materialize::new(
                Rc::clone(it),
                input(&it.input)?,
            )),
            Node::HashJoin(it) => {
                let [outer, inner] = self.join_inputs(
                    [&it.outer, &it.inner],
                    it.joined_scan.as_ref(),
                    [is_input_limited, false],
                )?;
                Box::new(hash_join::HashJoin::new(Rc::clone(it), outer, inner))
            }
            Node::MergeJoin(it) => {
                let [outer, inner] = self.join_inputs(
                    [&it.outer, &it.inner],
                    it.joined_scan.as_ref(),
                    [is_input_limited; 2],
                )?;
                Box::new(merge_join::MergeJoin::new(Rc::clone(it), outer, inner))
            }
            Node::MergeAppend(it) => Box::new(merge_append::MergeAppend::new(
                Rc::clone(it),
                it.inputs.iter().map(input).collect::<Result<_>>()?,
            )),
            Node::Group(it) => group::operator(Rc::clone(it), input(&it.input)?),
            Node::Window(it) => Box::new(window::Window::new(Rc::clone(it), input(&it.input)?)),
            Node::Sort(it) => Box::new(sort::Sort::new(Rc::clone(it), input(&it.input)?)),
            Node::Distinct(it) if it.sorted => {
                Box::new(distinct::Unique::new(Rc::clone(it), input(&it.input)?))
            }
            Node::Distinct(it) => {
                Box::new(distinct::Distinct::new(Rc::clone(it), input(&it.input)?))
            }
            Node::Append(it) => Box::new(set::Append::new(
                it.inputs.iter().map(input).collect::<Result<_>>()?,
            )),
            Node::SetOperation(it) => Box::new(set::Difference::new(
                Rc::clone(it),
                input(&it.left)?,
                input(&it.right)?,
            )),
            Node::RecursiveUnion(it) => Box::new(cte::RecursiveUnion::new(
                Rc::clone(it),
                input(&it.first)?,
                input(&it.step)?,
            )),
            Node::With(it) => Box::new(cte::With {
                input: input(&it.input)?,
                plan: Rc::clone(it),
            }),
            Node::LockRows(it) => {
                Box::new(access::RowLocker::new(Rc::clone(it), input(&it.input)?))
            }
            Node::Modify(it) => Box::new(write::Modifier::new(Rc::clone(it), input(&it.input)?)),
        };
        let operator = self.observed(node, operator);
        Ok(match self.measurements {
            Some(measurements) => measurements.wrap(node, operator),
            None => operator,
        })
    }

    fn observed(self, node: &Node, input: Input) -> Input {
        match (node, self.observer) {
            (Node::Scan(scan), Some(observer)) => {
                let observer = match self.joined_scan {
                    Some(made) => Rc::clone(made),
                    None => observer.watch_scan(Rc::clone(scan), None),
                };
                Box::new(ObservedScan {
                    input,
                    row_id: scan.row_id,
                    observer,
                })
            }
            (Node::Modify(plan), Some(_)) => Box::new(ObservedModify {
                input,
                plan: Rc::clone(plan),
            }),
            _ => input,
        }
    }

    /// The outer side and the inner. If one is a scan whose rows the other picks from, its observer hears of both.
    fn join_inputs(
        self,
        [outer, inner]: [&Node; 2],
        joined: Option<&JoinedScan>,
        [is_outer_limited, is_inner_limited]: [bool; 2],
    ) -> Result<[Input; 2]> {
        let (Some(observer), Some(joined)) = (self.observer, joined) else {
            return Ok([
                self.build(outer, is_outer_limited)?,
                self.build(inner, is_inner_limited)?,
            ]);
        };
        let observer = observer.watch_scan(Rc::clone(&joined.scan), Some(joined.condition.clone()));
        let build = |side, node, is_limited| -> Result<Input> {
            if side == joined.side {
                let builder = Builder {
                    joined_scan: Some(&observer),
                    ..self
                };
                return builder.build(node, is_limited);
            }
            Ok(Box::new(ObservedSeeker {
                input: self.build(node, is_limited)?,
                observer: Rc::clone(&observer),
            }))
        };
        Ok([
            build(Side::Outer, outer, is_outer_limited)?,
            build(Side::Inner, inner, is_inner_limited)?,
        ])
    }
}

/// Whether a node may stop asking its input for rows before their end. Of a hash join, that input is the outer.
fn limits_input(node: &Node, is_limited: bool) -> bool {
    let streams = match node {
        Node::Limit(limit) => return is_limited || limit.limit.is_some(),
        Node::Filter(_)
        | Node::Compute(_)
        | Node::ExpandSets(_)
        | Node::With(_)
        | Node::LockRows(_)
        | Node::NestedLoop(_)
        | Node::MergeJoin(_)
        | Node::HierarchyScan(_)
        | Node::Distinct(_)
        | Node::Append(_)
        | Node::MergeAppend(_) => true,
        Node::HashJoin(join) => join.join != JoinType::RightAnti,
        Node::Sort(sort) => sort.presorted > 0,
        Node::Group(group) => group.sorted,
        Node::Window(node) => !node.window.partition_by.is_empty(),
        _ => false,
    };
    streams && is_limited
}
