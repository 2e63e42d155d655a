//! Variance, covariance and linear regression.
//!
//! Exact numbers keep plain sums. Floats keep sums of squared deviations, updated by the method of Youngs and
//! Cramer, since the difference of two large sums would cancel.

use super::wrong_arguments;
use crate::numeric::{Decimal, Rounding, SCALE_MAX};
use crate::{Accumulator, Body, Builtin, Call, Numeric, Result, Type, Value, bail};

#[derive(Clone, Copy)]
struct Spread {
    of_sample: bool,
    is_deviation: bool,
}

macro_rules! spreads {
    ($($ty:ident: $state:ident -> $returns:ident),*) => {
        &[$(
            spreads!(@one "var_pop" [] false false $ty $state $returns),
            spreads!(@one "var_samp" ["variance"] true false $ty $state $returns),
            spreads!(@one "stddev_pop" [] false true $ty $state $returns),
            spreads!(@one "stddev_samp" ["stddev"] true true $ty $state $returns),
        )*]
    };
    (@one $name:literal $aliases:tt $of_sample:literal $is_deviation:literal $ty:ident $state:ident $returns:ident) => {
        Builtin {
            aliases: &$aliases,
            ..Builtin::new($name, &[Type::$ty], Type::$returns, Body::Aggregate(|| {
                $state(Spread { of_sample: $of_sample, is_deviation: $is_deviation })
            }))
        }
    };
}

pub(super) const SPREADS: &[Builtin] = spreads! {
    INT2: exact -> NUMERIC, INT4: exact -> NUMERIC, INT8: exact -> NUMERIC, NUMERIC: exact -> NUMERIC,
    FLOAT4: inexact -> FLOAT8, FLOAT8: inexact -> FLOAT8
};

fn exact(spread: Spread) -> Box<dyn Accumulator> {
    Box::new(ExactSpread {
        spread,
        count: 0,
        sum: Decimal::new(0, 0),
        squares: Decimal::new(0, 0),
        is_finite: true,
    })
}

/// The sums are unbounded and unrounded, since a square may lie outside the range of `numeric` while the result does not.
struct ExactSpread {
    spread: Spread,
    count: i64,
    sum: Decimal,
    squares: Decimal,
    is_finite: bool,
}

impl Accumulator for ExactSpread {
    fn add(&mut self, call: &Call) -> Result<()> {
        let term = match (call.args, call.args.first().and_then(Value::as_i64)) {
            (_, Some(integer)) => Some(Decimal::new(integer, 0)),
            ([Value::Numeric(number)], _) => number.to_decimal(),
            _ => return wrong_arguments(call),
        };
        match term {
            Some(term) => {
                self.sum = self.sum.add(&term);
                self.squares = self.squares.add(&term.multiply(&term));
            }
            None => self.is_finite = false,
        }
        self.count += 1;
        Ok(())
    }

    fn finish(&self, _: &Call) -> Result<Value> {
        let freedom = self.count - i64::from(self.spread.of_sample);
        if freedom <= 0 {
            return Ok(Value::Null);
        }
        if !self.is_finite {
            return Ok(Numeric::NAN.into());
        }
        let numerator = self
            .squares
            .multiply(&Decimal::new(self.count, 0))
            .subtract(&self.sum.multiply(&self.sum));
        if numerator.is_zero() {
            return Ok(Numeric::ZERO.into());
        }
        // The quotient has far fewer places, so digits that are cut off here cannot change how it is rounded.
        let numerator = Numeric::from_decimal(
            numerator.rescale(numerator.scale.min(SCALE_MAX), Rounding::TowardZero),
        )?;
        let variance = numerator.divided_by(&Numeric::from(self.count).times(&freedom.into())?)?;
        Ok(if self.spread.is_deviation {
            variance.sqrt_to(variance.scale().unwrap_or(0))?
        } else {
            variance
        }
        .into())
    }
}

/// One variable's sum, and the sum of its squared deviations from the mean.
#[derive(Clone, Copy, Default)]
struct Moments {
    sum: f64,
    squares: f64,
}

impl Moments {
    /// Adds the `count`th value, and returns `count` times its deviation from the new mean.
    fn add(&mut self, value: f64, count: f64) -> Result<f64> {
        let inputs_are_finite = self.sum.is_finite() && value.is_finite();
        self.sum += value;
        let deviation = value * count - self.sum;
        self.squares += if count > 1.0 {
            deviation * deviation / (count * (count - 1.0))
        } else {
            deviation
        };
        if inputs_are_finite && (self.sum.is_infinite() || self.squares.is_infinite()) {
            bail!(NUMERIC_VALUE_OUT_OF_RANGE, "value out of range: overflow");
        }
        if !inputs_are_finite {
            self.squares = f64::NAN;
        }
        Ok(deviation)
    }
}

fn inexact(spread: Spread) -> Box<dyn Accumulator> {
    Box::new(InexactSpread {
        spread,
        count: 0.0,
        moments: Moments::default(),
    })
}

struct InexactSpread {
    spread: Spread,
    count: f64,
    moments: Moments,
}

impl Accumulator for InexactSpread {
    fn add(&mut self, call: &Call) -> Result<()> {
        let Some(value) = call.args.first().and_then(Value::as_f64) else {
            return wrong_arguments(call);
        };
        self.count += 1.0;
        self.moments.add(value, self.count).map(drop)
    }

    fn finish(&self, _: &Call) -> Result<Value> {
        let freedom = self.count - f64::from(self.spread.of_sample);
        let variance = (freedom > 0.0).then(|| self.moments.squares / freedom);
        Ok(if self.spread.is_deviation {
            variance.map(f64::sqrt)
        } else {
            variance
        }
        .into())
    }
}

#[derive(Default)]
struct Regression {
    count: f64,
    x: Moments,
    y: Moments,
    products: f64,
}

/// The result of one regression aggregate over at least one row.
type Statistic = fn(&Regression) -> Option<f64>;

macro_rules! regressions {
    ($($name:literal -> $returns:ident = $statistic:expr;)*) => {
        &[$(Builtin::new($name, &[Type::FLOAT8; 2], Type::$returns, Body::Aggregate(|| {
            Box::new((Regression::default(), $statistic as Statistic))
        }))),*]
    };
}

pub(super) const REGRESSIONS: &[Builtin] = regressions! {
    "regr_count" -> INT8 = |it| Some(it.count);
    "regr_sxx" -> FLOAT8 = |it| Some(it.x.squares);
    "regr_syy" -> FLOAT8 = |it| Some(it.y.squares);
    "regr_sxy" -> FLOAT8 = |it| Some(it.products);
    "regr_avgx" -> FLOAT8 = |it| Some(it.x.sum / it.count);
    "regr_avgy" -> FLOAT8 = |it| Some(it.y.sum / it.count);
    "covar_pop" -> FLOAT8 = |it| Some(it.products / it.count);
    "covar_samp" -> FLOAT8 = |it| (it.count > 1.0).then(|| it.products / (it.count - 1.0));
    "corr" -> FLOAT8 = |it| {
        (it.x.squares != 0.0 && it.y.squares != 0.0).then(|| it.products / (it.x.squares * it.y.squares).sqrt())
    };
    "regr_r2" -> FLOAT8 = |it| {
        let explained = if it.y.squares == 0.0 { 1.0 } else { it.products * it.products / (it.x.squares * it.y.squares) };
        (it.x.squares != 0.0).then_some(explained)
    };
    "regr_slope" -> FLOAT8 = |it| (it.x.squares != 0.0).then(|| it.products / it.x.squares);
    "regr_intercept" -> FLOAT8 = |it| {
        (it.x.squares != 0.0).then(|| (it.y.sum - it.x.sum * it.products / it.x.squares) / it.count)
    };
};

impl Accumulator for (Regression, Statistic) {
    fn add(&mut self, call: &Call) -> Result<()> {
        let &[Value::Float8(y), Value::Float8(x)] = call.args else {
            return wrong_arguments(call);
        };
        let state = &mut self.0;
        state.count += 1.0;
        let product = state.x.add(x, state.count)? * state.y.add(y, state.count)?;
        state.products += if state.count > 1.0 {
            product * (1.0 / (state.count * (state.count - 1.0)))
        } else {
            product
        };
        Ok(())
    }

    fn finish(&self, call: &Call) -> Result<Value> {
        let (state, statistic) = self;
        Ok(if call.returns == Type::INT8 {
            Value::Int8(state.count as i64)
        } else {
            statistic(state).filter(|_| state.count > 0.0).into()
        })
    }
}
