//! Taking a key over from a commit that is not durable yet, on a disk that loses power at each I/O in turn.

use std::collections::VecDeque;

use lockpoint_txn::storage::folder::{FaultyFolder, MemoryFolder};
use lockpoint_txn::{Connection, Database, Durable, Isolation, RowMode, Wait};

use crate::*;

const HOT: &[u8] = b"hot";

fn begin(database: &Arc<Database>, isolation: Isolation, takes_over: bool) -> Transaction {
    let transaction = Connection::new(database.clone(), 1).begin(isolation);
    if takes_over {
        transaction.start_taking_over();
    }
    transaction
}

fn gets(transaction: &Transaction, key: &[u8], mode: RowMode) -> bool {
    matches!(
        poll(transaction.lock_key(KEYS, key, mode, Wait::Block)),
        Poll::Ready(Ok(()))
    )
}

fn count(transaction: &Transaction, view: &View) -> Result<u8> {
    let mut value = Vec::new();
    Ok(if transaction.get(view, TREE, HOT, &mut value)? {
        value[0]
    } else {
        0
    })
}

#[test]
fn only_a_logged_commit_offers_and_only_a_serializable_writer_that_asks_takes_over() {
    let manager = open(Arc::new(MemoryFolder::default())).unwrap();
    let database = manager.create_database(b"", None).unwrap();
    let [first, taker] =
        [true; 2].map(|takes_over| begin(&database, Isolation::Serializable, takes_over));
    assert!(gets(&first, HOT, RowMode::Exclusive) && gets(&first, b"new", RowMode::KeyExclusive));
    write_unlocked(&first, HOT, Some(&[1])).unwrap();
    assert!(!gets(&taker, HOT, RowMode::Exclusive));

    let durable = first.commit().unwrap().unwrap();
    first.offer_keys(&durable);
    assert!(!gets(
        &begin(&database, Isolation::Serializable, false),
        HOT,
        RowMode::Exclusive
    ));
    assert!(!gets(
        &begin(&database, Isolation::ReadCommitted, true),
        HOT,
        RowMode::Exclusive
    ));
    assert!(!gets(&taker, HOT, RowMode::Shared) && !gets(&taker, b"new", RowMode::Exclusive));
    assert!(gets(&taker, HOT, RowMode::Exclusive));

    let mut waiting = pin!(taker.await_predecessors());
    assert!(poll(waiting.as_mut()).is_pending());
    first.end().unwrap();
    at_once(waiting).unwrap();
}

/// Each transaction adds one to the hot key, and leaves a key of its own named by the sum. `told` is the greatest sum
/// that a client could have learnt.
fn run(seed: u64, folder: &FaultyFolder, told: &mut u8, overlaps: &mut u32) -> Result<()> {
    let (mut random, manager) = (
        fastrand::Rng::with_seed(seed),
        open(Arc::new(folder.clone()))?,
    );
    let database = manager.create_database(b"", None)?;
    let mut committing: VecDeque<(Transaction, Option<Durable>, u8)> = VecDeque::new();
    let finish_oldest = |committing: &mut VecDeque<(Transaction, Option<Durable>, u8)>,
                         told: &mut u8| {
        let Some((transaction, durable, sum)) = committing.pop_front() else {
            return Ok(());
        };
        durable.map(at_once).transpose()?;
        at_once(transaction.await_predecessors())?;
        *told = sum.max(*told);
        transaction.end()
    };
    for _ in 0..40 {
        let transaction = begin(&database, Isolation::Serializable, true);
        at_once(transaction.lock_key(KEYS, HOT, RowMode::Exclusive, Wait::Block))?;
        *overlaps += u32::from(!committing.is_empty());
        let sum = count(&transaction, &transaction.view())? + 1;
        write_unlocked(&transaction, HOT, Some(&[sum]))?;
        write_unlocked(&transaction, &[sum], Some(&[0; 900]))?;
        match random.u8(..8) {
            0 => {
                // It fails, and its error shows the sum once the transaction is gone.
                transaction.end()?;
                at_once(transaction.connection().await_durable_reads())?;
                *told = (sum - 1).max(*told);
            }
            1 => {
                // It shows its client the sum, once it may, and then rolls back.
                let mut waiting = pin!(transaction.await_predecessors());
                while poll(waiting.as_mut()).is_pending() {
                    finish_oldest(&mut committing, told)?;
                }
                *told = (sum - 1).max(*told);
            }
            _ => {
                let durable = transaction.commit()?;
                transaction.offer_keys(durable.as_ref().unwrap());
                committing.push_back((transaction, durable, sum));
            }
        }
        let reader = begin(&database, Isolation::ReadCommitted, false);
        *told = count(&reader, &reader.view())?.max(*told);
        match random.u8(..10) {
            0 => manager.store().checkpoint()?,
            1..4 => (0..random.u8(1..4)).try_for_each(|_| finish_oldest(&mut committing, told))?,
            _ => {}
        }
    }
    Ok(())
}

#[test]
fn nobody_learns_what_a_crash_undoes_and_no_commit_outlives_its_predecessor() {
    let seeds = std::env::var("LOCKPOINT_CRASH_SEEDS").map_or(3, |seeds| seeds.parse().unwrap());
    for seed in 0..seeds {
        let (whole, mut overlaps) = (FaultyFolder::new(seed), 0);
        run(seed, &whole, &mut 0, &mut overlaps).unwrap();
        assert!(overlaps > 10, "only {overlaps} keys were taken over");
        for point in 0..whole.operations() {
            let (folder, mut told) = (FaultyFolder::new(seed << 32 | point), 0);
            folder.fail_after(point);
            run(seed, &folder, &mut told, &mut 0).ok();
            let manager = open(Arc::new(folder.crash())).unwrap();
            let mut found = manager
                .databases()
                .first()
                .map_or(Contents::new(), |database| {
                    let reader = begin(database, Isolation::ReadCommitted, false);
                    contents(&reader, reader.view()).unwrap()
                });
            let sum = found.remove(HOT).map_or(0, |value| value[0]);
            assert!(
                sum >= told,
                "seed {seed}, point {point}: {told} was told, and {sum} is left"
            );
            assert!(
                found.into_keys().eq((1..=sum).map(|it| vec![it])),
                "seed {seed}, point {point}"
            );
        }
    }
}
