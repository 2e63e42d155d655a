//! Who may connect. pgwire runs SCRAM-SHA-256, bound to the TLS certificate where there is one.
//!
//! A password is kept only as two keys derived from it, and never crosses the wire.

use std::fmt::Debug;
use std::sync::Arc;

use async_trait::async_trait;
use futures::{Sink, SinkExt};
use lockpoint_executor::instance::Verifier;
use lockpoint_types::{Error, error};
use pgwire::api::auth::mechanism::AuthMechanismFactory;
use pgwire::api::auth::sasl::scram::{ScramAuth, ScramSecret};
use pgwire::api::auth::{
    self, AuthDriver, AuthOutcome, AuthSource, DefaultServerParameterProvider, LoginInfo, Password,
    StartupHandler,
};
use pgwire::api::{ClientInfo, PgWireConnectionState};
use pgwire::error::{PgWireError, PgWireResult};
use pgwire::messages::{PgWireBackendMessage, PgWireFrontendMessage};
use tokio_rustls::TlsAcceptor;

use crate::Tls;
use crate::socket::connection_lost;

/// What a client must do to get a session, and whether it may encrypt.
pub struct Access {
    /// That of every user whose role has none of its own. `None` trusts those.
    password: Option<Verifier>,
    /// Its parameters are never sent: a session reports its own, once it is open.
    driver: AuthDriver<DefaultServerParameterProvider>,
    tls: Option<Tls>,
}

/// What one client must do.
pub(crate) struct Gate<'a> {
    driver: &'a AuthDriver<DefaultServerParameterProvider>,
    scram: Option<ScramAuth>,
}

impl Access {
    /// The password serves for every user name. Without one, everybody is let in.
    pub fn new(password: Option<&str>, tls: Option<Tls>) -> Access {
        Access {
            password: password.map(Verifier::new),
            driver: AuthDriver::new(DefaultServerParameterProvider::default()),
            tls,
        }
    }

    /// A role's own password takes the place of the server's.
    pub(crate) fn gate(&self, own_password: Option<Verifier>) -> Gate<'_> {
        let password = own_password.or_else(|| self.password.clone());
        let mut scram = password.map(|password| ScramAuth::new(Arc::new(Expected(password))));
        if let Some(scram) = &mut scram
            && let Some(certificate) = self.tls.as_ref().and_then(|tls| tls.binding_pem.as_deref())
        {
            scram
                .configure_certificate(certificate)
                .expect("`Tls::load` has parsed the certificate as pgwire does");
        }
        Gate {
            driver: &self.driver,
            scram,
        }
    }

    /// Whether a client that asks for TLS gets it.
    pub fn offers_tls(&self) -> bool {
        self.tls.is_some()
    }

    pub(crate) fn tls_acceptor(&self) -> Option<TlsAcceptor> {
        self.tls.as_ref().map(|tls| tls.acceptor.clone())
    }
}

#[async_trait]
impl StartupHandler for Gate<'_> {
    /// Takes the start-up packet and then each SASL response, until the client's state is `ReadyForQuery`.
    ///
    /// Unlike pgwire's own handlers it stops short of `AuthenticationOk`, because the session may yet fail to open.
    async fn on_startup<C>(
        &self,
        client: &mut C,
        message: PgWireFrontendMessage,
    ) -> PgWireResult<()>
    where
        C: ClientInfo + Sink<PgWireBackendMessage> + Unpin + Send + Sync,
        C::Error: Debug,
        PgWireError: From<C::Error>,
    {
        let outcome = match message {
            PgWireFrontendMessage::Startup(startup) => {
                auth::protocol_negotiation(client, &startup).await?;
                auth::save_startup_parameters_to_metadata(client, &startup);
                let Some(scram) = &self.scram else {
                    client.set_state(PgWireConnectionState::ReadyForQuery);
                    return Ok(());
                };
                self.driver
                    .begin_authentication(client, scram.create())
                    .await?
            }
            PgWireFrontendMessage::PasswordMessageFamily(response) => {
                self.driver.advance_authentication(client, response).await?
            }
            _ => return Err(PgWireError::NotReadyForQuery),
        };
        if let AuthOutcome::Authenticated { final_message, .. } = outcome {
            if let Some(signature) = final_message {
                client
                    .feed(PgWireBackendMessage::Authentication(signature))
                    .await?;
            }
            client.set_state(PgWireConnectionState::ReadyForQuery);
        }
        Ok(())
    }
}

/// What a client is told when [`Gate::on_startup`] fails. pgwire's own text may repeat what the client sent.
pub(crate) fn refusal(cause: &PgWireError, user: &str) -> Error {
    let not_offered = || {
        error!(
            PROTOCOL_VIOLATION,
            "the SASL mechanism or its channel binding is not one that was offered"
        )
    };
    match cause {
        PgWireError::IoError(_) => connection_lost(),
        PgWireError::InvalidPassword(_) => error!(
            INVALID_PASSWORD,
            "password authentication failed for user \"{user}\""
        ),
        PgWireError::UnsupportedSASLAuthMethod(_) => not_offered(),
        // Only their text tells these apart. `tests/access.rs` notices if it changes.
        PgWireError::InvalidScramMessage(text) if text.ends_with(" mismatch") => error!(
            INVALID_AUTHORIZATION_SPECIFICATION,
            "the SCRAM nonce or channel binding does not match"
        ),
        PgWireError::InvalidScramMessage(text)
            if text.to_lowercase().contains("channel binding") =>
        {
            not_offered()
        }
        _ => error!(PROTOCOL_VIOLATION, "malformed SCRAM message"),
    }
}

/// The password that a client is to prove.
#[derive(Debug)]
struct Expected(Verifier);

#[async_trait]
impl AuthSource for Expected {
    /// Only methods weaker than SCRAM ask for the password itself, and none is offered.
    async fn get_password(&self, login: &LoginInfo) -> PgWireResult<Password> {
        let user = login.user().unwrap_or_default();
        Err(PgWireError::InvalidPassword(user.to_owned()))
    }

    async fn get_scram_secret(&self, _: &LoginInfo) -> PgWireResult<(ScramSecret, Option<()>)> {
        let Verifier {
            iterations,
            salt,
            stored_key,
            server_key,
        } = self.0.clone();
        let secret = ScramSecret::Verifier {
            salt,
            iterations: iterations as usize,
            stored_key,
            server_key,
        };
        Ok((secret, None))
    }
}
