//! The tree of items that the tree protocol walks.

use std::collections::{BTreeMap, BTreeSet};

use lockpoint_types::{Error, Result};

use super::{Item, Schedule};

/// The parent of every item that has no other.
pub(super) const ROOT: Item = Item::MAX;

/// The default has all items directly under one root.
#[derive(Default)]
pub struct Tree {
    parents: BTreeMap<Item, Item>,
}

impl Tree {
    /// Reads `A(B(D, E), C)`. Its nodes become items of the schedule, and every item must be one of them.
    pub fn parse(text: &str, schedule: &mut Schedule) -> Result<Tree> {
        let mut parents = BTreeMap::new();
        let mut open = Vec::new();
        let mut last = None;
        let is_in_name = |character: char| character.is_alphanumeric() || "_'".contains(character);
        let mut rest = text.trim_start();
        while let Some(character) = rest.chars().next() {
            let column = text[..text.len() - rest.len()].chars().count() + 1;
            let flaw =
                |message: &str| Error::syntax(format!("the tree, column {column}: {message}"));
            let length = rest
                .find(|it| !is_in_name(it))
                .unwrap_or(rest.len())
                .max(character.len_utf8());
            match character {
                '(' => open.push(
                    last.take()
                        .ok_or_else(|| flaw("expected a name before \"(\""))?,
                ),
                ')' => {
                    if open.pop().is_none() {
                        return Err(flaw("this \")\" closes nothing"));
                    }
                    last = None;
                }
                ',' => last = None,
                _ if is_in_name(character) => {
                    let item = schedule.item_named(&rest[..length]);
                    last = Some(item);
                    if parents
                        .insert(item, open.last().copied().unwrap_or(ROOT))
                        .is_some()
                    {
                        return Err(flaw(&format!("{} is in the tree twice", &rest[..length])));
                    }
                }
                _ => {
                    return Err(flaw(
                        "expected a name, a bracket or a comma, as in A(B(D, E), C)",
                    ));
                }
            }
            rest = rest[length..].trim_start();
        }
        if !open.is_empty() {
            return Err(Error::syntax("the tree has a \"(\" that is never closed"));
        }
        if let Some(item) = (0..schedule.items.len()).find(|item| !parents.contains_key(item)) {
            let name = &schedule.items[item];
            return Err(Error::syntax(format!(
                "the tree does not have the item {name}"
            )));
        }
        Ok(Tree { parents })
    }

    pub(super) fn parent(&self, node: Item) -> Option<Item> {
        (node != ROOT).then(|| self.parents.get(&node).copied().unwrap_or(ROOT))
    }

    /// From the node up to the root.
    fn ancestry(&self, node: Item) -> impl Iterator<Item = Item> {
        std::iter::successors(Some(node), |&node| self.parent(node))
    }

    /// The lowest node that has all of `items` at or below it.
    pub(super) fn top_of(&self, items: &BTreeSet<Item>) -> Item {
        let covers_all = |node: &Item| {
            items
                .iter()
                .all(|&item| self.ancestry(item).any(|above| above == *node))
        };
        items
            .first()
            .and_then(|&first| self.ancestry(first).find(covers_all))
            .unwrap_or(ROOT)
    }

    /// The nodes from `top` down to `node`.
    pub(super) fn path(&self, top: Item, node: Item) -> Vec<Item> {
        let mut path: Vec<Item> = self
            .ancestry(node)
            .take_while(|&above| above != top)
            .chain([top])
            .collect();
        path.reverse();
        path
    }
}
