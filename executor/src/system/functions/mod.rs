//! The functions that describe what is in the catalog. Given an OID that names nothing, most return null.

mod comments;
mod definitions;
mod input;
mod names;
mod partitions;
mod privileges;
mod properties;
mod server;
mod sizes;
mod statistics;
mod transactions;
mod views;

use lockpoint_types::Builtin;
pub(super) use properties::Help;
pub(super) use transactions::{next_xid, xid_of};
pub(crate) use views::view_functions;

pub(super) const FAMILIES: &[&[Builtin]] = &[
    comments::FUNCTIONS,
    definitions::FUNCTIONS,
    input::FUNCTIONS,
    names::FUNCTIONS,
    partitions::FUNCTIONS,
    privileges::FUNCTIONS,
    privileges::INQUIRIES,
    privileges::SINCE_18,
    properties::FUNCTIONS,
    server::FUNCTIONS,
    sizes::FUNCTIONS,
    statistics::FUNCTIONS,
    transactions::FUNCTIONS,
];
