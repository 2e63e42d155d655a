//! The server's side of SCRAM-SHA-256 (RFC 5802 and 7677), with channel binding to the TLS certificate (RFC 5929).
//!
//! The password is kept only as two keys derived from it, and never crosses the wire.

use std::num::NonZeroU32;

use base64::Engine;
use base64::prelude::BASE64_STANDARD as BASE64;
use lockpoint_types::{Error, Result, bail, error};
use ring::rand::SystemRandom;
use ring::{digest, hmac, pbkdf2};

const ITERATIONS: NonZeroU32 = NonZeroU32::new(4096).unwrap();
const KEY_BYTES: usize = digest::SHA256_OUTPUT_LEN;

pub struct Verifier {
    salt: Vec<u8>,
    /// The hash of the key that a client proves to have.
    stored_key: digest::Digest,
    server_key: hmac::Tag,
}

/// An exchange between the client's first message and its last.
pub(crate) struct Exchange<'a> {
    verifier: &'a Verifier,
    client_first: String,
    challenge: String,
    /// How the client's last message must begin: with what it is bound to, and both nonces.
    expected_start: String,
}

/// The list to offer. `channel` is the hash of the certificate, if the connection has one.
pub(crate) fn mechanisms(channel: Option<&[u8]>) -> &'static str {
    if channel.is_some() {
        "SCRAM-SHA-256-PLUS\0SCRAM-SHA-256\0\0"
    } else {
        "SCRAM-SHA-256\0\0"
    }
}

fn sign(key: &[u8], message: &[u8]) -> hmac::Tag {
    hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), message)
}

fn random() -> Result<[u8; 32]> {
    let bytes = ring::rand::generate(&SystemRandom::new()).map(|random| random.expose());
    bytes.map_err(|_| Error::internal("could not generate random bytes"))
}

fn malformed() -> Error {
    error!(PROTOCOL_VIOLATION, "malformed SCRAM message")
}

impl Verifier {
    pub fn new(password: &str) -> Result<Verifier> {
        Ok(Verifier::salted(password, &random()?))
    }

    fn salted(password: &str, salt: &[u8]) -> Verifier {
        // As in libpq, a password that cannot be normalized is used as it is.
        let password = stringprep::saslprep(password).unwrap_or(password.into());
        let mut salted = [0; KEY_BYTES];
        pbkdf2::derive(
            pbkdf2::PBKDF2_HMAC_SHA256,
            ITERATIONS,
            salt,
            password.as_bytes(),
            &mut salted,
        );
        let stored_key = digest::digest(&digest::SHA256, sign(&salted, b"Client Key").as_ref());
        Verifier {
            salt: salt.to_vec(),
            stored_key,
            server_key: sign(&salted, b"Server Key"),
        }
    }

    /// Takes a `SASLInitialResponse`: the mechanism, a length, and the client's first message.
    pub(crate) fn begin(&self, response: &[u8], channel: Option<&[u8]>) -> Result<Exchange<'_>> {
        let end = response
            .iter()
            .position(|&byte| byte == 0)
            .ok_or_else(malformed)?;
        let message = response
            .get(end + 5..)
            .and_then(|message| str::from_utf8(message).ok())
            .ok_or_else(malformed)?;
        self.begin_with(
            &response[..end],
            message,
            channel,
            &BASE64.encode(random()?),
        )
    }

    fn begin_with(
        &self,
        mechanism: &[u8],
        message: &str,
        channel: Option<&[u8]>,
        nonce: &str,
    ) -> Result<Exchange<'_>> {
        let (binding, client_first) = message.split_once(",,").ok_or_else(malformed)?;
        let bound_to = match (mechanism, binding, channel) {
            (b"SCRAM-SHA-256-PLUS", "p=tls-server-end-point", Some(channel)) => channel,
            // `y` says that the client saw no offer to bind. If one was made, somebody removed it on the way.
            (b"SCRAM-SHA-256", "n", _) | (b"SCRAM-SHA-256", "y", None) => &[],
            _ => bail!(
                PROTOCOL_VIOLATION,
                "the SASL mechanism or its channel binding is not one that was offered"
            ),
        };
        // The user is the one in the startup packet, whatever the first attribute says.
        let client_nonce = client_first
            .strip_prefix("n=")
            .and_then(|rest| rest.split(',').nth(1)?.strip_prefix("r="));
        let nonces = format!("r={}{nonce}", client_nonce.ok_or_else(malformed)?);
        Ok(Exchange {
            verifier: self,
            client_first: client_first.to_owned(),
            challenge: format!("{nonces},s={},i={ITERATIONS}", BASE64.encode(&self.salt)),
            expected_start: format!(
                "c={},{nonces}",
                BASE64.encode([binding.as_bytes(), b",,", bound_to].concat())
            ),
        })
    }
}

impl Exchange<'_> {
    pub fn challenge(&self) -> &str {
        &self.challenge
    }

    /// The server's own proof, or `None` if the client's is wrong.
    pub fn finish(&self, message: &[u8]) -> Result<Option<String>> {
        let parts = str::from_utf8(message)
            .ok()
            .and_then(|message| message.rsplit_once(",p="));
        let (start, proof) = parts.ok_or_else(malformed)?;
        let mut key = BASE64
            .decode(proof)
            .ok()
            .filter(|proof| proof.len() == KEY_BYTES)
            .ok_or_else(malformed)?;
        if start != self.expected_start {
            bail!(
                INVALID_AUTHORIZATION_SPECIFICATION,
                "the SCRAM nonce or channel binding does not match"
            );
        }
        let Verifier {
            stored_key,
            server_key,
            ..
        } = self.verifier;
        let transcript = format!("{},{},{start}", self.client_first, self.challenge);
        let mask = sign(stored_key.as_ref(), transcript.as_bytes());
        key.iter_mut()
            .zip(mask.as_ref())
            .for_each(|(byte, mask)| *byte ^= mask);
        // The keys are compared by what they sign, which `verify` does in constant time.
        let claimed = hmac::Key::new(
            hmac::HMAC_SHA256,
            digest::digest(&digest::SHA256, &key).as_ref(),
        );
        let is_right = hmac::verify(&claimed, transcript.as_bytes(), mask.as_ref()).is_ok();
        Ok(is_right.then(|| {
            format!(
                "v={}",
                BASE64.encode(sign(server_key.as_ref(), transcript.as_bytes()))
            )
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FIRST: &str = "n,,n=user,r=rOprNGfwEbeRWgbNEkqO";
    const NONCE: &str = "%hvYDpWUa2RaTCAfuxFIlj)hNlF$k0";
    const LAST: &str = "c=biws,r=rOprNGfwEbeRWgbNEkqO%hvYDpWUa2RaTCAfuxFIlj)hNlF$k0,p=dHzbZapWIk4jUhN+Ute9ytag9zjfMHgsqmmiz7AndVQ=";

    fn verifier(password: &str) -> Verifier {
        Verifier::salted(
            password,
            &BASE64.decode("W22ZaJ0SNY7soEsUEjb6gQ==").unwrap(),
        )
    }

    #[test]
    fn the_exchange_of_rfc_7677_succeeds_with_its_password_and_nonce_alone() {
        let finish = |password, nonce| {
            verifier(password)
                .begin_with(b"SCRAM-SHA-256", FIRST, None, nonce)
                .unwrap()
                .finish(LAST.as_bytes())
        };
        assert_eq!(
            finish("pencil", NONCE).unwrap().unwrap(),
            "v=6rriTRBi23WpRR/wtup+mMhUZUn/dB5nLTJRsjl95G4="
        );
        assert_eq!(finish("pen", NONCE), Ok(None));
        assert!(finish("pencil", "another").is_err());
    }

    #[test]
    fn an_offer_to_bind_cannot_be_hidden_from_the_client() {
        let (verifier, first) = (verifier("pencil"), FIRST.replacen('n', "y", 1));
        assert!(
            verifier
                .begin_with(b"SCRAM-SHA-256", &first, None, NONCE)
                .is_ok()
        );
        assert!(
            verifier
                .begin_with(b"SCRAM-SHA-256", &first, Some(b"hash"), NONCE)
                .is_err()
        );
    }
}
