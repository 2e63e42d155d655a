//! One attempt at a transaction: its requests, turned into calls of the transaction manager.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use lockpoint_txn::{
    AdvisoryKey, Blind, Columns, Connection, Isolation, Keyspace, LockSet, Protocol, Result,
    RowMode, Transaction, TreeId, Wait,
};

use super::program::Request;
use crate::schedule::{Action, Item, LockAction, Tree, Txn};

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

pub(super) fn store(transaction: &Transaction, item: Item, value: i64) -> Result<()> {
    transaction.put(TreeId::FIRST, &key(item), &value.to_le_bytes())
}

/// The newest value, committed or not.
pub(super) fn fetch(transaction: &Transaction, item: Item) -> Result<i64> {
    let mut stored = Vec::new();
    transaction.get(
        &transaction.locked_view(),
        TreeId::FIRST,
        &key(item),
        &mut stored,
    )?;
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
        let _statement = transaction.view();
        match request {
            Request::Declare(claims) => {
                let mut set = LockSet::default();
                claims.into_iter().for_each(|(item, is_exclusive)| {
                    set.add_key(KEYS, &key(item), mode(is_exclusive))
                });
                transaction.declare(set).await.map(|()| Effect::Granted)
            }
            Request::Step(Action::Lock(action, item)) => self.lock_step(action, item, tree).await,
            Request::Step(Action::Read(item)) => {
                if self.protocol.is_some() {
                    self.lock(item, false, tree).await?;
                }
                let value = fetch(transaction, item)?;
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
                let verdict = match self.protocol {
                    None => Blind::Write,
                    Some(Protocol::Tree) => {
                        self.lock(item, true, tree).await.map(|()| Blind::Write)?
                    }
                    Some(_) => {
                        transaction
                            .lock_blind(KEYS, &key(item), Columns::ALL)
                            .await?
                    }
                };
                match verdict {
                    Blind::Write => store(transaction, item, value).map(|()| Effect::Wrote(value)),
                    Blind::Obsolete => Ok(Effect::Skipped),
                }
            }
            Request::Step(Action::Commit) => {
                transaction.seal().await?;
                transaction
                    .commit()?
                    .map(|durable| durable.wait())
                    .transpose()?;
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

    async fn lock(&self, item: Item, is_exclusive: bool, tree: &Tree) -> Result<()> {
        if self.protocol == Some(Protocol::Tree) {
            let parent = tree.parent(item).map(key);
            return self
                .transaction
                .lock_node(
                    KEYS,
                    &key(item),
                    parent.as_ref().map(|it| &it[..]),
                    Wait::Block,
                )
                .await;
        }
        self.transaction
            .lock_key(KEYS, &key(item), mode(is_exclusive), Wait::Block)
            .await
    }

    async fn lock_step(&self, action: LockAction, item: Item, tree: &Tree) -> Result<Effect> {
        match (self.protocol, action) {
            (None, _) => self.lock_without_rules(action, item).await?,
            (Some(Protocol::Timestamp | Protocol::Thomas | Protocol::Optimistic), _) => {
                return Ok(Effect::Ignored);
            }

            (_, LockAction::Shared | LockAction::Exclusive) => {
                let (parent, mode) = (
                    tree.parent(item).map(key),
                    mode(action == LockAction::Exclusive),
                );
                self.transaction
                    .acquire_key(KEYS, &key(item), mode, parent.as_ref().map(|it| &it[..]))
                    .await?;
            }
            (_, LockAction::Downgrade) => self.transaction.downgrade(KEYS, &key(item))?,
            (_, LockAction::Unlock) => self.transaction.release(KEYS, &key(item))?,
        }
        Ok(if action.acquires() {
            Effect::Granted
        } else {
            Effect::Released
        })
    }

    /// Advisory locks conflict like any others, but may be taken and released in any order.
    async fn lock_without_rules(&self, action: LockAction, item: Item) -> Result<()> {
        let (connection, key) = (
            self.transaction.connection(),
            AdvisoryKey::Single(item as i64),
        );
        if action != LockAction::Unlock {
            connection
                .lock_advisory(key, action == LockAction::Exclusive, Wait::Block)
                .await?;
        }
        while !action.acquires() && connection.unlock_advisory(key, true) {}
        while action == LockAction::Unlock && connection.unlock_advisory(key, false) {}
        Ok(())
    }
}

fn mode(is_exclusive: bool) -> RowMode {
    if is_exclusive {
        RowMode::Exclusive
    } else {
        RowMode::Shared
    }
}
