//! View serializability: is there a serial order in which every read sees the same write, and every item is left by
//! the same one?
//!
//! The question is NP-complete. The search builds the order from the front, and whether a transaction may come next
//! depends only on the set of those before it, so each set is tried once.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::{Access, Item, Operation, Schedule, Txn};

/// How many demands may be checked before the search gives up.
const EFFORT_MAX: usize = 200_000_000;

pub(super) enum Verdict {
    Order(Vec<Txn>),
    Impossible {
        /// Of the steps to blame.
        positions: Vec<usize>,
        reason: String,
    },
    Undecided,
}

/// What a serial order must do, and the step that asks for it. Transactions are positions in the list of survivors.
struct Demand {
    step: usize,
    item: Item,
    kind: DemandKind,
}

#[derive(Clone, Copy)]
enum DemandKind {
    /// No other writer of the item comes between the two, or before the reader if it saw the initial value.
    ReadsFrom {
        writer: Option<usize>,
        reader: usize,
    },
    WritesLast(usize),
}

/// What a schedule asks of a serial order.
struct Problem {
    demands: Vec<Demand>,
    /// For each item, the transactions that write it.
    writers: Vec<BTreeSet<usize>>,
}

enum Solution {
    Found(Vec<usize>),
    Impossible,
    GaveUp,
}

struct Search<'a> {
    demands: &'a [Demand],
    writers: &'a [BTreeSet<usize>],
    is_placed: Vec<bool>,
    order: Vec<usize>,
    dead_ends: HashSet<Vec<bool>>,
    effort: &'a mut usize,
}

pub(super) fn judge(schedule: &Schedule) -> Verdict {
    let survivors = schedule.survivors();
    let Problem {
        mut demands,
        writers,
    } = match problem_of(schedule, &survivors) {
        Ok(found) => found,
        Err(verdict) => return verdict,
    };
    let mut effort = 0;
    let mut solve = |demands: &[Demand]| {
        let mut search = Search {
            demands,
            writers: &writers,
            is_placed: vec![false; survivors.len()],
            order: Vec::new(),
            dead_ends: HashSet::new(),
            effort: &mut effort,
        };
        match search.complete() {
            Some(true) => Solution::Found(search.order),
            Some(false) => Solution::Impossible,
            None => Solution::GaveUp,
        }
    };
    match solve(&demands) {
        Solution::GaveUp => return Verdict::Undecided,
        Solution::Found(order) => {
            return Verdict::Order(order.into_iter().map(|txn| survivors[txn]).collect());
        }
        Solution::Impossible => {}
    }
    // Those that are left are all needed for the contradiction.
    for position in (0..demands.len()).rev() {
        let demand = demands.remove(position);
        if !matches!(solve(&demands), Solution::Impossible) {
            demands.insert(position, demand);
        }
    }
    let describe = |demand: &Demand| match demand.kind {
        DemandKind::ReadsFrom { writer: None, .. } => {
            format!("{} sees the initial value", schedule.cite(demand.step))
        }
        DemandKind::ReadsFrom {
            writer: Some(writer),
            ..
        } => {
            format!(
                "{} reads from T{}",
                schedule.cite(demand.step),
                survivors[writer]
            )
        }
        DemandKind::WritesLast(_) => format!("{} is the final write", schedule.cite(demand.step)),
    };
    let reasons: Vec<String> = demands.iter().map(describe).collect();
    Verdict::Impossible {
        positions: demands.iter().map(|demand| demand.step).collect(),
        reason: format!(
            "in no serial order is it true that {}",
            reasons.join(", and ")
        ),
    }
}

/// Fails with the verdict if some read is impossible in any serial order at all.
fn problem_of(schedule: &Schedule, survivors: &[Txn]) -> Result<Problem, Verdict> {
    let index = |txn: Txn| survivors.partition_point(|&other| other < txn);
    let last_writes: BTreeMap<(Txn, Item), usize> = schedule
        .surviving_accesses()
        .filter(|access| access.operation == Operation::Write)
        .map(|write| ((write.txn, write.item), write.position))
        .collect();
    let mut demands = Vec::new();
    let mut writers = vec![BTreeSet::new(); schedule.items.len()];
    let mut latest_writes: BTreeMap<Item, Access> = BTreeMap::new();
    for access in schedule.surviving_accesses() {
        let Access {
            position,
            txn,
            item,
            operation,
        } = access;
        if operation == Operation::Write {
            writers[item].insert(index(txn));
            latest_writes.insert(item, access);
            continue;
        }
        let source = latest_writes.get(&item);
        if let Some(write) = source {
            let impossible = |flaw| Verdict::Impossible {
                positions: vec![write.position, position],
                reason: format!(
                    "{} sees {}, {flaw}",
                    schedule.cite(position),
                    schedule.cite(write.position)
                ),
            };
            if write.txn == txn {
                continue;
            }
            if writers[item].contains(&index(txn)) {
                return Err(impossible("and not its own earlier write"));
            }
            if last_writes[&(write.txn, item)] != write.position {
                return Err(impossible("which its writer replaces later"));
            }
        }
        let kind = DemandKind::ReadsFrom {
            writer: source.map(|write| index(write.txn)),
            reader: index(txn),
        };
        demands.push(Demand {
            step: position,
            item,
            kind,
        });
    }
    for write in latest_writes.into_values() {
        demands.push(Demand {
            step: write.position,
            item: write.item,
            kind: DemandKind::WritesLast(index(write.txn)),
        });
    }
    Ok(Problem { demands, writers })
}

impl Search<'_> {
    fn may_come_next(&self, txn: usize) -> bool {
        let is_placed = |txn: Option<usize>| txn.is_none_or(|txn| self.is_placed[txn]);
        self.demands.iter().all(|demand| match demand.kind {
            DemandKind::ReadsFrom { writer, reader } if reader == txn => is_placed(writer),
            DemandKind::ReadsFrom { writer, reader } => {
                !(self.writers[demand.item].contains(&txn)
                    && is_placed(writer)
                    && !self.is_placed[reader])
            }
            DemandKind::WritesLast(last) => {
                last != txn
                    || self.writers[demand.item]
                        .iter()
                        .all(|&other| other == txn || self.is_placed[other])
            }
        })
    }

    /// Placing a transaction that nobody reads from can obstruct no other, so it needs no alternative.
    fn is_read_from(&self, txn: usize) -> bool {
        self.demands.iter().any(
            |it| matches!(it.kind, DemandKind::ReadsFrom { writer, .. } if writer == Some(txn)),
        )
    }

    /// Whether the order so far can be completed; `None` if finding out takes too long.
    fn complete(&mut self) -> Option<bool> {
        // For each place in the order, the transactions that have yet to be tried there.
        let mut untried = vec![self.candidates()?];
        while self.order.len() < self.is_placed.len() {
            if let Some(txn) = untried.last_mut().and_then(Vec::pop) {
                self.is_placed[txn] = true;
                self.order.push(txn);
                untried.push(if self.dead_ends.contains(&self.is_placed) {
                    Vec::new()
                } else {
                    self.candidates()?
                });
            } else {
                let Some(txn) = self.order.pop() else {
                    return Some(false);
                };
                self.dead_ends.insert(self.is_placed.clone());
                self.is_placed[txn] = false;
                untried.pop();
            }
        }
        Some(true)
    }

    /// Highest first.
    fn candidates(&mut self) -> Option<Vec<usize>> {
        *self.effort += self.is_placed.len() * (self.demands.len() + 1);
        if *self.effort > EFFORT_MAX {
            return None;
        }
        let free: Vec<usize> = (0..self.is_placed.len())
            .rev()
            .filter(|&it| !self.is_placed[it] && self.may_come_next(it))
            .collect();
        Some(
            free.iter()
                .rfind(|&&txn| !self.is_read_from(txn))
                .map(|&txn| vec![txn])
                .unwrap_or(free),
        )
    }
}
