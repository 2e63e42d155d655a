//! The newer functions of times, strings and bytes.

use icu_casemap::CaseMapper;
use icu_properties::CodePointMapData;
use icu_properties::props::GeneralCategory;

use crate::builtins;
use crate::builtins::datetime::zone_for_arithmetic;
use crate::collation::{Collation, UNICODE_VERSION};

builtins! {
    pub(super) const SINCE_16(call);

    stable fn date_add(instant: timestamptz, interval: interval) -> timestamptz { instant.plus(interval, &call.env.time_zone()) }
    stable fn date_subtract(instant: timestamptz, interval: interval) -> timestamptz {
        instant.plus(interval.negated()?, &call.env.time_zone())
    }
    immutable fn date_add(instant: timestamptz, interval: interval, zone: text) -> timestamptz {
        instant.plus(interval, &zone_for_arithmetic(zone)?)
    }
    immutable fn date_subtract(instant: timestamptz, interval: interval, zone: text) -> timestamptz {
        instant.plus(interval.negated()?, &zone_for_arithmetic(zone)?)
    }
}

builtins! {
    pub(super) const SINCE_17(call);

    /// `AT LOCAL`.
    stable fn timezone(instant: timestamptz) -> timestamp { call.env.time_zone().to_local(instant) }
    stable fn timezone(local: timestamp) -> timestamptz { call.env.time_zone().to_instant(local) }
    stable fn timezone(time: timetz) -> timetz { time.at_offset(call.env.time_zone().offset_at(call.env.transaction_time())) }

    immutable fn unicode_version | icu_unicode_version() -> text { UNICODE_VERSION }
    immutable fn unicode_assigned(text: text) -> bool {
        let categories = CodePointMapData::<GeneralCategory>::new();
        text.chars().all(|character| categories.get(character) != GeneralCategory::Unassigned)
    }
    stable fn pg_basetype(ty: regtype) -> regtype {
        let types = call.env.types();
        types.find(crate::Type(ty)).map(|info| types.base_type(info.ty).0)
    }
}

builtins! {
    pub(super) const SINCE_18(call);

    /// As in PostgreSQL, only ICU folds; under any other collation this is `lower`.
    immutable fn casefold(text: text) -> text {
        match call.collation()? {
            Collation::Icu(_) => CaseMapper::new().fold_string(text).into_owned(),
            other => other.lower(text),
        }
    }
    immutable fn reverse(bytes: bytea) -> bytea { bytes.iter().rev().copied().collect::<Vec<u8>>() }
    immutable fn crc32(bytes: bytea) -> int8 { i64::from(crc32fast::hash(bytes)) }
    immutable fn crc32c(bytes: bytea) -> int8 { i64::from(crc32c::crc32c(bytes)) }
}
