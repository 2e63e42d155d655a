//! The extensions that bring only index methods and operator classes.

use super::{Extension, OperatorClass};
use crate::Type;

pub(super) const BLOOM: Extension = Extension {
    index_methods: &["bloom"],
    operator_classes: &[
        OperatorClass::default("bloom", "int4_ops", Type::INT4),
        OperatorClass::default("bloom", "text_ops", Type::TEXT),
    ],
    ..Extension::new(
        "bloom",
        "1.0",
        "bloom access method - signature file based index",
    )
};

/// This and [`BTREE_GIST`] have a class for each ordered scalar type, which the planner derives from the B-tree's.
pub(super) const BTREE_GIN: Extension = Extension::new(
    "btree_gin",
    "1.3",
    "support for indexing common datatypes in GIN",
);

pub(super) const BTREE_GIST: Extension = Extension::new(
    "btree_gist",
    "1.7",
    "support for indexing common datatypes in GiST",
);
