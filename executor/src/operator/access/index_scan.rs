//! The operator that reads rows in the order of a B+tree, or only their keys.
//!
//! A view without a snapshot locks each key or interval before it reads there. In the primary key those are the rows'
//! own locks; through any other index, each row that is fetched is locked as well. An answer that comes from the keys
//! alone needs no lock on rows: whoever changes a key locks it.

use std::rc::Rc;

use lockpoint_planner::plan::{self, IndexSearch};
use lockpoint_txn::{Direction, KeyRange, RowId, Scan, Transaction};
use lockpoint_types::{Error, Result};

use super::ensured::ensures_filter;
use super::fetch::{Fetch, RowFetcher, RowLocks, dangling_entry};
use super::key_columns::KeyColumns;
use super::row_lock::enter_node;
use super::scanned::{Scanned, modes, wait_policy};
use super::search::{Probe, Probes};
use crate::context::{Context, TallyPlace};
use crate::lock_text::{AFTER, OrSql, row_is_busy};
use crate::operator::query::{Frame, Operator};
use crate::table::TableIndex;

/// A scan that locks as it goes reaches ahead by this fraction of the entries that it has passed.
const REACH_DIVISOR: usize = 8;

pub(super) struct IndexScan {
    plan: Rc<plan::Scan>,
    /// Whether a `LIMIT` above may stop asking before the end.
    is_limited: bool,
    source: Option<Source>,
    position: Option<Position>,
    /// One scan of the source serves all its probes.
    entries: Option<Scan>,
    fetcher: RowFetcher,
}

/// What holds for every search under one view. The inner side of a join searches once for each outer row.
struct Source {
    scanned: Scanned,
    catalog_epoch: u64,
    /// Of the index, among the table's.
    number: usize,
    direction: Direction,
    /// The index is newer than the view, and lacks entries for it.
    lacks_entries: bool,
    ensures_filter: bool,
    /// Set if rows need not be fetched.
    key_columns: Option<KeyColumns>,
}

/// Where a search stands.
struct Position {
    probes: Probes,
    current: Option<Stretch>,
    /// Under a `LIMIT`, a range is locked or marked a step at a time, so that what is never examined stays free.
    is_stepwise: bool,
    /// What remains of such a range, and how many entries its steps have covered.
    unlocked: Option<KeyRange>,
    covered: usize,
    tally: TallyPlace,
}

/// The part of an index that is being read.
enum Stretch {
    Entries(Option<RowLocks>),
    /// The rows that an index newer than the snapshot would have listed.
    Rebuilt(std::vec::IntoIter<RowId>),
}

impl IndexScan {
    pub fn new(plan: Rc<plan::Scan>, is_limited: bool) -> IndexScan {
        IndexScan {
            plan,
            is_limited,
            source: None,
            position: None,
            entries: None,
            fetcher: RowFetcher::default(),
        }
    }
}

impl Operator for IndexScan {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        let plan = &*self.plan;
        let search = (plan.access.as_index_search())
            .ok_or_else(|| Error::internal("a scan has no index"))?;
        let source = match &mut self.source {
            Some(source) if source.suits(frame) => source,
            other => {
                self.entries = None;
                other.insert(Source::open(frame, plan, search)?)
            }
        };
        let view = &source.scanned.view;
        self.position = Some(Position {
            tally: frame.cx.count_scan(search.index.oid),
            probes: Probes::new(frame, search, source.index())?,
            current: None,
            is_stepwise: self.is_limited && (view.needs_locks() || view.is_watched()),
            unlocked: None,
            covered: 0,
        });
        Ok(())
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        let (Some(source), Some(position)) = (&self.source, &mut self.position) else {
            return Ok(false);
        };
        let cx = frame.cx;
        let plan = &*self.plan;
        let reader = Reader {
            cx,
            transaction: &cx.transaction(),
            plan,
            source,
        };
        loop {
            cx.check_interrupts()?;
            if let Some(stretch) = &mut position.current
                && let Some(entries) = &mut self.entries
                && let Some(id) = reader.next_in(stretch, entries, &mut self.fetcher, frame)?
            {
                cx.count_row_read(position.tally);
                source.scanned.identify(frame, plan, id)?;
                if source.ensures_filter || frame.holds(&plan.filter)? {
                    return Ok(true);
                }
                continue;
            }
            if !reader.open_next(position, &mut self.entries)? {
                return Ok(false);
            }
        }
    }
}

impl Source {
    fn open(frame: &Frame, plan: &plan::Scan, search: &IndexSearch) -> Result<Source> {
        let transaction = frame.cx.transaction();
        let scanned = Scanned::open(frame, plan)?;
        let Scanned { table, view } = &scanned;
        let number = scanned.index_number(&search.index)?;
        let index = &table.indexes[number];
        let lacks_entries = transaction
            .predates_index(view, index.tree, table.tree)
            .or_sql()?;
        // Where reads are watched, a change to any column of a row that was read conflicts, as in PostgreSQL.
        let trusts_keys = plan.is_index_only()
            && !lacks_entries
            && !view.is_watched()
            && !transaction.snapshot_predates(view, index.tree).or_sql()?;
        Ok(Source {
            key_columns: trusts_keys
                .then(|| KeyColumns::of(frame.cx, index, &plan.columns))
                .flatten(),
            catalog_epoch: frame.cx.catalog_epoch(),
            direction: if search.backward {
                Direction::Backward
            } else {
                Direction::Forward
            },
            lacks_entries,
            ensures_filter: ensures_filter(plan, search, index),
            number,
            scanned,
        })
    }

    fn suits(&self, frame: &Frame) -> bool {
        self.catalog_epoch == frame.cx.catalog_epoch() && self.scanned.view.is_same_as(frame.view)
    }

    fn index(&self) -> &TableIndex {
        &self.scanned.table.indexes[self.number]
    }
}

struct Reader<'a> {
    cx: &'a Context,
    transaction: &'a Transaction,
    plan: &'a plan::Scan,
    source: &'a Source,
}

impl Reader<'_> {
    /// Goes on to the next stretch, if there is one. Inlined, it would make each row pay for its large frame.
    #[inline(never)]
    fn open_next(&self, position: &mut Position, entries: &mut Option<Scan>) -> Result<bool> {
        let rest = position.unlocked.take().map(Probe::Range);
        let probe = match rest.or_else(|| position.probes.next()) {
            Some(Probe::Range(range)) if position.is_stepwise => self.step(position, range)?,
            Some(probe) => probe,
            None => return Ok(false),
        };
        position.current = Some(self.open(probe, entries)?);
        Ok(true)
    }

    /// Splits off the start of `range`, up to and including a key that is there now. That is only a guess at where
    /// the next rows are: the part is locked and then read like any other range.
    fn step(&self, position: &mut Position, range: KeyRange) -> Result<Probe> {
        let Source {
            scanned, direction, ..
        } = self.source;
        let view = self.transaction.without_locks(&scanned.view).unwatched();
        let mut ahead = Scan::new(view, self.source.index().tree, range.clone(), *direction);
        for _ in 0..=position.covered / REACH_DIVISOR {
            if !ahead.advance(self.transaction).or_sql()? {
                return Ok(Probe::Range(range));
            }
            position.covered += 1;
        }
        let mut cut = ahead.key()[..ahead.key().len() - RowId::BYTES].to_vec();
        cut.extend((*direction == Direction::Forward).then_some(AFTER));
        let low = KeyRange {
            start: range.start,
            end: Some(cut.clone()),
        };
        let high = KeyRange {
            start: cut,
            end: range.end,
        };
        let (near, far) = match direction {
            Direction::Forward => (low, high),
            Direction::Backward => (high, low),
        };
        position.unlocked = Some(far);
        Ok(Probe::Range(near))
    }

    fn open(&self, probe: Probe, entries: &mut Option<Scan>) -> Result<Stretch> {
        let source = self.source;
        let view = &source.scanned.view;
        let row_locks = if view.needs_locks() {
            self.lock(&probe)?
        } else {
            None
        };
        let range = probe.into_range();
        let rebuilt = (source.lacks_entries)
            .then(|| self.rebuild(&range))
            .transpose()?;
        match entries {
            Some(entries) => entries.restart(range),
            None => {
                *entries = Some(Scan::new(
                    view.clone(),
                    source.index().tree,
                    range,
                    source.direction,
                ))
            }
        }
        Ok(rebuilt.unwrap_or(Stretch::Entries(row_locks)))
    }

    /// Locks what the probe will examine, and says how its rows must be locked in turn.
    fn lock(&self, probe: &Probe) -> Result<Option<RowLocks>> {
        let Self {
            cx,
            transaction,
            source,
            plan,
        } = *self;
        let index = source.index();
        let (row_mode, search_mode) = modes(plan.purpose);
        let wait = wait_policy(plan);
        let is_one_row = index.definition.unique && matches!(probe, Probe::Key(_));
        let row_mode = if is_one_row { row_mode } else { search_mode };
        let key_mode = if index.definition.primary {
            row_mode
        } else {
            search_mode
        };
        match probe {
            Probe::Key(key)
                if index.definition.primary
                    && !enter_node(cx, &source.scanned.table, key, wait)? =>
            {
                return Err(row_is_busy(&plan.relation.name));
            }
            Probe::Key(key) => {
                cx.acquire(transaction.lock_key(index.keyspace, key, key_mode, wait))?
            }
            Probe::Range(range) => {
                cx.acquire(transaction.lock_range(index.keyspace, range.clone(), key_mode, wait))?
            }
        }
        if index.definition.primary || source.key_columns.is_some() {
            return Ok(None);
        }
        Ok(RowLocks::after_search(
            transaction,
            &source.scanned,
            row_mode,
        ))
    }

    fn rebuild(&self, range: &KeyRange) -> Result<Stretch> {
        let Scanned { table, view } = &self.source.scanned;
        let mut entries = Vec::new();
        table.scan(self.cx, view.clone(), |id, row| {
            let key = self.source.index().key_of(self.cx, row)?;
            entries.extend(
                key.map(|key| key.into_entry(id))
                    .filter(|entry| range.contains(entry)),
            );
            Ok(())
        })?;
        entries.sort_unstable();
        if self.source.direction == Direction::Backward {
            entries.reverse();
        }
        let ids: Vec<_> = entries
            .iter()
            .map(|entry| RowId::from_suffix(entry))
            .collect();
        Ok(Stretch::Rebuilt(ids.into_iter()))
    }

    /// Puts the columns of the stretch's next row in their slots.
    #[inline]
    fn next_in(
        &self,
        stretch: &mut Stretch,
        entries: &mut Scan,
        fetcher: &mut RowFetcher,
        frame: &mut Frame,
    ) -> Result<Option<RowId>> {
        let scanned @ Scanned { table, view } = &self.source.scanned;
        loop {
            let (id, row_locks) = match stretch {
                Stretch::Rebuilt(rows) => match rows.next() {
                    Some(id) => (id, None),
                    None => return Ok(None),
                },
                Stretch::Entries(row_locks) => {
                    if !entries.advance(self.transaction).or_sql()? {
                        return Ok(None);
                    }
                    let entry = entries.key();
                    if let Some(columns) = &self.source.key_columns {
                        columns.decode_into(entry, frame.slots)?;
                        return Ok(Some(RowId::from_suffix(entry)));
                    }
                    (RowId::from_suffix(entry), row_locks.as_ref())
                }
            };
            let fetch = match row_locks {
                Some(locks) => fetcher.lock_and_fetch(self.cx, self.plan, scanned, locks, id)?,
                None => fetcher.fetch(self.transaction, table, view, id)?,
            };
            match fetch {
                Fetch::Found => {
                    table.decode_into(&fetcher.stored, &self.plan.columns, frame.slots)?;
                    return Ok(Some(id));
                }
                Fetch::Unseen => self.cx.check_interrupts()?,
                Fetch::Unnamed => return Err(dangling_entry(self.transaction, self.plan)),
            }
        }
    }
}
