//! Guessing how many rows there will be. Only tables' sizes and unique indexes are known; the rest is rule of thumb.

use lockpoint_types::CompareOp;

use super::Planner;
use super::block::{Block, Conjunct, Item};
use crate::catalog::RelationKind;
use crate::tree::{Body, Expr, ExprKind, Query, Source, SourceKind};

/// A plan outlives the moment it was made, so a small table is taken to have this many rows.
const TABLE_ROWS_MIN: f64 = 100.0;
const UNKNOWN_ROWS: f64 = 100.0;
const SYSTEM_ROWS: f64 = 2000.0;
/// How many rows of a large table share a value of a column that is not unique.
const ROWS_PER_VALUE: f64 = 10.0;

impl Planner<'_> {
    /// The item's rows before any condition.
    pub(super) fn size(&self, item: &Item) -> f64 {
        match item {
            Item::Source(source) => self.source_size(source),
            Item::Unique(query, _) => self.query_size(query),
            Item::Block(block) | Item::Projection(block, _) => self.block_size(block),
            Item::FullJoin(left, right, _) => self.block_size(left) + self.block_size(right),
        }
    }

    fn block_size(&self, block: &Block) -> f64 {
        block
            .members
            .iter()
            .map(|member| self.size(&member.item))
            .fold(1.0, f64::max)
    }

    pub(super) fn source_size(&self, source: &Source) -> f64 {
        match &source.kind {
            SourceKind::Relation {
                relation, system, ..
            } if system.table_oid.is_some() => {
                let members = self
                    .cx
                    .catalog
                    .descendants(relation.oid)
                    .into_iter()
                    .chain([relation]);
                let stored = members.filter(|member| !member.is_partitioned());
                let rows: u64 = stored
                    .map(|member| self.cx.statistics.row_count(member))
                    .sum();
                (rows as f64).max(TABLE_ROWS_MIN)
            }
            SourceKind::Relation { relation, .. } => match relation.kind {
                RelationKind::System { .. } => SYSTEM_ROWS,
                RelationKind::Sequence(_) => 1.0,
                _ => (self.cx.statistics.row_count(relation) as f64).max(TABLE_ROWS_MIN),
            },
            SourceKind::Subquery { query, .. } => self.query_size(query),
            SourceKind::WorkTable { .. } => ROWS_PER_VALUE,
            SourceKind::Cte { .. }
            | SourceKind::Functions { .. }
            | SourceKind::Transition { .. } => UNKNOWN_ROWS / 2.0,
        }
    }

    fn query_size(&self, query: &Query) -> f64 {
        let rows = match &query.body {
            Body::Values(rows) => rows.len() as f64,
            Body::SetOperation(operation) => {
                self.query_size(&operation.left.query) + self.query_size(&operation.right.query)
            }
            Body::Modify(_) => UNKNOWN_ROWS,
            Body::Select(select)
                if select
                    .grouping
                    .as_ref()
                    .is_some_and(|it| it.keys.is_empty()) =>
            {
                1.0
            }
            Body::Select(select) => {
                let sources = select.from.iter().flat_map(|from| from.sources());
                let largest = sources
                    .map(|source| self.source_size(source))
                    .fold(1.0, f64::max);
                largest
                    * select
                        .filter
                        .as_ref()
                        .map_or(1.0, |filter| selectivity(filter, largest))
            }
        };
        let limit = query.limit.as_ref().map(|limit| {
            limit
                .as_const()
                .and_then(|it| it.as_i64())
                .map_or(ROWS_PER_VALUE, |it| it as f64)
        });
        rows.min(limit.unwrap_or(rows)).max(1.0)
    }
}

/// How many of `size` rows meet the conditions. It is above 1, so that a unique key always wins.
pub(super) fn matching_rows(size: f64, conditions: &[&Conjunct]) -> f64 {
    narrowed(size, conditions).max(1.0) + 0.01
}

/// The same, if the conditions include a whole unique key.
pub(super) fn rows_of_unique_key(size: f64, conditions: &[&Conjunct]) -> f64 {
    (narrowed(size, conditions) / ROWS_PER_VALUE).min(1.0)
}

fn narrowed(size: f64, conditions: &[&Conjunct]) -> f64 {
    conditions.iter().fold(size, |rows, condition| {
        rows * selectivity(&condition.expr, rows)
    })
}

fn selectivity(condition: &Expr, rows: f64) -> f64 {
    let equality = (ROWS_PER_VALUE / rows).min(0.1);
    match &condition.kind {
        ExprKind::Compare {
            op: CompareOp::Eq, ..
        } => equality,
        ExprKind::Compare {
            op: CompareOp::Ne, ..
        } => 0.9,
        ExprKind::Compare { .. } | ExprKind::CompareRows { .. } => 0.3,
        ExprKind::Quantified { operator, .. }
            if operator.callee.comparison() == Some(CompareOp::Eq) =>
        {
            equality * 3.0
        }
        ExprKind::InSet { values, .. } => (equality * values.len() as f64).min(0.5),
        ExprKind::And(parts) => parts.iter().map(|part| selectivity(part, rows)).product(),
        ExprKind::Or(parts) => parts
            .iter()
            .map(|part| selectivity(part, rows))
            .sum::<f64>()
            .min(0.9),
        _ => 0.5,
    }
}
