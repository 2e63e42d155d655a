//! The sessions of the server, and what each is doing.

use lockpoint_planner::catalog::PG_CATALOG;
use lockpoint_types::{Timestamp, Type, Value, io};

use super::functions::xid_of;
use super::relations;
use crate::instance::ActivityState;

/// Of `pg_stat_activity`. From `client_addr` on, it is not for every role to see.
const FIRST_PRIVATE_COLUMN: usize = 7;
const QUERY_COLUMN: usize = 20;

fn time(time: Option<Timestamp>) -> Value {
    time.map_or(Value::Null, Value::TimestampTz)
}

relations! {
    pub(super) const RELATIONS(cx, lookup);

    PG_CATALOG.pg_stat_activity = 12_500 (
        datid: OID, datname: NAME, pid: INT4, leader_pid: INT4, usesysid: OID, usename: NAME, application_name: TEXT,
        client_addr: INET, client_hostname: TEXT, client_port: INT4, backend_start: TIMESTAMPTZ,
        xact_start: TIMESTAMPTZ, query_start: TIMESTAMPTZ, state_change: TIMESTAMPTZ, wait_event_type: TEXT,
        wait_event: TEXT, state: TEXT, backend_xid: XID, backend_xmin: XID, query_id: INT8, query: TEXT,
        backend_type: TEXT,
    ) {
        let (roles, mut rows) = (cx.instance.roles(), Vec::new());
        for backend in cx.instance.backends() {
            let (activity, database) = (backend.activity.lock().clone(), backend.database.definition());
            let address = backend.address.map(|address| io::parse_text(&address.ip().to_string(), Type::INET, -1, cx));
            let (wait_type, wait_event) = match activity.state {
                ActivityState::Active => super::locks::wait_event(&backend).map(|event| ("Lock", event)),
                _ => Some(("Client", "ClientRead")),
            }
            .unzip();
            let mut row = [
                Value::Oid(database.oid),
                database.name.as_str().into(),
                backend.pid.into(),
                Value::Null,
                roles.find(&backend.user).map_or(Value::Null, |role| Value::Oid(role.oid)),
                backend.user.as_str().into(),
                activity.application_name.into(),
                address.transpose()?.into(),
                Value::Null,
                backend.address.map_or(-1, |address| i32::from(address.port())).into(),
                Value::TimestampTz(backend.started_at),
                time(activity.transaction_start),
                time(activity.query_start),
                time(activity.query_start),
                wait_type.into(),
                wait_event.into(),
                activity.state.name().into(),
                backend.database.data.writers().iter().find(|(_, pid)| *pid == backend.pid).map(|&(id, _)| Value::Oid(xid_of(id))).into(),
                Value::Null,
                Value::Null,
                (*activity.query).into(),
                "client backend".into(),
            ];
            if !cx.sees_activity_of(backend.role) {
                row[FIRST_PRIVATE_COLUMN..].fill(Value::Null);
                row[QUERY_COLUMN] = crate::context::WITHHELD.into();
            }
            rows.push(row);
        }
        rows
    }

    /// `last_failed_wal` holds the reason, which names the file.
    PG_CATALOG.pg_stat_archiver = 12_507 (
        archived_count: INT8, last_archived_wal: TEXT, last_archived_time: TIMESTAMPTZ, failed_count: INT8,
        last_failed_wal: TEXT, last_failed_time: TIMESTAMPTZ, stats_reset: TIMESTAMPTZ,
    ) {
        let status = cx.instance.store().archiver().map(|archiver| archiver.status()).unwrap_or_default();
        let ((archived, archived_at), (failure, failed_at)) = (status.last_archived.unzip(), status.last_failure.unzip());
        [[
            (status.archived as i64).into(),
            archived.into(),
            time(archived_at.map(Timestamp::from_unix_micros)),
            (status.failed as i64).into(),
            failure.map(|error| error.to_string()).into(),
            time(failed_at.map(Timestamp::from_unix_micros)),
            time(Some(cx.instance.started_at)),
        ]]
    }
}
