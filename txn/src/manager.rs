//! The databases of one store, and the thread that reclaims their larger heaps of garbage.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread::{self, JoinHandle};

use lockpoint_storage::{SpaceId, Store, WriterId};
use parking_lot::{Mutex, MutexGuard};

use crate::lock::LockerId;
use crate::outcome::{Outcome, Outcomes};
use crate::versions::Versions;
use crate::{Database, Error, Result, TxnId};

/// How much the reclaimer does for one database before it turns to the next.
const RECLAIM_STEP_RECORDS: usize = 4096;

/// The owner of a store. Dropping it without [`Manager::close`] is as good as a crash.
pub struct Manager {
    store: Store,
    databases: Mutex<BTreeMap<SpaceId, Arc<Database>>>,
    common: Arc<Common>,
}

/// What the databases of one manager share.
#[derive(Default)]
pub(crate) struct Common {
    last_transaction: AtomicU64,
    last_locker: AtomicU64,
    reclaimer: Mutex<Reclaimer>,
    pub outcomes: Outcomes,
    /// The names of the transactions that are prepared, or about to be.
    pub prepared_names: Mutex<BTreeSet<String>>,
}

/// The thread runs only while there is a backlog.
#[derive(Default)]
struct Reclaimer {
    is_enabled: bool,
    backlog: VecDeque<Arc<Versions>>,
    thread: Option<JoinHandle<()>>,
}

impl Manager {
    /// Opens the databases of a recovered store, with their prepared transactions locked again.
    pub fn new(store: Store) -> Manager {
        let common = Arc::new(Common::default());
        common.reclaimer.lock().is_enabled = store.options().background;
        common.outcomes.remember_from(WriterId(store.log_end()));
        let databases = store
            .spaces()
            .into_iter()
            .map(|space| (space.id(), Database::new(space, common.clone())));
        let databases: BTreeMap<_, _> = databases.collect();
        for (writer, state) in store.take_prepared() {
            databases[&writer.space().id()].recover_prepared(writer, &state);
        }
        Manager {
            databases: Mutex::new(databases),
            store,
            common,
        }
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    /// From now on, only the outcomes of later writers are told.
    pub fn forget_outcomes(&self) {
        self.common
            .outcomes
            .remember_from(WriterId(self.store.log_end()));
    }

    /// What became of a writer, in whichever database.
    pub fn outcome_of(&self, writer: WriterId) -> Outcome {
        if writer.0 >= self.store.log_end() {
            return Outcome::Future;
        }
        let databases = self.databases();
        if databases.iter().any(|it| it.versions.is_writing(writer)) {
            return Outcome::InProgress;
        }
        self.common.outcomes.of_ended(writer)
    }

    /// In order of creation.
    pub fn databases(&self) -> Vec<Arc<Database>> {
        self.databases.lock().values().cloned().collect()
    }

    /// Durably creates a database, empty or as a copy-on-write clone of `template`.
    pub fn create_database(
        &self,
        label: &[u8],
        template: Option<&Database>,
    ) -> Result<Arc<Database>> {
        let create = || {
            Ok(self
                .store
                .create_space(label, template.map(Database::space))?)
        };
        let space = match template {
            Some(template) => template.versions.while_settled(create)?,
            None => create()?,
        };
        let database = Database::new(space, self.common.clone());
        self.databases
            .lock()
            .insert(database.space.id(), database.clone());
        Ok(database)
    }

    /// Durably gives a database the contents of `source`, which nobody writes to. Connections stay valid, but the
    /// caller must keep their transactions from reading meanwhile.
    pub fn restore_database(&self, database: &Database, source: &Database) -> Result<()> {
        database
            .versions
            .while_settled(|| Ok(self.store.restore_space(&database.space, &source.space)?))
    }

    /// Durably replaces the label that a database was created with.
    pub fn relabel_database(&self, database: &Database, label: &[u8]) -> Result<()> {
        Ok(self.store.relabel_space(&database.space, label)?)
    }

    /// Durably drops a database. A transaction still open in it finds its tables gone.
    pub fn drop_database(&self, database: &Database) -> Result<()> {
        self.store.drop_space(&database.space)?;
        self.databases.lock().remove(&database.space.id());
        database.versions.abandon()
    }

    /// Shuts down, with [`Store::discard_if_new`].
    pub fn discard_if_new(&self) -> Result<()> {
        self.common.stop_reclaimer();
        Ok(self.store.discard_if_new()?)
    }

    /// Shuts down cleanly. Garbage that is left is collected at the next start.
    pub fn close(&self) -> Result<()> {
        self.common.stop_reclaimer();
        Ok(self.store.close()?)
    }
}

impl Drop for Manager {
    fn drop(&mut self) {
        self.common.stop_reclaimer();
    }
}

impl Common {
    pub fn next_transaction(&self) -> TxnId {
        TxnId(self.last_transaction.fetch_add(1, Ordering::Relaxed) + 1)
    }

    pub fn last_transaction(&self) -> TxnId {
        TxnId(self.last_transaction.load(Ordering::Relaxed))
    }

    pub fn next_locker(&self) -> LockerId {
        LockerId(self.last_locker.fetch_add(1, Ordering::Relaxed) + 1)
    }

    /// `limit` is the most transactions that may be prepared at once, in all databases.
    pub fn reserve_prepared_name(&self, name: &str, limit: usize) -> Result<()> {
        let mut names = self.prepared_names.lock();
        if names.contains(name) {
            return Err(Error::NameInUse(name.to_owned()));
        }
        if names.len() >= limit {
            return Err(Error::TooManyPrepared);
        }
        names.insert(name.to_owned());
        Ok(())
    }

    /// Returns false if no thread can take the work.
    pub fn reclaim_later(self: &Arc<Self>, versions: &Arc<Versions>) -> bool {
        let mut reclaimer = self.reclaimer.lock();
        if reclaimer.is_enabled && reclaimer.thread.is_none() {
            let common = self.clone();
            reclaimer.thread = thread::Builder::new()
                .name("reclaimer".into())
                .spawn(move || common.reclaim())
                .ok();
        }
        if reclaimer.thread.is_some()
            && !reclaimer
                .backlog
                .iter()
                .any(|queued| Arc::ptr_eq(queued, versions))
        {
            reclaimer.backlog.push_back(versions.clone());
        }
        reclaimer.thread.is_some()
    }

    fn reclaim(&self) {
        let mut reclaimer = self.reclaimer.lock();
        while let Some(versions) = reclaimer
            .backlog
            .pop_front()
            .filter(|_| reclaimer.is_enabled)
        {
            // An error here has no client to go to; the next one to touch the same pages gets it.
            if let Ok(false) =
                MutexGuard::unlocked(&mut reclaimer, || versions.collect(RECLAIM_STEP_RECORDS))
            {
                reclaimer.backlog.push_back(versions);
            }
        }
        reclaimer.backlog.clear();
        reclaimer.thread = None;
    }

    fn stop_reclaimer(&self) {
        let mut reclaimer = self.reclaimer.lock();
        reclaimer.is_enabled = false;
        let thread = reclaimer.thread.take();
        drop(reclaimer);
        if let Some(thread) = thread {
            // A thread that panicked has already said why.
            _ = thread.join();
        }
    }
}
