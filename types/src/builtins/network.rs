//! Operators and functions on IP and MAC addresses.

use crate::{Error, Inet, Result, bail, builtins, error};

/// Whether `inner` is `outer`'s network or a part of it.
fn within(inner: Inet, outer: Inet) -> bool {
    inner.is_v6 == outer.is_v6
        && inner.prefix >= outer.prefix
        && (inner.bits() ^ outer.bits()) & outer.netmask() == 0
}

fn host(inet: Inet) -> Inet {
    Inet {
        prefix: inet.width(),
        ..inet
    }
}

fn with_prefix(inet: Inet, prefix: i32) -> Result<Inet> {
    match u8::try_from(prefix) {
        Ok(prefix) if prefix <= inet.width() => Ok(Inet { prefix, ..inet }),
        _ if prefix == -1 => Ok(host(inet)),
        _ => bail!(INVALID_PARAMETER_VALUE, "invalid mask length: {prefix}"),
    }
}

fn check_same_family(left: Inet, right: Inet, verb: &str) -> Result<()> {
    if left.is_v6 != right.is_v6 {
        bail!(
            INVALID_PARAMETER_VALUE,
            "cannot {verb} inet values of different sizes"
        );
    }
    Ok(())
}

fn combine(left: Inet, right: Inet, verb: &str, bits: u128) -> Result<Inet> {
    check_same_family(left, right, verb).map(|()| Inet {
        prefix: left.prefix.max(right.prefix),
        ..left.with_bits(bits)
    })
}

fn number(inet: Inet) -> u128 {
    inet.bits() >> (128 - inet.width())
}

fn out_of_range() -> Error {
    error!(NUMERIC_VALUE_OUT_OF_RANGE, "result is out of range")
}

fn add(inet: Inet, distance: i128) -> Result<Inet> {
    let unused_bits = 128 - inet.width();
    let sum = number(inet)
        .checked_add_signed(distance)
        .filter(|sum| sum.leading_zeros() >= unused_bits.into());
    Ok(inet.with_bits(sum.ok_or_else(out_of_range)? << unused_bits))
}

/// A network without the trailing parts that its prefix leaves out, as in `10.1/16`.
fn abbreviate(network: Inet) -> String {
    let address = if network.is_v6 {
        let groups = usize::from(network.prefix.div_ceil(16)).max(2);
        match network.host_text() {
            text if network.prefix == 0
                || groups == 8
                || network.octets[2 * groups - 2..2 * groups] == [0, 0] =>
            {
                text
            }
            text => text.strip_suffix("::").unwrap_or(&text).to_owned(),
        }
    } else {
        let octets = &network.octets[..usize::from(network.prefix.div_ceil(8)).max(1)];
        octets
            .iter()
            .map(u8::to_string)
            .collect::<Vec<_>>()
            .join(".")
    };
    format!("{address}/{}", network.prefix)
}

const MAC_BITS: u64 = (1 << 48) - 1;

builtins! {
    pub(super) const FUNCTIONS(call);

    immutable fn "<<"(a: inet, b: inet) -> bool { a.prefix > b.prefix && within(a, b) }
    immutable fn "<<="(a: inet, b: inet) -> bool { within(a, b) }
    immutable fn ">>"(a: inet, b: inet) -> bool { b.prefix > a.prefix && within(b, a) }
    immutable fn ">>="(a: inet, b: inet) -> bool { within(b, a) }
    immutable fn "&&"(a: inet, b: inet) -> bool { within(a, b) || within(b, a) }
    immutable fn "~"(a: inet) -> inet { a.with_bits(!a.bits()) }
    immutable fn "&"(a: inet, b: inet) -> inet { combine(a, b, "AND", a.bits() & b.bits()) }
    immutable fn "|"(a: inet, b: inet) -> inet { combine(a, b, "OR", a.bits() | b.bits()) }
    immutable fn "+"(a: inet, distance: int8) -> inet { add(a, distance.into()) }
    immutable fn "+"(distance: int8, a: inet) -> inet { add(a, distance.into()) }
    immutable fn "-"(a: inet, distance: int8) -> inet { add(a, -i128::from(distance)) }
    immutable fn "-"(a: inet, b: inet) -> int8 {
        check_same_family(a, b, "subtract")?;
        i64::try_from(number(a).wrapping_sub(number(b)) as i128).map_err(|_| out_of_range())
    }

    immutable fn host(a: inet) -> text { a.host_text() }
    immutable fn abbrev(a: inet) -> text { a.text(false) }
    immutable fn abbrev(network: cidr) -> text { abbreviate(network) }
    immutable fn family(a: inet) -> int4 { if a.is_v6 { 6 } else { 4 } }
    immutable fn masklen(a: inet) -> int4 { i32::from(a.prefix) }
    immutable fn network(a: inet) -> cidr { a.network() }
    immutable fn broadcast(a: inet) -> inet { a.with_bits(a.bits() | !a.netmask()) }
    immutable fn netmask(a: inet) -> inet { host(a.with_bits(a.netmask())) }
    immutable fn hostmask(a: inet) -> inet { host(a.with_bits(!a.netmask())) }
    immutable fn set_masklen(a: inet, prefix: int4) -> inet { with_prefix(a, prefix) }
    immutable fn set_masklen(network: cidr, prefix: int4) -> cidr { with_prefix(network, prefix)?.network() }
    immutable fn inet_same_family(a: inet, b: inet) -> bool { a.is_v6 == b.is_v6 }
    immutable fn inet_merge(a: inet, b: inet) -> cidr {
        check_same_family(a, b, "merge")?;
        Inet { prefix: a.prefix.min(b.prefix).min((a.bits() ^ b.bits()).leading_zeros() as u8), ..a }.network()
    }

    immutable fn "~"(a: macaddr) -> macaddr { a ^ MAC_BITS }
    immutable fn "&"(a: macaddr, b: macaddr) -> macaddr { a & b }
    immutable fn "|"(a: macaddr, b: macaddr) -> macaddr { a | b }
    immutable fn trunc(a: macaddr) -> macaddr { a >> 24 << 24 }
    immutable fn "~"(a: macaddr8) -> macaddr8 { !a }
    immutable fn "&"(a: macaddr8, b: macaddr8) -> macaddr8 { a & b }
    immutable fn "|"(a: macaddr8, b: macaddr8) -> macaddr8 { a | b }
    immutable fn trunc(a: macaddr8) -> macaddr8 { a >> 40 << 40 }
    immutable fn macaddr8_set7bit(a: macaddr8) -> macaddr8 { a | 0x02 << 56 }
}
