//! The lock manager's waiting and waking, under thread schedules that `shuttle` chooses. It fails a
//! schedule in which every thread sleeps, so a lost wake-up or an unbroken cycle cannot pass.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::task::{Context, Waker};
use std::time::SystemTime;

use shuttle::scheduler::RandomScheduler;
use shuttle::{Runner, future, thread};

use super::*;
use crate::{Control, DeadlockPolicy};

/// Stands in for the real one in this build.
#[derive(Default)]
pub(super) struct Mutex<T>(shuttle::sync::Mutex<T>);

impl<T> Mutex<T> {
    pub fn lock(&self) -> shuttle::sync::MutexGuard<'_, T> {
        self.0.lock().unwrap()
    }
}

#[derive(Default)]
struct World {
    locks: LockManager,
    is_in_use: [AtomicBool; 3],
}

impl World {
    fn lock(&self, locker: LockerId, key: usize) -> impl Future<Output = crate::Result<()>> {
        let resource = Resource::key(Target::Keys(Keyspace { table: 1, index: 1 }), &[key as u8]);
        let mode = Mode::Row(RowMode::Exclusive);
        let request = Request {
            locker,
            resource,
            mode,
            scope: Scope::Transaction,
            statement: "".into(),
            may_take_over: false,
            may_pass: false,
        };
        self.locks
            .wait_for(locker, |table| table.submit(request, Wait::Block))
    }

    /// Locks its own key and the next, so that the three can form a cycle, and retries until it has both.
    fn run(&self, number: usize) {
        let locker = LockerId(number as u64);
        let id = TxnId(number as u64);
        let keys = [number, (number + 1) % 3];
        self.locks.connect(locker, 1, Arc::default());
        loop {
            self.locks.with(|table| {
                table.begin(
                    locker,
                    Identity {
                        id,
                        age: id,
                        began: SystemTime::UNIX_EPOCH,
                    },
                )
            });
            // A wait that is given up races with its own grant.
            _ = std::pin::pin!(self.lock(locker, keys[0]))
                .poll(&mut Context::from_waker(Waker::noop()));
            let has_both = keys
                .iter()
                .all(|key| future::block_on(self.lock(locker, *key)).is_ok());
            if has_both {
                assert!(
                    !keys
                        .iter()
                        .any(|key| self.is_in_use[*key].swap(true, SeqCst)),
                    "two hold one key"
                );
                thread::yield_now();
                for key in keys {
                    self.is_in_use[key].store(false, SeqCst);
                }
                return self.locks.disconnect(locker);
            }
            self.locks.with(|table| table.end(locker));
        }
    }
}

#[test]
fn everybody_finishes_and_nobody_shares_an_exclusive_lock() {
    let schedules =
        200 * std::env::var("LOCKPOINT_SEEDS").map_or(1, |seeds| seeds.parse().unwrap());
    for deadlock in DeadlockPolicy::ALL
        .into_iter()
        .filter(|policy| *policy != DeadlockPolicy::Periodic)
    {
        Runner::new(
            RandomScheduler::new_from_seed(1, schedules),
            Default::default(),
        )
        .run(move || {
            let world = Arc::new(World::default());
            world.locks.with(|table| {
                table.set_control(Control {
                    deadlock,
                    ..Control::default()
                })
            });
            let start = |number| {
                let world = world.clone();
                thread::spawn(move || world.run(number))
            };
            for thread in [0, 1, 2].map(start) {
                thread.join().unwrap();
            }
            assert!(world.locks.with(|table| table.locks()).is_empty());
        });
    }
}
