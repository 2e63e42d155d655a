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
mod merge;
mod modify;
mod partition;
mod point;
mod row;
pub mod sequence;
mod trigger;
mod upsert;

pub use build::{build_index, build_index_concurrently};
pub(crate) use check::{check_period, on_table};
pub use deferred::{
    DeferredMark, has_pending_events, mark_deferred, roll_back_deferred, run_deferred,
    set_constraints,
};
pub use events::AfterEvents;
pub(crate) use foreign_key::{can_refer, parent_of};
pub use foreign_key::{check_partition_unreferenced, validate_foreign_key};
pub use inserter::{Inserter, append_row};
pub use modify::Modifier;
pub(crate) use partition::{check_not_moved, route};
pub use point::{Disclosure, disclosure};
pub use trigger::fire_truncate_triggers;
