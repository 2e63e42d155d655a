//! An index has no entries for the versions that were replaced before it was built. A reader of those must not notice.

use crate::support::{Process, connect, rows, server, state_of, value};

const TABLE: &str = "CREATE TABLE t (id int PRIMARY KEY, v int);
                     INSERT INTO t SELECT n, n FROM generate_series(1, 1000) n";

#[tokio::test]
async fn a_recovered_prepared_transaction_hides_no_rows_from_an_older_snapshot() {
    let folder = tempfile::tempdir().unwrap();
    let (server, client) = Process::on_folder(folder.path()).await;
    rows(&client, TABLE).await;
    rows(&client, "CREATE TABLE emptied AS SELECT 1").await;
    let work = "UPDATE t SET v = v + 5000; CREATE INDEX ON t (v); TRUNCATE emptied";
    rows(&client, &format!("BEGIN; {work}; PREPARE TRANSACTION 'p'")).await;
    rows(&client, "CHECKPOINT").await;
    drop(server);

    let (server, reader) = Process::on_folder(folder.path()).await;
    rows(&reader, "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1").await;
    rows(&connect(&server.url).await, "COMMIT PREPARED 'p'").await;
    assert_eq!(rows(&reader, "SELECT id FROM t WHERE v = 7").await, ["7"]);
    assert_eq!(
        rows(&reader, "SELECT id FROM t WHERE v = 5007").await,
        [""; 0]
    );
    assert_eq!(state_of(&reader, "TABLE emptied").await, "40001");
}

#[tokio::test]
async fn a_transactions_own_index_hides_no_rows_from_its_older_cursor() {
    let server = server();
    let client = connect(&server.url()).await;
    let reader = "CREATE FUNCTION id_of(int) RETURNS int STABLE LANGUAGE plpgsql
                  AS 'BEGIN RETURN (SELECT id FROM t WHERE v = $1); END'";
    rows(&client, reader).await;
    for level in ["READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"] {
        let begin = format!("BEGIN ISOLATION LEVEL {level}; SELECT 1");
        for steps in [[TABLE, &begin], [&begin, TABLE]] {
            for step in steps {
                rows(&client, step).await;
            }
            let cursor = "DECLARE old CURSOR FOR SELECT id_of(n), id_of(n + 5000) FROM generate_series(7, 7) n";
            rows(&client, cursor).await;
            rows(&client, "UPDATE t SET v = v + 5000; CREATE INDEX ON t (v)").await;
            assert_eq!(value(&client, "FETCH old").await, "7|NULL", "{steps:?}");
            assert_eq!(value(&client, "SELECT id_of(5007)").await, "7");
            rows(&client, "COMMIT; DROP TABLE t").await;
        }
    }
}
