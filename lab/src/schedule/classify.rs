//! The classes of schedules, by their definitions.
//!
//! A transaction that neither commits nor aborts is taken to be still running: it counts for serializability, and
//! whatever it has touched stays touched.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use super::precedence::{Precedence, edges_of};
use super::view::{self, Verdict};
use super::{Action, Item, LockAction, Schedule, Txn};

#[derive(Debug, Serialize)]
pub struct Classification {
    pub conflict_serializable: bool,
    /// `None` if the search gave up.
    pub view_serializable: Option<bool>,
    pub recoverable: bool,
    pub cascadeless: bool,
    pub strict: bool,
    pub rigorous: bool,
    /// `None` without lock steps.
    pub two_phase: Option<bool>,
    /// Whether every access holds its lock and no two locks conflict. `None` without lock steps.
    pub well_locked: Option<bool>,
    pub serial_order: Option<Vec<Txn>>,
    pub view_order: Option<Vec<Txn>>,
    pub cycle: Option<Vec<Txn>>,
    /// The step, counted from 1, at which each transaction takes its last lock.
    pub lock_points: BTreeMap<Txn, usize>,
    /// For each class that the schedule is not in, by the name of its field.
    pub blame: BTreeMap<&'static str, Blame>,
}

#[derive(Debug, Serialize)]
pub struct Blame {
    /// Counted from 1.
    pub steps: Vec<usize>,
    pub reason: String,
}

impl Blame {
    fn new(positions: impl IntoIterator<Item = usize>, reason: String) -> Blame {
        Blame {
            steps: positions.into_iter().map(|position| position + 1).collect(),
            reason,
        }
    }
}

pub fn classify(schedule: &Schedule) -> Classification {
    let mut blame = BTreeMap::new();
    let mut holds =
        |class, flaw: Option<Blame>| flaw.map(|flaw| blame.insert(class, flaw)).is_none();

    let graph = Precedence::of(schedule);
    let order = graph.serial_order();
    let conflict_serializable = holds(
        "conflict_serializable",
        order
            .as_ref()
            .err()
            .map(|cycle| blame_cycle(schedule, &graph, cycle)),
    );
    let (view_serializable, view_order) = match order
        .clone()
        .map_or_else(|_| view::judge(schedule), Verdict::Order)
    {
        Verdict::Order(order) => (Some(true), Some(order)),
        Verdict::Impossible(steps, reason) => (
            Some(holds("view_serializable", Some(Blame::new(steps, reason)))),
            None,
        ),
        Verdict::Undecided => (None, None),
    };
    let has_locks = schedule
        .steps
        .iter()
        .any(|step| matches!(step.action, Action::Lock(..)));
    let acquisitions = schedule
        .steps
        .iter()
        .zip(1..)
        .filter(|(step, _)| matches!(step.action, Action::Lock(it, _) if it.acquires()));
    Classification {
        conflict_serializable,
        view_serializable,
        recoverable: holds("recoverable", early_commit(schedule)),
        cascadeless: holds("cascadeless", dirty_read(schedule)),
        strict: holds("strict", unsettled_conflict(schedule, false)),
        rigorous: holds("rigorous", unsettled_conflict(schedule, true)),
        two_phase: has_locks.then(|| holds("two_phase", late_lock(schedule))),
        well_locked: has_locks.then(|| holds("well_locked", misused_lock(schedule))),
        serial_order: order.clone().ok(),
        view_order,
        cycle: order.err(),
        lock_points: acquisitions
            .map(|(step, number)| (step.txn, number))
            .collect(),
        blame,
    }
}

fn blame_cycle(schedule: &Schedule, graph: &Precedence, cycle: &[Txn]) -> Blame {
    let pairs: Vec<(usize, usize)> = edges_of(cycle)
        .map(|edge| graph.edges[&edge].steps)
        .collect();
    let reasons = pairs
        .iter()
        .map(|&(first, then)| format!("{} precedes {}", schedule.cite(first), schedule.cite(then)));
    Blame::new(
        pairs.iter().flat_map(|&(first, then)| [first, then]),
        reasons.collect::<Vec<_>>().join(", and "),
    )
}

/// Pairs of positions: a write, and a read by another transaction that sees it. An abort takes its writes back.
fn reads_from(schedule: &Schedule) -> impl Iterator<Item = (usize, usize)> {
    let (steps, aborts) = (&schedule.steps, schedule.positions_of(&Action::Abort));
    steps.iter().enumerate().filter_map(move |(read, step)| {
        let Action::Read(item) = step.action else {
            return None;
        };
        let stands = |txn| aborts.get(&txn).is_none_or(|&abort| abort > read);
        let write = steps[..read]
            .iter()
            .rposition(|it| it.access() == Some((item, true)) && stands(it.txn))?;
        (steps[write].txn != step.txn).then_some((write, read))
    })
}

fn early_commit(schedule: &Schedule) -> Option<Blame> {
    let commits = schedule.positions_of(&Action::Commit);
    reads_from(schedule).find_map(|(write, read)| {
        let (writer, commit) = (schedule.steps[write].txn, *commits.get(&schedule.steps[read].txn)?);
        commits.get(&writer).is_none_or(|&its| its > commit).then(|| {
            let [cited_write, cited_read, cited_commit] = [write, read, commit].map(|step| schedule.cite(step));
            let reason =
                format!("{cited_read} sees {cited_write}, and {cited_commit} does not wait for T{writer} to commit");
            Blame::new([write, read, commit], reason)
        })
    })
}

fn dirty_read(schedule: &Schedule) -> Option<Blame> {
    let commits = schedule.positions_of(&Action::Commit);
    let is_dirty = |&(write, read): &(usize, usize)| {
        commits
            .get(&schedule.steps[write].txn)
            .is_none_or(|&it| it > read)
    };
    let (write, read) = reads_from(schedule).find(is_dirty)?;
    Some(Blame::new(
        [write, read],
        format!(
            "{} sees {}, which is not committed",
            schedule.cite(read),
            schedule.cite(write)
        ),
    ))
}

/// A step that conflicts with a write, or also with a read, by a transaction that is still running.
fn unsettled_conflict(schedule: &Schedule, counts_reads: bool) -> Option<Blame> {
    let mut unsettled: Vec<(usize, Txn, Item, bool)> = Vec::new();
    for (position, step) in schedule.steps.iter().enumerate() {
        if step.ends() {
            unsettled.retain(|&(_, txn, ..)| txn != step.txn);
        }
        let Some((item, writes)) = step.access() else {
            continue;
        };
        let conflict = unsettled
            .iter()
            .find(|&&(_, txn, its, wrote)| txn != step.txn && its == item && (wrote || writes));
        if let Some(&(earlier, txn, ..)) = conflict {
            let reason = format!(
                "{} follows {} before T{txn} has ended",
                schedule.cite(position),
                schedule.cite(earlier)
            );
            return Some(Blame::new([earlier, position], reason));
        }
        unsettled.extend((writes || counts_reads).then_some((position, step.txn, item, writes)));
    }
    None
}

fn late_lock(schedule: &Schedule) -> Option<Blame> {
    let mut first_releases = BTreeMap::new();
    for (position, step) in schedule.steps.iter().enumerate() {
        match (&step.action, first_releases.get(&step.txn)) {
            (Action::Lock(action, _), None) if !action.acquires() => {
                first_releases.insert(step.txn, position);
            }
            (Action::Lock(action, _), Some(&release)) if action.acquires() => {
                let reason = format!(
                    "{} follows {}",
                    schedule.cite(position),
                    schedule.cite(release)
                );
                return Some(Blame::new([release, position], reason));
            }
            _ => {}
        }
    }
    None
}

fn misused_lock(schedule: &Schedule) -> Option<Blame> {
    // Whether the lock is exclusive, and the step that made it so.
    let mut held: BTreeMap<(Item, Txn), (bool, usize)> = BTreeMap::new();
    for (position, step) in schedule.steps.iter().enumerate() {
        let lacks = |lock| {
            Some(Blame::new(
                [position],
                format!("{} holds no {lock}", schedule.cite(position)),
            ))
        };
        let mode = |item| {
            held.get(&(item, step.txn))
                .map(|&(is_exclusive, _)| is_exclusive)
        };
        match step.action {
            Action::Commit | Action::Abort => held.retain(|&(_, txn), _| txn != step.txn),
            Action::Read(item) if mode(item).is_none() => return lacks("lock"),
            Action::Write(item, _) | Action::Lock(LockAction::Downgrade, item)
                if mode(item) != Some(true) =>
            {
                return lacks("exclusive lock");
            }
            Action::Read(_) | Action::Write(..) => {}
            Action::Lock(LockAction::Unlock, item) => drop(held.remove(&(item, step.txn))),
            Action::Lock(LockAction::Downgrade, item) => {
                held.insert((item, step.txn), (false, position));
            }
            Action::Lock(action, item) => {
                let wants_exclusive = action == LockAction::Exclusive || mode(item) == Some(true);
                let mut others = held
                    .range((item, Txn::MIN)..=(item, Txn::MAX))
                    .filter(|((_, txn), _)| *txn != step.txn);
                if let Some((_, &(_, since))) =
                    others.find(|(_, (is_exclusive, _))| wants_exclusive || *is_exclusive)
                {
                    let reason = format!(
                        "{} conflicts with {}",
                        schedule.cite(position),
                        schedule.cite(since)
                    );
                    return Some(Blame::new([since, position], reason));
                }
                held.insert((item, step.txn), (wants_exclusive, position));
            }
        }
    }
    None
}

fn listed(transactions: &[Txn], separator: &str) -> String {
    transactions
        .iter()
        .map(|txn| format!("T{txn}"))
        .collect::<Vec<_>>()
        .join(separator)
}

impl fmt::Display for Classification {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let order = |order: &Option<Vec<Txn>>| {
            order
                .as_ref()
                .filter(|order| !order.is_empty())
                .map(|order| format!("as {}", listed(order, ", ")))
        };
        let points = self
            .lock_points
            .iter()
            .map(|(txn, step)| format!("T{txn} at step {step}"))
            .collect::<Vec<_>>();
        let points = (!points.is_empty()).then(|| format!("lock points: {}", points.join(", ")));
        let classes = [
            (
                "conflict_serializable",
                Some(self.conflict_serializable),
                order(&self.serial_order),
            ),
            (
                "view_serializable",
                self.view_serializable,
                order(&self.view_order),
            ),
            ("recoverable", Some(self.recoverable), None),
            ("cascadeless", Some(self.cascadeless), None),
            ("strict", Some(self.strict), None),
            ("rigorous", Some(self.rigorous), None),
            ("two_phase", self.two_phase, points),
            ("well_locked", self.well_locked, None),
        ];
        for (class, holds, remark) in classes {
            let (verdict, remark) = match holds {
                Some(true) => ("yes", remark.unwrap_or_default()),
                Some(false) => ("no", self.blame[class].reason.clone()),
                None if class == "view_serializable" => {
                    ("?", "there are too many orders to try".to_owned())
                }
                None => ("-", "there are no lock steps".to_owned()),
            };
            writeln!(
                f,
                "{}",
                format!("{:23}{verdict:5}{remark}", class.replace('_', "-")).trim_end()
            )?;
            if let Some(cycle) = self
                .cycle
                .as_ref()
                .filter(|_| class == "conflict_serializable")
            {
                writeln!(
                    f,
                    "{:28}cycle: {} -> T{}",
                    "",
                    listed(cycle, " -> "),
                    cycle[0]
                )?;
            }
        }
        Ok(())
    }
}
