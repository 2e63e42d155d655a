//! Keys as text, for views of locks.

use super::{END, INTEGER_ZERO, NULL_FIRST, NULL_LAST, class};
use crate::value::Family;
use crate::{Date, DefaultEnv, Numeric, Time, Timestamp, Type, Value, identifier, io};

/// Shows a key as `(1)` or `(1,'abc')`. A key does not hold enough to show every type, so the text ends in `…` at
/// the first column that is not a plain scalar. A trailing `00` or `FF` that marks the end of a range is left out.
pub fn display(key: &[u8]) -> String {
    let mut columns = Vec::new();
    let mut rest = key;
    while let Some(&first @ 0x01..=0xFE) = rest.first() {
        let mut column = Column {
            rest,
            mask: if first >= 0x80 && first != NULL_LAST {
                0xFF
            } else {
                0x00
            },
        };
        let Some(text) = column.text() else {
            columns.push("…".to_owned());
            break;
        };
        columns.push(text);
        rest = column.rest;
    }
    format!("({})", columns.join(","))
}

struct Column<'a> {
    rest: &'a [u8],
    /// Undoes the flipping of bits.
    mask: u8,
}

impl Column<'_> {
    fn byte(&mut self) -> Option<u8> {
        self.rest.split_off_first().map(|byte| byte ^ self.mask)
    }

    /// The next `length` bytes, shifted into `start` from below.
    fn number(&mut self, start: i128, length: u8) -> Option<i128> {
        (0..length).try_fold(start, |number, _| {
            Some(number << 8 | i128::from(self.byte()?))
        })
    }

    fn signed(&mut self, length: u8) -> Option<i64> {
        Some((self.number(0, length)? - (1 << (8 * length - 1))) as i64)
    }

    fn text(&mut self) -> Option<String> {
        let tag = self.byte()?;
        let is = |family: Family| tag == family as u8;
        let (value, ty) = match tag {
            NULL_FIRST | NULL_LAST => return Some("NULL".to_owned()),
            0x10..INTEGER_ZERO => {
                return Some(self.number(-1, INTEGER_ZERO - 1 - tag)?.to_string());
            }
            INTEGER_ZERO..=0x21 => return Some(self.number(0, tag - INTEGER_ZERO)?.to_string()),
            _ if is(Family::Bool) => return Some((self.byte()? != 0).to_string()),
            _ if is(Family::Oid) => return Some(self.number(0, 4)?.to_string()),
            _ if is(Family::Numeric) => return Some(self.numeric()?.to_string()),
            _ if is(Family::Float) || is(Family::Enum) => {
                let bits = self.signed(8)?;
                return Some(
                    f64::from_bits(if bits < 0 { bits ^ i64::MAX } else { bits } as u64)
                        .to_string(),
                );
            }
            _ if is(Family::Text) || is(Family::Bits) => {
                (String::from_utf8(self.bytes()?).ok()?.into(), Type::TEXT)
            }
            _ if is(Family::Bytea) || is(Family::TsQuery) => (self.bytes()?.into(), Type::BYTEA),
            _ if is(Family::Date) => (Date(self.signed(4)? as i32).into(), Type::DATE),
            _ if is(Family::Time) => (Time(self.signed(8)?).into(), Type::TIME),
            _ if is(Family::Timestamp) => (
                Value::Timestamp(Timestamp(self.signed(8)?)),
                Type::TIMESTAMP,
            ),
            _ if is(Family::TimestampTz) => (
                Value::TimestampTz(Timestamp(self.signed(8)?)),
                Type::TIMESTAMPTZ,
            ),
            _ if is(Family::Uuid) => (Value::Uuid(self.number(0, 16)?.to_be_bytes()), Type::UUID),
            _ => return None,
        };
        Some(identifier::quote_literal(
            &io::to_text(&value, ty, &DefaultEnv::default()).ok()?,
        ))
    }

    fn bytes(&mut self) -> Option<Vec<u8>> {
        let mut bytes = Vec::new();
        loop {
            let byte = self.byte()?;
            if byte == END && self.byte()? == END {
                return Some(bytes);
            }
            bytes.push(byte);
        }
    }

    fn numeric(&mut self) -> Option<Numeric> {
        let sign = match self.byte()? {
            class::NEGATIVE_INFINITY => return Some(Numeric::NEGATIVE_INFINITY),
            class::ZERO => return Some(Numeric::ZERO),
            class::INFINITY => return Some(Numeric::INFINITY),
            class::NAN => return Some(Numeric::NAN),
            class::NEGATIVE => {
                self.mask = !self.mask;
                "-"
            }
            _ => "",
        };
        let exponent = self.signed(4)?;
        let mut digits = String::new();
        while let Some(pair) = self.byte()?.checked_sub(1) {
            digits += &format!("{pair:02}");
        }
        format!("{sign}0.{}e{exponent}", digits.trim_end_matches('0'))
            .parse()
            .ok()
    }
}
