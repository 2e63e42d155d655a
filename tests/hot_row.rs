//! Writers that take a hot row over from one another, on a real disk, beside readers of every kind.

use futures::future::join_all;
use lockpoint::Config;

use crate::support::{connect, value};

const WRITERS: usize = 6;
const ROUNDS: usize = 40;

#[tokio::test]
async fn whoever_sees_a_sum_can_also_see_every_commit_that_it_counts() {
    let folder = tempfile::tempdir().unwrap();
    let server = Config::default().data(folder.path().join("data")).start().unwrap();
    let setup = "CREATE TABLE total (id int PRIMARY KEY, n int); INSERT INTO total VALUES (1, 0); CREATE TABLE entry (writer int)";
    let owner = connect(&server.url()).await;
    owner.batch_execute(setup).await.unwrap();

    let write = async |writer: usize| {
        let (client, witness) = (connect(&server.url()).await, connect(&server.url()).await);
        witness.batch_execute("SET default_transaction_isolation = 'read committed'").await.unwrap();
        for round in 0..ROUNDS {
            client.batch_execute("BEGIN").await.unwrap();
            client.batch_execute("UPDATE total SET n = n + 1 WHERE id = 1").await.unwrap();
            client.batch_execute(&format!("INSERT INTO entry VALUES ({writer})")).await.unwrap();
            // A snapshot shows only what is durable, and always a prefix of the serial order.
            if (writer + round).is_multiple_of(3) {
                let before: i32 = value(&client, "SELECT n - 1 FROM total WHERE id = 1").await.parse().unwrap();
                let seen = value(&witness, "SELECT n, (SELECT count(*) FROM entry) FROM total").await;
                assert_eq!(seen, format!("{before}|{before}"));
            }
            client.batch_execute("COMMIT").await.unwrap();
            assert_eq!(value(&witness, "SELECT n - (SELECT count(*) FROM entry) FROM total").await, "0");
        }
    };
    join_all((0..WRITERS).map(write)).await;
    assert_eq!(value(&owner, "SELECT n FROM total").await, (WRITERS * ROUNDS).to_string());
}
