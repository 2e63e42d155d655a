//! A database's choice of concurrency control. Mixing protocols or policies in one database would
//! not be safe, so all its open transactions share one choice.

/// What a transaction must do to read or write a row. Locks on relations, names and advisory keys
/// are outside the protocol, and last to the end under all of them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Protocol {
    /// Two-phase locking that releases nothing before the end.
    #[default]
    Rigorous,
    /// Two-phase locking that may release shared locks early.
    Strict,
    /// Two-phase locking that may release or downgrade any lock.
    Basic,
    /// All locks are declared first, and granted together.
    Conservative,
    /// Rigorous, with one mode.
    Binary,
    /// Exclusive locks, taken down a tree and released at any time.
    Tree,
    /// Conflicting operations must come in the order in which their transactions began.
    Timestamp,
    /// `Timestamp`, except that an obsolete blind write is skipped.
    Thomas,
    /// Writes stay private, and what was read is validated at commit.
    Optimistic,
}

impl Protocol {
    pub const ALL: [Protocol; 9] = [
        Protocol::Rigorous,
        Protocol::Strict,
        Protocol::Basic,
        Protocol::Conservative,
        Protocol::Binary,
        Protocol::Tree,
        Protocol::Timestamp,
        Protocol::Thomas,
        Protocol::Optimistic,
    ];
    pub const NAMES: [&str; 9] = [
        "rigorous",
        "strict",
        "basic",
        "conservative",
        "binary",
        "tree",
        "timestamp",
        "thomas",
        "optimistic",
    ];

    pub fn name(self) -> &'static str {
        Protocol::NAMES[self as usize]
    }

    pub fn named(name: &str) -> Option<Protocol> {
        Protocol::ALL
            .into_iter()
            .find(|protocol| protocol.name() == name)
    }

    /// Whether a transaction can meet another's uncommitted changes, and so fall with it.
    pub fn cascades(self) -> bool {
        matches!(self, Protocol::Basic | Protocol::Tree)
    }

    pub fn orders_by_timestamp(self) -> bool {
        matches!(self, Protocol::Timestamp | Protocol::Thomas)
    }

    /// Whether a transaction's locks keep others out from when it takes them until it ends.
    pub fn holds_locks_to_the_end(self) -> bool {
        matches!(
            self,
            Protocol::Rigorous | Protocol::Conservative | Protocol::Binary
        )
    }

    /// Whether the order of commits is a serial order. Only then is a snapshot a serializable read.
    pub fn commits_in_serial_order(self) -> bool {
        self.holds_locks_to_the_end() || self == Protocol::Optimistic
    }
}

/// What happens when a request has to wait.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum DeadlockPolicy {
    /// The wait-for graph is searched at once.
    #[default]
    Detect,
    /// It is searched only by [`crate::Database::detect_deadlocks`].
    Periodic,
    /// An older transaction waits for a younger one, and a younger one aborts instead.
    WaitDie,
    /// An older transaction aborts a younger one, and a younger one waits.
    WoundWait,
    /// The requester aborts.
    NoWait,
}

impl DeadlockPolicy {
    pub const ALL: [DeadlockPolicy; 5] = [
        DeadlockPolicy::Detect,
        DeadlockPolicy::Periodic,
        DeadlockPolicy::WaitDie,
        DeadlockPolicy::WoundWait,
        DeadlockPolicy::NoWait,
    ];
    pub const NAMES: [&str; 5] = ["detect", "periodic", "wait-die", "wound-wait", "no-wait"];

    pub fn name(self) -> &'static str {
        DeadlockPolicy::NAMES[self as usize]
    }

    pub fn named(name: &str) -> Option<DeadlockPolicy> {
        DeadlockPolicy::ALL
            .into_iter()
            .find(|policy| policy.name() == name)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Control {
    pub protocol: Protocol,
    pub deadlock: DeadlockPolicy,
}
