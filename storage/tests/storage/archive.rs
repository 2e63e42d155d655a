//! Backups taken between interleaved transactions, restored to random points and compared with a model.
//! `LOCKPOINT_SEEDS=n` runs n workloads, not two.

use std::num::NonZero;

use lockpoint_storage::archive::{
    Archive, Backup, BackupKind, Destination, Restore, Restored, Until,
};
use lockpoint_storage::folder::FaultyFolder;
use lockpoint_storage::{Error, Lsn};

use crate::*;

const TREE: TreeId = TreeId::FIRST;

fn memory() -> Arc<dyn Folder> {
    Arc::new(MemoryFolder::default())
}

struct Site {
    folder: Arc<dyn Folder>,
    archive: Arc<dyn Folder>,
    store: Store,
    space: Space,
    random: fastrand::Rng,
    /// Two writers that take turns, on even and odd keys, with what each would commit.
    open: [Option<(Writer, Model)>; 2],
    /// What was committed from each position on.
    states: Vec<(Lsn, Model)>,
}

impl Site {
    fn open(folder: Arc<dyn Folder>, archive: Arc<dyn Folder>, seed: u64) -> Result<Site> {
        let destination = Destination {
            archive: Archive::new(archive.clone()),
            warn: |_| {},
        };
        let store = Store::with_archive(folder.clone(), options(), Some(destination))?;
        let space = store
            .spaces()
            .pop()
            .map_or_else(|| store.create_space(b"test", None), Ok)?;
        let states = vec![(store.log_end(), contents(&space, TREE)?)];
        Ok(Site {
            folder,
            archive,
            store,
            space,
            random: fastrand::Rng::with_seed(seed),
            open: [None, None],
            states,
        })
    }

    fn new(seed: u64) -> Site {
        Site::open(memory(), memory(), seed).unwrap()
    }

    fn committed(&self) -> &Model {
        &self.states.last().unwrap().1
    }

    fn step(&mut self) {
        let side = self.random.usize(..2);
        let (writer, changes) = self.open[side]
            .get_or_insert_with(|| (Writer::begin(&self.space).unwrap(), Model::new()));
        match self.random.u8(..40) {
            0..8 => {
                let (writer, changes) = self.open[side].take().unwrap();
                let mut state = self.committed().clone();
                let commit_record = self.store.log_end();
                commit(writer).unwrap();
                state.extend(changes);
                self.states.push((Lsn(commit_record.0 + 1), state));
            }
            8 => {
                writer.roll_back_to(Lsn::default()).unwrap();
                finish(self.open[side].take().unwrap().0).unwrap();
            }
            9 => self.store.checkpoint().unwrap(),
            // It may be meant to fail.
            10..13 => _ = self.store.archiver().unwrap().archive_finished(),
            _ => {
                let key = [random_key(&mut self.random, 30), vec![side as u8]].concat();
                let value = random_value(&mut self.random);
                writer.put(TREE, &key[1..], &value).unwrap();
                changes.insert(key[1..].to_vec(), value);
            }
        }
    }

    fn work(&mut self, steps: usize) {
        for _ in 0..steps {
            self.step();
        }
    }

    /// The work goes on while the pages are being copied.
    fn back_up(&mut self, kind: BackupKind) -> Result<Backup> {
        let archiver = self.store.archiver().unwrap().clone();
        archiver.back_up(kind, &mut |_| {
            self.step();
            true
        })
    }

    fn restore(&self, request: Restore) -> Result<(Arc<dyn Folder>, Restored)> {
        let target = memory();
        let outcome = Archive::new(self.archive.clone()).restore(
            &request,
            target.clone(),
            options(),
            &mut |_| true,
        );
        assert!(outcome.is_ok() || target.list().unwrap().is_empty());
        Ok((target, outcome?))
    }

    fn restored(&self, request: Restore) -> Model {
        let store = open(self.restore(request).unwrap().0).unwrap();
        store.spaces()[0].check(TREE).unwrap();
        contents(&store.spaces()[0], TREE).unwrap()
    }

    fn state_at(&self, lsn: Lsn) -> &Model {
        &self
            .states
            .iter()
            .rfind(|(from, _)| *from <= lsn)
            .unwrap()
            .1
    }
}

fn until(until: Until) -> Restore {
    Restore {
        until,
        ..Restore::default()
    }
}

#[test]
fn a_restore_to_any_point_equals_the_model_there() {
    for seed in 0..std::env::var("LOCKPOINT_SEEDS").map_or(2, |seeds| seeds.parse().unwrap()) {
        let mut site = Site::new(seed);
        let mut points = Vec::new();
        site.work(60);
        let first = site.back_up(BackupKind::Full).unwrap();
        for round in 0..6 {
            site.work(40);
            points.push(site.store.create_restore_point(&round.to_string()).unwrap());
            site.work(20);
            site.back_up(BackupKind::ALL[(round + 1) % 3]).unwrap();
        }
        let last = site.back_up(BackupKind::Log).unwrap();
        assert!(
            site.restored(Restore::default()) == *site.committed(),
            "seed {seed}"
        );
        for (name, lsn) in points.into_iter().enumerate() {
            assert!(
                site.restored(until(Until::Name(name.to_string()))) == *site.state_at(lsn),
                "seed {seed}, point {name}"
            );
        }
        for _ in 0..10 {
            let lsn = Lsn(site.random.u64(first.lsn.0 + 1..=last.lsn.0));
            assert!(
                site.restored(until(Until::Lsn(lsn))) == *site.state_at(lsn),
                "seed {seed}, position {lsn}"
            );
        }
        for beyond in [
            Until::Lsn(first.lsn),
            Until::Lsn(Lsn(last.lsn.0 + 1)),
            Until::Time(u64::MAX),
            Until::Name("x".into()),
        ] {
            assert!(matches!(
                site.restore(until(beyond)),
                Err(Error::Archive(_))
            ));
        }
    }
}

#[test]
fn the_live_log_brings_back_what_the_archive_lacks_and_then_joins_it() {
    let mut site = Site::new(1);
    site.back_up(BackupKind::Full).unwrap();
    site.work(150);
    site.folder.remove("data").unwrap();
    assert!(site.restored(Restore::default()) != *site.committed());
    let (folder, _) = site
        .restore(Restore {
            live: Some(site.folder.clone()),
            ..Restore::default()
        })
        .unwrap();

    let mut heir = Site::open(folder, site.archive.clone(), 2).unwrap();
    assert!(heir.committed() == site.committed());
    heir.work(50);
    heir.back_up(BackupKind::Log).unwrap();
    assert!(heir.restored(Restore::default()) == *heir.committed());
}

#[test]
fn two_futures_of_one_store_share_an_archive_without_mixing() {
    let mut site = Site::new(3);
    site.back_up(BackupKind::Full).unwrap();
    site.work(50);
    site.store.create_restore_point("fork").unwrap();
    site.work(50);
    site.back_up(BackupKind::Full).unwrap();
    let (folder, _) = site.restore(until(Until::Name("fork".into()))).unwrap();
    let mut heir = Site::open(folder, site.archive.clone(), 4).unwrap();
    for kind in [BackupKind::Log, BackupKind::Differential] {
        let timelines = [&mut site, &mut heir].map(|site| {
            site.work(80);
            site.back_up(kind).unwrap();
            site.back_up(BackupKind::Log).unwrap().timeline
        });
        assert!(
            site.restored(Restore {
                timeline: Some(timelines[0]),
                ..Restore::default()
            }) == *site.committed()
        );
        assert!(heir.restored(Restore::default()) == *heir.committed());
    }
    assert!(matches!(
        Site::open(memory(), site.archive.clone(), 0),
        Err(Error::Archive(_))
    ));
}

#[test]
fn a_store_that_ran_without_its_archive_is_not_spliced_onto_it() {
    let mut site = Site::new(5);
    let before = site.back_up(BackupKind::Full).unwrap().timeline;
    site.store.close().unwrap();
    let alone = open(site.folder.clone()).unwrap();
    let mut writer = Writer::begin(&alone.spaces()[0]).unwrap();
    writer.put(TREE, b"unarchived", &[7; 200_000]).unwrap();
    commit(writer).and_then(|()| alone.close()).unwrap();

    let mut site = Site::open(site.folder, site.archive, 6).unwrap();
    assert!(site.back_up(BackupKind::Differential).is_err());
    assert_ne!(site.back_up(BackupKind::Full).unwrap().timeline, before);
    assert!(site.restored(Restore::default()) == *site.committed());
}

#[test]
fn every_file_that_a_restore_needs_is_named_if_it_is_missing_or_damaged() {
    let mut site = Site::new(7);
    site.back_up(BackupKind::Full).unwrap();
    site.work(40);
    site.back_up(BackupKind::Differential).unwrap();
    site.work(80);
    site.back_up(BackupKind::Log).unwrap();
    let mut refused = 0;
    for name in site.archive.list().unwrap() {
        let mut check = |named: &str| match site.restore(Restore::default()) {
            Ok((folder, _)) => {
                assert!(
                    contents(&open(folder).unwrap().spaces()[0], TREE).unwrap()
                        == *site.committed()
                )
            }
            Err(error) => {
                assert!(error.to_string().contains(named), "without {name}: {error}");
                refused += 1;
            }
        };
        site.archive.rename(&name, "away").unwrap();
        // Of a missing file of log, only the timeline and the start are sure to be known.
        check(if name.starts_with("history") {
            "history"
        } else {
            &name[..name.len().min(22)]
        });
        site.archive.rename("away", &name).unwrap();

        let file = site.archive.open(&name).unwrap();
        let mut byte = [0];
        let middle = file.size().unwrap() * 3 / 4;
        file.read_at(middle, &mut byte)
            .and_then(|_| file.write_at(middle, &[!byte[0]]))
            .unwrap();
        check(&name);
        assert!(
            Archive::new(site.archive.clone())
                .check(&mut |_| true)
                .map_or(true, |faults| !faults.is_empty())
        );
        file.write_at(middle, &byte).unwrap();
    }
    assert!(refused > 10, "only {refused} restores were refused");
}

#[test]
fn an_archive_that_fails_at_any_point_loses_nothing_and_shows_no_half_backup() {
    for point in (0..).step_by(3) {
        let disk = FaultyFolder::new(point);
        let mut site = Site::open(memory(), Arc::new(disk.clone()), 8).unwrap();
        site.back_up(BackupKind::Full).unwrap();
        site.work(30);
        disk.fail_after(point);
        let was_taken = site.back_up(BackupKind::Differential).is_ok();
        site.work(30);
        site.store.checkpoint().unwrap();
        let expected = site.committed().clone();

        let mut site = Site::open(site.folder, Arc::new(disk.crash()), 9).unwrap();
        site.back_up(BackupKind::Log).unwrap();
        assert_eq!(
            Archive::new(site.archive.clone())
                .check(&mut |_| true)
                .unwrap(),
            [],
            "point {point}"
        );
        assert!(
            site.restored(Restore::default()) == expected,
            "point {point}"
        );
        if was_taken {
            return assert!(point > 10);
        }
    }
}

#[test]
fn pruning_keeps_what_the_newest_backups_need() {
    let mut site = Site::new(10);
    let mut backups = Vec::new();
    for kind in [BackupKind::Full, BackupKind::Differential].repeat(3) {
        site.work(50);
        backups.push(site.back_up(kind).unwrap());
    }
    let archive = Archive::new(site.archive.clone());
    let pruned = archive
        .prune(NonZero::new(2).unwrap(), &mut |_| true)
        .unwrap();
    assert!(
        pruned.backups == 2 && pruned.log_files > 0 && archive.backups().unwrap() == backups[2..]
    );
    let oldest = Restore {
        backup: Some(backups[2].id),
        ..Restore::default()
    };
    assert!(site.restored(oldest) == *site.committed());

    site.archive
        .open(&format!("pages-{}", backups[4].id))
        .unwrap()
        .truncate(100)
        .unwrap();
    assert!(
        archive
            .prune(NonZero::new(1).unwrap(), &mut |_| true)
            .is_err()
    );
    assert_eq!(archive.backups().unwrap().len(), 4);
}

#[test]
fn a_differential_backup_after_ten_changes_of_200_000_is_small() {
    let site = Site::new(11);
    let tree = {
        let mut writer = Writer::begin(&site.space).unwrap();
        let tree = writer.create_tree().unwrap();
        let mut loader = lockpoint_storage::Loader::new(&site.space, tree);
        (0..200_000u64)
            .try_for_each(|key| loader.push(&key.to_be_bytes()))
            .and_then(|()| loader.finish())
            .unwrap();
        commit(writer).map(|()| tree).unwrap()
    };
    let back_up = |kind| {
        site.store
            .archiver()
            .unwrap()
            .back_up(kind, &mut |_| true)
            .unwrap()
            .page_bytes
    };
    let full = back_up(BackupKind::Full);
    let mut writer = Writer::begin(&site.space).unwrap();
    (0..10u64)
        .try_for_each(|row| writer.put(tree, &(row * 20_000).to_be_bytes(), b"changed"))
        .unwrap();
    commit(writer).unwrap();
    assert!(back_up(BackupKind::Differential) < full / 10);
}
