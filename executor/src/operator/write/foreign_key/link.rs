//! The two tables of a foreign key, and how a key in one is found in the other.
//!
//! A child refers to a parent when its values, converted to the parent's types, encode to the parent's key.

use std::borrow::Cow;
use std::rc::Rc;

use lockpoint_planner::catalog::{Column, Constraint, ForeignKey};
use lockpoint_planner::tree::{Expr, ExprKind};
use lockpoint_txn::{KeyRange, RowId, TableMode, View};
use lockpoint_types::terms::{TermClass, TermOperator};
use lockpoint_types::{Error, Oid, Result, Type, Value, period};

use super::{definition, pick, types};
use crate::context::Context;
use crate::eval;
use crate::operator::write::check::{column_text, key_phrase, key_text, on_table};
use crate::table;
use crate::table::{Member, Table, TableIndex};

pub(super) struct Link<'a> {
    pub cx: &'a Context,
    pub constraint: &'a Constraint,
    pub key: &'a ForeignKey,
    /// The constraint's table, or a partition of it.
    pub child: Member,
    /// The positions of the referring columns there.
    pub columns: Cow<'a, [usize]>,
    pub parent: Rc<Table>,
}

/// A key that a parent may have.
pub(super) struct ParentKey {
    /// Of the referenced columns.
    pub values: Vec<Value>,
    /// As the parent's index has it, and that of each partition. It leaves out a period.
    pub bytes: Vec<u8>,
}

impl ParentKey {
    /// Of a temporal key.
    pub fn period(&self) -> &Value {
        self.values.last().unwrap_or(&Value::Null)
    }
}

/// What a child row refers to.
pub(super) enum Reference {
    /// Some part of it is null.
    Null,
    Key(ParentKey),
    /// Values that the parent's types cannot hold.
    Impossible,
}

/// A row of nulls with `values` at `columns`.
pub(super) fn spread(table: &Table, columns: &[usize], values: &[Value]) -> Vec<Value> {
    let mut row = vec![Value::Null; table.relation.columns.len()];
    for (&position, value) in columns.iter().zip(values) {
        row[position] = value.clone();
    }
    row
}

impl<'a> Link<'a> {
    /// The caller holds locks on both tables.
    pub fn open(cx: &'a Context, constraint: &'a Constraint) -> Result<Link<'a>> {
        Link::open_in(cx, constraint, constraint.parent)
    }

    /// For the rows of `leaf`, which is the constraint's table or a partition of it.
    pub fn open_in(cx: &'a Context, constraint: &'a Constraint, leaf: Oid) -> Result<Link<'a>> {
        let key = definition(constraint)?;
        let child = Member::of(cx, &Table::open(cx, constraint.parent)?, leaf)?;
        let parent = Table::open(cx, key.referenced_table)?;
        Ok(Link {
            cx,
            constraint,
            key,
            columns: child.positions(&constraint.columns),
            child,
            parent,
        })
    }

    pub fn parent_index(&self) -> Result<&TableIndex> {
        self.parent
            .index(self.key.referenced_index)
            .ok_or_else(lost_index)
    }

    /// The table or partition that a parent with this key would be in.
    pub fn home_of(&self, key: &ParentKey) -> Result<Option<Member>> {
        if self.parent.partitions.is_none() {
            return Ok(Some(Member::itself(self.parent.clone())));
        }
        // A unique key includes every column that partitions are chosen by.
        let row = spread(&self.parent, &self.key.referenced_columns, &key.values);
        let home = Member::descend(self.cx, &self.parent, &row, TableMode::RowShare)?;
        Ok(home.table.partitions.is_none().then_some(home))
    }

    pub fn parent_index_in<'m>(&self, home: &'m Member) -> Result<&'m TableIndex> {
        home.index(self.cx, self.key.referenced_index)
            .ok_or_else(lost_index)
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
                &self.child.named.relation.columns[child],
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

    /// The referring columns that must equal the parent's: all but a period.
    fn equal_columns(&self) -> &[usize] {
        let periods = usize::from(self.constraint.temporal.is_some());
        &self.columns[..self.columns.len() - periods]
    }

    pub fn key_of_parent(&self, values: Vec<Value>) -> Result<ParentKey> {
        let index = self.parent_index()?;
        let row = spread(&self.parent, &self.key.referenced_columns, &values);
        Ok(ParentKey {
            bytes: index
                .prefix(self.cx, &row, self.equal_columns().len())?
                .bytes,
            values,
        })
    }

    pub fn reference(&self, row: &[Value]) -> Result<Reference> {
        let mut values = pick(row, &self.columns);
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
        self.key_of_parent(values).map(Reference::Key)
    }

    pub fn refers_to(&self, row: &[Value], key: &ParentKey) -> Result<bool> {
        match self.reference(row)? {
            Reference::Key(own) => self.meet(&own, key),
            Reference::Null | Reference::Impossible => Ok(false),
        }
    }

    /// Whether two keys are equal, but for periods, which need only overlap.
    pub fn meet(&self, one: &ParentKey, other: &ParentKey) -> Result<bool> {
        if one.bytes != other.bytes {
            return Ok(false);
        }
        if self.constraint.temporal.is_none() {
            return Ok(true);
        }
        period::overlap(one.period(), other.period(), self.cx)
    }

    /// Values of the referenced columns, as the referring columns would store them.
    pub fn assignable(&self, values: &[Value]) -> Result<Vec<Value>> {
        let assign = |(value, (child, parent)): (&Value, (&Column, &Column))| {
            types::as_child(self.cx, value.clone(), parent.ty, child)
        };
        values.iter().zip(self.pairs()).map(assign).collect()
    }

    /// The rows in `view` that may refer to the key, and perhaps some others.
    pub fn candidates(&self, view: &View, key: &ParentKey) -> Result<Vec<RowId>> {
        let child = &*self.child.table;
        let columns = self.equal_columns();
        let is_comparable = self
            .pairs()
            .all(|pair| self.encode_alike(pair) && pair.0.collation == pair.1.collation);
        let referring = spread(child, columns, &key.values);
        let usable_width = |index: &TableIndex| {
            let leading = index
                .columns()
                .take_while(|column| column.is_some_and(|column| columns.contains(&column)));
            let collates_as_columns = index.definition.keys.iter().all(|key| key.collation == 0);
            match &index.terms {
                _ if !is_comparable
                    || !collates_as_columns
                    || !self.lists_children(index, &referring) =>
                {
                    0
                }
                None => leading.count(),
                Some(_) => leading.count().min(usize::from(
                    index.definition.term_classes[0] == Some(TermClass::Value),
                )),
            }
        };
        let best = child
            .indexes
            .iter()
            .map(|index| (index, usable_width(index)))
            .max_by_key(|(_, width)| *width);
        if let Some((index, width @ 1..)) = best {
            if let Some(layout) = &index.terms {
                let value = [eval::over_row(self.cx, &index.keys[0], &referring)?];
                let equality = layout.key_query(0, TermOperator::Equals, &value, 0, self.cx)?;
                return table::rows_with_terms(
                    self.cx,
                    child,
                    view,
                    index,
                    &layout.query(vec![equality]),
                );
            }
            let prefix = index.prefix(self.cx, &referring, width)?.bytes;
            return table::rows_in_range(
                &self.cx.transaction(),
                view.clone(),
                index.tree,
                KeyRange::prefixed(&prefix),
            );
        }
        let mut rows = Vec::new();
        child.scan(self.cx, view.clone(), |id, row| {
            if self.refers_to(row, key)? {
                rows.push(id);
            }
            Ok(())
        })?;
        Ok(rows)
    }

    /// Whether an index has all the rows that agree with `referring` in the foreign key. A partial one does if its
    /// predicate only compares those columns, as `WHERE parent IS NOT NULL` does, and holds for them.
    fn lists_children(&self, index: &TableIndex, referring: &[Value]) -> bool {
        let looks_further = |part: &Expr| match &part.kind {
            ExprKind::Column(slot) => !self.columns.contains(&slot.index()),
            ExprKind::Const(_) | ExprKind::Compare { .. } | ExprKind::Is { .. } => false,
            ExprKind::And(_) | ExprKind::Or(_) | ExprKind::Not(_) => false,
            _ => true,
        };
        !index
            .predicate
            .iter()
            .any(|predicate| predicate.any(&looks_further))
            && index.covers(self.cx, referring).unwrap_or(false)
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
        on_table(self.cx, error, &self.child.named.relation).constraint(&self.constraint.name)
    }
}

fn lost_index() -> Error {
    Error::internal("a foreign key has lost its index")
}
