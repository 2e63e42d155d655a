//! Files that are written at once, and read only if they are whole.
//!
//! ```text
//! | magic [16] | format u32 | CRC-32 of the name and the body, u32 | body |
//! ```

use crate::codec::array_at;
use crate::folder::Files;
use crate::{Error, Result};

const MAGIC: &[u8; 16] = b"Lockpoint arch\n\0";
/// Covers every file of an archive. The log and the pages inside have the data file's version.
const FORMAT_VERSION: u32 = 2;
const HEADER_BYTES: usize = 24;

fn checksum(name: &str, body: &[u8]) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(name.as_bytes());
    hasher.update(body);
    hasher.finalize().to_le_bytes()
}

/// The name under which a file is written.
pub(super) fn draft_name(name: &str) -> String {
    format!("unfinished-{name}")
}

/// Whether a file that exists was sealed, whatever has happened to its body since.
pub(super) fn is_sealed(files: &Files, name: &str) -> bool {
    files.starts_with(name, MAGIC).unwrap_or(false)
}

/// Durably creates or replaces a file.
pub(super) fn write(files: &Files, name: &str, body: &[u8]) -> Result<()> {
    let draft = draft_name(name);
    let file = files.claim_draft(&draft, MAGIC)?;
    file.write_at(
        0,
        &[
            &MAGIC[..],
            &FORMAT_VERSION.to_le_bytes(),
            &checksum(name, body),
        ]
        .concat(),
    )?;
    file.write_at(HEADER_BYTES as u64, body)?;
    file.sync()?;
    files.rename(&draft, name)?;
    files.sync()
}

/// The body of a file that exists.
pub(super) fn read(files: &Files, name: &str) -> Result<Vec<u8>> {
    let file = files.open(name)?;
    let mut header = [0; HEADER_BYTES];
    let mut body = vec![0; (file.size()? as usize).saturating_sub(HEADER_BYTES)];
    file.read_at(0, &mut header)?;
    file.read_at(HEADER_BYTES as u64, &mut body)?;
    match u32::from_le_bytes(array_at(&header, 16)) {
        version if header.starts_with(MAGIC) && version > FORMAT_VERSION => {
            Err(Error::newer(&file.path, version, FORMAT_VERSION))
        }
        1..=FORMAT_VERSION
            if header.starts_with(MAGIC) && header[20..] == checksum(name, &body) =>
        {
            Ok(body)
        }
        _ => Err(damaged(files, name)),
    }
}

pub(super) fn damaged(files: &Files, name: &str) -> Error {
    Error::Archive(format!(
        "{} is damaged: it fails its checksum",
        files.0.describe(name)
    ))
}
