//! A session's part in load control, which `instance::load` explains.

use std::future::poll_fn;
use std::time::{Duration, Instant};

use lockpoint_planner::plan::Plan;
use lockpoint_txn::Isolation;
use lockpoint_types::Result;

use super::Runner;
use crate::instance::{Entrant, Ticket};

/// If no transaction ends for this long, those that run are waiting for their clients, and perhaps for this one.
const STALL: Duration = Duration::from_millis(10);

impl Runner {
    /// Before the first statement of a block that will lock what it reads: waits while the database thrashes.
    #[inline]
    pub(super) fn seek_admission(&self, plan: &Plan) -> Result<()> {
        if self.block.borrow().has_sought_admission
            || plan.relations.is_empty()
            || !self.is_in_block()
        {
            return Ok(());
        }
        self.block.borrow_mut().has_sought_admission = true;
        let settings = self.settings();
        let is_counted = settings.controls_load
            && !settings.records_history
            && !self.characteristics().read_only
            && self.transaction().effective_isolation() == Isolation::Serializable;
        let entrant = || Entrant {
            txn: self.transaction().id(),
            pid: self.pid(),
            statement: self.current_query(),
        };
        if is_counted && let Some(ticket) = self.database().load.ticket(entrant) {
            self.wait_at_gate(ticket)?;
        }
        Ok(())
    }

    #[cold]
    fn wait_at_gate(&self, mut ticket: Ticket) -> Result<()> {
        let control = &self.database().load;
        loop {
            let progress = control.progress();
            let patience = Instant::now() + STALL;
            if self
                .wait_until(
                    &mut poll_fn(|context| ticket.poll_admission(context.waker())),
                    Some(patience),
                )?
                .is_some()
            {
                break;
            }
            if control.progress() == progress {
                ticket.force();
                break;
            }
        }
        self.set_ticket(Some(ticket));
        Ok(())
    }
}
