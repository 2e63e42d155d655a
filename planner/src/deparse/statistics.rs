//! The definition of a statistics object.

use lockpoint_types::identifier::quote;
use lockpoint_types::{Error, Result};

use super::Definitions;
use crate::catalog::{StatisticsKind, StatisticsObject};

impl Definitions<'_> {
    pub fn statistics(&self, statistics: &StatisticsObject) -> Result<String> {
        let kinds: Vec<_> = statistics.kinds.iter().map(|kind| kind.name()).collect();
        let kinds = if kinds.is_empty() || kinds.len() == StatisticsKind::ALL.len() {
            String::new()
        } else {
            format!(" ({})", kinds.join(", "))
        };
        let table = self
            .cx
            .catalog
            .relation(statistics.table)
            .ok_or_else(lost_table)?;
        Ok(format!(
            "CREATE STATISTICS {}{kinds} ON {} FROM {}",
            self.cx.qualified_sql(statistics.schema, &statistics.name),
            self.statistics_keys(statistics)?,
            self.cx.relation_sql(table)
        ))
    }

    /// The columns, and then the expressions.
    pub fn statistics_keys(&self, statistics: &StatisticsObject) -> Result<String> {
        let table = self
            .cx
            .catalog
            .relation(statistics.table)
            .ok_or_else(lost_table)?;
        let names = statistics
            .columns
            .iter()
            .map(|&position| quote(&table.columns[position].name).into_owned());
        let mut keys = Vec::from_iter(names);
        for sql in &statistics.expressions {
            keys.push(self.key_expression(sql, table)?);
        }
        Ok(keys.join(", "))
    }
}

fn lost_table() -> Error {
    Error::internal("a statistics object has no table")
}
