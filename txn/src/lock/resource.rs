//! The things that can be locked. Tables and indexes are numbers that the caller chooses.

use std::hash::{Hash, Hasher};

use lockpoint_storage::KeyRange;
use smallvec::SmallVec;

use super::{AdvisoryMode, Mode, RowMode, TxnId};

pub(super) type Key = SmallVec<[u8; 16]>;

/// The keys of one index of a table. If `index` is `table` itself, they are its row ids.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Keyspace {
    pub table: u32,
    pub index: u32,
}

/// PostgreSQL keeps the one-number and two-number forms apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum AdvisoryKey {
    Single(i64),
    Pair(i32, i32),
}

/// Locks on different targets never conflict.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Target {
    Relation(u32),
    /// All rows of a table, present and future.
    Rows(u32),
    Keys(Keyspace),
    /// Names in the catalog.
    Names,
    Advisory(AdvisoryKey),
    /// The end of a transaction whose changes others have used before it published them. They wait for it.
    Transaction(TxnId),
}

/// As one word, since every request hashes its target.
impl Hash for Target {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        let pair = |high: u32, low: u32| u64::from(high) << 32 | u64::from(low);
        state.write_u64(match *self {
            Target::Relation(table) => pair(table, 0),
            Target::Rows(table) => pair(table, 1),
            Target::Keys(Keyspace { table, index }) => pair(table, index),
            Target::Names => 0,
            Target::Advisory(AdvisoryKey::Single(key)) => key as u64,
            Target::Advisory(AdvisoryKey::Pair(high, low)) => pair(high as u32, low as u32),
            Target::Transaction(TxnId(number)) => number,
        });
    }
}

impl Target {
    /// The table, if this is some or all of its rows: what the protocols govern.
    pub fn rows_of(self) -> Option<u32> {
        match self {
            Target::Rows(table) | Target::Keys(Keyspace { table, .. }) => Some(table),
            _ => None,
        }
    }
}

/// A part of a target.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Span {
    /// For the targets that have no keys.
    Whole,
    Key(Key),
    Interval(Box<KeyRange>),
}

/// What one lock is on.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Resource {
    pub target: Target,
    pub span: Span,
}

impl Resource {
    pub fn whole(target: Target) -> Resource {
        Resource {
            target,
            span: Span::Whole,
        }
    }

    pub fn key(target: Target, key: &[u8]) -> Resource {
        Resource {
            target,
            span: Span::Key(Key::from_slice(key)),
        }
    }

    pub fn interval(target: Target, range: KeyRange) -> Resource {
        Resource {
            target,
            span: Span::Interval(Box::new(range)),
        }
    }
}

/// A resource in a mode, whoever holds or wants it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Lock {
    pub resource: Resource,
    pub mode: Mode,
}

impl Lock {
    pub fn new(resource: Resource, mode: Mode) -> Lock {
        Lock { resource, mode }
    }

    pub fn on_key(keyspace: Keyspace, key: &[u8], mode: RowMode) -> Lock {
        Lock::new(Resource::key(Target::Keys(keyspace), key), Mode::Row(mode))
    }

    /// A transaction holds its own end exclusively, and others wait for it in shared mode.
    pub fn on_end_of(transaction: TxnId, mode: RowMode) -> Lock {
        Lock::new(
            Resource::whole(Target::Transaction(transaction)),
            Mode::Row(mode),
        )
    }

    pub fn advisory(key: AdvisoryKey, mode: AdvisoryMode) -> Lock {
        let mode = match mode {
            AdvisoryMode::Shared => RowMode::Shared,
            AdvisoryMode::Exclusive => RowMode::Exclusive,
        };
        Lock::new(Resource::whole(Target::Advisory(key)), Mode::Row(mode))
    }

    /// For a lock on keys, the mode in which their table's rows must be held first.
    #[inline]
    pub fn intention_mode(&self) -> Option<Mode> {
        match self.resource.target {
            Target::Keys(_) => self.mode.row_mode().map(Mode::Intention),
            _ => None,
        }
    }

    /// This lock, after the intention lock that goes with it if it is on keys.
    pub fn with_intention(self) -> impl Iterator<Item = Lock> {
        let intention = match (self.resource.target.rows_of(), self.intention_mode()) {
            (Some(table), Some(mode)) => {
                Some(Lock::new(Resource::whole(Target::Rows(table)), mode))
            }
            _ => None,
        };
        intention.into_iter().chain([self])
    }
}

impl Span {
    #[inline]
    pub(super) fn overlaps(&self, other: &Span) -> bool {
        match (self, other) {
            (Span::Whole, _) | (_, Span::Whole) => true,
            // Keys of one index are short and mostly differ at their end, so in a long queue this beats `memcmp`.
            (Span::Key(a), Span::Key(b)) => a.len() == b.len() && a.iter().rev().eq(b.iter().rev()),
            (span, Span::Interval(range)) | (Span::Interval(range), span) => span.meets(range),
        }
    }

    pub(super) fn meets(&self, range: &KeyRange) -> bool {
        match self {
            Span::Whole => true,
            Span::Key(key) => range.contains(key),
            Span::Interval(own) => own.contains(&range.start) || range.contains(&own.start),
        }
    }
}
