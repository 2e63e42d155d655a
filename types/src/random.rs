//! The generator behind `random()`: xoroshiro128**, seeded through SplitMix64.
//!
//! These are the algorithms that PostgreSQL uses, so a script that calls `setseed()` sees the same numbers.

use std::cell::Cell;

/// Not for secrets. Seeds itself from the operating system on first use.
#[derive(Debug, Default)]
pub struct Random(Cell<Option<[u64; 2]>>);

impl Random {
    /// Restarts the sequence from a seed between -1 and 1.
    pub(crate) fn set_seed(&self, seed: f64) {
        let mut counter = (((1u64 << 52) - 1) as f64 * seed) as i64 as u64;
        let mut split_mix = || {
            counter = counter.wrapping_add(0x9E37_79B9_7F4A_7C15);
            let mixed = (counter ^ (counter >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
            let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
            mixed ^ (mixed >> 31)
        };
        self.0.set(Some([split_mix(), split_mix()]));
    }

    /// The next number, uniform in `[0, 1)`.
    pub(crate) fn next_f64(&self) -> f64 {
        (self.next_u64() >> 12) as f64 / (1u64 << 52) as f64
    }

    /// The next number, uniform in `[0, highest]`.
    pub(crate) fn up_to(&self, highest: u64) -> u64 {
        if highest == 0 {
            return 0;
        }
        loop {
            let drawn = self.next_u64() >> highest.leading_zeros();
            if drawn <= highest {
                return drawn;
            }
        }
    }

    fn next_u64(&self) -> u64 {
        let [first, second] = self
            .0
            .get()
            .unwrap_or_else(|| [rand::random(), rand::random::<u64>() | 1]);
        let mixed = first ^ second;
        self.0.set(Some([
            first.rotate_left(24) ^ mixed ^ (mixed << 16),
            mixed.rotate_left(37),
        ]));
        first.wrapping_mul(5).rotate_left(7).wrapping_mul(9)
    }
}
