//! One client's state.
//!
//! A session stays on one thread and is reentered by the functions that its statements call, so every method takes
//! `&self` and no borrow is kept across a call that may run SQL or wait.

mod admission;
mod block;
mod catalog_view;
mod cursor;
mod env;
pub(crate) mod fault;
mod functions;
mod handover;
mod notify;
mod object_names;
mod portal;
mod prepared;
mod protocol;
mod shared_locks;
mod shared_snapshot;
mod shared_view;
pub(crate) mod snapshot;
mod statement;
mod templates;
mod transaction;
mod two_phase;
mod variables;
mod wait;

use std::cell::{Cell, OnceCell, RefCell};
use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

pub use block::TransactionStatus;
use foldhash::HashMap;
pub(crate) use functions::FUNCTIONS;
use lockpoint_planner::ast::OnCommit;
use lockpoint_planner::plan::Plan;
use lockpoint_txn::{Connection, Transaction};
use lockpoint_types::{Error, Oid, Random, Result, Severity, Timestamp, identifier};
pub use portal::{CursorOptions, Executed, Portal};
pub(crate) use prepared::planned_part;
pub use prepared::{NamedStatement, PlanCache, Prepared};
pub(crate) use shared_locks::Purpose;
pub(crate) use statement::without_position;
pub use statement::{Invocation, RowSink};

use self::block::{Block, Company, Savepoint};
use self::catalog_view::CatalogView;
use self::variables::Variables;
use crate::eval::Conversions;
use crate::history::Recording;
use crate::instance::{Backend, Database, Instance, Interrupt, Ticket};
use crate::routine::Routines;
use crate::settings::{Characteristics, Settings};
use crate::write::SessionWrites;
use crate::{Client, Encoding, ddl};

/// What a client asks for at start-up.
pub struct ConnectRequest {
    pub user: String,
    pub database: String,
    pub settings: Vec<(String, String)>,
    pub address: Option<SocketAddr>,
}

pub struct Session {
    pub instance: Arc<Instance>,
    pub backend: Arc<Backend>,
    pub connection: Rc<Connection>,
    client: Rc<dyn Client>,
    random: Random,

    initial_settings: Rc<Settings>,
    variables: RefCell<Variables>,
    reported_settings: RefCell<Option<Rc<Settings>>>,

    view: RefCell<CatalogView>,
    plan_epoch: Cell<u64>,
    pub(crate) conversions: Conversions,
    pub(crate) has_used_temp: Cell<bool>,
    /// The temporary tables that are emptied or dropped at commit. Some may no longer exist.
    pub(crate) on_commit: RefCell<Vec<(Oid, OnCommit)>>,

    pub(crate) routines: Routines,
    pub(crate) recording: Recording,

    statements: RefCell<HashMap<String, NamedStatement>>,
    templates: templates::Templates,
    disclosures: handover::Disclosures,
    portals: RefCell<portal::Portals>,

    // The current transaction.
    block: Cell<Block>,
    transaction: RefCell<Option<Rc<Transaction>>>,
    characteristics: Cell<Characteristics>,
    transaction_time: Cell<Timestamp>,
    has_queried: Cell<bool>,
    has_sought_admission: Cell<bool>,
    ticket: RefCell<Option<Ticket>>,
    /// An injected fault: the connection is to drop once the transaction has committed.
    loses_commit_reply: Cell<bool>,
    variables_at_begin: RefCell<Option<Variables>>,
    savepoints: RefCell<Vec<Savepoint>>,
    /// How many calls of [`Session::subtransaction`] are open.
    subtransactions: Cell<usize>,
    pub(crate) writes: SessionWrites,
    outbox: RefCell<notify::Outbox>,
    /// The enums that have gained labels, and the keys of those.
    pub(crate) added_labels: RefCell<Vec<(lockpoint_types::Type, lockpoint_types::EnumKey)>>,
    shared_view: RefCell<shared_view::SharedView>,

    // The current statement.
    query: RefCell<Arc<str>>,
    is_active: Cell<bool>,
    statement_time: Cell<Timestamp>,
    deadline: Cell<Option<Instant>>,
    /// 1 in the client's own statement, and more in those that it runs.
    nesting: Cell<usize>,
    running: RefCell<Vec<Rc<Plan>>>,

    checks: Cell<u32>,
    /// When the session was first seen running since it last gave up its thread.
    slice_start: Cell<Option<Instant>>,
    end_reason: OnceCell<Error>,
}

impl Session {
    pub fn open(
        instance: &Arc<Instance>,
        mut request: ConnectRequest,
        client: Rc<dyn Client>,
    ) -> Result<Session> {
        for name in [&mut request.user, &mut request.database] {
            name.truncate(identifier::truncate(name).len());
        }
        let backend = instance.admit(&request)?;
        let session = Session::of_backend(instance, backend, &request, client)?;
        session.drop_schemas(&session.database().take_orphans());
        Ok(session)
    }

    pub(crate) fn of_backend(
        instance: &Arc<Instance>,
        backend: Arc<Backend>,
        request: &ConnectRequest,
        client: Rc<dyn Client>,
    ) -> Result<Session> {
        let settings = first_settings(instance, &backend, request)
            .inspect_err(|_| instance.dismiss(&backend))?;
        settings
            .text_of("application_name")
            .clone_into(&mut backend.activity.lock().application_name);
        let session = Session {
            instance: instance.clone(),
            connection: Connection::new(backend.database.data.clone(), backend.pid),
            client,
            random: Random::default(),
            variables: RefCell::new(Variables {
                current: settings.clone(),
                lasting: settings.clone(),
            }),
            reported_settings: RefCell::default(),
            view: RefCell::new(CatalogView::new(backend.database.catalog())),
            plan_epoch: Cell::default(),
            conversions: Conversions::default(),
            has_used_temp: Cell::default(),
            on_commit: RefCell::default(),
            routines: Routines::default(),
            recording: Recording::default(),
            statements: RefCell::default(),
            templates: Default::default(),
            disclosures: Default::default(),
            portals: RefCell::default(),
            block: Cell::new(Block::None),
            transaction: RefCell::default(),
            characteristics: Cell::new(settings.transaction),
            transaction_time: Cell::new(backend.started_at),
            has_queried: Cell::default(),
            has_sought_admission: Cell::default(),
            ticket: RefCell::default(),
            loses_commit_reply: Cell::default(),
            variables_at_begin: RefCell::default(),
            savepoints: RefCell::default(),
            subtransactions: Cell::default(),
            writes: SessionWrites::default(),
            outbox: RefCell::default(),
            added_labels: RefCell::default(),
            shared_view: RefCell::default(),
            query: RefCell::default(),
            is_active: Cell::default(),
            statement_time: Cell::new(backend.started_at),
            deadline: Cell::default(),
            nesting: Cell::default(),
            running: RefCell::default(),
            checks: Cell::default(),
            slice_start: Cell::default(),
            end_reason: OnceCell::new(),
            initial_settings: settings,
            backend,
        };
        let backend = session.backend.clone();
        session
            .connection
            .on_doom(move || backend.interrupt(Interrupt::Doomed));
        Ok(session)
    }

    /// Rolls back what is open and drops the temporary objects.
    pub fn close(self) {
        self.roll_back();
        self.deadline.set(None);
        self.connection.unlock_all_advisory();
        self.close_all_cursors();
        self.drop_schemas(self.temp_schema().as_slice());
    }

    /// Drops temporary schemas in a transaction of their own. If that fails they stay until the next start.
    fn drop_schemas(&self, schemas: &[Oid]) {
        if !schemas.is_empty() {
            self.in_own_transaction(|| ddl::drop_schemas(self, schemas))
                .ok();
        }
    }

    /// Runs the server's own work in a transaction at `READ COMMITTED`, and commits it unless it fails.
    pub(crate) fn in_own_transaction(&self, work: impl FnOnce() -> Result<()>) -> Result<()> {
        let isolation = lockpoint_planner::ast::IsolationLevel::ReadCommitted;
        let characteristics = Characteristics {
            isolation,
            read_only: false,
            deferrable: false,
        };
        self.begin(characteristics, Block::Implicit(Company::Alone));
        self.refresh_catalog();
        work().inspect_err(|_| self.roll_back())?;
        self.commit()
    }

    /// Runs `body` in a transaction of its own, which is then rolled back.
    pub(crate) fn read_committed<T>(&self, body: impl FnOnce() -> T) -> T {
        let isolation = lockpoint_planner::ast::IsolationLevel::ReadCommitted;
        self.begin(
            Characteristics {
                isolation,
                read_only: true,
                deferrable: false,
            },
            Block::Explicit,
        );
        let outcome = body();
        self.roll_back();
        outcome
    }

    pub fn pid(&self) -> i32 {
        self.backend.pid
    }

    pub fn database(&self) -> &Arc<Database> {
        &self.backend.database
    }

    pub(crate) fn client(&self) -> &dyn Client {
        &*self.client
    }

    pub fn encoding(&self) -> Encoding {
        self.variables.borrow().current.encoding
    }

    #[inline]
    pub(crate) fn records_history(&self) -> bool {
        self.variables.borrow().current.records_history
    }

    /// Sends a message unless `client_min_messages` says otherwise. It may suspend the session.
    pub fn notice(&self, severity: Severity, notice: Error) {
        if severity == Severity::Info || severity >= self.settings().least_severity {
            let notice = self.routines.stack.attach_to(notice);
            self.client.notice(self, severity, &notice);
        }
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.instance.dismiss(&self.backend);
    }
}

/// The server's settings, overridden by the database's, the role's and the client's in turn.
fn first_settings(
    instance: &Instance,
    backend: &Backend,
    request: &ConnectRequest,
) -> Result<Rc<Settings>> {
    let (mut settings, roles) = (
        backend
            .database
            .definition()
            .override_settings(&instance.settings)?,
        instance.roles(),
    );
    let of_role = roles
        .find(&request.user)
        .map(|role| role.settings.as_slice())
        .unwrap_or_default();
    for (name, value) in of_role.iter().chain(&request.settings) {
        settings.set(name, value)?;
    }
    settings.set("session_authorization", &request.user)?;
    Ok(Rc::new(settings))
}
