//! The functions that describe what is in the catalog. Given an OID that names nothing, most return null.

mod comments;
mod definitions;
mod names;
mod privileges;
mod properties;
mod server;
mod sizes;

use lockpoint_types::Builtin;

pub(super) const FAMILIES: &[&[Builtin]] = &[
    comments::FUNCTIONS,
    definitions::FUNCTIONS,
    names::FUNCTIONS,
    privileges::FUNCTIONS,
    privileges::INQUIRIES,
    properties::FUNCTIONS,
    server::FUNCTIONS,
    sizes::FUNCTIONS,
];
