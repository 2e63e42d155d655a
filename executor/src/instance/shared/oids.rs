//! OIDs. One counter serves the roles, the databases, and the objects of every database.
//!
//! Invariant: an OID is not given out twice. A dropped object may still be locked by a prepared transaction, live on in
//! a snapshot, or be named by a stored `regclass`. So the counter is logged, as a sequence is. Its step precedes in
//! the log whatever uses the OID, and needs no sync of its own.

use lockpoint_txn::TreeId;
use lockpoint_types::{Oid, Result, error};

use super::SharedCatalog;
use crate::lock_text::OrSql;

const COUNTER: &[u8] = b"o";

/// The one exception: past this, a restart goes back to the highest OID in use. Otherwise a server that makes
/// temporary tables without end would run out for good.
const RESTART_ABOVE: Oid = 3 << 30;

impl SharedCatalog {
    pub(crate) fn new_oid(&self) -> Result<Oid> {
        let stepped = self.step_counter(|last| last.checked_add(1))?;
        stepped.ok_or_else(|| {
            error!(PROGRAM_LIMIT_EXCEEDED, "the server has used up its OIDs")
                .hint("A restart frees those above the highest that is in use.")
        })
    }

    /// At start-up. Data of format 1 has no counter yet.
    pub(in crate::instance) fn resume_oids(&self, last_in_use: Oid) -> Result<()> {
        self.step_counter(|last| {
            (last < last_in_use || last > RESTART_ABOVE).then_some(last_in_use)
        })
        .map(drop)
    }

    /// For objects that were out of sight at start-up.
    pub(in crate::instance) fn skip_oids_to(&self, last_in_use: Oid) -> Result<()> {
        self.step_counter(|last| (last < last_in_use).then_some(last_in_use))
            .map(drop)
    }

    /// Returns the counter's new value, if `step` gave it one.
    fn step_counter(&self, step: impl FnOnce(Oid) -> Option<Oid>) -> Result<Option<Oid>> {
        let mut next = None;
        let replace = |stored: Option<&[u8]>| {
            let last = stored.and_then(|bytes| bytes.try_into().ok());
            next = step(last.map_or(0, Oid::from_be_bytes));
            next.map(Oid::to_be_bytes)
        };
        self.space
            .replace(TreeId::FIRST, COUNTER, replace)
            .or_sql()?;
        Ok(next)
    }
}
