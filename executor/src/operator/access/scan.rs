//! The operator that reads a whole table.

use std::rc::Rc;

use lockpoint_planner::plan;
use lockpoint_txn::{Direction, KeyRange, RowId, Scan};
use lockpoint_types::{Result, Value};

use super::scanned::{Scanned, modes, wait_policy};
use super::staged_filter::StagedFilter;
use crate::context::TallyPlace;
use crate::lock_text::OrSql;
use crate::operator::query::{Frame, Operator};
use crate::operator::write;

pub(super) struct TableScan {
    plan: Rc<plan::Scan>,
    filter: StagedFilter,
    state: Option<Open>,
}

struct Open {
    scanned: Scanned,
    source: Source,
    tally: TallyPlace,
}

#[expect(
    clippy::large_enum_variant,
    reason = "the large variant is the usual one"
)]
enum Source {
    Rows(Scan),
    /// A sequence's one row, as it would be stored.
    Sequence {
        stored: Vec<u8>,
        is_read: bool,
    },
}

impl TableScan {
    pub fn new(plan: Rc<plan::Scan>) -> TableScan {
        TableScan {
            filter: StagedFilter::new(&plan),
            plan,
            state: None,
        }
    }
}

impl Operator for TableScan {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        let cx = frame.cx;
        let plan = &*self.plan;
        let scanned = Scanned::open(frame, plan)?;
        let Scanned { table, view } = &scanned;
        let tally = cx.count_scan(table.oid());
        let source = if plan.relation.as_sequence().is_some() {
            let (value, is_called) = write::sequence::read(cx, &plan.relation)?;
            let row = [Value::Int8(value), Value::Int8(0), Value::Bool(is_called)];
            let mut stored = Vec::new();
            lockpoint_types::row::encode(&row, &mut stored);
            Source::Sequence {
                stored,
                is_read: false,
            }
        } else {
            if view.needs_locks() {
                let (_, mode) = modes(plan.purpose);
                cx.acquire(
                    cx.transaction()
                        .lock_rows(table.oid(), mode, wait_policy(plan)),
                )?;
            }
            Source::Rows(Scan::new(
                view.clone(),
                table.tree,
                KeyRange::default(),
                Direction::Forward,
            ))
        };
        self.filter.forget_values();
        self.state = Some(Open {
            scanned,
            source,
            tally,
        });
        Ok(())
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        let cx = frame.cx;
        let plan = &*self.plan;
        let Some(Open {
            scanned,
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
                Source::Sequence { stored, is_read } => {
                    if std::mem::replace(is_read, true) {
                        return Ok(false);
                    }
                    (RowId(1), &stored[..])
                }
            };
            cx.count_row_read(*tally);
            if self.filter.reads_identity {
                scanned.identify(frame, plan, id)?;
            }
            if self.filter.admits(frame, plan, &scanned.table, stored)? {
                if !self.filter.reads_identity {
                    scanned.identify(frame, plan, id)?;
                }
                return Ok(true);
            }
        }
    }
}
