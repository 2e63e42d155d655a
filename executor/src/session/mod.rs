//! One client's way in: what its messages mean, and which room runs each kind of statement.
//!
//! A [`Session`] owns a [`Runner`], which owns a [`Context`]. Both reach back up to it, through the traits that `host`
//! and `dispatch` implement. So this is the one room that knows all the others.

mod backup;
mod counting;
mod dispatch;
mod fault;
mod function_call;
mod functions;
mod host;
mod idle;
mod large_object;
mod library;
mod object_names;
mod observer;
mod protocol;
mod simple_plans;
mod snapshot;
mod text_search;
mod two_phase;
mod upkeep;

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::ops::Deref;
use std::rc::{Rc, Weak};
use std::sync::Arc;

pub(crate) use library::library;
use lockpoint_types::{Env, Error, Oid, Result, bail, identifier};
pub(crate) use upkeep::keep_up;

use self::observer::Observers;
use crate::context::{Client, Context};
use crate::ddl;
use crate::instance::{Backend, ConnectRequest, Encryption, Instance};
use crate::runner::Runner;
use crate::settings::{Settings, restricted};

/// It stays on one thread. After an error from any of its messages, call [`Runner::fail`].
pub struct Session {
    runner: Runner,
    simple_plans: simple_plans::SimplePlans,
    /// What the client was last told of its settings.
    reported_settings: RefCell<Option<Rc<Settings>>>,
    /// False while it waits for the client's next statement.
    is_active: Cell<bool>,
    is_authenticated: Cell<bool>,
}

impl Session {
    /// Fails if the database does not exist or takes no more clients, or if a setting is wrong.
    pub fn open(
        instance: &Arc<Instance>,
        request: ConnectRequest,
        client: Rc<dyn Client>,
    ) -> Result<Rc<Session>> {
        Session::open_if(instance, request, client, |_| Ok(()))
    }

    /// [`Session::open`] for a client from outside, whose role may not be allowed in.
    pub fn sign_in(
        instance: &Arc<Instance>,
        request: ConnectRequest,
        client: Rc<dyn Client>,
    ) -> Result<Rc<Session>> {
        Session::open_if(instance, request, client, |backend| {
            instance.check_sign_in(backend)
        })
    }

    fn open_if(
        instance: &Arc<Instance>,
        mut request: ConnectRequest,
        client: Rc<dyn Client>,
        check: impl FnOnce(&Backend) -> Result<()>,
    ) -> Result<Rc<Session>> {
        for name in [&mut request.user, &mut request.database] {
            name.truncate(identifier::truncate(name).len());
        }
        let backend = instance.admit(&request)?;
        check(&backend).inspect_err(|_| instance.dismiss(&backend))?;
        let session = Session::of_backend(instance, backend, &request, client)?;
        session.drop_schemas(&session.database().take_orphans());
        Ok(session)
    }

    fn of_backend(
        instance: &Arc<Instance>,
        backend: Arc<Backend>,
        request: &ConnectRequest,
        client: Rc<dyn Client>,
    ) -> Result<Rc<Session>> {
        let settings = first_settings(instance, &backend, request)
            .inspect_err(|_| instance.dismiss(&backend))?;
        backend.activity.lock().application_name = settings.text_of("application_name").to_owned();
        Ok(Rc::new_cyclic(|session: &Weak<Session>| {
            let observer = Box::new(Observers::default());
            let cx = Context::new(
                instance.clone(),
                backend,
                settings,
                client,
                session.clone(),
                observer,
            );
            Session {
                runner: Runner::new(cx, session.clone()),
                simple_plans: simple_plans::SimplePlans::default(),
                reported_settings: RefCell::default(),
                is_active: Cell::default(),
                is_authenticated: Cell::default(),
            }
        }))
    }

    /// Call it once the client can be sent notices. After an error the session must be closed.
    pub fn fire_login_triggers(&self) -> Result<()> {
        ddl::fire_login_triggers(self)
    }

    /// The client has proved a password, by SCRAM.
    pub fn note_authentication(&self) {
        self.is_authenticated.set(true);
    }

    pub fn note_encryption(&self, encryption: Encryption) {
        self.backend.encryption.get_or_init(|| encryption);
    }

    /// The session behind the environment of a function call.
    fn of(env: &dyn Env) -> Result<Rc<Session>> {
        let host: Rc<dyn Any> = Context::of(env)?.host();
        host.downcast()
            .map_err(|_| Error::internal("this function can only run in a session"))
    }

    /// Rolls back what is open and drops the temporary objects. The client's place is free once the session is dropped.
    pub fn close(self: Rc<Self>) {
        self.roll_back();
        self.statement.abandon();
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
}

impl Deref for Session {
    type Target = Runner;

    #[inline]
    fn deref(&self) -> &Runner {
        &self.runner
    }
}

/// The server's settings, overridden by the database's, the role's and the client's in turn.
fn first_settings(
    instance: &Instance,
    backend: &Backend,
    request: &ConnectRequest,
) -> Result<Rc<Settings>> {
    let mut settings = backend
        .database
        .definition()
        .override_settings(&instance.settings)?;
    let roles = instance.roles();
    let role = roles.find(&request.user);
    let in_database =
        role.and_then(|role| role.settings_in.get(&backend.database.definition().oid));
    for (name, value) in role
        .map(|role| &role.settings)
        .into_iter()
        .chain(in_database)
        .flatten()
    {
        settings.set(name, value)?;
    }
    let database_owner = backend.database.definition().owner;
    let rights = roles.rights_of(backend.role, database_owner);
    let is_limited = settings.enforces_privileges && !rights.is_superuser;
    for (name, value) in &request.settings {
        if is_limited && restricted::is_restricted(name) && !roles.may_set(&rights, name) {
            return Err(restricted::permission_denied(name));
        }
        settings.set(name, value)?;
    }
    settings.set("session_authorization", &request.user)?;
    settings.session_role = Some(backend.role);

    let chosen = settings.text_of("role").to_owned();
    settings.set_role = roles.find(&chosen).map(|role| role.oid);
    let groups = roles.settable_by(backend.role, database_owner);
    if is_limited
        && chosen != "none"
        && !settings.set_role.is_some_and(|role| groups.contains(&role))
    {
        if request
            .settings
            .iter()
            .any(|(name, _)| name.eq_ignore_ascii_case("role"))
        {
            bail!(
                INSUFFICIENT_PRIVILEGE,
                "permission denied to set role \"{chosen}\""
            );
        }
        // A stored default that does not hold must not lock the user out.
        settings.set("role", "none")?;
        settings.set_role = None;
    }
    roles.state_superuser(&mut settings);
    Ok(Rc::new(settings))
}
