//! The expressions whose answers depend on the version that the server reports. See `docs/sql-json.md`.

use lockpoint::Config;
use tokio_postgres::NoTls;

use crate::support::{connect, eventually, rows, server, state_of, value};

const OWN_FUNCTION: &str = "CREATE FUNCTION to_bin(int) RETURNS text RETURN 'mine'";

/// A query, its SQLSTATE at version 15, and its answer at 18.
const NEWLY_VALID: &[(&str, &str, &str)] = &[
    ("SELECT 'null'::jsonb::int IS NULL", "22023", "t"),
    ("SELECT extract(week FROM interval '15 days')", "0A000", "2"),
    (
        r#"SELECT jsonb_path_query('"06:07:08Z"', '$.datetime()')"#,
        "22031",
        r#""06:07:08+00:00""#,
    ),
];

#[tokio::test]
async fn the_reported_version_decides() {
    let old_server = server();
    let new_server = Config::default().postgres(18).start().unwrap();
    let old = connect(&old_server.url()).await;
    let new = connect(&new_server.url()).await;
    for (query, state, answer) in NEWLY_VALID {
        assert_eq!(state_of(&old, query).await, *state, "{query}");
        assert_eq!(value(&new, query).await, *answer, "{query}");
    }

    old.batch_execute(OWN_FUNCTION).await.unwrap();
    new.batch_execute(OWN_FUNCTION).await.unwrap();
    assert_eq!(value(&old, "SELECT to_bin(5)").await, "mine");
    assert_eq!(value(&new, "SELECT to_bin(5)").await, "101");
}

/// PostgreSQL 17 took the parts of the longest finite interval for infinity.
const LONGEST_INTERVAL: &str = "178956970 years 7 mons 2147483647 days 2562047788:00:54.775807";

#[tokio::test]
async fn the_longest_interval_stays_apart_from_infinity() {
    let rows_of_both = format!(
        "CREATE TABLE t (i interval PRIMARY KEY); INSERT INTO t VALUES ('infinity'), ('{LONGEST_INTERVAL}')"
    );
    for (version, sent, unsendable) in [
        (15, "isfinite(i)", "NOT isfinite(i)"),
        (18, "NOT isfinite(i)", "isfinite(i)"),
    ] {
        let server = Config::default().postgres(version).start().unwrap();
        let client = connect(&server.url()).await;
        client.batch_execute(&rows_of_both).await.unwrap();
        assert_eq!(
            rows(&client, "SELECT i FROM t ORDER BY i").await,
            [LONGEST_INTERVAL, "infinity"]
        );

        // These come in binary, which has one form for the two.
        let found = client
            .query(&format!("SELECT i FROM t WHERE {sent}"), &[])
            .await;
        assert_eq!(found.unwrap().len(), 1);
        let refusal = client
            .query(&format!("SELECT i FROM t WHERE {unsendable}"), &[])
            .await;
        assert_eq!(refusal.unwrap_err().code().unwrap().code(), "22008");
    }
}

#[tokio::test]
async fn system_user_names_only_a_client_that_proved_a_password() {
    let trusting = Config::default().postgres(18).start().unwrap();
    let client = connect(&trusting.url()).await;
    assert_eq!(value(&client, "SELECT system_user IS NULL").await, "t");

    let guarded = Config::default()
        .postgres(18)
        .password("secret")
        .start()
        .unwrap();
    let client = connect(&format!("{}?password=secret", guarded.url())).await;
    assert_eq!(
        value(&client, "SELECT system_user").await,
        "scram-sha-256:postgres"
    );
}

#[tokio::test]
async fn login_triggers_fire_for_each_connection_and_can_be_bypassed() {
    let server = Config::default().postgres(18).start().unwrap();
    let first = connect(&server.url()).await;
    let setup = "
        CREATE TABLE logins (event text CHECK (event <> 'login LOGIN'));
        CREATE FUNCTION note() RETURNS event_trigger LANGUAGE plpgsql
            AS $$ BEGIN INSERT INTO logins VALUES (tg_event || ' ' || tg_tag); END $$;
        CREATE EVENT TRIGGER on_login ON login EXECUTE FUNCTION note()";
    first.batch_execute(setup).await.unwrap();
    let has_trigger = "SELECT dathasloginevt FROM pg_database WHERE datname = current_database()";
    assert_eq!(value(&first, has_trigger).await, "t");

    let refusal = tokio_postgres::connect(&server.url(), NoTls)
        .await
        .err()
        .unwrap();
    assert_eq!(refusal.code().unwrap().code(), "23514");
    let bypassing = connect(&format!(
        "{}?options=-c%20event_triggers%3Doff",
        server.url()
    ))
    .await;
    rows(
        &bypassing,
        "ALTER TABLE logins DROP CONSTRAINT logins_event_check",
    )
    .await;

    let second = connect(&server.url()).await;
    assert_eq!(rows(&second, "TABLE logins").await, ["login LOGIN"]);
}

#[tokio::test]
async fn waits_and_page_reads_are_listed() {
    let server = Config::default().postgres(18).start().unwrap();
    let client = connect(&server.url()).await;
    let _idle = connect(&server.url()).await;
    let described = "SELECT name FROM pg_stat_activity JOIN pg_wait_events ON (wait_event_type, wait_event) = (type, name)";
    assert_eq!(rows(&client, described).await, ["ClientRead"]);
    rows(&client, "CREATE TABLE t AS SELECT 1; TABLE t").await;
    eventually(&client, "SELECT hits > 0 FROM pg_stat_io", "t").await;
}
