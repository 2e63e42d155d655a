//! Functions written in SQL and PL/pgSQL.

use std::rc::Rc;
use std::sync::Arc;

use lockpoint_planner::catalog::Function;
use lockpoint_types::function::Rows;
use lockpoint_types::{Error, Result, Type, Value};

use crate::Session;
use crate::query::RowBuffer;

pub(crate) fn call(_: &Session, function: &Arc<Function>, _: &[Value], _: &[Type], _: Type) -> Result<Value> {
    Err(Error::unsupported(format_args!("calling function {}", function.name)))
}

pub(crate) fn call_set(_: &Session, function: &Arc<Function>, _: &[Value], _: &[Type], _: Type) -> Result<Rows> {
    Err(Error::unsupported(format_args!("calling function {}", function.name)))
}

pub(crate) fn transition_rows(_: &Session, name: &str) -> Result<Rc<RowBuffer>> {
    Err(Error::unsupported(format_args!("transition table {name}")))
}
