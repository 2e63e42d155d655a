//! From a new socket to a request for a session. A cancel request is served here and goes no further.

use std::net::TcpStream;
use std::time::Duration;

use futures::{SinkExt, StreamExt};
use lockpoint_executor::{ConnectRequest, Instance};
use lockpoint_types::{Error, Result, Severity, bail, error};
use pgwire::messages::startup::{NegotiateProtocolVersion, Startup};
use pgwire::messages::{PgWireBackendMessage, PgWireFrontendMessage};

use crate::reply;
use crate::socket::Socket;

/// How long a client may take to say who it is.
const STARTUP_TIMEOUT: Duration = Duration::from_secs(60);

/// Version 3.0, as PostgreSQL 15 speaks it.
const PROTOCOL_VERSION: i32 = 3 << 16;

pub struct Greeting {
    pub socket: Socket,
    pub request: ConnectRequest,
}

/// `None` if the connection is over already.
pub async fn greet(socket: TcpStream, instance: &Instance) -> Option<Greeting> {
    tokio::time::timeout(STARTUP_TIMEOUT, read_greeting(socket, instance)).await.ok()?
}

async fn read_greeting(socket: TcpStream, instance: &Instance) -> Option<Greeting> {
    let socket = tokio::net::TcpStream::from_std(socket).ok()?;
    let address = socket.peer_addr().ok()?;
    let mut framed = pgwire::tokio::server::negotiate_tls::<()>(socket, None).await.ok()??;
    let request = match framed.next().await? {
        Ok(PgWireFrontendMessage::CancelRequest(cancel)) => {
            instance.cancel(cancel.pid, cancel.secret_key.as_i32()?);
            return None;
        }
        Ok(PgWireFrontendMessage::Startup(startup)) => {
            let extensions: Vec<_> =
                startup.parameters.keys().filter(|name| name.starts_with("_pq_.")).cloned().collect();
            if startup.protocol_number_minor > 0 || !extensions.is_empty() {
                let offer = NegotiateProtocolVersion::new(PROTOCOL_VERSION, extensions);
                framed.send(PgWireBackendMessage::NegotiateProtocolVersion(offer)).await.ok()?;
            }
            connect_request(startup).map(|request| ConnectRequest { address: Some(address), ..request })
        }
        _ => Err(error!(PROTOCOL_VIOLATION, "invalid startup packet")
            .hint("This server speaks PostgreSQL's protocol, version 3.")),
    };
    match request {
        Ok(request) => {
            let parts = framed.into_parts();
            Some(Greeting { socket: Socket::new(parts.io, parts.read_buf), request })
        }
        Err(error) => {
            reply::report(framed.write_buffer_mut(), Severity::Fatal, &error, "", Default::default());
            framed.flush().await.ok();
            None
        }
    }
}

fn connect_request(startup: Startup) -> Result<ConnectRequest> {
    let mut parameters = startup.parameters;
    let Some(user) = parameters.remove("user").filter(|user| !user.is_empty()) else {
        bail!(INVALID_AUTHORIZATION_SPECIFICATION, "no PostgreSQL user name specified in startup packet");
    };
    let database = parameters.remove("database").filter(|name| !name.is_empty()).unwrap_or_else(|| user.clone());
    if parameters.remove("replication").is_some_and(|mode| !matches!(mode.as_str(), "false" | "off" | "no" | "0")) {
        return Err(Error::unsupported("a replication connection"));
    }
    let mut settings = command_line_settings(&parameters.remove("options").unwrap_or_default())?;
    settings.extend(parameters.into_iter().filter(|(name, _)| !name.starts_with("_pq_.")));
    Ok(ConnectRequest { user, database, settings, address: None })
}

/// Reads the `options` parameter: `-c name=value` or `--name=value`, where a backslash protects a space.
fn command_line_settings(options: &str) -> Result<Vec<(String, String)>> {
    let mut words = vec![String::new()];
    let mut characters = options.chars();
    while let Some(character) = characters.next() {
        match (character, words.last_mut()) {
            ('\\', Some(word)) => word.extend(characters.next()),
            (_, Some(word)) if !character.is_ascii_whitespace() => word.push(character),
            _ => words.push(String::new()),
        }
    }
    let mut words = words.iter().map(String::as_str).filter(|word| !word.is_empty());
    let mut settings = Vec::new();
    while let Some(word) = words.next() {
        let assignment = if word == "-c" { words.next() } else { word.strip_prefix("-c").or(word.strip_prefix("--")) };
        let Some((name, value)) = assignment.and_then(|assignment| assignment.split_once('=')) else {
            return Err(Error::syntax(format!("invalid command-line argument for server process: {word}"))
                .hint("Write -c name=value."));
        };
        settings.push((name.replace('-', "_"), value.to_owned()));
    }
    Ok(settings)
}

#[cfg(test)]
mod tests {
    use super::command_line_settings;

    #[test]
    fn options_are_read_in_every_spelling() {
        let settings = command_line_settings(r" -c a=1  -cb=two\ words --long-name=x=y").unwrap();
        let expected = [("a", "1"), ("b", "two words"), ("long_name", "x=y")];
        assert_eq!(settings, expected.map(|(name, value)| (name.to_owned(), value.to_owned())));
        assert!(command_line_settings("-c").is_err());
    }
}
