//! Roles and the definitions of databases are part of the transaction that changes them.

use std::rc::Rc;
use std::sync::Arc;

use lockpoint::Console;
use lockpoint_executor::admin::storage_error;
use lockpoint_executor::settings::Settings;
use lockpoint_executor::startup;
use lockpoint_executor::{ConnectRequest, Session};
use lockpoint_storage::folder::FaultyFolder;
use lockpoint_storage::{Options, Store};
use lockpoint_types::Result;
use tokio_postgres::Client;

use crate::support::{Process, connect, eventually, lockpoint, rows, server, state_of, value};

const SETUP: &str = "CREATE ROLE old; CREATE ROLE member IN ROLE old";

/// The comment is too long for a page of the tree.
const WORK: &str = "CREATE ROLE app LOGIN; ALTER ROLE app SET work_mem = '8MB'; DROP ROLE old;
    DO $$ BEGIN EXECUTE format('COMMENT ON ROLE app IS %L', repeat('x', 6000)); END $$;
    ALTER DATABASE postgres SET app.mode = 'live'; ALTER DATABASE shop OWNER TO app;
    ALTER DATABASE shop RENAME TO store; CREATE TABLE t (); ALTER TABLE t OWNER TO app";

const STATE: &str = "SELECT concat_ws(' ',
    (SELECT array_agg(rolname ORDER BY rolname) FROM pg_roles WHERE oid > 16384),
    (SELECT count(*) FROM pg_auth_members WHERE member <> 'pg_monitor'::regrole),
    (SELECT array_agg(setconfig[1] ORDER BY setrole) FROM pg_db_role_setting),
    (SELECT length(description) FROM pg_shdescription WHERE objoid > 16384),
    (SELECT datname || ':' || datdba::regrole FROM pg_database WHERE oid > 16384),
    (SELECT tableowner FROM pg_tables WHERE tablename = 't'))";

const BEFORE: &str = "{member,old} 1 shop:postgres";
const AFTER: &str = "{app,member} 0 {app.mode=live,work_mem=8MB} 6000 store:app app";

async fn set_up(client: &Client) {
    rows(client, "CREATE DATABASE shop").await;
    rows(client, SETUP).await;
}

#[tokio::test]
async fn changes_are_private_until_the_commit_and_go_with_a_rollback() {
    let server = server();
    let client = connect(&server.url()).await;
    let other = connect(&server.url()).await;
    set_up(&client).await;
    for undo in ["ROLLBACK", "ROLLBACK TO s; COMMIT"] {
        rows(&client, &format!("BEGIN; SAVEPOINT s; {WORK}")).await;
        assert_eq!(value(&client, STATE).await, AFTER);
        assert_eq!(value(&other, STATE).await, BEFORE);
        rows(&client, undo).await;
        assert_eq!(value(&client, STATE).await, BEFORE);
    }
    rows(&client, WORK).await;
    assert_eq!(value(&other, STATE).await, AFTER);
    let renamed = connect(&server.url_of("store")).await;
    assert_eq!(value(&renamed, "SELECT current_database()").await, "store");
}

#[tokio::test]
async fn a_prepared_transaction_keeps_its_changes_and_locks_through_crashes() {
    for (decision, outcome) in [("COMMIT", AFTER), ("ROLLBACK", BEFORE)] {
        let folder = tempfile::tempdir().unwrap();
        let (server, client) = Process::on_folder(folder.path()).await;
        set_up(&client).await;
        rows(&client, &format!("BEGIN; {WORK}; PREPARE TRANSACTION 'p'")).await;
        drop(server);

        let (server, client) = Process::on_folder(folder.path()).await;
        assert_eq!(value(&client, STATE).await, BEFORE);
        let elsewhere = connect(&format!("{}?dbname=template1", server.url)).await;
        for rival in [&client, &elsewhere] {
            rows(rival, "SET lock_timeout = 20").await;
            for sql in [
                "CREATE ROLE app",
                "GRANT old TO postgres",
                "CREATE DATABASE store",
                "DROP DATABASE shop",
                "ALTER DATABASE postgres RESET ALL",
            ] {
                assert_eq!(state_of(rival, sql).await, "55P03", "{sql}");
            }
        }
        rows(&client, &format!("{decision} PREPARED 'p'")).await;
        assert_eq!(value(&client, STATE).await, outcome);
        drop(server);

        let (_server, client) = Process::on_folder(folder.path()).await;
        assert_eq!(value(&client, STATE).await, outcome);
    }
}

#[tokio::test]
async fn concurrent_changes_wait_and_none_is_lost() {
    let server = server();
    let first = connect(&server.url()).await;
    let watcher = connect(&server.url()).await;
    set_up(&first).await;
    for database in ["postgres", "shop"] {
        let second = connect(&server.url_of(database)).await;
        rows(&first, "ALTER DATABASE postgres RESET ALL").await;
        rows(&first, "BEGIN; ALTER DATABASE postgres SET a.first = 1").await;
        rows(&second, "CREATE ROLE unrelated; DROP ROLE unrelated").await;
        let commit = async {
            let is_running = "SELECT count(*) FROM pg_stat_activity WHERE query LIKE 'ALTER%second%' AND state = 'active'";
            eventually(&watcher, is_running, "1").await;
            rows(&first, "COMMIT").await
        };
        tokio::join!(
            rows(&second, "ALTER DATABASE postgres SET a.second = 2"),
            commit
        );
        assert_eq!(
            value(&first, "SELECT setconfig FROM pg_db_role_setting").await,
            "{a.first=1,a.second=2}"
        );
    }
}

#[tokio::test]
async fn a_role_is_not_dropped_under_what_comes_to_depend_on_it() {
    let server = server();
    let dropper = connect(&server.url()).await;
    set_up(&dropper).await;
    let creator = connect(&server.url_of("shop")).await;
    rows(&dropper, "SET lock_timeout = 20").await;
    for work in [
        "SET LOCAL ROLE old; CREATE TABLE t ()",
        "CREATE TABLE t (); GRANT SELECT ON t TO old",
        "ALTER DATABASE shop OWNER TO old",
    ] {
        rows(&creator, &format!("BEGIN; {work}")).await;
        assert_eq!(state_of(&dropper, "DROP ROLE old").await, "55P03", "{work}");
        rows(&dropper, "ALTER ROLE old LOGIN").await;
        rows(&creator, "ROLLBACK").await;
    }
    rows(&dropper, "DROP ROLE old").await;
}

#[tokio::test]
async fn a_role_keeps_the_instant_and_the_admins_that_it_was_given() {
    let server = server();
    let client = connect(&server.url()).await;
    assert_eq!(
        state_of(&client, "CREATE ROLE r VALID UNTIL 'soon'").await,
        "22007"
    );
    rows(
        &client,
        "SET TimeZone = 'Asia/Tokyo'; CREATE ROLE r VALID UNTIL '2030-01-01' ADMIN postgres",
    )
    .await;
    rows(&client, "SET TimeZone = 'UTC'").await;
    let facts = "SELECT rolvaliduntil, admin_option FROM pg_roles JOIN pg_auth_members ON roleid = oid WHERE rolname !~ '^pg_'";
    assert_eq!(value(&client, facts).await, "2029-12-31 15:00:00+00|t");
}

#[tokio::test]
async fn memberships_form_no_circle_and_predefined_roles_stay_as_they_are() {
    let server = server();
    let client = connect(&server.url()).await;
    rows(
        &client,
        &format!("{SETUP}; CREATE ROLE third IN ROLE member"),
    )
    .await;
    for (sql, state) in [
        ("GRANT third TO old", "0LP01"),
        ("GRANT old TO old", "0LP01"),
        ("GRANT old TO third", "00000"),
        ("ALTER ROLE pg_monitor LOGIN", "42939"),
        ("ALTER ROLE pg_monitor RENAME TO watcher", "42939"),
    ] {
        assert_eq!(state_of(&client, sql).await, state, "{sql}");
    }
}

#[tokio::test]
async fn a_restore_to_the_middle_of_a_commit_has_none_of_it() {
    let desk = tempfile::tempdir().unwrap();
    let command = |arguments: &str| {
        let mut command = lockpoint();
        command.current_dir(&desk).args(arguments.split(' '));
        command
    };
    let server = Process::start(&mut command("serve --port 0 --data db --archive archive"));
    let client = connect(&server.url).await;
    set_up(&client).await;
    rows(&client, "SELECT lockpoint.backup('full')").await;
    rows(&client, WORK).await;
    rows(&client, "SELECT lockpoint.backup('log')").await;

    let log = String::from_utf8(command("wal --data db").output().unwrap().stdout).unwrap();
    assert!(log.contains("drop role old"), "{log}");
    let last_commit = log
        .lines()
        .rfind(|line| line.contains(" commit at "))
        .unwrap();
    let position = last_commit.split(' ').next().unwrap();
    for (name, until, outcome) in [
        ("early", format!(" --until {position}"), BEFORE),
        ("whole", String::new(), AFTER),
    ] {
        let restore = format!("restore --archive archive --data {name}{until}");
        assert!(command(&restore).output().unwrap().status.success());
        let (_copy, client) = Process::on_folder(&desk.path().join(name)).await;
        assert_eq!(value(&client, STATE).await, outcome);
    }
}

fn store_on(disk: &FaultyFolder) -> Result<Store> {
    let options = Options {
        segment_bytes: 32 << 10,
        background: false,
        ..Options::default()
    };
    Store::open(Arc::new(disk.clone()), options).map_err(storage_error)
}

fn session_on(disk: &FaultyFolder) -> Result<Rc<Session>> {
    let instance = startup::open_store(store_on(disk)?, Settings::default())?;
    instance.confirm()?;
    let request = ConnectRequest {
        user: "postgres".into(),
        database: "postgres".into(),
        settings: Vec::new(),
        address: None,
    };
    Session::open(&instance, request, Rc::new(Console::default()))
}

fn answer(session: &Session, query: &str) -> String {
    let keep = format!("SELECT set_config('test.answer', ({query}), false)");
    session.simple_query(&keep).unwrap();
    session.show("test.answer").unwrap()
}

#[test]
fn a_power_cut_at_any_moment_keeps_all_of_a_transaction_or_none() {
    for cut in 0.. {
        let disk = FaultyFolder::new(cut);
        let session = session_on(&disk).unwrap();
        session.simple_query("CREATE DATABASE shop").unwrap();
        session.simple_query(SETUP).unwrap();
        disk.fail_after(cut);
        let is_acknowledged = session.simple_query(WORK).is_ok();
        let is_finished = is_acknowledged && session.simple_query("CHECKPOINT").is_ok();

        let state = answer(&session_on(&disk.crash()).unwrap(), STATE);
        assert!(
            state == AFTER || (state == BEFORE && !is_acknowledged),
            "cut {cut}: {state}"
        );
        if is_finished {
            return;
        }
    }
}

/// The labels are as the release of format 1 wrote them.
fn disk_of_format_1(seed: u64) -> FaultyFolder {
    let roles = r#"{"Roles":[
        {"oid":10,"name":"postgres","attributes":["login","superuser"],"connection_limit":-1,"valid_until":"soon",
         "member_of":{},"settings":[["work_mem","8MB"]],"comment":null},
        {"oid":16400,"name":"app","attributes":["bypassrls","createdb","inherit"],"connection_limit":3,
         "valid_until":"2030-01-01 09:00+09","member_of":{"10":true},"settings":[],"comment":"ours"}]}"#;
    let database = r#"{"Database":{"oid":5,"name":"postgres","owner":16400,"is_template":false,
        "allow_connections":true,"connection_limit":-1,"settings":[["app.mode","live"]],"comment":null}}"#;
    let disk = FaultyFolder::new(seed);
    let store = store_on(&disk).unwrap();
    for label in [roles, database] {
        store.create_space(label.as_bytes(), None).unwrap();
    }
    disk
}

#[test]
fn the_roles_of_format_1_carry_over_wherever_that_is_cut_off() {
    let facts = "SELECT concat_ws(' ', rolbypassrls, rolcreatedb, rolcanlogin, rolconnlimit, rolvaliduntil,
            shobj_description(oid, 'pg_authid'), pg_has_role(oid, 10, 'member with admin option'),
            (SELECT datdba::regrole FROM pg_database), current_setting('app.mode'), current_setting('work_mem'))
        FROM pg_roles WHERE rolname = 'app'";
    for cut in 0.. {
        let disk = disk_of_format_1(cut);
        disk.fail_after(cut);
        let is_finished = session_on(&disk).is_ok();

        let disk = disk.crash();
        let session = session_on(&disk).unwrap();
        let expected = "t t f 3 2030-01-01 00:00:00+00 ours t app live 8MB";
        assert_eq!(answer(&session, facts), expected, "cut {cut}");
        session
            .simple_query("ALTER ROLE app RENAME TO later; CREATE ROLE new")
            .unwrap();
        let newest = "SELECT string_agg(rolname, ' ' ORDER BY oid) FROM pg_roles WHERE oid > 16384";
        assert_eq!(
            answer(&session_on(&disk.crash()).unwrap(), newest),
            "later new"
        );
        if is_finished {
            return;
        }
    }
}
