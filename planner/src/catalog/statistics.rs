//! Statistics objects, which ask PostgreSQL's `ANALYZE` to look at columns together. They are kept for the catalogs and
//! for dumps, and change no plan.

use std::sync::Arc;

use lockpoint_types::Oid;

use super::Catalog;
use crate::stored::StoredSql;

#[derive(Clone, Debug, PartialEq)]
pub struct StatisticsObject {
    pub oid: Oid,
    pub schema: Oid,
    pub name: String,
    pub table: Oid,
    /// In order.
    pub columns: Vec<usize>,
    pub expressions: Vec<StoredSql>,
    /// In the order of [`StatisticsKind::ALL`]. Empty for a single expression.
    pub kinds: Vec<StatisticsKind>,
    /// -1 for the default.
    pub target: i32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StatisticsKind {
    Distinct,
    Dependencies,
    CommonValues,
}

impl StatisticsKind {
    pub const ALL: [StatisticsKind; 3] = [Self::Distinct, Self::Dependencies, Self::CommonValues];

    pub fn name(self) -> &'static str {
        match self {
            Self::Distinct => "ndistinct",
            Self::Dependencies => "dependencies",
            Self::CommonValues => "mcv",
        }
    }
}

impl Catalog {
    pub fn statistics_named(&self, schema: Oid, name: &str) -> Option<&Arc<StatisticsObject>> {
        let mut namesakes = self
            .objects_named(name)
            .filter_map(|object| object.as_statistics());
        namesakes.find(|statistics| statistics.schema == schema)
    }

    pub fn statistics_on(&self, table: Oid) -> impl Iterator<Item = &Arc<StatisticsObject>> {
        self.dependents(table)
            .filter_map(|object| object.as_statistics())
    }
}
