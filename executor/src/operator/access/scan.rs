//! The operator that reads a table, whole or through an index.
//!
//! With a snapshot it takes no lock. Without one it locks what it is about to examine: all rows of the table, or each
//! key or interval that it probes. That keeps out phantoms as well as changes.

use std::rc::Rc;

use lockpoint_planner::ast::{LockStrength, LockWait};
use lockpoint_planner::plan;
use lockpoint_planner::tree::{RowLock, ScanPurpose};
use lockpoint_txn::lock::Mode;
use lockpoint_txn::{Direction, KeyRange, RowId, RowMode, Scan, Transaction, TreeId, View, Wait};
use lockpoint_types::{Error, Result, Value, error};

use super::index_scan::{Fetched, IndexPosition, IndexReader};
use super::search::Probes;
use crate::context::TallyPlace;
use crate::lock_text::OrSql;
use crate::operator::query::{Frame, Operator};
use crate::operator::write;
use crate::table::Table;

pub struct TableScan {
    plan: Rc<plan::Scan>,
    /// Whether a `LIMIT` above may stop asking before the end.
    is_limited: bool,
    state: Option<Open>,
    fetched: Fetched,
}

struct Open {
    table: Rc<Table>,
    view: View,
    source: Source,
    tally: TallyPlace,
}

#[expect(
    clippy::large_enum_variant,
    reason = "the large variant is the usual one, and a box would cost each lookup"
)]
enum Source {
    Rows(Scan),
    Index {
        number: usize,
        position: IndexPosition,
    },
    Sequence(Option<Vec<Value>>),
}

/// The mode for a key that names one row, and the mode for a search among many. A statement that will write takes its
/// final mode at once where it knows the row; where it searches, it admits readers but no second searcher.
pub(super) fn modes(purpose: ScanPurpose) -> (RowMode, RowMode) {
    let strength = match purpose {
        ScanPurpose::Read => LockStrength::Share,
        ScanPurpose::Lock(lock) => lock.strength,
        // Whether a key changes is known only from the values.
        ScanPurpose::Update { .. } => LockStrength::NoKeyUpdate,
        ScanPurpose::Delete => LockStrength::Update,
    };
    match strength {
        LockStrength::KeyShare | LockStrength::Share => (RowMode::Shared, RowMode::Shared),
        LockStrength::NoKeyUpdate => (RowMode::Exclusive, RowMode::Update),
        LockStrength::Update => (RowMode::KeyExclusive, RowMode::Update),
    }
}

fn waits(purpose: ScanPurpose) -> LockWait {
    match purpose {
        ScanPurpose::Lock(RowLock { wait, .. }) => wait,
        _ => LockWait::Block,
    }
}

/// What the scan locks at SERIALIZABLE, for `EXPLAIN`.
pub fn describe_locks(scan: &plan::Scan) -> String {
    let (row_mode, search_mode) = modes(scan.purpose);
    let [row, search] = [row_mode, search_mode].map(|mode| Mode::Row(mode).name());
    let index = scan
        .index
        .as_ref()
        .and_then(|search| Some((search.index.as_index()?, search.keys.equal.len())));
    match index {
        _ if waits(scan.purpose) == LockWait::SkipLocked => "only the rows returned".to_owned(),
        None => format!("{search} on all rows"),
        Some((index, fixed)) => match (fixed == index.keys.len(), index.primary) {
            (true, true) => format!("{row} on the key"),
            (true, false) => format!(
                "{search} on the key, {} on each row",
                if index.unique { row } else { search }
            ),
            (false, true) => format!("{search} on the interval"),
            (false, false) => format!("{search} on the interval and on each row"),
        },
    }
}

impl TableScan {
    pub fn new(plan: Rc<plan::Scan>, is_limited: bool) -> TableScan {
        TableScan {
            plan,
            is_limited,
            state: None,
            fetched: Fetched::default(),
        }
    }
}

impl Operator for TableScan {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        let cx = frame.cx;
        let plan = &*self.plan;
        let transaction = cx.transaction();
        let table = Table::open(cx, plan.relation.oid)?;
        // To skip what is locked is to give up on a serial order, so such a scan reads a snapshot at every level.
        let skips = waits(plan.purpose) == LockWait::SkipLocked;
        let view = if skips {
            transaction.without_locks(frame.view)
        } else {
            frame.view.clone()
        };
        check_not_replaced(&transaction, &view, &table)?;
        let tally = cx.count_scan(
            plan.index
                .as_ref()
                .map_or(table.oid(), |search| search.index.oid),
        );
        let source = match &plan.index {
            _ if plan.relation.as_sequence().is_some() => {
                let (value, is_called) = write::sequence::read(cx, &plan.relation)?;
                Source::Sequence(Some(vec![
                    Value::Int8(value),
                    Value::Int8(0),
                    Value::Bool(is_called),
                ]))
            }
            Some(search) => {
                let number = table
                    .indexes
                    .iter()
                    .position(|index| index.relation.oid == search.index.oid);
                let number = number
                    .ok_or_else(|| Error::internal("a plan searches an index that is gone"))?;
                let probes = Probes::new(frame, search, &table.indexes[number])?;
                Source::Index {
                    number,
                    position: IndexPosition::new(probes, self.is_limited),
                }
            }
            None => {
                if view.needs_locks() {
                    cx.acquire(transaction.lock_rows(
                        table.oid(),
                        modes(plan.purpose).1,
                        wait_policy(plan),
                    ))?;
                }
                Source::Rows(Scan::new(
                    view.clone(),
                    table.tree,
                    KeyRange::default(),
                    Direction::Forward,
                ))
            }
        };
        self.state = Some(Open {
            table,
            view,
            source,
            tally,
        });
        Ok(())
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        let cx = frame.cx;
        let plan = &*self.plan;
        let Some(Open {
            table,
            view,
            source,
            tally,
        }) = &mut self.state
        else {
            return Ok(false);
        };
        let transaction = cx.transaction();
        loop {
            cx.check_interrupts()?;
            let (id, stored) = match source {
                Source::Rows(rows) => {
                    if !rows.advance(&transaction).or_sql()? {
                        return Ok(false);
                    }
                    (RowId::from_suffix(rows.key()), rows.value())
                }
                Source::Index { number, position } => {
                    let index = &table.indexes[*number];
                    let reader = IndexReader {
                        cx,
                        transaction: &transaction,
                        plan,
                        table,
                        index,
                        view,
                    };
                    let Some(id) = reader.next(position, &mut self.fetched)? else {
                        return Ok(false);
                    };
                    (id, &self.fetched.stored[..])
                }
                Source::Sequence(row) => {
                    let Some(row) = row.take() else {
                        return Ok(false);
                    };
                    self.fetched.stored.clear();
                    lockpoint_types::row::encode(&row, &mut self.fetched.stored);
                    (RowId(1), &self.fetched.stored[..])
                }
            };
            cx.count_row_read(*tally);
            table.decode_into(stored, &plan.columns, frame.slots)?;
            match &mut frame.slots[plan.row_id.index()] {
                Value::Int8(held) => *held = id.0 as i64,
                slot => *slot = Value::Int8(id.0 as i64),
            }
            if let Some(slot) = plan.table_oid {
                frame.set(slot, Value::Oid(table.oid()));
            }
            if let Some(slot) = plan.xmin {
                frame.set(slot, table.xmin(cx, view, id)?);
            }
            if frame.holds(&plan.filter)? {
                return Ok(true);
            }
        }
    }
}

pub(super) fn wait_policy(plan: &plan::Scan) -> Wait {
    if waits(plan.purpose) == LockWait::Block {
        Wait::Block
    } else {
        Wait::Never
    }
}

/// Refuses a snapshot whose rows went with the table's previous tree. Showing the table empty would be a wrong answer.
fn check_not_replaced(transaction: &Transaction, view: &View, table: &Table) -> Result<()> {
    let is_table = table.relation.as_sequence().is_none();
    let was_defined = || {
        transaction
            .get(
                &view.clone().unwatched(),
                TreeId::FIRST,
                &table.oid().to_be_bytes(),
                &mut Vec::new(),
            )
            .or_sql()
    };
    if is_table && transaction.misses_creation(view, table.tree).or_sql()? && was_defined()? {
        let name = &table.relation.name;
        return Err(error!(
            SERIALIZATION_FAILURE,
            "could not serialize access due to concurrent rewrite"
        )
        .detail(format!(
            "Table \"{name}\" was truncated or rewritten after this transaction's snapshot."
        )));
    }
    Ok(())
}
