//! Firing event triggers, and telling their functions what the statement did.
//!
//! A trigger's function may run DDL itself, so the statements under way form a stack, and the functions here answer for
//! the innermost.

mod commands;
mod dropped;

use std::cell::RefCell;
use std::rc::Rc;

pub(crate) use dropped::describe_object;
use lockpoint_planner::ast::{Ddl, ObjectName};
use lockpoint_planner::catalog::DdlEvent;
use lockpoint_planner::tree::{Expr, ExprKind};
use lockpoint_types::{Call, Oid, Result, Type, Value, bail, builtins, error};

use super::Editor;
use super::event_trigger::fires_event_triggers;
use super::maintenance::holds_rows;
use crate::context::Context;
use crate::routine;
use crate::runner::Runner;

/// Why a table is rewritten. The numbers are PostgreSQL's.
#[derive(Clone, Copy)]
pub(super) enum Rewrite {
    Persistence = 1,
    Default = 2,
    ColumnType = 4,
}

/// A statement that event triggers follow.
#[derive(Default)]
struct Followed {
    tag: &'static str,
    /// The event whose triggers are running.
    firing: Option<DdlEvent>,
    commands: Vec<commands::Row>,
    dropped: Vec<dropped::Row>,
    /// The last is the one under way.
    rewrites: Vec<(Oid, Rewrite)>,
}

#[derive(Default)]
struct Stack(RefCell<Vec<Followed>>);

impl Stack {
    fn of(cx: &Context) -> Rc<Stack> {
        cx.kept.get()
    }

    fn innermost<T>(&self, visit: impl FnOnce(&mut Followed) -> T) -> Option<T> {
        self.0.borrow_mut().last_mut().map(visit)
    }
}

/// Takes a statement off the stack, however it ends.
struct Frame(Rc<Stack>);

impl Drop for Frame {
    fn drop(&mut self) {
        self.0.0.borrow_mut().pop();
    }
}

/// None for a statement about roles, databases or event triggers themselves.
fn event_tag(statement: &Ddl, command: &'static str) -> Option<&'static str> {
    match statement {
        Ddl::CreateTableAs(create) if create.is_select_into => Some("SELECT INTO"),
        Ddl::Comment {
            object: ObjectName::Database(_) | ObjectName::Role(_) | ObjectName::EventTrigger(_),
            ..
        } => None,
        Ddl::Grant(grant) if matches!(commands::granted_kind(grant), "DATABASE" | "PARAMETER") => {
            None
        }
        _ => Some(command).filter(|tag| fires_event_triggers(tag)),
    }
}

/// In order of name.
fn run_triggers(runner: &Runner, event: DdlEvent, tag: &str) -> Result<()> {
    if !runner.settings().fires_event_triggers {
        return Ok(());
    }
    let is_replica = runner.settings().replica_role;
    let mut triggers = Vec::from_iter(runner.catalog().event_triggers().cloned());
    triggers.retain(|it| it.event == event && it.firing.fires(is_replica));
    triggers.retain(|it| it.tags.is_empty() || it.tags.iter().any(|wanted| wanted == tag));
    triggers.sort_by(|one, other| one.name.cmp(&other.name));
    for trigger in triggers {
        // An earlier one may have dropped it.
        if runner.catalog().event_trigger(trigger.oid).is_some() {
            routine::run_event_trigger(runner, &trigger, tag)?;
        }
    }
    Ok(())
}

/// They run in one transaction of their own.
pub(crate) fn fire_login_triggers(runner: &Runner) -> Result<()> {
    if !runner.database().catalog().0.has_login_trigger() {
        return Ok(());
    }
    runner.in_own_transaction(|| run_triggers(runner, DdlEvent::Login, "LOGIN"))
}

impl Editor<'_> {
    /// Has `run` carry out a statement, with the triggers that concern it before and after.
    pub fn between_event_triggers<T>(
        &self,
        statement: &Ddl,
        run: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let has_triggers = self.catalog().event_triggers().next().is_some();
        let Some(tag) = has_triggers
            .then(|| event_tag(statement, self.command))
            .flatten()
        else {
            return run();
        };
        let stack = Stack::of(self.runner);
        stack.0.borrow_mut().push(Followed {
            tag,
            ..Followed::default()
        });
        let _frame = Frame(stack.clone());

        self.fire(DdlEvent::CommandStart)?;
        let before = commands::Before::of(self, statement)?;
        let outcome = run()?;
        self.note_dropped_defaults(&before);
        let commands = before.commands(self, statement, tag)?;
        stack.innermost(|followed| followed.commands = commands);
        if stack.innermost(|followed| !followed.dropped.is_empty()) == Some(true) {
            self.fire(DdlEvent::Drop)?;
        }
        self.fire(DdlEvent::CommandEnd)?;
        Ok(outcome)
    }

    /// Whether the statement that this editor runs is on the stack.
    fn is_followed(&self) -> bool {
        let stack = Stack::of(self.runner);
        stack.innermost(|it| it.firing.is_none() && it.tag == self.command) == Some(true)
    }

    fn fire(&self, event: DdlEvent) -> Result<()> {
        let stack = Stack::of(self.runner);
        let Some(tag) = stack.innermost(|followed| followed.tag) else {
            return Ok(());
        };
        stack.innermost(|followed| followed.firing = Some(event));
        run_triggers(self.runner, event, tag)?;
        stack.innermost(|followed| followed.firing = None);
        Ok(())
    }

    /// Under UTC, PostgreSQL turns a `timestamp` column into a `timestamptz` or back without a rewrite to announce.
    pub fn only_relabels_in_postgres(&self, value: &Expr, position: usize) -> bool {
        let ExprKind::Cast { operand, .. } = &value.kind else {
            return false;
        };
        let is_timestamp = |ty| matches!(ty, Type::TIMESTAMP | Type::TIMESTAMPTZ);
        operand
            .as_column()
            .is_some_and(|slot| slot.index() == position)
            && is_timestamp(operand.ty)
            && is_timestamp(value.ty)
            && value.typmod == -1
            && self.runner.settings().time_zone.is_always_utc()
    }

    /// Fires `table_rewrite`, once for each table of a statement. The caller may go on with the definition that it has.
    pub fn announce_rewrite(&self, table: Oid, reason: Rewrite) -> Result<()> {
        let before = self.relation(table)?;
        if !self.is_followed() || !holds_rows(&before) || before.storage == 0 {
            return Ok(());
        }
        let stack = Stack::of(self.runner);
        if stack.innermost(|it| it.rewrites.iter().any(|(earlier, _)| *earlier == table))
            == Some(true)
        {
            return Ok(());
        }
        stack.innermost(|followed| followed.rewrites.push((table, reason)));
        self.fire(DdlEvent::TableRewrite)?;
        if self.catalog().relation(table) != Some(&before) {
            bail!(
                OBJECT_IN_USE,
                "an event trigger changed \"{}\" while it was being altered",
                before.name
            );
        }
        Ok(())
    }
}

builtins! {
    pub(crate) const EVENT_FUNCTIONS(call);

    stable fn pg_event_trigger_ddl_commands() -> table(
        classid: oid, objid: oid, objsubid: int4, command_tag: text, object_type: text, schema_name: text,
        object_identity: text, in_extension: bool, command: pg_ddl_command,
    ) {
        during(call, None, |followed| Some(followed.commands.clone()))?
    }
    stable fn pg_event_trigger_dropped_objects() -> table(
        classid: oid, objid: oid, objsubid: int4, original: bool, normal: bool, is_temporary: bool, object_type: text,
        schema_name: text, object_name: text, object_identity: text, address_names: text_array, address_args: text_array,
    ) {
        during(call, Some(DdlEvent::Drop), |followed| Some(followed.dropped.clone()))?
    }
    stable fn pg_event_trigger_table_rewrite_oid() -> oid {
        during(call, Some(DdlEvent::TableRewrite), |followed| Some(Value::Oid(followed.rewrites.last()?.0)))
    }
    stable fn pg_event_trigger_table_rewrite_reason() -> int4 {
        during(call, Some(DdlEvent::TableRewrite), |followed| Some(followed.rewrites.last()?.1 as i32))
    }
}

/// Reads what is known of the statement, if the triggers of `event`, or else of any event, are running for it.
fn during<T>(
    call: &Call,
    event: Option<DdlEvent>,
    read: impl FnOnce(&Followed) -> Option<T>,
) -> Result<T> {
    let answer = Stack::of(Context::of(call.env)?).innermost(|followed| {
        followed
            .firing
            .filter(|firing| event.is_none_or(|event| event == *firing))?;
        read(followed)
    });
    answer.flatten().ok_or_else(|| {
        let kind = event.map_or("an".to_owned(), |event| format!("a {}", event.name()));
        error!(
            EVENT_TRIGGER_PROTOCOL_VIOLATED,
            "this function can only be called in {kind} event trigger function"
        )
    })
}
