//! A database keeps the locale that it was created with.

use tokio_postgres::Client;

use crate::support::{Process, connect, lockpoint, refusal, rows, server, state_of, value};

const CASES: &str = "SELECT lower('É'), 'É' ILIKE 'é', 'é' ~ '\\w', 'É'::citext = 'é', lower('É' COLLATE \"C.utf8\")";
const REPORTED: &str =
    "SELECT datcollate, datctype, current_setting('lc_collate'), current_setting('lc_ctype')
    FROM pg_database WHERE datname = current_database()";

async fn create(admin: &Client, url: &str, name: &str, options: &str) -> Client {
    admin
        .batch_execute(&format!("CREATE DATABASE {name} {options}"))
        .await
        .unwrap();
    let client = connect(&format!("{}/{name}", url.rsplit_once('/').unwrap().0)).await;
    client
        .batch_execute("CREATE EXTENSION IF NOT EXISTS citext")
        .await
        .unwrap();
    client
}

#[tokio::test]
async fn the_locale_c_knows_only_ascii_letters() {
    let server = server();
    let admin = connect(&server.url()).await;
    for (name, options, reported, cases) in [
        ("plain", "", "C.UTF-8|C.UTF-8|C|C.UTF-8", "é|t|t|t|é"),
        (
            "both",
            "LC_COLLATE 'C' LC_CTYPE 'C'",
            "C|C|C|C",
            "É|f|f|f|é",
        ),
        (
            "whole",
            "LOCALE 'POSIX'",
            "POSIX|POSIX|POSIX|POSIX",
            "É|f|f|f|é",
        ),
        (
            "mixed",
            "LC_CTYPE 'C.UTF-8' LOCALE 'C'",
            "C|C.UTF-8|C|C.UTF-8",
            "é|t|t|t|é",
        ),
    ] {
        let client = create(&admin, &server.url(), &format!("of_{name}"), options).await;
        client.batch_execute("RESET ALL").await.unwrap();
        assert_eq!(value(&client, REPORTED).await, reported, "{options}");
        assert_eq!(value(&client, CASES).await, cases, "{options}");
    }
}

#[tokio::test]
async fn a_copy_has_the_letters_that_its_indexes_were_built_with() {
    let server = server();
    let admin = connect(&server.url()).await;
    let original = create(&admin, &server.url(), "original", "LOCALE 'C'").await;
    original
        .batch_execute(
            "CREATE TABLE word (text citext UNIQUE); INSERT INTO word VALUES ('É'), ('é'), ('a')",
        )
        .await
        .unwrap();
    drop(original);
    let copy = create(&admin, &server.url(), "copied", "TEMPLATE original").await;
    assert_eq!(value(&copy, REPORTED).await, "C|C|C|C");
    assert_eq!(
        value(&copy, "SELECT text FROM word WHERE text = 'É'").await,
        "É"
    );
    assert_eq!(
        state_of(&copy, "INSERT INTO word VALUES ('A')").await,
        "23505"
    );
    let other_letters = "CREATE DATABASE other TEMPLATE original LC_CTYPE 'C.UTF-8'";
    assert_eq!(state_of(&admin, other_letters).await, "22023");
}

const WORDS: &str = "CREATE TABLE word (text varchar(20), own text UNIQUE);
    INSERT INTO word SELECT it, it FROM unnest('{Zebra,apple,Éclair,a c,ab,Apple,ad,_b}'::text[]) AS it;
    CREATE INDEX in_order ON word (text);
    CREATE TYPE pair AS (text text); CREATE TYPE span AS RANGE (SUBTYPE = text);
    CREATE FUNCTION precedes(a text, b text) RETURNS bool LANGUAGE plpgsql AS 'BEGIN RETURN a < b; END'";

/// Each is true in a database that puts `a` before `B`, and false in one that sorts by code point.
const COMPARISONS: &[&str] = &[
    "'a' < 'B'",
    "'a'::char(3) < 'B'::char(3)",
    "'a'::varchar < ALL ('{B}'::varchar[])",
    "greatest('a', 'B') = 'B'",
    "ARRAY['a'] < ARRAY['B']",
    "(1, 'a') < (1, 'B')",
    "ROW('a')::pair < ROW('B')::pair",
    "span('Z', NULL) << span('a', NULL) OR span(NULL, 'B') @> 'a'::text",
    "'{(,B)}'::span_multirange @> 'a'::text",
    "'é'::citext < 'F'",
    "precedes('a', 'B')",
    "to_jsonb(ARRAY['a']) < to_jsonb(ARRAY['B'])",
    "text_lt('a', 'B')",
    "width_bucket('a'::text, ARRAY['B']) = 0",
    "(SELECT max(text) = 'Zebra' FROM word)",
    "(SELECT max(own) = 'Zebra' FROM word)",
    "(SELECT max(ARRAY[own]) = '{Zebra}' FROM word)",
    "(SELECT (array_agg(DISTINCT own))[8] = 'Zebra' FROM word)",
    "(SELECT percentile_disc(1) WITHIN GROUP (ORDER BY own) = 'Zebra' FROM word)",
    "(SELECT rank('B') WITHIN GROUP (ORDER BY own) > 5 FROM word)",
    "(SELECT first_value(own) OVER (ORDER BY own DESC) = 'Zebra' FROM word LIMIT 1)",
    "(SELECT 'B' UNION SELECT 'a' ORDER BY 1 LIMIT 1) = 'a'",
    "(SELECT min(own) = 'Zebra' FROM word WHERE text > 'f')",
    "(SELECT min(own) = 'Zebra' FROM word WHERE own > 'f')",
    "(SELECT min(own) = 'Zebra' FROM word WHERE (text, own) > ('f', ''))",
];

#[tokio::test]
async fn the_order_of_a_database_reaches_every_comparison() {
    let server = server();
    let admin = connect(&server.url()).await;
    for (name, options, order) in [
        ("plain", "", "Apple,Zebra,_b,a c,ab,ad,apple,Éclair"),
        (
            "system",
            "LOCALE 'en_US.UTF-8'",
            "ab,a c,ad,apple,Apple,_b,Éclair,Zebra",
        ),
        (
            "icu",
            "LOCALE_PROVIDER icu ICU_LOCALE 'en-US'",
            "_b,a c,ab,ad,apple,Apple,Éclair,Zebra",
        ),
    ] {
        let client = create(&admin, &server.url(), name, options).await;
        client.batch_execute(WORDS).await.unwrap();
        for sorted in [
            "SELECT own FROM word ORDER BY 1",
            "SELECT text FROM word ORDER BY 1 LIMIT 8",
        ] {
            assert_eq!(
                rows(&client, sorted).await.join(","),
                order,
                "{name}: {sorted}"
            );
        }
        for comparison in COMPARISONS {
            let holds = value(&client, &format!("SELECT {comparison}")).await == "t";
            assert_eq!(holds, name != "plain", "{name}: {comparison}");
        }
        let unchanged = "SELECT 'a'::name < 'B', 'a'::name::text < 'B', 'a' < 'B' COLLATE \"C\", 'a' ~<~ 'B',
            (SELECT count(*) FROM word WHERE text LIKE 'a%'), (SELECT count(*) FROM word WHERE own LIKE 'a%'),
            (SELECT count(*) FROM word WHERE text IN ('apple', 'ac', 'ab')), (SELECT count(*) FROM word WHERE text = 'a c')";
        assert_eq!(value(&client, unchanged).await, "f|f|f|f|4|4|2|1", "{name}");
    }
}

#[tokio::test]
async fn an_index_serves_the_order_of_its_database() {
    let server = lockpoint::Config::default()
        .locale("en_US.UTF-8")
        .start()
        .unwrap();
    let client = connect(&server.url()).await;
    client.batch_execute(WORDS).await.unwrap();
    client
        .batch_execute("CREATE INDEX by_prefix ON word (text varchar_pattern_ops, own)")
        .await
        .unwrap();
    for (query, index) in [
        ("SELECT * FROM word ORDER BY text DESC LIMIT 1", "in_order"),
        ("SELECT min(text) FROM word", "in_order"),
        (
            "SELECT * FROM word WHERE text BETWEEN 'a' AND 'B'",
            "in_order",
        ),
        ("SELECT * FROM word WHERE text = 'a'", "in_order"),
        ("SELECT * FROM word WHERE text LIKE 'a%'", "by_prefix"),
        ("SELECT * FROM word WHERE own LIKE 'a%'", "word_own_key"),
    ] {
        let plan = rows(&client, &format!("EXPLAIN {query}")).await.join("\n");
        assert!(
            plan.contains(index) && !plan.contains("Sort"),
            "{query}:\n{plan}"
        );
    }
}

#[tokio::test]
async fn the_option_gives_its_locale_to_new_databases_only() {
    let data = tempfile::tempdir().unwrap();
    let folder = data.path().to_str().unwrap();
    let order = "SELECT datcollate, 'a' < 'B' FROM pg_database WHERE datname = current_database()";

    let server = Process::serve(&["--data", folder, "--locale", "en_US.UTF-8"]);
    let admin = connect(&server.url).await;
    assert_eq!(value(&admin, order).await, "en_US.UTF-8|t");
    let filled = create(&admin, &server.url, "filled", "").await;
    filled.batch_execute(WORDS).await.unwrap();
    drop(server);

    let server = Process::serve(&["--data", folder, "--locale", "C"]);
    let admin = connect(&server.url).await;
    assert_eq!(value(&admin, order).await, "en_US.UTF-8|t");
    assert_eq!(
        value(&create(&admin, &server.url, "later", "").await, order).await,
        "C|f"
    );
    let copy = create(&admin, &server.url, "copied", "TEMPLATE filled").await;
    assert_eq!(value(&copy, "SELECT max(text) FROM word").await, "Zebra");
    for (options, state) in [
        ("TEMPLATE filled LC_COLLATE 'C'", "22023"),
        ("LOCALE 'nonsense'", "42809"),
        ("LOCALE 'en_US.ISO-8859-1'", "22023"),
        ("LOCALE_PROVIDER icu", "22023"),
        ("ICU_LOCALE 'en'", "42P17"),
    ] {
        assert_eq!(
            state_of(&admin, &format!("CREATE DATABASE refused {options}")).await,
            state,
            "{options}"
        );
    }
    let complaint = refusal(lockpoint().args(["serve", "--memory", "--locale", "english"]));
    assert!(complaint.contains("invalid locale name"), "{complaint}");
}
