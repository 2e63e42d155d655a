//! OpenPGP's symmetric keys: how one comes from a password, and how it encrypts (RFC 4880, sections 3.7 and 13.9).

use md5::{Digest, Md5};
use sha1::Sha1;
use sha2::{Sha256, Sha384, Sha512};

use super::packet::{corrupt, take, take_byte};
use super::{Algorithm, Cipher, failure, xor};
use crate::{Env, Result};

pub(super) struct CipherKind {
    pub name: &'static str,
    pub id: u8,
    algorithm: Algorithm,
    pub key_length: usize,
}

#[rustfmt::skip]
static CIPHERS: [CipherKind; 8] = [
    CipherKind { name: "3des", id: 2, algorithm: Algorithm::TripleDes, key_length: 24 },
    CipherKind { name: "cast5", id: 3, algorithm: Algorithm::Cast5, key_length: 16 },
    CipherKind { name: "bf", id: 4, algorithm: Algorithm::Blowfish, key_length: 16 },
    CipherKind { name: "blowfish", id: 4, algorithm: Algorithm::Blowfish, key_length: 16 },
    CipherKind { name: "aes", id: 7, algorithm: Algorithm::Aes, key_length: 16 },
    CipherKind { name: "aes128", id: 7, algorithm: Algorithm::Aes, key_length: 16 },
    CipherKind { name: "aes192", id: 8, algorithm: Algorithm::Aes, key_length: 24 },
    CipherKind { name: "aes256", id: 9, algorithm: Algorithm::Aes, key_length: 32 },
];

impl CipherKind {
    pub(super) fn named(name: &str) -> Result<&'static CipherKind> {
        let found = CIPHERS.iter().find(|kind| kind.name == name);
        found.ok_or_else(|| failure("Unsupported cipher algorithm"))
    }

    pub(super) fn numbered(id: u8) -> Result<&'static CipherKind> {
        CIPHERS
            .iter()
            .find(|kind| kind.id == id)
            .ok_or_else(corrupt)
    }

    pub(super) fn with_key(&self, key: &[u8]) -> Result<Box<dyn Cipher>> {
        let cipher = self.algorithm.with_key(key);
        cipher
            .filter(|_| key.len() == self.key_length)
            .ok_or_else(corrupt)
    }
}

#[derive(Clone, Copy)]
pub(super) enum Direction {
    Encrypt,
    Decrypt,
}

/// Cipher feedback mode, in place. `iv` is one block, or empty for a block of zeros.
pub(super) fn feedback(
    cipher: &dyn Cipher,
    direction: Direction,
    iv: &[u8],
    data: &mut [u8],
    env: &dyn Env,
) -> Result<()> {
    let mut register = iv.to_vec();
    register.resize(cipher.block_length(), 0);
    for block in data.chunks_mut(register.len()) {
        env.check_interrupts()?;
        cipher.encrypt(&mut register);
        // Either way, the register is left holding the encrypted block.
        match direction {
            Direction::Encrypt => {
                xor(block, &register);
                register[..block.len()].copy_from_slice(block);
            }
            Direction::Decrypt => {
                register[..block.len()].swap_with_slice(block);
                xor(block, &register);
            }
        }
    }
    Ok(())
}

pub(super) mod mode {
    pub const SIMPLE: u8 = 0;
    pub const SALTED: u8 = 1;
    pub const ITERATED: u8 = 3;
}

pub(super) fn digest_id(name: &str) -> Result<u8> {
    match name {
        "md5" => Ok(1),
        "sha1" | "sha-1" => Ok(2),
        "sha256" => Ok(8),
        "sha384" => Ok(9),
        "sha512" => Ok(10),
        _ => Err(failure("Unsupported digest algorithm")),
    }
}

/// How many bytes an iterated derivation hashes, from the one byte that stands for the number.
pub(super) fn decode_count(coded: u8) -> usize {
    (16 + usize::from(coded & 15)) << ((coded >> 4) + 6)
}

/// How a password becomes a key.
pub(super) struct StringToKey {
    pub mode: u8,
    pub digest: u8,
    pub salt: [u8; 8],
    pub coded_count: u8,
}

impl StringToKey {
    pub(super) fn read(input: &mut &[u8]) -> Result<StringToKey> {
        let mut read = StringToKey {
            mode: take_byte(input)?,
            digest: take_byte(input)?,
            salt: [0; 8],
            coded_count: 0,
        };
        if !matches!(read.mode, mode::SIMPLE | mode::SALTED | mode::ITERATED) {
            return Err(failure("Bad S2K mode"));
        }
        if read.mode != mode::SIMPLE {
            read.salt.copy_from_slice(take(input, 8)?);
        }
        if read.mode == mode::ITERATED {
            read.coded_count = take_byte(input)?;
        }
        Ok(read)
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) {
        out.extend([self.mode, self.digest]);
        if self.mode != mode::SIMPLE {
            out.extend(self.salt);
        }
        if self.mode == mode::ITERATED {
            out.push(self.coded_count);
        }
    }

    pub(super) fn derive(&self, password: &str, length: usize, env: &dyn Env) -> Result<Vec<u8>> {
        match self.digest {
            1 => self.derive_with::<Md5>(password, length, env),
            2 => self.derive_with::<Sha1>(password, length, env),
            8 => self.derive_with::<Sha256>(password, length, env),
            9 => self.derive_with::<Sha384>(password, length, env),
            10 => self.derive_with::<Sha512>(password, length, env),
            _ => Err(failure("Unsupported digest algorithm")),
        }
    }

    fn derive_with<D: Digest>(
        &self,
        password: &str,
        length: usize,
        env: &dyn Env,
    ) -> Result<Vec<u8>> {
        let salt: &[u8] = if self.mode == mode::SIMPLE {
            &[]
        } else {
            &self.salt
        };
        let seed = [salt, password.as_bytes()].concat();
        let total = match self.mode {
            mode::ITERATED => decode_count(self.coded_count).max(seed.len()),
            _ => seed.len(),
        };
        let mut key = Vec::new();
        // A key longer than the digest takes further digests, each after one more zero byte.
        let mut zeros = Vec::new();
        while key.len() < length {
            let mut digest = D::new();
            digest.update(&zeros);
            for done in (0..total).step_by(seed.len().max(1)) {
                env.check_interrupts()?;
                digest.update(&seed[..seed.len().min(total - done)]);
            }
            key.extend_from_slice(&digest.finalize());
            zeros.push(0);
        }
        key.truncate(length);
        Ok(key)
    }
}
