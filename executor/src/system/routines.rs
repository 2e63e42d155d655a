//! The built-in functions and operators, described as users' functions are, so that one piece of code lists both.
//!
//! Their OIDs follow from their order in the library, and so may differ between versions. Nothing stored holds one.

use std::sync::OnceLock;

use lockpoint_planner::Context as PlannerContext;
use lockpoint_planner::catalog::{Function, FunctionRef, PG_CATALOG, Parameter, ParameterMode};
use lockpoint_planner::stored::StoredSql;
use lockpoint_types::identifier::quote_literal;
use lockpoint_types::{Body, Builtin, Library, Oid, Type, TypeInfo, TypeKind};

const FIRST_OID: Oid = 7000;

pub(crate) struct BuiltInRoutine {
    /// Its schema and language mean nothing.
    pub function: Function,
    /// None for one that only gives a name to how a type is read or written, and cannot be called.
    pub builtin: Option<&'static Builtin>,
}

/// In order of name, and of OID.
fn describe_all(library: &'static Library) -> Vec<BuiltInRoutine> {
    let callable = library.all().iter();
    let mut routines: Vec<_> = callable
        .map(|builtin| BuiltInRoutine {
            function: describe(builtin),
            builtin: Some(builtin),
        })
        .collect();
    let mut names: Vec<_> = transfer_functions()
        .filter(|(name, ..)| library.named(name).is_empty())
        .collect();
    names.sort();
    names.dedup_by(|(one, ..), (other, ..)| one == other);
    routines.extend(
        names
            .into_iter()
            .map(|(name, takes, returns)| BuiltInRoutine {
                function: internal(name.clone(), transfer_parameters(&name, takes), returns),
                builtin: None,
            }),
    );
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

/// One of the four ways in which a value crosses the wire.
#[derive(Clone, Copy)]
pub(super) enum Transfer {
    Input,
    Output,
    Receive,
    Send,
}

/// The types whose functions have no underscore before `in` and `out`.
const JOINED_NAMES: &str = "aclitem bool bpchar bytea char cid float4 float8 int2 int2vector int4 int8 name oid \
    oidvector text tid tsquery tsvector unknown varchar xid xid8";

impl Transfer {
    /// PostgreSQL's name for its function. Drivers tell arrays from other types by these names.
    fn function_name(self, info: &TypeInfo) -> String {
        let suffix = ["in", "out", "recv", "send"][self as usize];
        let is_joined = info.ty.is_reg() || JOINED_NAMES.split(' ').any(|name| name == info.name);
        match info.kind {
            _ if is_joined && info.ty.builtin().is_some() => format!("{}{suffix}", info.name),
            TypeKind::Array(_) => format!("array_{suffix}"),
            TypeKind::Range(_) => format!("range_{suffix}"),
            TypeKind::Multirange(_) => format!("multirange_{suffix}"),
            TypeKind::Enum(_) => format!("enum_{suffix}"),
            TypeKind::Composite(_) => format!("record_{suffix}"),
            TypeKind::Domain { .. } => format!("domain_{suffix}"),
            TypeKind::Base | TypeKind::Pseudo => format!("{}_{suffix}", info.name),
        }
    }

    pub fn function(self, library: &'static Library, info: &TypeInfo) -> Oid {
        oid_named(library, &self.function_name(info))
    }
}

/// The first function of this name, or 0.
pub(super) fn oid_named(library: &'static Library, name: &str) -> Oid {
    built_in_routine_named(library, name)
        .first()
        .map_or(0, |routine| routine.function.oid)
}

/// The types whose functions for input are also given a type and a modifier.
const READ_WITH_MODIFIER: &str = "anycompatiblemultirange anycompatiblerange anymultirange anyrange array bit bpchar \
    domain interval multirange numeric range record time timestamp timestamptz timetz varbit varchar";

fn transfer_parameters(function: &str, first: Type) -> Vec<Parameter> {
    let read = function
        .strip_suffix("in")
        .or_else(|| function.strip_suffix("recv"))
        .map(|stem| stem.trim_end_matches('_'));
    let others: &[Type] = match read {
        Some("enum") => &[Type::OID],
        Some(stem) if READ_WITH_MODIFIER.split(' ').any(|name| name == stem) => {
            &[Type::OID, Type::INT4]
        }
        _ => &[],
    };
    std::iter::once(&first)
        .chain(others)
        .map(|&ty| parameter("", ty, ParameterMode::In))
        .collect()
}

/// The name, first parameter and result of every function that `pg_type` refers to.
fn transfer_functions() -> impl Iterator<Item = (String, Type, Type)> {
    let of_types = Type::builtins().iter().flat_map(|info| {
        let ty = match info.kind {
            TypeKind::Array(_) if info.name.starts_with('_') => Type::ANYARRAY,
            TypeKind::Range(_) => Type::ANYRANGE,
            TypeKind::Multirange(_) => Type::ANYMULTIRANGE,
            _ => info.ty,
        };
        [
            (Transfer::Input.function_name(info), Type::CSTRING, ty),
            (Transfer::Output.function_name(info), ty, Type::CSTRING),
            (Transfer::Receive.function_name(info), Type::INTERNAL, ty),
            (Transfer::Send.function_name(info), ty, Type::BYTEA),
        ]
    });
    let shared = [
        ("enum_in", Type::CSTRING, Type::ANYENUM),
        ("enum_out", Type::ANYENUM, Type::CSTRING),
        ("enum_recv", Type::INTERNAL, Type::ANYENUM),
        ("enum_send", Type::ANYENUM, Type::BYTEA),
        ("domain_in", Type::CSTRING, Type::ANY),
        ("domain_recv", Type::INTERNAL, Type::ANY),
        ("array_subscript_handler", Type::INTERNAL, Type::INTERNAL),
    ];
    of_types.chain(shared.map(|(name, takes, returns)| (name.to_owned(), takes, returns)))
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
