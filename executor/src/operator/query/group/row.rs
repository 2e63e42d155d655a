//! What a grouping takes from each input row: its keys, and its aggregates' inputs.

use std::ops::Range;

use lockpoint_planner::plan::Group;
use lockpoint_planner::tree::{Aggregate, Expr, Slot};
use lockpoint_types::{Body, Result, Value};

use crate::eval;
use crate::eval::Held;
use crate::operator::query::Frame;
use crate::operator::query::key::Key;

pub(super) struct Keys {
    /// The positions of those that are not simply columns of the input.
    computed: Vec<usize>,
    /// For each key that has a collation, what is compared in its place.
    collated: Vec<Option<Value>>,
}

impl Keys {
    pub fn new(plan: &Group) -> Keys {
        let is_computed = |position: &usize| {
            let key = &plan.keys[*position];
            key.compared_as.is_some() || key.value.as_column() != Some(key.slot)
        };
        Keys {
            computed: (0..plan.keys.len()).filter(is_computed).collect(),
            collated: vec![None; plan.keys.len()],
        }
    }

    /// Puts the current row's keys in their slots.
    #[inline]
    pub fn compute(&mut self, frame: &mut Frame, plan: &Group) -> Result<()> {
        for &position in &self.computed {
            let key = &plan.keys[position];
            let value = frame.eval(&key.value)?;
            if let Some(collated) = &key.compared_as {
                self.collated[position] =
                    Some(eval::evaluate(frame, collated, Held::operand(&value))?);
            }
            frame.set(key.slot, value);
        }
        Ok(())
    }

    /// Makes `key` of those that are in one grouping set.
    #[inline]
    pub fn read(&self, frame: &Frame, plan: &Group, set: &[usize], key: &mut Key) {
        let compared = |position: usize| match &self.collated[position] {
            Some(collated) => collated,
            None => &frame.slots[plan.keys[position].slot.index()],
        };
        if let [only] = *set {
            return key.set(compared(only));
        }
        key.clear();
        for position in set {
            key.push(compared(*position));
        }
    }
}

/// Where one aggregate finds its input.
#[derive(Clone)]
pub(super) enum Place {
    /// It is one column, and needs no copy.
    Column(Slot),
    /// Among the values that are computed from a row.
    Computed {
        /// The verdict of `FILTER`.
        filter: Option<usize>,
        /// The sort keys, then the arguments.
        input: Range<usize>,
    },
}

impl Place {
    /// None if `FILTER` turned the row away.
    #[inline]
    pub fn input<'v>(&self, frame: &'v Frame, values: &'v [Value]) -> Option<&'v [Value]> {
        match self {
            Place::Column(slot) => Some(std::slice::from_ref(&frame.slots[slot.index()])),
            Place::Computed { filter, input } => {
                let passes =
                    filter.is_none_or(|filter| matches!(values[filter], Value::Bool(true)));
                passes.then(|| &values[input.clone()])
            }
        }
    }
}

/// The inputs of all aggregates, side by side. Those with the same input, such as `sum(x)` and `avg(x)`, share it.
pub(super) struct Arguments {
    /// For each aggregate.
    pub places: Vec<Place>,
    pub values: Vec<Value>,
    /// The slots that are inputs as they are.
    pub columns: Vec<Slot>,
    sources: Vec<Source>,
}

/// An aggregate whose input is computed, because no earlier one has the same.
struct Source {
    aggregate: usize,
    filter: Option<usize>,
    input: Range<usize>,
    /// It has neither sort keys nor collations.
    is_plain: bool,
}

impl Arguments {
    pub fn new(plan: &Group) -> Arguments {
        let mut places: Vec<Place> = Vec::with_capacity(plan.aggregates.len());
        let mut sources: Vec<Source> = Vec::new();
        let mut columns = Vec::new();
        let mut width = 0;
        for (number, aggregate) in plan.aggregates.iter().enumerate() {
            if let Some(slot) = lone_column(aggregate) {
                places.push(Place::Column(slot));
                if !columns.contains(&slot) {
                    columns.push(slot);
                }
                continue;
            }
            let same = sources
                .iter()
                .find(|it| have_same_input(&plan.aggregates[it.aggregate], aggregate));
            if let Some(source) = same {
                places.push(places[source.aggregate].clone());
                continue;
            }
            let filter = aggregate.filter.as_ref().map(|_| width);
            let start = width + usize::from(filter.is_some());
            let end = start + aggregate.order_by.len() + inputs_of(aggregate).len();
            places.push(Place::Computed {
                filter,
                input: start..end,
            });
            if end > width {
                let is_collated = aggregate.call.args.iter().any(Expr::is_collation_key);
                sources.push(Source {
                    aggregate: number,
                    filter,
                    input: start..end,
                    is_plain: aggregate.order_by.is_empty() && !is_collated,
                });
            }
            width = end;
        }
        Arguments {
            places,
            values: vec![Value::Null; width],
            columns,
            sources,
        }
    }

    #[inline]
    pub fn read(&mut self, frame: &mut Frame, plan: &Group) -> Result<()> {
        for source in &self.sources {
            let aggregate = &plan.aggregates[source.aggregate];
            if let Some(filter) = source.filter {
                let passes = frame.holds(&aggregate.filter)?;
                self.values[filter] = passes.into();
                if !passes {
                    continue;
                }
            }
            let values = &mut self.values[source.input.clone()];
            if !source.is_plain {
                read_ordered(frame, aggregate, values)?;
                continue;
            }
            for (arg, value) in aggregate.call.args.iter().zip(values) {
                match arg.as_column() {
                    Some(slot) => value.assign(&frame.slots[slot.index()]),
                    None => *value = frame.eval(arg)?,
                }
            }
        }
        Ok(())
    }
}

/// What is fed to an aggregate. The one input of an ordered-set aggregate is what it is sorted by.
pub(super) fn inputs_of(aggregate: &Aggregate) -> &[Expr] {
    match aggregate.call.callee.body() {
        Some(Body::OrderedSet(_)) => std::slice::from_ref(&aggregate.order_by[0].expr),
        Some(Body::Hypothetical(_)) => &[],
        _ => &aggregate.call.args,
    }
}

fn lone_column(aggregate: &Aggregate) -> Option<Slot> {
    match &aggregate.call.args[..] {
        [only] if aggregate.filter.is_none() && aggregate.order_by.is_empty() => only.as_column(),
        _ => None,
    }
}

fn have_same_input(one: &Aggregate, other: &Aggregate) -> bool {
    let keys = one.order_by.iter().map(|key| &key.expr);
    inputs_of(one) == inputs_of(other)
        && one.order_by == other.order_by
        && one.filter == other.filter
        && !inputs_of(one)
            .iter()
            .chain(keys)
            .chain(&one.filter)
            .any(Expr::is_volatile)
}

fn read_ordered(frame: &mut Frame, aggregate: &Aggregate, values: &mut [Value]) -> Result<()> {
    let inputs = inputs_of(aggregate);
    let (keys, values) = values.split_at_mut(aggregate.order_by.len());
    for (input, value) in inputs.iter().zip(&mut *values) {
        *value = frame.eval(input.uncollated())?;
    }
    for (key, value) in aggregate.order_by.iter().zip(keys) {
        // A key that repeats an input has that input's value, even if it is volatile.
        let repeated = inputs
            .iter()
            .position(|input| input.uncollated() == key.expr.uncollated());
        *value = match repeated {
            Some(input) => eval::compared_as(frame.cx, &key.expr, &values[input])?.into_owned(),
            None => frame.eval(&key.expr)?,
        };
    }
    Ok(())
}
