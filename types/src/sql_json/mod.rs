//! SQL/JSON: the constructors, `IS JSON`, the query functions and `JSON_TABLE`.
//!
//! Each construct is a call of a built-in that only its syntax can name. The first argument is a constant that holds
//! its [`Options`], and [`Function`] says what the others are. No such call is stored: a definition keeps the syntax.

pub(crate) mod construct;
mod options;
mod query;
mod table;

pub use options::{Behavior, Entry, ItemType, Options, Wrapper};
pub use query::{QueryArguments, path_is_mutable};
pub use table::{TableArguments, TableEntry};

use crate::{Body, Builtin, Type, Volatility};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Function {
    /// Keys and values, alternating.
    Object,
    Array,
    /// A key and a value.
    ObjectAggregate,
    ArrayAggregate,
    /// `JSON(text)`.
    Parse,
    Scalar,
    Serialize,
    /// `value FORMAT JSON`, as an argument of the others.
    Format,
    IsJson,
    /// This and the next two take [`QueryArguments`].
    Exists,
    Value,
    Query,
    /// It takes [`TableArguments`].
    Table,
}

#[rustfmt::skip]
const DECLARATIONS: [(Function, &str, Body); 13] = [
    (Function::Object, "JSON_OBJECT", Body::Scalar(construct::object)),
    (Function::Array, "JSON_ARRAY", Body::Scalar(construct::array)),
    (Function::ObjectAggregate, "JSON_OBJECTAGG", Body::Aggregate(construct::aggregate)),
    (Function::ArrayAggregate, "JSON_ARRAYAGG", Body::Aggregate(construct::aggregate)),
    (Function::Parse, "JSON", Body::Scalar(construct::parse)),
    (Function::Scalar, "JSON_SCALAR", Body::Scalar(construct::scalar)),
    (Function::Serialize, "JSON_SERIALIZE", Body::Scalar(construct::parse)),
    (Function::Format, "FORMAT JSON", Body::Scalar(construct::parse)),
    (Function::IsJson, "IS JSON", Body::Scalar(construct::is_json)),
    (Function::Exists, "JSON_EXISTS", Body::Scalar(query::call)),
    (Function::Value, "JSON_VALUE", Body::Scalar(query::call)),
    (Function::Query, "JSON_QUERY", Body::Scalar(query::call)),
    (Function::Table, "JSON_TABLE", Body::Set(table::rows)),
];

const fn declare(volatility: Volatility) -> [Builtin; DECLARATIONS.len()] {
    let mut builtins = [Builtin::new("", &[], Type::RECORD, DECLARATIONS[0].2); DECLARATIONS.len()];
    let mut index = 0;
    while index < builtins.len() {
        let (function, name, body) = DECLARATIONS[index];
        builtins[function as usize] = Builtin {
            volatility,
            ..Builtin::new(name, &[], Type::ANY, body).accepting_nulls()
        };
        index += 1;
    }
    builtins
}

static IMMUTABLE: [Builtin; DECLARATIONS.len()] = declare(Volatility::Immutable);
static STABLE: [Builtin; DECLARATIONS.len()] = declare(Volatility::Stable);

impl Function {
    /// Whether a call is immutable depends on its path, or on the types of its values.
    pub fn builtin(self, volatility: Volatility) -> &'static Builtin {
        match volatility {
            Volatility::Immutable => &IMMUTABLE[self as usize],
            _ => &STABLE[self as usize],
        }
    }

    pub fn of(builtin: &Builtin) -> Option<Function> {
        let declaration = DECLARATIONS.iter().find(|it| it.1 == builtin.name)?;
        Some(declaration.0)
    }

    /// The function that is called by this word.
    pub fn named(word: &str) -> Option<Function> {
        let word = word.starts_with("json").then_some(word)?;
        let mut declarations = DECLARATIONS.iter();
        Some(declarations.find(|it| it.1.eq_ignore_ascii_case(word))?.0)
    }

    pub fn keyword(self) -> &'static str {
        IMMUTABLE[self as usize].name
    }
}
