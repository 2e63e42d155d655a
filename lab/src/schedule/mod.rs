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

use std::collections::{BTreeMap, BTreeSet};

pub use classify::{Classification, classify};
pub use formula::Formula;
pub use picture::precedence_svg;
pub use run::{Event, EventKind, Options, Run, compare, run};
pub use tree::Tree;

/// A transaction's number, as written.
pub type Txn = u32;

/// A position in [`Schedule::items`].
pub type Item = usize;

/// Steps in the order in which they happen. [`str::parse`] reads one, in any textbook's spelling.
#[derive(Clone, Debug, Default)]
pub struct Schedule {
    pub steps: Vec<Step>,
    /// Names, as they were first spelled.
    pub items: Vec<String>,
    /// The initial values that were given. Any other item starts at 0.
    pub values: BTreeMap<Item, i64>,
    by_name: BTreeMap<String, Item>,
}

/// One thing that one transaction does.
#[derive(Clone, Debug, PartialEq)]
pub struct Step {
    pub txn: Txn,
    pub action: Action,
}

/// After `Commit` or `Abort`, a transaction may only unlock.
#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    Read(Item),
    /// Without a formula the write is blind, and the item gets the transaction's number.
    Write(Item, Option<Formula>),
    Commit,
    Abort,
    Lock(LockAction, Item),
}

/// A lock step: `s1(A)`, `x1(A)`, `d1(A)` or `u1(A)`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LockAction {
    Shared,
    Exclusive,
    Downgrade,
    Unlock,
}

impl LockAction {
    fn acquires(self) -> bool {
        matches!(self, LockAction::Shared | LockAction::Exclusive)
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Operation {
    Read,
    Write,
}

impl Operation {
    fn conflicts_with(self, other: Operation) -> bool {
        self == Operation::Write || other == Operation::Write
    }
}

/// A step that reads or writes.
#[derive(Clone, Copy)]
struct Access {
    /// In [`Schedule::steps`].
    position: usize,
    txn: Txn,
    item: Item,
    operation: Operation,
}

/// The stronger is the greater.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum LockMode {
    Shared,
    Exclusive,
}

/// A lock that a step needs, or asks for.
#[derive(Clone, Copy)]
struct Claim {
    item: Item,
    mode: LockMode,
}

impl Action {
    fn claim(&self) -> Option<Claim> {
        match *self {
            Action::Read(item) | Action::Lock(LockAction::Shared, item) => Some(Claim {
                item,
                mode: LockMode::Shared,
            }),
            Action::Write(item, _) | Action::Lock(LockAction::Exclusive, item) => Some(Claim {
                item,
                mode: LockMode::Exclusive,
            }),
            _ => None,
        }
    }
}

impl Step {
    fn access_at(&self, position: usize) -> Option<Access> {
        let (item, operation) = match self.action {
            Action::Read(item) => (item, Operation::Read),
            Action::Write(item, _) => (item, Operation::Write),
            _ => return None,
        };
        Some(Access {
            position,
            txn: self.txn,
            item,
            operation,
        })
    }

    fn ends(&self) -> bool {
        matches!(self.action, Action::Commit | Action::Abort)
    }
}

impl Schedule {
    /// In order of first appearance.
    fn transactions(&self) -> Vec<Txn> {
        let mut seen = BTreeSet::new();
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

    fn accesses(&self) -> impl Iterator<Item = Access> {
        self.steps
            .iter()
            .enumerate()
            .filter_map(|(position, step)| step.access_at(position))
    }

    /// The reads and writes of the transactions that do not abort.
    fn surviving_accesses(&self) -> impl Iterator<Item = Access> {
        let aborted = self.positions_of(&Action::Abort);
        self.accesses()
            .filter(move |access| !aborted.contains_key(&access.txn))
    }

    /// The transactions that do not abort, by number.
    fn survivors(&self) -> Vec<Txn> {
        let mut transactions = self.transactions();
        let aborted = self.positions_of(&Action::Abort);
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
    fn spell(&self, Step { txn, action }: &Step) -> String {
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
