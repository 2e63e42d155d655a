use std::sync::{Arc, LazyLock};

use lockpoint_types::{DefaultEnv, Library, Oid, builtins, io};

use super::*;
use crate::Authority;
use crate::catalog::{Catalog, PG_CATALOG, Relation};
use crate::statistics::{Conditions, Methods, Statistics, TableStatistics};

/// A database without tables or roles.
struct Empty;

impl Statistics for Empty {
    fn row_count(&self, _: &Relation) -> u64 {
        0
    }

    fn of(&self, _: &Arc<Relation>) -> Result<Option<Arc<TableStatistics>>> {
        Ok(None)
    }

    fn conditions(&self) -> Conditions {
        Conditions {
            reads_lock: true,
            cache_bytes: 1e9,
            enabled: Methods::default(),
        }
    }
}

impl Authority for Empty {
    fn enforces_privileges(&self) -> bool {
        false
    }

    fn check_usage(&self, _: Oid) -> Result<()> {
        Ok(())
    }

    fn current_role(&self) -> Oid {
        0
    }

    fn bypasses_row_security(&self, _: Oid) -> bool {
        true
    }

    fn has_rights_of(&self, _: Oid, _: Oid) -> bool {
        true
    }

    fn accepts_filtering(&self) -> bool {
        true
    }

    fn is_replica(&self) -> bool {
        false
    }
}

/// The parameters with which a template of `first` runs `then`, if it does.
fn parameters(first: &str, then: &str) -> Option<String> {
    static LIBRARY: LazyLock<Library> =
        LazyLock::new(|| Library::new(builtins::all().iter().copied()));
    let cx = Context {
        catalog: &Catalog::default(),
        search_path: &[PG_CATALOG],
        temp_schema: None,
        database: "test",
        library: &LIBRARY,
        env: &DefaultEnv::default(),
        statistics: &Empty,
        authority: &Empty,
        is_stored_sql: false,
    };
    let texts = [first, then].map(|it| format!("WITH t AS (SELECT generate_series(1, 9) a) {it}"));
    let [shape, other] = [0, 1].map(|position| Shape::of(&texts[position]).unwrap());
    assert_eq!(shape.key, other.key);
    let ast::Statement::Dml(statement) = parse::statements(shape.text).unwrap().remove(0).statement
    else {
        panic!("{first} is no query");
    };
    let example = Example {
        shape: &shape,
        statement: &statement,
        plan: &crate::plan_statement(cx, &statement, Inputs::default()).unwrap(),
        transient_reads: &|| 0,
    };
    let differing: Vec<usize> = (0..shape.literals.len())
        .filter(|&position| shape.written(position) != other.written(position))
        .collect();
    let (template, plan) = Template::of(cx, example, &differing).unwrap().unwrap();
    if !template.fits(&other) {
        return None;
    }
    let values = template.parameters(cx, &other).unwrap()?;
    let texts = values.iter().zip(plan.parameters);
    let texts = texts.map(|(value, ty)| io::to_text(value, ty, cx.env).unwrap());
    Some(texts.collect::<Vec<_>>().join(" "))
}

#[test]
fn literals_of_every_kind_become_parameters() {
    for (first, then, expected) in [
        ("SELECT a + 1 FROM t", "SELECT a + -7 FROM t", "-7"),
        (
            "SELECT 3000000000, 1.5",
            "SELECT 4000000000, 2e1",
            "4000000000 20",
        ),
        (
            "SELECT FROM t WHERE a = '1'",
            "SELECT FROM t WHERE a = ' 02'",
            "2",
        ),
        (
            "SELECT date '2024-01-01' + 1",
            "SELECT date '2024-02-28' + 2",
            "2024-03-01",
        ),
        (
            "SELECT FROM t WHERE a IN (1, 2)",
            "SELECT FROM t WHERE a IN (3, 2)",
            "{3,2}",
        ),
        (
            "SELECT FROM t JOIN t u USING (a) WHERE a::text = 'x' LIMIT 5",
            "SELECT FROM t JOIN t u USING (a) WHERE a::text = 'it''s' LIMIT 5",
            "it's",
        ),
    ] {
        assert_eq!(parameters(first, then).as_deref(), Some(expected), "{then}");
    }
}

#[test]
fn a_literal_that_decides_or_fails_takes_the_ordinary_path() {
    for (first, then) in [
        (
            "SELECT a, -a FROM t ORDER BY 1",
            "SELECT a, -a FROM t ORDER BY 2",
        ),
        (
            "SELECT 1, a FROM t GROUP BY 1, a",
            "SELECT 1, a FROM t GROUP BY 9, a",
        ),
        ("SELECT 'a'::\"varchar\"(1)", "SELECT 'a'::\"varchar\"(2)"),
        ("SELECT FROM t LIMIT 1", "SELECT FROM t LIMIT 2"),
        ("SELECT FROM t WHERE 1 = 1", "SELECT FROM t WHERE 1 = 2"),
        ("SELECT 6 / 2", "SELECT 6 / 0"),
        ("SELECT '1'::int4", "SELECT 'one'::int4"),
    ] {
        assert_eq!(parameters(first, then), None, "{then}");
    }
}
