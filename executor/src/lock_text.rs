//! Locks in words: what a key or an interval looks like, who waits for whom, and the errors that result.

use std::io::ErrorKind;

use lockpoint_planner::catalog::Catalog;
use lockpoint_txn::lock::{Deadlock, Party, Resource, Span, Target, WaitReport};
use lockpoint_txn::{Abort, AdvisoryKey, KeyRange, RowId, Rule, storage};
use lockpoint_types::{Error, Oid, SqlState, error, key};

/// Follows a key to mean "after every key that starts so". No column's encoding, and no row id, begins with it.
pub(crate) const AFTER: u8 = 0xFF;

/// The most of a statement that a message quotes, in characters.
const STATEMENT_CHARS_MAX: usize = 300;

/// An object that was created by a transaction still open has no name for others.
pub(crate) fn object_name(catalog: &Catalog, oid: Oid) -> String {
    catalog
        .object(oid)
        .map_or_else(|| oid.to_string(), |object| object.name().to_owned())
}

/// `(1)` for a key, `[(2),(20)]` for an interval, `#7` for a row that has no primary key.
pub(crate) fn key_text(resource: &Resource) -> Option<String> {
    Some(match (resource.target, &resource.span) {
        (Target::Advisory(AdvisoryKey::Single(key)), _) => format!("({key})"),
        (Target::Advisory(AdvisoryKey::Pair(first, second)), _) => format!("({first},{second})"),
        (Target::Transaction(txn), _) => format!("({})", txn.0),
        (_, Span::Whole) => return None,
        (Target::Names, Span::Key(name)) => {
            String::from_utf8_lossy(name).replace(char::is_control, "")
        }
        (Target::Keys(keys), Span::Key(id)) if keys.index == keys.table => {
            format!("#{}", RowId::from_suffix(id).0)
        }
        (_, Span::Key(key)) => key::display(key),
        (_, Span::Interval(range)) => interval_text(range),
    })
}

fn interval_text(range: &KeyRange) -> String {
    // A last byte that adds nothing to the text is the marker, and not part of a value.
    let edge = |bytes: &[u8]| {
        let text = key::display(bytes);
        let is_after = bytes
            .strip_suffix(&[AFTER])
            .is_some_and(|key| key::display(key) == text);
        (!matches!(&*text, "()" | "(NULL)")).then_some((text, is_after))
    };
    let start = match edge(&range.start) {
        Some((key, is_after)) => format!("{}{key}", if is_after { '(' } else { '[' }),
        None => "(-inf".to_owned(),
    };
    match range.end.as_deref().and_then(edge) {
        Some((key, is_after)) => format!("{start},{key}{}", if is_after { ']' } else { ')' }),
        None => format!("{start},+inf)"),
    }
}

pub(crate) fn resource_text(catalog: &Catalog, resource: &Resource) -> String {
    let name = |oid| object_name(catalog, oid);
    let key = key_text(resource).unwrap_or_default();
    match (resource.target, &resource.span) {
        (Target::Relation(oid), _) => format!("relation \"{}\"", name(oid)),
        (Target::Rows(oid), _) => format!("all rows of \"{}\"", name(oid)),
        (Target::Names, _) => format!("the name \"{key}\""),
        (Target::Advisory(_), _) => format!("advisory key {key}"),
        (Target::Transaction(txn), _) => format!("the end of transaction {}", txn.0),
        (Target::Keys(keys), _) if keys.index == keys.table => {
            format!("row {key} of \"{}\"", name(keys.table))
        }
        (Target::Keys(keys), span) => {
            let noun = if matches!(span, Span::Key(_)) {
                "key"
            } else {
                "interval"
            };
            format!(
                "{noun} {key} of \"{}\" (index \"{}\")",
                name(keys.table),
                name(keys.index)
            )
        }
    }
}

fn party_text(party: &Party) -> String {
    match party.txn {
        Some(txn) if party.pid == 0 => format!("prepared transaction {}", txn.0),
        Some(txn) => format!("transaction {} (pid {})", txn.0, party.pid),
        None => format!("the session of pid {}", party.pid),
    }
}

pub(crate) fn statement_text(statement: &str) -> String {
    let text = statement.split_whitespace().collect::<Vec<_>>().join(" ");
    text.char_indices()
        .nth(STATEMENT_CHARS_MAX)
        .map_or(text.clone(), |(end, _)| format!("{}…", &text[..end]))
}

/// The lock that is wanted, and who is in the way.
pub fn describe_wait(
    catalog: &Catalog,
    WaitReport {
        resource,
        waiter,
        blocker,
    }: &WaitReport,
) -> String {
    format!(
        "{} lock on {}, {} {} {} {}",
        waiter.mode.name(),
        resource_text(catalog, resource),
        if blocker.is_granted {
            "blocked by"
        } else {
            "queued behind"
        },
        party_text(blocker),
        if blocker.is_granted {
            "holding"
        } else {
            "wanting"
        },
        blocker.mode.name(),
    )
}

/// A wait, with the statements on both sides.
fn describe_conflict(catalog: &Catalog, wait: &WaitReport, verb: &str) -> String {
    let mut waiter = party_text(&wait.waiter);
    waiter[..1].make_ascii_uppercase();
    let wanted = statement_text(&wait.waiter.statement);
    let blocking = statement_text(&wait.blocker.statement);
    format!(
        "{waiter} {verb} {}.\n  waiting in: {wanted}\n  blocked since: {blocking}",
        describe_wait(catalog, wait)
    )
}

/// A paragraph for each wait on the cycle, the victim's first.
pub(crate) fn describe_deadlock(catalog: &Catalog, deadlock: &Deadlock) -> String {
    deadlock
        .cycle
        .iter()
        .map(|wait| describe_conflict(catalog, wait, "waits for"))
        .collect::<Vec<_>>()
        .join("\n")
}

fn describe_abort(catalog: &Catalog, abort: &Abort) -> String {
    let text = |resource| resource_text(catalog, resource);
    match abort {
        Abort::Died(wait) | Abort::Wounded(wait) | Abort::WouldWait(wait) => {
            describe_conflict(catalog, wait, "asked for")
        }
        Abort::Cascade(txn) => format!(
            "It used a change made by transaction {}, which has rolled back.",
            txn.0
        ),
        Abort::TooLate { resource, by } => {
            format!(
                "The younger transaction {} has already used {}.",
                by.0,
                text(resource)
            )
        }
        Abort::Invalid(resource) => {
            format!(
                "A transaction that reached its commit first conflicts on {}.",
                text(resource)
            )
        }
        Abort::Contended(resource) => format!("Another transaction holds {}.", text(resource)),
        Abort::DangerousStructure { reader, pivot } => {
            let [reader, pivot] = [reader, pivot].map(|txn| match txn {
                Some(txn) => format!("transaction {}", txn.0),
                None => "an earlier transaction".to_owned(),
            });
            format!(
                "The pivot is {pivot}: it changed what {reader} read, and read what a transaction that commits first changed."
            )
        }
    }
}

fn way_round(rule: Rule) -> &'static str {
    match rule {
        Rule::HoldToEnd | Rule::HoldExclusiveToEnd | Rule::NoLocks | Rule::NoDeclarations => {
            "ALTER DATABASE ... SET lockpoint.protocol chooses another protocol."
        }
        Rule::TwoPhase => "Take every lock with lockpoint.acquire before the first release.",
        Rule::NotHeld => {
            "lockpoint.locks lists what is held. A lock on an interval or a whole table lasts to the end."
        }
        Rule::DeclareOnce | Rule::Undeclared => {
            "Begin with SELECT lockpoint.declare(reads, writes). A search needs its whole table declared."
        }
        Rule::ExclusiveOnly | Rule::ParentFirst | Rule::LockOnce => {
            "Start at a common ancestor, and lock downwards."
        }
        Rule::OneTree => {
            "Search, insert and delete before naming any row by its key, or begin with LOCK TABLE."
        }
        Rule::UndoAfterRelease | Rule::PrepareAfterRelease => {
            "Keep exclusive locks to the end in such a transaction."
        }
    }
}

pub(crate) fn row_is_busy(table: &str) -> Error {
    error!(
        LOCK_NOT_AVAILABLE,
        "could not obtain lock on row in relation \"{table}\""
    )
}

pub fn sql_error(catalog: &Catalog, error: lockpoint_txn::Error) -> Error {
    use lockpoint_txn::Error::*;
    let plain = |state| Error::new(state, error.to_string());
    match &error {
        Deadlock(deadlock) => plain(SqlState::DEADLOCK_DETECTED)
            .detail(describe_deadlock(catalog, deadlock))
            .hint("Retry the transaction. Read with FOR UPDATE any row that you mean to change."),
        Busy(resource) => match resource.target {
            Target::Rows(table) => row_is_busy(&object_name(catalog, table)),
            Target::Keys(keys) => row_is_busy(&object_name(catalog, keys.table)),
            _ => error!(
                LOCK_NOT_AVAILABLE,
                "could not obtain lock on {}",
                resource_text(catalog, resource)
            ),
        },
        Aborted(abort) => plain(SqlState::SERIALIZATION_FAILURE)
            .detail(describe_abort(catalog, abort))
            .hint("Retry the transaction."),
        Forbidden(_, rule) => {
            plain(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE).hint(way_round(*rule))
        }
        WorkspaceFull => {
            plain(SqlState::PROGRAM_LIMIT_EXCEEDED).hint("Change fewer rows in one transaction.")
        }
        TooManyLocks => {
            plain(SqlState::OUT_OF_MEMORY).hint("Release some, or end the transaction sooner.")
        }
        NameInUse(_) => plain(SqlState::DUPLICATE_OBJECT),
        TooManyPrepared => plain(SqlState::OUT_OF_MEMORY)
            .hint("Finish some of those in pg_prepared_xacts, or raise max_prepared_transactions."),
        WriteConflict { .. } => plain(SqlState::SERIALIZATION_FAILURE),
        TemplateInUse => plain(SqlState::OBJECT_IN_USE),
        Storage(cause) => plain(match **cause {
            storage::Error::Io {
                kind: ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge,
                ..
            } => SqlState::DISK_FULL,
            storage::Error::Io { .. } | storage::Error::Stopped(_) => SqlState::IO_ERROR,
            storage::Error::Damaged(_) | storage::Error::Format(_) => SqlState::DATA_CORRUPTED,
            storage::Error::InUse(_) => SqlState::OBJECT_IN_USE,
            storage::Error::NameTaken(_) => SqlState::DUPLICATE_FILE,
            storage::Error::Archive(_) => SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE,
            storage::Error::NoSuchTree(_) => SqlState::UNDEFINED_TABLE,
            storage::Error::KeyTooLarge(_) | storage::Error::ValueTooLarge(_) => {
                SqlState::PROGRAM_LIMIT_EXCEEDED
            }
        }),
    }
}

/// Turns a failure of the engine into an error for the client, where it concerns no table.
pub(crate) trait OrSql<T> {
    fn or_sql(self) -> lockpoint_types::Result<T>;
}

impl<T, E: Into<lockpoint_txn::Error>> OrSql<T> for Result<T, E> {
    #[inline]
    fn or_sql(self) -> lockpoint_types::Result<T> {
        self.map_err(|error| unnamed_error(error.into()))
    }
}

#[cold]
fn unnamed_error(error: lockpoint_txn::Error) -> Error {
    sql_error(&Default::default(), error)
}
