//! The macro that turns a SQL signature and a Rust body into a [`Builtin`](super::Builtin).

use std::sync::Arc;

use super::Rows;
use super::sql::IntoSql;
use crate::{Error, Field, Record, RecordShape, Result, Type, Value};

/// Declares a family of functions as a constant of type `&[Builtin]`.
///
/// ```
/// lockpoint_types::builtins! {
///     pub const FUNCTIONS(call);
///
///     /// One body may have several names, and a symbol names an operator.
///     immutable fn twice | "**"(value: int4) -> int8 { i64::from(value) * 2 }
///     immutable fn greet(whom: nullable<text>, mark: text = "!") -> text {
///         format!("hello, {}{mark}", whom.unwrap_or("nobody"))
///     }
///     stable fn started() -> timestamptz { call.env.transaction_time() }
///     immutable fn digits() -> setof int4 { 0..10 }
///     immutable fn squares() -> table(root: int4, square: int4) { (1..4).map(|n| [n.into(), (n * n).into()]) }
/// }
/// assert!(FUNCTIONS[0].strict && !FUNCTIONS[1].strict);
/// ```
///
/// Types are those of [`sql`](super::sql), which also decides what Rust type a parameter has. A function is strict
/// unless a parameter is `nullable`. A body may use `?`, and gives its result as it is, in an `Option` or in a
/// `Result`. The name after the constant's, here `call`, is the [`Call`](super::Call) in every body.
#[macro_export]
macro_rules! builtins {
    (
        $visibility:vis const $family:ident($call:ident);
        $(
            $(#[doc = $doc:literal])*
            $volatility:ident fn $name:tt $(| $alias:tt)*
            ($($param:ident: $ty:ident $(<$inner:ident>)? $(= $default:literal)?),* $(,)?)
            -> $returns:ident $($element:ident)? $(($($column:ident: $column_ty:ident),* $(,)?))?
            $body:block
        )*
    ) => {
        $visibility const $family: &[$crate::Builtin] = &[$({
            const COLUMNS: &[(&str, $crate::Type)] =
                &[$($((stringify!($column), <$crate::sql::$column_ty as $crate::sql::SqlType>::TYPE)),*)?];
            $crate::Builtin {
                name: $crate::builtins!(@name $name),
                aliases: &[$($crate::builtins!(@name $alias)),*],
                params: &[$(<$crate::sql::$ty $(<$crate::sql::$inner>)? as $crate::sql::SqlType>::TYPE),*],
                param_names: &[$(stringify!($param)),*],
                defaults: &[$($($default,)?)*],
                variadic: false $(|| <$crate::sql::$ty $(<$crate::sql::$inner>)? as $crate::sql::SqlType>::VARIADIC)*,
                returns: $crate::builtins!(@type $returns $($element)?),
                columns: COLUMNS,
                strict: true $(&& !<$crate::sql::$ty $(<$crate::sql::$inner>)? as $crate::sql::SqlType>::NULLABLE)*,
                volatility: $crate::builtins!(@volatility $volatility),
                extension: None,
                since: $crate::PostgresVersion::V15,
                body: $crate::builtins!(@body [$returns $($element)? $(($($column)*))?] COLUMNS |$call| {
                    let _rest = $call.args;
                    $(
                        let Some($param) = <$crate::sql::$ty $(<$crate::sql::$inner>)? as $crate::sql::SqlType>::argument(_rest) else {
                            return $crate::function::absent_argument(_rest);
                        };
                        let _rest = _rest.get(1..).unwrap_or_default();
                    )*
                } $body),
            }
        }),*];
    };

    (@name $name:literal) => { $name };
    (@name $name:ident) => { stringify!($name) };

    (@volatility immutable) => { $crate::Volatility::Immutable };
    (@volatility stable) => { $crate::Volatility::Stable };
    (@volatility volatile) => { $crate::Volatility::Volatile };

    (@type table) => { $crate::Type::RECORD };
    (@type $(setof)? record) => { $crate::Type::RECORD };
    (@type setof $ty:ident) => { <$crate::sql::$ty as $crate::sql::SqlType>::TYPE };
    (@type $ty:ident) => { <$crate::sql::$ty as $crate::sql::SqlType>::TYPE };

    (@body [table $columns:tt] $shape:ident |$call:ident| { $($bind:tt)* } $body:block) => {
        $crate::Body::Set(|$call| { $($bind)* Ok($crate::function::table_of($shape, $body)) })
    };
    (@body [record ($($column:ident)*)] $shape:ident |$call:ident| { $($bind:tt)* } $body:block) => {
        $crate::Body::Scalar(|$call| { $($bind)* $crate::function::record_of($shape, $body) })
    };
    (@body [setof $ty:ident $($columns:tt)?] $shape:ident |$call:ident| { $($bind:tt)* } $body:block) => {
        $crate::Body::Set(|$call| { $($bind)* Ok($crate::function::rows_of::<$crate::sql::$ty, _>($body)) })
    };
    (@body [$ty:ident] $shape:ident |$call:ident| { $($bind:tt)* } $body:block) => {
        $crate::Body::Scalar(|$call| {
            $($bind)*
            let result = $body;
            $crate::sql::IntoSql::<$crate::sql::$ty>::into_sql(result)
        })
    };
}

/// What a function gives when an argument that it needs is NULL.
pub trait Nothing {
    fn nothing() -> Self;
}

impl Nothing for Value {
    fn nothing() -> Value {
        Value::Null
    }
}

impl Nothing for Rows {
    fn nothing() -> Rows {
        Box::new(std::iter::empty())
    }
}

/// The outcome of a call whose next argument, `rest[0]`, does not suit its parameter.
#[cold]
pub fn absent_argument<T: Nothing>(rest: &[Value]) -> Result<T> {
    match rest.first() {
        Some(Value::Null) => Ok(T::nothing()),
        other => Err(Error::internal(format!(
            "function argument has the wrong type: {other:?}"
        ))),
    }
}

pub fn rows_of<S, I>(items: I) -> Rows
where
    I: IntoIterator<Item: IntoSql<S>, IntoIter: 'static>,
{
    Box::new(items.into_iter().map(|item| item.into_sql()))
}

pub fn table_of<I>(columns: &[(&str, Type)], rows: I) -> Rows
where
    I: IntoIterator<Item: Into<Vec<Value>>, IntoIter: 'static>,
{
    let shape = shape_of(columns);
    Box::new(
        rows.into_iter()
            .map(move |row| Record::new(shape.clone(), row.into()).map(Value::from)),
    )
}

pub fn record_of<const N: usize>(columns: &[(&str, Type)], row: [Value; N]) -> Result<Value> {
    Record::new(shape_of(columns), row.into()).map(Value::from)
}

fn shape_of(columns: &[(&str, Type)]) -> Arc<RecordShape> {
    let fields = columns
        .iter()
        .map(|&(name, ty)| Field::new(name, ty))
        .collect();
    Arc::new(RecordShape {
        ty: Type::RECORD,
        fields,
    })
}
