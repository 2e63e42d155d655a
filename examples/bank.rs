//! Concurrent bank transfers, written the plain way: read, decide, write. Locks keep the money from going astray, and
//! a transfer that loses a deadlock is simply tried again.
//!
//!     cargo run --example bank

use futures::future::try_join_all;
use tokio_postgres::error::SqlState;
use tokio_postgres::{Client, Error, NoTls};

const ACCOUNTS: i32 = 5;
const OPENING_BALANCE: i64 = 1000;
const TELLERS: i32 = 8;
const TRANSFERS_EACH: i32 = 50;

async fn connect(url: &str) -> Result<Client, Error> {
    let (client, connection) = tokio_postgres::connect(url, NoTls).await?;
    tokio::spawn(connection);
    Ok(client)
}

async fn transfer(client: &mut Client, from: i32, to: i32, amount: i64) -> Result<(), Error> {
    let transaction = client.transaction().await?;
    let balance: i64 = transaction
        .query_one("SELECT balance FROM accounts WHERE id = $1", &[&from])
        .await?
        .get(0);
    if balance >= amount {
        transaction
            .execute(
                "UPDATE accounts SET balance = $1 WHERE id = $2",
                &[&(balance - amount), &from],
            )
            .await?;
        transaction
            .execute(
                "UPDATE accounts SET balance = balance + $1 WHERE id = $2",
                &[&amount, &to],
            )
            .await?;
    }
    transaction.commit().await
}

fn is_cured_by_retrying(error: &Error) -> bool {
    matches!(
        error.code(),
        Some(&SqlState::T_R_DEADLOCK_DETECTED | &SqlState::T_R_SERIALIZATION_FAILURE)
    )
}

/// Returns how many retries its transfers took.
async fn teller(url: &str, number: i32) -> Result<u32, Error> {
    let (mut client, mut retries) = (connect(url).await?, 0);
    for round in 0..TRANSFERS_EACH {
        let (from, to) = (
            (number + round) % ACCOUNTS,
            (number * 2 + round * 3) % ACCOUNTS,
        );
        // A connection keeps the age of a transaction that lost a deadlock, so this loop cannot starve.
        while let Err(error) = transfer(&mut client, from, to, i64::from(round) + 1).await {
            if !is_cured_by_retrying(&error) {
                return Err(error);
            }
            retries += 1;
        }
    }
    Ok(retries)
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let server = lockpoint::start()?;
    let url = server.url();
    let client = connect(&url).await?;
    client
        .batch_execute(
            "CREATE TABLE accounts (id int PRIMARY KEY, balance bigint CHECK (balance >= 0))",
        )
        .await?;
    client
        .execute(
            "INSERT INTO accounts SELECT generate_series(0, $1::int - 1), $2",
            &[&ACCOUNTS, &OPENING_BALANCE],
        )
        .await?;

    let retries: u32 = try_join_all((0..TELLERS).map(|number| teller(&url, number)))
        .await?
        .iter()
        .sum();

    let total: i64 = client
        .query_one("SELECT sum(balance)::bigint FROM accounts", &[])
        .await?
        .get(0);
    println!(
        "{} transfers, {retries} retries; the bank holds {total}",
        TELLERS * TRANSFERS_EACH
    );
    assert_eq!(total, i64::from(ACCOUNTS) * OPENING_BALANCE);
    Ok(())
}
