//! The built-in functions and operators, described as users' functions are, so that one piece of code lists both.
//!
//! Their OIDs follow from their order in the library, and so may differ between versions. Nothing stored holds one.

use std::collections::HashMap;
use std::sync::OnceLock;

use lockpoint_planner::Context as PlannerContext;
use lockpoint_planner::catalog::{Function, FunctionRef, PG_CATALOG, Parameter, ParameterMode};
use lockpoint_planner::stored::StoredSql;
use lockpoint_types::identifier::quote_literal;
use lockpoint_types::{Body, Builtin, Library, Oid, Type};

use super::support_functions as support;

const FIRST_OID: Oid = 7000;

pub(crate) struct BuiltInRoutine {
    /// Its schema and language mean nothing.
    pub function: Function,
    /// None for one that the catalogs refer to, but that cannot be called.
    pub builtin: Option<&'static Builtin>,
}

/// In order of name, and of OID.
fn describe_all(library: &'static Library) -> Vec<BuiltInRoutine> {
    let callable = library.all_callable();
    let mut routines: Vec<_> = callable
        .map(|builtin| BuiltInRoutine {
            function: describe(builtin),
            builtin: Some(builtin),
        })
        .collect();
    let mut listed: Vec<_> = support::functions()
        .chain(super::estimators::all())
        .filter(|it| library.named(&it.name).is_empty())
        .collect();
    listed.sort_by(|one, other| one.name.cmp(&other.name));
    listed.dedup_by(|one, other| one.name == other.name);
    routines.extend(listed.into_iter().map(|function| BuiltInRoutine {
        function,
        builtin: None,
    }));
    routines.sort_by(|one, other| one.function.name.cmp(&other.function.name));
    for (routine, oid) in routines.iter_mut().zip(FIRST_OID..) {
        routine.function.oid = oid;
    }
    routines
}

/// A process has one library, so they are described once.
pub(super) fn all(library: &'static Library) -> &'static [BuiltInRoutine] {
    static ROUTINES: OnceLock<Vec<BuiltInRoutine>> = OnceLock::new();
    ROUTINES.get_or_init(|| describe_all(library))
}

pub(crate) fn built_in_routine(
    library: &'static Library,
    oid: Oid,
) -> Option<&'static BuiltInRoutine> {
    all(library).get(oid.checked_sub(FIRST_OID)? as usize)
}

pub(crate) fn built_in_routine_named(
    library: &'static Library,
    name: &str,
) -> &'static [BuiltInRoutine] {
    let all = all(library);
    let from = &all[all.partition_point(|routine| routine.function.name.as_str() < name)..];
    &from[..from.partition_point(|routine| routine.function.name == name)]
}

impl BuiltInRoutine {
    pub fn extension(&self) -> Option<&'static str> {
        self.builtin?.extension
    }

    /// None if it belongs to an extension that has not been created.
    pub fn schema(&self, context: PlannerContext) -> Option<Oid> {
        context.home_schema(self.extension())
    }

    pub fn is_operator(&self) -> bool {
        self.builtin.is_some_and(Builtin::is_operator)
    }

    /// As `pg_proc.prokind`.
    pub fn kind(&self) -> u8 {
        match self.builtin.map(|builtin| builtin.body) {
            Some(Body::Aggregate(_) | Body::OrderedSet(_) | Body::Hypothetical(_)) => b'a',
            Some(Body::Window(_)) => b'w',
            _ => b'f',
        }
    }
}

pub(super) fn parameter(name: &str, ty: Type, mode: ParameterMode) -> Parameter {
    Parameter {
        name: name.to_owned(),
        ty,
        mode,
        default: None,
    }
}

pub(super) fn internal(name: String, parameters: Vec<Parameter>, returns: Type) -> Function {
    let declared = Function::declared(PG_CATALOG, name.clone(), parameters, returns);
    Function {
        body: name,
        strict: true,
        parallel: 's',
        cost: Some(1.0),
        ..declared
    }
}

fn describe(builtin: &Builtin) -> Function {
    let mut parameters: Vec<_> = builtin
        .params
        .iter()
        .map(|&ty| parameter("", ty, ParameterMode::In))
        .collect();
    for (parameter, default) in parameters
        .iter_mut()
        .rev()
        .zip(builtin.defaults.iter().rev())
    {
        parameter.default = Some(StoredSql::text(format!(
            "{}::{}",
            quote_literal(default),
            parameter.ty
        )));
    }
    if let Some(last) = parameters.last_mut().filter(|_| builtin.variadic) {
        last.mode = ParameterMode::Variadic;
    }
    parameters.extend(
        builtin
            .columns
            .iter()
            .map(|&(name, ty)| parameter(name, ty, ParameterMode::Out)),
    );
    Function {
        returns_set: matches!(builtin.body, Body::Set(_)),
        strict: builtin.strict,
        volatility: builtin.volatility,
        ..internal(builtin.name.to_owned(), parameters, builtin.returns)
    }
}

/// The first function of this name, or 0.
pub(super) fn oid_named(library: &'static Library, name: &str) -> Oid {
    built_in_routine_named(library, name)
        .first()
        .map_or(0, |routine| routine.function.oid)
}

/// The OID of the function that PostgreSQL has behind a built-in operator, or else the operator's own.
pub(super) fn function_behind(library: &'static Library, operator: &BuiltInRoutine) -> Oid {
    static BY_OPERATOR: OnceLock<HashMap<Oid, Oid>> = OnceLock::new();
    let by_operator = BY_OPERATOR.get_or_init(|| {
        let pairs = library.operator_functions().map(|(name, operator)| {
            (
                built_in_oid(library, operator.name, operator.params),
                built_in_oid(library, name, operator.params),
            )
        });
        pairs.filter(|&(_, function)| function != 0).collect()
    });
    let own = operator.function.oid;
    by_operator.get(&own).copied().unwrap_or(own)
}

/// 0 if there is none.
pub(super) fn built_in_oid(library: &'static Library, name: &str, parameters: &[Type]) -> Oid {
    let parameters = parameters.iter().map(|ty| ty.0).collect();
    oid_of(
        library,
        Some(&FunctionRef::BuiltIn {
            name: name.to_owned(),
            parameters,
        }),
    )
}

/// The OID under which `pg_proc` lists a function, or 0.
pub fn oid_of(library: &'static Library, function: Option<&FunctionRef>) -> Oid {
    match function {
        None => 0,
        Some(FunctionRef::Defined(oid)) => *oid,
        Some(FunctionRef::BuiltIn { name, parameters }) => {
            let mut overloads = built_in_routine_named(library, name)
                .iter()
                .map(|routine| &routine.function);
            overloads
                .find(|it| it.inputs().map(|input| &input.ty.0).eq(parameters))
                .map_or(0, |it| it.oid)
        }
    }
}
