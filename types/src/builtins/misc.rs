//! Functions of the small types: enums and log positions; and those that take any value at all.

use crate::{
    Array, Call, EnumValue, Error, Numeric, Record, Result, Type, TypeKind, Value, bail, builtins,
};

/// Every member of the enum that is the type of the call's first argument.
fn members(call: &Call) -> Result<Vec<Value>> {
    let types = call.env.types();
    let ty = call.types[0];
    match &types.info(ty)?.kind {
        TypeKind::Enum(labels) => Ok(labels
            .iter()
            .map(|label| Value::Enum(EnumValue::new(ty, &label.key)))
            .collect()),
        _ => Err(Error::unsupported(
            "an enum function whose argument's type is not known",
        )),
    }
}

/// A label that an open transaction has added may not be handed out yet.
fn usable(member: Value, call: &Call) -> Result<Value> {
    let ty = call.types[0];
    crate::io::parse_text(
        &crate::io::to_text(&member, ty, call.env)?,
        ty,
        -1,
        call.env,
    )
}

fn member_list(members: impl Iterator<Item = Value>, call: &Call) -> Result<Array> {
    Array::list(
        call.types[0],
        members
            .map(|member| usable(member, call))
            .collect::<Result<_>>()?,
    )
}

fn end_member(member: Option<&Value>, call: &Call) -> Result<Value> {
    let Some(member) = member else {
        bail!(OBJECT_NOT_IN_PREREQUISITE_STATE, "enum contains no values")
    };
    usable(member.clone(), call)
}

/// Compares records by the bytes of their fields, so that `1.0` differs from `1.00`. Nulls come last.
fn image_order(left: &Record, right: &Record, call: &Call) -> Result<std::cmp::Ordering> {
    if !left
        .fields()
        .map(|(field, _)| field.ty)
        .eq(right.fields().map(|(field, _)| field.ty))
    {
        bail!(
            DATATYPE_MISMATCH,
            "cannot compare records whose columns differ in number or type"
        );
    }
    let image = |record: &Record| {
        let fields = record.fields().map(|(field, value)| {
            let mut bytes = vec![u8::from(value.is_null())];
            if !value.is_null() {
                crate::io::write_image(value, field.ty, call.env, &mut bytes)?;
            }
            Ok(bytes)
        });
        fields.collect::<Result<Vec<_>>>()
    };
    Ok(image(left)?.cmp(&image(right)?))
}

fn lsn_of(position: &Numeric) -> Result<u64> {
    match position.to_integer(Type::PG_LSN) {
        Err(_) if position.is_finite() => bail!(INVALID_PARAMETER_VALUE, "pg_lsn out of range"),
        converted => converted,
    }
}

fn position_of(lsn: u64) -> Numeric {
    Numeric::scaled(lsn.into(), 0)
}

builtins! {
    pub(super) const FUNCTIONS(call);

    stable fn enum_first(_member: nullable<anyenum>) -> anyenum { end_member(members(call)?.first(), call) }
    stable fn enum_last(_member: nullable<anyenum>) -> anyenum { end_member(members(call)?.last(), call) }
    stable fn enum_range(_member: nullable<anyenum>) -> anyarray { member_list(members(call)?.into_iter(), call) }
    stable fn enum_range(first: nullable<anyenum>, _last: nullable<anyenum>) -> anyarray {
        // NULL sorts last, so it already serves as a missing upper bound.
        let is_within = |member: &Value| (first.is_none() || *member >= call.args[0]) && *member <= call.args[1];
        member_list(members(call)?.into_iter().filter(is_within), call)
    }

    immutable fn "+"(lsn: pg_lsn, bytes: numeric) -> pg_lsn { lsn_of(&position_of(lsn).plus(bytes)?) }
    immutable fn "+"(bytes: numeric, lsn: pg_lsn) -> pg_lsn { lsn_of(&position_of(lsn).plus(bytes)?) }
    immutable fn "-"(lsn: pg_lsn, bytes: numeric) -> pg_lsn { lsn_of(&position_of(lsn).minus(bytes)?) }
    immutable fn "-" | pg_wal_lsn_diff(a: pg_lsn, b: pg_lsn) -> numeric { position_of(a).minus(&position_of(b)) }
    immutable fn pg_lsn(position: numeric) -> pg_lsn { lsn_of(position) }

    immutable fn "="(id: xid, number: int4) -> bool { id == number as u32 }
    immutable fn "<>"(id: xid, number: int4) -> bool { id != number as u32 }

    immutable fn "*="(left: record, right: record) -> bool { image_order(left, right, call)?.is_eq() }
    immutable fn "*<>"(left: record, right: record) -> bool { image_order(left, right, call)?.is_ne() }
    immutable fn "*<"(left: record, right: record) -> bool { image_order(left, right, call)?.is_lt() }
    immutable fn "*<="(left: record, right: record) -> bool { image_order(left, right, call)?.is_le() }
    immutable fn "*>"(left: record, right: record) -> bool { image_order(left, right, call)?.is_gt() }
    immutable fn "*>="(left: record, right: record) -> bool { image_order(left, right, call)?.is_ge() }

    immutable fn booland_statefunc(a: bool, b: bool) -> bool { a && b }
    immutable fn boolor_statefunc(a: bool, b: bool) -> bool { a || b }
    immutable fn num_nulls(values: variadic<any>) -> int4 { values.iter().filter(|value| value.is_null()).count() as i32 }
    immutable fn num_nonnulls(values: variadic<any>) -> int4 { values.iter().filter(|value| !value.is_null()).count() as i32 }
}
