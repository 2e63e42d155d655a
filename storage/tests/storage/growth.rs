//! Pages, slots and log segments are reused, so endless change needs bounded room.

use crate::*;

fn folder_bytes(folder: &MemoryFolder) -> u64 {
    folder
        .list()
        .unwrap()
        .iter()
        .map(|name| folder.open(name).unwrap().size().unwrap())
        .sum()
}

/// Runs `round` many times with a checkpoint after each, and compares the largest size of the
/// folder in the second and the last quarter of the run.
fn assert_levels_off(mut round: impl FnMut(&Store, &Space, u32)) {
    let folder = Arc::new(MemoryFolder::default());
    let store = open(folder.clone()).unwrap();
    let space = store.create_space(b"test", None).unwrap();
    let mut peaks = [0; 4];
    for number in 0..80 {
        round(&store, &space, number);
        store.checkpoint().unwrap();
        let peak = &mut peaks[number as usize / 20];
        *peak = folder_bytes(&folder).max(*peak);
    }
    assert!(peaks[3] * 10 <= peaks[1] * 11, "{peaks:?}");
}

#[test]
fn a_queue_of_long_values_levels_off() {
    assert_levels_off(|_, space, round| {
        let mut writer = Writer::begin(space).unwrap();
        for item in 0..20 {
            writer
                .put(
                    TreeId::FIRST,
                    &(round * 20 + 40 + item).to_be_bytes(),
                    &[1; 3_000],
                )
                .unwrap();
            writer
                .delete(TreeId::FIRST, &(round * 20 + item).to_be_bytes())
                .unwrap();
        }
        commit(writer).unwrap();
    });
}

#[test]
fn dropped_trees_and_clones_give_their_room_back() {
    assert_levels_off(|store, space, _| {
        let mut writer = Writer::begin(space).unwrap();
        let tree = writer.create_tree().unwrap();
        for key in 0..20 {
            writer.put(tree, &[key], &[key; 2_000]).unwrap();
        }
        commit(writer).unwrap();

        let clone = store.create_space(b"clone", Some(space)).unwrap();
        let mut writer = Writer::begin(&clone).unwrap();
        writer.put(tree, &[0], b"only in the clone").unwrap();
        commit(writer).unwrap();
        assert_eq!(contents(space, tree).unwrap()[&vec![0]], [0; 2_000]);
        store.drop_space(&clone).unwrap();

        let mut writer = Writer::begin(space).unwrap();
        writer.drop_tree(tree).unwrap();
        commit(writer).unwrap();
    });
}
