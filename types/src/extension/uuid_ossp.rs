//! `uuid-ossp`: UUIDs of versions 1, 3, 4 and 5.

use md5::{Digest, Md5};
use sha1::Sha1;

use super::Extension;
use crate::builtins::crypto::{random_uuid, uuid};
use crate::{Timestamp, builtins};

pub(super) const EXTENSION: Extension = Extension {
    functions: &[FUNCTIONS],
    ignores_search_path: true,
    ..Extension::new(
        "uuid-ossp",
        "1.1",
        "generate universally unique identifiers (UUIDs)",
    )
};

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
    const FUNCTIONS(call);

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
