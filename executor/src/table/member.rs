//! A table as a statement reaches it: by its own name, or through an ancestor whose columns may lie in another order.

use std::borrow::Cow;
use std::rc::Rc;

use lockpoint_planner::catalog::Relation;
use lockpoint_txn::TableMode;
use lockpoint_types::{Oid, Result, Value};

use super::{Table, TableIndex};
use crate::context::Context;
use crate::eval;

#[derive(Clone)]
pub(crate) struct Member {
    /// The table that the statement names.
    pub named: Rc<Table>,
    /// That table or a descendant.
    pub table: Rc<Table>,
    /// None if the rows of both have one layout.
    positions: Option<Positions>,
}

/// For each position of an ancestor, that of the same column in a descendant.
pub(super) type Positions = Rc<[Option<usize>]>;

/// None if every position stays as it is.
pub(super) fn positions_in(descendant: &Relation, ancestor: &Relation) -> Option<Positions> {
    let all = 0..ancestor.columns.len();
    let positions: Positions = all
        .clone()
        .map(|position| descendant.position_of(ancestor, position))
        .collect();
    let is_same =
        descendant.columns.len() == positions.len() && positions.iter().copied().eq(all.map(Some));
    (!is_same).then_some(positions)
}

impl Member {
    pub fn itself(table: Rc<Table>) -> Member {
        Member {
            named: table.clone(),
            table,
            positions: None,
        }
    }

    /// The caller holds a lock on both.
    pub fn of(cx: &Context, named: &Rc<Table>, oid: Oid) -> Result<Member> {
        if oid == named.oid() {
            return Ok(Member::itself(named.clone()));
        }
        let table = Table::open(cx, oid)?;
        Ok(Member {
            positions: table.positions_for(&named.relation),
            named: named.clone(),
            table,
        })
    }

    /// Follows a row of `named` down through the partitions, and locks each. It ends at the one that is to store the
    /// row, or at a partitioned table that has none for it.
    pub fn descend(
        cx: &Context,
        named: &Rc<Table>,
        row: &[Value],
        mode: TableMode,
    ) -> Result<Member> {
        let mut member = Member::itself(named.clone());
        while let Some(partition) = member.table.partition_for(cx, &member.inward(row))? {
            let epoch = cx.plan_epoch();
            cx.lock_relation(partition, mode)?;
            // During a wait for the default partition, another may have been attached for this row.
            let next = if cx.plan_epoch() == epoch {
                partition
            } else {
                member.table.oid()
            };
            member = match next == named.oid() {
                true => Member {
                    table: Table::open(cx, next)?,
                    ..member
                },
                false => Member::of(cx, named, next)?,
            };
        }
        Ok(member)
    }

    pub fn is_named(&self) -> bool {
        self.table.oid() == self.named.oid()
    }

    /// Where the member has a column of the named table.
    pub fn position(&self, named: usize) -> usize {
        self.positions
            .as_ref()
            .and_then(|positions| positions[named])
            .unwrap_or(named)
    }

    pub fn positions<'p>(&self, named: &'p [usize]) -> Cow<'p, [usize]> {
        match self.positions {
            None => Cow::Borrowed(named),
            Some(_) => named
                .iter()
                .map(|&position| self.position(position))
                .collect(),
        }
    }

    /// A row of the named table as the member lays it out.
    pub fn inward<'r>(&self, row: impl Into<Cow<'r, [Value]>>) -> Cow<'r, [Value]> {
        let row = row.into();
        let Some(positions) = &self.positions else {
            return row;
        };
        let mut own = vec![Value::Null; self.table.relation.columns.len()];
        for (position, value) in positions.iter().zip(row.iter()) {
            if let Some(position) = *position {
                own[position] = value.clone();
            }
        }
        Cow::Owned(own)
    }

    /// A row of the member as the named table lays it out.
    pub fn outward<'r>(&self, row: impl Into<Cow<'r, [Value]>>) -> Cow<'r, [Value]> {
        outward(self.positions.as_ref(), row.into())
    }

    /// The member's index that stands for one of the named table.
    pub fn index(&self, cx: &Context, named: Oid) -> Option<&TableIndex> {
        if self.is_named() {
            return self.table.index(named);
        }
        self.table
            .index(cx.catalog().index_in(self.table.oid(), named)?.oid)
    }
}

fn outward<'r>(positions: Option<&Positions>, row: Cow<'r, [Value]>) -> Cow<'r, [Value]> {
    let Some(positions) = positions else {
        return row;
    };
    let value_at =
        |position: &Option<usize>| position.map_or(Value::Null, |position| row[position].clone());
    positions.iter().map(value_at).collect()
}

impl Table {
    /// Of its own partitions, the one for a row. None also if it is not partitioned.
    pub fn partition_for(&self, cx: &Context, row: &[Value]) -> Result<Option<Oid>> {
        let Some(partitions) = &self.partitions else {
            return Ok(None);
        };
        let key = partitions
            .keys
            .iter()
            .map(|key| eval::over_row(cx, key, row));
        partitions.find(&key.collect::<Result<Vec<_>>>()?, cx)
    }

    /// Whether a row is within this table's bound, and within those of its ancestors.
    ///
    /// The ancestors need no lock: whoever changes which rows belong here locks this table.
    pub fn admits(&self, cx: &Context, row: &[Value]) -> Result<bool> {
        let mut partition = self.relation.clone();
        while let Some(parent) = partition.partition_of() {
            let parent = Table::open(cx, parent)?;
            let row = outward(
                self.positions_for(&parent.relation).as_ref(),
                Cow::Borrowed(row),
            );
            if parent.partition_for(cx, &row)? != Some(partition.oid) {
                return Ok(false);
            }
            partition = parent.relation.clone();
        }
        Ok(true)
    }
}
