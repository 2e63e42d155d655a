//! From `PARTITION BY` to a key, and from `FOR VALUES` to a bound that no sibling shares.

use std::sync::Arc;

use lockpoint_planner::ast::{self, ExprKind, PartitionBy};
use lockpoint_planner::bind::{self, Place};
use lockpoint_planner::catalog::{
    ColumnDefault, KeySource, PartitionBound, PartitionKey, PartitionStrategy, RangeEnd, Relation,
};
use lockpoint_planner::partition::{BoundConflict, PartitionMap};
use lockpoint_planner::stored::Constant;
use lockpoint_planner::tree::Expr;
use lockpoint_types::{Error, Oid, Result, SqlState, TypeCatalog, bail, partition_hash};

use crate::ddl::Editor;
use crate::ddl::column::is_system_column;
use crate::ddl::stored::Site;

const KEY_COLUMNS_MAX: usize = 32;

impl Editor<'_> {
    pub fn set_partition_key(&self, table: Oid, written: &PartitionBy) -> Result<()> {
        let table = self.relation(table)?;
        let PartitionBy { strategy, elements } = written;
        if elements.len() > KEY_COLUMNS_MAX {
            bail!(
                TOO_MANY_COLUMNS,
                "cannot partition using more than {KEY_COLUMNS_MAX} columns"
            );
        }
        if *strategy == PartitionStrategy::List && elements.len() > 1 {
            bail!(
                INVALID_OBJECT_DEFINITION,
                "cannot use \"list\" partition strategy with more than one column"
            );
        }
        let mut parts = Vec::new();
        for element in elements {
            if let ExprKind::Column(names) = &element.expr.kind
                && is_system_column(&names[0])
            {
                bail!(
                    INVALID_OBJECT_DEFINITION,
                    "cannot use system column \"{}\" in partition key",
                    names[0]
                );
            }
            let (part, column) = self.index_key(&table, element, strategy.index_method())?;
            let read = self.key_columns_read(&table, &part.source)?;
            if read.is_empty() {
                bail!(
                    INVALID_OBJECT_DEFINITION,
                    "cannot use constant expression as partition key"
                );
            }
            if read.iter().any(|&position| {
                matches!(
                    table.columns[position].default,
                    Some(ColumnDefault::Generated(_))
                )
            }) {
                bail!(
                    INVALID_OBJECT_DEFINITION,
                    "cannot use generated column in partition key"
                );
            }
            let catalog = self.catalog();
            if *strategy == PartitionStrategy::Hash
                && !partition_hash::supports(&*catalog, column.ty)
            {
                return Err(Error::unsupported(format_args!(
                    "hash partitioning by type {}",
                    catalog.type_name(column.ty, -1)
                )));
            }
            parts.push(part);
        }
        let key = PartitionKey {
            strategy: *strategy,
            parts,
        };
        self.set(table.oid, |table: &mut Relation| {
            table.hierarchy.key = Some(key)
        })
        .map(drop)
    }

    pub(super) fn key_columns_read(
        &self,
        table: &Arc<Relation>,
        source: &KeySource,
    ) -> Result<Vec<usize>> {
        Ok(match source {
            KeySource::Column(position) => vec![*position],
            KeySource::Expression(sql) => {
                self.columns_read(&self.bind_stored(sql, Site::IndexKey(table))?)
            }
        })
    }

    pub(super) fn partition_map(&self, table: &Arc<Relation>) -> Result<PartitionMap> {
        self.runner
            .with_planner(|context| PartitionMap::of(context, table))
    }

    /// The bound of a partition that `parent` does not have yet.
    pub(super) fn new_bound(
        &self,
        parent: &Arc<Relation>,
        name: &str,
        written: &PartitionBound<ast::Expr>,
    ) -> Result<PartitionBound> {
        let Some(key) = &parent.hierarchy.key else {
            return Err(Error::internal("a partition's parent is not partitioned"));
        };
        let siblings = self.partition_map(parent)?;
        let bound = match (key.strategy, written) {
            (PartitionStrategy::Hash, PartitionBound::Default) => {
                bail!(
                    INVALID_TABLE_DEFINITION,
                    "a hash-partitioned table may not have a default partition"
                )
            }
            (_, PartitionBound::Default) => PartitionBound::Default,
            (PartitionStrategy::List, PartitionBound::List(values)) => {
                PartitionBound::List(self.listed_values(&siblings.keys[0], values)?)
            }
            (PartitionStrategy::Range, PartitionBound::Range { lower, upper }) => {
                PartitionBound::Range {
                    lower: self.range_end("FROM", &siblings.keys, lower)?,
                    upper: self.range_end("TO", &siblings.keys, upper)?,
                }
            }
            (PartitionStrategy::Hash, &PartitionBound::Hash { modulus, remainder }) => {
                if remainder >= modulus {
                    bail!(
                        INVALID_TABLE_DEFINITION,
                        "remainder for hash partition must be less than modulus"
                    );
                }
                PartitionBound::Hash { modulus, remainder }
            }
            (strategy, _) => {
                bail!(
                    INVALID_TABLE_DEFINITION,
                    "invalid bound specification for a {} partition",
                    strategy.sql().to_lowercase()
                )
            }
        };
        let problem = match self
            .runner
            .with_planner(|context| siblings.conflict(context, &bound))?
        {
            None => return Ok(bound),
            Some(BoundConflict::EmptyRange) => {
                format!("empty range bound specified for partition \"{name}\"")
            }
            Some(BoundConflict::Modulus(other)) => {
                format!(
                    "every hash partition modulus must be a factor of the next larger modulus, and one is {other}"
                )
            }
            Some(BoundConflict::Overlap(rival)) => {
                let relation = if bound == PartitionBound::Default {
                    "conflicts with existing default"
                } else {
                    "would overlap"
                };
                format!(
                    "partition \"{name}\" {relation} partition \"{}\"",
                    self.relation(rival)?.name
                )
            }
        };
        Err(Error::new(SqlState::INVALID_OBJECT_DEFINITION, problem))
    }

    fn listed_values(&self, key: &Expr, written: &[ast::Expr]) -> Result<Vec<Constant>> {
        let mut seen = std::collections::HashSet::new();
        let mut values = Vec::new();
        for value in written {
            let value = self.bound_value(key, value)?;
            if seen.insert(value.encoded.clone()) {
                values.push(value);
            }
        }
        Ok(values)
    }

    fn range_end(
        &self,
        clause: &str,
        keys: &[Expr],
        written: &[RangeEnd<ast::Expr>],
    ) -> Result<Vec<RangeEnd>> {
        if written.len() != keys.len() {
            bail!(
                INVALID_TABLE_DEFINITION,
                "{clause} must specify exactly one value per partitioning column"
            );
        }
        let mut end = Vec::new();
        for (key, column) in keys.iter().zip(written) {
            let column = match column {
                RangeEnd::MinValue => RangeEnd::MinValue,
                RangeEnd::MaxValue => RangeEnd::MaxValue,
                RangeEnd::Value(value) => {
                    let value = self.bound_value(key, value)?;
                    if value.value(&self.catalog())?.is_null() {
                        bail!(
                            INVALID_OBJECT_DEFINITION,
                            "cannot specify NULL in range bound"
                        );
                    }
                    RangeEnd::Value(value)
                }
            };
            match end.last() {
                Some(previous @ (RangeEnd::MinValue | RangeEnd::MaxValue))
                    if *previous != column =>
                {
                    bail!(
                        DATATYPE_MISMATCH,
                        "every bound following MINVALUE or MAXVALUE must be the same"
                    )
                }
                _ => end.push(column),
            }
        }
        Ok(end)
    }

    fn bound_value(&self, key: &Expr, written: &ast::Expr) -> Result<Constant> {
        let Expr { ty, typmod, .. } = *key.uncollated();
        let bound = self.runner.with_planner(|context| {
            bind::expression(context, written, Place::PartitionBound, Some((ty, typmod)))
        })?;
        let value = self.evaluator(bound)?(&[])?;
        Constant::of(&self.catalog(), &value, ty)
    }
}
