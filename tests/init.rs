//! `--init`.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::Stdio;

use lockpoint::Config;

use crate::support::{Process, connect, lockpoint, refusal, rows, state_of, value};

const DUMP: &str = "\\restrict key
SET client_encoding = 'UTF8';
SELECT pg_catalog.set_config('search_path', '', false);
CREATE TABLE public.notes (id integer, body text);
COPY public.notes (id, body) FROM stdin;
1\tcafé; it's\\ttabbed
2\t\\N
\\.

INSERT INTO public.notes VALUES (3, 'two
lines');
\\unrestrict key";

const NOTES: [&str; 3] = ["1|café; it's\ttabbed", "2|NULL", "3|two\nlines"];

fn write(folder: &Path, name: &str, bytes: impl AsRef<[u8]>) -> String {
    fs::write(folder.join(name), bytes).unwrap();
    folder.join(name).to_str().unwrap().to_owned()
}

#[tokio::test]
async fn a_dump_loads_the_same_however_it_was_saved() {
    let folder = tempfile::tempdir().unwrap();
    let from_windows = format!("\u{FEFF}{}\r\n", DUMP.replace('\n', "\r\n"));
    let in_utf16 = from_windows
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let in_latin1 = DUMP
        .replace("UTF8", "LATIN1")
        .chars()
        .map(|character| character as u8)
        .collect();
    for bytes in [
        Vec::from(DUMP),
        from_windows.into_bytes(),
        in_utf16,
        in_latin1,
    ] {
        let server = Config::default()
            .init(write(folder.path(), "my dump.sql", bytes))
            .start()
            .unwrap();
        assert_eq!(
            rows(&connect(&server.url()).await, "TABLE notes").await,
            NOTES
        );
    }
}

#[tokio::test]
async fn a_folder_runs_in_name_order_once_and_fills_the_named_databases() {
    let (files, data) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    write(
        files.path(),
        "2 seed.SQL",
        "DELETE FROM notes WHERE id > 1;\n\\connect other\nCREATE TABLE own ()",
    );
    write(files.path(), "1 schema.sql", DUMP);
    write(files.path(), "README.md", "not SQL");
    write(files.path(), "._1 schema.sql", "not SQL");
    for _ in 0..2 {
        let config = Config::default()
            .data(data.path())
            .init(files.path())
            .database("shop")
            .database("other");
        let server = config.start().unwrap();
        for database in ["postgres", "shop"] {
            assert_eq!(
                rows(&connect(&server.url_of(database)).await, "TABLE notes").await,
                NOTES[..1]
            );
        }
        assert_eq!(
            state_of(&connect(&server.url_of("other")).await, "TABLE own").await,
            "00000"
        );
    }
}

#[test]
fn an_error_gives_file_line_and_statement_and_leaves_no_folder() {
    let folder = tempfile::tempdir().unwrap();
    let data = folder.path().join("data");
    let cases: [(&[u8], &[&str]); 5] = [
        (
            b"SELECT 1;\n\nSELECT 1,\n  missing;",
            &[
                "bad.sql:4: column \"missing\"",
                "Statement: SELECT 1,\n  missing;",
            ],
        ),
        (
            b"CREATE TABLE t (a int);\nCOPY t FROM stdin;\n1\nx\n\\.\n",
            &["bad.sql:2: ", "COPY t, line 2, column a"],
        ),
        (
            b"SELECT 1;\nSELECT 'caf\xE9';",
            &["bad.sql:2: the file is not valid UTF-8", "Save it as UTF-8"],
        ),
        (
            b"BEGIN; CREATE TABLE t ();",
            &["bad.sql: a transaction is left open"],
        ),
        (b"PGDMP\x01", &["bad.sql is an archive", "pg_restore"]),
    ];
    for (script, expected) in cases {
        let file = write(folder.path(), "bad.sql", script);
        let message = refusal(
            lockpoint()
                .args(["--port", "0", "--init", &file, "--data"])
                .arg(&data),
        );
        assert!(
            expected.iter().all(|part| message.contains(part)),
            "{message}"
        );
        assert!(!data.exists());
    }
}

#[tokio::test]
async fn a_load_that_failed_or_was_killed_starts_again_from_nothing() {
    let (files, data) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let first_half =
        "CREATE ROLE app; CREATE TABLE t AS SELECT 1;\nCREATE DATABASE other;\nCHECKPOINT;\n";
    let file = write(
        files.path(),
        "init.sql",
        format!("{first_half}SELECT 1 / 0;"),
    );
    let arguments = ["--data", data.path().to_str().unwrap(), "--init", &file];
    assert!(
        refusal(lockpoint().args(["--port", "0"]).args(arguments)).contains("division by zero")
    );

    fs::write(
        &file,
        format!("{first_half}\\echo halfway\nSELECT pg_sleep(60);"),
    )
    .unwrap();
    let mut child = lockpoint()
        .args(["--port", "0"])
        .args(arguments)
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let progress = BufReader::new(child.stderr.take().unwrap())
        .lines()
        .find(|line| line.as_ref().unwrap() == "halfway");
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(progress.is_some());

    fs::write(&file, format!("{first_half}INSERT INTO t VALUES (2);")).unwrap();
    drop(Process::serve(&arguments));
    let process = Process::serve(&arguments[..2]);
    assert_eq!(
        value(&connect(&process.url).await, "SELECT count(*) FROM t").await,
        "2"
    );
}
