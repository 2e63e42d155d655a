//! The commonest operators on numbers, without the copying of arguments that a call takes.

use lockpoint_planner::tree::{Call, Callee};
use lockpoint_types::{Type, Value};

#[derive(Clone, Copy)]
pub(super) enum Arithmetic {
    Add,
    Subtract,
    Multiply,
}

impl Arithmetic {
    /// Only where both operands have the type of the result.
    #[inline]
    pub fn of(call: &Call, returns: Type) -> Option<Arithmetic> {
        let Callee::Builtin(builtin) = call.callee else {
            return None;
        };
        let operation = match builtin.name.as_bytes() {
            b"+" => Arithmetic::Add,
            b"-" => Arithmetic::Subtract,
            b"*" => Arithmetic::Multiply,
            _ => return None,
        };
        let is_number = matches!(returns, Type::INT4 | Type::INT8 | Type::NUMERIC);
        (is_number && *builtin.params == [returns, returns]).then_some(operation)
    }

    /// None for a null or an overflow, which are left to the built-in itself.
    #[inline]
    pub fn apply(self, left: &Value, right: &Value) -> Option<Value> {
        match (left, right) {
            (Value::Numeric(left), Value::Numeric(right)) => {
                let result = match self {
                    Arithmetic::Add => left.plus(right),
                    Arithmetic::Subtract => left.minus(right),
                    Arithmetic::Multiply => left.times(right),
                };
                result.ok().map(Value::Numeric)
            }
            (&Value::Int4(left), &Value::Int4(right)) => {
                let wide = self.of_integers(left.into(), right.into())?;
                wide.try_into().ok().map(Value::Int4)
            }
            (&Value::Int8(left), &Value::Int8(right)) => {
                self.of_integers(left, right).map(Value::Int8)
            }
            _ => None,
        }
    }

    #[inline]
    fn of_integers(self, left: i64, right: i64) -> Option<i64> {
        match self {
            Arithmetic::Add => left.checked_add(right),
            Arithmetic::Subtract => left.checked_sub(right),
            Arithmetic::Multiply => left.checked_mul(right),
        }
    }
}
