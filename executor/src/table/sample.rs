//! Drawing a random sample of a table's rows, for the optimizer.
//!
//! Each row id is drawn with the same chance, by skipping a geometrically distributed number of them. Where ids are
//! missing, the next row stands in. Single rows, and not pages, are drawn: neighbours tend to be alike, and would
//! make a column seem to have fewer values than it has.

use lockpoint_planner::catalog::Relation;
use lockpoint_planner::statistics::Sample;
use lockpoint_txn::{Direction, KeyRange, RowId, Scan};
use lockpoint_types::Result;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::Layout;
use crate::context::Context;

/// Between these, a sample grows as the square root of its table, which keeps the number of repeats in it alike.
const ROWS_MIN: f64 = 3000.0;
const ROWS_MAX: f64 = 30_000.0;
const ROWS_PER_ROOT: f64 = 10.0;
/// Wide rows make a sample smaller.
const STORED_BYTES_MAX: usize = 16 << 20;

/// It takes no lock, and the same rows give the same sample. None if the table cannot be read, as when it is dropped.
pub(crate) fn sample(cx: &Context, table: &Relation, table_rows: u64) -> Result<Option<Sample>> {
    let Some(transaction) = cx.transaction_if_any() else {
        return Ok(None);
    };
    let layout = Layout::of(table)?;
    let view = transaction.committed_view();
    let table_rows = table_rows as f64;
    let wanted = (ROWS_PER_ROOT * table_rows.sqrt()).clamp(ROWS_MIN, ROWS_MAX);
    let mut chance = (wanted / table_rows).min(1.0);
    let mut random = SmallRng::seed_from_u64(table_rows.to_bits());
    let mut sample = Sample {
        table_rows,
        ..Sample::default()
    };
    let mut next_id = 0u64;
    loop {
        cx.check_interrupts()?;
        let skipped = (1.0 - random.random::<f64>()).ln() / (-chance).ln_1p();
        let range = KeyRange {
            start: RowId(next_id.saturating_add(skipped as u64)).key().to_vec(),
            end: None,
        };
        let mut rows = Scan::new(view.clone(), layout.tree, range, Direction::Forward);
        match rows.advance(&transaction) {
            Ok(true) => {}
            Ok(false) => break,
            Err(_) => return Ok(None),
        }
        let mut row = Vec::new();
        layout.decode(rows.value(), &mut row)?;
        sample.rows.push(row);
        sample.stored_bytes += rows.value().len();
        next_id = RowId::from_suffix(rows.key()).0 + 1;
        if sample.rows.len() as f64 > 2.0 * wanted || sample.stored_bytes > STORED_BYTES_MAX {
            sample.rows.retain(|_| random.random());
            sample.stored_bytes /= 2;
            chance /= 2.0;
        }
    }
    if chance == 1.0 {
        sample.table_rows = sample.rows.len() as f64;
    }
    Ok((!sample.rows.is_empty()).then_some(sample))
}
