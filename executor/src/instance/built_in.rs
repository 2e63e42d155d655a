//! What the server brings with it: its own schemas, functions and extensions.

use std::sync::Arc;

use lockpoint_planner::catalog::{Catalog, Definition, Extension, Object};
use lockpoint_types::{Library, Oid};

pub const INFORMATION_SCHEMA: Oid = 13_000;
pub const LOCKPOINT_SCHEMA: Oid = 13_001;

/// The rooms above define these, and hand them in when an instance is opened.
#[derive(Clone, Copy)]
pub(crate) struct BuiltIns {
    /// What every database is born with.
    pub catalog: &'static Catalog,
    pub library: &'static Library,
}

/// An extension that `CREATE EXTENSION` knows, as PostgreSQL 15 lists it.
pub struct AvailableExtension {
    pub name: &'static str,
    pub version: &'static str,
    pub comment: &'static str,
}

const fn extension(
    name: &'static str,
    version: &'static str,
    comment: &'static str,
) -> AvailableExtension {
    AvailableExtension {
        name,
        version,
        comment,
    }
}

pub const PLPGSQL: AvailableExtension = extension("plpgsql", "1.0", "PL/pgSQL procedural language");

/// The two `btree` ones only add operator classes, and index methods are only recorded.
pub const EXTENSIONS: &[AvailableExtension] = &[
    extension(
        "btree_gin",
        "1.3",
        "support for indexing common datatypes in GIN",
    ),
    extension(
        "btree_gist",
        "1.7",
        "support for indexing common datatypes in GiST",
    ),
    extension(
        "citext",
        "1.6",
        "data type for case-insensitive character strings",
    ),
    extension(
        "hstore",
        "1.8",
        "data type for storing sets of (key, value) pairs",
    ),
    extension(
        "pg_trgm",
        "1.6",
        "text similarity measurement and index searching based on trigrams",
    ),
    extension("pgcrypto", "1.3", "cryptographic functions"),
    PLPGSQL,
    extension(
        "uuid-ossp",
        "1.1",
        "generate universally unique identifiers (UUIDs)",
    ),
];

impl AvailableExtension {
    pub fn install(&self, oid: Oid, schema: Oid, owner: Oid) -> Object {
        let extension = Extension {
            oid,
            schema,
            name: self.name.to_owned(),
            version: self.version.to_owned(),
        };
        let comments = [(0, self.comment.to_owned())].into();
        Object {
            comments,
            ..Object::new(Definition::Extension(Arc::new(extension)), owner)
        }
    }
}
