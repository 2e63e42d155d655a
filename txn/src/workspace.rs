//! The private changes of a transaction whose protocol defers writes. They reach the trees at commit.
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
pub(crate) struct Change {
    pub key: Vec<u8>,
    pub value: Value,
}

struct NumberedValue {
    number: usize,
    value: Value,
}

/// The changes to one key, oldest first.
#[derive(Default)]
pub(crate) struct KeyChanges(Vec<NumberedValue>);

impl KeyChanges {
    /// The last change numbered below `until`.
    pub fn before(&self, until: usize) -> Option<&Value> {
        let last = self.0.iter().rfind(|change| change.number < until)?;
        Some(&last.value)
    }

    pub fn last_number(&self) -> Option<usize> {
        self.0.last().map(|change| change.number)
    }
}

struct Place {
    tree: TreeId,
    key: Vec<u8>,
}

#[derive(Default)]
pub(crate) struct Workspace {
    trees: BTreeMap<TreeId, BTreeMap<Vec<u8>, KeyChanges>>,
    /// What each change was to, in order.
    order: Vec<Place>,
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
        let bytes = self.bytes + bytes_of(key, value);
        if bytes > WORKSPACE_BYTES_MAX {
            return Err(Error::WorkspaceFull);
        }
        self.bytes = bytes;
        let change = NumberedValue {
            number: self.mark(),
            value: value.map(<[u8]>::to_vec),
        };
        let keys = self.trees.entry(tree).or_default();
        keys.entry(key.to_vec()).or_default().0.push(change);
        self.order.push(Place {
            tree,
            key: key.to_vec(),
        });
        Ok(())
    }

    pub fn roll_back_to(&mut self, mark: usize) {
        for Place { tree, key } in self.order.drain(mark.min(self.order.len())..).rev() {
            let keys = self.trees.entry(tree).or_default();
            let Some(KeyChanges(changes)) = keys.get_mut(&key) else {
                continue;
            };
            if let Some(undone) = changes.pop() {
                self.bytes -= bytes_of(&key, undone.value.as_deref());
            }
            if changes.is_empty() {
                keys.remove(&key);
            }
        }
    }

    pub fn changes_to(&self, tree: TreeId, key: &[u8]) -> Option<&KeyChanges> {
        self.trees.get(&tree)?.get(key)
    }

    /// The last change to each key.
    pub fn into_last_changes(self) -> impl Iterator<Item = (TreeId, Change)> {
        self.trees.into_iter().flat_map(|(tree, keys)| {
            keys.into_iter().filter_map(move |(key, mut changes)| {
                let value = changes.0.pop()?.value;
                Some((tree, Change { key, value }))
            })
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
        if self.remaining.is_empty() {
            return None;
        }
        let keys = workspace.trees.get(&self.tree)?;
        let in_range = keys.range::<[u8], _>(self.remaining.bounds());
        let mut shown = in_range.filter_map(|(key, changes)| {
            let value = changes.before(self.until)?.clone();
            Some(Change {
                key: key.clone(),
                value,
            })
        });
        let change = match self.direction {
            Direction::Forward => shown.next()?,
            Direction::Backward => shown.next_back()?,
        };
        match self.direction {
            Direction::Forward => self.remaining.start = [&change.key[..], &[0]].concat(),
            Direction::Backward => self.remaining.end = Some(change.key.clone()),
        }
        Some(change)
    }
}
