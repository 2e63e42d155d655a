//! Evaluating what can be known before any row is read.
//!
//! As in PostgreSQL, an immutable function of constants is called now and its error is the statement's, unless a
//! constant `CASE`, `COALESCE`, `AND` or `OR` around it shows that it would never run.

use lockpoint_types::{
    Array, Body, Call, CompareOp, Result, Type, Value, Volatility, stack, typmod,
};

use crate::Context;
use crate::ast::IsTest;
use crate::tree::{Callee, ChildMut, Conversion, Expr, ExprKind, Spelling};

pub(crate) fn fold(cx: Context, part: ChildMut) -> Result<()> {
    stack::check()?;
    let mut outcome = Ok(());
    let mut fold_child = |child: ChildMut| {
        if outcome.is_ok() {
            outcome = fold(cx, child);
        }
    };
    let expr = match part {
        ChildMut::Query(query) => {
            query.each_child_mut(&mut fold_child);
            return outcome;
        }
        ChildMut::Expr(expr) => expr,
    };
    let simpler = match &mut expr.kind {
        ExprKind::Const(_) | ExprKind::Column(_) | ExprKind::Parameter(_) => None,
        ExprKind::And(operands) => connective(cx, operands, false)?,
        ExprKind::Or(operands) => connective(cx, operands, true)?,
        ExprKind::Coalesce(operands) => coalesce(cx, operands)?,
        ExprKind::Case {
            operand,
            branches,
            otherwise,
        } => case(cx, operand, branches, otherwise)?,
        ExprKind::Keyword { value: operand, .. } | ExprKind::Collate(operand) => {
            fold(cx, ChildMut::Expr(operand))?;
            Some(operand.take().kind)
        }
        _ => {
            expr.each_child_mut(&mut fold_child);
            outcome?;
            // From here on, an expression is the same as an index's whether or not its casts were spelled out.
            if let ExprKind::Cast { written, .. } = &mut expr.kind {
                *written = false;
            }
            compare_as_dates(expr);
            evaluate(cx, expr)?.map(ExprKind::Const)
        }
    };
    if let Some(kind) = simpler {
        expr.kind = kind;
    }
    Ok(())
}

/// Compares a date with a constant timestamp as a date, so that an index or statistics of the date serve.
fn compare_as_dates(expr: &mut Expr) {
    let ExprKind::Compare { op, left, right } = &mut expr.kind else {
        return;
    };
    let (ExprKind::Cast { operand, .. }, Some(&Value::Timestamp(time))) =
        (&mut left.kind, right.as_const())
    else {
        return;
    };
    if operand.ty != Type::DATE || left.ty != Type::TIMESTAMP {
        return;
    }
    let is_midnight = time.time().is_none_or(|time| time.0 == 0);
    *op = match *op {
        op if is_midnight => op,
        CompareOp::Lt | CompareOp::Le => CompareOp::Le,
        CompareOp::Gt | CompareOp::Ge => CompareOp::Gt,
        CompareOp::Eq | CompareOp::Ne => return,
    };
    **left = operand.take();
    **right = Expr::constant(Value::Date(time.date()), Type::DATE);
}

/// `decisive` is the value that settles it: false for `AND`, true for `OR`.
fn connective(cx: Context, operands: &mut Vec<Expr>, decisive: bool) -> Result<Option<ExprKind>> {
    for mut operand in std::mem::take(operands) {
        fold(cx, ChildMut::Expr(&mut operand))?;
        match operand.kind {
            ExprKind::Const(Value::Bool(value)) if value == decisive => {
                return Ok(Some(operand.kind));
            }
            ExprKind::Const(Value::Bool(_)) => {}
            ExprKind::And(inner) if !decisive => operands.extend(inner),
            ExprKind::Or(inner) if decisive => operands.extend(inner),
            _ => operands.push(operand),
        }
    }
    Ok(match &mut operands[..] {
        [] => Some(ExprKind::Const(Value::Bool(!decisive))),
        [only] => Some(only.take().kind),
        _ => None,
    })
}

fn coalesce(cx: Context, operands: &mut Vec<Expr>) -> Result<Option<ExprKind>> {
    for mut operand in std::mem::take(operands) {
        fold(cx, ChildMut::Expr(&mut operand))?;
        let is_null = operand.as_const().map(Value::is_null);
        if is_null != Some(true) {
            operands.push(operand);
        }
        if is_null == Some(false) {
            break;
        }
    }
    Ok(match &mut operands[..] {
        [] => Some(ExprKind::Const(Value::Null)),
        [only] => Some(only.take().kind),
        _ => None,
    })
}

fn case(
    cx: Context,
    operand: &mut Option<Box<Expr>>,
    branches: &mut Vec<(Expr, Expr)>,
    otherwise: &mut Expr,
) -> Result<Option<ExprKind>> {
    if let Some(operand) = operand {
        fold(cx, ChildMut::Expr(operand))?;
    }
    let known = operand.as_ref().and_then(|operand| operand.as_const());
    for (mut when, mut then) in std::mem::take(branches) {
        if let (Some(value), ExprKind::Compare { left, .. }) = (known, &mut when.kind)
            && left.kind == ExprKind::Operand
        {
            left.kind = ExprKind::Const(value.clone());
        }
        fold(cx, ChildMut::Expr(&mut when))?;
        match when.as_const() {
            Some(Value::Bool(true)) => {
                *otherwise = then;
                break;
            }
            Some(_) => {}
            None => {
                fold(cx, ChildMut::Expr(&mut then))?;
                branches.push((when, then));
            }
        }
    }
    fold(cx, ChildMut::Expr(otherwise))?;
    Ok(branches.is_empty().then(|| otherwise.take().kind))
}

/// The value of an expression whose parts have been folded, if they decide it.
fn evaluate(cx: Context, expr: &Expr) -> Result<Option<Value>> {
    let constants = |exprs: &[Expr]| {
        exprs
            .iter()
            .map(|it| it.as_const().cloned())
            .collect::<Option<Vec<_>>>()
    };
    let is_null = |expr: &Expr| expr.as_const().is_some_and(Value::is_null);
    Ok(match &expr.kind {
        ExprKind::Call(call) => match &call.callee {
            Callee::Builtin(builtin)
                if call.spelling != Spelling::Variadic
                    || builtin.params.last() != Some(&Type::ANY) =>
            {
                match (builtin.body, constants(&call.args)) {
                    (Body::Scalar(_), _) if builtin.strict && call.args.iter().any(is_null) => {
                        Some(Value::Null)
                    }
                    (Body::Scalar(body), Some(args))
                        if builtin.volatility == Volatility::Immutable =>
                    {
                        Some(body(&Call {
                            args: &args,
                            types: &call.types,
                            returns: expr.ty,
                            collation: call.collation,
                            env: cx.env,
                        })?)
                    }
                    _ => None,
                }
            }
            _ => None,
        },
        ExprKind::Compare { left, right, .. } if is_null(left) || is_null(right) => {
            Some(Value::Null)
        }
        ExprKind::Compare { op, left, right } => left
            .as_const()
            .zip(right.as_const())
            .map(|(a, b)| op.holds(a.cmp(b)).into()),
        ExprKind::Not(operand) => operand
            .as_const()
            .map(|value| value.as_bool().map(|value| !value).into()),
        ExprKind::Is {
            operand,
            test: IsTest::Null,
            negated,
        } => operand
            .as_const()
            .filter(|value| value.as_record().is_none())
            .map(|value| (value.is_null() != *negated).into()),
        ExprKind::Array {
            element,
            items,
            nested: false,
        } if !matches!(expr.ty, Type::INT2VECTOR | Type::OIDVECTOR) => constants(items)
            .map(|values| Array::list(*element, values))
            .transpose()?
            .map(Value::from),
        ExprKind::Cast {
            operand,
            conversion,
            ..
        } => match (operand.as_const(), conversion) {
            (None, _) | (_, Conversion::Domain { .. } | Conversion::Defined(_)) => None,
            (Some(value @ Value::Null), _) | (Some(value), Conversion::Relabel) => {
                Some(value.clone())
            }
            (Some(value), Conversion::Function(cast))
                if cast.0.volatility == Volatility::Immutable =>
            {
                cast.0
                    .function
                    .map(|convert| convert(value, cx.env))
                    .transpose()?
            }
            (Some(value), Conversion::Modifier { explicit }) => Some(typmod::apply(
                value.clone(),
                expr.ty,
                expr.typmod,
                *explicit,
            )?),
            (Some(Value::Array(array)), Conversion::Elements(each)) => {
                convert_elements(cx, array, each)?
            }
            _ => None,
        },
        _ => None,
    })
}

fn convert_elements(cx: Context, array: &Array, each: &Expr) -> Result<Option<Value>> {
    let ExprKind::Cast {
        operand,
        conversion,
        ..
    } = &each.kind
    else {
        return Ok(None);
    };
    let function = match conversion {
        _ if operand.kind != ExprKind::Operand => return Ok(None),
        Conversion::Relabel => None,
        Conversion::Function(cast) if cast.0.volatility == Volatility::Immutable => cast.0.function,
        _ => return Ok(None),
    };
    let converted = array.try_map(each.ty, |value| match function {
        Some(convert) if !value.is_null() => convert(value, cx.env),
        _ => Ok(value.clone()),
    });
    Ok(Some(converted?.into()))
}
