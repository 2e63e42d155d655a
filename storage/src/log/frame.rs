//! The envelope of a log record, which lets a reader tell a record from debris.
//!
//! ```text
//! 0          4       6          10    14
//! | checksum | badge | length   | lag | record |
//! ```
//!
//! The CRC-32 covers the rest of the frame and starts from the frame's own position, so what a
//! recycled segment held before is never taken for a record. The badge is a hash of the position
//! that rejects most false starts without a checksum. `length` includes the header. `lag` is how
//! far behind this frame the durable position stood when it was appended.

use crate::Lsn;
use crate::codec::array_at;

pub(super) const HEADER_BYTES: usize = 14;
/// No record comes near this: the longest holds a page of cells or a space's label.
pub(crate) const FRAME_BYTES_MAX: usize = 4 << 20;

fn scramble(lsn: Lsn) -> u64 {
    lsn.0.wrapping_mul(0x9E37_79B9_7F4A_7C15)
}

fn badge(lsn: Lsn) -> [u8; 2] {
    ((scramble(lsn) >> 48) as u16).to_le_bytes()
}

fn checksum(frame: &[u8], lsn: Lsn) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new_with_initial((scramble(lsn) >> 24) as u32);
    hasher.update(&frame[4..]);
    hasher.finalize().to_le_bytes()
}

/// Fills in the header of `frame`, whose record is in place.
pub(super) fn seal(frame: &mut [u8], lsn: Lsn, durable: Lsn) {
    let length = frame.len();
    assert!(length <= FRAME_BYTES_MAX, "a log record of {length} bytes");
    frame[4..6].copy_from_slice(&badge(lsn));
    frame[6..10].copy_from_slice(&(length as u32).to_le_bytes());
    frame[10..14].copy_from_slice(
        &u32::try_from(lsn.0 - durable.0)
            .unwrap_or(u32::MAX)
            .to_le_bytes(),
    );
    let checksum = checksum(frame, lsn);
    frame[..4].copy_from_slice(&checksum);
}

/// The length of the frame that `bytes` starts with, if its header could belong at `lsn`.
#[inline]
pub(super) fn length(bytes: &[u8], lsn: Lsn) -> Option<usize> {
    let header = bytes
        .first_chunk::<HEADER_BYTES>()
        .filter(|header| [header[4], header[5]] == badge(lsn))?;
    let length = u32::from_le_bytes(array_at(header, 6)) as usize;
    (HEADER_BYTES..=FRAME_BYTES_MAX)
        .contains(&length)
        .then_some(length)
}

pub(super) fn is_intact(frame: &[u8], lsn: Lsn) -> bool {
    frame[..4] == checksum(frame, lsn)
}

/// A position up to which the log was durable before this frame was written.
pub(super) fn durable_before(frame: &[u8], lsn: Lsn) -> Lsn {
    match u32::from_le_bytes(array_at(frame, 10)) {
        u32::MAX => Lsn(0),
        lag => Lsn(lsn.0.saturating_sub(lag.into())),
    }
}
