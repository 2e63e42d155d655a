//! Escalation bounds lock memory: many locks on a table's keys become one lock on all its rows.

use std::collections::BTreeMap;

use super::table::Held;
use super::{LockTable, LockerId, Mode, RowMode, TableMode, Target};

/// From this many locks on, a transaction escalates if it can do so without waiting.
pub const ESCALATE_AT: usize = 50_000;
/// From this many on, it waits to escalate.
pub const ESCALATE_BY: usize = 250_000;

/// The table and mode of a lock on keys.
pub(super) fn on_keys(held: &Held) -> Option<(u32, RowMode)> {
    match held.resource.target {
        Target::Keys(keyspace) => Some((keyspace.table, held.mode.row_mode()?)),
        _ => None,
    }
}

impl LockTable {
    pub fn held_count(&self, locker: LockerId) -> usize {
        self.lockers
            .get(&locker)
            .map_or(0, |locker| locker.held.len())
    }

    /// The table on which the locker holds the most locks, and the mode that would include them all.
    pub fn escalation(&self, locker: LockerId) -> Option<(u32, RowMode)> {
        let mut tables = BTreeMap::new();
        for (table, mode) in self.lockers.get(&locker)?.held.iter().filter_map(on_keys) {
            let (count, strongest) = tables.entry(table).or_insert((0, mode));
            (*count, *strongest) = (*count + 1, mode.max(*strongest));
        }
        tables
            .into_iter()
            .max_by_key(|(_, (count, _))| *count)
            .map(|(table, (_, mode))| (table, mode))
    }

    /// Releases the key locks that the locker's lock on all rows of `table` has made needless.
    /// That lock takes the place of the oldest of them, so that no savepoint frees it too soon.
    pub fn finish_escalation(&mut self, locker: LockerId, table: u32, mode: RowMode) {
        let held = &mut self.locker(locker).held;
        let is_cover = |held: &Held| match held.resource.target {
            Target::Rows(rows) => rows == table && held.mode.includes(Mode::Row(mode)),
            target => {
                (target, held.mode)
                    == (
                        Target::Relation(table),
                        Mode::Table(TableMode::AccessExclusive),
                    )
            }
        };
        if !held.iter().any(is_cover) {
            return;
        }
        let is_included =
            |held: &mut Held| on_keys(held).is_some_and(|lock| lock.0 == table && lock.1 <= mode);
        let released: Vec<_> = held.extract_if(.., is_included).collect();
        let cover = held
            .iter_mut()
            .find(|held| is_cover(held))
            .expect("the cover is no lock on keys");
        cover.time = released
            .first()
            .map_or(cover.time, |oldest| oldest.time.min(cover.time));
        held.sort_by_key(|held| held.time);
        self.release(locker, released);
    }
}
