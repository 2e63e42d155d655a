//! Keeps from the client whatever rests on a commit that is not durable yet.
//!
//! A statement may take a hot row over from a committing transaction (see `lockpoint_txn::lock`) only if its success
//! discloses no more than that the row exists. From then on the session waits for that transaction before it runs any
//! statement that could disclose more, before it reports an error, and before its own commit ends.

use std::cell::RefCell;
use std::rc::{Rc, Weak};

use lockpoint_planner::plan::{Command, Plan};
use lockpoint_types::Result;

use super::Session;
use crate::instance::OrSql;
use crate::write::{self, Disclosure};

const REMEMBERED_PLANS_MAX: usize = 8;

/// Those of the plans that wrote last, which a transaction that is run over and over comes back to.
#[derive(Default)]
pub(super) struct Disclosures(RefCell<Vec<(Weak<Plan>, Disclosure)>>);

impl Session {
    /// Runs what starts a plan. `is_own` tells that the plan is the client's statement itself.
    #[inline]
    pub(super) fn with_handover<T>(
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
        if disclosure != Disclosure::Existence {
            return start();
        }
        let transaction = self.transaction();
        transaction.take_over_keys(true);
        let outcome = start();
        transaction.take_over_keys(false);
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
        known.map(Ok).unwrap_or_else(|| {
            let (disclosure, mut remembered) = (
                write::disclosure(self, plan)?,
                self.disclosures.0.borrow_mut(),
            );
            remembered.truncate(REMEMBERED_PLANS_MAX - 1);
            remembered.insert(0, (Rc::downgrade(plan), disclosure));
            Ok(disclosure)
        })
    }

    #[inline]
    pub(super) fn await_predecessors(&self) -> Result<()> {
        let transaction = self
            .transaction
            .borrow()
            .as_ref()
            .filter(|it| it.may_have_predecessors())
            .cloned();
        transaction.map_or(Ok(()), |transaction| {
            self.wait_regardless(transaction.await_predecessors())
                .or_sql()
        })
    }
}
