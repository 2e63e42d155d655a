//! Numbers that fit two registers, as nearly all prices and quantities do.
//!
//! An expression of these is worked out without building a [`Numeric`] for each step. The scales are those of
//! [`Numeric`]'s own arithmetic, and an operation that overflows gives none.

use super::{Numeric, SCALE_MAX};

/// `coefficient × 10^-scale`.
#[derive(Clone, Copy)]
pub struct SmallNumeric {
    coefficient: i64,
    scale: u16,
}

impl SmallNumeric {
    #[inline]
    pub fn whole(number: i64) -> SmallNumeric {
        SmallNumeric {
            coefficient: number,
            scale: 0,
        }
    }

    #[inline]
    pub fn of(number: &Numeric) -> Option<SmallNumeric> {
        let (coefficient, scale) = number.as_small()?;
        Some(SmallNumeric {
            coefficient: coefficient.try_into().ok()?,
            scale,
        })
    }

    #[inline]
    fn coefficient_at(self, scale: u16) -> Option<i64> {
        (self.coefficient).checked_mul(10i64.checked_pow((scale - self.scale).into())?)
    }

    #[inline]
    pub fn plus(self, other: SmallNumeric) -> Option<SmallNumeric> {
        let scale = self.scale.max(other.scale);
        Some(SmallNumeric {
            coefficient: self
                .coefficient_at(scale)?
                .checked_add(other.coefficient_at(scale)?)?,
            scale,
        })
    }

    #[inline]
    pub fn minus(self, other: SmallNumeric) -> Option<SmallNumeric> {
        self.plus(SmallNumeric {
            coefficient: other.coefficient.checked_neg()?,
            ..other
        })
    }

    #[inline]
    pub fn times(self, other: SmallNumeric) -> Option<SmallNumeric> {
        Some(SmallNumeric {
            coefficient: self.coefficient.checked_mul(other.coefficient)?,
            scale: Some(self.scale + other.scale).filter(|&sum| i32::from(sum) <= SCALE_MAX)?,
        })
    }
}

impl From<SmallNumeric> for Numeric {
    #[inline]
    fn from(small: SmallNumeric) -> Numeric {
        Numeric::scaled(small.coefficient.into(), small.scale)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_are_those_of_numeric_or_none() {
        let texts = [
            "0",
            "-1",
            "0.050",
            "123.45",
            "-9223372036854775808",
            "922337203685477580.7",
            "1e-20",
        ];
        let numbers = texts.map(|text| text.parse::<Numeric>().unwrap());
        let mut answered = 0;
        for left in &numbers {
            for right in &numbers {
                let [a, b] = [left, right].map(|number| SmallNumeric::of(number).unwrap());
                for (small, expected) in [
                    (a.plus(b), left.plus(right)),
                    (a.minus(b), left.minus(right)),
                    (a.times(b), left.times(right)),
                ] {
                    if let Some(small) = small {
                        assert_eq!(
                            Numeric::from(small).to_string(),
                            expected.unwrap().to_string()
                        );
                        answered += 1;
                    }
                }
            }
        }
        assert!(answered > 60);
    }
}
