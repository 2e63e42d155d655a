//! The numbers that tell whether a plan still holds.
//!
//! A plan depends on the catalog, and on the session's *outlook* on it: the search path and the role. Each pair of the two
//! has an epoch. A change of the catalog ends them all, but a return to an earlier outlook returns to its epoch. So a
//! function that sets its own role or search path keeps its plans, and leaves its caller's alone.

use std::cell::{Cell, RefCell};

use lockpoint_types::Oid;

use super::Context;

/// Beyond this many, all are forgotten.
const OUTLOOKS_MAX: usize = 32;

#[derive(Default)]
pub(super) struct Epochs {
    current: Cell<u64>,
    /// The first since the catalog changed.
    first: Cell<u64>,
    last: Cell<u64>,
    /// Those that the session has left since the catalog changed.
    earlier: RefCell<Vec<(Outlook, u64)>>,
}

#[derive(PartialEq)]
struct Outlook {
    search_path: Vec<String>,
    role: Oid,
    /// What `$user` stands for.
    user: String,
    accepts_filtering: bool,
    is_replica: bool,
    enforces_privileges: bool,
}

impl Epochs {
    fn begin_next(&self) {
        self.last.set(self.last.get() + 1);
        self.current.set(self.last.get());
    }
}

impl Context {
    /// Plans that were made under the same number are the same.
    pub(crate) fn plan_epoch(&self) -> u64 {
        self.epochs.current.get()
    }

    /// Likewise, for what is derived from the catalog alone.
    pub(crate) fn catalog_epoch(&self) -> u64 {
        self.epochs.first.get()
    }

    /// Ends every epoch: names may now mean something else.
    pub(crate) fn forget_plans(&self) {
        self.forget_search_path();
        self.epochs.earlier.borrow_mut().clear();
        self.epochs.begin_next();
        self.epochs.first.set(self.plan_epoch());
    }

    fn outlook(&self) -> Outlook {
        let settings = self.settings();
        Outlook {
            search_path: settings.search_path.clone(),
            role: self.current_role(),
            user: self.current_user(),
            accepts_filtering: settings.text_of("row_security") == "on",
            is_replica: settings.replica_role,
            enforces_privileges: settings.enforces_privileges,
        }
    }

    /// Makes a change to the settings or the role, and goes to the epoch of the outlook that results.
    pub(super) fn changing_outlook<T>(&self, change: impl FnOnce() -> T) -> T {
        let before = self.outlook();
        let outcome = change();
        let after = self.outlook();
        if before == after {
            return outcome;
        }
        if self.epochs.earlier.borrow().len() >= OUTLOOKS_MAX {
            self.forget_plans();
        }
        self.forget_search_path();
        let mut earlier = self.epochs.earlier.borrow_mut();
        earlier.push((before, self.plan_epoch()));
        match earlier.iter().position(|(outlook, _)| *outlook == after) {
            Some(position) => self.epochs.current.set(earlier.swap_remove(position).1),
            None => self.epochs.begin_next(),
        }
        outcome
    }
}
