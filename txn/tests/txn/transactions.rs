//! Snapshots, savepoints, waiting and reclaiming, through the public interface.

use lockpoint_txn::lock::{ESCALATE_AT, Mode, Target};
use lockpoint_txn::storage::folder::MemoryFolder;
use lockpoint_txn::{
    AccessMode, AdvisoryKey, AdvisoryMode, Connection, Control, Database, Error, Isolation, Latest,
    Protocol, RowMode, Wait,
};

use crate::*;

struct Fixture {
    folder: Arc<MemoryFolder>,
    manager: Manager,
    database: Arc<Database>,
}

impl Fixture {
    /// Holds `a = 1` and `b = 1`.
    fn new() -> Fixture {
        let folder = Arc::new(MemoryFolder::default());
        let manager = open(folder.clone()).unwrap();
        let fixture = Fixture {
            folder,
            database: manager.create_database(b"test", None).unwrap(),
            manager,
        };
        fixture.change(&[("a", Some("1")), ("b", Some("1"))]);
        fixture
    }

    fn begin(&self, isolation: Isolation) -> Transaction {
        Connection::new(self.database.clone(), 0).begin(isolation)
    }

    fn change(&self, changes: &[(&str, Option<&str>)]) {
        let transaction = self.begin(Isolation::Serializable);
        for (key, value) in changes {
            write_unlocked(&transaction, key.as_bytes(), value.map(str::as_bytes)).unwrap();
        }
        commit(&transaction).unwrap();
    }

    fn folder_bytes(&self) -> u64 {
        self.folder
            .list()
            .unwrap()
            .iter()
            .map(|name| self.folder.open(name).unwrap().size().unwrap())
            .sum()
    }
}

/// `a=1 b=1`.
fn shown(transaction: &Transaction, view: View) -> String {
    let pair =
        |(key, value): (Vec<u8>, Vec<u8>)| String::from_utf8([key, value].join(&b'=')).unwrap();
    contents(transaction, view)
        .unwrap()
        .into_iter()
        .map(pair)
        .collect::<Vec<_>>()
        .join(" ")
}

fn lock(
    transaction: &Transaction,
    key: &'static str,
    mode: RowMode,
) -> impl Future<Output = Result<()>> {
    transaction.lock_key(KEYS, key.as_bytes(), mode, Wait::Block)
}

#[test]
fn each_level_reads_what_it_promises() {
    let fixture = Fixture::new();
    let levels = [
        Isolation::ReadCommitted,
        Isolation::RepeatableRead,
        Isolation::Serializable,
    ];
    let readers = levels.map(|level| fixture.begin(level));
    readers[2].configure(Isolation::Serializable, AccessMode::ReadOnly);
    let seen = || {
        readers
            .each_ref()
            .map(|reader| shown(reader, reader.view()))
    };

    let writer = fixture.begin(Isolation::Serializable);
    assert!(
        writer.view().needs_locks() && !readers.iter().any(|reader| reader.view().needs_locks())
    );
    write_unlocked(&writer, b"a", Some(b"2")).unwrap();
    write_unlocked(&writer, b"b", None).unwrap();
    write_unlocked(&writer, b"c", Some(b"2")).unwrap();
    assert_eq!(seen(), ["a=1 b=1"; 3]);
    commit(&writer).unwrap();
    assert_eq!(seen(), ["a=2 c=2", "a=1 b=1", "a=1 b=1"]);
}

#[test]
fn a_statement_sees_earlier_writes_of_its_transaction_but_not_its_own() {
    for level in [
        Isolation::ReadCommitted,
        Isolation::RepeatableRead,
        Isolation::Serializable,
    ] {
        let fixture = Fixture::new();
        let transaction = fixture.begin(level);
        let first = transaction.view();
        write_unlocked(&transaction, b"a", Some(b"2")).unwrap();
        let second = transaction.view();
        write_unlocked(&transaction, b"a", Some(b"3")).unwrap();
        write_unlocked(&transaction, b"b", None).unwrap();
        let latest = |key: &[u8]| {
            transaction
                .latest(&second, TREE, key, &mut Vec::new())
                .unwrap()
        };
        assert_eq!(
            [latest(b"a"), latest(b"b")],
            [true, false].map(|exists| Latest::OwnChange { exists })
        );
        let seen = [first, second, transaction.view()].map(|view| shown(&transaction, view));
        assert_eq!(seen, ["a=1 b=1", "a=2 b=1", "a=3"]);
    }
}

#[test]
fn only_repeatable_read_refuses_a_row_that_moved_on() {
    for (level, is_refused) in [
        (Isolation::ReadCommitted, false),
        (Isolation::RepeatableRead, true),
    ] {
        let fixture = Fixture::new();
        let transaction = fixture.begin(level);
        let (view, mut value) = (transaction.view(), Vec::new());
        assert_eq!(
            transaction.latest(&view, TREE, b"a", &mut value).unwrap(),
            Latest::Same
        );
        fixture.change(&[("a", Some("2")), ("b", None)]);
        assert_eq!(
            transaction.latest(&view, TREE, b"a", &mut value).unwrap(),
            Latest::Changed
        );
        assert_eq!(value, b"2");
        assert_eq!(
            transaction.latest(&view, TREE, b"b", &mut value).unwrap(),
            Latest::Deleted
        );
        assert_eq!(
            matches!(
                transaction.admit(Latest::Changed),
                Err(Error::WriteConflict { .. })
            ),
            is_refused
        );
    }
}

#[test]
fn a_savepoint_frees_later_locks_except_at_serializable() {
    for (level, is_freed) in [
        (Isolation::ReadCommitted, true),
        (Isolation::Serializable, false),
    ] {
        let fixture = Fixture::new();
        let (transaction, other) = (fixture.begin(level), fixture.begin(level));
        at_once(lock(&transaction, "a", RowMode::Exclusive)).unwrap();
        write_unlocked(&transaction, b"a", Some(b"2")).unwrap();
        let savepoint = transaction.savepoint();
        at_once(lock(&transaction, "b", RowMode::KeyExclusive)).unwrap();
        write_unlocked(&transaction, b"b", None).unwrap();
        transaction.roll_back_to(savepoint).unwrap();
        assert_eq!(shown(&transaction, transaction.view()), "a=2 b=1");
        assert!(poll(lock(&other, "a", RowMode::Shared)).is_pending());
        assert_eq!(
            poll(lock(&other, "b", RowMode::Shared)).is_ready(),
            is_freed
        );
    }
}

#[test]
fn a_victim_keeps_its_age_for_one_retry() {
    let fixture = Fixture::new();
    let connections = [1, 2].map(|pid| Connection::new(fixture.database.clone(), pid));
    // Each round, the first connection begins first. The second is younger, unless it is retrying.
    for expected_victim in [2, 1] {
        let [first, second] = connections
            .each_ref()
            .map(|connection| connection.begin(Isolation::Serializable));
        at_once(lock(&first, "a", RowMode::Exclusive)).unwrap();
        at_once(lock(&second, "b", RowMode::Exclusive)).unwrap();
        let mut waits = [
            Box::pin(lock(&first, "b", RowMode::Shared)),
            Box::pin(lock(&second, "a", RowMode::Shared)),
        ];
        assert!(poll(&mut waits[2 - expected_victim]).is_pending());
        assert!(matches!(
            at_once(&mut waits[expected_victim - 1]),
            Err(Error::Deadlock(_))
        ));
        assert_eq!(
            fixture.database.recent_deadlocks()[0].deadlock.cycle[0]
                .waiter
                .pid,
            expected_victim as i32
        );
        [&first, &second][expected_victim - 1].end().unwrap();
        at_once(&mut waits[2 - expected_victim]).unwrap();
    }
}

#[test]
fn recovery_undoes_losers_that_overwrote_each_other_in_reverse_order() {
    let Fixture {
        folder,
        manager,
        database,
    } = Fixture::new();
    database.set_control(Control {
        protocol: Protocol::named("basic").unwrap(),
        ..Control::default()
    });
    let losers = [b"2", b"3", b"4"].map(|value| {
        let transaction = Connection::new(database.clone(), 1).begin(Isolation::Serializable);
        at_once(lock(&transaction, "a", RowMode::Exclusive)).unwrap();
        write_unlocked(&transaction, b"a", Some(value)).unwrap();
        transaction.release(KEYS, b"a").unwrap();
        transaction
    });
    manager.store().checkpoint().unwrap();
    std::mem::forget(losers);
    let manager = open(folder).unwrap();
    let reader = Connection::new(manager.databases().remove(0), 1).begin(Isolation::RepeatableRead);
    assert_eq!(shown(&reader, reader.view()), "a=1 b=1");
}

#[test]
fn stamps_that_merge_to_save_room_still_refuse_a_late_step() {
    let fixture = Fixture::new();
    fixture.database.set_control(Control {
        protocol: Protocol::named("timestamp").unwrap(),
        ..Control::default()
    });
    let late = fixture.begin(Isolation::Serializable);
    for number in 0..70_000u32 {
        at_once(fixture.begin(Isolation::Serializable).lock_key(
            KEYS,
            &number.to_be_bytes(),
            RowMode::Shared,
            Wait::Block,
        ))
        .unwrap();
    }
    at_once(lock(&late, "never read", RowMode::Shared)).unwrap();
    for key in ["\0\0\0\0", "never read either"] {
        assert!(matches!(
            at_once(lock(&late, key, RowMode::Exclusive)),
            Err(Error::Aborted(_))
        ));
    }
}

#[test]
fn a_session_lock_outlasts_transactions_and_counts_its_holds() {
    let (fixture, key) = (Fixture::new(), AdvisoryKey::Single(7));
    let [holder, other] = [1, 2].map(|pid| Connection::new(fixture.database.clone(), pid));
    let is_free = || {
        at_once(other.begin(Isolation::ReadCommitted).lock_advisory(
            key,
            AdvisoryMode::Shared,
            Wait::Never,
        ))
        .is_ok()
    };
    let transaction = holder.begin(Isolation::ReadCommitted);
    at_once(transaction.lock_advisory(key, AdvisoryMode::Exclusive, Wait::Block)).unwrap();
    (0..2).for_each(|_| {
        at_once(holder.lock_advisory(key, AdvisoryMode::Exclusive, Wait::Block)).unwrap()
    });
    drop(transaction);
    assert!(holder.unlock_advisory(key, AdvisoryMode::Exclusive) && !is_free());
    assert!(holder.unlock_advisory(key, AdvisoryMode::Exclusive) && is_free());
    assert!(!holder.unlock_advisory(key, AdvisoryMode::Exclusive));
    at_once(holder.lock_advisory(key, AdvisoryMode::Exclusive, Wait::Block)).unwrap();
    drop(holder);
    assert!(is_free());
}

#[test]
fn many_row_locks_below_serializable_stay_exact() {
    let fixture = Fixture::new();
    let transaction = fixture.begin(Isolation::ReadCommitted);
    let lock_number = |transaction: &Transaction, number: usize| {
        at_once(transaction.lock_key(KEYS, &number.to_be_bytes(), RowMode::Exclusive, Wait::Never))
    };
    let taken = |numbers: [usize; 4]| {
        numbers.map(|it| lock_number(&fixture.begin(Isolation::ReadCommitted), it).is_err())
    };
    let mut savepoint = None;
    for number in 0..ESCALATE_AT + 100 {
        lock_number(&transaction, 2 * number).unwrap();
        if number == 1_000 {
            savepoint = Some(transaction.savepoint());
        }
    }
    assert!(fixture.database.inspect_locks(|table| table.locks()).len() < 200);
    assert_eq!(
        taken([1, 2_000, 2_002, 2 * ESCALATE_AT + 50]),
        [false, true, true, true]
    );
    transaction.roll_back_to(savepoint.unwrap()).unwrap();
    assert_eq!(
        taken([1, 2_000, 2_002, 2 * ESCALATE_AT + 50]),
        [false, true, false, false]
    );
    transaction.end().unwrap();
    assert!(
        fixture
            .database
            .inspect_locks(|table| table.locks())
            .is_empty()
    );
}

#[test]
fn many_row_locks_at_serializable_become_one() {
    let fixture = Fixture::new();
    let transaction = fixture.begin(Isolation::Serializable);
    let lock_number = |number: usize| {
        at_once(transaction.lock_key(KEYS, &number.to_be_bytes(), RowMode::Exclusive, Wait::Block))
    };
    lock_number(0).unwrap();
    let savepoint = transaction.savepoint();
    (1..=ESCALATE_AT).try_for_each(lock_number).unwrap();
    transaction.roll_back_to(savepoint).unwrap();
    let locks = fixture.database.inspect_locks(|table| table.locks());
    let held: Vec<_> = locks
        .iter()
        .map(|lock| (lock.resource.target, lock.party.mode))
        .collect();
    assert_eq!(
        held,
        [(Target::Rows(KEYS.table), Mode::Row(RowMode::Exclusive))]
    );
}

#[test]
fn a_long_snapshot_costs_room_only_while_it_lasts() {
    let fixture = Fixture::new();
    let churn = |rounds: std::ops::Range<u32>| {
        for round in rounds {
            let (old, new) = (format!("k{round}"), format!("k{}", round + 1));
            fixture.change(&[
                ("a", Some(&"x".repeat(500))),
                (&old, None),
                (&new, Some(&"y".repeat(3_000))),
            ]);
            if round % 10 == 0 {
                fixture.manager.store().checkpoint().unwrap();
            }
        }
        (
            fixture.folder_bytes(),
            fixture.database.space().check(TREE).unwrap().tombstones,
        )
    };
    let (settled_bytes, tombstones) = churn(0..200);
    assert_eq!(tombstones, 0);

    let reader = fixture.begin(Isolation::RepeatableRead);
    let before = shown(&reader, reader.view());
    let (bytes, tombstones) = churn(200..600);
    assert!(
        bytes > 3 * settled_bytes && tombstones == 400,
        "{bytes} bytes, {tombstones} tombstones"
    );
    assert!(shown(&reader, reader.view()) == before);
    drop(reader);

    let (bytes, tombstones) = churn(600..1000);
    assert!(
        bytes < 2 * settled_bytes && tombstones == 0,
        "{bytes} bytes, {tombstones} tombstones"
    );
}

#[test]
fn a_clone_needs_a_settled_template_and_then_goes_its_own_way() {
    let fixture = Fixture::new();
    let writer = fixture.begin(Isolation::Serializable);
    write_unlocked(&writer, b"b", None).unwrap();
    assert!(matches!(
        fixture
            .manager
            .create_database(b"clone", Some(&fixture.database)),
        Err(Error::TemplateInUse)
    ));
    commit(&writer).unwrap();
    let clone = fixture
        .manager
        .create_database(b"clone", Some(&fixture.database))
        .unwrap();
    fixture.change(&[("a", Some("2"))]);
    let reader = Connection::new(clone, 0).begin(Isolation::RepeatableRead);
    assert_eq!(shown(&reader, reader.view()), "a=1");
}
