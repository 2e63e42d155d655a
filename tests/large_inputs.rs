//! Operators on inputs that are large enough for their other methods, and for a quadratic one never to end.

use crate::support::{connect, server, state_of, value};

/// Each number below 150,000 once, out of order.
const SHUFFLED: &str =
    "(SELECT n * 7919 % 150000 AS n FROM generate_series(1::bigint, 150000) n) shuffled";

#[tokio::test]
async fn a_sort_in_several_steps_puts_every_row_in_its_place() {
    let server = server();
    let client = connect(&server.url()).await;
    for key in ["n", "'a prefix that all rows share ' || n + 1000000"] {
        let sql = format!(
            "SELECT count(*) FROM (SELECT n, row_number() OVER (ORDER BY {key}) AS place FROM {SHUFFLED}) s WHERE place = n + 1"
        );
        assert_eq!(value(&client, &sql).await, "150000", "{key}");
    }
}

#[tokio::test]
async fn a_wide_frame_slides_without_being_added_up_afresh() {
    let server = server();
    let client = connect(&server.url()).await;
    let sql = "SELECT count(*) FROM (
            SELECT n, sum(n) OVER w AS total, min(n) OVER w AS least FROM generate_series(1::bigint, 100000) n
            WINDOW w AS (ORDER BY n ROWS 50000 PRECEDING)) s
        WHERE least = greatest(n - 50000, 1) AND 2 * total = (least + n) * (n - least + 1)";
    assert_eq!(value(&client, sql).await, "100000");
}

/// Each has read its input long before it could end.
#[tokio::test]
async fn work_on_rows_that_are_kept_obeys_the_time_out() {
    let server = server();
    let client = connect(&server.url()).await;
    let schema = "CREATE TABLE t AS SELECT n, 0 AS zero, NULL::int AS nothing FROM generate_series(1, 30000) n;
        SET statement_timeout = '1s'";
    client.batch_execute(schema).await.unwrap();
    for sql in [
        "SELECT count(*) FROM t a FULL JOIN t b ON a.zero = b.zero AND a.n + b.n < 0",
        "SELECT sum(n::float8) OVER (ROWS BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING) FROM t",
        "SELECT count((-n, 0) IN (SELECT n, nothing FROM t)) FROM t",
    ] {
        assert_eq!(state_of(&client, sql).await, "57014", "{sql}");
    }
}
