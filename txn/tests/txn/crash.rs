//! Interleaved transactions at every level, with locks, savepoints, snapshots and a counter, on a
//! disk that loses power at each I/O in turn. `LOCKPOINT_CRASH_SEEDS=n` runs n workloads, not two.

use lockpoint_txn::storage::folder::FaultyFolder;
use lockpoint_txn::{Connection, Error, Isolation, RowMode, Savepoint, Wait};

use crate::*;

const COUNTER_KEY: &[u8] = b"";

type Changes = Vec<(Vec<u8>, Option<Vec<u8>>)>;

fn applied(mut contents: Contents, changes: &Changes) -> Contents {
    for (key, value) in changes.iter().cloned() {
        match value {
            Some(value) => contents.insert(key, value),
            None => contents.remove(&key),
        };
    }
    contents
}

struct Client {
    transaction: Transaction,
    /// What was committed when a transaction with a snapshot first read.
    snapshot: Option<Contents>,
    changes: Changes,
    savepoints: Vec<(Savepoint, usize)>,
    counted: u64,
}

/// What recovery may find.
#[derive(Default)]
struct Promise {
    acknowledged: Contents,
    in_doubt: Option<Contents>,
    /// The greatest value of the counter that a committed transaction was given.
    counted: u64,
}

fn without_counter(mut contents: Contents) -> (Contents, u64) {
    let counter = contents.remove(COUNTER_KEY).map_or(0, |bytes| u64::from_le_bytes(bytes.try_into().unwrap()));
    (contents, counter)
}

impl Client {
    /// Returns whether the transaction goes on.
    fn step(&mut self, random: &mut fastrand::Rng, promise: &mut Promise) -> Result<bool> {
        let transaction = &self.transaction;
        match random.u8(..100) {
            0..12 => {
                promise.in_doubt = Some(applied(promise.acknowledged.clone(), &self.changes));
                commit(transaction)?;
                promise.acknowledged = promise.in_doubt.take().unwrap();
                promise.counted = promise.counted.max(self.counted);
                return Ok(false);
            }
            12..15 => return transaction.end().map(|()| false),
            15..23 => self.savepoints.push((transaction.savepoint(), self.changes.len())),
            23..30 => {
                if let Some((savepoint, kept)) = self.savepoints.pop() {
                    transaction.roll_back_to(savepoint)?;
                    self.changes.truncate(kept);
                }
            }
            30..35 => transaction.step_counter(TREE, |last| {
                self.counted = last.map_or(0, u64::from_le_bytes) + 1;
                Some(self.counted.to_le_bytes())
            })?,
            35..55 => self.check_reads(promise)?,
            _ => self.write(random)?,
        }
        Ok(true)
    }

    fn check_reads(&mut self, promise: &Promise) -> Result<()> {
        let base = match self.transaction.isolation() {
            Isolation::RepeatableRead => self.snapshot.get_or_insert_with(|| promise.acknowledged.clone()),
            _ => &promise.acknowledged,
        };
        let view = self.transaction.view();
        if view.needs_locks() && at_once(self.transaction.lock_rows(KEYS.table, RowMode::Shared, Wait::Never)).is_err()
        {
            return Ok(());
        }
        let (seen, _) = without_counter(contents(&self.transaction, view)?);
        assert!(seen == applied(base.clone(), &self.changes), "a wrong read at {:?}", self.transaction.isolation());
        Ok(())
    }

    fn write(&mut self, random: &mut fastrand::Rng) -> Result<()> {
        let key = vec![random.u8(..12); 200];
        match at_once(self.transaction.lock_key(KEYS, &key, RowMode::KeyExclusive, Wait::Never)) {
            Err(Error::Busy(_)) => return Ok(()),
            outcome => outcome?,
        }
        let value = vec![random.u8(..); [10, 900, 2_400, 6_000][random.usize(..4)]];
        self.transaction.put(TREE, &key, &value)?;
        let value = if random.u8(..3) == 0 { self.transaction.delete(TREE, &key).map(|()| None)? } else { Some(value) };
        self.changes.push((key, value));
        Ok(())
    }
}

fn run(seed: u64, folder: &FaultyFolder, promise: &mut Promise) -> Result<()> {
    let (random, manager) = (&mut fastrand::Rng::with_seed(seed), open(Arc::new(folder.clone()))?);
    let database = manager.create_database(b"test", None)?;
    let mut clients: [Option<Client>; 4] = Default::default();
    for step in 1..200 {
        match step % 50 {
            0 => manager.store().checkpoint()?,
            25 => manager.store().checkpoint_tables()?,
            _ => {}
        }
        let (index, level) = (random.usize(..clients.len()), random.usize(..3));
        let client = clients[index].get_or_insert_with(|| {
            let level = [Isolation::ReadCommitted, Isolation::RepeatableRead, Isolation::Serializable][level];
            let transaction = Connection::new(database.clone(), index as i32).begin(level);
            Client { transaction, snapshot: None, changes: Vec::new(), savepoints: Vec::new(), counted: 0 }
        });
        if !client.step(random, promise)? {
            clients[index] = None;
        }
    }
    manager.close()
}

#[test]
fn every_crash_keeps_exactly_the_committed_transactions() {
    for seed in 0..std::env::var("LOCKPOINT_CRASH_SEEDS").map_or(2, |seeds| seeds.parse().unwrap()) {
        let whole = FaultyFolder::new(seed);
        run(seed, &whole, &mut Promise::default()).unwrap();
        for point in 0..whole.operations() {
            let (folder, mut promise) = (FaultyFolder::new(seed << 32 | point), Promise::default());
            folder.fail_after(point);
            run(seed, &folder, &mut promise).expect_err("the power failed");

            let manager = open(Arc::new(folder.crash())).unwrap();
            let found = manager.databases().pop().map(|database| {
                assert_eq!(database.space().check(TREE).unwrap().tombstones, 0);
                let reader = Connection::new(database, 0).begin(Isolation::RepeatableRead);
                contents(&reader, reader.view()).unwrap()
            });
            let (found, counter) = without_counter(found.unwrap_or_default());
            assert!(found == promise.acknowledged || Some(found) == promise.in_doubt, "seed {seed}, point {point}");
            assert!(counter >= promise.counted, "seed {seed}, point {point}: the counter went back");
        }
    }
}
