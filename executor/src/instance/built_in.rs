//! What the server brings with it: its own schemas, functions and extensions.

use std::sync::Arc;

use lockpoint_planner::catalog::{Catalog, Definition, Extension, Object};
use lockpoint_types::extension;
use lockpoint_types::{Library, Oid};

pub(crate) const INFORMATION_SCHEMA: Oid = 13_000;
pub(crate) const LOCKPOINT_SCHEMA: Oid = 13_001;

/// The rooms above define these, and hand them in when an instance is opened.
#[derive(Clone, Copy)]
pub(crate) struct BuiltIns {
    /// What every database is born with.
    pub catalog: &'static Catalog,
    pub library: &'static Library,
}

/// The catalog's record of an extension that every database starts with.
pub fn created_extension(
    available: &extension::Extension,
    oid: Oid,
    schema: Oid,
    owner: Oid,
) -> Object {
    let extension = Extension {
        oid,
        schema,
        name: available.name.to_owned(),
        version: available.version.to_owned(),
        requires: Vec::new(),
        is_pinned: true,
        configuration: Vec::new(),
        initial_grants: Vec::new(),
    };
    Object {
        comments: [(0, available.comment.to_owned())].into(),
        ..Object::new(Definition::Extension(Arc::new(extension)), owner)
    }
}
