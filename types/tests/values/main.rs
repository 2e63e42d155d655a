//! Laws that hold for the values of every type: keys sort as values do, and each stored or sent form reads back.
//!
//! The samples are random and seeded. `LOCKPOINT_SEEDS` sets how many seeds are tried.

mod samples;

use std::hash::{BuildHasher, RandomState};

use lockpoint_types::{
    ByteaOutput, DateOrder, DateStyle, Formats, IntervalStyle, Type, Value, io, key, row,
};

use samples::{Environment, Samples};

fn each_type(check: impl Fn(&Samples)) {
    let seeds = std::env::var("LOCKPOINT_SEEDS").map_or(2, |count| count.parse().unwrap());
    for seed in 0..seeds {
        for samples in samples::of_every_type(seed) {
            check(&samples);
        }
    }
}

fn key_of(value: &Value, descending: bool) -> Vec<u8> {
    let mut bytes = Vec::new();
    let order = key::Order {
        descending,
        nulls_first: descending,
    };
    key::encode(value, order, &mut bytes);
    bytes
}

fn assert_keys_sort_as(values: &[Value], origin: &str) {
    let hasher = RandomState::new();
    let keyed: Vec<_> = values
        .iter()
        .chain([&Value::Null])
        .map(|value| {
            (
                value,
                key_of(value, false),
                key_of(value, true),
                hasher.hash_one(value),
            )
        })
        .collect();
    for (left, left_key, left_descending, left_hash) in &keyed {
        assert!(!matches!(left_key[0], 0x00 | 0xFF), "{origin}: {left:?}");
        for (right, right_key, right_descending, right_hash) in &keyed {
            let order = left.cmp(right);
            let pair = || format!("{origin}: {left:?} and {right:?}");
            assert_eq!(left_key.cmp(right_key), order, "{}", pair());
            assert_eq!(right_descending.cmp(left_descending), order, "{}", pair());
            // Otherwise the next column of a key would take part in comparing this one.
            assert_eq!(left_key.starts_with(right_key), order.is_eq(), "{}", pair());
            assert!(order.is_ne() || left_hash == right_hash, "{}", pair());
        }
    }
}

/// Compares the debug forms too, so as not to rest on the row format that identity is defined by.
fn assert_identical(read: &Value, written: &Value, context: &str) {
    assert!(
        read.is_identical(written),
        "{context}: {written:?} came back as {read:?}"
    );
    assert_eq!(format!("{read:?}"), format!("{written:?}"), "{context}");
}

#[test]
fn keys_sort_and_hash_as_values_compare() {
    each_type(|samples| assert_keys_sort_as(&samples.values, &samples.origin));
}

#[test]
fn decodable_keys_read_back_identical() {
    each_type(|samples| {
        if !key::is_decodable(samples.ty) {
            return;
        }
        for written in samples.values.iter().chain([&Value::Null]) {
            for descending in [false, true] {
                let stored = key_of(written, descending);
                let mut rest = &stored[..];
                let order = key::Order {
                    descending,
                    nulls_first: descending,
                };
                // The place may hold anything, such as the value before.
                let mut read = samples.values[0].clone();
                key::decode_into(&mut rest, samples.ty, order, &mut read).unwrap();
                assert_identical(&read, written, &samples.origin);
                assert_eq!(rest, [0; 0], "{}", samples.origin);
            }
        }
    });
}

#[test]
fn numbers_of_different_widths_share_one_order() {
    let all = samples::of_every_type(0);
    for family in [
        &[Type::INT2, Type::INT4, Type::INT8][..],
        &[Type::FLOAT4, Type::FLOAT8],
    ] {
        let members = all.iter().filter(|samples| family.contains(&samples.ty));
        let values: Vec<Value> = members.flat_map(|samples| samples.values.clone()).collect();
        assert_keys_sort_as(&values, &format!("{family:?}"));
    }
}

#[test]
fn rows_read_back_whole_and_in_part() {
    each_type(|samples| {
        let mut stored = Vec::new();
        row::encode(&samples.values, &mut stored);
        let read = row::decode(&stored).unwrap();
        assert_eq!(read.len(), samples.values.len());
        let mut reader = row::Reader::new(&stored).unwrap();
        for (position, written) in samples.values.iter().enumerate() {
            assert_identical(&read[position], written, &samples.origin);
            if position % 2 == 0 {
                reader.skip().unwrap();
            } else {
                assert_identical(&reader.read().unwrap().unwrap(), written, &samples.origin);
            }
        }
    });
}

#[test]
fn values_read_in_any_order_replace_what_their_place_held() {
    each_type(|samples| {
        let mut stored = Vec::new();
        row::encode(&samples.values, &mut stored);
        let count = samples.values.len();
        let mut places = row::Places::new(count + 1);
        places.start(&stored).unwrap();
        let mut place = Value::Null;
        for position in (0..count).step_by(3).chain((0..count).rev()) {
            let earlier = place.clone();
            let earlier_text = format!("{earlier:?}");
            assert!(places.read_into(&stored, position, &mut place).unwrap());
            assert_identical(&place, &samples.values[position], &samples.origin);
            assert_eq!(format!("{earlier:?}"), earlier_text);
        }
        assert!(!places.read_into(&stored, count, &mut place).unwrap());
    });
}

#[test]
fn text_reads_back_in_every_style() {
    let styles = [
        (
            DateStyle::Iso,
            DateOrder::Ymd,
            IntervalStyle::Postgres,
            ByteaOutput::Hex,
        ),
        (
            DateStyle::Sql,
            DateOrder::Mdy,
            IntervalStyle::Iso8601,
            ByteaOutput::Escape,
        ),
        (
            DateStyle::Postgres,
            DateOrder::Dmy,
            IntervalStyle::PostgresVerbose,
            ByteaOutput::Hex,
        ),
        (
            DateStyle::German,
            DateOrder::Dmy,
            IntervalStyle::SqlStandard,
            ByteaOutput::Hex,
        ),
    ];
    let environments = styles.map(|(date_style, date_order, interval_style, bytea_output)| {
        Environment::new(Formats {
            date_style,
            date_order,
            interval_style,
            bytea_output,
            ..Formats::default()
        })
    });
    each_type(|samples| {
        for env in &environments {
            for value in &samples.values {
                let text = io::to_text(value, samples.ty, env).unwrap();
                let context = format!("{} as {text:?}", samples.origin);
                let read = io::parse_text(&text, samples.ty, -1, env).expect(&context);
                assert_identical(&read, value, &context);
            }
        }
    });
}

#[test]
fn binary_reads_back() {
    let env = Environment::new(Formats::default());
    each_type(|samples| {
        for value in &samples.values {
            let mut bytes = Vec::new();
            io::write_binary(value, samples.ty, &env, &mut bytes).expect(&samples.origin);
            let context = format!("{} as {bytes:?}", samples.origin);
            let read = io::parse_binary(&bytes, samples.ty, -1, &env).expect(&context);
            assert_identical(&read, value, &context);
        }
    });
}

#[test]
fn only_values_that_print_alike_are_identical() {
    let env = Environment::new(Formats::default());
    each_type(|samples| {
        let print = |value| io::to_text(value, samples.ty, &env).unwrap();
        let texts: Vec<String> = samples.values.iter().map(print).collect();
        for (left, left_text) in samples.values.iter().zip(&texts) {
            for (right, right_text) in samples.values.iter().zip(&texts) {
                let context = || format!("{}: {left_text} and {right_text}", samples.origin);
                assert_eq!(
                    left.is_identical(right),
                    left_text == right_text,
                    "{}",
                    context()
                );
            }
        }
    });
}
