//! `pg_stat_statements`. PostgreSQL counts only if it was started for that, so these are not among `tests/sql`.

use lockpoint::Config;
use tokio_postgres::Client;

use crate::support::{connect, rows, server, state_of, value};

const SETUP: &str =
    "CREATE TABLE t (id int PRIMARY KEY, name text); CREATE EXTENSION pg_stat_statements";

/// The calls, rows and text of the statements that hold a piece of text.
async fn counted(client: &Client, piece: &str) -> Vec<String> {
    let sql = format!(
        "SELECT calls, rows, query FROM pg_stat_statements WHERE query LIKE '%{piece}%' ORDER BY query"
    );
    rows(client, &sql).await
}

#[tokio::test]
async fn statements_that_differ_in_their_constants_count_as_one_however_they_come() {
    let server = server();
    let mut client = connect(&server.url()).await;
    client.batch_execute(SETUP).await.unwrap();
    client
        .batch_execute("INSERT INTO t VALUES (1, 'a'); insert into T values(-2,'b') -- again")
        .await
        .unwrap();
    assert_eq!(
        state_of(&client, "INSERT INTO t VALUES (1, 'fails')").await,
        "23505"
    );
    assert_eq!(
        counted(&client, "INTO").await,
        ["2|2|INSERT INTO t VALUES ($1, $2)"]
    );

    // From the third on, these reuse one plan.
    for id in 0..5 {
        client
            .batch_execute(&format!("SELECT name FROM t WHERE id = {id}"))
            .await
            .unwrap();
    }
    assert_eq!(
        counted(&client, "name FROM").await,
        ["5|1|SELECT name FROM t WHERE id = $1"]
    );

    let prepare =
        "SELECT 1; PREPARE p AS DELETE FROM t WHERE id = $1 + 100; EXECUTE p (1); EXECUTE p (2)";
    client.batch_execute(prepare).await.unwrap();
    assert_eq!(
        counted(&client, "DELETE").await,
        ["2|0|PREPARE p AS DELETE FROM t WHERE id = $1 + $2"]
    );

    let transaction = client.transaction().await.unwrap();
    let portal = transaction
        .bind("SELECT generate_series(1, $1::int)", &[&5])
        .await
        .unwrap();
    while transaction.query_portal(&portal, 2).await.unwrap().len() == 2 {}
    transaction.commit().await.unwrap();
    assert_eq!(
        counted(&client, "generate").await,
        ["1|5|SELECT generate_series($2, $1::int)"]
    );
    assert_eq!(counted(&client, "COMMIT").await, ["1|0|COMMIT"]);

    client
        .batch_execute("SELECT pg_sleep(0.01); SELECT pg_sleep(0.03)")
        .await
        .unwrap();
    let times = "SELECT min_exec_time >= 10 AND max_exec_time >= 30 AND abs(total_exec_time - 2 * mean_exec_time) < 1e-6
        AND abs(stddev_exec_time - (max_exec_time - min_exec_time) / 2) < 1e-6 FROM pg_stat_statements WHERE query ~ 'pg_sleep'";
    assert_eq!(value(&client, times).await, "t");

    client
        .batch_execute("SELECT pg_stat_statements_reset()")
        .await
        .unwrap();
    assert_eq!(counted(&client, "INTO").await, [""; 0]);
}

#[tokio::test]
async fn the_settings_choose_what_is_counted() {
    let server = server();
    let client = connect(&server.url()).await;
    client
        .batch_execute("SELECT 'before' AS uncounted")
        .await
        .unwrap();
    client.batch_execute(SETUP).await.unwrap();
    let block = "DO $$ BEGIN UPDATE t SET name = 'x'; EXECUTE 'UPDATE t SET name = ''y'''; END $$";
    client
        .batch_execute("SET pg_stat_statements.track_utility = off")
        .await
        .unwrap();
    client.batch_execute(block).await.unwrap();
    assert_eq!(counted(&client, "UPDATE").await, [""; 0]);
    client
        .batch_execute("SET pg_stat_statements.track = 'all'")
        .await
        .unwrap();
    client.batch_execute(block).await.unwrap();
    let nested = rows(
        &client,
        "SELECT calls, query FROM pg_stat_statements WHERE NOT toplevel",
    )
    .await;
    assert_eq!(nested, ["2|UPDATE t SET name = $1"]);
    client
        .batch_execute("SET pg_stat_statements.track = none; SELECT 1 AS uncounted")
        .await
        .unwrap();
    assert_eq!(counted(&client, "uncounted").await, [""; 0]);
}

#[tokio::test]
async fn rare_statements_make_room() {
    let server = Config::default()
        .setting("pg_stat_statements.max", "100")
        .start()
        .unwrap();
    let client = connect(&server.url()).await;
    client.batch_execute(SETUP).await.unwrap();
    for number in 0..300 {
        client
            .batch_execute(&format!("SELECT 1 AS rare_{number}; SELECT 1 AS frequent"))
            .await
            .unwrap();
    }
    let bounded = "SELECT count(*) <= 100 AND min(dealloc) > 0 FROM pg_stat_statements, pg_stat_statements_info";
    assert_eq!(value(&client, bounded).await, "t");
    assert_eq!(
        counted(&client, "frequent").await,
        ["300|300|SELECT $1 AS frequent"]
    );
}

#[tokio::test]
async fn neither_passwords_nor_other_roles_statements_are_shown() {
    let server = Config::default()
        .setting("lockpoint.enforce_privileges", "on")
        .start()
        .unwrap();
    let client = connect(&server.url()).await;
    client.batch_execute(SETUP).await.unwrap();
    client
        .batch_execute("CREATE ROLE app PASSWORD 'secret'")
        .await
        .unwrap();
    assert_eq!(
        counted(&client, "ROLE").await,
        ["1|0|CREATE ROLE app PASSWORD '******'"]
    );
    client
        .batch_execute("SET ROLE app; SELECT 1 AS own")
        .await
        .unwrap();
    let shown = rows(
        &client,
        "SELECT DISTINCT query FROM pg_stat_statements ORDER BY 1",
    )
    .await;
    assert_eq!(shown, ["<insufficient privilege>", "SELECT $1 AS own"]);
    assert_eq!(
        state_of(&client, "SELECT pg_stat_statements_reset()").await,
        "42501"
    );
}
