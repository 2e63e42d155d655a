//! The proof of a lock, which every change to a tree demands.

use lockpoint_storage::TreeId;

use super::Transaction;
use crate::{RowMode, TxnId};

/// Shows that the protocol has granted a transaction the right to make a change. Only the calls
/// that ask for that right return one, so a write whose lock was forgotten does not compile:
///
/// ```compile_fail,E0308
/// # use lockpoint_txn::*;
/// async fn write(transaction: &Transaction, keys: Keyspace) -> Result<()> {
///     let lock = transaction.lock_key(keys, b"k", RowMode::Shared, Wait::Block).await?;
///     transaction.put(&lock, TreeId::FIRST, b"k", b"v")
/// }
/// ```
///
/// ```
/// # use lockpoint_txn::*;
/// async fn write(transaction: &Transaction, keys: Keyspace) -> Result<()> {
///     let lock = transaction.lock_key(keys, b"k", WriteMode::Exclusive, Wait::Block).await?;
///     transaction.put(&lock, TreeId::FIRST, b"k", b"v")
/// }
/// ```
///
/// It does not say which key it is for: a row is locked under its primary key and stored under its
/// id, and only the caller knows that they belong together. So keep it with the row, and drop it
/// with the lock.
#[derive(Debug)]
pub struct WriteLock {
    pub(super) holder: TxnId,
}

/// The row modes that allow a change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WriteMode {
    Exclusive,
    KeyExclusive,
}

/// A mode in which a key can be locked, and what the caller gets for it.
pub trait KeyMode: Copy {
    type Proof;

    fn row_mode(self) -> RowMode;

    #[doc(hidden)]
    fn proof(lock: WriteLock) -> Self::Proof;
}

/// For one who only reads or reserves the key, in whatever mode.
impl KeyMode for RowMode {
    type Proof = ();

    fn row_mode(self) -> RowMode {
        self
    }

    fn proof(_: WriteLock) {}
}

impl KeyMode for WriteMode {
    type Proof = WriteLock;

    fn row_mode(self) -> RowMode {
        match self {
            WriteMode::Exclusive => RowMode::Exclusive,
            WriteMode::KeyExclusive => RowMode::KeyExclusive,
        }
    }

    fn proof(lock: WriteLock) -> WriteLock {
        lock
    }
}

/// What is to become of a blind write.
#[derive(Debug)]
pub enum Blind {
    Write(WriteLock),
    /// By Thomas' rule it counts as done, and must be left out.
    Obsolete,
}

impl Transaction {
    /// For a request that has just been granted.
    #[inline]
    pub(crate) fn proof(&self) -> WriteLock {
        WriteLock { holder: self.id() }
    }

    /// The right to fill a tree, if this transaction created it. Nobody else can reach such a tree.
    pub fn lock_own_tree(&self, tree: TreeId) -> Option<WriteLock> {
        self.has_created(tree).then(|| self.proof())
    }

    /// A proof that rests on the caller's word, for data that no lock on rows guards. The catalog
    /// is such, and so is a schedule that runs under no protocol. Say why at each call.
    pub fn waive_lock(&self) -> WriteLock {
        self.proof()
    }
}
