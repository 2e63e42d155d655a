//! Window functions. The sorted input is read one partition at a time, and each call is computed for all of it.

use std::ops::Range;
use std::rc::Rc;

use lockpoint_planner::plan::WindowNode;
use lockpoint_planner::tree::WindowCall;
use lockpoint_types::{Body, Result, Value, WindowRow};

use super::aggregate::{Function, Running};
use super::window_frame::Framer;
use super::{Frame, Input, Operator};
use crate::context::{Reservation, RowBuffer};

pub(super) struct Window {
    plan: Rc<WindowNode>,
    input: Input,
    /// The partition's saved slots.
    rows: RowBuffer,
    /// For each call, its value at each row.
    results: Vec<Vec<Value>>,
    position: usize,
    /// The row that ended the partition by beginning the next. The input's slots hold it again before it goes on.
    ahead: Option<Vec<Value>>,
    input_ended: bool,
}

/// What one call takes from each row of a partition.
#[derive(Default)]
struct Arguments {
    values: Vec<Vec<Value>>,
    filtered_out: Vec<bool>,
}

impl Window {
    pub fn new(plan: Rc<WindowNode>, input: Input) -> Self {
        let rows = RowBuffer::new(plan.saved.len());
        Self {
            plan,
            input,
            rows,
            results: Vec::new(),
            position: 0,
            ahead: None,
            input_ended: false,
        }
    }

    fn next_partition(&mut self, frame: &mut Frame) -> Result<()> {
        let plan = Rc::clone(&self.plan);
        let window = &plan.window;
        let mut arguments: Vec<Arguments> =
            window.calls.iter().map(|_| Arguments::default()).collect();
        let mut order_keys = RowBuffer::new(window.order_by.len());
        let mut memory = Reservation::default();
        let mut partition = None;
        let mut key = Vec::new();
        self.rows.clear();
        loop {
            match self.ahead.take() {
                Some(row) => frame.restore(&plan.saved, &row),
                None => self.input_ended = !self.input.next(frame)?,
            }
            if self.input_ended {
                break;
            }
            frame.eval_all(&window.partition_by, &mut key)?;
            if *partition.get_or_insert_with(|| key.clone()) != key {
                self.ahead = Some(frame.values(&plan.saved).collect());
                break;
            }
            self.rows.push(frame.values(&plan.saved))?;
            frame.eval_all(window.order_by.iter().map(|key| &key.expr), &mut key)?;
            order_keys.push(key.drain(..))?;
            for (call, arguments) in window.calls.iter().zip(&mut arguments) {
                let passes = frame.holds(&call.filter)?;
                let mut values = Vec::new();
                frame.eval_all(call.call.args.iter().filter(|_| passes), &mut values)?;
                memory.grow_by(&values)?;
                arguments.values.push(values);
                arguments.filtered_out.push(!passes);
            }
        }
        let framer = Framer::new(frame, window, &order_keys)?;
        let results = window
            .calls
            .iter()
            .zip(&arguments)
            .map(|(call, arguments)| compute(frame, call, arguments, &framer, &mut memory));
        self.results = results.collect::<Result<_>>()?;
        self.position = 0;
        Ok(())
    }
}

fn compute(
    frame: &Frame,
    call: &WindowCall,
    arguments: &Arguments,
    framer: &Framer,
    memory: &mut Reservation,
) -> Result<Vec<Value>> {
    let function = Function {
        cx: frame.cx,
        call: &call.call,
        returns: call.ty,
    };
    let mut results: Vec<Value> = Vec::with_capacity(arguments.values.len());
    // An aggregate's state, and the frame that it covers. It serves again if the next frame only adds to its end.
    let mut running: Option<(Running, Vec<Range<_>>)> = None;
    for position in 0..arguments.values.len() {
        frame.cx.check_interrupts()?;
        let pieces = framer.pieces(position)?;
        let value = match (call.call.callee.body(), running.take()) {
            (Some(Body::Window(body)), _) => {
                let (peer_groups_before, peers) = framer.peers(position);
                body(&WindowRow {
                    arguments: &arguments.values,
                    position,
                    peers,
                    peer_groups_before,
                    frame: &pieces,
                })?
            }
            (_, Some((state, covered))) if covered == pieces => {
                running = Some((state, covered));
                results[position - 1].clone()
            }
            (_, earlier) => {
                let (mut state, done) = match (earlier, &pieces[..]) {
                    (Some((state, covered)), [now]) if matches!(&covered[..], [it] if it.start == now.start && it.end <= now.end) => {
                        (state, covered[0].end)
                    }
                    _ => (function.start(frame)?, 0),
                };
                let added = pieces
                    .iter()
                    .flat_map(|piece| piece.start.max(done)..piece.end);
                for row in added.filter(|row| !arguments.filtered_out[*row]) {
                    function.add(
                        &mut state,
                        &arguments.values[row],
                        &mut Reservation::default(),
                    )?;
                }
                function.finish(&running.insert((state, pieces)).0)?
            }
        };
        memory.grow_by(std::slice::from_ref(&value))?;
        results.push(value);
    }
    Ok(results)
}

impl Operator for Window {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        self.rows.clear();
        self.position = 0;
        self.ahead = None;
        self.input_ended = false;
        self.input.open(frame)
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        if self.position == self.rows.len() && !self.input_ended {
            self.next_partition(frame)?;
        }
        if self.position == self.rows.len() {
            return Ok(false);
        }
        frame.restore(&self.plan.saved, self.rows.row(self.position));
        for (call, results) in self.plan.window.calls.iter().zip(&mut self.results) {
            frame.set(call.slot, std::mem::take(&mut results[self.position]));
        }
        self.position += 1;
        Ok(true)
    }
}
