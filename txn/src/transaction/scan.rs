//! Reading a range of a tree, with the transaction's private changes laid over it.

use std::cmp::Ordering;

use lockpoint_storage::{Cursor, Direction, KeyRange, TreeId};

use super::{Transaction, View};
use crate::Result;
use crate::workspace::{Change, Overlay};

/// A position in a range of a tree. It borrows nothing, so it may outlive the call that made it.
pub struct Scan {
    cursor: Cursor,
    view: View,
    merge: Option<Box<Merge>>,
    /// What the protocol must hear of before the first entry is read.
    unannounced: Option<Box<(TreeId, KeyRange)>>,
}

/// Both sides are read one entry ahead.
struct Merge {
    overlay: Overlay,
    /// Whether the cursor stands on an entry. `None` if that entry has been passed on.
    has_stored: Option<bool>,
    /// The overlay's next change, or that it has none. `None` likewise.
    next_private: Option<Option<Change>>,
    /// The current entry, if it is a private one.
    private: Option<Entry>,
}

struct Entry {
    key: Vec<u8>,
    value: Vec<u8>,
}

impl Scan {
    /// It stands before the first entry. It takes no lock.
    pub fn new(view: View, tree: TreeId, range: KeyRange, direction: Direction) -> Scan {
        let deferred = view.own_changes.deferred;
        let merge = (deferred > 0).then(|| {
            let overlay = Overlay::new(tree, range.clone(), direction, deferred);
            Box::new(Merge {
                overlay,
                has_stored: None,
                next_private: None,
                private: None,
            })
        });
        Scan {
            unannounced: view.is_watched().then(|| Box::new((tree, range.clone()))),
            cursor: Cursor::new(tree, range, direction),
            view,
            merge,
        }
    }

    /// Starts again on another range, for less than a new scan costs.
    pub fn restart(&mut self, range: KeyRange) {
        if self.merge.is_some() || self.view.is_watched() {
            *self = Scan::new(
                self.view.clone(),
                self.cursor.tree(),
                range,
                self.cursor.direction(),
            );
        } else {
            self.cursor.restart(range);
        }
    }

    /// Moves to the next entry that the view shows, and returns whether there is one.
    #[inline(always)]
    pub fn advance(&mut self, transaction: &Transaction) -> Result<bool> {
        if let Some(unannounced) = self.unannounced.take() {
            let (tree, range) = *unannounced;
            transaction.rely_on(tree, range)?;
        }
        match &mut self.merge {
            None => advance_stored(&mut self.cursor, &self.view, transaction),
            Some(merge) => merge.advance(&mut self.cursor, &self.view, transaction),
        }
    }

    /// As [`Scan::advance`], to the next entry that is not before `key`. The scan must go forward.
    pub fn advance_to(&mut self, transaction: &Transaction, key: &[u8]) -> Result<bool> {
        self.cursor.skip_to(key);
        while self.advance(transaction)? {
            if self.merge.is_none() || self.key() >= key {
                return Ok(true);
            }
        }
        Ok(false)
    }

    #[inline]
    fn private(&self) -> Option<&Entry> {
        self.merge.as_ref()?.private.as_ref()
    }

    /// Of the entry that [`Scan::advance`] last found.
    #[inline]
    pub fn key(&self) -> &[u8] {
        self.private()
            .map_or_else(|| self.cursor.key(), |entry| &entry.key)
    }

    /// Likewise.
    #[inline]
    pub fn value(&self) -> &[u8] {
        self.private()
            .map_or_else(|| self.cursor.value(), |entry| &entry.value)
    }
}

#[inline(always)]
fn advance_stored(cursor: &mut Cursor, view: &View, transaction: &Transaction) -> Result<bool> {
    let is_found = cursor.advance(transaction.space(), |stamp| transaction.sees(view, stamp))?;
    transaction.check_read(view)?;
    Ok(is_found)
}

impl Merge {
    fn advance(
        &mut self,
        cursor: &mut Cursor,
        view: &View,
        transaction: &Transaction,
    ) -> Result<bool> {
        loop {
            let has_stored = match self.has_stored {
                Some(known) => known,
                None => *self
                    .has_stored
                    .insert(advance_stored(cursor, view, transaction)?),
            };
            let next_private = self
                .next_private
                .get_or_insert_with(|| self.overlay.next(&transaction.workspace()?.borrow()));
            let order = match (has_stored, &*next_private) {
                (false, None) => return Ok(false),
                (true, None) => Ordering::Less,
                (false, Some(_)) => Ordering::Greater,
                (true, Some(change)) => match self.overlay.direction {
                    Direction::Forward => cursor.key().cmp(&change.key),
                    Direction::Backward => change.key[..].cmp(cursor.key()),
                },
            };
            // On a tie both sides move on, and the private change hides the stored entry.
            if order.is_le() {
                self.has_stored = None;
            }
            self.private = None;
            if order.is_ge()
                && let Some(Change {
                    key,
                    value: Some(value),
                }) = self.next_private.take().flatten()
            {
                self.private = Some(Entry { key, value });
            }
            if order.is_lt() || self.private.is_some() {
                return Ok(true);
            }
        }
    }
}
