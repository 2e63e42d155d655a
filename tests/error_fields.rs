//! The fields of an error that programs read, beside its SQLSTATE.
//!
//! With `LOCKPOINT_REFERENCE` set to a PostgreSQL URL these run there instead, which proves what they expect.

use tokio_postgres::Client;
use tokio_postgres::error::{DbError, ErrorPosition};

use crate::support::{connect, server};

const SETUP: &str = r#"
    CREATE SCHEMA shop;
    CREATE DOMAIN shop.amount AS int NOT NULL CHECK (VALUE > 0);
    CREATE DOMAIN shop.dozen AS shop.amount CHECK (VALUE <= 12);
    CREATE DOMAIN shop.note AS text;
    CREATE TABLE shop.item (id int UNIQUE DEFERRABLE, qty shop.amount, note shop.note);
    INSERT INTO shop.item VALUES (NULL, 1, NULL), (0, 1, NULL);
    CREATE FUNCTION shop.fail(varchar) RETURNS int LANGUAGE plpgsql AS 'BEGIN RAISE ''no''; END';
    CREATE FUNCTION shop.silent() RETURNS int LANGUAGE plpgsql AS 'BEGIN END';
    CREATE PROCEDURE shop.refuse() LANGUAGE plpgsql AS 'BEGIN RAISE ''no''; END'
"#;

/// Runs each statement after [`SETUP`], and compares what `describe` makes of its error. Nothing is committed.
async fn check(cases: &[(&str, &str)], describe: fn(&DbError) -> String) {
    let server = server();
    let url = std::env::var("LOCKPOINT_REFERENCE").unwrap_or_else(|_| server.url());
    let client = connect(&url).await;
    client.batch_execute("BEGIN").await.unwrap();
    client.batch_execute(SETUP).await.unwrap();
    client.batch_execute("SAVEPOINT ready").await.unwrap();
    for (sql, expected) in cases {
        assert_eq!(describe(&error_of(&client, sql).await), *expected, "{sql}");
    }
}

async fn error_of(client: &Client, sql: &str) -> DbError {
    let error = client.batch_execute(sql).await.expect_err(sql);
    client.batch_execute("ROLLBACK TO ready").await.unwrap();
    error.as_db_error().unwrap().clone()
}

#[tokio::test]
async fn a_violation_names_its_objects() {
    let cases = [
        ("SELECT 0::shop.amount", "shop - - amount amount_check"),
        ("SELECT NULL::shop.dozen", "shop - - dozen -"),
        ("SELECT 0::shop.dozen", "shop - - dozen amount_check"),
        ("SELECT '{0}'::shop.dozen[]", "shop - - dozen amount_check"),
        (
            "ALTER TABLE shop.item ALTER id SET NOT NULL",
            "shop item id - -",
        ),
        (
            "ALTER TABLE shop.item ADD size int NOT NULL",
            "shop item size - -",
        ),
        (
            "ALTER TABLE shop.item ADD CHECK (id > 0)",
            "shop item - - item_id_check",
        ),
        (
            "ALTER DOMAIN shop.amount ADD CHECK (VALUE > 1)",
            "shop item qty - -",
        ),
        ("ALTER DOMAIN shop.note SET NOT NULL", "shop item note - -"),
        (
            "INSERT INTO shop.item VALUES (1, 1) ON CONFLICT DO NOTHING",
            "shop item - - item_id_key",
        ),
    ];
    check(&cases, |error| {
        let fields = [
            error.schema(),
            error.table(),
            error.column(),
            error.datatype(),
            error.constraint(),
        ];
        fields.map(|field| field.unwrap_or("-")).join(" ")
    })
    .await;
}

#[tokio::test]
async fn the_context_lists_what_was_running() {
    let cases = [
        (
            "DO 'BEGIN PERFORM shop.fail(NULL); END'",
            "shop.fail(character varying) line 1 at RAISE; SQL statement \"SELECT shop.fail(NULL)\"; \
             inline_code_block line 1 at PERFORM",
        ),
        (
            "DO 'DECLARE n int; BEGIN SELECT 1 / id INTO n FROM shop.item WHERE id = 0; END'",
            "SQL statement \"SELECT 1 / id        FROM shop.item WHERE id = 0\"; \
             inline_code_block line 1 at SQL statement",
        ),
        (
            "DO 'BEGIN EXECUTE ''SELECT 1 / 0''; END'",
            "SQL statement \"SELECT 1 / 0\"; inline_code_block line 1 at EXECUTE",
        ),
        (
            "DO 'DECLARE n int := 0; BEGIN IF (SELECT 1 / n) = 1 THEN END IF; END'",
            "SQL expression \"(SELECT 1 / n) = 1\"; inline_code_block line 1 at IF",
        ),
        (
            "DO 'DECLARE n int := 1; BEGIN WHILE 1 / n > 0 LOOP\n n := 0; END LOOP; END'",
            "inline_code_block line 1 at WHILE",
        ),
        (
            "DO 'DECLARE n int := 0;\n m int := 1 / n; BEGIN END'",
            "inline_code_block line 2 during statement block local variable initialization",
        ),
        (
            "DO 'BEGIN CALL shop.refuse(); EXCEPTION WHEN OTHERS THEN\n RAISE; END'",
            "shop.refuse() line 1 at RAISE; SQL statement \"CALL shop.refuse()\"; inline_code_block line 1 at CALL",
        ),
        ("SELECT shop.silent()", "shop.silent()"),
    ];
    check(&cases, |error| {
        let context = error.where_().unwrap_or_default();
        context
            .replace("PL/pgSQL function ", "")
            .replace('\n', "; ")
    })
    .await;
}

#[tokio::test]
async fn a_position_is_in_the_text_that_has_the_fault() {
    let cases = [
        (
            "DO 'DECLARE n int; BEGIN n := 1 + lost; END'",
            "10 in n := 1 + lost",
        ),
        (
            "DO 'BEGIN PERFORM ''é'', lost; END'",
            "13 in SELECT 'é', lost",
        ),
        ("DO 'BEGIN EXECUTE ''SELECT 1 +''; END'", "11 in SELECT 1 +"),
        ("DO $$ BEGIN SELEC 1; END $$", "13"),
        (
            "CREATE FUNCTION f() RETURNS int LANGUAGE sql AS $$SELECT lost$$",
            "58",
        ),
    ];
    check(&cases, |error| match error.position() {
        Some(ErrorPosition::Original(position)) => position.to_string(),
        Some(ErrorPosition::Internal { position, query }) => format!("{position} in {query}"),
        None => "none".to_owned(),
    })
    .await;
}
