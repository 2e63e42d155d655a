//! Asking about a type by its name: its modifier, and whether it can read a text.

use lockpoint_planner::parse;
use lockpoint_types::{
    Builtin, Call, Error, PostgresVersion, Result, SqlState, Type, Value, builtins, io,
};

use crate::system::reader::Reader;

fn resolve(call: &Call, name: &str) -> Result<(Type, i32)> {
    Reader::for_call(call, |reader| {
        reader.context.resolve_type(&parse::type_name(name)?)
    })
    .map_err(Error::without_position)
}

/// Why the type does not accept the text, if it does not.
fn objection(call: &Call, text: &str, type_name: &str) -> Result<Option<Error>> {
    let (ty, typmod) = resolve(call, type_name)?;
    match io::parse_text(text, ty, typmod, call.env) {
        Ok(_) => Ok(None),
        Err(error) if error.is_about_input() => Ok(Some(error)),
        Err(error) => Err(error),
    }
}

fn describe(error: &Error) -> [Value; 4] {
    let fields = error.fields();
    [
        Value::text(error.message()),
        fields.detail.clone().into(),
        fields.hint.clone().into(),
        error.state().to_string().into(),
    ]
}

builtins! {
    const DECLARED(call);

    stable fn pg_input_is_valid(value: text, type_name: text) -> bool { objection(call, value, type_name)?.is_none() }
    stable fn pg_input_error_info(value: text, type_name: text) -> record(message: text, detail: text, hint: text, sql_error_code: text) {
        objection(call, value, type_name)?.as_ref().map(describe).unwrap_or_default()
    }
    stable fn to_regtypemod(name: text) -> int4 {
        match resolve(call, name) {
            Err(error) if [SqlState::UNDEFINED_OBJECT, SqlState::INVALID_SCHEMA_NAME].contains(&error.state()) => Ok(None),
            found => found.map(|(_, typmod)| Some(typmod)),
        }
    }
}

pub(super) const FUNCTIONS: &[Builtin] = &[
    DECLARED[0].since(PostgresVersion::V16),
    DECLARED[1].since(PostgresVersion::V16),
    DECLARED[2].since(PostgresVersion::V17),
];
