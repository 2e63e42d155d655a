//! All file access, behind two small traits.
//!
//! What the disk is trusted to do: once [`File::sync`] returns, earlier writes to that file survive
//! a crash; once [`Folder::sync`] returns, so do earlier creations, renames and removals; a rename
//! is atomic; and a write harms no byte outside its own range. Until then a write may be lost,
//! reordered or torn. [`FaultyFolder`] does all of those on purpose.

mod disk;
mod faulty;
mod memory;
mod scratch;

use std::io;
use std::sync::Arc;

pub use disk::DiskFolder;
pub use faulty::FaultyFolder;
pub use memory::MemoryFolder;
pub use scratch::ScratchFolder;

use crate::{Error, Result};

/// A flat directory of files.
pub trait Folder: Send + Sync {
    /// Opens a file, creating it empty if it is missing.
    fn open(&self, name: &str) -> io::Result<Arc<dyn File>>;
    fn list(&self) -> io::Result<Vec<String>>;
    fn rename(&self, from: &str, to: &str) -> io::Result<()>;
    /// Removes the name. Open handles keep working.
    fn remove(&self, name: &str) -> io::Result<()>;
    fn sync(&self) -> io::Result<()>;
    /// How a message should refer to the file.
    fn describe(&self, name: &str) -> String;

    /// Makes a file that is gone once it is closed. It has the unused `name` for a moment at most.
    fn open_temporary(&self, name: &str) -> io::Result<Arc<dyn File>> {
        let file = self.open(name)?;
        self.remove(name)?;
        Ok(file)
    }
}

pub trait File: Send + Sync {
    /// Fills as much of `buffer` as the file has, and returns how much that was.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize>;
    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    fn size(&self) -> io::Result<u64>;
    /// Cuts the file to `size`, which must not exceed its present size.
    fn truncate(&self, size: u64) -> io::Result<()>;
    fn sync(&self) -> io::Result<()>;

    /// The state of the disk that holds the file, if that is known.
    fn disk_space(&self) -> Option<DiskSpace> {
        None
    }
}

#[derive(Clone, Copy, Debug)]
pub struct DiskSpace {
    pub total_bytes: u64,
    pub free_bytes: u64,
}

/// The bytes that a kind of file starts with.
pub(crate) type Magic = [u8; 16];

/// A folder whose errors name the action and the file.
#[derive(Clone)]
pub(crate) struct Files(pub Arc<dyn Folder>);

impl Files {
    pub fn open(&self, name: &str) -> Result<NamedFile> {
        let path = self.0.describe(name);
        let file = self
            .0
            .open(name)
            .map_err(|error| Error::io("open", &path, error))?;
        Ok(NamedFile {
            file,
            path: path.into(),
        })
    }

    pub fn list(&self) -> Result<Vec<String>> {
        self.0
            .list()
            .map_err(|error| Error::io("list", self.0.describe(""), error))
    }

    pub fn has(&self, name: &str) -> Result<bool> {
        Ok(self.list()?.iter().any(|listed| listed == name))
    }

    pub fn rename(&self, from: &str, to: &str) -> Result<()> {
        self.0
            .rename(from, to)
            .map_err(|error| Error::io("rename", self.0.describe(from), error))
    }

    pub fn remove(&self, name: &str) -> Result<()> {
        self.0
            .remove(name)
            .map_err(|error| Error::io("remove", self.0.describe(name), error))
    }

    pub fn remove_where(&self, is_unwanted: impl Fn(&str) -> bool) -> Result<()> {
        for name in self.list()? {
            if is_unwanted(&name) {
                self.remove(&name)?;
            }
        }
        Ok(())
    }

    pub fn sync(&self) -> Result<()> {
        self.0
            .sync()
            .map_err(|error| Error::io("sync", self.0.describe(""), error))
    }

    /// For a file that exists.
    pub fn starts_with(&self, name: &str, magic: &Magic) -> Result<bool> {
        let mut start = Magic::default();
        self.open(name)?.read_at(0, &mut start)?;
        Ok(start == *magic)
    }

    /// Opens, empty, a file that is to start with `magic`. One that exists must be what a crash could have left of
    /// an earlier attempt, in which any byte may not have been written.
    pub fn claim_draft(&self, name: &str, magic: &Magic) -> Result<NamedFile> {
        let file = self.open(name)?;
        let mut start = Magic::default();
        file.read_at(0, &mut start)?;
        let mut bytes = start.iter().zip(magic);
        if !bytes.all(|(found, expected)| found == expected || *found == 0) {
            return Err(self.name_taken(name));
        }
        file.shrink(0)?;
        Ok(file)
    }

    pub fn name_taken(&self, name: &str) -> Error {
        Error::NameTaken(self.0.describe(name))
    }
}

/// A file whose errors name the action and the file.
#[derive(Clone)]
pub(crate) struct NamedFile {
    file: Arc<dyn File>,
    pub path: Arc<str>,
}

impl NamedFile {
    pub fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        self.file
            .read_at(offset, buffer)
            .map_err(|error| Error::io("read", &self.path, error))
    }

    pub fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.file
            .write_at(offset, bytes)
            .map_err(|error| Error::io("write", &self.path, error))
    }

    pub fn size(&self) -> Result<u64> {
        self.file
            .size()
            .map_err(|error| Error::io("measure", &self.path, error))
    }

    /// Cuts the file to `size` if it is longer.
    pub fn shrink(&self, size: u64) -> Result<()> {
        if self.size()? <= size {
            return Ok(());
        }
        self.file
            .truncate(size)
            .map_err(|error| Error::io("truncate", &self.path, error))
    }

    pub fn sync(&self) -> Result<()> {
        self.file
            .sync()
            .map_err(|error| Error::io("sync", &self.path, error))
    }
}
