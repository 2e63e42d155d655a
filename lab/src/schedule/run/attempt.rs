//! One attempt at a transaction: its requests, turned into calls of the transaction manager.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use lockpoint_txn::{
    AdvisoryKey, AdvisoryMode, Blind, Columns, Connection, Isolation, Keyspace, Latest, LockSet,
    Node, Protocol, Result, RowMode, Transaction, TreeId, View, Wait, WriteLock,
};

use super::program::Request;
use crate::schedule::{Action, Claim, Item, LockAction, LockMode, Tree, Txn};

const KEYS: Keyspace = Keyspace { table: 1, index: 2 };

pub(super) enum Effect {
    Granted,
    Released,
    Read(i64),
    Wrote(i64),
    /// By Thomas' rule.
    Skipped,
    /// A lock step under a protocol without locks, or a release after the end.
    Ignored,
    Committed,
    Aborted,
    /// A formula overflowed, or divided by zero.
    Incalculable,
}

pub(super) struct Attempt {
    txn: Txn,
    pub transaction: Transaction,
    protocol: Option<Protocol>,
    /// What it last read or wrote of each item.
    copies: RefCell<BTreeMap<Item, i64>>,
}

fn key(item: Item) -> [u8; 8] {
    (item as u64).to_be_bytes()
}

pub(super) fn store(
    transaction: &Transaction,
    lock: &WriteLock,
    item: Item,
    value: i64,
) -> Result<()> {
    transaction.put(lock, TreeId::FIRST, &key(item), &value.to_le_bytes())
}

pub(super) fn fetch(transaction: &Transaction, view: &View, item: Item) -> Result<i64> {
    let mut stored = Vec::new();
    transaction.get(view, TreeId::FIRST, &key(item), &mut stored)?;
    Ok(stored.try_into().map_or(0, i64::from_le_bytes))
}

impl Attempt {
    pub fn begin(connection: &Rc<Connection>, txn: Txn, protocol: Option<Protocol>) -> Attempt {
        Attempt {
            txn,
            transaction: connection.begin(Isolation::Serializable),
            protocol,
            copies: RefCell::default(),
        }
    }

    pub async fn perform(&self, request: Request, tree: &Tree) -> Result<Effect> {
        let transaction = &self.transaction;
        // As in a statement, timestamp ordering keeps the lock of a read for as long as this lives.
        let view = transaction.view();
        match request {
            Request::Declare(claims) => {
                let mut set = LockSet::default();
                for Claim { item, mode } in claims {
                    let mode = match mode {
                        LockMode::Shared => RowMode::Shared,
                        LockMode::Exclusive => RowMode::Exclusive,
                    };
                    set.add_key(KEYS, &key(item), mode);
                }
                transaction.declare(set).await.map(|()| Effect::Granted)
            }
            Request::Step(Action::Lock(action, item)) => self.lock_step(action, item, tree).await,
            Request::Step(Action::Read(item)) => {
                if self.protocol.is_some() && view.needs_locks() {
                    transaction
                        .visit_node(Place::of(item, tree).node(), Wait::Block)
                        .await?;
                    transaction
                        .lock_key(KEYS, &key(item), RowMode::Shared, Wait::Block)
                        .await?;
                }
                // What is committed may have changed during the wait.
                let view = if view.needs_locks() {
                    transaction.locked_view()
                } else {
                    view.clone()
                };
                let value = fetch(transaction, &view, item)?;
                self.copies.borrow_mut().insert(item, value);
                Ok(Effect::Read(value))
            }
            Request::Step(Action::Write(item, formula)) => {
                let computed = formula.map_or(Some(self.txn.into()), |it| {
                    it.compute(|item| self.copies.borrow()[&item])
                });
                let Some(value) = computed else {
                    return Ok(Effect::Incalculable);
                };
                self.copies.borrow_mut().insert(item, value);
                let verdict = if self.protocol.is_some() {
                    transaction
                        .visit_node(Place::of(item, tree).node(), Wait::Block)
                        .await?;
                    transaction
                        .lock_blind(KEYS, &key(item), Columns::ALL)
                        .await?
                } else {
                    // To show what goes wrong without locks is the purpose of such a run.
                    Blind::Write(transaction.waive_lock())
                };
                match verdict {
                    Blind::Write(lock) => {
                        if !view.needs_locks()
                            && transaction.is_changed_since(
                                &view.clone().unwatched(),
                                TreeId::FIRST,
                                &key(item),
                            )?
                        {
                            transaction.admit(Latest::Changed)?;
                        }
                        store(transaction, &lock, item, value).map(|()| Effect::Wrote(value))
                    }
                    Blind::Obsolete => Ok(Effect::Skipped),
                }
            }
            Request::Step(Action::Commit) => {
                transaction.seal().await?;
                if let Some(durable) = transaction.commit()? {
                    durable.wait()?;
                }
                Ok(Effect::Committed)
            }
            Request::Step(Action::Abort) => Ok(Effect::Aborted),
        }
    }

    pub fn end(&self) -> Result<()> {
        let ended = self.transaction.end();
        self.transaction.connection().unlock_all_advisory();
        ended
    }

    async fn lock_step(&self, action: LockAction, item: Item, tree: &Tree) -> Result<Effect> {
        let transaction = &self.transaction;
        if !transaction.capabilities().locks_rows() {
            return Ok(Effect::Ignored);
        }
        let place = Place::of(item, tree);
        match action {
            _ if self.protocol.is_none() => self.lock_without_rules(action, item).await?,
            LockAction::Shared => {
                transaction
                    .acquire_key(place.node(), RowMode::Shared)
                    .await?
            }
            LockAction::Exclusive => {
                transaction
                    .acquire_key(place.node(), RowMode::Exclusive)
                    .await?
            }
            LockAction::Downgrade => transaction.downgrade(KEYS, &place.key)?,
            LockAction::Unlock => transaction.release(KEYS, &place.key)?,
        }
        Ok(if action.acquires() {
            Effect::Granted
        } else {
            Effect::Released
        })
    }

    /// Advisory locks conflict like any others, but may be taken and released in any order.
    async fn lock_without_rules(&self, action: LockAction, item: Item) -> Result<()> {
        let connection = self.transaction.connection();
        let key = AdvisoryKey::Single(item as i64);
        let lock = |mode| connection.lock_advisory(key, mode, Wait::Block);
        let unlock = |mode| while connection.unlock_advisory(key, mode) {};
        match action {
            LockAction::Shared => lock(AdvisoryMode::Shared).await?,
            LockAction::Exclusive => lock(AdvisoryMode::Exclusive).await?,
            LockAction::Downgrade => {
                lock(AdvisoryMode::Shared).await?;
                unlock(AdvisoryMode::Exclusive);
            }
            LockAction::Unlock => {
                unlock(AdvisoryMode::Exclusive);
                unlock(AdvisoryMode::Shared);
            }
        }
        Ok(())
    }
}

/// An item's key, and its parent's in the schedule's tree.
struct Place {
    key: [u8; 8],
    parent: Option<[u8; 8]>,
}

impl Place {
    fn of(item: Item, tree: &Tree) -> Place {
        Place {
            key: key(item),
            parent: tree.parent(item).map(key),
        }
    }

    fn node(&self) -> Node<'_> {
        Node {
            keyspace: KEYS,
            key: &self.key,
            parent: self.parent.as_ref().map(|parent| &parent[..]),
        }
    }
}
