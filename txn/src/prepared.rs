//! Prepared transactions: the participant's side of two-phase commit.
//!
//! Preparing logs a ready record that holds the transaction's name and all its locks, and forces it
//! to disk. The transaction then leaves its connection and waits here, with its changes unseen and
//! its locks held, until somebody resumes it and commits or rolls back. It never waits for a lock,
//! so it is on no cycle. Recovery puts it back here from the record.
//!
//! ```text
//! ready record:  | name | time | attachment | count | (target, span, mode)... |
//! ```

use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use lockpoint_storage::codec::{Decoder, Encode};
use lockpoint_storage::{KeyRange, Writer, WriterId};

use crate::lock::{Identity, Lock, LockerId, Mode, Request, Resource, Scope, Span, Target};
use crate::{AdvisoryKey, Connection, Database, Keyspace, RowMode, TableMode, Transaction, TxnId};

/// What a transaction was prepared as.
#[derive(Debug)]
pub struct Prepared {
    pub name: String,
    /// A restart gives it a new one.
    pub id: TxnId,
    pub time: SystemTime,
    /// Whatever its owner will need in order to finish it.
    pub attachment: Vec<u8>,
}

pub(crate) struct Parked {
    pub prepared: Arc<Prepared>,
    identity: Identity,
    locker: LockerId,
    /// `None` while somebody is finishing it.
    writer: Option<Writer>,
}

impl Database {
    /// In order of name.
    pub fn prepared(&self) -> Vec<Arc<Prepared>> {
        self.prepared
            .lock()
            .values()
            .map(|parked| parked.prepared.clone())
            .collect()
    }

    /// What the prepared transactions' versions are stamped with, but for those that are being finished.
    pub fn prepared_writers(&self) -> Vec<WriterId> {
        let prepared = self.prepared.lock();
        let writers = prepared
            .values()
            .filter_map(|parked| parked.writer.as_ref());
        writers.map(Writer::id).collect()
    }

    /// Likewise, for one of them.
    pub fn prepared_writer(&self, name: &str) -> Option<WriterId> {
        Some(self.prepared.lock().get(name)?.writer.as_ref()?.id())
    }

    /// Takes up a prepared transaction, to [`Transaction::commit`] or [`Transaction::abort`] it. If it
    /// ends without either, it stays prepared. `None` if there is no such one, or another has taken it up.
    pub fn resume(self: &Arc<Self>, name: &str) -> Option<Transaction> {
        let mut all = self.prepared.lock();
        let parked = all.get_mut(name)?;
        let writer = parked.writer.take()?;
        let connection = Connection::of_locker(parked.locker, 0, self.clone());
        Some(Transaction::resumed(
            connection,
            parked.identity,
            parked.prepared.clone(),
            writer,
        ))
    }

    /// Gives the locks to a locker of the transaction's own. Whoever held them lets go afterwards,
    /// so they are never free in between.
    pub(crate) fn park(
        &self,
        prepared: Arc<Prepared>,
        identity: Identity,
        writer: Writer,
        locks: Vec<Lock>,
    ) {
        let locker = self.common.next_locker();
        let statement = Arc::<str>::from(format!(
            "PREPARE TRANSACTION '{}'",
            prepared.name.replace('\'', "''")
        ));
        let request = |Lock { resource, mode }| Request {
            may_take_over: false,
            may_pass: false,
            locker,
            resource,
            mode,
            scope: Scope::Transaction,
            statement: statement.clone(),
        };
        self.locks.with(|table| {
            table.admit_prepared(locker, identity, locks.into_iter().map(request).collect())
        });
        self.prepared.lock().insert(
            prepared.name.clone(),
            Parked {
                prepared,
                identity,
                locker,
                writer: Some(writer),
            },
        );
    }

    pub(crate) fn forget_prepared(&self, name: &str) {
        self.prepared.lock().remove(name);
        self.common.prepared_names.lock().remove(name);
    }

    pub(crate) fn recover_prepared(&self, writer: Writer, record: &[u8]) {
        let id = self.common.next_transaction();
        let (prepared, locks) =
            decode(id, record).expect("a ready record that passed its checksum is well formed");
        self.versions.readmit(&writer);
        self.conflict_graph.lock().admit_recovered(id, writer.id());
        self.common
            .prepared_names
            .lock()
            .insert(prepared.name.clone());
        let identity = Identity {
            id,
            age: id,
            began: prepared.time,
        };
        self.park(Arc::new(prepared), identity, writer, locks);
    }
}

pub(crate) fn encode(prepared: &Prepared, locks: &[Lock]) -> Vec<u8> {
    let micros = prepared
        .time
        .duration_since(UNIX_EPOCH)
        .map_or(0, |time| time.as_micros() as u64);
    let mut out = Vec::new();
    out.bytes(prepared.name.as_bytes())
        .number(micros)
        .bytes(&prepared.attachment)
        .count(locks.len());
    for Lock { resource, mode } in locks {
        match resource.target {
            Target::Relation(relation) => out.number(0u8).number(relation),
            Target::Rows(table) => out.number(1u8).number(table),
            Target::Keys(keys) => out.number(2u8).number(keys.table).number(keys.index),
            Target::Names => out.number(3u8),
            Target::Advisory(AdvisoryKey::Single(key)) => out.number(4u8).number(key as u64),
            Target::Advisory(AdvisoryKey::Pair(a, b)) => {
                out.number(5u8).number(a as u32).number(b as u32)
            }
            Target::Transaction(_) => {
                unreachable!("a wait for a commit is over before the ready record")
            }
        };
        match &resource.span {
            Span::Whole => out.number(0u8),
            Span::Key(key) => out.number(1u8).bytes(key),
            Span::Interval(range) => match &range.end {
                None => out.number(2u8).bytes(&range.start),
                Some(end) => out.number(3u8).bytes(&range.start).bytes(end),
            },
        };
        match *mode {
            Mode::Table(mode) => out.number(0u8).number(mode as u8),
            Mode::Row(mode) => out.number(1u8).number(mode as u8),
            Mode::Intention(mode) => out.number(2u8).number(mode as u8),
        };
    }
    out
}

fn decode(id: TxnId, record: &[u8]) -> Option<(Prepared, Vec<Lock>)> {
    let input = &mut Decoder(record);
    let name = String::from_utf8(input.bytes()?.to_vec()).ok()?;
    let time = UNIX_EPOCH + Duration::from_micros(input.number()?);
    let attachment = input.bytes()?.to_vec();
    let locks = input.list(decode_lock)?;
    let prepared = Prepared {
        name,
        id,
        time,
        attachment,
    };
    Some((prepared, locks))
}

fn decode_lock(input: &mut Decoder) -> Option<Lock> {
    let target = match input.number::<u8>()? {
        0 => Target::Relation(input.number()?),
        1 => Target::Rows(input.number()?),
        2 => Target::Keys(Keyspace {
            table: input.number()?,
            index: input.number()?,
        }),
        3 => Target::Names,
        4 => Target::Advisory(AdvisoryKey::Single(input.number::<u64>()? as i64)),
        5 => Target::Advisory(AdvisoryKey::Pair(
            input.number::<u32>()? as i32,
            input.number::<u32>()? as i32,
        )),
        _ => return None,
    };
    let resource = match input.number::<u8>()? {
        0 => Resource::whole(target),
        1 => Resource::key(target, input.bytes()?),
        2 => Resource::interval(
            target,
            KeyRange {
                start: input.bytes()?.to_vec(),
                end: None,
            },
        ),
        3 => Resource::interval(
            target,
            KeyRange {
                start: input.bytes()?.to_vec(),
                end: Some(input.bytes()?.to_vec()),
            },
        ),
        _ => return None,
    };
    let mode = match (input.number::<u8>()?, input.number::<usize>()?) {
        (0, mode) => Mode::Table(*TableMode::ALL.get(mode)?),
        (1, mode) => Mode::Row(*RowMode::ALL.get(mode)?),
        (2, mode) => Mode::Intention(*RowMode::ALL.get(mode)?),
        _ => return None,
    };
    Some(Lock { resource, mode })
}
