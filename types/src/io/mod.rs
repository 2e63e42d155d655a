//! Values as clients send and receive them, in text and in binary.
//!
//! Input looks at the type to decide what to build. Output looks at the value, and at the type only where several
//! types share a representation.

mod array;
mod binary;
mod composite;
pub(crate) mod float;
pub(crate) mod hstore;
pub mod number;
pub(crate) mod scalar;

pub use scalar::parse_bool;
use std::fmt::{self, Write};

use crate::datetime::{display, parse};
use crate::extension::{self, vector};
use crate::text_search::query;
use crate::text_search::vector::TsVector;
use crate::typmod::{self, IntervalFields};
use crate::{
    BuiltinTypes, EnumLabel, EnumValue, Env, Error, Inet, Jsonb, Oid, Result, Text, Type,
    TypeCatalog, TypeKind, Value, bail, bits, check_size, error, geometry, identifier, json, money,
    network, stack, xml,
};

pub(crate) use binary::write_image;
pub use binary::{parse_binary, write_binary};

/// Reads `text` as a value of `ty`, and fits it to `typmod` as an assignment would. Domains are checked, whether
/// `ty` is one or holds one.
pub fn parse_text(text: &str, ty: Type, typmod: i32, env: &dyn Env) -> Result<Value> {
    let value = match ty {
        Type::BOOL => scalar::parse_bool(text)
            .ok_or_else(|| Error::invalid_input(ty, text))?
            .into(),
        Type::INT2 => Value::Int2(integer(text, ty)?),
        Type::INT4 => Value::Int4(integer(text, ty)?),
        Type::INT8 => Value::Int8(integer(text, ty)?),
        Type::FLOAT4 => Value::Float4(float::parse(text, ty)?),
        Type::FLOAT8 => Value::Float8(float::parse(text, ty)?),
        Type::NUMERIC => Value::Numeric(number::in_any_notation(text, str::parse)?),
        Type::TEXT | Type::VARCHAR | Type::UNKNOWN | Type::CSTRING | Type::REFCURSOR => {
            Value::text(text)
        }
        Type::NAME => Value::text(identifier::truncate(text)),
        Type::BPCHAR => Value::Bpchar(text.into()),
        Type::CHAR => Value::Char(scalar::parse_char(text)),
        Type::BYTEA => scalar::parse_bytea(text)?.into(),
        Type::BIT | Type::VARBIT => Value::Bits(bits::parse(text)?.into()),
        Type::OID | Type::XID | Type::CID => Value::Oid(scalar::parse_oid(text, ty)?),
        Type::XID8 => Value::Unsigned(scalar::parse_integer(text, ty)?),
        Type::TID => {
            Value::Unsigned(scalar::parse_tid(text).ok_or_else(|| Error::invalid_input(ty, text))?)
        }
        Type::PG_LSN => {
            Value::Unsigned(scalar::parse_lsn(text).ok_or_else(|| Error::invalid_input(ty, text))?)
        }
        Type::DATE => parse::date(text, env)?.into(),
        Type::TIME => parse::time(text, env)?.into(),
        Type::TIMETZ => parse::timetz(text, env)?.into(),
        Type::TIMESTAMP => Value::Timestamp(parse::timestamp(text, env)?),
        Type::TIMESTAMPTZ => Value::TimestampTz(parse::timestamptz(text, env)?),
        Type::INTERVAL => parse::interval(text, IntervalFields::of(typmod), env)?.into(),
        Type::UUID => {
            Value::Uuid(scalar::parse_uuid(text).ok_or_else(|| Error::invalid_input(ty, text))?)
        }
        Type::INET | Type::CIDR => Inet::parse(text, ty)?.into(),
        Type::MACADDR | Type::MACADDR8 => Value::Unsigned(network::parse_mac(text, ty)?),
        Type::JSON => json::validate(text).map(|()| Value::text(text))?,
        Type::JSONB => text.parse::<Jsonb>()?.into(),
        Type::JSONPATH => text.parse::<json::path::Path>()?.to_string().into(),
        Type::TSVECTOR => TsVector::parse(text)?.into_value()?,
        Type::TSQUERY => Value::TsQuery(query::parse::standard(text, None, env)?.into()),
        Type::ACLITEM => Value::text(scalar::parse_aclitem(text)?),
        Type::INT2VECTOR => array::parse_vector(text, Type::INT2, env)?.into(),
        Type::OIDVECTOR => array::parse_vector(text, Type::OID, env)?.into(),
        Type::VOID => Value::VOID,
        Type::PG_SNAPSHOT | Type::TXID_SNAPSHOT => crate::TransactionSnapshot::parse(text)?.into(),
        Type::XML => xml::parse(text, env)?,
        _ if ty.is_geometric() => geometry::text::parse(text, ty)?.into(),
        Type::MONEY => money::parse(text)?,
        _ if let Some((_, own)) = extension::data_type(ty) => (own.parse)(text, env)?,
        _ if ty.is_reg() => Value::Oid(parse_reg(text, ty, env)?),
        _ => return parse_derived(text, ty, typmod, env),
    };
    typmod::assign(value, ty, typmod)
}

/// Reads a type that is defined in terms of others.
fn parse_derived(text: &str, ty: Type, typmod: i32, env: &dyn Env) -> Result<Value> {
    stack::check()?;
    let types = env.types();
    match &types.info(ty)?.kind {
        _ if !ty.is_supported() => Err(Error::unsupported(format_args!("type {ty}"))),
        TypeKind::Array(element) => array::parse(text, *element, typmod, env).map(Value::from),
        TypeKind::Multirange(range) => composite::parse_multirange(text, *range, env),
        TypeKind::Range(subtype) => {
            composite::parse_range(text, ty, *subtype, env).map(Value::from)
        }
        TypeKind::Composite(shape) => composite::parse_record(text, shape, env).map(Value::from),
        TypeKind::Enum(labels) => parse_enum(text, ty, labels, env),
        TypeKind::Domain { .. } => {
            let (base, typmod) = beneath_domains(ty, env)?;
            let value = parse_text(text, base, typmod, env)?;
            env.check_domain(&value, ty).map(|()| value)
        }
        TypeKind::Base | TypeKind::Pseudo => Err(no_input(ty)),
    }
}

fn no_input(ty: Type) -> Error {
    match ty {
        Type::RECORD => error!(
            FEATURE_NOT_SUPPORTED,
            "input of anonymous composite types is not implemented"
        ),
        _ => error!(FEATURE_NOT_SUPPORTED, "cannot accept a value of type {ty}"),
    }
}

/// The type and modifier as which a domain's value is read, before the constraints of all its levels are checked.
fn beneath_domains(domain: Type, env: &dyn Env) -> Result<(Type, i32)> {
    let mut beneath = (domain, -1);
    while let TypeKind::Domain { base, typmod } = env.types().info(beneath.0)?.kind {
        beneath = (base, typmod);
    }
    Ok(beneath)
}

/// A NULL element or field, which a domain may forbid.
pub(crate) fn null_of(ty: Type, env: &dyn Env) -> Result<Value> {
    if ty.builtin().is_none() && env.types().base_type(ty) != ty {
        env.check_domain(&Value::Null, ty)?;
    }
    Ok(Value::Null)
}

fn parse_enum(text: &str, ty: Type, labels: &[EnumLabel], env: &dyn Env) -> Result<Value> {
    match labels.iter().find(|member| member.label == text) {
        Some(member) => env
            .check_enum_label(ty, member)
            .map(|()| Value::Enum(EnumValue::new(ty, &member.key))),
        None => {
            bail!(
                INVALID_TEXT_REPRESENTATION,
                "invalid input value for enum {}: \"{text}\"",
                env.types().type_name(ty, -1)
            )
        }
    }
}

fn enum_label(value: &EnumValue, env: &dyn Env) -> Result<Text> {
    let types = env.types();
    let labels = if let TypeKind::Enum(labels) = &types.info(value.ty())?.kind {
        &labels[..]
    } else {
        &[]
    };
    let member = labels.iter().find(|member| value.has_key(&member.key));
    member
        .map(|member| member.label.clone())
        .ok_or_else(|| error!(INVALID_BINARY_REPRESENTATION, "enum value has no label"))
}

fn parse_reg(text: &str, ty: Type, env: &dyn Env) -> Result<Oid> {
    match text {
        "-" if ty != Type::REGOPER && ty != Type::REGOPERATOR => Ok(0),
        _ if !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit()) => {
            scalar::parse_oid(text, Type::OID)
        }
        _ => env.object_oid(ty, text),
    }
}

/// The type beneath any domains. A built-in type needs no look at the catalog.
pub(crate) fn base_type(ty: Type, env: &dyn Env) -> Type {
    if ty.builtin().is_some() {
        ty
    } else {
        env.types().base_type(ty)
    }
}

/// The type of the ranges, if `ty` is a multirange.
pub(crate) fn member_range(ty: Type, env: &dyn Env) -> Option<Type> {
    if ty.builtin().is_some() {
        BuiltinTypes.member_range(ty)
    } else {
        env.types().member_range(ty)
    }
}

/// Formats into a buffer of bytes.
struct Utf8<'a>(&'a mut Vec<u8>);

impl Write for Utf8<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.0.extend_from_slice(text.as_bytes());
        Ok(())
    }
}

/// Appends `value` as UTF-8. NULL has no text, and appends nothing.
#[inline]
pub fn write_text(value: &Value, ty: Type, env: &dyn Env, out: &mut Vec<u8>) -> Result<()> {
    match value {
        Value::Int4(number) => {
            out.extend_from_slice(itoa::Buffer::new().format(*number).as_bytes())
        }
        Value::Int8(number) => {
            out.extend_from_slice(itoa::Buffer::new().format(*number).as_bytes())
        }
        Value::Text(text) | Value::Bpchar(text) if !has_xml_declaration(text, ty, env) => {
            out.extend_from_slice(text.as_bytes())
        }
        _ => return write(value, ty, env, &mut Utf8(out)),
    }
    Ok(())
}

/// Such a value is not sent as it is kept.
#[inline]
fn has_xml_declaration(text: &str, ty: Type, env: &dyn Env) -> bool {
    text.starts_with("<?xml") && base_type(ty, env) == Type::XML
}

pub fn to_text(value: &Value, ty: Type, env: &dyn Env) -> Result<String> {
    let mut text = String::new();
    write(value, ty, env, &mut text)?;
    check_size(text.len()).map(|()| text)
}

fn write(value: &Value, ty: Type, env: &dyn Env, out: &mut dyn Write) -> Result<()> {
    let written = match value {
        Value::Null => Ok(()),
        Value::Bool(value) => out.write_char(if *value { 't' } else { 'f' }),
        Value::Int2(number) => out.write_str(itoa::Buffer::new().format(*number)),
        Value::Int4(number) => out.write_str(itoa::Buffer::new().format(*number)),
        Value::Int8(number) => out.write_str(itoa::Buffer::new().format(*number)),
        Value::Float4(number) => float::write(*number, env.formats().extra_float_digits, out),
        Value::Float8(number) => float::write(*number, env.formats().extra_float_digits, out),
        Value::Numeric(number) => write!(out, "{number}"),
        Value::Text(text) if has_xml_declaration(text, ty, env) => {
            out.write_str(&xml::output(text))
        }
        Value::Text(text) | Value::Bpchar(text) | Value::Citext(text) | Value::Bits(text) => {
            out.write_str(text)
        }
        Value::Char(byte) => out.write_str(&scalar::char_text(*byte)),
        Value::Bytea(held) if base_type(ty, env) == Type::TSVECTOR => {
            out.write_str(&TsVector::decode(held)?.text()?)
        }
        Value::TsQuery(query) => out.write_str(&query.text()?),
        Value::Bytea(bytes) => {
            out.write_str(&scalar::bytea_text(bytes, env.formats().bytea_output))
        }
        Value::Oid(oid) => write_oid(*oid, base_type(ty, env), env, out),
        Value::Unsigned(number) => scalar::write_unsigned(*number, base_type(ty, env), out),
        Value::Date(date) => display::date(*date, env.formats(), out),
        Value::Time(time) => display::time(*time, out),
        Value::TimeTz(time) => display::timetz(*time, out),
        Value::Timestamp(timestamp) => display::timestamp(*timestamp, None, env.formats(), out),
        Value::TimestampTz(instant) => {
            display::timestamp(*instant, Some(&env.time_zone()), env.formats(), out)
        }
        Value::Interval(interval) => {
            display::interval(*interval, env.formats().interval_style, out)
        }
        Value::Uuid(bytes) => scalar::write_uuid(bytes, out),
        Value::Inet(inet) => out.write_str(&inet.text(base_type(ty, env) == Type::CIDR)),
        Value::Jsonb(pairs) if base_type(ty, env) == Type::HSTORE => {
            out.write_str(&hstore::text(pairs))
        }
        Value::Jsonb(json) => write!(out, "{json}"),
        Value::Vector(elements) => vector::write(elements, out),
        Value::Cube(cube) => cube.write(env.formats().extra_float_digits, out),
        Value::Geometry(shape) => {
            geometry::text::write(shape, env.formats().extra_float_digits, out)
        }
        Value::Enum(member) => out.write_str(&enum_label(member, env)?),
        Value::Array(ranges) if member_range(base_type(ty, env), env).is_some() => {
            out.write_str(&composite::multirange_text(ranges, env)?)
        }
        Value::Array(array) => out.write_str(&array::text(array, base_type(ty, env), env)?),
        Value::Record(record) => out.write_str(&composite::record_text(record, env)?),
        Value::Range(range) => out.write_str(&composite::range_text(range, env)?),
    };
    written.map_err(Error::from)
}

fn write_oid(oid: Oid, ty: Type, env: &dyn Env, out: &mut dyn Write) -> fmt::Result {
    let name = match (ty.is_reg(), oid) {
        (false, _) => None,
        (true, 0) => Some(
            if ty == Type::REGOPER || ty == Type::REGOPERATOR {
                "0"
            } else {
                "-"
            }
            .to_owned(),
        ),
        (true, _) => env.object_name(ty, oid),
    };
    out.write_str(name.as_deref().unwrap_or(itoa::Buffer::new().format(oid)))
}

fn integer<T: std::str::FromStr<Err = std::num::ParseIntError>>(text: &str, ty: Type) -> Result<T> {
    number::in_any_notation(text, |text| scalar::parse_integer(text, ty))
}
