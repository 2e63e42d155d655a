//! `binary`: rigorous locking with one mode. A row is locked or it is not, so readers exclude each
//! other, and nobody deadlocks on an upgrade.

use super::{Access, Capabilities, Decision, Definition, Protocol, Running, Scheduler};
use crate::{Result, RowMode, Transaction};

pub(super) const PROTOCOL: Protocol = Protocol(&Definition {
    name: "binary",
    capabilities: Capabilities {
        shares_rows: false,
        ..Capabilities::LOCKING
    },
    begin: Running::new::<Binary>,
});

#[derive(Default)]
struct Binary;

impl Scheduler for Binary {
    fn before_access(&self, _: &Transaction, mut access: Access) -> Result<Decision<'_>> {
        access.lock.mode = access.lock.mode.map(|_| RowMode::Exclusive);
        Ok(Decision::Lock(access))
    }
}
