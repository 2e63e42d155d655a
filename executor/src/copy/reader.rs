//! Splits the data of `COPY FROM` into rows and fields. It arrives in pieces that may end anywhere.

use std::ops::Range;

use lockpoint_types::{Error, Result, VALUE_BYTES_MAX, bail, error};

use super::BINARY_SIGNATURE;
use super::options::{Layout, Options};

/// Appends the next piece of data to a buffer, or returns false at the end.
pub type Source<'a> = &'a mut dyn FnMut(&mut Vec<u8>) -> Result<bool>;

const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";

/// The fields of one row, with quoting and escapes resolved but still in the client's encoding.
#[derive(Default)]
pub struct Fields {
    bytes: Vec<u8>,
    spans: Vec<Option<Range<usize>>>,
    /// The places of those that were written as the `DEFAULT` marker.
    defaults: Vec<usize>,
}

impl Fields {
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Option<&[u8]>> {
        self.spans
            .iter()
            .map(|span| span.clone().map(|span| &self.bytes[span]))
    }

    pub fn is_default(&self, place: usize) -> bool {
        self.defaults.contains(&place)
    }

    fn end_field(&mut self, start: usize, is_null: bool) {
        self.spans
            .push((!is_null).then_some(start..self.bytes.len()));
    }
}

pub struct Reader<'a> {
    options: &'a Options,
    source: Source<'a>,
    buffer: Vec<u8>,
    /// Where in the buffer the next row starts.
    start: usize,
    exhausted: bool,
    /// The first line's terminator, which every line must have.
    newline: Option<&'static [u8]>,
    /// Of the row last begun, counted from 1.
    pub line_number: u64,
}

fn malformed(message: &str) -> Error {
    error!(BAD_COPY_FILE_FORMAT, "{message}")
}

impl<'a> Reader<'a> {
    pub fn new(options: &'a Options, source: Source<'a>) -> Reader<'a> {
        Reader {
            options,
            source,
            buffer: Vec::new(),
            start: 0,
            exhausted: false,
            newline: None,
            line_number: 0,
        }
    }

    /// The unread data: at least `wanted` bytes, unless the data ends first.
    fn unread(&mut self, wanted: usize) -> Result<&[u8]> {
        while self.buffer.len() - self.start < wanted && !self.exhausted {
            if wanted > VALUE_BYTES_MAX {
                bail!(
                    PROGRAM_LIMIT_EXCEEDED,
                    "a row of COPY data is larger than the limit of {VALUE_BYTES_MAX} bytes"
                );
            }
            self.buffer.drain(..std::mem::take(&mut self.start));
            self.exhausted = !(self.source)(&mut self.buffer)?;
        }
        Ok(&self.buffer[self.start..])
    }

    fn byte_at(&mut self, offset: usize) -> Result<Option<u8>> {
        Ok(self.unread(offset + 1)?.get(offset).copied())
    }

    /// Reads what precedes the rows. Returns whether that was a byte-order mark.
    pub fn begin(&mut self) -> Result<bool> {
        if self.options.layout != Layout::Binary {
            if let [0xFF, 0xFE, _, 0, ..]
            | [0xFE, 0xFF, 0, ..]
            | [1..=0xFF, 0, 1..=0xFF, 0, ..]
            | [0, 1..=0xFF, 0, 1..=0xFF, ..] = self.unread(4)?
            {
                return Err(error!(
                    CHARACTER_NOT_IN_REPERTOIRE,
                    "the COPY data is in UTF-16, which COPY cannot read"
                )
                .hint("Save the file as UTF-8, or convert it with iconv -f UTF-16 -t UTF-8."));
            }
            let marked = self.options.encoding.name() == "UTF8"
                && self
                    .unread(BYTE_ORDER_MARK.len())?
                    .starts_with(BYTE_ORDER_MARK);
            self.start += if marked { BYTE_ORDER_MARK.len() } else { 0 };
            return Ok(marked);
        }
        if !self
            .unread(BINARY_SIGNATURE.len())?
            .starts_with(BINARY_SIGNATURE)
        {
            return Err(malformed("COPY file signature not recognized"));
        }
        self.start += BINARY_SIGNATURE.len();
        if self.take_array().map(u32::from_be_bytes)? >> 16 != 0 {
            return Err(malformed("unrecognized critical flags in COPY file header"));
        }
        let extension = self.take_array().map(u32::from_be_bytes)?;
        self.take(extension as usize).map(|_| false)
    }

    /// Reads the next row, or returns false once the data has ended and all of it has been received.
    pub fn next_row(&mut self, fields: &mut Fields) -> Result<bool> {
        fields.bytes.clear();
        fields.spans.clear();
        fields.defaults.clear();
        self.line_number += 1;
        if self.options.layout == Layout::Binary {
            return self.binary_row(fields);
        }
        let Some(line) = self.next_line()? else {
            // What follows an end marker is ignored.
            while !self.unread(1)?.is_empty() {
                self.start = self.buffer.len();
            }
            return Ok(false);
        };
        match self.options.layout {
            Layout::Csv => split_csv(&self.buffer[line], self.options, fields)?,
            _ => split_text(&self.buffer[line], self.options, fields),
        }
        Ok(true)
    }

    /// Where in the buffer the next line is, without its terminator.
    fn next_line(&mut self) -> Result<Option<Range<usize>>> {
        if self.unread(1)?.is_empty() || self.is_end_marker(0)? {
            return Ok(None);
        }
        let Options {
            layout,
            quote,
            escape,
            ..
        } = *self.options;
        let (quote, escape) = if layout == Layout::Csv {
            (quote, escape)
        } else {
            (b'\\', b'\\')
        };
        let mut length = 0;
        let mut quoted = false;
        let terminator = loop {
            let unread = &self.unread(length + 1)?[length..];
            if unread.is_empty() {
                break 0;
            }
            let special = unread.iter().position(|&byte| {
                byte == b'\n' || byte == b'\r' || byte == quote || byte == escape
            });
            let Some(skipped) = special else {
                length += unread.len();
                continue;
            };
            let byte = unread[skipped];
            length += skipped;
            length += match byte {
                b'\n' | b'\r' if quoted => 1,
                b'\n' | b'\r' => break self.terminator_at(length)?,
                _ if layout == Layout::Text => match self.byte_at(length + 1)? {
                    Some(b'.') if self.is_end_marker(length)? => break 0,
                    Some(b'.') => return Err(malformed("end-of-copy marker corrupt")),
                    escaped => 1 + usize::from(escaped.is_some()),
                },
                _ if quoted
                    && byte == escape
                    && escape != quote
                    && self
                        .byte_at(length + 1)?
                        .is_some_and(|next| next == quote || next == escape) =>
                {
                    2
                }
                _ => {
                    quoted ^= byte == quote;
                    1
                }
            };
        };
        let line = self.start..self.start + length;
        self.start += length + terminator;
        Ok(Some(line))
    }

    /// Whether `\.` stands here at the end of a line.
    fn is_end_marker(&mut self, offset: usize) -> Result<bool> {
        Ok(self.byte_at(offset)? == Some(b'\\')
            && self.byte_at(offset + 1)? == Some(b'.')
            && matches!(self.byte_at(offset + 2)?, None | Some(b'\n' | b'\r')))
    }

    /// The length of the terminator that starts here.
    fn terminator_at(&mut self, offset: usize) -> Result<usize> {
        let found: &[u8] = match self.byte_at(offset)? {
            Some(b'\n') => b"\n",
            _ if self.byte_at(offset + 1)? == Some(b'\n') => b"\r\n",
            _ => b"\r",
        };
        if *self.newline.get_or_insert(found) == found {
            return Ok(found.len());
        }
        let character = if found == b"\n" {
            "newline"
        } else {
            "carriage return"
        };
        let manner = if self.options.layout == Layout::Csv {
            "unquoted"
        } else {
            "literal"
        };
        Err(malformed(&format!("{manner} {character} found in data"))
            .hint("Every line must end as the first one does."))
    }

    fn take(&mut self, count: usize) -> Result<&[u8]> {
        if self.unread(count)?.len() < count {
            return Err(malformed("unexpected EOF in COPY data"));
        }
        self.start += count;
        Ok(&self.buffer[self.start - count..self.start])
    }

    fn take_array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut array = [0; N];
        array.copy_from_slice(self.take(N)?);
        Ok(array)
    }

    fn binary_row(&mut self, fields: &mut Fields) -> Result<bool> {
        if self.unread(1)?.is_empty() {
            return Ok(false);
        }
        let count = self.take_array().map(i16::from_be_bytes)?;
        if count == -1 {
            return if self.unread(1)?.is_empty() {
                Ok(false)
            } else {
                Err(malformed("received copy data after EOF marker"))
            };
        }
        for _ in 0..count {
            let start = fields.bytes.len();
            let length = self.take_array().map(i32::from_be_bytes)?;
            if length != -1 {
                let length = usize::try_from(length)
                    .ok()
                    .filter(|length| start + length <= VALUE_BYTES_MAX);
                fields.bytes.extend_from_slice(
                    self.take(length.ok_or_else(|| malformed("invalid field size"))?)?,
                );
            }
            fields.end_field(start, length == -1);
        }
        Ok(true)
    }
}

/// More fields than any table has columns are not worth keeping.
const FIELDS_MAX: usize = 2000;

fn is_default_marker(written: &[u8], options: &Options) -> bool {
    options.default.as_deref().map(str::as_bytes) == Some(written)
}

fn split_text(line: &[u8], options: &Options, fields: &mut Fields) {
    let mut rest = line;
    while fields.spans.len() < FIELDS_MAX {
        let start = fields.bytes.len();
        let written = rest;
        let delimited = loop {
            let plain = rest
                .iter()
                .position(|&byte| byte == options.delimiter || byte == b'\\')
                .unwrap_or(rest.len());
            fields.bytes.extend_from_slice(&rest[..plain]);
            rest = &rest[plain..];
            match rest.split_off_first() {
                Some(b'\\') => fields.bytes.extend(unescape(&mut rest)),
                delimiter => break delimiter.is_some(),
            }
        };
        let written = &written[..written.len() - rest.len() - usize::from(delimited)];
        if is_default_marker(written, options) {
            fields.defaults.push(fields.spans.len());
        }
        fields.end_field(start, written == options.null.as_bytes());
        if !delimited {
            return;
        }
    }
}

/// Consumes what follows a backslash.
fn unescape(rest: &mut &[u8]) -> Option<u8> {
    let (prefix, radix, most) = match **rest {
        [b'0'..=b'7', ..] => (0, 8, 3),
        [b'x', digit, ..] if digit.is_ascii_hexdigit() => (1, 16, 2),
        _ => {
            let letter = *rest.split_off_first()?;
            return Some(
                super::ESCAPES
                    .iter()
                    .find(|(_, name)| *name == letter)
                    .map_or(letter, |&(byte, _)| byte),
            );
        }
    };
    let digits = rest[prefix..]
        .iter()
        .take(most)
        .map_while(|&byte| (byte as char).to_digit(radix));
    let (code, count) = digits.fold((0, 0), |(code, count), digit| {
        (code * radix + digit, count + 1)
    });
    *rest = &rest[prefix + count..];
    Some(code as u8)
}

fn split_csv(line: &[u8], options: &Options, fields: &mut Fields) -> Result<()> {
    let mut bytes = line.iter().copied().peekable();
    while fields.spans.len() < FIELDS_MAX {
        let start = fields.bytes.len();
        let mut quoted = false;
        let mut had_quotes = false;
        let delimited = loop {
            match bytes.next() {
                None if quoted => return Err(malformed("unterminated CSV quoted field")),
                None => break false,
                Some(byte) if !quoted && byte == options.delimiter => break true,
                Some(byte) => {
                    let escapes = |&next: &u8| {
                        quoted && byte == options.escape && (next == options.quote || next == byte)
                    };
                    match bytes.next_if(escapes) {
                        None if byte == options.quote => {
                            quoted = !quoted;
                            had_quotes = true;
                        }
                        escaped => fields.bytes.push(escaped.unwrap_or(byte)),
                    }
                }
            }
        };
        if !had_quotes && is_default_marker(&fields.bytes[start..], options) {
            fields.defaults.push(fields.spans.len());
        }
        let forced = |flags: &[bool]| flags.get(fields.spans.len()) == Some(&true);
        let may_be_null = if had_quotes {
            forced(&options.force_null)
        } else {
            !forced(&options.force_not_null)
        };
        fields.end_field(
            start,
            may_be_null && &fields.bytes[start..] == options.null.as_bytes(),
        );
        if !delimited {
            break;
        }
    }
    Ok(())
}
