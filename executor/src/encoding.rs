//! Client encodings. The server's text is always UTF-8.

use std::borrow::Cow;

use encoding_rs as tables;
use lockpoint_types::{Error, Result, error};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encoding {
    name: &'static str,
    scheme: Scheme,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Scheme {
    Utf8,
    /// By hand, because the web standard that `encoding_rs` follows gives this name to Windows-1252.
    Latin1,
    Table(&'static tables::Encoding),
}

/// PostgreSQL's encodings, in the order of the numbers that its catalogs know them by.
pub(crate) const NUMBERED: &str = "SQL_ASCII EUC_JP EUC_CN EUC_KR EUC_TW EUC_JIS_2004 UTF8 MULE_INTERNAL LATIN1 LATIN2 \
    LATIN3 LATIN4 LATIN5 LATIN6 LATIN7 LATIN8 LATIN9 LATIN10 WIN1256 WIN1258 WIN866 WIN874 KOI8R WIN1251 WIN1252 \
    ISO_8859_5 ISO_8859_6 ISO_8859_7 ISO_8859_8 WIN1250 WIN1253 WIN1254 WIN1255 WIN1257 KOI8U SJIS BIG5 GBK UHC GB18030 \
    JOHAB SHIFT_JIS_2004";
pub(crate) const UTF8_NUMBER: i32 = 6;

/// PostgreSQL's name, the others that it accepts without punctuation, and the conversion.
static ENCODINGS: &[(&str, &[&str], Scheme)] = &[
    ("UTF8", &["unicode"], Scheme::Utf8),
    ("SQL_ASCII", &[], Scheme::Utf8),
    ("LATIN1", &["iso88591"], Scheme::Latin1),
    ("LATIN2", &["iso88592"], Scheme::Table(tables::ISO_8859_2)),
    ("LATIN3", &["iso88593"], Scheme::Table(tables::ISO_8859_3)),
    ("LATIN4", &["iso88594"], Scheme::Table(tables::ISO_8859_4)),
    ("LATIN6", &["iso885910"], Scheme::Table(tables::ISO_8859_10)),
    ("LATIN7", &["iso885913"], Scheme::Table(tables::ISO_8859_13)),
    ("LATIN8", &["iso885914"], Scheme::Table(tables::ISO_8859_14)),
    ("LATIN9", &["iso885915"], Scheme::Table(tables::ISO_8859_15)),
    (
        "LATIN10",
        &["iso885916"],
        Scheme::Table(tables::ISO_8859_16),
    ),
    ("ISO_8859_5", &[], Scheme::Table(tables::ISO_8859_5)),
    ("ISO_8859_6", &[], Scheme::Table(tables::ISO_8859_6)),
    ("ISO_8859_7", &[], Scheme::Table(tables::ISO_8859_7)),
    ("ISO_8859_8", &[], Scheme::Table(tables::ISO_8859_8)),
    ("KOI8R", &["koi8"], Scheme::Table(tables::KOI8_R)),
    ("KOI8U", &[], Scheme::Table(tables::KOI8_U)),
    (
        "WIN866",
        &["windows866", "alt"],
        Scheme::Table(tables::IBM866),
    ),
    (
        "WIN874",
        &["windows874"],
        Scheme::Table(tables::WINDOWS_874),
    ),
    (
        "WIN1250",
        &["windows1250"],
        Scheme::Table(tables::WINDOWS_1250),
    ),
    (
        "WIN1251",
        &["windows1251", "win"],
        Scheme::Table(tables::WINDOWS_1251),
    ),
    (
        "WIN1252",
        &["windows1252"],
        Scheme::Table(tables::WINDOWS_1252),
    ),
    (
        "WIN1253",
        &["windows1253"],
        Scheme::Table(tables::WINDOWS_1253),
    ),
    (
        "WIN1254",
        &["windows1254"],
        Scheme::Table(tables::WINDOWS_1254),
    ),
    (
        "WIN1255",
        &["windows1255"],
        Scheme::Table(tables::WINDOWS_1255),
    ),
    (
        "WIN1256",
        &["windows1256"],
        Scheme::Table(tables::WINDOWS_1256),
    ),
    (
        "WIN1257",
        &["windows1257"],
        Scheme::Table(tables::WINDOWS_1257),
    ),
    (
        "WIN1258",
        &["windows1258"],
        Scheme::Table(tables::WINDOWS_1258),
    ),
    ("EUC_JP", &[], Scheme::Table(tables::EUC_JP)),
    (
        "SJIS",
        &["shiftjis", "win932"],
        Scheme::Table(tables::SHIFT_JIS),
    ),
    ("UHC", &["win949"], Scheme::Table(tables::EUC_KR)),
    ("GBK", &["win936"], Scheme::Table(tables::GBK)),
    ("GB18030", &[], Scheme::Table(tables::GB18030)),
    ("BIG5", &["win950"], Scheme::Table(tables::BIG5)),
];

impl Default for Encoding {
    fn default() -> Encoding {
        Encoding {
            name: "UTF8",
            scheme: Scheme::Utf8,
        }
    }
}

impl Encoding {
    /// Case and punctuation do not count.
    pub fn named(name: &str) -> Option<Encoding> {
        let plain = |name: &str| {
            name.chars()
                .filter(char::is_ascii_alphanumeric)
                .collect::<String>()
                .to_ascii_lowercase()
        };
        let wanted = plain(name);
        let found = ENCODINGS
            .iter()
            .find(|(name, aliases, _)| plain(name) == wanted || aliases.contains(&wanted.as_str()));
        found.map(|&(name, _, scheme)| Encoding { name, scheme })
    }

    pub fn name(self) -> &'static str {
        self.name
    }

    /// Whether a byte below 128 is always the ASCII character, so that text can be split before it is decoded.
    pub(crate) fn is_ascii_safe(self) -> bool {
        !matches!(self.name, "SJIS" | "UHC" | "GBK" | "GB18030" | "BIG5")
    }

    /// Fails with 22021 on bytes that are not valid in this encoding, and on a zero byte, which no text may hold.
    pub fn decode(self, bytes: &[u8]) -> Result<Cow<'_, str>> {
        if bytes.contains(&0) {
            return Err(self.invalid(&[0]));
        }
        match self.scheme {
            Scheme::Utf8 => str::from_utf8(bytes).map(Cow::Borrowed).map_err(|error| {
                let rest = &bytes[error.valid_up_to()..];
                self.invalid(&rest[..error.error_len().unwrap_or(rest.len())])
            }),
            Scheme::Latin1 => Ok(bytes.iter().map(|&byte| char::from(byte)).collect()),
            Scheme::Table(table) => table
                .decode_without_bom_handling_and_without_replacement(bytes)
                .ok_or_else(|| {
                    error!(
                        CHARACTER_NOT_IN_REPERTOIRE,
                        "invalid byte sequence for encoding \"{}\"", self.name
                    )
                }),
        }
    }

    fn invalid(self, bytes: &[u8]) -> Error {
        error!(
            CHARACTER_NOT_IN_REPERTOIRE,
            "invalid byte sequence for encoding \"{}\": {}",
            self.name,
            hexadecimal(bytes)
        )
    }

    fn try_encode(self, text: &str) -> Option<Cow<'_, [u8]>> {
        match self.scheme {
            Scheme::Utf8 => Some(text.as_bytes().into()),
            Scheme::Latin1 => text
                .chars()
                .map(|character| u8::try_from(character).ok())
                .collect(),
            Scheme::Table(table) => match table.encode(text) {
                (bytes, _, false) => Some(bytes),
                _ => None,
            },
        }
    }

    /// Converts in place the UTF-8 that a buffer holds from `start` on.
    pub fn encode_tail(self, buffer: &mut Vec<u8>, start: usize) -> Result<()> {
        if self.scheme == Scheme::Utf8 || buffer[start..].is_ascii() {
            return Ok(());
        }
        let tail = buffer.split_off(start);
        let text = String::from_utf8_lossy(&tail);
        let encoded = self.try_encode(&text).ok_or_else(|| {
            let culprit = text.split_inclusive(|_| true).find(|character| self.try_encode(character).is_none());
            let bytes = hexadecimal(culprit.unwrap_or_default().as_bytes());
            error!(
                UNTRANSLATABLE_CHARACTER,
                "character with byte sequence {bytes} in encoding \"UTF8\" has no equivalent in encoding \"{}\"",
                self.name
            )
        })?;
        buffer.extend_from_slice(&encoded);
        Ok(())
    }

    /// For messages, which must get through: a character that the encoding lacks becomes `?`.
    pub fn encode_lossy(self, text: &str) -> Cow<'_, [u8]> {
        self.try_encode(text).unwrap_or_else(|| {
            let encode = |character| {
                self.try_encode(character)
                    .map_or(vec![b'?'], Cow::into_owned)
            };
            text.split_inclusive(|_| true).flat_map(encode).collect()
        })
    }
}

fn conversion(name: &str) -> Result<Encoding> {
    Encoding::named(name).ok_or_else(|| {
        match NUMBERED
            .split(' ')
            .any(|known| known.eq_ignore_ascii_case(name))
        {
            true => Error::unsupported(format_args!("encoding \"{name}\"")),
            false => error!(INVALID_PARAMETER_VALUE, "invalid encoding name \"{name}\""),
        }
    })
}

fn convert_to(text: &str, encoding: &str) -> Result<Vec<u8>> {
    let mut bytes = text.as_bytes().to_vec();
    conversion(encoding)?
        .encode_tail(&mut bytes, 0)
        .map(|()| bytes)
}

lockpoint_types::builtins! {
    pub(crate) const FUNCTIONS(call);

    stable fn convert_from(bytes: bytea, encoding: name) -> text { conversion(encoding)?.decode(bytes)?.into_owned() }
    stable fn convert_to(text: text, encoding: name) -> bytea { convert_to(text, encoding) }
    stable fn convert(bytes: bytea, from: name, to: name) -> bytea { convert_to(&conversion(from)?.decode(bytes)?, to) }
    stable fn length(bytes: bytea, encoding: name) -> int4 { conversion(encoding)?.decode(bytes)?.chars().count() as i32 }
}

fn hexadecimal(bytes: &[u8]) -> String {
    bytes
        .iter()
        .map(|byte| format!("0x{byte:02x}"))
        .collect::<Vec<_>>()
        .join(" ")
}
