//! Inserting rows that come from somewhere other than a plan.

use std::rc::Rc;

use lockpoint_planner::catalog::{Relation, TriggerEvent};
use lockpoint_types::{Error, Result, Value};

use super::AfterEvents;
use super::row::{RowWriter, encode};
use super::trigger::StatementChange;
use crate::access::{Table, tree_of};
use crate::instance::OrSql;
use crate::{Session, eval};

/// One statement's worth of inserts, with every rule of the table applied: `COPY FROM`.
pub struct Inserter {
    table: Rc<Table>,
    after: AfterEvents,
}

impl Inserter {
    /// The caller holds the table `ROW EXCLUSIVE`.
    pub fn new(session: &Session, relation: &Relation) -> Result<Inserter> {
        let (table, mut after) = (Table::open(session, relation.oid)?, AfterEvents::default());
        after.begin_statement(session, &table, &StatementChange::of(TriggerEvent::Insert))?;
        Ok(Inserter { table, after })
    }

    pub fn default(&self, session: &Session, position: usize) -> Result<Value> {
        eval::over_row(session, &self.table.defaults[position], &[])
    }

    /// `row` has a value for every position. Returns false if a trigger skipped it.
    pub fn insert(&mut self, session: &Session, row: &mut Vec<Value>) -> Result<bool> {
        RowWriter {
            session,
            table: &self.table,
            after: &mut self.after,
        }
        .insert(row)
    }

    pub fn finish(mut self, session: &Session) -> Result<()> {
        let change = StatementChange::of(TriggerEvent::Insert);
        self.after.end_statement(session, &self.table, &change)?;
        self.after.fire(session)
    }
}

/// Adds a row to a tree that this transaction created and nobody else can reach, with no index, check or trigger.
pub fn append_row(session: &Session, relation: &Relation, row: &[Value]) -> Result<()> {
    let transaction = session.transaction();
    let tree = tree_of(relation);
    let lock = transaction
        .lock_own_tree(tree)
        .ok_or_else(|| Error::internal("a row was appended to a tree that others can reach"))?;
    transaction.insert(&lock, tree, &encode(row)).or_sql()?;
    Ok(())
}
