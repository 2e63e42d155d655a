//! A table's partition key, a partition's bound, and the condition that the bound stands for.

use std::sync::Arc;

use lockpoint_types::{Error, Result, TypeCatalog};

use super::constant::ShowType;
use super::{Definitions, Printer};
use crate::bind::{self, Place};
use crate::catalog::{
    IndexMethod, KeySource, PartitionBound, PartitionKey, PartitionStrategy, RangeEnd, Relation,
};
use crate::stored::Constant;

/// A column of a partition key, as an operand.
struct KeyColumn {
    sql: String,
    /// As it stands in a comparison.
    compared: String,
    /// The type of what it is compared with, if a constant needs to say that.
    type_sql: String,
}

/// One end of a range.
#[derive(Clone, Copy, PartialEq, Eq)]
enum End {
    Lower,
    Upper,
}

impl Definitions<'_> {
    /// What follows `PARTITION BY`.
    pub fn partition_key(&self, table: &Arc<Relation>) -> Result<Option<String>> {
        let Some(key) = &table.hierarchy.key else {
            return Ok(None);
        };
        let method = key.strategy.index_method();
        let mut parts = Vec::new();
        for (part, value) in key
            .parts
            .iter()
            .zip(bind::partition_keys(self.cx, table, key)?)
        {
            let options = self.options_of(table, method, part, value.uncollated().ty);
            parts.push(self.key_source(table, &part.source)? + &options);
        }
        Ok(Some(format!(
            "{} ({})",
            key.strategy.sql(),
            parts.join(", ")
        )))
    }

    /// `FOR VALUES …` or `DEFAULT`.
    pub fn partition_bound(&self, bound: &PartitionBound) -> Result<String> {
        let end = |columns: &[RangeEnd]| {
            let column = |column: &RangeEnd| match column {
                RangeEnd::MinValue => Ok("MINVALUE".to_owned()),
                RangeEnd::Value(constant) => self.literal(constant, ShowType::Never),
                RangeEnd::MaxValue => Ok("MAXVALUE".to_owned()),
            };
            listed(columns.iter().map(column))
        };
        Ok(match bound {
            PartitionBound::Default => "DEFAULT".to_owned(),
            PartitionBound::List(values) => {
                let values = values
                    .iter()
                    .map(|value| self.literal(value, ShowType::Never));
                format!("FOR VALUES IN ({})", listed(values)?)
            }
            PartitionBound::Range { lower, upper } => {
                format!("FOR VALUES FROM ({}) TO ({})", end(lower)?, end(upper)?)
            }
            PartitionBound::Hash { modulus, remainder } => {
                format!("FOR VALUES WITH (modulus {modulus}, remainder {remainder})")
            }
        })
    }

    fn literal(&self, constant: &Constant, show_type: ShowType) -> Result<String> {
        let mut printer = Printer::new(self.cx, self.parentheses);
        printer.constant(
            &constant.value(self.cx.catalog)?,
            constant.ty,
            -1,
            show_type,
        )?;
        Ok(printer.out)
    }

    /// What every row of a partition satisfies, by its own bound and by its ancestors'. None if that is nothing.
    pub fn partition_constraint(&self, partition: &Relation) -> Result<Option<String>> {
        let mut conditions = Vec::new();
        for member in self.cx.catalog.partition_lineage(partition.oid) {
            if let (Some(parent), Some(bound)) = (member.partition_of(), &member.hierarchy.bound) {
                conditions.splice(0..0, self.bound_conditions(self.relation(parent)?, bound)?);
            }
        }
        Ok(joined(conditions, "AND"))
    }

    fn bound_conditions(
        &self,
        parent: &Arc<Relation>,
        bound: &PartitionBound,
    ) -> Result<Vec<String>> {
        let key = parent.hierarchy.key.as_ref();
        let key = key.ok_or_else(|| Error::internal("a partition's parent is not partitioned"))?;
        let columns = self.key_columns(parent, key)?;
        let not_null = || {
            columns
                .iter()
                .map(|column| format!("({} IS NOT NULL)", column.sql))
        };
        Ok(match bound {
            PartitionBound::Hash { modulus, remainder } => {
                let columns = listed(columns.iter().map(|column| Ok(column.sql.clone())))?;
                vec![format!(
                    "satisfies_hash_partition('{}'::oid, {modulus}, {remainder}, {columns})",
                    parent.oid
                )]
            }
            PartitionBound::List(values) => self.list_conditions(&columns[0], values)?,
            PartitionBound::Range { lower, upper } => not_null()
                .chain(self.range_conditions(&columns, lower, upper)?)
                .collect(),
            PartitionBound::Default => {
                let mut values = Vec::new();
                let mut ranges = Vec::new();
                for sibling in crate::partition::PartitionMap::of(self.cx, parent)?.partitions() {
                    match &self.relation(sibling)?.hierarchy.bound {
                        Some(PartitionBound::List(listed)) => values.extend(listed.iter().cloned()),
                        Some(PartitionBound::Range { lower, upper }) => {
                            let conditions = self.range_conditions(&columns, lower, upper)?;
                            ranges.push(
                                joined(conditions, "AND").unwrap_or_else(|| "true".to_owned()),
                            );
                        }
                        _ => {}
                    }
                }
                values.sort_by_cached_key(|constant| {
                    constant.value(self.cx.catalog).unwrap_or_default()
                });
                let others = match joined(ranges, "OR") {
                    Some(ranges) => not_null().chain([ranges]).collect(),
                    None if values.is_empty() => Vec::new(),
                    None => self.list_conditions(&columns[0], &values)?,
                };
                Vec::from_iter(joined(others, "AND").map(|others| format!("(NOT {others})")))
            }
        })
    }

    fn key_columns(&self, table: &Arc<Relation>, key: &PartitionKey) -> Result<Vec<KeyColumn>> {
        let mut columns = Vec::new();
        for (part, value) in key
            .parts
            .iter()
            .zip(bind::partition_keys(self.cx, table, key)?)
        {
            let sql = match &part.source {
                KeySource::Column(_) => self.key_source(table, &part.source)?,
                KeySource::Expression(sql) => self.expression(sql, Place::IndexKey(table))?,
            };
            let value = value.uncollated();
            let is_varchar = self.cx.catalog.base_type(value.ty) == lockpoint_types::Type::VARCHAR;
            columns.push(KeyColumn {
                compared: if is_varchar {
                    format!("({sql})::text")
                } else {
                    sql.clone()
                },
                type_sql: self.cx.type_sql(value.ty, value.typmod),
                sql,
            });
        }
        Ok(columns)
    }

    fn operand(&self, column: &KeyColumn, constant: &Constant) -> Result<String> {
        let bare = self.literal(constant, ShowType::Never)?;
        let needs_type = self.literal(constant, ShowType::IfNeeded)? != bare;
        Ok(if needs_type {
            format!("{bare}::{}", column.type_sql)
        } else {
            bare
        })
    }

    fn list_conditions(&self, column: &KeyColumn, constants: &[Constant]) -> Result<Vec<String>> {
        let mut values = Vec::new();
        let mut has_null = false;
        for constant in constants {
            if constant.value(self.cx.catalog)?.is_null() {
                has_null = true;
            } else {
                values.push(self.operand(column, constant)?);
            }
        }
        let KeyColumn { sql, compared, .. } = column;
        let equals = match &values[..] {
            [] => None,
            [only] => Some(format!("({compared} = {only})")),
            _ => Some(format!("({compared} = ANY (ARRAY[{}]))", values.join(", "))),
        };
        Ok(if has_null {
            let either = [format!("({sql} IS NULL)")]
                .into_iter()
                .chain(equals)
                .collect();
            Vec::from_iter(joined(either, "OR"))
        } else {
            [format!("({sql} IS NOT NULL)")]
                .into_iter()
                .chain(equals)
                .collect()
        })
    }

    fn range_conditions(
        &self,
        columns: &[KeyColumn],
        lower: &[RangeEnd],
        upper: &[RangeEnd],
    ) -> Result<Vec<String>> {
        let mut conditions = Vec::new();
        let mut fixed = 0;
        while let [RangeEnd::Value(value), _, ..] = &lower[fixed..]
            && lower[fixed] == upper[fixed]
        {
            conditions.push(self.comparison(&columns[fixed], "=", value)?);
            fixed += 1;
        }
        for (end, values) in [(End::Lower, lower), (End::Upper, upper)] {
            conditions.extend(self.end_condition(&columns[fixed..], &values[fixed..], end)?);
        }
        Ok(conditions)
    }

    /// A comparison of rows, spelled out column by column.
    fn end_condition(
        &self,
        columns: &[KeyColumn],
        values: &[RangeEnd],
        end: End,
    ) -> Result<Option<String>> {
        let mut arms = Vec::new();
        let mut equalities = Vec::new();
        for (position, (column, value)) in columns.iter().zip(values).enumerate() {
            let RangeEnd::Value(value) = value else {
                break;
            };
            let operator = match (end, values.get(position + 1)) {
                (End::Lower, None | Some(RangeEnd::MinValue)) => ">=",
                (End::Lower, _) => ">",
                (End::Upper, Some(RangeEnd::MaxValue)) => "<=",
                (End::Upper, _) => "<",
            };
            let last = self.comparison(column, operator, value)?;
            arms.extend(joined([&equalities[..], &[last]].concat(), "AND"));
            equalities.push(self.comparison(column, "=", value)?);
        }
        Ok(joined(arms, "OR"))
    }

    fn comparison(&self, column: &KeyColumn, operator: &str, value: &Constant) -> Result<String> {
        Ok(format!(
            "({} {operator} {})",
            column.compared,
            self.operand(column, value)?
        ))
    }
}

impl PartitionStrategy {
    /// The method whose operator classes a key of this strategy takes.
    pub fn index_method(self) -> IndexMethod {
        match self {
            Self::Range | Self::List => IndexMethod::BTree,
            Self::Hash => IndexMethod::Hash,
        }
    }
}

fn listed(items: impl Iterator<Item = Result<String>>) -> Result<String> {
    Ok(items.collect::<Result<Vec<_>>>()?.join(", "))
}

fn joined(mut conditions: Vec<String>, connective: &str) -> Option<String> {
    if conditions.len() > 1 {
        return Some(format!("({})", conditions.join(&format!(" {connective} "))));
    }
    conditions.pop()
}
