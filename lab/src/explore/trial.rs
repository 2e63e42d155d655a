//! One run of a spec, in a clone of its own.
//!
//! After each step the trial settles: it goes on only when every step that was sent has either answered or is in
//! `lockpoint.waits`. That view is copied at one instant, so nothing is running then, and nothing depends on timing.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use futures::FutureExt;
use futures::future::{LocalBoxFuture, select_all};
use lockpoint_types::{Result, error};
use serde::Serialize;
use tokio_postgres::{Client, Config, SimpleQueryMessage};

use super::Spec;
use crate::client::{During, connect_to, describe};

/// How long to wait for a time-out or a periodic deadlock check to end a wait that no step can end.
const STALEMATE_PATIENCE: Duration = Duration::from_secs(15);

/// What the server said to a step.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Answer {
    /// For each statement its rows, or else the number of rows that it changed.
    Result(String),
    Error {
        sqlstate: String,
        message: String,
    },
}

/// A step that was sent.
#[derive(Clone, Debug)]
pub(super) struct Sent {
    pub step: usize,
    pub waited: bool,
    pub answer: Option<Answer>,
}

/// Consecutive steps of one session, as positions in [`Record::sent`].
#[derive(Clone, Debug, Default)]
pub(super) struct Transaction {
    pub sent: Vec<usize>,
    pub has_failed: bool,
}

#[derive(Debug, Default)]
pub(super) struct Record {
    pub sent: Vec<Sent>,
    /// In the order in which they ended.
    pub transactions: Vec<Transaction>,
    /// The rows of each table at the end, sorted.
    pub tables: BTreeMap<String, Vec<String>>,
}

/// A step that has not answered yet.
struct Pending {
    /// In [`Record::sent`].
    position: usize,
    answer: LocalBoxFuture<'static, Answer>,
}

/// The connection of one session.
struct Lane {
    client: Rc<Client>,
    pid: i32,
    pending: Option<Pending>,
    transaction: Transaction,
    is_closed: bool,
}

pub(super) struct Trial<'a> {
    spec: &'a Spec,
    observer: Client,
    lanes: Vec<Lane>,
    record: Record,
}

fn rows_of(messages: &[SimpleQueryMessage]) -> String {
    let mut parts = Vec::new();
    let mut has_rows = false;
    for message in messages {
        match message {
            SimpleQueryMessage::RowDescription(_) => has_rows = true,
            SimpleQueryMessage::Row(row) => {
                let values: Vec<&str> = (0..row.len())
                    .map(|column| row.get(column).unwrap_or("NULL"))
                    .collect();
                parts.push(format!("({})", values.join(", ")));
            }
            &SimpleQueryMessage::CommandComplete(count) => {
                match (std::mem::take(&mut has_rows), count) {
                    (true, 0) => parts.push("no rows".to_owned()),
                    (false, 1) => parts.push("1 row".to_owned()),
                    (false, 2..) => parts.push(format!("{count} rows")),
                    _ => {}
                }
            }
            _ => {}
        }
    }
    parts.join(" ")
}

async fn ask(client: Rc<Client>, sql: String) -> Answer {
    match client.simple_query(&sql).await {
        Ok(messages) => Answer::Result(rows_of(&messages)),
        Err(error) => Answer::Error {
            sqlstate: error.code().map_or("", |code| code.code()).to_owned(),
            message: error
                .as_db_error()
                .map_or_else(|| describe(&error), |refusal| refusal.message().to_owned()),
        },
    }
}

impl<'a> Trial<'a> {
    pub async fn begin(spec: &'a Spec, server: &Config, database: &str) -> Result<Trial<'a>> {
        let mut lanes = Vec::new();
        for _ in &spec.sessions {
            let client = Rc::new(connect_to(server, database).await?);
            let pid = client
                .query_typed("SELECT pg_backend_pid()", &[])
                .await
                .during("could not ask for a pid")?[0]
                .get(0);
            lanes.push(Lane {
                client,
                pid,
                pending: None,
                transaction: Transaction::default(),
                is_closed: false,
            });
        }
        Ok(Trial {
            spec,
            observer: connect_to(server, database).await?,
            lanes,
            record: Record::default(),
        })
    }

    /// Runs SQL that is not a step, and so may neither fail nor wait for good.
    pub async fn run_aside(&self, session: usize, what: &str, sql: Option<&str>) -> Result<()> {
        let Some(sql) = sql else { return Ok(()) };
        let failure = format!(
            "the {what} of session {} failed",
            self.spec.sessions[session].name
        );
        match tokio::time::timeout(
            STALEMATE_PATIENCE,
            self.lanes[session].client.batch_execute(sql),
        )
        .await
        {
            Ok(outcome) => outcome.during(&failure),
            Err(_) => Err(error!(
                LOCK_NOT_AVAILABLE,
                "{failure}: it waits for another session"
            )),
        }
    }

    pub async fn set_up(&self, session: usize) -> Result<()> {
        self.run_aside(
            session,
            "setup",
            self.spec.sessions[session].setup.as_deref(),
        )
        .await
    }

    pub fn is_waiting(&self, session: usize) -> bool {
        self.lanes[session].pending.is_some()
    }

    /// Its session must not be waiting.
    pub async fn send(&mut self, step: usize) -> Result<()> {
        let position = self.record.sent.len();
        let definition = &self.spec.steps[step];
        let lane = &mut self.lanes[definition.session];
        self.record.sent.push(Sent {
            step,
            waited: false,
            answer: None,
        });
        lane.transaction.sent.push(position);
        lane.pending = Some(Pending {
            position,
            answer: ask(lane.client.clone(), definition.sql.clone()).boxed_local(),
        });
        self.settle().await
    }

    async fn settle(&mut self) -> Result<()> {
        loop {
            for session in 0..self.lanes.len() {
                if let Some(pending) = &mut self.lanes[session].pending
                    && let Some(answer) = pending.answer.as_mut().now_or_never()
                {
                    self.receive(session, answer).await?;
                }
            }
            if self.lanes.iter().all(|lane| lane.pending.is_none()) {
                return Ok(());
            }
            let waits = self
                .observer
                .query_typed("SELECT pid FROM lockpoint.waits", &[])
                .await
                .during("could not see who waits")?;
            let is_blocked = |lane: &Lane| waits.iter().any(|row| row.get::<_, i32>(0) == lane.pid);
            if self
                .lanes
                .iter()
                .all(|lane| lane.pending.is_none() || is_blocked(lane))
            {
                for pending in self.lanes.iter().filter_map(|lane| lane.pending.as_ref()) {
                    self.record.sent[pending.position].waited = true;
                }
                return Ok(());
            }
        }
    }

    async fn receive(&mut self, session: usize, answer: Answer) -> Result<()> {
        let lane = &mut self.lanes[session];
        let asking = format!(
            "SELECT state FROM pg_stat_activity WHERE pid = {}",
            lane.pid
        );
        let rows = self
            .observer
            .query_typed(&asking, &[])
            .await
            .during("could not see a session's state")?;
        let state = rows.first().map_or("idle", |row| row.get(0));
        let is_error = matches!(answer, Answer::Error { .. });
        if let Some(Pending { position, .. }) = lane.pending.take() {
            self.record.sent[position].answer = Some(answer);
        }
        if state == "idle" {
            lane.transaction.has_failed |= is_error;
            self.record
                .transactions
                .push(std::mem::take(&mut lane.transaction));
        } else {
            lane.transaction.has_failed = state.ends_with("(aborted)");
        }
        Ok(())
    }

    /// Ends a session that has no step left, and with it any transaction that it left open. Returns false if it
    /// is waiting, or had been closed before.
    pub async fn close(&mut self, session: usize) -> Result<bool> {
        let lane = &mut self.lanes[session];
        if lane.pending.is_some() || lane.is_closed {
            return Ok(false);
        }
        lane.is_closed = true;
        let mut transaction = std::mem::take(&mut lane.transaction);
        if let Some(teardown) = &self.spec.sessions[session].teardown {
            // It may commit, and a protocol may refuse that.
            let answer = tokio::time::timeout(
                STALEMATE_PATIENCE,
                ask(lane.client.clone(), teardown.clone()),
            )
            .await;
            let answer = answer.map_err(|_| {
                error!(
                    LOCK_NOT_AVAILABLE,
                    "the teardown of a session waits for another"
                )
            })?;
            transaction.has_failed |= matches!(answer, Answer::Error { .. });
        }
        if !transaction.sent.is_empty() {
            self.record.transactions.push(transaction);
        }
        // The session may have been terminated, which ends its transaction just as well.
        lane.client
            .batch_execute("ROLLBACK; SELECT pg_advisory_unlock_all()")
            .await
            .ok();
        self.settle().await?;
        Ok(true)
    }

    /// Waits for any waiting step to end by itself.
    pub async fn wait_for_any_step(&mut self) -> Result<()> {
        let pending = self
            .lanes
            .iter_mut()
            .enumerate()
            .filter_map(|(session, lane)| {
                lane.pending
                    .as_mut()
                    .map(|pending| pending.answer.as_mut().map(move |answer| (session, answer)))
            });
        let ended = tokio::time::timeout(STALEMATE_PATIENCE, select_all(pending))
            .await
            .map(|(ended, ..)| ended);
        let Ok((session, answer)) = ended else {
            let sent: Vec<&str> = self
                .record
                .sent
                .iter()
                .map(|sent| self.spec.steps[sent.step].name.as_str())
                .collect();
            return Err(error!(
                LOCK_NOT_AVAILABLE,
                "after {}, a step waits and no other can be sent",
                sent.join(" ")
            )
            .hint("A permutation must not give a step to a session that is waiting."));
        };
        self.receive(session, answer).await?;
        self.settle().await
    }

    pub async fn finish(mut self) -> Result<Record> {
        while self.lanes.iter().any(|lane| !lane.is_closed) {
            let mut has_closed = false;
            for session in 0..self.lanes.len() {
                has_closed |= self.close(session).await?;
            }
            if !has_closed {
                self.wait_for_any_step().await?;
            }
        }
        // A snapshot is within the rules of every protocol.
        let tables = "BEGIN ISOLATION LEVEL SERIALIZABLE READ ONLY; \
                      SELECT oid::regclass FROM pg_class WHERE relkind = 'r' AND relpersistence <> 't' AND oid >= 16384";
        for message in self
            .observer
            .simple_query(tables)
            .await
            .during("could not list the tables")?
        {
            let SimpleQueryMessage::Row(table) = message else {
                continue;
            };
            let name = table.get(0).unwrap_or_default();
            let rows = self
                .observer
                .simple_query(&format!("TABLE {name}"))
                .await
                .during("could not read a table")?;
            let rows = rows
                .chunks(1)
                .filter(|it| matches!(it, [SimpleQueryMessage::Row(_)]))
                .map(rows_of);
            let listed = self
                .record
                .tables
                .entry(name.to_owned())
                .or_insert(rows.collect());
            listed.sort();
        }
        self.observer
            .batch_execute("ROLLBACK")
            .await
            .during("could not end a transaction")?;
        if let Some(teardown) = &self.spec.teardown {
            let results = self
                .observer
                .simple_query(teardown)
                .await
                .during("the teardown failed")?;
            if results
                .iter()
                .any(|it| matches!(it, SimpleQueryMessage::Row(_)))
            {
                self.record
                    .tables
                    .insert("teardown".to_owned(), vec![rows_of(&results)]);
            }
        }
        Ok(self.record)
    }
}
