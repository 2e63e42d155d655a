//! Many locks of one transaction on one index, in a few bytes each.
//!
//! Below SERIALIZABLE, escalation would make writers of other rows wait, which they never do in PostgreSQL. So a large
//! transaction packs its locks instead: the keys are sorted, and each is stored as what it adds to the one before. They
//! stay exact. Only a rival's request searches a pack; its owner takes a lock again if it asks for it again.

use std::collections::BTreeMap;
use std::sync::Arc;

use lockpoint_storage::KeyRange;
use lockpoint_storage::codec::{Decoder, Encode};

use super::domain::Grant;
use super::escalation::Escalation;
use super::locker::Held;
use super::resource::Key;
use super::vacancies::Vacancies;
use super::{Lock, LockTable, LockerId, Resource, Scope, Span, Target};

/// Each block begins with a whole key, so that a search can start there.
const BLOCK_KEYS: usize = 16;

struct Entry {
    key: Key,
    /// When it was granted, which a rollback to a savepoint asks.
    time: u64,
}

pub(super) struct Pack {
    pub grant: Grant,
    /// For each entry: the length of the prefix that it shares, the rest of its key, and its time since `oldest`.
    bytes: Vec<u8>,
    block_starts: Vec<usize>,
    last: Key,
    count: usize,
    oldest: u64,
    newest: u64,
}

impl Pack {
    /// `entries` are in order of key. None if there are none.
    fn new(grant: Grant, entries: &[Entry]) -> Option<Pack> {
        let times = || entries.iter().map(|entry| entry.time);
        let oldest = times().min()?;
        let mut bytes = Vec::new();
        let mut block_starts = Vec::new();
        for block in entries.chunks(BLOCK_KEYS) {
            block_starts.push(bytes.len());
            let mut previous: &[u8] = &[];
            for Entry { key, time } in block {
                let shared = previous
                    .iter()
                    .zip(key)
                    .take_while(|(old, new)| old == new)
                    .count();
                bytes
                    .count(shared)
                    .bytes(&key[shared..])
                    .number(time - oldest);
                previous = key;
            }
        }
        bytes.shrink_to_fit();
        block_starts.shrink_to_fit();
        Some(Pack {
            grant,
            bytes,
            block_starts,
            last: entries.last()?.key.clone(),
            count: entries.len(),
            oldest,
            newest: times().max()?,
        })
    }

    fn entries_from(&self, block_start: usize) -> impl Iterator<Item = Entry> {
        let mut input = Decoder(&self.bytes[block_start..]);
        let mut key = Key::new();
        std::iter::from_fn(move || {
            key.truncate(input.number()?);
            key.extend_from_slice(input.bytes()?);
            Some(Entry {
                key: key.clone(),
                time: self.oldest + input.number::<u64>()?,
            })
        })
    }

    /// The least key that is not less than `bound`.
    fn seek(&self, bound: &[u8]) -> Option<Key> {
        if bound > &self.last[..] {
            return None;
        }
        let starts_before = |&start: &usize| {
            self.entries_from(start)
                .next()
                .is_some_and(|first| &first.key[..] <= bound)
        };
        let block = self
            .block_starts
            .partition_point(starts_before)
            .saturating_sub(1);
        self.entries_from(self.block_starts[block])
            .map(|entry| entry.key)
            .find(|key| &key[..] >= bound)
    }

    pub fn meets(&self, span: &Span) -> bool {
        match span {
            Span::Whole => true,
            Span::Key(key) => self.seek(key).is_some_and(|found| found == *key),
            Span::Interval(range) => self
                .seek(&range.start)
                .is_some_and(|found| range.contains(&found)),
        }
    }

    /// From its first key to its last, for reports.
    pub fn extent(&self) -> Span {
        let start = self.seek(&[]).unwrap_or_default().to_vec();
        Span::Interval(Box::new(KeyRange {
            start,
            ..KeyRange::prefixed(&self.last)
        }))
    }

    fn size(&self) -> usize {
        size_of::<Pack>() + self.bytes.len() + size_of_val(&self.block_starts[..])
    }

    /// The part of it that was granted by `time`.
    fn until(self, time: u64) -> Option<Pack> {
        if self.newest <= time {
            return Some(self);
        }
        if self.oldest > time {
            return None;
        }
        let kept: Vec<_> = self
            .entries_from(0)
            .filter(|entry| entry.time <= time)
            .collect();
        Pack::new(self.grant, &kept)
    }
}

impl LockTable {
    /// Packs all the locker's locks on single keys.
    pub(crate) fn pack(&mut self, locker: LockerId, statement: &Arc<str>) {
        let is_on_key = |held: &mut Held| {
            matches!(
                (held.resource.target, &held.resource.span),
                (Target::Keys(_), Span::Key(_))
            )
        };
        let loose: Vec<_> = self.locker(locker).held.extract_if(.., is_on_key).collect();
        let mut groups: Vec<((Target, _), Vec<Entry>)> = Vec::new();
        for Held {
            resource,
            mode,
            scope,
            time,
        } in loose
        {
            let kind = (resource.target, mode);
            let group = match groups.iter().position(|(known, _)| *known == kind) {
                Some(place) => &mut groups[place],
                None => groups.push_mut((kind, Vec::new())),
            };
            if let Span::Key(key) = &resource.span {
                group.1.push(Entry {
                    key: key.clone(),
                    time,
                });
            }
            self.domains.entry(resource.target).or_default().remove(
                resource.span,
                locker,
                mode,
                scope,
            );
        }
        for ((target, mode), mut entries) in groups {
            entries.sort_unstable_by(|one, other| one.key.cmp(&other.key));
            let grant = Grant {
                locker,
                mode,
                scope: Scope::Transaction,
                statement: statement.clone(),
                is_offered: false,
            };
            self.domains
                .entry(target)
                .or_default()
                .packs
                .extend(Pack::new(grant, &entries));
            self.locker(locker).packed_targets.insert(target);
        }
        self.locker(locker).packed_until = self.clock;
    }

    fn packs_of(&self, locker: LockerId) -> impl Iterator<Item = (Target, &Pack)> {
        let targets = self
            .lockers
            .get(&locker)
            .into_iter()
            .flat_map(|state| &state.packed_targets);
        targets.flat_map(move |&target| {
            let packs = self
                .domains
                .get(&target)
                .into_iter()
                .flat_map(|domain| &domain.packs);
            packs
                .filter(move |pack| pack.grant.locker == locker)
                .map(move |pack| (target, pack))
        })
    }

    pub(super) fn packed_count(&self, locker: LockerId) -> usize {
        self.packs_of(locker).map(|(_, pack)| pack.count).sum()
    }

    pub(crate) fn packed_locks(&self, locker: LockerId) -> impl Iterator<Item = Lock> {
        self.packs_of(locker).flat_map(|(target, pack)| {
            pack.entries_from(0)
                .map(move |entry| Lock::new(Resource::key(target, &entry.key), pack.grant.mode))
        })
    }

    /// If the locker's packs take more than `bytes_max`: the lock that would replace the most of them.
    pub(crate) fn escalation_of_packs(
        &self,
        locker: LockerId,
        bytes_max: usize,
    ) -> Option<Escalation> {
        let mut tables = BTreeMap::new();
        for (target, pack) in self.packs_of(locker) {
            let (bytes, mode) = tables.entry(target.rows_of()?).or_insert((0, None));
            *bytes += pack.size();
            *mode = pack.grant.mode.row_mode().max(*mode);
        }
        if tables.values().map(|(bytes, _)| bytes).sum::<usize>() <= bytes_max {
            return None;
        }
        let (table, (_, mode)) = tables.into_iter().max_by_key(|(_, (bytes, _))| *bytes)?;
        Some(Escalation { table, mode: mode? })
    }

    /// Releases the packed locks that were granted after `time`.
    pub(super) fn release_packed_since(&mut self, locker: LockerId, time: u64) {
        let state = self.locker(locker);
        if state.packed_until > time {
            state.packed_until = time;
            self.trim_packs(locker, |_, pack| pack.until(time));
        }
    }

    /// Releases the packs that the escalation includes, and returns when their oldest lock was granted.
    pub(super) fn release_packs_under(
        &mut self,
        locker: LockerId,
        cover: &Escalation,
    ) -> Option<u64> {
        let is_included = |target: Target, pack: &Pack| {
            target.rows_of() == Some(cover.table) && pack.grant.mode.row_mode() <= Some(cover.mode)
        };
        let included = self
            .packs_of(locker)
            .filter(|(target, pack)| is_included(*target, pack));
        let oldest = included.map(|(_, pack)| pack.oldest).min();
        self.trim_packs(locker, |target, pack| {
            (!is_included(target, &pack)).then_some(pack)
        });
        oldest
    }

    /// Replaces each of the locker's packs by what `keep` leaves of it.
    fn trim_packs(&mut self, locker: LockerId, keep: impl Fn(Target, Pack) -> Option<Pack>) {
        let mut vacancies = Vacancies::default();
        for target in std::mem::take(&mut self.locker(locker).packed_targets) {
            let packs = &mut self.domains.entry(target).or_default().packs;
            let own = packs.extract_if(.., |pack| pack.grant.locker == locker);
            let kept: Vec<_> = own.filter_map(|pack| keep(target, pack)).collect();
            let has_any = !kept.is_empty();
            packs.extend(kept);
            if has_any {
                self.locker(locker).packed_targets.insert(target);
            }
            vacancies.add(&Resource::whole(target));
        }
        self.serve(vacancies);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::RowMode;
    use crate::lock::Mode;

    #[test]
    fn a_pack_meets_exactly_the_spans_that_its_keys_do() {
        for seed in 0..50 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut key = || -> Key { (0..random.usize(..5)).map(|_| random.u8(..4)).collect() };
            let keys: BTreeSet<Key> = (0..1 + 4 * seed).map(|_| key()).collect();
            let entries: Vec<_> = keys
                .iter()
                .cloned()
                .zip(1..)
                .map(|(key, time)| Entry { key, time })
                .collect();
            let grant = Grant {
                locker: LockerId(1),
                mode: Mode::Row(RowMode::Exclusive),
                scope: Scope::Transaction,
                statement: Arc::default(),
                is_offered: false,
            };
            let kept = keys.len().div_ceil(2);
            let pack = Pack::new(grant, &entries)
                .unwrap()
                .until(kept as u64)
                .unwrap();
            for _ in 0..100 {
                let range = KeyRange {
                    start: key().to_vec(),
                    end: Some(key().to_vec()),
                };
                for span in [Span::Key(key()), Span::Interval(Box::new(range))] {
                    let expected = keys
                        .iter()
                        .take(kept)
                        .any(|key| span.overlaps(&Span::Key(key.clone())));
                    assert_eq!(pack.meets(&span), expected, "seed {seed}, {span:?}");
                }
            }
        }
    }
}
