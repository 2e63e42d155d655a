//! Giving up locks before the transaction ends.

use std::sync::Arc;

use super::domain::Grant;

use super::locker::Held;
use super::{Keyspace, LockTable, LockerId, Mode, Phase, Resource, RowMode, Scope, Target, TxnId};

impl LockTable {
    /// The strongest mode in which the locker holds this very key.
    pub(crate) fn mode_of_key(
        &self,
        locker: LockerId,
        keyspace: Keyspace,
        key: &[u8],
    ) -> Option<RowMode> {
        self.domains
            .get(&Target::Keys(keyspace))?
            .mode_of_key(locker, key)
    }

    /// Releases a key, or keeps it in a weaker mode. The intention lock on its table follows, so
    /// that it says no more than the remaining locks need.
    pub(crate) fn weaken(
        &mut self,
        locker: LockerId,
        key: Resource,
        kept: Option<RowMode>,
        statement: &Arc<str>,
    ) {
        let table = key.target.rows_of().expect("a key belongs to a table");
        self.locker(locker).phase = Phase::Shrinking;
        self.replace(
            locker,
            |held| held.resource == key,
            kept.map(Mode::Row),
            statement,
        );

        let remaining = self.locker(locker).held.iter();
        let needed = remaining
            .filter_map(|held| held.mode_on_keys_of(table))
            .max();
        let is_excess = |held: &Held| {
            held.resource.target == Target::Rows(table)
                && matches!(held.mode, Mode::Intention(mode) if Some(mode) > needed)
        };
        self.replace(locker, is_excess, needed.map(Mode::Intention), statement);
    }

    /// Releases some locks on one resource. The `new` one is in place before anybody is served.
    fn replace(
        &mut self,
        locker: LockerId,
        is_old: impl Fn(&Held) -> bool,
        new: Option<Mode>,
        statement: &Arc<str>,
    ) {
        let held = &mut self.locker(locker).held;
        let Some(first) = held.iter().position(&is_old) else {
            return;
        };
        let old: Vec<_> = held.extract_if(first.., |held| is_old(held)).collect();
        if let Some(mode) = new {
            let resource = &old[0].resource;
            let scope = Scope::Transaction;
            held.insert(
                first,
                Held {
                    resource: resource.clone(),
                    mode,
                    scope,
                    time: old[0].time,
                },
            );
            let grant = Grant {
                locker,
                mode,
                scope,
                statement: statement.clone(),
                is_offered: false,
            };
            self.domains
                .entry(resource.target)
                .or_default()
                .add(&resource.span, grant);
        }
        self.release(locker, old);
    }

    /// Releases every lock on rows.
    pub(crate) fn release_rows(&mut self, locker: LockerId) {
        let released = self
            .locker(locker)
            .held
            .extract_if(.., |it| it.resource.target.rows_of().is_some())
            .collect();
        self.release(locker, released);
    }

    /// Releases the locks on rows that allow no change, if the transaction is still open.
    pub(crate) fn release_reads(&mut self, locker: LockerId, transaction: TxnId) {
        let Some(state) = self.lockers.get_mut(&locker) else {
            return;
        };
        if state
            .transaction
            .is_some_and(|identity| identity.id == transaction)
        {
            let since = std::mem::replace(&mut state.reads_released_at, self.clock);
            let first = state.held.partition_point(|held| held.time <= since);
            let is_read =
                |held: &mut Held| held.resource.target.rows_of().is_some() && !held.mode.writes();
            let released = state.held.extract_if(first.., is_read).collect();
            self.release(locker, released);
        }
    }
}
