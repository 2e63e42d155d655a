//! A table as the executor works with it: its trees, its keys, and the rules for writing to it.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::ops::Deref;
use std::rc::Rc;
use std::sync::Arc;

use lockpoint_planner::bind;
use lockpoint_planner::catalog::{Catalog, Constraint, ConstraintKind, Relation, Trigger};
use lockpoint_planner::partition::PartitionMap;
use lockpoint_planner::plan::TableRules;
use lockpoint_planner::tree::Expr;
use lockpoint_txn::{Keyspace, RowId};
use lockpoint_types::{Error, Oid, Result, Value, error};

use super::member::{Positions, positions_in};
use super::{Layout, TableIndex};
use crate::context::Context;

pub(crate) struct Table {
    layout: Layout,
    pub relation: Arc<Relation>,
    pub defaults: Vec<Expr>,
    pub generated: Vec<(usize, Expr)>,
    pub checks: Vec<(Arc<Constraint>, Expr)>,
    pub triggers: Vec<(Arc<Trigger>, Option<Expr>)>,
    /// Those that hold entries. An index that can neither be searched nor enforce anything holds none.
    pub indexes: Vec<TableIndex>,
    primary: Option<usize>,
    /// The columns of the keys that a foreign key could refer to. Changing one changes the row's identity.
    key_columns: Vec<usize>,
    pub foreign_keys: Vec<Arc<Constraint>>,
    pub referenced_by: Vec<Referrer>,
    pub partitions: Option<PartitionMap>,
    /// For each ancestor through which it has been reached.
    positions: RefCell<Vec<(Oid, Option<Positions>)>>,
    /// One that should enforce a constraint, and cannot until it is rebuilt.
    stale_index: Option<Arc<Relation>>,
}

/// A foreign key to a table, or to one that it is a partition of.
pub(crate) struct Referrer {
    pub constraint: Arc<Constraint>,
    /// The positions in this table of the columns that it refers to.
    pub columns: Vec<usize>,
}

impl Referrer {
    fn of(catalog: &Catalog, table: &Relation, constraint: &Arc<Constraint>) -> Option<Referrer> {
        let key = constraint
            .as_foreign_key()
            .filter(|_| !constraint.not_enforced)?;
        let referenced = catalog.relation(key.referenced_table)?;
        let columns = key
            .referenced_columns
            .iter()
            .map(|&position| table.position_of(referenced, position));
        Some(Referrer {
            constraint: constraint.clone(),
            columns: columns.collect::<Option<_>>()?,
        })
    }
}

impl Deref for Table {
    type Target = Layout;

    fn deref(&self) -> &Layout {
        &self.layout
    }
}

/// A session's tables, kept until its catalog changes.
#[derive(Default)]
struct TableCache {
    epoch: Cell<u64>,
    tables: RefCell<HashMap<Oid, Rc<Table>, foldhash::fast::RandomState>>,
}

impl Table {
    /// The caller holds a lock on the relation.
    pub fn open(cx: &Context, oid: Oid) -> Result<Rc<Table>> {
        let cache = cx.kept.get::<TableCache>();
        if cache.epoch.replace(cx.catalog_epoch()) != cx.catalog_epoch() {
            cache.tables.borrow_mut().clear();
        }
        if let Some(table) = cache.tables.borrow().get(&oid) {
            return Ok(table.clone());
        }
        let table = Rc::new(Table::build(cx, oid)?);
        cache.tables.borrow_mut().insert(oid, table.clone());
        Ok(table)
    }

    fn build(cx: &Context, oid: Oid) -> Result<Table> {
        let catalog = cx.catalog();
        let relation = catalog
            .relation(oid)
            .ok_or_else(|| Error::internal(format!("relation {oid} is gone")))?;
        let TableRules {
            relation,
            defaults,
            generated,
            checks,
            indexes,
            triggers,
            partitions,
        } = cx.with_planner(|context| bind::table_rules(context, relation))?;
        let indexes: Vec<_> = indexes.into_iter().filter_map(TableIndex::new).collect();
        let unique = indexes
            .iter()
            .filter(|index| {
                index.definition.unique || catalog.temporal_key_of(index.relation.oid).is_some()
            })
            .filter(|index| index.predicate.is_none());
        let is_foreign_key = |constraint: &&Arc<Constraint>| {
            matches!(constraint.kind, ConstraintKind::ForeignKey(_)) && !constraint.not_enforced
        };
        let stale_index = stale_index(&catalog, oid).cloned();
        if let Some(index) = &stale_index
            && !cx.database().data.prepared().is_empty()
            && index.as_index().is_some_and(|index| index.primary)
        {
            // Rows are locked by their primary keys, and a prepared transaction may hold some by the old ones.
            return Err(
                must_be_rebuilt(index).detail("That waits for the prepared transactions to end.")
            );
        }
        Ok(Table {
            stale_index,
            layout: Layout::of(&relation)?,
            primary: indexes.iter().position(|index| index.definition.primary),
            key_columns: unique
                .filter_map(|index| index.columns().collect::<Option<Vec<_>>>())
                .flatten()
                .collect(),
            foreign_keys: catalog
                .constraints(oid)
                .filter(is_foreign_key)
                .cloned()
                .collect(),
            referenced_by: (catalog.foreign_keys_over(oid))
                .filter_map(|constraint| Referrer::of(&catalog, &relation, constraint))
                .collect(),
            partitions,
            positions: RefCell::default(),
            relation,
            defaults,
            generated,
            checks,
            triggers,
            indexes,
        })
    }

    /// Rows may still be read and deleted, which is how the duplicates that stop a rebuild are removed.
    pub fn check_keys_enforced(&self) -> Result<()> {
        if let Some(index) = self.stale_index.as_ref() {
            return Err(must_be_rebuilt(index));
        }
        Ok(())
    }

    pub fn oid(&self) -> Oid {
        self.relation.oid
    }

    pub(super) fn positions_for(&self, ancestor: &Relation) -> Option<Positions> {
        let mut known = self.positions.borrow_mut();
        if let Some((_, positions)) = known.iter().find(|(oid, _)| *oid == ancestor.oid) {
            return positions.clone();
        }
        let positions = positions_in(&self.relation, ancestor);
        known.push((ancestor.oid, positions.clone()));
        positions
    }

    pub fn index(&self, oid: Oid) -> Option<&TableIndex> {
        self.indexes.iter().find(|index| index.relation.oid == oid)
    }

    pub fn primary_index(&self) -> Option<&TableIndex> {
        self.primary.map(|position| &self.indexes[position])
    }

    /// The name under which a row is locked.
    pub fn lock_name(&self, cx: &Context, id: RowId, row: &[Value]) -> Result<(Keyspace, Vec<u8>)> {
        match self.primary_index() {
            Some(primary) => Ok((
                primary.keyspace,
                primary.prefix(cx, row, primary.keys.len())?.bytes,
            )),
            None => Ok((
                Keyspace {
                    table: self.oid(),
                    index: self.oid(),
                },
                id.key().to_vec(),
            )),
        }
    }

    /// Whether the column is part of a unique key or of a foreign key.
    pub fn is_linking(&self, position: usize) -> bool {
        self.key_columns.contains(&position)
            || self
                .foreign_keys
                .iter()
                .any(|key| key.columns.contains(&position))
    }

    pub fn changes_key(&self, old: &[Value], new: &[Value]) -> bool {
        self.key_columns
            .iter()
            .any(|&position| !old[position].is_identical(&new[position]))
    }
}

fn stale_index(catalog: &Catalog, table: Oid) -> Option<&Arc<Relation>> {
    catalog.indexes(table).find(|relation| {
        relation.as_index().is_some_and(|index| {
            index.is_stale()
                && (index.unique || catalog.constraint_of_index(relation.oid).is_some())
        })
    })
}

fn must_be_rebuilt(index: &Relation) -> Error {
    error!(
        OBJECT_NOT_IN_PREREQUISITE_STATE,
        "index \"{}\" must be rebuilt", index.name
    )
    .hint("REINDEX INDEX does that, or says which rows stand in the way.")
}
