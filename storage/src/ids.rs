//! The numbers that name things, each a type of its own.

/// A position in the log, in bytes since the store was created. A record is named by its start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Lsn(pub u64);

/// A writing transaction, named by the position of its `Begin` record.
///
/// Ids therefore grow with time, survive restarts without a counter, and say how much log a
/// writer needs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct WriterId(pub Lsn);

/// A database within a store. Never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SpaceId(pub u32);

/// A tree within a space. Never reused. Callers see even ids; the odd id that follows each holds
/// the tree's overflow fragments.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TreeId(pub u32);

impl TreeId {
    /// The tree that every space is born with, where its user can record the others.
    pub const FIRST: TreeId = TreeId(2);

    pub(crate) fn overflow(self) -> TreeId {
        TreeId(self.0 | 1)
    }
}

/// A page within a space. Its place in the data file changes each time it is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct PageId(pub u32);

impl Lsn {
    /// Reads the form in which it is displayed, which is PostgreSQL's.
    pub fn parse(text: &str) -> Option<Lsn> {
        let (high, low) = text.split_once('/')?;
        let half = |hex| u32::from_str_radix(hex, 16).ok().map(u64::from);
        Some(Lsn(half(high)? << 32 | half(low)?))
    }
}

impl std::fmt::Display for Lsn {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:X}/{:X}", self.0 >> 32, self.0 as u32)
    }
}
