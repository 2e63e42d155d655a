//! Damaged schedules, trees, specs and scripts must be read or refused, and never panic.
//! `LOCKPOINT_FUZZ_SECONDS` runs each target for that long.

use std::time::{Duration, Instant};

use lockpoint_lab::coordinator::Script;
use lockpoint_lab::explore::Spec;
use lockpoint_lab::schedule::{Options, Schedule, Tree, classify, precedence_svg, run};
use lockpoint_txn::{DeadlockPolicy, Protocol};

const ODD_PIECES: [&str; 12] = [
    "(",
    ")",
    "{",
    "}",
    "\"",
    "\n",
    "₉",
    "é",
    "-",
    "#",
    "99999999999999999999",
    "0",
];

/// Cuts pieces out, copies them elsewhere, and puts odd ones in.
fn damaged(sample: &str, random: &mut fastrand::Rng) -> String {
    let mut text: Vec<char> = sample.chars().collect();
    for _ in 0..random.u8(1..4) {
        let start = random.usize(..=text.len());
        let place = random.usize(..=text.len());
        let piece = start..(start + random.usize(1..14)).min(text.len());
        match random.u8(..3) {
            0 => drop(text.drain(piece)),
            1 => drop(text.splice(place..place, text[piece].to_vec())),
            _ => drop(text.splice(
                place..place,
                ODD_PIECES[random.usize(..ODD_PIECES.len())].chars(),
            )),
        }
    }
    text.into_iter().collect()
}

/// `target` says whether it accepted the text.
fn fuzz(sample: &str, target: impl Fn(&str, &mut fastrand::Rng) -> bool) {
    let seconds =
        std::env::var("LOCKPOINT_FUZZ_SECONDS").map_or(0, |seconds| seconds.parse().unwrap());
    let end = Instant::now() + Duration::from_secs(seconds);
    let mut verdicts = [0; 2];
    for seed in (0..).take_while(|&seed| seed < 3000 || Instant::now() < end) {
        let mut random = fastrand::Rng::with_seed(seed);
        let text = damaged(sample, &mut random);
        let verdict =
            std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| target(&text, &mut random)));
        verdicts[usize::from(verdict.unwrap_or_else(|_| panic!("seed {seed}: {text}")))] += 1;
    }
    assert!(
        verdicts.iter().all(|&count| count > 30),
        "refused and accepted: {verdicts:?}"
    );
}

#[test]
fn schedules_and_trees() {
    let sample = "S: A=2 s1(A) r1(A) x2(B) w2(B) r3[B] x1(A) w1(A=(A+1)*3/A) d1(A) r2(A) u2(B) w3(C) u1(A) x3(A) c2 a1 c3";
    fuzz(sample, |text, random| {
        let Ok(mut schedule) = text.parse::<Schedule>() else {
            return false;
        };
        assert!(
            !classify(&schedule).to_string().is_empty()
                && precedence_svg(&schedule).ends_with("</svg>\n")
        );
        let tree =
            Tree::parse(&damaged("A(B(D, E), C)", random), &mut schedule).unwrap_or_default();
        let protocol = Protocol::ALL
            .get(random.usize(..=Protocol::ALL.len()))
            .copied();
        let deadlock = DeadlockPolicy::ALL[random.usize(..DeadlockPolicy::ALL.len())];
        !run(
            &schedule,
            &Options {
                protocol,
                deadlock,
                restarts: random.bool(),
                tree: &tree,
            },
        )
        .unwrap()
        .to_string()
        .is_empty()
    });
}

#[test]
fn specs() {
    let sample = "# why\nsetup { a }\nsession \"s 1\" setup { b } step x { '{1}' } teardown { c }\npermutation x(*) \"x\"";
    fuzz(sample, |text, _| text.parse::<Spec>().is_ok());
}

#[test]
fn coordinator_scripts() {
    fuzz(
        "-- why\neast: UPDATE t SET a = 'x;' /* y */\n\nwest: ROLLBACK TO s; SELECT $$é$$",
        |text, _| text.parse::<Script>().is_ok(),
    );
}
