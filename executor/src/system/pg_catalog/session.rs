//! The state of the session that asks: its settings, cursors and prepared statements, and the time zones it may choose.

use lockpoint_planner::catalog::PG_CATALOG;
use lockpoint_types::{Array, Env, Interval, Type, Value, Zone, abbreviations};

use super::list;
use crate::context::Context;
use crate::settings::{Definition, Kind, Scope};
use crate::system::projections;

projections! {
    pub(super) const RELATIONS(reader);

    PG_CATALOG.pg_settings = 12_230
    for setting in Definition::listed(reader.cx.settings().postgres).into_iter().filter(|it| reader.cx.sees_setting(it.name)) => {
        name: text = setting.name,
        setting: text = in_base_unit(setting, &reader.cx.show(setting.name)?),
        unit: text = match setting.kind {
            Kind::Integer { unit, .. } => unit.name(),
            _ => None,
        },
        category: text = setting.filing().map_or("Customized Options", |filing| filing.category),
        short_desc: text = setting.description,
        extra_desc: text,
        context: text = match setting.scope {
            _ if let Some(filing) = setting.filing() => filing.context,
            Scope::Internal => "internal",
            Scope::Server => "postmaster",
            _ => "user",
        },
        vartype: text = match setting.kind {
            Kind::Bool => "bool",
            Kind::Integer { .. } => "integer",
            Kind::Real => "real",
            Kind::Choice(_) => "enum",
            _ => "string",
        },
        source: text = source(reader.cx, setting),
        min_val: text = if let Kind::Integer { min, .. } = setting.kind { Some(min.to_string()) } else { None },
        max_val: text = if let Kind::Integer { max, .. } = setting.kind { Some(max.to_string()) } else { None },
        enumvals: text_array = match setting.kind {
            Kind::Choice(choices) => list(Type::TEXT, choices.iter().map(|&choice| choice.into()))?,
            _ => None,
        },
        boot_val: text = in_base_unit(setting, setting.default),
        reset_val: text = in_base_unit(setting, reader.cx.initial_settings().text_of(setting.name)),
        sourcefile: text,
        sourceline: int4,
        pending_restart: bool = false,
    }

    PG_CATALOG.pg_cursors = 12_231 for cursor in reader.cx.host().cursors() => {
        name: text = cursor.name,
        statement: text = &*cursor.sql,
        is_holdable: bool = cursor.is_holdable,
        is_binary: bool = cursor.is_binary,
        is_scrollable: bool = cursor.is_scrollable,
        creation_time: timestamptz = cursor.created_at,
    }

    /// A statement has one plan for all values of its parameters, and its uses are not counted.
    PG_CATALOG.pg_prepared_statements = 12_232 for prepared in reader.cx.host().prepared_statements() => {
        name: text = prepared.name,
        statement: text = &*prepared.sql,
        prepare_time: timestamptz = prepared.prepared_at,
        parameter_types: regtype_array = type_list(&prepared.parameter_types),
        #[since(V16)] result_types: regtype_array = prepared.result_types.as_deref().map(type_list),
        from_sql: bool = prepared.from_sql,
        generic_plans: int8,
        custom_plans: int8 = 0,
    }

    PG_CATALOG.pg_timezone_names = 12_233
    for (zone, now) in Zone::names().iter().filter_map(|name| Some((Zone::named(name)?, reader.cx.transaction_time()))) => {
        name: text = zone.name(),
        abbrev: text = zone.abbreviation_at(now),
        utc_offset: interval = Interval::from_micros(i64::from(zone.offset_at(now)) * 1_000_000),
        is_dst: bool = zone.is_daylight_saving_at(now),
    }

    PG_CATALOG.pg_timezone_abbrevs = 12_234
    for (name, offset, is_daylight_saving) in abbreviations(reader.cx.transaction_time()) => {
        abbrev: text = name,
        utc_offset: interval = Interval::from_micros(i64::from(offset) * 1_000_000),
        is_dst: bool = is_daylight_saving,
    }
}

fn in_base_unit(setting: &Definition, text: &str) -> String {
    let count = if let Kind::Integer { unit, .. } = setting.kind {
        unit.read(text)
    } else {
        None
    };
    count.map_or_else(|| text.to_owned(), |count| count.to_string())
}

fn source(cx: &Context, setting: &Definition) -> &'static str {
    let settings = cx.settings();
    match settings.text_of(setting.name) {
        value if value != cx.initial_settings().text_of(setting.name) => "session",
        value if value != cx.instance.settings.text_of(setting.name) => "client",
        value if value != setting.default => "command line",
        _ => "default",
    }
}

fn type_list(types: &[Type]) -> lockpoint_types::Result<Array> {
    Array::list(
        Type::REGTYPE,
        types.iter().map(|ty| Value::Oid(ty.0)).collect(),
    )
}
