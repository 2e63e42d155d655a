//! A word in capitals with a position in it, for rules that look at the letters around one.

pub(super) struct Word {
    bytes: Vec<u8>,
    pub position: usize,
}

impl Word {
    pub(super) fn new(text: &str) -> Word {
        Word {
            bytes: text.to_ascii_uppercase().into_bytes(),
            position: 0,
        }
    }

    /// How many bytes there are from the position on.
    pub(super) fn remaining(&self) -> usize {
        self.bytes.len().saturating_sub(self.position)
    }

    /// The byte at `offset` from the position: a space past the end, and 0 before the start.
    pub(super) fn at(&self, offset: isize) -> u8 {
        match self.position.checked_add_signed(offset) {
            Some(index) => self.bytes.get(index).copied().unwrap_or(b' '),
            None => 0,
        }
    }

    /// Whether one of the spellings, which `|` separates, stands at `offset` from the position.
    pub(super) fn has(&self, offset: isize, spellings: &str) -> bool {
        let is_there = |spelling: &str| {
            spelling
                .bytes()
                .zip(offset..)
                .all(|(byte, at)| self.at(at) == byte)
        };
        spellings.split('|').any(is_there)
    }

    pub(super) fn starts_with(&self, spellings: &str) -> bool {
        self.has(-(self.position as isize), spellings)
    }

    pub(super) fn ends_with(&self, spellings: &str) -> bool {
        spellings
            .split('|')
            .any(|spelling| self.bytes.ends_with(spelling.as_bytes()))
    }
}
