//! Which partition holds a key, and which may hold the keys that a search asks for.
//!
//! Writers route rows with it, the optimizer prunes by constants, and the executor by parameters and outer rows. All
//! values here are in the form in which they compare: under a collation, they are collation keys.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::sync::Arc;

use lockpoint_types::{Env, Error, Oid, Result, Value, collation, partition_hash};

use crate::catalog::{PartitionBound, PartitionStrategy, RangeEnd, Relation};
use crate::plan::{KeyBound, KeyConditions, KeyMatch};
use crate::stored::Constant;
use crate::tree::{Expr, ExprKind};
use crate::{Context, bind};

/// Lists of values for several columns multiply. Beyond this, nothing is pruned.
const COMBINATIONS_MAX: usize = 10_000;

type End = Vec<RangeEnd<Value>>;

/// The partitions of one table, without their own.
#[derive(Debug)]
pub struct PartitionMap {
    /// Over slots `0..n`, the positions of the table's row.
    pub keys: Vec<Expr>,
    layout: Layout,
    default: Option<Oid>,
}

#[derive(Debug)]
enum Layout {
    List(BTreeMap<Value, Oid>),
    /// By lower end. None overlaps another.
    Range(BTreeMap<End, RangePartition>),
    /// By modulus, then by remainder. Each modulus divides the next.
    Hash(BTreeMap<u64, BTreeMap<u64, Oid>>),
}

#[derive(Debug)]
struct RangePartition {
    upper: End,
    oid: Oid,
}

/// Why a table cannot have another partition with some bound.
pub enum BoundConflict {
    /// It shares keys with this partition, or both are the default.
    Overlap(Oid),
    EmptyRange,
    /// Its modulus neither divides this one nor is divided by it.
    Modulus(u64),
}

impl PartitionMap {
    pub fn of(cx: Context, table: &Arc<Relation>) -> Result<PartitionMap> {
        let key = table.hierarchy.key.as_ref();
        let key = key.ok_or_else(|| Error::internal("a table is not partitioned"))?;
        let mut map = PartitionMap {
            keys: bind::partition_keys(cx, table, key)?,
            layout: match key.strategy {
                PartitionStrategy::List => Layout::List(BTreeMap::new()),
                PartitionStrategy::Range => Layout::Range(BTreeMap::new()),
                PartitionStrategy::Hash => Layout::Hash(BTreeMap::new()),
            },
            default: None,
        };
        for partition in cx.catalog.heirs(table.oid) {
            if let Some(bound) = &partition.hierarchy.bound {
                let bound = map.comparable(cx, bound)?;
                map.add(partition.oid, bound)?;
            }
        }
        Ok(map)
    }

    fn comparable(&self, cx: Context, bound: &PartitionBound) -> Result<PartitionBound<Value>> {
        let value_for = |key: &Expr, constant: &Constant| {
            let value = constant.value(cx.catalog)?;
            match key.kind {
                ExprKind::CollationKey {
                    collation,
                    comparing,
                    ..
                } => collation::key(&value, collation, comparing, cx.env).map(Cow::into_owned),
                _ => Ok(value),
            }
        };
        let end = |columns: &[RangeEnd]| -> Result<End> {
            let column = |(key, column): (&Expr, &RangeEnd)| {
                Ok(match column {
                    RangeEnd::MinValue => RangeEnd::MinValue,
                    RangeEnd::Value(constant) => RangeEnd::Value(value_for(key, constant)?),
                    RangeEnd::MaxValue => RangeEnd::MaxValue,
                })
            };
            self.keys.iter().zip(columns).map(column).collect()
        };
        Ok(match bound {
            PartitionBound::Default => PartitionBound::Default,
            PartitionBound::List(constants) => {
                let values = constants
                    .iter()
                    .map(|constant| value_for(&self.keys[0], constant));
                PartitionBound::List(values.collect::<Result<_>>()?)
            }
            PartitionBound::Range { lower, upper } => PartitionBound::Range {
                lower: end(lower)?,
                upper: end(upper)?,
            },
            &PartitionBound::Hash { modulus, remainder } => {
                PartitionBound::Hash { modulus, remainder }
            }
        })
    }

    fn add(&mut self, oid: Oid, bound: PartitionBound<Value>) -> Result<()> {
        match (&mut self.layout, bound) {
            (_, PartitionBound::Default) => self.default = Some(oid),
            (Layout::List(partitions), PartitionBound::List(values)) => {
                partitions.extend(values.into_iter().map(|value| (value, oid)));
            }
            (Layout::Range(partitions), PartitionBound::Range { lower, upper }) => {
                partitions.insert(lower, RangePartition { upper, oid });
            }
            (Layout::Hash(partitions), PartitionBound::Hash { modulus, remainder }) => {
                partitions
                    .entry(modulus)
                    .or_default()
                    .insert(remainder, oid);
            }
            _ => {
                return Err(Error::internal(
                    "a partition's bound does not suit its table",
                ));
            }
        }
        Ok(())
    }

    pub fn default_partition(&self) -> Option<Oid> {
        self.default
    }

    pub fn conflict(&self, cx: Context, bound: &PartitionBound) -> Result<Option<BoundConflict>> {
        let rival = match (&self.layout, self.comparable(cx, bound)?) {
            (Layout::List(partitions), PartitionBound::List(values)) => values
                .iter()
                .find_map(|value| partitions.get(value).copied()),
            (Layout::Range(partitions), PartitionBound::Range { lower, upper }) => {
                if lower >= upper {
                    return Ok(Some(BoundConflict::EmptyRange));
                }
                let overlapping = overlapping(partitions, &lower, Excluded(&upper));
                overlapping.first().map(|(_, partition)| partition.oid)
            }
            (Layout::Hash(partitions), PartitionBound::Hash { modulus, remainder }) => {
                let is_related =
                    |other: u64| other.is_multiple_of(modulus) || modulus.is_multiple_of(other);
                if let Some(&other) = partitions.keys().find(|&&other| !is_related(other)) {
                    return Ok(Some(BoundConflict::Modulus(other)));
                }
                partitions.iter().find_map(|(&other, by_remainder)| {
                    let shared = other.min(modulus);
                    let mut rivals = by_remainder.iter();
                    rivals
                        .find(|(theirs, _)| *theirs % shared == remainder % shared)
                        .map(|(_, oid)| *oid)
                })
            }
            _ => self.default,
        };
        Ok(rival.map(BoundConflict::Overlap))
    }

    /// The partition for the values of [`PartitionMap::keys`].
    pub fn find(&self, key: &[Value], env: &dyn Env) -> Result<Option<Oid>> {
        let found = match &self.layout {
            Layout::List(partitions) => partitions.get(&key[0]).copied(),
            Layout::Range(_) if key.iter().any(Value::is_null) => None,
            Layout::Range(partitions) => {
                let point: End = key.iter().cloned().map(RangeEnd::Value).collect();
                let below = partitions.range::<End, _>(..=&point).next_back();
                below
                    .filter(|(_, partition)| point < partition.upper)
                    .map(|(_, partition)| partition.oid)
            }
            Layout::Hash(partitions) => {
                let hash = partition_hash::of_key(key, env)?;
                partitions.iter().find_map(|(modulus, by_remainder)| {
                    by_remainder.get(&(hash % modulus)).copied()
                })
            }
        };
        Ok(found.or(self.default))
    }

    /// All partitions in the order of their bounds, and the default last.
    pub fn partitions(&self) -> Vec<Oid> {
        let mut all: Vec<Oid> = match &self.layout {
            Layout::List(partitions) => partitions.values().copied().collect(),
            Layout::Range(partitions) => {
                partitions.values().map(|partition| partition.oid).collect()
            }
            Layout::Hash(partitions) => partitions
                .values()
                .flat_map(BTreeMap::values)
                .copied()
                .collect(),
        };
        let mut seen = BTreeSet::new();
        all.retain(|oid| seen.insert(*oid));
        all.extend(self.default);
        all
    }

    /// The partitions that may hold a key which meets the conditions. None stands for all of them.
    ///
    /// `value_of` gives the value of an expression, unless that cannot be known yet.
    pub fn prune(
        &self,
        conditions: &KeyConditions,
        env: &dyn Env,
        value_of: &mut dyn FnMut(&Expr) -> Result<Option<Value>>,
    ) -> Result<Option<BTreeSet<Oid>>> {
        let mut prefixes = vec![Vec::new()];
        let mut width = 0;
        for wanted in &conditions.equal {
            let Some(choices) = choices(wanted, value_of)? else {
                break;
            };
            if prefixes.len() * choices.len() > COMBINATIONS_MAX {
                break;
            }
            let extended = |prefix: Vec<Value>| {
                choices
                    .iter()
                    .map(move |choice| [&prefix[..], std::slice::from_ref(choice)].concat())
            };
            prefixes = prefixes.into_iter().flat_map(extended).collect();
            width += 1;
        }
        let mut found = BTreeSet::new();
        if width == self.keys.len() {
            for key in &prefixes {
                found.extend(self.find(key, env)?);
            }
            return Ok(Some(found));
        }
        let mut limit = |bound: &Option<KeyBound>| -> Result<Bound<Value>> {
            let Some(bound) = bound.as_ref().filter(|_| width == conditions.equal.len()) else {
                return Ok(Unbounded);
            };
            Ok(match value_of(&bound.value)? {
                None => Unbounded,
                Some(value) if bound.inclusive => Included(value),
                Some(value) => Excluded(value),
            })
        };
        let limits = Limits {
            lower: limit(&conditions.lower)?,
            upper: limit(&conditions.upper)?,
        };
        if limits.exclude_all() {
            return Ok(Some(found));
        }
        match &self.layout {
            _ if width == 0 && limits.are_open() => return Ok(None),
            Layout::Hash(_) => return Ok(None),
            Layout::List(partitions) => {
                let within = partitions.iter().filter(|(value, _)| limits.admit(value));
                found.extend(within.map(|(_, oid)| *oid).chain(self.default));
            }
            Layout::Range(partitions) => {
                for prefix in &prefixes {
                    self.add_ranges(partitions, prefix, &limits, &mut found);
                }
            }
        }
        Ok(Some(found))
    }

    /// Adds the partitions for the keys that begin with `prefix` and go on within `limits`.
    fn add_ranges(
        &self,
        partitions: &BTreeMap<End, RangePartition>,
        prefix: &[Value],
        limits: &Limits,
        found: &mut BTreeSet<Oid>,
    ) {
        if prefix.iter().any(Value::is_null) {
            found.extend(self.default);
            return;
        }
        let end = |next: Option<&Value>, rest: RangeEnd<Value>| {
            let mut end: End = prefix
                .iter()
                .chain(next)
                .cloned()
                .map(RangeEnd::Value)
                .collect();
            end.resize(self.keys.len(), rest);
            end
        };
        let start = match &limits.lower {
            Unbounded => end(None, RangeEnd::MinValue),
            Included(value) => end(Some(value), RangeEnd::MinValue),
            Excluded(value) => end(Some(value), RangeEnd::MaxValue),
        };
        let stop = match &limits.upper {
            Unbounded => Excluded(end(None, RangeEnd::MaxValue)),
            Included(value) => Included(end(Some(value), RangeEnd::MaxValue)),
            Excluded(value) => Excluded(end(Some(value), RangeEnd::MinValue)),
        };
        let mut covered_until = &start;
        let mut has_gap = false;
        for (lower, partition) in overlapping(partitions, &start, stop.as_ref()) {
            found.insert(partition.oid);
            has_gap |= lower > covered_until;
            covered_until = &partition.upper;
        }
        has_gap |= match &stop {
            Included(stop) => covered_until <= stop,
            Excluded(stop) => covered_until < stop,
            Unbounded => true,
        };
        // A key with a null in it belongs to no range.
        let admits_nulls = limits.are_open() || prefix.len() + 1 < self.keys.len();
        if has_gap || admits_nulls {
            found.extend(self.default);
        }
    }
}

/// The values that a key's column may have. A null stands for `IS NULL`.
fn choices(
    wanted: &KeyMatch,
    value_of: &mut dyn FnMut(&Expr) -> Result<Option<Value>>,
) -> Result<Option<Vec<Value>>> {
    let mut values = match wanted {
        KeyMatch::Null => return Ok(Some(vec![Value::Null])),
        KeyMatch::Value(value) => value_of(value)?.map(|value| vec![value]),
        KeyMatch::AnyOf(array) => value_of(array)?.map(|array| {
            array
                .as_array()
                .map_or(Vec::new(), |array| array.elements().to_vec())
        }),
    };
    if let Some(values) = &mut values {
        values.retain(|value| !value.is_null());
    }
    Ok(values)
}

/// The ranges that share a key with the one from `start` to `stop`, in order and with their lower ends.
fn overlapping<'p>(
    partitions: &'p BTreeMap<End, RangePartition>,
    start: &End,
    stop: Bound<&End>,
) -> Vec<(&'p End, &'p RangePartition)> {
    let before_stop = partitions.range::<End, _>((Unbounded, stop)).rev();
    let mut found: Vec<_> = before_stop
        .take_while(|(_, partition)| partition.upper > *start)
        .collect();
    found.reverse();
    found
}

/// What inequalities demand of one column.
struct Limits {
    lower: Bound<Value>,
    upper: Bound<Value>,
}

impl Limits {
    fn are_open(&self) -> bool {
        matches!((&self.lower, &self.upper), (Unbounded, Unbounded))
    }

    /// Nothing compares with a null.
    fn exclude_all(&self) -> bool {
        [&self.lower, &self.upper]
            .iter()
            .any(|limit| matches!(limit, Included(Value::Null) | Excluded(Value::Null)))
    }

    fn admit(&self, value: &Value) -> bool {
        !value.is_null()
            && std::ops::RangeBounds::contains(&(self.lower.as_ref(), self.upper.as_ref()), value)
    }
}
