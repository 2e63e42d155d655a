//! `pgcrypto`'s password hashing, with Blowfish alone: its other algorithms are too weak to offer.

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use blowfish::Blowfish;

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

/// `setting` starts `$2a$`, two digits of cost, `$` and 22 characters of salt, as a finished hash does.
fn crypt(password: &str, setting: &str, env: &dyn Env) -> Result<String> {
    let Some(rest) = setting.strip_prefix("$2a$") else {
        return Err(Error::unsupported(
            "crypt with a salt that is not from gen_salt('bf')",
        ));
    };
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

builtins! {
    pub(super) const PGCRYPTO(call);

    immutable fn crypt(password: text, salt: text) -> text { crypt(password, salt, call.env) }
    volatile fn gen_salt(algorithm: text, cost: int4 = "6") -> text {
        if !algorithm.eq_ignore_ascii_case("bf") {
            return Err(Error::unsupported(format_args!("gen_salt('{algorithm}')")).hint("Use 'bf'."));
        }
        if !COSTS.contains(&cost) {
            bail!(INVALID_PARAMETER_VALUE, "gen_salt: Incorrect number of rounds");
        }
        format!("$2a${cost:02}${}", BASE64.encode(rand::random::<[u8; 16]>()))
    }
}
