//! The constructors and `IS JSON`.

use std::borrow::Cow;
use std::collections::HashSet;

use super::{ItemType, Options};
use crate::builtins::json::build::{write, write_member};
use crate::json::{self, Document, Kind, Raw};
use crate::{
    Accumulator, Call, Env, Error, Result, SqlState, Type, Value, bail, check_size, io, stack,
    string,
};

/// The items of an array or the members of an object, as far as they have been written.
#[derive(Default)]
pub(crate) struct Contents {
    text: String,
    /// Kept only if they must be unique.
    keys: HashSet<String>,
    key_bytes: usize,
}

impl Contents {
    fn add_item(&mut self, value: &Value, ty: Type, gap: &str, env: &dyn Env) -> Result<()> {
        if !self.text.is_empty() {
            self.text.push_str(gap);
        }
        write(value, ty, env, &mut self.text)
    }

    /// Arguments `index` and `index + 1` are a key and its value. An absent member's key must be unique too.
    fn add_member(
        &mut self,
        call: &Call,
        index: usize,
        options: Options,
        null_key: SqlState,
    ) -> Result<()> {
        let start = self.text.len();
        if start > 0 {
            self.text.push_str(", ");
        }
        let key = write_member(call, index, null_key, &mut self.text)?;
        if call.args[index + 1].is_null() && options.absent_on_null {
            self.text.truncate(start);
        }
        if options.unique_keys {
            self.key_bytes += key.len() + size_of::<String>();
            check_size(self.key_bytes)?;
            if let Some(key) = self.keys.replace(key) {
                bail!(
                    DUPLICATE_JSON_OBJECT_KEY_VALUE,
                    "duplicate JSON object key value: {}",
                    json::quote(&key)
                );
            }
        }
        Ok(())
    }
}

/// JSON text as the type that the call returns.
fn finish(text: &str, options: Options, call: &Call) -> Result<Value> {
    if io::base_type(call.returns, call.env) != Type::BYTEA {
        return io::parse_text(text, call.returns, options.typmod, call.env);
    }
    let bytes = Value::from(text.as_bytes().to_vec());
    if call.returns != Type::BYTEA {
        call.env.check_domain(&bytes, call.returns)?;
    }
    Ok(bytes)
}

pub(super) fn object(call: &Call) -> Result<Value> {
    let options = Options::from_value(call.args.first())?;
    let null_key = match call.returns {
        Type::JSONB => SqlState::INVALID_PARAMETER_VALUE,
        _ => SqlState::NULL_VALUE_NOT_ALLOWED,
    };
    let mut contents = Contents::default();
    for index in (1..call.args.len()).step_by(2) {
        contents.add_member(call, index, options, null_key)?;
    }
    finish(&format!("{{{}}}", contents.text), options, call)
}

pub(super) fn array(call: &Call) -> Result<Value> {
    let options = Options::from_value(call.args.first())?;
    let mut contents = Contents::default();
    for (value, &ty) in call.args.iter().zip(call.types).skip(1) {
        if !(value.is_null() && options.absent_on_null) {
            contents.add_item(value, ty, ", ", call.env)?;
        }
    }
    finish(&format!("[{}]", contents.text), options, call)
}

/// The state of an aggregate that makes an object of two values for each row, or an array of one.
#[derive(Default)]
pub(crate) struct Collection {
    /// None until the first row.
    options: Option<Options>,
    is_object: bool,
    contents: Contents,
}

impl Collection {
    /// The row's values are the call's arguments from `first` on.
    pub fn add_row(&mut self, call: &Call, first: usize, options: Options) -> Result<()> {
        self.options = Some(options);
        self.is_object = call.args.len() - first == 2;
        if self.is_object {
            let null_key = match call.returns {
                Type::JSONB => SqlState::INVALID_PARAMETER_VALUE,
                _ => SqlState::NULL_VALUE_NOT_ALLOWED,
            };
            return self.contents.add_member(call, first, options, null_key);
        }
        let gap = match &call.args[first] {
            Value::Null if options.absent_on_null => return Ok(()),
            Value::Array(_) | Value::Record(_) => ", \n ",
            _ => ", ",
        };
        self.contents
            .add_item(&call.args[first], call.types[first], gap, call.env)
    }
}

impl Accumulator for Collection {
    fn add(&mut self, call: &Call) -> Result<()> {
        self.add_row(call, 1, Options::from_value(call.args.first())?)
    }

    fn finish(&self, call: &Call) -> Result<Value> {
        let text = &self.contents.text;
        match self.options {
            None => io::null_of(call.returns, call.env),
            Some(options) if self.is_object => finish(&format!("{{ {text} }}"), options, call),
            Some(options) => finish(&format!("[{text}]"), options, call),
        }
    }

    fn heap_size(&self) -> usize {
        self.contents.text.capacity() + self.contents.key_bytes
    }
}

pub(super) fn aggregate() -> Box<dyn Accumulator> {
    Box::new(Collection::default())
}

/// What a string, a `bytea` or a JSON value says. It may not be valid JSON.
pub(super) fn text_of(value: &Value) -> Result<Cow<'_, str>> {
    match value {
        Value::Jsonb(json) => Ok(json.to_string().into()),
        Value::Bytea(bytes) => string::from_utf8(bytes).map(Cow::Borrowed),
        _ => value
            .as_str()
            .map(Cow::Borrowed)
            .ok_or_else(|| Error::internal("a value cannot be read as JSON")),
    }
}

fn has_unique_keys(json: Raw, env: &dyn Env) -> Result<bool> {
    stack::check()?;
    env.check_interrupts()?;
    let mut keys = HashSet::new();
    for (key, value) in json.members()? {
        if !keys.insert(key) || !has_unique_keys(value, env)? {
            return Ok(false);
        }
    }
    for element in json.elements()? {
        if !has_unique_keys(element, env)? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Checks that the argument is JSON, and gives it as the type that the call returns.
pub(super) fn parse(call: &Call) -> Result<Value> {
    let options = Options::from_value(call.args.first())?;
    if call.args[1].is_null() {
        return io::null_of(call.returns, call.env);
    }
    let text = text_of(&call.args[1])?;
    json::validate(&text)?;
    if options.unique_keys && !has_unique_keys(Raw::new(&text), call.env)? {
        bail!(
            DUPLICATE_JSON_OBJECT_KEY_VALUE,
            "duplicate JSON object key value"
        );
    }
    finish(&text, options, call)
}

pub(super) fn scalar(call: &Call) -> Result<Value> {
    if call.args[1].is_null() {
        return Ok(Value::Null);
    }
    let mut text = String::new();
    write(&call.args[1], call.types[1], call.env, &mut text)?;
    Ok(text.into())
}

pub(super) fn is_json(call: &Call) -> Result<Value> {
    let options = Options::from_value(call.args.first())?;
    if call.args[1].is_null() {
        return Ok(Value::Null);
    }
    let text = text_of(&call.args[1])?;
    match json::validate(&text) {
        Err(error) if error.is_about_input() => return Ok(false.into()),
        outcome => outcome?,
    }
    let json = Raw::new(&text);
    let is_of_type = match options.item_type {
        ItemType::Value => true,
        ItemType::Scalar => json.kind().is_scalar(),
        ItemType::Array => json.kind() == Kind::Array,
        ItemType::Object => json.kind() == Kind::Object,
    };
    Ok((is_of_type && (!options.unique_keys || has_unique_keys(json, call.env)?)).into())
}
