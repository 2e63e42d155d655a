//! The operators of a plan.

use std::rc::Rc;

use super::{HierarchyScan, LockRows, Modify, Scan, SystemScan};
use crate::ast::SetOperator;
use crate::tree::{Aggregate, Expr, FromFunction, Slot, SortKey, Window};

#[derive(Clone, Debug)]
pub enum Node {
    /// One row of no columns.
    Unit,
    Scan(Rc<Scan>),
    HierarchyScan(Rc<HierarchyScan>),
    SystemScan(Rc<SystemScan>),
    Values(Rc<Values>),
    FunctionScan(Rc<FunctionScan>),
    BufferScan(Rc<BufferScan>),
    Filter(Rc<Filter>),
    Compute(Rc<Compute>),
    ExpandSets(Rc<Compute>),
    NestedLoop(Rc<NestedLoop>),
    HashJoin(Rc<HashJoin>),
    MergeJoin(Rc<MergeJoin>),
    Materialize(Rc<Materialize>),
    Group(Rc<Group>),
    Window(Rc<WindowNode>),
    Sort(Rc<Sort>),
    Distinct(Rc<DistinctNode>),
    Limit(Rc<Limit>),
    Append(Rc<Append>),
    MergeAppend(Rc<MergeAppend>),
    SetOperation(Rc<SetDifference>),
    RecursiveUnion(Rc<RecursiveUnion>),
    With(Rc<With>),
    LockRows(Rc<LockRows>),
    Modify(Rc<Modify>),
}

#[derive(Debug)]
pub struct Values {
    pub rows: Vec<Vec<Expr>>,
    pub columns: Vec<Slot>,
}

/// Runs functions side by side, padding the shorter with nulls.
#[derive(Debug)]
pub struct FunctionScan {
    pub alias: String,
    pub functions: Vec<FromFunction>,
    pub columns: Vec<Slot>,
    pub ordinality: Option<Slot>,
}

/// Reads rows that another part of the statement holds.
#[derive(Debug)]
pub struct BufferScan {
    pub name: String,
    pub buffer: Buffer,
    pub columns: Vec<Slot>,
}

#[derive(Clone, Copy, Debug)]
pub enum Buffer {
    Cte(Slot),
    WorkTable(Slot),
    Transition,
}

#[derive(Debug)]
pub struct Filter {
    pub input: Node,
    pub condition: Expr,
}

/// Fills slots from expressions, in order. Under `ExpandSets` each is a set-returning call, and they run side by side.
#[derive(Debug)]
pub struct Compute {
    pub input: Node,
    pub values: Vec<(Slot, Expr)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JoinType {
    Inner,
    Left,
    /// Only under a hash join.
    Full,
    /// Each outer row that has a match, once.
    Semi,
    /// Each outer row that has none.
    Anti,
    /// All matches, and each inner row that has none. This and the next two are only under a hash join.
    Right,
    /// Each inner row that has a match, once, beside the first outer row that matches it.
    RightSemi,
    /// Each inner row that has none.
    RightAnti,
}

/// Opens `inner` again for each outer row, whose slots it may read.
#[derive(Debug)]
pub struct NestedLoop {
    pub join: JoinType,
    pub outer: Node,
    pub inner: Node,
    pub condition: Option<Expr>,
    pub inner_slots: Vec<Slot>,
    pub joined_scan: Option<JoinedScan>,
}

/// A table that a join reads once, though only the partners of the other side's rows matter. This tells an observer
/// which rows the statement depends on, and has no part in running it.
#[derive(Debug)]
pub struct JoinedScan {
    pub side: Side,
    pub scan: Rc<Scan>,
    /// All that the join asks of a pair of rows.
    pub condition: Expr,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Outer,
    Inner,
}

/// Hashes `inner` and probes with each row of `outer`. A null key matches nothing.
#[derive(Debug)]
pub struct HashJoin {
    pub join: JoinType,
    pub outer: Node,
    pub inner: Node,
    pub outer_keys: Vec<Expr>,
    pub inner_keys: Vec<Expr>,
    pub condition: Option<Expr>,
    /// Each side's slots that `condition` or a node above reads. A join that spills keeps no others.
    pub outer_slots: Vec<Slot>,
    pub inner_slots: Vec<Slot>,
    /// The hash table serves again while these keep their values; none if it never does.
    pub inner_inputs: Option<Vec<Slot>>,
    pub joined_scan: Option<JoinedScan>,
    /// The plan relies on `outer`'s order, so it must hold even if the join spills.
    pub keeps_order: bool,
}

/// Joins two inputs that ascend by their keys, nulls last, and keeps `outer`'s order. A null key matches nothing.
#[derive(Debug)]
pub struct MergeJoin {
    /// Inner, left, semi or anti.
    pub join: JoinType,
    pub outer: Node,
    pub inner: Node,
    pub outer_keys: Vec<Expr>,
    pub inner_keys: Vec<Expr>,
    pub condition: Option<Expr>,
    pub inner_slots: Vec<Slot>,
    pub joined_scan: Option<JoinedScan>,
}

/// Keeps its input's rows, and gives them again when reopened while `inputs` keep their values.
#[derive(Debug)]
pub struct Materialize {
    pub input: Node,
    pub saved: Vec<Slot>,
    pub inputs: Vec<Slot>,
}

#[derive(Debug)]
pub struct Group {
    pub input: Node,
    pub keys: Vec<GroupKey>,
    pub sets: Vec<Vec<usize>>,
    /// Slots that keep the value of each group's first row.
    pub carried: Vec<Slot>,
    pub aggregates: Vec<Aggregate>,
    pub masks: Vec<(Slot, Vec<usize>)>,
    /// There is one set, and rows with equal keys are adjacent in the input. Groups then come in the input's order.
    pub sorted: bool,
}

#[derive(Debug)]
pub struct GroupKey {
    pub value: Expr,
    /// What is compared in its place, from the value as the operand, if a collation makes them differ.
    pub compared_as: Option<Expr>,
    pub slot: Slot,
}

/// Its input comes sorted by the window's partition and order.
#[derive(Debug)]
pub struct WindowNode {
    pub input: Node,
    pub window: Window,
    pub saved: Vec<Slot>,
}

/// A stable sort.
#[derive(Debug)]
pub struct Sort {
    pub input: Node,
    pub keys: Vec<SortKey>,
    /// The input is already sorted by this many leading keys, so it is read and sorted one run at a time.
    pub presorted: usize,
    pub saved: Vec<Slot>,
    /// The `LIMIT` and `OFFSET` above, if no more rows than their sum will be asked for.
    pub bound: Option<(Expr, Option<Expr>)>,
}

/// Passes the first row of each key, in the input's order.
#[derive(Debug)]
pub struct DistinctNode {
    pub input: Node,
    pub keys: Vec<Expr>,
    /// The input's slots that are read above. They are kept only for rows that spill.
    pub saved: Vec<Slot>,
    /// Rows with equal keys are adjacent in the input.
    pub sorted: bool,
}

#[derive(Debug)]
pub struct Limit {
    pub input: Node,
    pub limit: Option<Expr>,
    pub offset: Option<Expr>,
    /// Under `WITH TIES`, the sort keys.
    pub ties: Vec<Expr>,
}

/// Its inputs in turn. All of them fill the same slots.
#[derive(Debug)]
pub struct Append {
    pub inputs: Vec<Node>,
}

/// Merges inputs that each come sorted by `keys`. All of them fill the same slots. Ties go to the earlier input.
#[derive(Debug)]
pub struct MergeAppend {
    pub inputs: Vec<Node>,
    pub keys: Vec<SortKey>,
    pub saved: Vec<Slot>,
}

/// `INTERSECT` or `EXCEPT`, in no particular order. Both sides fill `columns`.
#[derive(Debug)]
pub struct SetDifference {
    pub operator: SetOperator,
    pub all: bool,
    pub left: Node,
    pub right: Node,
    pub keys: Vec<Expr>,
    pub columns: Vec<Slot>,
}

/// Gives the rows of `first`, then runs `step` over the rows that the round before gave, until there are none.
#[derive(Debug)]
pub struct RecursiveUnion {
    pub first: Node,
    pub step: Node,
    pub work_table: Slot,
    pub columns: Vec<Slot>,
    /// Set under `UNION` without `ALL`.
    pub distinct_keys: Option<Vec<Expr>>,
}

/// When opened, starts afresh those of its queries whose inputs have changed.
#[derive(Debug)]
pub struct With {
    pub input: Node,
    /// Each query's id, and the outer slots that it reads.
    pub ctes: Vec<(Slot, Vec<Slot>)>,
}
