//! `COPY` over the wire: each format there and back, and files as people save them.

use futures::{SinkExt, TryStreamExt};
use tokio_postgres::{Client, Error};

use crate::support::{connect, rows, server, value};

async fn copy_in(client: &Client, sql: &str, data: &[u8]) -> Result<u64, Error> {
    let mut sink = std::pin::pin!(client.copy_in(sql).await?);
    sink.send(std::io::Cursor::new(data.to_vec())).await?;
    sink.finish().await
}

async fn copy_out(client: &Client, sql: &str) -> Vec<u8> {
    client
        .copy_out(sql)
        .await
        .unwrap()
        .try_collect::<Vec<_>>()
        .await
        .unwrap()
        .concat()
}

#[tokio::test]
async fn every_format_reads_back_what_it_wrote() {
    let server = server();
    let client = connect(&server.url()).await;
    let tables = r#"CREATE TABLE t (n int, s text); CREATE TABLE u (LIKE t);
        INSERT INTO t VALUES (1, NULL), (2, ''), (3, E'a\t"b",\n\\.'), (4, '\N')"#;
    client.batch_execute(tables).await.unwrap();
    assert_eq!(
        copy_out(&client, "COPY t TO STDOUT").await,
        b"1\t\\N\n2\t\n3\ta\\t\"b\",\\n\\\\.\n4\t\\\\N\n"
    );
    assert_eq!(
        copy_out(&client, "COPY t TO STDOUT CSV").await,
        b"1,\n2,\"\"\n3,\"a\t\"\"b\"\",\n\\.\"\n4,\\N\n"
    );
    for options in [
        "FORMAT text, NULL '-'",
        "FORMAT csv, HEADER, DELIMITER ';', ESCAPE '\\'",
        "FORMAT binary",
    ] {
        let data = copy_out(&client, &format!("COPY t TO STDOUT ({options})")).await;
        assert_eq!(
            copy_in(&client, &format!("COPY u FROM STDIN ({options})"), &data)
                .await
                .unwrap(),
            4
        );
        assert_eq!(
            rows(&client, "DELETE FROM u RETURNING *").await,
            rows(&client, "TABLE t").await,
            "{options}"
        );
    }
}

#[tokio::test]
async fn a_misfit_file_is_refused_with_its_line_and_likely_cause() {
    let server = server();
    let client = connect(&server.url()).await;
    client
        .batch_execute("CREATE TABLE price (item text, amount numeric)")
        .await
        .unwrap();
    let cases: [(&str, &[u8], &str, &str); 5] = [
        ("CSV", b"tea;1.5\n", "line 1", "DELIMITER"),
        (
            "CSV",
            b"item,amount\ntea,1.5\n",
            "line 1, column amount",
            "HEADER",
        ),
        ("CSV", b"tea,1.5\ncaf\xE9,2\n", "line 2", "ENCODING"),
        ("CSV", b"\xFF\xFEt\0,\x001\0\n\0", "line 1", "UTF-8"),
        (
            "CSV DELIMITER ';'",
            b"tea;1\ncoffee;2,5\n",
            "line 2, column amount",
            "decimal",
        ),
    ];
    for (options, data, place, cause) in cases {
        let error = copy_in(&client, &format!("COPY price FROM STDIN {options}"), data)
            .await
            .unwrap_err();
        let error = error.as_db_error().unwrap();
        assert!(
            error
                .where_()
                .is_some_and(|context| context.contains(place)),
            "{error:?}"
        );
        assert!(
            error.hint().is_some_and(|hint| hint.contains(cause)),
            "{error:?}"
        );
    }
    copy_in(
        &client,
        "COPY price FROM STDIN CSV",
        b"\xEF\xBB\xBFtea,1.5\r\n",
    )
    .await
    .unwrap();
    assert_eq!(value(&client, "TABLE price").await, "tea|1.5");
}

#[tokio::test]
async fn a_view_takes_rows_only_through_its_trigger() {
    let server = server();
    let client = connect(&server.url()).await;
    client
        .batch_execute("CREATE TABLE t (n int); CREATE VIEW v AS TABLE t")
        .await
        .unwrap();
    let refusal = copy_in(&connect(&server.url()).await, "COPY v FROM STDIN", b"1\n")
        .await
        .unwrap_err();
    assert_eq!(refusal.code().unwrap().code(), "42809");
    let trigger = "CREATE FUNCTION double() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN INSERT INTO t VALUES (NEW.n * 2); RETURN NEW; END';
        CREATE TRIGGER double INSTEAD OF INSERT ON v FOR EACH ROW EXECUTE FUNCTION double()";
    client.batch_execute(trigger).await.unwrap();
    assert_eq!(
        copy_in(&client, "COPY v FROM STDIN", b"1\n2\n")
            .await
            .unwrap(),
        2
    );
    assert_eq!(value(&client, "SELECT sum(n) FROM t").await, "6");
}

#[tokio::test]
async fn markers_give_defaults_and_bad_values_can_be_skipped() {
    let server = server();
    let client = connect(&server.url()).await;
    let table = "CREATE TABLE t (n int CHECK (n > 0), s text DEFAULT 'usual')";
    client.batch_execute(table).await.unwrap();
    let load = async |options: &str, data: &[u8]| {
        let sql = format!("COPY t FROM STDIN (FORMAT csv, {options})");
        let outcome = copy_in(&client, &sql, data).await;
        outcome.map_err(|error| error.code().unwrap().code().to_owned())
    };
    assert_eq!(load("DEFAULT '-'", b"1,-\n2,\"-\"\n").await, Ok(2));
    assert_eq!(load("DEFAULT '-'", b"-,a\n").await.unwrap_err(), "22P04");
    assert_eq!(
        load("ON_ERROR ignore", b"x,a\n3,b\n9999999999,c\n").await,
        Ok(1)
    );
    let limited = "ON_ERROR ignore, REJECT_LIMIT 1";
    assert_eq!(
        load(limited, b"x,a\n4,b\ny,c\n").await.unwrap_err(),
        "22P02"
    );
    assert_eq!(
        load("ON_ERROR ignore", b"0,a\n").await.unwrap_err(),
        "23514"
    );
    assert_eq!(load("ON_ERROR ignore", b"5\n").await.unwrap_err(), "22P04");
    assert_eq!(load("FORCE_NULL *", b"6,\"\"\n").await, Ok(1));
    let view = "CREATE MATERIALIZED VIEW m AS TABLE t ORDER BY n";
    client.batch_execute(view).await.unwrap();
    assert_eq!(
        copy_out(&client, "COPY m TO STDOUT CSV").await,
        b"1,usual\n2,-\n3,b\n6,\n"
    );
}
