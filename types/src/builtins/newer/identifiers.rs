//! UUIDs that hold a time, as RFC 9562 lays them out.

use std::sync::atomic::{AtomicI64, Ordering};

use crate::builtins::crypto::{random_uuid, uuid};
use crate::{Result, Timestamp, bail, builtins};

/// Version 7 counts milliseconds, and keeps twelve bits of their fraction.
const TICKS_PER_MS: i128 = 1 << 12;
const TICKS_END: i128 = 1 << 60;
const UNIX_EPOCH_MICROS: i128 = -946_684_800_000_000;
/// Version 1 counts tenths of microseconds from 15 October 1582.
const GREGORIAN_EPOCH_MICROS: i128 = UNIX_EPOCH_MICROS - 12_219_292_800_000_000;

fn ticks_of(micros: i128) -> i128 {
    micros * TICKS_PER_MS / 1000
}

/// Each is later than the last, even within one tick or if the clock is set back.
fn next_tick(now: Timestamp) -> i128 {
    static LAST: AtomicI64 = AtomicI64::new(0);
    LAST.fetch_max(
        ticks_of(i128::from(now.0) - UNIX_EPOCH_MICROS) as i64,
        Ordering::Relaxed,
    );
    LAST.fetch_add(1, Ordering::Relaxed).into()
}

fn version_7(ticks: i128) -> Result<[u8; 16]> {
    if !(0..TICKS_END).contains(&ticks) {
        bail!(
            DATETIME_FIELD_OVERFLOW,
            "timestamp out of range for UUID version 7"
        );
    }
    let time = ((ticks / TICKS_PER_MS) << 16) | (ticks % TICKS_PER_MS);
    let bits = ((time as u128) << 64) | u128::from(rand::random::<u64>());
    Ok(uuid(7, &bits.to_be_bytes()))
}

/// None for a variant that has no versions.
fn version_of(id: [u8; 16]) -> Option<i16> {
    (id[8] & 0xC0 == 0x80).then_some(i16::from(id[6] >> 4))
}

fn time_of(id: [u8; 16]) -> Option<Result<Timestamp>> {
    let high = (u128::from_be_bytes(id) >> 64) as i128;
    let micros = match version_of(id)? {
        1 => {
            let tenths = ((high & 0x0FFF) << 48) | (((high >> 16) & 0xFFFF) << 32) | (high >> 32);
            GREGORIAN_EPOCH_MICROS + tenths / 10
        }
        7 => UNIX_EPOCH_MICROS + (high >> 16) * 1000,
        _ => return None,
    };
    Some(Timestamp::from_micros(micros))
}

builtins! {
    pub(super) const SINCE_17(call);

    immutable fn uuid_extract_version(id: uuid) -> int2 { version_of(id) }
    immutable fn uuid_extract_timestamp(id: uuid) -> timestamptz { time_of(id) }
}

builtins! {
    pub(super) const SINCE_18(call);

    volatile fn uuidv4() -> uuid { random_uuid() }
    volatile fn uuidv7() -> uuid { version_7(next_tick(Timestamp::now())) }
    volatile fn uuidv7(shift: interval) -> uuid {
        let now = Timestamp::now();
        let shifted = now.plus(shift, &call.env.time_zone())?;
        if !shifted.is_finite() {
            return Err(crate::datetime::out_of_range("timestamp"));
        }
        version_7(next_tick(now) + ticks_of(i128::from(shifted.0) - i128::from(now.0)))
    }
}
