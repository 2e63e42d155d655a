//! `CREATE STATISTICS` and `ALTER STATISTICS`.

use lockpoint_types::{Result, bail};

use super::parser::Parser;
use crate::ast::{CreateStatistics, Ddl, QualifiedName, StatisticsDdl};

impl Parser<'_> {
    pub(super) fn create_statistics(&mut self) -> Result<Ddl> {
        self.expect("statistics")?;
        let if_not_exists = self.eat("if not exists");
        let is_unnamed = !if_not_exists && matches!(self.syntax(), "(" | "on");
        let name = if is_unnamed {
            None
        } else {
            Some(self.qualified_name()?)
        };
        let kinds = self.optional_tuple(Self::name)?;
        self.expect("on")?;
        let keys = self.list(Self::expression)?;
        self.expect("from")?;
        let table = self.qualified_name()?;
        if self.sees(",") || self.sees("join") {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "only a single relation is allowed in CREATE STATISTICS"
            );
        }
        Ok(Ddl::Statistics(StatisticsDdl::Create(CreateStatistics {
            name,
            if_not_exists,
            kinds,
            keys,
            table,
        })))
    }

    /// The default is -1.
    pub(super) fn statistics_target(&mut self) -> Result<i32> {
        if self.eat("default") {
            Ok(-1)
        } else {
            self.integer()
        }
    }

    pub(super) fn set_statistics_target(
        &mut self,
        name: QualifiedName,
        if_exists: bool,
    ) -> Result<Ddl> {
        self.expect("set statistics")?;
        let target = self.statistics_target()?;
        Ok(Ddl::Statistics(StatisticsDdl::SetTarget {
            name,
            if_exists,
            target,
        }))
    }
}
