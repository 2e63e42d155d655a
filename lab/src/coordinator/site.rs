//! One participant, which may be Lockpoint or PostgreSQL.
//!
//! A site forgets a prepared transaction once it is settled. So that "committed" can be told from "never prepared",
//! the transaction's last act is to insert its id into the table `outcomes`. The row is there exactly if it
//! committed. And whoever inserts that key first, as aborted, makes sure that it can never prepare.

use std::time::Duration;

use lockpoint_types::{Result, bail, error};
use tokio_postgres::error::SqlState;
use tokio_postgres::types::Type;
use tokio_postgres::{Client, Config};

use super::script::is_site_name;
use super::{Branch, Decision, Identity};
use crate::client::{During, connect, parse_url};

const TABLES: &str = "
    SELECT pg_advisory_xact_lock(1819239275, 2);
    CREATE SCHEMA IF NOT EXISTS lockpoint_coordinator;
    CREATE TABLE IF NOT EXISTS lockpoint_coordinator.names (name text PRIMARY KEY);
    CREATE TABLE IF NOT EXISTS lockpoint_coordinator.outcomes (
        id text, site text, committed boolean NOT NULL, at timestamptz NOT NULL DEFAULT now(), PRIMARY KEY (id, site)
    )";

/// The lock on an outcome's key is held only by a transaction that is prepared, or about to be.
const FENCE_PATIENCE: &str = "200ms";
const FENCE_ATTEMPTS: usize = 10;

/// A database, and the name that scripts know it by.
#[derive(Clone, Debug)]
pub struct Site {
    pub(super) name: String,
    config: Config,
}

/// What a site knows of a transaction.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Ready,
    Settled(Decision),
}

impl Site {
    /// Checks the name and the URL, and does not connect.
    pub fn new(name: &str, url: &str) -> Result<Site> {
        if !is_site_name(name) {
            bail!(
                INVALID_NAME,
                "a site's name is made of letters, digits, \"_\", \"-\" and \".\""
            );
        }
        Ok(Site {
            name: name.to_owned(),
            config: parse_url(url)?,
        })
    }

    /// The site is given the time-out too, so that it lets go of its locks even if it cannot be told to.
    pub(super) async fn connect(&self, timeout: Duration) -> Result<Link> {
        let client = within(timeout, connect(&self.config)).await?;
        let link = Link {
            name: self.name.clone(),
            client,
            timeout,
        };
        link.execute(&format!(
            "SET statement_timeout = {}",
            timeout.as_millis().min(i32::MAX as u128)
        ))
        .await?;
        Ok(link)
    }
}

async fn within<T>(timeout: Duration, work: impl Future<Output = Result<T>>) -> Result<T> {
    let silence = || error!(CONNECTION_FAILURE, "no answer within {timeout:?}");
    tokio::time::timeout(timeout, work)
        .await
        .unwrap_or_else(|_| Err(silence()))
}

/// A connection to a site. Names and identifiers hold no quote or backslash, so they may stand in SQL as they are.
pub(super) struct Link {
    pub name: String,
    client: Client,
    timeout: Duration,
}

impl Link {
    /// Runs SQL, and returns false if it fails in the way that is `expected`.
    async fn attempt(&self, sql: &str, expected: Option<&SqlState>) -> Result<bool> {
        let run = async {
            match self.client.batch_execute(sql).await {
                Err(error) if expected.is_some() && error.code() == expected => Ok(false),
                outcome => outcome.during("failed").map(|()| true),
            }
        };
        within(self.timeout, run).await
    }

    pub async fn execute(&self, sql: &str) -> Result<()> {
        self.attempt(sql, None).await?;
        Ok(())
    }

    /// The first column of each row.
    async fn texts(&self, sql: &str) -> Result<Vec<String>> {
        let parameters: [(&(dyn tokio_postgres::types::ToSql + Sync), Type); 0] = [];
        let rows = within(self.timeout, async {
            self.client
                .query_typed(sql, &parameters)
                .await
                .during("failed")
        })
        .await?;
        Ok(rows.iter().map(|row| row.get(0)).collect())
    }

    async fn is_enrolled(&self) -> Result<bool> {
        let has_table = "SELECT 'yes' WHERE to_regclass('lockpoint_coordinator.names') IS NOT NULL";
        let has_name = format!(
            "SELECT name FROM lockpoint_coordinator.names WHERE name = '{}'",
            self.name
        );
        Ok(!self.texts(has_table).await?.is_empty() && !self.texts(&has_name).await?.is_empty())
    }

    /// Has the site remember its name, so that later a mistaken URL cannot pass for a site that never prepared.
    pub async fn enrol(&self) -> Result<()> {
        if self.is_enrolled().await? {
            return Ok(());
        }
        let name = format!(
            "INSERT INTO lockpoint_coordinator.names VALUES ('{}') ON CONFLICT DO NOTHING",
            self.name
        );
        self.execute(&format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED; {TABLES}; {name}; COMMIT"
        ))
        .await
    }

    fn insert_outcome(&self, identity: &Identity, decision: Decision) -> String {
        let committed = decision == Decision::Commit;
        format!(
            "INSERT INTO lockpoint_coordinator.outcomes VALUES ('{}', '{}', {committed})",
            identity.id, self.name
        )
    }

    /// A success is the vote "yes".
    pub async fn prepare(&self, identity: &Identity) -> Result<()> {
        self.execute(&format!(
            "{}; PREPARE TRANSACTION '{}'",
            self.insert_outcome(identity, Decision::Commit),
            identity.at(&self.name)
        ))
        .await
    }

    /// The coordinators' transactions that are prepared here, each with the name that it knows this site by.
    pub async fn prepared(&self) -> Result<Vec<Branch>> {
        let names = self
            .texts("SELECT gid FROM pg_prepared_xacts WHERE database = current_database()")
            .await?;
        Ok(names.iter().filter_map(|gid| Branch::parse(gid)).collect())
    }

    /// If the transaction is neither prepared nor committed here, this makes sure that it never will be.
    pub async fn state_of(&self, identity: &Identity) -> Result<State> {
        if !self.is_enrolled().await? {
            bail!(
                UNDEFINED_OBJECT,
                "the database at its URL has never been a site of this name"
            );
        }
        let fence = format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL lock_timeout = '{FENCE_PATIENCE}'; \
             SET LOCAL synchronous_commit = on; {} ON CONFLICT DO NOTHING; COMMIT",
            self.insert_outcome(identity, Decision::Abort)
        );
        for _ in 0..FENCE_ATTEMPTS {
            if self
                .prepared()
                .await?
                .iter()
                .any(|branch| branch.identity == *identity && branch.site == self.name)
            {
                return Ok(State::Ready);
            }
            if self
                .attempt(&fence, Some(&SqlState::LOCK_NOT_AVAILABLE))
                .await?
            {
                let id = &identity.id;
                let site = &self.name;
                let asking = format!(
                    "SELECT id FROM lockpoint_coordinator.outcomes WHERE (id, site) = ('{id}', '{site}') AND committed"
                );
                let is_committed = !self.texts(&asking).await?.is_empty();
                return Ok(State::Settled(if is_committed {
                    Decision::Commit
                } else {
                    Decision::Abort
                }));
            }
            self.execute("ROLLBACK").await?;
        }
        bail!(
            OBJECT_IN_USE,
            "it is in the middle of preparing or settling the transaction"
        )
    }

    /// Safe to repeat. It succeeds only once the site is known to have settled the transaction that way.
    pub async fn deliver(&self, identity: &Identity, decision: Decision) -> Result<()> {
        let verb = if decision == Decision::Commit {
            "COMMIT"
        } else {
            "ROLLBACK"
        };
        let settle = format!("{verb} PREPARED '{}'", identity.at(&self.name));
        // A request to prepare may still be on its way, and arrive between the two.
        while !self
            .attempt(&settle, Some(&SqlState::UNDEFINED_OBJECT))
            .await?
        {
            match self.state_of(identity).await? {
                State::Ready => {}
                State::Settled(settled) if settled == decision => break,
                State::Settled(settled) => {
                    bail!(
                        DATA_CORRUPTED,
                        "it has {settled} the transaction against the decision; was that done by hand?"
                    )
                }
            }
        }
        Ok(())
    }
}
