//! What the rest of the system may know of a protocol: what it allows, demands and guarantees.

#[derive(Debug)]
pub struct Capabilities {
    pub conflicts: Conflicts,
    pub lock_order: LockOrder,
    pub early_release: EarlyRelease,
    /// Whether two transactions may read one row at once.
    pub shares_rows: bool,
    /// Whether a serializable transaction runs as at REPEATABLE READ, with its reads watched and not locked.
    pub reads_snapshots: bool,
    /// Whether the order of commits is a serial order. Only then is a snapshot a serializable read.
    pub commits_in_serial_order: bool,
    /// Whether a transaction's changes stay private until it commits.
    pub defers_writes: bool,
    /// Whether [`crate::Transaction::lock_blind`] may find a write obsolete.
    pub skips_obsolete_writes: bool,
    /// Whether a hot row may pass to its next writer before the last one's commit is durable.
    pub hands_over_keys: bool,
}

/// How two transactions that want the same row are kept in a serial order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Conflicts {
    /// The second waits for the first's lock. Only then may a client lock rows explicitly.
    Lock,
    /// They must come in the order in which they began, or the older aborts.
    Timestamp,
    /// Both go on, and the second to commit aborts.
    Validate,
}

/// When a transaction may ask for a lock on rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LockOrder {
    AsNeeded,
    /// All at once, by [`crate::Transaction::declare`].
    Declared,
    /// Down a tree of fixed shape, by [`crate::Transaction::visit_node`].
    ParentFirst,
}

/// Which locks a transaction may give up before it ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EarlyRelease {
    Never,
    Shared,
    Any,
}

impl Capabilities {
    /// Two-phase locking that releases nothing early. Each protocol says how it differs from this.
    pub(super) const LOCKING: Capabilities = Capabilities {
        conflicts: Conflicts::Lock,
        lock_order: LockOrder::AsNeeded,
        early_release: EarlyRelease::Never,
        shares_rows: true,
        reads_snapshots: false,
        commits_in_serial_order: true,
        defers_writes: false,
        skips_obsolete_writes: false,
        hands_over_keys: false,
    };

    /// Whether it orders transactions by locks on rows.
    pub fn locks_rows(&self) -> bool {
        self.conflicts == Conflicts::Lock
    }

    /// Whether a transaction's locks keep others out from when it takes them until it ends.
    pub fn holds_locks_to_the_end(&self) -> bool {
        self.locks_rows() && self.early_release == EarlyRelease::Never
    }

    /// Whether each transaction has a lock point, and those are in serial order.
    pub fn is_two_phase(&self) -> bool {
        self.locks_rows() && self.lock_order != LockOrder::ParentFirst && !self.reads_snapshots
    }

    /// Whether a transaction can meet another's uncommitted changes, and so abort with it.
    pub fn cascades(&self) -> bool {
        self.early_release == EarlyRelease::Any
    }
}
