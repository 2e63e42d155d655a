//! A session's part in the hand-over of hot rows, which `lockpoint_txn::lock` explains.
//!
//! A statement may take a row over from a committing transaction only if its success discloses no more than that the
//! row exists. What keeps that safe from a crash is one rule, which the server enforces where bytes go to the client:
//! nothing but a bare acknowledgement leaves before [`Context::await_durable_reads`](crate::Context::await_durable_reads).
//!
//! Serial order is a separate matter. No snapshot shows a predecessor until it has ended, so the transaction waits for
//! that end before it runs a plan that may read, and before it ends its own commit.

use std::cell::RefCell;
use std::rc::{Rc, Weak};

use lockpoint_planner::plan::{Command, Plan};
use lockpoint_types::Result;

use super::Runner;
use crate::lock_text::OrSql;
use crate::operator::write;
use crate::operator::write::Disclosure;

const REMEMBERED_PLANS_MAX: usize = 8;

/// Those of the plans that wrote last, which a transaction that is run over and over comes back to.
#[derive(Default)]
pub(super) struct Disclosures(RefCell<Vec<(Weak<Plan>, Disclosure)>>);

impl Runner {
    /// Runs what starts a plan. `is_own` tells that the plan is the client's statement itself.
    #[inline]
    pub(crate) fn with_handover<T>(
        &self,
        plan: &Rc<Plan>,
        is_own: bool,
        start: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let disclosure = if is_own && plan.command != Command::Select {
            self.disclosure_of(plan)?
        } else {
            Disclosure::Contents
        };
        if disclosure == Disclosure::Contents {
            self.await_predecessors()?;
        }
        if disclosure != Disclosure::Existence || !self.settings().hands_over_rows {
            return start();
        }
        let transaction = self.transaction();
        transaction.start_taking_over();
        let outcome = start();
        transaction.stop_taking_over();
        outcome
    }

    fn disclosure_of(&self, plan: &Rc<Plan>) -> Result<Disclosure> {
        let known = self
            .disclosures
            .0
            .borrow()
            .iter()
            .find(|(it, _)| it.as_ptr() == Rc::as_ptr(plan))
            .map(|it| it.1);
        if let Some(disclosure) = known {
            return Ok(disclosure);
        }
        let disclosure = write::disclosure(self, plan)?;
        let mut remembered = self.disclosures.0.borrow_mut();
        remembered.truncate(REMEMBERED_PLANS_MAX - 1);
        remembered.insert(0, (Rc::downgrade(plan), disclosure));
        Ok(disclosure)
    }

    /// Waits until those from whom the transaction took rows over have published their commits.
    #[inline]
    pub(crate) fn await_predecessors(&self) -> Result<()> {
        let transaction = match self.transaction_if_any() {
            Some(transaction) if transaction.may_have_predecessors() => transaction,
            _ => return Ok(()),
        };
        self.wait_regardless(transaction.await_predecessors())
            .or_sql()
    }
}
