//! Who may see the live page, and what its metrics say. `tests/outside` looks at the page in a browser.

use std::io::{Read, Write};
use std::net::TcpStream;

use lockpoint::{Config, Server};

use crate::support::{connect, eventually, lockpoint, refusal};

fn with_page() -> Config {
    Config::default().http(([127, 0, 0, 1], 0).into())
}

fn ask(server: &Server, request: &str, headers: &str) -> String {
    let mut socket =
        TcpStream::connect(server.page_url().unwrap()["http://".len()..].trim_end_matches('/'))
            .unwrap();
    socket
        .write_all(format!("{request} HTTP/1.1\r\n{headers}\r\n\r\n").as_bytes())
        .unwrap();
    let mut response = String::new();
    socket.read_to_string(&mut response).unwrap();
    response
}

fn status(server: &Server, request: &str, headers: &str) -> String {
    ask(server, request, headers)["HTTP/1.1 ".len()..][..3].to_owned()
}

#[test]
fn it_is_read_only_and_answers_only_to_its_own_address() {
    let server = with_page().start().unwrap();
    for (request, host, expected) in [
        ("GET /", "localhost:80", "200"),
        ("GET /page.json", "[::1]", "200"),
        ("GET /page.json", "localhost.example", "403"),
        ("GET /metrics", "127.0.0.1.example", "403"),
        ("POST /", "127.0.0.1", "405"),
        ("GET /../Cargo.toml", "127.0.0.1", "404"),
    ] {
        assert_eq!(
            status(&server, request, &format!("Host: {host}")),
            expected,
            "{request} at {host}"
        );
    }
}

#[test]
fn it_asks_for_the_password_and_needs_one_beyond_loopback() {
    let server = with_page().password("se:cret").start().unwrap();
    // In Base64: `me:se:cret` and `me:se`.
    for (header, expected) in [
        ("", "401"),
        ("\r\nAuthorization: Basic bWU6c2U6Y3JldA==", "200"),
        ("\r\nAuthorization: Basic bWU6c2U=", "401"),
    ] {
        assert_eq!(
            status(&server, "GET /metrics", &format!("Host: localhost{header}")),
            expected
        );
    }
    assert!(
        refusal(lockpoint().args(["--memory", "--port", "0", "--http", "0.0.0.0:0"]))
            .contains("without a password")
    );
}

#[tokio::test]
async fn the_metrics_count_a_deadlock_and_its_waits() {
    let server = with_page().start().unwrap();
    let (older, younger) = (connect(&server.url()).await, connect(&server.url()).await);
    older
        .batch_execute("BEGIN; SELECT pg_advisory_xact_lock(1)")
        .await
        .unwrap();
    younger
        .batch_execute("BEGIN; SELECT pg_advisory_xact_lock(2)")
        .await
        .unwrap();
    let closing = async {
        eventually(&younger, "SELECT count(*) FROM lockpoint.waits", "1").await;
        assert!(
            ask(&server, "GET /metrics", "Host: localhost")
                .contains("\nlockpoint_transactions_waiting 1\n")
        );
        younger
            .batch_execute("SELECT pg_advisory_xact_lock(1)")
            .await
            .unwrap_err()
    };
    futures::join!(
        older.batch_execute("SELECT pg_advisory_xact_lock(2); COMMIT"),
        closing
    )
    .0
    .unwrap();
    let metrics = ask(&server, "GET /metrics", "Host: localhost");
    for line in [
        "deadlocks_total 1",
        "commits_total 1",
        "rollbacks_total 1",
        "lock_wait_seconds_bucket{le=\"+Inf\"} 1",
    ] {
        assert!(
            metrics.contains(&format!("\nlockpoint_{line}\n")),
            "{line} is not in:\n{metrics}"
        );
    }
}
