//! The migration of a folder that holds every kind of object. `complete/make` wrote it with the released build, and
//! recorded that build's answers to `complete/questions.sql`.

use std::fs;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use lockpoint::Console;
use lockpoint_executor::admin::{storage_error, verify};
use lockpoint_executor::settings::Settings;
use lockpoint_executor::startup;
use lockpoint_executor::{ConnectRequest, Instance, Session};
use lockpoint_storage::folder::{FaultyFolder, Folder};
use lockpoint_storage::{Options, Store};
use lockpoint_types::Result;

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/formats/complete/1");
const QUESTIONS: &str = include_str!("complete/questions.sql");
const ANSWERS: &str = include_str!("complete/1/answers.txt");

fn disk_with(folder: &Path, seed: u64) -> FaultyFolder {
    let disk = FaultyFolder::new(seed);
    for entry in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap()) {
        let file = disk.open(entry.file_name().to_str().unwrap()).unwrap();
        file.write_at(0, &fs::read(entry.path()).unwrap()).unwrap();
        file.sync().unwrap();
    }
    disk.sync().unwrap();
    disk
}

fn open(disk: &FaultyFolder) -> Result<Arc<Instance>> {
    let options = Options {
        background: false,
        ..Options::default()
    };
    let store = Store::open(Arc::new(disk.clone()), options).map_err(storage_error)?;
    startup::open_store(store, Settings::default())
}

struct Client(Rc<Session>);

impl Client {
    fn of(instance: &Arc<Instance>, database: &str) -> Client {
        let settings = [
            ("lock_timeout", "1"),
            ("default_transaction_isolation", "read committed"),
        ];
        let request = ConnectRequest {
            user: "postgres".into(),
            database: database.into(),
            settings: settings
                .map(|(name, value)| (name.into(), value.into()))
                .into(),
            address: None,
        };
        Client(Session::open(instance, request, Rc::new(Console::default())).unwrap())
    }

    fn try_run(&self, sql: &str) -> Result<()> {
        self.0
            .simple_query(sql)
            .map(drop)
            .inspect_err(|_| self.0.fail())
    }

    fn run(&self, sql: &str) {
        self.try_run(sql)
            .unwrap_or_else(|error| panic!("{sql}: {error:?}"));
    }

    fn state_of(&self, sql: &str) -> String {
        self.try_run(sql).unwrap_err().state().code().to_owned()
    }

    fn ask(&self, question: &str) -> String {
        self.run(&format!("SELECT set_config('formats.answer', string_agg(q::text, ' '), false) FROM ({question}) q"));
        self.0.show("formats.answer").unwrap()
    }

    /// It answers as the released build did, and rightly where that one did not.
    fn check_answers(&self) {
        assert_eq!(QUESTIONS.lines().count(), ANSWERS.lines().count());
        for (question, answer) in QUESTIONS.lines().zip(ANSWERS.lines()) {
            assert_eq!(self.ask(question), answer, "{question}");
        }
        let misread = "kind::text <> 'v' || n % 100 OR several::text <> ARRAY[kind]::text";
        assert_eq!(
            self.ask(&format!(
                "SELECT count(*), count(*) FILTER (WHERE {misread}) FROM kinds"
            )),
            "(60,0)"
        );
        assert_eq!(
            self.ask("SELECT n FROM kinds WHERE kind IN ('v15', 'v29') ORDER BY n"),
            "(15) (29) (115) (129)"
        );
        assert_eq!(self.ask("SELECT * FROM codes ORDER BY 1"), "(1) (2)");
        assert_eq!(
            self.ask("SELECT shop.span_multirange(during) FROM shop.item WHERE id = 1"),
            "(\"{[1,2)}\")"
        );
    }

    fn end_prepared(&self) -> Result<()> {
        for (name, decision) in [("to commit", "COMMIT"), ("to roll back", "ROLLBACK")] {
            if self.ask(&format!(
                "SELECT count(*) FROM pg_prepared_xacts WHERE gid = '{name}'"
            )) == "(1)"
            {
                self.try_run(&format!("{decision} PREPARED '{name}'"))?;
            }
        }
        Ok(())
    }

    /// Its definitions are in force, and follow renames.
    fn check_definitions(&self) {
        self.run("ALTER SCHEMA shop RENAME TO store; ALTER TYPE store.mood RENAME VALUE 'level' TO 'even'");
        self.run("ALTER FUNCTION store.twice RENAME TO double; ALTER TABLE store.log RENAME what TO entry");
        assert_eq!(
            self.ask("SELECT * FROM promised, held, late"),
            "(7.00,14,7)"
        );
        self.run("INSERT INTO store.item (owner, name) VALUES (2, 'new'); UPDATE store.item SET price = 2 WHERE name = 'new'");
        assert_eq!(
            self.ask("SELECT mood, doubled, note FROM store.item WHERE name = 'new'"),
            "(even,4.00,dearer)"
        );
        assert_eq!(self.state_of("UPDATE store.cheap SET price = 9"), "44000");
        assert_eq!(self.state_of("UPDATE store.item SET price = 0"), "23514");
        assert_eq!(
            self.state_of("UPDATE store.item SET during = '[1,3)'"),
            "23P01"
        );
        assert_eq!(
            self.state_of("UPDATE store.owner SET login = 'ANN' WHERE id = 2"),
            "23505"
        );
        assert_eq!(self.state_of("TABLE never"), "42P01");
        self.run("CALL store.note('kept'); ALTER TYPE kind ADD VALUE 'v31' BEFORE 'other'");
        assert_eq!(self.ask("TABLE store.log"), "(kept)");
    }
}

fn assert_sound(disk: &FaultyFolder) {
    let verdict = verify(
        Arc::new(disk.clone()),
        Rc::new(Console::default()),
        &mut |_| {},
    )
    .unwrap();
    assert!(verdict.damage.is_empty(), "{verdict:?}");
}

fn check_whole(disk: &FaultyFolder) {
    let instance = open(disk).unwrap();
    let client = Client::of(&instance, "postgres");
    client.check_answers();
    assert_eq!(client.ask("SELECT current_setting('work_mem')"), "(9MB)");
    assert_eq!(
        client.state_of("SELECT FROM shop.item WHERE id = 2 FOR SHARE NOWAIT"),
        "55P03"
    );
    assert_eq!(
        client.state_of("ALTER SCHEMA shop RENAME TO store"),
        "55006"
    );
    Client::of(&instance, "twin").check_answers();

    client.end_prepared().unwrap();
    client.check_definitions();
    assert_sound(&disk.crash());
}

#[test]
fn the_folder_answers_as_it_did() {
    check_whole(&disk_with(&Path::new(FIXTURE).join("data"), 0));
}

#[test]
fn the_archive_restores_to_the_same() {
    let scratch = tempfile::tempdir().unwrap();
    super::copy(FIXTURE.as_ref(), scratch.path());
    super::run(scratch.path(), "restore --archive archive --data restored");
    check_whole(&disk_with(&scratch.path().join("restored"), 0));
}

/// Opening the folder, ending its prepared transactions and rewinding to its snapshot each migrate a part.
fn migrate_everything(disk: &FaultyFolder) -> Result<()> {
    let instance = open(disk)?;
    let client = Client::of(&instance, "postgres");
    client.end_prepared()?;
    client.try_run("SELECT lockpoint.rewind('earlier')")
}

#[test]
fn a_loss_of_power_at_any_point_of_the_migration_loses_nothing() {
    let data = Path::new(FIXTURE).join("data");
    for operations in 0.. {
        let disk = disk_with(&data, operations);
        disk.fail_after(operations);
        let is_done = migrate_everything(&disk).is_ok();

        let disk = disk.crash();
        let instance =
            open(&disk).unwrap_or_else(|error| panic!("after {operations} operations: {error:?}"));
        Client::of(&instance, "twin").check_answers();
        let client = Client::of(&instance, "postgres");
        client.end_prepared().unwrap();
        let is_rewound = client.ask("SELECT to_regclass('late') IS NULL") == "(t)";
        assert!(is_rewound || !is_done);
        if !is_rewound {
            client.check_definitions();
            client.run("SELECT lockpoint.rewind('earlier')");
        }
        client.check_answers();
        if is_done {
            assert!(
                operations > 20,
                "the migration took only {operations} operations"
            );
            return assert_sound(&disk.crash());
        }
    }
}

/// `indexes/make` wrote the folder with the released build.
#[test]
fn indexes_that_were_only_recorded_are_built() {
    let disk = disk_with(&Path::new(FIXTURE).join("../../indexes/data"), 0);
    let instance = open(&disk).unwrap();
    let client = Client::of(&instance, "postgres");
    let scans = |index| {
        client.ask(&format!(
            "SELECT idx_scan FROM pg_stat_user_indexes WHERE indexrelname = '{index}'"
        ))
    };
    for (condition, index, expected_scans) in [
        ("id = 77", "t_id", "(1)"),
        ("title LIKE '% 77'", "t_title", "(1)"),
        ("tags @> '{77}'", "t_tags", "(1)"),
        ("doc @> '{\"n\": 77}'", "t_doc", "(1)"),
        ("during @> 77", "t_during", "(1)"),
        (
            "CASE id WHEN 77 THEN 1 / (id - 7) = 0 END",
            "t_unbuildable",
            "(0)",
        ),
    ] {
        assert_eq!(
            client.ask(&format!("SELECT id FROM t WHERE {condition}")),
            "(77)"
        );
        assert_eq!(scans(index), expected_scans, "{index}");
    }
    // An index that could not be built stays a mere record, and stands in the way of no row.
    client.run("INSERT INTO t (id) VALUES (7)");

    // The constraint holds while a prepared transaction keeps its index as it was, and afterwards.
    let book = |room| format!("INSERT INTO booking VALUES ({room}, '[4,9)')");
    assert_eq!(client.state_of(&book(1)), "23P01");
    assert_eq!(client.state_of(&book(2)), "55P03");
    client.run(&book(3));
    client.run("COMMIT PREPARED 'booked'");
    for room in 1..=3 {
        assert_eq!(client.state_of(&book(room)), "23P01");
    }
    assert_eq!(
        client.ask("SELECT room FROM booking WHERE during @> 8"),
        "(3)"
    );
    assert_eq!(scans("apart"), "(1)");
    assert_sound(&disk.crash());
}
