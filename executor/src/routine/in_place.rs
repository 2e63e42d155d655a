//! Assignments that change a part of a variable's value, or add to its end, without copying the rest.
//!
//! Everything that may fail comes before the change, so a failed assignment leaves the variable as it was. A value
//! that is shared is still copied, once.

use std::sync::Arc;

use lockpoint_planner::procedural::VariableId;
use lockpoint_planner::tree::{Callee, Expr, ExprKind, Subscript};
use lockpoint_types::{Result, Type, Value, check_size};

use super::Activation;
use crate::eval;

/// What an expression does to the variable that it is assigned to.
pub(super) struct Change<'a> {
    kind: Kind<'a>,
    operand: &'a Expr,
}

enum Kind<'a> {
    /// `a[i] := operand`
    Element(&'a Expr),
    /// `a := a || operand`
    AppendElement,
    /// `s := s || operand`
    AppendText,
}

impl<'a> Change<'a> {
    /// `own` is the parameter that stands for the variable, which has this type, modifier and value.
    pub fn of(
        expr: &'a Expr,
        own: usize,
        (ty, typmod): (Type, i32),
        value: &Value,
    ) -> Option<Change<'a>> {
        let is_list = value
            .as_array()
            .is_some_and(|it| it.dimensions().len() <= 1);
        let (base, kind, operand) = match &expr.kind {
            ExprKind::WithElement {
                base,
                subscripts,
                value: element,
            } if is_list && element.typmod == typmod => match &subscripts[..] {
                [Subscript::Index(index)] => (&**base, Kind::Element(index), &**element),
                _ => return None,
            },
            ExprKind::Call(call) if typmod < 0 => {
                let Callee::Builtin(builtin) = call.callee else {
                    return None;
                };
                let kind = match (builtin.name, builtin.params) {
                    ("||" | "array_append", [Type::ANYCOMPATIBLEARRAY, Type::ANYCOMPATIBLE])
                        if is_list =>
                    {
                        Kind::AppendElement
                    }
                    ("||", [Type::TEXT, Type::TEXT]) if !value.is_null() => Kind::AppendText,
                    _ => return None,
                };
                (&call.args[0], kind, &call.args[1])
            }
            _ => return None,
        };
        (base.kind == ExprKind::Parameter(own) && expr.ty == ty).then_some(Change { kind, operand })
    }
}

impl Activation<'_> {
    pub(super) fn change_in_place(
        &mut self,
        variable: VariableId,
        change: Change,
        parameters: Vec<Value>,
    ) -> Result<()> {
        let index = match change.kind {
            Kind::Element(index) => Some(eval::over_row(self.runner, index, &parameters)?),
            Kind::AppendElement | Kind::AppendText => None,
        };
        let operand = eval::over_row(self.runner, change.operand, &parameters)?;
        // One of them shares the variable's value.
        drop(parameters);
        match (&mut self.values[variable], index) {
            (Value::Array(array), Some(index)) => Arc::make_mut(array).set(&index, operand),
            (Value::Array(array), None) => Arc::make_mut(array).push(operand),
            (Value::Text(text), _) if let Some(more) = operand.as_str() => {
                check_size(text.len() + more.len())?;
                text.push_str(more);
                Ok(())
            }
            _ => self.assign_variable(variable, Value::Null, Type::TEXT),
        }
    }
}
