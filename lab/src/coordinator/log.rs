//! The coordinator's log: a folder with one file for each transaction that is not finished.
//!
//! ```text
//! lockpoint coordinator log, format 1
//! intent lockpoint:ID:SITE,SITE
//! commit
//! ```
//!
//! The last line is the decision. Only a commit is forced: where there is none, the transaction is presumed to have
//! aborted. Whoever works on a transaction holds the lock on its file.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use lockpoint_types::{Error, Result, error};

use super::{Decision, Identity};

const HEADING: &str = "lockpoint coordinator log, format ";
const FORMAT: u32 = 1;
const EXTENSION: &str = "transaction";

pub(super) struct Entry {
    pub identity: Identity,
    pub decision: Decision,
    file: File,
    path: PathBuf,
}

fn failed(path: &Path) -> impl Fn(io::Error) -> Error {
    move |cause| {
        error!(
            IO_ERROR,
            "could not use the coordinator's log at {}: {cause}",
            path.display()
        )
    }
}

impl Entry {
    /// Returns once the intent is on disk.
    pub fn create(folder: &Path, identity: Identity) -> Result<Entry> {
        let path = folder.join(&identity.id).with_extension(EXTENSION);
        let create = || {
            fs::create_dir_all(folder)?;
            // It gets its name only when it is whole and locked.
            let draft = path.with_extension("draft");
            let mut file = File::create_new(&draft)?;
            file.lock()?;
            file.write_all(format!("{HEADING}{FORMAT}\nintent {identity}\n").as_bytes())?;
            file.sync_all()?;
            fs::rename(draft, &path)?;
            // The folder may be new too, so its own entry needs a sync.
            for folder in fs::canonicalize(folder)?.ancestors().take(2) {
                File::open(folder)?.sync_all()?;
            }
            Ok(file)
        };
        let file = create().map_err(failed(folder))?;
        Ok(Entry {
            identity,
            decision: Decision::Abort,
            file,
            path,
        })
    }

    /// The entries that no running coordinator holds, oldest first.
    pub fn abandoned(folder: &Path) -> Result<Vec<Entry>> {
        let listing = fs::read_dir(folder)
            .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
        let mut paths: Vec<PathBuf> = listing.map_err(failed(folder))?;
        paths.retain(|path| {
            path.extension()
                .is_some_and(|extension| extension == EXTENSION)
        });
        paths.sort();
        paths
            .into_iter()
            .filter_map(|path| Entry::open(path).transpose())
            .collect()
    }

    fn open(path: PathBuf) -> Result<Option<Entry>> {
        let mut file = match OpenOptions::new().read(true).append(true).open(&path) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(None),
            opened => opened.map_err(failed(&path))?,
        };
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => return Ok(None),
            locked => locked.map_err(io::Error::from).map_err(failed(&path))?,
        }
        // Its writer may have died before the sync. A decision must not be acted on while it can still be lost.
        let mut bytes = Vec::new();
        file.sync_all()
            .and_then(|()| file.read_to_end(&mut bytes))
            .map_err(failed(&path))?;
        let text = String::from_utf8_lossy(&bytes);
        let damaged = || {
            error!(DATA_CORRUPTED, "{} is damaged", path.display()).hint(
                "Move it aside, and settle its transaction with `lockpoint coordinator resolve`.",
            )
        };
        let [heading, intent, last] = text.splitn(3, '\n').collect::<Vec<_>>()[..] else {
            return Err(damaged());
        };
        let format: u32 = heading
            .strip_prefix(HEADING)
            .and_then(|number| number.parse().ok())
            .ok_or_else(damaged)?;
        if format > FORMAT {
            return Err(error!(
                DATA_CORRUPTED,
                "{} has format {format}, and this Lockpoint reads up to {FORMAT}",
                path.display()
            )
            .hint("Use the newer Lockpoint that wrote it."));
        }
        let identity = intent
            .strip_prefix("intent ")
            .and_then(Identity::parse)
            .ok_or_else(damaged)?;
        let decision = match last.trim_end_matches('\0') {
            "commit\n" => Decision::Commit,
            torn if "commit".starts_with(torn) => Decision::Abort,
            _ => return Err(damaged()),
        };
        Ok(Some(Entry {
            identity,
            decision,
            file,
            path,
        }))
    }

    /// The moment at which the transaction commits. After an error nobody knows whether it has, until the file is read.
    pub fn force_commit(&mut self) -> Result<()> {
        self.file
            .write_all(b"commit\n")
            .and_then(|()| self.file.sync_all())
            .map_err(failed(&self.path))?;
        self.decision = Decision::Commit;
        Ok(())
    }

    /// Every site must have the decision. If the removal is lost, the decision is only delivered again.
    pub fn forget(self) -> Result<()> {
        match fs::remove_file(&self.path) {
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => Err(failed(&self.path)(cause)),
            _ => Ok(()),
        }
    }
}
