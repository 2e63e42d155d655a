//! Evaluating an expression for the sake of an estimate. The result never enters a plan.
//!
//! Stable built-in functions are called, so that `now() - interval '1 day'` can be placed in a histogram. Users'
//! functions never are. An expression that fails has no value, since the statement itself may never evaluate it.

use lockpoint_types::{Body, Call, Error, Result, Value, Volatility};

use crate::Context;
use crate::ast::Quantifier;
use crate::tree::{self, Callee, Conversion, Expr, ExprKind, Spelling};

#[derive(Clone, Copy)]
pub(crate) struct Guess<'a> {
    cx: Context<'a>,
    columns: Columns<'a>,
    parameters: &'a [Value],
}

#[derive(Clone, Copy)]
enum Columns<'a> {
    /// By slot.
    Row(&'a [Value]),
    /// The expression reads only one.
    Only(&'a Value),
}

/// Why an expression has no value.
enum Gap {
    Unknown,
    Failed(Error),
}

/// Whether an error ends the statement, wherever it is met: a cancellation, a time-out, a lost client or a conflict.
pub(crate) fn is_interruption(error: &Error) -> bool {
    matches!(&error.state().code()[..2], "08" | "25" | "40" | "57")
}

impl From<Error> for Gap {
    fn from(error: Error) -> Gap {
        Gap::Failed(error)
    }
}

impl<'a> Guess<'a> {
    pub fn over_row(cx: Context<'a>, row: &'a [Value]) -> Self {
        Guess {
            cx,
            columns: Columns::Row(row),
            parameters: &[],
        }
    }

    pub fn over_column(cx: Context<'a>, value: &'a Value) -> Self {
        Guess {
            columns: Columns::Only(value),
            ..Guess::over_row(cx, &[])
        }
    }

    pub fn over_parameters(cx: Context<'a>, parameters: &'a [Value]) -> Self {
        Guess {
            parameters,
            ..Guess::over_row(cx, &[])
        }
    }

    /// It fails only if the statement must stop.
    pub fn value(self, expr: &Expr) -> Result<Option<Value>> {
        match self.evaluate(expr) {
            Ok(value) => Ok(Some(value)),
            Err(Gap::Failed(error)) if is_interruption(&error) => Err(error),
            Err(_) => Ok(None),
        }
    }

    fn evaluate(self, expr: &Expr) -> Result<Value, Gap> {
        lockpoint_types::stack::check()?;
        let known = |value: Option<&Value>| value.cloned().ok_or(Gap::Unknown);
        match &expr.kind {
            ExprKind::Const(value) => Ok(value.clone()),
            ExprKind::Parameter(index) => known(self.parameters.get(*index)),
            ExprKind::Column(slot) => match self.columns {
                Columns::Row(row) => known(row.get(slot.index())),
                Columns::Only(value) => Ok(value.clone()),
            },
            // Statistics are of the values, in the order of their code points.
            ExprKind::CollationKey { operand, .. }
            | ExprKind::Collate(operand)
            | ExprKind::Keyword { value: operand, .. } => self.evaluate(operand),
            ExprKind::Cast {
                operand,
                conversion,
                ..
            } => match (self.evaluate(operand)?, conversion) {
                (value @ Value::Null, _)
                | (value, Conversion::Relabel | Conversion::Modifier { .. }) => Ok(value),
                (value, Conversion::Function(cast)) => {
                    Ok(cast.0.function.ok_or(Gap::Unknown)?(&value, self.cx.env)?)
                }
                _ => Err(Gap::Unknown),
            },
            ExprKind::Compare { op, left, right } => {
                let left = self.evaluate(left)?;
                let right = self.evaluate(right)?;
                let is_known = !left.is_null() && !right.is_null();
                Ok(is_known.then(|| op.holds(left.cmp(&right))).into())
            }
            ExprKind::Not(operand) => Ok(self.evaluate(operand)?.as_bool().map(|it| !it).into()),
            ExprKind::Call(call) => match &call.args[..] {
                [left, right] => {
                    self.call(call, &[self.evaluate(left)?, self.evaluate(right)?], expr)
                }
                args => {
                    let args = args.iter().map(|arg| self.evaluate(arg));
                    self.call(call, &args.collect::<Result<Vec<_>, _>>()?, expr)
                }
            },
            ExprKind::Quantified {
                quantifier,
                operator,
            } => {
                let left = self.evaluate(&operator.args[0])?;
                let list = self.evaluate(&operator.args[1])?;
                let decisive = *quantifier == Quantifier::Any;
                for element in list.as_array().ok_or(Gap::Unknown)?.elements() {
                    let truth = self.call(operator, &[left.clone(), element.clone()], expr)?;
                    if (truth.as_bool() == Some(true)) == decisive {
                        return Ok(decisive.into());
                    }
                }
                Ok((!decisive).into())
            }
            _ => Err(Gap::Unknown),
        }
    }

    fn call(self, call: &tree::Call, args: &[Value], whole: &Expr) -> Result<Value, Gap> {
        let Callee::Builtin(builtin) = call.callee else {
            return Err(Gap::Unknown);
        };
        if builtin.volatility == Volatility::Volatile || call.spelling == Spelling::Variadic {
            return Err(Gap::Unknown);
        }
        match builtin.body {
            _ if builtin.strict && args.iter().any(Value::is_null) => Ok(Value::Null),
            Body::Compare(op) => Ok(op.holds(args[0].cmp(&args[1])).into()),
            Body::Scalar(body) => Ok(body(&Call {
                args,
                types: &call.types,
                returns: whole.ty,
                collation: call.collation,
                env: self.cx.env,
            })?),
            _ => Err(Gap::Unknown),
        }
    }
}
