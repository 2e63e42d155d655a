//! States that no statement can bring about, made here by editing the catalog.

use crate::admin::{Damage, verify};
use crate::console::Console;
use crate::ddl::Editor;
use crate::instance::ConnectRequest;
use crate::session::Session;
use crate::settings::Settings;
use crate::startup;
use std::rc::Rc;
use std::sync::Arc;

use lockpoint_planner::catalog::{Definition, Entries, RelationKind, UserTypeKind};
use lockpoint_planner::stored::StoredSql;
use lockpoint_txn::Store;
use lockpoint_txn::storage::Options;
use lockpoint_txn::storage::folder::FaultyFolder;
use lockpoint_types::{Oid, SqlState};

fn start(disk: &FaultyFolder) -> Rc<Session> {
    let options = Options {
        background: false,
        ..Options::default()
    };
    let instance = startup::open_store(
        Store::open(Arc::new(disk.clone()), options).unwrap(),
        Settings::default(),
    )
    .unwrap();
    instance.confirm().unwrap();
    let request = ConnectRequest {
        user: "postgres".into(),
        database: "postgres".into(),
        settings: Vec::new(),
        address: None,
    };
    Session::open(&instance, request, Rc::new(Console::default())).unwrap()
}

fn run(session: &Session, sql: &str) -> SqlState {
    let outcome = session.simple_query(sql).inspect_err(|_| session.fail());
    outcome.map_or_else(|error| error.state(), |_| SqlState::SUCCESSFUL_COMPLETION)
}

fn must_run(session: &Session, sql: &str) {
    assert_eq!(run(session, sql), SqlState::SUCCESSFUL_COMPLETION, "{sql}");
}

fn oid_of(session: &Session, name: &str) -> Oid {
    session.catalog().objects_named(name).next().unwrap().oid()
}

fn redefine(session: &Session, name: &str, change: impl FnOnce(&mut Definition)) {
    let editor = Editor::new(session);
    let edit = || {
        let mut object = editor.check_out(oid_of(session, name))?;
        change(&mut object.definition);
        editor.install(object);
        Ok(())
    };
    session.in_own_transaction(edit).unwrap();
}

fn damage(disk: &FaultyFolder) -> Vec<Damage> {
    verify(
        Arc::new(disk.crash()),
        Rc::new(Console::default()),
        &mut |_| {},
    )
    .unwrap()
    .damage
}

/// Leaves the index with none of its entries, as if another collator had put them elsewhere.
fn make_by_older_collator(session: &Session, index: &str) {
    let editor = Editor::new(session);
    let oid = oid_of(session, index);
    let age = || {
        let relation = editor.replace_storage(oid)?;
        assert!(matches!(
            relation.as_index().unwrap().entries,
            Entries::Collated { .. }
        ));
        editor.set_entries(
            oid,
            Entries::Collated {
                version: "older".to_owned(),
            },
        )
    };
    session.in_own_transaction(age).unwrap();
}

#[test]
fn an_index_of_another_collator_is_rebuilt_at_the_next_start() {
    let disk = FaultyFolder::new(0);
    let session = start(&disk);
    must_run(
        &session,
        "CREATE TABLE t (name text COLLATE \"de-x-icu\"); INSERT INTO t VALUES ('a'), ('B')",
    );
    must_run(
        &session,
        "CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false)",
    );
    must_run(
        &session,
        "CREATE UNIQUE INDEX by_name ON t (name COLLATE caseless)",
    );
    make_by_older_collator(&session, "by_name");

    let disk = disk.crash();
    assert_eq!(
        run(&start(&disk), "INSERT INTO t VALUES ('b')"),
        SqlState::UNIQUE_VIOLATION
    );
    assert!(damage(&disk).is_empty());
}

#[test]
fn a_unique_index_that_cannot_be_rebuilt_stops_writes_until_the_duplicate_is_deleted() {
    let disk = FaultyFolder::new(0);
    let session = start(&disk);
    must_run(
        &session,
        "CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false)",
    );
    must_run(
        &session,
        "CREATE TABLE t (n int, name text COLLATE caseless); CREATE UNIQUE INDEX by_name ON t (name)",
    );
    must_run(&session, "INSERT INTO t VALUES (1, 'a')");
    let emptied = || {
        Editor::new(&session)
            .replace_storage(oid_of(&session, "by_name"))
            .map(drop)
    };
    session.in_own_transaction(emptied).unwrap();
    must_run(&session, "INSERT INTO t VALUES (2, 'A')");
    make_by_older_collator(&session, "by_name");

    let session = start(&disk.crash());
    must_run(
        &session,
        "DO $$ BEGIN ASSERT (SELECT count(*) FROM t WHERE name = 'a') = 2; END $$",
    );
    assert_eq!(
        run(&session, "INSERT INTO t VALUES (3, 'b')"),
        SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE
    );
    must_run(
        &session,
        "DELETE FROM t WHERE n = 2; REINDEX INDEX by_name; INSERT INTO t VALUES (3, 'b')",
    );
}

#[test]
fn verify_notices_a_value_that_its_type_cannot_read() {
    let disk = FaultyFolder::new(0);
    let session = start(&disk);
    must_run(
        &session,
        "CREATE TYPE mood AS ENUM ('low', 'high'); CREATE TABLE t AS SELECT ARRAY['high'::mood] AS moods",
    );
    redefine(&session, "mood", |definition| {
        let Definition::Type(mood) = definition else {
            panic!("not a type")
        };
        let UserTypeKind::Enum(members) = &mut Arc::make_mut(mood).kind else {
            panic!("not an enum")
        };
        members.pop();
    });
    let found = damage(&disk);
    assert!(
        matches!(&found[..], [only] if only.problem.contains("column \"moods\" cannot be read")),
        "{found:?}"
    );
}

#[test]
fn verify_notices_a_definition_that_does_not_bind() {
    let disk = FaultyFolder::new(0);
    let session = start(&disk);
    must_run(&session, "CREATE VIEW v AS SELECT 1");
    redefine(&session, "v", |definition| {
        let Definition::Relation(relation) = definition else {
            panic!("not a relation")
        };
        let RelationKind::View(view) = &mut Arc::make_mut(relation).kind else {
            panic!("not a view")
        };
        view.sql = StoredSql::text("SELECT gone.f()");
    });
    let found = damage(&disk);
    assert!(
        matches!(&found[..], [only] if only.problem.contains("\"v\" does not bind")),
        "{found:?}"
    );
}
