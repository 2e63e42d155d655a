//! Names of objects and types.

use std::fmt;

/// An identifier and where it was written.
#[derive(Clone, Debug, PartialEq)]
pub struct Ident {
    pub name: String,
    pub at: u32,
}

/// `[[database.]schema.]name`.
#[derive(Clone, Debug, PartialEq)]
pub struct QualifiedName {
    /// Valid only if it names the current database.
    pub database: Option<String>,
    pub schema: Option<String>,
    pub name: String,
    pub at: u32,
}

/// A table with its descendants, or `ONLY` itself.
#[derive(Clone, Debug, PartialEq)]
pub struct TableName {
    pub name: QualifiedName,
    pub only: bool,
}

impl QualifiedName {
    /// A name to be looked up along the search path.
    pub fn bare(name: impl Into<String>, at: u32) -> Self {
        Self {
            database: None,
            schema: None,
            name: name.into(),
            at,
        }
    }

    /// A name in `pg_catalog`, which is what SQL's own syntax refers to.
    pub fn system(name: impl Into<String>, at: u32) -> Self {
        Self {
            schema: Some("pg_catalog".to_owned()),
            ..Self::bare(name, at)
        }
    }
}

/// Unquoted, as error messages show a name.
impl fmt::Display for QualifiedName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for qualifier in self.database.iter().chain(&self.schema) {
            write!(f, "{qualifier}.")?;
        }
        f.write_str(&self.name)
    }
}

/// A type as written. SQL's spellings arrive under their catalog names: `double precision` is `pg_catalog.float8`,
/// and a bare `char` is `pg_catalog.bpchar` with modifier 1.
#[derive(Clone, Debug, PartialEq)]
pub struct TypeName {
    pub name: QualifiedName,
    /// For `interval`, as in PostgreSQL: the mask of its fields, then the precision if one is given.
    pub modifiers: Vec<i32>,
    /// Any number of `[]` or `ARRAY`: neither bounds nor the number of dimensions belong to a type.
    pub array: bool,
}

impl TypeName {
    /// A built-in type without modifiers.
    pub fn system(name: &str, at: u32) -> Self {
        Self {
            name: QualifiedName::system(name, at),
            modifiers: Vec::new(),
            array: false,
        }
    }
}

impl fmt::Display for TypeName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.name, if self.array { "[]" } else { "" })
    }
}
