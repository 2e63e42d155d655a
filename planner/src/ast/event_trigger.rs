//! Statements about event triggers.

use super::{QualifiedName, TriggerFiring};

#[derive(Clone, Debug, PartialEq)]
pub enum EventTriggerDdl {
    Create {
        name: String,
        event: String,
        /// Each `variable IN (values)` after `WHEN`.
        filters: Vec<(String, Vec<String>)>,
        function: QualifiedName,
    },
    Enable {
        name: String,
        firing: TriggerFiring,
    },
}
