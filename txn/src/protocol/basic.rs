//! `basic`: two-phase locking that may release or downgrade any lock. It takes locks as `strict`
//! does. To release an exclusive one shows its changes to others, who then depend on the commit.

use super::strict::Strict;
use super::{
    Access, Capabilities, Decision, Definition, EarlyRelease, Protocol, Release, Running, Scheduler,
};
use crate::transaction::Dependencies;
use crate::{Result, Rule, Transaction, Wait};

pub(super) const PROTOCOL: Protocol = Protocol(&Definition {
    name: "basic",
    capabilities: Capabilities {
        early_release: EarlyRelease::Any,
        commits_in_serial_order: false,
        ..Capabilities::LOCKING
    },
    begin: Running::new::<Basic>,
});

#[derive(Default)]
struct Basic {
    dependencies: Dependencies,
}

impl Scheduler for Basic {
    fn before_access<'a>(
        &'a self,
        transaction: &'a Transaction,
        access: Access,
    ) -> Result<Decision<'a>> {
        Strict.before_access(transaction, access)
    }

    fn before_table_lock<'a>(
        &'a self,
        transaction: &'a Transaction,
        table: u32,
        wait: Wait,
    ) -> Result<Decision<'a>> {
        Strict.before_table_lock(transaction, table, wait)
    }

    fn dependencies(&self) -> Option<&Dependencies> {
        Some(&self.dependencies)
    }

    fn before_release(&self, _: &Transaction, release: Release) -> Result<(), Rule> {
        release.check_held()
    }
}
