//! The protocol, message by message. See `raw` for how replies are written.

use lockpoint::{Config, Server};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UnixStream;
use tokio_postgres::error::ErrorPosition;
use tokio_postgres::types::Type;

use crate::raw::{Raw, TLS_REQUEST, VERSION_3};
use crate::support::{connect, eventually, server, value};

fn with_table() -> (Server, Raw) {
    let server = Config::default()
        .setting("lockpoint.wait_notice", "0")
        .start()
        .unwrap();
    let mut raw = Raw::connect(&server);
    assert_eq!(
        raw.query("CREATE TABLE t (id int PRIMARY KEY, v text)"),
        ["C CREATE TABLE", "Z I"]
    );
    (server, raw)
}

fn ids(raw: &mut Raw) -> String {
    raw.query("SELECT array_agg(id ORDER BY id) FROM t")
        .swap_remove(1)
}

#[test]
fn start_up_declines_what_it_lacks_and_reports_settings() {
    let server = server();
    let mut raw = Raw::dial(server.address());
    for encryption_request in [5680, 5679] {
        assert_eq!(
            raw.packet((1234 << 16) + encryption_request, b"").byte(),
            b'N'
        );
    }
    let parameters = "user alice database postgres _pq_.future 1 application_name app options -cTimeZone=Asia/Tokyo";
    let replies = raw.start(VERSION_3 + 2, parameters).replies();
    assert_eq!(replies[..2], ["v _pq_.future", "R"]);
    assert_eq!(replies[replies.len() - 2..], ["K", "Z I"]);
    for setting in [
        "server_encoding|UTF8",
        "application_name|app",
        "TimeZone|Asia/Tokyo",
        "session_authorization|alice",
    ] {
        assert!(
            replies.contains(&format!("S {setting}")),
            "{setting} is not in {replies:?}"
        );
    }
}

#[test]
fn a_bad_start_up_gets_a_fatal_error() {
    let server = server();
    let cases = [
        (2 << 16, "user postgres", "E 0A000"),
        (VERSION_3, "database postgres", "E 28000"),
        (VERSION_3, "user", "E 08P01"),
        (VERSION_3, "user postgres database missing", "E 3D000"),
        (VERSION_3, "user postgres database template0", "E 55000"),
        (VERSION_3, "user postgres no_such_setting 1", "E 42704"),
        (VERSION_3, "user postgres replication database", "E 0A000"),
    ];
    for (version, parameters, error) in cases {
        assert_eq!(
            Raw::dial(server.address())
                .start(version, parameters)
                .replies(),
            [error, "closed"]
        );
    }
    assert_eq!(
        Raw::dial(server.address()).bytes(b"GET ").replies(),
        ["E 08P01", "closed"]
    );
}

#[test]
fn a_simple_query_answers_each_statement_with_its_tag() {
    let (_server, mut raw) = with_table();
    let script = "INSERT INTO t VALUES (1, NULL), (2, 'b'); SELECT * FROM t; UPDATE t SET v = '' WHERE id = 1;
        MERGE INTO t USING t s ON t.id = s.id WHEN MATCHED THEN UPDATE SET v = 'm'; CREATE TABLE u AS TABLE t;
        DELETE FROM t; TRUNCATE u; SET work_mem = 64; DROP TABLE u";
    let expected = "C INSERT 0 2, T id:23|v:25, D 1|NULL, D 2|b, C SELECT 2, C UPDATE 1, C MERGE 2, C SELECT 2, \
        C DELETE 2, C TRUNCATE TABLE, C SET, C DROP TABLE, Z I";
    assert_eq!(raw.query(script).join(", "), expected);
    assert_eq!(raw.query(" ; -- nothing"), ["I", "Z I"]);
}

#[test]
fn the_statements_of_one_query_are_one_transaction() {
    let (_server, mut raw) = with_table();
    assert_eq!(
        raw.query("INSERT INTO t VALUES (1); INSERT INTO t VALUES (1); SELECT"),
        ["C INSERT 0 1", "E 23505", "Z I"]
    );
    assert_eq!(
        raw.query("INSERT INTO t VALUES (2); SELEC"),
        ["E 42601", "Z I"]
    );
    raw.query("BEGIN; INSERT INTO t VALUES (3); COMMIT; INSERT INTO t VALUES (4); SELECT 1 / 0");
    assert_eq!(ids(&mut raw), "D {3}");
}

#[test]
fn ready_for_query_tells_the_state_of_the_block() {
    let (_server, mut raw) = with_table();
    assert_eq!(
        raw.query("BEGIN; SAVEPOINT s"),
        ["C BEGIN", "C SAVEPOINT", "Z T"]
    );
    assert_eq!(raw.query("TABLE missing"), ["E 42P01", "Z E"]);
    assert_eq!(raw.query("SELECT 1"), ["E 25P02", "Z E"]);
    assert_eq!(raw.parse("", "SELECT 1").sync(), ["E 25P02", "Z E"]);
    assert_eq!(raw.query("ROLLBACK TO s"), ["C ROLLBACK", "Z T"]);
    assert_eq!(
        raw.query("INSERT INTO t VALUES (1); TABLE missing")
            .last()
            .unwrap(),
        "Z E"
    );
    assert_eq!(raw.query("COMMIT"), ["C ROLLBACK", "Z I"]);
    assert_eq!(raw.query("COMMIT"), ["N 25P01", "C COMMIT", "Z I"]);
    assert_eq!(ids(&mut raw), "D NULL");
}

#[test]
fn a_changed_setting_is_reported_and_so_is_its_rollback() {
    let (_server, mut raw) = with_table();
    assert_eq!(
        raw.query("BEGIN; SET TIME ZONE 'Asia/Tokyo'")[2..],
        ["S TimeZone|Asia/Tokyo", "Z T"]
    );
    assert_eq!(
        raw.query("ROLLBACK"),
        ["C ROLLBACK", "S TimeZone|UTC", "Z I"]
    );
}

#[test]
fn named_statements_last_until_they_are_closed() {
    let (_server, mut raw) = with_table();
    raw.parse("add", "INSERT INTO t VALUES ($1, $2)")
        .send(b'D', b"Sadd\0");
    assert_eq!(raw.sync(), ["1", "t 23|25", "n", "Z I"]);
    assert_eq!(raw.parse("add", "SELECT").sync(), ["E 42P05", "Z I"]);
    assert_eq!(raw.bind("", "add", &["1"]).sync(), ["E 08P01", "Z I"]);
    assert_eq!(
        raw.bind("", "add", &["one", "a"]).sync(),
        ["E 22P02", "Z I"]
    );
    assert_eq!(
        raw.bind("", "add", &["1", "a"]).execute("", 0).sync(),
        ["2", "C INSERT 0 1", "Z I"]
    );
    assert_eq!(
        raw.send(b'C', b"Sadd\0")
            .bind("", "add", &["2", "b"])
            .sync(),
        ["3", "E 26000", "Z I"]
    );
    assert_eq!(raw.parse("", "SELECT; SELECT").sync(), ["E 42601", "Z I"]);
    assert_eq!(raw.run("").sync(), ["1", "2", "I", "Z I"]);
}

#[test]
fn a_portal_gives_its_rows_in_batches_and_ends_with_its_transaction() {
    let (_server, mut raw) = with_table();
    raw.query("BEGIN");
    raw.parse("", "SELECT generate_series(1, 5) AS n")
        .bind("p", "", &[])
        .send(b'D', b"Pp\0")
        .execute("p", 2);
    assert_eq!(raw.sync(), ["1", "2", "T n:23", "D 1", "D 2", "s", "Z T"]);
    assert_eq!(
        raw.execute("p", 1).execute("p", i32::MAX).sync(),
        ["D 3", "s", "D 4", "D 5", "C SELECT 2", "Z T"]
    );
    raw.query("COMMIT");
    assert_eq!(raw.execute("p", 0).sync(), ["E 34000", "Z I"]);
    assert_eq!(
        raw.run("INSERT INTO t VALUES (1)").execute("", -1).sync()[2..],
        ["C INSERT 0 1", "E 55000", "Z I"]
    );
}

#[test]
fn a_pipeline_is_one_transaction_up_to_each_sync_and_skips_after_an_error() {
    let (_server, mut raw) = with_table();
    raw.run("INSERT INTO t VALUES (1)")
        .run("INSERT INTO t VALUES (1)")
        .run("INSERT INTO t VALUES (2)")
        .send(b'S', b"");
    raw.run("INSERT INTO t VALUES (3)").send(b'H', b"");
    assert_eq!(
        raw.replies(),
        ["1", "2", "C INSERT 0 1", "1", "2", "E 23505", "Z I"]
    );
    assert_eq!(
        [raw.reply(), raw.reply(), raw.reply()],
        ["1", "2", "C INSERT 0 1"]
    );
    assert_eq!(raw.sync(), ["Z I"]);
    assert_eq!(ids(&mut raw), "D {3}");
}

#[test]
fn a_commit_that_fails_is_reported_at_the_sync() {
    let (_server, mut raw) = with_table();
    raw.query("CREATE TABLE child (id int REFERENCES t DEFERRABLE INITIALLY DEFERRED)");
    assert_eq!(
        raw.run("INSERT INTO child VALUES (1)").sync(),
        ["1", "2", "C INSERT 0 1", "E 23503", "Z I"]
    );
    assert_eq!(
        raw.query("INSERT INTO child VALUES (1)"),
        ["E 23503", "Z I"]
    );
}

#[test]
fn each_column_has_the_format_asked_for() {
    let (_server, mut raw) = with_table();
    let binary_258_for_text_and_binary =
        b"\0\0\0\x01\0\x01\0\x01\0\0\0\x02\x01\x02\0\x02\0\0\0\x01";
    raw.parse("", "SELECT $1::int2, $1::int2")
        .send(b'B', binary_258_for_text_and_binary)
        .execute("", 0);
    assert_eq!(raw.sync()[2], r"D 258|\x01\x02");
    raw.parse("", "SELECT $1::int8, 2")
        .send(b'B', binary_258_for_text_and_binary);
    assert_eq!(raw.sync(), ["1", "E 08P01", "Z I"]);
}

#[tokio::test]
async fn parameter_types_are_inferred_and_values_travel_in_binary() {
    let (server, _) = with_table();
    let client = connect(&server.url()).await;
    let sql = "SELECT $1 AND true, $2 + 1.5::float8, $3 || 'x'::bytea, $4 FROM (SELECT 1) one
        LEFT JOIN t ON id = ANY ($5) LIMIT $6";
    let statement = client.prepare(sql).await.unwrap();
    assert_eq!(
        statement.params(),
        [
            Type::BOOL,
            Type::FLOAT8,
            Type::BYTEA,
            Type::TEXT,
            Type::INT4_ARRAY,
            Type::INT8
        ]
    );
    let row = client
        .query_one(
            &statement,
            &[&true, &0.25, &&b"\0"[..], &None::<&str>, &vec![1], &1_i64],
        )
        .await
        .unwrap();
    assert_eq!(
        (row.get(0), row.get(1), row.get(2), row.get(3)),
        (true, 1.75, &b"\0x"[..], None::<&str>)
    );
}

#[test]
fn copy_takes_data_cut_anywhere_and_gives_it_back_by_rows() {
    let (_server, mut raw) = with_table();
    assert_eq!(
        raw.query("COPY t FROM STDIN; COPY t TO STDOUT (FORMAT csv)"),
        ["G"]
    );
    raw.send(b'd', b"1\ta")
        .send(b'H', b"")
        .send(b'd', b",b\n2")
        .send(b'd', b"\t\\N\n")
        .send(b'c', b"");
    assert_eq!(
        raw.replies(),
        [
            "C COPY 2",
            "H",
            "d 1,\"a,b\"",
            "d 2,",
            "c",
            "C COPY 2",
            "Z I"
        ]
    );

    assert_eq!(raw.run("COPY t FROM STDIN").sync(), ["1", "2", "G"]);
    assert_eq!(
        raw.send(b'd', b"3\tc\n").send(b'c', b"").sync(),
        ["C COPY 1", "Z I"]
    );
}

#[test]
fn a_copy_that_fails_or_is_abandoned_leaves_no_row() {
    let (_server, mut raw) = with_table();
    raw.query("COPY t FROM STDIN");
    assert_eq!(
        raw.send(b'd', b"1\ta\n").send(b'f', b"no more\0").replies(),
        ["E 57014", "Z I"]
    );
    raw.query("COPY t FROM STDIN");
    assert_eq!(
        raw.send(b'd', b"1\ta\nx\tb\n")
            .send(b'd', b"3\tc\n")
            .send(b'c', b"")
            .replies(),
        ["E 22P02", "Z I"]
    );
    assert_eq!(ids(&mut raw), "D NULL");
}

#[tokio::test]
async fn only_the_right_key_cancels_and_only_a_running_statement() {
    let (server, mut raw) = with_table();
    let holder = connect(&server.url()).await;
    let block = async |raw: &mut Raw| {
        holder.batch_execute("BEGIN; LOCK t").await.unwrap();
        raw.send_query("INSERT INTO t VALUES (1)");
        eventually(&holder, "SELECT count(*) FROM lockpoint.waits", "1").await;
    };
    block(&mut raw).await;
    raw.cancel(false);
    holder.batch_execute("COMMIT").await.unwrap();
    assert_eq!(raw.replies(), ["C INSERT 0 1", "Z I"]);
    block(&mut raw).await;
    raw.cancel(true);
    assert_eq!(raw.replies(), ["E 57014", "Z I"]);
    holder.batch_execute("COMMIT").await.unwrap();

    assert_eq!(
        raw.send_query("DO $$ BEGIN RAISE NOTICE 'running'; LOOP END LOOP; END $$")
            .reply(),
        "N 00000"
    );
    raw.cancel(true);
    assert_eq!(raw.replies(), ["E 57014", "Z I"]);
    raw.cancel(true);
    assert_eq!(ids(&mut raw), "D {1}");
}

#[test]
fn the_version_decides_the_length_of_the_cancel_key() {
    let server = server();
    for (minor, first_reply, key_bytes) in [(0, "R", 4), (1, "R", 4), (2, "R", 32), (9999, "v", 32)]
    {
        let mut raw = Raw::dial(server.address());
        let replies = raw.start(VERSION_3 + minor, "user postgres").replies();
        assert_eq!(replies[0], first_reply, "3.{minor}");
        assert_eq!(raw.key.len(), 4 + key_bytes, "3.{minor}");
    }
}

#[tokio::test]
async fn a_long_key_cancels_only_as_a_whole() {
    let (server, mut holder) = with_table();
    let observer = connect(&server.url()).await;
    let mut raw = Raw::dial(server.address());
    raw.start(VERSION_3 + 2, "user postgres").replies();
    let block = async |holder: &mut Raw, raw: &mut Raw| {
        holder.query("BEGIN; LOCK t");
        raw.send_query("DELETE FROM t");
        eventually(&observer, "SELECT count(*) FROM lockpoint.waits", "1").await;
    };
    block(&mut holder, &mut raw).await;
    raw.cancel(false);
    raw.cancel_with(&raw.key[..8]);
    holder.query("COMMIT");
    assert_eq!(raw.replies(), ["C DELETE 0", "Z I"]);

    block(&mut holder, &mut raw).await;
    raw.cancel(true);
    assert_eq!(raw.replies(), ["E 57014", "Z I"]);
}

#[test]
fn a_query_may_follow_the_start_up_packet_unanswered() {
    let server = server();
    let mut raw = Raw::dial(server.address());
    raw.bytes(b"\0\0\0\x17\0\x03\0\0user\0postgres\0\0Q\0\0\0\x0DSELECT 7\0");
    assert_eq!(raw.replies().last().unwrap(), "Z I");
    assert_eq!(raw.replies()[1], "D 7");
}

#[tokio::test]
async fn errors_carry_their_fields() {
    let (server, _) = with_table();
    let client = connect(&server.url()).await;
    let error = async |sql| {
        client
            .batch_execute(sql)
            .await
            .unwrap_err()
            .as_db_error()
            .unwrap()
            .clone()
    };

    let duplicate = error("INSERT INTO t VALUES (1), (1)").await;
    assert_eq!(
        (duplicate.severity(), duplicate.code().code()),
        ("ERROR", "23505")
    );
    assert_eq!(duplicate.detail(), Some("Key (id)=(1) already exists."));
    assert_eq!(
        (duplicate.schema(), duplicate.table()),
        (Some("public"), Some("t"))
    );
    assert_eq!(duplicate.constraint(), Some("t_pkey"));
    let null = error("INSERT INTO t VALUES (NULL)").await;
    assert_eq!(
        (null.code().code(), null.table(), null.column()),
        ("23502", Some("t"), Some("id"))
    );
    let unknown = error("SELECT 'é'; SELECT missing(1)").await;
    assert_eq!(unknown.position(), Some(&ErrorPosition::Original(20)));
    assert!(unknown.hint().unwrap().contains("explicit type casts"));
}

#[tokio::test]
async fn a_client_that_vanishes_is_rolled_back_even_while_it_waits() {
    let (server, mut raw) = with_table();
    let holder = connect(&server.url()).await;
    holder
        .batch_execute("BEGIN; INSERT INTO t VALUES (1)")
        .await
        .unwrap();
    raw.query("BEGIN; INSERT INTO t VALUES (2)");
    raw.send_query("INSERT INTO t VALUES (1)")
        .send_query("COMMIT");
    eventually(&holder, "SELECT count(*) FROM lockpoint.waits", "1").await;
    drop(raw);
    eventually(&holder, "SELECT count(*) FROM lockpoint.transactions", "1").await;
    assert_eq!(value(&holder, "SELECT array_agg(id) FROM t").await, "{1}");
}

#[test]
fn a_notification_reaches_an_idle_listener_after_the_commit() {
    let (server, mut listener) = with_table();
    listener.query("LISTEN news");
    let mut sender = Raw::connect(&server);
    sender.query("BEGIN; NOTIFY news, 'lost'; ROLLBACK; NOTIFY news, 'kept'");
    assert_eq!(listener.reply(), "A news|kept");
}

#[test]
fn text_is_converted_or_refused_by_the_client_encoding() {
    let (_server, mut raw) = with_table();
    let in_latin1 = b"SELECT '\xE9', octet_length('\xE9')\0";
    assert_eq!(raw.send(b'Q', in_latin1).replies(), ["E 22021", "Z I"]);
    raw.query("SET client_encoding = LATIN1");
    assert_eq!(raw.send(b'Q', in_latin1).replies()[1], r"D \xe9|2");
    assert_eq!(raw.query("SELECT chr(8364)")[1..], ["E 22P05", "Z I"]);
}

#[test]
fn text_inside_binary_values_is_in_the_client_encoding() {
    let (_server, mut raw) = with_table();
    raw.query(
        "CREATE EXTENSION hstore; CREATE EXTENSION citext; CREATE TYPE mood AS ENUM ('é'); CREATE DOMAIN word AS text;
         CREATE TYPE pair AS (n int, s text); CREATE TYPE span AS RANGE (subtype = text);
         SET client_encoding = LATIN1",
    );
    let cases = [
        ("text[]", "{é}"),
        ("jsonb", "\"é\""),
        ("jsonpath", "$.\"é\""),
        ("mood", "é"),
        ("mood[]", "{é}"),
        ("word", "é"),
        ("citext", "é"),
        ("pair", "(1,é)"),
        ("span", "[a,é)"),
        ("hstore", "\"k\"=>\"é\""),
    ];
    for (ty, text) in cases {
        let literal = format!("replace('{}', '?', chr(233))", text.replace('é', "?"));
        let sent = raw.binary_value(&format!("SELECT {literal}::{ty}"));
        assert!(
            sent.ends_with(b"\xE9") || sent.ends_with(b"\xE9\""),
            "{ty}: {sent:?}"
        );

        let length = (sent.len() as u32).to_be_bytes();
        let one_binary_parameter = [b"\0\0\0\x01\0\x01\0\x01", &length[..], &sent, b"\0\0"];
        raw.parse("", &format!("SELECT $1::{ty}::text = {literal}"))
            .send(b'B', &one_binary_parameter.concat())
            .execute("", 0);
        assert_eq!(raw.sync()[2], "D t", "{ty}");
    }

    raw.query("CREATE TABLE lists (words text[])");
    let list = raw.binary_value("SELECT ARRAY[chr(233)]");
    let header = b"PGCOPY\n\xFF\r\n\0\0\0\0\0\0\0\0\0\0\x01";
    let length = (list.len() as u32).to_be_bytes();
    raw.query("COPY lists FROM stdin (FORMAT binary)");
    raw.send(b'd', &[header, &length[..], &list, b"\xFF\xFF"].concat());
    assert_eq!(raw.send(b'c', b"").replies(), ["C COPY 1", "Z I"]);
    assert_eq!(raw.query("SELECT ascii(words[1]) FROM lists")[1], "D 233");
    let copied = raw.query("COPY (SELECT ARRAY[chr(8364)]) TO stdout (FORMAT binary)");
    assert_eq!(copied[1..], ["E 22P05", "Z I"]);
    assert_eq!(
        raw.query("SELECT ROW(1, chr(8364))::pair *= ROW(1, chr(8364))::pair")[1],
        "D t"
    );
}

#[test]
fn a_statement_that_cannot_be_in_a_block_commits_at_once_in_a_pipeline() {
    let (_server, mut raw) = with_table();
    let outcomes = |mut replies: Vec<String>| {
        replies.retain(|reply| reply.starts_with(['C', 'E']));
        replies
    };
    raw.run("DISCARD ALL")
        .run("CREATE DATABASE other")
        .run("CREATE INDEX CONCURRENTLY by_v ON t (v)")
        .run("INSERT INTO t VALUES (1)")
        .run("VACUUM t");
    assert_eq!(
        outcomes(raw.sync()),
        [
            "C DISCARD ALL",
            "C CREATE DATABASE",
            "C CREATE INDEX",
            "C INSERT 0 1",
            "E 25001"
        ]
    );
    assert_eq!(raw.query("SELECT to_regclass('by_v')")[1], "D by_v");
    assert_eq!(ids(&mut raw), "D NULL");
}

#[test]
fn describing_a_statement_notices_what_has_been_altered() {
    let (server, mut raw) = with_table();
    let mut other = Raw::connect(&server);
    raw.query("PREPARE named AS TABLE t");
    raw.parse("all", "SELECT * FROM t")
        .parse("run", "EXECUTE named")
        .parse("key", "SELECT id FROM t WHERE id = 1 / 0")
        .sync();
    other.query("ALTER TABLE t ADD extra int");
    assert_eq!(raw.send(b'D', b"Srun\0").sync(), ["t", "E 0A000", "Z I"]);
    assert_eq!(raw.send(b'D', b"Sall\0").sync(), ["t", "E 0A000", "Z I"]);
    assert_eq!(raw.send(b'D', b"Skey\0").sync(), ["t", "T id:23", "Z I"]);
    other.query("ALTER TABLE t ALTER id TYPE bigint");
    assert_eq!(raw.send(b'D', b"Skey\0").sync(), ["t", "E 0A000", "Z I"]);
    other.query("DROP TABLE t");
    assert_eq!(raw.send(b'D', b"Skey\0").sync(), ["t", "E 42P01", "Z I"]);
}

#[test]
fn only_the_notice_of_a_duplicate_has_a_state_of_its_own() {
    let (_server, mut raw) = with_table();
    for sql in [
        "DROP TABLE IF EXISTS gone",
        "DROP TABLE IF EXISTS gone.t",
        "DROP FUNCTION IF EXISTS gone()",
        "DROP ROLE IF EXISTS gone",
        "DROP DATABASE IF EXISTS gone",
        "ALTER TABLE IF EXISTS gone ADD a int",
        "ALTER TABLE t DROP COLUMN IF EXISTS gone",
        "ALTER TABLE t DROP CONSTRAINT IF EXISTS gone",
    ] {
        assert_eq!(raw.query(sql)[0], "N 00000", "{sql}");
    }
    assert_eq!(raw.query("CREATE TABLE IF NOT EXISTS t ()")[0], "N 42P07");
    assert_eq!(
        raw.query("ALTER TABLE t ADD IF NOT EXISTS v text")[0],
        "N 42701"
    );
}

#[test]
fn notifications_arrive_in_the_order_that_a_row_lock_gives_their_commits() {
    const WRITERS: usize = 4;
    const COMMITS_EACH: usize = 100;
    let (server, mut listener) = with_table();
    listener
        .query("CREATE TABLE counter AS SELECT 0 AS n; CREATE TABLE litter (n int); LISTEN steps");
    // The deleted rows are tidied away once the locks are free, which gives the next writer time to overtake.
    let count = format!(
        "DO $$ DECLARE step int; BEGIN FOR i IN 1..{COMMITS_EACH} LOOP
           INSERT INTO litter SELECT generate_series(1, 100); DELETE FROM litter;
           UPDATE counter SET n = n + 1 RETURNING n INTO step; PERFORM pg_notify('steps', step::text); COMMIT;
         END LOOP; END $$"
    );
    let mut writers: Vec<_> = (0..WRITERS).map(|_| Raw::connect(&server)).collect();
    for writer in &mut writers {
        writer.query("SET default_transaction_isolation = 'read committed'");
        writer.send_query(&count);
    }
    for step in 1..=WRITERS * COMMITS_EACH {
        assert_eq!(listener.reply(), format!("A steps|{step}"));
    }
}

#[test]
fn a_malformed_message_is_an_error_and_lost_framing_is_fatal() {
    let (server, mut raw) = with_table();
    for (kind, body) in [
        (b'B', &b"\0\0\0\x05"[..]),
        (b'E', b"\0"),
        (b'P', b"no end"),
        (b'D', b"X\0"),
        (b'C', b""),
    ] {
        assert_eq!(
            raw.send(kind, body).sync(),
            ["E 08P01", "Z I"],
            "{}",
            char::from(kind)
        );
    }
    for bytes in [
        &b"?\0\0\0\x04"[..],
        b"Q\0\0\0\x03",
        b"Q\x7F\xFF\xFF\xFF",
        b"S\0\x10\0\0",
    ] {
        assert_eq!(
            Raw::connect(&server).bytes(bytes).replies(),
            ["E 08P01", "closed"]
        );
    }
}

#[tokio::test]
async fn a_unix_socket_serves_and_is_removed_at_the_end() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().to_str().unwrap();
    let server = Config::default()
        .setting("unix_socket_directories", path)
        .start()
        .unwrap();
    let client = connect(&format!(
        "host={path} port={} user=postgres",
        server.address().port()
    ))
    .await;
    assert_eq!(
        value(
            &client,
            "SELECT client_addr, client_port FROM pg_stat_activity"
        )
        .await,
        "NULL|-1"
    );

    let socket = folder
        .path()
        .join(format!(".s.PGSQL.{}", server.address().port()));
    let mut stream = UnixStream::connect(socket).await.unwrap();
    stream.write_u32(8).await.unwrap();
    stream.write_u32(TLS_REQUEST).await.unwrap();
    assert_eq!(stream.read_u8().await.unwrap(), b'N');

    drop(server);
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}
