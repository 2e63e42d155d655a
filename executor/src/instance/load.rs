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
    running: usize,
    /// First come, first served.
    waiting: VecDeque<(u64, Option<Waker>)>,
    arrivals: u64,
    departures: u64,
    round: Option<Round>,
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
    number: u64,
    is_admitted: bool,
    pub is_victim: bool,
}

impl LoadControl {
    pub fn note_deadlock(&self) {
        self.is_watching.store(true, Ordering::Relaxed);
    }

    /// `None` while nobody is counted.
    #[inline]
    pub fn ticket(self: &Arc<Self>) -> Option<Ticket> {
        self.is_watching.load(Ordering::Relaxed).then(|| {
            let gate = &mut *self.gate.lock();
            gate.arrivals += 1;
            gate.waiting.push_back((gate.arrivals, None));
            Ticket {
                control: self.clone(),
                number: gate.arrivals,
                is_admitted: false,
                is_victim: false,
            }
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
            .map_or(usize::MAX, |limit| limit.saturating_sub(self.running))
    }

    fn leave_queue(&mut self, number: u64) {
        self.waiting.retain(|(waiter, _)| *waiter != number);
    }

    /// Returns whether the watch goes on.
    fn depart(&mut self, is_victim: bool, now: Instant) -> bool {
        let round = self.round.get_or_insert(Round {
            start: now,
            ended: 0,
            victims: 0,
            running_max: 0,
        });
        (round.ended, round.victims) = (round.ended + 1, round.victims + u32::from(is_victim));
        round.running_max = round.running_max.max(self.running);
        (self.running, self.departures) = (self.running - 1, self.departures + 1);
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
        let place = gate
            .waiting
            .iter()
            .position(|(waiter, _)| *waiter == self.number)
            .unwrap_or(0);
        if place >= gate.room() {
            gate.waiting[place].1 = Some(waker.clone());
            return Poll::Pending;
        }
        gate.leave_queue(self.number);
        (gate.running, self.is_admitted) = (gate.running + 1, true);
        Poll::Ready(())
    }

    /// Goes in beyond the limit.
    pub fn force(&mut self) {
        let mut gate = self.control.gate.lock();
        gate.leave_queue(self.number);
        (gate.running, self.is_admitted) = (gate.running + 1, true);
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let mut gate = self.control.gate.lock();
        if !self.is_admitted {
            gate.leave_queue(self.number);
        } else if !gate.depart(self.is_victim, Instant::now()) {
            self.control.is_watching.store(false, Ordering::Relaxed);
        }
        let room = gate.room();
        gate.waiting
            .iter_mut()
            .take(room)
            .filter_map(|(_, waker)| waker.take())
            .for_each(Waker::wake);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Ends one round, with `running` transactions under way throughout.
    fn play_round(gate: &mut Gate, running: usize, victims: u32, duration: Duration) {
        let start = Instant::now();
        for number in 0..ROUND_TRANSACTIONS {
            gate.running = running;
            gate.depart(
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
        assert!(control.ticket().is_none());
        control.note_deadlock();
        control.gate.lock().limit = Some(1);
        let [mut first, second, mut third, mut fourth] =
            [(); 4].map(|()| control.ticket().unwrap());
        let enters = |ticket: &mut Ticket| ticket.poll_admission(Waker::noop()).is_ready();
        assert!(!enters(&mut third) && enters(&mut first));
        drop(second);
        assert!(!enters(&mut third));
        drop(first);
        assert!(!enters(&mut fourth) && enters(&mut third));
        fourth.force();
        assert_eq!(control.gate.lock().running, 2);
    }
}
