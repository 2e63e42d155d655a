//! Load control: fewer transactions at once, while more would only deadlock.
//!
//! Past some number of rivals, two-phase locking thrashes: each newcomer wastes more work than it does. So a deadlock
//! starts a watch. If too many of a round of transactions are victims, later ones queue before their first lock on
//! rows, and calm rounds let more in again. A database without deadlocks pays one load of a flag.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

use lockpoint_txn::TxnId;
use parking_lot::Mutex;

const ROUND_TRANSACTIONS: u32 = 32;
/// The victims in a round from which the limit falls, and up to which it rises.
const THRASHING_VICTIMS: u32 = 6;
const CALM_VICTIMS: u32 = 2;
/// In a slower round the server is not short of time, whatever it wastes.
const ROUND_TIME_MAX: Duration = Duration::from_secs(1);
/// An experiment between two sessions never meets the limit.
const LIMIT_MIN: usize = 2;

#[derive(Default)]
pub(crate) struct LoadControl {
    is_watching: AtomicBool,
    gate: Mutex<Gate>,
}

#[derive(Default)]
struct Gate {
    limit: Option<usize>,
    running: Vec<Entrant>,
    /// First come, first served.
    waiting: VecDeque<Waiter>,
    departures: u64,
    round: Option<Round>,
}

/// A transaction that is counted, and the statement with which it came to the gate.
#[derive(Clone)]
pub(crate) struct Entrant {
    pub txn: TxnId,
    pub pid: i32,
    pub statement: Arc<str>,
}

struct Waiter {
    entrant: Entrant,
    waker: Option<Waker>,
}

/// One who queues, and one of those who run. The end of any of those moves the queue on.
pub(crate) struct AdmissionWait {
    pub waiter: Entrant,
    pub blocker: Entrant,
}

struct Round {
    start: Instant,
    ended: u32,
    victims: u32,
    running_max: usize,
}

/// A transaction's place in the queue, and then among those that run. Dropping it gives the place up.
pub(crate) struct Ticket {
    control: Arc<LoadControl>,
    txn: TxnId,
    pub is_victim: bool,
}

impl LoadControl {
    pub fn note_deadlock(&self) {
        self.is_watching.store(true, Ordering::Relaxed);
    }

    /// `None` while nobody is counted.
    #[inline]
    pub fn ticket(self: &Arc<Self>, entrant: impl FnOnce() -> Entrant) -> Option<Ticket> {
        if !self.is_watching.load(Ordering::Relaxed) {
            return None;
        }
        let entrant = entrant();
        let ticket = Ticket {
            control: self.clone(),
            txn: entrant.txn,
            is_victim: false,
        };
        self.gate.lock().waiting.push_back(Waiter {
            entrant,
            waker: None,
        });
        Some(ticket)
    }

    /// Who is held back by whom, at one instant, in the order of the queue.
    pub fn waits(&self) -> impl Iterator<Item = AdmissionWait> + use<> {
        let gate = self.gate.lock();
        let held_back = gate.waiting.iter().skip(gate.room());
        let waiters: Vec<Entrant> = held_back.map(|waiter| waiter.entrant.clone()).collect();
        let running = gate.running.clone();
        waiters.into_iter().flat_map(move |waiter| {
            running
                .clone()
                .into_iter()
                .map(move |blocker| AdmissionWait {
                    waiter: waiter.clone(),
                    blocker,
                })
        })
    }

    /// A number that changes whenever a counted transaction ends.
    pub fn progress(&self) -> u64 {
        self.gate.lock().departures
    }
}

impl Gate {
    /// How many of the first in the queue may go in.
    fn room(&self) -> usize {
        self.limit
            .map_or(usize::MAX, |limit| limit.saturating_sub(self.running.len()))
    }

    fn place_in_queue(&self, txn: TxnId) -> Option<usize> {
        self.waiting
            .iter()
            .position(|waiter| waiter.entrant.txn == txn)
    }

    fn admit(&mut self, place: usize) {
        if let Some(waiter) = self.waiting.remove(place) {
            self.running.push(waiter.entrant);
        }
    }

    /// Counts the end of one of `running` transactions. Returns whether the watch goes on.
    fn count_departure(&mut self, running: usize, is_victim: bool, now: Instant) -> bool {
        let round = self.round.get_or_insert(Round {
            start: now,
            ended: 0,
            victims: 0,
            running_max: 0,
        });
        round.ended += 1;
        round.victims += u32::from(is_victim);
        round.running_max = round.running_max.max(running);
        self.departures += 1;
        let is_slow = now - round.start > ROUND_TIME_MAX;
        let Some(round) = self
            .round
            .take_if(|round| is_slow || round.ended == ROUND_TRANSACTIONS)
        else {
            return true;
        };
        let rivals = self
            .limit
            .map_or(round.running_max, |limit| limit.min(round.running_max));
        self.limit = match round.victims {
            _ if is_slow => None,
            THRASHING_VICTIMS.. => Some(LIMIT_MIN.max(rivals * 2 / 3)),
            ..=CALM_VICTIMS => self
                .limit
                .filter(|&limit| limit == rivals)
                .map(|limit| limit + limit.div_ceil(4)),
            _ => self.limit,
        };
        self.limit.is_some()
    }
}

impl Ticket {
    pub fn poll_admission(&mut self, waker: &Waker) -> Poll<()> {
        let mut gate = self.control.gate.lock();
        if let Some(place) = gate.place_in_queue(self.txn) {
            if place >= gate.room() {
                gate.waiting[place].waker = Some(waker.clone());
                return Poll::Pending;
            }
            gate.admit(place);
        }
        Poll::Ready(())
    }

    /// Goes in beyond the limit.
    pub fn force(&mut self) {
        let mut gate = self.control.gate.lock();
        if let Some(place) = gate.place_in_queue(self.txn) {
            gate.admit(place);
        }
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let mut gate = self.control.gate.lock();
        if let Some(place) = gate.running.iter().position(|it| it.txn == self.txn) {
            let running = gate.running.len();
            gate.running.remove(place);
            if !gate.count_departure(running, self.is_victim, Instant::now()) {
                self.control.is_watching.store(false, Ordering::Relaxed);
            }
        } else {
            gate.waiting.retain(|waiter| waiter.entrant.txn != self.txn);
        }
        let room = gate.room();
        for waiter in gate.waiting.iter_mut().take(room) {
            if let Some(waker) = waiter.waker.take() {
                waker.wake();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Ends one round, with `running` transactions under way throughout.
    fn play_round(gate: &mut Gate, running: usize, victims: u32, duration: Duration) {
        let start = Instant::now();
        for number in 0..ROUND_TRANSACTIONS {
            gate.count_departure(
                running,
                number < victims,
                start + duration * (number / (ROUND_TRANSACTIONS - 1)),
            );
        }
    }

    #[test]
    fn the_limit_falls_while_many_are_victims_and_goes_once_it_is_not_reached() {
        let mut gate = Gate::default();
        let rounds = [
            (9, 3),
            (9, 16),
            (6, 16),
            (4, 16),
            (2, 16),
            (2, 4),
            (2, 0),
            (3, 0),
            (3, 0),
        ];
        let limits = rounds.map(|(running, victims)| {
            play_round(&mut gate, running, victims, Duration::ZERO);
            gate.limit
        });
        assert_eq!(
            limits,
            [
                None,
                Some(6),
                Some(4),
                Some(2),
                Some(2),
                Some(2),
                Some(3),
                Some(4),
                None
            ]
        );
        play_round(&mut gate, 9, 16, 2 * ROUND_TIME_MAX);
        assert_eq!(gate.limit, None);
    }

    #[test]
    fn newcomers_go_in_by_turns_as_others_leave() {
        let control = Arc::new(LoadControl::default());
        let ticket = |number| {
            control.ticket(|| Entrant {
                txn: TxnId(number),
                pid: 1,
                statement: "".into(),
            })
        };
        let waits = || {
            Vec::from_iter(
                control
                    .waits()
                    .map(|it| (it.waiter.txn.0, it.blocker.txn.0)),
            )
        };
        assert!(ticket(0).is_none());
        control.note_deadlock();
        control.gate.lock().limit = Some(1);
        let [mut first, second, mut third, mut fourth] =
            [1, 2, 3, 4].map(|number| ticket(number).unwrap());
        let enters = |ticket: &mut Ticket| ticket.poll_admission(Waker::noop()).is_ready();
        assert!(!enters(&mut third) && enters(&mut first));
        drop(second);
        assert_eq!(waits(), [(3, 1), (4, 1)]);
        assert!(!enters(&mut third));
        drop(first);
        assert!(!enters(&mut fourth) && enters(&mut third));
        fourth.force();
        assert_eq!(control.gate.lock().running.len(), 2);
        assert_eq!(waits(), []);
    }
}
