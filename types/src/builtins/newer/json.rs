//! JSON aggregates that skip nulls or refuse a repeated key, and the newer forms of other JSON functions.

use crate::builtins::json::modify::{NullElements, strip_nulls, write_without_nulls};
use crate::builtins::json::populate::populate;
use crate::json::Raw;
use crate::sql_json::Options;
use crate::sql_json::construct::Collection;
use crate::{Accumulator, Builtin, Call, Result, Type, Value, builtins};

#[derive(Default)]
struct Aggregate<const STRICT: bool, const UNIQUE: bool>(Collection);

impl<const STRICT: bool, const UNIQUE: bool> Accumulator for Aggregate<STRICT, UNIQUE> {
    fn add(&mut self, call: &Call) -> Result<()> {
        let options = Options {
            absent_on_null: STRICT,
            unique_keys: UNIQUE,
            typmod: -1,
            ..Options::default()
        };
        self.0.add_row(call, 0, options)
    }

    fn finish(&self, call: &Call) -> Result<Value> {
        self.0.finish(call)
    }

    fn heap_size(&self) -> usize {
        self.0.heap_size()
    }
}

type Strict = Aggregate<true, false>;
type Unique = Aggregate<false, true>;
type UniqueStrict = Aggregate<true, true>;

const ITEM: &[Type] = &[Type::ANYELEMENT];
const MEMBER: &[Type] = &[Type::ANY, Type::ANY];

#[rustfmt::skip]
pub(super) const SINCE_16: &[Builtin] = &[
    Builtin::aggregate::<Strict>("json_agg_strict", ITEM, Type::JSON).accepting_nulls(),
    Builtin::aggregate::<Strict>("jsonb_agg_strict", ITEM, Type::JSONB).accepting_nulls(),
    Builtin::aggregate::<Strict>("json_object_agg_strict", MEMBER, Type::JSON).accepting_nulls(),
    Builtin::aggregate::<Strict>("jsonb_object_agg_strict", MEMBER, Type::JSONB).accepting_nulls(),
    Builtin::aggregate::<Unique>("json_object_agg_unique", MEMBER, Type::JSON).accepting_nulls(),
    Builtin::aggregate::<Unique>("jsonb_object_agg_unique", MEMBER, Type::JSONB).accepting_nulls(),
    Builtin::aggregate::<UniqueStrict>("json_object_agg_unique_strict", MEMBER, Type::JSON).accepting_nulls(),
    Builtin::aggregate::<UniqueStrict>("jsonb_object_agg_unique_strict", MEMBER, Type::JSONB).accepting_nulls(),
];

builtins! {
    pub(super) const SINCE_17(call);

    stable fn jsonb_populate_record_valid(base: nullable<anyelement>, from_json: nullable<jsonb>) -> bool {
        let as_populate = Call { returns: call.types[0], args: &call.args[..1], ..*call };
        crate::builtins::json::populate::shape_of(base, call.types[0], call.env)?;
        match from_json.map(|json| populate(json, base, &as_populate)) {
            Some(Err(error)) if !error.is_about_input() => Err(error),
            outcome => Ok(!matches!(outcome, Some(Err(_)))),
        }
    }
}

fn null_elements(strip_in_arrays: bool) -> NullElements {
    if strip_in_arrays {
        NullElements::Strip
    } else {
        NullElements::Keep
    }
}

builtins! {
    pub(super) const SINCE_18(call);

    immutable fn jsonb_strip_nulls(target: jsonb, strip_in_arrays: bool) -> jsonb {
        strip_nulls(target, null_elements(strip_in_arrays))
    }
    immutable fn json_strip_nulls(target: json, strip_in_arrays: bool) -> json {
        let mut out = String::new();
        write_without_nulls(Raw::new(target), null_elements(strip_in_arrays), &mut out).map(|()| out)
    }
}
