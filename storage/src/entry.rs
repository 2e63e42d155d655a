//! The payload of a leaf cell: one version of a key's value.
//!
//! ```text
//! | flags u8 | writer u64, LSN u64 (if STAMPED) | body |
//! ```
//!
//! The low two bits of `flags` are the [`Kind`]. An entry without a stamp was written outside any
//! transaction, and every reader sees it. `FIRST` spares a look in the log for an earlier version.

use crate::codec::array_at;
use crate::overflow::REFERENCE_BYTES;
use crate::page::{FOOTPRINT_MAX, footprint};
use crate::{Lsn, WriterId};

const STAMPED: u8 = 0x80;
const FIRST: u8 = 0x40;
pub(crate) const HEADER_BYTES: usize = 17;

pub const KEY_BYTES_MAX: usize = FOOTPRINT_MAX - footprint(0, HEADER_BYTES + REFERENCE_BYTES);
pub const VALUE_BYTES_MAX: usize = 1 << 30;

/// The longest value that is kept in the leaf beside a key of this length.
pub(crate) const fn inline_bytes_max(key_bytes: usize) -> usize {
    FOOTPRINT_MAX - footprint(key_bytes, HEADER_BYTES)
}

/// Who wrote a version, and the log record that did it. The default precedes every transaction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp {
    pub writer: WriterId,
    pub lsn: Lsn,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// The body is the value.
    Inline = 0,
    /// The body refers to fragments in the overflow tree.
    Overflow = 1,
    /// The key is deleted. The entry stays while a reader may need the way to earlier versions.
    Tombstone = 2,
}

impl Kind {
    pub fn from_flags(flags: u8) -> Kind {
        match flags & 3 {
            0 => Kind::Inline,
            1 => Kind::Overflow,
            _ => Kind::Tombstone,
        }
    }
}

/// The header of an inline value that belongs to no transaction.
pub(crate) const UNSTAMPED: &[u8] = &[Kind::Inline as u8];

pub(crate) fn header(kind: Kind, stamp: Stamp, is_first: bool) -> [u8; HEADER_BYTES] {
    let mut header = [STAMPED | if is_first { FIRST } else { 0 } | kind as u8; HEADER_BYTES];
    header[1..9].copy_from_slice(&stamp.writer.0.0.to_le_bytes());
    header[9..].copy_from_slice(&stamp.lsn.0.to_le_bytes());
    header
}

pub(crate) fn is_first_version(payload: &[u8]) -> bool {
    payload[0] & FIRST != 0
}

pub(crate) struct Entry<'a> {
    pub kind: Kind,
    pub stamp: Stamp,
    pub body: &'a [u8],
}

impl Entry<'_> {
    #[inline]
    pub fn parse(payload: &[u8]) -> Entry<'_> {
        let kind = Kind::from_flags(payload[0]);
        if payload[0] & STAMPED == 0 {
            return Entry {
                kind,
                stamp: Stamp::default(),
                body: &payload[1..],
            };
        }
        let lsn_at = |offset| Lsn(u64::from_le_bytes(array_at(payload, offset)));
        let stamp = Stamp {
            writer: WriterId(lsn_at(1)),
            lsn: lsn_at(9),
        };
        Entry {
            kind,
            stamp,
            body: &payload[HEADER_BYTES..],
        }
    }
}
