//! Facts about the server and the connection.

use std::net::IpAddr;

use lockpoint_types::{Result, Severity, Type, Value, builtins, error, io};

use crate::context::Context;
use crate::encoding::{Encoding, NUMBERED};

builtins! {
    pub(super) const FUNCTIONS(call);

    stable fn getdatabaseencoding() -> name { Encoding::default().name() }
    stable fn pg_encoding_to_char(number: int4) -> name {
        usize::try_from(number).ok().and_then(|number| NUMBERED.split(' ').nth(number)).unwrap_or_default()
    }
    immutable fn pg_encoding_max_length(number: int4) -> int4 {
        usize::try_from(number).ok().and_then(|number| NUMBERED.split(' ').nth(number)).map(|name| match name {
            "UTF8" | "EUC_TW" | "MULE_INTERNAL" | "GB18030" => 4,
            "EUC_JP" | "EUC_CN" | "EUC_KR" | "EUC_JIS_2004" | "JOHAB" => 3,
            "SJIS" | "BIG5" | "GBK" | "UHC" | "SHIFT_JIS_2004" => 2,
            _ => 1,
        })
    }
    stable fn pg_char_to_encoding(name: name) -> int4 {
        let name = Encoding::named(name).map_or(name, |encoding| encoding.name());
        NUMBERED.split(' ').position(|known| known.eq_ignore_ascii_case(name)).map_or(-1, |number| number as i32)
    }

    volatile fn pg_is_in_recovery | pg_jit_available() -> bool { false }
    /// Settings are read once, at the start.
    stable fn pg_conf_load_time() -> timestamptz { Context::of(call.env)?.instance.started_at }
    /// As for PostgreSQL's built-in tablespaces, which are the only ones here.
    stable fn pg_tablespace_location(_tablespace: oid) -> text { "" }

    stable fn inet_client_addr() -> inet {
        let address = Context::of(call.env)?.backend.address;
        address.map(|address| io::parse_text(&address.ip().to_string(), Type::INET, -1, call.env))
    }
    stable fn inet_client_port() -> int4 { Context::of(call.env)?.backend.address.map(|it| i32::from(it.port())) }

    stable fn inet_server_port() -> int4 {
        let cx = Context::of(call.env)?;
        cx.backend.address.and_then(|_| cx.settings().text_of("port").parse::<i32>().ok())
    }
    /// Null if the server listens on every address, as it is over a Unix socket.
    stable fn inet_server_addr() -> inet {
        let cx = Context::of(call.env)?;
        let own = cx.backend.address.and_then(|_| cx.settings().text_of("listen_addresses").parse::<IpAddr>().ok());
        own.filter(|own| !own.is_unspecified()).map(|own| io::parse_text(&own.to_string(), Type::INET, -1, call.env))
    }

    volatile fn pg_is_wal_replay_paused() -> bool { not_in_recovery() }
    volatile fn pg_get_wal_replay_pause_state() -> text { not_in_recovery() }
    volatile fn pg_wal_replay_pause | pg_wal_replay_resume() -> void { not_in_recovery() }
    volatile fn pg_promote(_wait: bool = "true", _wait_seconds: int4 = "60") -> bool { not_in_recovery() }
    /// These are null on any server that has never been a standby.
    volatile fn pg_last_wal_receive_lsn | pg_last_wal_replay_lsn() -> pg_lsn { Value::Null }
    volatile fn pg_last_xact_replay_timestamp() -> timestamptz { Value::Null }
    volatile fn pg_current_wal_flush_lsn() -> pg_lsn { Context::of(call.env)?.instance.store().log_durable().0 }

    /// Settings come from no file, so they are always as a reload would leave them.
    volatile fn pg_reload_conf() -> bool { Context::of(call.env)?.require_superuser("reload the settings").map(|()| true) }
    /// As in PostgreSQL without `logging_collector`.
    volatile fn pg_current_logfile(_format: text = "stderr") -> text { Value::Null }
    volatile fn pg_rotate_logfile() -> bool {
        let warning = error!(WARNING, "rotation not possible because log collection not active");
        call.env.notice(Severity::Warning, warning);
        false
    }

    /// Each listener has a queue of its own. This is of the fullest.
    volatile fn pg_notification_queue_usage() -> float8 {
        let backends = Context::of(call.env)?.instance.backends();
        backends.iter().map(|backend| backend.inbox_usage()).fold(0.0, f64::max)
    }
}

fn not_in_recovery() -> Result<Value> {
    Err(error!(
        OBJECT_NOT_IN_PREREQUISITE_STATE,
        "recovery is not in progress"
    ))
}
