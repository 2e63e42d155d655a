//! Which rows of a partition are in each row's window frame. Rows are taken in order, so each edge only moves forward.

use std::ops::Range;

use lockpoint_planner::ast::{FrameExclusion, FrameUnit};
use lockpoint_planner::tree::{FrameBound, Window};
use lockpoint_types::{Body, Builtin, Call, Error, Result, Type, Value, bail};

use super::partition::Partition;
use crate::context::{Context, SpoolReader};
use crate::operator::query::Frame;

/// A frame: the rows before those that are excluded, the current row if it alone is spared, and the rows after. Any
/// may be empty.
pub(super) type Pieces = [Range<usize>; 3];

#[derive(Default)]
pub(super) struct Framer {
    pub row: usize,
    /// The rows that sort equal to it, and how many such groups come before.
    pub peers: Range<usize>,
    pub peer_group: i64,
    pub pieces: Pieces,
    reader: SpoolReader,
    /// The frame's start, and its end.
    edges: [Edge; 2],
}

#[derive(Default)]
struct Edge {
    offset: Value,
    /// Where the last search for it ended.
    position: usize,
    reader: SpoolReader,
}

impl Edge {
    /// Moves on to the first row that is not before the edge.
    fn seek(
        &mut self,
        cx: &Context,
        length: usize,
        mut is_before: impl FnMut(usize, &mut SpoolReader) -> Result<bool>,
    ) -> Result<usize> {
        while self.position < length && is_before(self.position, &mut self.reader)? {
            cx.check_interrupts()?;
            self.position += 1;
        }
        Ok(self.position)
    }
}

impl Framer {
    /// Readies it for a partition.
    pub fn reset(&mut self, frame: &mut Frame, window: &Window) -> Result<()> {
        self.peers = 0..0;
        self.peer_group = -1;
        let bounds = [
            (&window.frame.start, "starting"),
            (&window.frame.end, "ending"),
        ];
        for (edge, (bound, end)) in self.edges.iter_mut().zip(bounds) {
            edge.position = 0;
            let FrameBound::Offset {
                offset, in_range, ..
            } = bound
            else {
                continue;
            };
            edge.offset = match frame.eval(offset)? {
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
                value => value,
            };
        }
        Ok(())
    }

    /// Moves to the next row, which is `row`.
    pub fn advance(
        &mut self,
        cx: &Context,
        window: &Window,
        partition: &Partition,
        row: usize,
    ) -> Result<()> {
        self.row = row;
        if row == self.peers.end {
            self.peer_group += 1;
            self.peers = row..row + 1;
            while self.peers.end < partition.len()
                && partition.peer_group(self.peers.end, &mut self.reader)? == self.peer_group
            {
                cx.check_interrupts()?;
                self.peers.end += 1;
            }
        }
        let start = self.edge(cx, window, partition, false)?;
        let end = self.edge(cx, window, partition, true)?;
        let own = row..row + 1;
        let (excluded, spared) = match window.frame.exclusion {
            FrameExclusion::NoOthers => (end..end, 0..0),
            FrameExclusion::CurrentRow => (own, 0..0),
            FrameExclusion::Group => (self.peers.clone(), 0..0),
            FrameExclusion::Ties => (self.peers.clone(), own),
        };
        self.pieces = [0..excluded.start, spared, excluded.end..end].map(|piece| {
            let piece = piece.start.max(start)..piece.end.min(end);
            if piece.is_empty() { 0..0 } else { piece }
        });
        Ok(())
    }

    /// The first row of the frame, or the first row after it.
    #[inline]
    fn edge(
        &mut self,
        cx: &Context,
        window: &Window,
        partition: &Partition,
        is_end: bool,
    ) -> Result<usize> {
        let length = partition.len();
        let past = usize::from(is_end);
        let bound = if is_end {
            &window.frame.end
        } else {
            &window.frame.start
        };
        let steps = match bound {
            FrameBound::Unbounded => return Ok(if is_end { length } else { 0 }),
            FrameBound::Offset {
                in_range: Some(function),
                preceding,
                ..
            } if !partition.range_key(self.row, &mut self.reader)?.is_null() => {
                return self.range_edge(cx, window, partition, function.0, *preceding, is_end);
            }
            FrameBound::CurrentRow
            | FrameBound::Offset {
                in_range: Some(_), ..
            } => 0,
            FrameBound::Offset { preceding, .. } => {
                self.edges[past].offset.as_i64().unwrap_or(0) * if *preceding { -1 } else { 1 }
            }
        };
        match window.frame.unit {
            FrameUnit::Rows => Ok((self.row + past)
                .saturating_add_signed(steps as isize)
                .min(length)),
            _ if steps == 0 => Ok(if is_end {
                self.peers.end
            } else {
                self.peers.start
            }),
            _ => {
                let group = (self.peer_group + i64::from(is_end)).saturating_add(steps);
                self.edges[past].seek(cx, length, |row, reader| {
                    Ok(partition.peer_group(row, reader)? < group)
                })
            }
        }
    }

    fn range_edge(
        &mut self,
        cx: &Context,
        window: &Window,
        partition: &Partition,
        in_range: &Builtin,
        preceding: bool,
        is_end: bool,
    ) -> Result<usize> {
        let Body::Scalar(body) = in_range.body else {
            return Err(Error::internal("in_range is not a plain function"));
        };
        let key = &window.order_by[0];
        let edge = &mut self.edges[usize::from(is_end)];
        let subtract = preceding != key.descending;
        let less = is_end != key.descending;
        let base = partition.range_key(self.row, &mut self.reader)?.clone();
        let mut args = [
            Value::Null,
            base,
            edge.offset.clone(),
            subtract.into(),
            less.into(),
        ];
        edge.seek(cx, partition.len(), |row, reader| {
            args[0].assign(partition.range_key(row, reader)?);
            if args[0].is_null() {
                return Ok(key.nulls_first);
            }
            let within = body(&Call {
                args: &args,
                types: in_range.params,
                returns: Type::BOOL,
                collation: 0,
                env: cx,
            })?;
            Ok(within.as_bool() == Some(is_end))
        })
    }
}
