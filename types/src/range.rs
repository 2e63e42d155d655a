//! Ranges over any ordered type.
//!
//! Each end of a range is a *cut*: a place in the order just below or just above a value, or beyond all values.
//! `[1,5)` runs from below 1 to below 5. Inclusive, exclusive and missing bounds then need no special cases: a range
//! is empty unless its lower cut precedes its upper cut, and two ranges are adjacent if they share a cut.

use std::borrow::Cow;
use std::cmp::Ordering;

use crate::collation::{self, Comparing};
use crate::{Env, Error, Result, Type, TypeKind, Value, bail};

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

    /// The cut as it is compared in a range of this type, whose collation says how its bounds sort.
    fn key(&self, range_type: Type, comparing: Comparing, env: &dyn Env) -> Result<Cow<'_, Cut>> {
        match self {
            Cut::At(value, side) if range_type.builtin().is_none() => {
                let types = env.types();
                let mut collation = types.range_collation(range_type);
                if let Some(TypeKind::Range(subtype)) =
                    types.find(range_type).map(|info| &info.kind)
                {
                    collation = collation::resolve(collation, *subtype, env);
                }
                let key = collation::key(value, collation, comparing, env)?;
                Ok(Cow::Owned(Cut::At(key.into_owned(), *side)))
            }
            _ => Ok(Cow::Borrowed(self)),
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

/// A cut that compares as its range type's collation says.
#[derive(Clone)]
pub(crate) struct End<'a> {
    pub cut: &'a Cut,
    key: Cow<'a, Cut>,
}

impl<'a> End<'a> {
    pub const BELOW_ALL: End<'static> = End {
        cut: &Cut::BelowAll,
        key: Cow::Borrowed(&Cut::BelowAll),
    };
    pub const ABOVE_ALL: End<'static> = End {
        cut: &Cut::AboveAll,
        key: Cow::Borrowed(&Cut::AboveAll),
    };
    pub fn new(cut: &'a Cut, range_type: Type, env: &dyn Env) -> Result<End<'a>> {
        let key = cut.key(range_type, Comparing::Order, env)?;
        Ok(End { cut, key })
    }
}

impl Ord for End<'_> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.key.cmp(&other.key)
    }
}

impl PartialOrd for End<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for End<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

impl Eq for End<'_> {}

/// Both ends of a range that is not empty.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Ends<'a> {
    pub lower: End<'a>,
    pub upper: End<'a>,
}

#[derive(Clone, Debug)]
pub struct Range {
    ty: Type,
    /// Invariant: the first cut precedes the second, under the type's collation. `None` is the empty range.
    cuts: Option<(Cut, Cut)>,
}

impl Range {
    pub fn empty(ty: Type) -> Range {
        Range { ty, cuts: None }
    }

    /// The range with these bounds, in canonical form if `ty` is one of the discrete built-in types.
    pub fn new(ty: Type, lower: Cut, upper: Cut, env: &dyn Env) -> Result<Range> {
        let lower_end = End::new(&lower, ty, env)?;
        let upper_end = End::new(&upper, ty, env)?;
        let bounds = lower_end.key.value().zip(upper_end.key.value());
        if bounds.is_some_and(|(lower, upper)| lower > upper) {
            bail!(
                DATA_EXCEPTION,
                "range lower bound must be less than or equal to range upper bound"
            );
        }
        if lower < upper && matches!(ty, Type::INT4RANGE | Type::INT8RANGE | Type::DATERANGE) {
            return Ok(Range::between(ty, lower.canonical()?, upper.canonical()?));
        }
        Ok(Range::spanning(ty, &lower_end, &upper_end))
    }

    /// What lies between two ends that are already canonical.
    pub(crate) fn spanning(ty: Type, lower: &End, upper: &End) -> Range {
        let cuts = (lower < upper).then(|| (lower.cut.clone(), upper.cut.clone()));
        Range { ty, cuts }
    }

    /// A range that was not empty when it was stored.
    pub(crate) fn stored(ty: Type, lower: Cut, upper: Cut) -> Range {
        Range {
            ty,
            cuts: Some((lower, upper)),
        }
    }

    /// As [`Range::spanning`], for a built-in type, which has no collation.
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

    pub(crate) fn ends(&self, env: &dyn Env) -> Result<Option<Ends<'_>>> {
        let Some((lower, upper)) = self.cuts() else {
            return Ok(None);
        };
        Ok(Some(Ends {
            lower: End::new(lower, self.ty, env)?,
            upper: End::new(upper, self.ty, env)?,
        }))
    }

    /// The range with its bounds' collation keys in their place.
    pub(crate) fn key(&self, comparing: Comparing, env: &dyn Env) -> Result<Range> {
        let Some((lower, upper)) = self.cuts() else {
            return Ok(self.clone());
        };
        let key = |cut: &Cut| cut.key(self.ty, comparing, env).map(Cow::into_owned);
        Ok(Range::stored(self.ty, key(lower)?, key(upper)?))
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
