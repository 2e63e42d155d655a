//! Data of format version 1, which every later release must open. Each folder was left by `kill -9`, with log to redo,
//! a transaction to undo and some that are prepared. Once a version is released, its folders stay as they are.

mod migration;

use std::fs;
use std::path::Path;

use crate::support::{Process, connect, lockpoint, rows, state_of};

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/formats/1");

const FIRST: &str = "1|low|3.00|2020-02-29 12:00:00+00|{A,b}|{\"k\": [1]}|6000";

fn run(folder: &Path, arguments: &str) {
    let output = lockpoint()
        .current_dir(folder)
        .args(arguments.split(' '))
        .output()
        .unwrap();
    assert!(output.status.success(), "{arguments}: {output:?}");
}

fn serve(folder: &Path, arguments: &str) -> Process {
    Process::start(
        lockpoint()
            .current_dir(folder)
            .args(["serve", "--port", "0"])
            .args(arguments.split(' ')),
    )
}

fn copy(from: &Path, to: &Path) {
    for folder in ["data", "archive"] {
        fs::create_dir_all(to.join(folder)).unwrap();
        for file in fs::read_dir(from.join(folder)).unwrap().map(Result::unwrap) {
            fs::copy(file.path(), to.join(folder).join(file.file_name())).unwrap();
        }
    }
}

#[tokio::test]
async fn version_1_is_recovered_and_restored() {
    let scratch = tempfile::tempdir().unwrap();
    copy(FIXTURE.as_ref(), scratch.path());
    run(scratch.path(), "verify --data data --archive archive");
    run(scratch.path(), "restore --archive archive --data restored");
    for data in ["data", "restored"] {
        let server = serve(scratch.path(), &format!("--data {data}"));
        let client = connect(&server.url).await;
        assert_eq!(
            state_of(&client, "SELECT FROM t WHERE id = 2 FOR SHARE NOWAIT").await,
            "55P03"
        );
        rows(&client, "COMMIT PREPARED 'ready'").await;
        assert_eq!(
            rows(&client, "TABLE shown").await,
            [FIRST, "2|high|8|NULL|NULL|NULL|NULL"]
        );
        assert_eq!(
            rows(
                &client,
                "SELECT id FROM t WHERE lower(tags[1]) = 'a' UNION ALL TABLE late"
            )
            .await,
            ["1", "7"]
        );
        assert_eq!(
            rows(&client, "INSERT INTO t DEFAULT VALUES RETURNING id").await,
            ["3"]
        );
    }
}
