//! Plays the files in `tests/scenarios`: who waits, who aborts, and who sees what.
//!
//! ```text
//! ## title             a new scenario, in a database of its own
//! setup: SQL           before the first title it is for every scenario, and after it for that one
//! A: SQL               connection A runs SQL, which must succeed
//! A: SQL => OUTCOME    ... or must end as OUTCOME says
//! A: ... => OUTCOME    the statement that A was waiting in
//! A: \close            drops the connection
//! A: \cancel           sends a cancel request
//! ```
//!
//! An outcome is `waits`, `ok`, `error SQLSTATE`, `tag TEXT` (whose count is compared), `no rows`,
//! or rows such as `1|10; 2|20`. A statement waits once the server says that it is blocked, so nothing is timed.
//! With `LOCKPOINT_REFERENCE` set to a PostgreSQL URL the files play there, which `weaker-levels` and `recheck` pass.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::task::JoinHandle;
use tokio_postgres::{Client, Error, NoTls, SimpleQueryMessage};

use crate::support::{PATIENCE, connect, rows, server, text_rows, value};

type Reply = Result<Vec<SimpleQueryMessage>, Error>;

#[derive(Clone, Copy)]
struct Step<'a> {
    line: usize,
    who: &'a str,
    sql: &'a str,
    outcome: &'a str,
}

fn parse(text: &str) -> Vec<(&str, Vec<Step<'_>>)> {
    let (mut common, mut scenarios) = (Vec::new(), Vec::<(&str, Vec<Step>)>::new());
    for (index, line) in text.lines().enumerate() {
        if let Some(title) = line.strip_prefix("## ") {
            scenarios.push((title, common.clone()));
        } else if !line.is_empty() && !line.starts_with('#') {
            let (who, rest) = line.split_once(": ").unwrap();
            let (sql, outcome) = rest.split_once(" => ").unwrap_or((rest, "ok"));
            scenarios
                .last_mut()
                .map_or(&mut common, |(_, steps)| steps)
                .push(Step {
                    line: index + 1,
                    who,
                    sql,
                    outcome,
                });
        }
    }
    scenarios
}

struct Player {
    client: Arc<Client>,
    pid: String,
    socket: JoinHandle<Result<(), Error>>,
    running: Option<JoinHandle<Reply>>,
}

impl Player {
    async fn join(url: &str) -> Player {
        let (client, connection) = tokio_postgres::connect(url, NoTls).await.unwrap();
        let socket = tokio::spawn(connection);
        Player {
            pid: value(&client, "SELECT pg_backend_pid()").await,
            client: Arc::new(client),
            socket,
            running: None,
        }
    }

    fn send(&mut self, sql: String) {
        let client = self.client.clone();
        self.running = Some(tokio::spawn(async move { client.simple_query(&sql).await }));
    }

    /// `None` if the statement is blocked, and was expected to be or stays so.
    async fn reply(&mut self, observer: &Client, expects_wait: bool) -> Option<Reply> {
        let (start, is_blocked) = (
            Instant::now(),
            format!("SELECT cardinality(pg_blocking_pids({})) > 0", self.pid),
        );
        while start.elapsed() < PATIENCE {
            let running = self.running.as_mut().expect("a statement was sent");
            if let Ok(reply) = tokio::time::timeout(Duration::from_millis(1), running).await {
                self.running = None;
                return Some(reply.unwrap());
            }
            if expects_wait && value(observer, &is_blocked).await == "t" {
                break;
            }
        }
        None
    }

    /// The driver does not pass on command tags, so a `COMMIT` is told from a `ROLLBACK` by whether the block had failed.
    async fn has_failed(&self, observer: &Client) -> bool {
        let state = format!(
            "SELECT state LIKE '%aborted%' FROM pg_stat_activity WHERE pid = {}",
            self.pid
        );
        value(observer, &state).await == "t"
    }
}

impl Drop for Player {
    fn drop(&mut self) {
        self.socket.abort();
    }
}

/// The reply in the terms of `expected`, or in its own if it is something else.
fn describe(reply: Option<Reply>, expected: &str, had_failed: bool) -> String {
    let messages = match reply {
        None => return "waits".to_owned(),
        Some(Ok(messages)) => messages,
        Some(Err(error)) => {
            let found = format!(
                "error {}",
                error.code().map_or("none", |state| state.code())
            );
            return if found == expected {
                found
            } else {
                format!("{found} ({error:?})")
            };
        }
    };
    let count = messages.iter().rev().find_map(|message| match message {
        SimpleQueryMessage::CommandComplete(count) => Some(*count),
        _ => None,
    });
    match expected
        .strip_prefix("tag ")
        .map(|tag| tag.rsplit_once(' '))
    {
        _ if expected == "ok" => expected.to_owned(),
        Some(Some((command, _))) => format!("tag {command} {}", count.unwrap_or(0)),
        Some(None) => format!("tag {}", if had_failed { "ROLLBACK" } else { "COMMIT" }),
        None => match &text_rows(&messages)[..] {
            [] => "no rows".to_owned(),
            found => found
                .iter()
                .map(|row| row.join("|"))
                .collect::<Vec<_>>()
                .join("; "),
        },
    }
}

async fn play(
    observer: &Client,
    url: &str,
    database: &str,
    steps: &[Step<'_>],
) -> Result<(), String> {
    let mut players = HashMap::new();
    for &Step {
        line,
        who,
        sql,
        outcome,
    } in steps
    {
        if !players.contains_key(who) {
            players.insert(who, Player::join(url).await);
        }
        let player = players.get_mut(who).unwrap();
        let had_failed = sql == "COMMIT" && player.has_failed(observer).await;
        match sql {
            "\\close" => drop(players.remove(who)),
            "\\cancel" => player
                .client
                .cancel_token()
                .cancel_query(NoTls)
                .await
                .unwrap(),
            _ => {
                if sql != "..." {
                    player.send(sql.replace("$database", database));
                }
                let found = describe(
                    player.reply(observer, outcome == "waits").await,
                    outcome,
                    had_failed,
                );
                if found != outcome {
                    return Err(format!(
                        "line {line}: {who}: {sql}: expected {outcome}, got {found}"
                    ));
                }
            }
        }
    }
    Ok(())
}

async fn play_all(name: &str, text: &str) {
    let own = server();
    let url = std::env::var("LOCKPOINT_REFERENCE").unwrap_or_else(|_| own.url());
    let (observer, scenarios, mut failures) = (connect(&url).await, parse(text), Vec::new());
    assert!(!scenarios.is_empty());
    for (number, (title, steps)) in scenarios.iter().enumerate() {
        let database = format!("{name}_{}_{number}", std::process::id());
        rows(&observer, &format!("CREATE DATABASE {database}")).await;
        let url = format!("{}/{database}", url.rsplit_once('/').unwrap().0);
        failures.extend(
            play(&observer, &url, &database, steps)
                .await
                .err()
                .map(|why| format!("{title}\n    {why}")),
        );
        if failures.is_empty() {
            rows(&observer, &format!("DROP DATABASE {database} WITH (FORCE)")).await;
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

macro_rules! files {
    ($($name:ident: $file:literal,)*) => {$(
        #[tokio::test]
        async fn $name() {
            play_all(stringify!($name), include_str!(concat!("scenarios/", $file))).await;
        }
    )*};
}

files! {
    locking: "locking.txt",
    serializable_extras: "serializable-extras.txt",
    weaker_levels: "weaker-levels.txt",
    recheck: "recheck.txt",
    partitions: "partitions.txt",
    anomalies: "anomalies.txt",
    explicit_locks: "explicit-locks.txt",
    protocols: "protocols.txt",
    protocol_edges: "protocol-edges.txt",
    ssi: "ssi.txt",
    indexes: "indexes.txt",
    temporal_keys: "temporal-keys.txt",
    two_phase_commit: "two-phase-commit.txt",
}
