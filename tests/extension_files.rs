//! Extensions that are written in SQL, from the folder of `--extensions`.

use lockpoint::{Config, Server};
use tempfile::TempDir;
use tokio_postgres::Client;

use crate::support::{connect, lockpoint, refusal, rows, state_of, value};

const FILES: &[(&str, &str)] = &[
    (
        "base.control",
        "default_version = '1.0'\nschema = own  # always\ntrusted = true",
    ),
    (
        "base--1.0.sql",
        "\\echo Use CREATE EXTENSION \\quit
        CREATE FUNCTION home() RETURNS text LANGUAGE sql AS $$ SELECT '@extschema@ @extowner@' $$;",
    ),
    (
        "shop.control",
        "comment = 'a shop''s tables'\ndefault_version = '1.1'\nrequires = 'base'\nrelocatable = true",
    ),
    (
        "shop--1.0.sql",
        "CREATE TABLE item (id serial PRIMARY KEY, name text DEFAULT home(), is_ours bool);
        INSERT INTO item (is_ours) VALUES (true);
        SELECT pg_extension_config_dump('item', 'WHERE NOT is_ours');
        GRANT SELECT ON item TO PUBLIC;
        DO $$ BEGIN CREATE VIEW old AS SELECT id FROM item; END $$;",
    ),
    (
        "shop--1.0--1.1.sql",
        "DROP VIEW old; CREATE TYPE size AS ENUM ('small');",
    ),
    ("shop--1.1--2.0.sql", "ALTER TYPE size ADD VALUE 'large';"),
];

const MEMBERS: &str = "SELECT string_agg(name, ' ' ORDER BY name) FROM (
    SELECT CASE classid WHEN 'pg_class'::regclass THEN objid::regclass::text ELSE objid::regtype::text END AS name
    FROM pg_depend JOIN pg_extension e ON refobjid = e.oid WHERE deptype = 'e' AND extname = 'shop') members";

fn folder_of(files: &[(&str, &str)]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    folder
}

async fn start(config: Config, folder: &TempDir) -> (Server, Client) {
    let server = config.extensions(folder.path()).start().unwrap();
    let client = connect(&server.url()).await;
    (server, client)
}

#[tokio::test]
async fn an_extension_is_created_updated_moved_and_dropped_with_its_members() {
    let folder = folder_of(FILES);
    let data = tempfile::tempdir().unwrap();
    let config = Config::default().data(data.path().join("data"));
    let (server, client) = start(config.clone(), &folder).await;
    let available = "SELECT name, version, schema, requires FROM pg_available_extension_versions
        WHERE name IN ('base', 'shop') ORDER BY 1, 2";
    assert_eq!(
        rows(&client, available).await,
        [
            "base|1.0|own|NULL",
            "shop|1.0|NULL|{base}",
            "shop|1.1|NULL|{base}",
            "shop|2.0|NULL|{base}"
        ]
    );
    let path = "SELECT path FROM pg_extension_update_paths('shop') WHERE source = '1.0' AND target = '2.0'";
    assert_eq!(value(&client, path).await, "1.0--1.1--2.0");
    assert_eq!(state_of(&client, "CREATE EXTENSION shop").await, "42704");
    client
        .batch_execute("CREATE EXTENSION shop VERSION '1.0' CASCADE")
        .await
        .unwrap();
    assert_eq!(
        value(&client, "SELECT name FROM item").await,
        "own postgres"
    );
    assert_eq!(
        value(&client, "SHOW search_path").await,
        "\"$user\", public"
    );
    drop(server);

    let (_server, client) = start(config, &folder).await;
    let record = "SELECT extversion, extconfig::regclass[], extcondition, obj_description(oid, 'pg_extension'),
        (SELECT count(*) FROM pg_init_privs WHERE objoid = 'item'::regclass) FROM pg_extension WHERE extname = 'shop'";
    assert_eq!(
        value(&client, record).await,
        "1.0|{item}|{\"WHERE NOT is_ours\"}|a shop's tables|1"
    );
    assert_eq!(value(&client, MEMBERS).await, "item item_id_seq old");
    for (sql, state) in [
        ("DROP VIEW old", "2BP01"),
        ("DROP EXTENSION base", "2BP01"),
        ("ALTER EXTENSION base SET SCHEMA public", "0A000"),
        ("ALTER EXTENSION shop UPDATE TO '3.0'", "22023"),
        ("ALTER EXTENSION shop ADD TABLE item", "55000"),
        ("SELECT pg_extension_config_dump('item', '')", "0A000"),
        ("ALTER EXTENSION shop UPDATE TO '2.0'", "00000"),
        ("ALTER EXTENSION shop UPDATE", "22023"),
        (
            "CREATE TABLE extra (); ALTER EXTENSION shop ADD TABLE extra; ALTER EXTENSION shop DROP TYPE size",
            "00000",
        ),
        (
            "CREATE SCHEMA far; ALTER EXTENSION shop SET SCHEMA far",
            "00000",
        ),
    ] {
        assert_eq!(state_of(&client, sql).await, state, "{sql}");
    }
    assert_eq!(
        value(&client, MEMBERS).await,
        "far.extra far.item far.item_id_seq"
    );
    client
        .batch_execute("DROP EXTENSION base CASCADE; DROP SCHEMA far, own")
        .await
        .unwrap();
    assert_eq!(
        value(&client, "SELECT enum_range(NULL::size)").await,
        "{small,large}"
    );
}

#[tokio::test]
async fn a_fault_in_a_file_is_named_and_leaves_nothing_behind() {
    let folder = folder_of(&[
        ("typo.control", "default_version = '1'\nrelocateable = true"),
        ("broken.control", "default_version = '1'"),
        ("broken--1.sql", "CREATE TABLE half ();\n\nSELECT nothing;"),
        ("commits.control", "default_version = '1'"),
        ("commits--1.sql", "CREATE TABLE half (); COMMIT;"),
        (
            "in_c.control",
            "default_version = '1'\nmodule_pathname = '$libdir/in_c'",
        ),
        (
            "in_c--1.sql",
            "CREATE FUNCTION f() RETURNS int AS 'MODULE_PATHNAME' LANGUAGE c;",
        ),
        ("circle.control", "default_version = '1'\nrequires = circle"),
        ("circle--1.sql", ""),
        ("adopts.control", "default_version = '1'"),
        (
            "adopts--1.sql",
            "CREATE OR REPLACE VIEW planted AS SELECT 1 AS a;",
        ),
    ]);
    let (_server, client) = start(Config::default(), &folder).await;
    client
        .batch_execute("CREATE VIEW planted AS SELECT 2 AS a")
        .await
        .unwrap();
    for (extension, state, cause) in [
        (
            "typo",
            "42601",
            "typo.control:2: unrecognized parameter \"relocateable\"",
        ),
        ("broken", "42703", "\"broken--1.sql\", near line 3"),
        ("broken VERSION '2'", "22023", "no installation script"),
        (
            "broken VERSION '../1'",
            "22023",
            "invalid extension version",
        ),
        ("\"../broken\"", "22023", "invalid extension name"),
        ("commits", "0A000", "transaction control"),
        ("in_c", "0A000", "language \"c\""),
        ("circle CASCADE", "42P19", "cyclic dependency"),
        ("adopts", "55000", "not a member"),
        ("absent", "0A000", "not available"),
    ] {
        let error = client
            .batch_execute(&format!("CREATE EXTENSION {extension}"))
            .await
            .unwrap_err();
        let error = error.as_db_error().unwrap();
        let told = format!("{} {}", error.message(), error.where_().unwrap_or_default());
        assert!(
            error.code().code() == state && told.contains(cause),
            "{extension}: {error:?}"
        );
    }
    assert_eq!(
        value(
            &client,
            "SELECT to_regclass('half'), count(*) FROM pg_extension"
        )
        .await,
        "NULL|1"
    );

    let absent = folder.path().join("absent");
    let told = refusal(
        lockpoint()
            .args(["serve", "--memory", "--port", "0", "--extensions"])
            .arg(&absent),
    );
    assert!(
        told.contains("could not read the folder of extensions"),
        "{told}"
    );
}

#[tokio::test]
async fn only_a_trusted_extension_is_for_others_than_superusers() {
    let folder = folder_of(FILES);
    let (_server, client) = start(
        Config::default().setting("lockpoint.enforce_privileges", "on"),
        &folder,
    )
    .await;
    client
        .batch_execute("CREATE ROLE app; GRANT CREATE ON DATABASE postgres TO app; SET ROLE app")
        .await
        .unwrap();
    client.batch_execute("CREATE EXTENSION base").await.unwrap();
    let author = "SELECT own.home(), proowner::regrole FROM pg_proc WHERE proname = 'home'";
    assert_eq!(value(&client, author).await, "own app|postgres");
    assert_eq!(
        state_of(&client, "CREATE EXTENSION shop SCHEMA own").await,
        "42501"
    );
    assert_eq!(state_of(&client, "DROP EXTENSION base").await, "00000");
}
