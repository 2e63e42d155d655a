//! The indexes, foreign keys and row triggers that each partition has on its table's account.
//!
//! A partition that already has an index or a foreign key of the same definition keeps it, and nothing is built or checked.

use std::sync::Arc;

use lockpoint_planner::ast::{self, QualifiedName};
use lockpoint_planner::catalog::{
    Constraint, ConstraintKind, Definition, Entries, ForeignKey, Index, IndexKey, KeySource,
    Relation, Trigger,
};
use lockpoint_txn::TableMode;
use lockpoint_types::{Oid, Result, bail, error, stack};

use crate::ddl::Editor;
use crate::ddl::index::copied_index;
use crate::ddl::lookup::expect_kind;
use crate::ddl::table::copied_sql;

/// Which of a partition's own indexes may stand for one of its table.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Reusable {
    Valid,
    /// One that is still being put together too. That leaves the table's index invalid until it is complete.
    Any,
}

impl Editor<'_> {
    pub(super) fn clone_all(&self, table: &Relation, partition: &Arc<Relation>) -> Result<()> {
        let catalog = self.catalog();
        for index in catalog.indexes(table.oid) {
            self.clone_index(table, index, partition, Reusable::Valid)?;
        }
        for trigger in catalog
            .triggers(table.oid)
            .filter(|trigger| trigger.for_each_row)
        {
            self.clone_trigger(table, trigger, partition, false)?;
        }
        for constraint in catalog.constraints(table.oid) {
            self.clone_foreign_key(table, constraint, partition)?;
        }
        Ok(())
    }

    fn partitions(&self, table: &Relation, mode: TableMode) -> Result<Vec<Arc<Relation>>> {
        stack::check()?;
        if table.is_partitioned() {
            self.lock_heirs(table.oid, mode)
        } else {
            Ok(Vec::new())
        }
    }

    /// For an index that has just been added to a table, with its constraint if it has one.
    pub fn index_partitions(&self, table: &Relation, index: &Relation) -> Result<()> {
        for partition in self.partitions(table, TableMode::Share)? {
            self.check_idle(&partition, "CREATE INDEX")?;
            self.clone_index(table, index, &partition, Reusable::Any)?;
        }
        Ok(())
    }

    fn clone_index(
        &self,
        table: &Relation,
        index: &Relation,
        partition: &Relation,
        reusable: Reusable,
    ) -> Result<()> {
        let catalog = self.catalog();
        let is_free = |own: &&Arc<Relation>| {
            own.partition_of().is_none()
                && (reusable == Reusable::Any || catalog.is_valid_index(own))
        };
        for own in catalog.indexes(partition.oid).filter(is_free) {
            if self.index_mismatch(table, index, partition, own)?.is_none() {
                return self.link_index(index.oid, own.oid);
            }
        }
        let own = self.copy_index(table, index, partition.oid)?;
        self.link_index(index.oid, own.oid)?;
        self.build_index(&own)?;
        self.index_partitions(partition, &own)
    }

    fn link_index(&self, parent: Oid, index: Oid) -> Result<()> {
        self.set(index, |index: &mut Relation| {
            index.hierarchy.parents = vec![parent]
        })
        .map(drop)
    }

    /// Why a partition's index cannot stand for one of its table, if it cannot.
    fn index_mismatch(
        &self,
        table: &Relation,
        index: &Relation,
        partition: &Relation,
        own: &Relation,
    ) -> Result<Option<&'static str>> {
        let catalog = self.catalog();
        // Collations and classes are compared as they come out, whether or not they were spelled.
        let essence = |definition: Index, relation: &Relation| {
            let key = |(key, column): (&IndexKey, &lockpoint_planner::catalog::Column)| {
                let class = catalog.operator_class(
                    definition.method,
                    key.operator_class.as_deref(),
                    column.ty,
                );
                IndexKey {
                    collation: catalog.column_collation(column),
                    operator_class: class
                        .map(|class| class.name.clone())
                        .or(key.operator_class.clone()),
                    ..key.clone()
                }
            };
            let keys = definition
                .keys
                .iter()
                .zip(&relation.columns)
                .map(key)
                .collect();
            Index {
                keys,
                primary: false,
                entries: Entries::Plain,
                term_classes: Vec::new(),
                ..definition.clone()
            }
        };
        let wanted = essence(copied_index(table, index, partition)?, index);
        let has_constraint = |index: &Relation| catalog.constraint_of_index(index.oid).is_some();
        let exclusion = |index: &Relation| {
            let constraint = catalog.constraint_of_index(index.oid)?;
            Some((
                constraint.exclusion_operators()?,
                constraint.is_temporal_key(),
            ))
        };
        Ok(
            if own
                .as_index()
                .map(|definition| essence(definition.clone(), own))
                != Some(wanted)
                || exclusion(own) != exclusion(index)
            {
                Some("The index definitions do not match.")
            } else if has_constraint(index) && !has_constraint(own) {
                Some(
                    "The index of the partitioned table belongs to a constraint, and this one does not.",
                )
            } else {
                None
            },
        )
    }

    /// `ALTER INDEX … ATTACH PARTITION`.
    pub fn attach_index(&self, index: &Relation, name: &QualifiedName) -> Result<()> {
        let Some(definition) = index.as_index().filter(|_| index.is_partitioned()) else {
            bail!(
                WRONG_OBJECT_TYPE,
                "\"{}\" is not a partitioned index",
                index.name
            );
        };
        let own = self.open_own(name, TableMode::AccessExclusive)?;
        expect_kind(&own, ast::RelationKind::Index)
            .map_err(|it| error!(INVALID_OBJECT_DEFINITION, "{}", it.message()))?;
        if own.partition_of() == Some(index.oid) {
            return Ok(());
        }
        let table = self.relation(definition.table)?;
        let partition = self.relation(own.as_index().map_or(0, |own| own.table))?;
        let refusal = format!(
            "cannot attach index \"{}\" as a partition of index \"{}\"",
            own.name, index.name
        );
        let obstacle = if self.catalog().index_in(partition.oid, index.oid).is_some() {
            "Another index is already attached for that partition."
        } else if own.partition_of().is_some() {
            "It is already attached to another index."
        } else if partition.partition_of() != Some(table.oid) {
            "It is not an index on any partition of that table."
        } else if let Some(mismatch) = self.index_mismatch(&table, index, &partition, &own)? {
            return Err(error!(INVALID_OBJECT_DEFINITION, "{refusal}").detail(mismatch));
        } else {
            return self.link_index(index.oid, own.oid);
        };
        Err(error!(OBJECT_NOT_IN_PREREQUISITE_STATE, "{refusal}").detail(obstacle))
    }

    pub(super) fn refer_from_partitions(
        &self,
        table: &Relation,
        constraint: &Constraint,
    ) -> Result<()> {
        for partition in self.partitions(table, TableMode::ShareRowExclusive)? {
            self.clone_foreign_key(table, constraint, &partition)?;
        }
        Ok(())
    }

    /// It does nothing for any other kind of constraint.
    fn clone_foreign_key(
        &self,
        table: &Relation,
        original: &Constraint,
        partition: &Relation,
    ) -> Result<()> {
        let Some(key) = original.as_foreign_key() else {
            return Ok(());
        };
        self.lock(key.referenced_table, TableMode::ShareRowExclusive)?;
        self.lock_descendants(key.referenced_table, TableMode::ShareRowExclusive)?;
        let key = ForeignKey {
            delete_sets: positions_in(partition, table, &key.delete_sets),
            suspended_on: Vec::new(),
            ..key.clone()
        };
        let mut clone = Constraint {
            parent: partition.oid,
            kind: ConstraintKind::ForeignKey(key),
            columns: positions_in(partition, table, &original.columns),
            cloned_from: None,
            ..original.clone()
        };
        let catalog = self.catalog();
        let adopts_unvalidated = self.version() >= lockpoint_types::PostgresVersion::V18;
        let is_alike = |own: &&Arc<Constraint>| {
            Constraint {
                oid: clone.oid,
                name: clone.name.clone(),
                validated: if adopts_unvalidated {
                    clone.validated
                } else {
                    own.validated
                },
                not_enforced: clone.not_enforced,
                ..Constraint::clone(own)
            } == clone
        };
        if let Some(own) = catalog.constraints(partition.oid).find(is_alike) {
            if own.not_enforced != clone.not_enforced {
                bail!(
                    INVALID_OBJECT_DEFINITION,
                    "constraint \"{}\" enforceability conflicts with constraint \"{}\" on relation \"{}\"",
                    original.name,
                    own.name,
                    partition.name
                );
            }
            if clone.validated && !own.validated {
                self.validate_constraint(partition, &own.name)?;
            }
            return self
                .set(own.oid, |own: &mut Constraint| {
                    own.cloned_from = Some(original.oid)
                })
                .map(drop);
        }
        if self.find_constraint(partition.oid, &clone.name).is_some() {
            let names: Vec<_> = clone
                .columns
                .iter()
                .map(|&position| partition.columns[position].name.as_str())
                .collect();
            clone.name =
                self.choose_constraint_name(partition.schema, &partition.name, &names, "fkey")?;
        }
        let clone = Arc::new(Constraint {
            oid: self.new_oid()?,
            cloned_from: Some(original.oid),
            ..clone
        });
        self.create(Definition::Constraint(clone.clone()))?;
        if clone.validated {
            self.verify(&clone)?;
        }
        self.refer_from_partitions(partition, &clone)
    }

    /// For a trigger that has just been created on a table, or with `or_replace` replaced there.
    pub fn trigger_partitions(
        &self,
        table: &Relation,
        trigger: &Trigger,
        or_replace: bool,
    ) -> Result<()> {
        if trigger.for_each_row {
            for partition in self.partitions(table, TableMode::ShareRowExclusive)? {
                self.clone_trigger(table, trigger, &partition, or_replace)?;
            }
            return Ok(());
        }
        // It may have replaced a trigger for each row.
        let clones: Vec<_> = self
            .catalog()
            .clones(trigger.oid)
            .into_iter()
            .map(crate::ddl::drop::Target::Object)
            .collect();
        self.drop_targets(&clones, crate::ddl::drop::Dependents::Refuse)
    }

    fn clone_trigger(
        &self,
        table: &Relation,
        original: &Trigger,
        partition: &Relation,
        or_replace: bool,
    ) -> Result<()> {
        let clone = Trigger {
            oid: self.new_oid()?,
            table: partition.oid,
            update_columns: positions_in(partition, table, &original.update_columns),
            condition: original
                .condition
                .as_ref()
                .map(|sql| copied_sql(sql, table, partition)),
            cloned_from: Some(original.oid),
            ..original.clone()
        };
        let clone = self.install_trigger(partition, clone, or_replace)?;
        self.trigger_partitions(partition, &clone, or_replace)
    }
}

fn positions_in(partition: &Relation, table: &Relation, positions: &[usize]) -> Vec<usize> {
    positions
        .iter()
        .filter_map(|&position| partition.position_of(table, position))
        .collect()
}

/// Each partition keeps a key unique by itself, so equal keys have to meet in one partition.
pub(in crate::ddl) fn check_key_covers_partitions(table: &Relation, index: &Index) -> Result<()> {
    match (index.unique, index.primary) {
        (false, _) => Ok(()),
        (true, true) => check_covers_partitions(table, &index.keys, "PRIMARY KEY"),
        (true, false) => check_covers_partitions(table, &index.keys, "UNIQUE"),
    }
}

/// Likewise rows that conflict have to. It does nothing for any other kind of constraint.
pub(in crate::ddl) fn check_exclusion_covers_partitions(
    table: &Relation,
    index: &Relation,
    constraint: &Constraint,
) -> Result<()> {
    let Some((index, operators)) = index.as_index().zip(constraint.exclusion_operators()) else {
        return Ok(());
    };
    let compared_for_equality: Vec<IndexKey> = (index.keys.iter().zip(operators))
        .filter(|(_, operator)| *operator == "=")
        .map(|(key, _)| key.clone())
        .collect();
    let kind = match constraint.temporal {
        None => "EXCLUDE",
        Some(_) if constraint.is_primary_key() => "PRIMARY KEY",
        Some(_) => "UNIQUE",
    };
    check_covers_partitions(table, &compared_for_equality, kind)
}

fn check_covers_partitions(table: &Relation, keys: &[IndexKey], kind: &str) -> Result<()> {
    let Some(key) = &table.hierarchy.key else {
        return Ok(());
    };
    for part in &key.parts {
        let KeySource::Column(position) = part.source else {
            let error = error!(
                FEATURE_NOT_SUPPORTED,
                "unsupported {kind} constraint with partition key definition"
            );
            return Err(error.detail(format!(
                "{kind} constraints cannot be used when partition keys include expressions."
            )));
        };
        let own_collation = table.columns[position].collation;
        let collation = |key: &IndexKey| {
            if key.collation == 0 {
                own_collation
            } else {
                key.collation
            }
        };
        let is_alike =
            |key: &IndexKey| key.source == part.source && collation(key) == collation(part);
        if !keys.iter().any(is_alike) {
            let error = error!(
                FEATURE_NOT_SUPPORTED,
                "unique constraint on partitioned table must include all partitioning columns"
            );
            return Err(error.detail(format!(
                "{kind} constraint on table \"{}\" lacks column \"{}\" which is part of the partition key.",
                table.name, table.columns[position].name
            )));
        }
    }
    Ok(())
}
