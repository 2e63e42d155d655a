//! The `UPDATE` that reads nothing but the existence of its row, which Thomas' rule may therefore skip.
//!
//! It is a [`PointUpdate`] that assigns values which do not depend on the row.

use lockpoint_planner::plan::Modify;
use lockpoint_planner::tree::Expr;
use lockpoint_txn::{Blind, Columns, Latest, RowMode, Wait};
use lockpoint_types::Result;

use super::check::check_row;
use super::index::holders;
use super::modify::{assign, put_row};
use super::point::PointUpdate;
use super::row::encode;
use crate::context::RowChange;
use crate::lock_text::OrSql;
use crate::operator::access::{Probe, Probes};
use crate::operator::query::Frame;
use crate::table::{Member, Table};

pub(super) struct BlindUpdate<'a>(PointUpdate<'a>);

impl<'a> BlindUpdate<'a> {
    pub fn of(plan: &'a Modify, table: &'a Table) -> Option<BlindUpdate<'a>> {
        let update = PointUpdate::of(plan, table)?;
        let is_decided = |check: &Expr| {
            let slots = check.free_slots();
            slots.iter().all(|slot| update.assigns(slot.index()))
                || !slots.iter().any(|slot| update.assigns(slot.index()))
        };
        let is_blind = update.assignments.iter().all(|(position, value)| {
            *position < u64::BITS as usize && update.reads_only_key(value)
        }) && table.checks.iter().all(|(_, check)| is_decided(check));
        is_blind.then_some(BlindUpdate(update))
    }

    /// Returns whether there was a row to update.
    pub fn run(&self, frame: &mut Frame) -> Result<bool> {
        let PointUpdate {
            plan,
            table,
            scan,
            search,
            primary,
            assignments,
        } = self.0;
        let cx = frame.cx;
        let transaction = frame.cx.transaction();
        let Some(Probe::Key(key)) = Probes::new(frame, search, primary)?.next() else {
            return Ok(false);
        };
        cx.acquire(transaction.lock_key(primary.keyspace, &key, RowMode::KeyShare, Wait::Block))?;
        let Some(id) = holders(cx, frame.view.clone(), primary, &key)?.pop() else {
            return Ok(false);
        };
        let read = || table.read(cx, &transaction.committed_view(), id);
        let is_new_to_statement = transaction
            .latest(frame.view, table.tree, &id.key(), &mut Vec::new())
            .or_sql()?
            == Latest::Same;
        let Some(row) = read()?.filter(|_| is_new_to_statement) else {
            return Ok(false);
        };
        put_row(frame, &plan.write.columns, row);
        if !frame.holds(&scan.filter)? {
            return Ok(false);
        }

        let columns = Columns(
            assignments
                .iter()
                .fold(0, |bits, (position, _)| bits | 1 << position),
        );
        let verdict = cx.acquire(transaction.lock_blind(primary.keyspace, &key, columns))?;
        // The other columns may have changed during the wait.
        let Some(old) = read()? else { return Ok(false) };
        let new = assign(
            frame,
            &Member::itself(Table::open(cx, table.oid())?),
            &old,
            assignments,
        )?;
        check_row(cx, table, &new)?;
        cx.count_change(&RowChange {
            table: table.oid(),
            id,
            before: Some(&old),
            after: Some(&new),
        });
        if let Blind::Write(lock) = verdict {
            transaction
                .put(&lock, table.tree, &id.key(), &encode(&new))
                .or_sql()?;
        }
        Ok(true)
    }
}
