//! Judges a history of lists by Adya's dependency graph.
//!
//! Every write appends a number of its own to a list, so a list's final value gives the order of all its versions, and
//! a read shows exactly which of them it saw. A list that has no row is empty, which makes a phantom a missed append.

use std::collections::{BTreeMap, BTreeSet};

pub type Key = u32;
pub type List = Vec<u32>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Level {
    ReadCommitted,
    RepeatableRead,
    Serializable,
}

#[derive(Clone, Debug)]
pub enum Operation {
    Append(Key, u32),
    /// One statement.
    Read(Vec<(Key, List)>),
}

/// A transaction that committed, less what it rolled back to a savepoint.
#[derive(Clone, Debug)]
pub struct Committed {
    pub level: Level,
    pub operations: Vec<Operation>,
}

#[derive(Debug, PartialEq)]
pub enum Anomaly {
    /// The final lists lack a committed append, or have one that was not committed.
    WrongOutcome,
    /// G1a: a read is no prefix of its list's final value.
    AbortedRead(usize),
    /// G1b.
    IntermediateRead(usize),
    MissedOwnWrite(usize),
    /// G0 or G1c.
    CircularFlow,
    /// G-single: a snapshot shows an effect and not its cause.
    BrokenSnapshot(usize),
    /// G2: a cycle in which only serializable transactions missed a write.
    NotSerializable,
}

type Edges = BTreeSet<(usize, usize)>;

fn reachable(edges: &Edges, from: impl IntoIterator<Item = usize>) -> BTreeSet<usize> {
    let (mut found, mut pending) = (BTreeSet::new(), Vec::from_iter(from));
    while let Some(node) = pending.pop() {
        if found.insert(node) {
            pending.extend(successors(edges, node));
        }
    }
    found
}

fn successors(edges: &Edges, node: usize) -> impl Iterator<Item = usize> {
    edges.range((node, 0)..(node + 1, 0)).map(|edge| edge.1)
}

fn has_cycle(edges: &Edges, nodes: usize) -> bool {
    (0..nodes).any(|node| reachable(edges, successors(edges, node)).contains(&node))
}

/// Reads that must agree with one moment: the other transactions whose writes they saw, and those they missed.
#[derive(Default)]
struct Snapshot {
    reader: usize,
    seen: BTreeSet<usize>,
    missed: BTreeSet<usize>,
}

/// Checks each transaction against its own level's promise.
pub fn check(history: &[Committed], outcome: &BTreeMap<Key, List>) -> Result<(), Anomaly> {
    let mut writers = BTreeMap::new();
    for (number, transaction) in history.iter().enumerate() {
        for operation in &transaction.operations {
            if let Operation::Append(key, element) = operation {
                writers.insert((*key, *element), number);
            }
        }
    }
    let mut stored: Vec<_> = outcome
        .iter()
        .flat_map(|(key, list)| list.iter().map(|it| (*key, *it)))
        .collect();
    stored.sort();
    if !stored.iter().eq(writers.keys()) {
        return Err(Anomaly::WrongOutcome);
    }
    let list_of = |key: &Key| outcome.get(key).map_or(&[][..], Vec::as_slice);
    let writers_of = |key: &Key| {
        list_of(key)
            .iter()
            .map(|element| writers[&(*key, *element)])
            .collect::<Vec<_>>()
    };

    let (mut flow, mut missed, mut snapshots) = (Edges::new(), Edges::new(), Vec::new());
    for order in outcome.keys().map(writers_of) {
        flow.extend(
            order
                .windows(2)
                .map(|pair| (pair[0], pair[1]))
                .filter(|(a, b)| a != b),
        );
    }
    for (reader, Committed { level, operations }) in history.iter().enumerate() {
        let (mut whole, mut appended) = (
            Snapshot {
                reader,
                ..Snapshot::default()
            },
            BTreeMap::new(),
        );
        for operation in operations {
            let lists = match operation {
                Operation::Read(lists) => lists,
                Operation::Append(key, element) => {
                    appended.insert(*key, *element);
                    whole.seen.extend(
                        writers_of(key)
                            .into_iter()
                            .take_while(|writer| *writer != reader),
                    );
                    continue;
                }
            };
            let mut statement = Snapshot {
                reader,
                ..Snapshot::default()
            };
            for (key, list) in lists {
                if !list_of(key).starts_with(list) {
                    return Err(Anomaly::AbortedRead(reader));
                }
                if let Some(own) = appended.get(key) {
                    if list.last() != Some(own) {
                        return Err(Anomaly::MissedOwnWrite(reader));
                    }
                    continue;
                }
                let order = writers_of(key);
                let (seen, unseen) = order.split_at(list.len());
                if seen.last().is_some_and(|writer| unseen.contains(writer)) {
                    return Err(Anomaly::IntermediateRead(reader));
                }
                statement.seen.extend(seen.last());
                statement
                    .missed
                    .extend(unseen.first().filter(|writer| **writer != reader));
            }
            flow.extend(statement.seen.iter().map(|writer| (*writer, reader)));
            whole.seen.extend(&statement.seen);
            whole.missed.extend(&statement.missed);
            snapshots.push(statement);
        }
        match level {
            Level::ReadCommitted => {}
            Level::RepeatableRead => snapshots.push(whole),
            Level::Serializable => {
                missed.extend(whole.missed.iter().map(|writer| (reader, *writer)))
            }
        }
    }

    if has_cycle(&flow, history.len()) {
        return Err(Anomaly::CircularFlow);
    }
    let is_broken = |snapshot: &&Snapshot| {
        !reachable(&flow, snapshot.missed.iter().copied()).is_disjoint(&snapshot.seen)
    };
    if let Some(snapshot) = snapshots.iter().find(is_broken) {
        return Err(Anomaly::BrokenSnapshot(snapshot.reader));
    }
    flow.extend(missed);
    if has_cycle(&flow, history.len()) {
        Err(Anomaly::NotSerializable)
    } else {
        Ok(())
    }
}

/// Transactions are separated by `;`, and `a1` appends 1 to list `a`. `a=1,2+b=` reads two lists in one statement.
fn judge(level: Level, history: &str, outcome: &str) -> Result<(), Anomaly> {
    let lists = |text: &str| -> Vec<(Key, List)> {
        let list = |text: &str| {
            (
                text.as_bytes()[0].into(),
                text[2..]
                    .split_terminator(',')
                    .map(|it| it.parse().unwrap())
                    .collect(),
            )
        };
        text.split('+').map(list).collect()
    };
    let operation = |text: &str| match text[1..].parse() {
        Ok(element) => Operation::Append(text.as_bytes()[0].into(), element),
        Err(_) => Operation::Read(lists(text)),
    };
    let transaction = |text: &str| Committed {
        level,
        operations: text.split_whitespace().map(operation).collect(),
    };
    check(
        &history.split(';').map(transaction).collect::<Vec<_>>(),
        &lists(outcome).into_iter().collect(),
    )
}

#[test]
fn each_anomaly_is_caught_at_the_levels_that_forbid_it() {
    use Anomaly::*;
    let always = |anomaly: fn() -> Anomaly| [Err(anomaly()), Err(anomaly()), Err(anomaly())];
    let cases = [
        (
            "a1 b2; a=1 b=2 a3 a=1,3",
            "a=1,3+b=2",
            [Ok(()), Ok(()), Ok(())],
        ),
        ("a1; a2", "a=2", always(|| WrongOutcome)),
        ("a1", "a=1,2", always(|| WrongOutcome)),
        ("a1 b4; a2 b3", "a=1,2+b=3,4", always(|| CircularFlow)),
        ("a=9", "a=", always(|| AbortedRead(0))),
        ("a1 a2; a=1", "a=1,2", always(|| IntermediateRead(1))),
        ("a1 b=2; b2 a=1", "a=1+b=2", always(|| CircularFlow)),
        ("a1 a=", "a=1", always(|| MissedOwnWrite(0))),
        ("a1 b2; a=+b=2", "a=1+b=2", always(|| BrokenSnapshot(1))),
        (
            "a1 b2; a= b=2",
            "a=1+b=2",
            [Ok(()), Err(BrokenSnapshot(1)), Err(NotSerializable)],
        ),
        (
            "a= a1; a= a2",
            "a=1,2",
            [Ok(()), Err(BrokenSnapshot(1)), Err(NotSerializable)],
        ),
        (
            "a= b1; b= a2",
            "a=2+b=1",
            [Ok(()), Ok(()), Err(NotSerializable)],
        ),
    ];
    for (history, outcome, verdicts) in cases {
        let levels = [
            Level::ReadCommitted,
            Level::RepeatableRead,
            Level::Serializable,
        ];
        assert_eq!(
            levels.map(|level| judge(level, history, outcome)),
            verdicts,
            "{history}"
        );
    }
}
