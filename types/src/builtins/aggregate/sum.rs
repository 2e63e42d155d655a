//! `sum` and `avg`.

use super::summary::{MEAN, SUM};
use super::wrong_arguments;
use crate::builtins::{float, integer};
use crate::{Builtin, Call, Numeric, Result, Type, Value};

pub(super) const AGGREGATES: &[Builtin] = &[
    Builtin::new("sum", &[Type::INT2], Type::INT8, SUM),
    Builtin::new("sum", &[Type::INT4], Type::INT8, SUM),
    Builtin::new("sum", &[Type::INT8], Type::NUMERIC, SUM),
    Builtin::new("sum", &[Type::FLOAT4], Type::FLOAT4, SUM),
    Builtin::new("sum", &[Type::FLOAT8], Type::FLOAT8, SUM),
    Builtin::new("sum", &[Type::NUMERIC], Type::NUMERIC, SUM),
    Builtin::new("sum", &[Type::INTERVAL], Type::INTERVAL, SUM),
    Builtin::new("avg", &[Type::INT2], Type::NUMERIC, MEAN),
    Builtin::new("avg", &[Type::INT4], Type::NUMERIC, MEAN),
    Builtin::new("avg", &[Type::INT8], Type::NUMERIC, MEAN),
    Builtin::new("avg", &[Type::FLOAT4], Type::FLOAT8, MEAN),
    Builtin::new("avg", &[Type::FLOAT8], Type::FLOAT8, MEAN),
    Builtin::new("avg", &[Type::NUMERIC], Type::NUMERIC, MEAN),
    Builtin::new("avg", &[Type::INTERVAL], Type::INTERVAL, MEAN),
];

/// Adds integers as numerics, and all else in its own type, except that a mean of singles is taken in doubles.
#[derive(Clone, Default)]
pub struct Sum {
    total: Value,
    count: i64,
}

impl Sum {
    /// Adds a term if that takes only an addition of two `i128`s, and tells whether it did.
    #[inline]
    pub(super) fn add_quickly(&mut self, term: &Value) -> bool {
        let term = match term {
            Value::Numeric(term) => term.as_small(),
            other => other.as_i64().map(|integer| (integer.into(), 0)),
        };
        let Some((term, scale)) = term else {
            return false;
        };
        match &mut self.total {
            Value::Numeric(total)
                if let Some((coefficient, own_scale)) = total.as_small()
                    && own_scale == scale
                    && let Some(sum) = coefficient.checked_add(term) =>
            {
                *total = Numeric::scaled(sum, scale);
            }
            total @ Value::Null => *total = Numeric::scaled(term, scale).into(),
            _ => return false,
        }
        self.count += 1;
        true
    }

    pub(super) fn add(&mut self, call: &Call) -> Result<()> {
        let total = match call.args {
            [term] if let Some(integer) = term.as_i64() => Numeric::from(integer).into(),
            &[Value::Float4(term)] if call.returns == Type::FLOAT8 => f64::from(term).into(),
            [term] => term.clone(),
            _ => return wrong_arguments(call),
        };
        self.merge(&Sum { total, count: 1 }, call)
    }

    pub(super) fn merge(&mut self, other: &Sum, call: &Call) -> Result<()> {
        self.total = match (&self.total, &other.total) {
            (Value::Numeric(total), Value::Numeric(term)) => total.plus(term)?.into(),
            (&Value::Float8(total), &Value::Float8(term)) => float::add(total, term)?.into(),
            (&Value::Float4(total), &Value::Float4(term)) => {
                float::narrow(f64::from(total) + f64::from(term))?.into()
            }
            (&Value::Interval(total), &Value::Interval(term)) => total.plus(term)?.into(),
            (Value::Null, only) | (only, Value::Null) => only.clone(),
            _ => return wrong_arguments(call),
        };
        self.count += other.count;
        Ok(())
    }

    pub(super) fn total(&self, returns: Type) -> Result<Value> {
        match &self.total {
            // An `i128` cannot overflow in fewer than 2^64 integers.
            Value::Numeric(total)
                if returns == Type::INT8
                    && let Some((total, _)) = total.as_small() =>
            {
                integer::narrow::<i64>(total).map(Value::from)
            }
            total => Ok(total.clone()),
        }
    }

    pub(super) fn mean(&self) -> Result<Value> {
        Ok(match &self.total {
            Value::Numeric(total) => total.divided_by(&self.count.into())?.into(),
            Value::Float8(total) => (total / self.count as f64).into(),
            Value::Interval(total) => total.divided_by(self.count as f64)?.into(),
            _ => Value::Null,
        })
    }
}
