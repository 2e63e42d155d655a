//! Calls of functions and procedures.

use std::sync::Arc;

use lockpoint_types::cast::{self, Cast};
use lockpoint_types::{
    Body, Builtin, Category, Error, Oid, Result, Type, TypeCatalog, TypeKind, Value, Volatility,
    bail, builtins, io,
};

use super::coerce::{Pathway, pathway};
use super::polymorphic::Bindings;
use super::scope::{Clause, Scope};
use super::signature::{Candidate, DefaultArgument, Signature};
use super::{Binder, Bound, Coercion, Inputs};
use crate::Context;
use crate::ast::{self, FunctionCall, QualifiedName};
use crate::catalog::Function;
use crate::tree::{
    Call, Callee, Conversion, Expr, ExprKind, Spelled, Spelling, Static, WrittenArgument,
};

/// The constructor of every range type that users define. It has no name of its own.
static RANGE_CONSTRUCTOR: Builtin = Builtin::new(
    "",
    &[Type::ANY, Type::ANY, Type::TEXT],
    Type::ANYRANGE,
    Body::Scalar(builtins::construct_range),
)
.accepting_nulls();

/// Likewise, of their multiranges. It takes any number of ranges.
static MULTIRANGE_CONSTRUCTOR: Builtin = Builtin::new(
    "",
    &[],
    Type::ANYMULTIRANGE,
    Body::Scalar(builtins::construct_multirange),
)
.accepting_nulls();

/// A `CALL`.
pub struct ProcedureCall {
    pub procedure: Arc<Function>,
    /// A query of one row: the arguments in the order of the parameters, output parameters included.
    pub arguments: Bound,
    /// For each argument as written, the parameter that it goes to.
    pub positions: Vec<usize>,
    /// That of the arguments; 0 for the default.
    pub collation: Oid,
}

/// Finds the procedure that a `CALL` means, and binds its arguments as a query of one row.
pub fn procedure_call(cx: Context, call: &FunctionCall, inputs: Inputs) -> Result<ProcedureCall> {
    let mut binder = Binder::new(cx, inputs);
    let scope = Scope {
        clause: Clause::stored("CALL arguments"),
        ..Scope::default()
    };
    let bound = binder.in_scope(scope, |binder| {
        let args = binder.exprs(call.args.iter().map(|arg| &arg.value))?;
        let types: Vec<Type> = args.iter().map(|arg| arg.ty).collect();
        let candidate = binder.best_candidate(
            binder.candidates(call, args.len())?,
            call,
            &types,
            "procedure",
        )?;
        let procedure = match &candidate.callee {
            Callee::User(function) if function.is_procedure => Arc::clone(function),
            _ => bail!(
                WRONG_OBJECT_TYPE,
                "{} is not a procedure",
                binder.describe_call(call, &types)
            ),
        };
        let positions = candidate.positions.clone();
        Ok((
            procedure,
            positions,
            binder.apply(candidate, args, call)?.0.args,
        ))
    });
    let ((procedure, positions, args), _) = bound.map_err(|error| error.at(call.name.at))?;
    let collation = binder.merged_collation(&args)?;
    let query = binder.values_query(vec![args])?;
    Ok(ProcedureCall {
        collation,
        procedure,
        arguments: binder.finish(query)?,
        positions,
    })
}

impl Binder<'_> {
    pub(super) fn function(&mut self, call: &FunctionCall) -> Result<Expr> {
        if call.name.name == "merge_action" && call.resolved.is_none() {
            if let Some(action) = self.merge_action(call) {
                return Ok(action);
            }
            if self.candidates(call, call.args.len())?.is_empty() {
                return Err(Error::syntax(
                    "MERGE_ACTION() can only be used in the RETURNING list of a MERGE command",
                ));
            }
        }
        if let Some(construct) = self.sql_json(call)? {
            return Ok(construct);
        }
        let args = self.exprs(call.args.iter().map(|arg| &arg.value))?;
        if let ("pg_collation_for", None | Some("pg_catalog"), [value]) = (
            call.name.name.as_str(),
            call.name.schema.as_deref(),
            &args[..],
        ) {
            return self.collation_for(value);
        }
        // JDBC's driver sends a parameter of type `void` in the place of each result, which is no argument.
        let is_result =
            |arg: &Expr| arg.ty == Type::VOID && matches!(arg.kind, ExprKind::Parameter(_));
        if args.iter().any(is_result) {
            let written = call
                .args
                .iter()
                .zip(&args)
                .filter(|(_, arg)| !is_result(arg))
                .map(|(written, _)| written.clone());
            return self.function(&FunctionCall {
                args: written.collect(),
                ..call.clone()
            });
        }
        if call.within_group {
            return self.ordered_set_aggregate(call, args);
        }
        self.function_of(call, args)
    }

    fn function_of(&mut self, call: &FunctionCall, mut args: Vec<Expr>) -> Result<Expr> {
        let types: Vec<Type> = args.iter().map(|arg| arg.ty).collect();
        let candidates = self.candidates(call, args.len())?;
        let is_plain = call.resolved.is_none()
            && !has_aggregate_syntax(call)
            && call.over.is_none()
            && call.args.iter().all(|arg| arg.name.is_none());
        if is_plain
            && !candidates
                .iter()
                .any(|candidate| candidate.declared == types && !candidate.is_newer_than_server())
            && let Some(value) = self.type_as_function(&call.name, &mut args)?
        {
            return Ok(value);
        }
        let candidate = match self.best_candidate(candidates, call, &types, "function") {
            Ok(candidate) => candidate,
            Err(error) => {
                return self
                    .field_as_call(&call.name, args)?
                    .filter(|_| is_plain)
                    .ok_or(error);
            }
        };
        let (bound, returns) = self.apply(candidate, args, call)?;
        let name = &call.name;
        match (bound.callee.body(), &bound.callee) {
            (Some(Body::OrderedSet(_)), _) => {
                bail!(
                    WRONG_OBJECT_TYPE,
                    "WITHIN GROUP is required for ordered-set aggregate {name}"
                )
            }
            (_, callee) if callee.is_plain_aggregate() && bound.args.is_empty() && !call.star => {
                bail!(
                    WRONG_OBJECT_TYPE,
                    "{name}(*) must be used to call a parameterless aggregate function"
                )
            }
            (_, callee) if callee.is_plain_aggregate() && call.over.is_none() => {
                self.aggregate(call, bound, returns)
            }
            (_, callee) if callee.is_plain_aggregate() => self.window_call(call, bound, returns),
            (Some(Body::Window(_)), _) if call.over.is_some() => {
                self.window_call(call, bound, returns)
            }
            (Some(Body::Window(_)), _) => bail!(
                WRONG_OBJECT_TYPE,
                "window function {name} requires an OVER clause"
            ),
            (_, Callee::User(function)) if function.is_procedure => {
                bail!(
                    WRONG_OBJECT_TYPE,
                    "{} is a procedure",
                    self.describe_call(call, &types)
                )
            }
            _ if call.over.is_some() => {
                bail!(
                    WRONG_OBJECT_TYPE,
                    "OVER specified, but {name} is not a window function nor an aggregate function"
                )
            }
            _ if has_aggregate_syntax(call) => {
                bail!(
                    WRONG_OBJECT_TYPE,
                    "aggregate syntax specified, but {name} is not an aggregate function"
                )
            }
            _ => self.call_expr(bound, returns),
        }
    }

    /// Puts the arguments in the order of the parameters, adds defaults, converts them, and finds the result's type.
    pub(super) fn apply(
        &mut self,
        candidate: Candidate,
        args: Vec<Expr>,
        written: &FunctionCall,
    ) -> Result<(Call, Type)> {
        let Candidate {
            callee,
            declared,
            positions,
            spread,
            ..
        } = candidate;

        let signature = Signature::of(&callee);
        let as_written = written_arguments(written, &positions, signature.params.len());
        let mut placed: Vec<_> = positions.into_iter().zip(declared).zip(args).collect();
        for (position, (default, ty)) in
            signature.defaults.iter().zip(&signature.params).enumerate()
        {
            if let Some(default) =
                default.filter(|_| placed.iter().all(|((taken, _), _)| *taken != position))
            {
                let value = match default {
                    DefaultArgument::Literal(text) => {
                        Expr::constant(io::parse_text(text, *ty, -1, self.cx.env)?, *ty)
                    }
                    DefaultArgument::Expression(sql) => {
                        self.expanding(sql, |binder| binder.stored_expr(sql))?
                    }
                };
                placed.push(((position, *ty), value));
            }
        }
        placed.sort_by_key(|((position, _), _)| *position);
        let (declared, args): (Vec<Type>, Vec<Expr>) =
            placed.into_iter().map(|((_, ty), arg)| (ty, arg)).unzip();
        let (mut args, bindings) = self.convert_arguments(args, &declared)?;

        let takes_any = signature.params.last() == Some(&Type::ANY);
        let gathers = spread && !takes_any;
        if gathers {
            let items = args.split_off(signature.params.len() - 1);
            let element = items[0].ty;
            args.push(Expr::new(
                ExprKind::Array {
                    element,
                    items,
                    nested: false,
                },
                self.array_of(element)?,
            ));
        } else if written.variadic
            && takes_any
            && args
                .last()
                .is_some_and(|it| self.cx.catalog.element_type(it.ty).is_none())
        {
            bail!(DATATYPE_MISMATCH, "VARIADIC argument must be an array");
        }
        let spelling = match () {
            () if gathers || written.variadic => Spelling::Variadic,
            () if written.sql_syntax => Spelling::Sql,
            () => Spelling::Function,
        };
        let returns = bindings.resolve(self.cx.catalog, callee.declared_result())?;
        let call = Call::new(callee, args, spelling);
        Ok((
            Call {
                written: Spelled(as_written),
                steps: self.steps_of(&call, &bindings)?,
                ..call
            },
            returns,
        ))
    }

    pub(super) fn convert_arguments(
        &mut self,
        mut args: Vec<Expr>,
        declared: &[Type],
    ) -> Result<(Vec<Expr>, Bindings)> {
        let catalog = self.cx.catalog;
        let mut bindings = Bindings::default();
        if declared.iter().any(|ty| ty.is_polymorphic()) {
            let actual: Vec<Type> = args.iter().map(|arg| arg.ty).collect();
            let Some(inferred) = Bindings::infer(catalog, declared, &actual) else {
                bail!(
                    DATATYPE_MISMATCH,
                    "arguments of polymorphic parameters are not all alike"
                );
            };
            bindings = inferred;
        }
        for (arg, declared) in args.iter_mut().zip(declared) {
            if *declared != Type::ANY {
                *arg = self.coerce(
                    arg.take(),
                    bindings.resolve(catalog, *declared)?,
                    -1,
                    Coercion::Implicit,
                )?;
            }
        }
        Ok((args, bindings))
    }

    pub(super) fn call_expr(&mut self, mut call: Call, returns: Type) -> Result<Expr> {
        let clause = self.scope().clause;
        if call.callee.returns_set() && !clause.sets {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "set-returning functions are not allowed in {}",
                clause.name
            );
        }
        self.apply_collation(&mut call)?;
        let collation = self.result_collation(&call, returns)?;
        Ok(Expr {
            collation,
            ..Expr::new(ExprKind::Call(Box::new(call)), returns)
        })
    }

    /// `text(1)` is a cast, and a range type's name is its constructor.
    fn type_as_function(
        &mut self,
        name: &QualifiedName,
        args: &mut Vec<Expr>,
    ) -> Result<Option<Expr>> {
        let catalog = self.cx.catalog;
        let Some(info) = self.cx.find_type(name)?.and_then(|ty| catalog.find(ty)) else {
            return Ok(None);
        };
        // Like a temporary function, a temporary type must be asked for by its schema.
        if name.schema.is_none()
            && catalog
                .type_definer(info.ty)
                .is_some_and(|it| Some(it.schema()) == self.cx.temp_schema)
        {
            return Ok(None);
        }
        if let Some(built) = self.construct(info.ty, args)? {
            return Ok(Some(built));
        }
        match (&info.kind, &mut args[..]) {
            (TypeKind::Composite(_) | TypeKind::Pseudo, _) => Ok(None),
            (_, [arg]) => {
                let is_row = arg.ty == Type::RECORD || self.composite_shape(arg.ty).is_some();
                let is_cast = match pathway(catalog, arg.ty, info.ty, Coercion::Explicit) {
                    _ if arg.ty == Type::UNKNOWN => true,
                    Some(Pathway::ThroughText) => !(is_row && info.category == Category::String),
                    other => other.is_some(),
                };
                if !is_cast {
                    return Ok(None);
                }
                let converts = arg.ty != info.ty;
                let mut cast = self.coerce(arg.take(), info.ty, -1, Coercion::Explicit)?;
                if let ExprKind::Cast {
                    conversion: Conversion::Function(_),
                    is_call,
                    ..
                } = &mut cast.kind
                {
                    is_call.0 |= converts;
                }
                Ok(Some(cast))
            }
            _ => Ok(None),
        }
    }

    /// A call of the constructor of a user's range or multirange type, if `ty` has one that takes so many arguments.
    pub(super) fn construct(&mut self, ty: Type, args: &mut Vec<Expr>) -> Result<Option<Expr>> {
        let catalog = self.cx.catalog;
        let (constructor, args) = match catalog.user_type(ty).map(|info| &info.kind) {
            Some(&TypeKind::Range(subtype)) if matches!(args.len(), 2 | 3) => {
                args.resize(3, Expr::constant(Value::text("[)"), Type::TEXT));
                let (args, _) =
                    self.convert_arguments(std::mem::take(args), &[subtype, subtype, Type::TEXT])?;
                (&RANGE_CONSTRUCTOR, args)
            }
            // With `VARIADIC`.
            Some(&TypeKind::Multirange(range)) if matches!(&args[..], [only] if catalog.element_type(only.ty) == Some(range)) => {
                (&MULTIRANGE_CONSTRUCTOR, std::mem::take(args))
            }
            Some(&TypeKind::Multirange(range)) if !matches!(&args[..], [only] if only.ty != range) =>
            {
                let declared = vec![range; args.len()];
                (
                    &MULTIRANGE_CONSTRUCTOR,
                    self.convert_arguments(std::mem::take(args), &declared)?.0,
                )
            }
            _ => return Ok(None),
        };
        let is_variadic = matches!(&args[..], [only] if catalog.element_type(only.ty).is_some());
        let spelling = if is_variadic {
            Spelling::Variadic
        } else {
            Spelling::Function
        };
        self.call_expr(Call::new(Callee::Builtin(constructor), args, spelling), ty)
            .map(Some)
    }

    /// `f(row)` may mean `row.f`.
    fn field_as_call(&mut self, name: &QualifiedName, mut args: Vec<Expr>) -> Result<Option<Expr>> {
        let ([row], None) = (&mut args[..], &name.schema) else {
            return Ok(None);
        };
        let Some(shape) = self.record_shape(row)? else {
            return Ok(None);
        };
        let position = shape
            .fields
            .iter()
            .position(|field| field.name == name.name.as_str());
        Ok(position.map(|position| super::indirection::field_at(row.take(), &shape, position)))
    }

    /// `row.f` may mean `f(row)`.
    pub(super) fn call_as_field(&mut self, name: &str, row: Expr) -> Result<Option<Expr>> {
        let placeholder = ast::Expr {
            kind: ast::ExprKind::Default,
            at: 0,
        };
        let call = FunctionCall::plain(QualifiedName::bare(name, 0), vec![placeholder]);
        if self
            .best_candidate(self.candidates(&call, 1)?, &call, &[row.ty], "function")
            .is_err()
        {
            return Ok(None);
        }
        self.function_of(&call, vec![row]).map(Some)
    }
}

fn written_arguments(
    call: &FunctionCall,
    positions: &[usize],
    parameters: usize,
) -> Option<Arc<[WrittenArgument]>> {
    let is_plain = positions.len() >= parameters && call.args.iter().all(|arg| arg.name.is_none());
    let argument = |(arg, &parameter): (&ast::Argument, _)| WrittenArgument {
        parameter,
        is_named: arg.name.is_some(),
    };
    (!is_plain).then(|| call.args.iter().zip(positions).map(argument).collect())
}

fn has_aggregate_syntax(call: &FunctionCall) -> bool {
    call.star || call.distinct || !call.order_by.is_empty() || call.filter.is_some()
}

/// `ctid`. A row id never changes, so neither does this.
pub(super) fn row_id_as_tid(row_id: Expr) -> Expr {
    static TO_TID: Cast = Cast {
        from: Type::INT8,
        to: Type::TID,
        context: cast::Context::Explicit,
        function: Some(|id, _| {
            Ok(id
                .as_i64()
                .map_or(Value::Null, |id| Value::Unsigned(id.cast_unsigned())))
        }),
        volatility: Volatility::Immutable,
    };
    Expr::implied_cast(row_id, Conversion::Function(Static(&TO_TID)), Type::TID)
}

/// `integer::bit(n)`, the one cast whose modifier says what to convert and not how to fit the result.
pub(super) fn integer_as_bits(integer: Expr, length: i32) -> Expr {
    static TO_BITS: Builtin = Builtin::new(
        "bit",
        &[Type::INT8, Type::INT4],
        Type::BIT,
        Body::Scalar(|call| {
            let [integer, length] =
                [0, 1].map(|position| call.args[position].as_i64().unwrap_or(0));
            Ok(cast::integer_to_bits(integer, length as i32))
        }),
    );
    let call = Call::new(
        Callee::Builtin(&TO_BITS),
        vec![integer, Expr::constant(length.into(), Type::INT4)],
        Spelling::Sql,
    );
    Expr {
        typmod: length,
        ..Expr::new(ExprKind::Call(Box::new(call)), Type::BIT)
    }
}
