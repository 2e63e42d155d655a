//! Inserting rows that come from somewhere other than a plan.

use std::rc::Rc;

use lockpoint_planner::catalog::{Relation, TriggerEvent};
use lockpoint_txn::TableMode;
use lockpoint_types::{Error, Result, Value};

use super::row::{RowWriter, encode};
use super::trigger::StatementChange;
use super::{AfterEvents, route};
use crate::context::Context;
use crate::eval;
use crate::instance::tree_of;
use crate::lock_text::OrSql;
use crate::table::Table;

/// One statement's worth of inserts, with every rule of the table applied: `COPY FROM`.
pub struct Inserter {
    table: Rc<Table>,
    after: AfterEvents,
}

impl Inserter {
    /// The caller holds the table `ROW EXCLUSIVE`.
    pub fn new(cx: &Context, relation: &Relation) -> Result<Inserter> {
        let table = Table::open(cx, relation.oid)?;
        let mut after = AfterEvents::default();
        after.begin_statement(cx, &table, &StatementChange::of(TriggerEvent::Insert))?;
        Ok(Inserter { table, after })
    }

    pub fn default(&self, cx: &Context, position: usize) -> Result<Value> {
        eval::over_row(cx, &self.table.defaults[position], &[])
    }

    /// `row` has a value for every position. Returns false if a trigger skipped it.
    pub fn insert(&mut self, cx: &Context, row: &mut Vec<Value>) -> Result<bool> {
        let member = route(cx, &self.table, row, TableMode::RowExclusive)?;
        *row = member.inward(std::mem::take(row)).into_owned();
        Ok(RowWriter::new(cx, &member, &mut self.after)
            .insert(row)?
            .is_some())
    }

    pub fn finish(mut self, cx: &Context) -> Result<()> {
        let change = StatementChange::of(TriggerEvent::Insert);
        self.after.end_statement(cx, &self.table, &change)?;
        self.after.fire(cx)
    }
}

/// Adds a row to a tree that this transaction created and nobody else can reach, with no index, check or trigger.
pub fn append_row(cx: &Context, relation: &Relation, row: &[Value]) -> Result<()> {
    let transaction = cx.transaction();
    let tree = tree_of(relation);
    let lock = transaction
        .lock_own_tree(tree)
        .ok_or_else(|| Error::internal("a row was appended to a tree that others can reach"))?;
    transaction.insert(&lock, tree, &encode(row)).or_sql()?;
    Ok(())
}
