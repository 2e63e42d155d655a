//! The operator that fetches a set of rows in the order of their ids: those that an index of terms finds, several
//! indexes together, or `ctid`.
//!
//! A view without a snapshot locks every key and interval that is probed, before any of them is read, and then each row
//! in the set. A row can join the set only by gaining an entry under one of those, so there are no phantoms.

use std::rc::Rc;

use lockpoint_planner::plan::{self, Access, IndexSearch, RowSet, TermSearch};
use lockpoint_planner::tree::{Expr, ExprKind};
use lockpoint_txn::{KeyRange, LockOrder, RowId};
use lockpoint_types::terms::{TermInterval, TermQuery};
use lockpoint_types::{Error, Result, Value, stack};

use super::fetch::{Fetch, RowFetcher, RowLocks, dangling_entry};
use super::scan::TableScan;
use super::scanned::{Scanned, modes, wait_policy};
use super::search::{Probe, Probes};
use crate::context::{Context, TallyPlace};
use crate::lock_text::OrSql;
use crate::operator::query::{Frame, Operator};
use crate::table::{Postings, TableIndex};

/// A search of a B+tree by more combinations of values is given up, and the whole table is read instead.
const PROBES_MAX: usize = 1 << 20;

pub(super) struct SetScan {
    plan: Rc<plan::Scan>,
    state: State,
    fetcher: RowFetcher,
}

enum State {
    Closed,
    Listed(Listed),
    /// The searches have turned out to narrow nothing.
    Whole(Box<TableScan>),
}

struct Listed {
    scanned: Scanned,
    postings: Postings,
    next: RowId,
    row_locks: Option<RowLocks>,
    /// Whether some ids come from the statement, and so may be those of no row.
    has_given_ids: bool,
    /// That of the first index.
    tally: Option<TallyPlace>,
}

impl SetScan {
    pub fn new(plan: Rc<plan::Scan>) -> SetScan {
        SetScan {
            plan,
            state: State::Closed,
            fetcher: RowFetcher::default(),
        }
    }
}

fn is_never_true(condition: &Expr) -> bool {
    match &condition.kind {
        ExprKind::Const(value) => value.as_bool() != Some(true),
        ExprKind::And(parts) => parts.iter().any(is_never_true),
        _ => false,
    }
}

impl Operator for SetScan {
    fn open(&mut self, frame: &mut Frame) -> Result<()> {
        let plan = &*self.plan;
        let Access::Set(set) = &plan.access else {
            return Err(Error::internal("a scan has no set of rows"));
        };
        let scanned = Scanned::open(frame, plan)?;
        // `CURRENT OF` is not to ask for its cursor's row where a policy hides every row.
        if plan.filter.as_ref().is_some_and(is_never_true) {
            self.state = State::Closed;
            return Ok(());
        }
        // `CURRENT OF` asks which table of a hierarchy this is.
        if let Some(slot) = plan.table_oid {
            frame.set(slot, Value::Oid(scanned.table.oid()));
        }
        let mut searcher = Searcher {
            plan,
            scanned: &scanned,
            has_given_ids: false,
            tally: None,
        };
        let Some(postings) = searcher.search(frame, set)? else {
            let mut whole = Box::new(TableScan::new(Rc::clone(&self.plan)));
            whole.open(frame)?;
            self.state = State::Whole(whole);
            return Ok(());
        };
        let Searcher {
            has_given_ids,
            tally,
            ..
        } = searcher;
        let row_locks =
            RowLocks::after_search(&frame.cx.transaction(), &scanned, modes(plan.purpose).1);
        self.state = State::Listed(Listed {
            scanned,
            postings,
            next: RowId(0),
            row_locks,
            has_given_ids,
            tally,
        });
        Ok(())
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        let listed = match &mut self.state {
            State::Closed => return Ok(false),
            State::Whole(whole) => return whole.next(frame),
            State::Listed(listed) => listed,
        };
        let cx = frame.cx;
        let plan = &*self.plan;
        let transaction = cx.transaction();
        let scanned @ Scanned { table, view } = &listed.scanned;
        while let Some(id) = listed.postings.seek(cx, &transaction, listed.next)? {
            cx.check_interrupts()?;
            listed.next = RowId(id.0 + 1);
            let mut fetch = match &listed.row_locks {
                Some(locks) => self.fetcher.lock_and_fetch(cx, plan, scanned, locks, id)?,
                None => self.fetcher.fetch(&transaction, table, view, id)?,
            };
            if fetch == Fetch::Unnamed {
                if !listed.has_given_ids {
                    return Err(dangling_entry(&transaction, plan));
                }
                // No narrower lock keeps a row from getting this id.
                lock_all_rows(cx, plan)?;
                fetch = self.fetcher.fetch(&transaction, table, view, id)?;
            }
            if fetch == Fetch::Found {
                if let Some(tally) = listed.tally {
                    cx.count_row_read(tally);
                }
                table.decode_into(&self.fetcher.stored, &plan.columns, frame.slots)?;
                scanned.identify(frame, plan, id)?;
                if frame.holds(&plan.filter)? {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}

fn lock_all_rows(cx: &Context, plan: &plan::Scan) -> Result<()> {
    let (_, mode) = modes(plan.purpose);
    cx.acquire(
        cx.transaction()
            .lock_rows(plan.relation.oid, mode, wait_policy(plan)),
    )
}

struct Searcher<'a> {
    plan: &'a plan::Scan,
    scanned: &'a Scanned,
    has_given_ids: bool,
    tally: Option<TallyPlace>,
}

impl Searcher<'_> {
    /// None stands for all rows.
    fn search(&mut self, frame: &mut Frame, set: &RowSet) -> Result<Option<Postings>> {
        stack::check()?;
        let cx = frame.cx;
        let scanned = self.scanned;
        match set {
            RowSet::Keys(search) => {
                let index = scanned.index(&search.index)?;
                self.read(cx, index, &key_query(frame, search, index)?)
            }
            RowSet::Terms(search) => {
                let index = scanned.index(&search.index)?;
                self.read(cx, index, &term_query(frame, search, index)?)
            }
            // Where rows are locked from parent to child, they cannot be taken in the order of their ids.
            RowSet::Ids(_)
                if cx.transaction().capabilities().lock_order == LockOrder::ParentFirst =>
            {
                Ok(None)
            }
            RowSet::Ids(ids) => {
                self.has_given_ids = true;
                Ok(Some(Postings::listed(row_ids(&frame.eval(ids)?))))
            }
            RowSet::Union(sets) => {
                Postings::union(cx, sets.iter().map(|set| self.search(frame, set)))
            }
            RowSet::Intersection(sets) => {
                Postings::intersection(sets.iter().map(|set| self.search(frame, set)))
            }
        }
    }

    fn read(
        &mut self,
        cx: &Context,
        index: &TableIndex,
        query: &TermQuery,
    ) -> Result<Option<Postings>> {
        let Scanned { table, view } = self.scanned;
        if cx
            .transaction()
            .predates_index(view, index.tree, table.tree)
            .or_sql()?
        {
            return Ok(None);
        }
        if view.needs_locks() {
            self.lock(cx, index, query)?;
        }
        self.tally.get_or_insert(cx.count_scan(index.relation.oid));
        Postings::open(cx, view, index.tree, query)
    }

    fn lock(&self, cx: &Context, index: &TableIndex, query: &TermQuery) -> Result<()> {
        cx.check_interrupts()?;
        let transaction = cx.transaction();
        let (_, mode) = modes(self.plan.purpose);
        let wait = wait_policy(self.plan);
        match query {
            TermQuery::Everything => Ok(()),
            TermQuery::Term(key) => {
                cx.acquire(transaction.lock_key(index.keyspace, key, mode, wait))
            }
            TermQuery::Between { intervals, .. } => intervals.iter().try_for_each(|interval| {
                let range = KeyRange {
                    start: interval.start.clone(),
                    end: Some(interval.end.clone()),
                };
                cx.acquire(transaction.lock_range(index.keyspace, range, mode, wait))
            }),
            TermQuery::All(parts) | TermQuery::AtLeast { parts, .. } => {
                parts.iter().try_for_each(|part| self.lock(cx, index, part))
            }
        }
    }
}

/// The keys of a B+tree are the terms of its rows.
fn key_query(frame: &mut Frame, search: &IndexSearch, index: &TableIndex) -> Result<TermQuery> {
    let query = |probe| match probe {
        Probe::Key(key) => TermQuery::Term(key),
        Probe::Range(KeyRange {
            start,
            end: Some(end),
        }) => TermQuery::Between {
            intervals: vec![TermInterval { start, end }],
            least_tail: Vec::new(),
        },
        Probe::Range(_) => TermQuery::Everything,
    };
    let queries: Vec<_> = Probes::new(frame, search, index)?
        .take(PROBES_MAX)
        .map(query)
        .collect();
    Ok(if queries.len() == PROBES_MAX {
        TermQuery::Everything
    } else {
        TermQuery::any(queries)
    })
}

fn term_query(frame: &mut Frame, search: &TermSearch, index: &TableIndex) -> Result<TermQuery> {
    let layout = (index.terms.as_ref())
        .ok_or_else(|| Error::internal("a plan searches terms that are not kept"))?;
    let mut parts = Vec::with_capacity(search.conditions.len());
    for condition in &search.conditions {
        let argument = frame.eval(&condition.argument)?;
        let arguments = match argument.as_array() {
            Some(list) if condition.is_any => list.elements(),
            _ => std::slice::from_ref(&argument),
        };
        parts.push(layout.key_query(
            condition.key,
            condition.operator,
            arguments,
            condition.collation,
            frame.cx,
        )?);
    }
    Ok(layout.query(parts))
}

fn row_ids(given: &Value) -> Vec<RowId> {
    let values = given
        .as_array()
        .map_or(std::slice::from_ref(given), |list| list.elements());
    let id = |value: &Value| match *value {
        Value::Unsigned(tid) => Some(RowId(tid)),
        _ => value.as_i64()?.try_into().ok().map(RowId),
    };
    values.iter().filter_map(id).collect()
}
