//! An array that grows on demand and never moves its items, so readers need no lock.

use std::sync::OnceLock;

const FIRST_BUCKET_BITS: u32 = 6;

/// Bucket `n` holds `64 << n` items, and is allocated when first touched.
pub(super) struct SparseArray<T>([OnceLock<Box<[T]>>; 27]);

impl<T> Default for SparseArray<T> {
    fn default() -> Self {
        SparseArray(std::array::from_fn(|_| OnceLock::new()))
    }
}

impl<T: Default> SparseArray<T> {
    #[inline]
    pub fn get(&self, index: u32) -> &T {
        let shifted = u64::from(index) + (1 << FIRST_BUCKET_BITS);
        let size = 1 << shifted.ilog2();
        let bucket = &self.0[(shifted.ilog2() - FIRST_BUCKET_BITS) as usize];
        &bucket.get_or_init(|| (0..size).map(|_| T::default()).collect())[(shifted - size) as usize]
    }
}
