//! The functions by which PostgreSQL's catalogs say how a type is read and written, how an index compares, and how a
//! language runs. Lockpoint does these things otherwise, but drivers and tools go by the names, so `pg_proc` lists them.

use lockpoint_planner::catalog::{
    Function, IndexMethod, OPERATOR_CLASSES, OperatorClass, ParameterMode,
};
use lockpoint_types::{Type, TypeInfo, TypeKind};

use super::routines::{internal, parameter};

/// The types whose functions have no underscore before `in` and `out`.
const JOINED_NAMES: &str = "aclitem bool bpchar bytea char cid float4 float8 gtsvector int2 int2vector int4 int8 name \
    oid oidvector text tid tsquery tsvector unknown varchar xid xid8";

/// The types that take a modifier.
const MODIFIABLE: &str =
    "bit bpchar interval numeric time timestamp timestamptz timetz varbit varchar";

/// The kinds of type whose functions for input are also given a type and a modifier, like those of [`MODIFIABLE`].
const READ_WITH_TYPE: &str = "anycompatiblemultirange anycompatiblerange anymultirange anyrange array domain multirange \
    range record";

/// The pseudo-types that have a binary form.
const SENT_PSEUDO_TYPES: &str =
    "anyarray anycompatiblearray cstring pg_ddl_command record unknown void";

const METHOD_HANDLERS: [(&str, &str); 7] = [
    ("heap", "heap_tableam_handler"),
    ("btree", "bthandler"),
    ("hash", "hashhandler"),
    ("gist", "gisthandler"),
    ("gin", "ginhandler"),
    ("spgist", "spghandler"),
    ("brin", "brinhandler"),
];

fn is_among(names: &str, name: &str) -> bool {
    names.split(' ').any(|listed| listed == name)
}

/// One of the four ways in which a value crosses the wire.
#[derive(Clone, Copy)]
pub(super) enum Transfer {
    Input,
    Output,
    Receive,
    Send,
}

impl Transfer {
    /// Drivers tell arrays from other types by these names. None if the type has no such form.
    pub fn function_name(self, info: &TypeInfo) -> Option<String> {
        let is_text_only = matches!(info.ty, Type::ACLITEM | Type::GTSVECTOR)
            || (info.kind == TypeKind::Pseudo && !is_among(SENT_PSEUDO_TYPES, &info.name));
        if is_text_only && matches!(self, Transfer::Receive | Transfer::Send) {
            return None;
        }
        let suffix = ["in", "out", "recv", "send"][self as usize];
        let is_joined = info.ty.is_reg() || is_among(JOINED_NAMES, &info.name);
        let stem = match (&info.kind, info.ty) {
            _ if is_joined && info.ty.builtin().is_some() => {
                return Some(format!("{}{suffix}", info.name));
            }
            (_, Type::REFCURSOR) => return Some(format!("text{suffix}")),
            (_, Type::MONEY) => "cash",
            (_, Type::POLYGON) => "poly",
            (_, Type::PG_BRIN_BLOOM_SUMMARY | Type::PG_BRIN_MINMAX_MULTI_SUMMARY) => {
                &info.name["pg_".len()..]
            }
            (TypeKind::Array(_), _) => "array",
            (TypeKind::Range(_), _) => "range",
            (TypeKind::Multirange(_), _) => "multirange",
            (TypeKind::Enum(_), _) => "enum",
            (TypeKind::Composite(_), _) => "record",
            (TypeKind::Domain { .. }, _) => "domain",
            (TypeKind::Base | TypeKind::Pseudo, _) => &info.name,
        };
        Some(format!("{stem}_{suffix}"))
    }
}

/// `direction` is `in` or `out`. An array has its elements' functions.
pub(super) fn modifier_name(info: &TypeInfo, direction: &str) -> Option<String> {
    let name = info.name.strip_prefix('_').unwrap_or(&info.name);
    (info.ty.builtin().is_some() && is_among(MODIFIABLE, name))
        .then(|| format!("{name}typmod{direction}"))
}

/// The element of a type of fixed length that PostgreSQL can subscript.
pub(super) fn raw_element(ty: Type) -> Option<Type> {
    match ty {
        Type::NAME => Some(Type::CHAR),
        _ => lockpoint_types::geometry::part_type(ty),
    }
}

pub(super) fn subscript_name(info: &TypeInfo) -> Option<&'static str> {
    match info.kind {
        TypeKind::Array(_) => Some("array_subscript_handler"),
        _ if info.ty == Type::JSONB => Some("jsonb_subscript_handler"),
        _ => raw_element(info.ty).map(|_| "raw_array_subscript_handler"),
    }
}

pub(super) fn analysis_name(info: &TypeInfo) -> Option<&'static str> {
    match info.kind {
        TypeKind::Array(_) if info.name.starts_with('_') => Some("array_typanalyze"),
        TypeKind::Range(_) => Some("range_typanalyze"),
        TypeKind::Multirange(_) => Some("multirange_typanalyze"),
        _ => (info.ty == Type::TSVECTOR).then_some("ts_typanalyze"),
    }
}

/// Only the built-in ranges of discrete values have one.
pub(super) fn canonical_name(range: Type) -> Option<String> {
    let is_discrete = matches!(range, Type::INT4RANGE | Type::INT8RANGE | Type::DATERANGE);
    is_discrete.then(|| format!("{range}_canonical"))
}

pub(super) fn difference_name(range: Type) -> Option<String> {
    Some(format!("{}_subdiff", range.builtin()?.name))
}

pub(super) fn method_handler_name(method: &str) -> Option<&'static str> {
    let found = METHOD_HANDLERS.iter().find(|(name, _)| *name == method);
    found.map(|(_, handler)| *handler)
}

/// The function that compares for a B-tree class, or that hashes for a hash class.
pub(super) fn index_support_name(class: &OperatorClass) -> Option<String> {
    let stem = class
        .name
        .strip_suffix("_ops")
        .filter(|_| class.extension().is_none())?;
    let stem = stem.replace("varchar", "text").replace("cidr", "inet");
    let name = match (class.method, stem.as_str()) {
        (IndexMethod::BTree, "inet") => "network_cmp".to_owned(),
        (IndexMethod::BTree, "money") => "cash_cmp".to_owned(),
        (IndexMethod::BTree, "text_pattern" | "bpchar_pattern") => format!("bt{stem}_cmp"),
        (IndexMethod::BTree, "bit" | "bpchar" | "bytea" | "varbit" | "xid8") => {
            format!("{stem}cmp")
        }
        (IndexMethod::BTree, _) if is_among(JOINED_NAMES, &stem) && !stem.starts_with("ts") => {
            format!("bt{stem}cmp")
        }
        (IndexMethod::BTree, "array" | "record") => format!("bt{stem}cmp"),
        (IndexMethod::BTree, _) => format!("{stem}_cmp"),
        (IndexMethod::Hash, "bit" | "varbit" | "money") => return None,
        (IndexMethod::Hash, "bool") => "hashchar".to_owned(),
        (IndexMethod::Hash, "bytea") => "hashvarlena".to_owned(),
        (IndexMethod::Hash, "date") => "hashint4".to_owned(),
        (IndexMethod::Hash, "xid8") => "hashint8".to_owned(),
        (IndexMethod::Hash, "timestamptz") => "timestamp_hash".to_owned(),
        (IndexMethod::Hash, "array" | "multirange" | "numeric" | "range" | "record") => {
            format!("hash_{stem}")
        }
        (IndexMethod::Hash, _)
            if is_among("interval jsonb pg_lsn time timestamp timetz uuid", &stem) =>
        {
            format!("{stem}_hash")
        }
        (IndexMethod::Hash, _) => format!("hash{}", stem.trim_end_matches("_pattern")),
        _ => return None,
    };
    Some(name)
}

fn function(name: impl Into<String>, takes: &[Type], returns: Type) -> Function {
    let parameters = takes.iter().map(|&ty| parameter("", ty, ParameterMode::In));
    internal(name.into(), parameters.collect(), returns)
}

/// Every function that is named above, some of them more than once.
pub(super) fn functions() -> impl Iterator<Item = Function> {
    let mut all = vec![
        function("enum_in", &[Type::CSTRING, Type::OID], Type::ANYENUM),
        function("enum_out", &[Type::ANYENUM], Type::CSTRING),
        function("enum_recv", &[Type::INTERNAL, Type::OID], Type::ANYENUM),
        function("enum_send", &[Type::ANYENUM], Type::BYTEA),
        function(
            "domain_in",
            &[Type::CSTRING, Type::OID, Type::INT4],
            Type::ANY,
        ),
        function(
            "domain_recv",
            &[Type::INTERNAL, Type::OID, Type::INT4],
            Type::ANY,
        ),
        function("plpgsql_call_handler", &[], Type::LANGUAGE_HANDLER),
        function("plpgsql_inline_handler", &[Type::INTERNAL], Type::VOID),
        function("plpgsql_validator", &[Type::OID], Type::VOID),
        function("fmgr_internal_validator", &[Type::OID], Type::VOID),
        function("fmgr_c_validator", &[Type::OID], Type::VOID),
        function("fmgr_sql_validator", &[Type::OID], Type::VOID),
    ];
    for (method, handler) in METHOD_HANDLERS {
        let returns = if method == "heap" {
            Type::TABLE_AM_HANDLER
        } else {
            Type::INDEX_AM_HANDLER
        };
        all.push(function(handler, &[Type::INTERNAL], returns));
    }
    for info in Type::builtins() {
        add_functions_of(info, &mut all);
    }
    // A function that several classes share is named after the type that it takes.
    let mut classes = Vec::from_iter(OPERATOR_CLASSES.iter());
    classes.sort_by_key(|class| {
        matches!(
            class.input,
            Type::BOOL | Type::DATE | Type::XID8 | Type::TIMESTAMPTZ
        )
    });
    for class in classes {
        let operands = if class.method == IndexMethod::BTree {
            2
        } else {
            1
        };
        all.extend(
            index_support_name(class)
                .map(|name| function(name, &vec![class.input; operands], Type::INT4)),
        );
    }
    all.into_iter()
}

fn add_functions_of(info: &TypeInfo, all: &mut Vec<Function>) {
    let ty = match info.kind {
        TypeKind::Array(_) if info.name.starts_with('_') => Type::ANYARRAY,
        TypeKind::Range(_) => Type::ANYRANGE,
        TypeKind::Multirange(_) => Type::ANYMULTIRANGE,
        _ => info.ty,
    };
    let mut add = |name: Option<String>, takes: &[Type], returns| {
        all.extend(name.map(|name| function(name, takes, returns)));
    };
    let input = Transfer::Input.function_name(info);
    let stem = input
        .as_deref()
        .and_then(|name| name.strip_suffix("in"))
        .unwrap_or_default()
        .trim_end_matches('_');
    let inputs = if is_among(MODIFIABLE, stem) || is_among(READ_WITH_TYPE, stem) {
        3
    } else {
        1
    };
    add(input, &[Type::CSTRING, Type::OID, Type::INT4][..inputs], ty);
    add(
        Transfer::Receive.function_name(info),
        &[Type::INTERNAL, Type::OID, Type::INT4][..inputs],
        ty,
    );
    add(Transfer::Output.function_name(info), &[ty], Type::CSTRING);
    add(Transfer::Send.function_name(info), &[ty], Type::BYTEA);
    add(
        modifier_name(info, "in"),
        &[Type::CSTRING_ARRAY],
        Type::INT4,
    );
    add(modifier_name(info, "out"), &[Type::INT4], Type::CSTRING);
    add(
        subscript_name(info).map(str::to_owned),
        &[Type::INTERNAL],
        Type::INTERNAL,
    );
    add(
        analysis_name(info).map(str::to_owned),
        &[Type::INTERNAL],
        Type::BOOL,
    );
    if let TypeKind::Range(subtype) = info.kind {
        add(canonical_name(info.ty), &[info.ty], info.ty);
        add(difference_name(info.ty), &[subtype, subtype], Type::FLOAT8);
    }
}
