//! `lockpoint.inject`: each fault leaves what the real one would.

use lockpoint::Server;

use crate::raw::{Raw, VERSION_3};
use crate::support::server;

/// A server with a table, the connection that has injected a fault, and another.
fn injected(arguments: &str) -> (Server, Raw, Raw) {
    let server = server();
    let (mut test, app) = (Raw::connect(&server), Raw::connect(&server));
    let setup = "SET lockpoint.wait_notice = 0; CREATE TABLE t (id int PRIMARY KEY)";
    assert_eq!(
        test.query(&format!("{setup}; SELECT lockpoint.inject({arguments})"))[4..],
        ["C SELECT 1", "Z I"]
    );
    (server, test, app)
}

fn count(raw: &mut Raw) -> String {
    raw.query("SELECT count(*) FROM t").swap_remove(1)
}

#[test]
fn an_error_fails_the_block_and_frees_its_locks_as_often_as_asked() {
    for (fault, error) in [
        ("serialization_failure", "E 40001"),
        ("deadlock", "E 40P01"),
        ("lock_timeout", "E 55P03"),
    ] {
        let (_server, mut test, mut app) = injected(&format!("'{fault}', 'update t %', 2"));
        assert_eq!(
            test.query("UPDATE t SET id = 2")[0],
            "C UPDATE 0",
            "the injector is spared"
        );
        assert_eq!(
            app.query("BEGIN; INSERT INTO t VALUES (1); UPDATE t SET id = 2")[2..],
            [error, "Z E"]
        );
        assert_eq!(count(&mut test), "D 0");
        app.query("ROLLBACK");
        assert_eq!(
            app.run("UPDATE t SET id = 2").sync(),
            ["1", "2", error, "Z I"]
        );
        assert_eq!(app.query("UPDATE t SET id = 2"), ["C UPDATE 0", "Z I"]);
    }
}

#[test]
fn a_failed_commit_ends_the_transaction() {
    let (_server, mut test, mut app) = injected("'serialization_failure', 'COMMIT', 1");
    app.query("BEGIN; SAVEPOINT s; INSERT INTO t VALUES (1)");
    assert_eq!(app.query("commit;"), ["E 40001", "Z I"]);
    assert_eq!(count(&mut test), "D 0");
}

#[test]
fn a_disconnect_rolls_back_without_a_word() {
    let (_server, mut test, mut app) = injected("'disconnect', 'COMMIT', 1");
    app.query("BEGIN; INSERT INTO t VALUES (1)");
    assert_eq!(app.query("COMMIT"), ["closed"]);
    assert_eq!(count(&mut test), "D 0");
}

#[test]
fn a_lost_reply_hides_a_commit_that_happened() {
    let (server, mut test, mut app) = injected("'lost_commit_reply', 'INSERT%', 3");
    assert_eq!(
        app.query("BEGIN; INSERT INTO t VALUES (1); INSERT INTO t VALUES (2)")
            .last()
            .unwrap(),
        "Z T"
    );
    assert_eq!(app.query("COMMIT"), ["closed"]);
    assert_eq!(
        Raw::connect(&server).query("INSERT INTO t VALUES (3)"),
        ["closed"]
    );
    assert_eq!(
        Raw::connect(&server).run("INSERT INTO t VALUES (4)").sync(),
        ["closed"]
    );
    assert_eq!(count(&mut test), "D 4");
}

#[test]
fn a_fault_stays_in_its_database_and_can_be_withdrawn() {
    let (server, mut test, mut app) = injected("'deadlock', '%', 100");
    let mut elsewhere = Raw::dial(server.address());
    elsewhere
        .start(VERSION_3, "user postgres database template1")
        .replies();
    assert_eq!(elsewhere.query("SELECT")[2], "C SELECT 1");
    assert_eq!(app.query("SELECT")[0], "E 40P01");
    test.query("SELECT lockpoint.inject('deadlock', '%', 0)");
    assert_eq!(count(&mut app), "D 0");
    for (arguments, error) in [
        ("'flood'", "E 22023"),
        ("'deadlock', '%', -1", "E 22023"),
        (r"'deadlock', 'a\'", "E 22025"),
    ] {
        assert_eq!(
            test.query(&format!("SELECT lockpoint.inject({arguments})"))[1],
            error
        );
    }
}

#[test]
#[cfg(debug_assertions)]
fn a_panic_ends_one_transaction_and_nothing_else() {
    let (_server, mut test, mut app) = injected("'panic', 'DELETE%', 1");
    assert_eq!(
        app.query("BEGIN; INSERT INTO t VALUES (1); DELETE FROM t")[2..],
        ["E XX000", "Z E"]
    );
    assert_eq!(count(&mut test), "D 0");
    assert_eq!(
        app.query("ROLLBACK; INSERT INTO t VALUES (1)"),
        ["C ROLLBACK", "C INSERT 0 1", "Z I"]
    );
}
