//! The handle that owns a store: it opens it, runs its threads, and manages its spaces.

use std::path::Path;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use parking_lot::Mutex;

use crate::archive::{Archiver, Destination};
use crate::engine::Engine;
use crate::folder::{DiskFolder, Files, Folder, MemoryFolder, ScratchFolder};
use crate::log::{Body, Record};
use crate::recovery::{self, Opened, Undecided};
use crate::{
    Error, Lsn, RecoveryReport, Result, Space, SpaceId, TemporaryFile, Writer, inspect, layout,
};

const LABEL_BYTES_MAX: usize = 1 << 20;

#[derive(Clone, Debug)]
pub struct Options {
    /// The most memory that the buffer pool may use.
    pub cache_bytes: usize,
    /// The size of a log segment. It is fixed when the store is created.
    pub segment_bytes: u64,
    /// Whether the store must survive a crash. If not, commits wait for nothing, and the log is
    /// kept only for rollback and old versions.
    pub durable: bool,
    /// Whether threads sync the log and take checkpoints. Without them, a run is repeatable.
    pub background: bool,
}

impl Default for Options {
    fn default() -> Options {
        Options {
            cache_bytes: 128 << 20,
            segment_bytes: 8 << 20,
            durable: true,
            background: true,
        }
    }
}

/// Dropping a store without [`Store::close`] is as safe as a crash, and treated like one.
pub struct Store {
    engine: Arc<Engine>,
    archiver: Option<Arc<Archiver>>,
    report: RecoveryReport,
    prepared: Mutex<Vec<Undecided>>,
    threads: Mutex<Vec<JoinHandle<()>>>,
}

impl Store {
    /// Opens the store in a directory, creating either if need be.
    pub fn on_disk(path: &Path, cache_bytes: usize, archive: Option<Destination>) -> Result<Store> {
        let options = Options {
            cache_bytes,
            ..Options::default()
        };
        Store::with_archive(
            Arc::new(DiskFolder::create(path)?.locked()?),
            options,
            archive,
        )
    }

    /// Recovers a store in memory, to be looked at. Its files stay as they are.
    pub fn to_inspect(folder: Arc<dyn Folder>, cache_bytes: usize) -> Result<Store> {
        let files = Files(Arc::new(ScratchFolder::over(folder)?));
        inspect::require_store(&files)?;
        Store::open(
            files.0,
            Options {
                cache_bytes,
                durable: false,
                background: false,
                ..Options::default()
            },
        )
    }

    pub fn in_memory(cache_bytes: usize) -> Result<Store> {
        let options = Options {
            cache_bytes,
            segment_bytes: 512 << 10,
            durable: false,
            background: true,
        };
        Store::open(Arc::new(MemoryFolder::default()), options)
    }

    pub fn open(folder: Arc<dyn Folder>, options: Options) -> Result<Store> {
        Store::with_archive(folder, options, None)
    }

    pub fn with_archive(
        folder: Arc<dyn Folder>,
        options: Options,
        archive: Option<Destination>,
    ) -> Result<Store> {
        let files = Files(folder);
        archive
            .as_ref()
            .map(|archive| archive.check_owner(&files))
            .transpose()?;
        let old_log = match archive {
            Some(_) => recovery::OldLog::KeptForArchive,
            None => recovery::OldLog::Recycled,
        };
        let Opened {
            engine,
            report,
            prepared,
        } = recovery::open(files, options, old_log)?;
        let archiver = archive
            .map(|archive| Archiver::attach(engine.clone(), archive))
            .transpose()?;
        let store = Store {
            engine,
            archiver,
            report,
            prepared: Mutex::new(prepared),
            threads: Mutex::default(),
        };
        let options = &store.engine.options;
        if options.background {
            store
                .engine
                .checkpointer
                .attach(store.spawn("checkpointer", Engine::run_checkpointer)?);
        }
        if options.background && options.durable {
            store.engine.log.set_flusher(true);
            store.spawn("log-flusher", |engine| engine.log.run_flusher())?;
        }
        if let Some(archiver) = store.archiver.clone().filter(|_| options.background) {
            store.spawn("archiver", move |_| archiver.run())?;
        }
        Ok(store)
    }

    fn spawn(
        &self,
        name: &str,
        run: impl FnOnce(&Engine) + Send + 'static,
    ) -> Result<thread::Thread> {
        let engine = self.engine.clone();
        let handle = thread::Builder::new()
            .name(name.to_owned())
            .spawn(move || run(&engine));
        let handle = handle.map_err(|error| Error::io("start the thread", name, error))?;
        Ok(self.threads.lock().push_mut(handle).thread().clone())
    }

    pub fn options(&self) -> &Options {
        &self.engine.options
    }

    pub fn temporary_file(&self) -> Result<TemporaryFile> {
        TemporaryFile::create(&self.engine.files)
    }

    pub fn recovery_report(&self) -> RecoveryReport {
        self.report
    }

    /// The prepared writers that recovery found, oldest first, each with its ready record.
    pub fn take_prepared(&self) -> Vec<(Writer, Vec<u8>)> {
        std::mem::take(&mut self.prepared.lock())
    }

    pub fn archiver(&self) -> Option<&Arc<Archiver>> {
        self.archiver.as_ref()
    }

    /// Logs a point that a restore can be told to stop at.
    pub fn create_restore_point(&self, name: &str) -> Result<Lsn> {
        let lsn = self
            .engine
            .change()
            .map(|_changing| self.engine.mark(name.as_bytes()))?;
        self.engine.durable(lsn).wait().map(|()| lsn)
    }

    pub fn log_end(&self) -> Lsn {
        self.engine.log.end()
    }

    /// How much of the log is as safe as this store ever makes it.
    pub fn log_durable(&self) -> Lsn {
        if self.options().durable {
            self.engine.log.durable()
        } else {
            self.log_end()
        }
    }

    pub fn spaces(&self) -> Vec<Space> {
        self.engine
            .all_spaces()
            .into_iter()
            .map(|state| Space {
                engine: self.engine.clone(),
                state,
            })
            .collect()
    }

    /// Durably creates a space: an empty one, or a copy-on-write clone of `template`, in which no
    /// writer may be unfinished. A clone costs only the writing of the template's dirty pages.
    pub fn create_space(&self, label: &[u8], template: Option<&Space>) -> Result<Space> {
        check_label(label)?;
        if let Some(template) = template {
            self.engine.pool.flush(&template.state.pages)?;
        }
        let quiet = self.engine.quiesce()?;
        self.engine.mark(b"");
        let id = SpaceId(self.engine.spaces.lock().last_id + 1);
        let body = Body::CreateSpace {
            template: template.map(Space::id),
            label,
        };
        let lsn = self.engine.perform(&Record { space: id, body })?;
        let state = self.engine.space(id).expect("the space was just created");
        drop(quiet);
        self.engine.durable(lsn).wait()?;
        Ok(Space {
            engine: self.engine.clone(),
            state,
        })
    }

    pub fn relabel_space(&self, space: &Space, label: &[u8]) -> Result<()> {
        check_label(label)?;
        self.perform_alone(space, Body::RelabelSpace { label })
    }

    /// Durably drops a space. Handles to it find no trees from then on.
    pub fn drop_space(&self, space: &Space) -> Result<()> {
        self.perform_alone(space, Body::DropSpace)
    }

    /// Durably gives a space the contents of `source`, copy-on-write. No writer may be unfinished
    /// in either, and no cursor open in `space`.
    pub fn restore_space(&self, space: &Space, source: &Space) -> Result<()> {
        self.perform_alone(
            space,
            Body::RestoreSpace {
                source: source.id(),
            },
        )
    }

    fn perform_alone(&self, space: &Space, body: Body) -> Result<()> {
        let quiet = self.engine.quiesce()?;
        self.engine.mark(b"");
        let lsn = self.engine.perform(&Record {
            space: space.id(),
            body,
        })?;
        drop(quiet);
        self.engine.durable(lsn).wait()
    }

    pub fn checkpoint_counts(&self) -> crate::CheckpointCounts {
        *self.engine.checkpointer.counts.lock()
    }

    pub fn checkpoint(&self) -> Result<()> {
        self.engine.checkpointer.counts.lock().requested += 1;
        self.engine.checkpoint()
    }

    /// A checkpoint that writes no dirty page, and leaves them all to redo. It is the extreme of
    /// what a checkpoint under load does, and lets a single-threaded simulation reach that case.
    pub fn checkpoint_tables(&self) -> Result<()> {
        self.engine.checkpoint_tables()
    }

    /// Stops the threads and takes a last checkpoint, so that the next start has nothing to redo.
    /// An archive gets all of the log.
    pub fn close(&self) -> Result<()> {
        self.stop_threads();
        self.checkpoint()?;
        if let Some(archiver) = self.archiver.as_ref() {
            archiver.archive_all()?;
        }
        Ok(())
    }

    /// Stops the threads. If it was this handle that created the store, removes the store's files and what it has
    /// archived, so that both folders are as they were found. The store must not be used afterwards.
    pub fn discard_if_new(&self) -> Result<()> {
        self.stop_threads();
        if !self.report.is_new {
            return Ok(());
        }
        if let Some(archiver) = &self.archiver {
            archiver.withdraw()?;
        }
        layout::remove_store(&self.engine.files)
    }

    fn stop_threads(&self) {
        self.engine.checkpointer.stop();
        self.engine.log.set_flusher(false);
        if let Some(archiver) = &self.archiver {
            archiver.stop();
        }
        for thread in self.threads.lock().drain(..) {
            // A thread that panicked has already said why.
            _ = thread.join();
        }
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        self.stop_threads();
    }
}

fn check_label(label: &[u8]) -> Result<()> {
    if label.len() > LABEL_BYTES_MAX {
        Err(Error::ValueTooLarge(label.len()))
    } else {
        Ok(())
    }
}
