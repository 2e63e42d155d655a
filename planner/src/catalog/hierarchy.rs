//! Inheritance and partitioning: tables whose rows also count as those of another.
//!
//! A partition is a child with exactly one parent, that parent's columns and no others, and a bound. A partitioned table
//! stores nothing, nor do its indexes: each has a child index in every partition. A column of a child stands for its
//! parent's column of the same name, whatever their positions.

use std::sync::Arc;

use lockpoint_types::Oid;

use super::{Catalog, Constraint, ConstraintKind, Definition, IndexKey, Object, Relation};
use crate::stored::Constant;

/// The place of a table or an index among others.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Hierarchy {
    pub parents: Vec<Oid>,
    /// Set for a table that is a partition.
    pub bound: Option<PartitionBound>,
    /// Set for a table that is partitioned.
    pub key: Option<PartitionKey>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct PartitionKey {
    pub strategy: PartitionStrategy,
    /// All ascend.
    pub parts: Vec<IndexKey>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PartitionStrategy {
    Range,
    List,
    Hash,
}

/// The keys that a partition holds. `V` is a value as it is written, or stored.
#[derive(Clone, Debug, PartialEq)]
pub enum PartitionBound<V = Constant> {
    /// Those that no other partition holds.
    Default,
    List(Vec<V>),
    /// From `lower`, and up to but without `upper`.
    Range {
        lower: Vec<RangeEnd<V>>,
        upper: Vec<RangeEnd<V>>,
    },
    Hash {
        modulus: u64,
        remainder: u64,
    },
}

/// One column of a range's end. Ends sort as their lists of these do.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum RangeEnd<V = Constant> {
    MinValue,
    Value(V),
    MaxValue,
}

impl PartitionStrategy {
    pub fn sql(self) -> &'static str {
        match self {
            Self::Range => "RANGE",
            Self::List => "LIST",
            Self::Hash => "HASH",
        }
    }
}

impl Relation {
    /// Of a table, or of an index of one.
    pub fn is_partitioned(&self) -> bool {
        self.hierarchy.key.is_some() || (self.as_index().is_some() && self.storage == 0)
    }

    /// The table or index that it is a partition of.
    pub fn partition_of(&self) -> Option<Oid> {
        let is_partition = self.hierarchy.bound.is_some() || self.as_index().is_some();
        self.hierarchy
            .parents
            .first()
            .copied()
            .filter(|_| is_partition)
    }

    /// The position of the column that stands for the one at `position` in a relative.
    pub fn position_of(&self, relative: &Relation, position: usize) -> Option<usize> {
        let column = &relative.columns[position];
        self.column_position(&column.name)
            .filter(|_| !column.dropped)
    }
}

impl Object {
    /// Of a partition's foreign key or trigger: that of the partitioned table.
    pub fn cloned_from(&self) -> Option<Oid> {
        match &self.definition {
            Definition::Constraint(constraint) => constraint.cloned_from,
            Definition::Trigger(trigger) => trigger.cloned_from,
            _ => None,
        }
    }
}

impl Catalog {
    /// The tables that inherit from a table directly, or the partitions of a table or an index, in OID order.
    pub fn heirs(&self, parent: Oid) -> impl Iterator<Item = &Arc<Relation>> {
        self.paired_with(&self.heirs, parent)
            .filter_map(|object| object.as_relation())
    }

    pub fn has_heirs(&self, parent: Oid) -> bool {
        self.heirs(parent).next().is_some()
    }

    /// Its heirs, theirs and so on, level by level and each once.
    pub fn descendants(&self, root: Oid) -> Vec<&Arc<Relation>> {
        let mut found: Vec<_> = self.heirs(root).collect();
        let mut seen: std::collections::HashSet<Oid> = found.iter().map(|heir| heir.oid).collect();
        let mut next = 0;
        while let Some(parent) = found.get(next) {
            let heirs = self.heirs(parent.oid);
            found.extend(heirs.filter(|heir| seen.insert(heir.oid)));
            next += 1;
        }
        found
    }

    /// A relation, what it is a partition of, and so on up to the root.
    pub fn partition_lineage(&self, relation: Oid) -> impl Iterator<Item = &Arc<Relation>> {
        std::iter::successors(self.relation(relation), |member| {
            self.relation(member.partition_of()?)
        })
    }

    /// The tables that store the rows of a table and of its partitions.
    pub fn leaves(&self, table: Oid) -> Vec<&Arc<Relation>> {
        match self.relation(table) {
            Some(root) if root.is_partitioned() => {
                let mut members = self.descendants(table);
                members.retain(|member| !member.is_partitioned());
                members
            }
            other => other.into_iter().collect(),
        }
    }

    pub fn parents<'a>(&'a self, heir: &'a Relation) -> impl Iterator<Item = &'a Arc<Relation>> {
        heir.hierarchy
            .parents
            .iter()
            .filter_map(|&parent| self.relation(parent))
    }

    /// The parents from which a table has a column.
    pub fn column_givers(&self, heir: &Relation, column: &str) -> Vec<Oid> {
        let givers = self
            .parents(heir)
            .filter(|parent| parent.column_position(column).is_some());
        givers.map(|parent| parent.oid).collect()
    }

    /// The checks of a table that its heirs must have too.
    pub fn inheritable_checks(&self, table: Oid) -> impl Iterator<Item = &Arc<Constraint>> {
        self.constraints(table).filter(|constraint| {
            matches!(constraint.kind, ConstraintKind::Check(_)) && !constraint.no_inherit
        })
    }

    /// The parents from which a table has a check.
    pub fn check_givers(&self, heir: &Relation, check: &str) -> Vec<Oid> {
        let givers = heir.hierarchy.parents.iter().copied();
        givers
            .filter(|&parent| {
                self.inheritable_checks(parent)
                    .any(|given| given.name == check)
            })
            .collect()
    }

    pub fn not_null(&self, table: Oid, position: usize) -> Option<&Arc<Constraint>> {
        self.constraints(table)
            .find(|it| it.is_not_null() && it.columns == [position])
    }

    pub fn inheritable_not_null(&self, table: &Relation, column: &str) -> Option<&Constraint> {
        let constraint = self.not_null(table.oid, table.column_position(column)?)?;
        (!constraint.no_inherit).then_some(constraint)
    }

    /// Whether a column's `NOT NULL` binds the table's heirs, be it a constraint or not.
    pub fn passes_not_null_down(&self, table: &Relation, position: usize) -> bool {
        table.columns[position].not_null
            && self
                .not_null(table.oid, position)
                .is_none_or(|it| !it.no_inherit)
    }

    /// The parents from which a table has a check or a `NOT NULL`.
    pub fn constraint_givers(&self, heir: &Relation, constraint: &Constraint) -> Vec<Oid> {
        if !constraint.is_not_null() {
            return self.check_givers(heir, &constraint.name);
        }
        let column = &heir.columns[constraint.columns[0]].name;
        let givers = self
            .parents(heir)
            .filter(|parent| self.inheritable_not_null(parent, column).is_some());
        givers.map(|parent| parent.oid).collect()
    }

    /// The key or foreign key of a partitioned table for which a partition has this one.
    pub fn constraint_original(&self, constraint: &Constraint) -> Option<Oid> {
        let Some(index) = constraint.index() else {
            return constraint.cloned_from;
        };
        let original = self.constraint_of_index(self.relation(index)?.partition_of()?)?;
        Some(original.oid)
    }

    /// The constraints or triggers that partitions, however far down, have on account of this one.
    pub fn clones(&self, original: Oid) -> Vec<Oid> {
        if let Some(index) = self
            .constraint(original)
            .and_then(|constraint| constraint.index())
        {
            let indexes = self.descendants(index).into_iter();
            return indexes
                .filter_map(|index| Some(self.constraint_of_index(index.oid)?.oid))
                .collect();
        }
        let direct = self
            .dependents(original)
            .filter(|object| object.cloned_from() == Some(original));
        direct
            .flat_map(|clone| [vec![clone.oid()], self.clones(clone.oid())].concat())
            .collect()
    }

    /// The foreign keys that refer to a table's rows, as its own or as those of a table that it is a partition of. The
    /// clones that partitions have of such a key are left out.
    pub fn foreign_keys_over(&self, table: Oid) -> impl Iterator<Item = &Arc<Constraint>> {
        self.partition_lineage(table)
            .flat_map(|referenced| self.foreign_keys_to(referenced.oid))
            .filter(|key| key.cloned_from.is_none())
    }

    /// The index of `table` that is `index`, or a partition of it however far down.
    pub fn index_in(&self, table: Oid, index: Oid) -> Option<&Arc<Relation>> {
        self.indexes(table).find(|own| {
            self.partition_lineage(own.oid)
                .any(|ancestor| ancestor.oid == index)
        })
    }

    /// A partitioned index is valid once it has a valid index in every partition of its table.
    pub fn is_valid_index(&self, relation: &Relation) -> bool {
        let Some(index) = relation.as_index().filter(|_| relation.is_partitioned()) else {
            return true;
        };
        let valid = self
            .heirs(relation.oid)
            .filter(|child| self.is_valid_index(child));
        valid.count() == self.heirs(index.table).count()
    }
}
