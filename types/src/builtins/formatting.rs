//! `to_char`, and the functions that read what it writes.

use crate::datetime::SECOND;
use crate::template::datetime::{self, Moment};
use crate::template::number;
use crate::{Call, Date, Result, Timestamp, Zone, builtins};

fn format_number(template: &str, call: &Call) -> Result<String> {
    let locale = template
        .contains(['L', 'l'])
        .then(|| call.env.setting("lc_monetary"))
        .flatten();
    let currency = if locale.is_some_and(|it| it.starts_with("en_US")) {
        '$'
    } else {
        ' '
    };
    number::Template::new(template)?.format(&call.args[0], currency)
}

/// An empty template gives NULL.
fn format_moment(moment: Moment, template: &str) -> Result<Option<String>> {
    (!template.is_empty())
        .then(|| datetime::Template::new(template)?.format(&moment))
        .transpose()
}

fn format_timestamp(
    timestamp: Timestamp,
    zone: Option<&Zone>,
    template: &str,
) -> Result<Option<String>> {
    if timestamp.is_finite() {
        format_moment(Moment::of_timestamp(timestamp, zone), template)
    } else {
        Ok(None)
    }
}

builtins! {
    pub(super) const FUNCTIONS(call);

    stable fn to_char(_number: int4, template: text) -> text { format_number(template, call) }
    stable fn to_char(_number: int8, template: text) -> text { format_number(template, call) }
    stable fn to_char(_number: float4, template: text) -> text { format_number(template, call) }
    stable fn to_char(_number: float8, template: text) -> text { format_number(template, call) }
    stable fn to_char(_number: numeric, template: text) -> text { format_number(template, call) }
    stable fn to_number(text: text, template: text) -> numeric {
        (!template.is_empty()).then(|| number::Template::new(template)?.parse(text))
    }

    stable fn to_char(local: timestamp, template: text) -> text { format_timestamp(local, None, template) }
    stable fn to_char(instant: timestamptz, template: text) -> text { format_timestamp(instant, Some(&call.env.time_zone()), template) }
    stable fn to_char(interval: interval, template: text) -> text {
        if interval.is_finite() { format_moment(Moment::of_interval(interval), template)? } else { None }
    }
    stable fn to_date(text: text, template: text) -> date { Date::from_days(datetime::Template::new(template)?.parse(text, datetime::Matching::Lenient)?.days) }
    stable fn to_timestamp(text: text, template: text) -> timestamptz {
        let reading = datetime::Template::new(template)?.parse(text, datetime::Matching::Lenient)?;
        let local = Timestamp::from_day_and_time(reading.days, reading.micros)?;
        let offset = reading.offset.unwrap_or_else(|| call.env.time_zone().offset_for_local(local));
        local.add_micros(-i64::from(offset) * SECOND)
    }
}
