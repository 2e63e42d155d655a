//! The locks on one target: who holds which keys and intervals, and who waits, in order.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::{Bound, ControlFlow, Range};
use std::sync::Arc;

use lockpoint_storage::KeyRange;
use smallvec::SmallVec;

use super::pack::Pack;
use super::resource::Key;
use super::{LockerId, Mode, Request, RowMode, Scope, Span, Target};

#[derive(Clone)]
pub(super) struct Grant {
    pub locker: LockerId,
    pub mode: Mode,
    pub scope: Scope,
    pub statement: Arc<str>,
    /// See `handover`.
    pub is_offered: bool,
}

impl From<&Request> for Grant {
    fn from(request: &Request) -> Grant {
        let Request {
            locker,
            mode,
            scope,
            ..
        } = *request;
        Grant {
            locker,
            mode,
            scope,
            statement: request.statement.clone(),
            is_offered: false,
        }
    }
}

type Grants = SmallVec<[Grant; 1]>;

/// The intervals that one locker holds in one mode, by start. Overlapping ones are merged, so a
/// search costs a logarithm however many there are.
struct Intervals {
    locker: LockerId,
    mode: Mode,
    by_start: BTreeMap<Vec<u8>, Interval>,
    /// Oldest first.
    insertions: Vec<Insertion>,
}

/// What it takes to undo the grant of one interval.
struct Insertion {
    /// That of the interval which it became part of.
    start: Vec<u8>,
    merged: Vec<Interval>,
}

struct Interval {
    range: KeyRange,
    grant: Grant,
}

impl Intervals {
    /// The last interval that overlaps `span`.
    fn overlapping(&self, span: &Span) -> Option<&Interval> {
        let (start, end) = match span {
            Span::Whole => return None,
            Span::Key(key) => (&key[..], Bound::Included(&key[..])),
            Span::Interval(range) => (&range.start[..], range.bounds().1),
        };
        let (_, last) = self
            .by_start
            .range::<[u8], _>((Bound::Unbounded, end))
            .next_back()?;
        last.range
            .end
            .as_deref()
            .is_none_or(|end| start < end)
            .then_some(last)
    }

    fn insert(&mut self, mut span: Span, grant: Grant) {
        let mut merged = Vec::new();
        while let Some(start) = self.overlapping(&span).map(|it| it.range.start.clone())
            && let Some(other) = self.by_start.remove(&start)
            && let Span::Interval(range) = &mut span
        {
            range.start = start.min(std::mem::take(&mut range.start));
            range.end = (other.range.end.clone().zip(range.end.take())).map(|(a, b)| a.max(b));
            merged.push(other);
        }
        if let Span::Interval(range) = span {
            let start = range.start.clone();
            self.by_start.insert(
                start.clone(),
                Interval {
                    range: *range,
                    grant,
                },
            );
            self.insertions.push(Insertion { start, merged });
        }
    }

    fn undo_last(&mut self) {
        if let Some(Insertion { start, merged }) = self.insertions.pop() {
            self.by_start.remove(&start);
            self.by_start
                .extend(merged.into_iter().map(|it| (it.range.start.clone(), it)));
        }
    }
}

#[inline]
fn are_rivals(one: &Request, other: &Request) -> bool {
    one.mode.conflicts_with(other.mode) && one.resource.span.overlaps(&other.resource.span)
}

fn encloses(outer: &KeyRange, span: &Span) -> bool {
    match span {
        Span::Whole => false,
        Span::Key(key) => outer.contains(key),
        Span::Interval(inner) => {
            outer.start <= inner.start
                && (outer.end.is_none() || (inner.end.is_some() && inner.end <= outer.end))
        }
    }
}

/// The grants on a target as a whole. Every open transaction may have one, so no request may cost a pass over all.
#[derive(Default)]
struct Holders {
    by_locker: Vec<Grant>,
    /// How many are in each mode. A count may be zero.
    modes: SmallVec<[ModeCount; 4]>,
}

struct ModeCount {
    mode: Mode,
    count: u32,
}

impl Holders {
    fn places_of(&self, locker: LockerId) -> Range<usize> {
        let first = self
            .by_locker
            .partition_point(|grant| grant.locker < locker);
        first
            ..first
                + self.by_locker[first..]
                    .iter()
                    .take_while(|grant| grant.locker == locker)
                    .count()
    }

    fn of(&self, locker: LockerId) -> &[Grant] {
        &self.by_locker[self.places_of(locker)]
    }

    /// At least those that conflict with `mode`.
    fn against(&self, mode: Mode) -> &[Grant] {
        let is_any = self
            .modes
            .iter()
            .any(|held| held.count > 0 && held.mode.conflicts_with(mode));
        if is_any { &self.by_locker } else { &[] }
    }

    fn count_of(&mut self, mode: Mode) -> &mut u32 {
        let place = match self.modes.iter().position(|held| held.mode == mode) {
            Some(place) => place,
            None => {
                self.modes.push(ModeCount { mode, count: 0 });
                self.modes.len() - 1
            }
        };
        &mut self.modes[place].count
    }

    fn add(&mut self, grant: Grant) {
        *self.count_of(grant.mode) += 1;
        self.by_locker
            .insert(self.places_of(grant.locker).end, grant);
    }

    fn remove(&mut self, locker: LockerId, mode: Mode, scope: Scope) {
        let is_it = |&place: &usize| {
            (self.by_locker[place].mode, self.by_locker[place].scope) == (mode, scope)
        };
        if let Some(place) = self.places_of(locker).find(is_it) {
            self.by_locker.remove(place);
            *self.count_of(mode) -= 1;
        }
    }
}

#[derive(Default)]
pub(super) struct Domain {
    whole: Holders,
    keys: BTreeMap<Key, Grants>,
    intervals: Vec<Intervals>,
    pub packs: Vec<Pack>,
    pub queue: Vec<Request>,
}

impl Domain {
    pub fn is_empty(&self) -> bool {
        self.whole.by_locker.is_empty()
            && self.keys.is_empty()
            && self.intervals.is_empty()
            && self.packs.is_empty()
            && self.queue.is_empty()
    }

    /// Visits the grants that may be in the way of `request`, until `visit` breaks.
    fn overlapping<'a>(
        &'a self,
        request: &Request,
        mut visit: impl FnMut(&'a Grant) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let span = &request.resource.span;
        match span {
            Span::Whole => self
                .whole
                .against(request.mode)
                .iter()
                .try_for_each(&mut visit)?,
            Span::Key(key) => self
                .keys
                .get(key)
                .into_iter()
                .flatten()
                .try_for_each(&mut visit)?,
            Span::Interval(range) => {
                let keys = self.keys.range::<[u8], _>(range.bounds());
                keys.flat_map(|(_, grants)| grants)
                    .try_for_each(&mut visit)?;
            }
        }
        for pack in &self.packs {
            if pack.grant.locker != request.locker
                && pack.grant.mode.conflicts_with(request.mode)
                && pack.meets(span)
            {
                visit(&pack.grant)?;
            }
        }
        self.intervals
            .iter()
            .filter_map(|held| held.overlapping(span))
            .try_for_each(|interval| visit(&interval.grant))
    }

    /// Whether some grant that conflicts with `request` satisfies `test`.
    fn has_conflict<'a>(
        &'a self,
        request: &Request,
        mut test: impl FnMut(&'a Grant) -> bool,
    ) -> bool {
        let visit = |grant: &'a Grant| {
            let is_found = grant.locker != request.locker
                && grant.mode.conflicts_with(request.mode)
                && !(grant.is_offered && request.may_take_over)
                && test(grant);
            if is_found {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        };
        self.overlapping(request, visit).is_break()
    }

    /// One conflicting grant for each locker that holds any.
    pub fn holders_against(&self, request: &Request) -> Vec<&Grant> {
        let mut holders = BTreeMap::new();
        self.has_conflict(request, |grant| {
            holders.insert(grant.locker, grant);
            false
        });
        holders.into_values().collect()
    }

    /// The conflicting requests before `position` in the queue.
    pub fn waiters_against<'a>(
        &'a self,
        request: &'a Request,
        position: usize,
    ) -> impl Iterator<Item = &'a Request> {
        self.queue[..position]
            .iter()
            .filter(|earlier| are_rivals(earlier, request))
    }

    pub fn is_blocked(&self, request: &Request, position: usize) -> bool {
        self.has_conflict(request, |_| true)
            || self.waiters_against(request, position).next().is_some()
    }

    /// Whether no holder is in the way of `request`, and it may pass all the waiters before `position` that are.
    pub fn lets_pass(&self, request: &Request, position: usize) -> bool {
        request.may_pass
            && self
                .waiters_against(request, position)
                .all(|waiter| waiter.may_pass)
            && !self.has_conflict(request, |_| true)
    }

    /// The first waiter from `start` on that wants one of the `vacated` spans and is not blocked.
    pub fn first_free(&self, start: usize, vacated: &[Span]) -> Option<usize> {
        // In a queue for one key, each is blocked by the one before, which is quicker to see than who holds the key.
        let mut previous: Option<&Request> = None;
        (start..self.queue.len()).find(|&position| {
            let request = &self.queue[position];
            vacated
                .iter()
                .any(|span| span.overlaps(&request.resource.span))
                && !previous
                    .replace(request)
                    .is_some_and(|previous| are_rivals(previous, request))
                && !self.is_blocked(request, position)
        })
    }

    /// Where a new request joins the queue: at the end, unless it is an upgrade. Then it goes before
    /// the first rival that already waits for this locker, since waiting behind it would deadlock.
    pub fn position_for(&self, request: &Request) -> usize {
        let is_own = |grant: &Grant| grant.locker == request.locker;
        let mut previous: Option<&Request> = None;
        let waits_for_locker = |position: &usize| {
            let waiter @ Request {
                resource,
                mode,
                may_take_over,
                ..
            } = &self.queue[*position];
            let is_like = |other: &Request| {
                (other.mode, other.may_take_over) == (*mode, *may_take_over)
                    && other.resource == *resource
            };
            resource.span.overlaps(&request.resource.span)
                && !previous.replace(waiter).is_some_and(is_like)
                && self.has_conflict(waiter, is_own)
        };
        (0..self.queue.len())
            .find(waits_for_locker)
            .unwrap_or(self.queue.len())
    }

    /// Whether the locker holds what it asks for already, for as long as it asks.
    pub fn is_held(&self, request: &Request) -> bool {
        let span = &request.resource.span;
        let suffices = |grant: &Grant| {
            grant.locker == request.locker
                && grant.scope == request.scope
                && grant.mode.includes(request.mode)
        };
        let exact = match span {
            Span::Whole => self.whole.of(request.locker),
            Span::Key(key) => self.keys.get(key).map_or(&[][..], |grants| grants),
            Span::Interval(_) => &[],
        };
        let own = self
            .intervals
            .iter()
            .filter(|held| held.locker == request.locker);
        exact.iter().any(suffices)
            || own
                .filter_map(|held| held.overlapping(span))
                .any(|interval| suffices(&interval.grant) && encloses(&interval.range, span))
    }

    /// The grants on this very key.
    pub fn grants_on(&mut self, key: &[u8]) -> &mut [Grant] {
        self.keys.get_mut(key).map_or(&mut [], |grants| grants)
    }

    /// Whether anybody holds this very key in a mode that conflicts with `mode`.
    pub fn holds_key_against(&self, key: &[u8], mode: Mode) -> bool {
        let mut grants = self.keys.get(key).into_iter().flatten();
        grants.any(|grant| grant.mode.conflicts_with(mode))
    }

    /// The strongest mode in which the locker holds this very key.
    pub fn mode_of_key(&self, locker: LockerId, key: &[u8]) -> Option<RowMode> {
        self.keys
            .get(key)?
            .iter()
            .filter(|grant| grant.locker == locker)
            .filter_map(|it| it.mode.row_mode())
            .max()
    }

    pub fn add(&mut self, span: &Span, grant: Grant) {
        match span {
            Span::Whole => self.whole.add(grant),
            Span::Key(key) => self.keys.entry(key.clone()).or_default().push(grant),
            Span::Interval(_) => {
                let Grant { locker, mode, .. } = grant;
                let held = match self
                    .intervals
                    .iter()
                    .position(|held| (held.locker, held.mode) == (locker, mode))
                {
                    Some(index) => &mut self.intervals[index],
                    None => self.intervals.push_mut(Intervals {
                        locker,
                        mode,
                        by_start: BTreeMap::new(),
                        insertions: Vec::new(),
                    }),
                };
                held.insert(span.clone(), grant);
            }
        }
    }

    /// Of its intervals in one mode, a locker gives up either all or the latest ones. So it is the latest that goes.
    pub fn remove(&mut self, span: Span, locker: LockerId, mode: Mode, scope: Scope) {
        match span {
            Span::Whole => self.whole.remove(locker, mode, scope),
            Span::Key(key) => {
                if let Entry::Occupied(mut entry) = self.keys.entry(key) {
                    let is_it = |grant: &Grant| {
                        (grant.locker, grant.mode, grant.scope) == (locker, mode, scope)
                    };
                    if let Some(index) = entry.get().iter().position(is_it) {
                        entry.get_mut().swap_remove(index);
                    }
                    if entry.get().is_empty() {
                        entry.remove();
                    }
                }
            }
            Span::Interval(_) => self.intervals.retain_mut(|held| {
                if (held.locker, held.mode) == (locker, mode) {
                    held.undo_last();
                }
                !held.insertions.is_empty()
            }),
        }
    }

    /// Leaves out a lock on rows or keys that its holder has since upgraded.
    pub fn grants(&self, target: Target) -> impl Iterator<Item = (Span, &Grant)> {
        let is_listed = move |grant: &&Grant| {
            !matches!(target, Target::Rows(_)) || !is_upgraded(grant, self.whole.of(grant.locker))
        };
        let whole = self
            .whole
            .by_locker
            .iter()
            .filter(is_listed)
            .map(|grant| (Span::Whole, grant));
        let keys = self.keys.iter().flat_map(|(key, grants)| {
            grants
                .iter()
                .filter(|grant| !is_upgraded(grant, grants))
                .map(|grant| (Span::Key(key.clone()), grant))
        });
        let intervals = self
            .intervals
            .iter()
            .flat_map(|held| held.by_start.values());
        let packs = self.packs.iter().map(|pack| (pack.extent(), &pack.grant));
        whole.chain(keys).chain(packs).chain(
            intervals
                .map(|Interval { range, grant }| (Span::Interval(Box::new(range.clone())), grant)),
        )
    }
}

fn is_upgraded(old: &Grant, among: &[Grant]) -> bool {
    among
        .iter()
        .any(|new| new.locker == old.locker && new.mode != old.mode && new.mode.includes(old.mode))
}
