//! The optimizer's statistics: how near they come, that they follow the data, and that they disclose nothing.

use tokio_postgres::Client;

use crate::support::{connect, rows, server, value};

const TABLE: &str = "
    CREATE TABLE t (id int PRIMARY KEY, kind text, owner int, note text);
    CREATE INDEX ON t (kind);
    CREATE INDEX ON t (lower(note))";
const FILL: &str = "
    INSERT INTO t SELECT n, CASE WHEN n % 10 = 0 THEN 'rare' ELSE 'common' END, n / 4,
        CASE WHEN n % 4 > 0 THEN 'Note ' || n % 50 END
    FROM generate_series(1, 10000) n";

async fn expected_rows(client: &Client, query: &str) -> f64 {
    let plan = value(client, &format!("EXPLAIN (FORMAT JSON) {query}")).await;
    let plan: serde_json::Value = serde_json::from_str(&plan).unwrap();
    plan[0]["Plan"]["Plan Rows"].as_f64().unwrap()
}

async fn first_step(client: &Client, query: &str) -> String {
    rows(client, &format!("EXPLAIN (COSTS OFF) {query}"))
        .await
        .remove(0)
}

#[tokio::test]
async fn estimates_come_near_the_counts() {
    let server = server();
    let client = connect(&server.url()).await;
    client
        .batch_execute(&format!("{TABLE}; {FILL}"))
        .await
        .unwrap();
    for query in [
        "SELECT * FROM t",
        "SELECT * FROM t WHERE kind = 'rare'",
        "SELECT * FROM t WHERE kind <> 'rare' AND id > 5000",
        "SELECT * FROM t WHERE id BETWEEN 3000 AND 3500",
        "SELECT * FROM t WHERE owner IN (5, 6, 700)",
        "SELECT * FROM t WHERE note IS NULL",
        "SELECT * FROM t WHERE note LIKE '%7'",
        "SELECT * FROM t WHERE lower(note) = 'note 7'",
        "SELECT * FROM t WHERE id < 1000 OR kind = 'rare'",
        "SELECT owner FROM t GROUP BY owner",
        "SELECT * FROM t one JOIN t other ON one.owner = other.owner WHERE one.id <= 500",
    ] {
        let count = value(&client, &format!("SELECT count(*) FROM ({query}) q")).await;
        let ratio = expected_rows(&client, query).await / count.parse::<f64>().unwrap();
        assert!((0.6..1.6).contains(&ratio), "{query}: {ratio}");
    }
}

#[tokio::test]
async fn pg_stats_describes_each_column() {
    let server = server();
    let client = connect(&server.url()).await;
    let script = "CREATE TABLE t (id int, kind text, tags int[]);
        INSERT INTO t SELECT n, (ARRAY['a', 'a', 'b', NULL])[1 + n % 4], ARRAY[n] FROM generate_series(1, 8) n";
    client.batch_execute(script).await.unwrap();
    let listing = "SELECT concat_ws(' ', attname, null_frac, n_distinct, most_common_vals, most_common_freqs, histogram_bounds)
        FROM pg_stats WHERE tablename = 't'";
    assert!(rows(&client, listing).await.is_empty());
    client.batch_execute("ANALYZE t").await.unwrap();
    assert_eq!(
        rows(&client, listing).await,
        [
            "id 0 -1 {1,2,3,4,5,6,7,8}",
            "kind 0.25 -0.25 {a,b} {0.5,0.25}",
            "tags 0 -1"
        ]
    );
}

#[tokio::test]
async fn pg_stats_shows_only_what_the_role_may_read() {
    let server = server();
    let client = connect(&server.url()).await;
    let script = format!(
        "{TABLE}; {FILL}; CREATE ROLE guest; GRANT SELECT (kind) ON t TO guest;
        SET lockpoint.enforce_privileges = on; SET ROLE guest"
    );
    client.batch_execute(&script).await.unwrap();
    assert_eq!(
        rows(&client, "SELECT attname FROM pg_stats").await,
        ["kind"]
    );
    let hide = "RESET ROLE; ALTER TABLE t ENABLE ROW LEVEL SECURITY; SET ROLE guest";
    client.batch_execute(hide).await.unwrap();
    assert!(
        rows(&client, "SELECT attname FROM pg_stats")
            .await
            .is_empty()
    );
}

#[tokio::test]
async fn a_kept_plan_follows_what_others_do_to_its_table() {
    let server = server();
    let reader = connect(&server.url()).await;
    let writer = connect(&server.url()).await;
    let prepare = "PREPARE common AS SELECT * FROM t WHERE kind = 'common'";
    reader
        .batch_execute(&format!("{TABLE}; {prepare}"))
        .await
        .unwrap();
    assert!(
        first_step(&reader, "EXECUTE common")
            .await
            .starts_with("Index Scan")
    );
    writer.batch_execute(FILL).await.unwrap();
    assert_eq!(first_step(&reader, "EXECUTE common").await, "Seq Scan on t");
    writer
        .batch_execute("UPDATE t SET kind = 'other' WHERE id > 20")
        .await
        .unwrap();
    assert!(
        first_step(&reader, "EXECUTE common")
            .await
            .starts_with("Index Scan")
    );
}

#[tokio::test]
async fn a_sample_waits_for_nobody_and_sees_no_uncommitted_row() {
    let server = server();
    let reader = connect(&server.url()).await;
    let writer = connect(&server.url()).await;
    writer
        .batch_execute(&format!("{TABLE}; {FILL}"))
        .await
        .unwrap();
    writer
        .batch_execute("BEGIN; UPDATE t SET kind = 'secret'")
        .await
        .unwrap();
    let kinds = "SELECT most_common_vals::text FROM pg_stats WHERE attname = 'kind'";
    assert_eq!(value(&reader, kinds).await, "{common,rare}");
}

#[tokio::test]
async fn planning_for_values_raises_no_error_that_running_would_not() {
    let server = server();
    let client = connect(&server.url()).await;
    let script = format!("{TABLE}; {FILL}; SET plan_cache_mode = force_custom_plan");
    client.batch_execute(&script).await.unwrap();
    let query = "SELECT count(CASE WHEN id < 0 THEN 1 / $1::int END) FROM t";
    let count: i64 = client.query_one(query, &[&0]).await.unwrap().get(0);
    assert_eq!(count, 0);
}

#[tokio::test]
async fn an_index_finds_every_local_time_around_a_change_of_the_clocks() {
    let server = server();
    let client = connect(&server.url()).await;
    let script = "CREATE TABLE plain AS SELECT at, at::date AS day
            FROM generate_series(timestamp '2011-12-28', '2012-01-02', '30 min') at
            UNION ALL SELECT at, at::date FROM generate_series(timestamp '2012-03-31', '2012-04-02', '30 min') at;
        CREATE TABLE indexed AS TABLE plain;
        CREATE INDEX ON indexed (at);
        CREATE INDEX ON indexed (day);
        SET enable_seqscan = off;
        SET TimeZone = 'Pacific/Apia'";
    client.batch_execute(script).await.unwrap();
    for column in ["at", "day"] {
        for op in ["<", "<=", "=", ">=", ">"] {
            let count =
                |table| format!("(SELECT count(*) FROM {table} WHERE {column} {op} instant)");
            let differences = format!(
                "SELECT count(*) FROM (SELECT at AT TIME ZONE 'UTC' FROM plain WHERE extract(hour FROM at)::int % 5 = 0) i (instant)
                WHERE {} <> {}",
                count("plain"),
                count("indexed")
            );
            assert_eq!(value(&client, &differences).await, "0", "{column} {op}");
        }
    }
}
