//! The two tables of a foreign key, and how a key in one is found in the other.
//!
//! A child refers to a parent when its values, converted to the parent's types, encode to the parent's key.

use std::rc::Rc;

use lockpoint_planner::bind::{self, Coercion};
use lockpoint_planner::catalog::{Column, Constraint, ForeignKey};
use lockpoint_txn::{KeyRange, RowId, View};
use lockpoint_types::{Error, Result, Type, TypeCatalog, Value};

use super::{definition, pick};
use crate::access::{self, Table, TableIndex};
use crate::write::check::{column_text, key_text, on_table};
use crate::{Session, eval};

pub(super) struct Link<'a> {
    pub session: &'a Session,
    pub constraint: &'a Constraint,
    pub key: &'a ForeignKey,
    pub child: Rc<Table>,
    pub parent: Rc<Table>,
}

/// A row of nulls with `values` at `columns`.
fn spread(table: &Table, columns: &[usize], values: &[Value]) -> Vec<Value> {
    let mut row = vec![Value::Null; table.relation.columns.len()];
    columns
        .iter()
        .zip(values)
        .for_each(|(&position, value)| row[position] = value.clone());
    row
}

impl<'a> Link<'a> {
    /// The caller holds locks on both tables.
    pub fn open(session: &'a Session, constraint: &'a Constraint) -> Result<Link<'a>> {
        let key = definition(constraint)?;
        let (child, parent) = (
            Table::open(session, constraint.parent)?,
            Table::open(session, key.referenced_table)?,
        );
        Ok(Link {
            session,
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
        let family = |ty| match self.session.catalog().base_type(ty) {
            Type::INT2 | Type::INT4 => Type::INT8,
            Type::VARCHAR => Type::TEXT,
            ty => ty,
        };
        child.ty == parent.ty || family(child.ty) == family(parent.ty)
    }

    fn convert(
        &self,
        value: Value,
        from: Type,
        to: (Type, i32),
        coercion: Coercion,
    ) -> Result<Value> {
        match self
            .session
            .with_context(|context| bind::conversion(context, from, to, coercion))?
        {
            Some(conversion) => eval::over_row(self.session, &conversion, &[value]),
            None => Ok(value),
        }
    }

    /// The key in the parent's index for values of the referenced columns.
    pub fn key_of_parent(&self, values: &[Value]) -> Result<Vec<u8>> {
        let (index, row) = (
            self.parent_index()?,
            spread(&self.parent, &self.key.referenced_columns, values),
        );
        Ok(index.prefix(self.session, &row, index.keys.len())?.bytes)
    }

    /// The key that a child row refers to, or `None` if any part of it is null.
    pub fn key_of_child(&self, row: &[Value]) -> Result<Option<Vec<u8>>> {
        let mut values = pick(row, &self.constraint.columns);
        if values.iter().any(Value::is_null) {
            return Ok(None);
        }
        for (value, (child, parent)) in values
            .iter_mut()
            .zip(self.pairs())
            .filter(|(_, pair)| !self.encode_alike(*pair))
        {
            let to = (self.session.catalog().base_type(parent.ty), -1);
            *value = self.convert(std::mem::take(value), child.ty, to, Coercion::Implicit)?;
        }
        self.key_of_parent(&values).map(Some)
    }

    /// Values of the referenced columns, as the referring columns would store them.
    pub fn assignable(&self, values: &[Value]) -> Result<Vec<Value>> {
        let assign = |(value, (child, parent)): (&Value, (&Column, &Column))| {
            if (child.ty, child.typmod) == (parent.ty, parent.typmod) {
                return Ok(value.clone());
            }
            self.convert(
                value.clone(),
                parent.ty,
                (child.ty, child.typmod),
                Coercion::Assignment,
            )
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
                .prefix(self.session, &spread(&self.child, columns, values), width)?
                .bytes;
            return access::rows_in_range(
                &self.session.transaction(),
                view.clone(),
                index.tree,
                KeyRange::prefixed(&prefix),
            );
        }
        let (key, mut rows) = (Some(self.key_of_parent(values)?), Vec::new());
        self.child.scan(self.session, view.clone(), |id, row| {
            rows.extend((self.key_of_child(row)? == key).then_some(id));
            Ok(())
        })?;
        Ok(rows)
    }

    pub fn describe(&self, table: &Table, columns: &[usize], values: &[Value]) -> Result<String> {
        let part = |(&position, value)| {
            let (_, text) = column_text(self.session, &table.relation, position, value)?;
            Ok((table.relation.columns[position].name.clone(), text))
        };
        key_text(columns.iter().zip(values).map(part))
    }

    /// Fills in the error's schema, table and constraint.
    pub fn blame(&self, error: Error) -> Error {
        on_table(self.session, error, &self.child.relation).constraint(&self.constraint.name)
    }
}
