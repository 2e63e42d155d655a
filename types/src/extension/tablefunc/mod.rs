//! `tablefunc`: functions that run a query and rearrange its rows.
//!
//! Values pass through their text, so a column of the result may have another type than the query's.

mod connectby;
mod crosstab;

use std::f64::consts::TAU;
use std::sync::Arc;

use super::Extension;
use crate::{Call, Env, Record, RecordShape, Result, Type, Value, bail, builtins, check_size, io};

pub(super) const EXTENSION: Extension = Extension {
    functions: &[FUNCTIONS, connectby::FUNCTIONS, crosstab::FUNCTIONS],
    ..Extension::new(
        "tablefunc",
        "1.0",
        "functions that manipulate whole tables, including crosstab",
    )
};

/// A value as text, or None for NULL.
type Cell = Option<String>;

/// What a query gave.
struct Source {
    types: Vec<Type>,
    rows: Vec<Vec<Cell>>,
}

impl Source {
    fn read(sql: &str, env: &dyn Env) -> Result<Source> {
        let mut rows = Vec::new();
        let mut bytes = 0;
        let types = env.query(sql, &mut |types, values| {
            let mut row = Vec::with_capacity(values.len());
            for (value, &ty) in values.iter().zip(types) {
                let text = io::to_text(value, ty, env)?;
                bytes += size_of::<Cell>() + text.len();
                row.push(Some(text).filter(|_| !value.is_null()));
            }
            rows.push(row);
            check_size(bytes)
        })?;
        Ok(Source { types, rows })
    }
}

/// The rows of a result, in the shape that the caller has asked for.
struct Output<'a> {
    shape: Arc<RecordShape>,
    rows: Vec<Value>,
    bytes: usize,
    env: &'a dyn Env,
}

impl<'a> Output<'a> {
    fn new(shape: Arc<RecordShape>, env: &'a dyn Env) -> Output<'a> {
        Output {
            shape,
            rows: Vec::new(),
            bytes: 0,
            env,
        }
    }

    /// In the shape of the call's column definition list.
    fn for_call(call: &Call<'a>) -> Result<Output<'a>> {
        let Some(record) = call.args.last().and_then(Value::as_record) else {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "function returning record called in context that cannot accept type record"
            );
        };
        Ok(Output::new(record.shape().clone(), call.env))
    }

    /// Missing cells are NULL, and those beyond the last column are left out.
    fn push<'c>(&mut self, cells: impl IntoIterator<Item = &'c Cell>) -> Result<()> {
        self.env.check_interrupts()?;
        let mut cells = cells.into_iter();
        let mut values = Vec::with_capacity(self.shape.fields.len());
        for field in &self.shape.fields {
            values.push(match cells.next() {
                Some(Some(text)) => io::parse_text(text, field.ty, field.typmod, self.env)?,
                _ => io::null_of(field.ty, self.env)?,
            });
        }
        let row = Value::from(Record::new(self.shape.clone(), values)?);
        self.bytes += row.heap_size();
        self.rows.push(row);
        check_size(self.bytes)
    }
}

/// By Box and Muller's transform.
fn standard_normal() -> f64 {
    let radius = (-2.0 * (1.0 - rand::random::<f64>()).ln()).sqrt();
    radius * (TAU * rand::random::<f64>()).cos()
}

builtins! {
    const FUNCTIONS(call);

    volatile fn normal_rand(count: int4, mean: float8, deviation: float8) -> setof float8 {
        if count < 0 {
            bail!(INVALID_PARAMETER_VALUE, "number of rows cannot be negative");
        }
        (0..count).map(move |_| mean + deviation * standard_normal())
    }
}
