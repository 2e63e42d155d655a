//! Slots, and sets of them.

/// A place in a running statement's one array of values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot(pub u32);

impl Slot {
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A bit set.
#[derive(Clone, Debug, Default)]
pub struct SlotSet {
    words: smallvec::SmallVec<[u64; 2]>,
}

impl SlotSet {
    pub fn insert(&mut self, slot: Slot) {
        let word = slot.index() / 64;
        self.grow(word + 1);
        self.words[word] |= 1 << (slot.0 % 64);
    }

    pub fn contains(&self, slot: Slot) -> bool {
        self.word(slot.index() / 64) & (1 << (slot.0 % 64)) != 0
    }

    pub fn is_empty(&self) -> bool {
        self.words.iter().all(|word| *word == 0)
    }

    pub fn intersects(&self, other: &Self) -> bool {
        self.words
            .iter()
            .zip(&other.words)
            .any(|(mine, theirs)| mine & theirs != 0)
    }

    pub fn is_subset(&self, other: &Self) -> bool {
        self.words
            .iter()
            .enumerate()
            .all(|(index, word)| word & !other.word(index) == 0)
    }

    pub(crate) fn add_all(&mut self, other: &Self) {
        self.grow(other.words.len());
        for (mine, theirs) in self.words.iter_mut().zip(&other.words) {
            *mine |= theirs;
        }
    }

    pub(crate) fn remove_all(&mut self, other: &Self) {
        for (mine, theirs) in self.words.iter_mut().zip(&other.words) {
            *mine &= !theirs;
        }
    }

    pub fn intersection(&self, other: &Self) -> Self {
        Self {
            words: self
                .words
                .iter()
                .zip(&other.words)
                .map(|(mine, theirs)| mine & theirs)
                .collect(),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = Slot> {
        self.words.iter().zip(0u32..).flat_map(|(&word, index)| {
            let rests = std::iter::successors(Some(word), |rest| Some(rest & rest.wrapping_sub(1)));
            rests
                .take_while(|rest| *rest != 0)
                .map(move |rest| Slot(index * 64 + rest.trailing_zeros()))
        })
    }

    fn word(&self, index: usize) -> u64 {
        self.words.get(index).copied().unwrap_or(0)
    }

    /// Without those at the end that hold nothing.
    fn significant_words(&self) -> &[u64] {
        let last = self.words.iter().rposition(|word| *word != 0);
        &self.words[..last.map_or(0, |last| last + 1)]
    }

    fn grow(&mut self, words: usize) {
        if self.words.len() < words {
            self.words.resize(words, 0);
        }
    }
}

impl PartialEq for SlotSet {
    fn eq(&self, other: &Self) -> bool {
        self.significant_words() == other.significant_words()
    }
}

impl Eq for SlotSet {}

impl std::hash::Hash for SlotSet {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.significant_words().hash(state);
    }
}

impl Extend<Slot> for SlotSet {
    fn extend<I: IntoIterator<Item = Slot>>(&mut self, slots: I) {
        for slot in slots {
            self.insert(slot);
        }
    }
}

impl FromIterator<Slot> for SlotSet {
    fn from_iter<I: IntoIterator<Item = Slot>>(slots: I) -> Self {
        let mut set = Self::default();
        set.extend(slots);
        set
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sets_of_different_lengths_combine() {
        let small: SlotSet = [Slot(1), Slot(63)].into_iter().collect();
        let mut large: SlotSet = [Slot(1), Slot(63), Slot(64), Slot(300)]
            .into_iter()
            .collect();
        assert!(small.is_subset(&large) && !large.is_subset(&small));
        assert_eq!(
            large.intersection(&small).iter().collect::<Vec<_>>(),
            [Slot(1), Slot(63)]
        );
        large.remove_all(&small);
        assert!(!large.intersects(&small));
        assert_eq!(large.iter().collect::<Vec<_>>(), [Slot(64), Slot(300)]);
    }
}
