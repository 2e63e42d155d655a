//! Calling a trigger's function: `NEW`, `OLD`, the `TG_` variables and transition tables.

use super::only_result;
use super::{Activation, Routines, compiled};
use crate::context::{Context, Spool, TriggerCall};
use crate::runner::Runner;
use crate::system::{TSVECTOR_UPDATE_TRIGGER, TSVECTOR_UPDATE_TRIGGER_COLUMN};
use std::rc::Rc;
use std::sync::Arc;

use lockpoint_planner::catalog::{EventTrigger, TriggerEvent, TriggerTiming};
use lockpoint_types::array::Dimension;
use lockpoint_types::{Array, Error, Record, Result, Type, Value, builtins, error};

pub(super) type TransitionTable = (String, Rc<Spool>);

/// In the order in which [`run_trigger`] fills them.
pub(super) fn variables<'a>(row_type: Type) -> [(&'a str, Type); 12] {
    [
        ("new", row_type),
        ("old", row_type),
        ("tg_name", Type::NAME),
        ("tg_when", Type::TEXT),
        ("tg_level", Type::TEXT),
        ("tg_op", Type::TEXT),
        ("tg_relid", Type::OID),
        ("tg_relname", Type::NAME),
        ("tg_table_name", Type::NAME),
        ("tg_table_schema", Type::NAME),
        ("tg_nargs", Type::INT4),
        ("tg_argv", Type::TEXT_ARRAY),
    ]
}

/// The row that the function returned, with a value for every position.
pub(crate) fn run_trigger(runner: &Runner, call: &TriggerCall) -> Result<Option<Vec<Value>>> {
    let TriggerCall { trigger, table, .. } = call;
    if let TSVECTOR_UPDATE_TRIGGER | TSVECTOR_UPDATE_TRIGGER_COLUMN = trigger.function {
        return super::tsvector_trigger::run(runner, call).map(Some);
    }
    let catalog = runner.catalog();
    let function = catalog
        .function(trigger.function)
        .ok_or_else(|| Error::internal("a trigger has no function"))?;
    let code = compiled::function(
        runner,
        function,
        &[],
        Type::TRIGGER,
        0,
        table.row_type.map(|row| row.ty),
    )?;
    let shape = code
        .shape
        .as_ref()
        .ok_or_else(|| Error::internal("a trigger's table has no row type"))?;
    let record = |row: Option<&[Value]>| {
        let live = |row: &[Value]| {
            table
                .live_columns()
                .map(|(position, _)| row[position].clone())
                .collect()
        };
        row.map(|row| Record::new(Arc::clone(shape), live(row)))
            .transpose()
            .map(Value::from)
    };
    let when = match trigger.timing {
        TriggerTiming::Before => "BEFORE",
        TriggerTiming::After => "AFTER",
        TriggerTiming::InsteadOf => "INSTEAD OF",
    };
    let operation = match call.event {
        TriggerEvent::Insert => "INSERT",
        TriggerEvent::Update => "UPDATE",
        TriggerEvent::Delete => "DELETE",
        TriggerEvent::Truncate => "TRUNCATE",
    };
    let arguments: Vec<Value> = trigger
        .arguments
        .iter()
        .map(|argument| argument.as_str().into())
        .collect();
    let count = arguments.len();
    let values = [
        record(call.new)?,
        record(call.old)?,
        trigger.name.as_str().into(),
        when.into(),
        if trigger.for_each_row {
            "ROW"
        } else {
            "STATEMENT"
        }
        .into(),
        operation.into(),
        Value::Oid(table.oid),
        table.name.as_str().into(),
        table.name.as_str().into(),
        catalog
            .schema(table.schema)
            .map(|schema| schema.name.as_str())
            .into(),
        Value::Int4(count as i32),
        (count > 0)
            .then(|| {
                Array::new(
                    Type::TEXT,
                    vec![Dimension {
                        lower: 0,
                        len: count,
                    }],
                    arguments,
                )
            })
            .transpose()?
            .into(),
    ];
    let mut activation = Activation::new(runner, &code, &[]);
    activation
        .values
        .splice(code.found + 1..code.found + 1 + values.len(), values);

    let mut transitions = Vec::new();
    for (name, rows) in [
        (&trigger.old_table, &call.old_rows),
        (&trigger.new_table, &call.new_rows),
    ] {
        let Some(name) = name else { continue };
        let mut buffer = Spool::new(table.columns.len());
        for row in rows.iter() {
            buffer.push(runner, row.iter().cloned())?;
        }
        transitions.push((name.clone(), Rc::new(buffer)));
        activation.tables.push((name.clone(), Arc::clone(table)));
    }
    let outer = Routines::of(runner).transitions.replace(transitions);
    let results = activation.run(&code, None);
    Routines::of(runner).transitions.replace(outer);

    Ok(only_result(results?)?.as_record().map(|returned| {
        let mut row = vec![Value::Null; table.columns.len()];
        for ((position, _), value) in table.live_columns().zip(returned.values()) {
            row[position] = value.clone();
        }
        row
    }))
}

pub(super) const EVENT_VARIABLES: [(&str, Type); 2] =
    [("tg_event", Type::TEXT), ("tg_tag", Type::TEXT)];

pub(crate) fn run_event_trigger(runner: &Runner, trigger: &EventTrigger, tag: &str) -> Result<()> {
    let catalog = runner.catalog();
    let function = catalog
        .function(trigger.function)
        .ok_or_else(|| Error::internal("an event trigger has no function"))?;
    let code = compiled::function(runner, function, &[], Type::EVENT_TRIGGER, 0, None)?;
    let mut activation = Activation::new(runner, &code, &[]);
    activation.values[code.found + 1] = trigger.event.name().into();
    activation.values[code.found + 2] = tag.into();
    activation.run(&code, None).map(drop)
}

pub(crate) fn transition_rows(runner: &Runner, name: &str) -> Result<Rc<Spool>> {
    let routines = Routines::of(runner);
    let transitions = routines.transitions.borrow();
    let found = transitions.iter().find(|(known, _)| known == name);
    found
        .map(|(_, rows)| Rc::clone(rows))
        .ok_or_else(|| error!(UNDEFINED_TABLE, "relation \"{name}\" does not exist"))
}

builtins! {
    pub const FUNCTIONS(call);

    stable fn pg_trigger_depth() -> int4 {
        let cx = Context::of(call.env)?;
        (Routines::of(cx).stack.triggers() + cx.statement.referential_actions.get()) as i32
    }
}
