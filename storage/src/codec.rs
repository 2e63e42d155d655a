//! The primitives of the on-disk formats: LEB128 numbers and length-prefixed byte strings.

pub trait Encode {
    fn number(&mut self, value: impl Into<u64>) -> &mut Self;
    fn bytes(&mut self, value: &[u8]) -> &mut Self;

    fn count(&mut self, count: usize) -> &mut Self {
        self.number(count as u64)
    }
}

impl Encode for Vec<u8> {
    fn number(&mut self, value: impl Into<u64>) -> &mut Self {
        let mut value = value.into();
        while value >= 0x80 {
            self.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.push(value as u8);
        self
    }

    fn bytes(&mut self, value: &[u8]) -> &mut Self {
        self.count(value.len()).extend_from_slice(value);
        self
    }
}

/// Reads what [`Encode`] wrote. `None` means that the input is malformed.
pub struct Decoder<'a>(pub &'a [u8]);

impl<'a> Decoder<'a> {
    pub fn number<T: TryFrom<u64>>(&mut self) -> Option<T> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = *self.0.split_off_first()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return value.try_into().ok();
            }
        }
        None
    }

    pub fn bytes(&mut self) -> Option<&'a [u8]> {
        let length = self.number()?;
        self.0.split_off(..length)
    }

    /// A count, then that many items.
    pub fn list<T, C: FromIterator<T>>(
        &mut self,
        mut item: impl FnMut(&mut Self) -> Option<T>,
    ) -> Option<C> {
        (0..self.number::<usize>()?).map(|_| item(self)).collect()
    }
}

/// The `N` bytes at `offset`, for `from_le_bytes` and its kin.
#[inline]
pub(crate) fn array_at<const N: usize>(bytes: &[u8], offset: usize) -> [u8; N] {
    bytes[offset..offset + N]
        .try_into()
        .expect("the slice has N bytes")
}
