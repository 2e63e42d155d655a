//! The text search functions that run a query which they are given as text.

use lockpoint_planner::ast::{Dml, Parsed, Statement};
use lockpoint_planner::parse;
use lockpoint_types::text_search::Statistics;
use lockpoint_types::{Env, Result, Type, TypeCatalog, Value, bail, builtins, stack};

use super::Session;

builtins! {
    pub const FUNCTIONS(call);

    volatile fn ts_stat(query: text, weights: text = "") -> table(word: text, ndoc: int4, nentry: int4) {
        let mut statistics = Statistics::new(weights);
        for_each_row(call.env, query, &[Type::TSVECTOR], "ts_stat query must return one tsvector column", |row| {
            statistics.add(&row[0])
        })?;
        statistics.into_rows()
    }

    volatile fn ts_rewrite(query: tsquery, select: text) -> tsquery {
        let mut query = query.canonical()?;
        for_each_row(call.env, select, &[Type::TSQUERY; 2], "ts_rewrite query must return two tsquery columns", |row| {
            if let [Value::TsQuery(target), Value::TsQuery(substitute)] = row {
                query = query.rewrite(target, substitute, call.env)?.canonical()?;
            }
            Ok(())
        })?;
        query
    }
}

/// Runs a query that only reads. Unless its columns have `types`, fails with `complaint`.
fn for_each_row(
    env: &dyn Env,
    sql: &str,
    types: &[Type],
    complaint: &str,
    mut visit: impl FnMut(&[Value]) -> Result<()>,
) -> Result<()> {
    stack::check()?;
    let session = Session::of(env)?;
    let statements = parse::statements(sql)?;
    let [
        Parsed {
            statement: Statement::Dml(query @ Dml::Query(_)),
            ..
        },
    ] = &statements[..]
    else {
        bail!(INVALID_PARAMETER_VALUE, "{complaint}");
    };
    let plan = session.plan_once(query)?;
    if plan.writes() {
        bail!(
            FEATURE_NOT_SUPPORTED,
            "a statement that writes or locks rows is not allowed here"
        );
    }
    let catalog = session.catalog();
    let returned = plan
        .columns
        .iter()
        .flatten()
        .map(|column| catalog.base_type(column.ty));
    if !returned.eq(types.iter().copied()) {
        bail!(INVALID_PARAMETER_VALUE, "{complaint}");
    }
    session.while_running(&plan, || {
        let mut execution = session.start(&plan, Vec::new())?;
        while let Some(row) = execution.next(&session)? {
            visit(row)?;
        }
        Ok(())
    })
}
