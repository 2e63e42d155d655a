//! From a new socket to a request for a session. A cancel request is served here and goes no further.
//!
//! Until a client has signed in it gets one small message at a time, no stack of its own, and a deadline for it all.
//! Nothing is read ahead, so no bytes sent in the clear can pass for bytes sent under TLS.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use bytes::{Buf, BufMut, BytesMut};
use lockpoint_executor::{ConnectRequest, Encoding, Instance};
use lockpoint_types::{Error, Result, Severity, bail};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::endpoint::{Arrival, Stream};
use crate::socket::{SMALL_MESSAGE_BYTES, Socket, connection_lost};
use crate::{Tls, Verifier, reply, scram};

/// Version 3.0, as PostgreSQL 15 speaks it. The requests below stand in the place of a version.
const PROTOCOL_VERSION: u32 = 3 << 16;
const CANCEL_REQUEST: u32 = (1234 << 16) + 5678;
const TLS_REQUEST: u32 = (1234 << 16) + 5679;
const GSS_REQUEST: u32 = (1234 << 16) + 5680;

/// The steps of SASL, as `Authentication` messages number them.
const SASL_OFFER: u32 = 10;
const SASL_CONTINUE: u32 = 11;
const SASL_FINAL: u32 = 12;

/// Who may connect, and how. The default trusts everybody and encrypts nothing.
#[derive(Default)]
pub struct Access {
    pub password: Option<Verifier>,
    pub tls: Option<Tls>,
}

pub struct Greeting {
    pub socket: Socket,
    pub request: ConnectRequest,
}

/// `None` if the connection is over already.
pub async fn greet(arrival: Arrival, access: &Access, instance: &Instance) -> Option<Greeting> {
    let (stream, address) = arrival.into_stream().ok()?;
    let newcomer = Newcomer {
        stream,
        address,
        tls: None,
        output: BytesMut::new(),
    };
    tokio::time::timeout(
        instance.authentication_timeout(),
        newcomer.greet(access, instance),
    )
    .await
    .ok()?
}

struct Newcomer<'a> {
    stream: Box<dyn Stream>,
    address: Option<SocketAddr>,
    /// Set once the stream is encrypted.
    tls: Option<&'a Tls>,
    output: BytesMut,
}

impl<'a> Newcomer<'a> {
    async fn greet(mut self, access: &'a Access, instance: &Instance) -> Option<Greeting> {
        let outcome = loop {
            let mut packet = match self.read_body().await {
                Ok(packet) => packet,
                Err(error) => {
                    break Err(error.hint("This server speaks PostgreSQL's protocol, version 3."));
                }
            };
            let tls = access
                .tls
                .as_ref()
                .filter(|_| self.tls.is_none() && self.address.is_some());
            match (packet.try_get_u32().ok()?, tls) {
                (CANCEL_REQUEST, _) => {
                    instance.cancel(packet.try_get_i32().ok()?, packet.try_get_i32().ok()?);
                    return None;
                }
                (TLS_REQUEST, Some(tls)) => {
                    self.stream.write_all(b"S").await.ok()?;
                    self.stream = Box::new(tls.acceptor.accept(self.stream).await.ok()?);
                    self.tls = Some(tls);
                }
                (TLS_REQUEST | GSS_REQUEST, _) => {
                    self.output.put_u8(b'N');
                    self.flush().await.ok()?;
                }
                (version, _) => break self.sign_in(version, &packet, access).await,
            }
        };
        match outcome {
            Ok(request) => {
                let socket = Socket::new(self.stream);
                socket.output().put_slice(&self.output);
                Some(Greeting { socket, request })
            }
            Err(error) => {
                reply::report(
                    &mut self.output,
                    Severity::Fatal,
                    &error,
                    "",
                    Encoding::default(),
                );
                self.flush().await.ok();
                None
            }
        }
    }

    async fn sign_in(
        &mut self,
        version: u32,
        packet: &[u8],
        access: &Access,
    ) -> Result<ConnectRequest> {
        let (major, minor) = (version >> 16, version & 0xFFFF);
        if major != PROTOCOL_VERSION >> 16 {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "unsupported frontend protocol {major}.{minor}: server supports 3.0 to 3.0"
            );
        }
        let (extensions, parameters): (Parameters, Parameters) = parameters(packet)?
            .into_iter()
            .partition(|(name, _)| name.starts_with("_pq_."));
        if minor > 0 || !extensions.is_empty() {
            reply::framed(&mut self.output, b'v', |body| {
                body.put_u32(PROTOCOL_VERSION);
                body.put_u32(extensions.len() as u32);
                extensions
                    .keys()
                    .for_each(|name| reply::put_string(body, name, Encoding::default()));
            });
        }
        let request = connect_request(parameters, self.address)?;
        if let Some(verifier) = &access.password
            && !self.knows_password(verifier).await?
        {
            bail!(
                INVALID_PASSWORD,
                "password authentication failed for user \"{}\"",
                request.user
            );
        }
        Ok(request)
    }

    async fn knows_password(&mut self, verifier: &Verifier) -> Result<bool> {
        let channel = self.tls.and_then(|tls| tls.certificate_hash.as_deref());
        let first = self.ask(SASL_OFFER, scram::mechanisms(channel)).await?;
        let exchange = verifier.begin(&first, channel)?;
        let last = self.ask(SASL_CONTINUE, exchange.challenge()).await?;
        let signature = exchange.finish(&last)?;
        Ok(signature
            .map(|signature| self.say(SASL_FINAL, &signature))
            .is_some())
    }

    fn say(&mut self, step: u32, text: &str) {
        reply::framed(&mut self.output, b'R', |body| {
            body.put_u32(step);
            body.put_slice(text.as_bytes());
        });
    }

    async fn ask(&mut self, step: u32, text: &str) -> Result<BytesMut> {
        self.say(step, text);
        self.flush().await?;
        match self.stream.read_u8().await.map_err(|_| connection_lost())? {
            b'p' => self.read_body().await,
            kind => bail!(
                PROTOCOL_VIOLATION,
                "expected SASL response, got message type {kind}"
            ),
        }
    }

    /// Reads a length that counts itself, and then that much.
    async fn read_body(&mut self) -> Result<BytesMut> {
        let length = self
            .stream
            .read_u32()
            .await
            .map_err(|_| connection_lost())? as usize;
        if !(8..=SMALL_MESSAGE_BYTES).contains(&length) {
            bail!(PROTOCOL_VIOLATION, "invalid length of startup packet");
        }
        let mut body = BytesMut::zeroed(length - 4);
        self.stream
            .read_exact(&mut body)
            .await
            .map_err(|_| connection_lost())?;
        Ok(body)
    }

    async fn flush(&mut self) -> Result<()> {
        self.stream
            .write_all_buf(&mut self.output)
            .await
            .map_err(|_| connection_lost())?;
        self.stream.flush().await.map_err(|_| connection_lost())
    }
}

type Parameters = BTreeMap<String, String>;

/// Names and values, each ended by a zero byte, and then one more zero.
fn parameters(packet: &[u8]) -> Result<Parameters> {
    let strings: Vec<_> = packet
        .split(|&byte| byte == 0)
        .map(String::from_utf8_lossy)
        .collect();
    match strings.as_chunks::<2>() {
        ([pairs @ .., [last_name, last_value]], [])
            if last_name.is_empty() && last_value.is_empty() =>
        {
            Ok(pairs
                .iter()
                .map(|[name, value]| (name.to_string(), value.to_string()))
                .collect())
        }
        _ => bail!(
            PROTOCOL_VIOLATION,
            "invalid startup packet layout: expected terminator as last byte"
        ),
    }
}

fn connect_request(
    mut parameters: Parameters,
    address: Option<SocketAddr>,
) -> Result<ConnectRequest> {
    let Some(user) = parameters.remove("user").filter(|user| !user.is_empty()) else {
        bail!(
            INVALID_AUTHORIZATION_SPECIFICATION,
            "no PostgreSQL user name specified in startup packet"
        );
    };
    let database = parameters
        .remove("database")
        .filter(|name| !name.is_empty())
        .unwrap_or_else(|| user.clone());
    if parameters
        .remove("replication")
        .is_some_and(|mode| !matches!(mode.as_str(), "false" | "off" | "no" | "0"))
    {
        return Err(Error::unsupported("a replication connection"));
    }
    let mut settings = command_line_settings(&parameters.remove("options").unwrap_or_default())?;
    settings.extend(parameters);
    Ok(ConnectRequest {
        user,
        database,
        settings,
        address,
    })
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
    let mut words = words
        .iter()
        .map(String::as_str)
        .filter(|word| !word.is_empty());
    let mut settings = Vec::new();
    while let Some(word) = words.next() {
        let assignment = if word == "-c" {
            words.next()
        } else {
            word.strip_prefix("-c").or(word.strip_prefix("--"))
        };
        let Some((name, value)) = assignment.and_then(|assignment| assignment.split_once('='))
        else {
            return Err(Error::syntax(format!(
                "invalid command-line argument for server process: {word}"
            ))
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
        assert_eq!(
            settings,
            expected.map(|(name, value)| (name.to_owned(), value.to_owned()))
        );
        assert!(command_line_settings("-c").is_err());
    }
}
