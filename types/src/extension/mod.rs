//! What `CREATE EXTENSION` can add to a database. Each module here describes one [`Extension`].
//!
//! An extension's members are compiled in, but for those of its script. The catalog records only that it has been created and in which schema,
//! and the planner shows its members there. Its types have fixed OIDs, listed with the built-in ones.

mod boolean_query;
mod citext;
pub(crate) mod cube;
pub(crate) mod earthdistance;
mod fuzzystrmatch;
pub(crate) mod hstore;
mod index_support;
mod intarray;
mod ltree;
mod moddatetime;
mod pg_stat_statements;
pub(crate) mod pg_trgm;
mod pgcrypto;
mod tablefunc;
pub(crate) mod unaccent;
mod uuid_ossp;
pub(crate) mod vector;

use std::ops::RangeInclusive;

use crate::{Builtin, Env, Result, Type, Value, bail};

pub struct Extension {
    pub name: &'static str,
    pub version: &'static str,
    pub comment: &'static str,
    /// The extension that must be created first.
    pub requires: Option<&'static str>,
    pub types: &'static [DataType],
    /// Its functions, operators and aggregates, by family.
    pub functions: &'static [&'static [Builtin]],
    /// The functions that it has in PostgreSQL and not here. A call of one is refused by name.
    pub missing_functions: &'static [&'static str],
    pub index_methods: &'static [&'static str],
    pub operator_classes: &'static [OperatorClass],
    pub settings: &'static [Setting],
    /// Statements that create its other members, as objects of the catalog.
    pub script: &'static str,
    /// Its functions are found even if its schema is off the search path, as programs written for 0.1 may expect.
    pub ignores_search_path: bool,
}

pub struct DataType {
    pub ty: Type,
    pub comparisons: Comparisons,
    /// Reads the text form.
    pub(crate) parse: fn(&str, &dyn Env) -> Result<Value>,
}

/// The operators that a type has from the order of its [`Value`]s.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Comparisons {
    None,
    Equality,
    All,
}

/// A class describes an index and does not change how it is searched.
pub struct OperatorClass {
    pub method: &'static str,
    pub name: &'static str,
    pub input: Type,
    pub is_default: bool,
}

/// A number that `SET` can change, whether or not the extension has been created.
pub struct Setting {
    pub name: &'static str,
    pub default: &'static str,
    range: RangeInclusive<f64>,
}

/// In order of name.
pub static ALL: &[Extension] = &[
    index_support::BLOOM,
    index_support::BTREE_GIN,
    index_support::BTREE_GIST,
    citext::EXTENSION,
    cube::EXTENSION,
    earthdistance::EXTENSION,
    fuzzystrmatch::EXTENSION,
    hstore::EXTENSION,
    intarray::EXTENSION,
    ltree::EXTENSION,
    moddatetime::EXTENSION,
    pg_stat_statements::EXTENSION,
    pg_trgm::EXTENSION,
    pgcrypto::EXTENSION,
    PLPGSQL,
    tablefunc::EXTENSION,
    unaccent::EXTENSION,
    uuid_ossp::EXTENSION,
    vector::EXTENSION,
];

/// Every database starts with it. The language itself is the planner's and the executor's.
pub const PLPGSQL: Extension = Extension::new("plpgsql", "1.0", "PL/pgSQL procedural language");

pub fn named(name: &str) -> Option<&'static Extension> {
    ALL.iter().find(|extension| extension.name == name)
}

/// The extension that brings a type which is not an array, and what it says of the type.
pub fn data_type(ty: Type) -> Option<(&'static Extension, &'static DataType)> {
    ALL.iter().find_map(|extension| {
        let found = extension.types.iter().find(|own| own.ty == ty)?;
        Some((extension, found))
    })
}

pub fn setting(name: &str) -> Option<&'static Setting> {
    let mut settings = ALL.iter().flat_map(|extension| extension.settings);
    settings.find(|setting| setting.name.eq_ignore_ascii_case(name))
}

impl Extension {
    /// One without members.
    const fn new(name: &'static str, version: &'static str, comment: &'static str) -> Extension {
        Extension {
            name,
            version,
            comment,
            requires: None,
            types: &[],
            functions: &[],
            missing_functions: &[],
            index_methods: &[],
            operator_classes: &[],
            settings: &[],
            script: "",
            ignores_search_path: false,
        }
    }

    /// Whether PostgreSQL lets others than superusers create it.
    pub fn is_trusted(&self) -> bool {
        !matches!(
            self.name,
            "bloom" | "earthdistance" | "moddatetime" | "pg_stat_statements" | "vector"
        )
    }

    /// Its functions and operators, each marked as its own.
    pub(crate) fn builtins(&self) -> impl Iterator<Item = Builtin> {
        let declared = self.functions.iter().copied().flatten();
        declared.map(|&builtin| Builtin {
            extension: Some(self.name),
            ..builtin
        })
    }
}

impl DataType {
    const fn new(
        ty: Type,
        comparisons: Comparisons,
        parse: fn(&str, &dyn Env) -> Result<Value>,
    ) -> DataType {
        DataType {
            ty,
            comparisons,
            parse,
        }
    }
}

impl Setting {
    const fn new(name: &'static str, default: &'static str, range: RangeInclusive<f64>) -> Setting {
        Setting {
            name,
            default,
            range,
        }
    }

    pub fn parse(&self, text: &str) -> Result<f64> {
        let Setting { name, range, .. } = self;
        match text.trim().parse() {
            Ok(number) if range.contains(&number) => Ok(number),
            Ok(_) => bail!(
                INVALID_PARAMETER_VALUE,
                "{text} is outside the valid range for parameter \"{name}\" ({} .. {})",
                range.start(),
                range.end()
            ),
            Err(_) => bail!(
                INVALID_PARAMETER_VALUE,
                "invalid value for parameter \"{name}\": \"{text}\""
            ),
        }
    }

    fn get(&self, env: &dyn Env) -> Result<f64> {
        self.parse(env.setting(self.name).as_deref().unwrap_or(self.default))
    }
}

impl OperatorClass {
    /// A class that an index has only by naming it.
    const fn optional(method: &'static str, name: &'static str, input: Type) -> OperatorClass {
        OperatorClass {
            method,
            name,
            input,
            is_default: false,
        }
    }

    const fn default(method: &'static str, name: &'static str, input: Type) -> OperatorClass {
        OperatorClass {
            is_default: true,
            ..OperatorClass::optional(method, name, input)
        }
    }
}
