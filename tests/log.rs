//! Where the server's warnings go. A subscriber is global, so each case runs in a process of its own.

use std::process::{Command, Output};
use std::{env, fs};

use lockpoint::Config;
use tempfile::NamedTempFile;

use crate::support::lockpoint;

const SCRIPT_VARIABLE: &str = "LOCKPOINT_TEST_EMBEDDED_SCRIPT";

fn script_that_warns() -> NamedTempFile {
    let script = NamedTempFile::new().unwrap();
    fs::write(&script, "DO $$ BEGIN RAISE WARNING 'look out'; END $$;").unwrap();
    script
}

fn message(script: &NamedTempFile) -> String {
    format!("{}:1: WARNING: look out", script.path().display())
}

/// Runs one test of this file again, as a program that embeds a server and gives it `script`.
fn run_embedded(test: &str, script: &NamedTempFile) -> Output {
    Command::new(env::current_exe().unwrap())
        .args(["--exact", &format!("log::{test}"), "--nocapture"])
        .env(SCRIPT_VARIABLE, script.path())
        .output()
        .unwrap()
}

fn text(bytes: &[u8]) -> &str {
    str::from_utf8(bytes).unwrap()
}

#[test]
fn the_command_prints_a_warning_as_one_line() {
    let script = script_that_warns();
    let mut command = lockpoint();
    command
        .args(["exec", "--init"])
        .arg(script.path())
        .arg("true");
    let output = command.output().unwrap();
    assert_eq!(
        text(&output.stderr),
        format!("lockpoint: {}\n", message(&script))
    );
}

#[test]
fn without_a_subscriber_warnings_go_to_stderr() {
    if let Some(script) = env::var_os(SCRIPT_VARIABLE) {
        let _server = Config::default().init(script).start().unwrap();
        // This would panic if the server had installed one.
        tracing_subscriber::fmt().init();
        return;
    }
    let script = script_that_warns();
    let output = run_embedded("without_a_subscriber_warnings_go_to_stderr", &script);
    assert!(output.status.success());
    assert_eq!(
        text(&output.stderr),
        format!("lockpoint: {}\n", message(&script))
    );
}

#[test]
fn a_subscriber_gets_warnings_instead() {
    if let Some(script) = env::var_os(SCRIPT_VARIABLE) {
        tracing_subscriber::fmt().init();
        let _server = Config::default().init(script).start().unwrap();
        return;
    }
    let script = script_that_warns();
    let output = run_embedded("a_subscriber_gets_warnings_instead", &script);
    let logged = text(&output.stdout);
    assert!(
        logged.contains(" WARN lockpoint") && logged.contains(&message(&script)),
        "{logged}"
    );
    assert_eq!(text(&output.stderr), "");
}
