//! The relations of `pg_catalog`, with PostgreSQL's columns, and its OIDs where it fixes them.

mod absent;
mod cluster;
mod column_statistics;
mod columns;
mod constraints;
mod dependencies;
mod event_triggers;
pub(super) mod extensions;
mod hierarchy;
mod index_support;
mod indexes;
mod machinery;
mod namespaces;
mod operators;
mod policies;
mod publications;
mod relations;
mod role_dependencies;
mod routines;
mod rules;
mod server_statistics;
mod session;
mod statistics;
mod statistics_objects;
mod summaries;
pub(super) mod text_search;
mod types;

pub(super) use cluster::{DEFAULT_TABLESPACE, TABLESPACES};
pub(super) use columns::{default_oid, default_sql};
pub(super) use dependencies::comments;
use lockpoint_planner::catalog::{Definition, Object, RelationKind};
use lockpoint_planner::stored::StoredSql;
use lockpoint_types::array::Dimension;
use lockpoint_types::{Array, Error, Oid, Result, Type, Value};
pub(super) use relations::{is_shared, kind as relation_kind, query_of, stored_bytes};
pub(super) use routines::LANGUAGES;
use serde::{Deserialize, Serialize};
pub(super) use statistics_objects::FUNCTIONS as STATISTICS_FUNCTIONS;
pub(crate) use types::Layout;

use super::SystemRelation;

pub(super) const FAMILIES: &[&[SystemRelation]] = &[
    absent::RELATIONS,
    cluster::RELATIONS,
    column_statistics::RELATIONS,
    columns::RELATIONS,
    constraints::RELATIONS,
    dependencies::RELATIONS,
    event_triggers::RELATIONS,
    index_support::RELATIONS,
    hierarchy::RELATIONS,
    extensions::RELATIONS,
    indexes::RELATIONS,
    machinery::RELATIONS,
    namespaces::RELATIONS,
    operators::RELATIONS,
    policies::RELATIONS,
    publications::RELATIONS,
    relations::RELATIONS,
    role_dependencies::RELATIONS,
    routines::RELATIONS,
    rules::RELATIONS,
    session::RELATIONS,
    statistics::OF_ALL,
    server_statistics::RELATIONS,
    statistics::OF_SYSTEM,
    statistics::OF_USERS,
    statistics_objects::RELATIONS,
    summaries::RELATIONS,
    text_search::RELATIONS,
    types::RELATIONS,
];

/// The catalogs in which objects are listed.
pub(super) mod class {
    use lockpoint_types::Oid;

    pub const ATTRDEF: Oid = 2604;
    pub const AUTHID: Oid = 1260;
    pub const CAST: Oid = 2605;
    pub const CLASS: Oid = 1259;
    pub const COLLATION: Oid = 3456;
    pub const CONSTRAINT: Oid = 2606;
    pub const DATABASE: Oid = 1262;
    pub const DEFAULT_ACL: Oid = 826;
    pub const EVENT_TRIGGER: Oid = 3466;
    pub const PUBLICATION: Oid = 6104;
    pub const PUBLICATION_NAMESPACE: Oid = 6237;
    pub const PUBLICATION_REL: Oid = 6106;
    pub const STATISTIC_EXT: Oid = 3381;
    pub const EXTENSION: Oid = 3079;
    pub const LARGE_OBJECT: Oid = 2613;
    pub const LARGE_OBJECT_METADATA: Oid = 2995;
    pub const PARAMETER_ACL: Oid = 6243;
    pub const NAMESPACE: Oid = 2615;
    pub const OPCLASS: Oid = 2616;
    pub const OPFAMILY: Oid = 2753;
    pub const OPERATOR: Oid = 2617;
    pub const POLICY: Oid = 3256;
    pub const PROC: Oid = 1255;
    pub const REWRITE: Oid = 2618;
    pub const TRIGGER: Oid = 2620;
    pub const TS_CONFIG: Oid = 3602;
    pub const TS_DICT: Oid = 3600;
    pub const TS_TEMPLATE: Oid = 3764;
    pub const TYPE: Oid = 1247;
}

/// How PostgreSQL names an object or a column.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ObjectAddress {
    pub class: Oid,
    pub oid: Oid,
    /// A column's number, or 0.
    pub part: i32,
}

impl ObjectAddress {
    pub fn new(class: Oid, oid: Oid) -> ObjectAddress {
        ObjectAddress {
            class,
            oid,
            part: 0,
        }
    }

    /// A composite type is a type as a whole, and a relation to its columns.
    pub fn of(object: &Object, column: Option<usize>) -> ObjectAddress {
        let class = match &object.definition {
            Definition::Relation(relation) => match (&relation.kind, relation.row_type, column) {
                (RelationKind::Composite, Some(row), None) => {
                    return ObjectAddress::new(class::TYPE, row.ty.0);
                }
                _ => class::CLASS,
            },
            Definition::Schema(_) => class::NAMESPACE,
            Definition::DefaultPrivileges(_) => class::DEFAULT_ACL,
            Definition::Constraint(_) => class::CONSTRAINT,
            Definition::Trigger(_) => class::TRIGGER,
            Definition::Policy(_) => class::POLICY,
            Definition::Rule(_) => class::REWRITE,
            Definition::Type(_) => class::TYPE,
            Definition::EventTrigger(_) => class::EVENT_TRIGGER,
            Definition::Publication(_) => class::PUBLICATION,
            Definition::PublicationMember(member) if member.is_schema => {
                class::PUBLICATION_NAMESPACE
            }
            Definition::PublicationMember(_) => class::PUBLICATION_REL,
            Definition::Statistics(_) => class::STATISTIC_EXT,
            Definition::Function(_) => class::PROC,
            Definition::Collation(_) => class::COLLATION,
            Definition::Extension(_) => class::EXTENSION,
            Definition::Operator(_) => class::OPERATOR,
            Definition::Cast(_) => class::CAST,
            Definition::TextSearch(object) if object.as_configuration().is_some() => {
                class::TS_CONFIG
            }
            Definition::TextSearch(_) => class::TS_DICT,
        };
        ObjectAddress {
            class,
            oid: object.oid(),
            part: column.map_or(0, |position| position as i32 + 1),
        }
    }
}

/// What a `pg_node_tree` holds here: stored SQL, for `pg_get_expr` to print.
#[derive(Serialize, Deserialize)]
pub(super) struct NodeTree {
    #[serde(with = "crate::instance::disk::embedded_sql")]
    pub expressions: Vec<StoredSql>,
    /// The domain whose `VALUE` they may read.
    pub domain: Option<Oid>,
    /// Whether they are conditions that may hold subqueries.
    #[serde(default)]
    pub is_policy: bool,
    /// The partition whose bound it stands for instead.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub partition: Option<Oid>,
}

impl NodeTree {
    /// Null if there are no expressions.
    pub fn of<'a>(
        expressions: impl IntoIterator<Item = &'a StoredSql>,
        domain: Option<Oid>,
    ) -> Option<String> {
        let tree = NodeTree {
            expressions: expressions.into_iter().cloned().collect(),
            domain,
            is_policy: false,
            partition: None,
        };
        tree.text()
    }

    pub fn of_policy(condition: Option<&StoredSql>) -> Option<String> {
        let tree = NodeTree {
            expressions: vec![condition?.clone()],
            domain: None,
            is_policy: true,
            partition: None,
        };
        tree.text()
    }

    pub fn of_bound(relation: &lockpoint_planner::catalog::Relation) -> Option<String> {
        let partition = relation.hierarchy.bound.as_ref().map(|_| relation.oid);
        NodeTree {
            expressions: Vec::new(),
            domain: None,
            is_policy: false,
            partition,
        }
        .text()
    }

    fn text(&self) -> Option<String> {
        if self.expressions.is_empty() && self.partition.is_none() {
            return None;
        }
        serde_json::to_string(self).ok()
    }

    pub fn read(text: &str) -> Result<NodeTree> {
        serde_json::from_str(text).map_err(|_| Error::invalid_input(Type::PG_NODE_TREE, text))
    }
}

/// Columns are numbered from 1.
fn number(position: usize) -> i16 {
    position as i16 + 1
}

/// An array that is null if it would be empty.
fn list(element: Type, items: impl IntoIterator<Item = Value>) -> Result<Option<Array>> {
    Ok(Some(Array::list(element, items.into_iter().collect())?).filter(|array| !array.is_empty()))
}

fn column_numbers(positions: &[usize]) -> Result<Option<Array>> {
    list(
        Type::INT2,
        positions.iter().map(|&position| number(position).into()),
    )
}

/// Options or settings, as `name=value`.
fn assignments(pairs: &[(String, String)]) -> Result<Option<Array>> {
    list(
        Type::TEXT,
        pairs
            .iter()
            .map(|(name, value)| format!("{name}={value}").into()),
    )
}

/// An `int2vector` or an `oidvector`, whose subscripts start at 0.
fn vector(element: Type, items: impl IntoIterator<Item = Value>) -> Result<Array> {
    let items: Vec<_> = items.into_iter().collect();
    Array::new(
        element,
        vec![Dimension {
            lower: 0,
            len: items.len(),
        }],
        items,
    )
}
