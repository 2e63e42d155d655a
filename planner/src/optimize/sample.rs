//! `TABLESAMPLE`, as a condition that each row meets by chance.
//!
//! Both methods read the whole table and choose rows one by one. Under `REPEATABLE`, the choice is a hash of the seed and
//! the row's id.

use lockpoint_types::{Body, Builtin, Error, Result, Type, Value, bail, partition_hash};

use crate::Context;
use crate::tree::{Call, Callee, Expr, ExprKind, Sample, Slot, Spelling};

static IS_SAMPLED: Builtin = Builtin {
    strict: false,
    ..Builtin::new(
        "sampled",
        &[Type::FLOAT4, Type::FLOAT8, Type::INT8, Type::OID],
        Type::BOOL,
        Body::Scalar(is_sampled),
    )
};

fn is_sampled(call: &lockpoint_types::Call) -> Result<Value> {
    let [Value::Float4(percent), chance @ ..] = call.args else {
        bail!(
            INVALID_TABLESAMPLE_ARGUMENT,
            "TABLESAMPLE parameter cannot be null"
        );
    };
    if chance[0].is_null() {
        bail!(
            INVALID_TABLESAMPLE_REPEAT,
            "TABLESAMPLE REPEATABLE parameter cannot be null"
        );
    }
    if !(0.0..=100.0).contains(percent) {
        bail!(
            INVALID_TABLESAMPLE_ARGUMENT,
            "sample percentage must be between 0 and 100"
        );
    }
    let mixed = partition_hash::of_key(
        &[Value::Int8(partition_hash::of_key(chance, call.env)? as i64)],
        call.env,
    )?;
    let fraction = f64::from(mixed as u32) / (f64::from(u32::MAX) + 1.0);
    Ok(Value::Bool(fraction * 100.0 < f64::from(*percent)))
}

pub(super) fn condition(
    cx: Context,
    sample: Sample,
    row_id: Slot,
    table_oid: Option<Slot>,
) -> Result<Expr> {
    let call = |builtin, args, ty| {
        Expr::new(
            ExprKind::Call(Box::new(Call::new(
                Callee::Builtin(builtin),
                args,
                Spelling::Function,
            ))),
            ty,
        )
    };
    let random = cx
        .library
        .named("random")
        .iter()
        .find(|builtin| builtin.params.is_empty());
    let random = random.ok_or_else(|| Error::internal("random is missing"))?;
    let seed = sample
        .seed
        .unwrap_or_else(|| call(random, Vec::new(), Type::FLOAT8));
    let table = table_oid.map_or(Expr::null(Type::OID), |slot| Expr::column(slot, Type::OID));
    Ok(call(
        &IS_SAMPLED,
        vec![
            sample.percent,
            seed,
            Expr::column(row_id, Type::INT8),
            table,
        ],
        Type::BOOL,
    ))
}
