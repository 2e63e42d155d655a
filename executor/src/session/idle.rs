//! Waiting between statements.

use std::pin::pin;
use std::time::Instant;

use lockpoint_types::{Result, error};

use super::Session;
use crate::instance::Interrupt;

impl Session {
    /// [`crate::Context::park`] for a session that runs no statement. The end of the session wakes it too.
    fn park_idle<T>(
        &self,
        future: &mut (impl Future<Output = T> + Unpin),
        deadline: Option<Instant>,
        wakes: impl Fn() -> bool,
    ) -> Option<T> {
        let is_pending = |interrupt| self.backend.is_pending(interrupt);
        loop {
            let output = self.park(future, deadline, || {
                is_pending(Interrupt::Terminate) || is_pending(Interrupt::Doomed) || wakes()
            });
            if output.is_some() || !is_pending(Interrupt::Doomed) {
                return output;
            }
            self.give_way_if_doomed();
        }
    }

    /// Waits outside any statement, where only the end of the session interrupts.
    pub fn wait_between_statements<F: Future>(&self, future: F) -> Result<F::Output> {
        let mut future = pin!(future);
        loop {
            if let Some(output) = self.park_idle(&mut future, None, || false) {
                return Ok(output);
            }
            self.check_alive()?;
        }
    }

    /// Waits for the client's next message, under the idle time-outs if the client has been told that the session is
    /// ready. `None` means that there are notifications to pass on.
    pub fn wait_idle<F: Future>(
        &self,
        is_ready_for_query: bool,
        future: F,
    ) -> Result<Option<F::Output>> {
        self.arm_transaction_timeout();
        let in_block = self.is_in_block();
        let settings = self.settings();
        let limit = if in_block {
            settings.idle_in_transaction_timeout
        } else {
            settings.idle_timeout
        };
        let deadline = limit
            .filter(|_| is_ready_for_query)
            .map(|limit| Instant::now() + limit);
        let deadline = deadline
            .into_iter()
            .chain(self.transaction_deadline())
            .min();
        let notified =
            || is_ready_for_query && !in_block && self.backend.is_pending(Interrupt::Notified);
        let output = self.park_idle(&mut pin!(future), deadline, notified);
        self.check_alive()?;
        if output.is_some() {
            // A request to cancel that came while nothing ran is void.
            if is_ready_for_query {
                self.backend.take(Interrupt::Cancel);
            }
            return Ok(output);
        }
        self.check_transaction_timeout(Instant::now())?;
        match (notified(), in_block) {
            (true, _) => Ok(None),
            (_, true) => Err(error!(
                IDLE_IN_TRANSACTION_SESSION_TIMEOUT,
                "terminating connection due to idle-in-transaction timeout"
            )),
            (_, false) => Err(error!(
                IDLE_SESSION_TIMEOUT,
                "terminating connection due to idle-session timeout"
            )),
        }
    }
}
