//! What the current role may be told of other sessions, and of rows that it has not read itself.
//!
//! Statements and keys carry data, and errors and views quote both.

use lockpoint_planner::bind::is_subject_to_policies;
use lockpoint_planner::catalog::{Extent, Privilege, Relation};
use lockpoint_txn::Abort;
use lockpoint_txn::lock::{Resource, Target, WaitReport};
use lockpoint_types::{Error, Oid};

use super::Context;
use crate::instance::{READ_ALL_SETTINGS_ROLE, READ_ALL_STATS_ROLE};
use crate::lock_text;
use crate::settings::restricted;

/// Stands in a view for a statement or a key, as in PostgreSQL's.
pub(crate) const WITHHELD: &str = "<insufficient privilege>";
/// Stands in a message for them.
pub(super) const DETAIL_WITHHELD: &str =
    "Other roles' statements and keys are shown to members of pg_read_all_stats.";

impl Context {
    pub(crate) fn sees_all_activity(&self) -> bool {
        self.has_rights_of(READ_ALL_STATS_ROLE)
    }

    pub(crate) fn sees_activity_of(&self, role: Oid) -> bool {
        self.limited_rights()
            .is_none_or(|rights| rights.includes(role) || rights.includes(READ_ALL_STATS_ROLE))
    }

    pub(crate) fn sees_setting(&self, name: &str) -> bool {
        !self.enforces_privileges()
            || !restricted::is_secret(name)
            || self.has_rights_of(READ_ALL_SETTINGS_ROLE)
    }

    /// Whose a session was is not known once it has ended.
    pub(crate) fn sees_session(&self, pid: i32) -> bool {
        self.sees_all_activity()
            || pid == self.pid()
            || self
                .instance
                .backend(pid)
                .is_some_and(|backend| self.sees_activity_of(backend.role))
    }

    /// Whether it could read these columns of any row.
    pub(crate) fn sees_values(&self, table: &Relation, extent: &Extent) -> bool {
        let is_filtered = table.row_security.is_enabled
            && self.with_planner(|planner| {
                is_subject_to_policies(planner, table, self.current_role())
            });
        !is_filtered
            && self
                .require(&[Privilege::Select], table.oid, extent)
                .is_ok()
    }

    /// Even its own locks may be on rows that it may not read.
    pub(crate) fn sees_key(&self, resource: &Resource) -> bool {
        let Target::Keys(keys) = resource.target else {
            return true;
        };
        self.sees_all_activity()
            || self
                .catalog()
                .relation(keys.table)
                .is_some_and(|table| self.sees_values(table, &Extent::Whole))
    }

    pub(crate) fn sees_wait(&self, wait: &WaitReport) -> bool {
        self.sees_session(wait.waiter.pid)
            && self.sees_session(wait.blocker.pid)
            && self.sees_key(&wait.resource)
    }

    /// A refusal by the lock manager, in terms of tables and keys.
    pub(crate) fn lock_error(&self, cause: lockpoint_txn::Error) -> Error {
        use lockpoint_txn::Error::{Aborted, Deadlock};
        let may_tell = match &cause {
            Deadlock(deadlock) => deadlock.cycle.iter().all(|wait| self.sees_wait(wait)),
            Aborted(abort) => match &**abort {
                Abort::Died(wait) | Abort::Wounded(wait) | Abort::WouldWait(wait) => {
                    self.sees_wait(wait)
                }
                Abort::TooLate { resource, .. }
                | Abort::Invalid(resource)
                | Abort::Contended(resource) => self.sees_key(resource),
                Abort::Cascade(_) | Abort::DangerousStructure { .. } => true,
            },
            _ => true,
        };
        let error = lock_text::sql_error(&self.catalog(), cause);
        if may_tell {
            error
        } else {
            error.detail(DETAIL_WITHHELD)
        }
    }
}
