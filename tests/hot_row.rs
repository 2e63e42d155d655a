//! Writers that compete for one row: those that take it over from one another, and those that deadlock on it.

use futures::future::join_all;
use lockpoint::Config;
use tokio_postgres::Client;
use tokio_postgres::error::SqlState;

use crate::support::{connect, eventually, server, value};

const WRITERS: usize = 6;
const ROUNDS: usize = 40;

#[tokio::test]
async fn whoever_sees_a_sum_can_also_see_every_commit_that_it_counts() {
    let folder = tempfile::tempdir().unwrap();
    let server = Config::default()
        .data(folder.path().join("data"))
        .start()
        .unwrap();
    let setup = "CREATE TABLE total (id int PRIMARY KEY, n int); INSERT INTO total VALUES (1, 0); CREATE TABLE entry (writer int)";
    let owner = connect(&server.url()).await;
    owner.batch_execute(setup).await.unwrap();

    let write = async |writer: usize| {
        let (client, witness) = (connect(&server.url()).await, connect(&server.url()).await);
        witness
            .batch_execute("SET default_transaction_isolation = 'read committed'")
            .await
            .unwrap();
        for round in 0..ROUNDS {
            client.batch_execute("BEGIN").await.unwrap();
            client
                .batch_execute("UPDATE total SET n = n + 1 WHERE id = 1")
                .await
                .unwrap();
            client
                .batch_execute(&format!("INSERT INTO entry VALUES ({writer})"))
                .await
                .unwrap();
            // A snapshot shows only what is durable, and always a prefix of the serial order.
            if (writer + round).is_multiple_of(3) {
                let before: i32 = value(&client, "SELECT n - 1 FROM total WHERE id = 1")
                    .await
                    .parse()
                    .unwrap();
                let seen = value(
                    &witness,
                    "SELECT n, (SELECT count(*) FROM entry) FROM total",
                )
                .await;
                assert_eq!(seen, format!("{before}|{before}"));
            }
            client.batch_execute("COMMIT").await.unwrap();
            assert_eq!(
                value(
                    &witness,
                    "SELECT n - (SELECT count(*) FROM entry) FROM total"
                )
                .await,
                "0"
            );
        }
    };
    join_all((0..WRITERS).map(write)).await;
    assert_eq!(
        value(&owner, "SELECT n FROM total").await,
        (WRITERS * ROUNDS).to_string()
    );
}

/// Reading first and writing then makes any two that overlap deadlock. Returns whether it committed.
async fn increment_by_reading(client: &Client) -> bool {
    let seen = value(client, "BEGIN; SELECT n FROM t WHERE id = 1").await;
    let update = format!("UPDATE t SET n = {seen} + 1 WHERE id = 1; COMMIT");
    let Err(error) = client.batch_execute(&update).await else {
        return true;
    };
    assert_eq!(error.code(), Some(&SqlState::T_R_DEADLOCK_DETECTED));
    client.batch_execute("ROLLBACK").await.unwrap();
    false
}

#[tokio::test]
async fn a_wait_for_load_control_shows_who_waits_for_whom() {
    let server = server();
    let observer = connect(&server.url()).await;
    let setup = "CREATE TABLE t (id int PRIMARY KEY, n int); INSERT INTO t VALUES (1, 0)";
    observer.batch_execute(setup).await.unwrap();
    let thrash = async |_| {
        let client = connect(&server.url()).await;
        loop {
            increment_by_reading(&client).await;
        }
    };
    let is_shown = "SELECT count(*) > 0 FROM lockpoint.waits
        WHERE kind = 'admission' AND pid <> blocking_pid AND txn <> blocking_txn AND blocking_granted
        AND relation IS NULL AND mode IS NULL AND statement LIKE '%SELECT n FROM t%'";
    tokio::select! {
        _ = join_all((0..WRITERS).map(thrash)) => unreachable!("the writers never stop"),
        () = eventually(&observer, is_shown, "t") => {}
    }
}

#[tokio::test]
async fn writers_that_thrash_all_finish_while_admitted_transactions_sit_idle() {
    let server = server();
    let owner = connect(&server.url()).await;
    owner
        .batch_execute(
            "CREATE TABLE t (id int PRIMARY KEY, n int); INSERT INTO t VALUES (1, 0), (2, 0)",
        )
        .await
        .unwrap();
    // An idler takes a place and keeps it.
    let write = async |_| {
        let (client, idler, mut deadlocks) = (
            connect(&server.url()).await,
            connect(&server.url()).await,
            0,
        );
        for round in 0..ROUNDS {
            if round == ROUNDS / 2 {
                idler
                    .batch_execute("BEGIN; SELECT FROM t WHERE id = 2")
                    .await
                    .unwrap();
            }
            while !increment_by_reading(&client).await {
                deadlocks += 1;
            }
        }
        (idler, deadlocks)
    };
    let outcomes = join_all((0..WRITERS).map(write)).await;
    assert!(outcomes.iter().any(|(_, deadlocks)| *deadlocks > 0));
    assert_eq!(
        value(&owner, "SELECT sum(n) FROM t").await,
        (WRITERS * ROUNDS).to_string()
    );
}
