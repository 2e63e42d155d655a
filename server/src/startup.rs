//! From a new socket to a request for a session. A cancel request is served here and goes no further.
//!
//! pgwire negotiates TLS and the protocol's version, decodes each message and runs SCRAM. The limits are ours: until
//! a client has signed in it gets one small message at a time, no stack of its own, and a deadline for it all. That is
//! why messages are framed here. pgwire's codec would buffer a query of 1 GB while it waits for a password.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};

use bytes::{Buf, BytesMut};
use futures::SinkExt;
use lockpoint_executor::{ConnectRequest, Encoding};
use lockpoint_types::{Error, Result, Severity, bail, error};
use pgwire::api::auth::StartupHandler;
use pgwire::api::cancel::CancelHandler;
use pgwire::api::{
    ClientInfo, DefaultClient, PgWireConnectionState, PidSecretKeyGenerator,
    RandomPidSecretKeyGenerator,
};
use pgwire::messages::cancel::CancelRequest;
use pgwire::messages::response::{GssEncResponse, SslResponse};
use pgwire::messages::startup::{
    GssEncRequest, PasswordMessageFamily, SecretKey, SslRequest, Startup,
};
use pgwire::messages::{DecodeContext, Message, PgWireBackendMessage, PgWireFrontendMessage};
use pgwire::tokio::server::{MaybeTls, PgWireMessageServerCodec, negotiate_tls};
use tokio::io::AsyncReadExt;
use tokio::net::{TcpStream, UnixStream};
use tokio_util::codec::Framed;

use crate::endpoint::Accepted;
use crate::listener::Service;
use crate::socket::{SMALL_MESSAGE_BYTES, Socket, connection_lost};
use crate::{Access, access, parameters, reply};

/// The first byte of a TLS handshake.
const TLS_HANDSHAKE: u8 = 0x16;

/// A client that has proved what it had to. Its session may yet fail to open.
pub struct SignedIn {
    pub socket: Socket,
    pub request: ConnectRequest,
    pub proved_password: bool,
    /// 4 bytes in version 3.0 of the protocol, and 32 in 3.2.
    pub cancel_key: SecretKey,
}

/// `None` if the connection is over: it was refused, too slow or a cancel request, or the client has gone.
pub async fn sign_in(accepted: Accepted, service: &Service) -> Option<SignedIn> {
    let signing_in = async {
        let mut handshake = Handshake::begin(accepted, &service.access).await.ok()??;
        match handshake.run(service).await {
            Ok(request) => Some(handshake.finish(request?)),
            Err(error) => {
                handshake.refuse(&error).await;
                None
            }
        }
    };
    let timeout = service.instance.authentication_timeout();
    tokio::time::timeout(timeout, signing_in).await.ok()?
}

type Wire = Framed<MaybeTls, PgWireMessageServerCodec<()>>;

struct Handshake {
    wire: Wire,
    /// `None` for a Unix socket.
    peer: Option<SocketAddr>,
    is_asked_for_password: bool,
}

impl Handshake {
    /// Ties the socket to the current runtime, and sets up TLS if the client asks for it.
    async fn begin(accepted: Accepted, access: &Access) -> io::Result<Option<Handshake>> {
        match accepted {
            Accepted::Unix(stream) => {
                let stream = MaybeTls::Unix(UnixStream::from_std(stream)?);
                Ok(Some(Handshake::in_the_clear(stream, None)))
            }
            Accepted::Tcp { stream, peer } => {
                let stream = TcpStream::from_std(stream)?;
                let peer = Some(peer);
                if speaks_another_protocol(&stream, access).await? {
                    // pgwire would hang up or wait for more. `run` will tell the client what is wrong.
                    return Ok(Some(Handshake::in_the_clear(MaybeTls::Plain(stream), peer)));
                }
                // This fails if bytes follow the request for TLS, so that none sent in the clear pass for encrypted.
                let wire = negotiate_tls(stream, access.tls_acceptor()).await?;
                Ok(wire.map(|wire| Handshake::new(wire, peer)))
            }
        }
    }

    fn in_the_clear(stream: MaybeTls, peer: Option<SocketAddr>) -> Handshake {
        let address = peer.unwrap_or((Ipv4Addr::LOCALHOST, 0).into());
        let is_secure = false;
        let codec = PgWireMessageServerCodec::new(DefaultClient::new(address, is_secure));
        Handshake::new(Framed::new(stream, codec), peer)
    }

    fn new(wire: Wire, peer: Option<SocketAddr>) -> Handshake {
        Handshake {
            wire,
            peer,
            is_asked_for_password: false,
        }
    }

    /// `None` if the client came only to cancel a statement.
    async fn run(&mut self, service: &Service) -> Result<Option<ConnectRequest>> {
        let mut packet = self.opening_packet().await?;
        if CancelRequest::is_cancel_request_packet(&packet) {
            if let Some(request) = decode(&mut packet) {
                service.cancel_keys.on_cancel_request(request).await;
            }
            return Ok(None);
        }
        let startup = decode_startup(packet)?;
        let request = parameters::connect_request(startup.parameters.clone(), self.peer)?;
        let own_password = service
            .instance
            .own_password(&request.user, &request.database);
        let gate = service.access.gate(own_password);
        let mut message = PgWireFrontendMessage::Startup(startup);
        loop {
            if let Err(cause) = gate.on_startup(&mut self.wire, message).await {
                return Err(access::refusal(&cause, &request.user));
            }
            if matches!(self.wire.state(), PgWireConnectionState::ReadyForQuery) {
                return Ok(Some(request));
            }
            self.is_asked_for_password = true;
            message = self.sasl_response().await?;
        }
    }

    /// Declines the requests for encryption that pgwire has not seen: on a Unix socket, or under TLS already.
    async fn opening_packet(&mut self) -> Result<BytesMut> {
        loop {
            let packet = self.packet().await.map_err(|error| {
                error.hint("This server speaks PostgreSQL's protocol, version 3.")
            })?;
            let refusal = if SslRequest::is_ssl_request_packet(&packet) {
                PgWireBackendMessage::SslResponse(SslResponse::Refuse)
            } else if GssEncRequest::is_gss_enc_request_packet(&packet) {
                PgWireBackendMessage::GssEncResponse(GssEncResponse::Refuse)
            } else {
                return Ok(packet);
            };
            self.wire
                .send(refusal)
                .await
                .map_err(|_| connection_lost())?;
        }
    }

    async fn sasl_response(&mut self) -> Result<PgWireFrontendMessage> {
        let kind = self.buffer(1).await?.get_u8();
        if kind != b'p' {
            bail!(
                PROTOCOL_VIOLATION,
                "expected SASL response, got message type {kind}"
            );
        }
        let body = self.packet().await?.split_off(4);
        Ok(PgWireFrontendMessage::PasswordMessageFamily(
            PasswordMessageFamily::Raw(body),
        ))
    }

    /// A length that counts itself, with the bytes that it counts.
    async fn packet(&mut self) -> Result<BytesMut> {
        let length = packet_length(self.buffer(4).await?)
            .ok_or_else(|| error!(PROTOCOL_VIOLATION, "invalid length of startup packet"))?;
        Ok(self.buffer(length).await?.split_to(length))
    }

    /// The input, once it holds at least `length` bytes.
    async fn buffer(&mut self, length: usize) -> Result<&mut BytesMut> {
        let mut chunk = [0; 1024];
        while self.wire.read_buffer().len() < length {
            let Ok(read @ 1..) = self.wire.get_mut().read(&mut chunk).await else {
                return Err(connection_lost());
            };
            self.wire
                .read_buffer_mut()
                .extend_from_slice(&chunk[..read]);
        }
        Ok(self.wire.read_buffer_mut())
    }

    async fn refuse(mut self, error: &Error) {
        let output = self.wire.write_buffer_mut();
        reply::report(output, Severity::Fatal, error, "", Encoding::default());
        // The connection ends whether or not the client hears why.
        _ = self.wire.flush().await;
    }

    fn finish(self, request: ConnectRequest) -> SignedIn {
        // The process ID will be the session's own.
        let (_pid, cancel_key) = RandomPidSecretKeyGenerator::default().generate(&self.wire);
        let parts = self.wire.into_parts();
        SignedIn {
            socket: Socket::new(parts.io, parts.read_buf, parts.write_buf),
            request,
            proved_password: self.is_asked_for_password,
            cancel_key,
        }
    }
}

/// Whether the first bytes can begin neither a packet nor a TLS handshake that we would answer.
async fn speaks_another_protocol(stream: &TcpStream, access: &Access) -> io::Result<bool> {
    let mut start = [0; 4];
    let has_length = stream.peek(&mut start).await? == start.len();
    let is_direct_tls = start[0] == TLS_HANDSHAKE && access.offers_tls();
    Ok(has_length && !is_direct_tls && packet_length(&start).is_none())
}

/// What the first four bytes claim, if a client that has not signed in may send that much.
fn packet_length(mut input: &[u8]) -> Option<usize> {
    let length = input.get_u32() as usize;
    (8..=SMALL_MESSAGE_BYTES)
        .contains(&length)
        .then_some(length)
}

fn decode<M: Message>(packet: &mut BytesMut) -> Option<M> {
    M::decode(packet, &DecodeContext::default()).ok()?
}

/// Adds the checks that PostgreSQL makes and pgwire does not.
fn decode_startup(mut packet: BytesMut) -> Result<Startup> {
    let mut body = &packet[4..];
    let major = body.get_u16();
    let minor = body.get_u16();
    if major != Startup::PG_PROTOCOL_LATEST {
        bail!(
            FEATURE_NOT_SUPPORTED,
            "unsupported frontend protocol {major}.{minor}: server supports 3.0 to 3.2"
        );
    }
    let is_terminated = is_terminated(body);
    let Some(mut startup) = decode::<Startup>(&mut packet).filter(|_| is_terminated) else {
        bail!(
            PROTOCOL_VIOLATION,
            "invalid startup packet layout: expected terminator as last byte"
        );
    };
    // Version 3.1 was never defined. pgwire would answer it with 3.2, which is more than the client has asked for.
    if minor == 1 {
        startup.protocol_number_minor = 0;
    }
    Ok(startup)
}

/// Names and values each end with a zero byte, and an empty name ends the list, at the end of the packet.
fn is_terminated(parameters: &[u8]) -> bool {
    let mut strings = parameters.split_inclusive(|&byte| byte == 0);
    while let Some(name) = strings.next() {
        if name == b"\0" {
            return strings.next().is_none();
        }
        let _value = strings.next();
    }
    false
}
