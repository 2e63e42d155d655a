//! The built-in types, under PostgreSQL's OIDs, which clients hard-code.

use std::sync::LazyLock;

use super::{Category, Type, TypeInfo, TypeKind};

macro_rules! builtin_types {
    ($($constant:ident = $oid:literal, $name:literal, $category:ident, $length:literal $(, $array:ident = $array_oid:literal)?;)*) => {
        impl Type {
            $(
                pub const $constant: Type = Type($oid);
                $(pub const $array: Type = Type($array_oid);)?
            )*
        }

        /// Each type with its name, category, length and, if it has one, its array type.
        const ROWS: &[(Type, &str, Category, i16, &[Type])] =
            &[$((Type::$constant, $name, Category::$category, $length, &[$(Type::$array)?]),)*];
    };
}

builtin_types! {
    BOOL = 16, "bool", Boolean, 1, BOOL_ARRAY = 1000;
    BYTEA = 17, "bytea", User, -1, BYTEA_ARRAY = 1001;
    CHAR = 18, "char", Internal, 1, CHAR_ARRAY = 1002;
    NAME = 19, "name", String, 64, NAME_ARRAY = 1003;
    INT8 = 20, "int8", Numeric, 8, INT8_ARRAY = 1016;
    INT2 = 21, "int2", Numeric, 2, INT2_ARRAY = 1005;
    INT2VECTOR = 22, "int2vector", Array, -1, INT2VECTOR_ARRAY = 1006;
    INT4 = 23, "int4", Numeric, 4, INT4_ARRAY = 1007;
    REGPROC = 24, "regproc", Numeric, 4, REGPROC_ARRAY = 1008;
    TEXT = 25, "text", String, -1, TEXT_ARRAY = 1009;
    OID = 26, "oid", Numeric, 4, OID_ARRAY = 1028;
    TID = 27, "tid", User, 6, TID_ARRAY = 1010;
    XID = 28, "xid", User, 4, XID_ARRAY = 1011;
    CID = 29, "cid", User, 4, CID_ARRAY = 1012;
    OIDVECTOR = 30, "oidvector", Array, -1, OIDVECTOR_ARRAY = 1013;
    PG_DDL_COMMAND = 32, "pg_ddl_command", Pseudo, 8;
    JSON = 114, "json", User, -1, JSON_ARRAY = 199;
    XML = 142, "xml", User, -1, XML_ARRAY = 143;
    PG_NODE_TREE = 194, "pg_node_tree", Internal, -1;
    POINT = 600, "point", Geometric, 16, POINT_ARRAY = 1017;
    LSEG = 601, "lseg", Geometric, 32, LSEG_ARRAY = 1018;
    PATH = 602, "path", Geometric, -1, PATH_ARRAY = 1019;
    BOX = 603, "box", Geometric, 32, BOX_ARRAY = 1020;
    POLYGON = 604, "polygon", Geometric, -1, POLYGON_ARRAY = 1027;
    LINE = 628, "line", Geometric, 24, LINE_ARRAY = 629;
    CIDR = 650, "cidr", Network, -1, CIDR_ARRAY = 651;
    FLOAT4 = 700, "float4", Numeric, 4, FLOAT4_ARRAY = 1021;
    FLOAT8 = 701, "float8", Numeric, 8, FLOAT8_ARRAY = 1022;
    UNKNOWN = 705, "unknown", Unknown, -2;
    CIRCLE = 718, "circle", Geometric, 24, CIRCLE_ARRAY = 719;
    MACADDR8 = 774, "macaddr8", User, 8, MACADDR8_ARRAY = 775;
    MONEY = 790, "money", Numeric, 8, MONEY_ARRAY = 791;
    MACADDR = 829, "macaddr", User, 6, MACADDR_ARRAY = 1040;
    INET = 869, "inet", Network, -1, INET_ARRAY = 1041;
    ACLITEM = 1033, "aclitem", User, 12, ACLITEM_ARRAY = 1034;
    BPCHAR = 1042, "bpchar", String, -1, BPCHAR_ARRAY = 1014;
    VARCHAR = 1043, "varchar", String, -1, VARCHAR_ARRAY = 1015;
    DATE = 1082, "date", DateTime, 4, DATE_ARRAY = 1182;
    TIME = 1083, "time", DateTime, 8, TIME_ARRAY = 1183;
    TIMESTAMP = 1114, "timestamp", DateTime, 8, TIMESTAMP_ARRAY = 1115;
    TIMESTAMPTZ = 1184, "timestamptz", DateTime, 8, TIMESTAMPTZ_ARRAY = 1185;
    INTERVAL = 1186, "interval", Timespan, 16, INTERVAL_ARRAY = 1187;
    TIMETZ = 1266, "timetz", DateTime, 12, TIMETZ_ARRAY = 1270;
    BIT = 1560, "bit", BitString, -1, BIT_ARRAY = 1561;
    VARBIT = 1562, "varbit", BitString, -1, VARBIT_ARRAY = 1563;
    NUMERIC = 1700, "numeric", Numeric, -1, NUMERIC_ARRAY = 1231;
    REFCURSOR = 1790, "refcursor", User, -1, REFCURSOR_ARRAY = 2201;
    REGPROCEDURE = 2202, "regprocedure", Numeric, 4, REGPROCEDURE_ARRAY = 2207;
    REGOPER = 2203, "regoper", Numeric, 4, REGOPER_ARRAY = 2208;
    REGOPERATOR = 2204, "regoperator", Numeric, 4, REGOPERATOR_ARRAY = 2209;
    REGCLASS = 2205, "regclass", Numeric, 4, REGCLASS_ARRAY = 2210;
    REGTYPE = 2206, "regtype", Numeric, 4, REGTYPE_ARRAY = 2211;
    RECORD = 2249, "record", Pseudo, -1, RECORD_ARRAY = 2287;
    CSTRING = 2275, "cstring", Pseudo, -2, CSTRING_ARRAY = 1263;
    ANY = 2276, "any", Pseudo, 4;
    ANYARRAY = 2277, "anyarray", Pseudo, -1;
    VOID = 2278, "void", Pseudo, 4;
    TRIGGER = 2279, "trigger", Pseudo, 4;
    INTERNAL = 2281, "internal", Pseudo, 8;
    ANYELEMENT = 2283, "anyelement", Pseudo, 4;
    ANYNONARRAY = 2776, "anynonarray", Pseudo, 4;
    UUID = 2950, "uuid", User, 16, UUID_ARRAY = 2951;
    TXID_SNAPSHOT = 2970, "txid_snapshot", User, -1, TXID_SNAPSHOT_ARRAY = 2949;
    PG_LSN = 3220, "pg_lsn", User, 8, PG_LSN_ARRAY = 3221;
    ANYENUM = 3500, "anyenum", Pseudo, 4;
    TSVECTOR = 3614, "tsvector", User, -1, TSVECTOR_ARRAY = 3643;
    TSQUERY = 3615, "tsquery", User, -1, TSQUERY_ARRAY = 3645;
    REGCONFIG = 3734, "regconfig", Numeric, 4, REGCONFIG_ARRAY = 3735;
    REGDICTIONARY = 3769, "regdictionary", Numeric, 4, REGDICTIONARY_ARRAY = 3770;
    JSONB = 3802, "jsonb", User, -1, JSONB_ARRAY = 3807;
    ANYRANGE = 3831, "anyrange", Pseudo, -1;
    EVENT_TRIGGER = 3838, "event_trigger", Pseudo, 4;
    INT4RANGE = 3904, "int4range", Range, -1, INT4RANGE_ARRAY = 3905;
    NUMRANGE = 3906, "numrange", Range, -1, NUMRANGE_ARRAY = 3907;
    TSRANGE = 3908, "tsrange", Range, -1, TSRANGE_ARRAY = 3909;
    TSTZRANGE = 3910, "tstzrange", Range, -1, TSTZRANGE_ARRAY = 3911;
    DATERANGE = 3912, "daterange", Range, -1, DATERANGE_ARRAY = 3913;
    INT8RANGE = 3926, "int8range", Range, -1, INT8RANGE_ARRAY = 3927;
    JSONPATH = 4072, "jsonpath", User, -1, JSONPATH_ARRAY = 4073;
    REGNAMESPACE = 4089, "regnamespace", Numeric, 4, REGNAMESPACE_ARRAY = 4090;
    REGROLE = 4096, "regrole", Numeric, 4, REGROLE_ARRAY = 4097;
    REGCOLLATION = 4191, "regcollation", Numeric, 4, REGCOLLATION_ARRAY = 4192;
    INT4MULTIRANGE = 4451, "int4multirange", Range, -1, INT4MULTIRANGE_ARRAY = 6150;
    NUMMULTIRANGE = 4532, "nummultirange", Range, -1, NUMMULTIRANGE_ARRAY = 6151;
    TSMULTIRANGE = 4533, "tsmultirange", Range, -1, TSMULTIRANGE_ARRAY = 6152;
    TSTZMULTIRANGE = 4534, "tstzmultirange", Range, -1, TSTZMULTIRANGE_ARRAY = 6153;
    DATEMULTIRANGE = 4535, "datemultirange", Range, -1, DATEMULTIRANGE_ARRAY = 6155;
    INT8MULTIRANGE = 4536, "int8multirange", Range, -1, INT8MULTIRANGE_ARRAY = 6157;
    ANYMULTIRANGE = 4537, "anymultirange", Pseudo, -1;
    ANYCOMPATIBLEMULTIRANGE = 4538, "anycompatiblemultirange", Pseudo, -1;
    PG_SNAPSHOT = 5038, "pg_snapshot", User, -1, PG_SNAPSHOT_ARRAY = 5039;
    XID8 = 5069, "xid8", User, 8, XID8_ARRAY = 271;
    ANYCOMPATIBLE = 5077, "anycompatible", Pseudo, 4;
    ANYCOMPATIBLEARRAY = 5078, "anycompatiblearray", Pseudo, -1;
    ANYCOMPATIBLENONARRAY = 5079, "anycompatiblenonarray", Pseudo, 4;
    ANYCOMPATIBLERANGE = 5080, "anycompatiblerange", Pseudo, -1;
    TABLE_AM_HANDLER = 269, "table_am_handler", Pseudo, 4;
    INDEX_AM_HANDLER = 325, "index_am_handler", Pseudo, 4;
    LANGUAGE_HANDLER = 2280, "language_handler", Pseudo, 4;
    FDW_HANDLER = 3115, "fdw_handler", Pseudo, 4;
    TSM_HANDLER = 3310, "tsm_handler", Pseudo, 4;
    PG_NDISTINCT = 3361, "pg_ndistinct", Internal, -1;
    PG_DEPENDENCIES = 3402, "pg_dependencies", Internal, -1;
    PG_MCV_LIST = 5017, "pg_mcv_list", Internal, -1;
    GTSVECTOR = 3642, "gtsvector", User, -1, GTSVECTOR_ARRAY = 3644;
    PG_BRIN_BLOOM_SUMMARY = 4600, "pg_brin_bloom_summary", Internal, -1;
    PG_BRIN_MINMAX_MULTI_SUMMARY = 4601, "pg_brin_minmax_multi_summary", Internal, -1;
    CITEXT = 16000, "citext", String, -1, CITEXT_ARRAY = 16001;
    HSTORE = 16002, "hstore", User, -1, HSTORE_ARRAY = 16003;
    LTREE = 16004, "ltree", User, -1, LTREE_ARRAY = 16005;
    LQUERY = 16006, "lquery", User, -1, LQUERY_ARRAY = 16007;
    LTXTQUERY = 16008, "ltxtquery", User, -1, LTXTQUERY_ARRAY = 16009;
    VECTOR = 16010, "vector", User, -1, VECTOR_ARRAY = 16011;
    HALFVEC = 16012, "halfvec", User, -1, HALFVEC_ARRAY = 16013;
    SPARSEVEC = 16014, "sparsevec", User, -1, SPARSEVEC_ARRAY = 16015;
    QUERY_INT = 16016, "query_int", User, -1, QUERY_INT_ARRAY = 16017;
    CUBE = 16018, "cube", User, -1, CUBE_ARRAY = 16019;
    EARTH = 16020, "earth", User, -1, EARTH_ARRAY = 16021;
}

/// The type that wins within its category when an overloaded call is ambiguous.
const PREFERRED: &[Type] = &[
    Type::BOOL,
    Type::TEXT,
    Type::OID,
    Type::FLOAT8,
    Type::INET,
    Type::TIMESTAMPTZ,
    Type::INTERVAL,
    Type::VARBIT,
];

/// The types that serve PostgreSQL's own code in C.
const OF_THE_C_INTERFACE: &[Type] = &[
    Type::FDW_HANDLER,
    Type::GTSVECTOR,
    Type::INDEX_AM_HANDLER,
    Type::LANGUAGE_HANDLER,
    Type::PG_BRIN_BLOOM_SUMMARY,
    Type::PG_BRIN_MINMAX_MULTI_SUMMARY,
    Type::PG_DDL_COMMAND,
    Type::PG_DEPENDENCIES,
    Type::PG_MCV_LIST,
    Type::PG_NDISTINCT,
    Type::TABLE_AM_HANDLER,
    Type::TSM_HANDLER,
];

const COLLATABLE: &[Type] = &[
    Type::NAME,
    Type::TEXT,
    Type::BPCHAR,
    Type::VARCHAR,
    Type::PG_NODE_TREE,
    Type::CITEXT,
];

/// Each built-in range type with the type of sets of such ranges.
const MULTIRANGES: [(Type, Type); 6] = [
    (Type::INT4RANGE, Type::INT4MULTIRANGE),
    (Type::INT8RANGE, Type::INT8MULTIRANGE),
    (Type::NUMRANGE, Type::NUMMULTIRANGE),
    (Type::DATERANGE, Type::DATEMULTIRANGE),
    (Type::TSRANGE, Type::TSMULTIRANGE),
    (Type::TSTZRANGE, Type::TSTZMULTIRANGE),
];

/// Sorted by OID.
pub(super) static TYPES: LazyLock<Vec<TypeInfo>> = LazyLock::new(|| {
    let mut types = Vec::new();
    for &(ty, name, category, length, array) in ROWS {
        let info = TypeInfo {
            ty,
            name: name.to_owned(),
            category,
            preferred: PREFERRED.contains(&ty),
            length,
            array: array.first().copied(),
            collatable: COLLATABLE.contains(&ty),
            kind: kind(ty, category),
        };
        types.extend(
            array
                .iter()
                .map(|&array| info.array_info(array, format!("_{name}"))),
        );
        types.push(info);
    }
    types.sort_by_key(|info| info.ty);
    types
});

fn kind(ty: Type, category: Category) -> TypeKind {
    match ty {
        Type::INT2VECTOR => TypeKind::Array(Type::INT2),
        Type::OIDVECTOR => TypeKind::Array(Type::OID),
        Type::INT4RANGE => TypeKind::Range(Type::INT4),
        Type::INT8RANGE => TypeKind::Range(Type::INT8),
        Type::NUMRANGE => TypeKind::Range(Type::NUMERIC),
        Type::TSRANGE => TypeKind::Range(Type::TIMESTAMP),
        Type::TSTZRANGE => TypeKind::Range(Type::TIMESTAMPTZ),
        Type::DATERANGE => TypeKind::Range(Type::DATE),
        _ if let Some((range, _)) =
            MULTIRANGES.iter().find(|(_, multirange)| *multirange == ty) =>
        {
            TypeKind::Multirange(*range)
        }
        _ if matches!(category, Category::Pseudo | Category::Unknown) => TypeKind::Pseudo,
        _ => TypeKind::Base,
    }
}

impl Type {
    /// Whether this is one of the OID aliases, such as `regclass`, that read and print as an object's name.
    pub fn is_reg(self) -> bool {
        self.builtin()
            .is_some_and(|info| info.category == Category::Numeric && info.name.starts_with("reg"))
    }

    /// The multirange of this built-in range type.
    pub(super) fn multirange(self) -> Option<Type> {
        MULTIRANGES
            .iter()
            .find(|(range, _)| *range == self)
            .map(|(_, multirange)| *multirange)
    }

    /// Whether this is a base type whose values cannot be sorted, grouped or kept unique.
    pub fn lacks_equality(self) -> bool {
        self.is_geometric()
            || matches!(
                self,
                Type::JSON
                    | Type::JSONPATH
                    | Type::XML
                    | Type::LQUERY
                    | Type::LTXTQUERY
                    | Type::QUERY_INT
                    | Type::PG_SNAPSHOT
                    | Type::TXID_SNAPSHOT
            )
    }

    /// Whether this stands for any type of some shape, which a call's arguments decide.
    pub fn is_polymorphic(self) -> bool {
        self != Type::ANY
            && self
                .builtin()
                .is_some_and(|info| info.name.starts_with("any"))
    }

    /// The extension that must be created before this type can be named.
    pub fn extension(self) -> Option<&'static str> {
        let scalar = match self.builtin()?.kind {
            TypeKind::Array(element) => element,
            _ => self,
        };
        crate::extension::data_type(scalar).map(|(extension, _)| extension.name)
    }

    /// Whether values of this type can exist. The others are known only so that they can be refused by name.
    pub fn is_supported(self) -> bool {
        let Some(info) = self.builtin() else {
            return true;
        };
        match (&info.kind, self) {
            (TypeKind::Array(element), _) => element.is_supported(),
            _ if OF_THE_C_INTERFACE.contains(&self) => false,
            (_, Type::HALFVEC | Type::SPARSEVEC) => false,
            _ => true,
        }
    }
}
