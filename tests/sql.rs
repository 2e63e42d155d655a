//! Runs the sqllogictest files in `tests/sql`, each in a database of its own.
//!
//! With `LOCKPOINT_REFERENCE` set to a PostgreSQL URL they run there instead, which proves their expected values.
//! With `LOCKPOINT_RECORD` set to one, its answers are written into the files.

use std::path::Path;
use std::{env, fmt};

use sqllogictest::{
    AsyncDB, DBOutput, DefaultColumnType, Runner, default_column_validator, default_normalizer,
    default_validator,
};
use tokio_postgres::{Client, SimpleQueryMessage};

use crate::support::{connect, rows, server, test_each_file, text_rows};

test_each_file! {
    check("tests/sql", "slt"):
    administration, event_triggers, publications_and_statistics, transaction_ids,
    aggregates_and_casts, catalog, collation_derivation, collation_reach, collations,
    condition_order, datetime, definitions, extensions, foreign_key_types, fixtures, functions, grouping,
    identity, indexes, intarray_and_cube, joins, json, ltree, migrations, multiranges_and_money,
    numbers, operators, pgcrypto,
    privileges, privileges_on_definitions, privileges_on_roles, privileges_on_rules,
    privileges_on_other_objects,
    procedural, queries, resolution, routines, row_security, settings,
    stored_sql, strings, subqueries, tablefunc_and_moddatetime, tables, text_matching, text_search,
    traversal, trigger_order, triggers, types, vector, views, windows, with, writes,
    newer_catalogs, newer_constraints, newer_intervals, newer_partitions, newer_temporal_keys,
    newer_literals, newer_merge, newer_returning, newer_roles,
    backslashes, geometry, inheritance, large_objects, partitions, rules, user_multiranges, xml,
    names_of_later_versions, newer_functions, newer_sql_json,
}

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

async fn check(file: &Path) {
    let stem = file.file_stem().unwrap().to_string_lossy();
    // The answers in these files are PostgreSQL 18's.
    let own = if stem.starts_with("newer_") {
        lockpoint::Config::default().postgres(18).start().unwrap()
    } else {
        server()
    };
    let recording = env::var("LOCKPOINT_RECORD").ok();
    let url = recording
        .clone()
        .or(env::var("LOCKPOINT_REFERENCE").ok())
        .unwrap_or_else(|| own.url());
    let admin = connect(&url).await;
    let name = format!("slt_{}_{stem}", std::process::id());
    rows(&admin, &format!("CREATE DATABASE \"{name}\"")).await;

    let url = format!("{}/{name}", url.rsplit_once('/').unwrap().0);
    let mut runner = Runner::new(|| async { Ok(Database(connect(&url).await)) });
    let outcome = if recording.is_some() {
        runner
            .update_test_file(
                file,
                " ",
                default_validator,
                default_normalizer,
                default_column_validator,
            )
            .await
    } else {
        runner.run_file_async(file).await.map_err(Into::into)
    };

    rows(&admin, &format!("DROP DATABASE \"{name}\" WITH (FORCE)")).await;
    if let Err(failure) = outcome {
        panic!("{failure}");
    }
}
