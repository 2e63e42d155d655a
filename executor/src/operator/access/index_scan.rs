//! Fetching rows through an index.
//!
//! A view without a snapshot locks each key or interval before it reads there. In the primary key those are the rows'
//! own locks; through any other index, each row that is found is locked as well.

use std::rc::Rc;

use lockpoint_planner::plan;
use lockpoint_txn::{
    Bookmark, Direction, KeyRange, Latest, RowId, RowMode, Scan, Transaction, View,
};
use lockpoint_types::{Error, Result, error};

use super::lock_row;
use super::row_lock::enter_node;
use super::scanned::{Scanned, modes, wait_policy};
use super::search::{Probe, Probes};
use crate::context::{Context, TallyPlace};
use crate::lock_text::AFTER;
use crate::lock_text::{OrSql, row_is_busy};
use crate::operator::query::{Frame, Operator};
use crate::table::{Table, TableIndex};

/// A scan that locks as it goes reaches ahead by this fraction of the entries that it has passed.
const REACH_DIVISOR: usize = 8;

pub(super) struct IndexScan {
    plan: Rc<plan::Scan>,
    /// Whether a `LIMIT` above may stop asking before the end.
    is_limited: bool,
    state: Option<Open>,
    fetched: Fetched,
}

struct Open {
    scanned: Scanned,
    number: usize,
    position: IndexPosition,
    tally: TallyPlace,
}

impl IndexScan {
    pub fn new(plan: Rc<plan::Scan>, is_limited: bool) -> IndexScan {
        IndexScan {
            plan,
            is_limited,
            state: None,
            fetched: Fetched::default(),
        }
    }
}

impl Operator for IndexScan {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        let scanned = Scanned::open(frame, &self.plan)?;
        let indexes = &scanned.table.indexes;
        let is_gone = || Error::internal("a plan searches an index that is gone");
        let search = self.plan.access.as_index_search().ok_or_else(is_gone)?;
        let number = indexes
            .iter()
            .position(|index| index.relation.oid == search.index.oid)
            .ok_or_else(is_gone)?;
        let tally = frame.cx.count_scan(search.index.oid);
        let position = IndexPosition::new(
            Probes::new(frame, search, &indexes[number])?,
            self.is_limited,
        );
        self.state = Some(Open {
            scanned,
            number,
            position,
            tally,
        });
        Ok(())
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        let cx = frame.cx;
        let plan = &*self.plan;
        let Some(Open {
            scanned,
            number,
            position,
            tally,
        }) = &mut self.state
        else {
            return Ok(false);
        };
        let reader = IndexReader {
            cx,
            transaction: &cx.transaction(),
            plan,
            table: &scanned.table,
            index: &scanned.table.indexes[*number],
            view: &scanned.view,
        };
        while let Some(id) = reader.next(position, &mut self.fetched)? {
            cx.check_interrupts()?;
            cx.count_row_read(*tally);
            scanned
                .table
                .decode_into(&self.fetched.stored, &plan.columns, frame.slots)?;
            scanned.identify(frame, plan, id)?;
            if frame.holds(&plan.filter)? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// The row that was fetched last, as stored, and where.
#[derive(Default)]
pub(super) struct Fetched {
    pub stored: Vec<u8>,
    bookmark: Bookmark,
}

/// Where a scan stands in an index.
pub(super) struct IndexPosition {
    probes: Probes,
    current: Option<Stretch>,
    /// Under a `LIMIT`, a range is locked or marked a step at a time, so that what is never examined stays free.
    is_limited: bool,
    /// What remains of such a range, and how many entries its steps have covered.
    unlocked: Option<KeyRange>,
    covered: usize,
}

/// The part of an index that is being read.
#[expect(
    clippy::large_enum_variant,
    reason = "the large variant is the usual one, and a box would cost each lookup"
)]
enum Stretch {
    Entries {
        entries: Scan,
        /// If rows need locks of their own: the mode, and a snapshot in which to read their names.
        row_locks: Option<(RowMode, View)>,
    },
    /// The rows that an index newer than the snapshot would have listed.
    Rebuilt(std::vec::IntoIter<RowId>),
}

impl IndexPosition {
    pub fn new(probes: Probes, is_limited: bool) -> IndexPosition {
        IndexPosition {
            probes,
            current: None,
            is_limited,
            unlocked: None,
            covered: 0,
        }
    }
}

pub(super) struct IndexReader<'a> {
    pub cx: &'a Context,
    pub transaction: &'a Transaction,
    pub plan: &'a plan::Scan,
    pub table: &'a Table,
    pub index: &'a TableIndex,
    pub view: &'a View,
}

impl IndexReader<'_> {
    /// Fetches the next row into `fetched`.
    pub fn next(
        &self,
        position: &mut IndexPosition,
        fetched: &mut Fetched,
    ) -> Result<Option<RowId>> {
        loop {
            if let Some(stretch) = &mut position.current
                && let Some(id) = self.next_in(stretch, fetched)?
            {
                return Ok(Some(id));
            }
            let probe = match position
                .unlocked
                .take()
                .map(Probe::Range)
                .or_else(|| position.probes.next())
            {
                Some(Probe::Range(range))
                    if position.is_limited
                        && (self.view.needs_locks() || self.view.is_watched()) =>
                {
                    self.step(position, range)?
                }
                Some(probe) => probe,
                None => return Ok(None),
            };
            self.cx.check_interrupts()?;
            position.current = Some(self.open(probe)?);
        }
    }

    fn direction(&self) -> Direction {
        if self
            .plan
            .access
            .as_index_search()
            .is_some_and(|search| search.backward)
        {
            Direction::Backward
        } else {
            Direction::Forward
        }
    }

    /// Splits off the start of `range`, up to and including a key that is there now. That is only a guess at where
    /// the next rows are: the part is locked and then read like any other range.
    fn step(&self, position: &mut IndexPosition, range: KeyRange) -> Result<Probe> {
        let mut ahead = Scan::new(
            self.transaction.without_locks(self.view).unwatched(),
            self.index.tree,
            range.clone(),
            self.direction(),
        );
        for _ in 0..=position.covered / REACH_DIVISOR {
            if !ahead.advance(self.transaction).or_sql()? {
                return Ok(Probe::Range(range));
            }
            position.covered += 1;
        }
        let mut cut = ahead.key()[..ahead.key().len() - RowId::BYTES].to_vec();
        cut.extend((self.direction() == Direction::Forward).then_some(AFTER));
        let low = KeyRange {
            start: range.start,
            end: Some(cut.clone()),
        };
        let high = KeyRange {
            start: cut,
            end: range.end,
        };
        let (near, far) = if self.direction() == Direction::Forward {
            (low, high)
        } else {
            (high, low)
        };
        position.unlocked = Some(far);
        Ok(Probe::Range(near))
    }

    fn open(&self, probe: Probe) -> Result<Stretch> {
        let row_locks = if self.view.needs_locks() {
            self.lock(&probe)?
        } else {
            None
        };
        let predates_index =
            self.transaction
                .predates_index(self.view, self.index.tree, self.table.tree);
        if predates_index.or_sql()? {
            return self.rebuild(probe.into_range());
        }
        let entries = Scan::new(
            self.view.clone(),
            self.index.tree,
            probe.into_range(),
            self.direction(),
        );
        Ok(Stretch::Entries { entries, row_locks })
    }

    /// Locks what the probe will examine, and says how its rows must be locked in turn.
    fn lock(&self, probe: &Probe) -> Result<Option<(RowMode, View)>> {
        let Self {
            cx,
            transaction,
            index,
            ..
        } = self;
        let (row_mode, search_mode) = modes(self.plan.purpose);
        let wait = wait_policy(self.plan);
        let is_one_row = index.definition.unique && matches!(probe, Probe::Key(_));
        let row_mode = if is_one_row { row_mode } else { search_mode };
        let key_mode = if index.definition.primary {
            row_mode
        } else {
            search_mode
        };
        match probe {
            Probe::Key(key)
                if index.definition.primary && !enter_node(cx, self.table, key, wait)? =>
            {
                return Err(row_is_busy(&self.plan.relation.name));
            }
            Probe::Key(key) => {
                cx.acquire(transaction.lock_key(index.keyspace, key, key_mode, wait))?
            }
            Probe::Range(range) => {
                cx.acquire(transaction.lock_range(index.keyspace, range.clone(), key_mode, wait))?
            }
        }
        let is_covered =
            index.definition.primary || transaction.holds_rows(self.table.oid(), row_mode);
        Ok((!is_covered).then(|| (row_mode, transaction.without_locks(self.view))))
    }

    fn rebuild(&self, range: KeyRange) -> Result<Stretch> {
        let mut entries = Vec::new();
        self.table.scan(self.cx, self.view.clone(), |id, row| {
            let key = self.index.key_of(self.cx, row)?;
            entries.extend(
                key.map(|key| key.into_entry(id))
                    .filter(|entry| range.contains(entry)),
            );
            Ok(())
        })?;
        entries.sort_unstable_by(|a, b| {
            if self.direction() == Direction::Backward {
                b.cmp(a)
            } else {
                a.cmp(b)
            }
        });
        Ok(Stretch::Rebuilt(
            entries
                .iter()
                .map(|entry| RowId::from_suffix(entry))
                .collect::<Vec<_>>()
                .into_iter(),
        ))
    }

    fn next_in(&self, stretch: &mut Stretch, fetched: &mut Fetched) -> Result<Option<RowId>> {
        loop {
            let (id, row_locks) = match stretch {
                Stretch::Rebuilt(rows) => (rows.next(), None),
                Stretch::Entries { entries, row_locks } => {
                    let is_found = entries.advance(self.transaction).or_sql()?;
                    (
                        is_found.then(|| RowId::from_suffix(entries.key())),
                        row_locks.as_ref(),
                    )
                }
            };
            let Some(id) = id else { return Ok(None) };
            // An index built in bulk has no versions, so it may list a row that a snapshot cannot see.
            let is_visible = match row_locks {
                Some((mode, names)) => self.lock_and_fetch(id, *mode, names, fetched)?,
                None => self.fetch(self.view, id, fetched)?,
            };
            if is_visible {
                return Ok(Some(id));
            }
        }
    }

    fn fetch(&self, view: &View, id: RowId, fetched: &mut Fetched) -> Result<bool> {
        self.transaction
            .get_near(
                &mut fetched.bookmark,
                view,
                self.table.tree,
                &id.key(),
                &mut fetched.stored,
            )
            .or_sql()
    }

    fn lock_and_fetch(
        &self,
        id: RowId,
        mode: RowMode,
        names: &View,
        fetched: &mut Fetched,
    ) -> Result<bool> {
        if !self.fetch(names, id, fetched)? {
            self.transaction.validate_so_far().or_sql()?;
            let error = error!(
                INDEX_CORRUPTED,
                "index \"{}\" lists a row that does not exist", self.index.relation.name
            );
            return Err(error.hint("Rebuild it with REINDEX."));
        }
        let mut row = Vec::new();
        self.table.decode(&fetched.stored, &mut row)?;
        match lock_row(
            self.cx,
            self.table,
            names,
            (id, &mut row),
            mode,
            wait_policy(self.plan),
        )? {
            None => Err(row_is_busy(&self.plan.relation.name)),
            Some(Latest::Same) => Ok(true),
            Some(_) => self.fetch(self.view, id, fetched),
        }
    }
}
