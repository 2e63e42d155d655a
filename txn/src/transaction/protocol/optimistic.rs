//! `optimistic`, in the three phases of Kung and Robinson.
//!
//! 1. **Read.** Each statement reads what is committed, and writes to a private workspace. A request
//!    for a lock is only recorded.
//! 2. **Validate.** The transaction fails if a commit since its first statement wrote anything that
//!    it read. It then takes the recorded locks all at once, and fails if a commit under way has one.
//! 3. **Write.** The workspace goes through the log like any other changes.

use foldhash::{HashMap, HashSet};

use super::with_intention;
use crate::lock::{ESCALATE_AT, Mode, Resource, Target};
use crate::{Protocol, Result, RowMode, Transaction};

/// The read and write sets, as the locks that another protocol would have taken.
#[derive(Default)]
pub(in crate::transaction) struct Accesses {
    has_started: bool,
    /// Each was a read, even if it is in a mode for writing.
    locks: HashSet<(Resource, Mode)>,
    blind: Vec<(Resource, Mode)>,
    /// The tables that count as read or written whole.
    escalated: HashMap<u32, RowMode>,
}

impl Accesses {
    /// Bounds the sets as escalation bounds locks. Returns how many entries are left.
    pub fn escalate(&mut self) -> usize {
        if self.locks.len() >= ESCALATE_AT {
            let mut tables = HashMap::<u32, (usize, Option<RowMode>)>::default();
            for (resource, mode) in &self.locks {
                let (count, strongest) = tables
                    .entry(resource.target.rows_of().unwrap_or_default())
                    .or_default();
                (*count, *strongest) = (*count + 1, mode.row_mode().max(*strongest));
            }
            if let Some((table, (_, Some(mode)))) =
                tables.into_iter().max_by_key(|(_, (count, _))| *count)
            {
                self.locks
                    .retain(|(resource, _)| resource.target.rows_of() != Some(table));
                self.locks
                    .insert((Resource::whole(Target::Rows(table)), Mode::Row(mode)));
                self.escalated.insert(table, mode);
            }
        }
        self.locks.len()
    }
}

impl Transaction {
    /// This must precede the first snapshot, so that every commit which that misses is counted.
    pub(in crate::transaction) fn start_reading(&self) {
        if !std::mem::replace(&mut self.notes().accesses.has_started, true) {
            self.with_locks(|table, locker| table.start_reading(locker));
        }
    }

    pub(super) fn record_access(&self, resource: Resource, mode: Mode) {
        self.start_reading();
        let accesses = &mut self.notes().accesses;
        if resource
            .target
            .rows_of()
            .and_then(|table| accesses.escalated.get(&table).copied())
            < mode.row_mode()
        {
            accesses.locks.extend(with_intention(resource, mode));
        }
    }

    pub(super) fn record_blind_write(&self, resource: Resource) {
        self.start_reading();
        self.notes()
            .accesses
            .blind
            .extend(with_intention(resource, Mode::Row(RowMode::Exclusive)));
    }

    /// For a caller that meets data which cannot be. A private change on top of a rival's commit
    /// looks like that, and then this fails as the commit would. It does nothing under other protocols.
    pub fn validate_so_far(&self) -> Result<()> {
        let reads = self.noted(|notes| self.requests(notes.accesses.locks.iter().cloned()));
        if reads.is_empty() {
            Ok(())
        } else {
            self.with_locks(|table, locker| table.validate(locker, &reads, &[]))
        }
    }

    pub(in crate::transaction) fn validate(&self) -> Result<()> {
        let (mut locks, blind) = {
            let accesses = &self.notes().accesses;
            (
                self.requests(accesses.locks.iter().cloned()),
                self.requests(accesses.blind.iter().cloned()),
            )
        };
        let reads = locks.len();
        locks.extend(blind);
        if locks.is_empty() {
            return Ok(());
        }
        self.with_locks(|table, locker| table.validate(locker, &locks[..reads], &locks))
    }

    /// The number that the next change to the workspace will get.
    #[inline]
    pub(in crate::transaction) fn deferred_changes(&self) -> usize {
        self.noted(|notes| notes.workspace.mark())
    }

    /// The write phase.
    pub(in crate::transaction) fn write_deferred(&self) -> Result<()> {
        if self.protocol() == Protocol::Optimistic {
            let workspace = std::mem::take(&mut self.notes().workspace);
            for (tree, key, value) in workspace.into_writes() {
                self.write_through(tree, &key, value.as_deref())?;
            }
        }
        Ok(())
    }
}
