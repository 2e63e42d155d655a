//! What a plan's choices rest on. A kept plan stays right when these fail, but another may then be much quicker.

use std::sync::{Arc, Weak};

use lockpoint_types::{Result, Value};

use super::facts::{TABLE_ROWS_MIN, rows_of};
use crate::Context;
use crate::bind::Bound;
use crate::catalog::Relation;
use crate::plan::Plan;
use crate::statistics::{Guess, SAMPLED_ROWS_MIN, TableStatistics, is_interruption};
use crate::tree::{ChildMut, Expr, ExprKind};

/// By this factor a table may grow or shrink.
const SIZE_TOLERANCE: f64 = 2.0;
/// By this factor a parameter's value may be more or less common than was assumed.
const FREQUENCY_TOLERANCE: f64 = 4.0;
/// No plan goes far wrong over so few rows.
const NEGLIGIBLE_ROWS: f64 = 100.0;
/// For each of its tables, a plan must cost this much for the time of planning again to be small beside it.
const WORTHWHILE_COST: f64 = 200.0;

#[derive(Debug, Default)]
pub struct Premises {
    pub(super) tables: Vec<TablePremise>,
    /// Kept if the statement has parameters and reads a table that is large enough to have statistics.
    pub(super) for_any_values: Option<Box<Generic>>,
}

#[derive(Debug)]
pub(super) struct TablePremise {
    pub relation: Arc<Relation>,
    pub has_descendants: bool,
    pub rows: f64,
    /// If they were consulted, and the table that they are of.
    pub statistics: Option<(Arc<Relation>, Weak<TableStatistics>)>,
}

/// Of a plan that was made without the values of its parameters.
#[derive(Debug)]
pub(super) struct Generic {
    pub statement: Bound,
    pub cost: f64,
    pub frequencies: Vec<Frequency>,
}

/// A column is compared with `value`, which was taken to be as common as the average.
#[derive(Debug)]
pub(super) struct Frequency {
    pub value: Expr,
    pub statistics: Arc<TableStatistics>,
    pub position: usize,
    pub table_rows: f64,
    pub assumed: f64,
}

/// The setting `plan_cache_mode`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PlanCacheMode {
    Auto,
    Generic,
    Custom,
}

impl Premises {
    /// Whether the tables are still about as they were.
    pub fn hold(&self, cx: Context) -> Result<bool> {
        for table in &self.tables {
            if !table.holds(cx)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Whether [`for_values`] can ever give another plan.
    pub fn may_vary_with_values(&self) -> bool {
        self.for_any_values.is_some()
    }
}

impl TablePremise {
    fn holds(&self, cx: Context) -> Result<bool> {
        let rows = rows_of(cx, &self.relation, self.has_descendants);
        let is_sampled = |rows| rows >= SAMPLED_ROWS_MIN as f64;
        if differs(rows, self.rows, TABLE_ROWS_MIN, SIZE_TOLERANCE)
            || (is_sampled(rows) && !is_sampled(self.rows))
        {
            return Ok(false);
        }
        let Some((sampled, then)) = &self.statistics else {
            return Ok(true);
        };
        let now = cx.statistics.of(sampled)?;
        Ok(now.is_some_and(|now| Arc::as_ptr(&now) == then.as_ptr()))
    }
}

impl Frequency {
    fn holds(&self, cx: Context, parameters: &[Value]) -> Result<bool> {
        let Some(value) = Guess::over_parameters(cx, parameters).value(&self.value)? else {
            return Ok(true);
        };
        let column = &self.statistics.columns[self.position];
        Ok(!differs(
            column.fraction_equal(&value, self.table_rows) * self.table_rows,
            self.assumed * self.table_rows,
            NEGLIGIBLE_ROWS,
            FREQUENCY_TOLERANCE,
        ))
    }
}

/// Counts below `floor` are all alike.
fn differs(one: f64, other: f64, floor: f64, factor: f64) -> bool {
    one.max(other) > one.min(other).max(floor) * factor
}

impl Generic {
    fn suits(&self, cx: Context, tables: usize, parameters: &[Value]) -> Result<bool> {
        // A lookup by a unique key weighs no table.
        if self.cost > WORTHWHILE_COST * tables.max(1) as f64 {
            return Ok(false);
        }
        for frequency in &self.frequencies {
            if !frequency.holds(cx, parameters)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// A plan for just these values, if they call for one. It needs no lock that `plan` does not.
pub fn for_values(
    cx: Context,
    plan: &Plan,
    parameters: &[Value],
    mode: PlanCacheMode,
) -> Result<Option<Plan>> {
    let Some(generic) = &plan.premises.for_any_values else {
        return Ok(None);
    };
    let keeps = match mode {
        PlanCacheMode::Auto => generic.suits(cx, plan.premises.tables.len(), parameters)?,
        PlanCacheMode::Generic => true,
        PlanCacheMode::Custom => false,
    };
    if keeps {
        return Ok(None);
    }
    let mut statement = generic.statement.clone();
    statement.parameters.clear();
    ChildMut::Query(&mut statement.query).rewrite(&mut |expr| {
        if let ExprKind::Parameter(index) = expr.kind
            && let Some(value) = parameters.get(index)
        {
            expr.kind = ExprKind::Const(value.clone());
        }
        false
    });
    match super::plan_one(cx, statement) {
        Ok(custom) => Ok(Some(Plan {
            parameters: plan.parameters.clone(),
            ..custom
        })),
        Err(error) if is_interruption(&error) => Err(error),
        // Folding the new constants failed, in an expression that running the statement may never reach.
        Err(_) => Ok(None),
    }
}
