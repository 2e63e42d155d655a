//! What a request for rows means under each protocol other than the default.
//!
//! Callers ask for the same locks under all of them, on every key and interval that they examine.
//! That is why each keeps phantoms out, whether it takes those locks, stamps them or validates them.

mod conservative;
mod early_release;
mod optimistic;
mod timestamp;
mod tree;

use std::cell::RefMut;
use std::rc::Weak;

use lockpoint_storage::{Lsn, TreeId};

pub use conservative::LockSet;
pub use timestamp::Blind;
pub(super) use timestamp::ReadLocks;

use super::Transaction;
use crate::lock::{Mode, Request, Resource, Target};
use crate::workspace::Workspace;
use crate::{Columns, Keyspace, Protocol, Result, RowMode, Rule, TxnId, Wait};

/// What a transaction keeps for its protocol. Each uses its own few fields.
#[derive(Default)]
pub(super) struct Notes {
    is_shrinking: bool,
    /// The end of its changes when it last released an exclusive lock, if it had made any.
    exposed_until: Option<Lsn>,
    /// The open transactions whose changes it has used.
    pub sources: Vec<TxnId>,

    declaration: conservative::Declaration,
    walk: tree::Walk,

    read_locks: Weak<ReadLocks>,
    pub blind_writes: Vec<(Resource, Columns)>,

    pub accesses: optimistic::Accesses,
    pub workspace: Workspace,
    /// Nobody else can reach the trees that it has created, so their changes need no deferring.
    pub own_trees: Vec<TreeId>,
}

/// A lock, after the intention lock that goes with it if it is on keys.
fn with_intention(resource: Resource, mode: Mode) -> impl Iterator<Item = (Resource, Mode)> {
    let intention = match (resource.target, mode.row_mode()) {
        (Target::Keys(keys), Some(mode)) => Some((
            Resource::whole(Target::Rows(keys.table)),
            Mode::Intention(mode),
        )),
        _ => None,
    };
    intention.into_iter().chain([(resource, mode)])
}

/// `update` only makes searchers queue. Where they do not queue, a search is a read.
fn without_update(mode: Mode) -> Mode {
    mode.map(|mode| {
        if mode == RowMode::Update {
            RowMode::Shared
        } else {
            mode
        }
    })
}

impl Transaction {
    pub(super) fn notes(&self) -> RefMut<'_, Notes> {
        self.notes.get_or_init(Box::default).borrow_mut()
    }

    /// Looks at the notes without making them.
    #[inline]
    pub(super) fn noted<T: Default>(&self, read: impl FnOnce(&Notes) -> T) -> T {
        self.notes
            .get()
            .map(|notes| read(&notes.borrow()))
            .unwrap_or_default()
    }

    fn requests(&self, locks: impl IntoIterator<Item = (Resource, Mode)>) -> Vec<Request> {
        locks
            .into_iter()
            .map(|(resource, mode)| self.request(resource, mode))
            .collect()
    }

    fn covers(&self, resource: &Resource, mode: Mode) -> bool {
        self.with_locks(|table, _| table.covers(&self.request(resource.clone(), mode)))
    }

    pub(super) async fn access_by_protocol(
        &self,
        table: u32,
        resource: Resource,
        mode: Mode,
        wait: Wait,
    ) -> Result<()> {
        self.check_open()?;
        match self.protocol() {
            Protocol::Strict | Protocol::Basic if self.is_shrinking() => {
                if self.covers(&resource, mode) {
                    Ok(())
                } else {
                    self.forbid(Rule::TwoPhase)
                }
            }
            Protocol::Rigorous | Protocol::Strict | Protocol::Basic => {
                self.lock(table, resource, mode, wait).await
            }
            Protocol::Binary => {
                self.lock(table, resource, mode.map(|_| RowMode::Exclusive), wait)
                    .await
            }
            Protocol::Conservative => self.access_declared(resource, mode, wait).await,
            Protocol::Tree => self.access_tree(table, resource, mode, wait).await,
            Protocol::Timestamp | Protocol::Thomas => {
                self.access_in_order(resource, without_update(mode), wait)
                    .await
            }
            Protocol::Optimistic => {
                self.record_access(resource, without_update(mode));
                Ok(())
            }
        }
    }

    /// A lock on a relation that keeps writers out lets its holder use the rows without asking, as
    /// `TRUNCATE` and `CREATE INDEX` do. So the protocol must allow for that first.
    pub(super) async fn access_whole_table(&self, table: u32, wait: Wait) -> Result<()> {
        match self.protocol() {
            Protocol::Strict | Protocol::Basic if self.is_shrinking() => {
                self.forbid(Rule::TwoPhase)
            }
            Protocol::Tree => self.leave_nodes_alone(),
            Protocol::Timestamp | Protocol::Thomas => {
                self.lock_rows(table, RowMode::KeyExclusive, wait).await
            }
            _ => Ok(()),
        }
    }

    /// Locks a key because the client says so, which only the protocols that lock allow. Under
    /// `tree`, `parent` is the key of the node's parent, if it has one.
    pub async fn acquire_key(
        &self,
        keyspace: Keyspace,
        key: &[u8],
        mode: RowMode,
        parent: Option<&[u8]>,
    ) -> Result<()> {
        match self.protocol() {
            Protocol::Timestamp | Protocol::Thomas | Protocol::Optimistic => {
                self.forbid(Rule::NoLocks)
            }
            Protocol::Tree if mode < RowMode::Exclusive => self.forbid(Rule::ExclusiveOnly),
            Protocol::Tree => self.lock_node(keyspace, key, parent, Wait::Block).await,
            _ => self.lock_key(keyspace, key, mode, Wait::Block).await,
        }
    }
}
