//! An optimistic transaction's private changes, which reach the trees only when it commits.
//!
//! Changes are numbered, and all are kept. A view shows those before some number, so a statement
//! does not meet its own writes, and a savepoint is a number too.

use std::collections::BTreeMap;

use lockpoint_storage::{Direction, KeyRange, TreeId};

use crate::{Error, Result};

pub(crate) const WORKSPACE_BYTES_MAX: usize = 256 << 20;
/// What the maps and lists take for a change, roughly.
const CHANGE_OVERHEAD_BYTES: usize = 128;

/// `None` is a deletion.
type Value = Option<Vec<u8>>;
/// A key and what becomes of it.
pub(crate) type Change = (Vec<u8>, Value);

/// The changes to one key, oldest first, each with its number.
#[derive(Default)]
pub(crate) struct History(Vec<(usize, Value)>);

impl History {
    /// The last change numbered below `until`.
    pub fn before(&self, until: usize) -> Option<Option<&[u8]>> {
        self.0
            .iter()
            .rfind(|(number, _)| *number < until)
            .map(|(_, value)| value.as_deref())
    }

    pub fn last_number(&self) -> Option<usize> {
        self.0.last().map(|(number, _)| *number)
    }
}

#[derive(Default)]
pub(crate) struct Workspace {
    trees: BTreeMap<TreeId, BTreeMap<Vec<u8>, History>>,
    /// What each change was to, in order.
    order: Vec<(TreeId, Vec<u8>)>,
    bytes: usize,
}

fn bytes_of(key: &[u8], value: Option<&[u8]>) -> usize {
    CHANGE_OVERHEAD_BYTES + 2 * key.len() + value.map_or(0, <[u8]>::len)
}

impl Workspace {
    /// The number that the next change will get.
    pub fn mark(&self) -> usize {
        self.order.len()
    }

    pub fn write(&mut self, tree: TreeId, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        if self.bytes + bytes_of(key, value) > WORKSPACE_BYTES_MAX {
            return Err(Error::WorkspaceFull);
        }
        self.bytes += bytes_of(key, value);
        let history = self
            .trees
            .entry(tree)
            .or_default()
            .entry(key.to_vec())
            .or_default();
        history
            .0
            .push((self.order.len(), value.map(<[u8]>::to_vec)));
        self.order.push((tree, key.to_vec()));
        Ok(())
    }

    pub fn roll_back_to(&mut self, mark: usize) {
        for (tree, key) in self.order.drain(mark.min(self.order.len())..).rev() {
            let keys = self.trees.entry(tree).or_default();
            let Some(History(changes)) = keys.get_mut(&key) else {
                continue;
            };
            self.bytes -= changes
                .pop()
                .map_or(0, |(_, value)| bytes_of(&key, value.as_deref()));
            if changes.is_empty() {
                keys.remove(&key);
            }
        }
    }

    pub fn history(&self, tree: TreeId, key: &[u8]) -> Option<&History> {
        self.trees.get(&tree)?.get(key)
    }

    /// The last change to each key.
    pub fn into_writes(self) -> impl Iterator<Item = (TreeId, Vec<u8>, Value)> {
        self.trees.into_iter().flat_map(|(tree, keys)| {
            keys.into_iter()
                .filter_map(move |(key, mut history)| Some((tree, key, history.0.pop()?.1)))
        })
    }
}

/// The workspace's side of a scan: the changes in a range that a view shows.
pub(crate) struct Overlay {
    tree: TreeId,
    remaining: KeyRange,
    pub direction: Direction,
    until: usize,
}

impl Overlay {
    pub fn new(tree: TreeId, range: KeyRange, direction: Direction, until: usize) -> Overlay {
        Overlay {
            tree,
            remaining: range,
            direction,
            until,
        }
    }

    pub fn next(&mut self, workspace: &Workspace) -> Option<Change> {
        let keys = workspace
            .trees
            .get(&self.tree)
            .filter(|_| !self.remaining.is_empty())?;
        let mut shown =
            keys.range::<[u8], _>(self.remaining.bounds())
                .filter_map(|(key, history)| {
                    Some((key.clone(), history.before(self.until)?.map(<[u8]>::to_vec)))
                });
        let (key, value) = if self.direction == Direction::Forward {
            shown.next()?
        } else {
            shown.next_back()?
        };
        match self.direction {
            Direction::Forward => self.remaining.start = [&key[..], &[0]].concat(),
            Direction::Backward => self.remaining.end = Some(key.clone()),
        }
        Some((key, value))
    }
}
