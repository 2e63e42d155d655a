//! `COPY TO`. Copying a table is copying a query of its columns.

use lockpoint_planner::ast::{
    Dml, Expr, ExprKind, FromItem, Ident, NamedOption, QualifiedName, Query, QueryBody, Select,
    SelectItem,
};
use lockpoint_planner::catalog::{Relation, RelationKind};
use lockpoint_planner::tree::OutputColumn;
use lockpoint_txn::TableMode;
use lockpoint_types::{Result, Value, bail, error, io};

use super::options::{Header, Layout, Options};
use super::{BINARY_SIGNATURE, column_positions, unknown_column, writer};
use crate::ddl;
use crate::runner::Runner;

pub fn of_table(
    runner: &Runner,
    name: &QualifiedName,
    columns: &[Ident],
    options: &[NamedOption],
) -> Result<u64> {
    let table = ddl::open_relation(runner, name, TableMode::AccessShare)?;
    if let RelationKind::MaterializedView {
        populated: false, ..
    } = table.kind
    {
        let error = error!(
            FEATURE_NOT_SUPPORTED,
            "cannot copy from unpopulated materialized view \"{}\"", table.name
        );
        return Err(error.hint("Use the REFRESH MATERIALIZED VIEW command."));
    }
    if !matches!(
        table.kind,
        RelationKind::Table | RelationKind::MaterializedView { .. } | RelationKind::System { .. }
    ) {
        let error = error!(
            WRONG_OBJECT_TYPE,
            "cannot copy from {} \"{}\"",
            table.kind.noun(),
            table.name
        );
        return Err(error.hint("Try the COPY (SELECT ...) TO variant."));
    }
    if table.is_partitioned() {
        let error = error!(
            WRONG_OBJECT_TYPE,
            "cannot copy from partitioned table \"{}\"", table.name
        );
        return Err(error.hint("Try the COPY (SELECT ...) TO variant."));
    }
    let item = |position: usize| SelectItem {
        expr: Expr {
            kind: ExprKind::Column(vec![table.columns[position].name.clone()]),
            at: name.at,
        },
        alias: None,
    };
    let select = Select {
        items: column_positions(&table, columns)?
            .into_iter()
            .map(item)
            .collect(),
        from: vec![FromItem::Table {
            name: name.clone(),
            only: true,
            alias: None,
        }],
        ..Select::default()
    };
    of_query(
        runner,
        &Dml::Query(Box::new(Query::new(
            QueryBody::Select(Box::new(select)),
            name.at,
        ))),
        options,
        Some(&table),
    )
}

pub fn of_query(
    runner: &Runner,
    query: &Dml,
    options: &[NamedOption],
    table: Option<&Relation>,
) -> Result<u64> {
    let plan = runner.plan_once(query)?;
    // Before the client is told to expect data.
    runner.require_all(&plan.demands)?;
    let Some(columns) = &plan.columns else {
        bail!(
            FEATURE_NOT_SUPPORTED,
            "COPY query must have a RETURNING clause"
        )
    };
    let names: Vec<_> = columns.iter().map(|column| column.name.as_str()).collect();
    let version = runner.settings().postgres;
    let options = Options::read(
        options,
        false,
        &names,
        runner.encoding(),
        version,
        &|option, name| unknown_column(table, option, name),
    )?;
    let mut output = Output {
        runner,
        options: &options,
        columns,
        line: Vec::new(),
        field: Vec::new(),
    };

    runner
        .client
        .begin_copy_out(options.format(), columns.len());
    if options.layout == Layout::Binary {
        // No flags, and no header extension.
        output.line.extend([BINARY_SIGNATURE, &[0; 8]].concat());
    } else if options.header != Header::Absent {
        for (position, name) in names.iter().enumerate() {
            writer::push_field(
                &mut output.line,
                position,
                Some(name.as_bytes()),
                false,
                &options,
            );
        }
        output.end_line()?;
    }
    let mut rows = 0;
    runner.run_plan(&plan, Vec::new(), &mut |row| {
        rows += 1;
        if options.layout == Layout::Binary {
            output.binary_row(row)
        } else {
            output.text_row(row)
        }
    })?;
    if options.layout == Layout::Binary {
        output.line.extend((-1i16).to_be_bytes());
        output.send()?;
    }
    runner.client.end_copy_out();
    Ok(rows)
}

struct Output<'a> {
    runner: &'a Runner,
    options: &'a Options,
    columns: &'a [OutputColumn],
    line: Vec<u8>,
    field: Vec<u8>,
}

impl Output<'_> {
    fn text_row(&mut self, row: &[Value]) -> Result<()> {
        for (position, (value, column)) in row.iter().zip(self.columns).enumerate() {
            self.field.clear();
            if !value.is_null() {
                io::write_text(value, column.ty, self.runner.context(), &mut self.field)?;
            }
            let field = (!value.is_null()).then_some(self.field.as_slice());
            writer::push_field(
                &mut self.line,
                position,
                field,
                self.options.force_quote[position],
                self.options,
            );
        }
        self.end_line()
    }

    fn end_line(&mut self) -> Result<()> {
        self.line.push(b'\n');
        self.options.encoding.encode_tail(&mut self.line, 0)?;
        self.send()
    }

    fn binary_row(&mut self, row: &[Value]) -> Result<()> {
        self.line.extend((row.len() as i16).to_be_bytes());
        for (value, column) in row.iter().zip(self.columns) {
            self.field.clear();
            if !value.is_null() {
                io::write_binary(value, column.ty, self.runner.context(), &mut self.field)?;
            }
            self.line.extend(
                if value.is_null() {
                    -1
                } else {
                    self.field.len() as i32
                }
                .to_be_bytes(),
            );
            self.line.extend_from_slice(&self.field);
        }
        self.send()
    }

    fn send(&mut self) -> Result<()> {
        self.runner
            .client
            .write_copy_data(self.runner, &self.line)?;
        self.line.clear();
        Ok(())
    }
}
