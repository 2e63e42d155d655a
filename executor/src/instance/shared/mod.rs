//! The shared catalog: the definitions that belong to no one database. They are roles, and databases themselves.
//!
//! It is the first tree of a space of its own. A transaction writes there under the same commit record as in its own
//! database, so rollback, prepared transactions, recovery and backups need to know nothing of it. The space is never
//! cloned or rewound. It is read only at start-up; from then on a commit publishes its changes in memory.
//!
//! | Key | Value |
//! |---|---|
//! | `r`, OID | A role. One that is built in has no entry until it is altered |
//! | `d`, OID | A database that has been altered. Until then its space's label defines it |
//! | `o` | The last OID that was given out (`oids`) |

pub(super) mod disk;
pub(super) mod format_1;
mod oids;

use std::collections::BTreeMap;
use std::sync::Arc;

use lockpoint_txn::storage::{Cursor, Space, Stamp};
use lockpoint_txn::{Direction, KeyRange, Manager, Transaction, TreeId};
use lockpoint_types::{Oid, Result};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::{DatabaseDefinition, Role, Roles, decode};
use crate::lock_text::OrSql;

const ROLE: u8 = b'r';
const DATABASE: u8 = b'd';

/// A new definition, or a removal. A ready record holds these, in their disk form.
#[derive(Clone, Serialize, Deserialize)]
#[serde(from = "disk::Change", into = "disk::Change")]
pub(crate) enum SharedChange {
    PutRole(Arc<Role>),
    DropRole(Oid),
    PutDatabase(Arc<DatabaseDefinition>),
    /// Tidies up after a database whose space is gone.
    DropDatabase(Oid),
}

impl SharedChange {
    pub fn oid(&self) -> Oid {
        match self {
            SharedChange::PutRole(role) => role.oid,
            SharedChange::PutDatabase(database) => database.oid,
            SharedChange::DropRole(oid) | SharedChange::DropDatabase(oid) => *oid,
        }
    }

    pub fn key(&self) -> Vec<u8> {
        let kind = match self {
            SharedChange::PutRole(_) | SharedChange::DropRole(_) => ROLE,
            SharedChange::PutDatabase(_) | SharedChange::DropDatabase(_) => DATABASE,
        };
        key(kind, self.oid())
    }

    fn value(&self) -> Option<Vec<u8>> {
        match self {
            SharedChange::PutRole(role) => Some(disk::encode(&disk::Role::from(&**role))),
            SharedChange::PutDatabase(database) => {
                Some(disk::encode(&disk::Database::from(&**database)))
            }
            SharedChange::DropRole(_) | SharedChange::DropDatabase(_) => None,
        }
    }

    pub fn apply_to_roles(&self, roles: &mut Arc<Roles>) {
        match self {
            SharedChange::PutRole(role) => Arc::make_mut(roles).put(role.clone()),
            SharedChange::DropRole(oid) => Arc::make_mut(roles).remove(*oid),
            SharedChange::PutDatabase(_) | SharedChange::DropDatabase(_) => {}
        }
    }

    pub fn as_database(&self) -> Option<&Arc<DatabaseDefinition>> {
        match self {
            SharedChange::PutDatabase(database) => Some(database),
            _ => None,
        }
    }
}

fn key(kind: u8, oid: Oid) -> Vec<u8> {
    [&[kind][..], &oid.to_be_bytes()].concat()
}

pub(crate) struct SharedCatalog {
    space: Space,
    roles: Mutex<Arc<Roles>>,
}

impl SharedCatalog {
    /// Reads what is committed, and returns with it the databases that have been altered. No transaction may be open
    /// but the prepared ones.
    pub(super) fn load(
        manager: &Manager,
        space: &Space,
    ) -> Result<(SharedCatalog, BTreeMap<Oid, DatabaseDefinition>)> {
        let mut undecided = Vec::new();
        for database in manager.databases() {
            undecided.extend(database.prepared_writers());
        }
        let is_committed = |stamp: Stamp| !undecided.contains(&stamp.writer);

        let mut roles = Roles::default();
        let mut databases = BTreeMap::new();
        let mut cursor = Cursor::new(TreeId::FIRST, KeyRange::default(), Direction::Forward);
        while cursor.advance(space, is_committed).or_sql()? {
            match cursor.key() {
                [ROLE, ..] => roles.put(Arc::new(decode::<disk::Role>(cursor.value())?.into())),
                [DATABASE, ..] => {
                    let database: DatabaseDefinition =
                        decode::<disk::Database>(cursor.value())?.into();
                    databases.insert(database.oid, database);
                }
                _ => {}
            }
        }
        let catalog = SharedCatalog {
            space: space.clone(),
            roles: Mutex::new(Arc::new(roles)),
        };
        Ok((catalog, databases))
    }

    pub fn space(&self) -> &Space {
        &self.space
    }

    /// As last committed.
    pub fn roles(&self) -> Arc<Roles> {
        self.roles.lock().clone()
    }

    pub fn has_entry_for_database(&self, oid: Oid) -> Result<bool> {
        let newest = self.space.newest_stamp(TreeId::FIRST, &key(DATABASE, oid));
        Ok(newest.or_sql()?.is_some())
    }

    /// The transaction must have locked what it changes against those of every database.
    pub fn write(&self, transaction: &Transaction, changes: &[SharedChange]) -> Result<()> {
        write(&self.space, transaction, changes)
    }

    pub(super) fn publish_roles(&self, changes: &[SharedChange]) {
        let mut roles = self.roles.lock();
        for change in changes {
            change.apply_to_roles(&mut roles);
        }
    }
}

fn write(space: &Space, transaction: &Transaction, changes: &[SharedChange]) -> Result<()> {
    for change in changes {
        transaction
            .change_shared(space, &change.key(), change.value().as_deref())
            .or_sql()?;
    }
    Ok(())
}

/// The name of the role or database that an entry defines, for whoever reads the log.
pub(crate) fn name_in_entry(key: &[u8], value: &[u8]) -> Option<String> {
    match key {
        [ROLE, ..] => Some(format!("role {}", decode::<disk::Role>(value).ok()?.name)),
        [DATABASE, ..] => Some(format!(
            "database {}",
            decode::<disk::Database>(value).ok()?.name
        )),
        _ => None,
    }
}
