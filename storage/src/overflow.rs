//! Values too long for a leaf are cut into fragments, which are ordinary entries of a companion
//! tree. They are logged, undone and dropped like any others, and never change once written.

use crate::codec::array_at;
use crate::entry::inline_bytes_max;
use crate::{Cursor, Direction, KeyRange, Lsn, Result, Space, TreeId};

pub(crate) const REFERENCE_BYTES: usize = 12;
const KEY_BYTES: usize = 12;
pub(crate) const FRAGMENT_BYTES: usize = inline_bytes_max(KEY_BYTES);

/// What the leaf holds in place of the value: `| id u64 | length u32 |`, big-endian.
#[derive(Clone, Copy)]
pub(crate) struct Reference {
    /// The writer's last log position before the first fragment, which no other value shares.
    pub id: Lsn,
    pub length: usize,
}

impl Reference {
    pub fn encode(self) -> [u8; REFERENCE_BYTES] {
        self.with_number(self.length)
    }

    pub fn decode(body: &[u8]) -> Reference {
        let length = u32::from_be_bytes(array_at(body, 8)) as usize;
        Reference {
            id: Lsn(u64::from_be_bytes(array_at(body, 0))),
            length,
        }
    }

    /// The keys of the fragments, in order: `| id u64 | fragment number u32 |`, big-endian.
    pub fn keys(self) -> impl Iterator<Item = [u8; KEY_BYTES]> {
        (0..self.length.div_ceil(FRAGMENT_BYTES)).map(move |number| self.with_number(number))
    }

    fn with_number(self, number: usize) -> [u8; 12] {
        let mut bytes = [0; 12];
        bytes[..8].copy_from_slice(&self.id.0.to_be_bytes());
        bytes[8..].copy_from_slice(&(number as u32).to_be_bytes());
        bytes
    }

    /// Replaces the contents of `value` with the value.
    pub fn read(self, space: &Space, tree: TreeId, value: &mut Vec<u8>) -> Result<()> {
        value.clear();
        value.reserve(self.length);
        let range = KeyRange::prefixed(&self.id.0.to_be_bytes());
        let mut fragments = Cursor::new(tree.overflow(), range, Direction::Forward);
        while fragments.advance(space, any_version)? {
            value.extend_from_slice(fragments.value());
        }
        if value.len() != self.length {
            return Err(space
                .engine
                .pool
                .data
                .damaged(format!("a long value in tree {} is incomplete", tree.0)));
        }
        Ok(())
    }
}

fn any_version(_: crate::Stamp) -> bool {
    true
}
