//! Named states of a database. A snapshot is a clone that nobody can connect to, so taking one, and going back to
//! it, copies a page table and no pages.

use std::sync::Arc;

use lockpoint_planner::catalog::Catalog;
use lockpoint_txn::lock::LockTable;
use lockpoint_types::identifier::NAME_BYTES_MAX;
use lockpoint_types::{Error, Result, bail, error};

use super::database::last_oid_in;
use super::{Database, DatabaseDefinition, Instance, Label, Registry};
use crate::lock_text::OrSql;

const SNAPSHOTS_MAX: usize = 10_000;

pub(super) struct NamedSnapshot {
    pub data: Arc<lockpoint_txn::Database>,
    /// Read from `data` when first needed, if it was not at hand.
    pub catalog: Option<Arc<Catalog>>,
}

impl Instance {
    /// Durably remembers the committed state of a database, in place of any earlier snapshot of that name.
    pub(crate) fn take_snapshot(
        &self,
        database: &Database,
        name: &str,
        own_pid: i32,
    ) -> Result<()> {
        if !(1..=NAME_BYTES_MAX).contains(&name.len()) {
            bail!(
                INVALID_NAME,
                "the name of a snapshot must have from 1 to {NAME_BYTES_MAX} bytes"
            );
        }
        let registry = self.registry.lock();
        let mut snapshots = database.snapshots.lock();
        if snapshots.len() >= SNAPSHOTS_MAX && !snapshots.contains_key(name) {
            bail!(
                PROGRAM_LIMIT_EXCEEDED,
                "a database cannot have more than {SNAPSHOTS_MAX} snapshots"
            );
        }
        let label = Label::Snapshot {
            database: database.definition().oid,
            name: name.to_owned(),
        };
        let copy = self.copy_of(&registry, database, &label, Some(own_pid))?;
        let earlier = snapshots.insert(name.to_owned(), copy);
        if let Some(earlier) = earlier {
            self.manager.drop_database(&earlier.data).or_sql()?;
        }
        Ok(())
    }

    /// Reads the catalog of a snapshot that an earlier run took, and brings the snapshot up to date.
    pub(crate) fn open_snapshot(
        &self,
        database: &Database,
        name: &str,
        keep_up: impl FnOnce(&Arc<Database>) -> Result<()>,
    ) -> Result<()> {
        let data = match database.snapshots.lock().get(name) {
            Some(NamedSnapshot {
                data,
                catalog: None,
            }) => data.clone(),
            _ => return Ok(()),
        };
        let definition = DatabaseDefinition::clone(&database.definition());
        let opened = Database::open(
            data.clone(),
            definition,
            None,
            &self.settings,
            self.built_ins,
        )?;
        self.shared.skip_oids_to(last_oid_in(&opened.catalog().0))?;
        keep_up(&opened)?;
        if let Some(snapshot) = database
            .snapshots
            .lock()
            .get_mut(name)
            .filter(|it| Arc::ptr_eq(&it.data, &data))
        {
            snapshot.catalog = Some(opened.catalog().0);
        }
        Ok(())
    }

    /// Durably puts a snapshot back. Its sessions stay connected, but only `own_pid` may have a transaction.
    pub(crate) fn rewind(&self, database: &Database, name: &str, own_pid: i32) -> Result<()> {
        let registry = self.registry.lock();
        let mut snapshots = database.snapshots.lock();
        let Some(snapshot) = snapshots.get_mut(name) else {
            return Err(unknown(name, snapshots.keys()));
        };
        let catalog = match &snapshot.catalog {
            Some(catalog) => catalog.clone(),
            // It was taken just now, while the catalog was changing.
            None => Arc::new(super::database::load(&snapshot.data, self.built_ins)?),
        };

        let _no_new_transaction = database.rewinding.write();
        let open = registry.open_transactions(database, Some(own_pid));
        if let Some((first, _)) = open.first() {
            return Err(error!(
                OBJECT_IN_USE,
                "cannot rewind to \"{name}\" while {first} is open"
            )
            .detail(describe(&open))
            .hint(
                "Commit it or roll it back, or end its session with pg_terminate_backend(pid).",
            ));
        }
        self.manager
            .restore_database(&database.data, &snapshot.data)
            .or_sql()?;
        database.replace_catalog(catalog, |pid| registry.backends.contains_key(&pid));
        Ok(())
    }

    pub(crate) fn drop_snapshot(&self, database: &Database, name: &str) -> Result<()> {
        let mut snapshots = database.snapshots.lock();
        let snapshot = snapshots
            .remove(name)
            .ok_or_else(|| unknown(name, snapshots.keys()))?;
        self.manager.drop_database(&snapshot.data).or_sql()
    }

    /// A copy-on-write clone under a label of its own.
    pub(super) fn copy_of(
        &self,
        registry: &Registry,
        source: &Database,
        label: &Label,
        own_pid: Option<i32>,
    ) -> Result<NamedSnapshot> {
        let (catalog, version) = source.catalog();
        let data = match self
            .manager
            .create_database(&label.to_bytes(), Some(&source.data))
        {
            Err(lockpoint_txn::Error::TemplateInUse) => {
                let name = &source.definition().name;
                return Err(error!(
                    OBJECT_IN_USE,
                    "source database \"{name}\" is being accessed by other users"
                )
                .detail(describe(&registry.open_transactions(source, own_pid)))
                .hint("Idle connections may stay, but open transactions must end."));
            }
            outcome => outcome.or_sql()?,
        };
        // The catalog serves the copy too, unless it changed while the pages were being shared.
        Ok(NamedSnapshot {
            data,
            catalog: (source.catalog_version() == version).then_some(catalog),
        })
    }
}

impl Registry {
    /// Oldest first: what to call each, and what its session is doing.
    fn open_transactions(
        &self,
        database: &Database,
        except_pid: Option<i32>,
    ) -> Vec<(String, String)> {
        let reports = database.data.inspect_locks(LockTable::transactions);
        let others = reports
            .into_iter()
            .filter(|report| Some(report.pid) != except_pid)
            .map(|report| {
                let doing =
                    self.backends
                        .get(&report.pid)
                        .map_or("has no session".to_owned(), |backend| {
                            let activity = backend.activity.lock();
                            let statement =
                                &activity.query[..activity.query.floor_char_boundary(300)];
                            format!(
                                "is {}; its last statement: {statement}",
                                activity.state.name()
                            )
                        });
                (
                    format!("transaction {} (pid {})", report.identity.id.0, report.pid),
                    doing,
                )
            });
        others.collect()
    }
}

fn describe(transactions: &[(String, String)]) -> String {
    transactions
        .iter()
        .map(|(name, doing)| format!("The open {name} {doing}"))
        .collect::<Vec<_>>()
        .join("\n")
}

fn unknown<'a>(name: &str, known: impl Iterator<Item = &'a String>) -> Error {
    let known: Vec<_> = known.take(20).map(String::as_str).collect();
    error!(UNDEFINED_OBJECT, "snapshot \"{name}\" does not exist").hint(match known[..] {
        [] => "Take one with lockpoint.snapshot(name). A clone does not inherit its template's."
            .to_owned(),
        _ => format!("This database has: {}.", known.join(", ")),
    })
}
