//! Files that are damaged, foreign or in use are refused, with a message that names them.

use std::panic::{AssertUnwindSafe, catch_unwind};

use lockpoint_storage::folder::FaultyFolder;
use lockpoint_storage::{Error, PAGE_BYTES};

use crate::*;

/// A folder with twenty commits of a kilobyte each, all in the first log segment.
fn populated(is_closed: bool) -> Arc<MemoryFolder> {
    let folder = Arc::new(MemoryFolder::default());
    let store = open(folder.clone()).unwrap();
    let space = store.create_space(b"test", None).unwrap();
    for key in 0..20 {
        let mut writer = Writer::begin(&space).unwrap();
        writer.put(TreeId::FIRST, &[key], &[key; 1000]).unwrap();
        commit(writer).unwrap();
    }
    if is_closed {
        store.close().unwrap();
    }
    folder
}

fn flip(folder: &MemoryFolder, name: &str, offset: usize) {
    let file = folder.open(name).unwrap();
    let mut byte = [0];
    file.read_at(offset as u64, &mut byte).unwrap();
    file.write_at(offset as u64, &[!byte[0]]).unwrap();
}

fn read_all(folder: Arc<MemoryFolder>) -> Result<Model> {
    contents(&open(folder)?.spaces()[0], TreeId::FIRST)
}

fn assert_refused(folder: Arc<MemoryFolder>, expected: &str) {
    let message = read_all(folder).map(drop).unwrap_err().to_string();
    assert!(message.contains(expected), "{message}");
}

#[test]
fn a_flipped_byte_in_the_data_file_never_gives_wrong_data() {
    let expected = read_all(populated(true)).unwrap();
    let slots = populated(true).open("data").unwrap().size().unwrap() as usize / PAGE_BYTES;
    let mut refusals = 0;
    for slot in 0..slots {
        let folder = populated(true);
        flip(&folder, "data", slot * PAGE_BYTES + 30);
        match read_all(folder) {
            Ok(found) => assert!(found == expected),
            Err(error) => {
                assert!(slot >= 2, "one copy of the root is enough");
                assert!(error.to_string().contains(&format!(
                    "data is damaged: the page at byte {}",
                    slot * PAGE_BYTES
                )));
                refusals += 1;
            }
        }
    }
    assert!(
        refusals >= 5,
        "three leaves, a page table and a manifest are in use"
    );
}

/// `LOCKPOINT_SEEDS=n` makes it n times as long.
#[test]
fn any_damage_to_any_one_file_is_refused_or_harmless() {
    let expected = read_all(populated(true)).unwrap();
    let random = &mut fastrand::Rng::with_seed(0);
    let mut refusals = 0;
    for round in 0..300 * std::env::var("LOCKPOINT_SEEDS").map_or(1, |seeds| seeds.parse().unwrap())
    {
        let folder = populated(random.bool());
        let name = random.choice(folder.list().unwrap()).unwrap();
        let file = folder.open(&name).unwrap();
        let size = file.size().unwrap();
        let mut bytes = vec![0; [4, 512, PAGE_BYTES][random.usize(..3)]];
        let offset = random.u64(..size);
        match random.u8(..5) {
            0 => flip(&folder, &name, offset as usize),
            1 => file.truncate(offset).unwrap(),
            kind => {
                // Zeros, noise, or a write that went to the wrong place.
                if kind == 3 {
                    random.fill(&mut bytes);
                } else if kind == 4 {
                    file.read_at(random.u64(..size) / 512 * 512, &mut bytes)
                        .unwrap();
                }
                file.write_at(offset / 512 * 512, &bytes).unwrap();
            }
        }
        match read_all(folder) {
            Ok(found) => assert!(
                found == expected,
                "round {round}: damage to {name} went unnoticed"
            ),
            Err(error) => {
                assert!(
                    error.to_string().contains(&name),
                    "round {round}: {name}: {error}"
                );
                refusals += 1;
            }
        }
    }
    assert!(refusals > 50, "only {refusals} were refused");
}

#[test]
fn damage_to_durable_log_is_not_taken_for_a_torn_tail() {
    let folder = populated(false);
    flip(&folder, "log-000000000000", 5_000);
    assert_refused(
        folder,
        "log-000000000000 is damaged: the log record at byte",
    );
}

/// The record that recovery appends is as long as the torn one, so those after it would line up again.
#[test]
fn what_follows_a_torn_record_stays_dead() {
    let folder = populated(false);
    let store = open(folder.clone()).unwrap();
    let space = store.create_space(b"other", None).unwrap();
    let mut writer = Writer::begin(&space).unwrap();
    let begin = writer.id().0;
    writer.put(TreeId::FIRST, b"torn", b"").unwrap();
    commit(writer).unwrap();
    flip(&folder, "log-000000000000", begin.0 as usize);
    // A loss of power would have come before the sync was noted.
    folder.remove("synced").unwrap();
    for _ in 0..2 {
        let store = open(folder.clone()).unwrap();
        assert_eq!(
            contents(&store.spaces()[1], TreeId::FIRST).unwrap(),
            Model::new()
        );
    }
}

#[test]
fn a_damaged_copy_of_the_root_is_repaired() {
    let folder = populated(true);
    for copy in 0..2 {
        flip(&folder, "data", copy * PAGE_BYTES + 30);
        assert_eq!(read_all(folder.clone()).unwrap().len(), 20);
    }
}

#[test]
fn a_missing_file_is_named() {
    for name in ["data", "log-000000000000"] {
        let folder = populated(false);
        folder.remove(name).unwrap();
        assert_refused(folder, name);
    }
}

#[test]
fn a_newer_format_version_is_refused() {
    let folder = populated(true);
    for copy in 0..2 {
        flip(&folder, "data", copy * PAGE_BYTES + 16);
    }
    assert_refused(folder, "has format version 253");
}

#[test]
fn a_failed_sync_stops_the_store_for_good() {
    let folder = FaultyFolder::new(0);
    let store = open(Arc::new(folder.clone())).unwrap();
    let space = store.create_space(b"test", None).unwrap();
    folder.fail_after(1);
    assert!(
        matches!(commit(Writer::begin(&space).unwrap()), Err(Error::Io { message, .. }) if message.contains("sync"))
    );
    folder.fail_after(1_000);
    assert!(matches!(Writer::begin(&space), Err(Error::Stopped(_))));
    assert!(matches!(store.checkpoint(), Err(Error::Stopped(_))));
}

#[test]
fn a_folder_on_disk_admits_one_store_at_a_time() {
    let path = std::path::Path::new(env!("CARGO_TARGET_TMPDIR"))
        .join(format!("folder-{}", std::process::id()));
    let first = Store::on_disk(&path, 1 << 20, None).unwrap();
    first.create_space(b"kept", None).unwrap();
    assert!(matches!(
        Store::on_disk(&path, 1 << 20, None),
        Err(Error::InUse(_))
    ));
    drop(first);
    assert_eq!(
        Store::on_disk(&path, 1 << 20, None).unwrap().spaces()[0].label(),
        b"kept"
    );
    std::fs::remove_dir_all(path).unwrap();
}

#[test]
fn a_panic_in_the_middle_of_a_change_stops_the_store() {
    let (store, space) = new_space();
    let interrupted = || space.replace::<1>(TreeId::FIRST, b"key", |_| panic!("a bug"));
    assert!(catch_unwind(AssertUnwindSafe(interrupted)).is_err());
    assert!(matches!(
        store.create_space(b"", None),
        Err(Error::Stopped(_))
    ));
}
