//! Facts about the server, the connection and the transaction.

use std::net::IpAddr;

use lockpoint_types::{Call, Result, Type, Value, builtins, io};

use crate::context::Context;
use crate::encoding::{Encoding, NUMBERED};

builtins! {
    pub(super) const FUNCTIONS(call);

    stable fn getdatabaseencoding() -> name { Encoding::default().name() }
    stable fn pg_encoding_to_char(number: int4) -> name {
        usize::try_from(number).ok().and_then(|number| NUMBERED.split(' ').nth(number)).unwrap_or_default()
    }
    stable fn pg_char_to_encoding(name: name) -> int4 {
        let name = Encoding::named(name).map_or(name, |encoding| encoding.name());
        NUMBERED.split(' ').position(|known| known.eq_ignore_ascii_case(name)).map_or(-1, |number| number as i32)
    }

    volatile fn pg_is_in_recovery | pg_jit_available() -> bool { false }
    /// The views of activity are never cached.
    volatile fn pg_stat_clear_snapshot() -> void { Value::VOID }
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

    stable fn txid_current() -> int8 { transaction_number(call)? as i64 }
    stable fn pg_current_xact_id() -> xid8 { transaction_number(call) }
    stable fn txid_current_if_assigned() -> int8 { number_if_written(call)?.map(|number| number as i64) }
    stable fn pg_current_xact_id_if_assigned() -> xid8 { number_if_written(call) }
}

/// The number by which `lockpoint.locks` knows the transaction.
fn transaction_number(call: &Call) -> Result<u64> {
    Ok(Context::of(call.env)?.transaction().id().0)
}

/// PostgreSQL numbers a transaction when it first writes, and clients ask in order to learn whether it has.
fn number_if_written(call: &Call) -> Result<Option<u64>> {
    Ok(Some(transaction_number(call)?)
        .filter(|_| Context::of(call.env).is_ok_and(|it| it.transaction().has_written())))
}
