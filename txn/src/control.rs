//! A database's choice of concurrency control. Mixing protocols or policies in one database would
//! not be safe, so all its open transactions share one choice.

use crate::Protocol;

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

/// A protocol, and what it does about deadlock.
#[derive(Clone, Copy, Debug, Default)]
pub struct Control {
    pub protocol: Protocol,
    pub deadlock: DeadlockPolicy,
}
