//! What each log record does. A live change and its replay after a crash run this same code, so
//! recovery cannot drift from normal operation.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use crate::engine::{Engine, Shape, SpaceImage, SpaceState, TreeState};
use crate::entry;
use crate::ids::PageId;
use crate::log::{Action, Body, Edit, Record, Step, Update};
use crate::page::Page;
use crate::{Lsn, Result, SpaceId, Stamp, TreeId, WriterId};

impl Update<'_> {
    pub fn apply(&self, page: &mut Page, lsn: Lsn) {
        let header = entry::header(
            self.kind,
            Stamp {
                writer: self.link.writer,
                lsn,
            },
            self.before.is_none(),
        );
        match self.before {
            Some(_) => page.replace(self.index, self.key, [&header, self.body]),
            None => page.insert(self.index, self.key, [&header, self.body]),
        }
    }
}

impl Edit<'_> {
    pub fn apply(&self, page: &mut Page) {
        match self.action {
            Action::Insert { key, payload } => page.insert(self.index, key, [payload, &[]]),
            Action::Replace { key, payload } => page.replace(self.index, key, [payload, &[]]),
            Action::Remove => page.remove(self.index),
        }
    }
}

/// The application of the record at `lsn` to a space.
pub(crate) struct Redo<'a> {
    pub engine: &'a Engine,
    pub space: &'a SpaceState,
    pub lsn: Lsn,
    /// For a record older than the checkpoint, the checkpoint's dirty-page table. The checkpoint
    /// has all of such a record's effects, except those on the pages listed there.
    pub only_dirty: Option<&'a BTreeMap<PageId, Lsn>>,
}

impl Engine {
    /// Logs a record and applies it. The caller holds the gate, and no tree or page latch.
    pub fn perform(&self, record: &Record) -> Result<Lsn> {
        let lsn = self.log.append(record);
        self.log.or_stop(self.redo(lsn, record, None))?;
        Ok(lsn)
    }

    pub fn redo(
        &self,
        lsn: Lsn,
        record: &Record,
        only_dirty: Option<&BTreeMap<PageId, Lsn>>,
    ) -> Result<()> {
        if let (Body::CreateSpace { template, label }, None) = (&record.body, only_dirty) {
            return self.create_space(record.space, *template, label);
        }
        match self.space(record.space) {
            Some(space) => Redo {
                engine: self,
                space: &space,
                lsn,
                only_dirty,
            }
            .record(&record.body),
            None => Ok(()),
        }
    }

    fn create_space(&self, id: SpaceId, template: Option<SpaceId>, label: &[u8]) -> Result<()> {
        let image = match template.and_then(|template| self.space(template)) {
            Some(template) => self
                .pool
                .flush(&template.pages)
                .map(|()| template.image())?,
            None => SpaceImage::empty(),
        };
        let mut spaces = self.spaces.lock();
        spaces.last_id = spaces.last_id.max(id.0);
        spaces.by_id.insert(
            id,
            SpaceState::new(
                id,
                SpaceImage {
                    label: label.to_vec(),
                    ..image
                },
            ),
        );
        Ok(())
    }
}

impl Redo<'_> {
    fn record(&self, body: &Body) -> Result<()> {
        match body {
            Body::Update(update) => {
                self.change(update.page, |page| update.apply(page, self.lsn))?
            }
            Body::Edit(edit)
            | Body::Compensation {
                edit: Some(edit), ..
            } => {
                self.change(edit.page, |page| edit.apply(page))?;
            }
            Body::Reshape(steps) => self.steps(steps, None)?,
            _ if self.only_dirty.is_some() => {}
            Body::CreateTree { tree, link } => {
                self.space.last_tree.fetch_max(tree.0, Ordering::Relaxed);
                self.space.trees.write().extend(
                    [*tree, tree.overflow()].map(|id| (id, TreeState::new(None, link.writer))),
                );
            }
            Body::DropTree { tree } => self.drop_tree(*tree),
            Body::RelabelSpace { label } => *self.space.label.lock() = label.to_vec(),
            Body::DropSpace => self.drop_space(),
            Body::RestoreSpace { source } => self.restore_space(*source)?,
            Body::Begin
            | Body::Compensation { edit: None, .. }
            | Body::CondemnTree { .. }
            | Body::Prepare { .. }
            | Body::Mark { .. }
            | Body::Commit { .. }
            | Body::End { .. }
            | Body::CreateSpace { .. }
            | Body::Checkpoint => {}
        }
        Ok(())
    }

    /// Applies a reshape. A live one passes the tree latch that it holds.
    pub fn steps(&self, steps: &[Step], mut latched: Option<&mut Shape>) -> Result<()> {
        let pool = &self.engine.pool;
        let pages = &self.space.pages;
        for step in steps {
            match *step {
                Step::Allocate {
                    page,
                    tree,
                    level,
                    cells,
                } if self.concerns(page) => {
                    pages.table.lock().assign(page, tree);
                    pool.create(pages, page)?.change(self.lsn, |page| {
                        page.format(level);
                        page.append(cells);
                    });
                }
                Step::Allocate { .. } => {}
                Step::Append { page, cells } => self.change(page, |page| page.append(cells))?,
                Step::Truncate { page, count } => self.change(page, |page| page.truncate(count))?,
                Step::Edit(ref edit) => self.change(edit.page, |page| edit.apply(page))?,
                _ if self.only_dirty.is_some() => {}
                Step::Free { page } => pool.free(pages, page),
                Step::SetRoot { tree, page } => match &mut latched {
                    Some(shape) => shape.root = Some(page),
                    None => {
                        if let Some(existing) = self.space.trees.read().get(&tree) {
                            existing.shape.write().root = Some(page);
                        }
                    }
                },
            }
        }
        Ok(())
    }

    fn concerns(&self, page: PageId) -> bool {
        self.only_dirty
            .is_none_or(|dirty| dirty.get(&page).is_some_and(|first| *first <= self.lsn))
    }

    fn change(&self, page: PageId, change: impl FnOnce(&mut Page)) -> Result<()> {
        if self.concerns(page) {
            let mut page = self.engine.pool.write(&self.space.pages, page)?;
            if page.lsn() < self.lsn {
                page.change(self.lsn, change);
            }
        }
        Ok(())
    }

    fn drop_tree(&self, tree: TreeId) {
        let removed = [tree, tree.overflow()].map(|id| self.space.trees.write().remove(&id));
        retire(removed.into_iter().flatten());
        for page in self.pages(|owner| owner.overflow() == tree.overflow()) {
            self.engine.pool.free(&self.space.pages, page);
        }
    }

    fn drop_space(&self) {
        self.engine.spaces.lock().by_id.remove(&self.space.id);
        self.empty_space();
    }

    fn restore_space(&self, source: SpaceId) -> Result<()> {
        let Some(source) = self.engine.space(source) else {
            return Ok(());
        };
        self.engine.pool.flush(&source.pages)?;
        let SpaceImage {
            table,
            roots,
            last_tree,
            ..
        } = source.image();
        self.empty_space();
        *self.space.pages.table.lock() = table;
        self.space.last_tree.fetch_max(last_tree, Ordering::Relaxed);
        let trees = roots
            .into_iter()
            .map(|(id, root)| (id, TreeState::new(root, WriterId::default())));
        self.space.trees.write().extend(trees);
        Ok(())
    }

    fn empty_space(&self) {
        let removed = std::mem::take(&mut *self.space.trees.write());
        retire(removed.into_values());
        for page in self.pages(|_| true) {
            self.engine.pool.forget(&self.space.pages, page);
        }
        *self.space.pages.table.lock() = Default::default();
    }

    fn pages(&self, is_wanted: impl Fn(TreeId) -> bool) -> Vec<PageId> {
        let table = self.space.pages.table.lock();
        table
            .owners()
            .filter_map(|(page, owner)| is_wanted(owner).then_some(page))
            .collect()
    }
}

/// Waits for those inside the trees to leave, and turns away all who come later.
fn retire(trees: impl Iterator<Item = Arc<TreeState>>) {
    for tree in trees {
        *tree.shape.write() = Shape {
            root: None,
            dropped: true,
            version: 0,
        };
    }
}
