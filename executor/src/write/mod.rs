//! Changing stored rows, and keeping every rule of the table true while doing it.
//!
//! Writers lock alike at every isolation level: the row, and the old and new key in each index that they change.
//!
//! `modify` runs a statement, and `row` takes one row through triggers, constraints, the table and its indexes. What
//! can only be judged once the statement is over (foreign keys, deferrable keys, `AFTER` triggers) is queued in
//! `events`, and from there perhaps in `deferred` until the commit.

mod blind;
mod build;
mod check;
mod deferred;
mod events;
mod exclusion;
mod foreign_key;
mod index;
mod inserter;
mod modify;
mod point;
mod row;
pub mod sequence;
mod trigger;
mod upsert;

use std::cell::{Cell, RefCell};

use lockpoint_types::Oid;

pub use build::build_index;
pub(crate) use check::on_table;
pub use deferred::{WriteMark, run_deferred, set_constraints};
pub use events::AfterEvents;
pub use foreign_key::validate_foreign_key;
pub(crate) use foreign_key::{can_refer, parent_of};
pub use inserter::{Inserter, append_row};
pub use modify::Modifier;
pub use point::{Disclosure, disclosure};
pub use trigger::{TriggerCall, fire_truncate_triggers};

use crate::access::TableCache;

/// What reading and writing tables keeps in a session.
#[derive(Default)]
pub struct SessionWrites {
    pub(crate) tables: TableCache,
    deferred: RefCell<deferred::Deferred>,
    sequences: RefCell<sequence::Recent>,
    referential_actions: Cell<usize>,
}

impl SessionWrites {
    pub fn mark(&self) -> WriteMark {
        self.deferred.borrow().mark()
    }

    pub fn roll_back_to(&self, mark: &WriteMark) {
        self.deferred.borrow_mut().roll_back_to(mark);
    }

    pub fn end_transaction(&self) {
        self.deferred.take();
    }

    /// Whether checks or triggers wait for the commit on behalf of rows of this table.
    pub fn has_pending_events(&self, table: Oid) -> bool {
        self.deferred.borrow().concerns(table)
    }

    /// How many referential actions are under way. Each counts as a trigger in `pg_trigger_depth()`.
    pub fn referential_actions(&self) -> usize {
        self.referential_actions.get()
    }

    fn within_referential_action<T>(&self, act: impl FnOnce() -> T) -> T {
        let outer = self.referential_actions.get();
        self.referential_actions.set(outer + 1);
        let outcome = act();
        self.referential_actions.set(outer);
        outcome
    }

    pub fn forget_sequences(&self) {
        self.sequences.take();
    }
}
