//! What running code is given: the transaction, the catalog, settings, memory and a way to wait.
//!
//! An operator sees nothing else of its session. It cannot end a transaction, change a setting or touch a portal. It
//! calls a user's function through the [`Host`], and tells what it reads and writes to the [`Observer`].
//!
//! A context stays on one thread and is reentered by the functions that its statements call, so every method takes
//! `&self` and no borrow is kept across a call that may run SQL or wait.

mod authority;
mod catalog_view;
mod client;
mod concurrently;
mod disclosure;
mod env;
mod epoch;
mod host;
pub(crate) mod memory;
mod observer;
mod rehearsal;
mod room_state;
mod shared_view;
mod statement;
mod statistics;
mod tally;
mod transaction;
mod wait;

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::time::Instant;

pub use client::{Client, Completion, Format, FormatList, Parked, ResultColumn, RowShape};
pub(crate) use disclosure::WITHHELD;
pub(crate) use host::{Callsite, CursorListing, Host, Lookup, StatementListing, TriggerCall};
use lockpoint_txn::Connection;
use lockpoint_types::{Error, Library, Oid, Random, Result, Severity};
pub(crate) use memory::{Reservation, Spool, SpoolReader};
pub(crate) use observer::{ClientStatement, Ending, Evaluate, Observer, RowChange, ScanObserver};
pub(crate) use tally::TallyPlace;
pub(crate) use transaction::ChangeMark;

use self::catalog_view::CatalogView;
use self::room_state::RoomState;
use self::statement::StatementState;
use self::transaction::TransactionState;
use crate::encoding::Encoding;
use crate::instance::{Backend, Database, Instance, Interrupt, Roles};
use crate::settings;
use crate::settings::Settings;

/// One session, as its operators and its [`Client`] see it. The fields last as long as the connection, except that
/// `transaction` is dropped when a transaction ends.
pub struct Context {
    pub instance: Arc<Instance>,
    pub(crate) backend: Arc<Backend>,
    pub(crate) connection: Rc<Connection>,
    pub(crate) client: Rc<dyn Client>,
    pub(crate) observer: Box<dyn Observer>,
    host: Weak<dyn Host>,
    random: Random,

    initial_settings: Rc<Settings>,
    settings: RefCell<Rc<Settings>>,

    view: RefCell<CatalogView>,
    epochs: epoch::Epochs,
    /// The owner of the `SECURITY DEFINER` function that is running, or the like.
    acting_role: Cell<Option<Oid>>,
    /// Set once a plan has depended on them.
    planned_roles: RefCell<Option<Arc<Roles>>>,
    pub(crate) has_used_temp: Cell<bool>,

    /// Caches and the like, which the rooms above keep for the connection.
    pub(crate) kept: RoomState,
    transaction: RefCell<TransactionState>,
    pub(crate) statement: StatementState,

    pub(crate) spill: memory::Spill,
    tally: tally::Tally,
    checks: Cell<u32>,
    /// When the session was first seen running since it last gave up its thread.
    slice_start: Cell<Option<Instant>>,
    end_reason: OnceCell<Error>,
}

impl Context {
    pub(crate) fn new(
        instance: Arc<Instance>,
        backend: Arc<Backend>,
        settings: Rc<Settings>,
        client: Rc<dyn Client>,
        host: Weak<dyn Host>,
        observer: Box<dyn Observer>,
    ) -> Context {
        memory::Budget::establish(&instance.settings);
        let connection = Connection::new(backend.database.data.clone(), backend.pid);
        let doomed = backend.clone();
        connection.on_doom(move || doomed.interrupt(Interrupt::Doomed));
        Context {
            instance,
            connection,
            client,
            observer,
            host,
            random: Random::default(),
            initial_settings: settings.clone(),
            transaction: RefCell::new(TransactionState::idle(&settings)),
            settings: RefCell::new(settings),
            view: RefCell::new(CatalogView::new(backend.database.catalog())),
            epochs: epoch::Epochs::default(),
            acting_role: Cell::default(),
            planned_roles: RefCell::default(),
            has_used_temp: Cell::default(),
            kept: RoomState::default(),
            statement: StatementState::new(backend.started_at),
            spill: memory::Spill::default(),
            tally: tally::Tally::default(),
            checks: Cell::default(),
            slice_start: Cell::default(),
            end_reason: OnceCell::new(),
            backend,
        }
    }

    pub(crate) fn host(&self) -> Rc<dyn Host> {
        self.host.upgrade().expect("the host owns its context")
    }

    pub fn pid(&self) -> i32 {
        self.backend.pid
    }

    pub(crate) fn database(&self) -> &Arc<Database> {
        &self.backend.database
    }

    /// The built-in functions.
    pub(crate) fn library(&self) -> &'static Library {
        self.instance.built_ins.library
    }

    /// That of the text which the client sends and receives.
    pub fn encoding(&self) -> Encoding {
        self.settings.borrow().encoding
    }

    #[inline]
    pub(crate) fn settings(&self) -> Rc<Settings> {
        self.settings.borrow().clone()
    }

    /// What `RESET` returns to.
    pub(crate) fn initial_settings(&self) -> &Settings {
        &self.initial_settings
    }

    /// For the runner alone, which makes settings follow transactions.
    pub(crate) fn install_settings(&self, settings: Rc<Settings>) {
        self.changing_outlook(|| self.settings.replace(settings));
    }

    /// The value of a setting, as `SHOW` prints it.
    pub fn show(&self, name: &str) -> Result<String> {
        if !self.sees_setting(name) {
            lockpoint_types::bail!(
                INSUFFICIENT_PRIVILEGE,
                "must be superuser or have privileges of pg_read_all_settings to examine \"{name}\""
            );
        }
        let characteristics = match self.transaction_if_any() {
            Some(_) => self.characteristics(),
            None => self.settings().transaction,
        };
        let control = || self.database().data.control();
        let settings = self.settings();
        let value = match name.to_ascii_lowercase().as_str() {
            "transaction_isolation" => characteristics.isolation.name(),
            "transaction_read_only" => settings::on_off(characteristics.read_only),
            "transaction_deferrable" => settings::on_off(characteristics.deferrable),
            "lockpoint.protocol" => control().protocol.name(),
            "lockpoint.deadlock" => control().deadlock.name(),
            _ => settings
                .get(name)
                .ok_or_else(|| settings::unrecognized(name))?,
        };
        Ok(value.to_owned())
    }

    /// Sends a message unless `client_min_messages` says otherwise. It may suspend the session.
    pub(crate) fn notice(&self, severity: Severity, notice: Error) {
        if severity == Severity::Info || severity >= self.settings().least_severity {
            let notice = self.host().with_call_stack(notice);
            self.client.notice(self, severity, &notice);
        }
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        self.instance.dismiss(&self.backend);
    }
}
