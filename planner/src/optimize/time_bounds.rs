//! Bounds on a date or a timestamp that is compared with a wider type, as in `created_at > now() - interval '1 hour'`.
//!
//! Such a comparison casts the column, which hides it from its index and its statistics. The bounds here are of the
//! column's own type. They may let a few more rows through, near a change of the clocks, but never fewer.

use lockpoint_types::{
    Body, Builtin, CompareOp, Error, Result, Timestamp, Type, Value, Volatility,
};

use crate::tree::{Call, Callee, Conversion, Expr, ExprKind, Spelling};

const SECOND_MICROS: i64 = 1_000_000;
/// A local time is read with the offset from before or after a change, and no change skips this much.
const CHANGE_MICROS_MAX: i64 = 2 * 86_400 * SECOND_MICROS;

const fn bounding(name: &'static str, body: Body) -> Builtin {
    Builtin {
        volatility: Volatility::Stable,
        ..Builtin::new(name, &[Type::ANYELEMENT], Type::ANYELEMENT, body)
    }
}

static EARLIEST: Builtin = bounding("earliest_local", Body::Scalar(|call| local(call, i32::min)));
static LATEST: Builtin = bounding("latest_local", Body::Scalar(|call| local(call, i32::max)));

/// `pick` chooses among the offsets that are in force around the instant.
fn local(call: &lockpoint_types::Call, pick: fn(i32, i32) -> i32) -> Result<Value> {
    let time = match call.args[0] {
        Value::TimestampTz(instant) if instant.is_finite() => {
            let zone = call.env.time_zone();
            let offset_at = |micros| zone.offset_at(Timestamp(instant.0.saturating_add(micros)));
            let around = pick(offset_at(-CHANGE_MICROS_MAX), offset_at(CHANGE_MICROS_MAX));
            let offset = i64::from(pick(around, offset_at(0)));
            Timestamp(instant.0.saturating_add(offset * SECOND_MICROS))
        }
        Value::TimestampTz(time) | Value::Timestamp(time) => time,
        _ => return Err(Error::internal("a bound on a time is no time")),
    };
    Ok(match call.returns {
        Type::DATE => Value::Date(time.date()),
        _ => Value::Timestamp(time),
    })
}

/// The date or timestamp that an expression widens, if it does.
pub(super) fn widened(expr: &Expr) -> Option<&Expr> {
    let ExprKind::Cast {
        operand,
        conversion: Conversion::Function(_),
        ..
    } = &expr.kind
    else {
        return None;
    };
    let is_wider = matches!(
        (operand.ty, expr.ty),
        (Type::DATE, Type::TIMESTAMP) | (Type::DATE | Type::TIMESTAMP, Type::TIMESTAMPTZ)
    );
    is_wider.then_some(operand)
}

/// What `widened op value` demands of the narrower value, whose type is `ty`.
pub(super) fn bounds(ty: Type, op: CompareOp, value: &Expr) -> Vec<(CompareOp, Expr)> {
    let bound = |op, builtin| {
        let call = Call::new(
            Callee::Builtin(builtin),
            vec![value.clone()],
            Spelling::Function,
        );
        (op, Expr::new(ExprKind::Call(Box::new(call)), ty))
    };
    let lower = || bound(CompareOp::Ge, &EARLIEST);
    let upper = || bound(CompareOp::Le, &LATEST);
    match op {
        CompareOp::Gt | CompareOp::Ge => vec![lower()],
        CompareOp::Lt | CompareOp::Le => vec![upper()],
        CompareOp::Eq => vec![lower(), upper()],
        CompareOp::Ne => Vec::new(),
    }
}
