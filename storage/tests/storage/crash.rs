//! A seeded workload loses power at every I/O in turn, on a disk that loses, reorders and tears
//! unsynced writes. Recovery, itself interrupted, must bring back each acknowledged commit and
//! nothing else. `LOCKPOINT_CRASH_SEEDS=n` runs n workloads instead of one.

use lockpoint_storage::folder::FaultyFolder;
use lockpoint_storage::{Lsn, WriterId};

use crate::*;

/// The trees of one space.
type Trees = BTreeMap<TreeId, Model>;
/// Every space, by label.
type World = BTreeMap<Vec<u8>, Trees>;

const MAIN: &[u8] = b"main";
const CLONE: &[u8] = b"clone";
/// Transactions that interleave, each on keys of its own, in shared pages.
const LANES: usize = 3;

#[derive(Clone)]
enum Change {
    Put(TreeId, Vec<u8>, Vec<u8>),
    Delete(TreeId, Vec<u8>),
    Create(TreeId),
    Drop(TreeId),
}

fn apply(trees: &mut Trees, changes: &[Change]) {
    for change in changes.iter().cloned() {
        match change {
            Change::Put(tree, key, value) => _ = trees.entry(tree).or_default().insert(key, value),
            Change::Delete(tree, key) => _ = trees.entry(tree).or_default().remove(&key),
            Change::Create(tree) => _ = trees.insert(tree, Model::new()),
            Change::Drop(tree) => _ = trees.remove(&tree),
        }
    }
}

struct Transaction {
    writer: Writer,
    changes: Vec<Change>,
    savepoints: Vec<(Lsn, usize)>,
}

/// A reader of old versions, with what it must see.
struct Snapshot {
    limit: WriterId,
    unfinished: Vec<WriterId>,
    expected: Model,
}

/// What recovery may find.
#[derive(Default)]
struct Promise {
    acknowledged: World,
    /// The world if the operation under way takes effect.
    in_doubt: Option<World>,
}

impl Promise {
    fn keep<T>(
        &mut self,
        change: impl FnOnce(&mut World),
        operation: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        change(self.in_doubt.insert(self.acknowledged.clone()));
        let result = operation()?;
        self.acknowledged = self.in_doubt.take().unwrap();
        Ok(result)
    }
}

struct Workload<'a> {
    random: fastrand::Rng,
    store: Store,
    space: Space,
    promise: &'a mut Promise,
    lanes: [Option<Transaction>; LANES],
    snapshot: Option<Snapshot>,
    /// Committed writers whose garbage the snapshot may need.
    uncollected: Vec<Writer>,
}

impl Workload<'_> {
    fn run(seed: u64, folder: &FaultyFolder, promise: &mut Promise) -> Result<()> {
        let store = open(Arc::new(folder.clone()))?;
        let create = |world: &mut World| {
            _ = world.insert(MAIN.to_vec(), [(TreeId::FIRST, Model::new())].into())
        };
        let space = promise.keep(create, || store.create_space(MAIN, None))?;
        let random = fastrand::Rng::with_seed(seed);
        let lanes = Default::default();
        let mut workload = Workload {
            random,
            store,
            space,
            promise,
            lanes,
            snapshot: None,
            uncollected: Vec::new(),
        };
        for step in 0..240 {
            match step % 60 {
                20 => workload.store.checkpoint()?,
                10 | 45 => workload.store.checkpoint_tables()?,
                15 | 50 => workload.toggle_snapshot()?,
                55 => workload.toggle_clone()?,
                _ => workload.step()?,
            }
        }
        workload.store.close()
    }

    fn step(&mut self) -> Result<()> {
        let lane = self.random.usize(..LANES);
        let transaction = match &mut self.lanes[lane] {
            Some(transaction) => transaction,
            none => {
                let writer = Writer::begin(&self.space)?;
                none.insert(Transaction {
                    writer,
                    changes: Vec::new(),
                    savepoints: Vec::new(),
                })
            }
        };
        let Transaction {
            writer,
            changes,
            savepoints,
        } = transaction;
        // Only lane 0 makes and uses further trees.
        let mut trees: Trees = self.promise.acknowledged[MAIN]
            .keys()
            .map(|tree| (*tree, Model::new()))
            .collect();
        apply(&mut trees, changes);
        let tree = self
            .random
            .choice(trees.into_keys())
            .filter(|_| lane == 0)
            .unwrap_or(TreeId::FIRST);
        let mut key = random_key(&mut self.random, 16);
        key[0] = key[3];
        key[3] = lane as u8;
        match self.random.u8(..100) {
            0..12 => return self.commit(lane),
            12..15 => {
                writer.roll_back_to(Lsn::default())?;
                finish(self.lanes[lane].take().unwrap().writer)?;
            }
            15..22 => savepoints.push((writer.position(), changes.len())),
            22..28 => {
                if let Some((position, kept)) = savepoints.pop() {
                    writer.roll_back_to(position)?;
                    changes.truncate(kept);
                }
            }
            28..34 if lane == 0 => changes.push(Change::Create(writer.create_tree()?)),
            34..44 if tree != TreeId::FIRST => {
                writer.drop_tree(tree)?;
                changes.push(Change::Drop(tree));
            }
            44..60 => {
                writer.delete(tree, &key)?;
                changes.push(Change::Delete(tree, key));
            }
            _ => {
                let value = random_value(&mut self.random);
                writer.put(tree, &key, &value)?;
                changes.push(Change::Put(tree, key, value));
            }
        }
        Ok(())
    }

    fn commit(&mut self, lane: usize) -> Result<()> {
        let Some(Transaction {
            mut writer,
            changes,
            ..
        }) = self.lanes[lane].take()
        else {
            return Ok(());
        };
        self.promise.keep(
            |world| apply(world.get_mut(MAIN).unwrap(), &changes),
            || writer.commit()?.wait(),
        )?;
        if self.snapshot.is_some() && writer.has_garbage() {
            self.uncollected.push(writer);
            return Ok(());
        }
        finish(writer)
    }

    fn toggle_snapshot(&mut self) -> Result<()> {
        let Some(Snapshot {
            limit,
            unfinished,
            expected,
        }) = self.snapshot.take()
        else {
            let limit = self.space.next_writer();
            let unfinished: Vec<_> = self
                .lanes
                .iter()
                .flatten()
                .map(|open| open.writer.id())
                .collect();
            self.space
                .retain_versions(Some(unfinished.iter().copied().fold(limit, WriterId::min)));
            let expected = self.promise.acknowledged[MAIN][&TreeId::FIRST].clone();
            self.snapshot = Some(Snapshot {
                limit,
                unfinished,
                expected,
            });
            return Ok(());
        };
        let sees = |stamp: Stamp| stamp.writer < limit && !unfinished.contains(&stamp.writer);
        let seen = scan(
            &self.space,
            TreeId::FIRST,
            KeyRange::default(),
            Direction::Forward,
            sees,
        )?;
        assert!(seen.into_iter().eq(expected), "a snapshot changed");
        self.space.retain_versions(None);
        self.uncollected.drain(..).try_for_each(finish)
    }

    fn toggle_clone(&mut self) -> Result<()> {
        if let Some(clone) = self.store.spaces().get(1) {
            return self.promise.keep(
                |world| _ = world.remove(CLONE),
                || self.store.drop_space(clone),
            );
        }
        for lane in 0..LANES {
            self.commit(lane)?;
        }
        let copy = |world: &mut World| _ = world.insert(CLONE.to_vec(), world[MAIN].clone());
        self.promise
            .keep(copy, || self.store.create_space(CLONE, Some(&self.space)))
            .map(drop)
    }
}

/// Reads everything, checking each tree's structure and that no garbage is left.
fn survey(store: &Store) -> World {
    let survey_tree = |space: &Space, tree| {
        let model = contents(space, tree).unwrap();
        let shape = space.check(tree).unwrap();
        assert_eq!(shape.tombstones, 0);
        (tree, model)
    };
    let survey_space = |space: Space| {
        space
            .trees()
            .into_iter()
            .map(|tree| survey_tree(&space, tree))
            .collect()
    };
    store
        .spaces()
        .into_iter()
        .map(|space| (space.label(), survey_space(space)))
        .collect()
}

/// Returns how many writers the last recovery rolled back.
fn crash_and_recover(seed: u64, point: u64) -> usize {
    let mut folder = FaultyFolder::new(seed << 32 | point);
    let mut promise = Promise::default();
    folder.fail_after(point);
    Workload::run(seed, &folder, &mut promise).expect_err("the power failed");

    folder = folder.crash();
    folder.fail_after(point % 24);
    drop(open(Arc::new(folder.clone())));
    folder = folder.crash();
    let store = open(Arc::new(folder.clone()))
        .unwrap_or_else(|error| panic!("seed {seed}, point {point}: {error}"));
    let found = survey(&store);
    let is_promised = found == promise.acknowledged || Some(&found) == promise.in_doubt.as_ref();
    assert!(
        is_promised,
        "seed {seed}, point {point}: recovery found other data than was committed"
    );

    // What recovery showed must stay, and the log must take new records after the cut.
    store.create_space(b"later", None).unwrap();
    let mut again = survey(&open(Arc::new(folder.crash())).unwrap());
    assert!(
        again.remove(&b"later"[..]).is_some() && again == found,
        "seed {seed}, point {point}: second crash"
    );
    store.recovery_report().writers_undone
}

#[test]
fn every_crash_keeps_exactly_the_committed_changes() {
    for seed in 0..std::env::var("LOCKPOINT_CRASH_SEEDS").map_or(1, |seeds| seeds.parse().unwrap())
    {
        let folder = FaultyFolder::new(seed);
        Workload::run(seed, &folder, &mut Promise::default()).unwrap();
        let undone: usize = (0..folder.operations())
            .map(|point| crash_and_recover(seed, point))
            .sum();
        assert!(undone > 0, "no crash caught a transaction half done");
    }
}
