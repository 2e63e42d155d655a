//! An external merge sort of byte strings, for building indexes larger than memory.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::ops::Range;

use crate::codec::array_at;
use crate::folder::{Files, NamedFile};
use crate::layout;
use crate::{Error, KEY_BYTES_MAX, Result};

const IO_BYTES: usize = 32 << 10;
/// So few items are sorted by comparing them whole.
const COMPARED_ITEMS_MAX: usize = 8;

/// Items are kept as `| length u16 | bytes |`, in memory and in the file.
pub struct Sorter {
    files: Files,
    memory_bytes: usize,
    items: Vec<u8>,
    /// Each item's first eight bytes, which settle most comparisons, and its offset in `items`.
    order: Vec<(u64, usize)>,
    file: Option<NamedFile>,
    runs: Vec<Range<u64>>,
}

/// The item that `bytes` starts with, with its length in front, if all of it is there.
fn framed(bytes: &[u8]) -> Option<&[u8]> {
    bytes.get(..2 + usize::from(u16::from_le_bytes(*bytes.first_chunk()?)))
}

/// Eight bytes of an item from `depth` on, padded with zeros, as a number that sorts as they do.
fn word_at(item: &[u8], depth: usize) -> u64 {
    let rest = item.get(depth..).unwrap_or_default();
    let padded = || std::array::from_fn(|place| rest.get(place).copied().unwrap_or(0));
    u64::from_be_bytes(rest.first_chunk().copied().unwrap_or_else(padded))
}

/// Sorts by one word at a time, so that items with a common start are not fetched again for each comparison.
fn sort_by_words<'a>(order: &mut [(u64, usize)], item: impl Fn(usize) -> &'a [u8]) {
    let mut pending = vec![(order, 0)];
    while let Some((group, depth)) = pending.pop() {
        group.sort_unstable_by_key(|(word, _)| *word);
        let depth = depth + size_of::<u64>();
        for tied in group.chunk_by_mut(|a, b| a.0 == b.0) {
            if tied.len() <= COMPARED_ITEMS_MAX || tied.iter().all(|it| item(it.1).len() <= depth) {
                tied.sort_unstable_by_key(|it| item(it.1));
                continue;
            }
            for (word, offset) in tied.iter_mut() {
                *word = word_at(item(*offset), depth);
            }
            pending.push((tied, depth));
        }
    }
}

impl Sorter {
    pub(crate) fn new(files: Files, memory_bytes: usize) -> Sorter {
        Sorter {
            files,
            memory_bytes,
            items: Vec::new(),
            order: Vec::new(),
            file: None,
            runs: Vec::new(),
        }
    }

    pub fn push(&mut self, item: &[u8]) -> Result<()> {
        if item.len() > KEY_BYTES_MAX {
            return Err(Error::KeyTooLarge(item.len()));
        }
        self.order.push((word_at(item, 0), self.items.len()));
        self.items
            .extend_from_slice(&(item.len() as u16).to_le_bytes());
        self.items.extend_from_slice(item);
        if self.items.len() + size_of_val(&self.order[..]) > self.memory_bytes {
            self.spill()?;
        }
        Ok(())
    }

    /// Empties memory into one sorted run.
    fn sorted_run(&mut self) -> Vec<u8> {
        let items = &self.items;
        let item = |offset: usize| {
            &items[offset..][..2 + usize::from(u16::from_le_bytes(array_at(items, offset)))]
        };
        sort_by_words(&mut self.order, |offset| &item(offset)[2..]);
        let mut run = Vec::with_capacity(items.len());
        for (_, offset) in self.order.drain(..) {
            run.extend_from_slice(item(offset));
        }
        self.items.clear();
        run
    }

    fn spill(&mut self) -> Result<()> {
        let run = self.sorted_run();
        let file = match &mut self.file {
            Some(file) => file,
            none => {
                let name = layout::unused_scratch_name();
                let file = self.files.open(&name)?;
                self.files.remove(&name)?;
                none.insert(file)
            }
        };
        let start = self.runs.last().map_or(0, |run| run.end);
        self.runs.push(start..start + run.len() as u64);
        file.write_at(start, &run)
    }

    pub fn finish(mut self) -> Result<Sorted> {
        let in_memory = Run {
            buffer: self.sorted_run(),
            consumed: 0,
            unread: 0..0,
        };
        let on_file = self.runs.into_iter().map(|unread| Run {
            buffer: Vec::new(),
            consumed: 0,
            unread,
        });
        let mut runs: Vec<_> = on_file.chain([in_memory]).collect();
        let mut heads = BinaryHeap::new();
        for (index, run) in runs.iter_mut().enumerate() {
            heads.extend(
                run.next(self.file.as_ref())?
                    .map(|item| Reverse((item.to_vec(), index))),
            );
        }
        Ok(Sorted {
            file: self.file,
            runs,
            heads,
        })
    }
}

struct Run {
    buffer: Vec<u8>,
    consumed: usize,
    unread: Range<u64>,
}

impl Run {
    fn next(&mut self, file: Option<&NamedFile>) -> Result<Option<&[u8]>> {
        if let Some(file) = file.filter(|_| framed(&self.buffer[self.consumed..]).is_none()) {
            self.buffer.drain(..std::mem::take(&mut self.consumed));
            let kept = self.buffer.len();
            let wanted = IO_BYTES.min((self.unread.end - self.unread.start) as usize);
            self.buffer.resize(kept + wanted, 0);
            if file.read_at(self.unread.start, &mut self.buffer[kept..])? < wanted {
                return Err(Error::damaged(
                    &file.path,
                    "it is shorter than what was written to it",
                ));
            }
            self.unread.start += wanted as u64;
        }
        let item = framed(&self.buffer[self.consumed..]);
        self.consumed += item.map_or(0, <[u8]>::len);
        Ok(item.map(|item| &item[2..]))
    }
}

/// The items of a [`Sorter`], in ascending order.
pub struct Sorted {
    file: Option<NamedFile>,
    runs: Vec<Run>,
    /// The next item of each run that has one.
    heads: BinaryHeap<Reverse<(Vec<u8>, usize)>>,
}

impl Sorted {
    /// Puts the next item in `item`, or returns false at the end.
    pub fn next_into(&mut self, item: &mut Vec<u8>) -> Result<bool> {
        let Some(mut head) = self.heads.peek_mut() else {
            return Ok(false);
        };
        let Reverse((smallest, run)) = &mut *head;
        std::mem::swap(item, smallest);
        match self.runs[*run].next(self.file.as_ref())? {
            Some(next) => next.clone_into(smallest),
            None => {
                PeekMut::pop(head);
            }
        }
        Ok(true)
    }
}
