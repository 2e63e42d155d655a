//! Rust tests with a clean database each. `cargo test` runs them in parallel, and each has a server of its own.

use lockpoint::{Config, Server};
use tokio_postgres::error::SqlState;
use tokio_postgres::{Client, Error, NoTls};

/// The server stops when it is dropped, so a test keeps it beside the client.
async fn database() -> (Server, Client) {
    let server = Config::default()
        .init("examples/testing/schema.sql")
        .start()
        .expect("the schema loads");
    let (client, connection) = tokio_postgres::connect(&server.url(), NoTls)
        .await
        .expect("the client connects");
    tokio::spawn(connection);
    (server, client)
}

/// The code under test.
async fn withdraw(client: &Client, name: &str, amount: i32) -> Result<i32, Error> {
    let update = "UPDATE accounts SET balance = balance - $2 WHERE name = $1 RETURNING balance";
    loop {
        match client.query_one(update, &[&name, &amount]).await {
            Err(error) if error.code() == Some(&SqlState::T_R_DEADLOCK_DETECTED) => {}
            result => return result.map(|row| row.get(0)),
        }
    }
}

#[tokio::test]
async fn a_withdrawal_lowers_the_balance() -> Result<(), Error> {
    let (_server, client) = database().await;
    assert_eq!(withdraw(&client, "ada", 30).await?, 70);
    Ok(())
}

#[tokio::test]
async fn an_overdraft_is_refused() {
    let (_server, client) = database().await;
    let error = withdraw(&client, "ada", 101).await.unwrap_err();
    assert_eq!(error.code(), Some(&SqlState::CHECK_VIOLATION));
}

#[tokio::test]
async fn a_deadlock_is_retried_and_withdraws_once() -> Result<(), Error> {
    let (_server, client) = database().await;
    client
        .execute(
            "SELECT lockpoint.inject('deadlock', 'UPDATE accounts%', 2)",
            &[],
        )
        .await?;
    assert_eq!(withdraw(&client, "ada", 30).await?, 70);
    Ok(())
}
