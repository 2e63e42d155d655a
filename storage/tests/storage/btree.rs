//! A tree behaves as an ordered map does, whatever shape it takes.

use lockpoint_storage::{Bookmark, Error, KEY_BYTES_MAX, Loader, Lsn, PAGE_BYTES, PageCounts};

use crate::*;

const TREE: TreeId = TreeId::FIRST;

fn assert_random_reads_match(
    space: &Space,
    model: &Model,
    random: &mut fastrand::Rng,
    sees: impl Fn(Stamp) -> bool,
) {
    let range = KeyRange {
        start: random_key(random, 400),
        end: random.bool().then(|| random_key(random, 400)),
    };
    let mut expected: Vec<_> = model
        .clone()
        .into_iter()
        .filter(|(key, _)| range.contains(key))
        .collect();
    assert!(scan(space, TREE, range.clone(), Direction::Forward, &sees).unwrap() == expected);
    expected.reverse();
    assert!(scan(space, TREE, range, Direction::Backward, &sees).unwrap() == expected);

    let key = random_key(random, 400);
    let mut value = Vec::new();
    let found = space.get(TREE, &key, &sees, &mut value).unwrap();
    assert!(found.map(|_| &value) == model.get(&key));
}

#[test]
fn random_changes_match_a_map() {
    for seed in 0..4 {
        let random = &mut fastrand::Rng::with_seed(seed);
        let (_store, space) = new_space();
        let mut model = Model::new();
        let mut height = 0;
        for round in 0..60 {
            let mut writer = Writer::begin(&space).unwrap();
            let before = model.clone();
            let delete_percent = if round % 30 < 18 { 20 } else { 95 };
            for _ in 0..random.usize(..80) {
                let key = random_key(random, 400);
                if random.u8(..100) < delete_percent {
                    writer.delete(TREE, &key).unwrap();
                    model.remove(&key);
                } else {
                    let value = random_value(random);
                    writer.put(TREE, &key, &value).unwrap();
                    model.insert(key, value);
                }
            }
            assert_random_reads_match(&space, &model, random, |_| true);
            assert_random_reads_match(&space, &before, random, |stamp| stamp.writer != writer.id());
            if random.u8(..4) == 0 {
                while !writer.roll_back_towards(Lsn::default(), 7).unwrap() {}
                finish(writer).unwrap();
                model = before;
            } else {
                commit(writer).unwrap();
            }
            assert!(
                contents(&space, TREE).unwrap() == model,
                "seed {seed}, round {round}"
            );
            let shape = space.check(TREE).unwrap();
            assert_eq!(shape.tombstones, 0);
            height = height.max(shape.height);
        }
        assert!(height >= 3, "branches never split");

        let mut writer = Writer::begin(&space).unwrap();
        for key in model.keys() {
            writer.delete(TREE, key).unwrap();
        }
        commit(writer).unwrap();
        let shape = space.check(TREE).unwrap();
        assert_eq!((shape.entries, shape.height), (0, 1), "seed {seed}");
    }
}

#[test]
fn a_bookmark_survives_splits_and_merges_between_its_uses() {
    let random = &mut fastrand::Rng::with_seed(1);
    let (_store, space) = new_space();
    let mut model = Model::new();
    let mut bookmark = Bookmark::default();
    let mut value = Vec::new();
    for step in 0..3_000 {
        let mut writer = Writer::begin(&space).unwrap();
        let key = random_key(random, 24);
        if step % 200 < 100 {
            writer
                .put(
                    TREE,
                    &key,
                    model
                        .entry(key.clone())
                        .insert_entry(random_value(random))
                        .get(),
                )
                .unwrap();
        } else {
            writer.delete(TREE, &key).unwrap();
            model.remove(&key);
        }
        commit(writer).unwrap();
        let key = random_key(random, 24);
        let found = space
            .get_near(&mut bookmark, TREE, &key, |_| true, &mut value)
            .unwrap();
        assert!(found.map(|_| &value) == model.get(&key), "step {step}");
    }
}

#[test]
fn an_ascending_load_leaves_pages_full() {
    let (_store, space) = new_space();
    let mut writer = Writer::begin(&space).unwrap();
    for _ in 0..5_000 {
        writer
            .put(
                TREE,
                &space.next_number(TREE).unwrap().to_be_bytes(),
                &[7; 100],
            )
            .unwrap();
    }
    commit(writer).unwrap();
    let shape = space.check(TREE).unwrap();
    assert!(
        shape.used_bytes * 100 > shape.pages * PAGE_BYTES * 95,
        "{shape:?}"
    );
}

#[test]
fn keys_sorted_on_disk_load_into_a_tree() {
    let (_store, space) = new_space();
    let random = &mut fastrand::Rng::with_seed(1);
    let model: Model = (0..1_500)
        .map(|_| (random_key(random, 1_000_000), Vec::new()))
        .collect();
    let mut keys: Vec<_> = model.keys().collect();
    random.shuffle(&mut keys);

    let mut sorter = space.sorter(100_000);
    for key in keys.iter() {
        sorter.push(key).unwrap();
    }
    let mut sorted = sorter.finish().unwrap();
    let mut loader = Loader::new(&space, TREE);
    let mut key = Vec::new();
    while sorted.next_into(&mut key).unwrap() {
        loader.push(&key).unwrap();
    }
    loader.finish().unwrap();
    assert!(contents(&space, TREE).unwrap() == model);
    assert!(space.check(TREE).unwrap().height >= 3);
}

#[test]
fn a_cursor_that_restarts_and_skips_finds_what_a_map_does() {
    let random = &mut fastrand::Rng::with_seed(1);
    let (_store, space) = new_space();
    let mut writer = Writer::begin(&space).unwrap();
    let mut model = Model::new();
    let key = |number: u32| number.to_be_bytes().to_vec();
    let mut cursor = Cursor::new(TREE, KeyRange::default(), Direction::Forward);
    let mut start = 0;
    for _ in 0..3000 {
        // Near the range, so that the leaf which the cursor remembers splits.
        let added = key(start + random.u32(..200));
        writer.put(TREE, &added, &[0; 200]).unwrap();
        model.insert(added, Vec::new());
        start = (start + random.u32(..30)) % 2000;
        let range = KeyRange {
            start: key(start),
            end: Some(key(start + random.u32(1..120))),
        };
        cursor.restart(range.clone());
        let mut least = start;
        loop {
            least += random.u32(..3) * random.u32(..20);
            cursor.skip_to(&key(least));
            let expected = model
                .range(key(least)..)
                .map(|(key, _)| &key[..])
                .next()
                .filter(|it| range.contains(it));
            let found = cursor
                .advance(&space, |_| true)
                .unwrap()
                .then(|| cursor.key());
            assert_eq!(found, expected);
            let Some(found) = found else { break };
            least = u32::from_be_bytes(found.try_into().unwrap()) + 1;
        }
    }
    assert!(space.check(TREE).unwrap().height >= 2);
}

#[test]
fn the_sorter_orders_items_that_share_long_starts() {
    let random = &mut fastrand::Rng::with_seed(1);
    let (_store, space) = new_space();
    // Zeros, which short items are padded with, and few other bytes.
    let item = |_| {
        (0..random.usize(..30))
            .map(|_| u8::from(random.u8(..12) == 0))
            .collect()
    };
    let mut items: Vec<Vec<u8>> = (0..5000).map(item).collect();
    let mut sorter = space.sorter(1 << 20);
    for item in &items {
        sorter.push(item).unwrap();
    }
    items.sort();
    let mut sorted = sorter.finish().unwrap();
    let mut next = Vec::new();
    for item in items {
        assert!(sorted.next_into(&mut next).unwrap());
        assert_eq!(next, item);
    }
}

#[test]
fn an_oversized_key_is_refused() {
    let (_store, space) = new_space();
    let refused = Writer::begin(&space)
        .unwrap()
        .put(TREE, &[0; KEY_BYTES_MAX + 1], b"");
    assert_eq!(refused, Err(Error::KeyTooLarge(KEY_BYTES_MAX + 1)));
}

/// Threads interleave their keys in one tree, in a pool too small for it, beside checkpoints.
#[test]
fn concurrent_writers_keep_their_own_keys() {
    let folder = Arc::new(MemoryFolder::default());
    let options = Options {
        cache_bytes: 0,
        segment_bytes: 32 << 10,
        ..Options::default()
    };
    let store = Store::open(folder.clone(), options).unwrap();
    let space = store.create_space(b"test", None).unwrap();
    let work = |thread: u8| {
        let random = &mut fastrand::Rng::with_seed(thread.into());
        let mut model = Model::new();
        for _ in 0..150 {
            let mut writer = Writer::begin(&space).unwrap();
            for _ in 0..5 {
                let key = [&random.u16(..200).to_be_bytes()[..], &[thread; 300]].concat();
                let mut value = Vec::new();
                let found = space.get(TREE, &key, |_| true, &mut value).unwrap();
                assert!(found.map(|_| value) == model.remove(&key));
                if random.bool() {
                    writer.delete(TREE, &key).unwrap();
                } else {
                    writer
                        .put(
                            TREE,
                            &key,
                            model.entry(key.clone()).or_insert(random_value(random)),
                        )
                        .unwrap();
                }
            }
            commit(writer).unwrap();
        }
        model
    };
    let model: Model = std::thread::scope(|scope| {
        let threads = [0, 1, 2, 3].map(|thread| scope.spawn(move || work(thread)));
        threads
            .into_iter()
            .flat_map(|thread| thread.join().unwrap())
            .collect()
    });
    drop(store);
    let space = &open(folder).unwrap().spaces()[0];
    assert!(contents(space, TREE).unwrap() == model);
    space.check(TREE).unwrap();
}

#[test]
fn a_scan_of_more_than_the_cache_holds_sees_every_change_and_spares_the_cache() {
    let options = Options {
        cache_bytes: 128 * PAGE_BYTES,
        ..Options::default()
    };
    let store = Store::open(Arc::new(MemoryFolder::default()), options).unwrap();
    let space = store.create_space(b"test", None).unwrap();
    let random = &mut fastrand::Rng::with_seed(1);
    let mut writer = Writer::begin(&space).unwrap();
    let mut model = Model::new();
    for number in (0..6000u32).chain((0..300).map(|_| random.u32(..6000))) {
        let value = vec![model.len() as u8; 500];
        writer.put(TREE, &number.to_be_bytes(), &value).unwrap();
        model.insert(number.to_be_bytes().to_vec(), value);
    }
    let pages_read_for = |number: u32| {
        PageCounts::take();
        space
            .get(TREE, &number.to_be_bytes(), |_| true, &mut Vec::new())
            .unwrap();
        PageCounts::take().reads
    };
    let mut expected: Vec<_> = model.into_iter().collect();
    for direction in [Direction::Forward, Direction::Backward] {
        assert!(scan(&space, TREE, KeyRange::default(), direction, |_| true).unwrap() == expected);
        expected.reverse();
    }
    // The last scan cached the leaves that it read first, and evicted them for none of the others.
    assert_eq!(pages_read_for(5800), 0);
}
