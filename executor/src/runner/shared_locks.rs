//! Locks on roles and databases, which must hold against the transactions of every database.
//!
//! Each database has its own lock table, and such a lock is a name in the table of whoever takes it. There it queues,
//! counts for deadlocks, and outlasts `PREPARE TRANSACTION`, as any lock does. Once granted, it stands only if no other
//! database's table holds it in a mode that conflicts. Each side locks before it looks, so two cannot miss each other.
//!
//! No wait-for graph spans databases. A wait for another database's transaction is therefore limited in time.

use std::sync::Arc;
use std::time::{Duration, Instant};

use lockpoint_planner::catalog::FIRST_USER_OID;
use lockpoint_txn::RowMode;
use lockpoint_types::{Oid, Result, error};

use super::Runner;
use crate::instance::{Database, Role};

const PATIENCE: Duration = Duration::from_secs(10);

/// Why a transaction locks a role or a database.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// Something is to depend on it. This keeps out only `Drop`.
    Refer,
    Alter,
    Drop,
}

impl Purpose {
    fn mode(self) -> RowMode {
        match self {
            Purpose::Refer => RowMode::KeyShare,
            Purpose::Alter => RowMode::Exclusive,
            Purpose::Drop => RowMode::KeyExclusive,
        }
    }
}

impl Runner {
    /// Returns the role as it is once locked, unless it has been dropped meanwhile.
    pub(crate) fn lock_role(&self, oid: Oid, purpose: Purpose) -> Result<Option<Arc<Role>>> {
        let is_droppable = oid >= FIRST_USER_OID;
        if is_droppable || purpose != Purpose::Refer {
            self.lock_everywhere(&format!("role {oid}"), purpose.mode())?;
        }
        Ok(self.roles().get(oid).cloned())
    }

    /// Locks the role that has the name when the lock is granted.
    pub(crate) fn lock_role_named(&self, name: &str, purpose: Purpose) -> Result<Arc<Role>> {
        loop {
            let oid = self.role_named(name)?;
            if let Some(role) = self.lock_role(oid, purpose)?
                && self.role_named(name)? == oid
            {
                return Ok(role);
            }
            self.check_interrupts()?;
        }
    }

    /// Likewise.
    pub(crate) fn lock_database_named(
        &self,
        name: &str,
        purpose: Purpose,
    ) -> Result<Arc<Database>> {
        loop {
            let database = self.database_named(name)?;
            let oid = database.definition().oid;
            self.lock_everywhere(&format!("database {oid}"), purpose.mode())?;
            if Arc::ptr_eq(&database, &self.database_named(name)?) {
                return Ok(database);
            }
            self.check_interrupts()?;
        }
    }

    /// Keeps others from giving the name to a role. The caller then checks that it is free.
    pub(crate) fn reserve_role_name(&self, name: &str) -> Result<()> {
        self.lock_everywhere(&format!("role name {name}"), RowMode::KeyExclusive)
    }

    /// Likewise.
    pub(crate) fn reserve_database_name(&self, name: &str) -> Result<()> {
        self.lock_everywhere(&format!("database name {name}"), RowMode::KeyExclusive)
    }

    fn lock_everywhere(&self, name: &str, mode: RowMode) -> Result<()> {
        let transaction = self.transaction();
        let patience = self.settings().lock_timeout.unwrap_or(PATIENCE);
        let start = Instant::now();
        loop {
            let before = transaction.lock_mark();
            self.acquire(transaction.lock_name_in(name.as_bytes(), mode))?;
            let Some(rival) = self.other_database_holding(name, mode) else {
                return Ok(());
            };
            transaction.release_locks_since(before);
            if start.elapsed() >= patience {
                return Err(error!(
                    LOCK_NOT_AVAILABLE,
                    "canceling statement due to lock timeout"
                )
                .detail(format!(
                    "A transaction in database \"{}\" has locked {name}.",
                    rival.definition().name
                )));
            }
            // The two may have met and both stepped back, so they come again at different times.
            self.sleep(Duration::from_micros(rand::random_range(1_000..4_000)))?;
        }
    }

    fn other_database_holding(&self, name: &str, mode: RowMode) -> Option<Arc<Database>> {
        self.instance.databases().into_iter().find(|database| {
            !Arc::ptr_eq(database, self.database())
                && database.data.holds_name_against(name.as_bytes(), mode)
        })
    }
}
