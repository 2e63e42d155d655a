//! OpenPGP messages under a password (RFC 4880).
//!
//! A message is two packets. The first says how the password becomes the key. The second is encrypted, and holds a
//! random prefix, a literal packet that may be inside a compressed one, and a SHA-1 of both.

mod key;
mod options;
mod packet;

use miniz_oxide::{deflate, inflate};
use sha1::{Digest, Sha1};

use self::key::{CipherKind, Direction, StringToKey, feedback};
use self::options::{Options, compression, illegal};
use self::packet::{Packet, corrupt, tag, take, take_byte};
use super::cipher::{Algorithm, Cipher, xor};
use super::failure;
use crate::io::scalar::encode_hex;
use crate::{Env, Error, Result, VALUE_BYTES_MAX, builtins, check_size, string};

const SESSION_KEY_VERSION: u8 = 4;
const ENCRYPTED_DATA_VERSION: u8 = 1;
/// The header of the packet that holds the SHA-1.
const CHECK_HEADER: [u8; 2] = [0xD3, 20];
const CHECK_LENGTH: usize = 20;

/// The first byte of a literal packet.
mod format {
    pub const BINARY: u8 = b'b';
    pub const TEXT: u8 = b't';
    pub const UNICODE: u8 = b'u';
}

struct Literal {
    format: u8,
    data: Vec<u8>,
}

impl Literal {
    fn to_packet(&self, options: &Options) -> Result<Packet> {
        // No file name, and no date.
        let body = [&[self.format, 0, 0, 0, 0, 0], &self.data[..]].concat();
        let literal = Packet {
            tag: tag::LITERAL,
            body,
        };
        let level = options.compression_level;
        let compressed = match options.compression {
            _ if level == 0 => return Ok(literal),
            compression::NONE => return Ok(literal),
            compression::ZIP => deflate::compress_to_vec(&literal.to_bytes(), level),
            compression::ZLIB => deflate::compress_to_vec_zlib(&literal.to_bytes(), level),
            _ => return Err(failure("Unsupported compression algorithm")),
        };
        Ok(Packet {
            tag: tag::COMPRESSED,
            body: [&[options.compression], &compressed[..]].concat(),
        })
    }

    fn read(mut input: &[u8]) -> Result<Literal> {
        let mut packet = Packet::read(&mut input)?;
        if packet.tag == tag::COMPRESSED {
            let inflated = match packet.body.split_first().ok_or_else(corrupt)? {
                (&compression::NONE, rest) => Ok(rest.to_vec()),
                (&compression::ZIP, rest) => {
                    inflate::decompress_to_vec_with_limit(rest, VALUE_BYTES_MAX)
                }
                (&compression::ZLIB, rest) => {
                    inflate::decompress_to_vec_zlib_with_limit(rest, VALUE_BYTES_MAX)
                }
                _ => return Err(failure("Unsupported compression algorithm")),
            };
            packet = Packet::read(&mut &inflated.map_err(|_| corrupt())?[..])?;
        }
        if packet.tag != tag::LITERAL || !input.is_empty() {
            return Err(corrupt());
        }
        let mut body = &packet.body[..];
        let format = take_byte(&mut body)?;
        let name_length = take_byte(&mut body)?;
        let _name_and_date = take(&mut body, usize::from(name_length) + 4)?;
        Ok(Literal {
            format,
            data: body.to_vec(),
        })
    }
}

fn random_bytes(count: usize) -> Vec<u8> {
    (0..count).map(|_| rand::random()).collect()
}

/// The packet that leads from the password to the data's cipher, and that cipher.
fn new_session_key(
    password: &str,
    options: &Options,
    env: &dyn Env,
) -> Result<(Packet, Box<dyn Cipher>)> {
    let kind = match options.key_cipher {
        Some(kind) if options.has_session_key => kind,
        _ => options.cipher,
    };
    let derivation = StringToKey {
        mode: options.key_mode,
        digest: options.key_digest,
        salt: rand::random(),
        coded_count: options.coded_count,
    };
    let mut body = vec![SESSION_KEY_VERSION, kind.id];
    derivation.write(&mut body);
    let mut cipher = kind.with_key(&derivation.derive(password, kind.key_length, env)?)?;
    if options.has_session_key {
        let key = random_bytes(options.cipher.key_length);
        let mut wrapped = [&[options.cipher.id], &key[..]].concat();
        feedback(&*cipher, Direction::Encrypt, &[], &mut wrapped, env)?;
        body.extend(wrapped);
        cipher = options.cipher.with_key(&key)?;
    }
    Ok((
        Packet {
            tag: tag::SYMMETRIC_SESSION_KEY,
            body,
        },
        cipher,
    ))
}

fn open_session_key(mut body: &[u8], password: &str, env: &dyn Env) -> Result<Box<dyn Cipher>> {
    if take_byte(&mut body)? != SESSION_KEY_VERSION {
        return Err(corrupt());
    }
    let kind = CipherKind::numbered(take_byte(&mut body)?)?;
    let key = StringToKey::read(&mut body)?.derive(password, kind.key_length, env)?;
    let cipher = kind.with_key(&key)?;
    let mut wrapped = body.to_vec();
    feedback(&*cipher, Direction::Decrypt, &[], &mut wrapped, env)?;
    match wrapped.split_first() {
        Some((&id, key)) => CipherKind::numbered(id)?.with_key(key),
        None => Ok(cipher),
    }
}

fn encrypt(literal: &Literal, password: &str, options: &Options, env: &dyn Env) -> Result<Vec<u8>> {
    if password.is_empty() {
        return Err(illegal());
    }
    let (session_key, cipher) = new_session_key(password, options, env)?;
    // The prefix is a random block, and its last two bytes again.
    let mut data = random_bytes(cipher.block_length());
    data.extend_from_within(data.len() - 2..);
    let prefix_length = data.len();
    data.extend(literal.to_packet(options)?.to_bytes());
    let encrypted = if options.has_integrity_check {
        data.extend(CHECK_HEADER);
        data.extend(Sha1::digest(&data));
        feedback(&*cipher, Direction::Encrypt, &[], &mut data, env)?;
        data.insert(0, ENCRYPTED_DATA_VERSION);
        Packet {
            tag: tag::ENCRYPTED_WITH_CHECK,
            body: data,
        }
    } else {
        // The older packet starts the cipher afresh after the prefix.
        let (prefix, rest) = data.split_at_mut(prefix_length);
        feedback(&*cipher, Direction::Encrypt, &[], prefix, env)?;
        feedback(&*cipher, Direction::Encrypt, &prefix[2..], rest, env)?;
        Packet {
            tag: tag::ENCRYPTED,
            body: data,
        }
    };
    let message = [session_key.to_bytes(), encrypted.to_bytes()].concat();
    check_size(message.len()).map(|()| message)
}

/// The next packet that is not a mere marker.
fn next_packet(message: &mut &[u8]) -> Result<Packet> {
    loop {
        let packet = Packet::read(message)?;
        if packet.tag != tag::MARKER {
            return Ok(packet);
        }
    }
}

fn decrypt(mut message: &[u8], password: &str, env: &dyn Env) -> Result<Literal> {
    if password.is_empty() {
        return Err(illegal());
    }
    let session_key = next_packet(&mut message)?;
    if session_key.tag != tag::SYMMETRIC_SESSION_KEY {
        return Err(corrupt());
    }
    let cipher = open_session_key(&session_key.body, password, env)?;
    let prefix_length = cipher.block_length() + 2;
    let Packet {
        tag,
        body: mut data,
    } = next_packet(&mut message)?;
    match tag {
        _ if !message.is_empty() => return Err(corrupt()),
        tag::ENCRYPTED_WITH_CHECK if data.first() == Some(&ENCRYPTED_DATA_VERSION) => {
            data.remove(0);
            feedback(&*cipher, Direction::Decrypt, &[], &mut data, env)?;
            let check = data.split_off(data.len().saturating_sub(CHECK_LENGTH));
            if !data.ends_with(&CHECK_HEADER) || Sha1::digest(&data)[..] != check {
                return Err(corrupt());
            }
            data.truncate(data.len() - CHECK_HEADER.len());
        }
        tag::ENCRYPTED => {
            let (prefix, rest) = data
                .split_at_mut_checked(prefix_length)
                .ok_or_else(corrupt)?;
            feedback(&*cipher, Direction::Decrypt, &prefix[2..], rest, env)?;
            feedback(&*cipher, Direction::Decrypt, &[], prefix, env)?;
        }
        _ => return Err(corrupt()),
    }
    match data.split_at_checked(prefix_length) {
        Some(([.., a, b, c, d], rest)) if [a, b] == [c, d] => Literal::read(rest),
        _ => Err(corrupt()),
    }
}

fn key_id(mut message: &[u8]) -> Result<String> {
    let packet = next_packet(&mut message)?;
    match packet.tag {
        tag::SYMMETRIC_SESSION_KEY => Ok("SYMKEY".to_owned()),
        tag::PUBLIC_SESSION_KEY => match packet.body.get(1..9).ok_or_else(corrupt)? {
            [0, 0, 0, 0, 0, 0, 0, 0] => Ok("ANYKEY".to_owned()),
            id => Ok(encode_hex(id).to_ascii_uppercase()),
        },
        tag::PUBLIC_KEY | tag::SECRET_KEY => Err(Error::unsupported("pgp_key_id of a key")),
        _ => Err(corrupt()),
    }
}

builtins! {
    pub(super) const FUNCTIONS(call);

    volatile fn pgp_sym_encrypt(text: text, password: text, options: text = "") -> bytea {
        let options = Options::parse(options)?;
        let text = if options.converts_line_ends { text.replace('\n', "\r\n") } else { text.to_owned() };
        let format = if options.marks_unicode { format::UNICODE } else { format::TEXT };
        encrypt(&Literal { format, data: text.into() }, password, &options, call.env)
    }
    volatile fn pgp_sym_encrypt_bytea(data: bytea, password: text, options: text = "") -> bytea {
        encrypt(&Literal { format: format::BINARY, data: data.into() }, password, &Options::parse(options)?, call.env)
    }
    immutable fn pgp_sym_decrypt(message: bytea, password: text, options: text = "") -> text {
        let options = Options::parse(options)?;
        let literal = decrypt(message, password, call.env)?;
        if !matches!(literal.format, format::TEXT | format::UNICODE) {
            return Err(failure("Not text data"));
        }
        let text = string::from_utf8(&literal.data)?;
        if options.converts_line_ends { text.replace("\r\n", "\n") } else { text.to_owned() }
    }
    immutable fn pgp_sym_decrypt_bytea(message: bytea, password: text, options: text = "") -> bytea {
        Options::parse(options)?;
        decrypt(message, password, call.env)?.data
    }
    immutable fn pgp_key_id(message: bytea) -> text { key_id(message) }
}
