//! Running a plan: one operator for each node, each pulling rows from those beneath it.
//!
//! An operator hands a row up by writing it into the [`Frame`]'s slots. It may rely on those slots until it is asked
//! for its next row: an operator above changes them only after the last row, or after keeping all rows itself.

mod aggregate;
mod buffer;
mod cte;
mod explain;
mod fold;
mod frame;
mod group;
mod hash_join;
mod nested_loop;
mod set;
mod sort;
mod source;
mod stream;
mod subplan;
mod window;
mod window_frame;

use std::rc::Rc;

use lockpoint_planner::plan::{Command, Node, Plan};
use lockpoint_planner::tree::Slot;
use lockpoint_txn::View;
use lockpoint_types::{Oid, Result, Value, stack};

pub(crate) use buffer::{Reservation, RowBuffer};
pub(crate) use explain::{Measurements, Step, describe_plan};
pub(crate) use frame::Frame;

use self::frame::Shared;
use crate::history::{WatchedModify, WatchedScan};
use crate::session::Session;
use crate::{access, write};

pub(crate) trait Operator {
    /// Starts from the first row. It is called again to start over, perhaps with other values in outer slots.
    fn open(&mut self, frame: &mut Frame) -> Result<()>;

    /// Puts the next row in its slots, or returns false. It is not called again after that until it is reopened.
    fn next(&mut self, frame: &mut Frame) -> Result<bool>;
}

pub(crate) type Input = Box<dyn Operator>;

/// A statement under way. It borrows nothing, so a portal can keep it between messages.
pub struct Execution {
    root: Input,
    slots: Vec<Value>,
    view: View,
    after: write::AfterEvents,
    shared: Shared,
    row: Vec<Value>,
    /// All rows of a statement that writes, which runs to its end before any is returned; and how many have been.
    finished: Option<(RowBuffer, usize)>,
    rows_affected: u64,
    exhausted: bool,
}

impl Execution {
    /// The plan's relations must be locked.
    pub(crate) fn start(
        session: &Session,
        plan: Rc<Plan>,
        parameters: Vec<Value>,
        measurements: Option<Rc<Measurements>>,
    ) -> Result<Execution> {
        let writes = plan.command != Command::Select || plan.ctes.iter().any(|cte| cte.writes);
        let mut execution = Execution {
            root: Builder::new(session, measurements.as_ref()).operator(&plan.root)?,
            slots: vec![Value::Null; plan.slot_count],
            view: session.statement_view(),
            after: write::AfterEvents::default(),
            shared: Shared::new(plan, parameters, measurements),
            row: Vec::new(),
            finished: None,
            rows_affected: 0,
            exhausted: false,
        };
        let (root, mut frame) = execution.parts(session);
        root.open(&mut frame)?;
        if writes {
            execution.run_to_end(session)?;
            if session.is_nested() {
                session.transaction().finish_statement(&execution.view);
            }
        }
        Ok(execution)
    }

    fn parts<'a>(&'a mut self, session: &'a Session) -> (&'a mut Input, Frame<'a>) {
        let Self {
            root,
            slots,
            view,
            after,
            shared,
            ..
        } = self;
        (
            root,
            Frame {
                session,
                slots,
                view,
                after,
                shared,
            },
        )
    }

    /// Computes all rows now, unless that has been done.
    pub(crate) fn finish(&mut self, session: &Session) -> Result<()> {
        if self.finished.is_none() {
            self.run_to_end(session)
        } else {
            Ok(())
        }
    }

    fn run_to_end(&mut self, session: &Session) -> Result<()> {
        let columns: Option<Vec<Slot>> = self
            .shared
            .plan
            .columns
            .as_ref()
            .map(|it| it.iter().map(|column| column.slot).collect());
        let (mut rows, mut count) = (RowBuffer::new(columns.as_ref().map_or(0, Vec::len)), 0);
        let (root, mut frame) = self.parts(session);
        while root.next(&mut frame)? {
            count += 1;
            columns
                .iter()
                .try_for_each(|columns| rows.push(frame.values(columns)))?;
        }
        cte::finish_writes(&mut frame)?;
        self.after.fire(session)?;
        (self.finished, self.rows_affected) = (Some((rows, 0)), count);
        Ok(())
    }

    pub fn next(&mut self, session: &Session) -> Result<Option<&[Value]>> {
        if self.finished.is_none() && !self.exhausted {
            let (root, mut frame) = self.parts(session);
            self.exhausted = !root.next(&mut frame)?;
        }
        if let Some((rows, returned)) = &mut self.finished {
            *returned += 1;
            return Ok((*returned <= rows.len()).then(|| rows.row(*returned - 1)));
        }
        self.row.clear();
        self.row.extend(
            self.shared
                .plan
                .columns
                .iter()
                .flatten()
                .map(|column| self.slots[column.slot.index()].clone()),
        );
        Ok((!self.exhausted).then_some(&self.row))
    }

    pub fn rows_affected(&self) -> u64 {
        self.rows_affected
    }

    /// The id of the row of `table` behind the last row returned, if the plan makes that well defined.
    pub fn current_row_id(&self, table: Oid) -> Option<Value> {
        let mut node = &self.shared.plan.root;
        loop {
            node = match node {
                Node::Scan(scan) => {
                    return (scan.relation.oid == table)
                        .then(|| self.slots[scan.row_id.index()].clone());
                }
                Node::LockRows(lock) => {
                    let mut locked = lock
                        .tables
                        .iter()
                        .filter(|locked| locked.relation.oid == table);
                    return locked
                        .next()
                        .filter(|_| locked.next().is_none())
                        .map(|it| self.slots[it.row_id.index()].clone());
                }
                Node::Compute(compute) => &compute.input,
                Node::Filter(filter) => &filter.input,
                Node::Limit(limit) => &limit.input,
                _ => return None,
            };
        }
    }
}

/// Makes operators, and wraps them for `EXPLAIN ANALYZE` and for the history.
#[derive(Clone, Copy)]
struct Builder<'a> {
    measurements: Option<&'a Rc<Measurements>>,
    is_recorded: bool,
}

impl<'a> Builder<'a> {
    fn new(session: &Session, measurements: Option<&'a Rc<Measurements>>) -> Self {
        Builder {
            measurements,
            is_recorded: session.recording.is_on(),
        }
    }

    fn operator(self, node: &Node) -> Result<Input> {
        self.build(node, false)
    }

    /// `is_limited` tells whether a `LIMIT` above may stop asking this node for rows before its end.
    fn build(self, node: &Node, is_limited: bool) -> Result<Input> {
        stack::check()?;
        let is_input_limited = match node {
            Node::Limit(limit) => limit.limit.is_some(),
            Node::Filter(_) | Node::Compute(_) | Node::LockRows(_) | Node::NestedLoop(_) => {
                is_limited
            }
            _ => false,
        };
        let input = |node| self.build(node, is_input_limited);
        let operator: Input = match node {
            Node::Unit => Box::new(source::Unit::default()),
            Node::Scan(scan) => Box::new(access::TableScan::new(Rc::clone(scan), is_limited)),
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
            Node::NestedLoop(it) => Box::new(nested_loop::NestedLoop::new(
                Rc::clone(it),
                input(&it.outer)?,
                input(&it.inner)?,
            )),
            Node::Materialize(it) => Box::new(nested_loop::Materialize::new(
                Rc::clone(it),
                input(&it.input)?,
            )),
            Node::HashJoin(it) => Box::new(hash_join::HashJoin::new(
                Rc::clone(it),
                input(&it.outer)?,
                input(&it.inner)?,
            )),
            Node::Group(it) => Box::new(group::Group::new(Rc::clone(it), input(&it.input)?)),
            Node::Window(it) => Box::new(window::Window::new(Rc::clone(it), input(&it.input)?)),
            Node::Sort(it) => Box::new(sort::Sort::new(Rc::clone(it), input(&it.input)?)),
            Node::Distinct(it) => Box::new(set::Distinct::new(Rc::clone(it), input(&it.input)?)),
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
        let operator: Input = match node {
            Node::Scan(it) if self.is_recorded => {
                Box::new(WatchedScan::new(Rc::clone(it), operator))
            }
            Node::Modify(it) if self.is_recorded => Box::new(WatchedModify {
                plan: Rc::clone(it),
                input: operator,
            }),
            _ => operator,
        };
        Ok(match self.measurements {
            Some(measurements) => measurements.wrap(node, operator),
            None => operator,
        })
    }
}
