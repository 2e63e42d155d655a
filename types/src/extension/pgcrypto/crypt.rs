//! Password hashing with Blowfish and with MD5. The two schemes based on DES are refused.

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use blowfish::Blowfish;
use md5::{Digest, Md5};

use crate::{Env, Error, Result, bail, builtins, error};

const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::BCRYPT,
    GeneralPurposeConfig::new()
        .with_encode_padding(false)
        .with_decode_padding_mode(DecodePaddingMode::RequireNone)
        .with_decode_allow_trailing_bits(true),
);
const COSTS: std::ops::RangeInclusive<i32> = 4..=31;
const KEY_BYTES_MAX: usize = 72;

const DEFAULT_COST: i32 = 6;
const MD5_ROUNDS: i32 = 1000;
const MD5_SALT_LENGTH: usize = 8;
const MD5_ALPHABET: &[u8; 64] = b"./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";

/// `setting` is a salt from `gen_salt`, or a finished hash, which starts with its salt.
fn crypt(password: &str, setting: &str, env: &dyn Env) -> Result<String> {
    if let Some(rest) = setting.strip_prefix("$2a$") {
        bcrypt(password, rest, env)
    } else if let Some(rest) = setting.strip_prefix("$1$") {
        md5_crypt(password.as_bytes(), rest, env)
    } else {
        Err(Error::unsupported(
            "crypt with a salt that is not from gen_salt('bf') or gen_salt('md5')",
        ))
    }
}

/// `rest` starts with two digits of cost, `$` and 22 characters of salt.
fn bcrypt(password: &str, rest: &str, env: &dyn Env) -> Result<String> {
    let cost = rest
        .get(..3)
        .and_then(|it| it.strip_suffix('$')?.parse().ok())
        .filter(|cost| COSTS.contains(cost));
    let salt = rest.get(3..25).and_then(|salt| BASE64.decode(salt).ok());
    let (cost, salt) = cost
        .zip(salt)
        .ok_or_else(|| error!(INVALID_PARAMETER_VALUE, "invalid salt"))?;

    let key: Vec<u8> = password.bytes().chain([0]).take(KEY_BYTES_MAX).collect();
    let mut cipher = Blowfish::bc_init_state();
    cipher.salted_expand_key(&salt, &key);
    for _ in 0..1_u64 << cost {
        env.check_interrupts()?;
        cipher.bc_expand_key(&key);
        cipher.bc_expand_key(&salt);
    }
    let mut hash = Vec::new();
    for block in b"OrpheanBeholderScryDoubt".as_chunks().0 {
        let block = u64::from_be_bytes(*block);
        let halves = (0..64).fold([(block >> 32) as u32, block as u32], |halves, _| {
            cipher.bc_encrypt(halves)
        });
        hash.extend(halves.into_iter().flat_map(u32::to_be_bytes));
    }
    Ok(format!(
        "$2a${cost:02}${}{}",
        BASE64.encode(salt),
        BASE64.encode(&hash[..23])
    ))
}

/// Poul-Henning Kamp's scheme. `rest` starts with the salt.
fn md5_crypt(password: &[u8], rest: &str, env: &dyn Env) -> Result<String> {
    let salt = rest.split('$').next().unwrap_or_default();
    let salt = salt
        .get(..salt.len().min(MD5_SALT_LENGTH))
        .ok_or_else(|| error!(INVALID_PARAMETER_VALUE, "invalid salt"))?;

    let alternate = Md5::digest([password, salt.as_bytes(), password].concat());
    let mut first = Md5::new_with_prefix([password, b"$1$", salt.as_bytes()].concat());
    for piece in password.chunks(alternate.len()) {
        first.update(&alternate[..piece.len()]);
    }
    let mut length_bits = password.len();
    while length_bits > 0 {
        first.update([if length_bits & 1 == 1 { 0 } else { password[0] }]);
        length_bits >>= 1;
    }

    let mut digest = first.finalize();
    for round in 0..MD5_ROUNDS {
        env.check_interrupts()?;
        let (head, tail) = if round % 2 == 1 {
            (password, &digest[..])
        } else {
            (&digest[..], password)
        };
        let mut next = Md5::new_with_prefix(head);
        if round % 3 != 0 {
            next.update(salt);
        }
        if round % 7 != 0 {
            next.update(password);
        }
        digest = next.chain_update(tail).finalize();
    }

    const GROUPS: [&[usize]; 6] = [
        &[0, 6, 12],
        &[1, 7, 13],
        &[2, 8, 14],
        &[3, 9, 15],
        &[4, 10, 5],
        &[11],
    ];
    let mut hash = format!("$1${salt}$");
    for group in GROUPS {
        let bits = group
            .iter()
            .fold(0, |bits, &index| bits << 8 | usize::from(digest[index]));
        hash.extend((0..=group.len()).map(|digit| md5_digit(bits >> (6 * digit))));
    }
    Ok(hash)
}

fn md5_digit(bits: usize) -> char {
    MD5_ALPHABET[bits % MD5_ALPHABET.len()].into()
}

/// No rounds stands for the algorithm's default.
fn gen_salt(algorithm: &str, rounds: i32) -> Result<String> {
    match algorithm.to_ascii_lowercase().as_str() {
        "bf" if rounds == 0 => gen_salt(algorithm, DEFAULT_COST),
        "bf" if COSTS.contains(&rounds) => Ok(format!(
            "$2a${rounds:02}${}",
            BASE64.encode(rand::random::<[u8; 16]>())
        )),
        "md5" if rounds == 0 || rounds == MD5_ROUNDS => {
            let salt = rand::random::<[u8; MD5_SALT_LENGTH]>().map(|byte| md5_digit(byte.into()));
            Ok(format!("$1${}", String::from_iter(salt)))
        }
        "bf" | "md5" => bail!(
            INVALID_PARAMETER_VALUE,
            "gen_salt: Incorrect number of rounds"
        ),
        "des" | "xdes" => {
            Err(Error::unsupported(format_args!("gen_salt('{algorithm}')")).hint("Use 'bf'."))
        }
        _ => bail!(INVALID_PARAMETER_VALUE, "gen_salt: Unknown salt algorithm"),
    }
}

builtins! {
    pub(super) const FUNCTIONS(call);

    immutable fn crypt(password: text, salt: text) -> text { crypt(password, salt, call.env) }
    volatile fn gen_salt(algorithm: text, cost: int4 = "0") -> text { gen_salt(algorithm, cost) }
}
