//! Runs a few transactions in every order that makes a difference, and compares each result with the serial ones.
//!
//! The judgement is by results alone: what each step answered, and what the tables hold at the end. It knows nothing
//! of locks or versions, so it holds for any level and protocol, and is a check on them.

mod choices;
mod report;
mod spec;
mod trial;

use std::collections::{BTreeMap, VecDeque};

use lockpoint_types::Result;
pub use report::{Coverage, Exploration, Outcome};
pub use spec::Spec;
use tokio_postgres::{Client, Config};
pub use trial::Answer;

use self::choices::Choices;
use self::trial::{Record, Trial};
use crate::client::{During, connect, connect_to, parse_url};

/// How many serial orders are tried for one outcome.
const SERIAL_ORDERS_MAX: usize = 5040;

const TEMPLATE: &str = "explore_template";
const CLONE: &str = "explore_trial";

pub struct Options {
    /// The most interleavings to run.
    pub limit: usize,
    pub seed: u64,
    /// Whether to go beyond the permutations that the spec lists.
    pub ignores_permutations: bool,
    /// For the steps. The setup runs under the server's own.
    pub protocol: Option<&'static str>,
}

/// The steps of each session's transactions, in order. A failed transaction has none.
type Transactions = Vec<VecDeque<Vec<usize>>>;

/// A session, and the steps of its next transaction.
type SerialOrder = Vec<(usize, Vec<usize>)>;

/// For each session, its steps with their answers; and the tables.
type Observed = (
    Vec<Vec<(usize, Option<Answer>)>>,
    BTreeMap<String, Vec<String>>,
);

struct Explorer<'a> {
    spec: &'a Spec,
    options: &'a Options,
    server: Config,
    administrator: Client,
    serial_results: BTreeMap<SerialOrder, Option<Observed>>,
}

/// `url` is that of a Lockpoint server which nobody else uses. `progress` is told how many interleavings have run.
pub async fn explore(
    spec: &Spec,
    url: &str,
    options: &Options,
    mut progress: impl FnMut(usize),
) -> Result<Exploration> {
    let server = parse_url(url)?;
    let mut explorer = Explorer {
        spec,
        options,
        administrator: connect(&server).await?,
        server,
        serial_results: BTreeMap::new(),
    };
    explorer.set_up().await?;
    let is_listed = !spec.permutations.is_empty() && !options.ignores_permutations;
    let (mut choices, mut outcomes, mut count) = (
        Choices::new(options.seed),
        BTreeMap::<Observed, Outcome>::new(),
        0,
    );
    while if is_listed {
        count < spec.permutations.len()
    } else {
        !choices.is_exhausted() && count < options.limit
    } {
        let record = if is_listed {
            explorer.follow(&spec.permutations[count]).await?
        } else {
            explorer.wander(&mut choices).await?
        };
        let observed = explorer.observe(&record, false);
        if let Some(outcome) = outcomes.get_mut(&observed) {
            outcome.interleavings += 1;
        } else {
            let serializable = explorer.is_serializable(&record).await?;
            outcomes.insert(observed, Outcome::of(spec, record, serializable));
        }
        count += 1;
        progress(count);
    }
    explorer
        .administer(&format!("DROP DATABASE IF EXISTS {CLONE} WITH (FORCE)"))
        .await?;
    explorer
        .administer(&format!("DROP DATABASE {TEMPLATE} WITH (FORCE)"))
        .await?;

    let mut outcomes: Vec<Outcome> = outcomes.into_values().collect();
    outcomes.sort_by_key(|it| {
        (
            it.serializable != Some(false),
            !it.deadlock,
            std::cmp::Reverse(it.interleavings),
        )
    });
    let coverage = match (is_listed, choices.is_exhausted()) {
        (true, _) => Coverage::Listed,
        (_, true) => Coverage::Complete,
        (_, false) => Coverage::Sampled,
    };
    let sessions = spec
        .sessions
        .iter()
        .map(|session| session.name.clone())
        .collect();
    Ok(Exploration {
        sessions,
        interleavings: count,
        coverage,
        outcomes,
    })
}

impl<'a> Explorer<'a> {
    async fn administer(&self, sql: &str) -> Result<()> {
        self.administrator
            .batch_execute(sql)
            .await
            .during(&format!("{sql} failed"))
    }

    async fn set_up(&self) -> Result<()> {
        self.administer(&format!("CREATE DATABASE {TEMPLATE}"))
            .await?;
        let client = connect_to(&self.server, TEMPLATE).await?;
        for sql in &self.spec.setup {
            client.batch_execute(sql).await.during("the setup failed")?;
        }
        Ok(())
    }

    async fn new_trial(&self) -> Result<Trial<'a>> {
        self.administer(&format!("DROP DATABASE IF EXISTS {CLONE} WITH (FORCE)"))
            .await?;
        self.administer(&format!("CREATE DATABASE {CLONE} TEMPLATE {TEMPLATE}"))
            .await?;
        if let Some(protocol) = self.options.protocol {
            self.administer(&format!(
                "ALTER DATABASE {CLONE} SET lockpoint.protocol = '{protocol}'"
            ))
            .await?;
        }
        Trial::begin(self.spec, &self.server, CLONE).await
    }

    async fn concurrent_trial(&self) -> Result<Trial<'a>> {
        let trial = self.new_trial().await?;
        for session in 0..self.spec.sessions.len() {
            trial.set_up(session).await?;
        }
        Ok(trial)
    }

    async fn follow(&self, permutation: &[usize]) -> Result<Record> {
        let mut trial = self.concurrent_trial().await?;
        for &step in permutation {
            while trial.is_waiting(self.spec.steps[step].session) {
                trial.outwait().await?;
            }
            trial.send(step).await?;
        }
        trial.finish().await
    }

    /// Runs an interleaving that has not been run yet.
    async fn wander(&self, choices: &mut Choices) -> Result<Record> {
        let mut trial = self.concurrent_trial().await?;
        let mut unsent = vec![VecDeque::new(); self.spec.sessions.len()];
        self.spec
            .steps
            .iter()
            .enumerate()
            .for_each(|(position, step)| unsent[step.session].push_back(position));
        while unsent.iter().any(|steps| !steps.is_empty()) {
            let (done, unfinished): (Vec<usize>, Vec<usize>) =
                (0..unsent.len()).partition(|&it| unsent[it].is_empty());
            let free: Vec<usize> = unfinished
                .into_iter()
                .filter(|&session| !trial.is_waiting(session))
                .collect();
            if free.is_empty() {
                let mut has_closed = false;
                for session in done {
                    has_closed |= trial.close(session).await?;
                }
                if !has_closed {
                    trial.outwait().await?;
                }
            } else if let Some(step) = unsent[choices.choose(&free).unwrap_or(free[0])].pop_front()
            {
                trial.send(step).await?;
            }
        }
        choices.end_walk();
        trial.finish().await
    }

    /// With `survivors_only`, it leaves out the transactions that failed.
    fn observe(&self, record: &Record, survivors_only: bool) -> Observed {
        let mut sessions = vec![Vec::new(); self.spec.sessions.len()];
        let transactions = record
            .transactions
            .iter()
            .filter(|transaction| !(survivors_only && transaction.has_failed));
        for sent in transactions
            .flat_map(|transaction| &transaction.sent)
            .map(|&position| &record.sent[position])
        {
            sessions[self.spec.steps[sent.step].session].push((sent.step, sent.answer.clone()));
        }
        (sessions, record.tables.clone())
    }

    async fn is_serializable(&mut self, record: &Record) -> Result<Option<bool>> {
        let mut transactions: Transactions = vec![VecDeque::new(); self.spec.sessions.len()];
        let mut turns = Vec::new();
        for transaction in &record.transactions {
            let steps: Vec<usize> = transaction
                .sent
                .iter()
                .map(|&position| record.sent[position].step)
                .collect();
            let session = self.spec.steps[steps[0]].session;
            transactions[session].push_back(if transaction.has_failed {
                Vec::new()
            } else {
                steps
            });
            turns.push(session);
        }
        let observed = Some(self.observe(record, true));
        // The order in which they ended is the likeliest, so the search starts there, and wraps round.
        let first = turns.clone();
        for _ in 0..SERIAL_ORDERS_MAX {
            let mut left = transactions.clone();
            let order: SerialOrder = turns
                .iter()
                .filter_map(|&session| Some((session, left[session].pop_front()?)))
                .collect();
            if !self.serial_results.contains_key(&order) {
                let result = self.run_serially(&order).await?;
                self.serial_results.insert(order.clone(), result);
            }
            if self.serial_results[&order] == observed {
                return Ok(Some(true));
            }
            advance_permutation(&mut turns);
            if turns == first {
                return Ok(Some(false));
            }
        }
        Ok(None)
    }

    /// `None` if the order is impossible, because a step waits for a lock that outlasts its transaction.
    async fn run_serially(&self, order: &SerialOrder) -> Result<Option<Observed>> {
        let mut trial = self.new_trial().await?;
        for (position, (session, steps)) in order.iter().enumerate() {
            let has_session =
                |part: &[(usize, Vec<usize>)]| part.iter().any(|(other, _)| other == session);
            if !has_session(&order[..position]) {
                trial.set_up(*session).await?;
                // The setup may have begun the transaction that failed.
                trial
                    .run_aside(*session, "setup", steps.is_empty().then_some("ROLLBACK"))
                    .await?;
            }
            for &step in steps {
                trial.send(step).await?;
                if trial.is_waiting(*session) {
                    return Ok(None);
                }
            }
            if !has_session(&order[position + 1..]) {
                trial.close(*session).await?;
            }
        }
        Ok(Some(self.observe(&trial.finish().await?, false)))
    }
}

/// Steps to the next arrangement in lexicographic order, and from the last to the first.
fn advance_permutation(items: &mut [usize]) {
    let tail = items
        .windows(2)
        .rposition(|pair| pair[0] < pair[1])
        .map_or(0, |pivot| pivot + 1);
    items[tail..].reverse();
    if let Some(pivot) = tail.checked_sub(1) {
        items.swap(
            pivot,
            tail + items[tail..].partition_point(|&item| item <= items[pivot]),
        );
    }
}
