//! Arithmetic on `money`.

use crate::money::{cents, of_cents};
use crate::{Accumulator, Builtin, Call, Error, Result, Type, Value, bail, builtins};

builtins! {
    pub(super) const FUNCTIONS(call);

    immutable fn "+"(a: money, b: money) -> money { checked(a.checked_add(b)) }
    immutable fn "-"(a: money, b: money) -> money { checked(a.checked_sub(b)) }
    immutable fn "*"(amount: money, factor: int4) -> money { checked(amount.checked_mul(factor.into())) }
    immutable fn "*"(factor: int4, amount: money) -> money { checked(amount.checked_mul(factor.into())) }
    immutable fn "*"(amount: money, factor: int8) -> money { checked(amount.checked_mul(factor)) }
    immutable fn "*"(factor: int8, amount: money) -> money { checked(amount.checked_mul(factor)) }
    immutable fn "*"(amount: money, factor: float8) -> money { rounded(amount as f64 * factor) }
    immutable fn "*"(factor: float8, amount: money) -> money { rounded(amount as f64 * factor) }
    immutable fn "/"(amount: money, parts: int4) -> money { checked(amount.checked_div(divisor(parts)?.into())) }
    immutable fn "/"(amount: money, parts: int8) -> money { checked(amount.checked_div(divisor(parts)?)) }
    immutable fn "/"(amount: money, parts: float8) -> money { rounded(amount as f64 / divisor(parts)?) }
    immutable fn "/"(a: money, b: money) -> float8 { a as f64 / divisor(b)? as f64 }
}

fn checked(cents: Option<i64>) -> Result<Value> {
    cents
        .map(of_cents)
        .ok_or_else(|| Error::out_of_range(Type::MONEY))
}

fn rounded(cents: f64) -> Result<Value> {
    let whole = cents.round_ties_even();
    checked(
        (i64::MIN as f64..i64::MAX as f64)
            .contains(&whole)
            .then_some(whole as i64),
    )
}

fn divisor<T: Default + PartialEq>(number: T) -> Result<T> {
    if number == T::default() {
        bail!(DIVISION_BY_ZERO, "division by zero");
    }
    Ok(number)
}

pub(super) const AGGREGATES: &[Builtin] = &[Builtin::aggregate::<Sum>(
    "sum",
    &[Type::MONEY],
    Type::MONEY,
)];

#[derive(Default)]
struct Sum(Option<i128>);

impl Accumulator for Sum {
    fn add(&mut self, call: &Call) -> Result<()> {
        if let [Value::Unsigned(held)] = call.args {
            *self.0.get_or_insert(0) += i128::from(cents(*held));
        }
        Ok(())
    }

    fn finish(&self, _: &Call) -> Result<Value> {
        self.0
            .map_or(Ok(Value::Null), |total| checked(total.try_into().ok()))
    }
}
