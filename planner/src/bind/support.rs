//! The functions by which users' aggregates, casts and operators do their work. They are given values as they are, with
//! no conversion and no defaults.

use std::sync::Arc;

use lockpoint_types::{Body, Error, Result, Type, Value, bail, io};

use super::coerce::{Pathway, pathway};
use super::polymorphic::Bindings;
use super::signature::{Candidate, Signature};
use super::{Binder, Coercion, Inputs};
use crate::Context;
use crate::ast::{self, FunctionCall, QualifiedName};
use crate::catalog::FunctionRef;
use crate::tree::{Call, Callee, Expr, ExprKind, Same, Spelling, Steps};

pub struct Support {
    pub function: FunctionRef,
    pub returns: Type,
    pub is_strict: bool,
}

/// The function of this name that takes values of these types, which may be polymorphic.
pub fn support_function(cx: Context, name: &QualifiedName, types: &[Type]) -> Result<Support> {
    let binder = Binder::new(cx, Inputs::default());
    let (written, candidates) = binder.ordinary_candidates(name, types.len())?;
    let candidate = binder.best_candidate(candidates, &written, types, "function")?;
    if candidate.callee.returns_set() {
        bail!(
            DATATYPE_MISMATCH,
            "function {} returns a set",
            binder.describe_call(&written, types)
        );
    }
    let mut returns = candidate.callee.declared_result();
    if candidate.declared != types {
        let call;
        (call, returns) = binder.typed_call(candidate.callee.clone(), types)?;
        let is_as_given = |(&from, &to): (&Type, &Type)| {
            matches!(
                pathway(cx.catalog, from, to, Coercion::Implicit),
                Some(Pathway::Relabel)
            )
        };
        if !types.iter().zip(&call.types).all(is_as_given) {
            let signature = binder.describe_call(&written, &call.types);
            bail!(
                DATATYPE_MISMATCH,
                "function {signature} requires run-time type coercion"
            );
        }
    }
    Ok(Support::of(&candidate.callee, returns))
}

/// The function behind an operator, which is declared for the very types of the operands.
pub fn operator_function(cx: Context, name: &QualifiedName, types: &[Type]) -> Result<Support> {
    let binder = Binder::new(cx, Inputs::default());
    let (written, mut candidates) = binder.ordinary_candidates(name, types.len())?;
    candidates.retain(|candidate| candidate.declared == types);
    let callee = binder
        .best_candidate(candidates, &written, types, "function")?
        .callee;
    Ok(Support::of(&callee, callee.declared_result()))
}

impl Support {
    fn of(callee: &Callee, returns: Type) -> Support {
        let function = match callee {
            Callee::User(function) => FunctionRef::Defined(function.oid),
            Callee::Builtin(builtin) => FunctionRef::built_in(builtin),
        };
        Support {
            function,
            returns,
            is_strict: callee.is_strict(),
        }
    }
}

/// Whether the call, written without a schema, would find the function that it does.
pub fn name_suffices(cx: Context, call: &Call) -> bool {
    let binder = Binder::new(cx, Inputs::default());
    let count = call.written.0.as_ref().map_or(call.types.len(), |written| {
        written.len().min(call.types.len())
    });
    let placeholder = ast::Expr {
        kind: ast::ExprKind::Default,
        at: 0,
    };
    let name = QualifiedName::bare(call.callee.name(), 0);
    let variadic = call.spelling == Spelling::Variadic;
    let written = FunctionCall {
        variadic,
        ..FunctionCall::plain(name, vec![placeholder; count])
    };
    let candidates = binder.candidates(&written, count);
    let found = candidates
        .and_then(|all| binder.best_candidate(all, &written, &call.types[..count], "function"));
    found.is_ok_and(|found| match (&found.callee, &call.callee) {
        (Callee::Builtin(one), Callee::Builtin(other)) => one.params == other.params,
        (one, other) => one == other,
    })
}

fn is_ordinary(callee: &Callee, argument_count: usize) -> bool {
    Signature::of(callee).params.len() == argument_count
        && match callee {
            Callee::Builtin(builtin) => matches!(
                builtin.body,
                Body::Scalar(_) | Body::Compare(_) | Body::Set(_)
            ),
            Callee::User(function) => function.kind() == b'f',
        }
}

impl Binder<'_> {
    /// The plain functions of a name that take so many arguments, and a call that could mean any of them.
    fn ordinary_candidates(
        &self,
        name: &QualifiedName,
        count: usize,
    ) -> Result<(FunctionCall, Vec<Candidate>)> {
        let placeholder = ast::Expr {
            kind: ast::ExprKind::Default,
            at: 0,
        };
        let written = FunctionCall {
            variadic: true,
            ..FunctionCall::plain(name.clone(), vec![placeholder; count])
        };
        let mut candidates = self.candidates(&written, count)?;
        candidates.retain(|candidate| is_ordinary(&candidate.callee, count));
        Ok((written, candidates))
    }

    pub(super) fn callee_of(&self, function: &FunctionRef) -> Result<Callee> {
        let callee = match function {
            FunctionRef::Defined(oid) => self.cx.catalog.function(*oid).cloned().map(Callee::User),
            FunctionRef::BuiltIn { name, parameters } => {
                self.cx.builtin(name, parameters).map(Callee::Builtin)
            }
        };
        callee.ok_or_else(|| Error::internal("a definition calls a function that is gone"))
    }

    /// A call that has yet to be given its arguments, and the type of its result.
    fn typed_call(&self, callee: Callee, actual: &[Type]) -> Result<(Call, Type)> {
        let catalog = self.cx.catalog;
        let declared = Signature::of(&callee).params;
        let Some(bindings) = Bindings::infer(catalog, &declared, actual) else {
            bail!(
                DATATYPE_MISMATCH,
                "arguments of polymorphic parameters are not all alike"
            );
        };
        let taken_as = |(&declared, &actual): (&Type, &Type)| match declared {
            Type::ANY => Ok(actual),
            _ => bindings.resolve(catalog, declared),
        };
        let types = declared
            .iter()
            .zip(actual)
            .map(taken_as)
            .collect::<Result<_>>()?;
        let returns = bindings.resolve(catalog, callee.declared_result())?;
        Ok((
            Call {
                types,
                ..Call::new(callee, Vec::new(), Spelling::Function)
            },
            returns,
        ))
    }

    /// None unless the call is of a user's aggregate.
    pub(super) fn steps_of(&self, call: &Call, bindings: &Bindings) -> Result<Option<Same<Steps>>> {
        let Callee::User(function) = &call.callee else {
            return Ok(None);
        };
        let Some(aggregation) = &function.aggregation else {
            return Ok(None);
        };
        let state = bindings.resolve(self.cx.catalog, aggregation.state)?;
        let types = [&[state], &call.types[..]].concat();
        let step = |function, types| {
            self.typed_call(self.callee_of(function)?, types)
                .map(|(call, _)| call)
        };
        let finish_types = if aggregation.finish_takes_extra {
            &types[..]
        } else {
            &types[..1]
        };
        let initial = aggregation
            .initial
            .as_ref()
            .map(|text| io::parse_text(text, state, -1, self.cx.env));
        Ok(Some(Same(Arc::new(Steps {
            state,
            initial: initial.unwrap_or(Ok(Value::Null))?,
            transition: step(&aggregation.transition, &types)?,
            finish: aggregation
                .finish
                .as_ref()
                .map(|finish| step(finish, finish_types))
                .transpose()?,
        }))))
    }

    /// A call of a cast's function on the operand.
    pub(super) fn cast_call(&self, function: &FunctionRef, from: Type) -> Result<Expr> {
        let (call, returns) = self.typed_call(self.callee_of(function)?, &[from])?;
        let call = Call {
            args: vec![Expr::new(ExprKind::Operand, from)],
            ..call
        };
        Ok(Expr::new(ExprKind::Call(Box::new(call)), returns))
    }
}
