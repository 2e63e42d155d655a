//! Sequences. Each is a counter in a tree of its own, which steps outside any transaction and waits for nobody.
//!
//! The counter is `| last value i64, little-endian | whether it has been handed out u8 |`. Every step is logged, so a
//! restart skips no values, and `CACHE` has no effect.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use lockpoint_planner::catalog::Privilege::{self, Select, Update, Usage};
use lockpoint_planner::catalog::{Extent, Persistence, Relation, Sequence};
use lockpoint_txn::TableMode;
use lockpoint_types::{
    Builtin, Call, Oid, PostgresVersion, Result, Type, Value, bail, builtins, error,
};

use crate::context::Context;
use crate::instance::tree_of;
use crate::lock_text::OrSql;

/// What `currval` and `lastval` remember.
#[derive(Default)]
struct Recent {
    values: HashMap<Oid, i64>,
    last_used: Option<Oid>,
}

fn recent(cx: &Context) -> Rc<RefCell<Recent>> {
    cx.kept.get()
}

/// `DISCARD SEQUENCES`.
pub fn forget_recent(cx: &Context) {
    recent(cx).take();
}

builtins! {
    pub const FUNCTIONS(call);

    volatile fn nextval(sequence: regclass) -> int8 {
        // An identity column takes its values whoever inserts.
        let is_for_identity = call.types[0] == Type::INTERNAL;
        next(if is_for_identity { Context::of(call.env)? } else { entitled(call, sequence, &[Usage, Update])? }, sequence)
    }
    volatile fn currval(sequence: regclass) -> int8 { current(Context::of(call.env)?, sequence) }
    volatile fn lastval() -> int8 { last(Context::of(call.env)?) }
    volatile fn setval(sequence: regclass, value: int8, is_called: bool = "true") -> int8 {
        assign(entitled(call, sequence, &[Update])?, sequence, value, is_called).map(|()| value)
    }
    volatile fn pg_sequence_last_value(sequence: regclass) -> int8 { last_value(entitled(call, sequence, &[Select, Usage])?, sequence) }
}

builtins! {
    const FOR_DUMPS(call);

    /// `pg_dump` calls it for every sequence, so one that cannot be read gives nulls.
    volatile fn pg_get_sequence_data(sequence_oid: regclass) -> record(last_value: int8, is_called: bool) {
        match readable_counter(Context::of(call.env)?, sequence_oid)? {
            Some((value, is_called)) => [Value::from(value), Value::from(is_called)],
            None => [Value::Null, Value::Null],
        }
    }
}

pub const NEWER_FUNCTIONS: &[Builtin] = &[FOR_DUMPS[0].since(PostgresVersion::V18)];

/// The caller's context, if it has one of the privileges on the sequence.
fn entitled<'a>(call: &Call<'a>, sequence: Oid, privileges: &[Privilege]) -> Result<&'a Context> {
    let cx = Context::of(call.env)?;
    cx.require(privileges, sequence, &Extent::Whole)
        .map(|()| cx)
}

fn definition(relation: &Relation) -> Result<&Sequence> {
    relation
        .as_sequence()
        .ok_or_else(|| error!(WRONG_OBJECT_TYPE, "\"{}\" is not a sequence", relation.name))
}

fn open(cx: &Context, oid: Oid) -> Result<Arc<Relation>> {
    cx.lock_relation(oid, TableMode::RowExclusive)?;
    let relation = cx.catalog().relation(oid).cloned();
    let relation = relation
        .ok_or_else(|| error!(UNDEFINED_TABLE, "could not open relation with OID {oid}"))?;
    definition(&relation)?;
    Ok(relation)
}

fn readable_counter(cx: &Context, oid: Oid) -> Result<Option<(i64, bool)>> {
    if cx.require(&[Select], oid, &Extent::Whole).is_err() {
        return Ok(None);
    }
    cx.lock_relation(oid, TableMode::AccessShare)?;
    let catalog = cx.catalog();
    let sequence = catalog
        .relation(oid)
        .filter(|it| it.as_sequence().is_some());
    sequence.map(|sequence| read(cx, sequence)).transpose()
}

fn open_to_write(cx: &Context, oid: Oid, function: &str) -> Result<Arc<Relation>> {
    let relation = open(cx, oid)?;
    if relation.persistence != Persistence::Temporary {
        cx.check_writable(function)?;
    }
    Ok(relation)
}

/// Shows `change` the last value and whether it was handed out, and stores what it returns, if anything.
fn step(
    cx: &Context,
    relation: &Relation,
    change: impl FnOnce((i64, bool)) -> Option<(i64, bool)>,
) -> Result<()> {
    let start = definition(relation)?.start;
    let decode = |[value @ .., is_called]: [u8; 9]| (i64::from_le_bytes(value), is_called != 0);
    let encode = |(value, is_called): (i64, bool)| {
        let mut counter = [u8::from(is_called); 9];
        counter[..8].copy_from_slice(&value.to_le_bytes());
        counter
    };
    let step =
        |counter: Option<[u8; 9]>| change(counter.map_or((start, false), decode)).map(encode);
    cx.transaction()
        .step_counter(tree_of(relation), step)
        .or_sql()
}

/// The last value, and whether it has been handed out.
pub fn read(cx: &Context, relation: &Relation) -> Result<(i64, bool)> {
    let mut found = (0, false);
    step(cx, relation, |state| {
        found = state;
        None
    })?;
    Ok(found)
}

/// None until a value has been handed out.
pub fn last_value(cx: &Context, oid: Oid) -> Result<Option<i64>> {
    let (value, is_called) = read(cx, &*open(cx, oid)?)?;
    Ok(is_called.then_some(value))
}

/// No rollback undoes this. To restart a sequence within a transaction, give it a new tree first.
pub fn set(cx: &Context, relation: &Relation, value: i64, is_called: bool) -> Result<()> {
    step(cx, relation, |_| Some((value, is_called)))
}

fn next(cx: &Context, oid: Oid) -> Result<i64> {
    let relation = open_to_write(cx, oid, "nextval()")?;
    let &Sequence {
        increment,
        min,
        max,
        cycle,
        ..
    } = definition(&relation)?;
    let (first, limit, limit_name) = if increment > 0 {
        (min, max, "maximum")
    } else {
        (max, min, "minimum")
    };
    let mut next = None;
    step(cx, &relation, |(last, is_called)| {
        let following = last
            .checked_add(increment)
            .filter(|value| (min..=max).contains(value));
        next = if is_called {
            following.or(cycle.then_some(first))
        } else {
            Some(last)
        };
        next.map(|value| (value, true))
    })?;
    let Some(value) = next else {
        let name = &relation.name;
        bail!(
            SEQUENCE_GENERATOR_LIMIT_EXCEEDED,
            "nextval: reached {limit_name} value of sequence \"{name}\" ({limit})"
        );
    };
    let recent = recent(cx);
    let mut recent = recent.borrow_mut();
    recent.values.insert(oid, value);
    recent.last_used = Some(oid);
    Ok(value)
}

fn current(cx: &Context, oid: Oid) -> Result<i64> {
    let name = &open(cx, oid)?.name;
    cx.require(&[Select, Usage], oid, &Extent::Whole)?;
    let value = recent(cx).borrow().values.get(&oid).copied();
    value.ok_or_else(|| {
        error!(
            OBJECT_NOT_IN_PREREQUISITE_STATE,
            "currval of sequence \"{name}\" is not yet defined in this session"
        )
    })
}

fn last(cx: &Context) -> Result<i64> {
    let last_used = recent(cx).borrow().last_used;
    match last_used.filter(|oid| cx.catalog().relation(*oid).is_some()) {
        Some(oid) => current(cx, oid),
        None => bail!(
            OBJECT_NOT_IN_PREREQUISITE_STATE,
            "lastval is not yet defined in this session"
        ),
    }
}

fn assign(cx: &Context, oid: Oid, value: i64, is_called: bool) -> Result<()> {
    let relation = open_to_write(cx, oid, "setval()")?;
    let &Sequence { min, max, .. } = definition(&relation)?;
    let name = &relation.name;
    if !(min..=max).contains(&value) {
        bail!(
            NUMERIC_VALUE_OUT_OF_RANGE,
            "setval: value {value} is out of bounds for sequence \"{name}\" ({min}..{max})"
        );
    }
    set(cx, &relation, value, is_called)?;
    if is_called {
        recent(cx).borrow_mut().values.insert(oid, value);
    }
    Ok(())
}
