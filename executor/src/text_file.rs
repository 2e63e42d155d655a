//! Reads text files as people save them. Every file that a user hands to Lockpoint comes through here.
//!
//! What a file marks is followed: a byte-order mark, the zero bytes of UTF-16, the ending of its first line. Any other
//! file must be UTF-8, since a code page cannot be told from its bytes and a guess would store wrong text.

use std::fs;
use std::path::Path;

use lockpoint_types::{Error, Result, error};

/// The text of a file, without a byte-order mark and with `\n` between its lines.
pub fn read(path: &Path) -> Result<String> {
    decode(read_bytes(path)?, &path.display().to_string())
}

pub fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    fs::read(path).map_err(|cause| error!(IO_ERROR, "could not read {}: {cause}", path.display()))
}

/// As [`read`], for bytes from elsewhere. Errors call them `name`.
pub fn decode(bytes: Vec<u8>, name: &str) -> Result<String> {
    let not_text = |what: &str| error!(CHARACTER_NOT_IN_REPERTOIRE, "{name} is {what}");
    let text = match *bytes.as_slice() {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => {
            return Err(not_text("UTF-32").hint("Save it as UTF-8."));
        }
        [0x1F, 0x8B, ..] | [b'P', b'K', 3, 4, ..] => {
            return Err(not_text("compressed").hint("Unpack it first."));
        }
        [0xFF, 0xFE, ..] | [1..=0xFF, 0, ..] => utf16(&bytes, u16::from_le_bytes, name)?,
        [0xFE, 0xFF, ..] | [0, 1..=0xFF, ..] => utf16(&bytes, u16::from_be_bytes, name)?,
        _ => utf8(bytes, name)?,
    };
    match text.find('\0') {
        Some(at) => Err(not_text(&format!(
            "not text: line {} has a zero byte",
            line_at(text.as_bytes(), at)
        ))),
        None => Ok(tidy(text)),
    }
}

/// Counted from 1.
pub fn line_at(text: &[u8], offset: usize) -> usize {
    1 + text[..offset].iter().filter(|&&byte| byte == b'\n').count()
}

fn utf8(bytes: Vec<u8>, name: &str) -> Result<String> {
    String::from_utf8(bytes).map_err(|cause| {
        let bytes = cause.as_bytes();
        let at = cause.utf8_error().valid_up_to();
        let line = line_at(bytes, at);
        let byte = bytes[at];
        error!(
            CHARACTER_NOT_IN_REPERTOIRE,
            "{name}:{line}: the file is not valid UTF-8 (byte 0x{byte:02X}), and its encoding cannot be told"
        )
        .hint("It may be in a code page such as Windows-1252. Save it as UTF-8.")
    })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16, name: &str) -> Result<String> {
    let broken = || -> Error {
        error!(
            CHARACTER_NOT_IN_REPERTOIRE,
            "{name} begins as UTF-16 but is cut short or changes its encoding"
        )
        .hint("Save it as UTF-8.")
    };
    let (units, []) = bytes.as_chunks() else {
        return Err(broken());
    };
    char::decode_utf16(units.iter().copied().map(unit))
        .collect::<Result<_, _>>()
        .map_err(|_| broken())
}

/// In a file whose first line ends in `\n` alone, a later `\r` is data, as in a dump of text typed on Windows.
pub fn tidy(mut text: String) -> String {
    const END_OF_FILE_IN_DOS: char = '\x1A';
    text.truncate(text.trim_end_matches(END_OF_FILE_IN_DOS).len());
    text.drain(..text.len() - text.trim_start_matches('\u{FEFF}').len());
    match text.find(['\r', '\n']).map(|at| &text[at..]) {
        Some(ending) if ending.starts_with("\r\n") => text.replace("\r\n", "\n"),
        Some(ending) if ending.starts_with('\r') => text.replace("\r\n", "\n").replace('\r', "\n"),
        _ => text,
    }
}

#[cfg(test)]
mod tests {
    use super::decode;

    const CLEAN: &str = "caf\u{E9}\n\n\u{1F512}\n";

    fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
        text.encode_utf16().flat_map(unit).collect()
    }

    #[test]
    fn every_way_of_saving_reads_the_same() {
        for newline in ["\n", "\r\n", "\r"] {
            for mark in ["", "\u{FEFF}"] {
                let text = mark.to_owned() + &CLEAN.replace('\n', newline);
                for bytes in [
                    utf16(&text, u16::to_le_bytes),
                    utf16(&text, u16::to_be_bytes),
                    text.into_bytes(),
                ] {
                    assert_eq!(decode(bytes, "file").unwrap(), CLEAN);
                }
            }
        }
    }

    #[test]
    fn a_carriage_return_in_a_unix_file_is_kept() {
        assert_eq!(
            decode(b"a\n'b\r\nc'\n".to_vec(), "file").unwrap(),
            "a\n'b\r\nc'\n"
        );
    }

    #[test]
    fn what_cannot_be_read_is_refused_with_its_cause() {
        let cases: [(&[u8], &str); 5] = [
            (
                b"a\ncaf\xE9\n",
                "file:2: the file is not valid UTF-8 (byte 0xE9)",
            ),
            (b"\xFF\xFEa\0b", "begins as UTF-16"),
            (b"\xFF\xFE\0\0a\0\0\0", "UTF-32"),
            (b"\x1F\x8B\x08", "compressed"),
            (b"ab\nc\0", "line 2 has a zero byte"),
        ];
        for (bytes, cause) in cases {
            let error = decode(bytes.to_vec(), "file").unwrap_err();
            assert!(error.message().contains(cause), "{error}");
        }
    }
}
