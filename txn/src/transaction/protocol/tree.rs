//! `tree`: exclusive locks, taken downwards. The first is anywhere, each later one needs its parent
//! held, any may be released at any time, and none is taken twice. Two transactions therefore meet
//! in the same order at every node that they share, without being two-phase, and cannot deadlock.
//!
//! That holds for one tree of a fixed shape. Whatever is not a visit to a node (a search, an insert,
//! a delete) locks its whole table to the end instead. A transaction does one or the other, and
//! waits only for its first table.

use foldhash::HashSet;

use crate::lock::{Mode, Resource, Target};
use crate::{Abort, Error, Keyspace, Result, RowMode, Rule, Transaction, Wait};

const EXCLUSIVE: Mode = Mode::Row(RowMode::Exclusive);

#[derive(Default)]
pub(super) enum Walk {
    #[default]
    Unstarted,
    Nodes {
        released: HashSet<Vec<u8>>,
    },
    Tables,
}

impl Walk {
    pub fn leave(&mut self, key: &[u8]) {
        if let Walk::Nodes { released } = self {
            released.insert(key.to_vec());
        }
    }
}

impl Transaction {
    /// Under `tree`, this must precede any other request for a node. `parent` is in the same keyspace.
    pub async fn lock_node(
        &self,
        keyspace: Keyspace,
        key: &[u8],
        parent: Option<&[u8]>,
        wait: Wait,
    ) -> Result<()> {
        self.check_open()?;
        let node = |key| Resource::key(Target::Keys(keyspace), key);
        if self.covers(&node(key), EXCLUSIVE) {
            return Ok(());
        }
        let has_parent = parent.is_some_and(|parent| self.covers(&node(parent), EXCLUSIVE));
        let is_by_tables = match &self.notes().walk {
            Walk::Nodes { released } if released.contains(key) => {
                return self.forbid(Rule::LockOnce);
            }
            Walk::Nodes { .. } if !has_parent => return self.forbid(Rule::ParentFirst),
            walk => matches!(walk, Walk::Tables),
        };
        if is_by_tables {
            return self.lock_tree(keyspace.table, wait).await;
        }
        self.check_room()?;
        self.lock(keyspace.table, node(key), EXCLUSIVE, wait)
            .await?;
        if let walk @ Walk::Unstarted = &mut self.notes().walk {
            *walk = Walk::Nodes {
                released: HashSet::default(),
            };
        }
        Ok(())
    }

    pub(super) async fn access_tree(
        &self,
        table: u32,
        resource: Resource,
        mode: Mode,
        wait: Wait,
    ) -> Result<()> {
        // Only a search could mind a change to a key that entries share, and that has the whole table.
        let is_shared_key = matches!(
            (resource.target, mode),
            (Target::Keys(_), Mode::Intention(_))
        );
        if is_shared_key || self.covers(&resource, EXCLUSIVE) {
            Ok(())
        } else {
            self.lock_tree(table, wait).await
        }
    }

    /// Commits the transaction to locking whole tables.
    pub(super) fn leave_nodes_alone(&self) -> Result<()> {
        match &mut self.notes().walk {
            Walk::Nodes { .. } => return self.forbid(Rule::OneTree),
            walk => *walk = Walk::Tables,
        }
        Ok(())
    }

    async fn lock_tree(&self, table: u32, wait: Wait) -> Result<()> {
        self.leave_nodes_alone()?;
        let is_first = !self.holds_any_rows();
        let rows = Resource::whole(Target::Rows(table));
        match self
            .lock(
                table,
                rows,
                EXCLUSIVE,
                if is_first { wait } else { Wait::Never },
            )
            .await
        {
            Err(Error::Busy(rows)) if wait == Wait::Block => Err(Abort::Contended(*rows).into()),
            outcome => outcome,
        }
    }
}
