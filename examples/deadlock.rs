//! Two transactions take two rows in opposite orders. A third connection watches the first one wait, and the younger
//! transaction is told the cycle that it closed.
//!
//!     cargo run --example deadlock

use tokio_postgres::error::SqlState;
use tokio_postgres::{Client, Error, NoTls};

async fn connect(url: &str) -> Result<Client, Error> {
    let (client, connection) = tokio_postgres::connect(url, NoTls).await?;
    tokio::spawn(connection);
    Ok(client)
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let server = lockpoint::start()?;
    let url = server.url();
    let (older, younger, observer) = (
        connect(&url).await?,
        connect(&url).await?,
        connect(&url).await?,
    );
    observer
        .batch_execute(
            "CREATE TABLE t (id int PRIMARY KEY, v int); INSERT INTO t VALUES (1, 0), (2, 0)",
        )
        .await?;

    older
        .batch_execute("BEGIN; UPDATE t SET v = 1 WHERE id = 1")
        .await?;
    younger
        .batch_execute("BEGIN; UPDATE t SET v = 2 WHERE id = 2")
        .await?;

    let blocked = older.batch_execute("UPDATE t SET v = 1 WHERE id = 2; COMMIT");
    let close_the_cycle = async {
        while observer
            .query("SELECT FROM lockpoint.waits", &[])
            .await?
            .is_empty()
        {}
        for lock in observer
            .query(
                "SELECT pid, mode, key, granted FROM lockpoint.locks WHERE key LIKE '(%'",
                &[],
            )
            .await?
        {
            let verb = if lock.get("granted") {
                "holds"
            } else {
                "waits for"
            };
            let (pid, mode, key): (i32, &str, &str) =
                (lock.get("pid"), lock.get("mode"), lock.get("key"));
            println!("connection {pid} {verb} {mode} on {key}");
        }
        younger
            .batch_execute("UPDATE t SET v = 2 WHERE id = 1")
            .await
    };
    let (survivor, victim) = tokio::join!(blocked, close_the_cycle);

    survivor?;
    let error = victim.expect_err("the younger transaction loses");
    assert_eq!(error.code(), Some(&SqlState::T_R_DEADLOCK_DETECTED));
    println!("\n{}", error.as_db_error().ok_or("the server's error")?);
    Ok(())
}
