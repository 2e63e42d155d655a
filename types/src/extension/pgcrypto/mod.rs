//! `pgcrypto`: digests, password hashes, block ciphers, and OpenPGP messages under a password.

mod armor;
mod cipher;
mod crypt;
mod pgp;

use hmac::digest::common::BlockSizeUser;
use hmac::{KeyInit, Mac, SimpleHmac};
use md5::{Digest, Md5};
use sha1::Sha1;
use sha2::{Sha224, Sha256, Sha384, Sha512};

use super::Extension;
use crate::builtins::crypto::random_uuid;
use crate::{Error, Result, bail, builtins, error};

pub(super) const EXTENSION: Extension = Extension {
    functions: &[
        FUNCTIONS,
        armor::FUNCTIONS,
        cipher::FUNCTIONS,
        crypt::FUNCTIONS,
        pgp::FUNCTIONS,
    ],
    missing_functions: &[
        "pgp_pub_encrypt",
        "pgp_pub_encrypt_bytea",
        "pgp_pub_decrypt",
        "pgp_pub_decrypt_bytea",
    ],
    ignores_search_path: true,
    ..Extension::new("pgcrypto", "1.3", "cryptographic functions")
};

/// Nearly all of this extension's errors have one code.
fn failure(message: &str) -> Error {
    error!(EXTERNAL_ROUTINE_INVOCATION_EXCEPTION, "{message}")
}

/// The digest of `data`, or with a key its HMAC.
fn hash(algorithm: &str, data: &[u8], key: Option<&[u8]>) -> Result<Vec<u8>> {
    fn with<D: Digest + BlockSizeUser>(data: &[u8], key: Option<&[u8]>) -> Result<Vec<u8>> {
        let Some(key) = key else {
            return Ok(D::digest(data).to_vec());
        };
        let mac = SimpleHmac::<D>::new_from_slice(key)
            .map_err(|_| Error::internal("HMAC refused a key"))?;
        Ok(mac.chain_update(data).finalize().into_bytes().to_vec())
    }
    match algorithm.to_ascii_lowercase().as_str() {
        "md5" => with::<Md5>(data, key),
        "sha1" => with::<Sha1>(data, key),
        "sha224" => with::<Sha224>(data, key),
        "sha256" => with::<Sha256>(data, key),
        "sha384" => with::<Sha384>(data, key),
        "sha512" => with::<Sha512>(data, key),
        _ => bail!(
            INVALID_PARAMETER_VALUE,
            "Cannot use \"{algorithm}\": No such hash algorithm"
        ),
    }
}

builtins! {
    const FUNCTIONS(call);

    immutable fn digest(data: text, algorithm: text) -> bytea { hash(algorithm, data.as_bytes(), None) }
    immutable fn digest(data: bytea, algorithm: text) -> bytea { hash(algorithm, data, None) }
    immutable fn hmac(data: text, key: text, algorithm: text) -> bytea { hash(algorithm, data.as_bytes(), Some(key.as_bytes())) }
    immutable fn hmac(data: bytea, key: bytea, algorithm: text) -> bytea { hash(algorithm, data, Some(key)) }
    volatile fn gen_random_uuid() -> uuid { random_uuid() }
    volatile fn gen_random_bytes(count: int4) -> bytea {
        if !(1..=1024).contains(&count) {
            bail!(EXTERNAL_ROUTINE_INVOCATION_EXCEPTION, "Length not in range");
        }
        (0..count).map(|_| rand::random()).collect::<Vec<u8>>()
    }
}
