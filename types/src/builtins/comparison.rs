//! The six comparison operators, for every pair of types whose values share an order.
//!
//! A date and a timestamp are compared after an implicit cast, which lets an index on the wider type serve.

use crate::extension::{self, Comparisons};
use crate::{Body, Builtin, CompareOp, Type};

macro_rules! pairs {
    ($($left:ident $(+ $right:ident)?),*) => { &[$(pairs!(@one $left $($right)?)),*] };
    (@one $both:ident) => { [Type::$both, Type::$both] };
    (@one $left:ident $right:ident) => { [Type::$left, Type::$right] };
}

const ORDERED: &[[Type; 2]] = pairs! {
    INT2, INT4, INT8, INT2 + INT4, INT2 + INT8, INT4 + INT2, INT4 + INT8, INT8 + INT2, INT8 + INT4,
    FLOAT4, FLOAT8, FLOAT4 + FLOAT8, FLOAT8 + FLOAT4, NUMERIC,
    TEXT, NAME, NAME + TEXT, TEXT + NAME, BPCHAR, CHAR, BYTEA, BIT, VARBIT,
    DATE, TIME, TIMETZ, TIMESTAMP, TIMESTAMPTZ, INTERVAL,
    BOOL, OID, OIDVECTOR, TID, XID8, PG_LSN, UUID, INET, MACADDR, MACADDR8, JSONB,
    MONEY, ANYENUM, ANYARRAY, ANYRANGE, ANYMULTIRANGE, RECORD, TSVECTOR, TSQUERY
};

/// Types with equality but no meaningful order.
const UNORDERED: &[[Type; 2]] = pairs! { XID, CID, ACLITEM };

pub(super) fn operators() -> impl Iterator<Item = Builtin> {
    let declare = |params: &'static [Type; 2], op: CompareOp| {
        Builtin::new(op.symbol(), params, Type::BOOL, Body::Compare(op))
    };
    let ordered = ORDERED
        .iter()
        .flat_map(move |params| CompareOp::ALL.map(|op| declare(params, op)));
    let extension_types = extension::ALL.iter().flat_map(|extension| extension.types);
    let of_extensions = extension_types.flat_map(move |own| {
        // The library is built once and never dropped.
        let params = &*Box::leak(Box::new([own.ty; 2]));
        let ops: &[CompareOp] = match own.comparisons {
            Comparisons::None => &[],
            Comparisons::Equality => &[CompareOp::Eq, CompareOp::Ne],
            Comparisons::All => &CompareOp::ALL,
        };
        ops.iter().map(move |&op| declare(params, op))
    });
    ordered.chain(of_extensions).chain(
        UNORDERED
            .iter()
            .flat_map(move |params| [CompareOp::Eq, CompareOp::Ne].map(|op| declare(params, op))),
    )
}
