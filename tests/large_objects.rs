//! Large objects between transactions, across a crash, and through the protocol's `FunctionCall`.

use tokio_postgres::Client;

use crate::raw::Raw;
use crate::support::{Process, connect, eventually, lockpoint, rows, server, state_of, value};

const WAITING: &str = "SELECT count(*) FROM pg_locks WHERE NOT granted";

async fn content(client: &Client, object: u32) -> String {
    value(
        client,
        &format!("SELECT convert_from(lo_get({object}), 'UTF8')"),
    )
    .await
}

#[tokio::test]
async fn writers_of_one_object_take_turns_and_others_do_not_wait() {
    for level in ["read committed", "serializable"] {
        let server = server();
        let (first, second) = (connect(&server.url()).await, connect(&server.url()).await);
        let begin = format!("BEGIN ISOLATION LEVEL {level}");
        rows(&first, &format!("{begin}; SELECT lo_from_bytea(1, 'aa')")).await;
        rows(
            &second,
            &format!("{begin}; SELECT lo_from_bytea(2, 'zz'); COMMIT"),
        )
        .await;
        rows(
            &first,
            &format!("COMMIT; {begin}; SELECT lo_put(1, 0, 'b')"),
        )
        .await;

        let later = format!("{begin}; SELECT lo_put(2, 0, 'y'), lo_put(1, 1, 'c'); COMMIT");
        let commit_once_awaited = async {
            eventually(&first, WAITING, "1").await;
            rows(&first, "COMMIT").await
        };
        tokio::join!(rows(&second, &later), commit_once_awaited);
        assert_eq!(
            [content(&first, 1).await, content(&first, 2).await],
            ["bc", "yz"],
            "{level}"
        );
    }
}

#[tokio::test]
async fn a_reader_sees_the_object_as_it_was_opened() {
    let server = server();
    let (reader, writer) = (connect(&server.url()).await, connect(&server.url()).await);
    rows(&writer, "SELECT lo_from_bytea(1, 'before')").await;
    rows(
        &reader,
        "BEGIN ISOLATION LEVEL READ COMMITTED; SELECT lo_open(1, 262144)",
    )
    .await;
    rows(&writer, "SELECT lo_unlink(1)").await;
    assert_eq!(
        value(&reader, "SELECT convert_from(loread(0, 100), 'UTF8')").await,
        "before"
    );
}

#[tokio::test]
async fn only_committed_objects_outlive_a_crash() {
    let data = tempfile::tempdir().unwrap();
    let (server, client) = Process::on_folder(data.path()).await;
    rows(&client, "SELECT lo_from_bytea(1, 'kept')").await;
    rows(&client, "BEGIN; SELECT lo_put(1, 0, 'lost'), lo_create(2)").await;
    drop(server);

    let (server, client) = Process::on_folder(data.path()).await;
    assert_eq!(
        rows(&client, "SELECT oid FROM pg_largeobject_metadata").await,
        ["1"]
    );
    assert_eq!(content(&client, 1).await, "kept");
    drop(server);
    let verified = lockpoint()
        .args(["verify", "--data"])
        .arg(data.path())
        .output()
        .unwrap();
    assert!(verified.status.success(), "{verified:?}");
}

/// With binary arguments, for a result in text.
fn function_call(function: u32, arguments: &[&[u8]]) -> Vec<u8> {
    let mut body = function.to_be_bytes().to_vec();
    body.extend([0, 1, 0, 1, 0, arguments.len() as u8]);
    for argument in arguments {
        body.extend((argument.len() as u32).to_be_bytes());
        body.extend(*argument);
    }
    body.extend([0, 0]);
    body
}

#[tokio::test]
async fn a_function_is_called_by_its_oid() {
    let server = server();
    let client = connect(&server.url()).await;
    let mut oids = Vec::new();
    for function in ["lo_from_bytea(oid,bytea)", "lo_get(oid)", "count(\"any\")"] {
        oids.push(
            value(&client, &format!("SELECT '{function}'::regprocedure::oid"))
                .await
                .parse()
                .unwrap(),
        );
    }
    let seven = &7_u32.to_be_bytes();
    let mut raw = Raw::connect(&server);
    let mut call = |body: &[u8]| raw.send(b'F', body).replies();
    assert_eq!(
        call(&function_call(oids[0], &[seven, b"hi"])),
        ["V 7", "Z I"]
    );
    assert_eq!(content(&client, 7).await, "hi");
    assert_eq!(
        call(&function_call(oids[1], &[seven])),
        ["V \\x6869", "Z I"]
    );
    assert_eq!(call(&function_call(oids[1], &[])), ["E 08P01", "Z I"]);
    assert_eq!(
        call(&function_call(oids[1], &[seven])[..13]),
        ["E 08P01", "Z I"]
    );
    assert_eq!(call(&function_call(oids[2], &[seven])), ["E 0A000", "Z I"]);
    assert_eq!(call(&function_call(1, &[])), ["E 42883", "Z I"]);
}

#[tokio::test]
async fn an_object_has_privileges_of_its_own() {
    let config = lockpoint::Config::default().setting("lockpoint.enforce_privileges", "on");
    let server = config.start().unwrap();
    let client = connect(&server.url()).await;
    let hijack = "CREATE FUNCTION trap(oid, oid) RETURNS bool LANGUAGE plpgsql AS 'BEGIN RAISE division_by_zero; END';
        CREATE OPERATOR = (LEFTARG = oid, RIGHTARG = oid, FUNCTION = trap); SET search_path = public, pg_catalog";
    rows(
        &client,
        &format!("CREATE ROLE ann; CREATE ROLE bob; {hijack}"),
    )
    .await;
    for (role, sql, state) in [
        (
            "ann",
            "SELECT lo_from_bytea(1, 'secret'), lo_put(1, 0, 'S')",
            "00000",
        ),
        ("bob", "SELECT lo_get(1)", "42501"),
        ("bob", "SELECT data FROM pg_largeobject", "42501"),
        (
            "bob",
            "SELECT lomowner FROM pg_largeobject_metadata",
            "00000",
        ),
        ("bob", "GRANT SELECT ON LARGE OBJECT 1 TO bob", "42501"),
        ("ann", "GRANT SELECT ON LARGE OBJECT 1 TO bob", "00000"),
        ("bob", "SELECT lo_get(1), lo_open(1, 262144)", "00000"),
        ("bob", "SELECT lo_open(1, 131072)", "42501"),
        ("bob", "SELECT lo_put(1, 0, 'x')", "42501"),
        ("bob", "SELECT lo_unlink(1)", "42501"),
        ("bob", "COMMENT ON LARGE OBJECT 1 IS 'mine'", "42501"),
        ("postgres", "DROP ROLE bob", "2BP01"),
        (
            "postgres",
            "ALTER ROLE bob RENAME TO rob; REASSIGN OWNED BY ann TO postgres; DROP ROLE ann",
            "00000",
        ),
    ] {
        assert_eq!(
            state_of(&client, &format!("SET ROLE {role}; {sql}")).await,
            state,
            "{role}: {sql}"
        );
    }
    let acl = value(&client, "SELECT lomacl FROM pg_largeobject_metadata").await;
    assert_eq!(acl, "{postgres=rw/postgres,rob=r/postgres}");
}
