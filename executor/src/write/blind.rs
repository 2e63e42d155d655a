//! The `UPDATE` that reads nothing but the existence of its row, which Thomas' rule may therefore skip.
//!
//! It names one row by its primary key, and assigns values that do not depend on the row. Nothing else may hang on
//! those columns either (an index, a foreign key, a trigger, `RETURNING`), since that would be a read or a further
//! write.

use lockpoint_planner::plan::{IndexSearch, KeyMatch, Modify, Node, Scan};
use lockpoint_planner::tree::{Action, Expr, ExprKind};
use lockpoint_txn::{Blind, Columns, Latest, RowMode, Wait};
use lockpoint_types::Result;

use super::check::check_row;
use super::index::holders;
use super::modify::{assign, put_row};
use super::row::encode;
use crate::access::{Probe, Probes, Table, TableIndex};
use crate::instance::OrSql;
use crate::query::Frame;

pub(super) struct BlindUpdate<'a> {
    plan: &'a Modify,
    table: &'a Table,
    scan: &'a Scan,
    search: &'a IndexSearch,
    primary: &'a TableIndex,
    assignments: &'a [(usize, Expr)],
}

impl<'a> BlindUpdate<'a> {
    pub fn of(plan: &'a Modify, table: &'a Table) -> Option<BlindUpdate<'a>> {
        let (Node::Scan(scan), Action::Update(assignments)) = (&plan.input, &plan.write.action) else { return None };
        let (search, primary) = scan.index.as_ref().zip(table.primary_index())?;
        let names_one_row = search.index.oid == primary.relation.oid
            && search.equal.len() == primary.keys.len()
            && search.equal.iter().all(|wanted| matches!(wanted, KeyMatch::Value(_)));

        let is_key = |position| primary.columns().any(|column| column == Some(position));
        let reads_only_key = |expr: &Expr| {
            let is_key_slot = |slot| plan.write.columns.iter().position(|known| *known == slot).is_some_and(is_key);
            expr.free_slots().iter().all(is_key_slot)
                && !expr.any(&|part| matches!(part.kind, ExprKind::Subplan { .. }))
        };
        let is_assigned = |position| assignments.iter().any(|(assigned, _)| *assigned == position);
        let is_unaffected = |index: &TableIndex| {
            index.definition.predicate.is_none()
                && index.columns().all(|column| column.is_some_and(|it| !is_assigned(it)))
        };
        let is_decided = |check: &Expr| {
            let slots = check.free_slots();
            slots.iter().all(|slot| is_assigned(slot.index())) || !slots.iter().any(|slot| is_assigned(slot.index()))
        };
        let is_blind = names_one_row
            && scan.filter.iter().chain(assignments.iter().map(|(_, value)| value)).all(reads_only_key)
            && assignments.iter().all(|(position, _)| *position < u64::BITS as usize && !table.is_linking(*position))
            && table.indexes.iter().all(is_unaffected)
            && table.checks.iter().all(|(_, check)| is_decided(check))
            && table.triggers.is_empty()
            && table.generated.is_empty()
            && plan.write.view_checks.is_empty()
            && plan.saved.is_empty();
        is_blind.then_some(BlindUpdate { plan, table, scan, search, primary, assignments })
    }

    /// Returns whether there was a row to update.
    pub fn run(&self, frame: &mut Frame) -> Result<bool> {
        let (session, transaction, table) = (frame.session, frame.session.transaction(), self.table);
        let Some(Probe::Key(key)) = Probes::new(frame, self.search, self.primary)?.next() else { return Ok(false) };
        session.acquire(transaction.lock_key(self.primary.keyspace, &key, RowMode::KeyShare, Wait::Block))?;
        let Some(id) = holders(session, frame.view.clone(), self.primary, &key)?.pop() else { return Ok(false) };
        let read = || table.read(session, &transaction.committed_view(), id);
        let is_new_to_statement =
            transaction.latest(frame.view, table.tree, &id.key(), &mut Vec::new()).or_sql()? == Latest::Same;
        let Some(row) = read()?.filter(|_| is_new_to_statement) else { return Ok(false) };
        put_row(frame, &self.plan.write.columns, row);
        if !frame.holds(&self.scan.filter)? {
            return Ok(false);
        }

        let columns = Columns(self.assignments.iter().fold(0, |bits, (position, _)| bits | 1 << position));
        let verdict = session.acquire(transaction.lock_blind(self.primary.keyspace, &key, columns))?;
        // The other columns may have changed during the wait.
        let Some(old) = read()? else { return Ok(false) };
        let new = assign(frame, &old, self.assignments)?;
        check_row(session, table, &new)?;
        if verdict == Blind::Write {
            transaction.put(table.tree, &id.key(), &encode(&new)).or_sql()?;
        }
        Ok(true)
    }
}
