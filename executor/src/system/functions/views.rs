//! The functions over which PostgreSQL defines some of its views. Here it is the other way round.

use lockpoint_types::{Body, Builtin, Call, Error, Result, Rows, Type, Volatility, function};

use crate::context::Context;
use crate::system::{self, SystemRelation, Wanted};

/// A function with the rows of a view.
struct ViewFunction {
    name: &'static str,
    view: &'static str,
    /// The column that PostgreSQL's view adds to the function's, if there is one.
    without: &'static str,
    body: Body,
}

macro_rules! over_views {
    ($($name:ident = $view:ident $(- $without:ident)?,)*) => {
        &[$(ViewFunction {
            name: stringify!($name),
            view: stringify!($view),
            without: stringify!($($without)?),
            body: Body::Set(|call| rows(call, stringify!($view), stringify!($($without)?))),
        }),*]
    };
}

const FUNCTIONS: &[ViewFunction] = over_views! {
    pg_available_extension_versions = pg_available_extension_versions - installed,
    pg_available_extensions = pg_available_extensions - installed_version,
    pg_cursor = pg_cursors,
    pg_get_replication_slots = pg_replication_slots - database,
    pg_lock_status = pg_locks,
    pg_prepared_statement = pg_prepared_statements,
    pg_show_all_file_settings = pg_file_settings,
    pg_show_all_settings = pg_settings,
    pg_stat_get_archiver = pg_stat_archiver,
    pg_timezone_abbrevs = pg_timezone_abbrevs,
    pg_timezone_names = pg_timezone_names,
};

pub(crate) fn view_functions() -> impl Iterator<Item = Builtin> {
    FUNCTIONS.iter().filter_map(|function| {
        Some(Builtin {
            // The library is built once and never dropped.
            columns: columns(view_named(function.view)?, function.without).leak(),
            volatility: Volatility::Volatile,
            ..Builtin::new(function.name, &[], Type::RECORD, function.body)
        })
    })
}

fn view_named(name: &str) -> Option<&'static SystemRelation> {
    system::all().find(|relation| relation.name == name)
}

/// The library serves every version, so a function has the columns that its view has in the first.
fn is_returned(column: &system::SystemColumn, without: &str) -> bool {
    column.name != without
        && column
            .versions
            .contains(lockpoint_types::PostgresVersion::V15)
}

fn columns(view: &SystemRelation, without: &str) -> Vec<(&'static str, Type)> {
    let returned = view
        .columns
        .iter()
        .filter(|column| is_returned(column, without));
    returned.map(|column| (column.name, column.ty)).collect()
}

fn rows(call: &Call, view: &str, without: &str) -> Result<Rows> {
    let view = view_named(view).ok_or_else(|| Error::internal("a function has lost its view"))?;
    let mut rows = (view.rows)(Context::of(call.env)?, None, Wanted::MAX)?;
    for row in &mut rows {
        let mut columns = view.columns.iter();
        row.retain(|_| {
            columns
                .next()
                .is_some_and(|column| is_returned(column, without))
        });
    }
    Ok(function::table_of(&columns(view, without), rows))
}
