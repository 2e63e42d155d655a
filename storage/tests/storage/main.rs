//! The storage engine, tested through its public interface against plain maps.

mod archive;
mod btree;
mod crash;
mod damage;
mod growth;

use std::collections::BTreeMap;
use std::sync::Arc;

use lockpoint_storage::folder::{Folder, MemoryFolder};
use lockpoint_storage::{
    Cursor, Direction, KeyRange, Options, Result, Space, Stamp, Store, TreeId, Writer,
};

type Model = BTreeMap<Vec<u8>, Vec<u8>>;

/// The smallest pool and tiny segments, so that short runs evict pages and recycle the log.
fn options() -> Options {
    Options {
        cache_bytes: 0,
        segment_bytes: 32 << 10,
        durable: true,
        background: false,
    }
}

fn open(folder: Arc<dyn Folder>) -> Result<Store> {
    Store::open(folder, options())
}

fn new_space() -> (Store, Space) {
    let store = open(Arc::new(MemoryFolder::default())).unwrap();
    let space = store.create_space(b"test", None).unwrap();
    (store, space)
}

fn scan(
    space: &Space,
    tree: TreeId,
    range: KeyRange,
    direction: Direction,
    sees: impl Fn(Stamp) -> bool,
) -> Result<Vec<(Vec<u8>, Vec<u8>)>> {
    let mut cursor = Cursor::new(tree, range, direction);
    let mut entries = Vec::new();
    while cursor.advance(space, &sees)? {
        entries.push((cursor.key().to_vec(), cursor.value().to_vec()));
    }
    Ok(entries)
}

fn contents(space: &Space, tree: TreeId) -> Result<Model> {
    Ok(
        scan(space, tree, KeyRange::default(), Direction::Forward, |_| {
            true
        })?
        .into_iter()
        .collect(),
    )
}

fn finish(mut writer: Writer) -> Result<()> {
    writer
        .finish(&mut { usize::MAX })
        .map(|is_done| assert!(is_done))
}

fn commit(mut writer: Writer) -> Result<()> {
    writer.commit()?.wait()?;
    finish(writer)
}

/// One of `count` keys. Many are long, so that a few hundred make a tree of several levels.
fn random_key(random: &mut fastrand::Rng, count: u32) -> Vec<u8> {
    let number = random.u32(..count);
    let padding = [0, 5, 900, lockpoint_storage::KEY_BYTES_MAX - 4][number as usize % 4];
    [&number.to_be_bytes()[..], &vec![b'k'; padding]].concat()
}

/// Empty, short, about the most that a leaf holds, or several pages long.
fn random_value(random: &mut fastrand::Rng) -> Vec<u8> {
    let length = match random.u8(..20) {
        0 => 0,
        1 => random.usize(8_000..20_000),
        2..5 => random.usize(2_600..2_800),
        _ => random.usize(1..300),
    };
    let mut value = random.u64(..).to_le_bytes().repeat(length.div_ceil(8));
    value.truncate(length);
    value
}
