//! Reading a value back from a key, for the types whose keys lose nothing.

use super::{END, INTEGER_ZERO, NULL_FIRST, NULL_LAST, Order};
use crate::{Date, Time, Timestamp, Type, Value};

/// Whether [`decode_into`] gives back the identical value. It does not for a float's `-0` or a numeric's scale, for example.
pub fn is_decodable(ty: Type) -> bool {
    matches!(
        ty,
        Type::BOOL
            | Type::INT2
            | Type::INT4
            | Type::INT8
            | Type::OID
            | Type::DATE
            | Type::TIME
            | Type::TIMESTAMP
            | Type::TIMESTAMPTZ
            | Type::UUID
            | Type::TEXT
            | Type::VARCHAR
    )
}

/// Takes one column of a [decodable](is_decodable) type off the front of `key`. None if the key is damaged.
///
/// An integer overwrites one of its type in place: moving a value that was just put
/// together stalls the processor, which took a fifth of an index scan's own time.
#[inline]
pub fn decode_into(key: &mut &[u8], ty: Type, order: Order, target: &mut Value) -> Option<()> {
    let is_plain = !order.descending && !matches!(*key.first()?, NULL_FIRST | NULL_LAST);
    match (ty, &mut *target) {
        (Type::INT4, Value::Int4(held)) if is_plain => {
            let tag = *key.split_off_first()?;
            *held = integer(key, tag, 0)? as i32;
        }
        (Type::INT8, Value::Int8(held)) if is_plain => {
            let tag = *key.split_off_first()?;
            *held = integer(key, tag, 0)?;
        }
        _ => *target = decode(key, ty, order)?,
    }
    Some(())
}

fn decode(key: &mut &[u8], ty: Type, order: Order) -> Option<Value> {
    let tag = *key.split_off_first()?;
    if tag == NULL_FIRST || tag == NULL_LAST {
        return Some(Value::Null);
    }
    let mask = if order.descending { 0xFF } else { 0 };
    let signed = |bits: u64| bits.cast_signed() ^ i64::MIN;
    Some(match ty {
        Type::INT2 => Value::Int2(integer(key, tag ^ mask, mask)? as i16),
        Type::INT4 => Value::Int4(integer(key, tag ^ mask, mask)? as i32),
        Type::INT8 => Value::Int8(integer(key, tag ^ mask, mask)?),
        Type::BOOL => Value::Bool(fixed(key, mask)? != [0]),
        Type::OID => Value::Oid(u32::from_be_bytes(fixed(key, mask)?)),
        Type::DATE => Value::Date(Date(i32::from_be_bytes(fixed(key, mask)?) ^ i32::MIN)),
        Type::TIME => Value::Time(Time(signed(word(key, mask)?))),
        Type::TIMESTAMP => Value::Timestamp(Timestamp(signed(word(key, mask)?))),
        Type::TIMESTAMPTZ => Value::TimestampTz(Timestamp(signed(word(key, mask)?))),
        Type::UUID => Value::Uuid(fixed(key, mask)?),
        _ => text(key, mask)?,
    })
}

#[inline]
fn fixed<const N: usize>(key: &mut &[u8], mask: u8) -> Option<[u8; N]> {
    let (bytes, rest) = key.split_first_chunk::<N>()?;
    *key = rest;
    Some(if mask == 0 {
        *bytes
    } else {
        bytes.map(|byte| !byte)
    })
}

#[inline]
fn word(key: &mut &[u8], mask: u8) -> Option<u64> {
    Some(u64::from_be_bytes(fixed(key, 0)?) ^ u64::from_be_bytes([mask; 8]))
}

#[inline]
fn integer(key: &mut &[u8], tag: u8, mask: u8) -> Option<i64> {
    let (sign, length) = match tag.checked_sub(INTEGER_ZERO) {
        Some(length) => (0, length),
        None => (-1, INTEGER_ZERO - 1 - tag),
    };
    let bytes = key.split_off(..usize::from(length))?;
    Some(
        bytes
            .iter()
            .fold(sign, |number, byte| number << 8 | i64::from(byte ^ mask)),
    )
}

/// Text holds no zero byte, so the first one is its end.
fn text(key: &mut &[u8], mask: u8) -> Option<Value> {
    let bytes = key.split_off(..memchr::memchr(END ^ mask, key)?)?;
    if fixed(key, mask)? != [END; 2] {
        return None;
    }
    if mask == 0 {
        return Some(Value::text(str::from_utf8(bytes).ok()?));
    }
    let flipped: Vec<u8> = bytes.iter().map(|byte| !byte).collect();
    Some(Value::text(str::from_utf8(&flipped).ok()?))
}
