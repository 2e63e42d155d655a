//! What does not fit `work_mem` goes to temporary files, and changes no answer.

use std::process::Command;
use std::time::{Duration, Instant};

use tokio_postgres::Client;

use crate::support::{PATIENCE, Process, connect, rows, server, state_of, value};

const SCHEMA: &str = include_str!("schema.sql");
const QUERIES: &str = include_str!("queries.sql");
const LEAST: &str = "SET work_mem = '64kB'";
const LARGE_SORT: &str = "SELECT count(*) FROM (SELECT repeat('x', 1000) || n FROM generate_series(1, 5000) n ORDER BY 1 OFFSET 0) s";

async fn run(client: &Client, sql: &str) {
    assert_eq!(state_of(client, sql).await, "00000", "{sql}");
}

async fn answer(client: &Client, sql: &str) -> Vec<String> {
    let mut answer = rows(client, sql).await;
    if !sql
        .lines()
        .last()
        .is_some_and(|line| line.starts_with("ORDER BY"))
    {
        answer.sort();
    }
    answer
}

/// With no room for temporary files, a statement fails if and only if it spills.
async fn spills(client: &Client, sql: &str) -> bool {
    run(client, "SET temp_file_limit = 0").await;
    let state = state_of(client, sql).await;
    run(client, "RESET temp_file_limit").await;
    assert!(state == "53400" || state == "00000", "{state}: {sql}");
    state == "53400"
}

#[tokio::test]
async fn every_operator_answers_as_it_does_in_memory() {
    let server = server();
    let roomy = connect(&server.url()).await;
    let cramped = connect(&server.url()).await;
    let sorting = connect(&server.url()).await;
    run(&roomy, SCHEMA).await;
    run(
        &sorting,
        &format!("{LEAST}; SET enable_hashjoin = off; SET enable_hashagg = off"),
    )
    .await;
    run(&roomy, "SET temp_file_limit = 0").await;
    run(&cramped, LEAST).await;
    for sql in QUERIES.split_terminator(";\n") {
        let expected = answer(&roomy, sql).await;
        assert!(!expected.is_empty(), "no rows: {sql}");
        assert!(
            answer(&cramped, sql).await == expected,
            "another answer: {sql}"
        );
        assert!(
            answer(&sorting, sql).await == expected,
            "another answer without hashing: {sql}"
        );
        assert!(spills(&cramped, sql).await, "did not spill: {sql}");
    }
}

#[tokio::test]
async fn stored_results_spill_and_come_back_whole() {
    let server = server();
    let client = connect(&server.url()).await;
    run(&client, LEAST).await;
    let schema = "CREATE TABLE t (n int, label text);
        CREATE FUNCTION listed() RETURNS SETOF t LANGUAGE sql AS 'SELECT n, md5(n::text) FROM generate_series(1, 3000) n';
        CREATE FUNCTION looped() RETURNS SETOF t LANGUAGE plpgsql AS
            'DECLARE r t; BEGIN FOR r IN SELECT * FROM listed() LOOP RETURN NEXT r; END LOOP; END'";
    run(&client, schema).await;
    let series = "SELECT n, md5(n::text) FROM generate_series(1, 3000) n";
    let expected = rows(&client, series).await;
    for sql in [
        "SELECT * FROM listed()".to_owned(),
        "SELECT * FROM looped()".to_owned(),
        format!("INSERT INTO t {series} RETURNING *"),
        format!(
            "CLOSE ALL; BEGIN; DECLARE held CURSOR WITH HOLD FOR {series}; COMMIT; FETCH ALL held"
        ),
    ] {
        assert!(rows(&client, &sql).await == expected, "{sql}");
        assert!(spills(&client, &sql).await, "{sql}");
    }

    run(
        &client,
        &format!("BEGIN; DECLARE c SCROLL CURSOR FOR {series}"),
    )
    .await;
    for row in [2999, 1, 1500, 3000, 700] {
        assert_eq!(
            value(&client, &format!("FETCH ABSOLUTE {row} c")).await,
            expected[row - 1]
        );
    }
    run(&client, "MOVE ALL c").await;
    assert!(
        rows(&client, "FETCH BACKWARD ALL c")
            .await
            .iter()
            .eq(expected.iter().rev())
    );
}

#[tokio::test]
async fn work_mem_counts_only_while_it_is_set() {
    let server = server();
    let client = connect(&server.url()).await;
    for (change, expected) in [
        ("SELECT", false),
        ("SET work_mem = '4MB'", true),
        ("RESET work_mem", false),
        ("BEGIN; SET LOCAL work_mem = '4MB'; COMMIT", false),
        ("SET work_mem = '4MB'; RESET ALL", false),
        ("SET work_mem = '100MB'", false),
    ] {
        run(&client, change).await;
        assert_eq!(spills(&client, LARGE_SORT).await, expected, "{change}");
    }
}

#[tokio::test]
async fn explain_analyze_says_which_node_spilled() {
    let server = server();
    let client = connect(&server.url()).await;
    let explain = format!("EXPLAIN ANALYZE {LARGE_SORT}");
    assert!(
        !rows(&client, &explain)
            .await
            .concat()
            .contains("Disk Usage")
    );
    run(&client, LEAST).await;
    let plan = rows(&client, &explain).await;
    let above_usage = plan
        .windows(2)
        .filter(|pair| pair[1].contains("Disk Usage: "));
    let nodes: Vec<&str> = above_usage.map(|pair| pair[0].trim_start()).collect();
    assert!(
        matches!(nodes[..], [node] if node.starts_with("->  Sort")),
        "{plan:#?}"
    );
}

#[tokio::test]
async fn a_result_that_failed_to_spill_takes_no_more_rows() {
    let server = server();
    let client = connect(&server.url()).await;
    let function = "CREATE FUNCTION stubborn() RETURNS SETOF text LANGUAGE plpgsql AS $$ BEGIN
        FOR n IN 1..300 LOOP
            BEGIN RETURN NEXT repeat('x', 1000); EXCEPTION WHEN configuration_limit_exceeded THEN END;
        END LOOP; END $$";
    run(
        &client,
        &format!("{function}; {LEAST}; SET temp_file_limit = '64kB'"),
    )
    .await;
    assert_eq!(
        state_of(&client, "SELECT count(*) FROM stubborn()").await,
        "58030"
    );
}

#[tokio::test]
async fn a_full_disk_fails_only_the_statement_that_spills() {
    let mut capped = Command::new("sh");
    let script = "trap '' XFSZ; ulimit -f 1000 && exec \"$0\" serve --memory --port 0";
    let process = Process::start(capped.args(["-c", script, env!("CARGO_BIN_EXE_lockpoint")]));
    let client = connect(&process.url).await;
    run(&client, LEAST).await;
    assert_eq!(state_of(&client, LARGE_SORT).await, "53100");
    run(&client, "CREATE TABLE t AS SELECT 1").await;
    assert!(spills(&client, &LARGE_SORT.replace("5000", "100")).await);
    assert_eq!(
        value(&client, &LARGE_SORT.replace("5000", "100")).await,
        "100"
    );
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_session_has_one_file_without_a_name_and_only_while_it_needs_it() {
    let data = tempfile::tempdir().unwrap();
    let (process, client) = Process::on_folder(data.path()).await;
    let open_files = || {
        let descriptors = std::fs::read_dir(format!("/proc/{}/fd", process.child.id())).unwrap();
        let targets = descriptors.filter_map(|entry| entry.ok()?.path().read_link().ok());
        targets
            .map(|target| target.display().to_string())
            .filter(|target| target.contains("scratch"))
            .collect::<Vec<_>>()
    };
    let wait_until_closed = async || {
        let start = Instant::now();
        while !open_files().is_empty() {
            assert!(start.elapsed() < PATIENCE, "{:?} stays open", open_files());
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
    };
    run(&client, &format!("{LEAST}; BEGIN")).await;
    for cursor in ["a", "b"] {
        let sort = "SELECT repeat('x', 1000) || n FROM generate_series(1, 5000) n ORDER BY 1";
        run(
            &client,
            &format!("DECLARE {cursor} CURSOR FOR {sort}; FETCH {cursor}"),
        )
        .await;
    }
    assert!(matches!(&open_files()[..], [file] if file.ends_with("(deleted)")));
    run(&client, "COMMIT").await;
    wait_until_closed().await;

    let failing = LARGE_SORT.replace("|| n", "|| n / (5000 - n)");
    assert_eq!(state_of(&client, &failing).await, "22012");
    wait_until_closed().await;
}
