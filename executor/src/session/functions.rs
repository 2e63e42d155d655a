//! The built-in functions that read or change the session.

use super::Session;
use crate::context::Context;
use crate::instance::Interrupt;
use crate::runner::Duration;
use std::time;

use lockpoint_types::{Array, Env, Result, Severity, Timestamp, Type, Value, builtins, error};

builtins! {
    pub const FUNCTIONS(call);

    stable fn version() -> text {
        let postgres = Session::of(call.env)?.show("server_version")?;
        format!("PostgreSQL {postgres} (Lockpoint {}) on {}, 64-bit", env!("CARGO_PKG_VERSION"), std::env::consts::ARCH)
    }
    stable fn current_database() -> name { Session::of(call.env)?.database_name() }
    stable fn current_user | getpgusername() -> name { Session::of(call.env)?.current_user() }
    stable fn session_user() -> name { Session::of(call.env)?.show("session_authorization")? }
    stable fn current_schema() -> name {
        let session = Session::of(call.env)?;
        schema_names(&session, &session.explicit_search_path()).into_iter().next()
    }
    stable fn current_schemas(include_implicit: bool) -> name_array {
        let session = Session::of(call.env)?;
        let path = if include_implicit { session.search_path().to_vec() } else { session.explicit_search_path() };
        Value::from(Array::list(Type::NAME, schema_names(&session, &path))?)
    }
    stable fn pg_my_temp_schema() -> oid { Session::of(call.env)?.temp_schema().unwrap_or(0) }
    volatile fn current_query() -> text { &*Session::of(call.env)?.current_query() }
    stable fn pg_client_encoding() -> name { Session::of(call.env)?.encoding().name() }
    stable fn pg_backend_pid() -> int4 { Session::of(call.env)?.pid() }
    stable fn pg_postmaster_start_time() -> timestamptz { Session::of(call.env)?.instance.started_at }

    stable fn current_setting(setting_name: text, missing_ok: bool = "false") -> text {
        match Session::of(call.env)?.show(setting_name) {
            Err(_) if missing_ok => Ok(None),
            value => value.map(Some),
        }
    }
    volatile fn set_config(setting_name: nullable<text>, new_value: nullable<text>, is_local: nullable<bool>) -> text {
        let session = Session::of(call.env)?;
        let name = setting_name.ok_or_else(|| error!(NULL_VALUE_NOT_ALLOWED, "SET requires parameter name"))?;
        let duration = if is_local == Some(true) { Duration::Transaction } else { Duration::Session };
        session.set(name, new_value, duration)?;
        session.show(name)
    }

    stable fn pg_describe_object(classid: oid, objid: oid, objsubid: int4) -> text {
        let session = Session::of(call.env)?;
        crate::ddl::describe_object(&session, classid, objid, objsubid)
    }
    volatile fn pg_extension_config_dump(table: regclass, condition: text) -> void {
        crate::ddl::mark_as_configuration(&*Session::of(call.env)?, table, condition)
    }
    volatile fn pg_export_snapshot() -> text { Session::of(call.env)?.export_snapshot() }

    volatile fn pg_cancel_backend(pid: int4) -> bool { signal(Context::of(call.env)?, pid, Interrupt::Cancel) }
    volatile fn pg_terminate_backend(pid: int4, timeout: int8 = "0") -> bool {
        let session = Session::of(call.env)?;
        let patience = time::Duration::from_millis(u64::try_from(timeout).map_err(|_| error!(NUMERIC_VALUE_OUT_OF_RANGE, "\"timeout\" must not be negative"))?);
        signal(&session, pid, Interrupt::Terminate)? && (timeout == 0 || session.poll_until(patience, || session.instance.backend(pid).is_none())?)
    }

    volatile fn pg_sleep(seconds: float8) -> void { sleep(call.env, seconds) }
    volatile fn pg_sleep_for(duration: interval) -> void {
        let days = f64::from(duration.months) * 30.0 + f64::from(duration.days);
        sleep(call.env, days * 86_400.0 + duration.micros as f64 / 1e6)
    }
    volatile fn pg_sleep_until(time: timestamptz) -> void { sleep(call.env, (time.0 as f64 - Timestamp::now().0 as f64) / 1e6) }

    volatile fn pg_notify(channel: nullable<text>, payload: nullable<text>) -> void {
        Session::of(call.env)?.notify(channel.unwrap_or_default(), payload.unwrap_or_default())
    }
    stable fn pg_listening_channels() -> setof text { Session::of(call.env)?.backend.channels().into_iter() }
}

fn schema_names(session: &Context, schemas: &[lockpoint_types::Oid]) -> Vec<Value> {
    let catalog = session.catalog();
    schemas
        .iter()
        .filter_map(|&schema| Some(Value::text(catalog.schema(schema)?.name.as_str())))
        .collect()
}

/// Returns whether there is such a session.
fn signal(session: &Context, pid: i32, interrupt: Interrupt) -> Result<bool> {
    let Some(backend) = session.instance.backend(pid) else {
        session.notice(
            Severity::Warning,
            error!(WARNING, "PID {pid} is not a PostgreSQL backend process"),
        );
        return Ok(false);
    };
    session.require_to_signal(&backend)?;
    backend.interrupt(interrupt);
    session.check_interrupts().map(|()| true)
}

fn sleep(env: &dyn Env, seconds: f64) -> Result<()> {
    Session::of(env)?
        .sleep(time::Duration::try_from_secs_f64(seconds.max(0.0)).unwrap_or(time::Duration::MAX))
}

builtins! {
    const DECLARED_SINCE_16(call);

    /// Null for a client that was trusted.
    stable fn system_user() -> text {
        let session = Session::of(call.env)?;
        session.is_authenticated.get().then(|| format!("scram-sha-256:{}", session.backend.user))
    }
}

pub const SINCE_16: &[lockpoint_types::Builtin] =
    &[DECLARED_SINCE_16[0].since(lockpoint_types::PostgresVersion::V16)];
