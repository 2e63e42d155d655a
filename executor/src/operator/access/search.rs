//! From an index condition to the ranges of keys that satisfy it.

use crate::lock_text::AFTER;
use crate::operator::query::Frame;
use crate::table::TableIndex;
use lockpoint_planner::catalog::IndexKey;
use lockpoint_planner::plan::{FurtherBound, IndexSearch, KeyBound, KeyMatch};
use lockpoint_txn::KeyRange;
use lockpoint_types::{CompareOp, Result, Value, key, like_prefix};

/// One stretch of an index.
pub(crate) enum Probe {
    /// The entries with this whole key.
    Key(Vec<u8>),
    Range(KeyRange),
}

impl Probe {
    pub fn into_range(self) -> KeyRange {
        match self {
            Probe::Key(key) => KeyRange {
                end: Some([&key[..], &[AFTER]].concat()),
                start: key,
            },
            Probe::Range(range) => range,
        }
    }
}

/// The probes of one search, in the order of the scan. Lists of values multiply, so they are combined as needed.
#[derive(Default)]
pub(crate) struct Probes {
    /// The leading columns that have one value.
    prefix: Vec<u8>,
    /// For each further column compared for equality: its encoded values, and the one in use.
    choices: Vec<(Vec<Vec<u8>>, usize)>,
    /// What follows those columns at the start and at the end of each range; `None` if they make a whole key.
    bounds: Option<(Vec<u8>, Vec<u8>)>,
    has_next: bool,
}

fn encode(value: &Value, order: &IndexKey) -> Vec<u8> {
    let mut encoded = Vec::with_capacity(24);
    key::encode(value, order.order(), &mut encoded);
    encoded
}

impl Probes {
    pub fn new(frame: &mut Frame, search: &IndexSearch, index: &TableIndex) -> Result<Probes> {
        let mut probes = Probes::default();
        let orders = &index.definition.keys;
        for (wanted, order) in search.keys.equal.iter().zip(orders) {
            let value = match wanted {
                KeyMatch::Null => Value::Null,
                KeyMatch::Value(expr) | KeyMatch::AnyOf(expr) => match frame.eval(expr)? {
                    Value::Null => return Ok(probes),
                    value => value,
                },
            };
            match (wanted, value.as_array()) {
                (KeyMatch::AnyOf(_), Some(array)) => {
                    let elements = array.elements().iter().filter(|element| !element.is_null());
                    let mut values: Vec<_> =
                        elements.map(|element| encode(element, order)).collect();
                    values
                        .sort_unstable_by(|a, b| if search.backward { b.cmp(a) } else { a.cmp(b) });
                    values.dedup();
                    probes.choices.push((values, 0));
                }
                _ if probes.choices.is_empty() => {
                    key::encode(&value, order.order(), &mut probes.prefix);
                }
                _ => probes.choices.push((vec![encode(&value, order)], 0)),
            }
        }
        if let Some(order) = orders.get(search.keys.equal.len()) {
            let Some(mut bounds) = bounds(frame, search, order)? else {
                return Ok(probes);
            };
            for bound in &search.further_bounds {
                let (start, end) =
                    further_bounds(frame, bound, &orders[search.keys.equal.len()..])?;
                bounds = (bounds.0.max(start), bounds.1.min(end));
            }
            probes.bounds = Some(bounds);
        }
        probes.has_next = probes.choices.iter().all(|(values, _)| !values.is_empty());
        Ok(probes)
    }
}

/// The ends of the range in the first column that is not fixed, or `None` if a bound is null.
fn bounds(
    frame: &mut Frame,
    search: &IndexSearch,
    order: &IndexKey,
) -> Result<Option<(Vec<u8>, Vec<u8>)>> {
    let (first, last) = if order.descending {
        (&search.keys.upper, &search.keys.lower)
    } else {
        (&search.keys.lower, &search.keys.upper)
    };
    if first.is_none() && last.is_none() {
        return Ok(Some((Vec::new(), vec![AFTER])));
    }
    // An absent bound stops short of the nulls, at whichever end they sort.
    let mut edge = |bound: &Option<KeyBound>, is_start: bool| -> Result<Option<Vec<u8>>> {
        let mut encoded = Vec::new();
        match bound {
            None => {
                let order = key::Order {
                    descending: false,
                    nulls_first: is_start,
                };
                key::encode(&Value::Null, order, &mut encoded);
            }
            Some(bound) => match frame.eval(&bound.value)? {
                Value::Null => return Ok(None),
                value => encoded = encode(&value, order),
            },
        }
        encoded.extend(
            (bound.as_ref().is_some_and(|bound| bound.inclusive) != is_start).then_some(AFTER),
        );
        Ok(Some(encoded))
    };
    Ok(edge(first, true)?.zip(edge(last, false)?))
}

/// The ends of the range that one more condition admits, in the keys that are not fixed.
fn further_bounds(
    frame: &mut Frame,
    bound: &FurtherBound,
    orders: &[IndexKey],
) -> Result<(Vec<u8>, Vec<u8>)> {
    let after = |key: &[u8]| [key, &[AFTER]].concat();
    let (op, values) = match bound {
        FurtherBound::Row { op, values } => (*op, values),
        FurtherBound::NotNull => {
            let null = encode(&Value::Null, &orders[0]);
            return Ok(match orders[0].nulls_first {
                true => (after(&null), vec![AFTER]),
                false => (Vec::new(), null),
            });
        }
        FurtherBound::Pattern(pattern) => {
            let prefix = frame
                .eval(pattern)?
                .as_str()
                .map(like_prefix)
                .map(Value::text);
            let mut start = encode(&prefix.unwrap_or(Value::text("")), &orders[0]);
            // Less the two bytes that end a string.
            start.truncate(start.len() - 2);
            let end = KeyRange::prefixed(&start).end;
            return Ok((start, end.unwrap_or(vec![AFTER])));
        }
    };
    let mut is_inclusive = matches!(op, CompareOp::Ge | CompareOp::Le);
    let mut edge = Vec::new();
    for (value, order) in values.iter().zip(orders) {
        match frame.eval(value)? {
            // The fields before a null may still decide the comparison, if they differ.
            Value::Null => {
                is_inclusive = false;
                break;
            }
            value => key::encode(&value, order.order(), &mut edge),
        }
    }
    let is_start = matches!(op, CompareOp::Gt | CompareOp::Ge) != orders[0].descending;
    Ok(match (is_start, is_inclusive) {
        (true, true) => (edge, vec![AFTER]),
        (true, false) => (after(&edge), vec![AFTER]),
        (false, true) => (Vec::new(), after(&edge)),
        (false, false) => (Vec::new(), edge),
    })
}

impl Iterator for Probes {
    type Item = Probe;

    fn next(&mut self) -> Option<Probe> {
        if !self.has_next {
            return None;
        }
        let mut key = if self.choices.is_empty() {
            std::mem::take(&mut self.prefix)
        } else {
            self.prefix.clone()
        };
        for (values, current) in &self.choices {
            key.extend_from_slice(&values[*current]);
        }
        // Count up like an odometer: a column that wraps round carries into the one before it.
        self.has_next = self.choices.iter_mut().rev().any(|(values, current)| {
            *current = (*current + 1) % values.len();
            *current != 0
        });
        Some(match &self.bounds {
            None => Probe::Key(key),
            Some((start, end)) => Probe::Range(KeyRange {
                start: [&key[..], start].concat(),
                end: Some([&key[..], end].concat()),
            }),
        })
    }
}
