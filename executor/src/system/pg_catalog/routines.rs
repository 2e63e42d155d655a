//! Functions, procedures and aggregates, and the languages that they are written in.

use lockpoint_planner::catalog::{
    Aggregation, Function, Language, Object, PG_CATALOG, Parameter, ParameterMode,
};
use lockpoint_planner::stored::StoredSql;
use lockpoint_types::{Body, Oid, Type, TypeCatalog, Value, Volatility};

use super::{NodeTree, assignments, list, vector};
use crate::instance::BOOTSTRAP_ROLE;
use crate::system::reader::Reader;
use crate::system::routines::BuiltInRoutine;
use crate::system::{projections, routines};

const INTERNAL: Oid = 12;
/// Listed, though no function can be written in it.
const C: Oid = 13;
const SQL: Oid = 14;
const PLPGSQL: Oid = 13_003;

pub(in crate::system) const LANGUAGES: [(Oid, &str); 4] = [
    (INTERNAL, "internal"),
    (C, "c"),
    (SQL, "sql"),
    (PLPGSQL, "plpgsql"),
];

projections! {
    pub(super) const RELATIONS(reader);

    PG_CATALOG.pg_proc = 1255 by (oid: Oid, proname: Name)
    for Listed { function, schema, kind, object } in functions(reader) => {
        oid: oid = function.oid,
        proname: name = &function.name,
        pronamespace: oid = schema,
        proowner: oid = object.map_or(BOOTSTRAP_ROLE, |object| object.owner),
        prolang: oid = match (object, function.language) {
            (None, _) => INTERNAL,
            _ if function.aggregation.is_some() => INTERNAL,
            _ if schema == PG_CATALOG && function.body == function.name => INTERNAL,
            (_, Language::Sql) => SQL,
            (_, Language::PlPgSql) => PLPGSQL,
        },
        procost: float4 = function.cost.unwrap_or(Function::DEFAULT_COST),
        prorows: float4 = if function.returns_set { function.rows.unwrap_or(Function::DEFAULT_ROWS) } else { 0.0 },
        provariadic: oid = (function.parameters.iter().find(|it| it.mode == ParameterMode::Variadic))
            .map_or(0, |last| reader.catalog.element_type(last.ty).unwrap_or(last.ty).0),
        prosupport: regproc = 0,
        prokind: char = kind,
        prosecdef: bool = function.security_definer,
        proleakproof: bool = function.leakproof,
        proisstrict: bool = function.strict,
        proretset: bool = function.returns_set,
        provolatile: char = match function.volatility {
            Volatility::Immutable => b'i',
            Volatility::Stable => b's',
            Volatility::Volatile => b'v',
        },
        proparallel: char = function.parallel as u8,
        pronargs: int2 = function.inputs().count() as i16,
        pronargdefaults: int2 = defaults(function).count() as i16,
        prorettype: oid = function.returns.0,
        proargtypes: oidvector = vector(Type::OID, function.inputs().map(type_oid)),
        proallargtypes: oid_array = has_modes(function).then(|| list(Type::OID, function.parameters.iter().map(type_oid))),
        proargmodes: char_array = has_modes(function).then(|| list(Type::CHAR, function.parameters.iter().map(mode_code))),
        proargnames: text_array = (function.parameters.iter().any(|parameter| !parameter.name.is_empty()))
            .then(|| list(Type::TEXT, function.parameters.iter().map(|parameter| parameter.name.as_str().into()))),
        proargdefaults: pg_node_tree = NodeTree::of(defaults(function), None),
        protrftypes: oid_array,
        prosrc: text = match function {
            Function { aggregation: Some(_), .. } => "aggregate_dummy",
            _ if function.has_standard_body() => "",
            _ => function.body.as_str(),
        },
        probin: text,
        prosqlbody: pg_node_tree = NodeTree::of(function.standard_body.iter().flat_map(|body| &body.statements), None),
        proconfig: text_array = assignments(&function.settings),
        proacl: aclitem_array = object.map(|object| reader.acl_of(object)),
    }

    /// Built-in aggregates have no functions for their steps.
    PG_CATALOG.pg_aggregate = 2600 by (aggfnoid: Oid)
    for (function, body, steps) in aggregates(reader) => {
        aggfnoid: regproc = function.oid,
        aggkind: char = match body {
            Some(Body::OrderedSet(_)) => b'o',
            Some(Body::Hypothetical(_)) => b'h',
            _ => b'n',
        },
        aggnumdirectargs: int2 = match body {
            Some(Body::OrderedSet(_)) => function.parameters.len() as i16 - 1,
            body => i16::from(matches!(body, Some(Body::Hypothetical(_)))),
        },
        aggtransfn: regproc = routines::oid_of(reader.library, steps.map(|steps| &steps.transition)),
        aggfinalfn: regproc = routines::oid_of(reader.library, steps.and_then(|steps| steps.finish.as_ref())),
        aggcombinefn: regproc = routines::oid_of(reader.library, steps.and_then(|steps| steps.combine.as_ref())),
        aggserialfn: regproc = 0,
        aggdeserialfn: regproc = 0,
        aggmtransfn: regproc = 0,
        aggminvtransfn: regproc = 0,
        aggmfinalfn: regproc = 0,
        aggfinalextra: bool = steps.is_some_and(|steps| steps.finish_takes_extra),
        aggmfinalextra: bool = false,
        aggfinalmodify: char = b'r',
        aggmfinalmodify: char = b'r',
        aggsortop: oid = 0,
        aggtranstype: oid = steps.map_or(Type::INTERNAL, |steps| steps.state).0,
        aggtransspace: int4 = 0,
        aggmtranstype: oid = 0,
        aggmtransspace: int4 = 0,
        agginitval: text = steps.and_then(|steps| steps.initial.as_ref()),
        aggminitval: text,
    }

    PG_CATALOG.pg_language = 2612
    for (oid, name) in LANGUAGES => {
        oid: oid = oid,
        lanname: name = name,
        lanowner: oid = BOOTSTRAP_ROLE,
        lanispl: bool = oid == PLPGSQL,
        lanpltrusted: bool = matches!(oid, SQL | PLPGSQL),
        lanplcallfoid: oid = reader.built_in_oid(Some(format!("{name}_call_handler"))),
        laninline: oid = reader.built_in_oid(Some(format!("{name}_inline_handler"))),
        lanvalidator: oid = reader.built_in_oid(Some(match oid {
            PLPGSQL => format!("{name}_validator"),
            _ => format!("fmgr_{name}_validator"),
        })),
        lanacl: aclitem_array,
    }
}

struct Listed<'a> {
    function: &'a Function,
    schema: Oid,
    kind: u8,
    /// None if it is built in.
    object: Option<&'a Object>,
}

fn functions<'a>(reader: &Reader<'a>) -> impl Iterator<Item = Listed<'a>> {
    let built_in = in_this_version(reader)
        .filter(|routine| !routine.is_operator())
        .filter_map(|routine| {
            let schema = routine
                .schema(reader.context)
                .filter(|&schema| reader.is_listed(schema))?;
            Some(Listed {
                function: &routine.function,
                schema,
                kind: routine.kind(),
                object: None,
            })
        });
    built_in.chain(reader.functions().map(|(object, function)| Listed {
        function,
        schema: function.schema,
        kind: function.kind(),
        object: Some(object),
    }))
}

fn aggregates<'a>(
    reader: &Reader<'a>,
) -> impl Iterator<Item = (&'a Function, Option<Body>, Option<&'a Aggregation>)> {
    let built_in = in_this_version(reader).filter(|routine| routine.kind() == b'a');
    let defined = reader
        .functions()
        .filter_map(|(_, it)| Some((it, None, Some(it.aggregation.as_ref()?))));
    built_in
        .map(|routine| {
            (
                &routine.function,
                routine.builtin.map(|builtin| builtin.body),
                None,
            )
        })
        .chain(defined)
}

/// The built-in functions and operators that may be the ones looked for.
pub(super) fn built_in(reader: &Reader) -> &'static [BuiltInRoutine] {
    match (reader.key_oid(), reader.key_name()) {
        (Some(oid), _) => routines::built_in_routine(reader.library, oid)
            .map(std::slice::from_ref)
            .unwrap_or_default(),
        (_, Some(name)) => routines::built_in_routine_named(reader.library, name),
        (None, None) => routines::all(reader.library),
    }
}

/// Newer functions can be called, but are not listed.
fn in_this_version<'a>(
    reader: &Reader<'a>,
) -> impl Iterator<Item = &'static BuiltInRoutine> + use<'a> {
    let env = reader.context.env;
    let routines = built_in(reader).iter();
    routines.filter(move |routine| {
        !routine
            .builtin
            .is_some_and(|it| it.is_newer_than_server(env))
    })
}

fn defaults(function: &Function) -> impl Iterator<Item = &StoredSql> {
    function
        .parameters
        .iter()
        .filter_map(|parameter| parameter.default.as_ref())
}

fn has_modes(function: &Function) -> bool {
    function
        .parameters
        .iter()
        .any(|parameter| parameter.mode != ParameterMode::In)
}

fn type_oid(parameter: &Parameter) -> Value {
    Value::Oid(parameter.ty.0)
}

fn mode_code(parameter: &Parameter) -> Value {
    Value::Char(match parameter.mode {
        ParameterMode::In => b'i',
        ParameterMode::Out => b'o',
        ParameterMode::InOut => b'b',
        ParameterMode::Variadic => b'v',
        ParameterMode::Table => b't',
    })
}
