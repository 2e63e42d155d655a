//! The user's own files, in the folders that Lockpoint is given.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use lockpoint::{Config, Server};

use crate::support::{connect, lockpoint, rows, value};

/// Each looks like a name of a data folder or an archive, and is none.
const LOOKALIKES: [&str; 14] = [
    "spare-parts.txt",
    "spare-1",
    "sort-orders.sql",
    "sort-0",
    "log-2026-03-01",
    "log-1",
    "log-cafe",
    "log-202603011459",
    "log-1-2-3",
    "history-notes.txt",
    "history-1",
    "backup-20260301",
    "pages-1",
    "unfinished-novel",
];

const TEXT: &str = "written by the user";

fn plant(folder: &Path, names: &[&str]) {
    fs::create_dir_all(folder).unwrap();
    for name in names {
        fs::write(folder.join(name), TEXT).unwrap();
    }
}

fn contents(folder: &Path) -> BTreeMap<String, Vec<u8>> {
    let files = fs::read_dir(folder).unwrap().map(Result::unwrap);
    files
        .map(|file| {
            (
                file.file_name().into_string().unwrap(),
                fs::read(file.path()).unwrap(),
            )
        })
        .collect()
}

fn archiving(desk: &Path) -> Config {
    Config::default()
        .data(desk.join("db"))
        .setting("lockpoint.archive", desk.join("archive").to_str().unwrap())
}

#[track_caller]
fn run(desk: &Path, arguments: &str) {
    let output = lockpoint()
        .current_dir(desk)
        .args(arguments.split(' '))
        .output()
        .unwrap();
    assert!(output.status.success(), "{arguments}: {output:?}");
}

async fn back_up(server: Server) {
    rows(
        &connect(&server.url()).await,
        "SELECT lockpoint.backup('full')",
    )
    .await;
    server.stop().unwrap();
}

#[tokio::test]
async fn files_with_names_like_ours_are_left_alone() {
    let desk = tempfile::tempdir().unwrap();
    let folders = ["db", "archive"].map(|name| desk.path().join(name));
    for folder in &folders {
        plant(folder, &LOOKALIKES);
    }
    for _ in 0..2 {
        back_up(archiving(desk.path()).start().unwrap()).await;
    }
    run(desk.path(), "backup prune --archive archive --keep 1");
    run(desk.path(), "verify --data db --archive archive");
    for files in folders.map(|folder| contents(&folder)) {
        for name in LOOKALIKES {
            assert_eq!(files.get(name), Some(&TEXT.into()), "{name}");
        }
    }
}

#[test]
fn a_name_that_we_need_is_refused_when_it_is_taken() {
    for name in [
        "data",
        "data.new",
        "synced",
        "history",
        "spare-000000000001",
        "log-000000000000",
    ] {
        let desk = tempfile::tempdir().unwrap();
        let data = desk.path().join("db");
        plant(&data, &[name]);
        let error = archiving(desk.path()).start().unwrap_err().to_string();
        let reason = if name.starts_with("log") {
            "data is missing, though its log is there".to_owned()
        } else {
            format!("{name} is not Lockpoint's file")
        };
        assert!(error.contains(&reason), "{error}");
        assert_eq!(contents(&data), [(name.to_owned(), TEXT.into())].into());
    }
}

#[tokio::test]
async fn a_restore_accepts_a_new_file_system() {
    let desk = tempfile::tempdir().unwrap();
    back_up(archiving(desk.path()).start().unwrap()).await;
    let found = desk.path().join("mount/lost+found");
    plant(&found, &["#12"]);
    run(desk.path(), "restore --archive archive --data mount");
    run(desk.path(), "verify --data mount");
    assert_eq!(contents(&found).len(), 1);
}

#[tokio::test]
async fn a_failed_load_leaves_both_folders_as_it_found_them() {
    for planted in [&[][..], &LOOKALIKES] {
        let desk = tempfile::tempdir().unwrap();
        let [data, archive, script] =
            ["db", "archive", "init.sql"].map(|name| desk.path().join(name));
        plant(&archive, planted);
        if !planted.is_empty() {
            plant(&data, planted);
        }
        let before = contents(&archive);
        let load = "CREATE TABLE t AS SELECT 7;\nSELECT lockpoint.backup('full');\n";
        fs::write(&script, format!("{load}SELECT 1 / 0;")).unwrap();
        archiving(desk.path()).init(&script).start().unwrap_err();
        assert_eq!(contents(&archive), before);
        if planted.is_empty() {
            assert!(!data.exists());
        } else {
            assert_eq!(contents(&data), before);
        }

        fs::write(&script, load).unwrap();
        back_up(archiving(desk.path()).init(&script).start().unwrap()).await;
        run(desk.path(), "restore --archive archive --data copy");
        let copy = Config::default()
            .data(desk.path().join("copy"))
            .start()
            .unwrap();
        assert_eq!(value(&connect(&copy.url()).await, "TABLE t").await, "7");
    }
}
