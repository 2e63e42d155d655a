//! The real program on a real folder: killed under load, restarted, and left running.

use std::cell::RefCell;
use std::path::Path;
use std::process::Command;

use tokio_postgres::Client;

use crate::support::{Process, connect, eventually, rows, state_of, value};

const CLIENTS: u64 = 4;
const TRANSFERS_PER_LIFE: usize = 100;

/// A pool so small that uncommitted changes reach the data file.
fn serve(folder: &Path) -> Process {
    Process::serve(&[
        "--data",
        folder.to_str().unwrap(),
        "-c",
        "shared_buffers=128kB",
    ])
}

/// Moves money until the server is gone, and notes the transfers that it acknowledged.
async fn transfer(client: Client, first: u64, acknowledged: &RefCell<Vec<u64>>) {
    let random = &mut fastrand::Rng::with_seed(first);
    for id in first.. {
        let (from, to, amount) = (random.u32(1..=200), random.u32(1..=200), random.u32(1..100));
        let sql = format!(
            "UPDATE accounts SET balance = balance - {amount} WHERE id = {from};
             UPDATE accounts SET balance = balance + {amount} WHERE id = {to};
             INSERT INTO transfers VALUES ({id}, {from}, {to}, {amount})"
        );
        match &*state_of(&client, &sql).await {
            "00000" => acknowledged.borrow_mut().push(id),
            "40P01" => {}
            state => return assert_eq!(state, "closed"),
        }
    }
}

#[tokio::test]
async fn kill_9_under_load_loses_no_acknowledged_commit_and_leaves_no_half() {
    let (folder, acknowledged) = (tempfile::tempdir().unwrap(), RefCell::new(Vec::new()));
    let mut server = serve(folder.path());
    let schema = "CREATE TABLE accounts (id int PRIMARY KEY, balance int, filler char(1000));
                  CREATE TABLE transfers (id bigint PRIMARY KEY, source int, target int, amount int);
                  CREATE TABLE unfinished (filler char(1000));
                  INSERT INTO accounts SELECT generate_series(1, 200), 0, ''";
    rows(&connect(&server.url).await, schema).await;
    for life in 1..=3 {
        let (url, idler) = (server.url.clone(), connect(&server.url).await);
        rows(
            &idler,
            "BEGIN; INSERT INTO unfinished SELECT '' FROM generate_series(1, 300); CHECKPOINT",
        )
        .await;
        let (url, acknowledged) = (&url, &acknowledged);
        let clients = futures::future::join_all((0..CLIENTS).map(|_| connect(url))).await;
        let load = (0..).zip(clients).map(|(number, client)| {
            transfer(client, (life * CLIENTS + number) << 32, acknowledged)
        });
        let kill = async {
            while acknowledged.borrow().len() < life as usize * TRANSFERS_PER_LIFE {
                value(&idler, "SELECT 1").await;
            }
            drop(server);
        };
        tokio::join!(futures::future::join_all(load), kill);

        server = serve(folder.path());
        let client = connect(&server.url).await;
        let lost = format!(
            "SELECT unnest(ARRAY{:?}) EXCEPT SELECT id FROM transfers",
            acknowledged.borrow()
        );
        assert_eq!(rows(&client, &lost).await, [""; 0]);
        let unexplained = "SELECT id FROM accounts a WHERE balance <> (
            SELECT coalesce(sum(amount * ((target = a.id)::int - (source = a.id)::int)), 0) FROM transfers)";
        assert_eq!(rows(&client, unexplained).await, [""; 0]);
        assert_eq!(value(&client, "SELECT count(*) FROM unfinished").await, "0");
    }
}

#[tokio::test]
async fn prepared_transactions_keep_their_changes_and_locks_through_crashes_and_checkpoints() {
    let folder = tempfile::tempdir().unwrap();
    let mut server = serve(folder.path());
    let mut client = connect(&server.url).await;
    rows(
        &client,
        "CREATE TABLE t (id int PRIMARY KEY, v int); INSERT INTO t VALUES (1, 10), (2, 20)",
    )
    .await;
    rows(
        &client,
        "ALTER DATABASE postgres SET lockpoint.deadlock = 'wound-wait'",
    )
    .await;
    let kept = "UPDATE t SET v = 11 WHERE id = 1; SELECT FROM t WHERE id BETWEEN 5 AND 9; CREATE TABLE u AS SELECT 7";
    rows(
        &client,
        &format!("BEGIN; {kept}; PREPARE TRANSACTION 'kept'"),
    )
    .await;
    rows(
        &client,
        "BEGIN; DELETE FROM t WHERE id = 2; PREPARE TRANSACTION 'dropped'",
    )
    .await;
    for before_crash in ["SELECT", "CREATE TABLE other AS SELECT 8; CHECKPOINT"] {
        rows(&client, before_crash).await;
        drop(server);
        server = serve(folder.path());
        client = connect(&server.url).await;
        assert_eq!(
            rows(&client, "SELECT gid FROM pg_prepared_xacts ORDER BY 1").await,
            ["dropped", "kept"]
        );
        assert_eq!(
            rows(&client, "BEGIN READ ONLY; SELECT v FROM t; COMMIT").await,
            ["10", "20"]
        );
        for blocked in [
            "SELECT FROM t WHERE id = 1",
            "INSERT INTO t VALUES (7, 0)",
            "CREATE TABLE u ()",
        ] {
            assert_eq!(
                state_of(&client, &format!("SET lock_timeout = 1; {blocked}")).await,
                "55P03"
            );
        }
    }
    assert_eq!(
        value(&client, "SHOW lockpoint.deadlock").await,
        "wound-wait"
    );
    rows(&client, "COMMIT PREPARED 'kept'").await;
    rows(&client, "ROLLBACK PREPARED 'dropped'").await;
    for _ in 0..2 {
        let outcome = "SELECT v FROM t UNION ALL TABLE u UNION ALL TABLE other UNION ALL SELECT count(*) FROM pg_prepared_xacts";
        assert_eq!(rows(&client, outcome).await, ["11", "20", "7", "8", "0"]);
        drop(server);
        server = serve(folder.path());
        client = connect(&server.url).await;
    }
}

#[tokio::test]
async fn under_ssi_a_prepared_transaction_is_a_pivot_after_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let data = folder.path().to_str().unwrap();
    let serve = || Process::serve(&["--data", data, "-c", "lockpoint.protocol=ssi"]);
    let server = serve();
    let client = connect(&server.url).await;
    rows(&client, "CREATE TABLE t (id int PRIMARY KEY, v int); INSERT INTO t VALUES (1, 10), (2, 20), (3, 30)").await;
    let first_half = "BEGIN; SELECT v FROM t WHERE id = 2; UPDATE t SET v = 0 WHERE id = 1";
    rows(
        &client,
        &format!("{first_half}; PREPARE TRANSACTION 'skewed'"),
    )
    .await;
    let read_its_row = "SELECT v FROM t WHERE id = 1";
    assert_eq!(value(&client, read_its_row).await, "10");

    drop(server);
    let server = serve();
    let client = connect(&server.url).await;
    // What it read is forgotten, so whoever misses its change may be closing a cycle.
    let second_half = format!("UPDATE t SET v = 0 WHERE id = 2; {read_its_row}");
    assert_eq!(state_of(&client, &second_half).await, "40001");
    assert_eq!(state_of(&client, read_its_row).await, "40001");
    rows(&client, "UPDATE t SET v = 31 WHERE id = 3").await;
    let weaker_read = format!("BEGIN ISOLATION LEVEL REPEATABLE READ; {read_its_row}; COMMIT");
    assert_eq!(value(&client, &weaker_read).await, "10");

    rows(&client, "COMMIT PREPARED 'skewed'").await;
    assert_eq!(
        rows(&client, "SELECT v FROM t ORDER BY id").await,
        ["0", "20", "31"]
    );
}

/// A server under a limit of the shell's `ulimit`.
fn serve_limited(folder: &Path, limit: &str) -> Process {
    let script = format!(
        "ulimit {limit} && exec \"$0\" serve --port 0 -c max_connections=300 --data \"$1\""
    );
    Process::start(
        Command::new("sh")
            .args(["-c", &script, env!("CARGO_BIN_EXE_lockpoint")])
            .arg(folder),
    )
}

#[tokio::test]
async fn a_full_disk_is_reported_and_loses_no_acknowledged_commit() {
    let folder = tempfile::tempdir().unwrap();
    let server = serve_limited(folder.path(), "-f 4096");
    let (client, mut acknowledged) = (connect(&server.url).await, 0);
    rows(&client, "CREATE TABLE t (long text)").await;
    let refusal = loop {
        match client
            .batch_execute("INSERT INTO t VALUES (repeat('x', 100000))")
            .await
        {
            Ok(()) => acknowledged += 1,
            Err(error) => break error.as_db_error().unwrap().message().to_owned(),
        }
        assert!(acknowledged < 100, "the limit is never met");
    };
    assert!(
        refusal.contains("could not write") && refusal.contains("log-0"),
        "{refusal}"
    );
    drop(server);
    let server = serve(folder.path());
    let found: u32 = value(&connect(&server.url).await, "SELECT count(*) FROM t")
        .await
        .parse()
        .unwrap();
    assert!(
        acknowledged > 0 && (acknowledged..=acknowledged + 1).contains(&found),
        "{found} of {acknowledged}"
    );
}

#[tokio::test]
async fn clients_cannot_take_the_file_descriptors_that_the_log_needs() {
    let folder = tempfile::tempdir().unwrap();
    let server = serve_limited(folder.path(), "-n 256");
    let limit = "SELECT setting::int FROM pg_settings WHERE name = 'max_connections'";
    let mut clients = vec![connect(&server.url).await];
    while let Ok((client, connection)) =
        tokio_postgres::connect(&server.url, tokio_postgres::NoTls).await
    {
        tokio::spawn(connection);
        clients.push(client);
    }
    assert!(
        clients.len() < value(&clients[0], limit).await.parse().unwrap(),
        "descriptors did not run out first"
    );
    rows(&clients[0], "CREATE TABLE t AS SELECT repeat('x', 9000000)").await;
    rows(&clients[0], "CHECKPOINT").await;
}

#[tokio::test]
async fn a_small_table_that_keeps_changing_stops_growing() {
    let folder = tempfile::tempdir().unwrap();
    let server = lockpoint::Config::default()
        .data(folder.path())
        .start()
        .unwrap();
    let (client, reader) = (connect(&server.url()).await, connect(&server.url()).await);
    let schema = "CREATE TABLE t (id serial PRIMARY KEY, v int, long text); CREATE INDEX ON t (v);
                  INSERT INTO t (v, long) SELECT 0, repeat('x', 20000) FROM generate_series(1, 20)";
    rows(&client, schema).await;
    let churn = "UPDATE t SET v = v + 1, long = v || right(long, 19990);
                 WITH gone AS (DELETE FROM t WHERE id % 2 = 0 RETURNING *) INSERT INTO t (v, long) SELECT v, long FROM gone";
    let mut sizes = Vec::new();
    for _ in 0..10 {
        // A snapshot that comes and goes must leave nothing behind either.
        rows(
            &reader,
            "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM t",
        )
        .await;
        for _ in 0..8 {
            rows(&client, churn).await;
        }
        rows(&reader, "COMMIT").await;
        eventually(&client, "SELECT pg_total_relation_size('t') < 2e6", "t").await;
        rows(&client, "CHECKPOINT").await;
        let files = std::fs::read_dir(folder.path()).unwrap();
        sizes.push(
            files
                .filter_map(|file| Some(file.ok()?.metadata().ok()?.len()))
                .sum::<u64>()
                >> 20,
        );
    }
    // The last six rounds write over 20 MB of log. The folder may differ by a segment of 8 MB and some pages.
    assert!(
        sizes[9] <= sizes[..4].iter().max().unwrap() + 12,
        "the folder's sizes were {sizes:?} MB"
    );
}

#[tokio::test]
async fn transaction_ids_grow_and_event_triggers_fire_after_a_crash() {
    let folder = tempfile::tempdir().unwrap();
    let (server, client) = Process::on_folder(folder.path()).await;
    let schema = "CREATE TABLE log (tag text, writer xid8 DEFAULT pg_current_xact_id(), n int);
        CREATE FUNCTION note() RETURNS event_trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO log VALUES (tg_tag); END';
        CREATE STATISTICS s (mcv) ON tag, (n + 1) FROM log;
        CREATE EVENT TRIGGER e ON ddl_command_end EXECUTE FUNCTION note();
        CREATE PUBLICATION p FOR TABLE log (n) WHERE (n > 0)";
    rows(&client, schema).await;
    drop(server);

    let (_server, client) = Process::on_folder(folder.path()).await;
    rows(&client, "CREATE SCHEMA later").await;
    let log = "SELECT string_agg(concat_ws(' is ', tag, pg_xact_status(writer)), ', ' ORDER BY writer) FROM log";
    assert_eq!(
        value(&client, log).await,
        "CREATE PUBLICATION, CREATE SCHEMA is committed"
    );
    let recorded = "SELECT concat_ws('; ', attnames, rowfilter, pg_get_statisticsobjdef(oid))
        FROM pg_publication_tables, pg_statistic_ext";
    assert_eq!(
        value(&client, recorded).await,
        "{n}; (n > 0); CREATE STATISTICS public.s (mcv) ON tag, (n + 1) FROM log"
    );
}
