//! `JSON_EXISTS`, `JSON_VALUE` and `JSON_QUERY`, which are also the columns of `JSON_TABLE`.

use super::construct::text_of;
use super::{Behavior, Entry, Options, Wrapper};
use crate::builtins::json::{build, populate};
use crate::json::path::{DateTime, Failure, Item, Path, Query};
use crate::json::{Document, Kind};
use crate::{Call, Env, Error, Jsonb, Result, Text, Type, TypeKind, Value, bail, error, io};

/// The arguments of a query function, as values, types or expressions.
pub struct QueryArguments<'a, T> {
    pub options: &'a T,
    pub document: &'a T,
    pub path: &'a T,
    /// These two are null unless the behavior is `DEFAULT`.
    pub empty_default: &'a T,
    pub error_default: &'a T,
    /// Names and values, alternating.
    pub passing: &'a [T],
}

impl<'a, T> QueryArguments<'a, T> {
    pub fn of(args: &'a [T]) -> Result<Self> {
        let [
            options,
            document,
            path,
            empty_default,
            error_default,
            passing @ ..,
        ] = args
        else {
            return Err(Error::internal("an SQL/JSON call lacks arguments"));
        };
        Ok(QueryArguments {
            options,
            document,
            path,
            empty_default,
            error_default,
            passing,
        })
    }
}

/// Whether what a path finds may depend on the session's time zone, given the types of its variables.
pub fn path_is_mutable(path: &str, variables: &[(&str, Type)]) -> Result<bool> {
    Ok(Path::cached(path)?.depends_on_zone(variables))
}

pub(super) type Variables = Vec<(Text, Item)>;

pub(super) fn variables(passing: &[Value], types: &[Type], env: &dyn Env) -> Result<Variables> {
    let mut variables = Vec::new();
    for (pair, types) in passing.chunks(2).zip(types.chunks(2)) {
        let item = match (&pair[1], DateTime::of(&pair[1], env)) {
            (_, Some(moment)) => Item::DateTime(moment),
            (Value::Jsonb(json), _) => Item::Json(Jsonb::clone(json)),
            (value, _) => {
                let mut text = String::new();
                build::write(value, types[1], env, &mut text)?;
                Item::Json(text.parse()?)
            }
        };
        variables.push((pair[0].as_str().unwrap_or_default().into(), item));
    }
    Ok(variables)
}

/// A document that is not JSON is an error whatever `ON ERROR` says.
pub(super) fn document(value: &Value) -> Result<Option<Jsonb>> {
    match value {
        Value::Null => Ok(None),
        Value::Jsonb(json) => Ok(Some(Jsonb::clone(json))),
        _ => text_of(value)?.parse().map(Some),
    }
}

pub(super) fn call(call: &Call) -> Result<Value> {
    let args = QueryArguments::of(call.args)?;
    let (Some(document), Some(path)) = (document(args.document)?, args.path.as_str()) else {
        return io::null_of(call.returns, call.env);
    };
    let types = QueryArguments::of(call.types)?.passing;
    let extraction = Extraction {
        options: Options::from_value(Some(args.options))?,
        path: &*Path::cached(path)?,
        returns: call.returns,
        empty_default: args.empty_default,
        error_default: args.error_default,
        variables: &variables(args.passing, types, call.env)?,
        env: call.env,
    };
    extraction.apply(&document)
}

/// How one SQL value is taken from a document.
pub(super) struct Extraction<'a> {
    pub options: Options,
    pub path: &'a Path,
    pub returns: Type,
    pub empty_default: &'a Value,
    pub error_default: &'a Value,
    pub variables: &'a Variables,
    pub env: &'a dyn Env,
}

/// `ON ERROR` covers a value that its type cannot hold, but not a cancelled statement.
fn conversion_failure(error: Error) -> Failure {
    if error.is_about_input() {
        Failure::Mismatch(error)
    } else {
        Failure::Fatal(error)
    }
}

impl Extraction<'_> {
    pub fn apply(&self, document: &Jsonb) -> Result<Value> {
        let Options {
            on_empty, on_error, ..
        } = self.options;
        match self.find(document) {
            Ok(Some(value)) => Ok(value),
            Ok(None) if on_empty == Behavior::Error => bail!(
                NO_SQL_JSON_ITEM,
                "no SQL/JSON item found for specified path"
            ),
            Ok(None) => self.fall_back(on_empty, self.empty_default, "EMPTY"),
            Err(Failure::Mismatch(_)) if on_error != Behavior::Error => {
                self.fall_back(on_error, self.error_default, "ERROR")
            }
            Err(Failure::Mismatch(error) | Failure::Fatal(error)) => Err(error),
        }
    }

    /// None if the path finds nothing.
    fn find(&self, document: &Jsonb) -> Result<Option<Value>, Failure> {
        let mut items = Vec::new();
        let outcome =
            Query::passing(self.path, document, self.variables, self.env).run_items(&mut items);
        let is_exists = self.options.entry == Entry::Exists;
        match outcome {
            // A lax path has answered with its first item.
            Err(Failure::Mismatch(_)) if is_exists && self.path.is_lax && !items.is_empty() => {}
            outcome => outcome?,
        }
        let value = match self.options.entry {
            Entry::Exists => self.truth(!items.is_empty()),
            _ if items.is_empty() => return Ok(None),
            Entry::Value => self.scalar(&items),
            _ => self.wrapped(items).and_then(|json| self.convert(&json)),
        };
        value.map(Some).map_err(conversion_failure)
    }

    fn parse(&self, text: &str) -> Result<Value> {
        io::parse_text(text, self.returns, self.options.typmod, self.env)
    }

    fn truth(&self, truth: bool) -> Result<Value> {
        match io::base_type(self.returns, self.env) {
            Type::INT4 => self.parse(if truth { "1" } else { "0" }),
            _ => self.parse(if truth { "true" } else { "false" }),
        }
    }

    fn scalar(&self, items: &[Item]) -> Result<Value> {
        const NEED: &str = "JSON path expression in JSON_VALUE must return single scalar item";
        let [item] = items else {
            bail!(MORE_THAN_ONE_SQL_JSON_ITEM, "{NEED}");
        };
        let base = io::base_type(self.returns, self.env);
        match item {
            Item::Json(Jsonb::Null) => io::null_of(self.returns, self.env),
            Item::Json(Jsonb::Array(_) | Jsonb::Object(_)) => {
                bail!(SQL_JSON_SCALAR_REQUIRED, "{NEED}")
            }
            _ if matches!(base, Type::JSON | Type::JSONB) => {
                self.parse(&item.clone().into_json()?.to_json_text())
            }
            // As in PostgreSQL, only a domain is given the whole word.
            Item::Json(Jsonb::Bool(truth)) if base == self.returns => {
                self.parse(if *truth { "t" } else { "f" })
            }
            Item::Json(json) => self.parse(&json.to_sql_text()?.unwrap_or_default()),
            Item::DateTime(moment) => {
                let (value, ty) = moment.to_sql();
                self.parse(&io::to_text(&value, ty, self.env)?)
            }
        }
    }

    fn wrapped(&self, items: Vec<Item>) -> Result<Jsonb> {
        let items = items.into_iter().map(Item::into_json);
        let items = items.collect::<Result<Vec<_>>>()?;
        let json = match (self.options.wrapper, &items[..]) {
            (Wrapper::Without | Wrapper::Conditional, [only]) => only.clone(),
            (Wrapper::Without, _) => {
                return Err(error!(
                    MORE_THAN_ONE_SQL_JSON_ITEM,
                    "JSON path expression in JSON_QUERY must return single item when no wrapper is requested"
                )
                .hint("Use the WITH WRAPPER clause to wrap SQL/JSON items into an array."));
            }
            _ => Jsonb::Array(items.into()),
        };
        json.clone().checked().map(|_| json)
    }

    /// Arrays and records are filled part by part. Any other type reads the JSON text.
    fn convert(&self, json: &Jsonb) -> Result<Value> {
        if self.options.omit_quotes {
            let unquoted = json.as_string().cloned();
            return self.parse(&unquoted.unwrap_or_else(|| json.to_json_text()));
        }
        if self.returns == Type::JSONB {
            return Ok(json.to_value());
        }
        let types = self.env.types();
        match (
            &types.info(types.base_type(self.returns))?.kind,
            json.kind(),
        ) {
            (TypeKind::Array(_), Kind::Array) | (TypeKind::Composite(_), Kind::Object) => {
                populate::convert(json, self.returns, self.options.typmod, None, self.env)
            }
            (TypeKind::Array(_), _) => bail!(INVALID_TEXT_REPRESENTATION, "expected JSON array"),
            (TypeKind::Composite(_), _) => bail!(INVALID_PARAMETER_VALUE, "expected JSON object"),
            _ => self.parse(&json.to_json_text()),
        }
    }

    /// A default is `jsonb`, or else has been converted to the type beneath the result's domains.
    fn fall_back(&self, behavior: Behavior, default: &Value, event: &str) -> Result<Value> {
        let value = match (behavior, default) {
            (Behavior::True | Behavior::False, _) => self.truth(behavior == Behavior::True),
            (Behavior::EmptyArray, _) => self.convert(&Jsonb::Array([].into())),
            (Behavior::EmptyObject, _) => self.convert(&Jsonb::object(Vec::new())),
            (_, Value::Jsonb(json)) if io::base_type(self.returns, self.env) != Type::HSTORE => {
                self.convert(json)
            }
            _ if io::base_type(self.returns, self.env) == self.returns => Ok(default.clone()),
            _ => self
                .env
                .check_domain(default, self.returns)
                .map(|()| default.clone()),
        };
        match value {
            Err(cause) if cause.is_about_input() && self.options.on_error != Behavior::Error => {
                Err(error!(
                    DATATYPE_MISMATCH,
                    "could not coerce ON {event} expression ({}) to the RETURNING type",
                    behavior.keywords()
                )
                .detail(cause.message()))
            }
            value => value,
        }
    }
}
