//! No OID is given out twice, whatever has become of its object.

use std::collections::BTreeSet;

use crate::support::{Process, rows, value};

#[tokio::test]
async fn a_restart_gives_out_no_earlier_oid() {
    let folder = tempfile::tempdir().unwrap();
    let mut seen = BTreeSet::new();
    for life in 0..3 {
        let (_server, client) = Process::on_folder(folder.path()).await;
        // A lock that a prepared transaction holds on a reused OID would make this fail.
        rows(&client, "SET lock_timeout = '10s'").await;
        rows(&client, "CREATE DATABASE d").await;
        rows(&client, "CREATE ROLE r").await;
        rows(&client, "CREATE TABLE dropped ()").await;
        rows(&client, "BEGIN; CREATE TABLE work ()").await;
        let oids = "SELECT oid FROM pg_class WHERE relname IN ('dropped', 'work')
                    UNION ALL SELECT oid FROM pg_roles WHERE rolname = 'r'
                    UNION ALL SELECT oid FROM pg_database WHERE datname = 'd'";
        seen.extend(rows(&client, oids).await);
        assert_eq!(seen.len(), 4 * (life + 1), "{seen:?}");
        rows(&client, "ALTER TABLE work ADD a int; DROP TABLE work").await;
        rows(&client, &format!("PREPARE TRANSACTION '{life}'")).await;
        rows(&client, "DROP TABLE dropped; DROP ROLE r").await;
        rows(&client, "DROP DATABASE d").await;
        // The next life's table needs the name, which this life's prepared transaction has locked.
        rows(
            &client,
            &format!("CREATE SCHEMA s{life}; ALTER DATABASE postgres SET search_path = s{life}"),
        )
        .await;
    }
}

#[tokio::test]
async fn what_a_rewind_brings_back_does_not_pass_to_a_later_role() {
    let folder = tempfile::tempdir().unwrap();
    let (server, client) = Process::on_folder(folder.path()).await;
    rows(
        &client,
        "CREATE ROLE first; CREATE TABLE t (); ALTER TABLE t OWNER TO first",
    )
    .await;
    rows(&client, "SELECT lockpoint.snapshot('owned')").await;
    rows(&client, "DROP TABLE t; DROP ROLE first").await;
    drop(server);

    let (_server, client) = Process::on_folder(folder.path()).await;
    rows(&client, "CREATE ROLE second").await;
    rows(&client, "SELECT lockpoint.rewind('owned')").await;
    let is_inherited = "SELECT relowner = 'second'::regrole FROM pg_class WHERE relname = 't'";
    assert_eq!(value(&client, is_inherited).await, "f");
}
