//! PostgreSQL's binary formats. Numbers are big-endian, and a part of a container follows its length, -1 for NULL.
//! Text is in the client's encoding, wherever in a value it stands.

use std::borrow::Cow;
use std::sync::Arc;

use super::{array, base_type, composite, enum_label, no_input, null_of, parse_text};
use crate::array::{Dimension, check_dimension_count};
use crate::datetime::{DAY, out_of_range};
use crate::extension::cube::{self, Cube};
use crate::extension::{earthdistance, vector};
use crate::numeric::{Digits, SCALE_MAX};
use crate::text_search::TsQuery;
use crate::text_search::vector::TsVector;
use crate::{
    Array, Cut, Date, Env, Error, Inet, Interval, Jsonb, Numeric, Range, Record, RecordShape,
    Result, Side, Text, Time, TimeTz, Timestamp, Type, TypeKind, Value, bail, bits, error,
    geometry, identifier, money, multirange, network, stack, typmod, xml,
};

const JSON_VERSION: u8 = 1;
const FAMILY_V4: u8 = 2;
const FAMILY_V6: u8 = 3;

/// Set in a cube's count of dimensions if only one corner follows.
const CUBE_IS_POINT: u32 = 1 << 31;

mod sign {
    pub const POSITIVE: u16 = 0x0000;
    pub const NEGATIVE: u16 = 0x4000;
    pub const NAN: u16 = 0xC000;
    pub const INFINITY: u16 = 0xD000;
    pub const NEGATIVE_INFINITY: u16 = 0xF000;
}

/// A range's flags. Those of the upper bound are the lower bound's shifted left by one.
mod flag {
    pub const EMPTY: u8 = 0x01;
    pub const INCLUSIVE: u8 = 0x02;
    pub const UNBOUNDED: u8 = 0x08;
}

/// Reads `bytes` as a value of `ty`, as [`parse_text`] reads text.
pub fn parse_binary(bytes: &[u8], ty: Type, typmod: i32, env: &dyn Env) -> Result<Value> {
    let mut input = Input { rest: bytes, env };
    let value = input.value(ty, typmod)?;
    if input.rest.is_empty() {
        Ok(value)
    } else {
        Err(invalid(format_args!("too many bytes for type {ty:?}")))
    }
}

/// Whether a type that is kept as its text is sent after a version, as `jsonb` is.
fn is_versioned_text(ty: Type) -> bool {
    matches!(
        ty,
        Type::JSONPATH | Type::LTREE | Type::LQUERY | Type::LTXTQUERY
    )
}

fn invalid(reason: impl std::fmt::Display) -> Error {
    error!(
        INVALID_BINARY_REPRESENTATION,
        "incorrect binary data format: {reason}"
    )
}

struct Input<'a> {
    rest: &'a [u8],
    env: &'a dyn Env,
}

impl<'a> Input<'a> {
    fn take(&mut self, length: usize) -> Result<&'a [u8]> {
        self.rest
            .split_off(..length)
            .ok_or_else(|| error!(PROTOCOL_VIOLATION, "insufficient data left in message"))
    }

    fn bytes<const N: usize>(&mut self) -> Result<[u8; N]> {
        let bytes = self.take(N)?;
        Ok(std::array::from_fn(|index| bytes[index]))
    }

    fn u16(&mut self) -> Result<u16> {
        self.bytes().map(u16::from_be_bytes)
    }

    fn i32(&mut self) -> Result<i32> {
        self.bytes().map(i32::from_be_bytes)
    }

    fn i64(&mut self) -> Result<i64> {
        self.bytes().map(i64::from_be_bytes)
    }

    fn unsigned(&mut self, length: usize) -> Result<u64> {
        Ok(self
            .take(length)?
            .iter()
            .fold(0, |number, &byte| number << 8 | u64::from(byte)))
    }

    fn count(&mut self) -> Result<usize> {
        usize::try_from(self.i32()?).map_err(|_| invalid("negative count"))
    }

    fn remaining_text(&mut self) -> Result<Cow<'a, str>> {
        self.env.decode_client_text(std::mem::take(&mut self.rest))
    }

    fn snapshot(&mut self) -> Result<crate::TransactionSnapshot> {
        let count = self.count()?;
        let xmin = self.unsigned(8)?;
        let xmax = self.unsigned(8)?;
        let in_progress = (0..count)
            .map(|_| self.unsigned(8))
            .collect::<Result<_>>()?;
        crate::TransactionSnapshot::checked(xmin, xmax, in_progress)
            .ok_or_else(|| invalid("a snapshot's ids are out of order"))
    }

    /// A part of a container.
    fn part(&mut self, ty: Type, typmod: i32) -> Result<Value> {
        match self.i32()? {
            -1 => null_of(ty, self.env),
            length => {
                let bytes = usize::try_from(length)
                    .ok()
                    .and_then(|length| self.rest.split_off(..length));
                parse_binary(
                    bytes.ok_or_else(|| invalid("insufficient data left in message"))?,
                    ty,
                    typmod,
                    self.env,
                )
            }
        }
    }

    /// Checks the type that a container declares for a part. The OIDs of users' types differ between databases.
    fn expect_type(&mut self, expected: Type) -> Result<()> {
        let sent = Type(self.i32()? as u32);
        if sent != expected && sent.builtin().is_some() && expected.builtin().is_some() {
            bail!(
                DATATYPE_MISMATCH,
                "binary data has type {} ({sent}) instead of expected {} ({expected})",
                sent.0,
                expected.0
            );
        }
        Ok(())
    }

    fn value(&mut self, ty: Type, typmod: i32) -> Result<Value> {
        let value = match ty {
            Type::BOOL => Value::Bool(self.bytes()? != [0]),
            Type::INT2 => Value::Int2(self.u16()? as i16),
            Type::INT4 => Value::Int4(self.i32()?),
            Type::INT8 => Value::Int8(self.i64()?),
            Type::FLOAT4 => Value::Float4(f32::from_be_bytes(self.bytes()?)),
            Type::FLOAT8 => Value::Float8(f64::from_be_bytes(self.bytes()?)),
            Type::NUMERIC => self.numeric()?.into(),
            Type::NAME => {
                let name = self.remaining_text()?;
                if name.len() > identifier::NAME_BYTES_MAX {
                    bail!(NAME_TOO_LONG, "identifier too long");
                }
                parse_text(&name, ty, -1, self.env)?
            }
            Type::TEXT
            | Type::VARCHAR
            | Type::BPCHAR
            | Type::CITEXT
            | Type::QUERY_INT
            | Type::JSON
            | Type::XML
            | Type::UNKNOWN
            | Type::CSTRING
            | Type::REFCURSOR
            | Type::VOID => parse_text(&self.remaining_text()?, ty, -1, self.env)?,
            _ if ty == Type::JSONB || is_versioned_text(ty) => match self.bytes()? {
                [JSON_VERSION] => parse_text(&self.remaining_text()?, ty, -1, self.env)?,
                [version] => {
                    return Err(invalid(format_args!(
                        "unsupported {ty} version number {version}"
                    )));
                }
            },
            Type::CHAR => Value::Char(u8::from_be_bytes(self.bytes()?)),
            Type::TSVECTOR => TsVector::receive(&mut self.rest, self.env)?.into_value()?,
            Type::PG_SNAPSHOT | Type::TXID_SNAPSHOT => self.snapshot()?.into(),
            Type::TSQUERY => {
                let read_text =
                    |text: &[u8]| Ok(self.env.decode_client_text(text)?.as_ref().into());
                Value::TsQuery(TsQuery::receive(&mut self.rest, read_text)?.into())
            }
            Type::BYTEA => Value::Bytea(std::mem::take(&mut self.rest).into()),
            Type::BIT | Type::VARBIT => {
                let length = self.count()?;
                Value::Bits(bits::unpack(self.take(length.div_ceil(8))?, length).into())
            }
            Type::MACADDR8 if self.rest.len() == 6 => {
                Value::Unsigned(network::widen_mac(self.unsigned(6)?))
            }
            Type::MACADDR | Type::TID => Value::Unsigned(self.unsigned(6)?),
            Type::MACADDR8 | Type::PG_LSN | Type::XID8 => Value::Unsigned(self.unsigned(8)?),
            Type::DATE => Date(self.i32()?).add_days(0)?.into(),
            Type::TIME => self.time()?.into(),
            Type::TIMETZ => match (self.time()?, self.i32()?) {
                (time, west) if west.unsigned_abs() <= TimeTz::OFFSET_MAX as u32 => TimeTz {
                    time,
                    offset: -west,
                }
                .into(),
                _ => bail!(
                    INVALID_TIME_ZONE_DISPLACEMENT_VALUE,
                    "time zone displacement out of range"
                ),
            },
            Type::TIMESTAMP => Value::Timestamp(Timestamp(self.i64()?).add_micros(0)?),
            Type::TIMESTAMPTZ => Value::TimestampTz(Timestamp(self.i64()?).add_micros(0)?),
            Type::INTERVAL => {
                let micros = self.i64()?;
                let days = self.i32()?;
                Interval::new(self.i32()?, days, micros)
                    .as_binary_means(self.env)
                    .into()
            }
            Type::UUID => Value::Uuid(self.bytes()?),
            Type::INET | Type::CIDR => self.inet(ty)?.into(),
            Type::HSTORE => self.hstore()?.into(),
            Type::VECTOR => self.vector()?,
            Type::CUBE => self.cube()?.into(),
            Type::EARTH => earthdistance::from_cube(&self.cube()?.into(), self.env)?,
            Type::MONEY => money::of_cents(self.i64()?),
            _ if ty.is_geometric() => geometry::binary::receive(&mut self.rest, ty)?.into(),
            _ if matches!(ty, Type::OID | Type::XID | Type::CID) || ty.is_reg() => {
                Value::Oid(self.i32()? as u32)
            }
            _ => return self.derived(ty, typmod),
        };
        typmod::assign(value, ty, typmod)
    }

    fn derived(&mut self, ty: Type, typmod: i32) -> Result<Value> {
        stack::check()?;
        match &self.env.types().info(ty)?.kind {
            _ if !ty.is_supported() => Err(Error::unsupported(format_args!("type {ty}"))),
            TypeKind::Array(element) => self.array(*element, typmod).map(Value::from),
            TypeKind::Range(subtype) => self.range(ty, *subtype).map(Value::from),
            TypeKind::Multirange(range) => {
                let ranges = (0..self.count()?)
                    .map(|_| self.part(*range, -1))
                    .collect::<Result<Vec<_>>>()?;
                multirange::covering(*range, multirange::spans(&ranges, self.env)?)
            }
            TypeKind::Composite(shape) => self.record(shape).map(Value::from),
            TypeKind::Enum(_) => parse_text(&self.remaining_text()?, ty, -1, self.env),
            TypeKind::Domain { .. } => {
                let (base, typmod) = super::beneath_domains(ty, self.env)?;
                let value = self.value(base, typmod)?;
                self.env.check_domain(&value, ty).map(|()| value)
            }
            TypeKind::Base | TypeKind::Pseudo => Err(no_input(ty)),
        }
    }

    fn time(&mut self) -> Result<Time> {
        Some(self.i64()?)
            .filter(|micros| (0..=DAY).contains(micros))
            .map(Time)
            .ok_or_else(|| out_of_range("time"))
    }

    /// A count of digits in base 10000, the position of the first, the sign, the scale, and the digits.
    fn numeric(&mut self) -> Result<Numeric> {
        let count = self.u16()?;
        let weight = self.u16()? as i16;
        let sign = self.u16()?;
        let scale = self.u16()?;
        let mut digits = String::new();
        for _ in 0..count {
            match self.u16()? {
                digit @ ..10_000 => digits += &format!("{digit:04}"),
                _ => return Err(invalid("invalid digit in numeric")),
            }
        }
        let minus = match sign {
            _ if i32::from(scale) > SCALE_MAX => return Err(invalid("invalid scale in numeric")),
            sign::POSITIVE => "",
            sign::NEGATIVE => "-",
            sign::NAN => return Ok(Numeric::NAN),
            sign::INFINITY | sign::NEGATIVE_INFINITY => {
                return Ok(Numeric::infinity(sign == sign::NEGATIVE_INFINITY));
            }
            _ => return Err(invalid("invalid sign in numeric")),
        };
        let exponent = (i32::from(weight) + 1) * 4;
        digits.truncate((exponent + i32::from(scale)).max(0) as usize);
        let exact = if digits.is_empty() {
            Numeric::ZERO
        } else {
            format!("{minus}0.{digits}e{exponent}").parse()?
        };
        exact.trunc(scale.into())
    }

    fn inet(&mut self, ty: Type) -> Result<Inet> {
        let [family, prefix, _is_cidr, length] = self.bytes()?;
        let mut inet = Inet {
            is_v6: family == FAMILY_V6,
            prefix,
            octets: [0; 16],
        };
        if !matches!((family, length), (FAMILY_V4, 4) | (FAMILY_V6, 16)) || prefix > inet.width() {
            return Err(invalid(format_args!(
                "invalid family, prefix or length in {ty}"
            )));
        }
        inet.octets[..length.into()].copy_from_slice(self.take(length.into())?);
        if ty == Type::INET || inet == inet.network() {
            Ok(inet)
        } else {
            Err(invalid("cidr has bits set to right of mask"))
        }
    }

    fn vector(&mut self) -> Result<Value> {
        let dimensions = self.u16()?;
        if self.u16()? != 0 {
            bail!(DATA_EXCEPTION, "expected unused to be 0");
        }
        let elements = (0..dimensions).map(|_| self.bytes().map(f32::from_be_bytes));
        vector::new(elements.collect::<Result<_>>()?)
    }

    fn cube(&mut self) -> Result<Cube> {
        let header = u32::from_be_bytes(self.bytes()?);
        // One too many are enough to be refused.
        let dimensions = (cube::DIMENSIONS_MAX + 1).min((header & !CUBE_IS_POINT) as usize);
        let mut corner = || -> Result<Vec<f64>> {
            (0..dimensions)
                .map(|_| self.bytes().map(f64::from_be_bytes))
                .collect()
        };
        let first = corner()?;
        if header & CUBE_IS_POINT == 0 {
            Cube::between(&first, &corner()?)
        } else {
            Cube::between(&first, &first)
        }
    }

    fn hstore(&mut self) -> Result<Jsonb> {
        let mut pairs = Vec::new();
        for _ in 0..self.count()? {
            let key = self.part(Type::TEXT, -1)?;
            let value = self.part(Type::TEXT, -1)?;
            let key = key.as_str().ok_or_else(|| {
                error!(
                    NULL_VALUE_NOT_ALLOWED,
                    "null value not allowed for hstore key"
                )
            })?;
            pairs.push((
                Text::from(key),
                value
                    .as_str()
                    .map_or(Jsonb::Null, |value| Jsonb::String(value.into())),
            ));
        }
        pairs.reverse();
        Ok(Jsonb::object(pairs))
    }

    fn array(&mut self, element_type: Type, typmod: i32) -> Result<Array> {
        let dimension_count = self.count()?;
        check_dimension_count(dimension_count)?;
        if self.count()? > 1 {
            return Err(invalid("invalid array flags"));
        }
        self.expect_type(element_type)?;
        let dimensions = (0..dimension_count).map(|_| {
            Ok(Dimension {
                len: self.count()?,
                lower: self.i32()?,
            })
        });
        let dimensions = dimensions.collect::<Result<Vec<_>>>()?;
        let elements =
            (0..Array::count_elements(&dimensions)?).map(|_| self.part(element_type, typmod));
        Array::new(element_type, dimensions, elements.collect::<Result<_>>()?)
    }

    fn record(&mut self, shape: &Arc<RecordShape>) -> Result<Record> {
        let count = self.count()?;
        let expected = shape.fields.len();
        if count != expected {
            bail!(
                DATATYPE_MISMATCH,
                "wrong number of columns: {count}, expected {expected}"
            );
        }
        let values = shape.fields.iter().map(|field| {
            self.expect_type(field.ty)
                .and_then(|()| self.part(field.ty, field.typmod))
        });
        Record::new(shape.clone(), values.collect::<Result<_>>()?)
    }

    fn range(&mut self, ty: Type, subtype: Type) -> Result<Range> {
        let [flags] = self.bytes()?;
        if flags & flag::EMPTY != 0 {
            return Ok(Range::empty(ty));
        }
        let mut bound = |flags: u8, cut: fn(Value, bool) -> Cut| -> Result<Cut> {
            let value = if flags & flag::UNBOUNDED == 0 {
                self.part(subtype, -1)?
            } else {
                Value::Null
            };
            Ok(cut(value, flags & flag::INCLUSIVE != 0))
        };
        let lower = bound(flags, Cut::lower)?;
        let upper = bound(flags >> 1, Cut::upper)?;
        Range::new(ty, lower, upper, self.env)
    }
}

/// Appends `value` without a length. NULL appends nothing.
pub fn write_binary(value: &Value, ty: Type, env: &dyn Env, out: &mut Vec<u8>) -> Result<()> {
    write_value(value, ty, env, TextIn::ClientEncoding, out)
}

/// As [`write_binary`], but the same for every client.
pub(crate) fn write_image(value: &Value, ty: Type, env: &dyn Env, out: &mut Vec<u8>) -> Result<()> {
    write_value(value, ty, env, TextIn::Utf8, out)
}

#[derive(Clone, Copy)]
enum TextIn {
    ClientEncoding,
    Utf8,
}

fn write_string(text: &str, env: &dyn Env, text_in: TextIn, out: &mut Vec<u8>) -> Result<()> {
    let start = out.len();
    out.extend_from_slice(text.as_bytes());
    match text_in {
        TextIn::ClientEncoding => env.encode_client_text(out, start),
        TextIn::Utf8 => Ok(()),
    }
}

fn write_value(
    value: &Value,
    ty: Type,
    env: &dyn Env,
    text_in: TextIn,
    out: &mut Vec<u8>,
) -> Result<()> {
    match value {
        Value::Null => {}
        Value::Text(text)
            if matches!(base_type(ty, env), Type::PG_SNAPSHOT | Type::TXID_SNAPSHOT) =>
        {
            crate::TransactionSnapshot::parse(text)?.send(out)
        }
        Value::Bool(value) => out.push(u8::from(*value)),
        Value::Int2(number) => out.extend(number.to_be_bytes()),
        Value::Int4(number) | Value::Date(Date(number)) => out.extend(number.to_be_bytes()),
        Value::Int8(number)
        | Value::Time(Time(number))
        | Value::Timestamp(Timestamp(number))
        | Value::TimestampTz(Timestamp(number)) => out.extend(number.to_be_bytes()),
        Value::Float4(number) => out.extend(number.to_be_bytes()),
        Value::Float8(number) => out.extend(number.to_be_bytes()),
        Value::Numeric(number) => write_numeric(number, out),
        Value::Geometry(shape) => out.extend(geometry::binary::to_bytes(shape)),
        Value::Text(text) if super::has_xml_declaration(text, ty, env) => {
            write_string(&xml::output(text), env, text_in, out)?
        }
        Value::Text(text) | Value::Bpchar(text) | Value::Citext(text) => {
            out.extend((is_versioned_text(base_type(ty, env))).then_some(JSON_VERSION));
            write_string(text, env, text_in, out)?;
        }
        Value::Char(byte) => out.push(*byte),
        Value::Bytea(held) if base_type(ty, env) == Type::TSVECTOR => {
            TsVector::decode(held)?.send(|text, out| write_string(text, env, text_in, out), out)?
        }
        Value::TsQuery(query) => {
            query.send(|text, out| write_string(text, env, text_in, out), out)?
        }
        Value::Bytea(bytes) => out.extend_from_slice(bytes),
        Value::Bits(digits) => {
            write_count(digits.len(), out);
            out.extend(bits::pack(digits));
        }
        Value::Oid(oid) => out.extend(oid.to_be_bytes()),
        Value::Unsigned(held) if base_type(ty, env) == Type::MONEY => {
            out.extend(money::cents(*held).to_be_bytes())
        }
        Value::Unsigned(number) => {
            let unused = if matches!(base_type(ty, env), Type::MACADDR | Type::TID) {
                2
            } else {
                0
            };
            out.extend_from_slice(&number.to_be_bytes()[unused..]);
        }
        Value::TimeTz(time) => out.extend(
            time.time
                .0
                .to_be_bytes()
                .into_iter()
                .chain((-time.offset).to_be_bytes()),
        ),
        Value::Interval(interval) => {
            let is_for_client = matches!(text_in, TextIn::ClientEncoding);
            if is_for_client && interval.as_binary_means(env).is_finite() != interval.is_finite() {
                return Err(error!(DATETIME_FIELD_OVERFLOW, "interval out of range")
                    .detail("In the PostgreSQL version that the server reports, its binary form means another interval.")
                    .hint("Read it as text."));
            }
            out.extend(interval.micros.to_be_bytes());
            out.extend(
                [interval.days, interval.months]
                    .map(i32::to_be_bytes)
                    .as_flattened(),
            );
        }
        Value::Uuid(bytes) => out.extend(bytes),
        Value::Inet(inet) => {
            let family = if inet.is_v6 { FAMILY_V6 } else { FAMILY_V4 };
            let length = inet.width() / 8;
            out.extend([
                family,
                inet.prefix,
                u8::from(base_type(ty, env) == Type::CIDR),
                length,
            ]);
            out.extend_from_slice(&inet.octets[..length.into()]);
        }
        Value::Jsonb(pairs) if base_type(ty, env) == Type::HSTORE => {
            write_count(pairs.as_members().len(), out);
            for (key, value) in pairs.as_members() {
                write_part(&key.clone().into(), Type::TEXT, env, text_in, out)?;
                write_part(
                    &value.as_string().cloned().into(),
                    Type::TEXT,
                    env,
                    text_in,
                    out,
                )?;
            }
        }
        Value::Jsonb(json) => {
            out.push(JSON_VERSION);
            write_string(&json.to_string(), env, text_in, out)?;
        }
        Value::Vector(elements) => {
            out.extend((elements.len() as u16).to_be_bytes());
            out.extend([0, 0]);
            out.extend(elements.iter().flat_map(|element| element.to_be_bytes()));
        }
        Value::Cube(cube) => {
            let flag = if cube.is_point() { CUBE_IS_POINT } else { 0 };
            out.extend((flag | cube.sides.len() as u32).to_be_bytes());
            out.extend(
                cube.corners()
                    .concat()
                    .into_iter()
                    .flat_map(f64::to_be_bytes),
            );
        }
        Value::Enum(member) => write_string(&enum_label(member, env)?, env, text_in, out)?,
        Value::Array(ranges) if super::member_range(base_type(ty, env), env).is_some() => {
            write_count(ranges.elements().len(), out);
            for range in ranges.elements() {
                write_part(range, ranges.element_type(), env, text_in, out)?;
            }
        }
        Value::Array(array) => write_array(
            array,
            array::element_type(array, ty, env),
            env,
            text_in,
            out,
        )?,
        Value::Record(record) => {
            let record = record.current(env)?;
            write_count(record.values().len(), out);
            for (field, value) in record.fields() {
                out.extend(field.ty.0.to_be_bytes());
                write_part(value, field.ty, env, text_in, out)?;
            }
        }
        Value::Range(range) => write_range(range, env, text_in, out)?,
    }
    Ok(())
}

fn write_count(count: usize, out: &mut Vec<u8>) {
    out.extend((count as i32).to_be_bytes());
}

fn write_part(
    value: &Value,
    ty: Type,
    env: &dyn Env,
    text_in: TextIn,
    out: &mut Vec<u8>,
) -> Result<()> {
    out.extend((-1i32).to_be_bytes());
    if !value.is_null() {
        let start = out.len();
        write_value(value, ty, env, text_in, out)?;
        let length = (out.len() - start) as i32;
        out[start - 4..start].copy_from_slice(&length.to_be_bytes());
    }
    Ok(())
}

fn write_numeric(number: &Numeric, out: &mut Vec<u8>) {
    // PostgreSQL's infinities report this scale, as a side effect of how it stores them.
    const SCALE_OF_INFINITY: u16 = 32;
    let words = match number.to_digits() {
        Some(Digits {
            negative,
            digits,
            scale,
        }) => {
            let fraction_groups = scale.div_ceil(4);
            let aligned = digits + &"0".repeat(fraction_groups * 4 - scale);
            let value = |group: &[u8]| {
                group
                    .iter()
                    .fold(0, |value, digit| value * 10 + u16::from(digit - b'0'))
            };
            let mut groups: Vec<u16> = aligned.as_bytes().rchunks(4).rev().map(value).collect();
            let weight = if number.is_zero() {
                0
            } else {
                groups.len().wrapping_sub(fraction_groups + 1) as u16
            };
            while groups.pop_if(|group| *group == 0).is_some() {}
            let sign = if negative {
                sign::NEGATIVE
            } else {
                sign::POSITIVE
            };
            [
                &[groups.len() as u16, weight, sign, scale as u16],
                &groups[..],
            ]
            .concat()
        }
        None if number.is_nan() => vec![0, 0, sign::NAN, 0],
        None => {
            vec![
                0,
                0,
                if number.is_negative() {
                    sign::NEGATIVE_INFINITY
                } else {
                    sign::INFINITY
                },
                SCALE_OF_INFINITY,
            ]
        }
    };
    out.extend(words.into_iter().flat_map(u16::to_be_bytes));
}

fn write_array(
    array: &Array,
    element_type: Type,
    env: &dyn Env,
    text_in: TextIn,
    out: &mut Vec<u8>,
) -> Result<()> {
    write_count(array.dimensions().len(), out);
    write_count(array.elements().iter().any(Value::is_null).into(), out);
    out.extend(element_type.0.to_be_bytes());
    for dimension in array.dimensions() {
        write_count(dimension.len, out);
        out.extend(dimension.lower.to_be_bytes());
    }
    for element in array.elements() {
        write_part(element, element_type, env, text_in, out)?;
    }
    Ok(())
}

fn write_range(range: &Range, env: &dyn Env, text_in: TextIn, out: &mut Vec<u8>) -> Result<()> {
    let flags = |cut: &Cut, inclusive_side| match cut.side() {
        Some(side) if side == inclusive_side => flag::INCLUSIVE,
        Some(_) => 0,
        None => flag::UNBOUNDED,
    };
    let cuts = range.cuts();
    out.push(cuts.map_or(flag::EMPTY, |(lower, upper)| {
        flags(lower, Side::Below) | flags(upper, Side::Above) << 1
    }));
    let subtype = composite::subtype(range, env)?;
    let bounds = cuts
        .into_iter()
        .flat_map(|(lower, upper)| [lower, upper])
        .filter_map(Cut::value);
    for bound in bounds {
        write_part(bound, subtype, env, text_in, out)?;
    }
    Ok(())
}
