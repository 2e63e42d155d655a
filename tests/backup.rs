//! Backups, restores and the tools for damage, through the real commands. The first test follows docs/backup.md.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use rustix::process::Signal;
use tempfile::TempDir;
use tokio_postgres::Client;

use crate::support::{Process, connect, eventually, lockpoint, refusal, rows, state_of, value};

/// A folder in which the commands run, so that they name `db` and `archive` as the manual does.
struct Desk(TempDir);

impl Desk {
    fn new() -> Desk {
        Desk(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> std::path::PathBuf {
        self.0.path().join(name)
    }

    async fn serve(&self, arguments: &str) -> (Process, Client) {
        let server = Process::start(
            lockpoint()
                .current_dir(&self.0)
                .args(["serve", "--port", "0"])
                .args(arguments.split(' ')),
        );
        let client = connect(&server.url).await;
        (server, client)
    }

    /// Whether the command succeeded, and all that it printed. Its arguments are separated by spaces.
    fn try_run(&self, arguments: &str) -> (bool, String) {
        let output = lockpoint()
            .current_dir(&self.0)
            .args(arguments.split(' '))
            .output()
            .unwrap();
        (
            output.status.success(),
            String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
        )
    }

    #[track_caller]
    fn run(&self, arguments: &str) -> String {
        let (has_succeeded, text) = self.try_run(arguments);
        assert!(has_succeeded, "{arguments}: {text}");
        text
    }

    #[track_caller]
    fn fails(&self, arguments: &str, saying: &str) {
        let (has_succeeded, text) = self.try_run(arguments);
        assert!(
            !has_succeeded && text.contains(saying),
            "{arguments}: {text}"
        );
    }

    async fn restored(&self, arguments: &str, query: &str) -> String {
        self.run(format!("restore --archive archive --data copy {arguments}").trim_end());
        self.run("verify --data copy");
        let found = value(&self.serve("--data copy").await.1, query).await;
        fs::remove_dir_all(self.path("copy")).unwrap();
        found
    }
}

const ORDERS: &str = "CREATE TABLE orders (id int PRIMARY KEY, item text);
                      INSERT INTO orders SELECT n, 'item ' || n FROM generate_series(1, 1000) n";
const COUNT: &str = "SELECT count(*) FROM orders";

/// Inverts a byte in each page of a data file that holds `text`.
fn spoil_pages_with(data: &Path, text: &[u8]) {
    let mut bytes = fs::read(data).unwrap();
    let pages = bytes
        .chunks_mut(8192)
        .filter(|page| page.windows(text.len()).any(|window| window == text));
    assert!(pages.map(|page| page[4000] ^= 0xFF).count() > 0);
    fs::write(data, bytes).unwrap();
}

#[tokio::test]
async fn a_wrong_delete_is_found_in_the_log_and_undone_by_a_restore() {
    let desk = Desk::new();
    let (server, client) = desk.serve("--data db --archive archive").await;
    let back_up = |kind| desk.run(&format!("backup {kind} --url {}", server.url));
    desk.fails(
        &format!("backup differential --url {}", server.url),
        "no full backup",
    );
    rows(&client, ORDERS).await;
    back_up("full");
    rows(&client, "INSERT INTO orders VALUES (1001, 'late')").await;
    let time = value(&client, "SELECT replace(clock_timestamp()::text, ' ', 'T')").await;
    rows(&client, "INSERT INTO orders VALUES (1002, 'later')").await;
    back_up("differential");
    rows(
        &client,
        "SELECT pg_create_restore_point('tidy'); INSERT INTO orders VALUES (1003, 'latest')",
    )
    .await;
    rows(
        &client,
        "BEGIN; UPDATE orders SET item = 'regretted' WHERE id = 1; ROLLBACK",
    )
    .await;
    rows(&client, "DELETE FROM orders").await;
    back_up("log");

    let summary = desk.run("wal --data db --transactions");
    let mistake = summary
        .lines()
        .find(|line| line.contains("delete orders x1003"))
        .unwrap()
        .split(' ')
        .next()
        .unwrap();
    assert_eq!(
        desk.restored(&format!("--until {mistake}"), COUNT).await,
        "1003"
    );
    assert_eq!(desk.restored("--until tidy", COUNT).await, "1002");
    assert_eq!(
        desk.restored(&format!("--until {time}"), COUNT).await,
        "1001"
    );
    assert_eq!(desk.restored("", COUNT).await, "0");

    let log = desk.run("wal --data db");
    for expected in [
        "update orders row #1 (1, item 1) -> (1, regretted)",
        "compensation",
        "checkpoint",
        "rolls back: none",
    ] {
        assert!(log.contains(expected), "{expected}");
    }
    assert_eq!(desk.run("backup list --archive archive").lines().count(), 5);
    desk.fails(
        "restore --archive archive --data db",
        "another server is using",
    );
    desk.fails(
        "restore --archive archive --data copy --until nowhere",
        "no restore point",
    );
    desk.fails(
        "restore --archive archive --data copy --until 2001-01-01",
        "from before that point",
    );
    assert!(!desk.path("copy").exists());
    drop(server);
    desk.fails("restore --archive archive --data db", "is not empty");
    assert!(
        refusal(lockpoint().current_dir(&desk.0).args([
            "--port=0",
            "--data=new",
            "--archive=archive"
        ]))
        .contains("other data")
    );
    for folder in ["db", "archive"].map(|name| desk.path(name)) {
        let paths = fs::read_dir(&folder)
            .unwrap()
            .map(|file| file.unwrap().path())
            .chain([folder]);
        paths.for_each(|path| {
            assert_eq!(
                path.metadata().unwrap().permissions().mode() & 0o077,
                0,
                "{path:?}"
            )
        });
    }
}

#[tokio::test]
async fn a_bad_page_is_refused_named_and_healed_from_a_backup_and_the_live_log() {
    let desk = Desk::new();
    let (server, client) = desk.serve("--data db --archive archive").await;
    rows(&client, ORDERS).await;
    rows(
        &client,
        "BEGIN; CREATE TABLE promised AS SELECT 1; PREPARE TRANSACTION 'p'",
    )
    .await;
    desk.run(&format!("backup full --url {}", server.url));
    rows(
        &client,
        "INSERT INTO orders VALUES (1001, 'only in the live log'); CHECKPOINT",
    )
    .await;
    desk.fails("verify --data db", "another server is using");
    drop(server);
    assert!(
        desk.run("verify --data db --archive archive")
            .contains("1001 rows")
    );

    spoil_pages_with(&desk.path("db/data"), b"item 500");
    let before = fs::read(desk.path("db/data")).unwrap();
    desk.fails("verify --data db", "public.orders in database postgres");
    assert!(fs::read(desk.path("db/data")).unwrap() == before);
    let (server, client) = desk.serve("--data db --archive archive").await;
    assert_eq!(
        state_of(&client, "SELECT max(item) FROM orders").await,
        "XX001"
    );
    drop(server);

    fs::remove_file(desk.path("db/data")).unwrap();
    desk.fails("verify --data db", "is missing");
    let query = "SELECT (SELECT count(*) FROM orders), gid FROM pg_prepared_xacts";
    assert_eq!(desk.restored("", query).await, "1000|p");
    assert_eq!(desk.restored("--live-log db", query).await, "1001|p");
}

#[tokio::test]
async fn an_index_that_disagrees_with_its_table_is_found_and_rebuilt() {
    let desk = Desk::new();
    let (server, client) = desk.serve("--data db").await;
    let define = |sign| {
        format!(
            "CREATE OR REPLACE FUNCTION f(n int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT {sign}n'"
        )
    };
    rows(
        &client,
        &format!(
            "{ORDERS}; {}; CREATE INDEX stale ON orders (f(id)); {}",
            define("+"),
            define("-")
        ),
    )
    .await;
    desk.fails(&format!("backup full --url {}", server.url), "--archive");
    server.stop(Signal::TERM);
    desk.fails("verify --data db", "REINDEX INDEX public.stale");
    rows(
        &desk.serve("--data db").await.1,
        "REINDEX INDEX public.stale",
    )
    .await;
    desk.run("verify --data db");
    desk.fails("verify --data .", "not a Lockpoint data folder");
}

#[tokio::test]
async fn a_failing_archive_is_reported_and_catches_up_later() {
    let desk = Desk::new();
    let (server, client) = desk.serve("--data db --archive archive").await;
    desk.run(&format!("backup full --url {}", server.url));
    fs::rename(desk.path("archive"), desk.path("unmounted")).unwrap();
    rows(&client, "CREATE TABLE long AS SELECT repeat('x', 9000000)").await;
    rows(&client, "CHECKPOINT").await;
    eventually(
        &client,
        "SELECT failed_count > 0 FROM pg_stat_archiver",
        "t",
    )
    .await;
    desk.fails(&format!("backup log --url {}", server.url), "archive");
    fs::rename(desk.path("unmounted"), desk.path("archive")).unwrap();
    eventually(
        &client,
        "SELECT last_archived_time > last_failed_time FROM pg_stat_archiver",
        "t",
    )
    .await;

    rows(&client, "CREATE DATABASE precious").await;
    let time = value(&client, "SELECT replace(clock_timestamp()::text, ' ', 'T')").await;
    rows(&client, "DROP DATABASE precious").await;
    server.stop(Signal::TERM);
    let query = "SELECT length(repeat), datname FROM long, pg_database WHERE datname = 'precious'";
    assert_eq!(
        desk.restored(&format!("--until {time}"), query).await,
        "9000000|precious"
    );
}
