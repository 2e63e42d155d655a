//! Passes what operators ask of their host to the room that can answer.

use std::rc::Rc;

use lockpoint_planner::catalog::Relation;
use lockpoint_planner::plan::SystemScan;
use lockpoint_planner::statistics::Sample;
use lockpoint_types::{Error, Oid, Result, RowVisitor, Rows, Type, Value};

use super::{Session, object_names};
use crate::context::{Callsite, CursorListing, Host, Lookup, Spool, StatementListing, TriggerCall};
use crate::runner::Duration;
use crate::{ddl, eval, routine, system, table};

impl Host for Session {
    fn call(&self, site: Callsite) -> Result<Value> {
        routine::call(self, site)
    }

    fn call_set(&self, site: Callsite) -> Result<Rows> {
        routine::call_set(self, site)
    }

    fn run_trigger(&self, call: &TriggerCall) -> Result<Option<Vec<Value>>> {
        routine::run_trigger(self, call)
    }

    fn transition_rows(&self, name: &str) -> Result<Rc<Spool>> {
        routine::transition_rows(self, name)
    }

    fn with_call_stack(&self, notice: Error) -> Error {
        routine::with_call_stack(self, notice)
    }

    fn check_domain(&self, value: &Value, domain: Type) -> Result<()> {
        eval::check_domain(self, value, domain)
    }

    fn query(&self, sql: &str, visit: RowVisitor) -> Result<Vec<Type>> {
        self.run_query(sql, visit)
    }

    fn change_setting(&self, name: &str, text: &str) -> Result<()> {
        self.set(name, Some(text), Duration::Session)
    }

    fn sample(&self, table: &Relation, rows: u64) -> Result<Option<Sample>> {
        table::sample(self, table, rows)
    }

    fn system_rows(&self, scan: &SystemScan, lookup: Lookup) -> Result<Vec<Vec<Value>>> {
        system::rows(self, scan, lookup)
    }

    fn update_system_row(&self, relation: &Relation, old: &[Value], new: &[Value]) -> Result<()> {
        ddl::update_constraint_row(self, relation, old, new)
    }

    fn object_oid(&self, reg_type: Type, name: &str) -> Result<Oid> {
        object_names::oid_of(self, reg_type, name)
    }

    fn object_name(&self, reg_type: Type, oid: Oid) -> Option<String> {
        object_names::name_of(self, reg_type, oid)
    }

    fn cursor_row_id(&self, name: &str, table: Oid, member: Oid) -> Result<Value> {
        self.runner.cursor_row_id(name, table, member)
    }

    fn cursors(&self) -> Vec<CursorListing> {
        self.runner.list_cursors()
    }

    fn prepared_statements(&self) -> Vec<StatementListing> {
        self.runner.list_statements()
    }
}
