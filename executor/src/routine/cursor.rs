//! Cursor variables. One holds the name of a portal, which SQL and the client can use too.

use lockpoint_planner::ast::FetchDirection::{self, Absolute, Backward, Forward, Relative};
use lockpoint_planner::ast::Statement;
use lockpoint_planner::procedural::{CursorSource, Rows, SqlId, Target, VariableId};
use lockpoint_types::{Record, Result, Type, bail, error};

use super::Activation;
use super::control::{Body, Flow};
use super::sql::{Quoting, Ready, shape_of};
use crate::context::Format;
use crate::runner::CursorOptions;

impl<'a> Activation<'a> {
    pub(super) fn open(&mut self, cursor: VariableId, source: &CursorSource) -> Result<()> {
        match source {
            CursorSource::Bound(arguments) => self.open_bound(cursor, arguments),
            CursorSource::Given { rows, scroll } => self.open_portal(cursor, rows, *scroll),
        }
    }

    fn open_bound(&mut self, cursor: VariableId, arguments: &[SqlId]) -> Result<()> {
        let Some(bound) = &self.code.program.variables[cursor].cursor else {
            return Ok(());
        };
        for (parameter, argument) in bound.parameters.iter().zip(arguments) {
            let (value, ty) = self.value(*argument)?;
            self.assign_variable(*parameter, value, ty)?;
        }
        self.open_portal(cursor, &Rows::Static(bound.query), bound.scroll)
    }

    /// `EXECUTE` stands for the statement that it names.
    fn through_execute(&self, ready: Ready) -> Result<Ready> {
        let Some(Statement::Execute(execute)) = &ready.prepared.statement else {
            return Ok(ready);
        };
        let (prepared, parameters) = self.runner.arguments_of(execute)?;
        Ok(Ready {
            plan: self.runner.plan_of(&prepared)?,
            prepared,
            parameters,
        })
    }

    fn open_portal(&mut self, cursor: VariableId, rows: &Rows, scroll: Option<bool>) -> Result<()> {
        let runner = self.runner;
        let variable = &self.code.program.variables[cursor];
        if variable.constant && self.values[cursor].is_null() {
            bail!(
                ERROR_IN_ASSIGNMENT,
                "variable \"{}\" is declared CONSTANT",
                variable.name
            );
        }
        let name = self.values[cursor]
            .as_str()
            .map_or_else(|| runner.unnamed_portal(), str::to_owned);
        let not_a_query = || {
            error!(
                INVALID_CURSOR_DEFINITION,
                "cannot open this statement as a cursor"
            )
        };
        let opened = self.each_ready(rows, Quoting::Always, |ready| {
            let Ready {
                prepared,
                plan,
                parameters,
            } = self.through_execute(ready)?;
            let plan = plan.filter(|plan| {
                plan.columns.is_some() && matches!(prepared.statement, Some(Statement::Dml(_)))
            });
            let options = CursorOptions {
                scroll,
                hold: false,
                format: Format::Text,
            };
            runner.open_cursor(
                &name,
                prepared,
                &plan.ok_or_else(not_a_query)?,
                parameters,
                options,
            )
        });
        opened?.ok_or_else(not_a_query)?;
        self.values[cursor] = name.into();
        Ok(())
    }

    fn portal_name(&self, cursor: VariableId) -> Result<String> {
        let name = &self.code.program.variables[cursor].name;
        self.values[cursor]
            .as_str()
            .map(str::to_owned)
            .ok_or_else(|| error!(NULL_VALUE_NOT_ALLOWED, "cursor variable \"{name}\" is null"))
    }

    pub(super) fn fetch(
        &mut self,
        cursor: VariableId,
        direction: FetchDirection,
        count: Option<SqlId>,
        into: &[Target],
    ) -> Result<()> {
        let name = self.portal_name(cursor)?;
        let direction = match (
            count
                .map(|count| self.value_as(count, Type::INT4))
                .transpose()?
                .map(|it| it.as_i64()),
            direction,
        ) {
            (None, _) => direction,
            (Some(None), _) => bail!(
                NULL_VALUE_NOT_ALLOWED,
                "relative or absolute cursor position is null"
            ),
            (Some(Some(count)), Forward(_)) => Forward(count),
            (Some(Some(count)), Backward(_)) => Backward(count),
            (Some(Some(count)), Absolute(_)) => Absolute(count),
            (Some(Some(count)), Relative(_)) => Relative(count),
        };
        self.row_count = match into {
            [] => self.runner.fetch(&name, direction, None)?,
            _ => self
                .fetch_row(&name, direction)
                .and_then(|(row, count)| self.assign_row(into, row).map(|()| count))?,
        };
        self.set_found(self.row_count > 0);
        Ok(())
    }

    /// The row, or one of nulls, and how many there were.
    fn fetch_row(&self, name: &str, direction: FetchDirection) -> Result<(Record, u64)> {
        let portal = self.runner.cursor_named(name)?;
        let mut values = Vec::new();
        let mut keep = |row: &[_]| {
            values = row.to_vec();
            Ok(())
        };
        let count = self.runner.fetch(name, direction, Some(&mut keep))?;
        let columns = portal.shape.iter().flat_map(|shape| shape.columns.iter());
        Ok((
            Record::new(
                shape_of(columns.map(|it| (it.name.as_str(), it.ty, it.typmod, it.collation))),
                values,
            )?,
            count,
        ))
    }

    pub(super) fn close(&self, cursor: VariableId) -> Result<()> {
        let name = self.portal_name(cursor)?;
        self.runner
            .cursor_named(&name)
            .map(|_| self.runner.close_portal(&name))
    }

    pub(super) fn cursor_loop(
        &mut self,
        row: VariableId,
        cursor: VariableId,
        arguments: &[SqlId],
        body: Body<'a>,
    ) -> Result<(Flow<'a>, bool)> {
        let before = self.values[cursor].clone();
        self.open_bound(cursor, arguments)?;
        let name = self.portal_name(cursor)?;
        let ended = self.repeat(body, |this| {
            let (record, count) = this.fetch_row(&name, Forward(1))?;
            this.values[row] = record.into();
            Ok(count > 0)
        })?;
        self.runner.close_portal(&name);
        self.values[cursor] = before;
        Ok(ended)
    }
}
