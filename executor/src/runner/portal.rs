//! Portals: statements with their parameters, on their way to completion. A cursor is a portal that `DECLARE` made,
//! and the protocol and SQL can each use the other's.

use super::cursor::Cursor;
use super::{Invocation, Prepared, RowSink, Runner};
use crate::context::{Completion, CursorListing, Format, FormatList, RowShape};
use std::cell::{Cell, RefCell};
use std::rc::Rc;

use foldhash::HashMap;
use lockpoint_planner::ast::{DeclareCursor, FetchDirection, Statement};
use lockpoint_planner::plan::{Plan, RelationUse};
use lockpoint_types::{Oid, Result, Timestamp, Value, bail, error};

const PORTALS_MAX: usize = 10_000;

pub(crate) struct Portal {
    pub prepared: Rc<Prepared>,
    /// `None` if it returns no rows.
    pub shape: Option<RowShape>,
    /// `None` unless declared with `SCROLL` or `NO SCROLL`.
    pub scroll: Option<bool>,
    pub hold: bool,
    created_at: Timestamp,
    pub plan: Option<Rc<Plan>>,
    /// Orders it among savepoints. Zero once it has outlived its transaction.
    serial: Cell<u64>,
    state: RefCell<State>,
    /// What its `Execute` messages have taken so far, if statements are counted.
    pub usage: Cell<crate::statement_statistics::Usage>,
}

enum State {
    Bound(Vec<Value>),
    /// With the completion of a statement that has run to its end already.
    Open(Box<Cursor>, Option<Completion>),
    /// Running, finished or failed.
    Spent,
}

/// How far an `Execute` message got.
pub enum Executed {
    Complete(Completion),
    Suspended,
    Empty,
}

#[derive(Default)]
pub(super) struct Portals {
    /// Apart from the others, because nearly every statement goes through it.
    unnamed: Option<Rc<Portal>>,
    named: HashMap<String, Rc<Portal>>,
    last_serial: u64,
    unnamed_count: u64,
}

impl Portals {
    pub(crate) fn mark(&self) -> u64 {
        self.last_serial
    }

    /// Closes the portals opened after a mark. Mark 0 spares only those held from earlier transactions.
    pub(crate) fn close_after(&mut self, mark: u64) {
        self.unnamed.take_if(|portal| portal.serial.get() > mark);
        if !self.named.is_empty() {
            self.named.retain(|_, portal| portal.serial.get() <= mark);
        }
    }
}

impl Portal {
    /// Its parameters, if it has not started.
    pub(crate) fn parameters(&self) -> Vec<Value> {
        match &*self.state.borrow() {
            State::Bound(parameters) => parameters.clone(),
            _ => Vec::new(),
        }
    }

    /// Whether its rows can be produced as they are asked for, because producing them changes nothing.
    fn is_lazy(&self) -> bool {
        let only_reads = |plan: &Rc<Plan>| {
            plan.relations
                .iter()
                .all(|(_, used)| *used != RelationUse::Write)
        };
        matches!(self.prepared.statement, Some(Statement::Dml(_)))
            && self.plan.as_ref().is_some_and(only_reads)
    }

    /// Runs `body` on the portal's rows. If it fails, so does every later use of the portal.
    fn with_cursor<T>(
        &self,
        runner: &Runner,
        name: &str,
        body: impl FnOnce(&mut Cursor) -> Result<T>,
    ) -> Result<(T, Option<Completion>)> {
        runner.await_predecessors()?;
        let (mut cursor, completion) = match (self.state.replace(State::Spent), &self.plan) {
            (State::Open(cursor, completion), _) => (cursor, completion),
            (State::Bound(parameters), Some(plan)) if self.is_lazy() => (
                Box::new(Cursor::new(
                    Some(runner.start(plan, parameters)?),
                    self.scroll,
                )),
                None,
            ),
            (State::Bound(parameters), plan) => {
                let mut cursor = Box::new(Cursor::new(None, self.scroll));
                let invocation = Invocation {
                    prepared: &self.prepared,
                    plan: plan.as_ref(),
                    parameters,
                };
                let completion = runner.invoke(invocation, &mut |row| cursor.keep(runner, row))?;
                (cursor, Some(completion))
            }
            (State::Spent, _) => bail!(
                OBJECT_NOT_IN_PREREQUISITE_STATE,
                "portal \"{name}\" cannot be run"
            ),
        };
        let result = body(&mut cursor)?;
        self.state.replace(State::Open(cursor, completion));
        Ok((result, completion))
    }
}

impl Runner {
    fn new_portal(
        &self,
        prepared: Rc<Prepared>,
        plan: Option<Rc<Plan>>,
        shape: Option<RowShape>,
        state: State,
    ) -> Portal {
        let mut portals = self.portals.borrow_mut();
        portals.last_serial += 1;
        let serial = Cell::new(portals.last_serial);
        let created_at = self.statement.started_at.get();
        Portal {
            prepared,
            shape,
            scroll: Some(false),
            hold: false,
            usage: Cell::default(),
            created_at,
            plan,
            serial,
            state: RefCell::new(state),
        }
    }

    fn keep_portal(&self, name: &str, portal: Portal) -> Result<()> {
        let mut portals = self.portals.borrow_mut();
        if name.is_empty() {
            portals.unnamed = Some(Rc::new(portal));
        } else if portals.named.contains_key(name) {
            bail!(DUPLICATE_CURSOR, "cursor \"{name}\" already exists");
        } else if portals.named.len() >= PORTALS_MAX {
            bail!(
                PROGRAM_LIMIT_EXCEEDED,
                "a session cannot keep more than {PORTALS_MAX} cursors and portals"
            );
        } else {
            portals.named.insert(name.to_owned(), Rc::new(portal));
        }
        Ok(())
    }

    pub(crate) fn bind_portal(
        &self,
        name: &str,
        prepared: Rc<Prepared>,
        plan: Option<Rc<Plan>>,
        shape: Option<RowShape>,
        parameters: Vec<Value>,
    ) -> Result<()> {
        self.keep_portal(
            name,
            self.new_portal(prepared, plan, shape, State::Bound(parameters)),
        )
    }

    /// Opens a cursor on a locked plan. `prepared` is the statement that `pg_cursors` shows.
    pub(crate) fn open_cursor(
        &self,
        name: &str,
        prepared: Rc<Prepared>,
        plan: &Rc<Plan>,
        parameters: Vec<Value>,
        options: CursorOptions,
    ) -> Result<()> {
        let CursorOptions {
            scroll,
            hold,
            format,
        } = options;
        let locks_rows = plan
            .relations
            .iter()
            .any(|(_, used)| *used == RelationUse::LockRows);
        if plan
            .relations
            .iter()
            .any(|(_, used)| *used == RelationUse::Write)
        {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "DECLARE CURSOR must not contain data-modifying statements in WITH"
            );
        }
        if locks_rows && (hold || scroll == Some(true)) {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "a cursor with FOR UPDATE or FOR SHARE cannot be SCROLL or WITH HOLD"
            );
        }
        let scroll = if locks_rows { Some(false) } else { scroll };
        let shape = self.result_columns(plan).map(|columns| RowShape {
            columns,
            formats: FormatList::All(format),
        });
        let state = State::Open(
            Box::new(Cursor::new(Some(self.start(plan, parameters)?), scroll)),
            None,
        );
        self.keep_portal(
            name,
            Portal {
                scroll,
                hold,
                ..self.new_portal(prepared, Some(plan.clone()), shape, state)
            },
        )
    }

    pub(crate) fn declare(
        &self,
        declare: &DeclareCursor,
        prepared: Rc<Prepared>,
        plan: &Rc<Plan>,
        parameters: Vec<Value>,
    ) -> Result<()> {
        if !declare.hold {
            self.require_block("DECLARE CURSOR")?;
        }
        let format = if declare.binary {
            Format::Binary
        } else {
            Format::Text
        };
        self.open_cursor(
            &declare.name,
            prepared,
            plan,
            parameters,
            CursorOptions {
                scroll: declare.scroll,
                hold: declare.hold,
                format,
            },
        )
    }

    /// A name that no portal has, for a cursor that a function opens.
    pub(crate) fn unnamed_portal(&self) -> String {
        loop {
            let mut portals = self.portals.borrow_mut();
            portals.unnamed_count += 1;
            let name = format!("<unnamed portal {}>", portals.unnamed_count);
            if !portals.named.contains_key(&name) {
                return name;
            }
        }
    }

    pub(crate) fn find_portal(&self, name: &str) -> Option<Rc<Portal>> {
        let portals = self.portals.borrow();
        if name.is_empty() {
            portals.unnamed.clone()
        } else {
            portals.named.get(name).cloned()
        }
    }

    pub(crate) fn cursor_named(&self, name: &str) -> Result<Rc<Portal>> {
        self.find_portal(name)
            .ok_or_else(|| error!(INVALID_CURSOR_NAME, "cursor \"{name}\" does not exist"))
    }

    /// The id of the row of `table` that a cursor is on, for `WHERE CURRENT OF`.
    pub(crate) fn cursor_row_id(&self, name: &str, table: Oid, member: Oid) -> Result<Value> {
        let portal = self.cursor_named(name)?;
        match &*portal.state.borrow() {
            State::Open(cursor, _) if cursor.is_on_row() => cursor
                .execution()
                .and_then(|execution| execution.current_row_id(self, table, member))
                .ok_or_else(|| {
                    let table = self
                        .catalog()
                        .relation(table)
                        .map(|table| table.name.clone())
                        .unwrap_or_default();
                    error!(
                        INVALID_CURSOR_STATE,
                        "cursor \"{name}\" is not a simply updatable scan of table \"{table}\""
                    )
                }),
            _ => bail!(
                INVALID_CURSOR_STATE,
                "cursor \"{name}\" is not positioned on a row"
            ),
        }
    }

    /// The portals that `pg_cursors` lists.
    pub(crate) fn list_cursors(&self) -> Vec<CursorListing> {
        let is_binary =
            |shape: &RowShape| !shape.columns.is_empty() && shape.formats.at(0) == Format::Binary;
        let listed = self
            .named_portals()
            .into_iter()
            .map(|(name, portal)| CursorListing {
                name,
                sql: portal.prepared.sql.clone(),
                is_holdable: portal.hold,
                is_binary: portal.shape.as_ref().is_some_and(is_binary),
                is_scrollable: portal.scroll != Some(false),
                created_at: portal.created_at,
            });
        listed.collect()
    }

    fn named_portals(&self) -> Vec<(String, Rc<Portal>)> {
        self.portals
            .borrow()
            .named
            .iter()
            .map(|(name, portal)| (name.clone(), portal.clone()))
            .collect()
    }

    pub fn close_portal(&self, name: &str) {
        let mut portals = self.portals.borrow_mut();
        if name.is_empty() {
            portals.unnamed.take()
        } else {
            portals.named.remove(name)
        };
    }

    pub(crate) fn close_all_cursors(&self) {
        self.portals.borrow_mut().named.clear();
    }

    /// Runs a portal for an `Execute` message.
    pub(crate) fn advance_portal(
        &self,
        name: &str,
        portal: &Portal,
        limit: Option<u64>,
        sink: RowSink,
    ) -> Result<Executed> {
        let state = portal.state.replace(State::Spent);
        if (limit.is_none() || portal.shape.is_none())
            && let State::Bound(parameters) = state
        {
            let completion = self.invoke(
                Invocation {
                    prepared: &portal.prepared,
                    plan: portal.plan.as_ref(),
                    parameters,
                },
                sink,
            )?;
            // Another `Execute` finds no more rows, if this one could have returned any.
            if portal.shape.is_some() {
                portal.state.replace(State::Open(
                    Box::new(Cursor::new(None, portal.scroll)),
                    Some(completion),
                ));
            }
            return Ok(Executed::Complete(completion));
        }
        portal.state.replace(state);
        let direction = FetchDirection::Forward(limit.map_or(i64::MAX, |limit| limit as i64));
        let (rows, completion) =
            portal.with_cursor(self, name, |cursor| cursor.fetch(self, direction, sink))?;
        Ok(match completion {
            _ if limit == Some(rows) => Executed::Suspended,
            Some(completion) => Executed::Complete(Completion {
                rows: completion.rows.map(|_| rows),
                ..completion
            }),
            None => Executed::Complete(Completion::counted("SELECT", rows)),
        })
    }

    /// `FETCH`, or `MOVE` if there is no sink. Returns the number of rows.
    pub(crate) fn fetch(
        &self,
        name: &str,
        direction: FetchDirection,
        sink: Option<RowSink>,
    ) -> Result<u64> {
        let outcome =
            self.cursor_named(name)?
                .with_cursor(self, name, |cursor| match (sink, direction) {
                    (Some(sink), _) => cursor.fetch(self, direction, sink),
                    (
                        None,
                        FetchDirection::Forward(0)
                        | FetchDirection::Backward(0)
                        | FetchDirection::Relative(0),
                    ) => Ok(cursor.is_on_row().into()),
                    (None, _) => cursor.fetch(self, direction, &mut |_| Ok(())),
                });
        outcome.map(|(rows, _)| rows)
    }

    /// Before a commit: runs the `WITH HOLD` cursors to their ends, and returns them for [`Runner::hold`].
    pub(crate) fn materialize_held(&self) -> Result<Vec<Rc<Portal>>> {
        if self.portals.borrow().named.is_empty() {
            return Ok(Vec::new());
        }
        let held = self.named_portals().into_iter().filter(|(_, portal)| {
            portal.hold
                && portal.serial.get() > 0
                && !matches!(*portal.state.borrow(), State::Spent)
        });
        held.map(|(name, portal)| {
            portal
                .with_cursor(self, &name, |cursor| cursor.materialize(self))
                .map(|_| portal)
        })
        .collect()
    }

    pub(crate) fn close_unheld(&self, held: &[Rc<Portal>]) {
        let mut portals = self.portals.borrow_mut();
        portals.unnamed = None;
        if !portals.named.is_empty() {
            portals.named.retain(|_, portal| {
                portal.serial.get() == 0 || held.iter().any(|held| Rc::ptr_eq(held, portal))
            });
        }
    }

    pub(crate) fn hold(&self, portals: &[Rc<Portal>]) {
        for portal in portals {
            portal.serial.set(0);
        }
    }

    /// Refuses to pull a relation from under a query of this session, against which its locks are no protection.
    pub(crate) fn check_not_in_use(&self, relation: Oid, name: &str, command: &str) -> Result<()> {
        if self.has_open_query(|used| used == relation) {
            bail!(
                OBJECT_IN_USE,
                "cannot {command} \"{name}\" because it is being used by active queries in this session"
            );
        }
        Ok(())
    }

    /// Whether a query that is running, or a portal of this transaction, uses one of some relations.
    pub(crate) fn has_open_query(&self, is_wanted: impl Fn(Oid) -> bool) -> bool {
        let uses = |plan: &Rc<Plan>| plan.relations.iter().any(|(used, _)| is_wanted(*used));
        let portals = self.portals.borrow();
        let mut open = portals.named.values().filter(|portal| {
            portal.serial.get() > 0 && !matches!(*portal.state.borrow(), State::Spent)
        });
        self.statement.running.borrow().iter().any(uses)
            || open.any(|portal| portal.plan.as_ref().is_some_and(uses))
    }
}

#[derive(Clone, Copy)]
pub(crate) struct CursorOptions {
    pub scroll: Option<bool>,
    pub hold: bool,
    pub format: Format,
}
