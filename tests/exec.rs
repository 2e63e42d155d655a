//! `lockpoint exec`, and a server inside the test's own process.

use std::io::Write;
use std::process::{Command, Stdio};

use rustix::process::Signal;

use crate::raw::Raw;
use crate::support::{Process, connect, lockpoint, server, value};

fn shell(script: &str) -> Command {
    let mut command = lockpoint();
    command.args(["exec", "--", "sh", "-c", script]);
    command
}

#[test]
fn streams_and_status_pass_through_and_no_file_is_left() {
    let folder = tempfile::tempdir().unwrap();
    let mut command = shell("cat; echo trouble >&2; exit 7");
    command.current_dir(&folder).env("TMPDIR", folder.path());
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(b"hello").unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!(
        (output.status.code(), &output.stdout[..], &output.stderr[..]),
        (Some(7), &b"hello"[..], &b"trouble\n"[..])
    );
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[tokio::test]
async fn several_run_at_once_and_each_command_finds_its_own_server() {
    let script = r#"url=postgresql://$PGUSER@$PGHOST:$PGPORT/$PGDATABASE$PGHOSTADDR
        [ "$url" = "$DATABASE_URL" ] && echo $url && exec cat"#;
    let start = |_| {
        Process::start(
            shell(script)
                .env("PGHOSTADDR", "stale")
                .stdin(Stdio::piped()),
        )
    };
    for process in &Vec::from_iter((0..4).map(start)) {
        assert_eq!(
            value(
                &connect(&process.url).await,
                "CREATE TABLE t (); SELECT count(*) FROM t"
            )
            .await,
            "0"
        );
    }
}

#[tokio::test]
async fn postgres_stands_for_four_settings_and_other_options_override_them() {
    const SHOWN: &str = "SELECT concat_ws(', ', current_setting('server_version_num'), current_setting('transaction_isolation'),
        current_setting('lockpoint.protocol'), current_setting('lockpoint.enforce_privileges'))";
    for (options, expected) in [
        ("", "150000, serializable, rigorous, off"),
        ("--postgres 18", "180000, read committed, ssi, on"),
        (
            "-c lockpoint.protocol=binary --isolation serializable --postgres 16",
            "160000, serializable, binary, on",
        ),
    ] {
        let mut command = lockpoint();
        command.arg("exec").args(options.split_whitespace());
        command.args(["--", "sh", "-c", "echo $DATABASE_URL; exec cat"]);
        let process = Process::start(command.stdin(Stdio::piped()));
        assert_eq!(value(&connect(&process.url).await, SHOWN).await, expected);
    }
}

#[test]
fn signals_reach_the_command_whose_end_is_reported_as_a_shell_would() {
    let trapping = "trap 'exit 42' TERM INT HUP; echo $DATABASE_URL; for i in $(seq 3000); do sleep 0.02; done";
    for signal in [Signal::TERM, Signal::INT, Signal::HUP] {
        assert_eq!(
            Process::start(&mut shell(trapping)).stop(signal).code(),
            Some(42)
        );
    }
    let process = Process::start(&mut shell("echo $DATABASE_URL; exec sleep 60"));
    assert_eq!(process.stop(Signal::TERM).code(), Some(143));
    let missing = lockpoint()
        .args(["exec", "--", "/no/such/program"])
        .output()
        .unwrap();
    assert_eq!(missing.status.code(), Some(127));
    assert!(
        String::from_utf8_lossy(&missing.stderr).contains("/no/such/program: command not found")
    );
}

#[test]
fn embedded_servers_run_side_by_side_without_a_runtime() {
    std::thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| {
                let server = server();
                assert_eq!(
                    Raw::connect(&server).query("CREATE TABLE t ()"),
                    ["C CREATE TABLE", "Z I"]
                );
            });
        }
    });
}

#[test]
fn dropping_a_server_ends_its_busy_connections_and_frees_its_folder() {
    let folder = tempfile::tempdir().unwrap();
    let start = || {
        lockpoint::Config::default()
            .data(folder.path())
            .start()
            .unwrap()
    };
    let server = start();
    let (mut silent, mut busy) = (Raw::dial(server.address()), Raw::connect(&server));
    busy.query("CREATE TABLE t AS SELECT 1 AS n");
    assert_eq!(
        busy.send_query("DO $$ BEGIN DELETE FROM t; RAISE NOTICE ''; LOOP END LOOP; END $$")
            .reply(),
        "N 00000"
    );
    drop(server);
    assert_eq!(busy.replies(), ["E 57P01", "closed"]);
    assert_eq!(silent.reply(), "closed");
    let server = start();
    assert_eq!(Raw::connect(&server).query("TABLE t")[1], "D 1");
}
