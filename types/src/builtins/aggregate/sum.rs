//! `sum` and `avg`.

use super::wrong_arguments;
use crate::builtins::{float, integer};
use crate::{Accumulator, Builtin, Call, Numeric, Result, Type, Value};

pub(super) const AGGREGATES: &[Builtin] = &[
    Builtin::aggregate::<IntegerSum<false>>("sum", &[Type::INT2], Type::INT8),
    Builtin::aggregate::<IntegerSum<false>>("sum", &[Type::INT4], Type::INT8),
    Builtin::aggregate::<IntegerSum<false>>("sum", &[Type::INT8], Type::NUMERIC),
    Builtin::aggregate::<Sum<false>>("sum", &[Type::FLOAT4], Type::FLOAT4),
    Builtin::aggregate::<Sum<false>>("sum", &[Type::FLOAT8], Type::FLOAT8),
    Builtin::aggregate::<Sum<false>>("sum", &[Type::NUMERIC], Type::NUMERIC),
    Builtin::aggregate::<Sum<false>>("sum", &[Type::INTERVAL], Type::INTERVAL),
    Builtin::aggregate::<IntegerSum<true>>("avg", &[Type::INT2], Type::NUMERIC),
    Builtin::aggregate::<IntegerSum<true>>("avg", &[Type::INT4], Type::NUMERIC),
    Builtin::aggregate::<IntegerSum<true>>("avg", &[Type::INT8], Type::NUMERIC),
    Builtin::aggregate::<Sum<true>>("avg", &[Type::FLOAT4], Type::FLOAT8),
    Builtin::aggregate::<Sum<true>>("avg", &[Type::FLOAT8], Type::FLOAT8),
    Builtin::aggregate::<Sum<true>>("avg", &[Type::NUMERIC], Type::NUMERIC),
    Builtin::aggregate::<Sum<true>>("avg", &[Type::INTERVAL], Type::INTERVAL),
];

/// An `i128` cannot overflow in fewer than 2^64 rows.
#[derive(Default)]
struct IntegerSum<const IS_MEAN: bool> {
    total: i128,
    count: i64,
}

impl<const IS_MEAN: bool> Accumulator for IntegerSum<IS_MEAN> {
    fn add(&mut self, call: &Call) -> Result<()> {
        let Some(term) = call.args.first().and_then(Value::as_i64) else {
            return wrong_arguments(call);
        };
        self.total += i128::from(term);
        self.count += 1;
        Ok(())
    }

    fn finish(&self, call: &Call) -> Result<Value> {
        let total = Numeric::scaled(self.total, 0);
        match call.returns {
            _ if self.count == 0 => Ok(Value::Null),
            _ if IS_MEAN => total.divided_by(&self.count.into()).map(Value::from),
            Type::INT8 => integer::narrow::<i64>(self.total).map(Value::from),
            _ => Ok(total.into()),
        }
    }
}

/// Adds in the input's own type, except that a mean of singles is taken in doubles.
#[derive(Default)]
struct Sum<const IS_MEAN: bool> {
    total: Value,
    count: i64,
}

impl<const IS_MEAN: bool> Accumulator for Sum<IS_MEAN> {
    fn add(&mut self, call: &Call) -> Result<()> {
        self.total = match (&self.total, call.args) {
            (Value::Numeric(total), [Value::Numeric(term)]) => total.plus(term)?.into(),
            (&Value::Float8(total), &[Value::Float8(term)]) => float::add(total, term)?.into(),
            (&Value::Float8(total), &[Value::Float4(term)]) => {
                float::add(total, term.into())?.into()
            }
            (&Value::Float4(total), &[Value::Float4(term)]) => {
                float::narrow(f64::from(total) + f64::from(term))?.into()
            }
            (&Value::Interval(total), &[Value::Interval(term)]) => total.plus(term)?.into(),
            (Value::Null, &[Value::Float4(first)]) if IS_MEAN => f64::from(first).into(),
            (Value::Null, [first]) => first.clone(),
            _ => return wrong_arguments(call),
        };
        self.count += 1;
        Ok(())
    }

    fn finish(&self, _: &Call) -> Result<Value> {
        Ok(match &self.total {
            Value::Numeric(total) if IS_MEAN => total.divided_by(&self.count.into())?.into(),
            Value::Float8(total) if IS_MEAN => (total / self.count as f64).into(),
            Value::Interval(total) if IS_MEAN => total.divided_by(self.count as f64)?.into(),
            total => total.clone(),
        })
    }
}
