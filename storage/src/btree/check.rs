//! Verifies a tree's structure, and measures it on the way.

use super::{Tree, child};
use crate::entry::{Entry, Kind};
use crate::ids::PageId;
use crate::{KeyRange, Result};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TreeShape {
    pub height: usize,
    pub pages: usize,
    pub used_bytes: usize,
    pub entries: usize,
    pub tombstones: usize,
}

impl Tree<'_> {
    /// Checks that keys are in order and within their parents' bounds, that leaves are level, and
    /// that the tree reaches exactly the pages it owns. Adds what it finds to `totals`.
    pub fn check(&self, totals: &mut TreeShape) -> Result<()> {
        let shape = self.exclusive()?;
        let pages_before = totals.pages;
        if let Some(root) = shape.root {
            let level = self.page(root)?.level();
            totals.height = totals.height.max(usize::from(level) + 1);
            self.check_page(root, level, KeyRange::default(), totals)?;
        }
        let owned = self
            .space
            .pages
            .table
            .lock()
            .owners()
            .filter(|(_, owner)| *owner == self.id)
            .count();
        self.require(
            owned == totals.pages - pages_before,
            "it owns pages that it does not reach",
        )
    }

    fn check_page(
        &self,
        id: PageId,
        level: u8,
        bounds: KeyRange,
        totals: &mut TreeShape,
    ) -> Result<()> {
        let page = self.page(id)?;
        let cells: Vec<_> = (0..page.count()).map(|index| page.cell(index)).collect();
        self.require(page.level() == level, "its leaves are at different depths")?;
        self.require(
            cells.is_sorted_by(|a, b| a.key < b.key),
            "a page's keys are out of order",
        )?;
        self.require(
            cells.iter().all(|cell| bounds.contains(cell.key)),
            "a key is in the wrong page",
        )?;
        totals.pages += 1;
        totals.used_bytes += page.used();
        if level == 0 {
            let tombstones = cells
                .iter()
                .filter(|cell| Entry::parse(cell.payload).kind == Kind::Tombstone)
                .count();
            totals.tombstones += tombstones;
            totals.entries += cells.len() - tombstones;
            return Ok(());
        }
        self.require(
            cells.first().is_some_and(|cell| cell.key == bounds.start),
            "a branch lacks its bound",
        )?;
        let children: Vec<_> = (0..cells.len())
            .map(|index| {
                let end = cells
                    .get(index + 1)
                    .map(|next| next.key.to_vec())
                    .or_else(|| bounds.end.clone());
                (
                    child(&page, index),
                    KeyRange {
                        start: cells[index].key.to_vec(),
                        end,
                    },
                )
            })
            .collect();
        drop(page);
        for (id, bounds) in children {
            self.check_page(id, level - 1, bounds, totals)?;
        }
        Ok(())
    }

    fn require(&self, holds: bool, fault: &str) -> Result<()> {
        let describe = || {
            format!(
                "in tree {} of database {}, {fault}",
                self.id.0, self.space.id.0
            )
        };
        if holds {
            Ok(())
        } else {
            Err(self.engine.pool.data.damaged(describe()))
        }
    }
}
