//! Operators that make rows without reading tables.

use std::rc::Rc;

use lockpoint_planner::plan::{self, FunctionScan, SystemScan};
use lockpoint_planner::tree::{Expr, ExprKind, FromFunction, Slot};
use lockpoint_types::{Result, Rows, Type, TypeCatalog, Value, error};

use super::{Frame, Operator};
use crate::eval;

#[derive(Default)]
pub(super) struct Unit {
    pending: bool,
}

impl Operator for Unit {
    fn open(&mut self, _: &mut Frame) -> Result<()> {
        self.pending = true;
        Ok(())
    }

    fn next(&mut self, _: &mut Frame) -> Result<bool> {
        Ok(std::mem::take(&mut self.pending))
    }
}

pub(super) struct Values {
    plan: Rc<plan::Values>,
    position: usize,
}

impl Values {
    pub fn new(plan: Rc<plan::Values>) -> Self {
        Self { plan, position: 0 }
    }
}

impl Operator for Values {
    fn open(&mut self, _: &mut Frame) -> Result<()> {
        self.position = 0;
        Ok(())
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        frame.cx.check_interrupts()?;
        let Some(row) = self.plan.rows.get(self.position) else {
            return Ok(false);
        };
        self.position += 1;
        for (slot, expr) in self.plan.columns.iter().zip(row) {
            frame.slots[slot.index()] = frame.eval(expr)?;
        }
        Ok(true)
    }
}

pub(super) struct Functions {
    plan: Rc<FunctionScan>,
    /// None until the first row is asked for.
    sets: Option<Vec<Rows>>,
    ordinal: i64,
}

impl Functions {
    pub fn new(plan: Rc<FunctionScan>) -> Self {
        Self {
            plan,
            sets: None,
            ordinal: 0,
        }
    }
}

impl Operator for Functions {
    fn open(&mut self, _: &mut Frame) -> Result<()> {
        self.sets = None;
        self.ordinal = 0;
        Ok(())
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        frame.cx.check_interrupts()?;
        let sets = match &mut self.sets {
            Some(sets) => sets,
            none => none.insert(
                self.plan
                    .functions
                    .iter()
                    .map(|it| rows_of(frame, &it.call))
                    .collect::<Result<_>>()?,
            ),
        };
        let mut any = false;
        let mut columns = &self.plan.columns[..];
        for (set, function) in sets.iter_mut().zip(&self.plan.functions) {
            let value = set.next().transpose()?;
            any |= value.is_some();
            let own;
            (own, columns) = columns.split_at(function.width());
            spread(frame, function, value.unwrap_or_default(), own)?;
        }
        self.ordinal += 1;
        if let Some(slot) = &self.plan.ordinality {
            frame.set(*slot, self.ordinal.into());
        }
        Ok(any)
    }
}

/// The values of a set-returning call, or the one value of any other expression. It stays empty once it is.
pub(super) fn rows_of(frame: &mut Frame, expr: &Expr) -> Result<Rows> {
    Ok(match &expr.kind {
        ExprKind::Call(call) if expr.is_set_call() => {
            Box::new(eval::call_set(frame, call, expr.ty)?.fuse())
        }
        _ => Box::new(std::iter::once(frame.eval(expr))),
    })
}

fn spread(
    frame: &mut Frame,
    function: &FromFunction,
    value: Value,
    columns: &[Slot],
) -> Result<()> {
    match (&function.fields, value) {
        (None, value) => frame.set(columns[0], value),
        (Some(wanted), Value::Record(record)) => {
            let mismatch = |detail| {
                error!(
                    DATATYPE_MISMATCH,
                    "function return row and query-specified return row do not match"
                )
                .detail(detail)
            };
            if record.values().len() != wanted.len() {
                return Err(mismatch(format!(
                    "Returned row contains {} attributes, but query expects {}.",
                    record.values().len(),
                    wanted.len()
                )));
            }
            for (((field, value), &(ty, typmod)), slot) in record.fields().zip(wanted).zip(columns)
            {
                if !function.defined_by_query {
                    frame.set(*slot, value.clone());
                } else if [ty, Type::UNKNOWN].contains(&field.ty) {
                    frame.slots[slot.index()] =
                        eval::convert(frame.cx, value.clone(), field.ty, ty, typmod)?;
                } else {
                    let [given, wanted] =
                        [field.ty, ty].map(|ty| frame.cx.catalog().type_name(ty, -1));
                    return Err(mismatch(format!(
                        "Returned type {given}, but query expects {wanted}."
                    )));
                }
            }
        }
        (Some(_), _) => frame.clear(columns),
    }
    Ok(())
}

pub(super) struct System {
    plan: Rc<SystemScan>,
    /// None until the first row is asked for.
    rows: Option<std::vec::IntoIter<Vec<Value>>>,
}

impl System {
    pub fn new(plan: Rc<SystemScan>) -> Self {
        Self { plan, rows: None }
    }
}

impl Operator for System {
    fn open(&mut self, _: &mut Frame) -> Result<()> {
        self.rows = None;
        Ok(())
    }

    fn next(&mut self, frame: &mut Frame) -> Result<bool> {
        frame.cx.check_interrupts()?;
        let rows = match &mut self.rows {
            Some(rows) => rows,
            none => {
                let lookup = self
                    .plan
                    .lookup
                    .as_ref()
                    .map(|(column, key)| frame.eval(key).map(|key| (*column, key)))
                    .transpose()?;
                none.insert(frame.cx.host().system_rows(&self.plan, lookup)?.into_iter())
            }
        };
        let Some(row) = rows.next() else {
            return Ok(false);
        };
        for ((_, slot), value) in self.plan.columns.iter().zip(row) {
            frame.set(*slot, value);
        }
        Ok(true)
    }
}
