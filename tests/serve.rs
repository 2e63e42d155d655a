//! `lockpoint serve`: how it starts, stops and refuses to start.

use std::fs;

use rustix::process::Signal;

use crate::support::{Process, connect, lockpoint, refusal, rows, server, state_of, value};

#[tokio::test]
async fn a_signal_stops_it_cleanly_and_the_default_folder_keeps_the_commits() {
    let folder = tempfile::tempdir().unwrap();
    let start = || Process::start(lockpoint().args(["--port", "0"]).current_dir(folder.path()));
    for (run, signal) in [(1, Signal::INT), (2, Signal::TERM)] {
        let process = start();
        let client = connect(&process.url).await;
        rows(
            &client,
            "CREATE TABLE IF NOT EXISTS t (); INSERT INTO t DEFAULT VALUES",
        )
        .await;
        assert_eq!(
            value(&client, "SELECT count(*) FROM t").await,
            run.to_string()
        );
        rows(&client, "BEGIN; INSERT INTO t DEFAULT VALUES").await;
        assert!(process.stop(signal).success());
    }
    assert!(folder.path().join("lockpoint-data").is_dir());
}

#[tokio::test]
async fn options_reach_the_sessions() {
    let process = Process::serve(&[
        "--memory",
        "--database",
        "shop",
        "--isolation",
        "read-committed",
        "-c",
        "lock_timeout=5s",
    ]);
    let client = connect(&format!(
        "{}/shop",
        process.url.trim_end_matches("/postgres")
    ))
    .await;
    let settings = "SELECT current_database(), current_setting('transaction_isolation'), current_setting('lock_timeout')";
    assert_eq!(value(&client, settings).await, "shop|read committed|5s");
    assert_eq!(state_of(&client, "SET port = 1").await, "55P02");
}

#[test]
fn a_second_server_on_a_folder_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let data = folder.path().to_str().unwrap();
    let _first = Process::serve(&["--data", data]);
    let message = refusal(lockpoint().args(["--port", "0", "--data", data]));
    assert!(
        message.contains(&format!("another server is using {data}. Stop it")),
        "{message}"
    );
}

#[test]
fn a_port_in_use_or_a_bad_setting_is_refused_and_leaves_no_folder() {
    let (first, folder) = (server(), tempfile::tempdir().unwrap());
    let port = first.address().port().to_string();
    let message = refusal(
        lockpoint()
            .args(["--port", &port])
            .current_dir(folder.path()),
    );
    assert!(
        message.contains(&port) && message.contains("choose another with --port"),
        "{message}"
    );
    let message = refusal(
        lockpoint()
            .args(["--port", "0", "-c", "work_men=1"])
            .current_dir(folder.path()),
    );
    assert!(
        message.contains("unrecognized configuration parameter \"work_men\""),
        "{message}"
    );
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn a_damaged_file_is_refused_and_left_as_it_is() {
    let folder = tempfile::tempdir().unwrap();
    let (data, file) = (folder.path().to_str().unwrap(), folder.path().join("data"));
    assert!(
        Process::serve(&["--data", data])
            .stop(Signal::TERM)
            .success()
    );
    let mut bytes = fs::read(&file).unwrap();
    bytes
        .iter_mut()
        .skip(40)
        .step_by(64)
        .for_each(|byte| *byte ^= 1);
    fs::write(&file, &bytes).unwrap();
    let message = refusal(lockpoint().args(["--port", "0", "--data", data]));
    assert!(
        message.contains(&format!("{} is damaged", file.display()))
            && message.contains("lockpoint verify"),
        "{message}"
    );
    assert_eq!(fs::read(&file).unwrap(), bytes);
}

#[test]
fn the_data_is_its_owners_alone() {
    use std::os::unix::fs::PermissionsExt;

    let parent = tempfile::tempdir().unwrap();
    let data = parent.path().join("data");
    let _server = lockpoint::Config::default().data(&data).start().unwrap();
    let paths: Vec<_> = fs::read_dir(&data)
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .chain([data])
        .collect();
    assert!(paths.len() > 2);
    for path in paths {
        assert_eq!(
            path.metadata().unwrap().permissions().mode() & 0o077,
            0,
            "{path:?}"
        );
    }
}
