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

/// Which interleavings to run, and under which protocol.
pub struct Options {
    /// The most interleavings to run.
    pub limit: usize,
    /// Decides the sample, if there are more than `limit`.
    pub seed: u64,
    /// Whether to go beyond the permutations that the spec lists.
    pub ignores_permutations: bool,
    /// For the steps. The setup runs under the server's own.
    pub protocol: Option<&'static str>,
}

/// The steps of each session's transactions, in order. A failed transaction has none.
type Transactions = Vec<VecDeque<Vec<usize>>>;

/// One transaction of a serial order.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Turn {
    session: usize,
    steps: Vec<usize>,
}

type SerialOrder = Vec<Turn>;

/// All that the sessions can tell of a run.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Observed {
    /// For each session, in the order in which it sent its steps.
    answers: Vec<Vec<AnsweredStep>>,
    tables: BTreeMap<String, Vec<String>>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct AnsweredStep {
    step: usize,
    answer: Option<Answer>,
}

/// Which transactions an observation covers.
#[derive(Clone, Copy, PartialEq)]
enum Scope {
    All,
    /// Those that did not fail.
    Survivors,
}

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
    let mut choices = Choices::new(options.seed);
    let mut outcomes = BTreeMap::<Observed, Outcome>::new();
    let mut count = 0;
    loop {
        let record = if is_listed {
            let Some(permutation) = spec.permutations.get(count) else {
                break;
            };
            explorer.run_permutation(permutation).await?
        } else if choices.is_exhausted() || count >= options.limit {
            break;
        } else {
            explorer.run_new_interleaving(&mut choices).await?
        };
        let observed = explorer.observe(&record, Scope::All);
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
    let coverage = if is_listed {
        Coverage::Listed
    } else if choices.is_exhausted() {
        Coverage::Complete
    } else {
        Coverage::Sampled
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

    async fn run_permutation(&self, permutation: &[usize]) -> Result<Record> {
        let mut trial = self.concurrent_trial().await?;
        for &step in permutation {
            while trial.is_waiting(self.spec.steps[step].session) {
                trial.wait_for_any_step().await?;
            }
            trial.send(step).await?;
        }
        trial.finish().await
    }

    /// Runs an interleaving that has not been run yet.
    async fn run_new_interleaving(&self, choices: &mut Choices) -> Result<Record> {
        let mut trial = self.concurrent_trial().await?;
        let mut unsent = vec![VecDeque::new(); self.spec.sessions.len()];
        for (position, step) in self.spec.steps.iter().enumerate() {
            unsent[step.session].push_back(position);
        }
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
                    trial.wait_for_any_step().await?;
                }
            } else if let Some(step) = unsent[choices.choose(&free).unwrap_or(free[0])].pop_front()
            {
                trial.send(step).await?;
            }
        }
        choices.end_walk();
        trial.finish().await
    }

    fn observe(&self, record: &Record, scope: Scope) -> Observed {
        let mut answers = vec![Vec::new(); self.spec.sessions.len()];
        for transaction in &record.transactions {
            if scope == Scope::Survivors && transaction.has_failed {
                continue;
            }
            for &position in &transaction.sent {
                let sent = &record.sent[position];
                let session = self.spec.steps[sent.step].session;
                answers[session].push(AnsweredStep {
                    step: sent.step,
                    answer: sent.answer.clone(),
                });
            }
        }
        Observed {
            answers,
            tables: record.tables.clone(),
        }
    }

    /// `None` if there are too many serial orders to try.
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
        let observed = Some(self.observe(record, Scope::Survivors));
        // The order in which they ended is the likeliest, so the search starts there, and wraps round.
        let first = turns.clone();
        for _ in 0..SERIAL_ORDERS_MAX {
            let mut left = transactions.clone();
            let mut order = SerialOrder::new();
            for &session in &turns {
                if let Some(steps) = left[session].pop_front() {
                    order.push(Turn { session, steps });
                }
            }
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
        for (position, Turn { session, steps }) in order.iter().enumerate() {
            let has_session = |part: &[Turn]| part.iter().any(|turn| turn.session == *session);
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
        Ok(Some(self.observe(&trial.finish().await?, Scope::All)))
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
