//! Escalation bounds lock memory: many locks on a table's keys become one lock on all its rows.

use std::collections::BTreeMap;

use super::locker::Held;
use super::{LockTable, LockerId, Mode, Resource, RowMode, TableMode, Target};

/// From this many locks on, a transaction escalates if it can do so without waiting.
pub const ESCALATE_AT: usize = 50_000;
/// From this many on, it waits to escalate.
pub const ESCALATE_BY: usize = 250_000;

/// A lock on all rows of a table that would include many smaller ones.
pub(crate) struct Escalation {
    pub table: u32,
    pub mode: RowMode,
}

/// The table that most of the locks are on, with the mode that would include those.
pub(crate) fn most_locked<'a>(
    locks: impl Iterator<Item = (&'a Resource, Mode)>,
) -> Option<Escalation> {
    struct Tally {
        count: usize,
        strongest: RowMode,
    }

    let mut tables = BTreeMap::new();
    for (resource, mode) in locks {
        if let (Some(table), Some(mode)) = (resource.target.rows_of(), mode.row_mode()) {
            let tally = tables.entry(table).or_insert(Tally {
                count: 0,
                strongest: mode,
            });
            tally.count += 1;
            tally.strongest = tally.strongest.max(mode);
        }
    }
    let (table, tally) = tables.into_iter().max_by_key(|(_, tally)| tally.count)?;
    Some(Escalation {
        table,
        mode: tally.strongest,
    })
}

impl Held {
    /// Its mode, if it is a lock on keys of this table.
    pub(super) fn mode_on_keys_of(&self, table: u32) -> Option<RowMode> {
        match self.resource.target {
            Target::Keys(keyspace) if keyspace.table == table => self.mode.row_mode(),
            _ => None,
        }
    }
}

impl LockTable {
    pub(crate) fn held_count(&self, locker: LockerId) -> usize {
        self.lockers
            .get(&locker)
            .map_or(0, |locker| locker.held.len())
    }

    /// The lock that would replace the most of the locker's locks on keys.
    pub(crate) fn escalation(&self, locker: LockerId) -> Option<Escalation> {
        let held = self.held(locker);
        most_locked(held.filter(|(resource, _)| matches!(resource.target, Target::Keys(_))))
    }

    /// Releases the key locks that the locker's lock on all rows of `table` has made needless.
    /// That lock takes the place of the oldest of them, so that no savepoint frees it too soon.
    pub(crate) fn finish_escalation(&mut self, locker: LockerId, table: u32, mode: RowMode) {
        let held = &mut self.locker(locker).held;
        let is_cover = |held: &Held| match held.resource.target {
            Target::Rows(rows) => rows == table && held.mode.includes(Mode::Row(mode)),
            Target::Relation(relation) => {
                relation == table && held.mode == Mode::Table(TableMode::AccessExclusive)
            }
            _ => false,
        };
        if !held.iter().any(is_cover) {
            return;
        }
        let is_included =
            |held: &mut Held| held.mode_on_keys_of(table).is_some_and(|it| it <= mode);
        let released: Vec<_> = held.extract_if(.., is_included).collect();
        let oldest_packed = self.release_packs_under(locker, &Escalation { table, mode });
        let held = &mut self.locker(locker).held;
        let cover = held
            .iter_mut()
            .find(|held| is_cover(held))
            .expect("the cover is no lock on keys");
        for oldest in released
            .first()
            .map(|held| held.time)
            .into_iter()
            .chain(oldest_packed)
        {
            cover.time = cover.time.min(oldest);
        }
        held.sort_by_key(|held| held.time);
        self.release(locker, released);
    }
}
