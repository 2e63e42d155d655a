//! Runs the sqllogictest files in `tests/sql`, each in a database of its own.
//!
//! With `LOCKPOINT_REFERENCE` set to a PostgreSQL URL they run there instead, which proves their expected values.
//! With `LOCKPOINT_RECORD` set to one, its answers are written into the files. `LOCKPOINT_ONLY` picks files by name.

use std::path::{Path, PathBuf};
use std::{env, fmt, fs};

use sqllogictest::{AsyncDB, DBOutput, DefaultColumnType, Runner};
use tokio_postgres::{Client, SimpleQueryMessage};

use crate::support::{connect, server, text_rows};

struct Database(Client);

/// Only the SQLSTATE is compared; the message is there for whoever reads a failure.
#[derive(Debug)]
struct Failure(tokio_postgres::Error);

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.as_db_error() {
            Some(error) if env::var_os("LOCKPOINT_RECORD").is_some() => {
                write!(f, "SQLSTATE {}", error.code().code())
            }
            Some(error) => write!(f, "SQLSTATE {}: {}", error.code().code(), error.message()),
            None => self.0.fmt(f),
        }
    }
}

impl std::error::Error for Failure {}

#[async_trait::async_trait]
impl AsyncDB for Database {
    type Error = Failure;
    type ColumnType = DefaultColumnType;

    async fn run(&mut self, sql: &str) -> Result<DBOutput<DefaultColumnType>, Failure> {
        let messages = self.0.simple_query(sql).await.map_err(Failure)?;
        Ok(match messages.first() {
            Some(SimpleQueryMessage::RowDescription(columns)) => {
                let mut rows = text_rows(&messages);
                // An empty line would end the expected result.
                rows.iter_mut().flatten().for_each(|text| {
                    *text = if text.trim().is_empty() {
                        "(empty)".to_owned()
                    } else {
                        text.replace('\n', "\\n")
                    }
                });
                DBOutput::Rows {
                    types: vec![DefaultColumnType::Text; columns.len()],
                    rows,
                }
            }
            Some(SimpleQueryMessage::CommandComplete(count)) => DBOutput::StatementComplete(*count),
            _ => DBOutput::StatementComplete(0),
        })
    }

    async fn shutdown(&mut self) {}
}

fn files() -> Vec<PathBuf> {
    let only = env::var("LOCKPOINT_ONLY").unwrap_or_default();
    let entries = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/sql")).unwrap();
    let mut files: Vec<PathBuf> = entries.map(|entry| entry.unwrap().path()).collect();
    files.retain(|file| file.file_name().unwrap().to_string_lossy().contains(&only));
    files.sort();
    files
}

#[tokio::test]
async fn files_give_their_expected_results() {
    let (own, recording) = (server(), env::var("LOCKPOINT_RECORD").ok());
    let url = recording
        .clone()
        .or(env::var("LOCKPOINT_REFERENCE").ok())
        .unwrap_or_else(|| own.url());
    let (admin, files, mut failures) = (connect(&url).await, files(), Vec::new());
    assert!(!files.is_empty(), "no file in tests/sql matches");
    for file in files {
        let name = format!(
            "slt_{}_{}",
            std::process::id(),
            file.file_stem().unwrap().to_string_lossy()
        );
        admin
            .batch_execute(&format!("CREATE DATABASE \"{name}\""))
            .await
            .unwrap();
        let url = format!("{}/{name}", url.rsplit_once('/').unwrap().0);
        let mut runner = Runner::new(|| async { Ok(Database(connect(&url).await)) });
        if recording.is_some() {
            use sqllogictest::{default_column_validator, default_normalizer, default_validator};
            runner
                .update_test_file(
                    &file,
                    " ",
                    default_validator,
                    default_normalizer,
                    default_column_validator,
                )
                .await
                .unwrap();
        } else if let Err(failure) = runner.run_file_async(&file).await {
            failures.push(failure.to_string());
        }
        admin
            .batch_execute(&format!("DROP DATABASE \"{name}\" WITH (FORCE)"))
            .await
            .unwrap();
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}
