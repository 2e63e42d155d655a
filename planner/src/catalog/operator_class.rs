//! Index methods and operator classes, by PostgreSQL's names.
//!
//! A B+tree has its types' one order, so there a class only describes the index: to the clients that introspect it, and
//! in its printed definition. For the other methods it decides what terms the index keeps, if any.

use std::sync::LazyLock;

use lockpoint_types::terms::{self, TermClass};
use lockpoint_types::{Oid, Type, TypeCatalog, TypeKind, extension};

use self::IndexMethod::{BTree, Bloom, Brin, Gin, Gist, Hash, Hnsw, IvfFlat, SpGist};
use super::{Catalog, IndexKey, Relation};

/// The discriminant is its OID.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum IndexMethod {
    BTree = 403,
    Hash = 405,
    Gist = 783,
    Gin = 2742,
    Brin = 3580,
    SpGist = 4000,
    Bloom = 16_100,
    Hnsw = 16_101,
    IvfFlat = 16_102,
}

impl IndexMethod {
    pub const ALL: [IndexMethod; 9] = [BTree, Hash, Gist, Gin, Brin, SpGist, Bloom, Hnsw, IvfFlat];

    pub fn oid(self) -> Oid {
        self as Oid
    }

    pub fn name(self) -> &'static str {
        match self {
            BTree => "btree",
            Hash => "hash",
            Gist => "gist",
            Gin => "gin",
            Brin => "brin",
            SpGist => "spgist",
            Bloom => "bloom",
            Hnsw => "hnsw",
            IvfFlat => "ivfflat",
        }
    }

    /// The extension that must be created before an index can have this method.
    pub fn extension(self) -> Option<&'static str> {
        let mut all = extension::ALL.iter();
        let found = all.find(|extension| extension.index_methods.contains(&self.name()))?;
        Some(found.name)
    }

    pub fn named(name: &str) -> Option<IndexMethod> {
        IndexMethod::ALL
            .into_iter()
            .find(|method| method.name() == name)
    }
}

/// The extension that brings a class. Those of `btree_gin` and `btree_gist` are not listed, but told by their names.
pub(crate) fn operator_class_extension(method: IndexMethod, name: &str) -> Option<&'static str> {
    match (
        OPERATOR_CLASSES
            .iter()
            .find(|class| class.method == method && class.name == name),
        method,
    ) {
        (Some(class), _) => class.extension(),
        (None, Gin) => Some("btree_gin"),
        (None, Gist) if name.starts_with("gist_") => Some("btree_gist"),
        (None, _) => None,
    }
}

/// Whether a class of strings disregards their collation.
pub fn compares_bytes(class: &str) -> bool {
    class.ends_with("_pattern_ops")
}

const FIRST_OPERATOR_CLASS: Oid = 10_000;

pub struct OperatorClass {
    pub oid: Oid,
    pub method: IndexMethod,
    pub name: String,
    pub input: Type,
    pub is_default: bool,
    extension: Option<&'static str>,
}

/// The types whose classes bear their own names.
#[rustfmt::skip]
const SCALARS: &[Type] = &[
    Type::BIT, Type::BOOL, Type::BPCHAR, Type::BYTEA, Type::CHAR, Type::DATE, Type::FLOAT4, Type::FLOAT8,
    Type::INET, Type::INT2, Type::INT4, Type::INT8, Type::INTERVAL, Type::JSONB, Type::MACADDR, Type::MACADDR8,
    Type::NAME, Type::NUMERIC, Type::OID, Type::OIDVECTOR, Type::PG_LSN, Type::TEXT, Type::TID, Type::TIME,
    Type::TIMESTAMP, Type::TIMESTAMPTZ, Type::TIMETZ, Type::UUID, Type::VARBIT, Type::MONEY, Type::XID8,
];

/// The other classes: their methods, name and type, and whether they are the default for that type.
const OTHERS: &[(&[IndexMethod], &str, Type, bool)] = &[
    (&[BTree, Hash, Gin], "array_ops", Type::ANYARRAY, true),
    (&[BTree, Hash], "enum_ops", Type::ANYENUM, true),
    (
        &[BTree, Hash, Gist, SpGist],
        "range_ops",
        Type::ANYRANGE,
        true,
    ),
    (
        &[BTree, Hash, Gist],
        "multirange_ops",
        Type::ANYMULTIRANGE,
        true,
    ),
    (&[BTree, Hash], "record_ops", Type::RECORD, true),
    (&[BTree, Hash], "bpchar_pattern_ops", Type::BPCHAR, false),
    (&[BTree, Hash], "cidr_ops", Type::INET, false),
    (&[BTree, Hash], "text_pattern_ops", Type::TEXT, false),
    (&[BTree, Hash], "varchar_ops", Type::TEXT, false),
    (&[BTree, Hash], "varchar_pattern_ops", Type::TEXT, false),
    (&[Gin], "jsonb_ops", Type::JSONB, true),
    (&[Gin], "jsonb_path_ops", Type::JSONB, false),
    (&[Gist], "inet_ops", Type::INET, false),
    (&[SpGist], "inet_ops", Type::INET, true),
    (&[SpGist], "text_ops", Type::TEXT, true),
    (&[Brin], "range_inclusion_ops", Type::ANYRANGE, true),
    (&[BTree, Gin, Gist], "tsvector_ops", Type::TSVECTOR, true),
    (&[BTree, Gist], "tsquery_ops", Type::TSQUERY, true),
    (&[Gist], "point_ops", Type::POINT, true),
    (&[SpGist], "quad_point_ops", Type::POINT, true),
    (&[SpGist], "kd_point_ops", Type::POINT, false),
    (&[Gist, SpGist], "box_ops", Type::BOX, true),
    (&[Brin], "box_inclusion_ops", Type::BOX, true),
    (&[Gist, SpGist], "poly_ops", Type::POLYGON, true),
    (&[Gist], "circle_ops", Type::CIRCLE, true),
];

pub static OPERATOR_CLASSES: LazyLock<Vec<OperatorClass>> = LazyLock::new(|| {
    let mut classes = Vec::new();
    let mut add = |method, name: &str, input, is_default, extension| {
        classes.push(OperatorClass {
            oid: FIRST_OPERATOR_CLASS + classes.len() as Oid,
            method,
            name: name.to_owned(),
            input,
            is_default,
            extension,
        });
    };
    for info in SCALARS.iter().filter_map(|ty| ty.builtin()) {
        for (method, suffix) in [(BTree, "ops"), (Hash, "ops"), (Brin, "minmax_ops")] {
            add(
                method,
                &format!("{}_{suffix}", info.name),
                info.ty,
                true,
                None,
            );
        }
    }
    for &(methods, name, input, is_default) in OTHERS {
        for &method in methods {
            add(method, name, input, is_default, None);
        }
    }
    for extension in extension::ALL {
        for class in extension.operator_classes {
            let method = IndexMethod::named(class.method).expect("a class names a known method");
            add(
                method,
                class.name,
                class.input,
                class.is_default,
                Some(extension.name),
            );
        }
    }
    classes
});

impl OperatorClass {
    pub fn extension(&self) -> Option<&'static str> {
        self.extension
    }

    /// What PostgreSQL would keep in the index, if not the key itself.
    pub fn stored_type(&self) -> Option<Type> {
        match (self.method, self.name.as_str()) {
            (Hash, _) | (Gin, "jsonb_path_ops" | "gin_trgm_ops") => Some(Type::INT4),
            (Gin, "jsonb_ops" | "gin_hstore_ops" | "tsvector_ops") => Some(Type::TEXT),
            (Gin, "array_ops") => Some(Type::ANYELEMENT),
            (Gist, "point_ops" | "circle_ops") | (_, "poly_ops") => Some(Type::BOX),
            _ => None,
        }
    }
}

impl Catalog {
    /// Whether something that belongs to this extension, or to none, exists.
    pub fn has_members_of(&self, extension: Option<&str>) -> bool {
        extension.is_none_or(|name| self.extension_named(name).is_some())
    }

    /// Whether an index of this method can have a key of the type without naming a class.
    pub fn has_default_operator_class(&self, method: IndexMethod, ty: Type) -> bool {
        match method {
            Gin | Gist | SpGist | Brin => {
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
                    || (self
                        .extension_named(&format!("btree_{}", method.name()))
                        .is_some()
                        && self.operator_class(BTree, None, ty).is_some_and(is_scalar))
            }
            Hash if matches!(self.base_type(ty), Type::TSVECTOR | Type::TSQUERY) => false,
            Bloom | Hnsw | IvfFlat => self.operator_class(method, None, ty).is_some(),
            BTree | Hash => !self.base_type(ty).lacks_equality(),
        }
    }

    /// The extension that brings the class of an index's key, whether it names one or has the default.
    pub fn operator_class_provider(
        &self,
        method: IndexMethod,
        key: &IndexKey,
        ty: Type,
    ) -> Option<Oid> {
        let name = match (&key.operator_class, method) {
            (Some(class), _) => operator_class_extension(method, class)?,
            _ if let Some(class) = self.operator_class(method, None, ty) => class.extension()?,
            (None, Gin) => "btree_gin",
            (None, Gist) => "btree_gist",
            (None, _) => return None,
        };
        Some(self.extension_named(name)?.oid)
    }

    /// What [`Index::term_classes`](super::Index::term_classes) is to be, if the index is built now.
    pub fn term_classes(&self, relation: &Relation) -> Vec<Option<TermClass>> {
        let inverted = |index: &&super::Index| matches!(index.method, Hash | Gin | Gist | SpGist);
        let Some(index) = relation.as_index().filter(inverted) else {
            return Vec::new();
        };
        let keys = index.keys.iter().zip(&relation.columns);
        let mut classes: Vec<_> = keys
            .map(|(key, column)| self.term_class(index.method, key, column.ty))
            .collect();
        if classes.iter().all(Option::is_none) {
            classes.clear();
        }
        classes
    }

    fn term_class(&self, method: IndexMethod, key: &IndexKey, ty: Type) -> Option<TermClass> {
        let listed = self.operator_class(method, key.operator_class.as_deref(), ty);
        match listed
            .filter(|_| method != Hash)
            .map(|class| class.name.as_str())
        {
            None | Some("text_ops") => {
                (!self.base_type(ty).lacks_equality()).then_some(TermClass::Value)
            }
            Some("array_ops" | "gin__int_ops" | "gist__int_ops" | "gist__intbig_ops") => {
                Some(TermClass::Elements)
            }
            Some("jsonb_ops" | "gin_hstore_ops" | "gist_hstore_ops") => Some(TermClass::Json),
            Some("jsonb_path_ops") => Some(TermClass::JsonPaths),
            Some("tsvector_ops") => Some(TermClass::Lexemes),
            Some("gin_trgm_ops" | "gist_trgm_ops") => Some(TermClass::Trigrams),
            Some("range_ops" | "multirange_ops") => {
                terms::has_positions(self.bound_type(ty)?).then_some(TermClass::Ranges)
            }
            Some(_) => None,
        }
    }

    /// The type of the bounds of a range or a multirange.
    fn bound_type(&self, ty: Type) -> Option<Type> {
        match self.find(self.base_type(ty))?.kind {
            TypeKind::Range(bound) => Some(self.base_type(bound)),
            TypeKind::Multirange(range) => self.bound_type(range),
            _ => None,
        }
    }

    /// The class with this name, or else the default for keys of type `ty`.
    pub fn operator_class(
        &self,
        method: IndexMethod,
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
            (Type::EARTH, _) => Type::CUBE,
            (_, TypeKind::Array(_)) => Type::ANYARRAY,
            (_, TypeKind::Enum(_)) => Type::ANYENUM,
            (_, TypeKind::Range(_)) => Type::ANYRANGE,
            (_, TypeKind::Composite(_)) => Type::RECORD,
            (_, TypeKind::Multirange(_)) => Type::ANYMULTIRANGE,
            (ty, _) if ty.is_reg() => Type::OID,
            (ty, _) => ty,
        };
        let defaults =
            classes.filter(|class| class.is_default && self.has_members_of(class.extension));
        // A class for this very type goes before one for its kind.
        let fitting = defaults.filter(|class| class.input == info.ty || class.input == input);
        fitting.min_by_key(|class| class.input != info.ty)
    }
}
