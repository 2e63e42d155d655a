//! The last argument of the PGP functions, such as `cipher-algo=aes256, compress-algo=1`.

use super::failure;
use super::key::{self, CipherKind, mode};
use crate::{Error, Result};

pub(super) mod compression {
    pub const NONE: u8 = 0;
    pub const ZIP: u8 = 1;
    pub const ZLIB: u8 = 2;
}

pub(super) struct Options {
    pub cipher: &'static CipherKind,
    /// The cipher of the session key, if not that of the data.
    pub key_cipher: Option<&'static CipherKind>,
    pub compression: u8,
    pub compression_level: u8,
    pub converts_line_ends: bool,
    pub has_integrity_check: bool,
    pub has_session_key: bool,
    pub marks_unicode: bool,
    pub key_mode: u8,
    pub key_digest: u8,
    pub coded_count: u8,
}

pub(super) fn illegal() -> Error {
    failure("Illegal argument to function")
}

impl Options {
    pub(super) fn parse(text: &str) -> Result<Options> {
        let mut options = Options {
            cipher: CipherKind::named("aes128")?,
            key_cipher: None,
            compression: compression::NONE,
            compression_level: 6,
            converts_line_ends: false,
            has_integrity_check: true,
            has_session_key: false,
            marks_unicode: false,
            key_mode: mode::ITERATED,
            key_digest: key::digest_id("sha1")?,
            // Between 65,536 and 253,952 bytes.
            coded_count: rand::random_range(0x60..0x80),
        };
        for option in text.to_ascii_lowercase().split_terminator(',') {
            let (name, value) = option.split_once('=').ok_or_else(illegal)?;
            options.set(name.trim(), value.trim())?;
        }
        Ok(options)
    }

    fn set(&mut self, name: &str, value: &str) -> Result<()> {
        match (name, value.parse::<u32>()) {
            ("cipher-algo", _) => self.cipher = CipherKind::named(value)?,
            ("s2k-cipher-algo", _) => self.key_cipher = Some(CipherKind::named(value)?),
            ("s2k-digest-algo", _) => self.key_digest = key::digest_id(value)?,
            ("s2k-mode", Ok(mode @ (0 | 1 | 3))) => self.key_mode = mode as u8,
            ("s2k-count", Ok(count @ 1024..)) if self.key_mode == mode::ITERATED => {
                let enough =
                    (0..=u8::MAX).find(|&coded| key::decode_count(coded) >= count as usize);
                self.coded_count = enough.ok_or_else(illegal)?;
            }
            ("compress-algo", Ok(algorithm @ 0..=3)) => self.compression = algorithm as u8,
            ("compress-level", Ok(level @ 0..=9)) => self.compression_level = level as u8,
            ("convert-crlf", Ok(flag)) => self.converts_line_ends = flag != 0,
            ("disable-mdc", Ok(flag)) => self.has_integrity_check = flag == 0,
            ("sess-key", Ok(flag)) => self.has_session_key = flag != 0,
            ("unicode-mode", Ok(flag)) => self.marks_unicode = flag != 0,
            _ => return Err(illegal()),
        }
        Ok(())
    }
}
