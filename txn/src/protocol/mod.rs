//! The concurrency protocols: what a request for rows means.
//!
//! Callers ask for the same locks under all of them, on every key and interval that they examine.
//! That is why each keeps phantoms out, whether it takes those locks, stamps them or validates them.
//! One that reads snapshots is asked for no lock to read, and hears of each interval instead.
//!
//! A protocol is one file here, with a [`Definition`] and a [`Scheduler`], and an entry in
//! [`Protocol::ALL`]. Nothing outside this folder knows one from another: it calls the scheduler,
//! or asks for the [`Capabilities`].

mod basic;
mod binary;
mod capabilities;
mod conservative;
mod optimistic;
mod rigorous;
mod scheduler;
mod ssi;
mod strict;
mod thomas;
mod timestamp;
mod tree;

use std::fmt;

pub use capabilities::{Capabilities, Conflicts, EarlyRelease, LockOrder};
pub(crate) use rigorous::Rigorous as DefaultScheduler;
pub use scheduler::Node;
pub(crate) use scheduler::{
    Access, Decision, Destination, Release, Running, Scheduler, StatementGuard, scheduler,
};
pub(crate) use ssi::ConflictGraph;

/// What a transaction must do to read or write a row. Locks on relations, names and advisory keys
/// are outside the protocol, and last to the end under all of them.
#[derive(Clone, Copy)]
pub struct Protocol(&'static Definition);

struct Definition {
    /// The value of the setting.
    name: &'static str,
    capabilities: Capabilities,
    /// Makes the scheduler of a transaction that begins.
    begin: fn() -> Running,
}

impl Protocol {
    /// In the order in which users see them.
    pub const ALL: &[Protocol] = &[
        rigorous::PROTOCOL,
        strict::PROTOCOL,
        basic::PROTOCOL,
        conservative::PROTOCOL,
        binary::PROTOCOL,
        tree::PROTOCOL,
        timestamp::PROTOCOL,
        thomas::PROTOCOL,
        optimistic::PROTOCOL,
        ssi::PROTOCOL,
    ];

    pub const DEFAULT: Protocol = rigorous::PROTOCOL;

    /// The one that PostgreSQL has.
    pub const OF_POSTGRES: Protocol = ssi::PROTOCOL;

    /// In the order of [`Protocol::ALL`].
    pub const NAMES: [&str; Protocol::ALL.len()] = {
        let mut names = [""; Protocol::ALL.len()];
        let mut index = 0;
        while index < names.len() {
            names[index] = Protocol::ALL[index].name();
            index += 1;
        }
        names
    };

    /// For showing the setting. To decide anything, ask for the [`Protocol::capabilities`].
    pub const fn name(self) -> &'static str {
        self.0.name
    }

    /// For parsing the setting.
    pub fn named(name: &str) -> Option<Protocol> {
        Protocol::ALL.iter().copied().find(|it| it.name() == name)
    }

    #[inline]
    pub fn capabilities(self) -> &'static Capabilities {
        &self.0.capabilities
    }

    pub(crate) fn begin(self) -> Running {
        (self.0.begin)()
    }
}

impl Default for Protocol {
    fn default() -> Protocol {
        Protocol::DEFAULT
    }
}

impl fmt::Debug for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
