//! The committed transactions, and the search for a serial order that explains their answers.
//!
//! Every protocol reads the newest definitions under a lock that lasts, as PostgreSQL does. So names are resolved in the
//! order of commits, and only rows are replayed in a serial order.

use std::collections::{BTreeMap, BTreeSet};

use super::model::{Action, Database, Statement, Table};

/// A statement that succeeded, with its answer.
pub type Done = (Statement, String);

/// What a transaction has done.
#[derive(Clone, Debug, Default)]
pub struct Work {
    pub statements: Vec<Done>,
    /// How many commits its snapshot holds. It comes after those in the serial order, and may come before later ones.
    /// Without a snapshot, it comes after all that committed before it.
    pub snapshot: Option<usize>,
}

/// Tells apart the tables that have borne one name.
type TableId = usize;
type Names = BTreeMap<u8, TableId>;

#[derive(Clone, Debug)]
enum Step {
    Statement {
        table: TableId,
        action: Action,
        answer: String,
    },
    Clone,
}

#[derive(Clone, Debug)]
struct Commit {
    /// How many of the first commits precede it in any serial order.
    follows: usize,
    steps: Vec<Step>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Rows {
    main: BTreeMap<TableId, Table>,
    clone: BTreeMap<TableId, Table>,
}

/// The databases after a serial run.
#[derive(Debug)]
pub struct Outcome {
    pub main: Database,
    pub clone: Option<Database>,
    rows: Rows,
}

#[derive(Clone, Debug, Default)]
pub struct History {
    start: Rows,
    commits: Vec<Commit>,
    names: Names,
    names_in_clone: Option<Names>,
    tables_made: usize,
}

impl Commit {
    fn replay(&self, mut rows: Rows) -> Result<Rows, String> {
        for step in &self.steps {
            match step {
                Step::Clone => rows.clone = rows.main.clone(),
                Step::Statement {
                    table,
                    action,
                    answer,
                } => {
                    let expected = action.apply(rows.main.entry(*table).or_default());
                    if expected.as_ref() != Ok(answer) {
                        return Err(format!(
                            "{action:?} gave {answer:?}, and a serial run {expected:?}"
                        ));
                    }
                }
            }
        }
        Ok(rows)
    }
}

impl History {
    pub fn commit_count(&self) -> usize {
        self.commits.len()
    }

    pub fn has_table(&self, name: u8) -> bool {
        self.names.contains_key(&name)
    }

    pub fn has_clone(&self) -> bool {
        self.names_in_clone.is_some()
    }

    /// Fails if no serial order explains the history with this transaction in it.
    pub fn commit(&mut self, work: &Work) -> Result<(), String> {
        let mut steps = Vec::new();
        for (statement, answer) in &work.statements {
            steps.push(Step::Statement {
                table: self.resolve(statement)?,
                action: statement.action,
                answer: answer.clone(),
            });
        }
        self.commits.push(Commit {
            follows: work.snapshot.unwrap_or(self.commits.len()),
            steps,
        });
        self.outcomes().map(drop)
    }

    fn resolve(&mut self, statement: &Statement) -> Result<TableId, String> {
        let name = statement.table;
        match (statement.action, self.names.get(&name).copied()) {
            (Action::Create, None) => {
                self.tables_made += 1;
                self.names.insert(name, self.tables_made);
                Ok(self.tables_made)
            }
            (Action::Create, Some(_)) => Err(format!("{statement:?} made a table that exists")),
            (_, None) => Err(format!("{statement:?} found a table that does not exist")),
            (Action::Drop, Some(table)) => {
                self.names.remove(&name);
                Ok(table)
            }
            (_, Some(table)) => Ok(table),
        }
    }

    /// No transaction may be open or prepared.
    pub fn toggle_clone(&mut self) {
        if self.names_in_clone.take().is_none() {
            self.names_in_clone = Some(self.names.clone());
            self.commits.push(Commit {
                follows: self.commits.len(),
                steps: vec![Step::Clone],
            });
        }
    }

    /// From here on only this outcome counts. No transaction may be open or prepared.
    pub fn restart_from(&mut self, outcome: Outcome) {
        self.start = outcome.rows;
        self.commits.clear();
    }

    /// The result of each serial order that gives every transaction its answers. Orders grow by one transaction at a
    /// time, and those that have run the same ones to the same rows are one.
    pub fn outcomes(&self) -> Result<Vec<Outcome>, String> {
        let mut orders = BTreeSet::from([(BTreeSet::new(), self.start.clone())]);
        for _ in &self.commits {
            let mut longer = BTreeSet::new();
            let mut objections = BTreeSet::new();
            for (placed, rows) in &orders {
                for (number, commit) in self.commits.iter().enumerate() {
                    let is_due = (0..commit.follows).all(|earlier| placed.contains(&earlier));
                    if placed.contains(&number) || !is_due {
                        continue;
                    }
                    match commit.replay(rows.clone()) {
                        Ok(rows) => longer.insert((placed | &BTreeSet::from([number]), rows)),
                        Err(why) => objections.insert(format!("in commit {number}, {why}")),
                    };
                }
            }
            if longer.is_empty() {
                return Err(format!("{objections:?} in {:?}", self.commits));
            }
            orders = longer;
        }
        Ok(orders
            .into_iter()
            .map(|(_, rows)| self.outcome(rows))
            .collect())
    }

    fn outcome(&self, rows: Rows) -> Outcome {
        let by_name = |names: &Names, tables: &BTreeMap<TableId, Table>| -> Database {
            names
                .iter()
                .map(|(name, table)| (*name, tables[table].clone()))
                .collect()
        };
        Outcome {
            main: by_name(&self.names, &rows.main),
            clone: (self.names_in_clone.as_ref()).map(|names| by_name(names, &rows.clone)),
            rows,
        }
    }
}

mod tests {
    use super::*;

    fn work(snapshot: Option<usize>, actions: &[(Action, &str)]) -> Work {
        let done = |&(action, answer): &(Action, &str)| {
            (Statement { table: 0, action }, answer.to_owned())
        };
        Work {
            statements: actions.iter().map(done).collect(),
            snapshot,
        }
    }

    /// The second commit found key 1 free, and took key 2.
    fn two_commits() -> History {
        let mut history = History::default();
        let second = [(Action::ReadKeys(1, 1), ""), (Action::Upsert(2, 0), "")];
        history
            .commit(&work(None, &[(Action::Create, "")]))
            .unwrap();
        history.commit(&work(Some(1), &second)).unwrap();
        history
    }

    #[test]
    fn only_a_snapshot_from_before_a_commit_may_miss_it() {
        let stale_read = [(Action::ReadKeys(2, 2), "")];
        assert!(two_commits().commit(&work(Some(1), &stale_read)).is_ok());
        assert!(two_commits().commit(&work(Some(2), &stale_read)).is_err());
        assert!(two_commits().commit(&work(None, &stale_read)).is_err());
    }

    #[test]
    fn write_skew_has_no_serial_order() {
        let skew = [(Action::ReadKeys(2, 2), ""), (Action::Upsert(1, 0), "")];
        assert!(two_commits().commit(&work(Some(1), &skew)).is_err());
    }
}
