//! Numbers that tell statements apart but not their values, and are the same in every run.

use lockpoint_planner::parse::{TokenKind, tokenize};

/// FNV-1a. Users keep these numbers, as seeds and as the names of accepted races, so it must never change.
pub(super) fn fingerprint(bytes: impl IntoIterator<Item = u8>) -> u64 {
    let step = |hash: u64, byte| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01B3);
    bytes.into_iter().fold(0xCBF2_9CE4_8422_2325, step)
}

pub(super) fn combined(parts: impl IntoIterator<Item = u64>) -> u64 {
    let hash = fingerprint(parts.into_iter().flat_map(u64::to_le_bytes));
    hash ^ (hash >> 32)
}

/// Leaves out constants, parameters, and the signs and commas between them, so lists of any length are alike.
pub(super) fn shape_of(sql: &str) -> u64 {
    let Ok(tokens) = tokenize(sql) else {
        return fingerprint(sql.bytes().filter(u8::is_ascii_alphabetic));
    };
    let is_kept = |kind, text: &str| match kind {
        TokenKind::Word => !matches!(text, "true" | "false" | "null"),
        TokenKind::Operator => text != "-",
        _ => kind == TokenKind::QuotedWord,
    };
    fingerprint(
        tokens
            .iter()
            .filter(|it| is_kept(it.kind, &it.text))
            .flat_map(|it| it.text.bytes().chain([0])),
    )
}

#[cfg(test)]
mod tests {
    use super::shape_of;

    #[test]
    fn values_and_layout_do_not_count() {
        let shape = shape_of("SELECT a FROM t WHERE b IN (1, 'x') AND c = true");
        assert_eq!(
            shape,
            shape_of("select a /* why */ from t\nwhere b in ($1, -2, 3) and c = $2")
        );
        assert_ne!(
            shape,
            shape_of("SELECT a FROM u WHERE b IN (1, 'x') AND c = true")
        );
    }
}
