use lockpoint_types::SqlState;

use super::{MAX_DEPTH, expression, statements, tokenize, type_name};
use crate::ast::{Ddl, ExprKind, Literal, Statement};

/// The tree of a statement without its positions, so that two spellings can be compared.
fn shape(sql: &str) -> String {
    let tree = format!(
        "{:?}",
        statements(sql).unwrap_or_else(|error| panic!("{sql}: {error:?}"))[0].statement
    );
    let mut parts = tree.split(" at: ");
    let first = parts.next().unwrap_or_default().to_owned();
    parts.fold(first, |shape, part| {
        shape + part.trim_start_matches(|ch: char| ch.is_ascii_digit())
    })
}

fn state(sql: &str) -> SqlState {
    statements(sql).expect_err(sql).state()
}

#[test]
fn operators_group_as_in_postgresql() {
    let cases = [
        ("-a ^ 2", "(-a) ^ 2"),
        ("~ 1 + 2", "~ (1 + 2)"),
        ("a ~ b || c", "(a ~ b) || c"),
        ("a>=-1", "a >= (-1)"),
        ("1-+2", "1 - (+2)"),
        ("a ||/* it's */b", "a || b"),
        ("not a = b is null", "not ((a = b) is null)"),
        ("a or b and not c", "a or (b and (not c))"),
        ("a between 1 and 2 and b", "(a between 1 and 2) and b"),
        ("a like b || c", "a ~~ (b || c)"),
        ("-1::int", "-(1::int)"),
        ("a + b at time zone c", "a + (b at time zone c)"),
        ("a isnull", "a is null"),
        ("a not in (select 1)", "not (a = any (select 1))"),
        ("((select 1) + 1)", "(select 1) + 1"),
        ("((select 1) union select 2)", "(select 1 union select 2)"),
        (
            "1 union select 2 intersect select 3",
            "1 union (select 2 intersect select 3)",
        ),
    ];
    for (written, grouped) in cases {
        assert_eq!(
            shape(&format!("select {written}")),
            shape(&format!("select {grouped}")),
            "{written}"
        );
    }
}

#[test]
fn strings_have_their_values() {
    let cases = [
        ("'it''s \\'", "it's \\"),
        ("'one' -- more\n ' two'", "one two"),
        (r"E'\xc3\xa9\'\101\n'", "é'A\n"),
        ("E'a'\n'\\''", "a'"),
        (r"E'\ud83d\ude00'", "😀"),
        ("U&'d!0061t!+000061' UESCAPE '!'", "data"),
        ("$a$ $$..?1 $a$", " $$..?1 "),
    ];
    for (sql, value) in cases {
        assert_eq!(
            expression(sql).unwrap().kind,
            ExprKind::Literal(Literal::String(value.to_owned())),
            "{sql}"
        );
    }
}

#[test]
fn type_spellings_become_catalog_names() {
    let cases = [
        ("double precision[]", "pg_catalog.float8[]", &[][..]),
        ("char", "pg_catalog.bpchar", &[1]),
        ("national character varying(3)", "pg_catalog.varchar", &[3]),
        (
            "timestamp(2) with time zone",
            "pg_catalog.timestamptz",
            &[2],
        ),
        (
            "interval minute to second(1)",
            "pg_catalog.interval",
            &[0x1800, 1],
        ),
        ("\"char\"", "char", &[]),
    ];
    for (sql, name, modifiers) in cases {
        let ty = type_name(sql).unwrap();
        assert_eq!(
            (ty.to_string().as_str(), &ty.modifiers[..]),
            (name, modifiers)
        );
    }
}

#[test]
fn malformed_text_is_a_syntax_error() {
    let cases = [
        "update t set a = 1 end where id = 1",
        "select 1a",
        "select $1a",
        "select a < b = c",
        "select 1 as \"\"",
        "select * from a join b",
        "select 'open",
        "select * from (select 1 into t) s",
        "create table t (a int null not null)",
    ];
    for sql in cases {
        assert_eq!(state(sql), SqlState::SYNTAX_ERROR, "{sql}");
    }
}

#[test]
fn delegated_statements_are_lowered() {
    let cases = [
        ("END WORK AND CHAIN", "Transaction(Commit { chain: true })"),
        (
            "abort and no chain",
            "Transaction(Rollback { chain: false })",
        ),
        (
            "rollback work to savepoint A",
            r#"Transaction(RollbackTo("a"))"#,
        ),
        ("savepoint \"A\"", r#"Transaction(Savepoint("A"))"#),
        ("release savepoint", r#"Transaction(Release("savepoint"))"#),
        ("deallocate prepare", r#"Deallocate(Some("prepare"))"#),
        ("deallocate prepare all", "Deallocate(None)"),
        ("deallocate \"all\"", r#"Deallocate(Some("all"))"#),
        ("close all", "Close(None)"),
        ("discard temporary", "Discard(Temporary)"),
        ("listen int", r#"Listen("int")"#),
        ("unlisten *", "Unlisten(None)"),
        ("unlisten \"*\"", r#"Unlisten(Some("*"))"#),
        (
            "notify a, $$b$$",
            r#"Notify { channel: "a", payload: "b" }"#,
        ),
    ];
    for (sql, tree) in cases {
        assert_eq!(shape(sql), tree, "{sql}");
    }
}

/// `sqlparser` alone accepts most of these. PostgreSQL's error is at the `^`.
#[test]
fn delegated_statements_are_refused_at_the_right_token() {
    let cases = [
        "commit ^tran",
        "commit and no^",
        "rollback and no chain ^to a",
        "rollback to ^to",
        "savepoint ^'a'",
        "release savepoint ^select",
        "close ^; select 1",
        "listen a^.b",
        "unlisten ^1",
        "notify ^left, 1",
        "notify a, ^b",
        "discard ^a",
    ];
    for marked in cases {
        let error = statements(&marked.replace('^', "")).expect_err(marked);
        assert_eq!(error.state(), SqlState::SYNTAX_ERROR, "{marked}");
        assert_eq!(
            error.fields().position,
            marked.find('^').map(|at| at as u32),
            "{marked}"
        );
    }
}

#[test]
fn tokens_end_where_they_do_in_postgresql() {
    let cases: [(&str, &[&str]); 6] = [
        ("1..10", &["1", "..", "10"]),
        ("(t)._x", &["(", "t", ")", ".", "_x"]),
        ("a?1 #-- b", &["a", "?", "1", "#"]),
        ("1 -- a\r+ 2", &["1", "+", "2"]),
        ("B\"x..\" b'0'\n'1' X'\\41'", &["b", "x..", "b01", "x\\41"]),
        ("'|/* ._ ?1' U&\"d\\0061t\"", &["|/* ._ ?1", "dat"]),
    ];
    for (sql, expected) in cases {
        let tokens = tokenize(sql).unwrap();
        let (end, tokens) = tokens.split_last().unwrap();
        let texts: Vec<&str> = tokens.iter().map(|token| &*token.text).collect();
        assert_eq!(texts, expected, "{sql}");
        assert_eq!(end.at as usize, sql.len());
    }
}

#[test]
fn missing_features_are_refused() {
    for sql in [
        "create rule r as on select to t do nothing",
        "copy t from '/file'",
    ] {
        assert_eq!(state(sql), SqlState::FEATURE_NOT_SUPPORTED, "{sql}");
    }
}

#[test]
fn select_into_creates_a_table() {
    let parsed =
        statements("; with w as (select 1) select (select 2) into t from w union select 3 ;")
            .unwrap();
    assert!(
        matches!(&parsed[0].statement, Statement::Ddl(ddl) if matches!(**ddl, Ddl::CreateTableAs(_)))
    );
    assert_eq!((parsed.len(), parsed[0].range.start), (1, 2));
}

#[test]
fn lists_may_be_long_but_trees_not_deep() {
    assert!(statements(&format!("select a in (0{})", ", 1".repeat(60_000))).is_ok());
    assert!(statements(&format!("select a{}", " or a = 1".repeat(2 * MAX_DEPTH))).is_ok());
    let chain = " + 1".repeat(MAX_DEPTH / 2);
    let too_deep = [
        format!("select 1{chain}{chain}"),
        format!("select ((1{chain}){chain})"),
        format!("select 1{}", " union select 1".repeat(MAX_DEPTH)),
    ];
    for sql in too_deep {
        assert_eq!(state(&sql), SqlState::STATEMENT_TOO_COMPLEX);
    }
}
