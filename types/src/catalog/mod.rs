//! Types and what is known about them. Built-in types are static; a [`TypeCatalog`] adds those that users define.

mod builtin;

use std::fmt;
use std::sync::Arc;

use crate::{EnumKey, RecordShape, Result, Text, error, identifier, typmod};

pub type Oid = u32;

/// A type, named by its OID. Modifiers such as a length travel beside it as an `i32`, -1 for none.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Type(pub Oid);

impl Type {
    /// Every built-in type, arrays included, in OID order.
    pub fn builtins() -> &'static [TypeInfo] {
        &builtin::TYPES
    }

    pub fn builtin(self) -> Option<&'static TypeInfo> {
        let types = Type::builtins();
        types
            .binary_search_by_key(&self, |info| info.ty)
            .ok()
            .map(|index| &types[index])
    }

    /// The built-in type with this `typname`, such as `int4` or `_text`.
    pub fn builtin_named(name: &str) -> Option<Type> {
        Type::builtins()
            .iter()
            .find(|info| info.name == name)
            .map(|info| info.ty)
    }
}

/// The SQL name of a built-in type. Use [`TypeCatalog::type_name`] where the type may be a user's.
impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&BuiltinTypes.type_name(*self, -1))
    }
}

impl fmt::Debug for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.builtin() {
            Some(info) => f.write_str(&info.name),
            None => write!(f, "Type({})", self.0),
        }
    }
}

/// The groups within which overload resolution looks for a common type. The discriminant is `typcategory`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(u8)]
pub enum Category {
    Array = b'A',
    Boolean = b'B',
    Composite = b'C',
    DateTime = b'D',
    Enum = b'E',
    Geometric = b'G',
    Network = b'I',
    Numeric = b'N',
    Pseudo = b'P',
    Range = b'R',
    String = b'S',
    Timespan = b'T',
    User = b'U',
    BitString = b'V',
    Unknown = b'X',
    Internal = b'Z',
}

#[derive(Clone, Debug, PartialEq)]
pub struct TypeInfo {
    pub ty: Type,
    pub name: String,
    pub category: Category,
    pub preferred: bool,
    /// The size that PostgreSQL reports to clients; negative if it varies.
    pub length: i16,
    pub array: Option<Type>,
    pub collatable: bool,
    pub kind: TypeKind,
}

#[derive(Clone, Debug, PartialEq)]
pub enum TypeKind {
    Base,
    Pseudo,
    /// Holds the element type.
    Array(Type),
    /// Holds the type of the bounds.
    Range(Type),
    /// Holds the type of the ranges.
    Multirange(Type),
    /// Holds the labels in sort order.
    Enum(Vec<EnumLabel>),
    Domain {
        base: Type,
        typmod: i32,
    },
    Composite(Arc<RecordShape>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct EnumLabel {
    pub label: Text,
    pub key: EnumKey,
}

impl TypeInfo {
    /// Describes `array`, the type of arrays of this type.
    pub fn array_info(&self, array: Type, name: String) -> TypeInfo {
        TypeInfo {
            ty: array,
            name,
            category: if self.category == Category::Pseudo {
                Category::Pseudo
            } else {
                Category::Array
            },
            preferred: false,
            length: -1,
            array: None,
            collatable: self.collatable,
            kind: TypeKind::Array(self.ty),
        }
    }
}

pub trait TypeCatalog {
    fn user_type(&self, ty: Type) -> Option<&TypeInfo>;

    /// How SQL would name a user's type. A catalog with schemas qualifies the names that its search path hides.
    fn user_type_name(&self, info: &TypeInfo) -> String {
        identifier::quote(&info.name).into_owned()
    }

    /// The collation by which a range type's bounds sort; 0 for the default.
    fn range_collation(&self, _range_type: Type) -> Oid {
        0
    }

    /// The multirange of a user's range type.
    fn user_multirange(&self, _range: Type) -> Option<Type> {
        None
    }

    fn multirange(&self, range: Type) -> Option<Type> {
        range.multirange().or_else(|| self.user_multirange(range))
    }

    /// The type of the ranges, if `ty` is a multirange.
    fn member_range(&self, ty: Type) -> Option<Type> {
        match self.find(ty)?.kind {
            TypeKind::Multirange(range) => Some(range),
            _ => None,
        }
    }

    fn find(&self, ty: Type) -> Option<&TypeInfo> {
        ty.builtin().or_else(|| self.user_type(ty))
    }

    fn info(&self, ty: Type) -> Result<&TypeInfo> {
        self.find(ty)
            .ok_or_else(|| error!(UNDEFINED_OBJECT, "type with OID {} does not exist", ty.0))
    }

    fn is_string(&self, ty: Type) -> bool {
        self.find(ty)
            .is_some_and(|info| info.category == Category::String)
    }

    /// The type beneath any domains.
    fn base_type(&self, mut ty: Type) -> Type {
        while let Some(TypeInfo {
            kind: TypeKind::Domain { base, .. },
            ..
        }) = self.find(ty)
        {
            ty = *base;
        }
        ty
    }

    /// The element type, if `ty` is an array or a domain over one.
    fn element_type(&self, ty: Type) -> Option<Type> {
        match self.find(self.base_type(ty))?.kind {
            TypeKind::Array(element) => Some(element),
            _ => None,
        }
    }

    fn array_type(&self, ty: Type) -> Option<Type> {
        self.find(ty)?.array
    }

    /// The name as `format_type` prints it, such as `character varying(10)[]`.
    fn type_name(&self, ty: Type, typmod: i32) -> String {
        let Some(info) = self.find(ty) else {
            return "???".to_owned();
        };
        let modifiers = typmod::display(ty, typmod);
        let name = match (ty, &info.kind) {
            (Type::INT2VECTOR | Type::OIDVECTOR, _) => &info.name,
            (_, TypeKind::Array(element)) => return self.type_name(*element, typmod) + "[]",
            (Type::TIME, _) => return format!("time{modifiers} without time zone"),
            (Type::TIMETZ, _) => return format!("time{modifiers} with time zone"),
            (Type::TIMESTAMP, _) => return format!("timestamp{modifiers} without time zone"),
            (Type::TIMESTAMPTZ, _) => return format!("timestamp{modifiers} with time zone"),
            (Type::BOOL, _) => "boolean",
            (Type::INT2, _) => "smallint",
            (Type::INT4, _) => "integer",
            (Type::INT8, _) => "bigint",
            (Type::FLOAT4, _) => "real",
            (Type::FLOAT8, _) => "double precision",
            (Type::BPCHAR, _) => "character",
            (Type::VARCHAR, _) => "character varying",
            (Type::VARBIT, _) => "bit varying",
            (Type::CHAR, _) => "\"char\"",
            (Type::ANY, _) => "\"any\"",
            _ if ty.builtin().is_some() => &info.name,
            _ => return self.user_type_name(info),
        };
        format!("{name}{modifiers}")
    }
}

/// The catalog of a database in which nobody has defined a type.
pub struct BuiltinTypes;

impl TypeCatalog for BuiltinTypes {
    fn user_type(&self, _: Type) -> Option<&TypeInfo> {
        None
    }
}
