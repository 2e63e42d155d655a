//! `tsvector`: a document's distinct lexemes, each with the positions at which it stands.
//!
//! A value is held as bytes that sort as PostgreSQL sorts vectors. This is an on-disk format, in big-endian numbers:
//!
//! | Part | Bytes |
//! |---|---|
//! | header | the size that PostgreSQL's layout would have (4), the count of lexemes (4) |
//! | lexeme without positions | `01`, the lexeme, `00` |
//! | lexeme with positions | `00`, the lexeme, `00`; then, with all bits flipped, their count (2) and each as `index << 2 \| weight` (2) |

use std::cmp::Reverse;
use std::fmt::Write;

use super::scan::{self, Bytes, Scanner, malformed};
use super::{LEXEME_BYTES_MAX, LEXEMES_BYTES_MAX};
use crate::sql::{IntoSql, tsvector};
use crate::{Env, Error, Result, Text, Type, Value, bail, string};

/// Words further into a document all count as standing here.
pub(crate) const INDEX_MAX: u16 = (1 << 14) - 1;

/// The most positions that one lexeme keeps.
pub(super) const POSITIONS_MAX: usize = 256;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Weight {
    #[default]
    D,
    C,
    B,
    A,
}

impl Weight {
    pub const DESCENDING: [Weight; 4] = [Weight::A, Weight::B, Weight::C, Weight::D];

    pub fn of_letter(letter: char) -> Option<Weight> {
        let letter = letter.to_ascii_uppercase();
        Weight::DESCENDING
            .into_iter()
            .find(|weight| weight.letter() == letter)
    }

    pub fn letter(self) -> char {
        char::from(b'D' - self as u8)
    }

    fn of_low_bits(bits: u16) -> Weight {
        Weight::DESCENDING[usize::from(!bits & 3)]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Position {
    /// Which word of the document, from 1.
    pub index: u16,
    pub weight: Weight,
}

impl Position {
    pub fn new(index: usize, weight: Weight) -> Position {
        Position {
            index: index.min(INDEX_MAX.into()) as u16,
            weight,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub lexeme: Text,
    pub positions: Vec<Position>,
}

/// Invariant: lexemes ascend bytewise, and so do the positions of each.
#[derive(Clone, Debug, Default)]
pub struct TsVector {
    pub(crate) entries: Vec<Entry>,
}

impl TsVector {
    /// Sorts and merges `entries`. A position that is given twice keeps its greater weight.
    pub(crate) fn new(mut entries: Vec<Entry>) -> TsVector {
        entries.sort_by(|left, right| left.lexeme.cmp(&right.lexeme));
        entries.dedup_by(|later, kept| {
            let is_same = later.lexeme == kept.lexeme;
            if is_same {
                kept.positions.append(&mut later.positions);
            }
            is_same
        });
        for Entry { positions, .. } in &mut entries {
            positions.sort_by_key(|position| (position.index, Reverse(position.weight)));
            positions.dedup_by_key(|position| position.index);
            positions.truncate(POSITIONS_MAX);
        }
        TsVector { entries }
    }

    /// The entry of `lexeme`, or those of all lexemes that begin with it.
    pub(crate) fn find(&self, lexeme: &str, is_prefix: bool) -> &[Entry] {
        let start = self
            .entries
            .partition_point(|entry| entry.lexeme.as_str() < lexeme);
        let from_start = &self.entries[start..];
        let count = from_start.partition_point(|entry| {
            entry.lexeme == lexeme || (is_prefix && entry.lexeme.starts_with(lexeme))
        });
        &from_start[..count]
    }

    /// The vector of this document followed by `next`.
    pub(crate) fn concatenate(mut self, mut next: TsVector) -> TsVector {
        let positions = self.entries.iter().flat_map(|entry| &entry.positions);
        let last = positions.map(|position| position.index).max().unwrap_or(0);
        for entry in &mut next.entries {
            for position in &mut entry.positions {
                position.index = (position.index + last).min(INDEX_MAX);
            }
            // Of the positions that are pushed to the limit, the first stays.
            entry.positions.dedup_by_key(|position| position.index);
            let own = self
                .find(&entry.lexeme, false)
                .iter()
                .flat_map(|own| &own.positions);
            if own
                .last()
                .is_some_and(|position| position.index == INDEX_MAX)
            {
                entry.positions.clear();
            }
        }
        self.entries.append(&mut next.entries);
        TsVector::new(self.entries)
    }

    pub(crate) fn parse(text: &str) -> Result<TsVector> {
        let mut scanner = Scanner::new(text, Type::TSVECTOR);
        let mut entries = Vec::new();
        let mut bytes = 0;
        scanner.skip_spaces();
        while !scanner.rest.is_empty() {
            let lexeme = Text::from(scanner.lexeme()?);
            bytes += lexeme.len();
            check_total_size(bytes)?;
            let positions = if scanner.eat(':') {
                parse_positions(&mut scanner)?
            } else {
                Vec::new()
            };
            entries.push(Entry { lexeme, positions });
            scanner.skip_spaces();
        }
        Ok(TsVector::new(entries))
    }

    pub(crate) fn text(&self) -> Result<String> {
        let mut text = String::new();
        for entry in &self.entries {
            if !text.is_empty() {
                text.push(' ');
            }
            scan::push_quoted(&entry.lexeme, &mut text);
            let mut separator = ':';
            for position in &entry.positions {
                write!(text, "{separator}{}", position.index)?;
                if position.weight != Weight::D {
                    text.push(position.weight.letter());
                }
                separator = ',';
            }
        }
        Ok(text)
    }

    pub(crate) fn into_value(self) -> Result<Value> {
        const HEADER_BYTES: usize = 8;
        const BYTES_PER_LEXEME: usize = 4;
        let mut bytes = vec![0; HEADER_BYTES];
        let mut data_size = 0;
        for Entry { lexeme, positions } in &self.entries {
            if lexeme.len() > LEXEME_BYTES_MAX {
                bail!(
                    PROGRAM_LIMIT_EXCEEDED,
                    "word is too long ({} bytes, max {LEXEME_BYTES_MAX} bytes)",
                    lexeme.len()
                );
            }
            bytes.push(u8::from(positions.is_empty()));
            bytes.extend_from_slice(lexeme.as_bytes());
            bytes.push(0);
            data_size += lexeme.len();
            if !positions.is_empty() {
                bytes.extend((!(positions.len() as u16)).to_be_bytes());
                for position in positions {
                    bytes.extend((!(position.index << 2 | position.weight as u16)).to_be_bytes());
                }
                data_size = data_size.next_multiple_of(2) + 2 * (1 + positions.len());
            }
        }
        check_total_size(data_size)?;
        let size = data_size + BYTES_PER_LEXEME * self.entries.len();
        bytes[..4].copy_from_slice(&(size as u32).to_be_bytes());
        bytes[4..HEADER_BYTES].copy_from_slice(&(self.entries.len() as u32).to_be_bytes());
        Ok(bytes.into())
    }

    /// Reads what [`TsVector::into_value`] wrote.
    pub(crate) fn decode(held: &[u8]) -> Result<TsVector> {
        let mut bytes = Bytes(held);
        let _size = bytes.u32()?;
        let mut entries = Vec::new();
        for _ in 0..bytes.u32()? {
            let has_positions = bytes.u8()? == 0;
            let lexeme = string::from_utf8(bytes.string()?)?.into();
            let count = if has_positions { !bytes.u16()? } else { 0 };
            let mut positions = Vec::with_capacity(count.into());
            for _ in 0..count {
                let packed = !bytes.u16()?;
                positions.push(Position {
                    index: packed >> 2,
                    weight: Weight::of_low_bits(packed),
                });
            }
            entries.push(Entry { lexeme, positions });
        }
        Ok(TsVector { entries })
    }

    /// Reads the protocol's binary form.
    pub(crate) fn receive(message: &mut &[u8], env: &dyn Env) -> Result<TsVector> {
        let mut bytes = Bytes(message);
        let mut entries = Vec::new();
        let mut size = 0;
        for _ in 0..bytes.u32()? {
            let lexeme = Text::from(&*env.decode_client_text(bytes.string()?)?);
            if lexeme.is_empty() {
                return Err(malformed("empty lexeme"));
            }
            size += lexeme.len();
            check_total_size(size)?;
            let count = bytes.u16()?;
            if usize::from(count) > POSITIONS_MAX {
                return Err(malformed("too many positions"));
            }
            let mut positions: Vec<Position> = Vec::new();
            for _ in 0..count {
                let packed = bytes.u16()?;
                let index = packed & INDEX_MAX;
                if index <= positions.last().map_or(0, |last| last.index) {
                    return Err(malformed("position information is misordered"));
                }
                positions.push(Position {
                    index,
                    weight: Weight::of_low_bits(packed >> 14),
                });
            }
            entries.push(Entry { lexeme, positions });
        }
        *message = bytes.0;
        Ok(TsVector::new(entries))
    }

    /// Appends the protocol's binary form.
    pub(crate) fn send(
        &self,
        write_text: impl Fn(&str, &mut Vec<u8>) -> Result<()>,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        out.extend((self.entries.len() as u32).to_be_bytes());
        for entry in &self.entries {
            write_text(&entry.lexeme, out)?;
            out.push(0);
            out.extend((entry.positions.len() as u16).to_be_bytes());
            for position in &entry.positions {
                out.extend(((position.weight as u16) << 14 | position.index).to_be_bytes());
            }
        }
        Ok(())
    }
}

impl IntoSql<tsvector> for TsVector {
    fn into_sql(self) -> Result<Value> {
        self.into_value()
    }
}

pub(super) fn check_total_size(bytes: usize) -> Result<()> {
    if bytes > LEXEMES_BYTES_MAX {
        bail!(
            PROGRAM_LIMIT_EXCEEDED,
            "string is too long for tsvector ({bytes} bytes, max {LEXEMES_BYTES_MAX} bytes)"
        );
    }
    Ok(())
}

/// Reads a list such as `1,4A`.
fn parse_positions(scanner: &mut Scanner) -> Result<Vec<Position>> {
    let mut positions = Vec::new();
    loop {
        let digits = scanner.take_while(|character| character.is_ascii_digit());
        if digits.is_empty() {
            return Err(scanner.syntax_error());
        }
        let index = digits.parse().unwrap_or(usize::MAX);
        if index == 0 {
            return Err(Error::syntax(format!(
                "wrong position info in tsvector: \"{}\"",
                scanner.whole
            )));
        }
        let mut weight = Weight::D;
        for mark in scanner
            .take_while(|character| character != ',' && !scan::is_space(character))
            .chars()
        {
            match Weight::of_letter(if mark == '*' { 'A' } else { mark }) {
                Some(given) if weight == Weight::D => weight = given,
                None if mark.is_ascii_digit() => {}
                _ => return Err(scanner.syntax_error()),
            }
        }
        positions.push(Position::new(index, weight));
        if !scanner.eat(',') {
            return Ok(positions);
        }
    }
}
