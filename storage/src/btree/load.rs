//! Fills a new tree from sorted keys, a whole leaf to a log record.

use super::reshape::Split;
use crate::entry::UNSTAMPED;
use crate::page::{CAPACITY, Cell, footprint, push_cell};
use crate::{Error, KEY_BYTES_MAX, Result, Space, TreeId};

/// Leaves keep a little room, so that the first inserts do not split every one of them.
const FILL_BYTES: usize = CAPACITY * 9 / 10;

/// Loads keys with empty values. They have no stamp and no undo, so the tree must be one that the
/// loading transaction created: rolling back drops it whole.
pub struct Loader<'a> {
    space: &'a Space,
    tree: TreeId,
    cells: Vec<u8>,
    used: usize,
    last_key: Option<Vec<u8>>,
}

impl<'a> Loader<'a> {
    pub fn new(space: &'a Space, tree: TreeId) -> Loader<'a> {
        Loader {
            space,
            tree,
            cells: Vec::new(),
            used: 0,
            last_key: None,
        }
    }

    pub fn push(&mut self, key: &[u8]) -> Result<()> {
        if key.len() > KEY_BYTES_MAX {
            return Err(Error::KeyTooLarge(key.len()));
        }
        assert!(
            self.last_key.as_deref() < Some(key),
            "keys must be loaded in ascending order"
        );
        key.clone_into(self.last_key.get_or_insert_default());
        let needed = footprint(key.len(), UNSTAMPED.len());
        if self.used + needed > FILL_BYTES {
            self.write_leaf()?;
        }
        push_cell(&mut self.cells, key, [UNSTAMPED, &[]]);
        self.used += needed;
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        if self.cells.is_empty() {
            Ok(())
        } else {
            self.write_leaf()
        }
    }

    fn write_leaf(&mut self) -> Result<()> {
        let _changing = self.space.engine.change()?;
        let tree = self.space.tree(self.tree)?;
        let mut shape = tree.exclusive()?;
        let cells = &self.cells[..];
        let separator = Cell::parse(&self.cells).key;
        loop {
            let Some(root) = shape.root else {
                break tree.plant(&mut shape, cells)?;
            };
            let path = tree.path(root, separator)?;
            let kept = tree.last_page(&path)?.count();
            if tree.add_sibling(
                &mut shape,
                &path,
                Split {
                    kept,
                    separator,
                    cells,
                },
            )? {
                break;
            }
        }
        self.cells.clear();
        self.used = 0;
        Ok(())
    }
}
