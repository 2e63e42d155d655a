//! A data folder and an archive of format version 1, which every later release must open. The folder was left by
//! `kill -9`, with log to redo, a transaction to undo and one that is prepared.
//!
//! `cargo test --test main formats -- --ignored` writes such a pair. Once a version is released, its pair stays as it is.

use std::fs;
use std::path::Path;

use crate::support::{Process, connect, lockpoint, rows, state_of};

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/formats/1");

const SCHEMA: &str = "
    CREATE TYPE mood AS ENUM ('low', 'high');
    CREATE TABLE t (
        id serial PRIMARY KEY, mood mood, price numeric CHECK (price > 0), seen timestamptz, tags text[], body jsonb,
        long text, parent int REFERENCES t
    );
    CREATE INDEX ON t (lower(tags[1]) DESC, price);
    CREATE FUNCTION twice(n numeric) RETURNS numeric LANGUAGE plpgsql AS 'BEGIN RETURN 2 * n; END';
    CREATE VIEW shown AS SELECT id, mood, twice(price), seen, tags, body, length(long) FROM t ORDER BY id;
    INSERT INTO t VALUES (DEFAULT, 'low', 1.50, '2020-02-29 12:00+00', '{A,b}', '{\"k\": [1]}', repeat('x', 6000), NULL)";

const FIRST: &str = "1|low|3.00|2020-02-29 12:00:00+00|{A,b}|{\"k\": [1]}|6000";

fn run(folder: &Path, arguments: &str) {
    let output = lockpoint()
        .current_dir(folder)
        .args(arguments.split(' '))
        .output()
        .unwrap();
    assert!(output.status.success(), "{arguments}: {output:?}");
}

fn serve(folder: &Path, arguments: &str) -> Process {
    Process::start(
        lockpoint()
            .current_dir(folder)
            .args(["serve", "--port", "0"])
            .args(arguments.split(' ')),
    )
}

/// The zeros that a segment of the log is filled with ahead of its records are left out.
fn copy(from: &Path, to: &Path) {
    for folder in ["data", "archive"] {
        fs::create_dir_all(to.join(folder)).unwrap();
        for file in fs::read_dir(from.join(folder)).unwrap().map(Result::unwrap) {
            let mut bytes = fs::read(file.path()).unwrap();
            if folder == "data" && file.file_name().to_string_lossy().starts_with("log-") {
                bytes.truncate(bytes.iter().rposition(|byte| *byte != 0).unwrap() + 64);
            }
            fs::write(to.join(folder).join(file.file_name()), bytes).unwrap();
        }
    }
}

#[tokio::test]
async fn version_1_is_recovered_and_restored() {
    let scratch = tempfile::tempdir().unwrap();
    copy(FIXTURE.as_ref(), scratch.path());
    run(scratch.path(), "verify --data data --archive archive");
    run(scratch.path(), "restore --archive archive --data restored");
    for data in ["data", "restored"] {
        let server = serve(scratch.path(), &format!("--data {data}"));
        let client = connect(&server.url).await;
        assert_eq!(
            state_of(&client, "SELECT FROM t WHERE id = 2 FOR SHARE NOWAIT").await,
            "55P03"
        );
        rows(&client, "COMMIT PREPARED 'ready'").await;
        assert_eq!(
            rows(&client, "TABLE shown").await,
            [FIRST, "2|high|8|NULL|NULL|NULL|NULL"]
        );
        assert_eq!(
            rows(
                &client,
                "SELECT id FROM t WHERE lower(tags[1]) = 'a' UNION ALL TABLE late"
            )
            .await,
            ["1", "7"]
        );
        assert_eq!(
            rows(&client, "INSERT INTO t DEFAULT VALUES RETURNING id").await,
            ["3"]
        );
    }
}

#[tokio::test]
#[ignore = "writes the fixture"]
async fn write_the_current_version() {
    let scratch = tempfile::tempdir().unwrap();
    let server = serve(scratch.path(), "--data data --archive archive");
    let (client, loser) = (connect(&server.url).await, connect(&server.url).await);
    rows(&client, SCHEMA).await;
    rows(&client, "SELECT lockpoint.backup('full')").await;
    rows(
        &client,
        "INSERT INTO t (mood, price, parent) VALUES ('low', 4, 1)",
    )
    .await;
    rows(&client, "SELECT lockpoint.backup('differential')").await;
    rows(&loser, "BEGIN; UPDATE t SET price = 99 WHERE id = 1").await;
    rows(
        &client,
        "BEGIN; UPDATE t SET mood = 'high' WHERE id = 2; CREATE TABLE late AS SELECT 7; PREPARE TRANSACTION 'ready'",
    )
    .await;
    rows(&client, "SELECT lockpoint.backup('log')").await;
    drop(server);
    fs::remove_dir_all(FIXTURE).ok();
    copy(scratch.path(), FIXTURE.as_ref());
}
