//! Fuzzy checkpoints, which bound both the log and the time that recovery takes.
//!
//! 1. Write the dirty pages, while transactions go on and dirty some of them again.
//! 2. Close the change gate for a moment: log a `Checkpoint` record, and copy the page tables, the
//!    dirty-page tables and the transaction table.
//! 3. Sync the log. This is the write-ahead rule: no page becomes part of the durable database
//!    before the records that could undo it.
//! 4. Write the copies, sync, and switch the root.
//! 5. Let go of the previous checkpoint's slots, and of the log that nobody needs now.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::engine::Engine;
use crate::log::{Body, Record};
use crate::manifest::{Image, Manifest};
use crate::{Lsn, PAGE_BYTES, Result, SpaceId};

/// A checkpoint is due once the log has grown by this many times the dirty pages, which keeps its
/// cost a fixed share of the writing...
const LOG_PER_DIRTY_BYTE: u64 = 4;
/// ...but not within fewer segments than this, nor later than after this many.
const SEGMENTS_MIN: u64 = 2;
const SEGMENTS_MAX: u64 = 64;
const INTERVAL_MAX: Duration = Duration::from_secs(300);

#[derive(Default)]
pub(crate) struct Checkpointer {
    /// The last durable checkpoint. Locked for the whole of the next one.
    pub last: Mutex<Manifest>,
    thread: OnceLock<Thread>,
    /// The log position at which to wake the thread.
    alarm: AtomicU64,
    stopping: AtomicBool,
    pub counts: Mutex<CheckpointCounts>,
}

/// The checkpoints since the store was opened.
#[derive(Clone, Copy, Default)]
pub struct CheckpointCounts {
    /// Those that the store took by itself, as time passed or the log grew.
    pub scheduled: u64,
    pub requested: u64,
}

impl Checkpointer {
    #[inline]
    pub fn notice(&self, log_end: Lsn) {
        if log_end.0 >= self.alarm.load(Ordering::Relaxed)
            && let Some(thread) = self.thread.get()
        {
            self.alarm.store(u64::MAX, Ordering::Relaxed);
            thread.unpark();
        }
    }

    pub fn attach(&self, thread: Thread) {
        self.thread.get_or_init(|| thread);
    }

    pub fn stop(&self) {
        self.stopping.store(true, Ordering::SeqCst);
        if let Some(thread) = self.thread.get() {
            thread.unpark();
        }
    }
}

impl Engine {
    /// Takes checkpoints as they fall due, until stopped. A failure stops the store, and is
    /// reported to whoever uses it next.
    pub fn run_checkpointer(&self) {
        let segment_bytes = self.log.segments.segment_bytes();
        let mut position = self.log.end();
        let mut time = Instant::now();
        while !self.checkpointer.stopping.load(Ordering::SeqCst) {
            let grown = self.log.end().0 - position.0;
            let allowed = (LOG_PER_DIRTY_BYTE * self.bytes_to_checkpoint())
                .clamp(SEGMENTS_MIN * segment_bytes, SEGMENTS_MAX * segment_bytes);
            if grown >= allowed || (grown > 0 && time.elapsed() >= INTERVAL_MAX) {
                self.checkpointer.counts.lock().scheduled += 1;
                if self.checkpoint().is_err() {
                    return;
                }
                position = self.log.end();
                time = Instant::now();
            }
            self.checkpointer
                .alarm
                .store(self.log.end().0 + segment_bytes, Ordering::Relaxed);
            thread::park_timeout(INTERVAL_MAX);
        }
    }

    fn bytes_to_checkpoint(&self) -> u64 {
        let dirty_pages = || {
            self.all_spaces()
                .iter()
                .map(|space| space.pages.table.lock().dirty.len())
                .sum()
        };
        (PAGE_BYTES
            * if self.options.durable {
                dirty_pages()
            } else {
                0
            }) as u64
    }

    pub fn checkpoint(&self) -> Result<()> {
        self.write_dirty_pages()?;
        self.checkpoint_tables()
    }

    fn write_dirty_pages(&self) -> Result<()> {
        self.log.check()?;
        let spaces = if self.options.durable {
            self.all_spaces()
        } else {
            Vec::new()
        };
        self.log.or_stop(
            spaces
                .iter()
                .try_for_each(|space| self.pool.flush(&space.pages)),
        )
    }

    /// Steps 2 to 5. A store that need not survive a crash has nothing to save, and only takes the last.
    pub fn checkpoint_tables(&self) -> Result<()> {
        let mut last = self.checkpointer.last.lock();
        let needed = if self.options.durable {
            self.save(&mut last)
        } else {
            self.oldest_writer()
        };
        self.log
            .or_stop(needed.and_then(|needed| self.release(needed)))
    }

    fn oldest_writer(&self) -> Result<Lsn> {
        let _quiet = self.quiesce()?;
        Ok(self
            .writers
            .lock()
            .keys()
            .next()
            .map_or(self.log.end(), |writer| writer.0))
    }

    /// Returns the oldest record that recovery from the new checkpoint could need.
    fn save(&self, last: &mut Manifest) -> Result<Lsn> {
        let image = self.capture()?;
        self.log.flush()?;
        assert!(self.log.durable() > image.lsn, "the write-ahead rule");
        let needed = image.log_start();
        *last = Manifest::save(
            &self.pool.data,
            image,
            last.generation + 1,
            self.log.segments.segment_bytes(),
        )?;
        Ok(needed)
    }

    fn capture(&self) -> Result<Image> {
        let _quiet = self.quiesce()?;
        let last_space = self.spaces.lock().last_id;
        Ok(Image {
            lsn: self.log.append(&Record {
                space: SpaceId(0),
                body: Body::Checkpoint,
            }),
            last_space,
            spaces: self
                .all_spaces()
                .iter()
                .map(|space| (space.id, space.image()))
                .collect(),
            writers: self
                .writers
                .lock()
                .iter()
                .map(|(id, state)| (*id, *state.lock()))
                .collect(),
        })
    }

    /// Readers are consulted after `needed` was fixed: one that starts later wants only the
    /// records of writers that were unfinished then, or had not begun.
    fn release(&self, needed: Lsn) -> Result<()> {
        let wanted = self
            .all_spaces()
            .into_iter()
            .map(|space| Lsn(space.versions_from.load(Ordering::SeqCst)));
        let unarchived = Lsn(self.log_kept_from.load(Ordering::SeqCst));
        self.log
            .discard_before(wanted.fold(needed.min(unarchived), Lsn::min))?;
        self.pool.data.shrink()
    }
}
