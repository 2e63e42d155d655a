//! `COPY FROM`: from fields to rows, which are inserted as by `INSERT`.

use std::sync::Arc;

use lockpoint_planner::ast::{self, Ident, NamedOption, QualifiedName};
use lockpoint_planner::bind::{self, Place};
use lockpoint_planner::catalog::{
    ColumnDefault, Extent, Persistence, Privilege, Relation, RelationKind, Trigger, TriggerEvent,
    TriggerTiming,
};
use lockpoint_planner::optimize;
use lockpoint_planner::tree;
use lockpoint_planner::tree::Expr;
use lockpoint_txn::TableMode;
use lockpoint_types::{
    Category, Error, PostgresVersion, Result, Severity, TypeCatalog, Value, bail, error,
};

use super::options::{Header, Layout, OnError, Options};
use super::reader::{Fields, Reader};
use super::skipped::{Skipped, is_bad_value};
use super::{column_positions, unknown_column};
use crate::operator::write::Inserter;
use crate::runner::Runner;
use crate::{ddl, eval};

pub fn run(
    runner: &Runner,
    name: &QualifiedName,
    columns: &[Ident],
    filter: Option<&ast::Expr>,
    options: &[NamedOption],
) -> Result<u64> {
    let table = ddl::open_relation(runner, name, TableMode::RowExclusive)?;
    if table.persistence != Persistence::Temporary {
        runner.check_writable("COPY FROM")?;
    }
    let positions = column_positions(&table, columns)?;
    runner.require(
        &[Privilege::Insert],
        table.oid,
        &Extent::Columns(positions.clone()),
    )?;
    let bind = |filter| {
        runner.with_planner(|context| {
            optimize::expression(
                context,
                bind::expression(context, filter, Place::CopyFilter(&table), None)?,
            )
        })
    };
    let filter = filter.map(bind).transpose()?;
    let version = runner.settings().postgres;
    if let Some(filter) = filter.as_ref().filter(|_| version >= PostgresVersion::V18) {
        check_reads_no_generated(&table, filter)?;
    }
    let names: Vec<_> = positions
        .iter()
        .map(|&position| table.columns[position].name.as_str())
        .collect();
    let options = Options::read(
        options,
        true,
        &names,
        runner.encoding(),
        version,
        &|option, name| unknown_column(Some(&table), option, name),
    )?;
    check_no_policies(runner, &table)?;
    let takes_inserts = |trigger: &Trigger| {
        trigger.timing == TriggerTiming::InsteadOf && trigger.events.contains(&TriggerEvent::Insert)
    };
    runner
        .client
        .begin_copy_in(runner, options.format(), positions.len())?;
    if table.kind != RelationKind::Table
        && !runner
            .catalog()
            .triggers(table.oid)
            .any(|it| takes_inserts(it))
    {
        bail!(
            WRONG_OBJECT_TYPE,
            "cannot copy to {} \"{}\"",
            table.kind.noun(),
            table.name
        );
    }

    let mut inserter = Inserter::new(runner, &table)?;
    let mut source = |buffer: &mut Vec<u8>| runner.client.read_copy_data(runner, buffer);
    let mut reader = Reader::new(&options, &mut source);
    let mut load = Load {
        runner,
        table: &table,
        positions: &positions,
        options: &options,
        filter,
        column: None,
    };
    let rows = load.rows(&mut reader, &mut inserter).map_err(|error| {
        let column = load
            .column
            .map(|position| format!(", column {}", table.columns[position].name))
            .unwrap_or_default();
        error.context(format!(
            "COPY {}, line {}{column}",
            table.name,
            reader.line_number.max(1)
        ))
    })?;
    inserter.finish(runner).map(|()| rows)
}

struct Load<'a> {
    runner: &'a Runner,
    table: &'a Arc<Relation>,
    positions: &'a [usize],
    options: &'a Options,
    filter: Option<Expr>,
    /// The column being read, for the context of an error.
    column: Option<usize>,
}

impl Load<'_> {
    fn rows(&mut self, reader: &mut Reader, inserter: &mut Inserter) -> Result<u64> {
        let runner = self.runner;
        if reader.begin()? {
            runner.notice(
                Severity::Notice,
                error!(
                    SUCCESSFUL_COMPLETION,
                    "skipping the byte-order mark at the start of the COPY data"
                ),
            );
        }
        let mut fields = Fields::default();
        if self.options.header != Header::Absent {
            let has_header = reader.next_row(&mut fields)?;
            if self.options.header == Header::Match {
                self.check_header(&fields)?;
            }
            if !has_header {
                return Ok(0);
            }
        }
        let omitted: Vec<_> = self
            .table
            .live_columns()
            .map(|(position, _)| position)
            .filter(|position| !self.positions.contains(position))
            .collect();
        let mut row = Vec::new();
        let mut count = 0;
        let mut skipped = Skipped::new(runner, self.options);
        while reader.next_row(&mut fields)? {
            runner.check_interrupts()?;
            row.clear();
            row.resize(self.table.columns.len(), Value::Null);
            if let Err(error) = self.read_row(&fields, &mut row) {
                let skips = self.options.on_error != OnError::Stop && is_bad_value(&error);
                let Some(position) = self.column.filter(|_| skips) else {
                    return Err(self.with_hint(error, &fields, reader.line_number));
                };
                let column = &self.table.columns[position].name;
                skipped.add(
                    reader.line_number,
                    column,
                    self.field_for(position, &fields),
                )?;
                self.column = None;
                continue;
            }
            for (place, &position) in self.positions.iter().enumerate() {
                if fields.is_default(place) {
                    row[position] = inserter.default(runner, position)?;
                }
            }
            for &position in &omitted {
                row[position] = inserter.default(runner, position)?;
            }
            let passes = self
                .filter
                .as_ref()
                .map_or(Ok(Value::Bool(true)), |filter| {
                    eval::over_row(runner, filter, &row)
                })?;
            count +=
                u64::from(passes.as_bool() == Some(true) && inserter.insert(runner, &mut row)?);
        }
        skipped.report();
        Ok(count)
    }

    /// None if it is null.
    fn field_for<'f>(&self, position: usize, fields: &'f Fields) -> Option<&'f [u8]> {
        let place = self.positions.iter().position(|&own| own == position)?;
        fields.iter().nth(place)?
    }

    fn check_has_default(&self, position: usize) -> Result<()> {
        let column = &self.table.columns[position];
        let is_domain = self.runner.catalog().base_type(column.ty) != column.ty;
        if column.default.is_none() && !is_domain {
            let name = &column.name;
            return Err(error!(
                BAD_COPY_FILE_FORMAT,
                "unexpected default marker in COPY data"
            )
            .detail(format!("Column \"{name}\" has no default value.")));
        }
        Ok(())
    }

    fn read_row(&mut self, fields: &Fields, row: &mut [Value]) -> Result<()> {
        let given = fields.iter().len();
        let wanted = self.positions.len();
        if self.options.layout == Layout::Binary && given != wanted {
            bail!(
                BAD_COPY_FILE_FORMAT,
                "row field count is {given}, expected {wanted}"
            );
        }
        let is_empty_row = wanted == 0
            && fields
                .iter()
                .all(|field| field.is_none_or(<[u8]>::is_empty));
        if given > wanted && !is_empty_row {
            bail!(
                BAD_COPY_FILE_FORMAT,
                "extra data after last expected column"
            );
        }
        for (place, (&position, field)) in self.positions.iter().zip(fields.iter()).enumerate() {
            if fields.is_default(place) {
                self.column = None;
                self.check_has_default(position)?;
                continue;
            }
            let column = &self.table.columns[position];
            self.column = Some(position);
            row[position] = self.runner.read_value(
                field,
                self.options.format(),
                column.ty,
                column.typmod,
                self.options.encoding,
            )?;
        }
        self.column = None;
        match self.positions.get(given) {
            Some(&missing) => {
                bail!(
                    BAD_COPY_FILE_FORMAT,
                    "missing data for column \"{}\"",
                    self.table.columns[missing].name
                )
            }
            None => Ok(()),
        }
    }

    fn check_header(&self, fields: &Fields) -> Result<()> {
        let given = fields.iter().len();
        let wanted = self.positions.len();
        if given != wanted {
            bail!(
                BAD_COPY_FILE_FORMAT,
                "wrong number of fields in header line: got {given}, expected {wanted}"
            );
        }
        for (number, (&position, field)) in (1..).zip(self.positions.iter().zip(fields.iter())) {
            let found = self.options.encoding.decode(field.unwrap_or_default())?;
            let expected = &self.table.columns[position].name;
            if found != *expected {
                bail!(
                    BAD_COPY_FILE_FORMAT,
                    "column name mismatch in header line field {number}: got \"{found}\", expected \"{expected}\""
                );
            }
        }
        Ok(())
    }

    /// Whether the column that failed is a number, and its field would be one but for commas.
    fn has_decimal_comma(&self, fields: &Fields) -> bool {
        let Some(position) = self.column else {
            return false;
        };
        let field = self.field_for(position, fields).unwrap_or_default();
        let is_number = self.table.columns[position]
            .ty
            .builtin()
            .is_some_and(|info| info.category == Category::Numeric);
        is_number
            && field.contains(&b',')
            && field.iter().all(|byte| b"0123456789,.+- ".contains(byte))
    }

    /// Guesses why a line did not fit, from the mistakes that people make with files.
    fn with_hint(&self, error: Error, fields: &Fields, line_number: u64) -> Error {
        let first = fields.iter().next().flatten().unwrap_or_default();
        let names_column = |(&position, field): (&usize, Option<&[u8]>)| {
            field.is_some_and(|field| {
                field.eq_ignore_ascii_case(self.table.columns[position].name.as_bytes())
            })
        };
        let other_delimiter = b",;\t|"
            .iter()
            .find(|&&byte| byte != self.options.delimiter && first.contains(&byte));
        let hint = if self.options.layout == Layout::Binary || error.fields().hint.is_some() {
            return error;
        } else if error.state() == lockpoint_types::SqlState::CHARACTER_NOT_IN_REPERTOIRE {
            "If the data is in another encoding, name it with the ENCODING option.".to_owned()
        } else if let (Some(&delimiter), 1, 2..) =
            (other_delimiter, fields.iter().len(), self.positions.len())
        {
            format!(
                "The fields may be separated by {:?}. Name it with the DELIMITER option.",
                delimiter as char
            )
        } else if self.has_decimal_comma(fields) {
            "A number has a comma in it. Write a point before the decimals, and nothing between thousands.".to_owned()
        } else if line_number == 1 && self.positions.iter().zip(fields.iter()).any(names_column) {
            "The first line looks like a header. Skip it with the HEADER option.".to_owned()
        } else {
            return error;
        };
        error.hint(hint)
    }
}

/// As in PostgreSQL, `COPY` has no way to check a policy.
fn check_no_policies(runner: &Runner, table: &Relation) -> Result<()> {
    runner.with_planner(|planner| {
        if !bind::is_subject_to_policies(planner, table, runner.current_role()) {
            return Ok(());
        }
        bind::check_may_filter(planner, table)?;
        let error = lockpoint_types::error!(
            FEATURE_NOT_SUPPORTED,
            "COPY FROM not supported with row-level security"
        );
        Err(error.hint("Use INSERT statements instead."))
    })
}

/// The filter sees a row before its generated columns are computed.
fn check_reads_no_generated(table: &Relation, filter: &tree::Expr) -> Result<()> {
    let read = filter.free_slots();
    for (position, column) in table.live_columns() {
        if matches!(column.default, Some(ColumnDefault::Generated(_)))
            && read.contains(tree::Slot(position as u32))
        {
            bail!(
                INVALID_COLUMN_REFERENCE,
                "generated columns are not supported in COPY FROM WHERE conditions"
            );
        }
    }
    Ok(())
}
