//! The classes of schedules, by their definitions.
//!
//! A transaction that neither commits nor aborts is taken to be still running: it counts for serializability, and
//! whatever it has touched stays touched.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use super::precedence::{Conflicts, Precedence, edges_of};
use super::view::{self, Verdict};
use super::{Access, Action, Item, LockAction, LockMode, Operation, Schedule, Txn};

/// The classes that a schedule is in. It prints as `lockpoint schedule check` shows it.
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

/// The steps that keep a schedule out of a class.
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

/// Judges a schedule as it stands. Nothing is run.
pub fn classify(schedule: &Schedule) -> Classification {
    let mut blame = BTreeMap::new();
    let mut holds = |class, flaw: Option<Blame>| match flaw {
        Some(flaw) => {
            blame.insert(class, flaw);
            false
        }
        None => true,
    };

    let graph = Precedence::of(schedule);
    let order = graph.serial_order();
    let cycle_blame = order
        .as_ref()
        .err()
        .map(|cycle| blame_cycle(schedule, &graph, cycle));
    let conflict_serializable = holds("conflict_serializable", cycle_blame);

    // What is conflict serializable is view serializable, in the same order.
    let verdict = match &order {
        Ok(order) => Verdict::Order(order.clone()),
        Err(_) => view::judge(schedule),
    };
    let mut view_order = None;
    let view_serializable = match verdict {
        Verdict::Order(order) => {
            view_order = Some(order);
            Some(true)
        }
        Verdict::Impossible { positions, reason } => Some(holds(
            "view_serializable",
            Some(Blame::new(positions, reason)),
        )),
        Verdict::Undecided => None,
    };

    let mut two_phase = None;
    let mut well_locked = None;
    if schedule
        .steps
        .iter()
        .any(|step| matches!(step.action, Action::Lock(..)))
    {
        two_phase = Some(holds("two_phase", late_lock(schedule)));
        well_locked = Some(holds("well_locked", misused_lock(schedule)));
    }
    Classification {
        conflict_serializable,
        view_serializable,
        recoverable: holds("recoverable", early_commit(schedule)),
        cascadeless: holds("cascadeless", dirty_read(schedule)),
        strict: holds("strict", unsettled_conflict(schedule, &[Operation::Write])),
        rigorous: holds(
            "rigorous",
            unsettled_conflict(schedule, &[Operation::Read, Operation::Write]),
        ),
        two_phase,
        well_locked,
        serial_order: order.clone().ok(),
        view_order,
        cycle: order.err(),
        lock_points: lock_points(schedule),
        blame,
    }
}

fn lock_points(schedule: &Schedule) -> BTreeMap<Txn, usize> {
    let mut points = BTreeMap::new();
    for (step, number) in schedule.steps.iter().zip(1..) {
        if matches!(step.action, Action::Lock(action, _) if action.acquires()) {
            points.insert(step.txn, number);
        }
    }
    points
}

fn blame_cycle(schedule: &Schedule, graph: &Precedence, cycle: &[Txn]) -> Blame {
    let mut positions = Vec::new();
    let mut reasons = Vec::new();
    for edge in edges_of(cycle) {
        let Conflicts { earlier, later, .. } = graph.edges[&edge];
        positions.extend([earlier, later]);
        reasons.push(format!(
            "{} precedes {}",
            schedule.cite(earlier),
            schedule.cite(later)
        ));
    }
    Blame::new(positions, reasons.join(", and "))
}

/// A write, and a read by another transaction that sees it.
struct ReadFrom {
    write: Access,
    read: Access,
}

/// In the order of the reads. An abort takes its writes back.
fn reads_from(schedule: &Schedule) -> Vec<ReadFrom> {
    let aborts = schedule.positions_of(&Action::Abort);
    let mut writes: Vec<Access> = Vec::new();
    let mut pairs = Vec::new();
    for access in schedule.accesses() {
        if access.operation == Operation::Write {
            writes.push(access);
            continue;
        }
        let stands = |txn| {
            aborts
                .get(&txn)
                .is_none_or(|&abort| abort > access.position)
        };
        if let Some(&write) = writes
            .iter()
            .rfind(|write| write.item == access.item && stands(write.txn))
            && write.txn != access.txn
        {
            pairs.push(ReadFrom {
                write,
                read: access,
            });
        }
    }
    pairs
}

fn early_commit(schedule: &Schedule) -> Option<Blame> {
    let commits = schedule.positions_of(&Action::Commit);
    for ReadFrom { write, read } in reads_from(schedule) {
        if let Some(&commit) = commits.get(&read.txn)
            && commits.get(&write.txn).is_none_or(|&its| its > commit)
        {
            let reason = format!(
                "{} sees {}, and {} does not wait for T{} to commit",
                schedule.cite(read.position),
                schedule.cite(write.position),
                schedule.cite(commit),
                write.txn
            );
            return Some(Blame::new([write.position, read.position, commit], reason));
        }
    }
    None
}

fn dirty_read(schedule: &Schedule) -> Option<Blame> {
    let commits = schedule.positions_of(&Action::Commit);
    for ReadFrom { write, read } in reads_from(schedule) {
        if commits
            .get(&write.txn)
            .is_none_or(|&commit| commit > read.position)
        {
            let reason = format!(
                "{} sees {}, which is not committed",
                schedule.cite(read.position),
                schedule.cite(write.position)
            );
            return Some(Blame::new([write.position, read.position], reason));
        }
    }
    None
}

/// A step that conflicts with one of the `protected` operations of a transaction that is still running.
fn unsettled_conflict(schedule: &Schedule, protected: &[Operation]) -> Option<Blame> {
    let mut unsettled: Vec<Access> = Vec::new();
    for (position, step) in schedule.steps.iter().enumerate() {
        if step.ends() {
            unsettled.retain(|earlier| earlier.txn != step.txn);
        }
        let Some(access) = step.access_at(position) else {
            continue;
        };
        let conflict = unsettled.iter().find(|earlier| {
            earlier.txn != access.txn
                && earlier.item == access.item
                && earlier.operation.conflicts_with(access.operation)
        });
        if let Some(earlier) = conflict {
            let reason = format!(
                "{} follows {} before T{} has ended",
                schedule.cite(position),
                schedule.cite(earlier.position),
                earlier.txn
            );
            return Some(Blame::new([earlier.position, position], reason));
        }
        if protected.contains(&access.operation) {
            unsettled.push(access);
        }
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

struct HeldLock {
    mode: LockMode,
    /// The position of the step that gave it this mode.
    since: usize,
}

fn misused_lock(schedule: &Schedule) -> Option<Blame> {
    let mut held: BTreeMap<(Item, Txn), HeldLock> = BTreeMap::new();
    for (position, step) in schedule.steps.iter().enumerate() {
        let lacks = |lock| {
            let reason = format!("{} holds no {lock}", schedule.cite(position));
            Some(Blame::new([position], reason))
        };
        let mode_on = |item| held.get(&(item, step.txn)).map(|lock| lock.mode);
        let is_exclusive = |item| mode_on(item) == Some(LockMode::Exclusive);
        match step.action {
            Action::Commit | Action::Abort => held.retain(|&(_, txn), _| txn != step.txn),
            Action::Read(item) if mode_on(item).is_none() => return lacks("lock"),
            Action::Write(item, _) | Action::Lock(LockAction::Downgrade, item)
                if !is_exclusive(item) =>
            {
                return lacks("exclusive lock");
            }
            Action::Read(_) | Action::Write(..) => {}
            Action::Lock(LockAction::Unlock, item) => {
                held.remove(&(item, step.txn));
            }
            Action::Lock(LockAction::Downgrade, item) => {
                held.insert(
                    (item, step.txn),
                    HeldLock {
                        mode: LockMode::Shared,
                        since: position,
                    },
                );
            }
            Action::Lock(action, item) => {
                let mode = if action == LockAction::Exclusive || is_exclusive(item) {
                    LockMode::Exclusive
                } else {
                    LockMode::Shared
                };
                for (&(_, holder), lock) in held.range((item, Txn::MIN)..=(item, Txn::MAX)) {
                    if holder != step.txn && mode.max(lock.mode) == LockMode::Exclusive {
                        let reason = format!(
                            "{} conflicts with {}",
                            schedule.cite(position),
                            schedule.cite(lock.since)
                        );
                        return Some(Blame::new([lock.since, position], reason));
                    }
                }
                held.insert(
                    (item, step.txn),
                    HeldLock {
                        mode,
                        since: position,
                    },
                );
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
            let line = format!("{:23}{verdict:5}{remark}", class.replace('_', "-"));
            writeln!(f, "{}", line.trim_end())?;
            if class == "conflict_serializable"
                && let Some(cycle) = &self.cycle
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
