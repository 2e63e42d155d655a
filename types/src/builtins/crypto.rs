//! Hashes, random bytes and UUIDs, with the parts of `pgcrypto` and `uuid-ossp` that concern them.

use hmac::digest::common::BlockSizeUser;
use hmac::{KeyInit, Mac, SimpleHmac};
use md5::{Digest, Md5};
use sha1::Sha1;
use sha2::{Sha224, Sha256, Sha384, Sha512};

use crate::io::scalar::encode_hex;
use crate::{Error, Result, Timestamp, bail, builtins};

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

/// Marks the first 16 of `bytes` as a UUID of this version.
fn uuid(version: u8, bytes: &[u8]) -> [u8; 16] {
    std::array::from_fn(|index| match index {
        6 => version << 4 | bytes[index] & 0x0F,
        8 => 0x80 | bytes[index] & 0x3F,
        _ => bytes[index],
    })
}

fn random_uuid() -> [u8; 16] {
    uuid(4, &rand::random::<[u8; 16]>())
}

/// Version 1, with a random multicast address in place of the host's, which is nobody's business.
fn time_based_uuid() -> [u8; 16] {
    /// From 1582-10-15 to our epoch, in steps of 100 ns.
    const TICKS_BEFORE_EPOCH: u64 = 131_659_776_000_000_000;
    let ticks = (TICKS_BEFORE_EPOCH + Timestamp::now().0 as u64 * 10).to_be_bytes();
    let mut clock_and_node: [u8; 8] = rand::random();
    clock_and_node[2] |= 0x03;
    uuid(
        1,
        &[&ticks[4..], &ticks[2..4], &ticks[..2], &clock_and_node].concat(),
    )
}

/// The namespaces of RFC 4122 differ in one byte.
fn namespace(number: u128) -> [u8; 16] {
    (0x6BA7_B810_9DAD_11D1_80B4_00C0_4FD4_30C8 | number << 96).to_be_bytes()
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

builtins! {
    pub(super) const PGCRYPTO(call);

    immutable fn digest(data: text, algorithm: text) -> bytea { hash(algorithm, data.as_bytes(), None) }
    immutable fn digest(data: bytea, algorithm: text) -> bytea { hash(algorithm, data, None) }
    immutable fn hmac(data: text, key: text, algorithm: text) -> bytea { hash(algorithm, data.as_bytes(), Some(key.as_bytes())) }
    immutable fn hmac(data: bytea, key: bytea, algorithm: text) -> bytea { hash(algorithm, data, Some(key)) }
    volatile fn gen_random_bytes(count: int4) -> bytea {
        if !(1..=1024).contains(&count) {
            bail!(EXTERNAL_ROUTINE_INVOCATION_EXCEPTION, "Length not in range");
        }
        (0..count).map(|_| rand::random()).collect::<Vec<u8>>()
    }
}

builtins! {
    pub(super) const UUID_OSSP(call);

    volatile fn uuid_generate_v1 | uuid_generate_v1mc() -> uuid { time_based_uuid() }
    volatile fn uuid_generate_v4() -> uuid { random_uuid() }
    immutable fn uuid_generate_v3(namespace: uuid, name: text) -> uuid { uuid(3, &Md5::digest([&namespace, name.as_bytes()].concat())) }
    immutable fn uuid_generate_v5(namespace: uuid, name: text) -> uuid { uuid(5, &Sha1::digest([&namespace, name.as_bytes()].concat())) }
    immutable fn uuid_nil() -> uuid { [0; 16] }
    immutable fn uuid_ns_dns() -> uuid { namespace(0) }
    immutable fn uuid_ns_url() -> uuid { namespace(1) }
    immutable fn uuid_ns_oid() -> uuid { namespace(2) }
    immutable fn uuid_ns_x500() -> uuid { namespace(4) }
}
