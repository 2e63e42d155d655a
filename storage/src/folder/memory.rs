//! Files that live in memory and end with the process.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};

use super::{File, Folder};

/// Files grow by blocks, so that growth never copies what is there.
const BLOCK_BYTES: usize = 64 * 1024;

#[derive(Default)]
pub struct MemoryFolder {
    files: Mutex<BTreeMap<String, Arc<MemoryFile>>>,
}

impl Folder for MemoryFolder {
    fn open(&self, name: &str) -> io::Result<Arc<dyn File>> {
        Ok(self
            .files
            .lock()
            .entry(name.to_owned())
            .or_default()
            .clone())
    }

    fn list(&self) -> io::Result<Vec<String>> {
        Ok(self.files.lock().keys().cloned().collect())
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let mut files = self.files.lock();
        let file = files.remove(from).ok_or(io::ErrorKind::NotFound)?;
        files.insert(to.to_owned(), file);
        Ok(())
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.files
            .lock()
            .remove(name)
            .map(drop)
            .ok_or(io::ErrorKind::NotFound.into())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn describe(&self, name: &str) -> String {
        format!("memory:{name}")
    }

    /// Its purpose is to spare memory, so it is in the system's folder for temporary files.
    fn open_temporary(&self, _: &str) -> io::Result<Arc<dyn File>> {
        Ok(Arc::new(tempfile::tempfile()?))
    }
}

#[derive(Default)]
struct MemoryFile(RwLock<Blocks>);

/// Invariant: bytes past `size` are zero.
#[derive(Default)]
struct Blocks {
    blocks: Vec<Box<[u8]>>,
    size: usize,
}

/// Splits a span of the file into (block, range within the block, range within the span).
pub(super) fn pieces(
    offset: usize,
    length: usize,
    block_bytes: usize,
) -> impl Iterator<Item = (usize, Range<usize>, Range<usize>)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let block = (offset + done) / block_bytes;
        let start = (offset + done) % block_bytes;
        let taken = (block_bytes - start).min(length - done);
        done += taken;
        (taken > 0).then_some((block, start..start + taken, done - taken..done))
    })
}

impl File for MemoryFile {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let file = self.0.read();
        let length = buffer.len().min(file.size.saturating_sub(offset as usize));
        for (block, within, span) in pieces(offset as usize, length, BLOCK_BYTES) {
            buffer[span].copy_from_slice(&file.blocks[block][within]);
        }
        Ok(length)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut file = self.0.write();
        file.size = file.size.max(offset as usize + bytes.len());
        let blocks = file.size.div_ceil(BLOCK_BYTES);
        file.blocks
            .resize_with(blocks, || vec![0; BLOCK_BYTES].into());
        for (block, within, span) in pieces(offset as usize, bytes.len(), BLOCK_BYTES) {
            file.blocks[block][within].copy_from_slice(&bytes[span]);
        }
        Ok(())
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.0.read().size as u64)
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        let mut file = self.0.write();
        let size = size as usize;
        file.size = size;
        file.blocks.truncate(size.div_ceil(BLOCK_BYTES));
        if let Some(partial) = file.blocks.get_mut(size / BLOCK_BYTES) {
            partial[size % BLOCK_BYTES..].fill(0);
        }
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}
