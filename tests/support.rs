//! What the end-to-end tests share.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use lockpoint::Server;
use rustix::process::{Pid, Signal, kill_process};
use tokio_postgres::{Client, NoTls, SimpleQueryMessage};

/// How long a test waits for what should happen at once. It is long, for a machine under load.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Makes a test of each named file in a folder, which passes its path to `check`. One more test fails
/// if the folder holds a file that is not named.
macro_rules! test_each_file {
    ($check:ident($folder:literal, $extension:literal): $($name:ident,)+) => {
        const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/", $folder);

        $(
            #[tokio::test]
            async fn $name() {
                let file = concat!(stringify!($name), ".", $extension);
                $check(&std::path::Path::new(FOLDER).join(file)).await;
            }
        )+

        #[test]
        fn every_file_is_a_test() {
            let named = [$(concat!(stringify!($name), ".", $extension)),+];
            for entry in std::fs::read_dir(FOLDER).unwrap() {
                let file = entry.unwrap().file_name();
                assert!(named.iter().any(|name| file == *name), "name {file:?} in {}", file!());
            }
        }
    };
}
pub(crate) use test_each_file;

/// A server in memory, on a free port.
pub fn server() -> Server {
    lockpoint::start().expect("the server starts")
}

pub async fn connect(url: &str) -> Client {
    let (client, connection) = tokio_postgres::connect(url, NoTls)
        .await
        .expect("the client connects");
    tokio::spawn(connection);
    client
}

/// The rows of a simple query as text, with `NULL` for a null.
pub fn text_rows(messages: &[SimpleQueryMessage]) -> Vec<Vec<String>> {
    let row = |message: &SimpleQueryMessage| match message {
        SimpleQueryMessage::Row(row) => Some(
            (0..row.len())
                .map(|column| row.get(column).unwrap_or("NULL").to_owned())
                .collect(),
        ),
        _ => None,
    };
    messages.iter().filter_map(row).collect()
}

/// Runs SQL that must succeed, and gives each row with `|` between its columns.
pub async fn rows(client: &Client, sql: &str) -> Vec<String> {
    let messages = client
        .simple_query(sql)
        .await
        .unwrap_or_else(|error| panic!("{sql:.200}: {error:?}"));
    text_rows(&messages)
        .iter()
        .map(|row| row.join("|"))
        .collect()
}

/// The only row of a query.
pub async fn value(client: &Client, sql: &str) -> String {
    let [row] = rows(client, sql)
        .await
        .try_into()
        .unwrap_or_else(|rows| panic!("{sql:.200} gave {rows:?}"));
    row
}

/// The SQLSTATE that SQL ends with: `00000` if it succeeds, and `closed` if the connection is lost without a word.
pub async fn state_of(client: &Client, sql: &str) -> String {
    match client.batch_execute(sql).await {
        Ok(()) => "00000".to_owned(),
        Err(error) => error
            .code()
            .map_or("closed", |state| state.code())
            .to_owned(),
    }
}

/// Waits until a query's only row is `expected`.
pub async fn eventually(client: &Client, sql: &str, expected: &str) {
    let start = Instant::now();
    while rows(client, sql).await != [expected] {
        assert!(start.elapsed() < PATIENCE, "{sql} never gave {expected}");
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
}

/// The `lockpoint` command.
pub fn lockpoint() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_lockpoint"));
    command.env_remove("LOCKPOINT_PASSWORD");
    command
}

/// Runs a command that must fail without printing a URL, and returns its standard error.
pub fn refusal(command: &mut Command) -> String {
    let mut child = command
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let line = first_line(&mut child);
    if !line.is_empty() {
        child.kill().unwrap();
    }
    let output = child.wait_with_output().unwrap();
    assert!(
        line.is_empty() && !output.status.success(),
        "not refused: {line}"
    );
    String::from_utf8(output.stderr).unwrap()
}

fn first_line(child: &mut Child) -> String {
    let mut line = String::new();
    BufReader::new(child.stdout.as_mut().unwrap())
        .read_line(&mut line)
        .unwrap();
    line.trim_end().to_owned()
}

/// A process that has printed a URL, as a server does when it is ready. Dropping it is `kill -9`.
pub struct Process {
    pub child: Child,
    pub url: String,
}

impl Process {
    /// `lockpoint serve` on a free port.
    pub fn serve(arguments: &[&str]) -> Process {
        Process::start(lockpoint().args(["serve", "--port", "0"]).args(arguments))
    }

    /// `lockpoint serve` on a data folder, with a client of the database `postgres`.
    pub async fn on_folder(data: &Path) -> (Process, Client) {
        let server = Process::serve(&["--data", data.to_str().unwrap()]);
        let client = connect(&server.url).await;
        (server, client)
    }

    pub fn start(command: &mut Command) -> Process {
        let mut process = Process {
            child: command.stdout(Stdio::piped()).spawn().unwrap(),
            url: String::new(),
        };
        process.url = first_line(&mut process.child);
        assert!(
            process.url.starts_with("postgresql://"),
            "the first line is {:?}",
            process.url
        );
        process
    }

    pub fn stop(mut self, signal: Signal) -> ExitStatus {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
        self.child.wait().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}
