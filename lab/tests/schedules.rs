//! Properties of `classify` and `run` over random schedules. `LOCKPOINT_SEEDS` sets how many.

use std::collections::{BTreeMap, BTreeSet};

use lockpoint_lab::schedule::{
    Action, Classification, Options, Run, Schedule, Step, Tree, Txn, classify, run,
};
use lockpoint_txn::{DeadlockPolicy, Protocol};

const TREE: &str = "A(B(D), C)";

fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("LOCKPOINT_SEEDS").map_or(usual, |count| count.parse().unwrap())
}

/// Two to four transactions over up to four items. Each ends, and one in six aborts.
fn random_schedule(seed: u64) -> String {
    let mut random = fastrand::Rng::with_seed(seed);
    let items = random.u8(1..=4);
    let mut programs: Vec<Vec<String>> = (1..=random.u32(2..=4))
        .map(|txn| {
            let mut steps = vec![format!(
                "{}{txn}",
                if random.u8(..6) == 0 { 'a' } else { 'c' }
            )];
            for _ in 0..random.u8(1..=4) {
                steps.push(format!(
                    "{}{txn}({})",
                    if random.bool() { 'r' } else { 'w' },
                    char::from(b'A' + random.u8(..items))
                ));
            }
            steps
        })
        .collect();
    let mut steps = Vec::new();
    while !programs.is_empty() {
        let turn = random.usize(..programs.len());
        steps.extend(programs[turn].pop());
        programs.retain(|program| !program.is_empty());
    }
    steps.join(" ")
}

fn orders(transactions: &[Txn]) -> Vec<Vec<Txn>> {
    let starting_with = |first: &Txn| {
        let rest: Vec<Txn> = transactions
            .iter()
            .copied()
            .filter(|txn| txn != first)
            .collect();
        orders(&rest)
            .into_iter()
            .map(|order| [vec![*first], order].concat())
            .collect::<Vec<_>>()
    };
    if transactions.is_empty() {
        vec![vec![]]
    } else {
        transactions.iter().flat_map(starting_with).collect()
    }
}

/// A read or a write: its position, its transaction, its item, and whether it writes.
type Access = (usize, Txn, usize, bool);

fn accesses(schedule: &Schedule) -> Vec<Access> {
    let access = |(position, step): (usize, &Step)| match step.action {
        Action::Read(item) => Some((position, step.txn, item, false)),
        Action::Write(item, _) => Some((position, step.txn, item, true)),
        _ => None,
    };
    schedule
        .steps
        .iter()
        .enumerate()
        .filter_map(access)
        .collect()
}

fn position_of(schedule: &Schedule, txn: Txn, action: Action) -> Option<usize> {
    schedule
        .steps
        .iter()
        .position(|step| step.txn == txn && step.action == action)
}

fn surviving(schedule: &Schedule) -> Vec<Access> {
    accesses(schedule)
        .into_iter()
        .filter(|it| position_of(schedule, it.1, Action::Abort).is_none())
        .collect()
}

/// The pairs that conflict, the earlier first.
fn conflicts(accesses: &[Access]) -> Vec<(Access, Access)> {
    let pairs = accesses
        .iter()
        .enumerate()
        .flat_map(|(at, &first)| accesses[at..].iter().map(move |&then| (first, then)));
    pairs
        .filter(|(first, then)| first.1 != then.1 && first.2 == then.2 && (first.3 || then.3))
        .collect()
}

fn in_order(accesses: &[Access], order: &[Txn]) -> Vec<Access> {
    order
        .iter()
        .flat_map(|txn| {
            accesses
                .iter()
                .copied()
                .filter(move |access| access.1 == *txn)
        })
        .collect()
}

fn is_conflict_equivalent(accesses: &[Access], order: &[Txn]) -> bool {
    BTreeSet::from_iter(conflicts(accesses))
        == BTreeSet::from_iter(conflicts(&in_order(accesses, order)))
}

/// The write that each read sees, and the last write of each item.
fn view_of(accesses: &[Access]) -> (BTreeMap<usize, Option<usize>>, BTreeMap<usize, usize>) {
    let mut sources = BTreeMap::new();
    let mut latest = BTreeMap::new();
    for &(position, _, item, writes) in accesses {
        if writes {
            latest.insert(item, position);
        } else {
            sources.insert(position, latest.get(&item).copied());
        }
    }
    (sources, latest)
}

#[test]
fn serializability_agrees_with_trying_every_order() {
    let mut verdicts = BTreeSet::new();
    for text in seeds(3000).map(random_schedule) {
        let schedule: Schedule = text.parse().unwrap();
        let found = classify(&schedule);
        let accesses = surviving(&schedule);
        let all = orders(&Vec::from_iter(BTreeSet::from_iter(
            accesses.iter().map(|access| access.1),
        )));
        let is_view_equivalent =
            |order: &Vec<Txn>| view_of(&in_order(&accesses, order)) == view_of(&accesses);
        assert_eq!(
            found.serial_order.as_ref(),
            all.iter()
                .find(|order| is_conflict_equivalent(&accesses, order)),
            "{text}"
        );
        assert_eq!(
            found.view_serializable,
            Some(all.iter().any(is_view_equivalent)),
            "{text}"
        );
        assert!(found.view_order.iter().all(is_view_equivalent), "{text}");
        assert_eq!(found.cycle.is_none(), found.conflict_serializable, "{text}");
        if let Some(cycle) = &found.cycle {
            let mut edges = cycle.iter().zip(cycle.iter().cycle().skip(1));
            assert!(
                edges.all(|(from, to)| conflicts(&accesses)
                    .iter()
                    .any(|(a, b)| (a.1, b.1) == (*from, *to))),
                "{text}"
            );
        }
        verdicts.insert((found.conflict_serializable, found.view_serializable));
    }
    assert_eq!(verdicts.len(), 3, "some kind of schedule never came up");
}

#[test]
fn recovery_classes_agree_with_their_definitions() {
    let mut verdicts = BTreeSet::new();
    for text in seeds(3000).map(random_schedule) {
        let schedule: Schedule = text.parse().unwrap();
        let found = classify(&schedule);
        let all = accesses(&schedule);
        let [commit, abort] = [Action::Commit, Action::Abort].map(|action| {
            let schedule = &schedule;
            move |txn| position_of(schedule, txn, action.clone()).unwrap_or(usize::MAX)
        });
        let is_source = |(write, read): &(Access, Access)| {
            let stands =
                |it: &Access| it.3 && it.2 == read.2 && it.0 < read.0 && abort(it.1) > read.0;
            !read.3
                && stands(write)
                && !all
                    .iter()
                    .any(|between| between.0 > write.0 && stands(between))
        };
        let reads_from: Vec<_> = conflicts(&all).into_iter().filter(is_source).collect();
        let has_ended =
            |(first, then): &(Access, Access)| commit(first.1).min(abort(first.1)) < then.0;
        let expected = [
            reads_from.iter().all(|(write, read)| {
                commit(read.1) == usize::MAX || commit(write.1) < commit(read.1)
            }),
            reads_from
                .iter()
                .all(|(write, read)| commit(write.1) < read.0),
            conflicts(&all)
                .iter()
                .filter(|(first, _)| first.3)
                .all(has_ended),
            conflicts(&all).iter().all(has_ended),
        ];
        assert_eq!(
            [
                found.recoverable,
                found.cascadeless,
                found.strict,
                found.rigorous
            ],
            expected,
            "{text}"
        );
        verdicts.insert(expected);
    }
    assert_eq!(verdicts.len(), 5, "some class of schedule never came up");
}

#[test]
fn each_no_names_its_steps() {
    let found = classify(
        &"x1(A) w1(A) u1(A) s2(A) r2(A) w2(B) c2 s1(B) r1(B) c1"
            .parse()
            .unwrap(),
    );
    let blamed: Vec<_> = found
        .blame
        .iter()
        .map(|(class, blame)| format!("{class} {:?}", blame.steps))
        .collect();
    let expected = [
        "cascadeless [2, 5]",
        "conflict_serializable [2, 5, 6, 9]",
        "recoverable [2, 5, 7]",
        "rigorous [2, 5]",
        "strict [2, 5]",
        "two_phase [3, 8]",
        "view_serializable [5, 9]",
        "well_locked [6]",
    ];
    assert_eq!(blamed, expected);
    assert_eq!(found.lock_points, BTreeMap::from([(1, 8), (2, 4)]));
}

fn run_text(
    text: &str,
    protocol: Option<Protocol>,
    deadlock: DeadlockPolicy,
    restarts: bool,
) -> Run {
    let mut schedule: Schedule = text.parse().unwrap();
    let tree = Tree::parse(TREE, &mut schedule.clone()).map_or(Tree::default(), |_| {
        Tree::parse(TREE, &mut schedule).unwrap()
    });
    run(
        &schedule,
        &Options {
            protocol,
            deadlock,
            restarts,
            tree: &tree,
        },
    )
    .unwrap()
}

/// What was executed, with each attempt as a transaction of its own. The last keeps its number.
fn executed(run: &Run) -> Schedule {
    let mut attempts_after: BTreeMap<Txn, Txn> = BTreeMap::new();
    let mut seen = BTreeSet::new();
    let renumbered = run.executed.iter().rev().map(|step| {
        let txn: Txn = step[1..2].parse().unwrap();
        let is_last_step = seen.insert(txn);
        let later = attempts_after.entry(txn).or_default();
        *later += Txn::from(step.starts_with('a') && !is_last_step);
        format!("{}{}{}", &step[..1], txn + 10 * *later, &step[2..])
    });
    renumbered
        .collect::<Vec<_>>()
        .into_iter()
        .rev()
        .collect::<Vec<_>>()
        .join(" ")
        .parse()
        .unwrap()
}

fn keeps_its_promise(protocol: Protocol, found: &Classification) -> bool {
    found.conflict_serializable
        && match protocol.name() {
            "rigorous" | "conservative" | "binary" => found.rigorous,
            "basic" | "tree" => found.recoverable,
            "strict" | "timestamp" | "thomas" | "optimistic" | "ssi" => found.strict,
            other => panic!("what does {other} promise?"),
        }
}

#[test]
fn every_protocol_keeps_its_promise_and_every_transaction_finishes() {
    let mut deadlocks = 0;
    let mut skipped = 0;
    for seed in seeds(120) {
        let text = random_schedule(seed);
        let restarts = seed % 2 == 0;
        for (protocol, policy) in Protocol::ALL
            .iter()
            .copied()
            .flat_map(|it| DeadlockPolicy::ALL.map(|policy| (it, policy)))
        {
            let run = run_text(&text, Some(protocol), policy, restarts);
            let history = executed(&run);
            let context = format!("{text} under {protocol:?} and {policy:?}:\n{run}");
            assert!(
                keeps_its_promise(protocol, &classify(&history)),
                "{context}"
            );
            assert_eq!(run.unfinished, [], "{context}");
            assert!(
                run.events
                    .iter()
                    .all(|event| event.sqlstate != Some("55000")),
                "{context}"
            );
            if restarts {
                let mut commits = text.split(' ').filter(|step| step.starts_with('c'));
                assert!(
                    commits.all(|commit| run.executed.iter().any(|step| step == commit)),
                    "{context}"
                );
            }
            let may_deadlock = matches!(policy, DeadlockPolicy::Detect | DeadlockPolicy::Periodic)
                && matches!(
                    protocol.name(),
                    "rigorous" | "strict" | "basic" | "binary" | "ssi"
                );
            assert!(may_deadlock || run.deadlocks == 0, "{context}");
            if !run.lock_points.is_empty() {
                let mut order = Vec::from_iter(run.lock_points.keys().copied());
                order.sort_by_key(|txn| run.lock_points[txn]);
                assert!(
                    is_conflict_equivalent(&surviving(&history), &order),
                    "{context}"
                );
            }
            (deadlocks, skipped) = (deadlocks + run.deadlocks, skipped + run.skipped.len());
        }
    }
    assert!(
        deadlocks > 0 && skipped > 0,
        "{deadlocks} deadlocks and {skipped} skipped writes prove little"
    );
}

#[test]
fn without_a_protocol_a_schedule_runs_as_it_is_written() {
    for text in seeds(100).map(random_schedule) {
        assert_eq!(
            run_text(&text, None, DeadlockPolicy::Detect, false)
                .executed
                .join(" "),
            text
        );
    }
}

#[test]
fn the_protocols_differ_as_the_textbooks_say() {
    use DeadlockPolicy::{Detect, NoWait, Periodic, WaitDie, WoundWait};

    for (text, protocol, policy, expected) in [
        ("r1(A) w2(A) c2 c1", "rigorous", Detect, "r1(A) c1 w2(A) c2"),
        ("r1(A) w2(A) c2 c1", "strict", Detect, "r1(A) w2(A) c2 c1"),
        ("w1(A) r2(A) c2 c1", "strict", Detect, "w1(A) c1 r2(A) c2"),
        ("w1(A) r2(A) c2 c1", "basic", Detect, "w1(A) r2(A) c1 c2"),
        ("w1(A) r2(A) c2 a1", "basic", Detect, "w1(A) r2(A) a1 a2"),
        ("r1(A) r2(A) c2 c1", "binary", Detect, "r1(A) c1 r2(A) c2"),
        (
            "w1(A) w2(B) w2(A) w1(B) c1 c2",
            "rigorous",
            Detect,
            "w1(A) w2(B) a2 w1(B) c1",
        ),
        (
            "w1(A) w2(B) w2(A) w1(B) r3(C) c1 c2 c3",
            "rigorous",
            Periodic,
            "w1(A) w2(B) r3(C) c3 a2 w1(B) c1",
        ),
        (
            "w1(A) w2(B) w2(A) w1(B) c1 c2",
            "conservative",
            Detect,
            "w1(A) w1(B) c1 w2(B) w2(A) c2",
        ),
        ("w1(A) w2(A) c1 c2", "rigorous", WaitDie, "w1(A) a2 c1"),
        (
            "r1(B) w2(A) w1(A) c2 c1",
            "rigorous",
            WaitDie,
            "r1(B) w2(A) c2 w1(A) c1",
        ),
        (
            "r1(B) w2(A) w1(A) c2 c1",
            "rigorous",
            WoundWait,
            "r1(B) w2(A) a2 w1(A) c1",
        ),
        (
            "r1(B) w2(A) w1(A) c2 c1",
            "rigorous",
            NoWait,
            "r1(B) w2(A) a1 c2",
        ),
        (
            "r1(A) w2(A) c2 w1(A) c1",
            "timestamp",
            Detect,
            "r1(A) w2(A) c2 a1",
        ),
        (
            "r1(A) w2(A) c2 w1(A) c1",
            "thomas",
            Detect,
            "r1(A) w2(A) c2 c1",
        ),
        (
            "w1(A) r1(A) r2(A) r1(B) c1 c2",
            "optimistic",
            Detect,
            "r2(A) r1(B) w1(A) r1(A) c1 a2",
        ),
        (
            "r1(B) w2(A) c2 r1(A) c1",
            "ssi",
            Detect,
            "r1(B) r1(A) w2(A) c2 c1",
        ),
        (
            "r1(A) r2(B) w1(B) w2(A) c1 c2",
            "ssi",
            Detect,
            "r1(A) r2(B) w1(B) c1 a2",
        ),
        ("w1(A) w2(A) c1 c2", "ssi", Detect, "w1(A) c1 a2"),
        ("x1(B) w1(B) x1(C) c1", "tree", Detect, "w1(B) a1"),
        ("s1(A) r1(A) u1(A) x1(B) c1", "basic", Detect, "r1(A) a1"),
    ] {
        assert_eq!(
            run_text(
                text,
                Some(Protocol::named(protocol).unwrap()),
                policy,
                false
            )
            .executed
            .join(" "),
            expected,
            "{protocol:?}, {policy:?}"
        );
    }
}

#[test]
fn two_sums_are_serial_under_a_protocol_and_not_when_both_unlock_early() {
    let values = |text, protocol| {
        Vec::from_iter(
            run_text(text, protocol, DeadlockPolicy::Detect, true)
                .values
                .into_values(),
        )
    };
    for &protocol in Protocol::ALL {
        let values = values(
            "X=20 Y=30 r1(Y) r2(X) r2(Y) w2(Y=X+Y) r1(X) w1(X=X+Y) c1 c2",
            Some(protocol),
        );
        assert!(
            values == [50, 80] || values == [70, 50],
            "{protocol:?} gave {values:?}"
        );
    }
    let early = "X=20 Y=30 s1(Y) r1(Y) u1(Y) s2(X) r2(X) u2(X) x2(Y) r2(Y) w2(Y=X+Y) u2(Y) x1(X) r1(X) w1(X=X+Y) u1(X) c1 c2";
    assert_eq!(values(early, None), [50, 50]);
}
