//! The things that can be locked. Tables and indexes are numbers that the caller chooses.

use std::hash::{Hash, Hasher};

use lockpoint_storage::KeyRange;
use smallvec::SmallVec;

use super::TxnId;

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
    /// The end of a transaction whose uncommitted changes others have used. They wait for it to commit.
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

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Span {
    /// For the targets that have no keys.
    Whole,
    Key(Key),
    Interval(Box<KeyRange>),
}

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
