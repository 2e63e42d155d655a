//! The text search functions that run a query which they are given as text.

use lockpoint_types::text_search::Statistics;
use lockpoint_types::{Env, Result, Type, Value, bail, builtins};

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
    let catalog = env.types();
    let check = |returned: &[Type]| {
        if !returned
            .iter()
            .map(|&ty| catalog.base_type(ty))
            .eq(types.iter().copied())
        {
            bail!(INVALID_PARAMETER_VALUE, "{complaint}");
        }
        Ok(())
    };
    let returned = env.query(sql, &mut |returned, row| {
        check(returned)?;
        visit(row)
    })?;
    check(&returned)
}
