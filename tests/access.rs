//! Passwords, TLS, and what a client gets before it has signed in.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use lockpoint::{Config, Server};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_postgres::NoTls;
use tokio_rustls::{TlsConnector, rustls};

use crate::raw::{Raw, TLS_REQUEST, VERSION_3};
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
    for message in [&b"Q"[..], b"Q\x01\0\0\0", b"p\x01\0\0\0"] {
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
    write_certificate_signed_by(&rcgen::PKCS_ECDSA_P256_SHA256, folder)
}

fn write_certificate_signed_by(
    algorithm: &'static rcgen::SignatureAlgorithm,
    folder: &Path,
) -> rustls::RootCertStore {
    let key = rcgen::KeyPair::generate_for(algorithm).unwrap();
    let parameters = rcgen::CertificateParams::new(["localhost".to_owned()]).unwrap();
    let certificate = parameters.self_signed(&key).unwrap();
    fs::write(folder.join("cert.pem"), certificate.pem()).unwrap();
    fs::write(folder.join("key.pem"), key.serialize_pem()).unwrap();
    let mut roots = rustls::RootCertStore::empty();
    roots.add(certificate.der().clone()).unwrap();
    roots
}

/// A server with the password `secret`, and a client's configuration that trusts it and names the protocol.
fn with_tls(algorithm: &'static rcgen::SignatureAlgorithm) -> (Server, rustls::ClientConfig) {
    let folder = tempfile::tempdir().unwrap();
    let roots = write_certificate_signed_by(algorithm, folder.path());
    #[allow(deprecated, reason = "it takes the only provider that is built in")]
    let mut client = rustls::ClientConfig::builder()
        .with_root_certificates(roots)
        .with_no_client_auth();
    client.alpn_protocols = vec![b"postgresql".to_vec()];
    let config = Config::default().password("secret").tls(
        folder.path().join("cert.pem"),
        folder.path().join("key.pem"),
    );
    (config.start().unwrap(), client)
}

async fn sign_in_under_tls(
    stream: tokio::net::TcpStream,
    config: rustls::ClientConfig,
) -> tokio_postgres::Client {
    let stream = TlsConnector::from(Arc::new(config))
        .connect("localhost".try_into().unwrap(), stream)
        .await
        .unwrap();
    let login: tokio_postgres::Config = "user=postgres password=secret sslmode=disable"
        .parse()
        .unwrap();
    let (client, connection) = login.connect_raw(stream, NoTls).await.unwrap();
    tokio::spawn(connection);
    client
}

fn sasl_initial_response(mechanism: &str, message: &str) -> Vec<u8> {
    let length = (message.len() as u32).to_be_bytes();
    [mechanism.as_bytes(), b"\0", &length, message.as_bytes()].concat()
}

#[tokio::test]
async fn a_client_may_begin_with_the_tls_handshake() {
    let (server, client) = with_tls(&rcgen::PKCS_ECDSA_P256_SHA256);
    let stream = tokio::net::TcpStream::connect(server.address())
        .await
        .unwrap();
    let client = sign_in_under_tls(stream, client).await;
    let encryption = "SELECT ssl AND cipher ~ bits::text AND version = 'TLSv1.3' FROM pg_stat_ssl";
    assert_eq!(value(&client, encryption).await, "t");
    assert_eq!(value(&client, "SELECT 6 * 7").await, "42");
}

#[test]
fn direct_tls_needs_a_certificate_and_the_name_of_the_protocol() {
    let (guarded, mut client) = with_tls(&rcgen::PKCS_ECDSA_P256_SHA256);
    client.alpn_protocols.clear();
    let mut raw = Raw::dial(guarded.address()).encrypted(client);
    assert_eq!(raw.start(VERSION_3, "user postgres").reply(), "closed");

    let plain = server();
    let mut raw = Raw::dial(plain.address());
    assert_eq!(
        raw.bytes(b"\x16\x03\x01\x02").replies(),
        ["E 08P01", "closed"]
    );
}

#[test]
fn bytes_sent_in_the_clear_never_pass_for_encrypted() {
    let (server, _) = with_tls(&rcgen::PKCS_ECDSA_P256_SHA256);
    let request = [8, TLS_REQUEST].map(u32::to_be_bytes).concat();
    let mut raw = Raw::dial(server.address());
    raw.bytes(&[&request[..], b"\0\0\0\x17\0\x03\0\0user\0postgres\0\0"].concat());
    assert_eq!(raw.byte(), b'S');
    assert_eq!(raw.reply(), "closed");
}

#[test]
fn channel_binding_is_offered_only_where_clients_can_compute_it() {
    for (algorithm, offer) in [
        (
            &rcgen::PKCS_ECDSA_P256_SHA256,
            "R SCRAM-SHA-256|SCRAM-SHA-256-PLUS",
        ),
        (
            &rcgen::PKCS_ECDSA_P384_SHA384,
            "R SCRAM-SHA-256|SCRAM-SHA-256-PLUS",
        ),
        (&rcgen::PKCS_ED25519, "R SCRAM-SHA-256"),
    ] {
        let (server, client) = with_tls(algorithm);
        let mut raw = Raw::dial(server.address()).encrypted(client);
        assert_eq!(raw.start(VERSION_3, "user postgres").reply(), offer);
        let mut in_the_clear = Raw::dial(server.address());
        assert_eq!(
            in_the_clear.start(VERSION_3, "user postgres").reply(),
            "R SCRAM-SHA-256"
        );
    }
}

#[test]
fn a_faulty_scram_exchange_is_refused() {
    let (server, client) = with_tls(&rcgen::PKCS_ECDSA_P256_SHA256);
    let begin = |mechanism, message| {
        let mut raw = Raw::dial(server.address()).encrypted(client.clone());
        raw.start(VERSION_3, "user postgres").reply();
        raw.send(b'p', &sasl_initial_response(mechanism, message));
        raw
    };
    for (mechanism, message) in [
        ("PLAIN", "n,,n=,r=abc"),
        ("SCRAM-SHA-256", "nonsense"),
        ("SCRAM-SHA-256-PLUS", "p=tls-unique,,n=,r=abc"),
        // The client saw no offer to bind, so somebody has removed it on the way.
        ("SCRAM-SHA-256", "y,,n=,r=abc"),
    ] {
        assert_eq!(
            begin(mechanism, message).replies(),
            ["E 08P01", "closed"],
            "{message}"
        );
    }

    let proof = "A".repeat(43) + "=";
    for (binding, more_nonce, error) in [
        ("biws", "", "E 28P01"),
        ("biws", "x", "E 28000"),
        ("eSws", "", "E 28000"),
    ] {
        let mut raw = begin("SCRAM-SHA-256", "n,,n=,r=abc");
        let challenge = raw.reply();
        let (nonce, _) = challenge.trim_start_matches("R ").split_once(',').unwrap();
        let last = format!("c={binding},{nonce}{more_nonce},p={proof}");
        assert_eq!(
            raw.send(b'p', last.as_bytes()).replies(),
            [error, "closed"],
            "{last}"
        );
    }
}

#[tokio::test]
async fn a_client_verifies_the_certificate_and_signs_in_under_tls() {
    let (server, mut trusting) = with_tls(&rcgen::PKCS_ECDSA_P256_SHA256);
    // Clients before PostgreSQL 17 name no protocol.
    trusting.alpn_protocols.clear();

    let mut stream = tokio::net::TcpStream::connect(server.address())
        .await
        .unwrap();
    stream
        .write_all(&[0, 0, 0, 8, 4, 210, 22, 47])
        .await
        .unwrap();
    assert_eq!(stream.read_u8().await.unwrap(), b'S');
    let client = sign_in_under_tls(stream, trusting).await;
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
