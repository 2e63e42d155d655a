//! Types: the built-in ones, those that users define, the row types of relations, and the arrays of all these.

use lockpoint_planner::bind::Place;
use lockpoint_planner::catalog::{
    Catalog, Domain, EnumMember, FunctionRef, IndexMethod, Object, PG_CATALOG, RelationKind,
    UserTypeKind,
};
use lockpoint_types::{Oid, Type, TypeCatalog, TypeInfo, TypeKind};

use super::NodeTree;
use crate::instance::BOOTSTRAP_ROLE;
use crate::system::projections;
use crate::system::reader::Reader;
use crate::system::support_functions::{self as support, Transfer};

projections! {
    pub(super) const RELATIONS(reader);

    PG_CATALOG.pg_type = 1247 by (oid: Oid, typname: Name)
    for Listed { info, base, schema, definer, domain } in types(reader) => {
        oid: oid = info.ty.0,
        typname: name = &info.name,
        typnamespace: oid = schema,
        typowner: oid = definer.map_or(BOOTSTRAP_ROLE, |definer| definer.owner),
        typlen: int2 = info.length,
        typbyval: bool = Layout::of(reader.catalog, info.ty).by_value,
        typtype: char = kind(info),
        typcategory: char = info.category as u8,
        typispreferred: bool = info.preferred,
        typisdefined: bool = true,
        typdelim: char = if matches!(info.ty, Type::BOX | Type::BOX_ARRAY) { b';' } else { b',' },
        typrelid: oid = reader.catalog.relation_of_type(info.ty).map_or(0, |relation| relation.oid),
        typsubscript: regproc = reader.built_in_oid(support::subscript_name(info)),
        typelem: oid = element(info).or(support::raw_element(info.ty)).map_or(0, |element| element.0),
        typarray: oid = info.array.map_or(0, |array| array.0),
        typinput: regproc = reader.built_in_oid(Transfer::Input.function_name(info)),
        typoutput: regproc = reader.built_in_oid(Transfer::Output.function_name(base)),
        typreceive: regproc = reader.built_in_oid(Transfer::Receive.function_name(info)),
        typsend: regproc = reader.built_in_oid(Transfer::Send.function_name(base)),
        typmodin: regproc = reader.built_in_oid(support::modifier_name(info, "in")),
        typmodout: regproc = reader.built_in_oid(support::modifier_name(info, "out")),
        typanalyze: regproc = reader.built_in_oid(support::analysis_name(base)),
        typalign: char = Layout::of(reader.catalog, info.ty).alignment,
        typstorage: char = Layout::of(reader.catalog, info.ty).storage,
        typnotnull: bool = domain.is_some_and(|domain| domain.not_null),
        typbasetype: oid = domain.map_or(0, |domain| domain.base.0),
        typtypmod: int4 = domain.map_or(-1, |domain| domain.typmod),
        typndims: int4 = i32::from(domain.is_some() && element(base).is_some()),
        typcollation: oid = reader.catalog.type_collation(info.ty),
        typdefaultbin: pg_node_tree = NodeTree::of(domain.and_then(|domain| domain.default.as_ref()), None),
        typdefault: text = domain
            .and_then(|domain| domain.default.as_ref())
            .map(|sql| reader.definitions(false).expression(sql, Place::Default)),
        typacl: aclitem_array = definer
            .filter(|it| info.array.is_some() && it.as_relation().is_none_or(|it| it.kind == RelationKind::Composite))
            .map(|definer| reader.acl_of(definer)),
    }

    PG_CATALOG.pg_enum = 3501 by (enumtypid: Oid)
    for (ty, member) in reader.objects().flat_map(enum_members) => {
        oid: oid = member.oid,
        enumtypid: oid = ty,
        enumsortorder: float4 = member.sort_order,
        enumlabel: name = &member.label,
    }

    PG_CATALOG.pg_range = 3541 by (rngtypid: Oid)
    for RangeType { ty, subtype, collation, class, difference } in types(reader).filter_map(RangeType::of) => {
        rngtypid: oid = ty.0,
        rngsubtype: oid = subtype.0,
        rngmultitypid: oid = reader.catalog.multirange(ty).map_or(0, |multirange| multirange.0),
        rngcollation: oid = match collation {
            0 => reader.catalog.type_collation(subtype),
            collation => collation,
        },
        rngsubopc: oid = reader.catalog.operator_class(IndexMethod::BTree, class, subtype).map_or(0, |class| class.oid),
        rngcanonical: regproc = reader.built_in_oid(support::canonical_name(ty)),
        rngsubdiff: regproc = match difference {
            Some(_) => crate::system::routine_oid(reader.library, difference),
            None => reader.built_in_oid(support::difference_name(ty)),
        },
    }
}

struct RangeType<'a> {
    ty: Type,
    subtype: Type,
    /// These three are as they were declared.
    collation: Oid,
    class: Option<&'a str>,
    difference: Option<&'a FunctionRef>,
}

impl<'a> RangeType<'a> {
    fn of(listed: Listed<'a>) -> Option<Self> {
        let ty = listed.info.ty;
        let plain = RangeType {
            ty,
            subtype: subtype(listed.info)?,
            collation: 0,
            class: None,
            difference: None,
        };
        Some(
            match listed
                .definer
                .and_then(|definer| definer.as_type())
                .map(|defined| &defined.kind)
            {
                Some(UserTypeKind::Range {
                    collation,
                    operator_class,
                    difference,
                    ..
                }) => RangeType {
                    collation: *collation,
                    class: operator_class.as_deref(),
                    difference: difference.as_ref(),
                    ..plain
                },
                _ => plain,
            },
        )
    }
}

struct Listed<'a> {
    info: &'a TypeInfo,
    /// The type beneath any domains.
    base: &'a TypeInfo,
    schema: Oid,
    definer: Option<&'a Object>,
    domain: Option<&'a Domain>,
}

fn types<'a>(reader: &Reader<'a>) -> impl Iterator<Item = Listed<'a>> {
    let catalog = reader.catalog;
    let built_in = Type::builtins()
        .iter()
        .filter(|info| reader.may_want(info.ty.0, &info.name));
    let built_in = built_in
        .filter_map(|info| Some((info, reader.context.home_schema(info.ty.extension())?, None)));
    let defined = reader.objects().flat_map(move |object| {
        let types = object
            .defined_type()
            .into_iter()
            .flat_map(|defined| [defined.ty, defined.array]);
        types.filter_map(move |ty| Some((catalog.find(ty)?, object.schema(), Some(object))))
    });
    built_in.chain(defined).map(move |(info, schema, definer)| {
        let base = catalog.find(catalog.base_type(info.ty)).unwrap_or(info);
        Listed {
            info,
            base,
            schema,
            definer,
            domain: catalog.domain(info.ty),
        }
    })
}

fn kind(info: &TypeInfo) -> u8 {
    match info.kind {
        TypeKind::Multirange(_) => b'm',
        TypeKind::Array(Type::RECORD) | TypeKind::Pseudo => b'p',
        TypeKind::Base | TypeKind::Array(_) => b'b',
        TypeKind::Range(_) => b'r',
        TypeKind::Enum(_) => b'e',
        TypeKind::Domain { .. } => b'd',
        TypeKind::Composite(_) => b'c',
    }
}

fn element(info: &TypeInfo) -> Option<Type> {
    if let TypeKind::Array(element) = info.kind {
        Some(element)
    } else {
        None
    }
}

fn subtype(info: &TypeInfo) -> Option<Type> {
    if let TypeKind::Range(subtype) = info.kind {
        Some(subtype)
    } else {
        None
    }
}

fn enum_members(object: &Object) -> impl Iterator<Item = (Oid, &EnumMember)> {
    let members = match object.as_type().map(|user_type| &user_type.kind) {
        Some(UserTypeKind::Enum(members)) => members.as_slice(),
        _ => &[],
    };
    members.iter().map(|member| (object.oid(), member))
}

/// How PostgreSQL would store a type. It is reported for the clients that show it, and says nothing of our pages.
pub(crate) struct Layout {
    pub length: i16,
    pub by_value: bool,
    pub alignment: u8,
    pub storage: u8,
}

impl Layout {
    pub fn of(catalog: &Catalog, ty: Type) -> Layout {
        let ty = catalog.base_type(ty);
        let info = catalog.find(ty);
        let length = info.map_or(-1, |info| info.length);
        let alignment = match (ty, info.map(|info| &info.kind), length) {
            (
                _,
                Some(TypeKind::Array(inner) | TypeKind::Range(inner) | TypeKind::Multirange(inner)),
                _,
            ) => match Layout::of(catalog, *inner).alignment {
                b'd' => b'd',
                _ => b'i',
            },
            (Type::NAME | Type::UUID, ..) | (.., 1 | -2) => b'c',
            (Type::TID, ..) | (.., 2) => b's',
            (Type::MACADDR8 | Type::ACLITEM, ..) => b'i',
            (Type::PATH | Type::POLYGON | Type::PG_SNAPSHOT | Type::TXID_SNAPSHOT, ..) => b'd',
            (_, Some(TypeKind::Pseudo), -1) | (_, Some(TypeKind::Composite(_)), _) | (.., 8..) => {
                b'd'
            }
            _ => b'i',
        };
        let storage = match ty {
            Type::NUMERIC | Type::INET | Type::CIDR => b'm',
            Type::INT2VECTOR | Type::OIDVECTOR | Type::TSQUERY | Type::GTSVECTOR => b'p',
            _ if length == -1 => b'x',
            _ => b'p',
        };
        Layout {
            length,
            by_value: matches!(length, 1 | 2 | 4 | 8) && ty != Type::MACADDR8,
            alignment,
            storage,
        }
    }
}
