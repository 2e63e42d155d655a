//! Group commit under thread schedules that `shuttle` chooses, and the decoding of garbled records.

use std::ops::{Deref, DerefMut};
use std::time::Duration;

use shuttle::scheduler::RandomScheduler;
pub use shuttle::sync::atomic::AtomicU64;
use shuttle::{Runner, future, thread};

use super::*;
use crate::folder::{FaultyFolder, Files};
use crate::ids::PageId;
use crate::{SpaceId, TreeId, WriterId};

/// `parking_lot`'s interface, over `shuttle`'s mutex.
#[derive(Default)]
pub struct Mutex<T>(shuttle::sync::Mutex<T>);

pub struct MutexGuard<'a, T>(&'a Mutex<T>, Option<shuttle::sync::MutexGuard<'a, T>>);

#[derive(Default)]
pub struct Condvar(shuttle::sync::Condvar);

impl<T> Mutex<T> {
    pub fn new(value: T) -> Mutex<T> {
        Mutex(shuttle::sync::Mutex::new(value))
    }

    pub fn lock(&self) -> MutexGuard<'_, T> {
        MutexGuard(self, self.0.lock().ok())
    }
}

impl<T> MutexGuard<'_, T> {
    pub fn unlocked<U>(guard: &mut Self, action: impl FnOnce() -> U) -> U {
        guard.1 = None;
        let result = action();
        guard.1 = guard.0.0.lock().ok();
        result
    }
}

impl<T> Deref for MutexGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.1.as_ref().unwrap()
    }
}

impl<T> DerefMut for MutexGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        self.1.as_mut().unwrap()
    }
}

impl Condvar {
    pub(crate) fn notify_one(&self) {
        self.0.notify_one();
    }

    pub fn wait<T>(&self, guard: &mut MutexGuard<T>) {
        guard.1 = self.0.wait(guard.1.take().unwrap()).ok();
    }

    /// The time may run out at any point.
    pub fn wait_for<T>(&self, guard: &mut MutexGuard<T>, _: Duration) {
        MutexGuard::unlocked(guard, thread::yield_now);
    }
}

fn rounds(usual: usize) -> usize {
    usual * std::env::var("LOCKPOINT_SEEDS").map_or(1, |seeds| seeds.parse().unwrap())
}

/// Commits twice, and returns what was acknowledged. A third record is not waited for.
fn commit(log: &Arc<Log>) -> Vec<Lsn> {
    let append = || {
        log.append(&Record {
            space: SpaceId(1),
            body: Body::RelabelSpace { label: &[7; 40] },
        })
    };
    drop(Durable::of(log, append()));
    (0..2)
        .map(|_| append())
        .filter(|lsn| future::block_on(Durable::of(log, *lsn)).is_ok())
        .collect()
}

#[test]
fn every_committer_is_answered_and_what_is_acknowledged_survives_a_crash() {
    let segments =
        |disk: &FaultyFolder| Segments::open(Files(Arc::new(disk.clone())), 256, true).unwrap();
    let seeds = std::sync::atomic::AtomicU64::new(0);
    Runner::new(
        RandomScheduler::new_from_seed(1, rounds(1000)),
        Default::default(),
    )
    .run(move || {
        let seed = seeds.fetch_add(1, Ordering::Relaxed);
        let disk = FaultyFolder::new(seed);
        let fails = seed % 2 == 1;
        disk.fail_after(if fails { seed / 2 % 24 } else { 1000 });
        let log = Arc::new(Log::new(segments(&disk), Lsn(1)));
        log.set_flusher(true);
        let [for_flusher, logs @ ..] = [(); 4].map(|()| log.clone());
        let flusher = thread::spawn(move || for_flusher.run_flusher());
        let committers = logs.map(|log| thread::spawn(move || commit(&log)));
        let acknowledged = committers.map(|thread| thread.join().unwrap()).concat();
        assert!(fails || acknowledged.len() == 6);

        let survivor = segments(&disk.crash());
        let mut scan = Scan::new(&survivor, Lsn(1));
        while scan.next().unwrap().is_some() {}
        assert!(
            acknowledged.iter().all(|lsn| *lsn < scan.position()),
            "an acknowledged commit is lost"
        );
        log.set_flusher(false);
        flusher.join().unwrap();
    });
}

#[test]
fn a_garbled_record_is_refused_or_decodes_to_one_that_encodes_again() {
    let link = Link {
        writer: WriterId(Lsn(300)),
        previous: Lsn(70_000),
    };
    let page = PageId(9);
    let tree = TreeId(4);
    let edit = || Edit {
        page,
        index: 3,
        action: Action::Replace {
            key: b"key",
            payload: b"payload",
        },
    };
    let kind = crate::entry::Kind::Inline;
    let bodies = [
        Body::Update(Update {
            link,
            tree,
            page,
            index: 200,
            key: b"key",
            kind,
            body: b"new",
            before: Some(b"old"),
        }),
        Body::Compensation {
            link,
            edit: Some(edit()),
        },
        Body::Reshape(vec![
            Step::Allocate {
                page,
                tree,
                level: 1,
                cells: b"cells",
            },
            Step::Edit(edit()),
            Step::Free { page },
        ]),
        Body::Prepare {
            link,
            part: b"ready",
            is_last: true,
        },
        Body::Commit {
            writer: link.writer,
            has_garbage: true,
            unix_micros: 1 << 50,
        },
    ];
    let encoded = |record: &Record| {
        let mut bytes = Vec::new();
        record.encode(&mut bytes);
        bytes
    };
    let samples = bodies.map(|body| {
        encoded(&Record {
            space: SpaceId(1),
            body,
        })
    });
    let random = &mut fastrand::Rng::with_seed(1);
    let mut decoded = 0;
    for _ in 0..rounds(50_000) {
        let mut bytes = samples[random.usize(..samples.len())].clone();
        for _ in 0..random.usize(1..4) {
            let place = random.usize(..bytes.len());
            let run = random.usize(1..12);
            let filler = [random.u8(..), random.u8(..24), 0xFF][random.usize(..3)];
            bytes.splice(
                place..(place + random.usize(..3)).min(bytes.len()),
                vec![filler; if random.bool() { 1 } else { run }],
            );
        }
        if let Some(record) = Record::decode(&bytes) {
            assert_eq!(Record::decode(&encoded(&record)), Some(record));
            decoded += 1;
        }
    }
    assert!(decoded > 1000, "only {decoded} were decoded");
}
