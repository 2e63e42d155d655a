//! A directory of the operating system.

use std::fs::{self, OpenOptions, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{DiskSpace, File, Folder};
use crate::{Error, Result};

pub struct DiskFolder {
    path: PathBuf,
    /// May hold an advisory lock, which the kernel releases however the process ends.
    directory: fs::File,
    is_read_only: bool,
}

impl DiskFolder {
    /// Creates the directory if need be. It and its files are for their owner alone.
    pub fn create(path: &Path) -> Result<DiskFolder> {
        let failed = |action| move |error| Error::io(action, path.display(), error);
        if !path.is_dir() {
            fs::DirBuilder::new()
                .recursive(true)
                .mode(0o700)
                .create(path)
                .map_err(failed("create the folder"))?;
            let parent = fs::File::open(path.join(".."));
            parent
                .and_then(|parent| parent.sync_all())
                .map_err(failed("sync the parent of"))?;
        }
        Ok(DiskFolder {
            is_read_only: false,
            ..DiskFolder::to_read(path)?
        })
    }

    /// A directory that exists, whose files can be neither created nor written.
    pub fn to_read(path: &Path) -> Result<DiskFolder> {
        let directory =
            fs::File::open(path).map_err(|error| Error::io("open", path.display(), error))?;
        Ok(DiskFolder {
            path: path.to_owned(),
            directory,
            is_read_only: true,
        })
    }

    /// Keeps other servers out until the folder is dropped.
    pub fn locked(self) -> Result<DiskFolder> {
        match self.directory.try_lock() {
            Ok(()) => Ok(self),
            Err(TryLockError::WouldBlock) => Err(Error::InUse(self.path.display().to_string())),
            Err(TryLockError::Error(error)) => Err(Error::io("lock", self.path.display(), error)),
        }
    }
}

impl Folder for DiskFolder {
    fn open(&self, name: &str) -> io::Result<Arc<dyn File>> {
        let path = self.path.join(name);
        let writes = !self.is_read_only;
        Ok(Arc::new(
            OpenOptions::new()
                .read(true)
                .write(writes)
                .create(writes)
                .truncate(false)
                .mode(0o600)
                .open(path)?,
        ))
    }

    fn list(&self) -> io::Result<Vec<String>> {
        fs::read_dir(&self.path)?
            .map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()))
            .collect()
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.path.join(from), self.path.join(to))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.path.join(name))
    }

    fn sync(&self) -> io::Result<()> {
        self.directory.sync_all()
    }

    fn describe(&self, name: &str) -> String {
        self.path.join(name).display().to_string()
    }
}

impl File for fs::File {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let mut filled = 0;
        while filled < buffer.len() {
            match FileExt::read_at(self, &mut buffer[filled..], offset + filled as u64) {
                Ok(0) => break,
                Ok(read) => filled += read,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(filled)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_all_at(bytes, offset)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.set_len(size)
    }

    fn sync(&self) -> io::Result<()> {
        self.sync_data()
    }

    fn disk_space(&self) -> Option<DiskSpace> {
        let disk = rustix::fs::fstatvfs(self).ok()?;
        Some(DiskSpace {
            total_bytes: disk.f_blocks.saturating_mul(disk.f_frsize),
            free_bytes: disk.f_bavail.saturating_mul(disk.f_frsize),
        })
    }
}
