//! `citext`: text that compares without regard to case. Its pattern functions share their code with those of `text`.

use super::{Comparisons, DataType, Extension, OperatorClass};
use crate::builtins::pattern;
use crate::{Type, Value};

pub(super) const EXTENSION: Extension = Extension {
    types: &[DataType::new(Type::CITEXT, Comparisons::All, |text, _| {
        Ok(Value::Citext(text.into()))
    })],
    functions: &[pattern::CITEXT],
    operator_classes: &[
        OperatorClass::default("btree", "citext_ops", Type::CITEXT),
        OperatorClass::default("hash", "citext_ops", Type::CITEXT),
        OperatorClass::optional("btree", "citext_pattern_ops", Type::CITEXT),
    ],
    ignores_search_path: true,
    ..Extension::new(
        "citext",
        "1.6",
        "data type for case-insensitive character strings",
    )
};
