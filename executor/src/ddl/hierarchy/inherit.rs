//! The columns and checks that a table has from its parents: when it is created, and when it gains or loses one.

use std::sync::Arc;

use lockpoint_planner::ast::{CreateTable, QualifiedName};
use lockpoint_planner::catalog::{
    Column, ColumnDefault, Constraint, ConstraintKind, Definition, Persistence, Relation,
    RelationKind,
};
use lockpoint_planner::stored::StoredSql;
use lockpoint_txn::TableMode;
use lockpoint_types::{Oid, PostgresVersion, Result, bail, error};

use crate::ddl::Editor;
use crate::ddl::table::copied_sql;

impl Editor<'_> {
    /// The tables that a new one inherits from, or is a partition of.
    pub fn open_parents(
        &self,
        table: &Relation,
        create: &CreateTable,
    ) -> Result<Vec<Arc<Relation>>> {
        let is_partition = create.bound.is_some();
        if create.partition_by.is_some() && !is_partition && !create.parents.is_empty() {
            bail!(
                INVALID_OBJECT_DEFINITION,
                "cannot create partitioned table as inheritance child"
            );
        }
        let mode = if is_partition {
            TableMode::AccessExclusive
        } else {
            self.adoption_lock()
        };
        let mut parents: Vec<Arc<Relation>> = Vec::new();
        for name in &create.parents {
            let parent = self.open_own(name, mode)?;
            if parents.iter().any(|earlier| earlier.oid == parent.oid) {
                return Err(inherited_twice(&parent));
            }
            if is_partition {
                self.check_idle(&parent, "CREATE TABLE .. PARTITION OF")?;
                super::partition::check_may_have_partition(&parent, table)?;
            } else {
                check_may_have_child(&parent, table)?;
            }
            parents.push(parent);
        }
        Ok(parents)
    }

    /// The columns that a new table starts with, without their defaults.
    pub fn inherited_columns(&self, parents: &[Arc<Relation>]) -> Result<Vec<Column>> {
        let mut columns: Vec<Column> = Vec::new();
        let catalog = self.catalog();
        let given_columns = parents.iter().flat_map(|parent| {
            parent
                .live_columns()
                .map(move |(position, column)| (parent, position, column))
        });
        for (parent, position, given) in given_columns {
            let not_null = catalog.passes_not_null_down(parent, position);
            let Some(earlier) = columns
                .iter_mut()
                .find(|earlier| earlier.name == given.name)
            else {
                columns.push(Column {
                    not_null,
                    ..inherited_column(given)
                });
                continue;
            };
            self.notice(format!(
                "merging multiple inherited definitions of column \"{}\"",
                given.name
            ));
            self.check_same_type(
                earlier,
                given,
                &format!("inherited column \"{}\"", given.name),
            )?;
            if earlier.is_virtual != given.is_virtual {
                bail!(
                    DATATYPE_MISMATCH,
                    "inherited column \"{}\" has a generation conflict",
                    given.name
                );
            }
            earlier.not_null |= not_null;
        }
        Ok(columns)
    }

    /// Joins a column that a new table declares with the one that it inherits.
    pub fn merge_column(&self, inherited: &mut Column, declared: Column) -> Result<()> {
        self.notice(format!(
            "merging column \"{}\" with inherited definition",
            declared.name
        ));
        self.check_same_type(
            inherited,
            &declared,
            &format!("column \"{}\"", declared.name),
        )?;
        *inherited = Column {
            not_null: inherited.not_null || declared.not_null,
            tuning: lockpoint_planner::catalog::ColumnTuning {
                storage: declared.tuning.storage.or(inherited.tuning.storage),
                ..inherited.tuning
            },
            is_virtual: if is_generated(&declared.default) {
                declared.is_virtual
            } else {
                inherited.is_virtual
            },
            ..declared
        };
        Ok(())
    }

    pub(super) fn check_same_type(
        &self,
        one: &Column,
        other: &Column,
        subject: &str,
    ) -> Result<()> {
        let catalog = self.catalog();
        if (one.ty, one.typmod) != (other.ty, other.typmod) {
            let [one, other] = [one, other]
                .map(|it| lockpoint_types::TypeCatalog::type_name(&*catalog, it.ty, it.typmod));
            return Err(error!(DATATYPE_MISMATCH, "{subject} has a type conflict")
                .detail(format!("{one} versus {other}")));
        }
        if catalog.column_collation(one) != catalog.column_collation(other) {
            bail!(COLLATION_MISMATCH, "{subject} has a collation conflict");
        }
        Ok(())
    }

    /// From version 16 an heir may have an expression of its own, but only for a column that is generated in the same way.
    pub fn overrides_generation(
        &self,
        table: &Relation,
        position: usize,
        own: Option<&ColumnDefault>,
    ) -> Result<bool> {
        if self.version() < PostgresVersion::V16
            || !matches!(own, Some(ColumnDefault::Generated(_)))
        {
            return Ok(false);
        }
        let column = &table.columns[position];
        for parent in self.catalog().parents(table) {
            let given = parent
                .position_of(table, position)
                .map(|it| &parent.columns[it]);
            if given.is_some_and(|given| {
                !is_generated(&given.default) || given.is_virtual != column.is_virtual
            }) {
                bail!(
                    INVALID_COLUMN_DEFINITION,
                    "column \"{}\" is not generated in the same way as its parent's",
                    column.name
                );
            }
        }
        Ok(true)
    }

    /// The default that a new table's column has from its parents. With `is_overridden`, it declares one of its own.
    pub fn inherited_default(
        &self,
        table: &Relation,
        position: usize,
        is_overridden: bool,
    ) -> Result<Option<ColumnDefault>> {
        let name = &table.columns[position].name;
        let catalog = self.catalog();
        let given: Vec<_> = (catalog.parents(table))
            .filter_map(|parent| Some(default_for(parent, parent.column_position(name)?, table)))
            .collect();
        let generated = given.iter().filter(|default| is_generated(default)).count();
        if generated > 0 && generated < given.len() {
            bail!(
                DATATYPE_MISMATCH,
                "inherited column \"{name}\" has a generation conflict"
            );
        }
        if is_overridden && generated > 0 {
            bail!(
                INVALID_COLUMN_DEFINITION,
                "column \"{name}\" inherits from generated column but specifies its own value"
            );
        }
        let mut defaults = given.into_iter().flatten().filter(|_| !is_overridden);
        let first = defaults.next();
        if defaults.any(|other| Some(other) != first) {
            let error = error!(
                INVALID_COLUMN_DEFINITION,
                "column \"{name}\" inherits conflicting default values"
            );
            return Err(error.hint("To resolve the conflict, specify a default explicitly."));
        }
        Ok(first)
    }

    /// Gives a new table the checks of its parents.
    pub fn inherit_checks(&self, table: Oid) -> Result<()> {
        let catalog = self.catalog();
        let table = self.relation(table)?;
        for parent in catalog.parents(&table) {
            for check in catalog.inheritable_checks(parent.oid) {
                // It has no rows that could break it, and enforces it if any parent does.
                if let Some(own) = self
                    .find_constraint(table.oid, &check.name)
                    .filter(|own| own.not_enforced && !check.not_enforced)
                {
                    self.enforce_check(own.oid)?;
                }
                self.inherit_check(
                    parent,
                    &Constraint {
                        validated: !check.not_enforced,
                        ..Constraint::clone(check)
                    },
                    &table,
                )?;
            }
        }
        Ok(())
    }

    fn enforce_check(&self, check: Oid) -> Result<()> {
        self.verify(&self.set(check, |check: &mut Constraint| {
            check.not_enforced = false;
            check.validated = true;
        })?)
    }

    /// Returns the heir's check if it is new, and none if the heir had the same already.
    pub(super) fn inherit_check(
        &self,
        parent: &Relation,
        check: &Constraint,
        heir: &Relation,
    ) -> Result<Option<Arc<Constraint>>> {
        let kind = check_for(parent, check, heir);
        if let Some(own) = self.find_constraint(heir.oid, &check.name) {
            if own.kind != kind {
                bail!(
                    DUPLICATE_OBJECT,
                    "constraint \"{}\" for relation \"{}\" already exists",
                    own.name,
                    heir.name
                );
            }
            check_can_merge(check, &own, heir)?;
            if heir.partition_of().is_some() {
                self.set(own.oid, |own: &mut Constraint| own.only_inherited = true)?;
            }
            return Ok(None);
        }
        let own = Arc::new(Constraint {
            oid: self.new_oid()?,
            parent: heir.oid,
            kind,
            columns: check
                .columns
                .iter()
                .filter_map(|&position| heir.position_of(parent, position))
                .collect(),
            only_inherited: true,
            ..check.clone()
        });
        self.create(Definition::Constraint(own.clone()))?;
        Ok(Some(own))
    }

    /// If a table declares a check that it has only by inheritance, makes that its own too, and returns it.
    pub fn merge_with_inherited(
        &self,
        table: &Relation,
        name: &str,
        sql: &StoredSql,
        no_inherit: bool,
        not_enforced: bool,
    ) -> Result<Option<Arc<Constraint>>> {
        let is_same = |check: &Arc<Constraint>| {
            check.only_inherited && matches!(&check.kind, ConstraintKind::Check(own) if own == sql)
        };
        let Some(check) = self.find_constraint(table.oid, name).filter(is_same) else {
            return Ok(None);
        };
        if no_inherit || (not_enforced && !check.not_enforced) {
            bail!(
                INVALID_OBJECT_DEFINITION,
                "constraint \"{name}\" conflicts with inherited constraint on relation \"{}\"",
                table.name
            );
        }
        self.notice(format!(
            "merging constraint \"{name}\" with inherited definition"
        ));
        if check.not_enforced && !not_enforced {
            self.enforce_check(check.oid)?;
        }
        self.set(check.oid, |check: &mut Constraint| {
            check.only_inherited = table.partition_of().is_some()
        })
        .map(Some)
    }

    /// `ALTER TABLE … INHERIT`.
    pub fn add_parent(&self, child: &Arc<Relation>, name: &QualifiedName) -> Result<()> {
        check_inherits_plainly(child)?;
        let parent = self.open_own(name, self.adoption_lock())?;
        check_may_have_child(&parent, child)?;
        self.check_not_circular(&parent, child, TableMode::AccessShare)?;
        if child.hierarchy.parents.contains(&parent.oid) {
            return Err(inherited_twice(&parent));
        }
        self.check_fit_to_inherit(&parent, child)?;
        self.set(child.oid, |child: &mut Relation| {
            child.hierarchy.parents.push(parent.oid)
        })
        .map(drop)
    }

    /// It locks the child's descendants in `mode`.
    pub(super) fn check_not_circular(
        &self,
        parent: &Relation,
        child: &Relation,
        mode: TableMode,
    ) -> Result<()> {
        let descendants = self.lock_descendants(child.oid, mode)?;
        if parent.oid == child.oid
            || descendants
                .iter()
                .any(|descendant| descendant.oid == parent.oid)
        {
            let detail = format!(
                "\"{}\" is already a child of \"{}\".",
                parent.name, child.name
            );
            return Err(error!(DUPLICATE_TABLE, "circular inheritance not allowed").detail(detail));
        }
        Ok(())
    }

    /// Whether an existing table has all that it would inherit.
    pub(super) fn check_fit_to_inherit(&self, parent: &Relation, child: &Relation) -> Result<()> {
        let catalog = self.catalog();
        for (position, given) in parent.live_columns() {
            let name = &given.name;
            let Some(own) = child
                .position_of(parent, position)
                .map(|own| &child.columns[own])
            else {
                bail!(
                    DATATYPE_MISMATCH,
                    "child table is missing column \"{name}\""
                );
            };
            self.check_same_type(
                given,
                own,
                &format!("column \"{name}\" of child table \"{}\"", child.name),
            )?;
            let own_not_null = child
                .position_of(parent, position)
                .and_then(|own| catalog.not_null(child.oid, own));
            if let (Some(given), Some(own)) =
                (catalog.inheritable_not_null(parent, name), own_not_null)
            {
                check_can_merge(given, own, child)?;
            }
            if catalog.passes_not_null_down(parent, position) && !own.not_null {
                bail!(
                    DATATYPE_MISMATCH,
                    "column \"{name}\" in child table must be marked NOT NULL"
                );
            }
            let is_alike = if self.version() >= PostgresVersion::V16 {
                is_generated(&own.default) == is_generated(&given.default)
            } else {
                !is_generated(&given.default) || own.default == default_for(parent, position, child)
            };
            if !is_alike || own.is_virtual != given.is_virtual {
                bail!(
                    DATATYPE_MISMATCH,
                    "column \"{name}\" in child table must be generated as it is in the parent"
                );
            }
        }
        for check in catalog.inheritable_checks(parent.oid) {
            let name = &check.name;
            let Some(own) = self.find_constraint(child.oid, name) else {
                bail!(
                    DATATYPE_MISMATCH,
                    "child table is missing constraint \"{name}\""
                );
            };
            if own.kind != check_for(parent, check, child) {
                bail!(
                    DATATYPE_MISMATCH,
                    "child table \"{}\" has different definition for check constraint \"{name}\"",
                    child.name
                );
            }
            check_can_merge(check, &own, child)?;
        }
        let has_transition_tables = |trigger: &&Arc<lockpoint_planner::catalog::Trigger>| {
            trigger.for_each_row && (trigger.old_table.is_some() || trigger.new_table.is_some())
        };
        if let Some(trigger) = catalog.triggers(child.oid).find(has_transition_tables) {
            let error = error!(
                FEATURE_NOT_SUPPORTED,
                "trigger \"{}\" prevents table \"{}\" from having a parent",
                trigger.name,
                child.name
            );
            return Err(error.detail("ROW triggers with transition tables are not supported on partitions or inheritance children."));
        }
        Ok(())
    }

    /// `ALTER TABLE … NO INHERIT`.
    pub fn remove_parent(&self, child: &Relation, name: &QualifiedName) -> Result<()> {
        if child.partition_of().is_some() {
            bail!(
                WRONG_OBJECT_TYPE,
                "cannot change inheritance of a partition"
            );
        }
        let parent = self.open(name, TableMode::AccessShare)?;
        if !child.hierarchy.parents.contains(&parent.oid) {
            bail!(
                UNDEFINED_TABLE,
                "relation \"{}\" is not a parent of relation \"{}\"",
                parent.name,
                child.name
            );
        }
        self.disinherit(child.oid, parent.oid)
    }

    /// What the table had only from that parent becomes its own.
    pub(super) fn disinherit(&self, heir: Oid, parent: Oid) -> Result<()> {
        let catalog = self.catalog();
        let heir = self.set(heir, |heir: &mut Relation| {
            heir.hierarchy.parents.retain(|&other| other != parent);
            heir.hierarchy.bound = None;
            for position in 0..heir.columns.len() {
                if catalog
                    .column_givers(heir, &heir.columns[position].name)
                    .is_empty()
                {
                    heir.columns[position].only_inherited = false;
                }
            }
        })?;
        for check in catalog.constraints(heir.oid) {
            if check.only_inherited && catalog.constraint_givers(&heir, check).is_empty() {
                self.set(check.oid, |check: &mut Constraint| {
                    check.only_inherited = false
                })?;
            }
        }
        Ok(())
    }
}

/// Without its default.
pub(super) fn inherited_column(given: &Column) -> Column {
    Column {
        default: None,
        missing: None,
        options: Vec::new(),
        only_inherited: true,
        tuning: given.tuning.inherited(),
        ..given.clone()
    }
}

/// The default that an heir has from a parent's column. An identity is not inherited, though partitions may share it.
pub(super) fn default_for(
    parent: &Relation,
    position: usize,
    heir: &Relation,
) -> Option<ColumnDefault> {
    match parent.columns[position].default.as_ref()? {
        ColumnDefault::Identity { .. } => None,
        ColumnDefault::Generated(sql) => {
            Some(ColumnDefault::Generated(copied_sql(sql, parent, heir)))
        }
        expression @ ColumnDefault::Expression(_) => Some(expression.clone()),
    }
}

fn is_generated(default: &Option<ColumnDefault>) -> bool {
    matches!(default, Some(ColumnDefault::Generated(_)))
}

fn check_for(parent: &Relation, check: &Constraint, heir: &Relation) -> ConstraintKind {
    match &check.kind {
        ConstraintKind::Check(sql) => ConstraintKind::Check(copied_sql(sql, parent, heir)),
        other => other.clone(),
    }
}

/// Whether an heir's own check is as strong as the one that it inherits.
fn check_can_merge(given: &Constraint, own: &Constraint, heir: &Relation) -> Result<()> {
    let weakness = if own.no_inherit {
        "non-inherited"
    } else if own.not_enforced && !given.not_enforced {
        "NOT ENFORCED"
    } else if given.validated && !own.validated {
        "NOT VALID"
    } else {
        return Ok(());
    };
    bail!(
        INVALID_OBJECT_DEFINITION,
        "constraint \"{}\" conflicts with {weakness} constraint on relation \"{}\"",
        own.name,
        heir.name
    )
}

fn inherited_twice(parent: &Relation) -> lockpoint_types::Error {
    error!(
        DUPLICATE_TABLE,
        "relation \"{}\" would be inherited from more than once", parent.name
    )
}

fn check_inherits_plainly(child: &Relation) -> Result<()> {
    if child.partition_of().is_some() {
        bail!(
            WRONG_OBJECT_TYPE,
            "cannot change inheritance of a partition"
        );
    }
    if child.is_partitioned() {
        bail!(
            WRONG_OBJECT_TYPE,
            "cannot change inheritance of partitioned table"
        );
    }
    Ok(())
}

fn check_may_have_child(parent: &Relation, child: &Relation) -> Result<()> {
    let obstacle = if parent.kind != RelationKind::Table {
        parent.kind.noun()
    } else if parent.is_partitioned() {
        "partitioned table"
    } else if parent.partition_of().is_some() {
        "partition"
    } else if parent.persistence == Persistence::Temporary
        && child.persistence != Persistence::Temporary
    {
        "temporary relation"
    } else {
        return Ok(());
    };
    bail!(
        WRONG_OBJECT_TYPE,
        "cannot inherit from {obstacle} \"{}\"",
        parent.name
    )
}
