//! Clones of a template, and `lockpoint.snapshot` and `lockpoint.rewind`.

use std::path::Path;

use lockpoint::Config;
use tokio_postgres::Client;

use crate::support::{Process, connect, rows, server, state_of, value};

const SEED: &str = "CREATE TABLE t (id serial PRIMARY KEY, v text);
    INSERT INTO t (v) SELECT repeat('x', 200) FROM generate_series(1, 2000)";

const SUMMARY: &str = "SELECT count(*), max(id), min(v)::char(3) FROM t";
const SEEDED: &str = "2000|2000|xxx";

async fn run_each(client: &Client, statements: &[&str]) {
    for sql in statements {
        rows(client, sql).await;
    }
}

fn data_bytes(folder: &Path) -> u64 {
    folder.join("data").metadata().unwrap().len()
}

#[tokio::test]
async fn a_clone_and_its_template_go_their_own_ways_also_after_a_crash() {
    let folder = tempfile::tempdir().unwrap();
    let start = || Process::serve(&["--data", folder.path().to_str().unwrap()]);
    let clone_url = |process: &Process| format!("{}_clone", process.url);
    let process = start();
    let (template, _idle) = (connect(&process.url).await, connect(&process.url).await);
    run_each(
        &template,
        &[
            SEED,
            "CREATE DATABASE postgres_clone TEMPLATE postgres",
            "DELETE FROM t WHERE id > 5",
        ],
    )
    .await;
    rows(
        &connect(&clone_url(&process)).await,
        "INSERT INTO t (v) VALUES ('new')",
    )
    .await;
    drop(process);

    let process = start();
    assert_eq!(
        value(&connect(&process.url).await, SUMMARY).await,
        "5|5|xxx"
    );
    assert_eq!(
        value(&connect(&clone_url(&process)).await, SUMMARY).await,
        "2001|2001|new"
    );
}

#[tokio::test]
async fn clones_share_pages_and_give_back_their_own() {
    let folder = tempfile::tempdir().unwrap();
    let server = Config::default().data(folder.path()).start().unwrap();
    let admin = connect(&server.url()).await;
    run_each(&admin, &[SEED, "CHECKPOINT"]).await;
    let alone = data_bytes(folder.path());
    for number in 0..10 {
        rows(
            &admin,
            &format!("CREATE DATABASE idle_{number} TEMPLATE postgres"),
        )
        .await;
    }
    rows(&admin, "CHECKPOINT").await;
    assert!(data_bytes(folder.path()) < 2 * alone);
    for _ in 0..8 {
        rows(&admin, "CREATE DATABASE busy TEMPLATE postgres").await;
        let changes = [
            "UPDATE t SET v = upper(v)",
            "SELECT lockpoint.snapshot('goes with it')",
            "CHECKPOINT",
        ];
        run_each(&connect(&server.url_of("busy")).await, &changes).await;
        run_each(&admin, &["DROP DATABASE busy WITH (FORCE)", "CHECKPOINT"]).await;
    }
    assert!(data_bytes(folder.path()) < 4 * alone);
}

#[tokio::test]
async fn a_rewind_puts_back_rows_schema_and_sequences_under_a_connected_pool() {
    let server = server();
    let (test, pooled) = (connect(&server.url()).await, connect(&server.url()).await);
    run_each(
        &test,
        &[
            SEED,
            "CREATE VIEW kept AS SELECT 1",
            "SELECT lockpoint.snapshot('seeded')",
        ],
    )
    .await;
    let insert = pooled
        .prepare("INSERT INTO t (v) VALUES ('new') RETURNING id")
        .await
        .unwrap();
    for damage in [
        "DELETE FROM t",
        "TRUNCATE t; DROP VIEW kept; CREATE TABLE extra (); ALTER TABLE t ADD c int",
        "DROP TABLE t",
    ] {
        assert_eq!(
            pooled
                .query_one(&insert, &[])
                .await
                .unwrap()
                .get::<_, i32>(0),
            2001
        );
        rows(&pooled, damage).await;
        test.execute("SELECT lockpoint.rewind($1)", &[&"seeded"])
            .await
            .unwrap();
        assert_eq!(value(&pooled, SUMMARY).await, SEEDED);
        assert_eq!(value(&pooled, "TABLE kept").await, "1");
        assert_eq!(state_of(&pooled, "TABLE extra").await, "42P01");
    }
}

#[tokio::test]
async fn snapshots_and_rewinds_survive_a_crash() {
    let folder = tempfile::tempdir().unwrap();
    let start = || Process::serve(&["--data", folder.path().to_str().unwrap()]);
    let process = start();
    let steps = [
        "SELECT lockpoint.snapshot('seeded')",
        SEED,
        "SELECT lockpoint.snapshot('seeded')",
        "DELETE FROM t WHERE id > 5; CREATE TABLE later AS SELECT 1",
        "CHECKPOINT",
        "SELECT lockpoint.snapshot('later')",
        "SELECT lockpoint.rewind('seeded')",
        "INSERT INTO t (v) VALUES ('new')",
    ];
    run_each(&connect(&process.url).await, &steps).await;
    drop(process);

    let process = start();
    let client = connect(&process.url).await;
    assert_eq!(value(&client, SUMMARY).await, "2001|2001|new");
    run_each(
        &client,
        &[
            "SELECT lockpoint.rewind('later')",
            "CREATE TABLE newest AS SELECT 2",
        ],
    )
    .await;
    assert_eq!(
        value(
            &client,
            "SELECT * FROM later, newest, (SELECT count(*) FROM t) AS counted"
        )
        .await,
        "1|2|5"
    );
    rows(&client, "SELECT lockpoint.rewind('seeded')").await;
    assert_eq!(value(&client, SUMMARY).await, SEEDED);
}

#[tokio::test]
async fn an_open_transaction_is_named_and_nothing_changes() {
    let server = server();
    let (test, other) = (connect(&server.url()).await, connect(&server.url()).await);
    run_each(&test, &[SEED, "SELECT lockpoint.snapshot('seeded')"]).await;
    let pid = value(&other, "SELECT pg_backend_pid()").await;
    rows(&other, "BEGIN; DELETE FROM t WHERE id > 5").await;
    for sql in [
        "SELECT lockpoint.rewind('seeded')",
        "SELECT lockpoint.snapshot('seeded')",
    ] {
        let error = test
            .batch_execute(sql)
            .await
            .unwrap_err()
            .as_db_error()
            .unwrap()
            .clone();
        assert_eq!(error.code().code(), "55006");
        let detail = error.detail().unwrap();
        assert!(
            detail.contains(&format!("(pid {pid}) is idle in transaction"))
                && detail.contains("DELETE"),
            "{detail}"
        );
    }
    assert_eq!(
        value(&other, &format!("COMMIT; {SUMMARY}")).await,
        "5|5|xxx"
    );
}

#[tokio::test]
async fn a_rewind_refuses_what_it_could_not_do_safely() {
    let server = server();
    let client = connect(&server.url()).await;
    run_each(
        &client,
        &[
            SEED,
            "SELECT lockpoint.snapshot('a'), lockpoint.snapshot('b'), lockpoint.drop_snapshot('b')",
        ],
    )
    .await;
    let cases = [
        ("SELECT lockpoint.rewind('b')", "42704"),
        ("SELECT rewind('a')", "42883"),
        ("DELETE FROM t; SELECT lockpoint.rewind('a')", "25001"),
        ("DELETE FROM t; SELECT lockpoint.snapshot('a')", "25001"),
        ("SELECT lockpoint.rewind('a') FROM t", "55006"),
        (
            "DECLARE c CURSOR FOR TABLE t; SELECT lockpoint.rewind('a')",
            "55006",
        ),
        (
            "BEGIN; TABLE t; SELECT lockpoint.rewind('a'); UPDATE t SET v = v; COMMIT",
            "00000",
        ),
    ];
    for (sql, state) in cases {
        assert_eq!(state_of(&client, sql).await, state, "{sql}");
    }
    assert_eq!(value(&client, SUMMARY).await, SEEDED);
}

#[tokio::test]
async fn statements_that_race_with_rewinds_see_whole_states() {
    let server = server();
    let (test, app) = (connect(&server.url()).await, connect(&server.url()).await);
    let setup =
        "CREATE TABLE pair (id int PRIMARY KEY, n int); INSERT INTO pair VALUES (1, 0), (2, 0)";
    run_each(&test, &[setup, "SELECT lockpoint.snapshot('zero')"]).await;
    let rewinding = async {
        for _ in 0..100 {
            assert!(
                ["00000", "55006"]
                    .contains(&&*state_of(&test, "SELECT lockpoint.rewind('zero')").await)
            );
        }
    };
    let transferring = async {
        let transfer =
            "UPDATE pair SET n = n + 1 WHERE id = 1; UPDATE pair SET n = n - 1 WHERE id = 2;
            SELECT count(*), sum(n) FROM pair";
        for _ in 0..200 {
            assert_eq!(value(&app, transfer).await, "2|0");
        }
    };
    tokio::join!(rewinding, transferring);
}
