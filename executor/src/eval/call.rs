//! Calling functions, built-in or defined by users.

use lockpoint_planner::tree::{Call, Callee, Expr, Spelling};
use lockpoint_txn::View;
use lockpoint_types::{Body, Builtin, Error, Result, Rows, Type, Value, Volatility, collation};

use super::arithmetic::Arithmetic;
use super::{Bindings, Held, evaluate, with_operands};
use crate::context::{Callsite, Context};

pub(super) fn call<'s>(
    bindings: &mut impl Bindings<'s>,
    call: &Call,
    returns: Type,
    held: Held,
) -> Result<Value> {
    let cx = bindings.cx();
    let view = bindings.view();
    if let Some(arithmetic) = Arithmetic::of(call, returns) {
        if returns == Type::NUMERIC
            && let Some(small) = arithmetic.of_small(bindings, call)
        {
            return Ok(Value::Numeric(small.into()));
        }
        let operands = [&call.args[0], &call.args[1]];
        return with_operands(bindings, operands, held, |left, right| {
            match arithmetic.apply(left, right) {
                Some(value) => Ok(value),
                None => invoke(cx, view, call, &[left.clone(), right.clone()], returns),
            }
        });
    }
    require_execute(cx, call)?;
    let mut value = |arg: &Expr| evaluate(bindings, arg, held);
    match &call.args[..] {
        [only] => invoke(cx, view, call, &[value(only)?], returns),
        [left, right] => invoke(cx, view, call, &[value(left)?, value(right)?], returns),
        args => invoke(
            cx,
            view,
            call,
            &args.iter().map(value).collect::<Result<Vec<_>>>()?,
            returns,
        ),
    }
}

/// A plan's calls are checked before it starts. This is for the rest, such as checks and index keys.
#[inline]
pub(super) fn require_execute(cx: &Context, call: &Call) -> Result<()> {
    match &call.callee {
        Callee::User(function) => cx.require_execute(function.oid),
        Callee::Builtin(_) => Ok(()),
    }
}

pub(crate) fn invoke(
    cx: &Context,
    view: Option<&View>,
    call: &Call,
    args: &[Value],
    returns: Type,
) -> Result<Value> {
    let builtin = match &call.callee {
        Callee::Builtin(builtin) => builtin,
        Callee::User(function) => {
            return cx.host().call(Callsite {
                function,
                args,
                types: &call.types,
                returns,
                collation: call.collation,
                view,
            });
        }
    };
    match builtin.body {
        _ if builtin.strict && args.iter().any(Value::is_null) => Ok(Value::Null),
        Body::Scalar(body) if is_spread_late(builtin, call) => {
            let Some((args, types)) = spread(builtin, args, &call.types) else {
                return Ok(Value::Null);
            };
            body(&lockpoint_types::Call {
                args: &args,
                types: &types,
                returns,
                collation: call.collation,
                env: cx,
            })
        }
        // What such a function returns can only come from the state in which its statement runs.
        Body::Scalar(body) if args.is_empty() && builtin.volatility == Volatility::Stable => {
            let call = lockpoint_types::Call {
                args,
                types: &[],
                returns,
                collation: 0,
                env: cx,
            };
            cx.sharing_view(view, || body(&call))
        }
        Body::Scalar(body) => body(&lockpoint_types::Call {
            args,
            types: &call.types,
            returns,
            collation: call.collation,
            env: cx,
        }),
        Body::Compare(op) => {
            let order = collation::compare(&args[0], &args[1], call.collation, cx)?;
            Ok(op.holds(order).into())
        }
        _ => Err(Error::internal(format!(
            "{} was called for a single value",
            builtin.name
        ))),
    }
}

/// The rows of a set-returning function.
pub(crate) fn call_set<'s>(
    bindings: &mut impl Bindings<'s>,
    call: &Call,
    returns: Type,
) -> Result<Rows> {
    let cx = bindings.cx();
    let view = bindings.view();
    require_execute(cx, call)?;
    let args = call
        .args
        .iter()
        .map(|arg| evaluate(bindings, arg, Held::NOTHING))
        .collect::<Result<Vec<_>>>()?;
    match &call.callee {
        Callee::User(function) => cx.host().call_set(Callsite {
            function,
            args: &args,
            types: &call.types,
            returns,
            collation: call.collation,
            view,
        }),
        Callee::Builtin(builtin) => match builtin.body {
            _ if builtin.strict && args.iter().any(Value::is_null) => {
                Ok(Box::new(std::iter::empty()))
            }
            Body::Set(body) => body(&lockpoint_types::Call {
                args: &args,
                types: &call.types,
                returns,
                collation: call.collation,
                env: cx,
            }),
            _ => Err(Error::internal(format!(
                "{} was called for a set",
                builtin.name
            ))),
        },
    }
}

/// `f(VARIADIC array)`, where `f` takes its arguments one by one.
fn is_spread_late(builtin: &Builtin, call: &Call) -> bool {
    call.spelling == Spelling::Variadic && builtin.params.last() == Some(&Type::ANY)
}

/// None if the array is null, which only `format` takes for an empty one.
fn spread(builtin: &Builtin, args: &[Value], types: &[Type]) -> Option<(Vec<Value>, Vec<Type>)> {
    let (last, leading) = args.split_last()?;
    let mut args = leading.to_vec();
    let mut types = types[..leading.len()].to_vec();
    match last.as_array() {
        Some(array) => {
            args.extend_from_slice(array.elements());
            types.resize(args.len(), array.element_type());
        }
        None if builtin.name != "format" => return None,
        None => {}
    }
    Some((args, types))
}
