//! The limits of `docs/limits.md`: what is within them works, and what is past them is refused, not attempted.

use std::process::Command;

use crate::raw::Raw;
use crate::support::{Process, connect, eventually, server, state_of, value};

fn chain(count: usize, link: impl Fn(usize) -> String, separator: &str) -> String {
    (0..count).map(link).collect::<Vec<_>>().join(separator)
}

fn nested(open: &str, core: &str, close: &str, depth: usize) -> String {
    format!("{}{core}{}", open.repeat(depth), close.repeat(depth))
}

#[tokio::test]
async fn what_generated_sql_brings_works() {
    let server = server();
    let client = connect(&server.url()).await;
    client
        .batch_execute(
            "CREATE TABLE t (id int PRIMARY KEY); INSERT INTO t SELECT generate_series(1, 100)",
        )
        .await
        .unwrap();
    for (sql, expected) in [
        (
            format!(
                "SELECT count(*) FROM t WHERE id IN ({})",
                chain(60_000, |n| (n * 2).to_string(), ",")
            ),
            "50",
        ),
        (
            format!(
                "SELECT count(*) FROM t WHERE {}",
                chain(1000, |n| format!("id = {}", n * 4), " OR ")
            ),
            "25",
        ),
        (
            format!("SELECT {}", chain(1000, |_| "1".to_owned(), " + ")),
            "1000",
        ),
        (
            format!(
                "SELECT count(*) FROM ({}) u",
                chain(1000, |n| format!("SELECT {n}"), " UNION ALL ")
            ),
            "1000",
        ),
        (format!("SELECT {}", nested("abs(", "-1", ")", 200)), "1"),
        (
            format!("SELECT jsonb_typeof('{}')", nested("[", "", "]", 300)),
            "array",
        ),
    ] {
        assert_eq!(value(&client, &sql).await, expected, "{sql:.60}");
    }
}

#[tokio::test]
async fn what_is_past_a_limit_is_refused_within_a_cap_on_memory() {
    let mut capped = Command::new("sh");
    // The cap counts writable address space, in kilobytes. Nothing here may try to take what it asks for.
    capped.args([
        "-c",
        "ulimit -d 3000000 && exec \"$0\" serve --memory --port 0",
        env!("CARGO_BIN_EXE_lockpoint"),
    ]);
    let process = Process::start(&mut capped);
    let client = connect(&process.url).await;
    let schema = "CREATE TABLE t (k text PRIMARY KEY);
        CREATE FUNCTION endless() RETURNS int LANGUAGE plpgsql AS 'BEGIN RETURN endless(); END'";
    client.batch_execute(schema).await.unwrap();
    for (sql, state) in [
        (
            format!("SELECT {}", nested("(", "1", ")", 100_000)),
            "54001",
        ),
        (
            format!("SELECT {}", chain(100_000, |_| "1".to_owned(), "+")),
            "54001",
        ),
        (chain(10_000, |_| "SELECT 1".to_owned(), " UNION "), "54001"),
        (
            format!("SELECT '{}'::jsonb", nested("[", "", "]", 100_000)),
            "54001",
        ),
        (
            format!("SELECT FROM {}", chain(1001, |n| format!("t t{n}"), ",")),
            "54001",
        ),
        (
            format!("SELECT {}", chain(1665, |_| "1".to_owned(), ",")),
            "54011",
        ),
        (
            format!("DO '{}'", nested("BEGIN ", "", "END;", 10_000)),
            "54001",
        ),
        ("SELECT endless()".to_owned(), "54001"),
        ("SELECT repeat('x', 2000000000)".to_owned(), "54000"),
        ("SELECT lpad('', 2000000000)".to_owned(), "54000"),
        ("SELECT format('%2000000000s', '')".to_owned(), "54000"),
        (
            "SELECT replace(repeat('x', 100000), 'x', repeat('y', 100000))".to_owned(),
            "54000",
        ),
        (
            "SELECT array_fill(0, ARRAY[2000000000])".to_owned(),
            "54000",
        ),
        ("SELECT 9::numeric ^ 1000000".to_owned(), "22003"),
        (
            "SELECT '' ~ '(((a{255}){255}){255}){255}'".to_owned(),
            "2201B",
        ),
        (
            "SET temp_file_limit = '1MB';
            SELECT repeat('x', 50000000) || n FROM generate_series(1, 1000) n ORDER BY 1"
                .to_owned(),
            "53400",
        ),
        (
            "SELECT ARRAY(SELECT repeat('x', 50000000) || n FROM generate_series(1, 1000) n)"
                .to_owned(),
            "53200",
        ),
        (
            "INSERT INTO t VALUES (repeat('x', 10000))".to_owned(),
            "54000",
        ),
        (
            "SELECT pg_notify('c', repeat('x', 8000))".to_owned(),
            "22023",
        ),
        (format!("SELECT 1 --{}", "x".repeat(64 << 20)), "54000"),
    ] {
        assert_eq!(state_of(&client, &sql).await, state, "{sql:.60}");
    }
    assert_eq!(
        value(&client, "SELECT repeat('a', 5000) ~ '^(a|aa)*(a*)*b$'").await,
        "f"
    );
}

#[tokio::test]
async fn busy_and_deaf_clients_keep_nobody_from_connecting_or_cancelling() {
    let server = server();
    let mut deaf = Raw::connect(&server);
    deaf.send_query("SELECT repeat('x', 1000), generate_series(1, 1000000000)");
    let endless = [
        "SELECT count(*) FROM (SELECT generate_series(1, 1e15::int8)) endless",
        "DO 'BEGIN LOOP END LOOP; END' -- endless",
        r"SELECT repeat('a', 5000) ~ '^(a*)*(a*)*\1\2b$' AS endless",
    ];
    let mut busy: Vec<Raw> = endless.iter().map(|_| Raw::connect(&server)).collect();
    busy.iter_mut()
        .zip(endless)
        .for_each(|(raw, sql)| _ = raw.send_query(sql));

    let newcomer = connect(&server.url()).await;
    let running =
        "SELECT count(*) FROM pg_stat_activity WHERE state = 'active' AND pid <> pg_backend_pid()";
    eventually(&newcomer, running, "4").await;
    for raw in busy.iter_mut().chain([&mut deaf]) {
        raw.cancel(true);
        let replies = raw.replies();
        assert_eq!(
            replies[replies.len().saturating_sub(2)..],
            ["E 57014", "Z I"]
        );
    }
}
