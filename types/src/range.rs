//! Ranges over any ordered type.
//!
//! Each end of a range is a *cut*: a place in the order just below or just above a value, or beyond all values.
//! `[1,5)` runs from below 1 to below 5. Inclusive, exclusive and missing bounds then need no special cases: a range
//! is empty unless its lower cut precedes its upper cut, and two ranges are adjacent if they share a cut.

use std::cmp::Ordering;

use crate::{Error, Result, Type, Value, bail};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cut {
    BelowAll,
    At(Value, Side),
    AboveAll,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Side {
    Below,
    Above,
}

impl Cut {
    /// A lower bound; NULL means none.
    pub fn lower(value: Value, inclusive: bool) -> Cut {
        if value.is_null() {
            Cut::BelowAll
        } else {
            Cut::At(value, if inclusive { Side::Below } else { Side::Above })
        }
    }

    /// An upper bound; NULL means none.
    pub fn upper(value: Value, inclusive: bool) -> Cut {
        if value.is_null() {
            Cut::AboveAll
        } else {
            Cut::At(value, if inclusive { Side::Above } else { Side::Below })
        }
    }

    pub fn value(&self) -> Option<&Value> {
        match self {
            Cut::At(value, _) => Some(value),
            Cut::BelowAll | Cut::AboveAll => None,
        }
    }

    pub fn side(&self) -> Option<Side> {
        match self {
            Cut::At(_, side) => Some(*side),
            Cut::BelowAll | Cut::AboveAll => None,
        }
    }

    /// Among discrete values, "above n" and "below n + 1" are one cut. The second is its canonical spelling.
    fn canonical(self) -> Result<Cut> {
        let next = match self {
            Cut::At(Value::Int4(value), Side::Above) => Value::Int4(
                value
                    .checked_add(1)
                    .ok_or_else(|| Error::out_of_range(Type::INT4))?,
            ),
            Cut::At(Value::Int8(value), Side::Above) => Value::Int8(
                value
                    .checked_add(1)
                    .ok_or_else(|| Error::out_of_range(Type::INT8))?,
            ),
            Cut::At(Value::Date(date), Side::Above) if date.is_finite() => {
                Value::Date(date.add_days(1)?)
            }
            _ => return Ok(self),
        };
        Ok(Cut::At(next, Side::Below))
    }
}

#[derive(Clone, Debug)]
pub struct Range {
    ty: Type,
    /// Invariant: the first cut precedes the second. `None` is the empty range.
    cuts: Option<(Cut, Cut)>,
}

impl Range {
    pub fn empty(ty: Type) -> Range {
        Range { ty, cuts: None }
    }

    /// The range with these bounds, in canonical form if `ty` is one of the discrete built-in types.
    pub fn new(ty: Type, lower: Cut, upper: Cut) -> Result<Range> {
        if lower
            .value()
            .zip(upper.value())
            .is_some_and(|(lower, upper)| lower > upper)
        {
            bail!(
                DATA_EXCEPTION,
                "range lower bound must be less than or equal to range upper bound"
            );
        }
        if lower < upper && matches!(ty, Type::INT4RANGE | Type::INT8RANGE | Type::DATERANGE) {
            return Ok(Range::between(ty, lower.canonical()?, upper.canonical()?));
        }
        Ok(Range::between(ty, lower, upper))
    }

    /// What lies between two cuts that are already canonical.
    pub(crate) fn between(ty: Type, lower: Cut, upper: Cut) -> Range {
        Range {
            ty,
            cuts: (lower < upper).then_some((lower, upper)),
        }
    }

    pub fn ty(&self) -> Type {
        self.ty
    }

    /// The lower and upper cut, unless the range is empty.
    pub fn cuts(&self) -> Option<(&Cut, &Cut)> {
        self.cuts.as_ref().map(|(lower, upper)| (lower, upper))
    }

    pub(crate) fn compare(&self, other: &Range) -> Ordering {
        self.cuts.cmp(&other.cuts)
    }

    pub(crate) fn heap_size(&self) -> usize {
        let size = |cut: &Cut| cut.value().map_or(0, Value::heap_size);
        size_of::<Range>()
            + self
                .cuts()
                .map_or(0, |(lower, upper)| size(lower) + size(upper))
    }
}
