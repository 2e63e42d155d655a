//! `CALL` and `DO`. Unlike functions, they may end the transaction if nothing else is running in it.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use lockpoint_planner::ast::{ExprKind, FunctionCall};
use lockpoint_planner::bind::{self, Inputs};
use lockpoint_planner::catalog::Function;
use lockpoint_planner::optimize;
use lockpoint_planner::plan::Plan;
use lockpoint_planner::procedural::{SqlId, Target};
use lockpoint_types::{Error, Oid, Record, Result, Type, Value, bail};

use super::call_stack::RunningSql;
use super::{Activation, compiled, only_result};
use crate::context::ResultColumn;
use crate::runner::{RowSink, Runner};

/// The types of a call's parameters, and the columns of its result if it has one.
type Description = (Vec<Type>, Option<Rc<[ResultColumn]>>);

pub(crate) fn run_block(runner: &Runner, source: &str, may_commit: bool) -> Result<()> {
    let code = compiled::block(runner, source)?;
    Activation {
        may_commit,
        ..Activation::new(runner, &code, &[])
    }
    .run(&code, None)
    .map(drop)
}

/// The types of a `CALL`'s parameters, and the columns of its result if the procedure has output parameters.
pub(crate) fn call_columns(
    runner: &Runner,
    call: &FunctionCall,
    inputs: Inputs,
) -> Result<Description> {
    let bound = runner.with_planner(|cx| bind::procedure_call(cx, call, inputs))?;
    let outputs = bound
        .procedure
        .parameters
        .iter()
        .zip(&bound.arguments.query.columns)
        .filter(|(it, _)| it.mode.is_output());
    let columns: Rc<[_]> = outputs
        .map(|(parameter, argument)| runner.result_column(&parameter.name, argument.ty, -1))
        .collect();
    Ok((
        bound.arguments.parameters,
        Some(columns).filter(|columns| !columns.is_empty()),
    ))
}

pub(crate) fn call_procedure(
    runner: &Runner,
    call: &FunctionCall,
    (types, values): (&[Type], Vec<Value>),
    may_commit: bool,
    sink: RowSink,
) -> Result<()> {
    let (procedure, collation, plan) = runner.with_planner(|cx| {
        let bound = bind::procedure_call(
            cx,
            call,
            Inputs {
                parameters: types,
                ..Inputs::default()
            },
        )?;
        Result::<_>::Ok((
            bound.procedure,
            bound.collation,
            Rc::new(optimize::plan(cx, bound.arguments)?),
        ))
    })?;
    if let Some(outputs) = run(runner, &procedure, collation, &plan, values, may_commit)? {
        sink(outputs.values())?;
    }
    Ok(())
}

/// `arguments` gives one row of them. Returns the values of the output parameters, if there are any.
fn run(
    runner: &Runner,
    procedure: &Arc<Function>,
    collation: Oid,
    arguments: &Rc<Plan>,
    parameters: Vec<Value>,
    may_commit: bool,
) -> Result<Option<Record>> {
    runner.require_execute(procedure.oid)?;
    let args = runner
        .start(arguments, parameters)?
        .next(runner)?
        .map(<[Value]>::to_vec)
        .unwrap_or_default();
    let types: Vec<Type> = arguments
        .columns
        .iter()
        .flatten()
        .map(|column| column.ty)
        .collect();
    let code = compiled::function(
        runner,
        procedure,
        &types,
        procedure.returns,
        collation,
        None,
    )?;
    let may_commit = may_commit && procedure.settings.is_empty() && !procedure.security_definer;
    let results = Activation {
        may_commit,
        ..Activation::new(runner, &code, &args)
    }
    .run(&code, None)?;
    Ok(only_result(results)?.as_record().cloned())
}

impl Activation<'_> {
    /// `CALL` in a body, which stores output parameters in the variables that were passed for them.
    pub(super) fn call_statement(&mut self, id: SqlId, call: &FunctionCall) -> Result<()> {
        let resolved = RefCell::new(None);
        self.code.plans[id].forget();
        let (plan, parameters) = self.plan_with(id, |cx, inputs| {
            let bound = bind::procedure_call(cx, call, inputs)?;
            resolved.replace(Some((bound.procedure, bound.collation, bound.positions)));
            Ok(bound.arguments)
        })?;
        let (procedure, collation, positions) = resolved
            .into_inner()
            .ok_or_else(|| Error::internal("CALL was not bound"))?;
        let mut targets = Vec::new();
        for (position, parameter) in procedure
            .parameters
            .iter()
            .enumerate()
            .filter(|(_, it)| it.mode.is_output())
        {
            let argument = positions
                .iter()
                .position(|it| *it == position)
                .map(|index| &call.args[index].value.kind);
            let Some(ExprKind::Column(names)) = argument else {
                bail!(
                    SYNTAX_ERROR,
                    "the argument for output parameter \"{}\" is not a variable",
                    parameter.name
                );
            };
            targets.extend(
                self.code
                    .program
                    .resolve(id, names)
                    .map(|(variable, used)| Target {
                        variable,
                        field: names.get(used).cloned(),
                    }),
            );
        }
        let outputs = self.stack().with_sql(RunningSql::Static(id), || {
            run(
                self.runner,
                &procedure,
                collation,
                &plan,
                parameters,
                self.may_commit,
            )
        })?;
        let Some(outputs) = outputs else {
            return Ok(());
        };
        for (target, (field, value)) in targets.iter().zip(outputs.fields()) {
            self.assign(target, value.clone(), field.ty)?;
        }
        Ok(())
    }
}
