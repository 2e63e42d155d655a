//! Damaged input for every parser that a client can reach. Any answer will do except an internal error or silence.
//!
//! `LOCKPOINT_FUZZ_SECONDS=600 cargo test --test main fuzz` tries seed after seed for that long in each target,
//! starting from `LOCKPOINT_SEED`.

use std::time::{Duration, Instant};
use std::{env, fs};

use fastrand::Rng;
use lockpoint::{Config, Server};

use crate::raw::Raw;

/// What parsers of numbers, quotes and nesting get wrong.
const AWKWARD: &str = "0 -1 1e400 2147483647 -2147483648 9223372036854775807 -9223372036854775808 32768 0.5 NULL '' \
    'infinity' 'NaN' '{}' ( ) [ ] { } , \" ' \\ : . * $1 é 😀 % - + e T \\u0000 \\ud800 99999999999999999999";

/// A sample of each type's text.
const VALUES: &[(&str, &str)] = &[
    ("int8", "-9223372036854775808"),
    ("numeric(9, 3)", "-12.5e+3"),
    ("float4", "1.5e-38"),
    ("bool", "true"),
    ("bytea", "\\x00ff"),
    ("bytea", "a\\001\\\\"),
    ("varbit", "x1F"),
    ("uuid", "{a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11}"),
    ("date", "January 8, 1999 BC"),
    ("timetz", "04:05:06.789 PM -08:30"),
    ("timestamptz", "2004-10-19T10:23:54.5 Europe/Berlin"),
    ("timestamp(2)", "J2451187 040506"),
    ("interval", "@ 1 year 2.5 mons -3 days 04:05:06.7 ago"),
    ("interval minute to second", "P1Y2M3DT4H5M6.5S"),
    ("inet", "::ffff:1.2.3.4/120"),
    ("cidr", "192.168/16"),
    ("macaddr8", "08:00:2b:01:02:03"),
    ("json", r#"{"a": [1, -2.5e3, "\u00e9\n"], "b": null}"#),
    ("jsonb", r#"{"a": [1, -2.5e3, "\ud83d\ude00"], "b": {}}"#),
    (
        "jsonpath",
        r#"strict $.a[1 to last].** ? (@ > 1 && @.b like_regex "^a+" flag "i").size()"#,
    ),
    ("int4[]", "[1:2][0:1]={{1,2},{NULL,4}}"),
    ("text[]", r#"{"a \"b", c\,d}"#),
    ("tstzrange", r#"["2020-01-01",infinity)"#),
    ("int4range", "(1,2147483646]"),
    ("pair", r#"(1,"a ""b")"#),
    ("regprocedure", "pg_catalog.lower(text)"),
    ("regtype", "timestamp(3) with time zone[]"),
];

/// Runs the first seed, or as many as there is time for.
fn for_seeds(mut round: impl FnMut(&mut Rng, &Server)) {
    let number =
        |name| env::var(name).map_or(0, |text: String| text.parse().expect("a whole number"));
    let end = Instant::now() + Duration::from_secs(number("LOCKPOINT_FUZZ_SECONDS"));
    for seed in number("LOCKPOINT_SEED").. {
        println!("seed {seed}");
        let server = Config::default()
            .setting("statement_timeout", "1s")
            .start()
            .unwrap();
        round(&mut Rng::with_seed(seed), &server);
        assert_eq!(Raw::connect(&server).query("SELECT 1")[1], "D 1");
        if Instant::now() >= end {
            break;
        }
    }
}

/// Removes, repeats, swaps or replaces a few parts.
fn mutate<T: Clone>(rng: &mut Rng, parts: &[T], mut other: impl FnMut(&mut Rng) -> T) -> Vec<T> {
    let mut parts = parts.to_vec();
    for _ in 0..rng.usize(1..=2) {
        let Some((one, another)) = rng.choice(0..parts.len()).zip(rng.choice(0..parts.len()))
        else {
            break;
        };
        match rng.u8(..12) {
            0 => parts.truncate(one),
            1 | 2 => drop(parts.remove(one)),
            3 => parts.insert(one, parts[another].clone()),
            4 => parts.swap(one, another),
            5 => parts.insert(one, other(rng)),
            6 | 7 => parts[one] = parts[another].clone(),
            _ => parts[one] = other(rng),
        }
    }
    parts
}

fn mutate_text(rng: &mut Rng, text: &str) -> String {
    let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || !byte.is_ascii() || *byte == b'_';
    let words = text
        .as_bytes()
        .chunk_by(|one, next| is_word(one) && is_word(next));
    let words: Vec<&str> = words.map(|word| str::from_utf8(word).unwrap()).collect();
    let awkward: Vec<&str> = AWKWARD.split(' ').collect();
    mutate(rng, &words, |rng| awkward[rng.usize(..awkward.len())]).concat()
}

fn mutate_bytes(rng: &mut Rng, bytes: &[u8]) -> Vec<u8> {
    mutate(rng, bytes, |rng| {
        [
            0,
            1,
            0x7F,
            0x80,
            0xFF,
            b'"',
            b'\\',
            b'\n',
            b'\r',
            rng.u8(..),
        ][rng.usize(..10)]
    })
}

fn extreme_value(rng: &mut Rng, ty: &str) -> String {
    let (ty, values) = match ty {
        "smallint" => (ty, "0|-1|32767|-32768"),
        "integer" | "anyelement" | "anycompatible" => {
            ("integer", "0|1|-1|3|64|2147483647|-2147483648")
        }
        "bigint" => (ty, "0|-1|9223372036854775807|-9223372036854775808"),
        "real" | "double precision" | "numeric" => {
            (ty, "0|-1|0.5|1e38|-1e-37|NaN|Infinity|-Infinity")
        }
        "date" => (
            ty,
            "4714-11-24 BC|5874897-12-31|2000-02-29|infinity|-infinity",
        ),
        "interval" => (
            ty,
            "0|-178956970 years -8 mons|2147483647 days|2562047788 hours|-1 microsecond",
        ),
        "anyarray" | "anycompatiblearray" | "integer[]" => (
            "integer[]",
            "{}|{NULL}|{{1},{-1}}|[2147483645:2147483646]={1,2}",
        ),
        "text[]" => (ty, "{}|{NULL}|{a,-2147483648}|{{0},{é}}"),
        "anyrange" => ("int4range", "empty|(,)|[-2147483648,2147483647)"),
        "json" | "jsonb" => (ty, r#"null|[]|1e1000|{"a": [1, {"é": ""}]}"#),
        "jsonpath" => (ty, "$.**|$[-2147483648 to last]|$.a.double() * 1e308"),
        "inet" | "cidr" => (ty, "0.0.0.0/0|255.255.255.255|::/0|ffff::/16"),
        "bit" | "bit varying" => ("varbit", "|1|x1F1F1F1F1F1F1F1F1F"),
        _ if ty.starts_with("timestamp") => (
            ty,
            "4714-11-24 BC|294276-12-31 23:59:59|2000-02-29|infinity|-infinity",
        ),
        _ if ty.starts_with("time") => (ty, "00:00+15:59|24:00-15:59"),
        _ if ty.contains("any") => ("text", "|é"),
        _ => (
            ty,
            "|0|t|é😀|\\|%1$-3s|(a*)*|year|UTC|J|FM9.9EEEE|YYYY-MM-DD TZ|RN",
        ),
    };
    let values: Vec<&str> = values.split('|').collect();
    format!("'{}'::{ty}", values[rng.usize(..values.len())])
}

fn assert_sound(replies: &[String], input: &dyn std::fmt::Debug) {
    assert!(
        !replies
            .iter()
            .any(|reply| reply == "E XX000" || reply == "closed"),
        "{input:?} got {replies:.20?}"
    );
}

/// Runs SQL, and gives `data` to any `COPY` that asks.
fn run(raw: &mut Raw, sql: &str, data: &[u8]) {
    let mut replies = raw.query(sql);
    while replies.last().is_some_and(|last| last.starts_with('G')) {
        replies = raw.send(b'd', data).send(b'c', b"").replies();
    }
    assert_sound(&replies, &(sql, data.escape_ascii().to_string()));
}

/// The statements of each file in `tests/sql`, which have PL/pgSQL, patterns and format templates among them.
fn scripts() -> Vec<Vec<String>> {
    let mut files: Vec<_> = fs::read_dir("tests/sql")
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    files.sort();
    let statement = |record: &str| {
        let (head, rest) = record.split_once('\n')?;
        let sql = rest.split("\n----").next()?;
        (head.starts_with("statement") || head.starts_with("query")).then(|| sql.to_owned())
    };
    files
        .iter()
        .map(|file| {
            fs::read_to_string(file)
                .unwrap()
                .split("\n\n")
                .filter_map(statement)
                .collect()
        })
        .collect()
}

#[test]
fn sql_and_plpgsql() {
    let scripts = scripts();
    assert!(scripts.iter().flatten().count() > 100);
    for_seeds(|rng, server| {
        for (number, script) in scripts.iter().enumerate() {
            Raw::connect(server).query(&format!("CREATE DATABASE script_{number}"));
            let mut raw = Raw::dial(server.address());
            raw.start(
                crate::raw::VERSION_3,
                &format!("user postgres database script_{number}"),
            )
            .replies();
            for sql in script {
                // Rolled back, so that what follows still finds the tables that it expects.
                for mutant in [mutate_text(rng, sql), mutate_text(rng, sql)] {
                    ["BEGIN", &mutant, "ROLLBACK"]
                        .iter()
                        .for_each(|sql| run(&mut raw, sql, b""));
                }
                run(&mut raw, sql, b"");
            }
        }
    });
}

#[test]
fn values_as_text_and_binary() {
    for_seeds(|rng, server| {
        let mut raw = Raw::connect(server);
        run(&mut raw, "CREATE TYPE pair AS (a int, b text)", b"");
        for (ty, sample) in VALUES {
            raw.parse(ty, &format!("SELECT $1::{ty}, $1::{ty}::text"))
                .sync();
            let binary = raw.binary_value(&format!("SELECT $sample${sample}$sample$::{ty}"));
            for _ in 0..30 {
                let (text, binary) = (mutate_text(rng, sample), mutate_bytes(rng, &binary));
                assert_sound(
                    &raw.bind("", ty, &[&text]).execute("", 0).sync(),
                    &(ty, &text),
                );
                let length = (binary.len() as u32).to_be_bytes();
                let bind = [
                    b"\0",
                    ty.as_bytes(),
                    b"\0\0\x01\0\x01\0\x01",
                    &length,
                    &binary,
                    b"\0\0",
                ]
                .concat();
                assert_sound(&raw.send(b'B', &bind).execute("", 0).sync(), &(ty, &binary));
            }
        }
    });
}

#[test]
fn arguments_of_functions() {
    let signatures = "SELECT proname, (SELECT string_agg(ty::regtype::text, ',') FROM unnest(proargtypes::oid[]) ty)
        FROM pg_proc WHERE provolatile <> 'v' AND pronargs > 0 AND prokind = 'f'
        UNION ALL SELECT oprname, concat_ws(',', nullif(oprleft, 0)::regtype, oprright::regtype) FROM pg_operator";
    for_seeds(|rng, server| {
        let mut raw = Raw::connect(server);
        let rows = raw.query(&format!(
            "BEGIN; SET LOCAL statement_timeout = 0; {signatures}; COMMIT"
        ));
        let signatures: Vec<_> = rows
            .iter()
            .filter_map(|row| row.strip_prefix("D ")?.rsplit_once('|'))
            .collect();
        assert!(signatures.len() > 1000);
        for (name, types) in signatures {
            let args: Vec<String> = types.split(',').map(|ty| extreme_value(rng, ty)).collect();
            let call = match &args[..] {
                _ if name.starts_with(char::is_alphabetic) => {
                    format!("\"{name}\"({})", args.join(", "))
                }
                [left, right] => format!("{left} {name} {right}"),
                _ => format!("{name} {}", args[0]),
            };
            run(&mut raw, &format!("SELECT {call} LIMIT 5"), b"");
        }
    });
}

#[test]
fn copy_data() {
    let samples: [(&str, &[u8]); 3] = [
        ("text", b"1\ta\\tb\\x41\\101\n2\t\\N\n\\.\n"),
        (
            "csv, HEADER match",
            b"a,b\r\n1,\"x \"\"y\"\"\r\nz\"\r\n2,\r\n",
        ),
        (
            "binary",
            b"PGCOPY\n\xFF\r\n\0\0\0\0\0\0\0\0\0\0\x02\0\0\0\x04\0\0\0\x01\0\0\0\x01x\xFF\xFF",
        ),
    ];
    for_seeds(|rng, server| {
        let mut raw = Raw::connect(server);
        run(&mut raw, "CREATE TABLE t (a int, b text)", b"");
        for (format, sample) in samples.iter().cycle().take(600) {
            run(
                &mut raw,
                &format!("COPY t FROM STDIN (FORMAT {format})"),
                &mutate_bytes(rng, sample),
            );
        }
    });
}

#[test]
fn wire_messages() {
    let messages: [(u8, &[u8]); 7] = [
        (
            b'P',
            b"s\0SELECT $1::int, generate_series(1, 3)\0\0\x01\0\0\0\x17",
        ),
        (b'D', b"Ss\0"),
        (b'B', b"p\0s\0\0\x01\0\0\0\x01\0\0\0\x017\0\x02\0\x01\0\0"),
        (b'D', b"Pp\0"),
        (b'E', b"p\0\0\0\0\x02"),
        (b'C', b"Ss\0"),
        (b'Q', b"SELECT 1\0"),
    ];
    let startup = b"user\0postgres\0options\0-c lock_timeout=1s\0client_encoding\0LATIN1\0\0";
    for_seeds(|rng, server| {
        for _ in 0..200 {
            let mut raw = Raw::connect(server);
            for (kind, body) in mutate(rng, &messages, |rng| {
                (rng.u8(..), messages[rng.usize(..7)].1)
            }) {
                raw.send(
                    kind,
                    &if rng.u8(..4) == 0 {
                        mutate_bytes(rng, body)
                    } else {
                        body.to_vec()
                    },
                );
            }
            let greeted = Raw::dial(server.address())
                .packet(crate::raw::VERSION_3, &mutate_bytes(rng, startup))
                .replies();
            raw.send(b'S', b"").send(b'X', b"");
            let mut replies = std::iter::repeat_with(|| raw.reply())
                .take_while(|reply| reply != "closed")
                .chain(greeted);
            assert!(replies.all(|reply| reply != "E XX000"));
        }
    });
}
