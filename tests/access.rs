//! Passwords, TLS, and what a client gets before it has signed in.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use lockpoint::Config;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_postgres::NoTls;
use tokio_rustls::{TlsConnector, rustls};

use crate::raw::{Raw, VERSION_3};
use crate::support::{Process, connect, lockpoint, refusal, rows, server, value};

async fn sign_in(url: &str, password: &str) -> String {
    match url
        .parse::<tokio_postgres::Config>()
        .unwrap()
        .password(password)
        .connect(NoTls)
        .await
    {
        Ok(_) => "00000".to_owned(),
        Err(error) => error.code().unwrap().code().to_owned(),
    }
}

#[tokio::test]
async fn only_the_password_lets_a_client_in() {
    let process = Process::start(
        lockpoint()
            .args(["--memory", "--port", "0"])
            .env("LOCKPOINT_PASSWORD", "pa\u{AD}ss"),
    );
    assert_eq!(
        sign_in(&process.url, "pass").await,
        "00000",
        "both sides normalize a password"
    );
    assert_eq!(sign_in(&process.url, "Pass").await, "28P01");
    assert_eq!(
        sign_in(&format!("{}_missing", process.url), "Pass").await,
        "28P01",
        "nothing is told to a stranger"
    );
}

#[tokio::test]
async fn a_password_file_may_come_from_any_editor() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let arguments = ["--memory", "--password-file", file.path().to_str().unwrap()];
    let in_utf16 = "\u{FEFF}s\u{E9}same\r\n\r\n"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    for bytes in [
        Vec::from("s\u{E9}same"),
        Vec::from("\u{FEFF}\ns\u{E9}same\r\n"),
        in_utf16,
    ] {
        fs::write(&file, bytes).unwrap();
        assert_eq!(
            sign_in(&Process::serve(&arguments).url, "s\u{E9}same").await,
            "00000"
        );
    }
    fs::write(&file, "first\nsecond\n").unwrap();
    let message = refusal(lockpoint().args(arguments));
    assert!(
        message.contains("one line") && !message.contains("first"),
        "{message}"
    );
}

#[test]
fn listening_beyond_loopback_needs_a_password() {
    let error = Config::default()
        .host([0, 0, 0, 0].into())
        .start()
        .unwrap_err();
    assert!(
        error
            .fields()
            .hint
            .as_ref()
            .unwrap()
            .contains("LOCKPOINT_PASSWORD"),
        "{error:?}"
    );
    assert_eq!(
        Config::default()
            .password("")
            .start()
            .unwrap_err()
            .message(),
        "the password is empty"
    );
}

#[test]
fn a_stranger_gets_no_query_and_no_large_message() {
    let server = Config::default().password("secret").start().unwrap();
    for message in [&b"Q"[..], b"p\x01\0\0\0"] {
        let mut raw = Raw::dial(server.address());
        assert_eq!(
            raw.start(VERSION_3, "user postgres").reply(),
            "R SCRAM-SHA-256"
        );
        assert_eq!(raw.bytes(message).replies(), ["E 08P01", "closed"]);
    }
}

#[test]
fn a_stranger_gets_little_time() {
    let server = Config::default()
        .setting("authentication_timeout", "20ms")
        .start()
        .unwrap();
    assert_eq!(Raw::dial(server.address()).reply(), "closed");
}

#[test]
fn sockets_that_say_nothing_keep_nobody_out() {
    let config = Config::default()
        .setting("max_connections", "1")
        .setting("authentication_timeout", "10min");
    let server = config.start().unwrap();
    let mut silent: Vec<_> = (0..260).map(|_| Raw::dial(server.address())).collect();
    let _admitted = Raw::connect(&server);
    assert_eq!(silent[0].reply(), "closed");
    assert_eq!(
        Raw::dial(server.address())
            .start(VERSION_3, "user postgres")
            .replies(),
        ["E 53300", "closed"]
    );
}

#[tokio::test]
async fn a_password_in_sql_reaches_no_view() {
    let server = server();
    let (admin, observer) = (connect(&server.url()).await, connect(&server.url()).await);
    rows(
        &admin,
        "BEGIN; CREATE TABLE t (); CREATE ROLE app PASSWORD 'hunter2'",
    )
    .await;
    let texts =
        "SELECT query FROM pg_stat_activity UNION ALL SELECT statement FROM lockpoint.locks";
    let shown = rows(&observer, texts).await.concat();
    assert!(
        shown.contains("PASSWORD '*******'") && !shown.contains("hunter2"),
        "{shown}"
    );
    assert!(!format!("{:?}", Config::default().password("hunter2")).contains("hunter2"));
}

fn write_certificate(folder: &Path) -> rustls::RootCertStore {
    let made = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    fs::write(folder.join("cert.pem"), made.cert.pem()).unwrap();
    fs::write(folder.join("key.pem"), made.signing_key.serialize_pem()).unwrap();
    let mut roots = rustls::RootCertStore::empty();
    roots.add(made.cert.der().clone()).unwrap();
    roots
}

#[tokio::test]
async fn a_client_verifies_the_certificate_and_signs_in_under_tls() {
    let folder = tempfile::tempdir().unwrap();
    #[allow(deprecated, reason = "it takes the only provider that is built in")]
    let trusting =
        rustls::ClientConfig::builder().with_root_certificates(write_certificate(folder.path()));
    let config = Config::default().password("secret").tls(
        folder.path().join("cert.pem"),
        folder.path().join("key.pem"),
    );
    let server = config.start().unwrap();

    let mut stream = tokio::net::TcpStream::connect(server.address())
        .await
        .unwrap();
    stream
        .write_all(&[0, 0, 0, 8, 4, 210, 22, 47])
        .await
        .unwrap();
    assert_eq!(stream.read_u8().await.unwrap(), b'S');
    let connector = TlsConnector::from(Arc::new(trusting.with_no_client_auth()));
    let stream = connector
        .connect("localhost".try_into().unwrap(), stream)
        .await
        .unwrap();
    let login: tokio_postgres::Config = "user=postgres password=secret sslmode=disable"
        .parse()
        .unwrap();
    let (client, connection) = login.connect_raw(stream, NoTls).await.unwrap();
    tokio::spawn(connection);
    assert_eq!(value(&client, "SHOW ssl").await, "on");
    assert_eq!(
        value(&client, "SELECT repeat('x', 1000000)").await.len(),
        1_000_000
    );
}

#[test]
fn a_key_that_is_missing_or_of_another_certificate_is_refused() {
    let (one, other) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    write_certificate(one.path());
    write_certificate(other.path());
    for key in [
        other.path().join("key.pem"),
        one.path().join("cert.pem"),
        one.path().join("missing"),
    ] {
        let error = Config::default()
            .tls(one.path().join("cert.pem"), &key)
            .start()
            .unwrap_err();
        assert!(
            error
                .message()
                .starts_with(&format!("could not use {} as the TLS key", key.display())),
            "{error}"
        );
    }
}
