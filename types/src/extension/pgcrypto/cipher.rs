//! Block ciphers, and the raw `encrypt` and `decrypt`.

use aes::cipher::{BlockCipherDecrypt, BlockCipherEncrypt, KeyInit};
use aes::{Aes128, Aes192, Aes256};
use blowfish::Blowfish;
use cast5::Cast5;
use des::{Des, TdesEde3};

use super::failure;
use crate::{Env, Result, builtins, check_size, error};

#[derive(Clone, Copy)]
pub(super) enum Algorithm {
    Aes,
    Blowfish,
    Cast5,
    Des,
    TripleDes,
}

/// A cipher with its key, whichever its algorithm.
pub(super) trait Cipher {
    fn block_length(&self) -> usize;
    fn encrypt(&self, block: &mut [u8]);
    fn decrypt(&self, block: &mut [u8]);
}

impl<C: BlockCipherEncrypt + BlockCipherDecrypt> Cipher for C {
    fn block_length(&self) -> usize {
        C::block_size()
    }

    fn encrypt(&self, block: &mut [u8]) {
        self.encrypt_block(block.try_into().expect("callers pass whole blocks"));
    }

    fn decrypt(&self, block: &mut [u8]) {
        self.decrypt_block(block.try_into().expect("callers pass whole blocks"));
    }
}

/// `bytes` cut to `length`, or filled to it with zeros.
fn fitted(bytes: &[u8], length: usize) -> Vec<u8> {
    let mut fitted = bytes[..bytes.len().min(length)].to_vec();
    fitted.resize(length, 0);
    fitted
}

impl Algorithm {
    /// None if the key is empty and the algorithm cannot fill it.
    pub(super) fn with_key(self, key: &[u8]) -> Option<Box<dyn Cipher>> {
        fn keyed<C: Cipher + KeyInit + 'static>(
            key: &[u8],
            length: usize,
        ) -> Option<Box<dyn Cipher>> {
            Some(Box::new(C::new_from_slice(&fitted(key, length)).ok()?))
        }
        match (self, key.len()) {
            (Algorithm::Aes, ..=16) => keyed::<Aes128>(key, 16),
            (Algorithm::Aes, ..=24) => keyed::<Aes192>(key, 24),
            (Algorithm::Aes, _) => keyed::<Aes256>(key, 32),
            (Algorithm::Des, _) => keyed::<Des>(key, 8),
            (Algorithm::TripleDes, _) => keyed::<TdesEde3>(key, 24),
            (_, 0) => None,
            // Blowfish reads its key in a cycle, so a repeated key is the same key, and long enough for the crate.
            (Algorithm::Blowfish, length @ ..4) => keyed::<Blowfish>(&key.repeat(4), length * 4),
            (Algorithm::Blowfish, length) => keyed::<Blowfish>(key, length.min(56)),
            (Algorithm::Cast5, length) => keyed::<Cast5>(key, length.clamp(5, 16)),
        }
    }
}

pub(super) fn xor(block: &mut [u8], mask: &[u8]) {
    for (byte, mask) in block.iter_mut().zip(mask) {
        *byte ^= mask;
    }
}

/// What `algorithm[-mode][/pad:padding]` asks for.
struct Scheme {
    algorithm: Algorithm,
    /// CBC rather than ECB.
    is_chained: bool,
    is_padded: bool,
}

impl Scheme {
    fn parse(text: &str) -> Result<Scheme> {
        let unusable = |reason| error!(INVALID_PARAMETER_VALUE, "Cannot use \"{text}\": {reason}");
        let unknown = || unusable("No such cipher algorithm");
        let lowered = text.to_ascii_lowercase();
        let mut parts = lowered.split('/');
        let name = parts.next().unwrap_or_default();
        let (name, mode) = name.split_once('-').unwrap_or((name, "cbc"));
        let mut is_padded = true;
        for option in parts.filter(|option| !option.is_empty()) {
            is_padded = match option.split_once(':') {
                Some(("pad", "pkcs")) => true,
                Some(("pad", "none")) => false,
                Some(("pad", _)) => return Err(unknown()),
                Some(_) => return Err(unusable("Unknown option")),
                None => return Err(unusable("Badly formatted type")),
            };
        }
        let algorithm = match name {
            "aes" | "rijndael" => Algorithm::Aes,
            "bf" | "blowfish" => Algorithm::Blowfish,
            "cast5" => Algorithm::Cast5,
            "des" => Algorithm::Des,
            "3des" | "des3" => Algorithm::TripleDes,
            _ => return Err(unknown()),
        };
        let is_chained = match (mode, algorithm) {
            ("cbc", _) => true,
            ("ecb", _) => false,
            ("cfb", Algorithm::Blowfish) => {
                return Err(crate::Error::unsupported("the cipher bf-cfb"));
            }
            _ => return Err(unknown()),
        };
        Ok(Scheme {
            algorithm,
            is_chained,
            is_padded,
        })
    }

    fn encrypt(&self, data: &[u8], key: &[u8], iv: &[u8], env: &dyn Env) -> Result<Vec<u8>> {
        let cipher = self.algorithm.with_key(key);
        let cipher =
            cipher.ok_or_else(|| failure("encrypt error: Cipher cannot be initialized"))?;
        let length = cipher.block_length();
        check_size(data.len() + length)?;
        let mut data = data.to_vec();
        if self.is_padded {
            let padding = length - data.len() % length;
            data.resize(data.len() + padding, padding as u8);
        } else if !data.len().is_multiple_of(length) {
            return Err(failure("encrypt error: Encryption failed"));
        }
        let mut previous = fitted(iv, length);
        for block in data.chunks_mut(length) {
            env.check_interrupts()?;
            if self.is_chained {
                xor(block, &previous);
            }
            cipher.encrypt(block);
            previous.copy_from_slice(block);
        }
        Ok(data)
    }

    fn decrypt(&self, data: &[u8], key: &[u8], iv: &[u8], env: &dyn Env) -> Result<Vec<u8>> {
        let failed = || failure("decrypt error: Decryption failed");
        let cipher = self.algorithm.with_key(key);
        let cipher =
            cipher.ok_or_else(|| failure("decrypt error: Cipher cannot be initialized"))?;
        let length = cipher.block_length();
        if !data.len().is_multiple_of(length) {
            return Err(failed());
        }
        let iv = fitted(iv, length);
        let previous_blocks = std::iter::once(&iv[..]).chain(data.chunks(length));
        let mut plain = data.to_vec();
        for (block, previous) in plain.chunks_mut(length).zip(previous_blocks) {
            env.check_interrupts()?;
            cipher.decrypt(block);
            if self.is_chained {
                xor(block, previous);
            }
        }
        if self.is_padded {
            let last = *plain.last().ok_or_else(failed)?;
            let padding = usize::from(last);
            if !(1..=length).contains(&padding) || !plain.ends_with(&vec![last; padding]) {
                return Err(failed());
            }
            plain.truncate(plain.len() - padding);
        }
        Ok(plain)
    }
}

builtins! {
    pub(super) const FUNCTIONS(call);

    immutable fn encrypt(data: bytea, key: bytea, scheme: text) -> bytea {
        Scheme::parse(scheme)?.encrypt(data, key, &[], call.env)
    }
    immutable fn decrypt(data: bytea, key: bytea, scheme: text) -> bytea {
        Scheme::parse(scheme)?.decrypt(data, key, &[], call.env)
    }
    immutable fn encrypt_iv(data: bytea, key: bytea, iv: bytea, scheme: text) -> bytea {
        Scheme::parse(scheme)?.encrypt(data, key, iv, call.env)
    }
    immutable fn decrypt_iv(data: bytea, key: bytea, iv: bytea, scheme: text) -> bytea {
        Scheme::parse(scheme)?.decrypt(data, key, iv, call.env)
    }
}
