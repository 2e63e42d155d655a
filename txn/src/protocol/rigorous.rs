//! `rigorous`: two-phase locking that releases nothing before the end. A transaction's lock point
//! is then as good as its commit, so the order of commits is a serial order.

use super::{Access, Capabilities, Decision, Definition, Protocol, Running, Scheduler};
use crate::{Result, Transaction};

pub(super) const PROTOCOL: Protocol = Protocol(&Definition {
    name: "rigorous",
    capabilities: Capabilities {
        hands_over_keys: true,
        ..Capabilities::LOCKING
    },
    begin: || Running::Default,
});

pub(crate) struct Rigorous;

impl Scheduler for Rigorous {
    #[inline]
    fn before_access(&self, _: &Transaction, access: Access) -> Result<Decision<'_>> {
        Ok(Decision::Lock(access))
    }
}
