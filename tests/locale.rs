//! A database keeps the locale that it was created with.

use tokio_postgres::Client;

use crate::support::{connect, server, state_of, value};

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
