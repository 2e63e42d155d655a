//! `NOT NULL` as a constraint with a name, which may be `NOT VALID` or `NO INHERIT`.
//!
//! Writes look only at `Column::not_null`, which is set wherever such a constraint exists. From version 18 every such
//! column of a table has one. Before that, only a column that was given one in the newer syntax does.
//! A column has at most one, and an heir's answers to its parent's by the column, whatever their names.

use std::sync::Arc;

use lockpoint_planner::ast::{self, AlterAction, ColumnChange, ConstraintKind as Written, Ident};
use lockpoint_planner::catalog::{
    Catalog, ColumnDefault, Constraint, Definition, Object, Relation, RelationKind, ReplicaIdentity,
};
use lockpoint_txn::TableMode;
use lockpoint_types::{Error, Oid, PostgresVersion, Result, bail, error, stack};

use super::Editor;
use super::column::is_system_column;
use super::drop::{Dependents, Target};
use super::hierarchy::Part;
use super::index::key_columns;
use super::lookup::column_position;

/// What is asked of a column.
#[derive(Clone, Copy, Default)]
pub(super) struct NotNull<'a> {
    pub name: Option<&'a str>,
    pub no_inherit: bool,
    pub not_valid: bool,
    /// It is asked for on a parent's account.
    pub is_inherited: bool,
}

impl<'a> NotNull<'a> {
    pub fn written(written: &'a ast::Constraint) -> Self {
        NotNull {
            name: written.name.as_deref(),
            no_inherit: written.no_inherit,
            not_valid: written.not_valid,
            is_inherited: false,
        }
    }
}

/// The columns of a table that are `NOT NULL` without a constraint.
fn unnamed<'a>(catalog: &'a Catalog, table: &'a Relation) -> impl Iterator<Item = usize> + 'a {
    let required = table.live_columns().filter(|(_, column)| column.not_null);
    required
        .map(|(position, _)| position)
        .filter(|&position| catalog.not_null(table.oid, position).is_none())
}

/// Whether a table or a domain was made under a version that did not list its `NOT NULL`, as this one does.
pub(super) fn has_unnamed(catalog: &Catalog, object: &Object, version: PostgresVersion) -> bool {
    if !object.names_not_nulls(version) {
        return false;
    }
    match object.as_relation() {
        Some(table) => {
            table.kind == RelationKind::Table && unnamed(catalog, table).next().is_some()
        }
        None => {
            let domain = object
                .as_type()
                .and_then(|defined| catalog.domain(defined.ty));
            domain.is_some_and(|domain| domain.not_null)
                && !catalog.constraints(object.oid()).any(|it| it.is_not_null())
        }
    }
}

pub(super) fn required_column(table: &Relation, column: &Ident) -> Result<usize> {
    if is_system_column(&column.name) {
        bail!(
            FEATURE_NOT_SUPPORTED,
            "cannot add not-null constraint on system column \"{}\"",
            column.name
        );
    }
    column_position(table, &column.name)
}

pub(super) fn partitioned_no_inherit() -> Error {
    error!(
        FEATURE_NOT_SUPPORTED,
        "not-null constraints on partitioned tables cannot be NO INHERIT"
    )
}

impl Editor<'_> {
    pub fn version(&self) -> PostgresVersion {
        self.runner.settings().postgres
    }

    pub fn names_not_nulls(&self) -> bool {
        self.version() >= PostgresVersion::V18
    }

    /// Makes up for what [`has_unnamed`] finds.
    pub fn name_not_nulls(&self, oid: Oid) -> Result<()> {
        let catalog = self.catalog();
        let Some(table) = catalog.relation(oid) else {
            return self.require_domain_values(oid, None);
        };
        self.lock(oid, TableMode::AccessExclusive)?;
        for position in unnamed(&catalog, table) {
            let name = &table.columns[position].name;
            let requires = |parent: &Arc<Relation>| {
                parent
                    .column_position(name)
                    .is_some_and(|it| parent.columns[it].not_null)
            };
            let is_inherited =
                table.columns[position].only_inherited && catalog.parents(table).any(requires);
            self.record_not_null(
                table,
                position,
                NotNull {
                    is_inherited,
                    ..NotNull::default()
                },
            )?;
        }
        Ok(())
    }

    /// Creates the constraint of one table, without looking at its rows.
    pub fn record_not_null(
        &self,
        table: &Relation,
        position: usize,
        wanted: NotNull,
    ) -> Result<Arc<Constraint>> {
        let is_free =
            |name: &&str| !wanted.is_inherited || self.find_constraint(table.oid, name).is_none();
        let name = match wanted.name.filter(is_free) {
            Some(name) => {
                self.check_constraint_name(table.oid, name)?;
                name.to_owned()
            }
            None => self.choose_constraint_name(
                table.schema,
                &table.name,
                &[&table.columns[position].name],
                "not_null",
            )?,
        };
        if !table.columns[position].not_null {
            self.set(table.oid, |table: &mut Relation| {
                table.columns[position].not_null = true
            })?;
        }
        let constraint = Arc::new(Constraint {
            validated: !wanted.not_valid,
            no_inherit: wanted.no_inherit,
            only_inherited: wanted.is_inherited,
            ..Constraint::not_null(self.new_oid()?, name, table.oid, vec![position])
        });
        self.create(Definition::Constraint(constraint.clone()))?;
        Ok(constraint)
    }

    /// Gives a column the constraint, and so the table's heirs, unless it has one that is as good.
    pub fn add_not_null(&self, table: Oid, position: usize, wanted: NotNull) -> Result<()> {
        stack::check()?;
        let table = self.relation(table)?;
        if wanted.no_inherit && table.is_partitioned() {
            return Err(partitioned_no_inherit());
        }
        if let Some(existing) = self.catalog().not_null(table.oid, position) {
            return self.merge_not_null(&table, existing, wanted);
        }
        if !wanted.not_valid && !table.columns[position].not_null {
            self.verify_not_null(&table, &[position])?;
        }
        let constraint = self.record_not_null(&table, position, wanted)?;
        if wanted.no_inherit {
            return Ok(());
        }
        self.pass_not_null_down(&table, &constraint)
    }

    fn pass_not_null_down(&self, table: &Relation, constraint: &Constraint) -> Result<()> {
        let given = NotNull {
            name: Some(&constraint.name),
            no_inherit: false,
            not_valid: !constraint.validated,
            is_inherited: true,
        };
        for heir in self.lock_heirs(table.oid, TableMode::AccessExclusive)? {
            self.require_owner(heir.oid)?;
            self.check_idle(&heir, "ALTER TABLE")?;
            if let Some(position) = heir.position_of(table, constraint.columns[0]) {
                self.add_not_null(heir.oid, position, given)?;
            }
        }
        Ok(())
    }

    fn merge_not_null(
        &self,
        table: &Relation,
        existing: &Constraint,
        wanted: NotNull,
    ) -> Result<()> {
        let subject = format!(
            "constraint \"{}\" on relation \"{}\"",
            existing.name, table.name
        );
        if existing.no_inherit != wanted.no_inherit {
            bail!(
                OBJECT_NOT_IN_PREREQUISITE_STATE,
                "cannot change NO INHERIT status of NOT NULL {subject}"
            );
        }
        if !existing.validated && !wanted.not_valid {
            bail!(
                OBJECT_NOT_IN_PREREQUISITE_STATE,
                "incompatible NOT VALID {subject}"
            );
        }
        if wanted.is_inherited {
            return Ok(());
        }
        if let Some(name) = wanted.name.filter(|name| *name != existing.name) {
            let error = error!(
                OBJECT_NOT_IN_PREREQUISITE_STATE,
                "cannot create not-null constraint \"{name}\""
            );
            return Err(error.detail(format!("The column has the not-null {subject} already.")));
        }
        self.set(existing.oid, |it: &mut Constraint| {
            it.only_inherited = false
        })
        .map(drop)
    }

    /// For a column of a new primary key.
    pub fn require_key_values(&self, table: &Relation, position: usize) -> Result<()> {
        let catalog = self.catalog();
        let Some(existing) = catalog.not_null(table.oid, position) else {
            if self.names_not_nulls() {
                self.add_not_null(table.oid, position, NotNull::default())?;
            }
            return Ok(());
        };
        let flaw = if existing.no_inherit {
            "NO INHERIT"
        } else if !existing.validated {
            "NOT VALID"
        } else {
            return Ok(());
        };
        let column = &table.columns[position].name;
        let error = error!(
            OBJECT_NOT_IN_PREREQUISITE_STATE,
            "cannot create primary key on column \"{column}\""
        );
        Err(error.detail(format!(
            "Its constraint \"{}\" is marked {flaw}.",
            existing.name
        )))
    }

    /// Applies an action to a table and its heirs if it concerns such a constraint, and says whether it did.
    pub fn alter_not_null(
        &self,
        table: &Arc<Relation>,
        action: &AlterAction,
        only: bool,
    ) -> Result<bool> {
        let catalog = self.catalog();
        let spares_heirs = only && catalog.has_heirs(table.oid);
        let named = |name| {
            self.find_constraint(table.oid, name)
                .filter(|it| it.is_not_null())
        };
        match action {
            AlterAction::AddConstraint(written) if let Written::NotNull(column) = &written.kind => {
                let position = required_column(table, column)?;
                if spares_heirs
                    && !written.no_inherit
                    && catalog.not_null(table.oid, position).is_none()
                {
                    return Err(must_reach_heirs("added to"));
                }
                self.add_not_null(table.oid, position, NotNull::written(written))?;
            }
            AlterAction::AlterColumn {
                name,
                change: ColumnChange::NotNull(is_required),
            } => {
                let position = column_position(table, name)?;
                match (catalog.not_null(table.oid, position), is_required) {
                    (None, _) if !self.names_not_nulls() => return Ok(false),
                    (None, false) => {}
                    (None, true) if spares_heirs && table.is_partitioned() => {
                        return Err(must_reach_heirs("added to"));
                    }
                    (None, true) => self.add_not_null(
                        table.oid,
                        position,
                        NotNull {
                            no_inherit: spares_heirs,
                            ..NotNull::default()
                        },
                    )?,
                    (Some(existing), true) => self.confirm_not_null(table, existing, only)?,
                    (Some(_), false) if is_identity(table, position) => {
                        bail!(
                            SYNTAX_ERROR,
                            "column \"{name}\" of relation \"{}\" is an identity column",
                            table.name
                        )
                    }
                    (Some(existing), false) => self.drop_not_null(table, existing, only)?,
                }
            }
            AlterAction::DropConstraint { name, .. } if let Some(constraint) = named(name) => {
                self.drop_not_null(table, &constraint, only)?
            }
            AlterAction::ValidateConstraint(name) if let Some(constraint) = named(name) => {
                self.validate_not_null(table, &constraint, only)?
            }
            AlterAction::RenameConstraint { from, to } if let Some(constraint) = named(from) => {
                self.rename_not_null(table, &constraint, to, only)?
            }
            AlterAction::AlterConstraint { name, change }
                if let (Some(constraint), None, None, Some(no_inherit)) = (
                    named(name),
                    change.deferral,
                    change.not_enforced,
                    change.no_inherit,
                ) =>
            {
                self.set_no_inherit(table, &constraint, no_inherit)?
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    /// `SET NOT NULL` of a column that has the constraint.
    fn confirm_not_null(
        &self,
        table: &Arc<Relation>,
        existing: &Constraint,
        only: bool,
    ) -> Result<()> {
        if existing.no_inherit && !only {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "cannot change NO INHERIT status of NOT NULL constraint \"{}\" on relation \"{}\"",
                existing.name,
                table.name
            );
        }
        if existing.only_inherited {
            self.set(existing.oid, |it: &mut Constraint| {
                it.only_inherited = false
            })?;
        }
        self.validate_not_null(table, existing, only)
    }

    fn validate_not_null(
        &self,
        table: &Arc<Relation>,
        constraint: &Constraint,
        only: bool,
    ) -> Result<()> {
        if constraint.validated {
            return Ok(());
        }
        let mut members = vec![table.clone()];
        if !constraint.no_inherit {
            members.extend(self.idle_descendants(table.oid, TableMode::ShareUpdateExclusive)?);
        }
        if only && members.len() > 1 {
            return Err(must_reach_heirs("validated on"));
        }
        for member in members {
            let catalog = self.catalog();
            let own = member
                .position_of(table, constraint.columns[0])
                .and_then(|it| catalog.not_null(member.oid, it));
            if let Some(own) = own.filter(|own| !own.validated) {
                self.verify_not_null(&member, &own.columns)?;
                self.set(own.oid, |it: &mut Constraint| it.validated = true)?;
            }
        }
        Ok(())
    }

    fn check_not_given(&self, table: &Relation, constraint: &Constraint, verb: &str) -> Result<()> {
        if !self
            .catalog()
            .constraint_givers(table, constraint)
            .is_empty()
        {
            bail!(
                INVALID_TABLE_DEFINITION,
                "cannot {verb} inherited constraint \"{}\" of relation \"{}\"",
                constraint.name,
                table.name
            );
        }
        Ok(())
    }

    fn drop_not_null(&self, table: &Relation, constraint: &Constraint, only: bool) -> Result<()> {
        self.check_not_given(table, constraint, "drop")?;
        let mut targets = vec![Target::Object(constraint.oid)];
        if !constraint.no_inherit {
            let column = &table.columns[constraint.columns[0]].name;
            targets.extend(self.lost_by_heirs(table.oid, Part::NotNull(column), only)?);
        }
        let catalog = self.catalog();
        for lost in targets
            .iter()
            .filter_map(|target| catalog.constraint(target.oid()))
        {
            let position = lost.columns[0];
            self.check_may_be_null(&*self.relation(lost.parent)?, position)?;
            self.set(lost.parent, |table: &mut Relation| {
                table.columns[position].not_null = false
            })?;
        }
        self.drop_targets(&targets, Dependents::Refuse)
    }

    fn check_may_be_null(&self, table: &Relation, position: usize) -> Result<()> {
        let catalog = self.catalog();
        let name = &table.columns[position].name;
        let covers = |index: Option<&Arc<Relation>>| {
            index
                .and_then(|it| it.as_index())
                .is_some_and(|index| key_columns(index).any(|key| key == position))
        };
        if covers(catalog.primary_index(table.oid)) {
            bail!(
                INVALID_TABLE_DEFINITION,
                "column \"{name}\" is in a primary key"
            );
        }
        if matches!(table.dump_only.replica_identity, ReplicaIdentity::Index(index) if covers(catalog.relation(index)))
        {
            bail!(
                INVALID_TABLE_DEFINITION,
                "column \"{name}\" is in index used as replica identity"
            );
        }
        if is_identity(table, position) {
            bail!(
                OBJECT_NOT_IN_PREREQUISITE_STATE,
                "column \"{name}\" of relation \"{}\" is an identity column",
                table.name
            );
        }
        Ok(())
    }

    /// Heirs follow if theirs has the same name.
    fn rename_not_null(
        &self,
        table: &Relation,
        constraint: &Constraint,
        to: &str,
        only: bool,
    ) -> Result<()> {
        self.check_not_given(table, constraint, "rename")?;
        if !constraint.no_inherit {
            for heir in self.idle_descendants(table.oid, TableMode::AccessExclusive)? {
                if only {
                    return Err(must_reach_heirs("renamed in"));
                }
                if self
                    .find_constraint(heir.oid, &constraint.name)
                    .is_some_and(|it| it.is_not_null())
                {
                    self.rename_constraint(heir.oid, &constraint.name, to)?;
                }
            }
        }
        self.rename_constraint(table.oid, &constraint.name, to)
    }

    /// Heirs gain the constraint, or keep it as their own.
    fn set_no_inherit(
        &self,
        table: &Relation,
        constraint: &Constraint,
        no_inherit: bool,
    ) -> Result<()> {
        if no_inherit && table.is_partitioned() {
            return Err(partitioned_no_inherit());
        }
        if no_inherit
            && !self
                .catalog()
                .constraint_givers(table, constraint)
                .is_empty()
        {
            bail!(
                OBJECT_NOT_IN_PREREQUISITE_STATE,
                "cannot alter inherited constraint \"{}\" on relation \"{}\"",
                constraint.name,
                table.name
            );
        }
        if constraint.no_inherit == no_inherit {
            return Ok(());
        }
        let changed = self.set(constraint.oid, |it: &mut Constraint| {
            it.no_inherit = no_inherit
        })?;
        if no_inherit {
            let column = &table.columns[constraint.columns[0]].name;
            self.lost_by_heirs(table.oid, Part::NotNull(column), true)
                .map(drop)
        } else {
            self.pass_not_null_down(table, &changed)
        }
    }
}

fn is_identity(table: &Relation, position: usize) -> bool {
    matches!(
        table.columns[position].default,
        Some(ColumnDefault::Identity { .. })
    )
}

fn must_reach_heirs(done: &str) -> Error {
    error!(
        INVALID_TABLE_DEFINITION,
        "constraint must be {done} child tables too"
    )
}
