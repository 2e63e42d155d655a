//! Passwords, in the form that SCRAM-SHA-256 needs (RFC 5802): enough to check a client's proof, and not enough to
//! make one.

use std::borrow::Cow;
use std::num::NonZeroU32;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use ring::{digest, hmac, pbkdf2};

const ITERATIONS: NonZeroU32 = NonZeroU32::new(4096).unwrap();
const PREFIX: &str = "SCRAM-SHA-256$";

#[derive(Clone)]
pub struct Verifier {
    pub iterations: u32,
    pub salt: Vec<u8>,
    pub stored_key: Vec<u8>,
    pub server_key: Vec<u8>,
}

impl Verifier {
    /// With a new salt.
    pub fn new(password: &str) -> Verifier {
        // Clients, too, take a password as it is if it cannot be normalized.
        let password = stringprep::saslprep(password).unwrap_or(Cow::Borrowed(password));
        let salt: [u8; 16] = rand::random();
        let mut salted = [0; digest::SHA256_OUTPUT_LEN];
        pbkdf2::derive(
            pbkdf2::PBKDF2_HMAC_SHA256,
            ITERATIONS,
            &salt,
            password.as_bytes(),
            &mut salted,
        );
        let key = hmac::Key::new(hmac::HMAC_SHA256, &salted);
        let client_key = hmac::sign(&key, b"Client Key");
        Verifier {
            iterations: ITERATIONS.get(),
            salt: salt.to_vec(),
            stored_key: digest::digest(&digest::SHA256, client_key.as_ref())
                .as_ref()
                .to_vec(),
            server_key: hmac::sign(&key, b"Server Key").as_ref().to_vec(),
        }
    }

    /// One that no password satisfies. A client cannot tell it from another.
    pub fn impossible() -> Verifier {
        let random =
            |length| Vec::from_iter(std::iter::repeat_with(rand::random::<u8>).take(length));
        Verifier {
            iterations: ITERATIONS.get(),
            salt: random(16),
            stored_key: random(digest::SHA256_OUTPUT_LEN),
            server_key: random(digest::SHA256_OUTPUT_LEN),
        }
    }

    /// Reads `SCRAM-SHA-256$iterations:salt$stored key:server key`, as `pg_authid` shows it.
    pub(crate) fn parse(text: &str) -> Option<Verifier> {
        let (parameters, keys) = text.strip_prefix(PREFIX)?.split_once('$')?;
        let (iterations, salt) = parameters.split_once(':')?;
        let (stored_key, server_key) = keys.split_once(':')?;
        let key = |text| {
            BASE64_STANDARD
                .decode(text)
                .ok()
                .filter(|key| key.len() == digest::SHA256_OUTPUT_LEN)
        };
        Some(Verifier {
            iterations: iterations.parse::<NonZeroU32>().ok()?.get(),
            salt: BASE64_STANDARD.decode(salt).ok()?,
            stored_key: key(stored_key)?,
            server_key: key(server_key)?,
        })
    }

    pub(crate) fn to_text(&self) -> String {
        let [salt, stored_key, server_key] = [&self.salt, &self.stored_key, &self.server_key]
            .map(|bytes| BASE64_STANDARD.encode(bytes));
        format!(
            "{PREFIX}{}:{salt}${stored_key}:{server_key}",
            self.iterations
        )
    }
}

impl std::fmt::Debug for Verifier {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Verifier").finish_non_exhaustive()
    }
}

/// Whether the text is a password as PostgreSQL hashes it for its older method of signing in.
pub(crate) fn is_md5_hash(text: &str) -> bool {
    text.strip_prefix("md5")
        .is_some_and(|hash| hash.len() == 32 && hash.bytes().all(|digit| digit.is_ascii_hexdigit()))
}
