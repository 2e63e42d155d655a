//! What every scan of a table does, however it finds the rows.
//!
//! With a snapshot a scan takes no lock. Without one it locks what it is about to examine: all rows of the table, or
//! each key or interval that it probes. That keeps out phantoms as well as changes.

use std::rc::Rc;

use lockpoint_planner::ast::{LockStrength, LockWait};
use lockpoint_planner::catalog::Relation;
use lockpoint_planner::plan;
use lockpoint_planner::tree::{RowLock, ScanPurpose};
use lockpoint_txn::{RowId, RowMode, Transaction, TreeId, View, Wait};
use lockpoint_types::{Error, Result, Value, error};

use crate::lock_text::OrSql;
use crate::operator::query::Frame;
use crate::table::{Table, TableIndex};

/// A table, and the view in which a scan reads it.
pub(super) struct Scanned {
    pub table: Rc<Table>,
    pub view: View,
}

impl Scanned {
    pub fn open(frame: &Frame, plan: &plan::Scan) -> Result<Scanned> {
        let transaction = frame.cx.transaction();
        let table = Table::open(frame.cx, plan.relation.oid)?;
        // To skip what is locked is to give up on a serial order, so such a scan reads a snapshot at every level.
        let view = if waits(plan.purpose) == LockWait::SkipLocked {
            transaction.without_locks(frame.view)
        } else {
            frame.view.clone()
        };
        check_not_replaced(&transaction, &view, &table)?;
        Ok(Scanned { table, view })
    }

    /// The place of an index among the table's.
    pub fn index_number(&self, index: &Relation) -> Result<usize> {
        let number = self
            .table
            .indexes
            .iter()
            .position(|it| it.relation.oid == index.oid);
        number.ok_or_else(|| Error::internal("a plan searches an index that is gone"))
    }

    pub fn index(&self, index: &Relation) -> Result<&TableIndex> {
        Ok(&self.table.indexes[self.index_number(index)?])
    }

    /// Fills in the system columns of a row whose own columns are in their slots.
    #[inline(always)]
    pub fn identify(&self, frame: &mut Frame, plan: &plan::Scan, id: RowId) -> Result<()> {
        match &mut frame.slots[plan.row_id.index()] {
            Value::Int8(held) => *held = id.0 as i64,
            slot => *slot = Value::Int8(id.0 as i64),
        }
        if let Some(slot) = plan.table_oid {
            frame.set(slot, Value::Oid(self.table.oid()));
        }
        if let Some(slot) = plan.xmin {
            frame.set(slot, self.table.xmin(frame.cx, &self.view, id)?);
        }
        Ok(())
    }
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

pub(super) fn waits(purpose: ScanPurpose) -> LockWait {
    match purpose {
        ScanPurpose::Lock(RowLock { wait, .. }) => wait,
        _ => LockWait::Block,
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
