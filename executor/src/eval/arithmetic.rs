//! The commonest operators on numbers, without the copying of arguments that a call takes.

use lockpoint_planner::tree::{Call, Callee, Conversion, Expr, ExprKind};
use lockpoint_types::{SmallNumeric, Type, Value};

use super::{Bindings, at_hand};

/// Bounds the recursion of [`Arithmetic::of_small`], and the work that is lost if it gives up.
const SMALL_DEPTH_MAX: u8 = 6;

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

    /// The value of a `numeric` expression of these operators, if its leaves and all that comes of them are small.
    #[inline]
    pub fn of_small<'s>(self, bindings: &impl Bindings<'s>, call: &Call) -> Option<SmallNumeric> {
        self.combine_small(bindings, call, SMALL_DEPTH_MAX)
    }

    fn combine_small<'s>(
        self,
        bindings: &impl Bindings<'s>,
        call: &Call,
        depth: u8,
    ) -> Option<SmallNumeric> {
        let left = small_operand(bindings, &call.args[0], depth)?;
        let right = small_operand(bindings, &call.args[1], depth)?;
        match self {
            Arithmetic::Add => left.plus(right),
            Arithmetic::Subtract => left.minus(right),
            Arithmetic::Multiply => left.times(right),
        }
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

#[inline(always)]
fn small_operand<'s>(bindings: &impl Bindings<'s>, expr: &Expr, depth: u8) -> Option<SmallNumeric> {
    match (at_hand(bindings, expr), &expr.kind) {
        (Some(Value::Numeric(number)), _) => SmallNumeric::of(number),
        (None, ExprKind::Call(call)) if expr.ty == Type::NUMERIC => {
            Arithmetic::of(call, expr.ty)?.combine_small(bindings, call, depth.checked_sub(1)?)
        }
        (
            None,
            ExprKind::Cast {
                operand,
                conversion: Conversion::Function(_),
                ..
            },
        ) if matches!(operand.ty, Type::INT2 | Type::INT4 | Type::INT8) => {
            at_hand(bindings, operand)?
                .as_i64()
                .map(SmallNumeric::whole)
        }
        _ => None,
    }
}
