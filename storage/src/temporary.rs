//! Files for what a query cannot keep in memory. They have no names, so a crash leaves nothing behind, and a failure
//! of one does not stop the store.

use std::io;
use std::sync::Arc;

use crate::folder::{File, Files};
use crate::{Error, Result, layout};

const DESCRIPTION: &str = "a temporary file";

/// A temporary file leaves a twentieth of its disk free, up to this much, because a log that cannot grow stops the store.
const HEADROOM_BYTES_MAX: u64 = 256 << 20;

pub struct TemporaryFile(Arc<dyn File>);

impl TemporaryFile {
    pub(crate) fn create(files: &Files) -> Result<TemporaryFile> {
        let file = files.0.open_temporary(&layout::unused_scratch_name());
        file.map(TemporaryFile)
            .map_err(|error| Error::io("create", DESCRIPTION, error))
    }

    /// Fails as a full disk does, unless the file can grow by `bytes` and leave the headroom free.
    pub fn check_room(&self, bytes: u64) -> Result<()> {
        let Some(disk) = self.0.disk_space().filter(|disk| disk.total_bytes > 0) else {
            return Ok(());
        };
        if disk.free_bytes < bytes + HEADROOM_BYTES_MAX.min(disk.total_bytes / 20) {
            let error = io::Error::new(io::ErrorKind::StorageFull, "the disk is nearly full");
            return Err(Error::io("extend", DESCRIPTION, error));
        }
        Ok(())
    }

    pub fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.0
            .write_at(offset, bytes)
            .map_err(|error| Error::io("write", DESCRIPTION, error))
    }

    /// Fills all of `buffer`.
    pub fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        let error = match self.0.read_at(offset, buffer) {
            Ok(length) if length == buffer.len() => return Ok(()),
            Ok(_) => io::ErrorKind::UnexpectedEof.into(),
            Err(error) => error,
        };
        Err(Error::io("read", DESCRIPTION, error))
    }
}
