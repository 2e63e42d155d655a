//! View serializability: is there a serial order in which every read sees the same write, and every item is left by
//! the same one?
//!
//! The question is NP-complete. The search builds the order from the front, and whether a transaction may come next
//! depends only on the set of those before it, so each set is tried once.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::{Item, Schedule, Txn};

/// How many demands may be checked before the search gives up.
const EFFORT_MAX: usize = 200_000_000;

pub(super) enum Verdict {
    Order(Vec<Txn>),
    /// The steps to blame, and why.
    Impossible(Vec<usize>, String),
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
    let (mut demands, writers) = match demands_of(schedule, &survivors) {
        Ok(found) => found,
        Err(verdict) => return verdict,
    };
    let mut effort = 0;
    let mut solve = |demands: &[Demand]| {
        let (is_placed, order, dead_ends) =
            (vec![false; survivors.len()], Vec::new(), HashSet::new());
        let mut search = Search {
            demands,
            writers: &writers,
            is_placed,
            order,
            dead_ends,
            effort: &mut effort,
        };
        search
            .complete()
            .map(|is_found| is_found.then_some(search.order))
    };
    match solve(&demands) {
        None => return Verdict::Undecided,
        Some(Some(order)) => {
            return Verdict::Order(order.into_iter().map(|txn| survivors[txn]).collect());
        }
        Some(None) => {}
    }
    // Those that are left are all needed for the contradiction.
    for position in (0..demands.len()).rev() {
        let demand = demands.remove(position);
        if solve(&demands) != Some(None) {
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
    let steps = demands.iter().map(|demand| demand.step).collect();
    Verdict::Impossible(
        steps,
        format!(
            "in no serial order is it true that {}",
            reasons.join(", and ")
        ),
    )
}

/// The demands, and the writers of each item. Some reads are impossible in any serial order at all.
fn demands_of(
    schedule: &Schedule,
    survivors: &[Txn],
) -> Result<(Vec<Demand>, Vec<BTreeSet<usize>>), Verdict> {
    let index = |txn: Txn| survivors.partition_point(|&other| other < txn);
    let writes = schedule.surviving_accesses().filter(|&(.., writes)| writes);
    let last_writes: BTreeMap<(Txn, Item), usize> = writes
        .map(|(step, txn, item, _)| ((txn, item), step))
        .collect();
    let (mut demands, mut writers) = (Vec::new(), vec![BTreeSet::new(); schedule.items.len()]);
    let mut latest: BTreeMap<Item, (usize, Txn)> = BTreeMap::new();
    for (step, txn, item, writes) in schedule.surviving_accesses() {
        let source = latest.get(&item).copied();
        let flaw = match source {
            _ if writes => {
                writers[item].insert(index(txn));
                latest.insert(item, (step, txn));
                continue;
            }
            Some((_, writer)) if writer == txn => continue,
            Some((write, _)) if writers[item].contains(&index(txn)) => {
                Some((write, "and not its own earlier write"))
            }
            Some((write, writer)) if last_writes[&(writer, item)] != write => {
                Some((write, "which its writer replaces later"))
            }
            _ => None,
        };
        if let Some((write, flaw)) = flaw {
            let reason = format!(
                "{} sees {}, {flaw}",
                schedule.cite(step),
                schedule.cite(write)
            );
            return Err(Verdict::Impossible(vec![write, step], reason));
        }
        let kind = DemandKind::ReadsFrom {
            writer: source.map(|(_, writer)| index(writer)),
            reader: index(txn),
        };
        demands.push(Demand { step, item, kind });
    }
    let finals = latest.into_iter().map(|(item, (step, txn))| Demand {
        step,
        item,
        kind: DemandKind::WritesLast(index(txn)),
    });
    demands.extend(finals);
    Ok((demands, writers))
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
