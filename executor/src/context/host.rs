//! The one way up from an operator to the rooms above it.

use std::any::Any;
use std::rc::Rc;
use std::sync::Arc;

use lockpoint_planner::catalog::{Function, Relation, Trigger, TriggerEvent};
use lockpoint_planner::plan::SystemScan;
use lockpoint_planner::statistics::Sample;
use lockpoint_txn::View;
use lockpoint_types::{Error, Oid, Result, RowVisitor, Rows, Timestamp, Type, Value};

use super::Spool;

/// The session that owns a context. Its methods may run SQL, in that same context.
pub(crate) trait Host: Any {
    /// Runs a user's function that returns one value.
    fn call(&self, site: Callsite) -> Result<Value>;

    fn call_set(&self, site: Callsite) -> Result<Rows>;

    /// The row that the trigger's function returned, with a value for every position.
    fn run_trigger(&self, call: &TriggerCall) -> Result<Option<Vec<Value>>>;

    /// A transition table of the innermost running trigger.
    fn transition_rows(&self, name: &str) -> Result<Rc<Spool>>;

    /// Adds the running routines to the context of a notice.
    fn with_call_stack(&self, notice: Error) -> Error;

    fn check_domain(&self, value: &Value, domain: Type) -> Result<()>;

    /// See [`Env::query`](lockpoint_types::Env::query).
    fn query(&self, sql: &str, visit: RowVisitor) -> Result<Vec<Type>>;

    /// As `SET` does.
    fn change_setting(&self, name: &str, text: &str) -> Result<()>;

    /// Draws rows at random from a table of about `rows`. None if it cannot be read just now.
    fn sample(&self, table: &Relation, rows: u64) -> Result<Option<Sample>>;

    fn system_rows(&self, scan: &SystemScan, lookup: Lookup) -> Result<Vec<Vec<Value>>>;

    /// Carries out an update of a row of `pg_constraint`, the one system relation that takes any.
    fn update_system_row(&self, relation: &Relation, old: &[Value], new: &[Value]) -> Result<()>;

    /// Reads a `regclass` or one of its kin.
    fn object_oid(&self, reg_type: Type, name: &str) -> Result<Oid>;

    fn object_name(&self, reg_type: Type, oid: Oid) -> Option<String>;

    /// The id of the row of `table` that a cursor is on, for `WHERE CURRENT OF`.
    fn cursor_row_id(&self, name: &str, table: Oid, member: Oid) -> Result<Value>;

    fn cursors(&self) -> Vec<CursorListing>;

    fn prepared_statements(&self) -> Vec<StatementListing>;
}

/// One call of a function from an expression.
#[derive(Clone, Copy)]
pub(crate) struct Callsite<'a> {
    pub function: &'a Arc<Function>,
    pub args: &'a [Value],
    /// The types of the arguments and of the result, with polymorphic ones resolved.
    pub types: &'a [Type],
    pub returns: Type,
    /// That of the arguments; 0 for the default.
    pub collation: Oid,
    pub view: Option<&'a View>,
}

pub(crate) struct TriggerCall<'a> {
    pub trigger: &'a Trigger,
    pub table: &'a Arc<Relation>,
    pub event: TriggerEvent,
    pub old: Option<&'a [Value]>,
    pub new: Option<&'a [Value]>,
    /// The columns that an `UPDATE` sets.
    pub updated_columns: &'a [usize],
    /// The transition tables, which are filled only if the trigger names them.
    pub old_rows: Rc<Vec<Vec<Value>>>,
    pub new_rows: Rc<Vec<Vec<Value>>>,
}

/// A column's position, and the value that it must have. It is a hint: the rows are filtered again.
pub(crate) type Lookup = Option<(usize, Value)>;

/// A row of `pg_cursors`.
pub(crate) struct CursorListing {
    pub name: String,
    pub sql: Arc<str>,
    pub is_holdable: bool,
    pub is_binary: bool,
    pub is_scrollable: bool,
    pub created_at: Timestamp,
}

/// A row of `pg_prepared_statements`.
pub(crate) struct StatementListing {
    pub name: String,
    pub sql: Arc<str>,
    pub parameter_types: Vec<Type>,
    /// `None` if it returns no rows.
    pub result_types: Option<Vec<Type>>,
    pub prepared_at: Timestamp,
    pub from_sql: bool,
}
