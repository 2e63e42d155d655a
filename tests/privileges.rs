//! What `tests/sql/privileges*.slt` cannot show with one connection, or ask of PostgreSQL.

use lockpoint::{Config, Server};
use tokio_postgres::{Client, NoTls};

use crate::support::{connect, eventually, rows, server, state_of, value};

const WITHHELD: &str = "<insufficient privilege>";

fn enforcing() -> Config {
    Config::default().setting("lockpoint.enforce_privileges", "on")
}

/// `user` may have a password after it, and `rest` is the database with any parameters.
fn url(server: &Server, user: &str, rest: &str) -> String {
    format!("postgresql://{user}@{}/{rest}", server.address())
}

async fn sign_in_state(url: &str) -> String {
    match tokio_postgres::connect(url, NoTls).await {
        Ok(_) => "00000".to_owned(),
        Err(error) => error
            .code()
            .map_or("no password", |state| state.code())
            .to_owned(),
    }
}

/// The superuser, and two roles that share a table.
async fn three_users(server: &Server) -> [Client; 3] {
    let admin = connect(&server.url()).await;
    let setup = "CREATE USER ann; CREATE USER bob; CREATE TABLE t (id int PRIMARY KEY, n int);
        INSERT INTO t VALUES (4711, 0), (4712, 0); GRANT ALL ON t TO ann, bob";
    admin.batch_execute(setup).await.unwrap();
    [
        admin,
        connect(&url(server, "ann", "postgres")).await,
        connect(&url(server, "bob", "postgres")).await,
    ]
}

#[tokio::test]
async fn nothing_is_enforced_by_default_and_the_warning_names_the_setting() {
    let server = server();
    let admin = connect(&server.url()).await;
    admin
        .batch_execute("CREATE ROLE app PASSWORD 'secret'; CREATE TABLE t (a int)")
        .await
        .unwrap();
    let (app, mut connection) = tokio_postgres::connect(&url(&server, "app", "postgres"), NoTls)
        .await
        .unwrap();
    let warning = async {
        match std::future::poll_fn(|cx| connection.poll_message(cx)).await {
            Some(Ok(tokio_postgres::AsyncMessage::Notice(notice))) => {
                tokio::spawn(connection);
                notice.message().to_owned()
            }
            other => panic!("{other:?}"),
        }
    };
    let (state, warning) = tokio::join!(
        state_of(&app, "REVOKE ALL ON t FROM app; DROP TABLE t"),
        warning
    );
    assert_eq!(state, "00000");
    assert!(
        warning.contains("lockpoint.enforce_privileges"),
        "{warning}"
    );
}

#[tokio::test]
async fn roles_decide_who_signs_in() {
    let server = enforcing()
        .database("closed")
        .database("small")
        .start()
        .unwrap();
    let admin = connect(&server.url()).await;
    let setup = "CREATE USER app PASSWORD 'right'; CREATE ROLE staff; CREATE USER trusted;
        CREATE USER expired PASSWORD 'right' VALID UNTIL '2001-01-01'; CREATE USER single CONNECTION LIMIT 1;
        REVOKE CONNECT ON DATABASE closed FROM PUBLIC; GRANT CONNECT ON DATABASE closed TO app;
        ALTER DATABASE small CONNECTION LIMIT 0";
    admin.batch_execute(setup).await.unwrap();
    // As a dump would give it.
    let hashed = value(
        &admin,
        "SELECT rolpassword FROM pg_authid WHERE rolname = 'app'",
    )
    .await;
    admin
        .batch_execute(&format!("CREATE USER restored PASSWORD '{hashed}'"))
        .await
        .unwrap();
    let _only = connect(&url(&server, "single", "postgres")).await;
    for (user, rest, state) in [
        ("app:right", "closed", "00000"),
        ("restored:right", "postgres", "00000"),
        ("app:wrong", "postgres", "28P01"),
        ("app", "postgres", "no password"),
        ("expired:right", "postgres", "28P01"),
        ("staff", "postgres", "28000"),
        ("nobody", "postgres", "28000"),
        ("single", "postgres", "53300"),
        ("trusted", "postgres", "00000"),
        ("trusted", "closed", "42501"),
        ("trusted", "small", "53300"),
        ("postgres", "small", "00000"),
        ("trusted", "postgres?options=-c%20role%3Dpostgres", "42501"),
        (
            "trusted",
            "postgres?options=-c%20lockpoint.enforce_privileges%3Doff",
            "42501",
        ),
    ] {
        assert_eq!(
            sign_in_state(&url(&server, user, rest)).await,
            state,
            "{user} to {rest}"
        );
    }
}

#[tokio::test]
async fn a_roles_password_takes_the_place_of_the_servers_and_outlasts_a_restart() {
    let data = tempfile::tempdir().unwrap();
    let config = enforcing()
        .password("common")
        .data(data.path().join("data"));
    let server = config.clone().start().unwrap();
    let admin = connect(&url(&server, "postgres:common", "postgres")).await;
    let setup = "CREATE USER app PASSWORD 'own'; CREATE USER plain; CREATE USER barred;
        REVOKE CONNECT ON DATABASE postgres FROM PUBLIC; GRANT CONNECT ON DATABASE postgres TO app, plain;
        ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO app; GRANT SET ON PARAMETER deadlock_timeout TO app;
        ALTER ROLE app IN DATABASE postgres SET work_mem = '2MB'; ALTER ROLE app SET work_mem = '1MB'";
    admin.batch_execute(setup).await.unwrap();
    drop(server);

    let server = config.start().unwrap();
    for (user, state) in [
        ("app:common", "28P01"),
        ("plain:common", "00000"),
        ("plain:own", "28P01"),
        ("barred:common", "42501"),
    ] {
        assert_eq!(
            sign_in_state(&url(&server, user, "postgres")).await,
            state,
            "{user}"
        );
    }
    let admin = connect(&url(&server, "postgres:common", "postgres")).await;
    admin
        .batch_execute("CREATE TABLE later (a int)")
        .await
        .unwrap();
    let app = connect(&url(&server, "app:own", "postgres")).await;
    let kept = "SELECT count(*), current_setting('work_mem'), set_config('deadlock_timeout', '2s', true) FROM later";
    assert_eq!(value(&app, kept).await, "0|2MB|2s");
}

#[tokio::test]
async fn only_a_superuser_can_turn_it_off_or_use_the_servers_tools() {
    let server = enforcing().start().unwrap();
    let [admin, ann, bob] = three_users(&server).await;
    let setup = "ALTER DATABASE postgres OWNER TO ann; REVOKE ALL ON t FROM ann";
    admin.batch_execute(setup).await.unwrap();
    admin
        .batch_execute("SELECT lockpoint.snapshot('before')")
        .await
        .unwrap();
    let bobs_pid = value(&bob, "SELECT pg_backend_pid()").await;
    for sql in [
        "SET lockpoint.enforce_privileges = off",
        "SELECT set_config('LOCKPOINT.enforce_privileges', 'off', true)",
        "ALTER ROLE ann SET lockpoint.enforce_privileges = off",
        "ALTER DATABASE postgres SET lockpoint.enforce_privileges = off",
        "CREATE FUNCTION f() RETURNS int SET lockpoint.enforce_privileges = off RETURN 1",
        "SET SESSION AUTHORIZATION postgres",
        "SET ROLE postgres",
        "SELECT lockpoint.rewind('before')",
        "SELECT lockpoint.snapshot('mine')",
        "SELECT lockpoint.drop_snapshot('before')",
        "SELECT lockpoint.inject('deadlock')",
        "SELECT * FROM lockpoint.backup('full')",
        "SELECT lockpoint.acquire('t', '4711', 'shared')",
        "SELECT pg_create_restore_point('mine')",
        &format!("SELECT pg_cancel_backend({bobs_pid})"),
        &format!("SELECT pg_terminate_backend({bobs_pid})"),
        "COPY t FROM STDIN",
        "COPY t TO STDOUT",
    ] {
        assert_eq!(state_of(&ann, sql).await, "42501", "{sql}");
    }
    bob.batch_execute("BEGIN; PREPARE TRANSACTION 'bobs'")
        .await
        .unwrap();
    assert_eq!(state_of(&ann, "ROLLBACK PREPARED 'bobs'").await, "42501");
    assert_eq!(state_of(&bob, "ROLLBACK PREPARED 'bobs'").await, "00000");
    admin
        .batch_execute("GRANT pg_signal_backend TO ann")
        .await
        .unwrap();
    assert_eq!(
        value(&ann, &format!("SELECT pg_terminate_backend({bobs_pid})")).await,
        "t"
    );
}

#[tokio::test]
async fn a_session_follows_what_others_do_to_its_role() {
    let server = enforcing().start().unwrap();
    let [admin, ann, _] = three_users(&server).await;
    let read = ann.prepare("SELECT n FROM t").await.unwrap();
    for (change, may_read) in [
        ("SELECT", true),
        ("REVOKE ALL ON t FROM ann", false),
        ("GRANT bob TO ann", true),
        ("ALTER ROLE ann NOINHERIT", false),
        (
            "ALTER ROLE ann RENAME TO anna; CREATE ROLE ann SUPERUSER",
            false,
        ),
        ("DROP ROLE anna, ann", false),
    ] {
        admin.batch_execute(change).await.unwrap();
        assert_eq!(ann.query(&read, &[]).await.is_ok(), may_read, "{change}");
    }
    assert_eq!(state_of(&ann, "SET ROLE ann").await, "22023");
}

#[tokio::test]
async fn a_role_sees_no_other_roles_statements_or_keys() {
    let server = enforcing()
        .setting("lockpoint.history", "on")
        .start()
        .unwrap();
    let [admin, ann, bob] = three_users(&server).await;
    ann.batch_execute("BEGIN; UPDATE t SET n = 987654 WHERE id = 4711")
        .await
        .unwrap();
    let others = "SELECT DISTINCT query FROM pg_stat_activity WHERE usename = 'ann'
        UNION SELECT key FROM lockpoint.locks WHERE kind = 'key' AND relation = 't'
        UNION SELECT statement FROM lockpoint.locks WHERE relation = 't'";
    assert_eq!(rows(&bob, others).await, [WITHHELD]);
    assert!(rows(&ann, others).await.contains(&"(4711)".to_owned()));

    bob.batch_execute("BEGIN; UPDATE t SET n = 1 WHERE id = 4712")
        .await
        .unwrap();
    let closing = async {
        eventually(&admin, "SELECT count(*) FROM lockpoint.waits", "1").await;
        bob.batch_execute("UPDATE t SET n = 1 WHERE id = 4711")
            .await
    };
    let (first, second) = tokio::join!(
        ann.batch_execute("UPDATE t SET n = 987654 WHERE id = 4712"),
        closing
    );
    let error = second.and(first).unwrap_err();
    let error = error.as_db_error().unwrap();
    assert_eq!(error.code().code(), "40P01");
    assert!(!error.detail().unwrap().contains("UPDATE"), "{error}");
    for client in [&ann, &bob] {
        client.batch_execute("COMMIT").await.unwrap();
    }

    let leaks = "SELECT count(*) > 0 FROM (SELECT detail FROM lockpoint.deadlocks
        UNION ALL SELECT statement FROM lockpoint.history) s WHERE detail LIKE '%9876' || '54%'";
    assert_eq!(value(&bob, leaks).await, "f");
    admin
        .batch_execute("GRANT pg_monitor TO bob")
        .await
        .unwrap();
    assert_eq!(value(&bob, leaks).await, "t");
}
