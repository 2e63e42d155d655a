//! Sequences. Each is a counter in a tree of its own, which steps outside any transaction and waits for nobody.
//!
//! The counter is `| last value i64, little-endian | whether it has been handed out u8 |`. Every step is logged, so a
//! restart skips no values, and `CACHE` has no effect.

use std::collections::HashMap;
use std::sync::Arc;

use lockpoint_planner::catalog::{Persistence, Relation, Sequence};
use lockpoint_txn::TableMode;
use lockpoint_types::{Oid, Result, bail, builtins, error};

use crate::Session;
use crate::access::tree_of;
use crate::instance::OrSql;

/// What `currval` and `lastval` remember.
#[derive(Default)]
pub(super) struct Recent {
    values: HashMap<Oid, i64>,
    last_used: Option<Oid>,
}

builtins! {
    pub const FUNCTIONS(call);

    volatile fn nextval(sequence: regclass) -> int8 { next(Session::of(call.env)?, sequence) }
    volatile fn currval(sequence: regclass) -> int8 { current(Session::of(call.env)?, sequence) }
    volatile fn lastval() -> int8 { last(Session::of(call.env)?) }
    volatile fn setval(sequence: regclass, value: int8, is_called: bool = "true") -> int8 {
        assign(Session::of(call.env)?, sequence, value, is_called).map(|()| value)
    }
    volatile fn pg_sequence_last_value(sequence: regclass) -> int8 { last_value(Session::of(call.env)?, sequence) }
}

fn definition(relation: &Relation) -> Result<&Sequence> {
    relation
        .as_sequence()
        .ok_or_else(|| error!(WRONG_OBJECT_TYPE, "\"{}\" is not a sequence", relation.name))
}

fn open(session: &Session, oid: Oid) -> Result<Arc<Relation>> {
    session.lock_relation(oid, TableMode::RowExclusive)?;
    let relation = session.catalog().relation(oid).cloned();
    let relation = relation
        .ok_or_else(|| error!(UNDEFINED_TABLE, "could not open relation with OID {oid}"))?;
    definition(&relation)?;
    Ok(relation)
}

fn open_to_write(session: &Session, oid: Oid, function: &str) -> Result<Arc<Relation>> {
    let relation = open(session, oid)?;
    if relation.persistence != Persistence::Temporary {
        session.check_writable(function)?;
    }
    Ok(relation)
}

/// Shows `change` the last value and whether it was handed out, and stores what it returns, if anything.
fn step(
    session: &Session,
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
    session
        .transaction()
        .step_counter(tree_of(relation), step)
        .or_sql()
}

/// The last value, and whether it has been handed out.
pub fn read(session: &Session, relation: &Relation) -> Result<(i64, bool)> {
    let mut found = (0, false);
    step(session, relation, |state| {
        found = state;
        None
    })?;
    Ok(found)
}

/// None until a value has been handed out.
pub fn last_value(session: &Session, oid: Oid) -> Result<Option<i64>> {
    let (value, is_called) = read(session, &*open(session, oid)?)?;
    Ok(is_called.then_some(value))
}

/// No rollback undoes this. To restart a sequence within a transaction, give it a new tree first.
pub fn set(session: &Session, relation: &Relation, value: i64, is_called: bool) -> Result<()> {
    step(session, relation, |_| Some((value, is_called)))
}

fn next(session: &Session, oid: Oid) -> Result<i64> {
    let relation = open_to_write(session, oid, "nextval()")?;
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
    step(session, &relation, |(last, is_called)| {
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
    let mut recent = session.writes.sequences.borrow_mut();
    recent.values.insert(oid, value);
    recent.last_used = Some(oid);
    Ok(value)
}

fn current(session: &Session, oid: Oid) -> Result<i64> {
    let name = &open(session, oid)?.name;
    let value = session.writes.sequences.borrow().values.get(&oid).copied();
    value.ok_or_else(|| {
        error!(
            OBJECT_NOT_IN_PREREQUISITE_STATE,
            "currval of sequence \"{name}\" is not yet defined in this session"
        )
    })
}

fn last(session: &Session) -> Result<i64> {
    let last_used = session.writes.sequences.borrow().last_used;
    match last_used.filter(|oid| session.catalog().relation(*oid).is_some()) {
        Some(oid) => current(session, oid),
        None => bail!(
            OBJECT_NOT_IN_PREREQUISITE_STATE,
            "lastval is not yet defined in this session"
        ),
    }
}

fn assign(session: &Session, oid: Oid, value: i64, is_called: bool) -> Result<()> {
    let relation = open_to_write(session, oid, "setval()")?;
    let (&Sequence { min, max, .. }, name) = (definition(&relation)?, &relation.name);
    if !(min..=max).contains(&value) {
        bail!(
            NUMERIC_VALUE_OUT_OF_RANGE,
            "setval: value {value} is out of bounds for sequence \"{name}\" ({min}..{max})"
        );
    }
    set(session, &relation, value, is_called)?;
    if is_called {
        session
            .writes
            .sequences
            .borrow_mut()
            .values
            .insert(oid, value);
    }
    Ok(())
}
