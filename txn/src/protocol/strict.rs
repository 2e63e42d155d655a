//! `strict`: two-phase locking that may release shared locks early. Exclusive ones last to the end,
//! so nobody meets an uncommitted change.

use super::{
    Access, Capabilities, Decision, Definition, EarlyRelease, Protocol, Release, Running, Scheduler,
};
use crate::{Result, Rule, Transaction, Wait};

pub(super) const PROTOCOL: Protocol = Protocol(&Definition {
    name: "strict",
    capabilities: Capabilities {
        early_release: EarlyRelease::Shared,
        commits_in_serial_order: false,
        ..Capabilities::LOCKING
    },
    begin: Running::new::<Strict>,
});

#[derive(Default)]
pub(super) struct Strict;

impl Scheduler for Strict {
    fn before_access(&self, transaction: &Transaction, access: Access) -> Result<Decision<'_>> {
        if !transaction.is_shrinking() {
            Ok(Decision::Lock(access))
        } else if transaction.covers(&access.lock) {
            Ok(Decision::Grant)
        } else {
            transaction.forbid(Rule::TwoPhase)
        }
    }

    fn before_table_lock(
        &self,
        transaction: &Transaction,
        _: u32,
        _: Wait,
    ) -> Result<Decision<'_>> {
        if transaction.is_shrinking() {
            return transaction.forbid(Rule::TwoPhase);
        }
        Ok(Decision::Grant)
    }

    fn before_release(&self, _: &Transaction, release: Release) -> Result<(), Rule> {
        if release.is_of_exclusive_lock() {
            return Err(Rule::HoldExclusiveToEnd);
        }
        release.check_held()
    }
}
