//! IP addresses with a network prefix.

use std::cmp::Ordering;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Inet {
    pub is_v6: bool,
    /// How many leading bits name the network.
    pub prefix: u8,
    /// An IPv4 address fills the first four bytes, and the rest are zero.
    pub octets: [u8; 16],
}

impl Inet {
    /// The address with its first bit at the top, whatever its family.
    pub(crate) fn bits(self) -> u128 {
        u128::from_be_bytes(self.octets)
    }

    pub(crate) fn netmask(self) -> u128 {
        !u128::MAX.checked_shr(self.prefix.into()).unwrap_or(0)
    }

    /// Family, network, prefix length, host: a network sorts directly before its subnets.
    pub(crate) fn sort_key(self) -> (bool, u128, u8, u128) {
        (self.is_v6, self.bits() & self.netmask(), self.prefix, self.bits())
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
