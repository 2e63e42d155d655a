//! The values of enum types.
//!
//! A value holds its type and its key, and the catalog has the label, so renaming one rewrites no row. Rows and index
//! entries hold the key too, so it never changes: a new label takes one between those of its neighbours.

use std::cmp::Ordering;
use std::sync::Arc;

use crate::Type;

/// A place in an enum's order.
///
/// Invariant: within one type, a `major` belongs either to one label with an empty `minor`, or to any number with
/// digits. So no label's index key is a prefix of another's.
#[derive(Clone, Debug, PartialEq)]
pub struct EnumKey {
    pub major: f64,
    /// A fraction in digits from 1 to 255. The last is never 1, so there is always room below it.
    pub minor: Vec<u8>,
}

#[derive(Clone, Debug)]
pub struct EnumValue(Repr);

/// Nearly every value is short, and costs no allocation.
#[derive(Clone, Debug)]
enum Repr {
    Short { ty: Type, major: f64 },
    Long { ty: Type, key: Arc<EnumKey> },
}

impl EnumKey {
    pub fn whole(major: f64) -> EnumKey {
        EnumKey {
            major,
            minor: Vec::new(),
        }
    }

    /// A key between two neighbours'. There always is one, unless format 1 made them neighbouring floats.
    pub fn between(before: Option<&EnumKey>, after: Option<&EnumKey>) -> Option<EnumKey> {
        let (before, after) = match (before, after) {
            (None, None) => return Some(EnumKey::whole(1.0)),
            (Some(last), None) => return Some(EnumKey::whole(last.major + 1.0)),
            (None, Some(first)) => return Some(EnumKey::whole(first.major - 1.0)),
            (Some(before), Some(after)) => (before, after),
        };
        let middle = before.major.midpoint(after.major);
        let is_free = before.major < middle && middle < after.major;
        // Halving stops long before the floats run out, so that one is left to take digits.
        if is_free && f64::from(middle as f32) == middle {
            return Some(EnumKey::whole(middle));
        }
        let (major, minor) = match (&before.minor[..], &after.minor[..]) {
            ([], []) if is_free => (middle, digits_between(&[], None)),
            ([], []) => return None,
            (low, high) if before.major == after.major => {
                (before.major, digits_between(low, Some(high)))
            }
            ([], high) => (after.major, digits_between(&[], Some(high))),
            (low, _) => (before.major, digits_between(low, None)),
        };
        Some(EnumKey { major, minor })
    }
}

/// With one side open it takes a small step, since labels mostly come in runs that go one way.
fn digits_between(low: &[u8], mut high: Option<&[u8]>) -> Vec<u8> {
    let mut digits = Vec::new();
    loop {
        let floor = low.get(digits.len()).copied();
        let ceiling = high.and_then(|high| high.get(digits.len()).copied());
        let lowest = u16::from(floor.unwrap_or(1));
        let highest = ceiling.map_or(256, u16::from);
        if highest > lowest + 1 {
            digits.push(match (floor, ceiling) {
                (Some(_), None) => lowest + 1,
                (None, Some(_)) => highest - 1,
                _ => lowest.midpoint(highest),
            } as u8);
            return digits;
        }
        digits.push(lowest as u8);
        if highest > lowest {
            high = None;
        }
    }
}

impl EnumValue {
    pub fn new(ty: Type, key: &EnumKey) -> EnumValue {
        if key.minor.is_empty() {
            EnumValue(Repr::Short {
                ty,
                major: key.major,
            })
        } else {
            EnumValue(Repr::Long {
                ty,
                key: Arc::new(key.clone()),
            })
        }
    }

    pub fn ty(&self) -> Type {
        match self.0 {
            Repr::Short { ty, .. } | Repr::Long { ty, .. } => ty,
        }
    }

    pub fn major(&self) -> f64 {
        match &self.0 {
            Repr::Short { major, .. } => *major,
            Repr::Long { key, .. } => key.major,
        }
    }

    pub fn minor(&self) -> &[u8] {
        match &self.0 {
            Repr::Short { .. } => &[],
            Repr::Long { key, .. } => &key.minor,
        }
    }

    pub fn has_key(&self, key: &EnumKey) -> bool {
        self.major() == key.major && self.minor() == key.minor
    }

    pub(crate) fn order(&self, other: &EnumValue) -> Ordering {
        let by_major = self
            .major()
            .partial_cmp(&other.major())
            .unwrap_or(Ordering::Equal);
        by_major.then_with(|| self.minor().cmp(other.minor()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Value, key, row};

    /// Adds labels where `place` says, given the number of labels and the place of the newest.
    fn grown(place: impl Fn(usize, usize) -> usize) -> Vec<EnumKey> {
        let mut keys = vec![EnumKey::whole(1.0), EnumKey::whole(2.0)];
        let mut newest = 0;
        for _ in 0..600 {
            newest = place(keys.len(), newest);
            let key = EnumKey::between(keys.get(newest - 1), keys.get(newest)).unwrap();
            keys.insert(newest, key);
        }
        keys
    }

    #[test]
    fn any_number_of_labels_fit_at_one_place_and_keep_their_order() {
        let before_the_last = grown(|count, _| count - 1);
        let after_the_first = grown(|_, _| 1);
        let zigzag = grown(|count, newest| (newest + count % 2).max(1));
        for keys in [before_the_last, after_the_first, zigzag] {
            let values: Vec<_> = keys
                .iter()
                .map(|key| Value::Enum(EnumValue::new(Type(16384), key)))
                .collect();
            for pair in values.windows(2) {
                let [mut low, mut high] = [Vec::new(), Vec::new()];
                key::encode(&pair[0], key::Order::ASCENDING, &mut low);
                key::encode(&pair[1], key::Order::ASCENDING, &mut high);
                assert!(
                    pair[0] < pair[1] && low < high && !high.starts_with(&low),
                    "{pair:?}"
                );
            }
            let mut stored = Vec::new();
            row::encode(&values, &mut stored);
            assert_eq!(row::decode(&stored).unwrap(), values);
        }
    }
}
