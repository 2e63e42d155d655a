//! Compares plans, and the lock that each scan takes, with the golden files in `planner/tests/plans`.
//!
//! A file is a script of paragraphs. A paragraph is SQL, and then the rows that it gives under a line
//! of `----`. With `LOCKPOINT_UPDATE_PLANS` set, the files are rewritten, to be reviewed as a diff.
//! Estimates are left out, unless a paragraph asks for them with `(COSTS)`.

use std::path::Path;
use std::{env, fs};

use tokio_postgres::Client;

use crate::support::{connect, rows, server, test_each_file};

test_each_file! {
    check("planner/tests/plans", "plans"):
    access_paths, costs, indexes, joins, order, rewrites, subqueries, writes,
}

const RULE: &str = "\n----\n";

async fn check(file: &Path) {
    let server = server();
    let client = connect(&server.url()).await;
    let golden = fs::read_to_string(file).unwrap();
    let mut script = Vec::new();
    let mut differences = Vec::new();
    for expected in golden.trim_end().split("\n\n") {
        let actual = run_paragraph(&client, expected).await;
        if actual != expected {
            differences.push(format!("expected:\n{expected}\n\nactual:\n{actual}\n"));
        }
        script.push(actual);
    }
    if env::var_os("LOCKPOINT_UPDATE_PLANS").is_some() {
        fs::write(file, script.join("\n\n") + "\n").unwrap();
        return;
    }
    assert!(
        differences.is_empty(),
        "{}\nIf this is intended, run again with LOCKPOINT_UPDATE_PLANS=1 and review the diff.",
        differences.join("\n")
    );
}

/// The paragraph as it should read now.
async fn run_paragraph(client: &Client, paragraph: &str) -> String {
    let sql = paragraph.split_once(RULE).map_or(paragraph, |(sql, _)| sql);
    let mut lines = rows(client, sql).await;
    if !sql.contains("(COSTS)") {
        lines = lines.iter().map(|line| without_estimates(line)).collect();
    }
    if lines.is_empty() {
        sql.to_owned()
    } else {
        format!("{sql}{RULE}{}", lines.join("\n"))
    }
}

fn without_estimates(line: &str) -> String {
    match line.split_once("  (cost=") {
        Some((node, rest)) => format!("{node}{}", rest.split_once(')').unwrap().1),
        None => line.to_owned(),
    }
}
