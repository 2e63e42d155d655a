//! `lockpoint.history`, and the anomalies that are found in it.

use lockpoint::{Config, Server};
use lockpoint_executor::history::AnomalyKind;
use lockpoint_lab::explore::{Options, explore};

use crate::support::{connect, eventually, rows, state_of};

const TABLES: &str =
    "CREATE TABLE t (id int PRIMARY KEY, v int, note text); INSERT INTO t VALUES (1, 10), (2, 20), (3, 30);
                      CREATE TABLE u (t_id int, w int); INSERT INTO u VALUES (1, 1), (2, 2), (3, 3)";

fn recording(level: &str) -> Server {
    Config::default()
        .setting("lockpoint.history", "on")
        .setting("default_transaction_isolation", level)
        .start()
        .unwrap()
}

/// Runs steps such as `A: BEGIN`, separated by `|`, none of which waits. One marked `!` must fail.
async fn anomalies_of(script: &str) -> Vec<String> {
    let server = recording("read committed");
    let clients = [
        connect(&server.url()).await,
        connect(&server.url()).await,
        connect(&server.url()).await,
    ];
    clients[2].batch_execute(TABLES).await.unwrap();
    for step in script.split('|').map(str::trim) {
        let state = state_of(&clients[usize::from(step.as_bytes()[0] - b'A')], &step[2..]).await;
        assert_eq!(state == "00000", &step[1..2] == ":", "{step} gave {state}");
    }
    rows(&clients[0], "SELECT anomaly FROM lockpoint.anomalies").await
}

#[tokio::test]
async fn each_cycle_gets_its_name() {
    for (name, script) in [
        (
            "lost update",
            "A: BEGIN; SELECT v FROM t WHERE id = 1 | B: UPDATE t SET v = 11 WHERE id = 1 | A: UPDATE t SET v = 11 WHERE id = 1; COMMIT",
        ),
        (
            "lost update",
            "A: SELECT * FROM t WHERE id = 1 | B: UPDATE t SET v = v + 1 WHERE id = 1 | A: UPDATE t SET v = 12 WHERE id = 1",
        ),
        (
            "read skew",
            "A: BEGIN; SELECT v FROM t WHERE id = 1 | B: UPDATE t SET v = v + 1 | A: SELECT v FROM t WHERE id = 2; COMMIT",
        ),
        (
            "read skew",
            "A: BEGIN; SELECT v FROM t WHERE id = 1 | B: UPDATE t SET v = 0 WHERE id = 1 | B: SELECT 1 \
             | C: BEGIN; SELECT v FROM t WHERE id = 1; UPDATE t SET v = 0 WHERE id = 2; COMMIT | A: SELECT v FROM t WHERE id = 2; COMMIT",
        ),
        (
            "write skew",
            "A: BEGIN; SELECT count(*) FROM t WHERE v > 0 | B: BEGIN; SELECT count(*) FROM t WHERE v > 0 \
             | A: UPDATE t SET v = 0 WHERE id = 1 AND v > 0; COMMIT | B: UPDATE t SET v = 0 WHERE id = 2 AND v > 0; COMMIT",
        ),
        (
            "phantom",
            "A: BEGIN; SELECT FROM t WHERE v = 7 | B: BEGIN; SELECT FROM t WHERE v = 7 \
             | A: INSERT INTO t VALUES (4, 7); COMMIT | B: INSERT INTO t VALUES (5, 7); COMMIT",
        ),
        (
            "phantom",
            "A: BEGIN; SELECT max(id) FROM t | B: BEGIN; SELECT max(id) FROM t \
             | A: INSERT INTO t VALUES (4); COMMIT | B: INSERT INTO t VALUES (5); COMMIT",
        ),
        (
            "phantom",
            "A: SELECT FROM t WHERE v = 7 | B: INSERT INTO t VALUES (4, 7) | A: INSERT INTO t VALUES (5, 7)",
        ),
    ] {
        assert_eq!(anomalies_of(script).await, [name], "{script}");
    }
}

#[tokio::test]
async fn a_read_depends_only_on_what_it_would_find() {
    for query in [
        "SELECT v FROM t WHERE v < 15",
        "SELECT id, note FROM t",
        "SELECT v FROM t ORDER BY id LIMIT 2",
        "SELECT v, w FROM u JOIN t ON v = w * 10 WHERE t_id = 1",
        "SELECT v, w FROM t JOIN u ON t_id = id WHERE id = 1",
        "SELECT EXISTS (SELECT FROM t WHERE v > 0)",
    ] {
        let script = format!(
            "A: BEGIN; {query} | B: UPDATE t SET v = 31 WHERE id = 3; UPDATE u SET w = 4 WHERE t_id = 3 | A: SELECT v FROM t WHERE id = 3; COMMIT"
        );
        assert_eq!(anomalies_of(&script).await, [""; 0], "{query}");
    }
}

/// Neither table has an index on what these join by, so each is read once, whole.
const JOINS: [&str; 4] = [
    "SELECT v, w FROM u JOIN t ON v = w * 10 WHERE t_id = 1",
    "SELECT v, w FROM u LEFT JOIN t ON v = w * 10 WHERE t_id = 1",
    "SELECT v, w FROM u JOIN t ON v < w * 15 WHERE t_id = 1",
    "SELECT w FROM u WHERE t_id = 1 AND NOT EXISTS (SELECT FROM t WHERE v = w * 10)",
];

#[tokio::test]
async fn a_join_depends_on_the_partners_of_its_rows_and_on_no_other() {
    for query in JOINS {
        for (id, expected) in [(1, &["read skew"][..]), (3, &[])] {
            let script = format!(
                "A: BEGIN; {query} | B: UPDATE t SET v = 99 WHERE id IN ({id}, 2) | A: SELECT v FROM t WHERE id = 2; COMMIT"
            );
            assert_eq!(anomalies_of(&script).await, expected, "{script}");
        }
    }
}

#[tokio::test]
async fn recording_changes_no_plan() {
    let server = crate::support::server();
    let client = connect(&server.url()).await;
    client.batch_execute(TABLES).await.unwrap();
    for query in JOINS {
        let mut plans = Vec::new();
        for setting in ["off", "on"] {
            client
                .batch_execute(&format!("SET lockpoint.history = {setting}"))
                .await
                .unwrap();
            plans.push(rows(&client, &format!("EXPLAIN {query}")).await);
        }
        assert_eq!(plans[0], plans[1], "{query}");
    }
}

#[tokio::test]
async fn correct_code_raises_no_alarm() {
    let (read, change) = (
        "SELECT * FROM t WHERE id = 1",
        "B: UPDATE t SET v = v + 1 WHERE id = 1",
    );
    let (look, add) = (
        "SELECT * FROM t WHERE id = 9",
        "INSERT INTO t VALUES (9, 0)",
    );
    for script in [
        format!("A: {read} | {change} | A: UPDATE t SET v = v + 1 WHERE id = 1"),
        format!("A: {read} | {change} | A: UPDATE t SET note = 'x' WHERE id = 1"),
        format!("A: {read} | {change} | A: UPDATE t SET v = 5 WHERE id = 1 AND v > 10"),
        format!("A: BEGIN; {read} | {change} | A: UPDATE t SET v = 5 WHERE id = 1 AND v = 10; COMMIT"),
        format!("A: BEGIN; {read} | {change} | {change} | A: UPDATE t SET v = 5 WHERE id = 1 AND v = 10; {read}; UPDATE t SET v = 5 WHERE id = 1 AND v = 12; COMMIT"),
        format!("A: BEGIN; {read} | {change} | A: UPDATE t SET v = v - 5 WHERE id = 1 AND v >= 5; COMMIT"),
        format!("A: BEGIN; {read} | {change} | A: {read} FOR UPDATE; UPDATE t SET v = 5 WHERE id = 1; COMMIT"),
        format!("A: BEGIN; {read} | {change} | A: SELECT pg_advisory_xact_lock(1); {read}; UPDATE t SET v = 5 WHERE id = 1; COMMIT"),
        format!("A: BEGIN; {read} | {change} | A: UPDATE t SET v = 5 WHERE id = 1; ROLLBACK"),
        format!("A: BEGIN; {read}; SAVEPOINT s | {change} | A: UPDATE t SET v = 5 WHERE id = 1; ROLLBACK TO s; COMMIT"),
        format!("A: BEGIN; {look} | B: {add} | A: {add} ON CONFLICT (id) DO UPDATE SET v = t.v + 1; COMMIT"),
        format!("A: BEGIN; {look}; SAVEPOINT s | B: {add} | A! {add} | A: ROLLBACK TO s; {look}; COMMIT"),
        format!("A: {look} | B: {add} | A: {add} ON CONFLICT DO NOTHING"),
        format!("A: {look} | B: INSERT INTO t VALUES (8, 0) | A: {add}"),
        // A pool gives each request's read and write to different connections, and the requests take turns.
        format!("A: {read} | B: UPDATE t SET v = 11 WHERE id = 1 | B: {read} | A: UPDATE t SET v = 12 WHERE id = 1"),
        "A: BEGIN; SELECT id FROM t WHERE note IS NULL LIMIT 1 FOR UPDATE SKIP LOCKED; UPDATE t SET note = 'a' WHERE id = 1 \
         | B: BEGIN; SELECT id FROM t WHERE note IS NULL LIMIT 1 FOR UPDATE SKIP LOCKED; UPDATE t SET note = 'b' WHERE id = 2 \
         | A: COMMIT | B: COMMIT"
            .to_owned(),
    ] {
        assert_eq!(anomalies_of(&script).await, [""; 0], "{script}");
    }
}

#[tokio::test]
async fn a_writer_that_waited_is_judged_by_the_version_that_it_then_read() {
    let server = recording("read committed");
    let (first, second) = (connect(&server.url()).await, connect(&server.url()).await);
    first.batch_execute(TABLES).await.unwrap();
    for waiting in [
        "UPDATE t SET v = v + 1 WHERE id = 1",
        "SELECT v FROM t WHERE id = 1 FOR UPDATE; UPDATE t SET v = 0 WHERE id = 1",
    ] {
        first
            .batch_execute("BEGIN; UPDATE t SET v = v + 1 WHERE id = 1")
            .await
            .unwrap();
        let commit = async {
            eventually(&first, "SELECT count(*) FROM lockpoint.waits", "1").await;
            first.batch_execute("COMMIT").await
        };
        futures::try_join!(second.batch_execute(waiting), commit).unwrap();
    }
    assert_eq!(rows(&first, "TABLE lockpoint.anomalies").await, [""; 0]);
}

#[tokio::test]
async fn the_history_says_who_read_which_version_and_only_while_it_is_on() {
    let server = crate::support::server();
    let client = connect(&server.url()).await;
    for sql in [
        TABLES,
        "SET lockpoint.history = on",
        "UPDATE t SET v = 0 WHERE id = 1",
        "BEGIN",
        "SELECT FROM t WHERE id < 3",
        "ROLLBACK",
    ] {
        client.batch_execute(sql).await.unwrap();
    }
    let asking = "SELECT txn - first, operation, relation, key, version - first, left(statement, 6)
                  FROM lockpoint.history, (SELECT min(txn) AS first FROM lockpoint.history) AS start ORDER BY step";
    let expected = [
        "0|read|t|(1)|NULL|UPDATE",
        "0|update|t|(1)|0|UPDATE",
        "0|commit|NULL|NULL|NULL|NULL",
        "1|read|t|(1)|0|SELECT",
        "1|read|t|(2)|NULL|SELECT",
        "1|abort|NULL|NULL|NULL|NULL",
    ];
    assert_eq!(rows(&client, asking).await, expected);
}

/// Two or three transactions of a few statements. Every value that is written is different.
fn random_spec(random: &mut fastrand::Rng) -> String {
    let mut spec = format!("setup {{ {TABLES}; CREATE INDEX ON u (w) }}");
    for session in 1..=random.u32(2..=3) {
        spec += &format!("\nsession s{session} setup {{ BEGIN }}");
        for step in 1..=random.u32(2..=3) {
            let (id, bound, new) = (random.u32(1..=3), random.u32(5..35), session * 10 + step);
            let sql = match random.u32(..12) {
                0 | 1 => format!("SELECT v FROM t WHERE id = {id}"),
                2 => format!("SELECT sum(v), count(*) FROM t WHERE v > {bound}"),
                3 => format!("SELECT id, v FROM t WHERE id >= {id} ORDER BY id DESC LIMIT 1"),
                4 => format!("SELECT sum(v * w) FROM t JOIN u ON t_id = id WHERE w <= {id}"),
                5 | 6 => format!("UPDATE t SET v = {new} WHERE id = {id}"),
                7 => format!("UPDATE t SET v = v + {new} WHERE id = {id}"),
                8 => format!("UPDATE t SET v = v * 2 WHERE v < {bound}"),
                9 => format!("INSERT INTO t VALUES ({new}, {new})"),
                10 => format!("UPDATE u SET w = {new} WHERE t_id = {id}"),
                _ => format!("DELETE FROM t WHERE id = {id}"),
            };
            spec += &format!("\nstep s{session}_{step} {{ {sql} }}");
        }
        spec += &format!("\nstep s{session}_end {{ COMMIT }}");
    }
    spec
}

/// The explorer judges by results alone, so it is a check on the dependency graph from outside.
#[tokio::test]
async fn what_no_serial_order_gives_is_reported_and_nothing_is_at_serializable() {
    let seeds: u64 = std::env::var("LOCKPOINT_SEEDS").map_or(40, |count| count.parse().unwrap());
    let mut unserializable = 0;
    for level in ["read committed", "repeatable read", "serializable"] {
        for seed in 0..seeds {
            let (server, text) = (
                recording(level),
                random_spec(&mut fastrand::Rng::with_seed(seed)),
            );
            let options = Options {
                limit: 1,
                seed,
                ignores_permutations: false,
                protocol: None,
            };
            let exploration = explore(&text.parse().unwrap(), &server.url(), &options, drop)
                .await
                .unwrap();
            let is_reported = server
                .history()
                .anomalies()
                .iter()
                .any(|anomaly| anomaly.kind != AnomalyKind::Deadlock);
            assert!(
                is_reported || !exploration.has_anomaly(),
                "seed {seed} at {level} was missed:\n{exploration}"
            );
            assert!(
                !is_reported || level != "serializable",
                "seed {seed} was reported:\n{exploration}"
            );
            unserializable += u32::from(exploration.has_anomaly());
        }
    }
    assert!(unserializable > 0, "no workload had an anomaly to find");
}

#[tokio::test]
async fn a_scan_of_keys_alone_is_not_shown_to_read_an_uncommitted_row() {
    let server = recording("serializable");
    let writer = connect(&server.url()).await;
    let reader = connect(&server.url()).await;
    rows(
        &writer,
        "CREATE TABLE k (id int PRIMARY KEY, v int, w int); CREATE INDEX ON k (v)",
    )
    .await;
    rows(&writer, "INSERT INTO k VALUES (1, 10, 0)").await;
    rows(&writer, "BEGIN; UPDATE k SET w = 1 WHERE id = 1").await;
    assert_eq!(
        rows(&reader, "SELECT count(*) FROM k WHERE v = 10").await,
        ["1"]
    );
    rows(&writer, "COMMIT").await;
    let origins = "SELECT origin.operation FROM lockpoint.history seen JOIN lockpoint.history origin ON origin.txn = seen.version
                   WHERE seen.statement LIKE 'SELECT count%' AND origin.operation IN ('insert', 'update')";
    assert_eq!(rows(&reader, origins).await, ["insert"]);
}
