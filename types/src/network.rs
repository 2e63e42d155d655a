//! IP addresses with a network prefix, and MAC addresses.

use std::cmp::Ordering;
use std::net::{Ipv4Addr, Ipv6Addr};

use crate::io::scalar::hex_number;
use crate::{Error, Result, Type, error, string};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Inet {
    pub is_v6: bool,
    /// How many leading bits name the network.
    pub prefix: u8,
    /// An IPv4 address fills the first four bytes, and the rest are zero.
    pub octets: [u8; 16],
}

impl Inet {
    /// Reads an `inet` or a `cidr`. The latter must have no bits set beyond its prefix.
    pub(crate) fn parse(text: &str, ty: Type) -> Result<Inet> {
        let inet =
            Inet::read(text, ty == Type::CIDR).ok_or_else(|| Error::invalid_input(ty, text))?;
        if ty == Type::CIDR && inet != inet.network() {
            return Err(error!(
                INVALID_TEXT_REPRESENTATION,
                "invalid cidr value: \"{text}\""
            )
            .detail("Value has bits set to right of mask."));
        }
        Ok(inet)
    }

    fn read(text: &str, is_cidr: bool) -> Option<Inet> {
        let number = |digits: &str| {
            digits
                .parse::<u8>()
                .ok()
                .filter(|_| !digits.starts_with('+'))
        };
        let (address, prefix) = match text.split_once('/') {
            Some((address, prefix)) => (address, Some(number(prefix)?)),
            None => (text, None),
        };
        if address.contains(':') {
            let octets = address.parse::<Ipv6Addr>().ok()?.octets();
            return Some(Inet {
                is_v6: true,
                prefix: prefix.unwrap_or(128),
                octets,
            })
            .filter(|inet| inet.prefix <= 128);
        }
        let given = address
            .split('.')
            .map(number)
            .collect::<Option<Vec<_>>>()
            .filter(|given| given.len() <= 4)?;
        let given_bits = given.len() as u8 * 8;
        let prefix = match (prefix, given[0]) {
            (Some(prefix @ ..=32), _) if is_cidr || prefix / 8 * 8 <= given_bits => prefix,
            (Some(_), _) => return None,
            (None, _) if !is_cidr => Some(32).filter(|_| given_bits == 32)?,
            // Without a prefix, a network is as wide as its class.
            (None, ..128) => given_bits,
            (None, 128..192) => given_bits.max(16),
            (None, 192..224) => given_bits.max(24),
            (None, 224..240) => {
                if given_bits == 8 && given[0] == 224 {
                    4
                } else {
                    given_bits
                }
            }
            (None, 240..) => 32,
        };
        let mut octets = [0; 16];
        octets[..given.len()].copy_from_slice(&given);
        Some(Inet {
            is_v6: false,
            prefix,
            octets,
        })
    }

    pub(crate) fn host_text(self) -> String {
        let v4_at =
            |start: usize| Ipv4Addr::from(std::array::from_fn(|index| self.octets[start + index]));
        match Ipv6Addr::from(self.octets) {
            _ if !self.is_v6 => v4_at(0).to_string(),
            address if matches!(address.segments(), [0, 0, 0, 0, 0, 0, 1..=u16::MAX, _]) => {
                format!("::{}", v4_at(12))
            }
            address => address.to_string(),
        }
    }

    /// The prefix of a single host is left out, unless `always_prefix`.
    pub(crate) fn text(self, always_prefix: bool) -> String {
        let host = self.host_text();
        if always_prefix || self.prefix != self.width() {
            format!("{host}/{}", self.prefix)
        } else {
            host
        }
    }

    /// How many bits an address of this family has.
    pub(crate) fn width(self) -> u8 {
        if self.is_v6 { 128 } else { 32 }
    }

    /// This family and prefix with another address, laid out as [`Inet::bits`] gives it.
    pub(crate) fn with_bits(self, bits: u128) -> Inet {
        Inet {
            octets: (bits & u128::MAX << (128 - self.width())).to_be_bytes(),
            ..self
        }
    }

    pub(crate) fn network(self) -> Inet {
        self.with_bits(self.bits() & self.netmask())
    }

    /// The address with its first bit at the top, whatever its family.
    pub(crate) fn bits(self) -> u128 {
        u128::from_be_bytes(self.octets)
    }

    pub(crate) fn netmask(self) -> u128 {
        !u128::MAX.checked_shr(self.prefix.into()).unwrap_or(0)
    }

    /// Family, network, prefix length, host: a network sorts directly before its subnets.
    pub(crate) fn sort_key(self) -> (bool, u128, u8, u128) {
        (
            self.is_v6,
            self.bits() & self.netmask(),
            self.prefix,
            self.bits(),
        )
    }
}

impl Ord for Inet {
    fn cmp(&self, other: &Inet) -> Ordering {
        self.sort_key().cmp(&other.sort_key())
    }
}

impl PartialOrd for Inet {
    fn partial_cmp(&self, other: &Inet) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// Reads a `macaddr` or `macaddr8`: hexadecimal digits, in groups that one kind of separator divides.
pub(crate) fn parse_mac(text: &str, ty: Type) -> Result<u64> {
    let read = || {
        let text = string::trim(text);
        let separator = text
            .chars()
            .find(|c| matches!(c, ':' | '-' | '.'))
            .unwrap_or(':');
        let groups: Vec<_> = text.split(separator).collect();
        let digits = match (ty, groups.len(), separator) {
            (Type::MACADDR, 6, ':' | '-') => {
                groups.iter().map(|group| format!("{group:0>2}")).collect()
            }
            (Type::MACADDR, 1, _)
            | (Type::MACADDR, 2, ':' | '-')
            | (Type::MACADDR, 3, '.' | '-')
                if groups.iter().all(|group| group.len() == groups[0].len()) =>
            {
                groups.concat()
            }
            (Type::MACADDR8, ..) if groups.iter().all(|group| group.len() % 2 == 0) => {
                groups.concat()
            }
            _ => return None,
        };
        let (high, low) = digits
            .split_at_checked(8)
            .filter(|_| !groups.contains(&""))?;
        let number =
            u64::from(hex_number(high)?) << (4 * low.len().min(8)) | u64::from(hex_number(low)?);
        match (ty, digits.len()) {
            (Type::MACADDR, 12) | (Type::MACADDR8, 16) => Some(number),
            (Type::MACADDR8, 12) => Some(widen_mac(number)),
            _ => None,
        }
    };
    read().ok_or_else(|| Error::invalid_input(ty, text))
}

/// Six bytes as eight, with `FF FE` in the middle.
pub(crate) fn widen_mac(address: u64) -> u64 {
    address >> 24 << 40 | 0xFFFE << 24 | address & 0xFF_FFFF
}
