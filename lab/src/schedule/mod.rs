//! Schedules as textbooks write them: `r1(A) w2(A) c1 a2`.
//!
//! [`classify`] judges a schedule as it stands, by the definitions. [`run`] treats it as the order in which requests
//! arrive, and lets a protocol decide what becomes of them.

mod classify;
mod formula;
mod parse;
mod picture;
mod precedence;
mod run;
mod tree;
mod view;

use std::collections::BTreeMap;

pub use classify::{Classification, classify};
pub use formula::Formula;
pub use picture::precedence_svg;
pub use run::{Event, Options, Run, compare, run};
pub use tree::Tree;

/// A transaction's number, as written.
pub type Txn = u32;

/// A position in [`Schedule::items`].
pub type Item = usize;

#[derive(Clone, Debug, Default)]
pub struct Schedule {
    pub steps: Vec<Step>,
    /// Names, as they were first spelled.
    pub items: Vec<String>,
    /// The initial values that were given. Any other item starts at 0.
    pub values: BTreeMap<Item, i64>,
    by_name: BTreeMap<String, Item>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Step {
    pub txn: Txn,
    pub action: Action,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    Read(Item),
    /// Without a formula the write is blind, and the item gets the transaction's number.
    Write(Item, Option<Formula>),
    Commit,
    Abort,
    Lock(LockAction, Item),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LockAction {
    Shared,
    Exclusive,
    Downgrade,
    Unlock,
}

impl LockAction {
    pub fn acquires(self) -> bool {
        matches!(self, LockAction::Shared | LockAction::Exclusive)
    }
}

impl Step {
    /// The item that it reads or writes, and whether it writes.
    fn access(&self) -> Option<(Item, bool)> {
        match self.action {
            Action::Read(item) => Some((item, false)),
            Action::Write(item, _) => Some((item, true)),
            _ => None,
        }
    }

    /// The item that it uses or locks, and whether that takes an exclusive lock.
    fn claim(&self) -> Option<(Item, bool)> {
        match self.action {
            Action::Lock(action, item) if action.acquires() => {
                Some((item, action == LockAction::Exclusive))
            }
            _ => self.access(),
        }
    }

    fn ends(&self) -> bool {
        matches!(self.action, Action::Commit | Action::Abort)
    }
}

impl Schedule {
    /// In order of first appearance.
    pub fn transactions(&self) -> Vec<Txn> {
        let mut seen = std::collections::BTreeSet::new();
        self.steps
            .iter()
            .map(|step| step.txn)
            .filter(|txn| seen.insert(*txn))
            .collect()
    }

    /// The position of each transaction's commit, or of its abort.
    fn positions_of(&self, ending: &Action) -> BTreeMap<Txn, usize> {
        let steps = self
            .steps
            .iter()
            .enumerate()
            .filter(|(_, step)| step.action == *ending);
        steps.map(|(position, step)| (step.txn, position)).collect()
    }

    /// The reads and writes of the transactions that do not abort: position, transaction, item, whether it writes.
    fn surviving_accesses(&self) -> impl Iterator<Item = (usize, Txn, Item, bool)> {
        let aborted = self.positions_of(&Action::Abort);
        let steps = self
            .steps
            .iter()
            .enumerate()
            .filter(move |(_, step)| !aborted.contains_key(&step.txn));
        steps.filter_map(|(position, step)| {
            step.access()
                .map(|(item, writes)| (position, step.txn, item, writes))
        })
    }

    /// The transactions that do not abort, by number.
    fn survivors(&self) -> Vec<Txn> {
        let (mut transactions, aborted) = (self.transactions(), self.positions_of(&Action::Abort));
        transactions.retain(|txn| !aborted.contains_key(txn));
        transactions.sort_unstable();
        transactions
    }

    /// The item of this name in any letter case, which is added if it is new.
    fn item_named(&mut self, name: &str) -> Item {
        let lower = name.to_lowercase();
        *self.by_name.entry(lower).or_insert_with(|| {
            self.items.push(name.to_owned());
            self.items.len() - 1
        })
    }

    /// A step in the plain notation, without its formula.
    pub fn spell(&self, Step { txn, action }: &Step) -> String {
        let (letter, item) = match *action {
            Action::Read(item) => ('r', item),
            Action::Write(item, _) => ('w', item),
            Action::Commit => return format!("c{txn}"),
            Action::Abort => return format!("a{txn}"),
            Action::Lock(LockAction::Shared, item) => ('s', item),
            Action::Lock(LockAction::Exclusive, item) => ('x', item),
            Action::Lock(LockAction::Downgrade, item) => ('d', item),
            Action::Lock(LockAction::Unlock, item) => ('u', item),
        };
        format!("{letter}{txn}({})", self.items[item])
    }

    /// The step at `position`, as an explanation mentions it.
    fn cite(&self, position: usize) -> String {
        format!(
            "{} at step {}",
            self.spell(&self.steps[position]),
            position + 1
        )
    }
}
