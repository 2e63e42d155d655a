//! The escapes of `E'..'` and `U&'..'`. `sqlparser` knows no bytes above 127, surrogate pairs or `UESCAPE`.

use lockpoint_types::{Error, Result, bail};

/// The value of `E'..'`, given what is between its quotes. Byte escapes must add up to valid UTF-8.
pub(super) fn backslashes(written: &str) -> Result<String> {
    let mut rest = written.as_bytes();
    let mut value = Unescaped::default();
    while let Some(&byte) = rest.split_off_first() {
        if byte != b'\\' {
            if byte == b'\'' {
                rest.split_off_first();
            }
            value.byte(byte)?;
            continue;
        }
        if let (code, 1..) = digits(&mut rest, 8, 3) {
            value.byte(code as u8)?;
            continue;
        }
        match rest.split_off_first().copied().unwrap_or(b'\\') {
            b'b' => value.byte(0x08)?,
            b'f' => value.byte(0x0c)?,
            b'n' => value.byte(b'\n')?,
            b'r' => value.byte(b'\r')?,
            b't' => value.byte(b'\t')?,
            b'x' => match digits(&mut rest, 16, 2) {
                (_, 0) => value.byte(b'x')?,
                (code, _) => value.byte(code as u8)?,
            },
            letter @ (b'u' | b'U') => {
                let width = if letter == b'u' { 4 } else { 8 };
                match digits(&mut rest, 16, width) {
                    (code, count) if count == width => value.code_point(code)?,
                    _ => bail!(INVALID_ESCAPE_SEQUENCE, "invalid Unicode escape"),
                }
            }
            other => value.byte(other)?,
        }
    }
    value.finish()
}

/// The value of `U&'..'` or `U&".."`, given without its quotes.
pub(super) fn unicode(text: &str, escape: char) -> Result<String> {
    let mut rest = text.as_bytes();
    let mut value = Unescaped::default();
    while let Some(&byte) = rest.split_off_first() {
        if byte as char != escape {
            value.byte(byte)?;
        } else if rest.first() == Some(&byte) {
            rest.split_off_first();
            value.byte(byte)?;
        } else {
            let width = if rest.first() == Some(&b'+') {
                rest.split_off_first().map_or(0, |_| 6)
            } else {
                4
            };
            match digits(&mut rest, 16, width) {
                (code, count) if count == width => value.code_point(code)?,
                _ => {
                    return Err(Error::syntax("invalid Unicode escape")
                        .hint("Unicode escapes must be \\XXXX or \\+XXXXXX."));
                }
            }
        }
    }
    value.finish()
}

/// Consumes up to `most` digits; returns their value and their number.
fn digits(rest: &mut &[u8], radix: u32, most: usize) -> (u32, usize) {
    let found = rest
        .iter()
        .take(most)
        .map_while(|&byte| (byte as char).to_digit(radix));
    let (value, count) = found.fold((0, 0), |(value, count), digit| {
        (value * radix + digit, count + 1)
    });
    *rest = &rest[count..];
    (value, count)
}

#[derive(Default)]
struct Unescaped {
    bytes: Vec<u8>,
    /// The first half of a UTF-16 pair, whose second half must come next.
    high_surrogate: Option<u32>,
}

impl Unescaped {
    fn byte(&mut self, byte: u8) -> Result<()> {
        self.expect_no_surrogate()?;
        self.bytes.push(byte);
        Ok(())
    }

    fn code_point(&mut self, code: u32) -> Result<()> {
        let code = match (self.high_surrogate.take(), code) {
            (None, 0xD800..=0xDBFF) => {
                self.high_surrogate = Some(code);
                return Ok(());
            }
            (Some(high), 0xDC00..=0xDFFF) => 0x10000 + ((high & 0x3FF) << 10) + (code & 0x3FF),
            (Some(_), _) | (None, 0xDC00..=0xDFFF) => {
                bail!(SYNTAX_ERROR, "invalid Unicode surrogate pair")
            }
            (None, code) => code,
        };
        let Some(ch) = char::from_u32(code).filter(|&ch| ch != '\0') else {
            bail!(SYNTAX_ERROR, "invalid Unicode escape value");
        };
        self.bytes
            .extend_from_slice(ch.encode_utf8(&mut [0; 4]).as_bytes());
        Ok(())
    }

    fn expect_no_surrogate(&self) -> Result<()> {
        match self.high_surrogate {
            Some(_) => Err(Error::syntax("invalid Unicode surrogate pair")),
            None => Ok(()),
        }
    }

    fn finish(self) -> Result<String> {
        self.expect_no_surrogate()?;
        let bad_byte = match String::from_utf8(self.bytes) {
            Ok(text) if !text.contains('\0') => return Ok(text),
            Ok(_) => 0,
            Err(error) => error.as_bytes()[error.utf8_error().valid_up_to()],
        };
        bail!(
            CHARACTER_NOT_IN_REPERTOIRE,
            "invalid byte sequence for encoding \"UTF8\": 0x{bad_byte:02x}"
        )
    }
}
