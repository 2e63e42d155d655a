//! What the published `sqlparser` cannot hold, construct by construct.
//!
//! Each line of `gaps.txt` is a reason for a rule or a repair of our own. After an upgrade, a failure
//! names the gaps that have closed. A construct with none left is to be handed over, in
//! `src/parse/delegated.rs`, and our rule for it deleted.

use lockpoint_planner::parse;
use lockpoint_types::SqlState;
use sqlparser::ast::Statement;
use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

struct Gap {
    construct: &'static str,
    fault: Fault,
    sql: String,
}

/// How `sqlparser` differs from PostgreSQL on a text.
enum Fault {
    /// PostgreSQL parses it.
    Refuses,
    /// To PostgreSQL it is a syntax error.
    Accepts,
    /// Both parse it, but `sqlparser`'s tree has this wrong part.
    Misreads(&'static str),
    /// Both refuse it, but only PostgreSQL points at this offset.
    Misplaces(usize),
}

fn gaps() -> Vec<Gap> {
    let mut gaps = Vec::new();
    let mut construct = "";
    for line in include_str!("gaps.txt").lines() {
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let Some(case) = line.strip_prefix("    ") else {
            construct = line;
            continue;
        };
        let (verb, rest) = case.split_once(' ').unwrap();
        let (sql, wrong_part) = rest.split_once(" ⇒ ").unwrap_or((rest, ""));
        let sql = sql.trim().replace('⏎', "\n");
        let fault = match verb {
            "refuses" => Fault::Refuses,
            "accepts" => Fault::Accepts,
            "misreads" if !wrong_part.is_empty() => Fault::Misreads(wrong_part),
            "misplaces" => Fault::Misplaces(sql.find('▸').unwrap()),
            _ => panic!("not a gap: {line}"),
        };
        gaps.push(Gap {
            construct,
            fault,
            sql: sql.replace('▸', ""),
        });
    }
    gaps
}

/// One whole statement. `Parser::parse_sql` would drop all that follows a stray `END`.
fn read_with_sqlparser(sql: &str) -> Result<Statement, ParserError> {
    let mut parser = Parser::new(&PostgreSqlDialect {}).try_with_sql(sql)?;
    let statement = parser.parse_statement()?;
    parser.expect_token(&Token::EOF)?;
    Ok(statement)
}

#[test]
fn sqlparser_still_has_each_gap() {
    let mut closed = Vec::new();
    for gap in gaps() {
        let is_open = match (gap.fault, read_with_sqlparser(&gap.sql)) {
            (Fault::Refuses, read) => read.is_err(),
            (Fault::Accepts, read) => read.is_ok(),
            (Fault::Misreads(part), read) => {
                read.is_ok_and(|tree| format!("{tree:?}").contains(part))
            }
            (Fault::Misplaces(offset), read) => read.is_err_and(|error| {
                !error
                    .to_string()
                    .ends_with(&format!("Column: {}", offset + 1))
            }),
        };
        if !is_open {
            closed.push(format!("{}: {}", gap.construct, gap.sql));
        }
    }
    assert!(
        closed.is_empty(),
        "sqlparser has changed on:\n{}",
        closed.join("\n")
    );
}

#[test]
fn our_grammar_has_none_of_them() {
    let mut shared = Vec::new();
    for gap in gaps() {
        let is_right = match (gap.fault, parse::statements(&gap.sql)) {
            (Fault::Refuses | Fault::Misreads(_), parsed) => parsed.is_ok(),
            (Fault::Accepts, parsed) => {
                parsed.is_err_and(|error| error.state() == SqlState::SYNTAX_ERROR)
            }
            (Fault::Misplaces(offset), parsed) => {
                parsed.is_err_and(|error| error.fields().position == Some(offset as u32))
            }
        };
        if !is_right {
            shared.push(format!("{}: {}", gap.construct, gap.sql));
        }
    }
    assert!(
        shared.is_empty(),
        "we too are wrong on:\n{}",
        shared.join("\n")
    );
}
