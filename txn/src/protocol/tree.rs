//! `tree`: exclusive locks, taken downwards. The first is anywhere, each later one needs its parent
//! held, any may be released at any time, and none is taken twice. Two transactions therefore meet
//! in the same order at every node that they share, without being two-phase, and cannot deadlock.
//!
//! That holds for one tree of a fixed shape. Whatever is not a visit to a node (a search, an insert,
//! a delete) locks its whole table to the end instead. A transaction does one or the other, and
//! waits only for its first table.

use std::cell::RefCell;

use foldhash::HashSet;

use super::{
    Access, Capabilities, Decision, Definition, EarlyRelease, LockOrder, Node, Protocol, Release,
    Running, Scheduler,
};
use crate::lock::{Lock, Mode, Target};
use crate::transaction::Dependencies;
use crate::{Abort, Error, Result, RowMode, Rule, Transaction, Wait};

pub(super) const PROTOCOL: Protocol = Protocol(&Definition {
    name: "tree",
    capabilities: Capabilities {
        lock_order: LockOrder::ParentFirst,
        early_release: EarlyRelease::Any,
        shares_rows: false,
        commits_in_serial_order: false,
        ..Capabilities::LOCKING
    },
    begin: Running::new::<Tree>,
});

const EXCLUSIVE: Mode = Mode::Row(RowMode::Exclusive);

#[derive(Default)]
struct Tree {
    walk: RefCell<Walk>,
    dependencies: Dependencies,
}

/// What the transaction locks, which its first lock decides.
#[derive(Default)]
enum Walk {
    #[default]
    Unstarted,
    Nodes {
        released: HashSet<Vec<u8>>,
    },
    Tables,
}

impl Scheduler for Tree {
    fn before_access<'a>(
        &'a self,
        transaction: &'a Transaction,
        access: Access,
    ) -> Result<Decision<'a>> {
        let Lock { resource, mode } = access.lock;
        // Only a search could mind a change to a key that entries share, and that has the whole table.
        let is_shared_key =
            matches!(resource.target, Target::Keys(_)) && matches!(mode, Mode::Intention(_));
        if is_shared_key || transaction.covers(&Lock::new(resource, EXCLUSIVE)) {
            return Ok(Decision::Grant);
        }
        Ok(Decision::wait(self.lock_all_rows(
            transaction,
            access.table,
            access.wait,
        )))
    }

    fn before_table_lock(
        &self,
        transaction: &Transaction,
        _: u32,
        _: Wait,
    ) -> Result<Decision<'_>> {
        self.choose_tables(transaction)?;
        Ok(Decision::Grant)
    }

    fn dependencies(&self) -> Option<&Dependencies> {
        Some(&self.dependencies)
    }

    fn acquire<'a>(
        &'a self,
        transaction: &'a Transaction,
        node: Node<'a>,
        mode: RowMode,
    ) -> Result<Decision<'a>> {
        if mode < RowMode::Exclusive {
            return transaction.forbid(Rule::ExclusiveOnly);
        }
        Ok(self.visit_node(transaction, node, Wait::Block))
    }

    fn before_release(&self, _: &Transaction, release: Release) -> Result<(), Rule> {
        if release.kept.is_some() {
            return Err(Rule::ExclusiveOnly);
        }
        release.check_held()?;
        if let Walk::Nodes { released } = &mut *self.walk.borrow_mut() {
            released.insert(release.key.to_vec());
        }
        Ok(())
    }

    fn visit_node<'a>(
        &'a self,
        transaction: &'a Transaction,
        node: Node<'a>,
        wait: Wait,
    ) -> Decision<'a> {
        Decision::wait(self.lock_node(transaction, node, wait))
    }
}

impl Tree {
    async fn lock_node(&self, transaction: &Transaction, node: Node<'_>, wait: Wait) -> Result<()> {
        transaction.check_open()?;
        let access_to = |key| Access::to_key(node.keyspace, key, EXCLUSIVE, wait);
        let is_held = |key| transaction.covers(&access_to(key).lock);
        if is_held(node.key) {
            return Ok(());
        }
        if matches!(*self.walk.borrow(), Walk::Tables) {
            return self
                .lock_all_rows(transaction, node.keyspace.table, wait)
                .await;
        }
        if let Walk::Nodes { released } = &*self.walk.borrow() {
            if released.contains(node.key) {
                return transaction.forbid(Rule::LockOnce);
            }
            if !node.parent.is_some_and(is_held) {
                return transaction.forbid(Rule::ParentFirst);
            }
        }
        transaction.check_room()?;
        transaction.lock(access_to(node.key)).await?;
        if let walk @ Walk::Unstarted = &mut *self.walk.borrow_mut() {
            *walk = Walk::Nodes {
                released: HashSet::default(),
            };
        }
        Ok(())
    }

    /// Commits the transaction to locking whole tables.
    fn choose_tables(&self, transaction: &Transaction) -> Result<()> {
        let mut walk = self.walk.borrow_mut();
        if matches!(*walk, Walk::Nodes { .. }) {
            return transaction.forbid(Rule::OneTree);
        }
        *walk = Walk::Tables;
        Ok(())
    }

    async fn lock_all_rows(&self, transaction: &Transaction, table: u32, wait: Wait) -> Result<()> {
        self.choose_tables(transaction)?;
        let mut access = Access::to_all_rows(table, EXCLUSIVE, wait);
        // Tables have no order among them, so to wait for a second could deadlock.
        if transaction.holds_any_rows() {
            access.wait = Wait::Never;
        }
        match transaction.lock(access).await {
            Err(Error::Busy(rows)) if wait == Wait::Block => Err(Abort::Contended(*rows).into()),
            outcome => outcome,
        }
    }
}
