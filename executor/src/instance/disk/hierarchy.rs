//! The disk form of inheritance and partitioning. Every name here is part of the format.

use lockpoint_planner::catalog as live;
use lockpoint_types::Oid;

use super::form::{Form, enums, structs};
use super::object::IndexKey;
use super::sql::Constant;

structs! {
    #[derive(Default)]
    struct Hierarchy for live::Hierarchy {
        parents: Vec<Oid>,
        bound: Option<PartitionBound>,
        key: Option<PartitionKey>,
    }

    struct PartitionKey for live::PartitionKey {
        strategy: PartitionStrategy,
        parts: Vec<IndexKey>,
    }
}

enums! {
    enum PartitionStrategy for live::PartitionStrategy {
        Range,
        List,
        Hash,
    }

    enum PartitionBound for live::PartitionBound {
        Default,
        List(values: Vec<Constant>),
        Range { lower: Vec<RangeEnd>, upper: Vec<RangeEnd> },
        Hash { modulus: u64, remainder: u64 },
    }

    enum RangeEnd for live::RangeEnd {
        MinValue,
        Value(value: Constant),
        MaxValue,
    }
}
