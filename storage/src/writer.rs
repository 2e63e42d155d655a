//! A transaction's changes. Its records form a chain through the log, and memory holds only the
//! chain's end, so a transaction may be of any size.
//!
//! The chain is walked backwards in two cases. Rollback restores before-images, and logs each as a
//! compensation record that points past what it undid, so no crash makes it undo anything twice.
//! After a commit, once no reader wants the old versions, [`Writer::finish`] collects the garbage:
//! tombstones, replaced overflow values and condemned trees. That is idempotent, and recovery
//! simply does it again if it finds no `End` record.
//!
//! A writer belongs to one space, but may change entries of another as well, all under its one commit.
//! Each record of the chain names the space that it changed.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use parking_lot::Mutex;

use crate::btree::Tree;
use crate::engine::TreeState;
use crate::entry::{Entry, HEADER_BYTES, Kind, inline_bytes_max};
use crate::log::{self, Body, Link, Record, Update};
use crate::overflow::{FRAGMENT_BYTES, Reference};
use crate::{
    Durable, Error, KEY_BYTES_MAX, Lsn, Result, Space, SpaceId, TreeId, VALUE_BYTES_MAX, WriterId,
};

const READY_PART_BYTES: usize = 64 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    /// Recovery would roll it back.
    Active,
    /// Recovery would keep it as it is, for its owner to decide.
    Prepared,
    /// Committed, with garbage that readers may still need.
    Committed,
    /// Committed, and its garbage is being collected.
    Collecting,
    /// Nothing is left for recovery to do.
    Done,
}

impl Phase {
    /// As a checkpoint stores it.
    pub fn code(self) -> u8 {
        match self {
            Phase::Active => 0,
            Phase::Prepared => 2,
            Phase::Committed | Phase::Collecting | Phase::Done => 1,
        }
    }

    pub fn from_code(code: u8) -> Option<Phase> {
        [Phase::Active, Phase::Committed, Phase::Prepared]
            .get(usize::from(code))
            .copied()
    }
}

/// A row of the transaction table. It changes only under the change gate.
#[derive(Clone, Copy, Debug)]
pub(crate) struct WriterStatus {
    pub space: SpaceId,
    pub last: Lsn,
    pub phase: Phase,
}

pub(crate) type WriterState = Mutex<WriterStatus>;

/// Must end with [`Writer::finish`], after a commit or a full rollback. One that is merely dropped
/// is left as a crash would leave it.
pub struct Writer {
    space: Space,
    id: WriterId,
    state: Arc<WriterState>,
    /// The end of the chain; after a commit, the next record to collect.
    last: Lsn,
    /// The earliest record that left garbage.
    first_garbage: Option<Lsn>,
    /// A record of the chain after which none left garbage, if one is known.
    last_garbage: Option<Lsn>,
}

impl Writer {
    pub fn begin(space: &Space) -> Result<Writer> {
        let _changing = space.engine.change()?;
        let last = space.engine.log.append(&Record {
            space: space.id(),
            body: Body::Begin,
        });
        let status = WriterStatus {
            space: space.id(),
            last,
            phase: Phase::Active,
        };
        Ok(Writer::register(space, WriterId(last), status))
    }

    pub(crate) fn register(space: &Space, id: WriterId, status: WriterStatus) -> Writer {
        let state = Arc::new(Mutex::new(status));
        space.engine.writers.lock().insert(id, state.clone());
        let first_garbage = (status.phase != Phase::Active).then_some(id.0);
        Writer {
            space: space.clone(),
            id,
            state,
            last: status.last,
            first_garbage,
            last_garbage: None,
        }
    }

    pub fn id(&self) -> WriterId {
        self.id
    }

    pub fn space(&self) -> &Space {
        &self.space
    }

    /// The position of the last change so far. Later changes get later stamps.
    pub fn position(&self) -> Lsn {
        self.last
    }

    fn link(&self) -> Link {
        Link {
            writer: self.id,
            previous: self.last,
        }
    }

    /// Moves the end of the chain in the transaction table, while the gate is still held. Any record
    /// after a ready record is the start of a rollback.
    fn publish(&self, lsn: Lsn) -> Lsn {
        *self.state.lock() = WriterStatus {
            space: self.space.id(),
            last: lsn,
            phase: Phase::Active,
        };
        lsn
    }

    /// Logs and applies a record of the chain that changes no leaf.
    fn perform(&mut self, body: Body) -> Result<()> {
        let _changing = self.space.engine.change()?;
        self.last = self.publish(self.space.engine.perform(&Record {
            space: self.space.id(),
            body,
        })?);
        Ok(())
    }

    pub fn create_tree(&mut self) -> Result<TreeId> {
        let tree = TreeId(self.space.state.last_tree.fetch_add(2, Ordering::Relaxed) + 2);
        self.perform(Body::CreateTree {
            link: self.link(),
            tree,
        })?;
        Ok(tree)
    }

    /// The tree stays readable until the writer has committed and finished.
    pub fn drop_tree(&mut self, tree: TreeId) -> Result<()> {
        self.perform(Body::CondemnTree {
            link: self.link(),
            tree,
        })?;
        self.note_garbage();
        Ok(())
    }

    /// Inserts `key`, or replaces its value.
    pub fn put(&mut self, tree: TreeId, key: &[u8], value: &[u8]) -> Result<()> {
        self.change(None, tree, key, Some(value))
    }

    pub fn delete(&mut self, tree: TreeId, key: &[u8]) -> Result<()> {
        self.change(None, tree, key, None)
    }

    /// Puts or, without a value, deletes `key` in another space. That space must not be cloned,
    /// restored or dropped before the writer has finished.
    pub fn change_in(
        &mut self,
        space: &Space,
        tree: TreeId,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<()> {
        self.change(Some(space), tree, key, value)
    }

    fn change(
        &mut self,
        other: Option<&Space>,
        tree: TreeId,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<()> {
        let value = match value {
            None if key.len() > KEY_BYTES_MAX => return Ok(()),
            None => return self.write(other, tree, key, Kind::Tombstone, &[]),
            Some(_) if key.len() > KEY_BYTES_MAX => return Err(Error::KeyTooLarge(key.len())),
            Some(value) => value,
        };
        if value.len() <= inline_bytes_max(key.len()) {
            return self.write(other, tree, key, Kind::Inline, value);
        }
        if value.len() > VALUE_BYTES_MAX {
            return Err(Error::ValueTooLarge(value.len()));
        }
        let reference = Reference {
            id: self.last,
            length: value.len(),
        };
        for (key, fragment) in reference.keys().zip(value.chunks(FRAGMENT_BYTES)) {
            self.write(other, tree.overflow(), &key, Kind::Inline, fragment)?;
        }
        self.write(other, tree, key, Kind::Overflow, &reference.encode())
    }

    fn write(
        &mut self,
        other: Option<&Space>,
        tree: TreeId,
        key: &[u8],
        kind: Kind,
        body: &[u8],
    ) -> Result<()> {
        let changing = self.space.engine.change()?;
        let opened = other.unwrap_or(&self.space).tree(tree)?;
        let place = opened.place(&changing, key, HEADER_BYTES + body.len())?;
        let before = place.payload().map(<[u8]>::to_vec);
        let kind_before = before
            .as_deref()
            .map_or(Kind::Tombstone, |before| Entry::parse(before).kind);
        if kind == Kind::Tombstone && kind_before == Kind::Tombstone {
            return Ok(());
        }
        let link = self.link();
        let page = place.page;
        let index = place.index;
        let before = before.as_deref();
        let update = Update {
            link,
            tree,
            page,
            index,
            key,
            kind,
            body,
            before,
        };
        self.last = self.publish(place.perform(Body::Update(update))?);
        if kind == Kind::Tombstone || kind_before == Kind::Overflow {
            drop(changing);
            self.note_garbage();
        }
        Ok(())
    }

    fn note_garbage(&mut self) {
        self.first_garbage.get_or_insert(self.last);
        self.last_garbage = Some(self.last);
    }

    /// Undoes the changes made after `position`; the default position undoes them all. A failure
    /// stops the store, since half a rollback must not be seen.
    pub fn roll_back_to(&mut self, position: Lsn) -> Result<()> {
        self.roll_back_towards(position, usize::MAX).map(drop)
    }

    /// Does the part of a rollback that takes `budget` records, and returns whether that was all.
    pub fn roll_back_towards(&mut self, position: Lsn, budget: usize) -> Result<bool> {
        let result = self.undo_after(position.max(self.id.0), budget);
        self.first_garbage
            .take_if(|first| *first > position && result != Ok(false));
        // What is undone must be passed over, by way of its compensation records.
        self.last_garbage.take_if(|last| *last > position);
        self.space.engine.log.or_stop(result)
    }

    fn undo_after(&mut self, position: Lsn, mut budget: usize) -> Result<bool> {
        let mut next = self.last;
        let mut frame = Vec::new();
        while next > position {
            if budget == 0 {
                return Ok(false);
            }
            let last = self.last;
            next = self.undo_record(next, &mut frame)?;
            // Compensation records are free, since a later call starts by passing over them again.
            budget -= usize::from(self.last != last);
        }
        Ok(true)
    }

    /// Undoes one record of the chain, and returns the next to undo.
    pub(crate) fn undo_record(&mut self, lsn: Lsn, frame: &mut Vec<u8>) -> Result<Lsn> {
        let (link, Record { space, body }) = self.read_chain(lsn, frame)?;
        match body {
            Body::Update(update) => self.undo_update(space, &update)?,
            Body::Compensation { .. } => {}
            body => {
                if let Body::CreateTree { tree, .. } = body {
                    self.destroy_tree(tree)?;
                }
                self.perform(Body::Compensation { link, edit: None })?;
            }
        }
        Ok(link.previous)
    }

    fn read_chain<'a>(&self, lsn: Lsn, frame: &'a mut Vec<u8>) -> Result<(Link, Record<'a>)> {
        let log = &self.space.engine.log;
        let record = log.read(lsn, frame)?;
        let link = record.link().filter(|link| link.writer == self.id);
        Ok((
            link.ok_or_else(|| log::unreadable(&log.segments, lsn))?,
            record,
        ))
    }

    /// A tree that a record of the chain has changed.
    fn with_tree<T>(
        &self,
        space: SpaceId,
        tree: TreeId,
        action: impl FnOnce(Tree) -> Result<T>,
    ) -> Result<T> {
        if space == self.space.id() {
            return action(self.space.tree(tree)?);
        }
        let engine = &self.space.engine;
        let other = engine.space(space).ok_or(Error::NoSuchTree(tree))?;
        action(Tree::open(engine, &other, tree)?)
    }

    /// Finds the key afresh: splits and merges may have moved it since.
    fn undo_update(&mut self, space: SpaceId, update: &Update) -> Result<()> {
        let changing = self.space.engine.change()?;
        let compensation = self.with_tree(space, update.tree, |tree| {
            let place = tree.place(&changing, update.key, update.before.map_or(0, <[u8]>::len))?;
            let edit = place.edit_to(
                update
                    .before
                    .filter(|before| !self.is_collected(Entry::parse(before))),
            );
            place.perform(Body::Compensation {
                link: update.link,
                edit,
            })
        });
        match compensation {
            Ok(lsn) => self.last = self.publish(lsn),
            Err(Error::NoSuchTree(_)) => {}
            Err(error) => return Err(error),
        }
        Ok(())
    }

    /// Whether this is a tombstone that its writer will not come back for. Restoring it would
    /// leak it, and no reader needs it.
    fn is_collected(&self, entry: Entry) -> bool {
        let writers = || {
            self.space
                .engine
                .writers
                .lock()
                .get(&entry.stamp.writer)
                .cloned()
        };
        entry.kind == Kind::Tombstone
            && writers().is_none_or(|state| state.lock().phase == Phase::Collecting)
    }

    fn destroy_tree(&self, tree: TreeId) -> Result<()> {
        let _changing = self.space.engine.change()?;
        self.space
            .engine
            .perform(&Record {
                space: self.space.id(),
                body: Body::DropTree { tree },
            })
            .map(drop)
    }

    /// Logs a ready record. Once the result completes, only a commit or a rollback ends the writer:
    /// after a crash, [`crate::Store::take_prepared`] hands it back with `record`, which must not be empty.
    pub fn prepare(&mut self, record: &[u8]) -> Result<Durable> {
        self.space.engine.mark(b"");
        let mut parts = record.chunks(READY_PART_BYTES).peekable();
        while let Some(part) = parts.next() {
            let _changing = self.space.engine.change()?;
            let is_last = parts.peek().is_none();
            let body = Body::Prepare {
                link: self.link(),
                part,
                is_last,
            };
            self.last = self.publish(self.space.engine.log.append(&Record {
                space: self.space.id(),
                body,
            }));
            if is_last {
                self.state.lock().phase = Phase::Prepared;
            }
        }
        Ok(self.space.engine.durable(self.last))
    }

    /// The ready record that the chain ends with.
    pub(crate) fn ready_record(&self) -> Result<Vec<u8>> {
        let mut next = self.last;
        let mut frame = Vec::new();
        let mut parts = Vec::new();
        while next > self.id.0
            && let (link, record) = self.read_chain(next, &mut frame)?
            && let Body::Prepare { part, .. } = record.body
        {
            parts.push(part.to_vec());
            next = link.previous;
        }
        Ok(parts.into_iter().rev().flatten().collect())
    }

    /// Marks the trees that it created as its own again, which a checkpoint does not record. For
    /// recovery, while nobody has a tree open.
    pub(crate) fn reclaim_trees(&self) -> Result<()> {
        let mut next = self.last;
        let mut frame = Vec::new();
        while next > self.id.0 {
            let (link, record) = self.read_chain(next, &mut frame)?;
            if let Body::CreateTree { tree, .. } = record.body
                && let Some(state) = self.space.state.trees.write().get_mut(&tree)
            {
                let root = state.shape.read().root;
                *state = TreeState::new(root, self.id);
            }
            next = link.previous;
        }
        Ok(())
    }

    /// Logs the commit. It holds once the result completes.
    pub fn commit(&mut self) -> Result<Durable> {
        let _changing = self.space.engine.change()?;
        let has_garbage = self.has_garbage();
        let body = Body::Commit {
            writer: self.id,
            has_garbage,
            unix_micros: log::unix_micros(),
        };
        let lsn = self.space.engine.log.append(&Record {
            space: self.space.id(),
            body,
        });
        self.state.lock().phase = if has_garbage {
            Phase::Committed
        } else {
            Phase::Done
        };
        Ok(self.space.engine.durable(lsn))
    }

    /// Whether finishing must wait until no reader wants the versions that this writer replaced.
    pub fn has_garbage(&self) -> bool {
        self.first_garbage.is_some()
    }

    /// Collects garbage and leaves the transaction table. Visits at most `budget` records, which it
    /// deducts, and returns whether it is done.
    pub fn finish(&mut self, budget: &mut usize) -> Result<bool> {
        if let Some(first) = self.first_garbage {
            assert_ne!(
                self.state.lock().phase,
                Phase::Active,
                "finished without a commit or a rollback"
            );
            self.state.lock().phase = Phase::Collecting;
            self.last = self.last_garbage.take().unwrap_or(self.last);
            let mut frame = Vec::new();
            while self.last >= first && self.last > self.id.0 {
                let Some(left) = budget.checked_sub(1) else {
                    return Ok(false);
                };
                *budget = left;
                let (link, record) = self.read_chain(self.last, &mut frame)?;
                match self.collect(record) {
                    Ok(()) | Err(Error::NoSuchTree(_)) => self.last = link.previous,
                    Err(error) => return Err(error),
                }
            }
        }
        let engine = &self.space.engine;
        let _changing = engine.change()?;
        if self.state.lock().phase != Phase::Done {
            engine.log.append(&Record {
                space: self.space.id(),
                body: Body::End { writer: self.id },
            });
        }
        engine.writers.lock().remove(&self.id);
        Ok(true)
    }

    /// Collects what the record at `self.last` left behind.
    fn collect(&self, Record { space, body }: Record) -> Result<()> {
        match body {
            Body::CondemnTree { tree, .. } => self.destroy_tree(tree),
            Body::Update(Update {
                tree,
                key,
                kind,
                before,
                ..
            }) => {
                if let Some(Entry {
                    kind: Kind::Overflow,
                    body,
                    ..
                }) = before.map(Entry::parse)
                {
                    for key in Reference::decode(body).keys() {
                        self.purge(space, tree.overflow(), &key, None)?;
                    }
                }
                if kind == Kind::Tombstone {
                    self.purge(space, tree, key, Some(self.last))
                } else {
                    Ok(())
                }
            }
            _ => Ok(()),
        }
    }

    /// Removes a cell for good; if `written_at` is given, only while it is still that version.
    fn purge(
        &self,
        space: SpaceId,
        tree: TreeId,
        key: &[u8],
        written_at: Option<Lsn>,
    ) -> Result<()> {
        let changing = self.space.engine.change()?;
        self.with_tree(space, tree, |tree| {
            let place = tree.place(&changing, key, 0)?;
            let current = place
                .payload()
                .map(|payload| Entry::parse(payload).stamp.lsn);
            match place
                .edit_to(None)
                .filter(|_| written_at.is_none() || written_at == current)
            {
                Some(edit) => place.perform(Body::Edit(edit)).map(drop),
                None => Ok(()),
            }
        })
    }
}
