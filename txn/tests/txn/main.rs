//! The lock table as a state machine, and transactions over a real store. No test needs a thread
//! or a clock: waits are futures, polled by hand.

mod crash;
mod handover;
mod lock_invariants;
mod lock_scenarios;
mod transactions;

use std::collections::BTreeMap;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use lockpoint_txn::storage::Options;
use lockpoint_txn::storage::folder::Folder;
use lockpoint_txn::{
    Direction, KeyRange, Keyspace, Manager, Result, Scan, Store, Transaction, TreeId, View,
};

const TREE: TreeId = TreeId::FIRST;
const KEYS: Keyspace = Keyspace { table: 1, index: 2 };

type Contents = BTreeMap<Vec<u8>, Vec<u8>>;

fn open(folder: Arc<dyn Folder>) -> Result<Manager> {
    let options = Options {
        cache_bytes: 0,
        segment_bytes: 16 << 10,
        durable: true,
        background: false,
    };
    Ok(Manager::new(Store::open(folder, options)?))
}

fn poll<T>(future: impl Future<Output = T>) -> Poll<T> {
    pin!(future).poll(&mut Context::from_waker(Waker::noop()))
}

/// The result of a future that must not have to wait.
#[track_caller]
fn at_once<T>(future: impl Future<Output = T>) -> T {
    match poll(future) {
        Poll::Ready(output) => output,
        Poll::Pending => panic!("it waits"),
    }
}

/// Sets a key or deletes it, for a test of what is seen and kept, and not of who waits.
fn write_unlocked(transaction: &Transaction, key: &[u8], value: Option<&[u8]>) -> Result<()> {
    let lock = transaction.waive_lock();
    match value {
        Some(value) => transaction.put(&lock, TREE, key, value),
        None => transaction.delete(&lock, TREE, key),
    }
}

fn commit(transaction: &Transaction) -> Result<()> {
    transaction.commit()?.map(at_once).transpose()?;
    transaction.end()
}

fn contents(transaction: &Transaction, view: View) -> Result<Contents> {
    let (mut scan, mut found) = (
        Scan::new(view, TREE, KeyRange::default(), Direction::Forward),
        Contents::new(),
    );
    while scan.advance(transaction)? {
        found.insert(scan.key().to_vec(), scan.value().to_vec());
    }
    Ok(found)
}
