//! SQL that is kept in the catalog: the queries of views, defaults, checks, index keys, trigger conditions and the
//! bodies of functions that were written as SQL.
//!
//! Invariant: stored SQL means what it meant when it was made, whatever is renamed, overloaded, added or put on the
//! search path later. It is SQL's grammar with an identity in the place of every name that was looked up:
//!
//! ```text
//! SELECT f(v) FROM t WHERE mood = 'low'
//!
//! SELECT ‹function 16402›(‹source 0, column 1 of 16390›) AS f FROM ‹source 0› ‹object 16390›
//!  WHERE (‹source 0, column 2 of 16390› = ‹constant of type 16385›)
//! ```
//!
//! [`crate::deparse`] makes it from a bound tree, [`crate::parse`] reads it, and [`crate::bind`] makes a tree of it
//! again. What is *not* part of its meaning is filled in anew each time: the queries of the views that it reads, the
//! indexes of its tables, the checks of its domains and the defaults of its functions.
//!
//! Comparisons stay symbols, since they follow from their operands' types, whose conversions are all spelled out.

mod constant;
mod dependencies;
mod source;

use std::sync::Arc;

use lockpoint_types::{Builtin, Oid, Type};

pub use self::constant::Constant;
pub use self::source::{ColumnId, SourceLabel, column_ids};
use crate::ast::Quantifier;

/// The number of the row that an expression of a table reads. In a trigger's condition it is `NEW`, and `OLD` is next.
pub(crate) const OWN_ROW: u32 = 0;

#[derive(Clone, Debug, PartialEq)]
pub struct StoredSql {
    pub parts: Arc<[Part]>,
    /// None while it is still [text](StoredSql::text).
    pub reliance: Option<Reliance>,
}

/// What stored SQL uses without naming it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Reliance {
    /// The users' casts that it applies. It is blind to all others.
    pub casts: Vec<Oid>,
    /// The primary keys by which a grouped query may read other columns of their tables.
    pub keys: Vec<Oid>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Part {
    /// Keywords, punctuation, and names that are the definition's own, such as aliases.
    Syntax(String),
    Name(Name),
    Reference(Reference),
}

/// Something that its present name, with its schema, can only mean. The parser is given that name.
#[derive(Clone, Debug, PartialEq)]
pub enum Name {
    /// A relation, a collation, a constraint, or the operator that stands before a subquery.
    Object(Oid),
    /// A field of a composite type, or a column that a statement writes.
    Column {
        relation: Oid,
        position: usize,
    },
    Type {
        ty: Type,
        typmod: i32,
    },
}

/// Something that a name could not tell from its rivals. It passes through the parser to the binder as it is.
#[derive(Clone, Debug, PartialEq)]
pub enum Reference {
    /// Precedes an item of `FROM`, or the target of a write.
    Source(SourceLabel),
    Column {
        source: u32,
        column: ColumnId,
    },
    Constant(Constant),
    /// Followed by arguments and clauses, as any call is.
    Function {
        function: Routine,
        in_sql_syntax: bool,
    },
    /// This and the rest are followed by their operands, in parentheses.
    Operator {
        operator: BuiltinId,
        quantifier: Option<Quantifier>,
    },
    DefinedOperator {
        operator: Oid,
        quantifier: Option<Quantifier>,
    },
    /// The constructor of a user's range or multirange type.
    Constructor(Type),
    Cast {
        ty: Type,
        typmod: i32,
        form: CastForm,
    },
    /// The condition of a join that was written as `USING` or `NATURAL`.
    Using,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Routine {
    Defined(Oid),
    BuiltIn(BuiltinId),
}

/// A built-in function or operator. These have no lasting OIDs.
#[derive(Clone, Debug, PartialEq)]
pub struct BuiltinId {
    pub name: String,
    pub parameters: Vec<Type>,
    pub extension: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CastForm {
    Implied,
    Written,
    /// As in `date(x)`.
    Call,
}

impl StoredSql {
    /// SQL whose names are yet to be looked up, with only `pg_catalog` on the search path.
    pub fn text(sql: impl Into<String>) -> StoredSql {
        StoredSql {
            parts: [Part::Syntax(sql.into())].into(),
            reliance: None,
        }
    }

    pub fn is_text(&self) -> bool {
        self.reliance.is_none()
    }

    pub fn as_text(&self) -> Option<&str> {
        match &self.parts[..] {
            [Part::Syntax(text)] if self.is_text() => Some(text),
            _ => None,
        }
    }

    /// The same expression over another table's row. `position_in` maps the positions of `from` to those of `to`.
    pub fn moved(&self, from: Oid, to: Oid, position_in: impl Fn(usize) -> usize) -> StoredSql {
        let mut parts = self.parts.to_vec();
        for part in &mut parts {
            if let Part::Reference(Reference::Column { column, .. }) = part
                && let ColumnId::Of {
                    relation, position, ..
                } = column
                && *relation == from
            {
                *relation = to;
                *position = position_in(*position);
            }
        }
        StoredSql {
            parts: parts.into(),
            reliance: self.reliance.clone(),
        }
    }
}

impl BuiltinId {
    pub fn of(builtin: &Builtin) -> BuiltinId {
        BuiltinId {
            name: builtin.name.to_owned(),
            parameters: builtin.params.to_vec(),
            extension: builtin.extension.map(str::to_owned),
        }
    }

    pub fn find(&self, library: &'static lockpoint_types::Library) -> Option<&'static Builtin> {
        let overloads = library.named(&self.name).iter();
        let alike = overloads.filter(|builtin| builtin.params == self.parameters);
        alike.min_by_key(|builtin| builtin.extension != self.extension.as_deref())
    }
}
