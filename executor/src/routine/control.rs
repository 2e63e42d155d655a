//! Walking the statements of a body.

use super::Activation;
use super::call_stack::Place;
use super::sql::Quoting;
use crate::context::Ending;
use crate::runner::Chain;
use lockpoint_planner::procedural::{
    Block, LoopKind, Rows, SqlId, Statement, StatementKind as Kind, Target, VariableId,
};
use lockpoint_types::{Array, Result, SqlState, Type, TypeCatalog, Value, bail, error, stack};

/// Where control goes after a statement.
pub(super) enum Flow<'p> {
    Next,
    /// `EXIT`, or `CONTINUE` if `again`, on its way out to its loop or block.
    Leave {
        label: Option<&'p str>,
        again: bool,
    },
    Return,
}

/// A loop's body.
#[derive(Clone, Copy)]
pub(super) struct Body<'p> {
    label: Option<&'p str>,
    statements: &'p [Statement],
}

impl<'a> Activation<'a> {
    pub(super) fn statements(&mut self, statements: &'a [Statement]) -> Result<Flow<'a>> {
        stack::check()?;
        self.runner.check_interrupts()?;
        let enclosing = self.stack().place();
        for statement in statements {
            self.stack().move_to(Place::Statement {
                line: statement.line,
                name: statement.name,
            });
            match self.statement(&statement.kind)? {
                Flow::Next => {}
                flow => {
                    self.stack().move_to(enclosing);
                    return Ok(flow);
                }
            }
        }
        self.stack().move_to(enclosing);
        Ok(Flow::Next)
    }

    fn statement(&mut self, kind: &'a Kind) -> Result<Flow<'a>> {
        match kind {
            Kind::Block(block) => return self.block(block),
            Kind::Choose {
                operand,
                branches,
                otherwise,
            } => {
                return self.choose(*operand, branches, otherwise.as_deref());
            }
            Kind::Loop { label, kind, body } => {
                return self.run_loop(
                    kind,
                    Body {
                        label: label.as_deref(),
                        statements: body,
                    },
                );
            }
            Kind::Exit { label, again, when } => {
                if when.map_or(Ok(true), |when| self.is_true(when))? {
                    return Ok(Flow::Leave {
                        label: label.as_deref(),
                        again: *again,
                    });
                }
            }
            Kind::Return(value) => {
                return value
                    .map_or(Ok(()), |value| self.return_value(value))
                    .map(|()| Flow::Return);
            }
            Kind::ReturnRows(id) => return self.return_rows(*id).map(|()| Flow::Return),
            Kind::ReturnNext(Some(value)) => self.return_value(*value)?,
            Kind::ReturnNext(None) => self.return_outputs()?,
            Kind::ReturnQuery(rows) => self.return_query(rows)?,
            Kind::Assign(target, value) => self.assign_value_of(target, *value)?,
            Kind::AssignPart {
                variable,
                whole,
                path,
                value,
            } => self.assign_part(*variable, whole, path, *value)?,
            Kind::Run { rows, into } => self.run_statement(rows, into.as_ref())?,
            Kind::Perform(id) => {
                self.row_count = self.run_sql(&Rows::Static(*id), 0)?.count;
                self.set_found(self.row_count > 0);
            }
            Kind::Raise(raise) => self.raise(raise)?,
            Kind::Reraise => return Err(self.caught_error("RAISE without parameters")?.clone()),
            Kind::Assert { condition, message } => self.assert(*condition, *message)?,
            Kind::Diagnostics(items) => {
                for (target, item) in items {
                    self.get_diagnostic(target, *item)?;
                }
            }
            Kind::Open { cursor, source } => self.open(*cursor, source)?,
            Kind::Fetch {
                cursor,
                direction,
                count,
                into,
            } => self.fetch(*cursor, *direction, *count, into)?,
            Kind::Close(cursor) => self.close(*cursor)?,
            Kind::EndTransaction { .. } if !self.may_commit => {
                bail!(
                    INVALID_TRANSACTION_TERMINATION,
                    "invalid transaction termination"
                )
            }
            Kind::EndTransaction { commit, chain } => {
                let ending = if *commit {
                    Ending::Commit
                } else {
                    Ending::Rollback
                };
                self.runner
                    .restart_transaction(ending, Chain::from(*chain))?
            }
        }
        Ok(Flow::Next)
    }

    fn block(&mut self, block: &'a Block) -> Result<Flow<'a>> {
        let place = self.stack().place();
        for &(id, line) in &block.declared {
            self.stack().move_to(Place::Declaration { line });
            let variable = &self.code.program.variables[id];
            let (value, ty) = match variable.default {
                Some(default) => self.value(default)?,
                None => (
                    variable
                        .cursor
                        .as_ref()
                        .map(|_| variable.name.as_str())
                        .into(),
                    Type::TEXT,
                ),
            };
            self.assign_variable(id, value, ty)?;
        }
        self.stack().move_to(place);
        let flow = match block.error_variables {
            None => self.statements(&block.body)?,
            Some(variables) => self.guarded(block, variables)?,
        };
        Ok(match flow {
            Flow::Leave {
                label: Some(label), ..
            } if Some(label) == block.label.as_deref() => Flow::Next,
            flow => flow,
        })
    }

    fn guarded(&mut self, block: &'a Block, [state, message]: [VariableId; 2]) -> Result<Flow<'a>> {
        let runner = self.runner;
        let place = self.stack().place();
        let error = match runner.subtransaction(|| self.statements(&block.body))? {
            Ok(flow) => return Ok(flow),
            Err(error) => self.stack().attach_to(error),
        };
        let raised = error.state();
        let catches = |condition: &Option<SqlState>| match condition {
            Some(condition) => condition.covers(raised),
            None => ![SqlState::QUERY_CANCELED, SqlState::ASSERT_FAILURE].contains(&raised),
        };
        let Some(handler) = block
            .handlers
            .iter()
            .find(|handler| handler.conditions.iter().any(catches))
        else {
            return Err(error);
        };
        self.values[state] = raised.code().into();
        self.values[message] = error.message().into();
        self.stack().move_to(place);
        let outer = self.caught.replace(error);
        let flow = self.statements(&handler.body);
        self.caught = outer;
        flow
    }

    fn choose(
        &mut self,
        operand: Option<(VariableId, SqlId)>,
        branches: &'a [(SqlId, Vec<Statement>)],
        otherwise: Option<&'a [Statement]>,
    ) -> Result<Flow<'a>> {
        if let Some((variable, value)) = operand {
            (self.values[variable], self.types[variable].0) = self.value(value)?;
        }
        for (condition, statements) in branches {
            if self.is_true(*condition)? {
                return self.statements(statements);
            }
        }
        self.statements(otherwise.ok_or_else(|| {
            error!(CASE_NOT_FOUND, "case not found").hint("CASE statement is missing ELSE part.")
        })?)
    }

    /// Runs the body for as long as `advance` says that there is another round. Returns whether there was any, too.
    pub(super) fn repeat(
        &mut self,
        body: Body<'a>,
        mut advance: impl FnMut(&mut Self) -> Result<bool>,
    ) -> Result<(Flow<'a>, bool)> {
        let mut ran = false;
        while advance(self)? {
            ran = true;
            match self.statements(body.statements)? {
                Flow::Next => {}
                Flow::Leave { label, again } if label.is_none() || label == body.label => {
                    if !again {
                        break;
                    }
                }
                flow => return Ok((flow, ran)),
            }
        }
        Ok((Flow::Next, ran))
    }

    fn run_loop(&mut self, kind: &'a LoopKind, body: Body<'a>) -> Result<Flow<'a>> {
        let (flow, ran) = match kind {
            LoopKind::Forever => return Ok(self.repeat(body, |_| Ok(true))?.0),
            LoopKind::While(condition) => {
                return Ok(self.repeat(body, |this| this.is_true(*condition))?.0);
            }
            LoopKind::Range {
                counter,
                from,
                to,
                step,
                reverse,
            } => {
                let mut next = self.loop_bound(*from, "lower bound")?;
                let last = self.loop_bound(*to, "upper bound")?;
                let step = step.map_or(Ok(1), |step| self.loop_bound(step, "BY value"))?;
                if step <= 0 {
                    bail!(
                        INVALID_PARAMETER_VALUE,
                        "BY value of FOR loop must be greater than zero"
                    );
                }
                self.repeat(body, |this| {
                    let current = next;
                    next = if *reverse {
                        current - step
                    } else {
                        current + step
                    };
                    this.values[*counter] = Value::Int4(current as i32);
                    Ok(if *reverse {
                        current >= last
                    } else {
                        current <= last
                    })
                })?
            }
            LoopKind::Query { targets, rows } => {
                let outcome = self.run_quoting(rows, usize::MAX, Quoting::Planning)?;
                if outcome.shape.is_none() {
                    bail!(
                        INVALID_CURSOR_DEFINITION,
                        "cannot loop over a statement that returns no rows"
                    );
                }
                self.assign_row(targets, outcome.record(0)?)?;
                let mut rows = 0..outcome.rows.len();
                self.repeat(body, |this| {
                    rows.next().map_or(Ok(false), |row| {
                        this.assign_row(targets, outcome.record(row)?)
                            .map(|()| true)
                    })
                })?
            }
            LoopKind::Cursor {
                row,
                cursor,
                arguments,
            } => self.cursor_loop(*row, *cursor, arguments, body)?,
            LoopKind::Array {
                targets,
                slice,
                array,
            } => {
                let (items, ty) = self.array_items(*array, *slice, &targets[0])?;
                let mut items = items.into_iter();
                self.repeat(body, |this| match (items.next(), &targets[..]) {
                    (None, _) => Ok(false),
                    (Some(Value::Record(row)), [_, _, ..]) => {
                        this.assign_row(targets, (*row).clone()).map(|()| true)
                    }
                    (Some(item), _) => this.assign(&targets[0], item, ty).map(|()| true),
                })?
            }
        };
        self.set_found(ran);
        Ok(flow)
    }

    fn loop_bound(&self, id: SqlId, what: &str) -> Result<i64> {
        self.value_as(id, Type::INT4)?
            .as_i64()
            .ok_or_else(|| error!(NULL_VALUE_NOT_ALLOWED, "{what} of FOR loop cannot be null"))
    }

    /// The elements of an array, or its slices of so many dimensions, with their type.
    fn array_items(&self, id: SqlId, slice: usize, target: &Target) -> Result<(Vec<Value>, Type)> {
        let (value, ty) = self.value(id)?;
        let array = match &value {
            Value::Array(array) => array,
            Value::Null => bail!(
                NULL_VALUE_NOT_ALLOWED,
                "FOREACH expression must not be null"
            ),
            _ => bail!(DATATYPE_MISMATCH, "FOREACH expression must yield an array"),
        };
        let Some(outer) = array.dimensions().len().checked_sub(slice) else {
            bail!(
                ARRAY_SUBSCRIPT_ERROR,
                "slice dimension ({slice}) is out of the valid range 0..{}",
                array.dimensions().len()
            );
        };
        let takes_arrays = self
            .runner
            .catalog()
            .element_type(self.types[target.variable].0)
            .is_some();
        if target.field.is_none() && takes_arrays != (slice > 0) {
            bail!(
                DATATYPE_MISMATCH,
                "the variable of FOREACH must be of an array type exactly if SLICE is given"
            );
        }
        if slice == 0 {
            return Ok((array.elements().to_vec(), array.element_type()));
        }
        let dimensions = &array.dimensions()[outer..];
        let slices = array
            .elements()
            .chunks(dimensions.iter().map(|dimension| dimension.len).product());
        let slices = slices.map(|elements| {
            Array::new(array.element_type(), dimensions.to_vec(), elements.to_vec())
                .map(Value::from)
        });
        Ok((slices.collect::<Result<_>>()?, ty))
    }
}
