//! What a function returns.

use lockpoint_planner::bind::{self, Coercion};
use lockpoint_planner::procedural::{Rows, SqlId};
use lockpoint_planner::tree::OutputColumn;
use lockpoint_types::{Error, Record, Result, Type, TypeCatalog, Value, bail, error};

use super::Activation;
use super::call_stack::Place;
use super::compiled::Compiled;
use crate::context::Spool;
use crate::eval;
use crate::runner::Runner;

impl Activation<'_> {
    /// The results, once the body has ended: by `RETURN`, or by running out of statements.
    pub(super) fn finish(&mut self, returned: bool) -> Result<Spool> {
        let code = self.code;
        if code.returns_set() || code.is_sql() {
            // The results are complete.
        } else if !code.outputs.is_empty() {
            self.return_outputs()?;
        } else if code.returns == Type::VOID {
            self.push_result(Value::VOID)?;
        } else if !returned {
            bail!(
                FUNCTION_EXECUTED_NO_RETURN_STATEMENT,
                "control reached end of function without RETURN"
            );
        }
        Ok(std::mem::replace(&mut self.results, Spool::new(1)))
    }

    fn push_result(&mut self, value: Value) -> Result<()> {
        self.results.push(self.runner, [value])
    }

    pub(super) fn return_outputs(&mut self) -> Result<()> {
        let mut values: Vec<Value> = self
            .code
            .outputs
            .iter()
            .map(|variable| self.values[*variable].clone())
            .collect();
        match self
            .code
            .shape
            .as_ref()
            .filter(|shape| shape.ty == Type::RECORD)
        {
            Some(shape) => self.push_result(Record::new(shape.clone(), values)?.into()),
            None => self.push_result(values.remove(0)),
        }
    }

    pub(super) fn return_value(&mut self, id: SqlId) -> Result<()> {
        let (value, ty) = self.value(id)?;
        let returns = self.code.returns;
        if !self.code.returns_set() {
            self.stack().move_to(Place::ResultCast);
        }
        let value = match &value {
            Value::Record(row) if self.code.shape.is_some() => self.declared_row(row)?,
            Value::Null | Value::Record(_) if returns == Type::RECORD => value,
            Value::Null => eval::convert(self.runner, value, Type::UNKNOWN, returns, -1)?,
            _ if self.code.shape.is_some() || returns == Type::RECORD => {
                bail!(
                    DATATYPE_MISMATCH,
                    "cannot return non-composite value from function returning composite type"
                )
            }
            _ => eval::convert(self.runner, value, ty, returns, -1)?,
        };
        self.push_result(value)
    }

    /// A row as the declared result, whose types it must have already.
    fn declared_row(&self, row: &Record) -> Result<Value> {
        let Some(shape) = &self.code.shape else {
            return Ok(row.clone().into());
        };
        let catalog = self.runner.catalog();
        if row.values().len() != shape.fields.len() {
            return Err(mismatch(format!(
                "{} columns were returned, and {} expected.",
                row.values().len(),
                shape.fields.len()
            )));
        }
        for ((given, _), wanted) in row
            .fields()
            .zip(&shape.fields)
            .filter(|_| !self.code.is_sql())
        {
            if given.ty != wanted.ty {
                let [given, expected] = [given.ty, wanted.ty].map(|ty| catalog.type_name(ty, -1));
                return Err(mismatch(format!(
                    "Returned type {given} does not match expected type {expected} in column {}.",
                    wanted.name
                )));
            }
        }
        eval::convert(
            self.runner,
            self.row_as(shape, row)?,
            shape.ty,
            self.code.returns,
            -1,
        )
    }

    pub(super) fn return_query(&mut self, rows: &Rows) -> Result<()> {
        let outcome = self.run_sql(rows, usize::MAX)?;
        let nulls = outcome.record(usize::MAX)?;
        let returns = self.code.returns;
        let is_scalar = self.code.shape.is_none() && returns != Type::RECORD;
        if is_scalar && !matches!(&nulls.shape().fields[..], [only] if only.ty == returns) {
            return Err(mismatch(format!(
                "The query must return one column of type {}.",
                self.runner.catalog().type_name(returns, -1)
            )));
        }
        if outcome.rows.len() == 0
            && self
                .code
                .shape
                .as_ref()
                .is_some_and(|shape| shape.fields.len() != nulls.values().len())
        {
            self.declared_row(&nulls)?;
        }
        for index in 0..outcome.rows.len() {
            self.runner.check_interrupts()?;
            self.push_result(if is_scalar {
                outcome.first_column(index)?
            } else {
                self.declared_row(&outcome.record(index)?)?
            })?;
        }
        self.row_count = outcome.rows.len() as u64;
        self.set_found(self.row_count > 0);
        Ok(())
    }

    /// The last statement of a SQL function.
    pub(super) fn return_rows(&mut self, id: SqlId) -> Result<()> {
        let outcome = self.run_sql(
            &Rows::Static(id),
            if self.code.returns_set() {
                usize::MAX
            } else {
                1
            },
        )?;
        let types: Vec<Type> = outcome
            .shape
            .iter()
            .flat_map(|shape| &shape.fields)
            .map(|field| field.ty)
            .collect();
        let is_one_value = sql_result_is_one_value(self.runner, self.code, &types)?;
        for index in 0..outcome.rows.len() {
            self.runner.check_interrupts()?;
            self.push_result(match is_one_value {
                true => eval::convert(
                    self.runner,
                    outcome.first_column(index)?,
                    types[0],
                    self.code.returns,
                    -1,
                )?,
                false => self.declared_row(&outcome.record(index)?)?,
            })?;
        }
        Ok(())
    }
}

pub(super) fn check_sql_result(
    runner: &Runner,
    code: &Compiled,
    columns: &[OutputColumn],
) -> Result<()> {
    let types: Vec<Type> = columns.iter().map(|column| column.ty).collect();
    if code.returns == Type::VOID {
        Ok(())
    } else {
        sql_result_is_one_value(runner, code, &types).map(drop)
    }
}

/// Whether a SQL function's last statement gives the result as one column, and not as a column for each field.
fn sql_result_is_one_value(runner: &Runner, code: &Compiled, types: &[Type]) -> Result<bool> {
    let catalog = runner.catalog();
    let fits = |from: Type, to: Type| bind::can_convert(&catalog, from, to, Coercion::Assignment);
    let is_procedure = code
        .function
        .as_ref()
        .is_some_and(|function| function.is_procedure);
    match (types, &code.shape) {
        ([only], _) if !is_procedure && fits(*only, code.returns) => Ok(true),
        (_, Some(shape))
            if shape.fields.len() == types.len()
                && types
                    .iter()
                    .zip(&shape.fields)
                    .all(|(from, to)| fits(*from, to.ty)) =>
        {
            Ok(false)
        }
        ([_, ..], None) if code.returns == Type::RECORD => Ok(false),
        _ => {
            let given = types
                .iter()
                .map(|ty| catalog.type_name(*ty, -1))
                .collect::<Vec<_>>()
                .join(", ");
            let declared = catalog.type_name(code.returns, -1);
            Err(error!(
                INVALID_FUNCTION_DEFINITION,
                "return type mismatch in function declared to return {declared}"
            )
            .detail(match types.is_empty() {
                true => {
                    "Function's final statement must be SELECT or INSERT/UPDATE/DELETE RETURNING."
                        .to_owned()
                }
                false => format!("The final statement returns ({given})."),
            }))
        }
    }
}

fn mismatch(detail: String) -> Error {
    error!(
        DATATYPE_MISMATCH,
        "structure of the returned row does not match the function's result type"
    )
    .detail(detail)
}
