//! What the operators of one statement share.

use std::rc::Rc;

use lockpoint_planner::plan::{Node, Plan};
use lockpoint_planner::tree::{Expr, ExprKind, Slot, SubplanUse};
use lockpoint_txn::View;
use lockpoint_types::{Result, Value};

use super::key::Key;
use super::{Builder, Input, Measurements, cte, subplan};
use crate::context::{Context, Spool};
use crate::eval;
use crate::eval::{Bindings, Held};
use crate::operator::write::AfterEvents;

pub(crate) struct Frame<'a> {
    pub cx: &'a Context,
    pub slots: &'a mut [Value],
    /// What the statement sees of stored rows.
    pub view: &'a View,
    pub after: &'a mut AfterEvents,
    pub(super) shared: &'a mut Shared,
}

pub(super) struct Shared {
    pub plan: Rc<Plan>,
    parameters: Vec<Value>,
    measurements: Option<Rc<Measurements>>,
    /// Each is none until it is first used, and while it runs.
    pub subplans: Vec<Option<subplan::State>>,
    pub ctes: Vec<cte::State>,
    pub work_tables: Vec<(Slot, Rc<Spool>)>,
}

impl Shared {
    pub fn new(
        plan: Rc<Plan>,
        parameters: Vec<Value>,
        measurements: Option<Rc<Measurements>>,
    ) -> Shared {
        let subplans = plan.subplans.iter().map(|_| None).collect();
        let ctes = plan.ctes.iter().map(cte::State::new).collect();
        Shared {
            plan,
            parameters,
            measurements,
            subplans,
            ctes,
            work_tables: Vec::new(),
        }
    }

    pub fn operator(&self, cx: &Context, node: &Node) -> Result<Input> {
        Builder::new(cx, self.measurements.as_ref()).operator(node)
    }
}

impl Frame<'_> {
    #[inline]
    pub fn eval(&mut self, expr: &Expr) -> Result<Value> {
        eval::evaluate(self, expr, Held::NOTHING)
    }

    /// Whether a condition is true. An absent one is.
    #[inline]
    pub fn holds<'e>(&mut self, condition: impl Into<Option<&'e Expr>>) -> Result<bool> {
        condition
            .into()
            .map_or(Ok(true), |condition| eval::holds(self, condition))
    }

    /// Replaces the contents of `values`.
    pub fn eval_all<'e>(
        &mut self,
        exprs: impl IntoIterator<Item = &'e Expr>,
        values: &mut Vec<Value>,
    ) -> Result<()> {
        values.clear();
        for expr in exprs {
            self.eval(expr).map(|value| values.push(value))?;
        }
        Ok(())
    }

    /// Hands the value of `expr` to `read`. A column is lent from its slot.
    #[inline]
    pub fn with_value<T>(&mut self, expr: &Expr, read: impl FnOnce(&Value) -> T) -> Result<T> {
        match expr.kind {
            ExprKind::Column(slot) => Ok(read(&self.slots[slot.index()])),
            _ => self.eval(expr).map(|value| read(&value)),
        }
    }

    /// Makes `key` of the values of `exprs`, and tells whether any is null.
    #[inline]
    pub(super) fn read_key(&mut self, exprs: &[Expr], key: &mut Key) -> Result<bool> {
        if let [only] = exprs {
            return self.with_value(only, |value| {
                key.set(value);
                value.is_null()
            });
        }
        key.clear();
        let mut has_null = false;
        for expr in exprs {
            self.with_value(expr, |value| {
                key.push(value);
                has_null |= value.is_null();
            })?;
        }
        Ok(has_null)
    }

    #[inline]
    pub fn set(&mut self, slot: Slot, value: Value) {
        self.slots[slot.index()] = value;
    }

    #[inline]
    pub fn values(&self, slots: &[Slot]) -> impl Iterator<Item = Value> {
        slots.iter().map(|slot| self.slots[slot.index()].clone())
    }

    #[inline]
    pub fn restore(&mut self, slots: &[Slot], values: &[Value]) {
        for (slot, value) in slots.iter().zip(values) {
            self.slots[slot.index()].assign(value);
        }
    }

    /// As [`Frame::restore`], from values that are not needed again.
    #[inline]
    pub(super) fn move_in(&mut self, slots: &[Slot], values: &mut [Value]) {
        for (slot, value) in slots.iter().zip(values) {
            self.slots[slot.index()] = std::mem::take(value);
        }
    }

    /// Replaces the contents of `values`.
    #[inline]
    pub(super) fn save(&self, slots: &[Slot], values: &mut Vec<Value>) {
        values.resize(slots.len(), Value::Null);
        for (slot, value) in slots.iter().zip(values) {
            value.assign(&self.slots[slot.index()]);
        }
    }

    pub fn clear(&mut self, slots: &[Slot]) {
        for slot in slots {
            self.set(*slot, Value::Null);
        }
    }

    /// Changes a slot that stands for a buffer's contents, so that whatever was computed from them is computed again.
    pub(super) fn mark_changed(&mut self, buffer: Slot) {
        self.set(
            buffer,
            Value::Int8(self.slots[buffer.index()].as_i64().unwrap_or(0) + 1),
        );
    }
}

impl<'a> Bindings<'a> for Frame<'a> {
    fn cx(&self) -> &'a Context {
        self.cx
    }

    fn view(&self) -> Option<&'a View> {
        Some(self.view)
    }

    #[inline]
    fn slot(&self, slot: Slot) -> &Value {
        &self.slots[slot.index()]
    }

    #[inline]
    fn parameter(&self, index: usize) -> &Value {
        &self.shared.parameters[index]
    }

    fn subplan(&mut self, index: usize, usage: &SubplanUse, expr: &Expr) -> Result<Value> {
        subplan::evaluate(self, index, usage, expr)
    }
}

/// The values that some outer slots had when a result was computed from them. Values that are equal but not identical
/// (`1.0`, `1.00`) can give different results.
#[derive(Default)]
pub(super) struct Inputs(Option<Vec<Value>>);

impl Inputs {
    /// Notes the present values, and tells whether they are those noted before. With no list, they never are.
    pub fn unchanged(&mut self, frame: &Frame, slots: Option<&[Slot]>) -> bool {
        let Some(slots) = slots else { return false };
        let is_same = self.0.as_ref().is_some_and(|noted| {
            let mut pairs = noted.iter().zip(slots);
            pairs.all(|(value, slot)| value.is_identical(&frame.slots[slot.index()]))
        });
        if !is_same {
            frame.save(slots, self.0.get_or_insert_default());
        }
        is_same
    }
}
