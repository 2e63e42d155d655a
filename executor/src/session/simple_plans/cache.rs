//! Which shapes of text a session has seen, which of their literals vary, and what it keeps for them.

use std::cell::{Cell, RefCell};
use std::hash::BuildHasher;
use std::rc::Rc;

use foldhash::HashMap;
use lockpoint_planner::parameterize::Shape;

use super::Reusable;

const BYTES_MAX: usize = 4 << 20;
const STATEMENT_BYTES_MAX: usize = BYTES_MAX / 4;
/// For one shape. They differ in literals that cannot vary, such as a `LIMIT`.
const VARIANTS_MAX: usize = 8;
/// At worst, one miss in two to the power of this tries to make a template.
const BACKOFF_MAX: u32 = 10;

#[derive(Default)]
pub(in crate::session) struct SimplePlans {
    /// By the key of a shape.
    entries: RefCell<HashMap<Box<[u8]>, Entry>>,
    bytes: Cell<usize>,
    /// Counts look-ups.
    clock: Cell<u64>,
}

#[derive(Default)]
struct Entry {
    /// For each literal, a hash of its first text; none once it has had another.
    first_literals: Vec<Option<u64>>,
    /// The newest is last.
    variants: Vec<Rc<Reusable>>,
    /// The attempts that have made nothing that served. Each doubles the wait for the next.
    vain_attempts: u32,
    misses_to_wait: u32,
    used_at: u64,
}

impl Entry {
    fn bytes(&self, key: &[u8]) -> usize {
        let variants: usize = self.variants.iter().map(|it| it.bytes()).sum();
        key.len() + size_of::<Entry>() + size_of_val(&self.first_literals[..]) + variants
    }
}

impl SimplePlans {
    pub(super) fn find(
        &self,
        shape: &Shape,
        fits: impl Fn(&Reusable) -> bool,
    ) -> Option<Rc<Reusable>> {
        self.clock.set(self.clock.get() + 1);
        let mut entries = self.entries.borrow_mut();
        let entry = entries.get_mut(&shape.key[..])?;
        entry.used_at = self.clock.get();
        entry.variants.iter().rfind(|it| fits(it)).cloned()
    }

    pub(super) fn note_use(&self, shape: &Shape, reusable: &Reusable) {
        if !reusable.has_served.replace(true) {
            self.change(shape, |entry| {
                entry.vain_attempts = entry.vain_attempts.saturating_sub(1);
            });
        }
    }

    /// If it is time to make a template, the positions of the literals that have been seen to vary. A text that has come
    /// only once is not worth one.
    pub(super) fn note_miss(&self, shape: &Shape) -> Option<Vec<usize>> {
        let mut entries = self.entries.borrow_mut();
        let hasher = entries.hasher().clone();
        let hashes = shape.literals().map(|text| Some(hasher.hash_one(text)));
        let Some(entry) = entries.get_mut(&shape.key[..]) else {
            let entry = Entry {
                first_literals: hashes.collect(),
                used_at: self.clock.get(),
                ..Entry::default()
            };
            self.bytes.set(self.bytes.get() + entry.bytes(&shape.key));
            entries.insert(shape.key[..].into(), entry);
            drop(entries);
            self.make_room();
            return None;
        };
        for (first, now) in entry.first_literals.iter_mut().zip(hashes) {
            if *first != now {
                *first = None;
            }
        }
        if entry.misses_to_wait > 0 {
            entry.misses_to_wait -= 1;
            return None;
        }
        entry.misses_to_wait = (1 << entry.vain_attempts) - 1;
        entry.vain_attempts = BACKOFF_MAX.min(entry.vain_attempts + 1);
        let literals = entry.first_literals.iter().enumerate();
        let varying = literals.filter(|(_, first)| first.is_none());
        Some(varying.map(|(position, _)| position).collect())
    }

    pub(super) fn keep(&self, shape: &Shape, reusable: Reusable) {
        if reusable.bytes() > STATEMENT_BYTES_MAX {
            return;
        }
        self.change(shape, |entry| {
            if entry.variants.len() == VARIANTS_MAX {
                entry.variants.remove(0);
            }
            entry.variants.push(Rc::new(reusable));
        });
        self.make_room();
    }

    pub(super) fn forget(&self, shape: &Shape, reusable: &Rc<Reusable>) {
        self.change(shape, |entry| {
            entry.variants.retain(|kept| !Rc::ptr_eq(kept, reusable));
        });
    }

    fn change(&self, shape: &Shape, change: impl FnOnce(&mut Entry)) {
        if let Some(entry) = self.entries.borrow_mut().get_mut(&shape.key[..]) {
            let others = self.bytes.get() - entry.bytes(&shape.key);
            change(entry);
            self.bytes.set(others + entry.bytes(&shape.key));
        }
    }

    /// Drops the half of the shapes that were used least lately, until the rest fit.
    fn make_room(&self) {
        let mut entries = self.entries.borrow_mut();
        while self.bytes.get() > BYTES_MAX {
            let mut times: Vec<u64> = entries.values().map(|entry| entry.used_at).collect();
            let middle = (times.len() - 1) / 2;
            let median = *times.select_nth_unstable(middle).1;
            entries.retain(|_, entry| entry.used_at > median);
            let remaining = entries.iter().map(|(key, entry)| entry.bytes(key));
            self.bytes.set(remaining.sum());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn attempts_that_never_serve_grow_rare() {
        let plans = SimplePlans::default();
        let attempts: Vec<_> = (0..1000)
            .filter_map(|n| plans.note_miss(&Shape::of(&format!("f(1, {n})")).unwrap()))
            .collect();
        assert_eq!(attempts, vec![vec![1]; 10]);
    }

    #[test]
    fn a_shape_in_use_outlasts_a_flood_of_others() {
        let plans = SimplePlans::default();
        let common = Shape::of("common").unwrap();
        plans.note_miss(&common);
        for n in 0..2000 {
            let text = format!("name{n}{}", " ".repeat(10_000));
            plans.find(&common, |_| true);
            let shape = Shape::of(&text).unwrap();
            plans.find(&shape, |_| true);
            plans.note_miss(&shape);
        }
        assert!(plans.entries.borrow().len() <= BYTES_MAX / 10_000);
        assert!(plans.note_miss(&common).is_some());
    }
}
