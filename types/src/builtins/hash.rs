//! PostgreSQL's hash functions, bit for bit: applications turn names into keys of advisory locks with them.
//!
//! They are Bob Jenkins's `lookup3`, with other starting values and a different placing of the last bytes.

use crate::builtins;

builtins! {
    pub(super) const FUNCTIONS(call);

    immutable fn hashtext(text: text) -> int4 { hash(text.as_bytes(), 0) as i32 }
    immutable fn hashtextextended(text: text, seed: int8) -> int8 { hash(text.as_bytes(), seed) }
    immutable fn hashname(name: name) -> int4 { hash(name.as_bytes(), 0) as i32 }
    immutable fn uuid_hash(uuid: uuid) -> int4 { hash(&uuid, 0) as i32 }
    immutable fn hashint2(number: int2) -> int4 { hash_integer(number.into(), 0) as i32 }
    immutable fn hashint4(number: int4) -> int4 { hash_integer(number.into(), 0) as i32 }
    immutable fn hashint8(number: int8) -> int4 { hash_integer(number, 0) as i32 }
    immutable fn hashint4extended(number: int4, seed: int8) -> int8 { hash_integer(number.into(), seed) }
    immutable fn hashint8extended(number: int8, seed: int8) -> int8 { hash_integer(number, seed) }
    immutable fn hashoid(oid: oid) -> int4 { hash(&oid.to_le_bytes(), 0) as i32 }
}

/// Equal integers hash alike whatever their width.
pub(crate) fn hash_integer(number: i64, seed: i64) -> i64 {
    let high = (number >> 32) as u32;
    hash(
        &(number as u32 ^ if number < 0 { !high } else { high }).to_le_bytes(),
        seed,
    )
}

/// The low half is the 32-bit hash.
pub(crate) fn hash(bytes: &[u8], seed: i64) -> i64 {
    let mut state = [0x9E37_79B9_u32
        .wrapping_add(bytes.len() as u32)
        .wrapping_add(3_923_095); 3];
    if seed != 0 {
        add(&mut state, [(seed >> 32) as u32, seed as u32, 0]);
        mix(&mut state);
    }
    let (blocks, rest) = bytes.as_chunks::<12>();
    for block in blocks {
        add(&mut state, words(block));
        mix(&mut state);
    }
    let mut last = [0; 12];
    last[..rest.len()].copy_from_slice(rest);
    let [first, second, third] = words(&last);
    add(&mut state, [first, second, third << 8]);
    for (step, rotation) in [14, 11, 25, 16, 4, 14, 24].into_iter().enumerate() {
        let changed = (step + 2) % 3;
        let other = state[(step + 1) % 3];
        state[changed] = (state[changed] ^ other).wrapping_sub(other.rotate_left(rotation));
    }
    i64::from(state[1]) << 32 | i64::from(state[2])
}

fn words(block: &[u8; 12]) -> [u32; 3] {
    std::array::from_fn(|index| u32::from_le_bytes(block.as_chunks().0[index]))
}

fn add(state: &mut [u32; 3], words: [u32; 3]) {
    for (part, word) in state.iter_mut().zip(words) {
        *part = part.wrapping_add(word);
    }
}

fn mix(state: &mut [u32; 3]) {
    for (step, rotation) in [4, 6, 8, 16, 19, 4].into_iter().enumerate() {
        let [changed, next, previous] = [step % 3, (step + 1) % 3, (step + 2) % 3];
        state[changed] =
            state[changed].wrapping_sub(state[previous]) ^ state[previous].rotate_left(rotation);
        state[previous] = state[previous].wrapping_add(state[next]);
    }
}
