//! Running an aggregate that a user has defined: a state, and a function that is called with it for each row.

use std::sync::Arc;

use lockpoint_planner::tree::Steps;
use lockpoint_txn::View;
use lockpoint_types::{Result, Type, Value};

use crate::context::{Context, Reservation};
use crate::eval;

pub(super) struct Fold {
    steps: Arc<Steps>,
    /// The statement's, for steps that read tables.
    view: View,
    state: Value,
    /// A strict function cannot start from a null, so the first input becomes the state.
    awaits_first: bool,
}

impl Fold {
    pub fn new(steps: &Arc<Steps>, view: &View) -> Fold {
        let awaits_first = steps.initial.is_null() && steps.transition.callee.is_strict();
        Fold {
            steps: Arc::clone(steps),
            view: view.clone(),
            state: steps.initial.clone(),
            awaits_first,
        }
    }

    pub fn add(&mut self, cx: &Context, input: &[Value], memory: &mut Reservation) -> Result<()> {
        let Steps {
            transition, state, ..
        } = &*self.steps;
        let before = self.state.heap_size();
        if transition.callee.is_strict() && input.iter().any(Value::is_null) {
            return Ok(());
        }
        self.state = match input.first() {
            Some(first) if std::mem::take(&mut self.awaits_first) => first.clone(),
            _ => {
                let args = [std::slice::from_ref(&self.state), input].concat();
                eval::invoke(cx, Some(&self.view), transition, &args, *state)?
            }
        };
        memory.grow(self.state.heap_size().saturating_sub(before))
    }

    pub fn finish(&self, cx: &Context, returns: Type) -> Result<Value> {
        let Some(finish) = &self.steps.finish else {
            return Ok(self.state.clone());
        };
        let mut args = vec![self.state.clone()];
        args.resize(finish.types.len(), Value::Null);
        eval::invoke(cx, Some(&self.view), finish, &args, returns)
    }
}
