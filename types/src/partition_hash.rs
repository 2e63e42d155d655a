//! The hash that picks a row's partition. It is PostgreSQL's, bit for bit, because a dump loads each partition by itself.
//!
//! The exception is an enum. PostgreSQL hashes its labels' OIDs, which no two databases share.

use crate::builtins::hash::{hash, hash_integer};
use crate::{Category, Env, Error, Result, Type, TypeCatalog, Value, io, key};

const SEED: i64 = 0x7A5B_2236_7996_DCFD;
const MICROS_PER_DAY: i64 = 86_400_000_000;

/// Whether [`of_key`] takes values of this type.
pub fn supports(catalog: &dyn TypeCatalog, ty: Type) -> bool {
    let ty = catalog.base_type(ty);
    if let Some(element) = catalog.element_type(ty) {
        return supports(catalog, element);
    }
    let by_category = catalog.find(ty).is_some_and(|info| {
        matches!(
            info.category,
            Category::Boolean | Category::String | Category::Enum
        )
    });
    by_category
        || ty.is_reg()
        || matches!(
            ty,
            Type::INT2
                | Type::INT4
                | Type::INT8
                | Type::OID
                | Type::FLOAT4
                | Type::FLOAT8
                | Type::NUMERIC
                | Type::CHAR
                | Type::BYTEA
                | Type::UUID
                | Type::INET
                | Type::CIDR
                | Type::DATE
                | Type::TIME
                | Type::TIMESTAMP
                | Type::TIMESTAMPTZ
                | Type::INTERVAL
        )
}

/// Nulls leave the hash as it is.
pub fn of_key(values: &[Value], env: &dyn Env) -> Result<u64> {
    let mut combined = 0_u64;
    for value in values.iter().filter(|value| !value.is_null()) {
        combined ^= (of_value(value, env)? as u64)
            .wrapping_add(0x49A0_F4DD_15E5_A8E3)
            .wrapping_add(combined << 54)
            .wrapping_add(combined >> 7);
    }
    Ok(combined)
}

fn of_value(value: &Value, env: &dyn Env) -> Result<i64> {
    let of_integer = |number: i64| hash_integer(number, SEED);
    Ok(match value {
        Value::Null => 0,
        Value::Bool(truth) => of_integer(i64::from(*truth)),
        Value::Char(byte) => of_integer(i64::from(*byte as i8)),
        Value::Int2(number) => of_integer(i64::from(*number)),
        Value::Int4(number) => of_integer(i64::from(*number)),
        Value::Int8(number) => of_integer(*number),
        Value::Oid(oid) => of_integer(i64::from(*oid)),
        Value::Float4(number) => of_float(f64::from(*number)),
        Value::Float8(number) => of_float(*number),
        Value::Numeric(_) => of_numeric(value, env)?,
        Value::Text(text) => hash(text.as_bytes(), SEED),
        Value::Bpchar(text) => hash(text.trim_end_matches(' ').as_bytes(), SEED),
        Value::Citext(text) => hash(text.to_lowercase().as_bytes(), SEED),
        Value::Bytea(bytes) => hash(bytes, SEED),
        Value::Uuid(bytes) => hash(bytes, SEED),
        Value::Date(date) => of_integer(i64::from(date.0)),
        Value::Time(time) => of_integer(time.0),
        Value::Timestamp(instant) | Value::TimestampTz(instant) => of_integer(instant.0),
        Value::Interval(span) => {
            let days = i64::from(span.months) * 30 + i64::from(span.days);
            of_integer(days.wrapping_mul(MICROS_PER_DAY).wrapping_add(span.micros))
        }
        Value::Inet(address) => {
            let (family, length) = if address.is_v6 { (3, 16) } else { (2, 4) };
            hash(
                &[&[family, address.prefix], &address.octets[..length]].concat(),
                SEED,
            )
        }
        Value::Enum(_) => {
            let mut encoded = Vec::new();
            let order = key::Order {
                descending: false,
                nulls_first: false,
            };
            key::encode(value, order, &mut encoded);
            hash(&encoded, SEED)
        }
        Value::Array(array) => {
            let mut combined = 1_i64;
            for element in array.elements() {
                combined = combined
                    .wrapping_mul(31)
                    .wrapping_add(of_value(element, env)?);
            }
            combined
        }
        _ => {
            return Err(Error::unsupported(
                "hash partitioning by a value of this type",
            ));
        }
    })
}

fn of_float(number: f64) -> i64 {
    if number == 0.0 {
        return SEED;
    }
    let canonical = if number.is_nan() { f64::NAN } else { number };
    hash(&canonical.to_le_bytes(), SEED)
}

/// Of its digits in base 10,000 and its weight, both of which its binary form has.
fn of_numeric(value: &Value, env: &dyn Env) -> Result<i64> {
    const FIRST_SPECIAL_SIGN: u8 = 0xC0;
    let mut image = Vec::new();
    io::write_binary(value, Type::NUMERIC, env, &mut image)?;
    let [_count, weight, sign, _scale, digits @ ..] = image.as_chunks::<2>().0 else {
        return Err(Error::internal("a numeric has no header"));
    };
    if sign[0] >= FIRST_SPECIAL_SIGN {
        return Ok(SEED);
    }
    if digits.is_empty() {
        return Ok(SEED - 1);
    }
    let bytes: Vec<u8> = digits.iter().flat_map(|&[high, low]| [low, high]).collect();
    Ok(hash(&bytes, SEED) ^ i64::from(i16::from_be_bytes(*weight)))
}
