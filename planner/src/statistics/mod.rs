//! What the optimizer knows about the data: a summary of each column, drawn from a random sample of a table's rows.
//!
//! Statistics only steer the choice among plans that give the same answer, so they may be stale or absent.

mod column;
mod guess;

use std::sync::Arc;

use lockpoint_types::{Oid, Result, Value};

pub use column::ColumnStatistics;
pub(crate) use guess::{Guess, is_interruption};

use crate::catalog::{IndexMethod, Relation};
use crate::{Context, bind};

/// A smaller table is planned by rules of thumb, so that its plans, and what they lock, do not hang on its contents.
pub const SAMPLED_ROWS_MIN: u64 = 300;

/// The optimizer's window on the data and on the session. It takes no lock, and never waits for one.
pub trait Statistics {
    /// Roughly how many rows a table has. It must be cheap.
    fn row_count(&self, table: &Relation) -> u64;

    /// The same value is given until the table has changed enough to be sampled again.
    fn of(&self, table: &Arc<Relation>) -> Result<Option<Arc<TableStatistics>>>;

    fn conditions(&self) -> Conditions;
}

/// What a plan will run under.
#[derive(Clone, Copy, Debug)]
pub struct Conditions {
    /// Whether what is read stands in the way of writers, as under SERIALIZABLE.
    pub reads_lock: bool,
    pub cache_bytes: f64,
    pub enabled: Methods,
}

/// The settings `enable_*`. A method that is off is still used where no other will do.
#[derive(Clone, Copy, Debug)]
pub struct Methods {
    pub table_scan: bool,
    pub index_scan: bool,
    pub nested_loop: bool,
    pub hash_join: bool,
    pub merge_join: bool,
    pub sort: bool,
    pub hash_grouping: bool,
}

impl Default for Methods {
    fn default() -> Methods {
        Methods {
            table_scan: true,
            index_scan: true,
            nested_loop: true,
            hash_join: true,
            merge_join: true,
            sort: true,
            hash_grouping: true,
        }
    }
}

#[derive(Debug)]
pub struct TableStatistics {
    /// The average size of a stored row.
    pub row_bytes: f64,
    /// One for each position.
    pub columns: Vec<ColumnStatistics>,
    pub expressions: Vec<KeyStatistics>,
}

/// Of an expression that is a key of an index.
#[derive(Debug)]
pub struct KeyStatistics {
    pub index: Oid,
    pub key: usize,
    pub values: ColumnStatistics,
}

/// Rows that were each as likely to be drawn, in the order in which they are stored.
#[derive(Default)]
pub struct Sample {
    pub rows: Vec<Vec<Value>>,
    pub stored_bytes: usize,
    pub table_rows: f64,
}

impl TableStatistics {
    pub fn of(cx: Context, table: &Arc<Relation>, sample: &Sample) -> Result<TableStatistics> {
        let mut columns = Vec::new();
        for position in 0..table.columns.len() {
            let values = sample.rows.iter().map(|row| &row[position]);
            columns.push(ColumnStatistics::of(cx.env, values, sample.table_rows)?);
        }
        Ok(TableStatistics {
            row_bytes: sample.stored_bytes as f64 / sample.rows.len().max(1) as f64,
            columns,
            expressions: of_index_expressions(cx, table, sample)?,
        })
    }
}

fn of_index_expressions(
    cx: Context,
    table: &Arc<Relation>,
    sample: &Sample,
) -> Result<Vec<KeyStatistics>> {
    let mut found = Vec::new();
    for index in bind::table_indexes(cx, table)? {
        let method = index.index.as_index().map(|index| index.method);
        if !matches!(method, Some(IndexMethod::BTree | IndexMethod::Hash)) {
            continue;
        }
        for (key, expr) in index.keys.iter().enumerate() {
            let expr = expr.uncollated().unlabelled();
            if expr.as_column().is_some() {
                continue;
            }
            let values = sample.rows.iter().map(|row| {
                cx.env.check_interrupts()?;
                Guess::over_row(cx, row).value(expr)
            });
            if let Some(values) = values.collect::<Result<Option<Vec<_>>>>()? {
                found.push(KeyStatistics {
                    index: index.index.oid,
                    key,
                    values: ColumnStatistics::of(cx.env, values.iter(), sample.table_rows)?,
                });
            }
        }
    }
    Ok(found)
}
