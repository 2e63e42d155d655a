//! The buffer pool: a bounded number of frames that cache pages, replaced by the clock algorithm.
//!
//! A frame's latch is also its pin. Finding a page takes no other lock: the space remembers which
//! frame last held it, and the finder checks that under the latch. Nobody holds two page latches,
//! so latches cannot deadlock and some frame can always be evicted.
//!
//! The pool steals: it writes uncommitted changes, and without waiting for the log. That is safe
//! because the page goes to a slot that recovery cannot reach until the next checkpoint, and the
//! checkpoint enforces the write-ahead rule before it switches the root.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};

use parking_lot::{Mutex, RwLock, RwLockReadGuard, RwLockWriteGuard};

use super::counts::{count_hit, count_read};
use super::sparse::SparseArray;
use super::{DataFile, PageTable};
use crate::ids::PageId;
use crate::page::Page;
use crate::{Lsn, Result};

/// Frames are numbered from 1, and this stands for none.
const ABSENT: u32 = 0;

/// Where the pages of one space are.
#[derive(Default)]
pub(crate) struct PageMap {
    pub table: Mutex<PageTable>,
    /// Each page's frame. An item changes only under the write latch of the frame concerned.
    frames: SparseArray<AtomicU32>,
}

impl PageMap {
    pub fn new(table: PageTable) -> Arc<PageMap> {
        Arc::new(PageMap {
            table: Mutex::new(table),
            frames: SparseArray::default(),
        })
    }
}

/// What becomes of a page that has to be read from the disk.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Caching {
    Keep,
    /// A scan of more pages than the pool holds would evict all others, and its own before it came back to them.
    Bypass,
}

pub(crate) struct Pool {
    pub data: DataFile,
    frames: SparseArray<Frame>,
    capacity: u32,
    clock: Mutex<Clock>,
}

#[derive(Default)]
struct Clock {
    /// Frames in use or on the free list. A frame's memory is allocated on first use.
    created: u32,
    free: Vec<u32>,
    hand: u32,
}

#[derive(Default)]
#[repr(align(64))]
struct Frame {
    content: RwLock<Content>,
    referenced: AtomicBool,
}

#[derive(Default)]
struct Content {
    home: Option<(Arc<PageMap>, PageId)>,
    dirty: bool,
    page: Page,
}

impl Content {
    fn holds(&self, map: &Arc<PageMap>, page: PageId) -> bool {
        self.home
            .as_ref()
            .is_some_and(|home| Arc::ptr_eq(&home.0, map) && home.1 == page)
    }

    fn vacate(&mut self) {
        if let Some((map, page)) = self.home.take() {
            map.frames.get(page.0).store(ABSENT, Ordering::Release);
        }
        self.dirty = false;
    }
}

type Latched<'a> = RwLockWriteGuard<'a, Content>;

pub(crate) struct PageRead<'a>(RwLockReadGuard<'a, Content>);
pub(crate) struct PageWrite<'a>(Latched<'a>);

impl Deref for PageRead<'_> {
    type Target = Page;

    fn deref(&self) -> &Page {
        &self.0.page
    }
}

impl Deref for PageWrite<'_> {
    type Target = Page;

    fn deref(&self) -> &Page {
        &self.0.page
    }
}

impl PageWrite<'_> {
    /// The only way to change a page: on behalf of the log record at `lsn`.
    pub fn change(&mut self, lsn: Lsn, change: impl FnOnce(&mut Page)) {
        let content = &mut *self.0;
        if !std::mem::replace(&mut content.dirty, true) {
            let (map, page) = content.home.as_ref().expect("a latched page has a home");
            map.table.lock().dirty.insert(*page, lsn);
        }
        change(&mut content.page);
        content.page.set_lsn(lsn);
    }
}

impl Pool {
    pub fn new(data: DataFile, capacity: u32) -> Pool {
        Pool {
            data,
            frames: SparseArray::default(),
            capacity,
            clock: Mutex::default(),
        }
    }

    /// The frame that held the page a moment ago.
    #[inline]
    fn hint(&self, map: &PageMap, page: PageId) -> Option<(u32, &Frame)> {
        let number = map.frames.get(page.0).load(Ordering::Acquire);
        let frame = (number != ABSENT).then(|| self.frames.get(number))?;
        if !frame.referenced.load(Ordering::Relaxed) {
            frame.referenced.store(true, Ordering::Relaxed);
        }
        Some((number, frame))
    }

    #[inline]
    pub fn read(&self, map: &Arc<PageMap>, page: PageId) -> Result<PageRead<'_>> {
        let cached = self.hint(map, page).map(|(_, frame)| frame.content.read());
        match cached.filter(|content| content.holds(map, page)) {
            Some(content) => {
                count_hit();
                Ok(PageRead(content))
            }
            None => Ok(PageRead(RwLockWriteGuard::downgrade(
                self.write(map, page)?.0,
            ))),
        }
    }

    pub fn write(&self, map: &Arc<PageMap>, page: PageId) -> Result<PageWrite<'_>> {
        self.latch(map, page, |content| self.load(map, page, content))
    }

    fn load(&self, map: &PageMap, page: PageId, content: &mut Page) -> Result<()> {
        let slot = map.table.lock().slot(page);
        let slot =
            slot.ok_or_else(|| self.data.damaged(format!("page {} is in no slot", page.0)))?;
        count_read();
        self.data.read(&slot, content.bytes_mut())
    }

    /// Copies a page as it was at some moment of this call.
    ///
    /// A page leaves its frame only once it has been written, and a slot is never overwritten while it is held. So
    /// a page that is in no frame can be read from its slot without a latch.
    pub fn copy(
        &self,
        map: &Arc<PageMap>,
        page: PageId,
        caching: Caching,
        copy: &mut Page,
    ) -> Result<()> {
        if caching == Caching::Bypass && map.frames.get(page.0).load(Ordering::Acquire) == ABSENT {
            return self.load(map, page, copy);
        }
        copy.bytes_mut()
            .copy_from_slice(self.read(map, page)?.bytes());
        Ok(())
    }

    pub fn capacity_pages(&self) -> u64 {
        self.capacity.into()
    }

    /// Latches a page that is about to be formatted, without reading it.
    pub fn create(&self, map: &Arc<PageMap>, page: PageId) -> Result<PageWrite<'_>> {
        self.latch(map, page, |_| Ok(()))
    }

    fn latch(
        &self,
        map: &Arc<PageMap>,
        page: PageId,
        load: impl FnOnce(&mut Page) -> Result<()>,
    ) -> Result<PageWrite<'_>> {
        loop {
            if let Some((_, content)) = self.resident(map, page) {
                count_hit();
                return Ok(PageWrite(content));
            }
            let (number, mut content) = self.empty_frame()?;
            let place = map.frames.get(page.0);
            if place
                .compare_exchange(ABSENT, number, Ordering::AcqRel, Ordering::Acquire)
                .is_err()
            {
                self.recycle(number, content);
                continue;
            }
            content.home = Some((map.clone(), page));
            if let Err(error) = load(&mut content.page) {
                self.recycle(number, content);
                return Err(error);
            }
            return Ok(PageWrite(content));
        }
    }

    fn resident(&self, map: &Arc<PageMap>, page: PageId) -> Option<(u32, Latched<'_>)> {
        loop {
            let (number, frame) = self.hint(map, page)?;
            let content = frame.content.write();
            if content.holds(map, page) {
                return Some((number, content));
            }
        }
    }

    fn recycle(&self, number: u32, mut content: Latched) {
        content.vacate();
        drop(content);
        self.clock.lock().free.push(number);
    }

    /// A free frame, else a new one, else one whose page has not been used for a turn of the clock.
    fn empty_frame(&self) -> Result<(u32, Latched<'_>)> {
        loop {
            let mut clock = self.clock.lock();
            let (number, is_victim) = if let Some(number) = clock.free.pop() {
                (number, false)
            } else if clock.created < self.capacity {
                clock.created += 1;
                (clock.created, false)
            } else {
                clock.hand = clock.hand % self.capacity + 1;
                (clock.hand, true)
            };
            drop(clock);
            let frame = self.frames.get(number);
            if frame.referenced.swap(false, Ordering::Relaxed) && is_victim {
                continue;
            }
            if let Some(mut content) = frame.content.try_write() {
                self.write_back(&mut content)?;
                content.vacate();
                return Ok((number, content));
            }
        }
    }

    fn write_back(&self, content: &mut Content) -> Result<()> {
        if let Some((map, page)) = content.home.as_ref().filter(|_| content.dirty) {
            let slot = self.data.write(content.page.bytes())?;
            map.table.lock().written(*page, slot);
            content.dirty = false;
        }
        Ok(())
    }

    /// Writes the pages of a space that are dirty now. Others may go on changing them.
    pub fn flush(&self, map: &Arc<PageMap>) -> Result<()> {
        let dirty: Vec<PageId> = map.table.lock().dirty.keys().copied().collect();
        let frames = dirty
            .into_iter()
            .filter_map(|page| self.resident(map, page));
        for (_, mut content) in frames {
            self.write_back(&mut content)?;
        }
        Ok(())
    }

    /// Frees a page that nobody can reach any more, with its frame and its slot.
    pub fn free(&self, map: &Arc<PageMap>, page: PageId) {
        self.forget(map, page);
        map.table.lock().free(page);
    }

    /// Frees the page's frame without writing it.
    pub fn forget(&self, map: &Arc<PageMap>, page: PageId) {
        if let Some((number, content)) = self.resident(map, page) {
            self.recycle(number, content);
        }
    }
}
