//! A distributed transaction as text: one `NAME: SQL` to a line.

use std::str::FromStr;

use lockpoint_planner::parse::tokenize;
use lockpoint_types::{Error, Result};

/// At least one statement, and none that begins or ends a transaction. [`str::parse`] reads one.
#[derive(Debug)]
pub struct Script {
    pub(super) lines: Vec<Line>,
}

#[derive(Debug)]
pub(super) struct Line {
    pub number: usize,
    pub site: String,
    pub sql: String,
}

/// Names become part of a prepared transaction's identifier.
pub(super) fn is_site_name(name: &str) -> bool {
    !name.is_empty()
        && name
            .chars()
            .all(|it| it.is_alphanumeric() || "_-.".contains(it))
}

impl Script {
    /// In order of first appearance.
    pub(super) fn sites(&self) -> Vec<String> {
        let mut sites = Vec::new();
        for line in &self.lines {
            if !sites.contains(&line.site) {
                sites.push(line.site.clone());
            }
        }
        sites
    }
}

impl FromStr for Script {
    type Err = Error;

    fn from_str(text: &str) -> Result<Script> {
        let mut lines = Vec::new();
        for (line, number) in text.lines().map(str::trim).zip(1..) {
            if line.is_empty() || line.starts_with('#') || line.starts_with("--") {
                continue;
            }
            let flaw = |message: &str| Error::syntax(format!("line {number}: {message}"));
            let parts = line
                .split_once(':')
                .map(|(site, sql)| (site.trim(), sql.trim()));
            let (site, sql) = parts
                .filter(|(site, sql)| is_site_name(site) && !sql.is_empty())
                .ok_or_else(|| {
                    flaw("expected NAME: SQL")
                        .hint("Each statement stands on one line, after the name of its site.")
                })?;
            if controls_transaction(sql).map_err(|error| flaw(error.message()))? {
                return Err(flaw("a script cannot begin or end a transaction")
                    .hint("The whole script is one transaction."));
            }
            lines.push(Line {
                number,
                site: site.to_owned(),
                sql: sql.to_owned(),
            });
        }
        if lines.is_empty() {
            Err(Error::syntax("the script has no statement"))
        } else {
            Ok(Script { lines })
        }
    }
}

/// Goes by tokens, as a site may know statements that our grammar does not.
fn controls_transaction(sql: &str) -> Result<bool> {
    let tokens = tokenize(sql)?;
    let words: Vec<&str> = tokens.iter().map(|token| token.syntax()).collect();
    Ok(words
        .split(|word| *word == ";")
        .any(|statement| match statement {
            ["rollback", rest @ ..] => !rest.contains(&"to"),
            ["begin" | "start" | "commit" | "end" | "abort", ..]
            | ["prepare", "transaction", ..] => true,
            _ => false,
        }))
}
