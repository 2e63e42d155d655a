//! Hashes and random UUIDs.

use md5::{Digest, Md5};
use sha2::{Sha224, Sha256, Sha384, Sha512};

use crate::builtins;
use crate::io::scalar::encode_hex;

/// Marks the first 16 of `bytes` as a UUID of this version.
pub(crate) fn uuid(version: u8, bytes: &[u8]) -> [u8; 16] {
    std::array::from_fn(|index| match index {
        6 => version << 4 | bytes[index] & 0x0F,
        8 => 0x80 | bytes[index] & 0x3F,
        _ => bytes[index],
    })
}

pub(crate) fn random_uuid() -> [u8; 16] {
    uuid(4, &rand::random::<[u8; 16]>())
}

builtins! {
    pub(super) const FUNCTIONS(call);

    immutable fn md5(text: text) -> text { encode_hex(&Md5::digest(text)) }
    immutable fn md5(bytes: bytea) -> text { encode_hex(&Md5::digest(bytes)) }
    immutable fn sha224(bytes: bytea) -> bytea { Sha224::digest(bytes).to_vec() }
    immutable fn sha256(bytes: bytea) -> bytea { Sha256::digest(bytes).to_vec() }
    immutable fn sha384(bytes: bytea) -> bytea { Sha384::digest(bytes).to_vec() }
    immutable fn sha512(bytes: bytea) -> bytea { Sha512::digest(bytes).to_vec() }
    volatile fn gen_random_uuid() -> uuid { random_uuid() }
}
