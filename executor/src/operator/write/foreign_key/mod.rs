//! Foreign keys.
//!
//! A child's check holds the parent's key `key-share`, and whoever removes that key holds it `key-exclusive`. That one
//! lock orders the two, so neither needs to lock the other table's ranges, and the parent's other columns stay free.

mod action;
mod link;
mod temporal;
mod types;

use std::rc::Rc;

use lockpoint_planner::catalog::{
    Constraint, ConstraintKind, ForeignKey, ReferentialAction, Relation,
};
use lockpoint_txn::{Isolation, Latest, RowId, RowMode, TableMode, View, Wait};
use lockpoint_types::{Error, Oid, Result, Value, bail, error};

pub(super) use action::settle_children;
use link::{Link, ParentKey, Reference};
pub(crate) use types::can_refer;

use super::events::{AfterEvents, Check};
use super::index::holders;
use super::row::{Placed, encode};
use crate::context::Context;
use crate::lock_text::OrSql;
use crate::operator::access;
use crate::table::{self, Member, Referrer, Table};

/// A referenced key that was deleted or changed, as values of the referenced columns.
pub(super) struct LostKey {
    pub table: Oid,
    pub old: Vec<Value>,
    pub new: Option<Vec<Value>>,
}

fn definition(constraint: &Constraint) -> Result<&ForeignKey> {
    match &constraint.kind {
        ConstraintKind::ForeignKey(key) => Ok(key),
        _ => Err(Error::internal("a constraint is not a foreign key")),
    }
}

impl LostKey {
    fn action(&self, key: &ForeignKey) -> ReferentialAction {
        if self.new.is_some() {
            key.on_update
        } else {
            key.on_delete
        }
    }

    /// Only `NO ACTION` can be deferred.
    pub fn acts_at_once(&self, constraint: &Constraint) -> bool {
        definition(constraint).is_ok_and(|key| self.action(key) != ReferentialAction::NoAction)
    }
}

fn pick(row: &[Value], columns: &[usize]) -> Vec<Value> {
    columns
        .iter()
        .map(|&position| row[position].clone())
        .collect()
}

fn is_enforced_on(cx: &Context, constraint: &Constraint, table: &Table) -> bool {
    !cx.settings().replica_role
        && definition(constraint).is_ok_and(|key| !key.suspended_on.contains(&table.oid()))
}

/// Queues what a change from `old` to `new` obliges in the keys that refer to the table.
pub(super) fn queue_for_parent(
    cx: &Context,
    table: &Table,
    after: &mut AfterEvents,
    old: Option<&[Value]>,
    new: Option<&[Value]>,
) -> Result<()> {
    let Some(old) = old else { return Ok(()) };
    for referrer in &table.referenced_by {
        let new = new.map(|new| pick(new, &referrer.columns));
        queue_lost_key(
            cx,
            table,
            after,
            referrer,
            pick(old, &referrer.columns),
            new,
        )?;
    }
    Ok(())
}

/// Likewise for a row that has left a partition. It keeps its children by the keys that refer to its new place too.
pub(super) fn queue_for_move(
    cx: &Context,
    source: &Member,
    after: &mut AfterEvents,
    old: &[Value],
    placed: Option<&Placed>,
) -> Result<()> {
    let catalog = cx.catalog();
    let lineage = catalog.partition_lineage(source.table.oid()).skip(1);
    let between: Vec<Oid> = lineage
        .map(|ancestor| ancestor.oid)
        .take_while(|&oid| oid != source.named.oid())
        .collect();
    let source = &*source.table;
    for referrer in &source.referenced_by {
        if between.contains(&definition(&referrer.constraint)?.referenced_table) {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "cannot move tuple across partitions when a non-root ancestor of the source partition is directly referenced in a foreign key"
            );
        }
        let new = placed.and_then(|placed| {
            let mut referrers = placed.member.table.referenced_by.iter();
            let same = referrers.find(|other| other.constraint.oid == referrer.constraint.oid)?;
            Some(pick(&placed.row, &same.columns))
        });
        queue_lost_key(
            cx,
            source,
            after,
            referrer,
            pick(old, &referrer.columns),
            new,
        )?;
    }
    Ok(())
}

fn queue_lost_key(
    cx: &Context,
    table: &Table,
    after: &mut AfterEvents,
    referrer: &Referrer,
    old: Vec<Value>,
    new: Option<Vec<Value>>,
) -> Result<()> {
    // Equal values that are spelled differently, such as 1.0 and 1.00, still cascade.
    let is_kept = new
        .as_deref()
        .is_some_and(|new| encode(new) == encode(&old));
    if is_kept || old.iter().any(Value::is_null) || !is_enforced_on(cx, &referrer.constraint, table)
    {
        return Ok(());
    }
    after.push_check(
        &referrer.constraint,
        Check::Parent(Rc::new(LostKey {
            table: table.oid(),
            old,
            new,
        })),
    )
}

/// Queues what a change from `old` to `new` obliges in the keys that the table has.
pub(super) fn queue_for_child(
    cx: &Context,
    table: &Table,
    after: &mut AfterEvents,
    id: RowId,
    old: Option<&[Value]>,
    new: Option<&[Value]>,
) -> Result<()> {
    for constraint in table
        .foreign_keys
        .iter()
        .filter(|key| is_enforced_on(cx, key, table))
    {
        let Some(new) = new else { break };
        let mut columns = constraint.columns.iter();
        let is_changed = old.is_none_or(|old| {
            columns
                .clone()
                .any(|&column| !old[column].is_identical(&new[column]))
        });
        if is_changed && columns.any(|&column| !new[column].is_null()) {
            after.push_check(constraint, Check::Child(id))?;
        }
    }
    Ok(())
}

/// Checks that a row, as it is now, has its parent.
pub(super) fn check_child(cx: &Context, constraint: &Constraint, id: RowId) -> Result<()> {
    cx.lock_relation(
        definition(constraint)?.referenced_table,
        TableMode::RowShare,
    )?;
    let link = Link::open(cx, constraint)?;
    let row = link
        .child
        .table
        .read(cx, &cx.transaction().locked_view(), id)?;
    let has_parent = |key: &ParentKey| match constraint.temporal {
        Some(_) => temporal::lock_cover(&link, key),
        None => lock_parent(&link, key),
    };
    if let Some(row) = row {
        check_reference(&link, &row, has_parent)?;
    }
    Ok(())
}

/// Checks each of its table's own rows, for a key that is being added. The caller's locks keep writers out of both tables.
pub fn validate_foreign_key(cx: &Context, constraint: &Constraint) -> Result<()> {
    let link = Link::open(cx, constraint)?;
    let view = cx.transaction().committed_view();
    let exists = |key: &ParentKey| match constraint.temporal {
        Some(_) => temporal::is_covered(&link, &view, key),
        None => Ok(holder_of(&link, &view, key)?.is_some()),
    };
    table::for_each_row(cx, &link.child.table.relation, |row| {
        check_reference(&link, row, exists)
    })
}

/// Fails if any row refers, by a key to a partitioned table, to one of the partition that is leaving it. The caller's
/// locks keep writers out of both.
pub fn check_partition_unreferenced(
    cx: &Context,
    constraint: &Constraint,
    partition: &Relation,
) -> Result<()> {
    let catalog = cx.catalog();
    let view = cx.transaction().committed_view();
    for leaf in catalog.leaves(constraint.parent) {
        let link = Link::open_in(cx, constraint, leaf.oid)?;
        table::for_each_row(cx, leaf, |row| {
            if let Reference::Key(key) = link.reference(row)?
                && let Some(holder) = holder_of(&link, &view, &key)?
                && catalog
                    .partition_lineage(holder)
                    .any(|it| it.oid == partition.oid)
            {
                let key = link.describe(&link.parent, &link.key.referenced_columns, &key.values)?;
                let error = error!(
                    FOREIGN_KEY_VIOLATION,
                    "removing partition \"{}\" violates foreign key constraint \"{}\"",
                    partition.name,
                    constraint.name
                );
                return Err(link.blame(error.detail(format!(
                    "Key {key} is still referenced from table \"{}\".",
                    leaf.name
                ))));
            }
            Ok(())
        })?;
    }
    Ok(())
}

/// The table or partition in which `view` shows a parent with this key.
fn holder_of(link: &Link, view: &View, key: &ParentKey) -> Result<Option<Oid>> {
    let Some(home) = link.home_of(key)? else {
        return Ok(None);
    };
    if link.constraint.temporal.is_some() {
        let parents = temporal::parents(link, &home, view, key)?;
        return Ok((!parents.is_empty()).then(|| home.table.oid()));
    }
    let rows = holders(
        link.cx,
        view.clone(),
        link.parent_index_in(&home)?,
        &key.bytes,
    )?;
    Ok((!rows.is_empty()).then(|| home.table.oid()))
}

fn check_reference(
    link: &Link,
    row: &[Value],
    has_parent: impl Fn(&ParentKey) -> Result<bool>,
) -> Result<()> {
    let values = pick(row, &link.columns);
    let detail = match link.reference(row)? {
        Reference::Key(key) if has_parent(&key)? => return Ok(()),
        Reference::Key(_) | Reference::Impossible => {
            let key = link.describe(&link.child.table, &link.columns, &values)?;
            format!(
                "{key} is not present in table \"{}\".",
                link.parent.relation.name
            )
        }
        Reference::Null if !link.key.match_full || values.iter().all(Value::is_null) => {
            return Ok(());
        }
        Reference::Null => {
            "MATCH FULL does not allow mixing of null and nonnull key values.".to_owned()
        }
    };
    let table = &link.child.table.relation.name;
    let name = &link.constraint.name;
    let error = error!(
        FOREIGN_KEY_VIOLATION,
        "insert or update on table \"{table}\" violates foreign key constraint \"{name}\""
    );
    Err(link.blame(error.detail(detail)))
}

/// Whether a parent has this key. If so, it keeps it until this transaction ends.
fn lock_parent(link: &Link, key: &ParentKey) -> Result<bool> {
    let Some(home) = link.home_of(key)? else {
        return Ok(false);
    };
    let parent = &*home.table;
    let key = &key.bytes[..];
    let cx = link.cx;
    let transaction = link.cx.transaction();
    let index = link.parent_index_in(&home)?;
    let lock_key =
        |wait| cx.try_acquire(transaction.lock_key(index.keyspace, key, RowMode::KeyShare, wait));
    // Below SERIALIZABLE, a parent that is not yet committed is absent, and is not waited for.
    let is_key_locked = match transaction.effective_isolation() {
        Isolation::Serializable => lock_key(Wait::Block)?,
        Isolation::ReadCommitted => index.definition.primary && lock_key(Wait::Never)?,
        Isolation::RepeatableRead => false,
    };
    if is_key_locked && index.definition.primary {
        return Ok(!holders(cx, transaction.locked_view(), index, key)?.is_empty());
    }
    let view = view_of_parents(link);
    for id in holders(cx, view.clone(), index, key)? {
        let Some(mut row) = parent.read(cx, &view, id)? else {
            continue;
        };
        let latest = access::lock_row(
            cx,
            parent,
            &view,
            (id, &mut row),
            RowMode::KeyShare,
            Wait::Block,
        )?;
        if latest != Some(Latest::Deleted)
            && index.key_of(cx, &row)?.is_some_and(|now| now.bytes == key)
        {
            return Ok(true);
        }
        latest
            .map_or(Ok(()), |latest| transaction.admit(latest))
            .or_sql()?;
    }
    Ok(false)
}

/// Where a child looks for parents that it has yet to lock.
fn view_of_parents(link: &Link) -> View {
    let transaction = link.cx.transaction();
    // PostgreSQL looks for a partitioned table's row among all that are committed, even at REPEATABLE READ.
    if link.parent.relation.is_partitioned() && transaction.isolation() == Isolation::RepeatableRead
    {
        transaction.committed_view()
    } else {
        transaction.without_locks(&transaction.view())
    }
}

/// The primary key of a row's parent, if the table has a foreign key to itself. It takes no lock.
pub(crate) fn parent_of(cx: &Context, table: &Table, key: &[u8]) -> Result<Option<Vec<u8>>> {
    let is_to_itself = |constraint: &Constraint| {
        constraint.temporal.is_none()
            && definition(constraint).is_ok_and(|key| key.referenced_table == table.oid())
    };
    let constraint = table
        .foreign_keys
        .iter()
        .find(|constraint| is_to_itself(constraint));
    let Some((constraint, primary)) = constraint.zip(table.primary_index()) else {
        return Ok(None);
    };
    let link = Link::open(cx, constraint)?;
    let view = cx.transaction().committed_view();
    let find = |index, key: &[u8]| match holders(cx, view.clone(), index, key)?.pop() {
        Some(id) => table.read(cx, &view, id),
        None => Ok(None),
    };
    let Some(row) = find(primary, key)? else {
        return Ok(None);
    };
    let Reference::Key(reference) = link.reference(&row)? else {
        return Ok(None);
    };
    let Some(parent) = find(link.parent_index()?, &reference.bytes)? else {
        return Ok(None);
    };
    Ok(Some(primary.prefix(cx, &parent, primary.keys.len())?.bytes))
}
