//! `pg_snapshot` and `txid_snapshot`: which transactions had ended at some moment. A value is kept as its text.

use std::fmt;

use crate::{Error, Result, Type, Value, builtins};

/// Invariant: `in_progress` ascends, within `xmin..xmax`.
pub struct TransactionSnapshot {
    /// All before it had ended.
    pub xmin: u64,
    /// None from here on had.
    pub xmax: u64,
    pub in_progress: Vec<u64>,
}

impl TransactionSnapshot {
    /// None unless the parts are in order. An id that is repeated counts once.
    pub(crate) fn checked(xmin: u64, xmax: u64, mut in_progress: Vec<u64>) -> Option<Self> {
        // The lower half of an id is an `xid`, and no transaction has 0 for that.
        let are_ids = xmin as u32 != 0 && xmax as u32 != 0;
        let is_ordered = xmin <= xmax
            && in_progress.is_sorted()
            && in_progress.iter().all(|id| (xmin..xmax).contains(id));
        in_progress.dedup();
        (are_ids && is_ordered).then_some(Self {
            xmin,
            xmax,
            in_progress,
        })
    }

    pub(crate) fn parse(text: &str) -> Result<Self> {
        let read = || {
            let number = |digits: &str| digits.trim_start().parse::<u64>().ok();
            let (xmin, rest) = text.split_once(':')?;
            let (xmax, list) = rest.split_once(':')?;
            let in_progress = list.split_terminator(',').map(number);
            Self::checked(
                number(xmin)?,
                number(xmax)?,
                in_progress.collect::<Option<_>>()?,
            )
        };
        read().ok_or_else(|| Error::invalid_input(Type::PG_SNAPSHOT, text))
    }

    pub(crate) fn send(&self, out: &mut Vec<u8>) {
        out.extend((self.in_progress.len() as u32).to_be_bytes());
        for id in [self.xmin, self.xmax].iter().chain(&self.in_progress) {
            out.extend(id.to_be_bytes());
        }
    }

    fn sees(&self, id: u64) -> bool {
        id < self.xmax && self.in_progress.binary_search(&id).is_err()
    }
}

impl fmt::Display for TransactionSnapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let in_progress: Vec<_> = self.in_progress.iter().map(u64::to_string).collect();
        write!(f, "{}:{}:{}", self.xmin, self.xmax, in_progress.join(","))
    }
}

impl From<TransactionSnapshot> for Value {
    fn from(snapshot: TransactionSnapshot) -> Value {
        snapshot.to_string().into()
    }
}

builtins! {
    pub(crate) const FUNCTIONS(call);

    immutable fn pg_snapshot_xmin(snapshot: pg_snapshot) -> xid8 { TransactionSnapshot::parse(snapshot)?.xmin }
    immutable fn pg_snapshot_xmax(snapshot: pg_snapshot) -> xid8 { TransactionSnapshot::parse(snapshot)?.xmax }
    immutable fn pg_snapshot_xip(snapshot: pg_snapshot) -> setof xid8 { TransactionSnapshot::parse(snapshot)?.in_progress }
    immutable fn pg_visible_in_snapshot(id: xid8, snapshot: pg_snapshot) -> bool {
        TransactionSnapshot::parse(snapshot)?.sees(id)
    }

    immutable fn txid_snapshot_xmin(snapshot: txid_snapshot) -> int8 { TransactionSnapshot::parse(snapshot)?.xmin as i64 }
    immutable fn txid_snapshot_xmax(snapshot: txid_snapshot) -> int8 { TransactionSnapshot::parse(snapshot)?.xmax as i64 }
    immutable fn txid_snapshot_xip(snapshot: txid_snapshot) -> setof int8 {
        TransactionSnapshot::parse(snapshot)?.in_progress.into_iter().map(|id| id as i64)
    }
    immutable fn txid_visible_in_snapshot(id: int8, snapshot: txid_snapshot) -> bool {
        TransactionSnapshot::parse(snapshot)?.sees(id as u64)
    }
}
