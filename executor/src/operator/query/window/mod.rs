//! Window functions. The sorted input is read one partition at a time, and the calls are computed as each row is given.

mod framer;
mod partition;
mod sliding;

use std::cell::RefCell;
use std::mem;
use std::rc::Rc;

use lockpoint_planner::ast::FrameExclusion;
use lockpoint_planner::plan::WindowNode;
use lockpoint_planner::tree::{self, FrameBound, WindowCall};
use lockpoint_types::{Accumulator, Body, Result, Series, Summary, Value, WindowRow};

use self::framer::{Framer, Pieces};
use self::partition::Partition;
use self::sliding::Sliding;
use super::aggregate::{Function, State, empty_summary};
use super::key::Key;
use super::{Frame, Input, Operator};
use crate::context::{Reservation, SpoolReader};

pub(super) struct Window {
    plan: Rc<WindowNode>,
    input: Input,
    partition: Partition,
    reader: SpoolReader,
    /// The next row to give.
    position: usize,
    framer: Framer,
    /// For each call.
    methods: Vec<Method>,
    partition_key: Key,
    row_key: Key,
    /// Whether a row ended the partition by beginning the next. The input's slots hold it again before it goes on.
    has_row_ahead: bool,
    ahead: Vec<Value>,
    input_ended: bool,
}

/// How a call is computed.
enum Method {
    /// A window function, and its reader of other rows than the current.
    Function(fn(&WindowRow) -> Result<Value>, RefCell<SpoolReader>),
    Growing(Growing),
    /// The empty summary, and a slider for each piece of the frame.
    Sliding(Summary, Box<[Sliding; 3]>),
}

/// An aggregate that starts afresh for each frame, unless that only adds to the end of the one before.
struct Growing {
    empty: Option<Summary>,
    /// None before a partition's first row.
    state: Option<State>,
    covered: Pieces,
    result: Value,
    memory: Reservation,
    reader: SpoolReader,
}

/// An aggregate, and the rows that it may be given.
#[derive(Clone, Copy)]
struct Feed<'a> {
    function: Function<'a>,
    partition: &'a Partition,
    call: usize,
}

impl<'a> Feed<'a> {
    #[inline]
    fn args<'r>(self, row: usize, reader: &'r mut SpoolReader) -> Result<Option<&'r [Value]>>
    where
        'a: 'r,
    {
        self.function.cx.check_interrupts()?;
        self.partition.args(self.call, row, reader)
    }
}

impl Window {
    pub fn new(plan: Rc<WindowNode>, input: Input) -> Self {
        let window = &plan.window;
        Self {
            input,
            partition: Partition::new(&plan),
            reader: SpoolReader::default(),
            position: 0,
            framer: Framer::default(),
            methods: window
                .calls
                .iter()
                .map(|call| Method::of(call, &window.frame))
                .collect(),
            partition_key: Key::default(),
            row_key: Key::default(),
            has_row_ahead: false,
            ahead: Vec::new(),
            input_ended: false,
            plan,
        }
    }

    fn read_partition(&mut self, frame: &mut Frame) -> Result<()> {
        let plan = &*self.plan;
        self.partition.clear();
        self.position = 0;
        if mem::take(&mut self.has_row_ahead) {
            frame.move_in(&plan.saved, &mut self.ahead);
            self.partition.add(frame, plan)?;
        }
        while !self.has_row_ahead && self.input.next(frame)? {
            frame.read_key(&plan.window.partition_by, &mut self.row_key)?;
            mem::swap(&mut self.partition_key, &mut self.row_key);
            if self.partition.len() > 0 && self.partition_key != self.row_key {
                frame.save(&plan.saved, &mut self.ahead);
                self.has_row_ahead = true;
            } else {
                self.partition.add(frame, plan)?;
            }
        }
        self.input_ended = !self.has_row_ahead;
        for method in &mut self.methods {
            method.reset();
        }
        self.framer.reset(frame, &plan.window)
    }
}

impl Method {
    fn of(call: &WindowCall, frame: &tree::Frame) -> Method {
        if let Some(&Body::Window(body)) = call.call.callee.body() {
            return Method::Function(body, RefCell::default());
        }
        let loses_rows =
            frame.start != FrameBound::Unbounded || frame.exclusion != FrameExclusion::NoOthers;
        match empty_summary(&call.call) {
            Some(empty) if loses_rows && empty.is_exact(call.ty) => {
                let sliders = Box::new(std::array::from_fn(|_| Sliding::new(&empty)));
                Method::Sliding(empty, sliders)
            }
            empty => Method::Growing(Growing {
                empty,
                state: None,
                covered: Pieces::default(),
                result: Value::Null,
                memory: Reservation::default(),
                reader: SpoolReader::default(),
            }),
        }
    }

    fn reset(&mut self) {
        match self {
            Method::Function(..) => {}
            Method::Growing(growing) => growing.state = None,
            Method::Sliding(_, sliders) => sliders.iter_mut().for_each(Sliding::reset),
        }
    }

    /// `reader` is the one for the current row.
    #[inline]
    fn compute(&mut self, feed: Feed, framer: &Framer, reader: &mut SpoolReader) -> Result<Value> {
        match self {
            Method::Function(body, other_reader) => {
                let at = |row| {
                    let mut reader = other_reader.borrow_mut();
                    let args = feed.partition.args(feed.call, row, &mut reader)?;
                    Ok(args.and_then(<[Value]>::first).cloned().into())
                };
                body(&WindowRow {
                    arguments: feed
                        .partition
                        .args(feed.call, framer.row, reader)?
                        .unwrap_or_default(),
                    partition: Series {
                        len: feed.partition.len(),
                        at: &at,
                    },
                    position: framer.row,
                    peers: framer.peers.clone(),
                    peer_groups_before: framer.peer_group as usize,
                    frame: &framer.pieces,
                })
            }
            Method::Growing(growing) => growing.compute(feed, &framer.pieces),
            Method::Sliding(empty, sliders) => {
                let mut total = empty.clone();
                for (slider, piece) in sliders.iter_mut().zip(&framer.pieces) {
                    if !piece.is_empty() {
                        slider.add_to(feed, piece.clone(), &mut total)?;
                    }
                }
                total.finish(&feed.function.with(&[]))
            }
        }
    }
}

impl Growing {
    fn compute(&mut self, feed: Feed, pieces: &Pieces) -> Result<Value> {
        if self.state.is_some() && self.covered == *pieces {
            return Ok(self.result.clone());
        }
        let [before, ..] = &self.covered;
        let is_one_piece = |pieces: &Pieces| pieces[1].is_empty() && pieces[2].is_empty();
        let only_adds = is_one_piece(&self.covered)
            && is_one_piece(pieces)
            && before.start == pieces[0].start
            && before.end <= pieces[0].end;
        let (state, done) = match &mut self.state {
            Some(state) if only_adds => (state, before.end),
            state => {
                self.memory = Reservation::default();
                let fresh = match &self.empty {
                    Some(empty) => State::Summary(empty.clone()),
                    None => feed.function.start()?,
                };
                (state.insert(fresh), 0)
            }
        };
        for piece in pieces {
            for row in piece.start.max(done)..piece.end {
                if let Some(args) = feed.args(row, &mut self.reader)? {
                    feed.function.add(state, args, &mut self.memory)?;
                }
            }
        }
        self.covered = pieces.clone();
        self.result = feed.function.finish(state)?;
        Ok(self.result.clone())
    }
}

impl Operator for Window {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        self.partition.clear();
        self.position = 0;
        self.has_row_ahead = false;
        self.input_ended = false;
        self.input.open(frame)
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        frame.cx.check_interrupts()?;
        if self.position == self.partition.len() && !self.input_ended {
            self.read_partition(frame)?;
        }
        if self.position == self.partition.len() {
            self.partition.clear();
            return Ok(false);
        }
        let plan = &*self.plan;
        self.framer
            .advance(frame.cx, &plan.window, &self.partition, self.position)?;
        frame.restore(
            &plan.saved,
            self.partition.row(self.position, &mut self.reader)?,
        );
        for (number, (call, method)) in plan.window.calls.iter().zip(&mut self.methods).enumerate()
        {
            let feed = Feed {
                function: Function::new(frame, &call.call, call.ty),
                partition: &self.partition,
                call: number,
            };
            let value = method.compute(feed, &self.framer, &mut self.reader)?;
            frame.set(call.slot, value);
        }
        self.position += 1;
        Ok(true)
    }
}
