//! What one transaction has read: for each tree, a set of intervals of its keys.

use std::collections::BTreeMap;
use std::ops::Bound;

use foldhash::HashMap;
use lockpoint_storage::{KeyRange, TreeId};

/// Past this many intervals, neighbours are joined. Marks then cover more than was read, which can only abort more.
const INTERVALS_MAX: usize = 4096;

#[derive(Default)]
pub(super) struct Marks {
    trees: HashMap<TreeId, Intervals>,
    count: usize,
    covers_all_trees: bool,
}

/// The end of each, by its start. No two overlap or touch.
#[derive(Default)]
struct Intervals(BTreeMap<Vec<u8>, Option<Vec<u8>>>);

impl Intervals {
    fn last_up_to(&self, bound: Bound<&[u8]>) -> Option<(&Vec<u8>, &Option<Vec<u8>>)> {
        self.0
            .range::<[u8], _>((Bound::Unbounded, bound))
            .next_back()
    }

    fn contains(&self, key: &[u8]) -> bool {
        self.last_up_to(Bound::Included(key))
            .is_some_and(|(_, end)| end.as_deref().is_none_or(|end| key < end))
    }

    fn insert(&mut self, KeyRange { mut start, mut end }: KeyRange) {
        while let Some((other_start, other_end)) =
            self.last_up_to(end.as_deref().map_or(Bound::Unbounded, Bound::Included))
            && other_end
                .as_ref()
                .is_none_or(|other_end| *other_end >= start)
        {
            let other_start = other_start.clone();
            let other_end = self.0.remove(&other_start).flatten();
            start = start.min(other_start);
            end = end.zip(other_end).map(|(own, other)| own.max(other));
        }
        self.0.insert(start, end);
    }

    fn join_neighbours(&mut self) {
        let mut intervals = std::mem::take(&mut self.0).into_iter();
        while let Some((start, end)) = intervals.next() {
            self.0.insert(
                start,
                intervals.next().map_or(end, |(_, next_end)| next_end),
            );
        }
    }
}

impl Marks {
    pub fn everything() -> Marks {
        Marks {
            covers_all_trees: true,
            ..Marks::default()
        }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn add(&mut self, tree: TreeId, range: KeyRange) {
        if self.covers_all_trees || range.is_empty() {
            return;
        }
        self.change(tree, |intervals| intervals.insert(range));
        if self.trees.len() > INTERVALS_MAX / 2 {
            *self = Marks::everything();
        } else if self.count > INTERVALS_MAX
            && let Some((&fullest, _)) = self
                .trees
                .iter()
                .max_by_key(|(tree, intervals)| (intervals.0.len(), **tree))
        {
            self.change(fullest, Intervals::join_neighbours);
        }
    }

    fn change(&mut self, tree: TreeId, change: impl FnOnce(&mut Intervals)) {
        let intervals = self.trees.entry(tree).or_default();
        self.count -= intervals.0.len();
        change(intervals);
        self.count += intervals.0.len();
    }

    pub fn absorb(&mut self, other: Marks) {
        if other.covers_all_trees {
            *self = Marks::everything();
        }
        for (tree, intervals) in other.trees {
            for (start, end) in intervals.0 {
                self.add(tree, KeyRange { start, end });
            }
        }
    }

    /// Without a key: whether any of the tree is marked.
    pub fn cover(&self, tree: TreeId, key: Option<&[u8]>) -> bool {
        let covers = |intervals: &Intervals| key.is_none_or(|key| intervals.contains(key));
        self.covers_all_trees || self.trees.get(&tree).is_some_and(covers)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(number: u32) -> Vec<u8> {
        number.to_be_bytes().to_vec()
    }

    fn marked(seed: u64, keys: u32, intervals: usize) -> (Marks, Vec<bool>) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut marks = Marks::default();
        let mut was_read = vec![false; keys as usize];
        for _ in 0..intervals {
            let start = random.u32(..keys);
            let end = keys.min(start + random.u32(..4));
            marks.add(
                TreeId::FIRST,
                KeyRange {
                    start: key(start),
                    end: Some(key(end)),
                },
            );
            was_read[start as usize..end as usize].fill(true);
        }
        (marks, was_read)
    }

    #[test]
    fn a_few_marks_cover_exactly_what_was_read() {
        for seed in 0..200 {
            let (marks, was_read) = marked(seed, 60, 20);
            let covered: Vec<_> = (0..60)
                .map(|it| marks.cover(TreeId::FIRST, Some(&key(it))))
                .collect();
            assert_eq!(covered, was_read, "seed {seed}");
        }
    }

    #[test]
    fn many_marks_stay_bounded_and_lose_nothing() {
        let (marks, was_read) = marked(1, 400_000, 20_000);
        assert!(marks.count() <= INTERVALS_MAX);
        let mut read = (0..).zip(was_read).filter(|(_, was_read)| *was_read);
        assert!(read.all(|(it, _)| marks.cover(TreeId::FIRST, Some(&key(it)))));
    }
}
