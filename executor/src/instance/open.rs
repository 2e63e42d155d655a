//! Finds what the spaces of a store hold, or fills a new store.

use std::path::{Path, PathBuf};

use std::sync::Arc;

use lockpoint_planner::catalog::FIRST_USER_OID;
use lockpoint_txn::storage::Space;
use lockpoint_txn::storage::archive::{Archive, Destination};
use lockpoint_txn::storage::folder::DiskFolder;
use lockpoint_txn::{Manager, Store};
use lockpoint_types::collation::Locale;
use lockpoint_types::{Oid, Result, Timestamp, error, log};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::shared::{SharedCatalog, disk, format_1};
use super::snapshots::NamedSnapshot;
use super::{BuiltIns, Database, DatabaseDefinition, Instance, Registry, decode};
use crate::lock_text::OrSql;
use crate::settings::Settings;

/// The databases of a new instance, with the OIDs that PostgreSQL gives them.
const FIRST_DATABASES: [(Oid, &str); 3] = [(1, "template1"), (4, "template0"), (5, "postgres")];

/// Where an instance keeps its data.
#[derive(Clone, Debug)]
pub enum Location {
    Memory,
    Folder(PathBuf),
}

/// What a space's label says it holds. The JSON of this is a disk format.
#[derive(Serialize, Deserialize)]
pub(super) enum Label {
    /// As it was created. The shared catalog has what it is now, if that differs.
    Database(disk::Database),
    /// The shared catalog.
    Shared,
    /// What format 1 has in its place.
    #[serde(skip_serializing)]
    Roles(Vec<format_1::Role>),
    Snapshot {
        database: Oid,
        name: String,
    },
    /// A space without data, the first to be made. While it exists, the rest was never finished and counts for nothing.
    Provisional,
}

impl Label {
    pub fn database(definition: &DatabaseDefinition) -> Label {
        Label::Database(definition.into())
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        disk::encode(self)
    }
}

impl Location {
    /// Opens the store, recovering it after a crash, or creates it.
    pub(crate) fn open_store(&self, settings: &Settings) -> Result<Store> {
        let cache_bytes = settings.bytes_of("shared_buffers");
        let store = match (self, settings.text_of("lockpoint.archive")) {
            (Location::Memory, "") => Store::in_memory(cache_bytes),
            (Location::Memory, _) => {
                let error = error!(
                    INVALID_PARAMETER_VALUE,
                    "a server in memory keeps no log to archive"
                );
                return Err(error.hint("Give --data DIR together with --archive."));
            }
            (Location::Folder(path), "") => Store::on_disk(path, cache_bytes, None),
            (Location::Folder(path), archive) => {
                Store::on_disk(path, cache_bytes, Some(destination(path, archive)?))
            }
        };
        store.or_sql()
    }
}

impl Instance {
    /// Reads the catalogs of a store. A new store is filled, provisionally until [`Instance::confirm`].
    pub(crate) fn load(
        store: Store,
        settings: Settings,
        built_ins: BuiltIns,
    ) -> Result<Arc<Instance>> {
        let manager = Manager::new(store);
        if labelled(&manager)?
            .first()
            .is_none_or(|(label, _)| matches!(label, Label::Provisional))
        {
            start_afresh(&manager, &super::locale::of_server(&settings)?)?;
        }
        let shared_space = shared_space(&manager, &settings)?;
        let (shared, mut altered) = SharedCatalog::load(&manager, &shared_space)?;
        let roles = shared.roles();
        let shared_oids = roles
            .iter()
            .map(|role| role.oid)
            .chain(altered.keys().copied());
        let mut last_oid = shared_oids.fold(FIRST_USER_OID, Oid::max);

        let mut registry = Registry::default();
        let mut provisional = None;
        for (label, data) in labelled(&manager)? {
            match label {
                Label::Database(as_created) => {
                    let as_created = DatabaseDefinition::from(as_created);
                    let definition = altered.remove(&as_created.oid).unwrap_or(as_created);
                    let database = Database::open(data, definition, None, &settings, built_ins)?;
                    last_oid = last_oid.max(database.last_oid_in_use()?);
                    registry.add(database);
                }
                Label::Snapshot { database, name } => {
                    if let Some(unwanted) = registry.adopt_snapshot(database, name, data) {
                        manager.drop_database(&unwanted).or_sql()?;
                    }
                }
                Label::Provisional => provisional = Some(data),
                Label::Shared | Label::Roles(_) => {}
            }
        }
        shared.resume_oids(last_oid)?;
        // What set the server up was no client's transaction.
        manager.forget_outcomes();
        Ok(Arc::new(Instance {
            first_lsn: manager.store().log_end(),
            manager,
            settings,
            started_at: Timestamp::now(),
            built_ins,
            history: Default::default(),
            monitor: Default::default(),
            statement_statistics: Default::default(),
            shared,
            provisional: Mutex::new(provisional),
            registry: Mutex::new(registry),
        }))
    }

    pub fn is_provisional(&self) -> bool {
        self.provisional.lock().is_some()
    }

    /// Gives up provisional data. If this instance began it, no file of it stays, in the data folder or the archive.
    pub fn abandon(&self) -> Result<()> {
        if self.is_provisional() {
            self.manager.discard_if_new().or_sql()
        } else {
            self.close()
        }
    }

    /// Makes provisional data count, and with that makes every commit so far durable.
    pub fn confirm(&self) -> Result<()> {
        if let Some(mark) = self.provisional.lock().take() {
            self.manager.drop_database(&mark).or_sql()?;
        }
        Ok(())
    }
}

impl Registry {
    /// Returns a space that a crash left behind: a snapshot that this one replaced, or this one if its database is gone.
    fn adopt_snapshot(
        &self,
        owner: Oid,
        name: String,
        data: Arc<lockpoint_txn::Database>,
    ) -> Option<Arc<lockpoint_txn::Database>> {
        let mut databases = self.databases.values();
        let Some(owner) = databases.find(|database| database.definition().oid == owner) else {
            return Some(data);
        };
        let snapshot = NamedSnapshot {
            data,
            catalog: None,
        };
        let replaced = owner.snapshots.lock().insert(name, snapshot)?;
        Some(replaced.data)
    }
}

/// Finds the shared catalog, or makes it of the roles of format 1.
fn shared_space(manager: &Manager, settings: &Settings) -> Result<Space> {
    for (label, data) in labelled(manager)? {
        match label {
            Label::Shared => {}
            Label::Roles(roles) => format_1::migrate(manager, &data, roles, settings)?,
            _ => continue,
        }
        return Ok(data.space().clone());
    }
    Err(error!(DATA_CORRUPTED, "the data has no list of roles"))
}

fn destination(data: &Path, archive: &str) -> Result<Destination> {
    let folder = DiskFolder::create(archive.as_ref()).or_sql()?;
    if Path::new(archive).canonicalize().ok() == data.canonicalize().ok() {
        return Err(error!(
            INVALID_PARAMETER_VALUE,
            "the archive cannot be the data folder itself"
        )
        .hint("Choose another folder, best on another disk."));
    }
    let warn = |warning: &str| log!(WARN, "WARNING: {warning}");
    Ok(Destination {
        archive: Archive::new(Arc::new(folder)),
        warn,
    })
}

/// In order of creation.
fn labelled(manager: &Manager) -> Result<Vec<(Label, Arc<lockpoint_txn::Database>)>> {
    manager
        .databases()
        .into_iter()
        .map(|data| Ok((decode(&data.space().label())?, data)))
        .collect()
}

fn start_afresh(manager: &Manager, locale: &Locale) -> Result<()> {
    // Last first, so that the mark outlives what it disowns.
    for data in manager.databases().iter().rev() {
        manager.drop_database(data).or_sql()?;
    }
    let databases = FIRST_DATABASES.map(|(oid, name)| {
        Label::database(&DatabaseDefinition {
            locale: locale.clone(),
            ..DatabaseDefinition::built_in(oid, name)
        })
    });
    let labels = [Label::Provisional, Label::Shared]
        .into_iter()
        .chain(databases);
    for label in labels {
        manager
            .create_database(&label.to_bytes(), None)
            .map(drop)
            .or_sql()?;
    }
    Ok(())
}
