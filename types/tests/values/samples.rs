//! Random values of every type. Their patterns favour ties, common prefixes and the ends of a type's range.

use std::sync::Arc;

use lockpoint_types::array::Dimension;
use lockpoint_types::{
    Array, BuiltinTypes, Category, DefaultEnv, EnumKey, EnumLabel, Env, Error, Field, Formats, Oid,
    Random, Record, RecordShape, Result, Severity, Timestamp, Type, TypeCatalog, TypeInfo,
    TypeKind, Value, Zone, io,
};
use proptest::strategy::{Strategy, ValueTree};
use proptest::test_runner::{Config, RngSeed, TestRunner};

const VALUES_PER_TYPE: usize = 24;
/// A pattern may give text that its type refuses, such as 30 February.
const ATTEMPTS_MAX: usize = 100 * VALUES_PER_TYPE;

const MOOD: Type = Type(20_000);
const PAIR: Type = Type(20_002);
const TEXT_RANGE: Type = Type(20_004);

pub struct Samples {
    pub ty: Type,
    pub values: Vec<Value>,
    /// The type and the seed, for a failure to name.
    pub origin: String,
}

pub fn of_every_type(seed: u64) -> Vec<Samples> {
    let config = Config {
        rng_seed: RngSeed::Fixed(seed),
        ..Config::default()
    };
    let mut generator = Generator {
        runner: TestRunner::new(config),
        env: Environment::new(Formats::default()),
    };
    let types = Arc::clone(&generator.env.types);
    let mut all = Vec::new();
    for info in Type::builtins()
        .iter()
        .chain(&types.0)
        .filter(|info| has_values(info))
    {
        let origin = format!("{}, seed {seed}", info.name);
        let values = generator.values(info.ty);
        assert_eq!(values.len(), VALUES_PER_TYPE, "too few samples of {origin}");
        all.push(Samples {
            ty: info.ty,
            values,
            origin,
        });
    }
    all
}

/// Whether a client can send and receive values of the type.
fn has_values(info: &TypeInfo) -> bool {
    match info.kind {
        _ if !info.ty.is_supported() || info.category == Category::Pseudo => false,
        TypeKind::Array(element) => element.builtin().is_none_or(has_values),
        // A privilege has no binary form, in PostgreSQL either.
        _ => ![Type::UNKNOWN, Type::PG_NODE_TREE, Type::ACLITEM].contains(&info.ty),
    }
}

/// A regular expression for text that the type's input function mostly accepts.
fn pattern(ty: Type) -> String {
    const STRING: &str = r#"[aAb ]{0,3}|(NULL|null|[éÉ😀"'\\,{}()\[\] \t\n\x01a]){0,4}|a{126,129}"#;
    const DIGITS: &str =
        r"-?[01](\.[01]?0{0,2})?|-?[0-9]{1,45}(\.[0-9]{1,45})?|-?[0-9]e-?[0-9]{1,3}";
    const POINT: &str = r"\(-?(1|0\.1),(0|2|NaN|-Infinity)\)";
    const DATE: &str = "(2000|1999|0001|4713|[0-9]{4,6})-(01|02|12)-(01|28|31)";
    const TIME: &str = r"(00|12|23):(00|59):(00|59)(\.[0-9]{1,6})?";
    const OFFSET: &str = "[+-](00|01|12|15)(:30(:15)?)?";
    let json_scalar = format!(r#"(null|true|false|"(a|b|é|\\n|\\"|\\\\){{0,2}}"|{DIGITS})"#);
    let json = |member: &str| {
        format!(
            r#"({member}|\[({member}(, {member}){{0,2}})?\]|\{{("[ab]{{0,2}}": {member}(,"[ab]{{0,2}}":{member})?)?\}})"#
        )
    };
    let range = |bound: String| format!(r#"(empty|[\[(]("({bound})")?,("({bound})")?[\])])"#);
    match ty {
        Type::BOOL => "t|f".into(),
        Type::INT2 => "-?([0-2]|25[4-7]|3276[78]|[0-9]{1,4})".into(),
        Type::INT4 => "-?([0-2]|25[4-7]|6553[5-7]|214748364[78]|[0-9]{1,9})".into(),
        Type::INT8 => "-?([0-2]|25[4-7]|429496729[5-7]|922337203685477580[78]|[0-9]{1,18})".into(),
        Type::FLOAT4 | Type::FLOAT8 | Type::NUMERIC => format!("{DIGITS}|-?0|NaN|-?Infinity|[15]e-(45|324)"),
        Type::MONEY => r"-?([0-9]{1,16}(\.[0-9]{2})?|92233720368547758\.0[78])".into(),
        Type::TEXT | Type::VARCHAR | Type::BPCHAR | Type::CITEXT | Type::NAME | Type::REFCURSOR => STRING.into(),
        Type::CHAR => r#"[aA \\"]?|\\[0-3][0-7][0-7]"#.into(),
        Type::BYTEA => r"\\x(00|01|5c|27|61|fe|ff){0,4}".into(),
        Type::BIT | Type::VARBIT => "[01]{0,3}|[01]{7,17}".into(),
        Type::OID | Type::XID | Type::CID => "[0-2]|429496729[45]|[0-9]{1,9}".into(),
        Type::XID8 => "[0-2]|1844674407370955161[45]|[0-9]{1,19}".into(),
        Type::TID => r"\(([0-2]|4294967295),([0-2]|65535)\)".into(),
        Type::PG_LSN => "[0F]{1,8}/[01F]{1,8}".into(),
        Type::DATE => format!("{DATE}( BC)?|-?infinity|5874897-12-31"),
        Type::TIME => format!("{TIME}|24:00:00"),
        Type::TIMETZ => format!("({TIME}|24:00:00){OFFSET}"),
        Type::TIMESTAMP => format!("{DATE} {TIME}( BC)?|-?infinity|294276-12-31 23:59:59"),
        Type::TIMESTAMPTZ => format!("{DATE} {TIME}{OFFSET}( BC)?|-?infinity"),
        Type::INTERVAL => {
            let any = format!("([+-][0-9]{{1,9}} mons )?([+-][0-9]{{1,9}} days )?[+-]([0-9]{{1,7}})?{TIME}");
            format!("-?(0|1 year|360 days|1 mon|30 days|720 hours|infinity)|{any}")
        }
        Type::UUID => "0{31}[01]|[0f]{32}|[0-9a-f]{32}".into(),
        Type::INET => r"(10|255)\.(0|128)\.0\.[01](/(0|8|9|32))?|(ffff|1)?::(ffff:)?[01](/(0|16|128))?|::ffff:1\.2\.3\.4".into(),
        Type::CIDR => r"(0|10|128)\.(0|128)\.0\.0/(0|1|8|9|32)|(ffff|1)?::/(0|16|128)".into(),
        Type::MACADDR => "(00|ff)(:(00|7f|ff)){5}".into(),
        Type::MACADDR8 => "(00|ff)(:(00|7f|ff)){7}".into(),
        Type::JSON | Type::JSONB => json(&json(&json_scalar)),
        Type::JSONPATH => r#"(strict )?\$(\.a|\."b c"|\[\*\]|\[1 to last\]|\.\*\*|\.size\(\)| \? \(@ > -1\.50 && @\.a == "x"\)){0,3}( \+ 1)?"#.into(),
        Type::TSVECTOR => r"((a|b|ab|é|'a b'|''''|\\\\)(:[1-3][ABC]?(,(2|16383)A?){0,2})? ){0,3}".into(),
        Type::TSQUERY => {
            let term = r"!{0,2}(a|b|é|'a b'|\\\\)(:\*?A?D?)?";
            let operator = r" (&|\||<->|<0>|<2>) ";
            // Grouped to the left, since text does not keep the grouping of `a & (b & c)`.
            format!(r"({term}|!?\({term}{operator}{term}\)({operator}{term})?)?")
        }
        Type::HSTORE => r#"("(a|b|\\"| ){0,2}"=>(NULL|"(a|NULL|\\\\)?"),){0,3}"#.into(),
        Type::LTREE => r"([aA0_é]{1,2}(\.[aA0_é]{1,2}){0,2})?".into(),
        Type::LQUERY => r"(\*|!?a[%@*]{0,2}(\|b)?)(\{[01]?,[12]?\})?(\.(\*|b)(\{[0-2]\})?){0,2}".into(),
        Type::LTXTQUERY => r"!?[ab][%@*]{0,2}( [&|] !?(a|\(a [&|] b\))){0,3}".into(),
        Type::QUERY_INT => r"!?-?[0-2]( [&|] !?(1|\(1 [&|] 2\))){0,3}".into(),
        Type::VECTOR => r"\[-?[01](,-?([01]|0\.1|3e38|1e-45)){0,2}\]".into(),
        Type::CUBE => r"\(\)|-?[01]|\([01], (-?0|NaN|0\.1)\)(,\([01], (-?[01]|Infinity)\))?".into(),
        Type::EARTH => r"\((-?0, ){0,2}-?637816[78]\)".into(),
        Type::PG_SNAPSHOT | Type::TXID_SNAPSHOT => "[12]:[56]:(3|3,4)?".into(),
        Type::POINT => POINT.into(),
        Type::LSEG | Type::BOX => format!("{POINT},{POINT}"),
        Type::LINE => r"\{-?[12],(-?0|0\.1),(1|NaN)\}".into(),
        Type::PATH => format!(r"\[{POINT}(,{POINT})?\]|{POINT}(,{POINT}){{0,2}}"),
        Type::POLYGON => format!("{POINT}(,{POINT}){{0,2}}"),
        Type::CIRCLE => format!(r"<{POINT},(0|0\.1|Infinity)>"),
        Type::XML => r#"(a|&amp;|<b c="[1,]"/>|<b>é </b>){0,3}"#.into(),
        Type::INT2VECTOR => "(-?[0-2]( [0-2]){0,2})?".into(),
        Type::OIDVECTOR => "([0-2]( [0-2]){0,2})?".into(),
        Type::INT4RANGE => range(pattern(Type::INT4)),
        Type::INT8RANGE => range(pattern(Type::INT8)),
        Type::NUMRANGE => range(pattern(Type::NUMERIC)),
        Type::DATERANGE => range(pattern(Type::DATE)),
        Type::TSRANGE => range(pattern(Type::TIMESTAMP)),
        Type::TSTZRANGE => range(pattern(Type::TIMESTAMPTZ)),
        TEXT_RANGE => range(r#"(a|b| |,|\)|""|\\\\){0,2}"#.into()),
        MOOD => "sad|so so|NULL".into(),
        _ if ty.is_reg() => pattern(Type::OID),
        _ => match BuiltinTypes.member_range(ty) {
            Some(member) => format!(r"\{{({0}(,{0}){{0,2}})?\}}", pattern(member)),
            None => panic!("the type {ty} needs a pattern"),
        },
    }
}

struct Generator {
    runner: TestRunner,
    env: Environment,
}

impl Generator {
    fn draw<S: Strategy>(&mut self, strategy: &S) -> S::Value {
        strategy.new_tree(&mut self.runner).unwrap().current()
    }

    fn values(&mut self, ty: Type) -> Vec<Value> {
        match self.env.types.info(ty).unwrap().kind.clone() {
            TypeKind::Array(element) if ![Type::INT2VECTOR, Type::OIDVECTOR].contains(&ty) => {
                let elements = self.values(element);
                (0..VALUES_PER_TYPE)
                    .map(|_| self.array(element, &elements))
                    .collect()
            }
            TypeKind::Composite(shape) => {
                let columns: Vec<_> = shape
                    .fields
                    .iter()
                    .map(|field| self.values(field.ty))
                    .collect();
                let record = |_| {
                    let fields = columns.iter().map(|column| self.member(column)).collect();
                    Record::new(Arc::clone(&shape), fields).unwrap().into()
                };
                (0..VALUES_PER_TYPE).map(record).collect()
            }
            _ => self.parsed_values(ty),
        }
    }

    fn parsed_values(&mut self, ty: Type) -> Vec<Value> {
        let texts = proptest::string::string_regex(&pattern(ty)).unwrap();
        let attempt = |_| io::parse_text(&self.draw(&texts), ty, -1, &self.env).ok();
        (0..ATTEMPTS_MAX)
            .filter_map(attempt)
            .take(VALUES_PER_TYPE)
            .collect()
    }

    /// Null, or one of only a few of the values, so that containers often begin alike.
    fn member(&mut self, values: &[Value]) -> Value {
        values[..4]
            .get(self.draw(&(0..5usize)))
            .cloned()
            .unwrap_or_default()
    }

    fn array(&mut self, element_type: Type, elements: &[Value]) -> Value {
        let dimension = (0..2i32, 1..3usize).prop_map(|(lower, len)| Dimension { lower, len });
        let dimensions = self.draw(&proptest::collection::vec(dimension, 0..3));
        let count = dimensions
            .iter()
            .map(|it| it.len)
            .reduce(|count, len| count * len)
            .unwrap_or(0);
        let elements = (0..count).map(|_| self.member(elements)).collect();
        Array::new(element_type, dimensions, elements)
            .unwrap()
            .into()
    }
}

/// An enum, a composite and a range type, each with its array.
struct UserTypes(Vec<TypeInfo>);

impl UserTypes {
    fn new() -> UserTypes {
        let labels = [("sad", 0.5), ("so so", 1.0), ("NULL", 2.0)];
        let labels = labels.map(|(label, major)| EnumLabel {
            label: label.into(),
            key: EnumKey::whole(major),
        });
        let fields = [Type::NUMERIC, Type::TEXT, Type::TEXT_ARRAY, MOOD]
            .map(|ty| Field::new(format!("of_{}", ty.0), ty));
        let shape = Arc::new(RecordShape {
            ty: PAIR,
            fields: fields.into(),
        });
        let mut types = Vec::new();
        for (ty, name, category, kind) in [
            (MOOD, "mood", Category::Enum, TypeKind::Enum(labels.into())),
            (
                PAIR,
                "pair",
                Category::Composite,
                TypeKind::Composite(shape),
            ),
            (
                TEXT_RANGE,
                "textrange",
                Category::Range,
                TypeKind::Range(Type::TEXT),
            ),
        ] {
            let array = Type(ty.0 + 1);
            let info = TypeInfo {
                ty,
                name: name.to_owned(),
                category,
                preferred: false,
                length: -1,
                array: Some(array),
                collatable: false,
                kind,
            };
            types.push(info.array_info(array, format!("_{name}")));
            types.push(info);
        }
        UserTypes(types)
    }
}

impl TypeCatalog for UserTypes {
    fn user_type(&self, ty: Type) -> Option<&TypeInfo> {
        self.0.iter().find(|info| info.ty == ty)
    }
}

/// The default environment, with the user's types.
pub struct Environment {
    plain: DefaultEnv,
    types: Arc<UserTypes>,
}

impl Environment {
    pub fn new(formats: Formats) -> Environment {
        Environment {
            plain: DefaultEnv {
                formats,
                ..DefaultEnv::default()
            },
            types: Arc::new(UserTypes::new()),
        }
    }
}

impl Env for Environment {
    fn formats(&self) -> Formats {
        self.plain.formats
    }

    fn time_zone(&self) -> Zone {
        self.plain.time_zone()
    }

    fn transaction_time(&self) -> Timestamp {
        self.plain.now
    }

    fn statement_time(&self) -> Timestamp {
        self.plain.now
    }

    fn types(&self) -> Arc<dyn TypeCatalog> {
        self.types.clone()
    }

    fn object_oid(&self, reg_type: Type, name: &str) -> Result<Oid> {
        self.plain.object_oid(reg_type, name)
    }

    fn object_name(&self, _: Type, _: Oid) -> Option<String> {
        None
    }

    fn check_domain(&self, _: &Value, _: Type) -> Result<()> {
        Ok(())
    }

    /// Before version 17, an infinite interval has no binary form.
    fn setting(&self, name: &str) -> Option<String> {
        (name == "lockpoint.postgres_version").then(|| "18".to_owned())
    }

    fn notice(&self, _: Severity, _: Error) {}

    fn random(&self) -> &Random {
        &self.plain.random
    }

    fn check_interrupts(&self) -> Result<()> {
        Ok(())
    }
}
