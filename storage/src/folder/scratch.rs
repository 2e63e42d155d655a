//! A folder that reads another and keeps every change in memory, so that a store can be recovered
//! and examined without touching its files.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use parking_lot::Mutex;

use super::memory::pieces;
use super::{File, Folder};

const BLOCK_BYTES: usize = 8192;

pub struct ScratchFolder {
    base: Arc<dyn Folder>,
    files: Mutex<BTreeMap<String, Origin>>,
}

#[derive(Clone)]
enum Origin {
    /// Not yet opened. The name is the one that it has in the base.
    Base(String),
    Open(Arc<ScratchFile>),
}

impl ScratchFolder {
    pub fn over(base: Arc<dyn Folder>) -> crate::Result<ScratchFolder> {
        let files = super::Files(base.clone())
            .list()?
            .into_iter()
            .map(|name| (name.clone(), Origin::Base(name)));
        Ok(ScratchFolder {
            files: Mutex::new(files.collect()),
            base,
        })
    }
}

impl Folder for ScratchFolder {
    fn open(&self, name: &str) -> io::Result<Arc<dyn File>> {
        let mut files = self.files.lock();
        let base = match files.get(name) {
            Some(Origin::Open(file)) => return Ok(file.clone()),
            Some(Origin::Base(original)) => Some(self.base.open(original)?),
            None => None,
        };
        let size = base.as_ref().map_or(Ok(0), |base| base.size())? as usize;
        let file = Arc::new(ScratchFile {
            base,
            changes: Mutex::new(Changes {
                blocks: BTreeMap::new(),
                size,
                kept: size,
            }),
        });
        files.insert(name.to_owned(), Origin::Open(file.clone()));
        Ok(file)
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
        self.base.describe(name)
    }
}

struct ScratchFile {
    base: Option<Arc<dyn File>>,
    changes: Mutex<Changes>,
}

struct Changes {
    blocks: BTreeMap<usize, Vec<u8>>,
    size: usize,
    /// How much of the base no truncation has cut off.
    kept: usize,
}

impl ScratchFile {
    fn block(&self, changes: &Changes, number: usize) -> io::Result<Vec<u8>> {
        if let Some(block) = changes.blocks.get(&number) {
            return Ok(block.clone());
        }
        let mut block = vec![0; BLOCK_BYTES];
        let start = number * BLOCK_BYTES;
        let kept = &mut block[..changes.kept.saturating_sub(start).min(BLOCK_BYTES)];
        self.base
            .as_ref()
            .map_or(Ok(0), |base| base.read_at(start as u64, kept))?;
        Ok(block)
    }
}

impl File for ScratchFile {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let changes = self.changes.lock();
        let length = buffer
            .len()
            .min(changes.size.saturating_sub(offset as usize));
        for (block, within, span) in pieces(offset as usize, length, BLOCK_BYTES) {
            buffer[span].copy_from_slice(&self.block(&changes, block)?[within]);
        }
        Ok(length)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut changes = self.changes.lock();
        for (number, within, span) in pieces(offset as usize, bytes.len(), BLOCK_BYTES) {
            let mut block = self.block(&changes, number)?;
            block[within].copy_from_slice(&bytes[span]);
            changes.blocks.insert(number, block);
        }
        changes.size = changes.size.max(offset as usize + bytes.len());
        Ok(())
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.changes.lock().size as u64)
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        let mut changes = self.changes.lock();
        let size = size as usize;
        changes.size = size;
        changes.kept = changes.kept.min(size);
        changes.blocks.retain(|number, block| {
            block[size.saturating_sub(number * BLOCK_BYTES).min(BLOCK_BYTES)..].fill(0);
            number * BLOCK_BYTES < size
        });
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}
