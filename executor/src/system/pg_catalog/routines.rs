//! Functions, procedures and aggregates, and the languages that they are written in.

use lockpoint_planner::catalog::{Function, Language, Object, PG_CATALOG, Parameter, ParameterMode};
use lockpoint_types::{Body, Oid, Type, TypeCatalog, Value, Volatility};

use super::{NodeTree, assignments, list, vector};
use crate::instance::BOOTSTRAP_ROLE;
use crate::system::projections;
use crate::system::reader::Reader;
use crate::system::routines::{self, BuiltInRoutine};

const INTERNAL: Oid = 12;
const SQL: Oid = 14;
const PLPGSQL: Oid = 13_003;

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
        prosrc: text = if function.has_standard_body() { "" } else { function.body.as_str() },
        probin: text,
        prosqlbody: pg_node_tree = NodeTree::of(function.has_standard_body().then_some(&function.body), None),
        proconfig: text_array = assignments(&function.settings),
        proacl: aclitem_array = object.map(|object| reader.acl_of(object)),
    }

    /// Aggregates are built in, and have no functions for their steps.
    PG_CATALOG.pg_aggregate = 2600 by (aggfnoid: Oid)
    for routine in built_in(reader).iter().filter(|routine| routine.kind() == b'a') => {
        aggfnoid: regproc = routine.function.oid,
        aggkind: char = match routine.builtin.map(|builtin| builtin.body) {
            Some(Body::OrderedSet(_)) => b'o',
            Some(Body::Hypothetical(_)) => b'h',
            _ => b'n',
        },
        aggnumdirectargs: int2 = match routine.builtin.map(|builtin| builtin.body) {
            Some(Body::OrderedSet(_)) => routine.function.parameters.len() as i16 - 1,
            body => i16::from(matches!(body, Some(Body::Hypothetical(_)))),
        },
        aggtransfn: regproc = 0,
        aggfinalfn: regproc = 0,
        aggcombinefn: regproc = 0,
        aggserialfn: regproc = 0,
        aggdeserialfn: regproc = 0,
        aggmtransfn: regproc = 0,
        aggminvtransfn: regproc = 0,
        aggmfinalfn: regproc = 0,
        aggfinalextra: bool = false,
        aggmfinalextra: bool = false,
        aggfinalmodify: char = b'r',
        aggmfinalmodify: char = b'r',
        aggsortop: oid = 0,
        aggtranstype: oid = Type::INTERNAL.0,
        aggtransspace: int4 = 0,
        aggmtranstype: oid = 0,
        aggmtransspace: int4 = 0,
        agginitval: text,
        aggminitval: text,
    }

    PG_CATALOG.pg_language = 2612
    for (oid, name) in [(INTERNAL, "internal"), (SQL, Language::Sql.name()), (PLPGSQL, Language::PlPgSql.name())] => {
        oid: oid = oid,
        lanname: name = name,
        lanowner: oid = BOOTSTRAP_ROLE,
        lanispl: bool = oid == PLPGSQL,
        lanpltrusted: bool = oid != INTERNAL,
        lanplcallfoid: oid = 0,
        laninline: oid = 0,
        lanvalidator: oid = 0,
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
    let built_in = built_in(reader).iter().filter(|routine| !routine.is_operator()).filter_map(|routine| {
        let schema = routine.schema(reader.context).filter(|&schema| reader.is_listed(schema))?;
        Some(Listed { function: &routine.function, schema, kind: routine.kind(), object: None })
    });
    built_in.chain(reader.functions().map(|(object, function)| {
        let kind = if function.is_procedure { b'p' } else { b'f' };
        Listed { function, schema: function.schema, kind, object: Some(object) }
    }))
}

/// The built-in functions and operators that may be the ones looked for.
pub(super) fn built_in(reader: &Reader) -> &'static [BuiltInRoutine] {
    match (reader.key_oid(), reader.key_name()) {
        (Some(oid), _) => routines::built_in_routine(oid).map(std::slice::from_ref).unwrap_or_default(),
        (_, Some(name)) => routines::built_in_routine_named(name),
        (None, None) => routines::all(),
    }
}

fn defaults(function: &Function) -> impl Iterator<Item = &String> {
    function.parameters.iter().filter_map(|parameter| parameter.default.as_ref())
}

fn has_modes(function: &Function) -> bool {
    function.parameters.iter().any(|parameter| parameter.mode != ParameterMode::In)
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
