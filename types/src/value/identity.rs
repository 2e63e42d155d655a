//! Identity, which is stricter than equality.
//!
//! `1 month` equals `30 days`, `1.0` equals `1.00`, and `0` equals `-0`, yet a function can tell each from the other.
//! One value may stand in for another only if the two are identical.

use super::Value;
use crate::row;

impl Value {
    /// Whether the two would be stored as the same bytes, so that nothing can tell them apart.
    pub fn is_identical(&self, other: &Value) -> bool {
        match (self, other) {
            (Value::Int4(own), Value::Int4(other)) => own == other,
            (Value::Int8(own), Value::Int8(other)) => own == other,
            (Value::Text(own), Value::Text(other)) => own == other,
            _ => self == other && self.stored() == other.stored(),
        }
    }

    fn stored(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        row::encode(std::slice::from_ref(self), &mut bytes);
        bytes
    }
}
