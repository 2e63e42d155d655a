//! Foreign keys with a `PERIOD`. A child's parents are the rows that equal it in the other columns and overlap its period,
//! and together they must cover that.
//!
//! A child's check holds each of those rows `key-share`. A period is part of a key, so whoever changes one waits for that.

use lockpoint_txn::{Isolation, Latest, RowId, RowMode, View, Wait};
use lockpoint_types::{Result, Value, period};

use super::link::{Link, ParentKey, Reference, spread};
use super::{pick, view_of_parents};
use crate::lock_text::OrSql;
use crate::operator::access;
use crate::operator::write::exclusion;
use crate::table::Member;

pub(super) struct Parent {
    id: RowId,
    row: Vec<Value>,
    period: Value,
}

/// The period of a row of `home`, if that is a parent of `key`.
fn period_for(link: &Link, home: &Member, row: &[Value], key: &ParentKey) -> Result<Option<Value>> {
    let own = link.key_of_parent(pick(row, &home.positions(&link.key.referenced_columns)))?;
    Ok(link.meet(&own, key)?.then(|| own.period().clone()))
}

pub(super) fn parents(
    link: &Link,
    home: &Member,
    view: &View,
    key: &ParentKey,
) -> Result<Vec<Parent>> {
    let cx = link.cx;
    let index = link.parent_index_in(home)?;
    let sought = spread(
        &home.table,
        &home.positions(&link.key.referenced_columns),
        &key.values,
    );
    let mut found = Vec::new();
    for id in exclusion::candidates(cx, &home.table, index, view, &index.values_of(cx, &sought)?)? {
        cx.check_interrupts()?;
        if let Some(row) = home.table.read(cx, view, id)?
            && let Some(period) = period_for(link, home, &row, key)?
        {
            found.push(Parent { id, row, period });
        }
    }
    Ok(found)
}

/// As in PostgreSQL, an empty period has no parents and so is not covered.
fn covers(link: &Link, periods: &[Value], key: &ParentKey, within: &Value) -> Result<bool> {
    Ok(!periods.is_empty() && period::cover(periods, key.period(), within, link.cx)?)
}

/// It takes no lock.
pub(super) fn is_covered(link: &Link, view: &View, key: &ParentKey) -> Result<bool> {
    let Some(home) = link.home_of(key)? else {
        return Ok(false);
    };
    let parents = parents(link, &home, view, key)?;
    let periods: Vec<_> = parents.into_iter().map(|parent| parent.period).collect();
    covers(link, &periods, key, key.period())
}

/// Whether parents cover a child's period. If so, they do until this transaction ends.
pub(super) fn lock_cover(link: &Link, key: &ParentKey) -> Result<bool> {
    lock_cover_within(link, key, key.period())
}

/// Likewise for the part of its period that a parent has lost.
pub(super) fn is_still_covered(link: &Link, child: &[Value], lost: &ParentKey) -> Result<bool> {
    match link.reference(child)? {
        Reference::Key(key) => lock_cover_within(link, &key, lost.period()),
        Reference::Null | Reference::Impossible => Ok(true),
    }
}

fn lock_cover_within(link: &Link, key: &ParentKey, within: &Value) -> Result<bool> {
    let Some(home) = link.home_of(key)? else {
        return Ok(false);
    };
    if covers(link, &lock_parents(link, &home, key)?, key, within)? {
        return Ok(true);
    }
    let transaction = link.cx.transaction();
    if transaction.effective_isolation() != Isolation::Serializable {
        return Ok(false);
    }
    // A gap has no row to lock. That there is one counts only once no writer can be filling it.
    link.cx
        .acquire(transaction.lock_rows(home.table.oid(), RowMode::Shared, Wait::Block))?;
    covers(link, &lock_parents(link, &home, key)?, key, within)
}

/// Gives the periods that they have once they are locked.
fn lock_parents(link: &Link, home: &Member, key: &ParentKey) -> Result<Vec<Value>> {
    let cx = link.cx;
    let view = view_of_parents(link);
    let mut periods = Vec::new();
    for mut parent in parents(link, home, &view, key)? {
        let row = (parent.id, &mut parent.row);
        let latest = access::await_row(cx, &home.table, &view, row, RowMode::KeyShare)?.latest;
        let period = match latest {
            Latest::Deleted => None,
            _ => period_for(link, home, &parent.row, key)?,
        };
        if period.as_ref() != Some(&parent.period) {
            cx.transaction().admit(latest).or_sql()?;
        }
        periods.extend(period);
    }
    Ok(periods)
}
