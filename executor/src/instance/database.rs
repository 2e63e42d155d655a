//! One database and its committed catalog.
//!
//! The catalog is stored in the database's first tree, under the same log as its rows: the key is an object's OID,
//! big-endian, and the value is its [disk form](super::disk). An empty value says that a built-in object was dropped.

use lockpoint_planner::catalog::Relation;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use lockpoint_planner::ast::GrantClass;
use lockpoint_planner::catalog::{Acl, Catalog, FIRST_USER_OID, Grant, Object, UserTypeKind};
use lockpoint_txn::lock::{LockTable, Target};
use lockpoint_txn::{
    Connection, Direction, Isolation, KeyRange, Prepared, Scan, Transaction, TreeId,
};
use lockpoint_types::collation::Locale;
use lockpoint_types::{Oid, Result, error};
use parking_lot::{Mutex, RwLock};
use serde::{Deserialize, Serialize};

use super::faults::Faults;
use super::load::LoadControl;
use super::snapshots::NamedSnapshot;
use super::{BOOTSTRAP_ROLE, BuiltIns, SharedChange, decode, disk};
use crate::lock_text::OrSql;
use crate::settings::Settings;

#[derive(Clone, Debug)]
pub struct DatabaseDefinition {
    pub oid: Oid,
    pub name: String,
    pub owner: Oid,
    pub is_template: bool,
    pub allow_connections: bool,
    /// It does not bind superusers.
    pub connection_limit: i32,
    /// None until the first `GRANT` or `REVOKE`.
    pub grants: Option<Vec<Grant>>,
    /// From `ALTER DATABASE ... SET`.
    pub settings: Vec<(String, String)>,
    pub comment: Option<String>,
    pub locale: Locale,
}

impl DatabaseDefinition {
    /// The OID is given out when the database is created.
    pub fn named(name: &str) -> DatabaseDefinition {
        DatabaseDefinition {
            oid: 0,
            name: name.to_owned(),
            owner: BOOTSTRAP_ROLE,
            is_template: false,
            allow_connections: true,
            connection_limit: -1,
            grants: None,
            settings: Vec::new(),
            comment: None,
            locale: Locale::default(),
        }
    }

    pub(crate) fn acl(&self) -> Acl {
        match &self.grants {
            Some(grants) => Acl {
                owner: self.owner,
                grants: grants.clone(),
            },
            None => GrantClass::Databases.initial_acl(self.owner),
        }
    }

    pub(crate) fn transfer_to(&mut self, owner: Oid) {
        let mut acl = self.acl();
        acl.transfer_to(owner);
        self.owner = owner;
        self.grants = self.grants.is_some().then_some(acl.grants);
    }

    /// The server's settings, with this database's on top.
    pub(crate) fn override_settings(&self, of_server: &Settings) -> Result<Settings> {
        let mut settings = of_server.clone();
        for (name, locale) in [
            ("lc_collate", &self.locale.collate),
            ("lc_ctype", &self.locale.ctype),
        ] {
            if let Some(locale) = locale {
                settings.state_fact(name, locale.clone());
            }
        }
        settings.letters = self.locale.letters();
        settings.collation = self.locale.collation()?;
        for (name, value) in &self.settings {
            settings.set_for_database(name, value)?;
        }
        Ok(settings)
    }

    pub(super) fn built_in(oid: Oid, name: &str) -> DatabaseDefinition {
        DatabaseDefinition {
            oid,
            is_template: name.starts_with("template"),
            allow_connections: name != "template0",
            ..Self::named(name)
        }
    }
}

/// An object's new definition, or its removal.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct CatalogChange {
    pub oid: Oid,
    #[serde(with = "disk::embedded")]
    pub object: Option<Arc<Object>>,
}

impl CatalogChange {
    pub fn apply(&self, catalog: &mut Catalog) {
        match &self.object {
            Some(object) => catalog.put(object.clone()),
            None => drop(catalog.remove(self.oid)),
        }
    }

    pub fn write(&self, transaction: &Transaction) -> Result<()> {
        let key = self.oid.to_be_bytes();
        // A definition is no row. Whoever changed it has locked the object, or the name of a new one.
        let lock = transaction.waive_lock();
        match &self.object {
            Some(object) => {
                let json = disk::encode_object(object)?;
                transaction
                    .put(&lock, TreeId::FIRST, &key, json.as_bytes())
                    .or_sql()
            }
            None if self.oid < FIRST_USER_OID => {
                transaction.put(&lock, TreeId::FIRST, &key, &[]).or_sql()
            }
            None => transaction.delete(&lock, TreeId::FIRST, &key).or_sql(),
        }
    }
}

/// What a prepared transaction leaves for whoever finishes it. Its JSON is part of the ready record.
#[derive(Serialize, Deserialize)]
pub(crate) struct Unfinished {
    pub owner: String,
    /// These are in the tree already, and have yet to be published.
    pub catalog_changes: Vec<CatalogChange>,
    /// Likewise, in the shared catalog's.
    #[serde(default)]
    pub shared_changes: Vec<SharedChange>,
}

impl Unfinished {
    pub fn of(prepared: &Prepared) -> Result<Unfinished> {
        decode(&prepared.attachment)
    }
}

pub struct Database {
    pub data: Arc<lockpoint_txn::Database>,
    pub(super) definition: Mutex<Arc<DatabaseDefinition>>,
    catalog: Mutex<Arc<Catalog>>,
    /// Changes only while `catalog` is locked, and may be read without it.
    catalog_version: AtomicU64,
    /// The temporary schemas that a crash or a clone left behind, for the first session to drop.
    orphans: Mutex<Vec<Oid>>,
    pub(super) snapshots: Mutex<BTreeMap<String, NamedSnapshot>>,
    /// Held exclusively while the contents are replaced, and shared while a transaction begins.
    pub(super) rewinding: RwLock<()>,
    /// Held from the publication of a commit until its notifications are queued.
    pub(crate) notifying: Mutex<()>,
    pub(super) awaits_upkeep: AtomicBool,
    pub(crate) faults: Faults,
    pub(crate) counters: Mutex<super::Counters>,
    pub(crate) samples: super::Samples,
    pub(crate) load: Arc<LoadControl>,
}

impl Database {
    /// Reads the catalog unless it is given.
    pub(super) fn open(
        data: Arc<lockpoint_txn::Database>,
        definition: DatabaseDefinition,
        catalog: Option<Arc<Catalog>>,
        of_server: &Settings,
        built_ins: BuiltIns,
    ) -> Result<Arc<Database>> {
        data.set_control(definition.override_settings(of_server)?.control);
        let catalog = catalog.map_or_else(|| load(&data, built_ins).map(Arc::new), Ok)?;
        let orphans = orphans_in(&catalog, |_| false);
        Ok(Arc::new(Database {
            data,
            definition: Mutex::new(Arc::new(definition)),
            catalog: Mutex::new(catalog),
            catalog_version: AtomicU64::new(0),
            orphans: Mutex::new(orphans),
            snapshots: Mutex::default(),
            rewinding: RwLock::default(),
            notifying: Mutex::default(),
            awaits_upkeep: AtomicBool::new(false),
            faults: Faults::default(),
            counters: Mutex::default(),
            samples: super::Samples::default(),
            load: Arc::default(),
        }))
    }

    pub fn definition(&self) -> Arc<DatabaseDefinition> {
        self.definition.lock().clone()
    }

    /// The committed catalog and its version.
    pub fn catalog(&self) -> (Arc<Catalog>, u64) {
        let catalog = self.catalog.lock();
        (catalog.clone(), self.catalog_version())
    }

    #[inline]
    pub(crate) fn catalog_version(&self) -> u64 {
        self.catalog_version.load(Ordering::Acquire)
    }

    /// The changes must be committed, and their locks still held.
    pub(crate) fn publish(&self, changes: &[CatalogChange]) {
        let mut catalog = self.catalog.lock();
        for change in changes {
            change.apply(Arc::make_mut(&mut catalog));
        }
        self.catalog_version.fetch_add(1, Ordering::Release);
    }

    /// After a rewind. If no definition has changed since the snapshot, sessions keep their plans.
    pub(super) fn replace_catalog(
        &self,
        earlier: Arc<Catalog>,
        is_connected: impl Fn(i32) -> bool,
    ) {
        *self.orphans.lock() = orphans_in(&earlier, is_connected);
        let mut catalog = self.catalog.lock();
        if !Arc::ptr_eq(&catalog, &earlier) {
            *catalog = earlier;
            self.catalog_version.fetch_add(1, Ordering::Release);
        }
    }

    #[inline]
    pub(crate) fn between_rewinds<T>(&self, begin: impl FnOnce() -> T) -> T {
        let _shared = self.rewinding.read();
        begin()
    }

    /// The highest OID that its objects have, or that its prepared transactions have used or locked.
    pub(super) fn last_oid_in_use(&self) -> Result<Oid> {
        let mut last = last_oid_in(&self.catalog().0).max(self.definition().oid);
        for prepared in self.data.prepared() {
            let unfinished = Unfinished::of(&prepared)?;
            for change in unfinished.catalog_changes {
                last = last.max(change.object.as_deref().map_or(change.oid, last_oid_of));
            }
            for change in unfinished.shared_changes {
                last = last.max(change.oid());
            }
        }
        for lock in self.data.inspect_locks(LockTable::locks) {
            if let Target::Relation(oid) = lock.resource.target {
                last = last.max(oid);
            }
        }
        Ok(last)
    }

    pub(crate) fn take_orphans(&self) -> Vec<Oid> {
        std::mem::take(&mut self.orphans.lock())
    }
}

/// Objects come in OID order, so a type is known before what is made of it.
pub(super) fn load(data: &Arc<lockpoint_txn::Database>, built_ins: BuiltIns) -> Result<Catalog> {
    let mut catalog = built_ins.catalog.clone();
    let transaction = Connection::new(data.clone(), 0).begin(Isolation::ReadCommitted);
    let mut scan = Scan::new(
        transaction.committed_view(),
        TreeId::FIRST,
        KeyRange::default(),
        Direction::Forward,
    );
    while scan.advance(&transaction).or_sql()? {
        let oid = scan
            .key()
            .try_into()
            .map(Oid::from_be_bytes)
            .map_err(|_| error!(DATA_CORRUPTED, "a key of the catalog is not an OID"))?;
        let object = if scan.value().is_empty() {
            None
        } else {
            Some(Arc::new(disk::decode_object(scan.value())?))
        };
        CatalogChange { oid, object }.apply(&mut catalog);
    }
    Ok(catalog)
}

/// The temporary schemas whose sessions are gone.
fn orphans_in(catalog: &Catalog, is_connected: impl Fn(i32) -> bool) -> Vec<Oid> {
    let is_orphan = |name: &str| {
        name.strip_prefix("pg_temp_")
            .is_some_and(|pid| !pid.parse().is_ok_and(&is_connected))
    };
    let schemas = catalog.objects().filter_map(|object| object.as_schema());
    schemas
        .filter(|schema| is_orphan(&schema.name))
        .map(|schema| schema.oid)
        .collect()
}

pub(super) fn last_oid_in(catalog: &Catalog) -> Oid {
    catalog
        .objects()
        .map(|object| last_oid_of(object))
        .fold(FIRST_USER_OID, Oid::max)
}

/// An object may take further OIDs for its types and labels.
fn last_oid_of(object: &Object) -> Oid {
    let types = object
        .defined_type()
        .into_iter()
        .flat_map(|defined| [defined.ty.0, defined.array.0]);
    let labels = match object.as_type().map(|user_type| &user_type.kind) {
        Some(UserTypeKind::Enum(members)) => members.as_slice(),
        _ => &[],
    };
    types
        .chain(labels.iter().map(|member| member.oid))
        .fold(object.oid(), Oid::max)
}

impl Database {
    /// Whether some upkeep has to wait for a prepared transaction.
    pub(crate) fn awaits_upkeep(&self) -> bool {
        self.awaits_upkeep.load(Ordering::Acquire)
    }

    /// The definitions that prepared transactions have made.
    pub(crate) fn unpublished_objects(&self) -> Result<Vec<Arc<Object>>> {
        let mut objects = Vec::new();
        for prepared in self.data.prepared() {
            let changes = Unfinished::of(&prepared)?.catalog_changes;
            objects.extend(changes.into_iter().filter_map(|change| change.object));
        }
        Ok(objects)
    }

    pub(crate) fn set_awaits_upkeep(&self, awaits: bool) {
        self.awaits_upkeep.store(awaits, Ordering::Release);
    }
}

pub(crate) fn tree_of(relation: &Relation) -> TreeId {
    TreeId(relation.storage as u32)
}
