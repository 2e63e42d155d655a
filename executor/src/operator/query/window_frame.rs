//! Which rows of a partition are in each row's window frame.

use std::ops::Range;

use lockpoint_planner::ast::{FrameExclusion, FrameUnit};
use lockpoint_planner::tree::{FrameBound, Window};
use lockpoint_types::{Body, Builtin, Call, Error, Result, Type, Value, bail};

use super::Frame;
use crate::context::{Context, RowBuffer};

pub(super) struct Framer<'a> {
    cx: &'a Context,
    window: &'a Window,
    order_keys: &'a RowBuffer,
    /// Where each group of peers begins, and last the partition's length.
    group_starts: Vec<usize>,
    /// The values of the start's offset and the end's.
    offsets: [Value; 2],
}

impl<'a> Framer<'a> {
    pub fn new<'s: 'a>(
        frame: &mut Frame<'s>,
        window: &'a Window,
        order_keys: &'a RowBuffer,
    ) -> Result<Self> {
        let mut offset = |bound: &FrameBound, end: &str| {
            let FrameBound::Offset {
                offset, in_range, ..
            } = bound
            else {
                return Ok(Value::Null);
            };
            match frame.eval(offset)? {
                Value::Null => bail!(
                    NULL_VALUE_NOT_ALLOWED,
                    "frame {end} offset must not be null"
                ),
                Value::Int8(..0) if in_range.is_none() => {
                    bail!(
                        INVALID_PRECEDING_OR_FOLLOWING_SIZE,
                        "frame {end} offset must not be negative"
                    )
                }
                value => Ok(value),
            }
        };
        let offsets = [
            offset(&window.frame.start, "starting")?,
            offset(&window.frame.end, "ending")?,
        ];
        let starts = (0..order_keys.len())
            .filter(|row| *row == 0 || order_keys.row(*row) != order_keys.row(row - 1));
        Ok(Self {
            cx: frame.cx,
            window,
            order_keys,
            group_starts: starts.chain([order_keys.len()]).collect(),
            offsets,
        })
    }

    /// The number of a row's group of peers, and that group's rows.
    pub fn peers(&self, row: usize) -> (usize, Range<usize>) {
        let group = self.group_starts.partition_point(|start| *start <= row) - 1;
        (
            group,
            self.group_starts[group]..self.group_starts[group + 1],
        )
    }

    /// The frame, as ascending ranges none of which is empty.
    pub fn pieces(&self, row: usize) -> Result<Vec<Range<usize>>> {
        let frame = &self.window.frame;
        let start = self.edge(&frame.start, false, row)?;
        let end = self.edge(&frame.end, true, row)?;
        let all = 0..self.order_keys.len();
        let own = row..row + 1;
        let peers = self.peers(row).1;
        let kept = match frame.exclusion {
            FrameExclusion::NoOthers => vec![all],
            FrameExclusion::CurrentRow => vec![0..own.start, own.end..all.end],
            FrameExclusion::Group => vec![0..peers.start, peers.end..all.end],
            FrameExclusion::Ties => vec![0..peers.start, own, peers.end..all.end],
        };
        Ok(kept
            .into_iter()
            .map(|piece| piece.start.max(start)..piece.end.min(end))
            .filter(|piece| !piece.is_empty())
            .collect())
    }

    /// The first row of the frame, or the first row after it.
    fn edge(&self, bound: &FrameBound, is_end: bool, row: usize) -> Result<usize> {
        let length = self.order_keys.len();
        let (group, _) = self.peers(row);
        let past = usize::from(is_end);
        let offset = &self.offsets[past];
        let steps = match bound {
            FrameBound::Unbounded => return Ok(if is_end { length } else { 0 }),
            FrameBound::Offset {
                in_range: Some(function),
                preceding,
                ..
            } if !self.order_keys.row(row)[0].is_null() => {
                return self.range_edge(function.0, offset, *preceding, is_end, row);
            }
            FrameBound::CurrentRow
            | FrameBound::Offset {
                in_range: Some(_), ..
            } => 0,
            FrameBound::Offset { preceding, .. } => {
                offset.as_i64().unwrap_or(0) as isize * if *preceding { -1 } else { 1 }
            }
        };
        Ok(match self.window.frame.unit {
            FrameUnit::Rows => (row + past).saturating_add_signed(steps).min(length),
            FrameUnit::Range | FrameUnit::Groups => self
                .group_starts
                .get((group + past).saturating_add_signed(steps))
                .copied()
                .unwrap_or(length),
        })
    }

    fn range_edge(
        &self,
        in_range: &Builtin,
        offset: &Value,
        preceding: bool,
        is_end: bool,
        row: usize,
    ) -> Result<usize> {
        let Body::Scalar(body) = in_range.body else {
            return Err(Error::internal("in_range is not a plain function"));
        };
        let key = &self.window.order_by[0];
        let subtract = preceding != key.descending;
        let less = is_end != key.descending;
        let mut low = 0;
        let mut high = self.order_keys.len();
        while low < high {
            let middle = low.midpoint(high);
            let is_before_edge = match &self.order_keys.row(middle)[0] {
                Value::Null => key.nulls_first,
                value => {
                    let args = [
                        value.clone(),
                        self.order_keys.row(row)[0].clone(),
                        offset.clone(),
                        subtract.into(),
                        less.into(),
                    ];
                    let within = body(&Call {
                        args: &args,
                        types: in_range.params,
                        returns: Type::BOOL,
                        collation: 0,
                        env: self.cx,
                    })?;
                    within.as_bool() == Some(is_end)
                }
            };
            (low, high) = if is_before_edge {
                (middle + 1, high)
            } else {
                (low, middle)
            };
        }
        Ok(low)
    }
}
