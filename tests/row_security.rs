//! What `tests/sql/row_security.slt` cannot show with one connection.

use crate::support::{connect, eventually, rows, server, state_of};

const TABLE: &str = "CREATE ROLE tenant; CREATE ROLE staff;
    CREATE TABLE t (id int PRIMARY KEY, owner text); INSERT INTO t VALUES (1, 'tenant'), (2, 'other');
    ALTER TABLE t ENABLE ROW LEVEL SECURITY;
    CREATE POLICY own ON t USING (owner = current_user); CREATE POLICY every ON t TO staff USING (true)";

#[tokio::test]
async fn a_kept_plan_follows_what_another_session_does_to_its_role() {
    let server = server();
    let admin = connect(&server.url()).await;
    let tenant = connect(&server.url()).await;
    admin.batch_execute(TABLE).await.unwrap();
    tenant
        .batch_execute("SET ROLE tenant; PREPARE counted AS SELECT count(*) FROM t")
        .await
        .unwrap();
    for (change, visible) in [
        ("SELECT", "1"),
        ("GRANT staff TO tenant", "2"),
        ("ALTER ROLE tenant NOINHERIT", "1"),
        ("ALTER ROLE tenant BYPASSRLS", "2"),
        ("ALTER ROLE tenant NOBYPASSRLS", "1"),
    ] {
        admin.batch_execute(change).await.unwrap();
        assert_eq!(
            rows(&tenant, "EXECUTE counted").await,
            [visible],
            "{change}"
        );
    }
}

#[tokio::test]
async fn a_row_that_is_given_away_during_a_wait_is_not_written() {
    for level in ["READ COMMITTED", "SERIALIZABLE"] {
        let server = server();
        let admin = connect(&server.url()).await;
        let tenant = connect(&server.url()).await;
        admin.batch_execute(TABLE).await.unwrap();
        admin
            .batch_execute("BEGIN; UPDATE t SET owner = 'other' WHERE id = 1")
            .await
            .unwrap();
        tenant
            .batch_execute(&format!("SET ROLE tenant; BEGIN ISOLATION LEVEL {level}"))
            .await
            .unwrap();
        let commit = async {
            eventually(&admin, "SELECT count(*) FROM lockpoint.waits", "1").await;
            admin.batch_execute("COMMIT").await
        };
        let (deleted, ()) =
            futures::try_join!(tenant.execute("DELETE FROM t WHERE id = 1", &[]), commit).unwrap();
        assert_eq!(deleted, 0, "{level}");
    }
}

#[tokio::test]
async fn copy_cannot_go_round_a_policy() {
    let server = server();
    let client = connect(&server.url()).await;
    client.batch_execute(TABLE).await.unwrap();
    client.batch_execute("SET ROLE tenant").await.unwrap();
    assert_eq!(state_of(&client, "COPY t FROM STDIN").await, "0A000");
    let copied = client.copy_out("COPY t TO STDOUT").await.unwrap();
    let lines: Vec<_> = futures::TryStreamExt::try_collect(copied).await.unwrap();
    assert_eq!(lines.concat(), b"1\ttenant\n");
}
