//! What changes of definition do to stored rows. All of it reads the newest rows, under the statement's table lock.

use std::rc::Rc;
use std::sync::Arc;

use lockpoint_planner::catalog::{Constraint, Relation};
use lockpoint_planner::optimize;
use lockpoint_planner::plan::Plan;
use lockpoint_planner::tree::Expr;
use lockpoint_txn::TreeId;
use lockpoint_types::{Oid, Result, Value, bail};

use super::Editor;
use crate::eval;
use crate::lock_text::OrSql;
use crate::operator::write;
use crate::table;

impl Editor<'_> {
    pub fn create_storage(&self) -> Result<u64> {
        Ok(self.runner.transaction().create_tree().or_sql()?.0.into())
    }

    pub fn drop_storage(&self, storage: u64) -> Result<()> {
        if storage == 0 {
            Ok(())
        } else {
            self.runner
                .transaction()
                .drop_tree(TreeId(storage as u32))
                .or_sql()
        }
    }

    /// Gives a relation a new, empty tree, if it has one. The old one stays readable until the commit, and returns at
    /// a rollback.
    pub fn replace_storage(&self, oid: Oid) -> Result<Arc<Relation>> {
        let old = self.relation(oid)?.storage;
        if old == 0 {
            return self.note_entries(oid);
        }
        let new = self.create_storage()?;
        self.drop_storage(old)?;
        self.set(oid, |relation: &mut Relation| relation.storage = new)?;
        self.note_entries(oid)
    }

    /// Records what the entries of an index that has a new tree will rest on. It leaves other relations as they are.
    pub fn note_entries(&self, oid: Oid) -> Result<Arc<Relation>> {
        let relation = self.relation(oid)?;
        if relation.as_index().is_none() {
            return Ok(relation);
        }
        let entries = self.current_entries(&relation)?;
        let term_classes = self.catalog().term_classes(&relation);
        self.amend_index(oid, |index| {
            index.entries = entries;
            index.term_classes = term_classes;
        })?;
        self.relation(oid)
    }

    /// Refuses to change a relation that this session's own queries or deferred checks still need.
    pub fn check_idle(&self, relation: &Relation, command: &str) -> Result<()> {
        self.runner
            .check_not_in_use(relation.oid, &relation.name, command)?;
        if write::has_pending_events(self.runner, relation.oid) {
            bail!(
                OBJECT_IN_USE,
                "cannot {command} \"{}\" because it has pending trigger events",
                relation.name
            );
        }
        Ok(())
    }

    pub fn for_each_row(
        &self,
        table: &Arc<Relation>,
        visit: &mut dyn FnMut(&[Value]) -> Result<()>,
    ) -> Result<()> {
        table::for_each_row(self.runner, table, visit)
    }

    /// A function that computes a bound expression from a row.
    pub fn evaluator(&self, expr: Expr) -> Result<impl Fn(&[Value]) -> Result<Value>> {
        let runner = self.runner;
        let expr = self
            .runner
            .with_planner(|context| optimize::expression(context, expr))?;
        Ok(move |row: &[Value]| eval::over_row(runner, &expr, row))
    }

    /// Copies the rows of `old`, changed, into a new tree for the table as it is defined now, and indexes them.
    pub fn rewrite(
        &self,
        old: &Arc<Relation>,
        change: &mut dyn FnMut(&[Value]) -> Result<Vec<Value>>,
    ) -> Result<()> {
        let new = self.replace_storage(old.oid)?;
        self.for_each_row(old, &mut |row| {
            write::append_row(self.runner, &new, &change(row)?)
        })?;
        self.rebuild_indexes(old.oid)
    }

    /// Adds the rows of a query to a table whose indexes, if any, are built afterwards. Returns their number.
    pub fn fill(&self, table: &Relation, plan: &Rc<Plan>, parameters: Vec<Value>) -> Result<u64> {
        let completion = self.runner.run_plan(plan, parameters, &mut |row| {
            write::append_row(self.runner, table, row)
        })?;
        Ok(completion.rows.unwrap_or_default())
    }

    pub fn build_index(&self, index: &Relation) -> Result<()> {
        if let Some(definition) = index.as_index().filter(|_| !index.is_partitioned()) {
            // Its expressions may call functions that the table's owner has written.
            self.runner.acting_as_owner_of(definition.table, || {
                write::build_index(self.runner, definition.table, index.oid)
            })?;
            self.verify_periods(index.oid)?;
        }
        Ok(())
    }

    pub fn rebuild_indexes(&self, table: Oid) -> Result<()> {
        for index in self.catalog().indexes(table) {
            self.build_index(&*self.replace_storage(index.oid)?)?;
        }
        Ok(())
    }

    pub fn verify_foreign_key(&self, constraint: &Arc<Constraint>) -> Result<()> {
        write::validate_foreign_key(self.runner, constraint)
    }

    /// A sequence's last value, and whether it has been given out.
    pub fn counter(&self, sequence: &Relation) -> Result<(i64, bool)> {
        write::sequence::read(self.runner, sequence)
    }

    pub fn set_counter(&self, sequence: &Relation, value: i64, is_called: bool) -> Result<()> {
        write::sequence::set(self.runner, sequence, value, is_called)
    }
}
