//! `JSON_TABLE`. A path's rows are outer-joined to the union of the rows of the paths nested in it.

use std::rc::Rc;
use std::sync::Arc;

use super::query::{self, Extraction, Variables};
use super::{Behavior, Entry, Options};
use crate::json::path::{Failure, Path, Query};
use crate::{
    Call, Env, Error, Jsonb, Record, RecordShape, Result, Rows, Type, Value, check_size, stack,
};

/// The arguments of `JSON_TABLE`, as values, types or expressions. Its [`Options`] and the number of entries precede
/// them.
pub struct TableArguments<'a, T> {
    pub document: &'a T,
    /// Each path is followed by its columns, and then by the paths nested in it.
    pub entries: Vec<TableEntry<'a, T>>,
    /// Names and values, alternating.
    pub passing: &'a [T],
}

/// A path or a column.
pub struct TableEntry<'a, T> {
    pub options: &'a T,
    pub name: &'a T,
    /// A null of the column's type.
    pub model: &'a T,
    pub path: &'a T,
    pub empty_default: &'a T,
    pub error_default: &'a T,
}

impl<'a, T> TableArguments<'a, T> {
    /// `count` is the value of the second argument.
    pub fn of(args: &'a [T], count: Option<&Value>) -> Result<Self> {
        let malformed = || Error::internal("JSON_TABLE lacks arguments");
        let count = count.and_then(Value::as_i64).ok_or_else(malformed)?;
        let ([_, _, document], mut rest) = args.split_first_chunk().ok_or_else(malformed)?;
        let mut entries = Vec::new();
        for _ in 0..count {
            let (entry, after) = rest.split_first_chunk().ok_or_else(malformed)?;
            let [options, name, model, path, empty_default, error_default] = entry;
            entries.push(TableEntry {
                options,
                name,
                model,
                path,
                empty_default,
                error_default,
            });
            rest = after;
        }
        Ok(TableArguments {
            document,
            entries,
            passing: rest,
        })
    }
}

/// An entry, ready to be applied.
struct Part<'a> {
    options: Options,
    path: Rc<Path>,
    ty: Type,
    /// For a column, its place in the row.
    position: usize,
    entry: &'a TableEntry<'a, Value>,
}

struct Builder<'a> {
    on_error: Behavior,
    variables: Variables,
    shape: Arc<RecordShape>,
    env: &'a dyn Env,
    row: Vec<Value>,
    rows: Vec<Value>,
    bytes: usize,
}

pub(super) fn rows(call: &Call) -> Result<Rows> {
    let args = TableArguments::of(call.args, call.args.get(1))?;
    let types = TableArguments::of(call.types, call.args.get(1))?;
    let mut parts = Vec::new();
    let mut columns = Vec::new();
    for (entry, types) in args.entries.iter().zip(&types.entries) {
        let options = Options::from_value(Some(entry.options))?;
        parts.push(Part {
            options,
            path: Path::cached(entry.path.as_str().unwrap_or_default())?,
            ty: *types.model,
            position: columns.len(),
            entry,
        });
        if options.entry != Entry::Rows {
            columns.push((*types.model, 0));
        }
    }
    let mut builder = Builder {
        on_error: Options::from_value(call.args.first())?.on_error,
        variables: query::variables(args.passing, types.passing, call.env)?,
        row: vec![Value::Null; columns.len()],
        shape: RecordShape::anonymous(columns),
        env: call.env,
        rows: Vec::new(),
        bytes: 0,
    };
    if let Some(document) = query::document(args.document)? {
        builder.scan(&parts, &document)?;
    }
    Ok(Box::new(builder.rows.into_iter().map(Ok)))
}

impl Builder<'_> {
    /// `parts` are one path and all that lies within it. Their columns are null again afterwards.
    fn scan(&mut self, parts: &[Part], document: &Jsonb) -> Result<()> {
        stack::check()?;
        let Some((path, inner)) = parts.split_first() else {
            return Ok(());
        };
        let own = inner
            .iter()
            .take_while(|it| it.options.entry != Entry::Rows);
        let (columns, nested) = inner.split_at(own.count());
        for (item, number) in self.items(&path.path, document)?.iter().zip(1..) {
            self.env.check_interrupts()?;
            for column in columns {
                self.row[column.position] = self.column(column, item, number)?;
            }
            let rows_before = self.rows.len();
            let is_within_sibling = |_: &Part, next: &Part| {
                next.options.entry != Entry::Rows || next.options.depth > path.options.depth + 1
            };
            for sibling in nested.chunk_by(is_within_sibling) {
                self.scan(sibling, item)?;
            }
            if self.rows.len() == rows_before {
                self.emit()?;
            }
        }
        for column in columns {
            self.row[column.position] = Value::Null;
        }
        Ok(())
    }

    fn items(&self, path: &Path, document: &Jsonb) -> Result<Vec<Jsonb>> {
        let mut items = Vec::new();
        match Query::passing(path, document, &self.variables, self.env).run(&mut items) {
            Ok(()) => Ok(items),
            Err(Failure::Mismatch(_)) if self.on_error != Behavior::Error => Ok(Vec::new()),
            Err(Failure::Mismatch(error) | Failure::Fatal(error)) => Err(error),
        }
    }

    fn column(&self, column: &Part, item: &Jsonb, number: i32) -> Result<Value> {
        if column.options.entry == Entry::Ordinality {
            return Ok(number.into());
        }
        let extraction = Extraction {
            options: column.options,
            path: &column.path,
            returns: column.ty,
            empty_default: column.entry.empty_default,
            error_default: column.entry.error_default,
            variables: &self.variables,
            env: self.env,
        };
        extraction.apply(item)
    }

    fn emit(&mut self) -> Result<()> {
        let row = Value::from(Record::new(self.shape.clone(), self.row.clone())?);
        self.bytes += size_of::<Value>() + row.heap_size();
        self.rows.push(row);
        check_size(self.bytes)
    }
}
