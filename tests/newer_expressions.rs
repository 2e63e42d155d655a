//! The expressions whose answers depend on the version that the server reports. See `docs/sql-json.md`.

use lockpoint::Config;

use crate::support::{connect, server, state_of, value};

const OWN_FUNCTION: &str = "CREATE FUNCTION to_bin(int) RETURNS text RETURN 'mine'";

/// A query, its SQLSTATE at version 15, and its answer at 18.
const NEWLY_VALID: &[(&str, &str, &str)] = &[
    ("SELECT 'null'::jsonb::int IS NULL", "22023", "t"),
    ("SELECT extract(week FROM interval '15 days')", "0A000", "2"),
    (
        r#"SELECT jsonb_path_query('"06:07:08Z"', '$.datetime()')"#,
        "22031",
        r#""06:07:08+00:00""#,
    ),
];

#[tokio::test]
async fn the_reported_version_decides() {
    let old_server = server();
    let new_server = Config::default().postgres(18).start().unwrap();
    let old = connect(&old_server.url()).await;
    let new = connect(&new_server.url()).await;
    for (query, state, answer) in NEWLY_VALID {
        assert_eq!(state_of(&old, query).await, *state, "{query}");
        assert_eq!(value(&new, query).await, *answer, "{query}");
    }

    old.batch_execute(OWN_FUNCTION).await.unwrap();
    new.batch_execute(OWN_FUNCTION).await.unwrap();
    assert_eq!(value(&old, "SELECT to_bin(5)").await, "mine");
    assert_eq!(value(&new, "SELECT to_bin(5)").await, "101");

    for refused in ["interval 'infinity'", "system_user", "unicode_version()"] {
        let query = format!("SELECT {refused}");
        assert_eq!(state_of(&new, &query).await, "0A000", "{query}");
    }
}
