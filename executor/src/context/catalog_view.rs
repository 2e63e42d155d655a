//! The catalog as one session sees it: the latest committed one, with its own transaction's changes on top.
//!
//! Changes are a log that is replayed whenever the committed catalog moves. Locks keep two transactions from changing
//! one object, and a committer publishes before it unlocks, so whoever locks an object and then refreshes sees its
//! latest definition.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use lockpoint_planner::catalog::{Catalog, Object, PG_CATALOG};
use lockpoint_planner::{Authority, Context as PlannerContext};
use lockpoint_txn::{TableMode, Wait};
use lockpoint_types::{Oid, Result};

use super::Context;
use crate::instance::CatalogChange;

pub(super) struct CatalogView {
    catalog: Arc<Catalog>,
    /// Of the committed catalog underneath.
    version: u64,

    /// The schemas to search, resolved on first use.
    search_path: Option<Rc<[Oid]>>,
}

impl CatalogView {
    pub(crate) fn new((catalog, version): (Arc<Catalog>, u64)) -> CatalogView {
        CatalogView {
            catalog,
            version,

            search_path: None,
        }
    }
}

impl Context {
    pub(crate) fn catalog(&self) -> Arc<Catalog> {
        self.view.borrow().catalog.clone()
    }

    /// Catches up with what other sessions have committed.
    #[inline]
    pub(crate) fn refresh_catalog(&self) {
        if self.view.borrow().version != self.database().catalog_version() {
            self.rebuild_catalog();
        }
        self.refresh_roles();
    }

    pub(super) fn rebuild_catalog(&self) {
        {
            let view = &mut *self.view.borrow_mut();
            (view.catalog, view.version) = self.database().catalog();
            for change in &self.transaction.borrow().catalog_changes {
                change.apply(Arc::make_mut(&mut view.catalog));
            }
        }
        self.forget_plans();
    }

    pub(super) fn forget_search_path(&self) {
        self.view.borrow_mut().search_path = None;
    }

    /// Adds or replaces an object, or removes it. The caller holds a lock that keeps other writers off it.
    pub(crate) fn change_catalog(&self, oid: Oid, object: Option<Arc<Object>>) {
        let change = CatalogChange { oid, object };
        change.apply(Arc::make_mut(&mut self.view.borrow_mut().catalog));
        self.transaction.borrow_mut().catalog_changes.push(change);
        self.forget_plans();
    }

    /// The last change to each object, in OID order.
    pub(crate) fn net_catalog_changes(&self) -> Vec<CatalogChange> {
        let state = self.transaction.borrow();
        let last: BTreeMap<Oid, &CatalogChange> = state
            .catalog_changes
            .iter()
            .map(|change| (change.oid, change))
            .collect();
        last.into_values().cloned().collect()
    }

    /// Locks a relation, or any other object, until the transaction ends. The catalog is then up to date for it.
    pub(crate) fn lock_relation(&self, oid: Oid, mode: TableMode) -> Result<()> {
        self.acquire(self.transaction().lock_table(oid, mode, Wait::Block))
            .map(|()| self.refresh_catalog())
    }

    /// Locks a name in a schema, whether or not an object bears it.
    pub(crate) fn lock_catalog_name(&self, schema: Oid, name: &str) -> Result<()> {
        self.acquire(
            self.transaction()
                .lock_name(format!("{schema}.{name}").as_bytes()),
        )
        .map(|()| self.refresh_catalog())
    }

    /// Locks an object's row of the catalog against other writers.
    pub(crate) fn lock_catalog_object(&self, oid: Oid) -> Result<()> {
        self.acquire(self.transaction().lock_name(oid.to_string().as_bytes()))
            .map(|()| self.refresh_catalog())
    }

    pub(crate) fn temp_schema_name(&self) -> String {
        format!("pg_temp_{}", self.pid())
    }

    pub(crate) fn temp_schema(&self) -> Option<Oid> {
        self.has_used_temp
            .get()
            .then(|| Some(self.catalog().schema_named(&self.temp_schema_name())?.oid))?
    }

    /// The schemas of `search_path` that exist and may be used, without the implicit ones.
    pub(crate) fn explicit_search_path(&self) -> Vec<Oid> {
        let catalog = self.catalog();
        let mut schemas = Vec::new();
        for name in &self.settings().search_path {
            let schema = match name.as_str() {
                "$user" => catalog
                    .schema_named(&self.current_user())
                    .map(|schema| schema.oid),
                "pg_temp" => self.temp_schema(),
                name => catalog.schema_named(name).map(|schema| schema.oid),
            };
            schemas.extend(
                schema.filter(|&schema| {
                    !schemas.contains(&schema) && self.check_usage(schema).is_ok()
                }),
            );
        }
        schemas
    }

    /// The schemas in which names are looked up, in order.
    pub(crate) fn search_path(&self) -> Rc<[Oid]> {
        if let Some(path) = &self.view.borrow().search_path {
            return path.clone();
        }
        let explicit = self.explicit_search_path();
        let implicit = self
            .temp_schema()
            .into_iter()
            .chain([PG_CATALOG])
            .filter(|schema| !explicit.contains(schema));
        let path = implicit.chain(explicit.iter().copied()).collect();
        self.view.borrow_mut().search_path.insert(path).clone()
    }

    /// Lends what the planner needs.
    pub(crate) fn with_planner<T>(&self, body: impl FnOnce(PlannerContext) -> T) -> T {
        body(PlannerContext {
            catalog: &self.catalog(),
            search_path: &self.search_path(),
            temp_schema: self.temp_schema(),
            database: &self.database().definition().name,
            library: self.library(),
            env: self,
            statistics: self,
            authority: self,
            is_stored_sql: false,
        })
    }
}
