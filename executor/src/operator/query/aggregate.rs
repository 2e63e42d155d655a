//! An aggregate function, and what it has made of its rows so far.

use lockpoint_planner::tree::{self, Steps};
use lockpoint_txn::View;
use lockpoint_types::{Accumulator, Body, Call, Error, Result, Summary, Type, Value};

use super::Frame;
use crate::context::{Context, Reservation};
use crate::eval;

pub(super) enum State {
    Summary(Summary),
    BuiltIn(Box<dyn Accumulator>),
    /// Of an aggregate that a user has defined: the value that its function is called with for each row.
    Defined {
        value: Value,
        /// A strict function cannot start from a null, so the first input becomes the value.
        awaits_first: bool,
    },
}

impl State {
    fn heap_size(&self) -> usize {
        match self {
            State::Summary(summary) => summary.heap_size(),
            State::BuiltIn(state) => state.heap_size(),
            State::Defined { value, .. } => value.heap_size(),
        }
    }

    /// Takes a row if that needs no [`Function`], and tells whether it did.
    #[inline]
    pub fn add_quickly(&mut self, args: &[Value]) -> bool {
        match self {
            State::Summary(summary) => summary.add_quickly(args),
            _ => false,
        }
    }
}

/// The state that a call starts from, if it is one that can be copied.
pub(super) fn empty_summary(call: &tree::Call) -> Option<Summary> {
    match call.callee.body() {
        Some(Body::Aggregate(start)) => start().as_summary().cloned(),
        _ => None,
    }
}

/// An aggregate function with the types of one call.
#[derive(Clone, Copy)]
pub(super) struct Function<'a> {
    pub cx: &'a Context,
    /// The statement's, for a user's functions that read tables.
    view: &'a View,
    call: &'a tree::Call,
    returns: Type,
}

impl<'a> Function<'a> {
    #[inline]
    pub fn new<'s: 'a>(frame: &Frame<'s>, call: &'a tree::Call, returns: Type) -> Self {
        Function {
            cx: frame.cx,
            view: frame.view,
            call,
            returns,
        }
    }

    fn steps(self) -> Result<&'a Steps> {
        let steps = self.call.steps.as_ref().map(|steps| &*steps.0);
        steps.ok_or_else(|| {
            Error::internal(format!("{} is not an aggregate", self.call.callee.name()))
        })
    }

    pub fn start(self) -> Result<State> {
        if let Some(Body::Aggregate(start)) = self.call.callee.body() {
            return Ok(State::BuiltIn(start()));
        }
        let steps = self.steps()?;
        Ok(State::Defined {
            value: steps.initial.clone(),
            awaits_first: steps.initial.is_null() && steps.transition.callee.is_strict(),
        })
    }

    /// Whatever the state grows by is counted in `memory`.
    #[inline]
    pub fn add(self, state: &mut State, args: &[Value], memory: &mut Reservation) -> Result<()> {
        if state.add_quickly(args) {
            return Ok(());
        }
        self.add_slowly(state, args, memory)
    }

    fn add_slowly(self, state: &mut State, args: &[Value], memory: &mut Reservation) -> Result<()> {
        let before = state.heap_size();
        match state {
            State::Summary(summary) => self.accumulate(summary, args)?,
            State::BuiltIn(state) => self.accumulate(&mut **state, args)?,
            State::Defined {
                value,
                awaits_first,
            } => self.fold(value, awaits_first, args)?,
        }
        memory.grow(state.heap_size().saturating_sub(before))
    }

    #[inline]
    pub fn accumulate(self, state: &mut (impl Accumulator + ?Sized), args: &[Value]) -> Result<()> {
        if self.call.callee.is_strict() && args.iter().any(Value::is_null) {
            return Ok(());
        }
        state.add(&self.with(args))
    }

    fn fold(self, value: &mut Value, awaits_first: &mut bool, args: &[Value]) -> Result<()> {
        let Steps {
            transition, state, ..
        } = self.steps()?;
        if transition.callee.is_strict() && args.iter().any(Value::is_null) {
            return Ok(());
        }
        *value = match args.first() {
            Some(first) if std::mem::take(awaits_first) => first.clone(),
            _ => {
                let args = [std::slice::from_ref(value), args].concat();
                eval::invoke(self.cx, Some(self.view), transition, &args, *state)?
            }
        };
        Ok(())
    }

    /// The result so far. More rows may be added afterwards.
    #[inline]
    pub fn finish(self, state: &State) -> Result<Value> {
        match state {
            State::Summary(summary) => summary.finish(&self.with(&[])),
            State::BuiltIn(state) => state.finish(&self.with(&[])),
            State::Defined { value, .. } => self.finish_defined(value),
        }
    }

    fn finish_defined(self, value: &Value) -> Result<Value> {
        let Some(finish) = &self.steps()?.finish else {
            return Ok(value.clone());
        };
        let mut args = vec![value.clone()];
        args.resize(finish.types.len(), Value::Null);
        eval::invoke(self.cx, Some(self.view), finish, &args, self.returns)
    }

    #[inline]
    pub fn with(self, args: &'a [Value]) -> Call<'a> {
        Call {
            args,
            types: &self.call.types,
            returns: self.returns,
            collation: self.call.collation,
            env: self.cx,
        }
    }
}
