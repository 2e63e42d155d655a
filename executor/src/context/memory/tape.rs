//! Temporary storage. All that a session spills shares one file, so it needs one descriptor however much spills at once.
//!
//! The file is a pool of blocks, and a [`Tape`] is a list of them. Blocks that have been read for the last time are used
//! again, and the file is closed with its last tape.

use std::cell::{Cell, RefCell};
use std::mem;
use std::rc::{Rc, Weak};

use lockpoint_txn::storage::TemporaryFile;
use lockpoint_types::{Error, Result, bail};

use super::reaper;
use crate::context::Context;
use crate::lock_text::OrSql;

pub(crate) const BLOCK_BYTES: usize = 32 << 10;

/// How many new blocks share one look at the disk's free space.
const BLOCKS_PER_CHECK: u64 = 64;

/// A session's temporary storage.
#[derive(Default)]
pub(crate) struct Spill {
    pool: RefCell<Weak<Pool>>,
    /// The bytes written since `EXPLAIN ANALYZE` last took this count.
    pub written_bytes: Cell<u64>,
}

struct Pool {
    /// None only while it is dropped.
    file: Option<TemporaryFile>,
    block_count: Cell<u64>,
    free: RefCell<Vec<u64>>,
}

impl Pool {
    fn of(cx: &Context) -> Result<Rc<Pool>> {
        if let Some(pool) = cx.spill.pool.borrow().upgrade() {
            return Ok(pool);
        }
        let pool = Rc::new(Pool {
            file: Some(cx.instance.store().temporary_file().or_sql()?),
            block_count: Cell::new(0),
            free: RefCell::default(),
        });
        cx.spill.pool.replace(Rc::downgrade(&pool));
        Ok(pool)
    }

    fn file(&self) -> &TemporaryFile {
        self.file.as_ref().expect("a pool has its file")
    }

    fn allocate(&self, cx: &Context) -> Result<u64> {
        let count = self.block_count.get();
        let used = count as usize - self.free.borrow().len();
        if let Some(limit) = cx.settings().temp_file_limit
            && (used + 1) * BLOCK_BYTES > limit
        {
            bail!(
                CONFIGURATION_LIMIT_EXCEEDED,
                "temporary file size exceeds temp_file_limit ({}kB)",
                limit >> 10
            );
        }
        if let Some(block) = self.free.borrow_mut().pop() {
            return Ok(block);
        }
        if count.is_multiple_of(BLOCKS_PER_CHECK) {
            self.file()
                .check_room(offset_of(BLOCKS_PER_CHECK))
                .or_sql()?;
        }
        self.block_count.set(count + 1);
        Ok(count)
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        reaper::close(self.file.take(), offset_of(self.block_count.get()) as usize);
    }
}

fn offset_of(block: u64) -> u64 {
    block * BLOCK_BYTES as u64
}

/// Bytes that are appended and read back.
pub(crate) struct Tape {
    pool: Rc<Pool>,
    blocks: Vec<u64>,
    /// What follows the blocks.
    tail: Vec<u8>,
    len: u64,
}

impl Tape {
    pub fn new(cx: &Context) -> Result<Tape> {
        Ok(Tape {
            pool: Pool::of(cx)?,
            blocks: Vec::new(),
            tail: Vec::with_capacity(BLOCK_BYTES),
            len: 0,
        })
    }

    pub fn len(&self) -> u64 {
        self.len
    }

    /// After a failure, what was written before can still be read.
    #[inline]
    pub fn write(&mut self, cx: &Context, mut bytes: &[u8]) -> Result<()> {
        self.len += bytes.len() as u64;
        while let Some((filling, rest)) = bytes.split_at_checked(BLOCK_BYTES - self.tail.len()) {
            self.tail.extend_from_slice(filling);
            self.write_tail(cx)?;
            bytes = rest;
        }
        self.tail.extend_from_slice(bytes);
        Ok(())
    }

    fn write_tail(&mut self, cx: &Context) -> Result<()> {
        let block = self.pool.allocate(cx)?;
        let written = self.pool.file().write_at(offset_of(block), &self.tail);
        written
            .inspect_err(|_| self.pool.free.borrow_mut().push(block))
            .or_sql()?;
        self.blocks.push(block);
        cx.spill
            .written_bytes
            .update(|bytes| bytes + self.tail.len() as u64);
        self.tail.clear();
        cx.check_interrupts_after(BLOCK_BYTES)
    }

    /// Fills all of `buffer`, from what has been written.
    pub fn read_at(&self, mut offset: u64, mut buffer: &mut [u8]) -> Result<()> {
        while !buffer.is_empty() {
            let within = offset as usize % BLOCK_BYTES;
            let length = buffer.len().min(BLOCK_BYTES - within);
            let (piece, rest) = buffer.split_at_mut(length);
            match self.blocks.get((offset / BLOCK_BYTES as u64) as usize) {
                Some(block) => self
                    .pool
                    .file()
                    .read_at(offset_of(*block) + within as u64, piece)
                    .or_sql()?,
                None => piece.copy_from_slice(&self.tail[within..][..length]),
            }
            offset += length as u64;
            buffer = rest;
        }
        Ok(())
    }

    /// Ends the writing. The reader takes no memory for a block until it is first used.
    pub fn into_reader(mut self, cx: &Context) -> Result<TapeReader> {
        if !self.tail.is_empty() {
            self.write_tail(cx)?;
        }
        self.tail = Vec::new();
        self.blocks.reverse();
        Ok(TapeReader {
            unread: self,
            block: Vec::new(),
            position: 0,
        })
    }
}

impl Drop for Tape {
    fn drop(&mut self) {
        self.pool
            .free
            .borrow_mut()
            .extend(mem::take(&mut self.blocks));
    }
}

/// Reads a tape once, in order, and frees its blocks on the way.
pub(crate) struct TapeReader {
    /// Its blocks are in reverse.
    unread: Tape,
    block: Vec<u8>,
    position: usize,
}

impl TapeReader {
    #[inline]
    pub fn is_at_end(&self) -> bool {
        self.position == self.block.len() && self.unread.len == 0
    }

    /// Replaces the contents of `out` with the next `length` bytes.
    #[inline]
    pub fn read(&mut self, cx: &Context, length: usize, out: &mut Vec<u8>) -> Result<()> {
        out.clear();
        out.reserve(length);
        loop {
            let available = &self.block[self.position..];
            let taken = available.len().min(length - out.len());
            out.extend_from_slice(&available[..taken]);
            self.position += taken;
            if out.len() == length {
                return Ok(());
            }
            self.read_block(cx)?;
        }
    }

    fn read_block(&mut self, cx: &Context) -> Result<()> {
        let Tape {
            pool, blocks, len, ..
        } = &mut self.unread;
        let block = blocks
            .pop()
            .ok_or_else(|| Error::internal("a tape was read past its end"))?;
        pool.free.borrow_mut().push(block);
        self.block
            .resize((*len).min(BLOCK_BYTES as u64) as usize, 0);
        self.position = 0;
        *len -= self.block.len() as u64;
        pool.file()
            .read_at(offset_of(block), &mut self.block)
            .or_sql()?;
        cx.check_interrupts_after(BLOCK_BYTES)
    }
}
