//! The two tables of a foreign key, and how a key in one is found in the other.
//!
//! A child refers to a parent when its values, converted to the parent's types, encode to the parent's key.

use std::rc::Rc;

use lockpoint_planner::catalog::{Column, Constraint, ForeignKey};
use lockpoint_txn::{KeyRange, RowId, View};
use lockpoint_types::{Error, Result, Type, Value};

use super::{definition, pick, types};
use crate::context::Context;
use crate::operator::write::check::{column_text, key_phrase, key_text, on_table};
use crate::table;
use crate::table::{Table, TableIndex};

pub(super) struct Link<'a> {
    pub cx: &'a Context,
    pub constraint: &'a Constraint,
    pub key: &'a ForeignKey,
    pub child: Rc<Table>,
    pub parent: Rc<Table>,
}

/// What a child row refers to.
pub(super) enum Reference {
    /// Some part of it is null.
    Null,
    /// A key in the parent's index.
    Key(Vec<u8>),
    /// Values that the parent's types cannot hold.
    Impossible,
}

/// A row of nulls with `values` at `columns`.
fn spread(table: &Table, columns: &[usize], values: &[Value]) -> Vec<Value> {
    let mut row = vec![Value::Null; table.relation.columns.len()];
    for (&position, value) in columns.iter().zip(values) {
        row[position] = value.clone();
    }
    row
}

impl<'a> Link<'a> {
    /// The caller holds locks on both tables.
    pub fn open(cx: &'a Context, constraint: &'a Constraint) -> Result<Link<'a>> {
        let key = definition(constraint)?;
        let child = Table::open(cx, constraint.parent)?;
        let parent = Table::open(cx, key.referenced_table)?;
        Ok(Link {
            cx,
            constraint,
            key,
            child,
            parent,
        })
    }

    pub fn parent_index(&self) -> Result<&TableIndex> {
        self.parent
            .index(self.key.referenced_index)
            .ok_or_else(|| Error::internal("a foreign key has lost its index"))
    }

    /// Each referring column with the column that it refers to.
    fn pairs(&self) -> impl Iterator<Item = (&Column, &Column)> {
        let positions = self
            .constraint
            .columns
            .iter()
            .zip(&self.key.referenced_columns);
        positions.map(|(&child, &parent)| {
            (
                &self.child.relation.columns[child],
                &self.parent.relation.columns[parent],
            )
        })
    }

    /// Whether equal values of the two columns have equal keys as they are.
    fn encode_alike(&self, (child, parent): (&Column, &Column)) -> bool {
        let family = |ty| match types::compared_as(&self.cx.catalog(), ty) {
            Type::INT2 | Type::INT4 => Type::INT8,
            ty => ty,
        };
        child.ty == parent.ty || family(child.ty) == family(parent.ty)
    }

    /// The key in the parent's index for values of the referenced columns.
    pub fn key_of_parent(&self, values: &[Value]) -> Result<Vec<u8>> {
        let index = self.parent_index()?;
        let row = spread(&self.parent, &self.key.referenced_columns, values);
        Ok(index.prefix(self.cx, &row, index.keys.len())?.bytes)
    }

    pub fn reference(&self, row: &[Value]) -> Result<Reference> {
        let mut values = pick(row, &self.constraint.columns);
        if values.iter().any(Value::is_null) {
            return Ok(Reference::Null);
        }
        for (value, (child, parent)) in values.iter_mut().zip(self.pairs()) {
            if self.encode_alike((child, parent)) {
                continue;
            }
            match types::as_parent(self.cx, std::mem::take(value), child.ty, parent.ty)? {
                Some(converted) => *value = converted,
                None => return Ok(Reference::Impossible),
            }
        }
        self.key_of_parent(&values).map(Reference::Key)
    }

    pub fn refers_to(&self, row: &[Value], key: &[u8]) -> Result<bool> {
        Ok(matches!(self.reference(row)?, Reference::Key(own) if own == key))
    }

    /// Values of the referenced columns, as the referring columns would store them.
    pub fn assignable(&self, values: &[Value]) -> Result<Vec<Value>> {
        let assign = |(value, (child, parent)): (&Value, (&Column, &Column))| {
            types::as_child(self.cx, value.clone(), parent.ty, child)
        };
        values.iter().zip(self.pairs()).map(assign).collect()
    }

    /// The rows in `view` that may refer to these values of the referenced columns, and perhaps some others.
    pub fn candidates(&self, view: &View, values: &[Value]) -> Result<Vec<RowId>> {
        let columns = &self.constraint.columns;
        let is_comparable = self
            .pairs()
            .all(|pair| self.encode_alike(pair) && pair.0.collation == pair.1.collation);
        let usable_width = |index: &TableIndex| {
            let leading = index
                .columns()
                .take_while(|column| column.is_some_and(|column| columns.contains(&column)));
            let collates_as_columns = index.definition.keys.iter().all(|key| key.collation == 0);
            if is_comparable && collates_as_columns && index.definition.predicate.is_none() {
                leading.count()
            } else {
                0
            }
        };
        let best = self
            .child
            .indexes
            .iter()
            .map(|index| (index, usable_width(index)))
            .max_by_key(|(_, width)| *width);
        if let Some((index, width @ 1..)) = best {
            let prefix = index
                .prefix(self.cx, &spread(&self.child, columns, values), width)?
                .bytes;
            return table::rows_in_range(
                &self.cx.transaction(),
                view.clone(),
                index.tree,
                KeyRange::prefixed(&prefix),
            );
        }
        let key = self.key_of_parent(values)?;
        let mut rows = Vec::new();
        self.child.scan(self.cx, view.clone(), |id, row| {
            if self.refers_to(row, &key)? {
                rows.push(id);
            }
            Ok(())
        })?;
        Ok(rows)
    }

    /// `Key (a)=(1)`, as far as the current role may be told.
    pub fn describe(&self, table: &Table, columns: &[usize], values: &[Value]) -> Result<String> {
        let part = |(&position, value)| {
            let (_, text) = column_text(self.cx, &table.relation, position, value)?;
            Ok((table.relation.columns[position].name.clone(), text))
        };
        let is_seen = self.cx.sees_values(
            &table.relation,
            &lockpoint_planner::catalog::Extent::Columns(columns.to_vec()),
        );
        is_seen
            .then(|| key_text(columns.iter().zip(values).map(part)))
            .transpose()
            .map(key_phrase)
    }

    /// Fills in the error's schema, table and constraint.
    pub fn blame(&self, error: Error) -> Error {
        on_table(self.cx, error, &self.child.relation).constraint(&self.constraint.name)
    }
}
