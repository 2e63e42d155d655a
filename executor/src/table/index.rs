//! An index, and the entries that a row has in it.
//!
//! Whatever the method, an entry is a key followed by the row's id. In a B+tree a row has one, and in an index of
//! [terms](super::terms) any number.

use std::sync::Arc;

use lockpoint_planner::catalog::{Constraint, Index, IndexMethod, KeySource, Relation};
use lockpoint_planner::plan::IndexRule;
use lockpoint_planner::tree::{Expr, ExprKind, Slot};
use lockpoint_txn::{Keyspace, RowId, TreeId};
use lockpoint_types::{Result, Value, key};

use super::terms::TermLayout;
use crate::context::Context;
use crate::eval;
use crate::instance::tree_of;

pub(crate) struct TableIndex {
    pub relation: Arc<Relation>,
    pub definition: Index,
    pub tree: TreeId,
    pub keyspace: Keyspace,
    pub keys: Vec<Expr>,
    pub predicate: Option<Expr>,
    /// The positions of the columns that those two read.
    read_columns: Vec<usize>,
    /// Set if its entries are terms.
    pub terms: Option<TermLayout>,
    pub constraint: Option<Arc<Constraint>>,
    /// See [`IndexRule::conflict`].
    pub exclusion: Option<Expr>,
}

/// A row's key in one index.
#[derive(PartialEq)]
pub(crate) struct RowKey {
    pub bytes: Vec<u8>,
    pub has_null: bool,
}

impl RowKey {
    pub fn into_entry(mut self, id: RowId) -> Vec<u8> {
        self.bytes.extend_from_slice(&id.key());
        self.bytes
    }
}

impl TableIndex {
    pub(super) fn new(
        IndexRule {
            keys,
            constraint,
            conflict,
        }: IndexRule,
    ) -> Option<TableIndex> {
        let definition = keys
            .index
            .as_index()
            .filter(|index| {
                index.method == IndexMethod::BTree
                    || !index.term_classes.is_empty()
                    || conflict.is_some()
            })?
            .clone();
        let read = keys
            .keys
            .iter()
            .chain(&keys.predicate)
            .map(Expr::free_slots);
        let read_columns = read
            .flat_map(|slots| slots.iter().map(Slot::index).collect::<Vec<_>>())
            .collect();
        Some(TableIndex {
            read_columns,
            terms: TermLayout::of(&definition),
            tree: tree_of(&keys.index),
            keyspace: Keyspace {
                table: definition.table,
                index: keys.index.oid,
            },
            definition,
            relation: keys.index,
            keys: keys.keys,
            predicate: keys.predicate,
            constraint,
            exclusion: conflict,
        })
    }

    /// For each key, the column that it is, or `None` for an expression.
    pub fn columns(&self) -> impl Iterator<Item = Option<usize>> {
        self.definition.keys.iter().map(|key| match key.source {
            KeySource::Column(position) => Some(position),
            KeySource::Expression(_) => None,
        })
    }

    /// Whether a row's entries depend on the column at this position.
    pub fn reads(&self, position: usize) -> bool {
        self.read_columns.contains(&position)
    }

    /// Whether two versions of a row agree on all that its entries depend on.
    pub fn is_unaffected(&self, old: &[Value], new: &[Value]) -> bool {
        self.read_columns
            .iter()
            .all(|&position| old[position].is_identical(&new[position]))
    }

    /// False if the index is partial and leaves the row out.
    pub fn covers(&self, cx: &Context, row: &[Value]) -> Result<bool> {
        (self.predicate.as_ref()).map_or(Ok(true), |predicate| {
            eval::holds_for_row(cx, predicate, row)
        })
    }

    /// The row's values as one key, which is what a B+tree lists it under and a constraint compares.
    pub fn key_of(&self, cx: &Context, row: &[Value]) -> Result<Option<RowKey>> {
        if !self.covers(cx, row)? {
            return Ok(None);
        }
        self.prefix(cx, row, self.keys.len()).map(Some)
    }

    /// The keys of the row's entries, ascending.
    pub fn entry_keys(
        &self,
        cx: &Context,
        row: &[Value],
    ) -> Result<impl Iterator<Item = RowKey> + use<>> {
        let (key, terms) = match &self.terms {
            None => (self.key_of(cx, row)?, Vec::new()),
            Some(layout) if self.covers(cx, row)? => {
                (None, layout.keys(&self.values_of(cx, row)?, cx)?)
            }
            Some(_) => (None, Vec::new()),
        };
        let terms = terms.into_iter().map(|bytes| RowKey {
            bytes,
            has_null: false,
        });
        Ok(key.into_iter().chain(terms))
    }

    /// The first `width` columns of the row's key.
    pub fn prefix(&self, cx: &Context, row: &[Value], width: usize) -> Result<RowKey> {
        let mut encoded = RowKey {
            bytes: Vec::with_capacity(32),
            has_null: false,
        };
        for (expr, order) in self.keys.iter().zip(&self.definition.keys).take(width) {
            let mut push = |value: &Value| {
                encoded.has_null |= value.is_null();
                key::encode(value, order.order(), &mut encoded.bytes);
            };
            match expr.kind {
                ExprKind::Column(slot) => push(&row[slot.index()]),
                _ => push(&eval::over_row(cx, expr, row)?),
            }
        }
        Ok(encoded)
    }

    pub fn values_of(&self, cx: &Context, row: &[Value]) -> Result<Vec<Value>> {
        self.keys
            .iter()
            .map(|expr| eval::over_row(cx, expr, row))
            .collect()
    }

    /// Whether at most one row may have a key, given whether the key holds a null.
    pub fn is_unique_for(&self, has_null: bool) -> bool {
        self.definition.unique && !(has_null && self.definition.nulls_distinct)
    }
}
