//! Making JSON of SQL values.
//!
//! Everything is first written as `json` text, whose spacing each function inherits from PostgreSQL. The `jsonb`
//! functions parse that text, so the two types cannot disagree on how a value converts.

use std::fmt::Write;

use crate::datetime::display;
use crate::json::{self, quote};
use crate::{
    Accumulator, Array, Builtin, Call, Env, Error, Formats, Jsonb, Record, Result, SqlState, Type,
    Value, bail, builtins, check_size, io,
};

pub(crate) fn write(value: &Value, ty: Type, env: &dyn Env, out: &mut String) -> Result<()> {
    match value {
        Value::Null => out.push_str("null"),
        Value::Bool(value) => write!(out, "{value}")?,
        Value::Jsonb(json) => write!(out, "{json}")?,
        Value::Text(json) if io::base_type(ty, env) == Type::JSON => out.push_str(json),
        Value::Array(array) if io::member_range(io::base_type(ty, env), env).is_none() => {
            write_array(array, ",", env, out)?
        }
        Value::Record(record) => write_record(record, ",", env, out)?,
        _ => match scalar_text(value, ty, env)? {
            number if is_numeric(value) && json::is_number(&number) => out.push_str(&number),
            text => write!(out, "{}", quote(&text))?,
        },
    }
    check_size(out.len())
}

fn is_numeric(value: &Value) -> bool {
    matches!(value, Value::Numeric(_)) || value.as_i64().is_some() || value.as_f64().is_some()
}

/// Dates and times are in ISO 8601, whatever the session's style.
pub(super) fn scalar_text(value: &Value, ty: Type, env: &dyn Env) -> Result<String> {
    let mut text = String::new();
    match *value {
        Value::Bool(value) => write!(text, "{value}")?,
        Value::Date(date) => display::date(date, Formats::default(), &mut text)?,
        Value::TimeTz(time) => display::timetz(time, &mut text)?,
        Value::Timestamp(local) => display::timestamp_iso8601(local, None, &mut text)?,
        Value::TimestampTz(instant) => {
            display::timestamp_iso8601(
                instant,
                Some(env.time_zone().offset_at(instant)),
                &mut text,
            )?;
        }
        _ => return io::to_text(value, ty, env),
    }
    Ok(text)
}

/// `separator` stands between the items of the outermost dimension.
fn write_array(array: &Array, separator: &str, env: &dyn Env, out: &mut String) -> Result<()> {
    let [outer, inner @ ..] = array.dimensions() else {
        return Ok(out.write_str("[]")?);
    };
    out.push('[');
    for (index, items) in array
        .elements()
        .chunks(array.elements().len() / outer.len)
        .enumerate()
    {
        out.push_str(if index > 0 { separator } else { "" });
        if inner.is_empty() {
            write(&items[0], array.element_type(), env, out)?;
        } else {
            write_array(
                &Array::new(array.element_type(), inner.to_vec(), items.to_vec())?,
                ",",
                env,
                out,
            )?;
        }
    }
    Ok(out.write_char(']')?)
}

fn write_record(record: &Record, separator: &str, env: &dyn Env, out: &mut String) -> Result<()> {
    out.push('{');
    for (index, (field, value)) in record.current(env)?.fields().enumerate() {
        write!(
            out,
            "{}{}:",
            if index > 0 { separator } else { "" },
            quote(&field.name)
        )?;
        write(value, field.ty, env, out)?;
    }
    Ok(out.write_char('}')?)
}

/// Writes arguments `index` and `index + 1` as a key and its value. A NULL key raises `null_key`. Returns the key.
pub(crate) fn write_member(
    call: &Call,
    index: usize,
    null_key: SqlState,
    out: &mut String,
) -> Result<String> {
    let key = &call.args[index];
    let ty = call.types[index];
    if key.is_null() {
        return Err(Error::new(
            null_key,
            "null value not allowed for object key",
        ));
    }
    if matches!(key, Value::Array(_) | Value::Record(_) | Value::Jsonb(_))
        || io::base_type(ty, call.env) == Type::JSON
    {
        bail!(
            INVALID_PARAMETER_VALUE,
            "key value must be scalar, not array, composite, or json"
        );
    }
    let key = scalar_text(key, ty, call.env)?;
    write!(out, "{} : ", quote(&key))?;
    write(&call.args[index + 1], call.types[index + 1], call.env, out)?;
    Ok(key)
}

/// The finished text as the type that the call returns.
fn finish(text: String, call: &Call) -> Result<Value> {
    if call.returns == Type::JSONB {
        text.parse::<Jsonb>().map(Value::from)
    } else {
        Ok(text.into())
    }
}

fn build(call: &Call, write: impl FnOnce(&mut String) -> Result<()>) -> Result<Value> {
    let mut out = String::new();
    write(&mut out)?;
    finish(out, call)
}

fn build_array(call: &Call) -> Result<Value> {
    let mut out = String::from("[");
    for (index, (value, &ty)) in call.args.iter().zip(call.types).enumerate() {
        out.push_str(if index > 0 { ", " } else { "" });
        write(value, ty, call.env, &mut out)?;
    }
    finish(out + "]", call)
}

fn build_object(call: &Call) -> Result<Value> {
    if call.args.len() % 2 == 1 {
        bail!(
            INVALID_PARAMETER_VALUE,
            "argument list must have even number of elements"
        );
    }
    let mut out = String::from("{");
    for index in (0..call.args.len()).step_by(2) {
        out.push_str(if index > 0 { ", " } else { "" });
        write_member(call, index, SqlState::INVALID_PARAMETER_VALUE, &mut out)?;
    }
    finish(out + "}", call)
}

/// The keys and values in a list where they alternate, or in a table of two columns.
pub(crate) fn pairs_of(array: &Array) -> Result<impl Iterator<Item = (&Value, &Value)>> {
    match array.dimensions() {
        [list] if list.len % 2 == 1 => bail!(
            ARRAY_SUBSCRIPT_ERROR,
            "array must have even number of elements"
        ),
        [_, columns] if columns.len != 2 => {
            bail!(ARRAY_SUBSCRIPT_ERROR, "array must have two columns")
        }
        [_, _, _, ..] => bail!(ARRAY_SUBSCRIPT_ERROR, "wrong number of array subscripts"),
        _ => Ok(array.elements().chunks(2).map(|pair| (&pair[0], &pair[1]))),
    }
}

fn object_of<'a>(
    pairs: impl Iterator<Item = (&'a Value, &'a Value)>,
    call: &Call,
) -> Result<Value> {
    let args: Vec<_> = pairs
        .flat_map(|(key, value)| [key.clone(), value.clone()])
        .collect();
    if args.iter().step_by(2).any(Value::is_null) {
        bail!(
            NULL_VALUE_NOT_ALLOWED,
            "null value not allowed for object key"
        );
    }
    build_object(&Call {
        args: &args,
        types: &vec![Type::TEXT; args.len()],
        ..*call
    })
}

fn zipped_object(keys: &Array, values: &Array, call: &Call) -> Result<Value> {
    if keys.dimensions().len() > 1 || keys.dimensions().len() != values.dimensions().len() {
        bail!(ARRAY_SUBSCRIPT_ERROR, "wrong number of array subscripts");
    }
    if keys.elements().len() != values.elements().len() {
        bail!(ARRAY_SUBSCRIPT_ERROR, "mismatched array dimensions");
    }
    object_of(keys.elements().iter().zip(values.elements()), call)
}

fn separator(pretty: bool) -> &'static str {
    if pretty { ",\n " } else { "," }
}

builtins! {
    pub(super) const FUNCTIONS(call);

    stable fn to_json(value: anyelement) -> json { build(call, |out| write(value, call.types[0], call.env, out)) }
    stable fn to_jsonb(value: anyelement) -> jsonb { build(call, |out| write(value, call.types[0], call.env, out)) }
    stable fn array_to_json(array: anyarray, pretty: bool = "false") -> json {
        build(call, |out| write_array(array, separator(pretty), call.env, out))
    }
    stable fn row_to_json(row: record, pretty: bool = "false") -> json {
        build(call, |out| write_record(row, separator(pretty), call.env, out))
    }

    stable fn json_build_array() -> json { build_array(call) }
    stable fn jsonb_build_array() -> jsonb { build_array(call) }
    stable fn json_build_array(_values: variadic<any>) -> json { build_array(call) }
    stable fn jsonb_build_array(_values: variadic<any>) -> jsonb { build_array(call) }
    stable fn json_build_object() -> json { build_object(call) }
    stable fn jsonb_build_object() -> jsonb { build_object(call) }
    stable fn json_build_object(_pairs: variadic<any>) -> json { build_object(call) }
    stable fn jsonb_build_object(_pairs: variadic<any>) -> jsonb { build_object(call) }

    immutable fn json_object(pairs: text_array) -> json { object_of(pairs_of(pairs)?, call) }
    immutable fn jsonb_object(pairs: text_array) -> jsonb { object_of(pairs_of(pairs)?, call) }
    immutable fn json_object(keys: text_array, values: text_array) -> json { zipped_object(keys, values, call) }
    immutable fn jsonb_object(keys: text_array, values: text_array) -> jsonb { zipped_object(keys, values, call) }
}

pub(super) const AGGREGATES: &[Builtin] = &[
    Builtin::aggregate::<Items<false>>("json_agg", &[Type::ANYELEMENT], Type::JSON)
        .accepting_nulls(),
    Builtin::aggregate::<Items<false>>("jsonb_agg", &[Type::ANYELEMENT], Type::JSONB)
        .accepting_nulls(),
    Builtin::aggregate::<Items<true>>("json_object_agg", &[Type::ANY, Type::ANY], Type::JSON)
        .accepting_nulls(),
    Builtin::aggregate::<Items<true>>("jsonb_object_agg", &[Type::ANY, Type::ANY], Type::JSONB)
        .accepting_nulls(),
];

/// The text between the brackets of an array, or of an object.
#[derive(Default)]
struct Items<const IS_OBJECT: bool>(String);

impl<const IS_OBJECT: bool> Accumulator for Items<IS_OBJECT> {
    fn add(&mut self, call: &Call) -> Result<()> {
        self.0.push_str(match call.args {
            _ if self.0.is_empty() => "",
            [Value::Array(_) | Value::Record(_)] => ", \n ",
            _ => ", ",
        });
        if IS_OBJECT {
            write_member(call, 0, SqlState::INVALID_PARAMETER_VALUE, &mut self.0).map(drop)
        } else {
            write(&call.args[0], call.types[0], call.env, &mut self.0)
        }
    }

    fn finish(&self, call: &Call) -> Result<Value> {
        match &self.0 {
            items if items.is_empty() => Ok(Value::Null),
            items if IS_OBJECT => finish(format!("{{ {items} }}"), call),
            items => finish(format!("[{items}]"), call),
        }
    }

    fn heap_size(&self) -> usize {
        self.0.capacity()
    }
}
