//! A plan that is reused for simple queries must answer as a new one would.
//! `LOCKPOINT_SEEDS=n` runs n random scripts, not one.

use std::future::poll_fn;
use std::sync::{Arc, Mutex};

use fastrand::Rng;
use tokio_postgres::{AsyncMessage, Client, NoTls, SimpleQueryMessage};

use crate::support::{connect, rows, server, state_of, text_rows, value};

const SCHEMA: &str = include_str!("schema.sql");
const STATEMENTS: &str = include_str!("statements.sql");
const RUNS_PER_STATEMENT: usize = 24;

/// What each mark in a statement may stand for. The later values of a list are the rarer.
const MARKS: &[(&str, &[&str])] = &[
    (
        "#i",
        &[
            "1",
            "2",
            "3",
            "7",
            "0",
            "-1",
            "40",
            "2147483647",
            "-2147483648",
            "3000000000",
        ],
    ),
    ("#p", &["1", "2", "3"]),
    (
        "#n",
        &["1.5", "2.25", "1.50", "0.0", "-7.125", "1e2", "99999.9"],
    ),
    (
        "#s",
        &[
            "'n1'",
            "'n2'",
            "'open'",
            "'it''s'",
            "''",
            "'7'",
            "'é\\'",
            "'much too long'",
        ],
    ),
    ("#l", &["'n1%'", "'n2_'", "'%1'", "'%'", "'n3'"]),
    (
        "#d",
        &[
            "'2024-01-02'",
            "'2024-01-05 12:00'",
            "'01/02/2024'",
            "'epoch'",
            "'2024-13-45'",
        ],
    ),
    (
        "#v",
        &[
            "'1 day'",
            "'5'",
            "'2 years'",
            "'30 days'",
            "'1 month'",
            "'soon'",
        ],
    ),
    ("#e", &["'sad'", "'glad'", "'mad'"]),
    ("#b", &["'t'", "'f'", "'maybe'"]),
    ("#a", &["'{1,2}'", "'{3,7}'", "'{0,NULL}'", "'{'"]),
    ("#k", &["'a'", "'b'", "'c'"]),
    ("#r", &["'item'", "'part'", "'nothing'"]),
    ("#q", &["'cat'", "''", "'a & b'"]),
];

const CHANGES: &[&str] = &[
    "SET DateStyle = 'ISO, DMY'",
    "SET DateStyle = 'ISO, MDY'",
    "SET TimeZone = 'Asia/Tokyo'",
    "SET TimeZone = 'UTC'",
    "SET search_path = other, public",
    "SET search_path = public",
];

/// All that a client can tell of a statement.
#[derive(Debug, PartialEq)]
struct Observed {
    answer: Result<(Vec<String>, Vec<Vec<String>>), String>,
    notices: Vec<String>,
    locks: Vec<String>,
}

struct Observer {
    client: Client,
    notices: Arc<Mutex<Vec<String>>>,
}

impl Observer {
    async fn new(url: &str, plan_cache_mode: &str) -> Observer {
        let (client, mut connection) = tokio_postgres::connect(url, NoTls).await.unwrap();
        let notices = Arc::<Mutex<Vec<String>>>::default();
        let heard = notices.clone();
        tokio::spawn(async move {
            while let Some(Ok(message)) = poll_fn(|cx| connection.poll_message(cx)).await {
                if let AsyncMessage::Notice(notice) = message {
                    heard.lock().unwrap().push(notice.message().to_owned());
                }
            }
        });
        rows(&client, SCHEMA).await;
        rows(&client, &format!("SET plan_cache_mode = {plan_cache_mode}")).await;
        Observer { client, notices }
    }

    async fn observe(&self, sql: &str) -> Observed {
        rows(&self.client, "BEGIN").await;
        let answer = match self.client.simple_query(sql).await {
            Ok(messages) => Ok((
                messages.iter().filter_map(heading).collect(),
                text_rows(&messages),
            )),
            Err(error) => Err(format!("{:?}", error.as_db_error().unwrap())),
        };
        let locks = match answer {
            Ok(_) => rows(&self.client, LOCKS).await,
            Err(_) => Vec::new(),
        };
        rows(&self.client, "ROLLBACK").await;
        let notices = std::mem::take(&mut *self.notices.lock().unwrap());
        Observed {
            answer,
            notices,
            locks,
        }
    }
}

const LOCKS: &str = "SELECT (to_jsonb(l) - '{pid,transaction,txn}'::text[])::text FROM lockpoint.locks l ORDER BY 1";

fn heading(message: &SimpleQueryMessage) -> Option<String> {
    match message {
        SimpleQueryMessage::RowDescription(columns) => Some(format!("{columns:?}")),
        SimpleQueryMessage::CommandComplete(count) => Some(count.to_string()),
        _ => None,
    }
}

fn fill(statement: &str, random: &mut Rng) -> String {
    let mut sql = statement.to_owned();
    for (mark, values) in MARKS {
        while sql.contains(mark) {
            let among = random.usize(1..=values.len());
            sql = sql.replacen(mark, values[random.usize(..among)], 1);
        }
    }
    sql
}

#[tokio::test]
async fn kept_plans_answer_fail_and_lock_as_new_ones_do() {
    let seeds = std::env::var("LOCKPOINT_SEEDS").map_or(1, |seeds| seeds.parse().unwrap());
    for seed in 0..seeds {
        let mut random = Rng::with_seed(seed);
        let servers = [server(), server()];
        let cached = Observer::new(&servers[0].url(), "auto").await;
        let uncached = Observer::new(&servers[1].url(), "force_custom_plan").await;
        for statement in STATEMENTS.lines().filter(|line| !line.starts_with("--")) {
            let mut has_succeeded = false;
            for _ in 0..RUNS_PER_STATEMENT {
                if random.usize(..RUNS_PER_STATEMENT) == 0 {
                    let change = random.choice(CHANGES).unwrap();
                    rows(&cached.client, change).await;
                    rows(&uncached.client, change).await;
                }
                let sql = fill(statement, &mut random);
                let (got, expected) = tokio::join!(cached.observe(&sql), uncached.observe(&sql));
                assert_eq!(got, expected, "seed {seed}: {sql}");
                has_succeeded |= got.answer.is_ok();
            }
            assert!(has_succeeded || seed > 0, "it always fails: {statement}");
        }
    }
}

#[tokio::test]
async fn the_time_is_read_anew_and_others_see_the_text_that_was_sent() {
    let server = server();
    let client = connect(&server.url()).await;
    for number in 0..6 {
        let is_now = "SELECT 'now'::timestamptz = now(), '{now}'::timestamptz[] = ARRAY[now()]";
        assert_eq!(value(&client, is_now).await, "t|t");
        let own = format!(
            "SELECT query FROM pg_stat_activity WHERE pid = pg_backend_pid() AND query <> 'n{number}'"
        );
        assert_eq!(value(&client, &own).await, own);
    }
}

#[tokio::test]
async fn a_reused_plan_follows_its_numbers_and_the_catalog() {
    let server = server();
    let (client, other) = (connect(&server.url()).await, connect(&server.url()).await);
    client
        .batch_execute("CREATE TABLE t (id int PRIMARY KEY, v smallint)")
        .await
        .unwrap();
    for id in -3..=3 {
        client
            .batch_execute(&format!("INSERT INTO t VALUES ({id}, 0)"))
            .await
            .unwrap();
        client
            .batch_execute(&format!("UPDATE t SET v = v - {id} WHERE id = {id}"))
            .await
            .unwrap();
    }
    let select = async |id: &str| {
        rows(&client, &format!("SELECT * FROM t WHERE id = {id}"))
            .await
            .concat()
    };
    for (id, expected) in [
        ("1", "1|-1"),
        ("2", "2|-2"),
        ("-3", "-3|3"),
        ("3000000000", ""),
        ("2.0", "2|-2"),
        ("4-1", "3|-3"),
    ] {
        assert_eq!(select(id).await, expected);
    }
    assert_eq!(
        state_of(&client, "INSERT INTO t VALUES (9, 99999)").await,
        "22003"
    );
    other
        .batch_execute("ALTER TABLE t ADD w int DEFAULT 7")
        .await
        .unwrap();
    for _ in 0..3 {
        assert_eq!(select("1").await, "1|-1|7");
    }
    other.batch_execute("DROP TABLE t").await.unwrap();
    assert_eq!(
        state_of(&client, "SELECT * FROM t WHERE id = 1").await,
        "42P01"
    );
}
