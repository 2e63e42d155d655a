//! Index methods and operator classes, by PostgreSQL's names.
//!
//! Every index is a B+tree in its types' one order, so these only describe an index: to the clients that introspect it,
//! and in its printed definition, which leaves out a class that is the default.

use std::sync::LazyLock;

use lockpoint_types::{Oid, Type, TypeCatalog, TypeKind};

use super::Catalog;

pub const INDEX_METHODS: [(Oid, &str); 6] = [
    (403, "btree"),
    (405, "hash"),
    (783, "gist"),
    (2742, "gin"),
    (3580, "brin"),
    (4000, "spgist"),
];

const FIRST_OPERATOR_CLASS: Oid = 10_000;

pub struct OperatorClass {
    pub oid: Oid,
    pub method: &'static str,
    pub name: String,
    pub input: Type,
    pub is_default: bool,
}

/// The types whose classes bear their own names.
#[rustfmt::skip]
const SCALARS: &[Type] = &[
    Type::BIT, Type::BOOL, Type::BPCHAR, Type::BYTEA, Type::CHAR, Type::CITEXT, Type::DATE, Type::FLOAT4, Type::FLOAT8,
    Type::INET, Type::INT2, Type::INT4, Type::INT8, Type::INTERVAL, Type::JSONB, Type::MACADDR, Type::MACADDR8,
    Type::NAME, Type::NUMERIC, Type::OID, Type::OIDVECTOR, Type::PG_LSN, Type::TEXT, Type::TID, Type::TIME,
    Type::TIMESTAMP, Type::TIMESTAMPTZ, Type::TIMETZ, Type::UUID, Type::VARBIT, Type::MONEY, Type::XID8,
];

/// The other classes: their methods, name and type, and whether they are the default for that type.
const OTHERS: &[(&[&str], &str, Type, bool)] = &[
    (&["btree", "hash", "gin"], "array_ops", Type::ANYARRAY, true),
    (&["btree", "hash"], "enum_ops", Type::ANYENUM, true),
    (
        &["btree", "hash", "gist", "spgist"],
        "range_ops",
        Type::ANYRANGE,
        true,
    ),
    (
        &["btree", "hash", "gist"],
        "multirange_ops",
        Type::ANYMULTIRANGE,
        true,
    ),
    (&["btree", "hash"], "record_ops", Type::RECORD, true),
    (
        &["btree", "hash"],
        "bpchar_pattern_ops",
        Type::BPCHAR,
        false,
    ),
    (&["btree"], "citext_pattern_ops", Type::CITEXT, false),
    (&["btree", "hash"], "cidr_ops", Type::INET, false),
    (&["btree", "hash"], "text_pattern_ops", Type::TEXT, false),
    (&["btree", "hash"], "varchar_ops", Type::TEXT, false),
    (&["btree", "hash"], "varchar_pattern_ops", Type::TEXT, false),
    (&["gin"], "jsonb_ops", Type::JSONB, true),
    (&["gin"], "jsonb_path_ops", Type::JSONB, false),
    (&["gin"], "gin_hstore_ops", Type::HSTORE, true),
    (&["gist"], "gist_hstore_ops", Type::HSTORE, true),
    (&["gin"], "gin_trgm_ops", Type::TEXT, false),
    (&["gist"], "gist_trgm_ops", Type::TEXT, false),
    (&["gist"], "inet_ops", Type::INET, false),
    (&["spgist"], "inet_ops", Type::INET, true),
    (&["spgist"], "text_ops", Type::TEXT, true),
    (&["brin"], "range_inclusion_ops", Type::ANYRANGE, true),
];

pub static OPERATOR_CLASSES: LazyLock<Vec<OperatorClass>> = LazyLock::new(|| {
    let of_scalars = SCALARS
        .iter()
        .filter_map(|ty| ty.builtin())
        .flat_map(|info| {
            let name = &info.name;
            let names = [
                ("btree", format!("{name}_ops")),
                ("hash", format!("{name}_ops")),
                ("brin", format!("{name}_minmax_ops")),
            ];
            names.map(|(method, name)| (method, name, info.ty, true))
        });
    let others = OTHERS
        .iter()
        .flat_map(|&(methods, name, input, is_default)| {
            methods
                .iter()
                .map(move |&method| (method, name.to_owned(), input, is_default))
        });
    let numbered = of_scalars.chain(others).zip(FIRST_OPERATOR_CLASS..);
    numbered
        .map(|((method, name, input, is_default), oid)| OperatorClass {
            oid,
            method,
            name,
            input,
            is_default,
        })
        .collect()
});

impl OperatorClass {
    /// What PostgreSQL would keep in the index, if not the key itself.
    pub fn stored_type(&self) -> Option<Type> {
        match (self.method, self.name.as_str()) {
            ("hash", _) | ("gin", "jsonb_path_ops" | "gin_trgm_ops") => Some(Type::INT4),
            ("gin", "jsonb_ops" | "gin_hstore_ops") => Some(Type::TEXT),
            ("gin", "array_ops") => Some(Type::ANYELEMENT),
            _ => None,
        }
    }
}

impl Catalog {
    /// Whether an index of this method can have a key of the type without naming a class.
    pub fn has_default_operator_class(&self, method: &str, ty: Type) -> bool {
        match method {
            "gin" | "gist" | "spgist" | "brin" => {
                let ty = if self.base_type(ty) == Type::CITEXT {
                    Type::TEXT
                } else {
                    ty
                };
                // The extensions `btree_gin` and `btree_gist` bring classes for the ordered scalars.
                let is_scalar = |own: &OperatorClass| {
                    own.input == Type::ANYENUM
                        || (SCALARS.contains(&own.input) && own.input != Type::JSONB)
                };
                self.operator_class(method, None, ty).is_some()
                    || (self.extension_named(&format!("btree_{method}")).is_some()
                        && self
                            .operator_class("btree", None, ty)
                            .is_some_and(is_scalar))
            }
            _ => !matches!(self.base_type(ty), Type::JSON | Type::JSONPATH),
        }
    }

    /// The class with this name, or else the default for keys of type `ty`.
    pub fn operator_class(
        &self,
        method: &str,
        name: Option<&str>,
        ty: Type,
    ) -> Option<&'static OperatorClass> {
        let mut classes = OPERATOR_CLASSES
            .iter()
            .filter(|class| class.method == method);
        if let Some(name) = name {
            return classes.find(|class| class.name == name);
        }
        let info = self.find(self.base_type(ty))?;
        let input = match (info.ty, &info.kind) {
            (Type::VARCHAR, _) => Type::TEXT,
            (Type::CIDR, _) => Type::INET,
            (_, TypeKind::Array(_)) => Type::ANYARRAY,
            (_, TypeKind::Enum(_)) => Type::ANYENUM,
            (_, TypeKind::Range(_)) => Type::ANYRANGE,
            (_, TypeKind::Composite(_)) => Type::RECORD,
            (ty, _) if ty.member_range().is_some() => Type::ANYMULTIRANGE,
            (ty, _) if ty.is_reg() => Type::OID,
            (ty, _) => ty,
        };
        classes.find(|class| class.is_default && class.input == input)
    }
}
