//! The operator that reads a table, whole or through an index.
//!
//! With a snapshot it takes no lock. Without one it locks what it is about to examine: all rows of the table, or each
//! key or interval that it probes. That keeps out phantoms as well as changes. In the primary key those are the rows'
//! own locks; through any other index, each row that is found is locked as well.

use std::rc::Rc;

use lockpoint_planner::ast::{LockStrength, LockWait};
use lockpoint_planner::plan;
use lockpoint_planner::tree::{RowLock, ScanPurpose};
use lockpoint_txn::lock::Mode;
use lockpoint_txn::{Direction, KeyRange, Latest, RowId, RowMode, Scan, Transaction, View, Wait};
use lockpoint_types::{Error, Result, Value, error};

use super::lock_text::row_is_busy;
use super::search::{Probe, Probes};
use super::{Table, TableIndex, lock_row};
use crate::instance::OrSql;
use crate::query::{Frame, Operator};
use crate::{Session, write};

pub struct TableScan {
    plan: Rc<plan::Scan>,
    state: Option<Open>,
    /// The current row as stored, when it is fetched through an index.
    stored: Vec<u8>,
}

struct Open {
    table: Rc<Table>,
    view: View,
    source: Source,
}

enum Source {
    Rows(Scan),
    Index { position: usize, probes: Probes, current: Option<Stretch> },
    Sequence(Option<Vec<Value>>),
}

/// The part of an index that is being read.
enum Stretch {
    Entries {
        entries: Scan,
        /// If rows need locks of their own: the mode, and a snapshot in which to read their names.
        row_locks: Option<(RowMode, View)>,
    },
    /// The rows that an index newer than the snapshot would have listed.
    Rebuilt(std::vec::IntoIter<RowId>),
}

/// The mode for a key that names one row, and the mode for a search among many. A statement that will write takes its
/// final mode at once where it knows the row; where it searches, it admits readers but no second searcher.
fn modes(purpose: ScanPurpose) -> (RowMode, RowMode) {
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
    let index = scan.index.as_ref().and_then(|search| Some((search.index.as_index()?, search.equal.len())));
    match index {
        _ if waits(scan.purpose) == LockWait::SkipLocked => "only the rows returned".to_owned(),
        None => format!("{search} on all rows"),
        Some((index, fixed)) => match (fixed == index.keys.len(), index.primary) {
            (true, true) => format!("{row} on the key"),
            (true, false) => format!("{search} on the key, {} on each row", if index.unique { row } else { search }),
            (false, true) => format!("{search} on the interval"),
            (false, false) => format!("{search} on the interval and on each row"),
        },
    }
}

impl TableScan {
    pub fn new(plan: Rc<plan::Scan>) -> TableScan {
        TableScan { plan, state: None, stored: Vec::new() }
    }
}

impl Operator for TableScan {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        let (session, plan) = (frame.session, &*self.plan);
        let transaction = session.transaction();
        let table = Table::open(session, plan.relation.oid)?;
        // To skip what is locked is to give up on a serial order, so such a scan reads a snapshot at every level.
        let skips = waits(plan.purpose) == LockWait::SkipLocked;
        let view = if skips { transaction.without_locks(frame.view) } else { frame.view.clone() };
        let source = match &plan.index {
            _ if plan.relation.as_sequence().is_some() => {
                let (value, is_called) = write::sequence::read(session, &plan.relation)?;
                Source::Sequence(Some(vec![Value::Int8(value), Value::Int8(0), Value::Bool(is_called)]))
            }
            Some(search) => {
                let position = table.indexes.iter().position(|index| index.relation.oid == search.index.oid);
                let position = position.ok_or_else(|| Error::internal("a plan searches an index that is gone"))?;
                Source::Index { position, probes: Probes::new(frame, search, &table.indexes[position])?, current: None }
            }
            None => {
                if view.needs_locks() {
                    session.acquire(transaction.lock_rows(table.oid(), modes(plan.purpose).1, wait_policy(plan)))?;
                }
                Source::Rows(Scan::new(view.clone(), table.tree, KeyRange::default(), Direction::Forward))
            }
        };
        self.state = Some(Open { table, view, source });
        Ok(())
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        let (session, plan) = (frame.session, &*self.plan);
        let Some(Open { table, view, source }) = &mut self.state else { return Ok(false) };
        let transaction = session.transaction();
        loop {
            session.check_interrupts()?;
            let (id, stored) = match source {
                Source::Rows(rows) => {
                    if !rows.advance(&transaction).or_sql()? {
                        return Ok(false);
                    }
                    (RowId::from_suffix(rows.key()), rows.value())
                }
                Source::Index { position, probes, current } => {
                    let reader = IndexReader { session, transaction: &transaction, plan, table, view };
                    let Some(stretch) = current else {
                        let Some(probe) = probes.next() else { return Ok(false) };
                        *current = Some(reader.open(&table.indexes[*position], probe)?);
                        continue;
                    };
                    let Some(id) = reader.next(stretch, &mut self.stored)? else {
                        *current = None;
                        continue;
                    };
                    (id, &self.stored[..])
                }
                Source::Sequence(row) => {
                    let Some(row) = row.take() else { return Ok(false) };
                    self.stored.clear();
                    lockpoint_types::row::encode(&row, &mut self.stored);
                    (RowId(1), &self.stored[..])
                }
            };
            table.decode_into(stored, &plan.columns, frame.slots)?;
            frame.slots[plan.row_id.index()] = Value::Int8(id.0 as i64);
            if frame.holds(&plan.filter)? {
                return Ok(true);
            }
        }
    }
}

fn wait_policy(plan: &plan::Scan) -> Wait {
    if waits(plan.purpose) == LockWait::Block { Wait::Block } else { Wait::Never }
}

struct IndexReader<'a> {
    session: &'a Session,
    transaction: &'a Transaction,
    plan: &'a plan::Scan,
    table: &'a Table,
    view: &'a View,
}

impl IndexReader<'_> {
    fn open(&self, index: &TableIndex, probe: Probe) -> Result<Stretch> {
        let is_backward = self.plan.index.as_ref().is_some_and(|search| search.backward);
        if self.view.predates(index.tree) && !self.view.predates(self.table.tree) {
            return self.rebuild(index, probe.into_range(), is_backward);
        }
        let row_locks = if self.view.needs_locks() { self.lock(index, &probe)? } else { None };
        let direction = if is_backward { Direction::Backward } else { Direction::Forward };
        Ok(Stretch::Entries {
            entries: Scan::new(self.view.clone(), index.tree, probe.into_range(), direction),
            row_locks,
        })
    }

    /// Locks what the probe will examine, and says how its rows must be locked in turn.
    fn lock(&self, index: &TableIndex, probe: &Probe) -> Result<Option<(RowMode, View)>> {
        let ((row_mode, search_mode), wait) = (modes(self.plan.purpose), wait_policy(self.plan));
        let is_one_row = index.definition.unique && matches!(probe, Probe::Key(_));
        let row_mode = if is_one_row { row_mode } else { search_mode };
        let key_mode = if index.definition.primary { row_mode } else { search_mode };
        match probe {
            Probe::Key(key) => self.session.acquire(self.transaction.lock_key(index.keyspace, key, key_mode, wait))?,
            Probe::Range(range) => {
                self.session.acquire(self.transaction.lock_range(index.keyspace, range.clone(), key_mode, wait))?;
            }
        }
        let is_covered = index.definition.primary || self.transaction.holds_rows(self.table.oid(), row_mode);
        Ok((!is_covered).then(|| (row_mode, self.transaction.without_locks(self.view))))
    }

    fn rebuild(&self, index: &TableIndex, range: KeyRange, is_backward: bool) -> Result<Stretch> {
        let mut entries = Vec::new();
        self.table.scan(self.session, self.view.clone(), |id, row| {
            let key = index.key_of(self.session, row)?;
            entries.extend(key.map(|key| key.into_entry(id)).filter(|entry| range.contains(entry)));
            Ok(())
        })?;
        entries.sort_unstable_by(|a, b| if is_backward { b.cmp(a) } else { a.cmp(b) });
        Ok(Stretch::Rebuilt(entries.iter().map(|entry| RowId::from_suffix(entry)).collect::<Vec<_>>().into_iter()))
    }

    /// Fetches the next row of the stretch into `stored`.
    fn next(&self, stretch: &mut Stretch, stored: &mut Vec<u8>) -> Result<Option<RowId>> {
        loop {
            let (id, row_locks) = match stretch {
                Stretch::Rebuilt(rows) => (rows.next(), None),
                Stretch::Entries { entries, row_locks } => {
                    let is_found = entries.advance(self.transaction).or_sql()?;
                    (is_found.then(|| RowId::from_suffix(entries.key())), row_locks.as_ref())
                }
            };
            let Some(id) = id else { return Ok(None) };
            let fetch =
                |view, stored: &mut Vec<u8>| self.transaction.get(view, self.table.tree, &id.key(), stored).or_sql();
            let Some((mode, names)) = row_locks else {
                // An index built in bulk has no versions, so it may list a row that the snapshot cannot see.
                if fetch(self.view, stored)? {
                    return Ok(Some(id));
                }
                continue;
            };
            let mut row = Vec::new();
            if !fetch(names, stored)? {
                let message = format!("an index of \"{}\" lists a row that does not exist", self.plan.relation.name);
                return Err(error!(INDEX_CORRUPTED, "{message}").hint("Rebuild it with REINDEX."));
            }
            self.table.decode(stored, &mut row)?;
            let latest = lock_row(self.session, self.table, names, (id, &mut row), *mode, wait_policy(self.plan))?;
            if latest.ok_or_else(|| row_is_busy(&self.plan.relation.name))? == Latest::Same || fetch(self.view, stored)?
            {
                return Ok(Some(id));
            }
        }
    }
}
