//! The state that all sessions share: databases, roles and the list of sessions.

mod backend;
mod built_in;
mod counters;
mod database;
pub(crate) mod disk;
mod faults;
mod load;
mod locale;
mod open;
mod password;
mod roles;
mod samples;
mod shared;
mod sign_in;
mod snapshots;

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

pub use backend::{
    Activity, ActivityState, Backend, ConnectRequest, Encryption, Interrupt, Notification,
};
pub(crate) use built_in::{BuiltIns, INFORMATION_SCHEMA, LOCKPOINT_SCHEMA, created_extension};
pub(crate) use counters::{Accesses, Counters, DatabaseCounts, RelationCounts};
pub(crate) use database::{CatalogChange, Unfinished, tree_of};
pub use database::{Database, DatabaseDefinition};
pub(crate) use faults::{Fault, Injection};
pub(crate) use load::{AdmissionWait, Entrant, Ticket};
pub(crate) use locale::{LocaleChoice, Provider};
use lockpoint_txn::storage::{Lsn, WriterId};
use lockpoint_txn::{Manager, Outcome, Store};
use lockpoint_types::{Error, Result, Timestamp, bail, error};
use open::Label;
pub use open::Location;
use parking_lot::Mutex;
pub use password::Verifier;
pub(crate) use password::is_md5_hash;
pub(crate) use roles::{
    BOOTSTRAP_ROLE, CHECKPOINT_ROLE, DATABASE_OWNER_ROLE, Membership, READ_ALL_SETTINGS_ROLE,
    READ_ALL_STATS_ROLE, Role, Roles, SIGNAL_BACKEND_ROLE,
};
pub(crate) use samples::{CHANGES_PER_TICK, Samples, TableState};
use shared::SharedCatalog;
pub(crate) use shared::{SharedChange, name_in_entry};

use crate::lock_text::OrSql;
use crate::settings::Settings;

pub struct Instance {
    manager: Manager,
    /// The defaults, as changed on the command line.
    pub settings: Settings,
    pub started_at: Timestamp,
    /// Where the log ended then.
    pub(crate) first_lsn: Lsn,
    pub(crate) built_ins: BuiltIns,
    /// What the race finder knows, which only it can read.
    pub(crate) history: OnceLock<Box<dyn Any + Send + Sync>>,
    /// Likewise for the live page, on a server that serves it.
    pub(crate) monitor: OnceLock<Box<dyn Any + Send + Sync>>,
    /// Likewise for `pg_stat_statements`.
    pub(crate) statement_statistics: OnceLock<Box<dyn Any + Send + Sync>>,
    pub(crate) shared: SharedCatalog,
    /// The space that marks the data as provisional, while it is.
    provisional: Mutex<Option<Arc<lockpoint_txn::Database>>>,
    /// One mutex, so that a database cannot gain a session while it is being dropped.
    registry: Mutex<Registry>,
}

#[derive(Default)]
struct Registry {
    databases: BTreeMap<String, Arc<Database>>,
    backends: BTreeMap<i32, Arc<Backend>>,
    last_pid: i32,
    closing: bool,
}

impl Instance {
    pub fn store(&self) -> &Store {
        self.manager.store()
    }

    pub(crate) fn outcome_of(&self, writer: WriterId) -> Outcome {
        self.manager.outcome_of(writer)
    }

    pub fn max_connections(&self) -> usize {
        self.settings
            .text_of("max_connections")
            .parse()
            .unwrap_or(1)
    }

    /// How long a client may take to sign in.
    pub fn authentication_timeout(&self) -> Duration {
        self.settings
            .duration_of("authentication_timeout")
            .unwrap_or(Duration::MAX)
    }

    /// Tells every session to end, and admits no more.
    pub fn end_sessions(&self) {
        let mut registry = self.registry.lock();
        registry.closing = true;
        for backend in registry.backends.values() {
            backend.interrupt(Interrupt::Terminate);
        }
    }

    /// Takes a last checkpoint, so that the next start has nothing to recover. The sessions must have ended.
    pub fn close(&self) -> Result<()> {
        self.manager.close().or_sql()
    }

    /// Cancels the statement that a session is running, if there is one.
    pub fn cancel(&self, pid: i32) {
        if let Some(backend) = self.backend(pid) {
            backend.interrupt(Interrupt::Cancel);
        }
    }

    pub(crate) fn backend(&self, pid: i32) -> Option<Arc<Backend>> {
        self.registry.lock().backends.get(&pid).cloned()
    }

    pub(crate) fn backends(&self) -> Vec<Arc<Backend>> {
        self.registry.lock().backends.values().cloned().collect()
    }

    pub fn databases(&self) -> Vec<Arc<Database>> {
        self.registry.lock().databases.values().cloned().collect()
    }

    pub fn database(&self, name: &str) -> Result<Arc<Database>> {
        self.registry.lock().database(name).cloned()
    }

    pub(crate) fn admit(&self, request: &ConnectRequest) -> Result<Arc<Backend>> {
        let role = self
            .roles()
            .find(&request.user)
            .map_or(BOOTSTRAP_ROLE, |role| role.oid);
        let mut registry = self.registry.lock();
        if registry.closing {
            bail!(CANNOT_CONNECT_NOW, "the database system is shutting down");
        }
        if registry.backends.len() >= self.max_connections() {
            return Err(
                error!(TOO_MANY_CONNECTIONS, "sorry, too many clients already")
                    .hint("Start the server with a higher -c max_connections=N."),
            );
        }
        let database = registry.database(&request.database)?.clone();
        if !database.definition().allow_connections {
            bail!(
                OBJECT_NOT_IN_PREREQUISITE_STATE,
                "database \"{}\" is not currently accepting connections",
                request.database
            );
        }
        let pid = (registry.last_pid..i32::MAX)
            .chain(0..)
            .map(|pid| pid + 1)
            .find(|pid| !registry.backends.contains_key(pid));
        registry.last_pid = pid.unwrap_or(1);
        database.counters.lock().totals.sessions += 1;
        let backend = Arc::new(Backend::new(registry.last_pid, database, role, request));
        registry.backends.insert(backend.pid, backend.clone());
        Ok(backend)
    }

    pub(crate) fn dismiss(&self, backend: &Backend) {
        self.registry.lock().backends.remove(&backend.pid);
    }

    /// Creates a database as a copy-on-write clone. The template may have sessions, but none with uncommitted changes.
    pub fn create_database(&self, definition: DatabaseDefinition, template: &str) -> Result<()> {
        self.create_database_in(LocaleChoice::default(), definition, template)
    }

    /// Likewise, with a locale that need not be the template's.
    pub(crate) fn create_database_in(
        &self,
        locale: LocaleChoice,
        mut definition: DatabaseDefinition,
        template: &str,
    ) -> Result<()> {
        let mut registry = self.registry.lock();
        registry.check_free(&definition.name)?;
        let template = registry.databases.get(template).ok_or_else(|| {
            error!(
                INVALID_CATALOG_NAME,
                "template database \"{template}\" does not exist"
            )
        })?;
        definition.locale = locale::choose(locale, template, &self.settings)?;
        definition.oid = self.shared.new_oid()?;
        let copy = self.copy_of(&registry, template, &Label::database(&definition), None)?;
        registry.add(Database::open(
            copy.data,
            definition,
            copy.catalog,
            &self.settings,
            self.built_ins,
        )?);
        Ok(())
    }

    /// Fails if the database has a session or a prepared transaction.
    pub(crate) fn check_unused(&self, database: &Arc<Database>) -> Result<()> {
        self.registry.lock().check_unused(database)
    }

    pub(crate) fn drop_database(&self, name: &str) -> Result<()> {
        let mut registry = self.registry.lock();
        let database = registry.database(name)?;
        registry.check_unused(database)?;
        self.manager.drop_database(&database.data).or_sql()?;
        let snapshots = std::mem::take(&mut *database.snapshots.lock());
        registry.databases.remove(name);
        for snapshot in snapshots.values() {
            self.manager.drop_database(&snapshot.data).or_sql()?;
        }
        Ok(())
    }

    /// The changes must be committed, and their locks still held.
    pub(crate) fn publish(&self, changes: &[SharedChange]) {
        if changes.is_empty() {
            return;
        }
        self.shared.publish_roles(changes);
        let mut registry = self.registry.lock();
        // Databases may have traded names, so all are taken out before any is put back.
        let mut altered = Vec::new();
        for definition in changes.iter().filter_map(SharedChange::as_database) {
            let found = registry.databases.extract_if(.., |_, database| {
                database.definition().oid == definition.oid
            });
            altered.extend(found.map(|(_, database)| (database, definition)));
        }
        for (database, definition) in altered {
            // `ALTER DATABASE` has checked that they apply.
            if let Ok(settings) = definition.override_settings(&self.settings) {
                database.data.set_control(settings.control);
            }
            *database.definition.lock() = definition.clone();
            registry.add(database);
        }
    }

    /// The roles as last committed.
    pub fn roles(&self) -> Arc<Roles> {
        self.shared.roles()
    }
}

impl Registry {
    fn add(&mut self, database: Arc<Database>) {
        self.databases
            .insert(database.definition().name.clone(), database);
    }

    fn database(&self, name: &str) -> Result<&Arc<Database>> {
        self.databases
            .get(name)
            .ok_or_else(|| unknown_database(name))
    }

    /// A name is taken too if a prepared transaction is to give it to a database.
    fn check_free(&self, name: &str) -> Result<()> {
        if self.databases.contains_key(name) {
            return Err(duplicate_database(name));
        }
        for prepared in self.databases.values().flat_map(|it| it.data.prepared()) {
            let changes = Unfinished::of(&prepared)?.shared_changes;
            let mut altered = changes.iter().filter_map(SharedChange::as_database);
            if altered.any(|definition| definition.name == name) {
                return Err(duplicate_database(name));
            }
        }
        Ok(())
    }

    fn check_unused(&self, database: &Arc<Database>) -> Result<()> {
        let detail = match self
            .backends
            .values()
            .filter(|backend| Arc::ptr_eq(&backend.database, database))
            .count()
        {
            0 if database.data.prepared().is_empty() => return Ok(()),
            0 => "It has a prepared transaction: see pg_prepared_xacts.".to_owned(),
            1 => "There is 1 other session using the database.".to_owned(),
            users => format!("There are {users} other sessions using the database."),
        };
        Err(error!(
            OBJECT_IN_USE,
            "database \"{}\" is being accessed by other users",
            database.definition().name
        )
        .detail(detail))
    }
}

pub(crate) fn unknown_database(name: &str) -> Error {
    error!(INVALID_CATALOG_NAME, "database \"{name}\" does not exist")
}

pub(crate) fn duplicate_database(name: &str) -> Error {
    error!(DUPLICATE_DATABASE, "database \"{name}\" already exists")
}

/// Reads a label or a catalog row.
pub(crate) fn decode<T: serde::de::DeserializeOwned>(json: &[u8]) -> Result<T> {
    serde_json::from_slice(json).map_err(|cause| {
        error!(
            DATA_CORRUPTED,
            "a stored definition cannot be read: {cause}"
        )
        .hint("The data may be from a newer version of Lockpoint.")
    })
}
