//! Integer arithmetic. A result has the type of the wider operand, and overflow is an error.

use crate::{Error, Result, Type, Value, bail, builtins};

/// The SQL integer types. Operations are carried out in an `i64` or `i128`, and then narrowed.
pub(crate) trait Integer: TryFrom<i128> + TryFrom<i64> {
    const TYPE: Type;
}

impl Integer for i16 {
    const TYPE: Type = Type::INT2;
}

impl Integer for i32 {
    const TYPE: Type = Type::INT4;
}

impl Integer for i64 {
    const TYPE: Type = Type::INT8;
}

#[inline]
pub(crate) fn narrow<T: Integer>(wide: impl Into<i128>) -> Result<T> {
    T::try_from(wide.into()).map_err(|_| Error::out_of_range(T::TYPE))
}

#[inline]
fn quotient<T: Integer>(dividend: i64, divisor: i64) -> Result<T> {
    match divisor {
        0 => Err(Error::division_by_zero()),
        -1 => narrow(-i128::from(dividend)),
        _ => narrow(dividend / divisor),
    }
}

fn gcd(left: i64, right: i64) -> i128 {
    num_integer::gcd(left.unsigned_abs(), right.unsigned_abs()).into()
}

fn lcm(left: i64, right: i64) -> i128 {
    (i128::from(left) * i128::from(right))
        .abs()
        .checked_div(gcd(left, right))
        .unwrap_or(0)
}

/// `start`, `start + step` and so on, as far as `stop`.
fn series<T: Integer + Into<Value>>(
    start: i64,
    stop: i64,
    step: i64,
) -> Result<impl Iterator<Item = Value> + use<T>> {
    if step == 0 {
        bail!(INVALID_PARAMETER_VALUE, "step size cannot equal zero");
    }
    let terms = std::iter::successors(Some(start), move |term| term.checked_add(step));
    let terms = terms.take_while(move |&term| if step > 0 { term <= stop } else { term >= stop });
    Ok(terms.map_while(|term| T::try_from(term).ok().map(T::into)))
}

macro_rules! arithmetic {
    ($($left:ident $right:ident -> $result:ident $native:ty: $add:ident $sub:ident $mul:ident $div:ident;)*) => {
        builtins! {
            pub(super) const ARITHMETIC(call);
            $(
                immutable fn "+" | $add(a: $left, b: $right) -> $result { narrow::<$native>(i128::from(a) + i128::from(b)) }
                immutable fn "-" | $sub(a: $left, b: $right) -> $result { narrow::<$native>(i128::from(a) - i128::from(b)) }
                immutable fn "*" | $mul(a: $left, b: $right) -> $result { narrow::<$native>(i128::from(a) * i128::from(b)) }
                immutable fn "/" | $div(a: $left, b: $right) -> $result { quotient::<$native>(a.into(), b.into()) }
            )*
        }
    };
}

arithmetic! {
    int2 int2 -> int2 i16: int2pl int2mi int2mul int2div;
    int2 int4 -> int4 i32: int24pl int24mi int24mul int24div;
    int2 int8 -> int8 i64: int28pl int28mi int28mul int28div;
    int4 int2 -> int4 i32: int42pl int42mi int42mul int42div;
    int4 int4 -> int4 i32: int4pl int4mi int4mul int4div;
    int4 int8 -> int8 i64: int48pl int48mi int48mul int48div;
    int8 int2 -> int8 i64: int82pl int82mi int82mul int82div;
    int8 int4 -> int8 i64: int84pl int84mi int84mul int84div;
    int8 int8 -> int8 i64: int8pl int8mi int8mul int8div;
}

macro_rules! each_width {
    ($($ty:ident $native:ty),*) => {
        builtins! {
            pub(super) const EACH_WIDTH(call);
            $(
                immutable fn "%" | mod(a: $ty, b: $ty) -> $ty {
                    if b == 0 { Err(Error::division_by_zero()) } else { Ok(a.wrapping_rem(b)) }
                }
                immutable fn "+"(a: $ty) -> $ty { a }
                immutable fn "-"(a: $ty) -> $ty { narrow::<$native>(-i128::from(a)) }
                immutable fn "@" | abs(a: $ty) -> $ty { narrow::<$native>(a.unsigned_abs()) }
                immutable fn "&"(a: $ty, b: $ty) -> $ty { a & b }
                immutable fn "|"(a: $ty, b: $ty) -> $ty { a | b }
                immutable fn "#"(a: $ty, b: $ty) -> $ty { a ^ b }
                immutable fn "~"(a: $ty) -> $ty { !a }
            )*
        }
    };
}

each_width!(int2 i16, int4 i32, int8 i64);

builtins! {
    pub(super) const FUNCTIONS(call);

    /// Shifts wrap their count, and a `smallint` is shifted as an `integer`.
    immutable fn "<<"(a: int2, count: int4) -> int2 { i32::from(a).wrapping_shl(count as u32) as i16 }
    immutable fn ">>"(a: int2, count: int4) -> int2 { i32::from(a).wrapping_shr(count as u32) as i16 }
    immutable fn "<<"(a: int4, count: int4) -> int4 { a.wrapping_shl(count as u32) }
    immutable fn ">>"(a: int4, count: int4) -> int4 { a.wrapping_shr(count as u32) }
    immutable fn "<<"(a: int8, count: int4) -> int8 { a.wrapping_shl(count as u32) }
    immutable fn ">>"(a: int8, count: int4) -> int8 { a.wrapping_shr(count as u32) }

    immutable fn gcd(a: int4, b: int4) -> int4 { narrow::<i32>(gcd(a.into(), b.into())) }
    immutable fn gcd(a: int8, b: int8) -> int8 { narrow::<i64>(gcd(a, b)) }
    immutable fn lcm(a: int4, b: int4) -> int4 { narrow::<i32>(lcm(a.into(), b.into())) }
    immutable fn lcm(a: int8, b: int8) -> int8 { narrow::<i64>(lcm(a, b)) }
    immutable fn int4inc(a: int4) -> int4 { narrow::<i32>(i128::from(a) + 1) }
    immutable fn int8inc(a: int8) -> int8 { narrow::<i64>(i128::from(a) + 1) }
    immutable fn to_hex(a: int4) -> text { format!("{a:x}") }
    immutable fn to_hex(a: int8) -> text { format!("{a:x}") }

    immutable fn generate_series(start: int4, stop: int4) -> setof int4 { series::<i32>(start.into(), stop.into(), 1)? }
    immutable fn generate_series(start: int8, stop: int8) -> setof int8 { series::<i64>(start, stop, 1)? }
    immutable fn generate_series(start: int4, stop: int4, step: int4) -> setof int4 {
        series::<i32>(start.into(), stop.into(), step.into())?
    }
    immutable fn generate_series(start: int8, stop: int8, step: int8) -> setof int8 { series::<i64>(start, stop, step)? }
}
