//! The functions over which PostgreSQL defines some of its views. Here it is the other way round.

use lockpoint_types::{Body, Builtin, Call, Error, Result, Rows, Type, Volatility, function};

use crate::context::Context;
use crate::system::{self, SystemRelation, Wanted};

macro_rules! over_views {
    ($($function:ident = $view:ident,)*) => {
        [$((stringify!($function), stringify!($view), Body::Set(|call| rows(call, stringify!($view))))),*]
    };
}

/// Each has the columns and the rows of its view.
pub(crate) fn view_functions() -> impl Iterator<Item = Builtin> {
    let functions = over_views! {
        pg_cursor = pg_cursors,
        pg_lock_status = pg_locks,
        pg_prepared_statement = pg_prepared_statements,
        pg_show_all_file_settings = pg_file_settings,
        pg_show_all_settings = pg_settings,
        pg_stat_get_archiver = pg_stat_archiver,
        pg_timezone_abbrevs = pg_timezone_abbrevs,
        pg_timezone_names = pg_timezone_names,
    };
    functions.into_iter().filter_map(|(name, view, body)| {
        Some(Builtin {
            columns: view_named(view)?.columns,
            volatility: Volatility::Volatile,
            ..Builtin::new(name, &[], Type::RECORD, body)
        })
    })
}

fn view_named(name: &str) -> Option<&'static SystemRelation> {
    system::all().find(|relation| relation.name == name)
}

fn rows(call: &Call, view: &str) -> Result<Rows> {
    let view = view_named(view).ok_or_else(|| Error::internal("a function has lost its view"))?;
    let rows = (view.rows)(Context::of(call.env)?, None, Wanted::MAX)?;
    Ok(function::table_of(view.columns, rows))
}
