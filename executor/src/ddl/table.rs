//! `CREATE TABLE`, with `LIKE`, and `CREATE TABLE AS`.

use std::rc::Rc;
use std::sync::Arc;

use lockpoint_planner::ast::{
    self, ConstraintKind as Written, CreateTable, CreateTableAs, Ident, Including, NewTable,
    OnCommit, TableElement, TableSource,
};
use lockpoint_planner::catalog::{
    Column, ColumnDefault, Constraint, ConstraintKind, Definition, Persistence, Relation,
    RelationKind,
};
use lockpoint_planner::plan::{Command, Plan};
use lockpoint_planner::stored::StoredSql;
use lockpoint_planner::tree::OutputColumn;
use lockpoint_txn::TableMode;
use lockpoint_types::{PostgresVersion, Result, Value, bail};

use super::Editor;
use super::column::check_names;
use super::storage_options::storage_options;
use super::stored::Site;

/// Where a column of a new table comes from.
enum Origin<'a> {
    Inherited,
    Written(&'a ast::ColumnDefinition),
    Like(Arc<Relation>, usize, Including),
}

/// An expression of `model`, over the columns of a table that is `LIKE` it.
pub(super) fn copied_sql(sql: &StoredSql, model: &Relation, copy: &Relation) -> StoredSql {
    sql.moved(model.oid, copy.oid, |position| {
        copy.column_position(&model.columns[position].name)
            .unwrap_or(position)
    })
}

impl Editor<'_> {
    /// A table without columns or storage, not yet in the catalog. `None` if it exists and that is tolerated.
    fn new_table(&self, table: &NewTable) -> Result<Option<Relation>> {
        let Some((schema, persistence)) =
            self.place_relation(&table.name, table.persistence, table.if_not_exists)?
        else {
            return Ok(None);
        };
        let oid = self.new_oid()?;
        match table.on_commit {
            Some(_) if persistence != Persistence::Temporary => {
                bail!(
                    INVALID_TABLE_DEFINITION,
                    "ON COMMIT can only be used on temporary tables"
                )
            }
            Some(action @ (OnCommit::DeleteRows | OnCommit::Drop)) => {
                super::temporary::add_on_commit_action(self.runner, oid, action)
            }
            Some(OnCommit::PreserveRows) | None => {}
        }
        Ok(Some(Relation {
            oid,
            schema,
            name: table.name.name.clone(),
            kind: RelationKind::Table,
            persistence,
            columns: Vec::new(),
            row_type: Some(self.new_row_type()?),
            storage: 0,
            options: storage_options(&table.storage_options, &RelationKind::Table)?,
            dump_only: Default::default(),
            row_security: Default::default(),
            hierarchy: Default::default(),
        }))
    }

    pub fn create_table(&self, create: &CreateTable) -> Result<()> {
        let Some(mut table) = self.new_table(&create.table)? else {
            return Ok(());
        };
        match (&create.partition_by, table.options.first()) {
            (Some(_), Some((name, _))) => {
                bail!(INVALID_PARAMETER_VALUE, "unrecognized parameter \"{name}\"")
            }
            (Some(_), None) => {}
            (None, _) => table.storage = self.create_storage()?,
        }
        if create.partition_by.is_some()
            && table.persistence == Persistence::Unlogged
            && self.version() >= PostgresVersion::V18
        {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "partitioned tables cannot be unlogged"
            );
        }
        let parents = self.open_parents(&table, create)?;
        table.hierarchy.parents = parents.iter().map(|parent| parent.oid).collect();
        let inherited = self.inherited_columns(&parents)?;
        let mut origins = Vec::new();
        let mut constraints = Vec::new();
        let mut models = Vec::new();
        let mut not_nulls = Vec::new();
        for element in &create.elements {
            match element {
                TableElement::Column(definition) => {
                    table.columns.push(self.bare_column(definition)?);
                    origins.push(Origin::Written(definition));
                    constraints.extend(&definition.constraints);
                    not_nulls.extend(self.column_mentions(definition));
                }
                TableElement::ColumnOptions(definition) => {
                    table
                        .columns
                        .push(partition_column(&inherited, definition, self.version())?);
                    origins.push(Origin::Written(definition));
                    constraints.extend(&definition.constraints);
                    not_nulls.extend(self.column_mentions(definition));
                }
                TableElement::Constraint(constraint) => constraints.push(constraint),
                TableElement::Like { source, including } => {
                    let model = self.open(source, TableMode::AccessShare)?;
                    self.require_to_copy(&model)?;
                    if matches!(
                        model.kind,
                        RelationKind::Index(_) | RelationKind::Sequence(_)
                    ) {
                        bail!(
                            WRONG_OBJECT_TYPE,
                            "relation \"{}\" is invalid in LIKE clause",
                            model.name
                        );
                    }
                    for (position, column) in model.live_columns() {
                        table.columns.push(Column {
                            default: None,
                            is_virtual: column.is_virtual && including.generated,
                            missing: None,
                            options: Vec::new(),
                            only_inherited: false,
                            tuning: column.tuning.copied(*including),
                            ..column.clone()
                        });
                        origins.push(Origin::Like(model.clone(), position, *including));
                    }
                    not_nulls.extend(self.model_mentions(&model));
                    models.push((model, *including));
                }
            }
        }
        check_names(&table.columns, true)?;
        let origins = self.put_inherited_first(&mut table, origins, inherited)?;
        let table = self.create_relation(table)?;
        self.add_value_sources(&table, &origins)?;
        self.inherit_checks(table.oid)?;
        if let Some(partition_by) = &create.partition_by {
            self.set_partition_key(table.oid, partition_by)?;
        }
        let model_oids: Vec<_> = models.iter().map(|(model, _)| model.oid).collect();
        self.add_first_not_nulls(table.oid, not_nulls, &constraints, &model_oids)?;
        constraints.retain(|it| !matches!(it.kind, Written::NotNull(_)));
        if let (Some(bound), [parent]) = (&create.bound, &parents[..]) {
            self.place_new_partition(parent, &table, bound)?;
        }
        // A foreign key may refer to a key of its own table that `LIKE` brings.
        let (foreign_keys, constraints) = constraints
            .into_iter()
            .partition(|it| matches!(it.kind, Written::ForeignKey(_)));
        self.add_first_constraints(table.oid, constraints)?;
        for (model, including) in &models {
            self.copy_constraints(model, table.oid, *including)?;
            if including.comments {
                self.copy_constraint_comments(model, table.oid, *including)?;
            }
            if including.statistics {
                self.copy_statistics(model, table.oid, including.comments)?;
            }
        }
        self.add_first_constraints(table.oid, foreign_keys)
    }

    /// A column that the table both declares and inherits stands among the inherited. Returns the origins in the new order.
    fn put_inherited_first<'o>(
        &self,
        table: &mut Relation,
        declared: Vec<Origin<'o>>,
        inherited: Vec<Column>,
    ) -> Result<Vec<Origin<'o>>> {
        let mut origins: Vec<_> = inherited.iter().map(|_| Origin::Inherited).collect();
        let inherited_count = inherited.len();
        let own = std::mem::replace(&mut table.columns, inherited);
        for (column, origin) in own.into_iter().zip(declared) {
            match table.columns[..inherited_count]
                .iter()
                .position(|given| given.name == column.name)
            {
                Some(position) if column.only_inherited => {
                    (table.columns[position], origins[position]) = (column, origin)
                }
                Some(position) => {
                    self.merge_column(&mut table.columns[position], column)?;
                    origins[position] = origin;
                }
                None => {
                    table.columns.push(column);
                    origins.push(origin);
                }
            }
        }
        check_names(&table.columns, true).map(|()| origins)
    }

    fn add_value_sources(&self, table: &Arc<Relation>, origins: &[Origin]) -> Result<()> {
        let mut object = self.check_out(table.oid)?;
        let mut complete = Relation::clone(table);
        for (position, origin) in origins.iter().enumerate() {
            let own = match origin {
                Origin::Inherited => None,
                Origin::Written(definition) => self.value_source(table, position, definition)?,
                Origin::Like(model, original, including) => {
                    let comment = self
                        .object(model.oid)?
                        .comments
                        .get(&(original + 1))
                        .filter(|_| including.comments)
                        .cloned();
                    object
                        .comments
                        .extend(comment.map(|comment| (position + 1, comment)));
                    match &model.columns[*original].default {
                        default @ Some(ColumnDefault::Expression(_)) if including.defaults => {
                            default.clone()
                        }
                        Some(ColumnDefault::Generated(sql)) if including.generated => {
                            Some(ColumnDefault::Generated(copied_sql(sql, model, table)))
                        }
                        &Some(ColumnDefault::Identity { sequence, always })
                            if including.identity =>
                        {
                            let options = super::sequence::options_of(&*self.relation(sequence)?);
                            Some(self.identity(
                                table,
                                position,
                                &ast::Identity { always, options },
                            )?)
                        }
                        _ => None,
                    }
                }
            };
            let is_overridden = own.is_some()
                || matches!(origin, Origin::Written(definition) if definition.source.is_some());
            complete.columns[position].default =
                if self.overrides_generation(table, position, own.as_ref())? {
                    own
                } else {
                    self.inherited_default(table, position, is_overridden)?
                        .or(own)
                };
        }
        object.definition = Definition::Relation(Arc::new(complete));
        self.put(object)
    }

    /// In the order in which PostgreSQL makes them, which decides the names that they get.
    fn add_first_constraints(
        &self,
        table: lockpoint_types::Oid,
        mut constraints: Vec<&ast::Constraint>,
    ) -> Result<()> {
        constraints.sort_by_key(|constraint| match constraint.kind {
            Written::Check(_) => 0,
            Written::Key { primary: true, .. } => 1,
            _ => 2,
        });
        let mut distinct = Vec::<ast::Constraint>::new();
        for constraint in constraints {
            if let Written::KeyUsingIndex { .. } = constraint.kind {
                bail!(
                    FEATURE_NOT_SUPPORTED,
                    "cannot use an existing index in CREATE TABLE"
                );
            }
            match distinct
                .iter_mut()
                .find(|earlier| repeats_key(constraint, earlier))
            {
                Some(earlier) => earlier.name = earlier.name.take().or(constraint.name.clone()),
                // A new table has no rows that could break a constraint.
                None => distinct.push(ast::Constraint {
                    not_valid: false,
                    ..constraint.clone()
                }),
            }
        }
        for constraint in &distinct {
            self.add_constraint(table, constraint)?;
        }
        Ok(())
    }

    fn copy_constraints(
        &self,
        model: &Relation,
        table: lockpoint_types::Oid,
        including: Including,
    ) -> Result<()> {
        let catalog = self.catalog();
        for constraint in catalog
            .constraints(model.oid)
            .filter(|_| including.constraints)
        {
            if let ConstraintKind::Check(sql) = &constraint.kind {
                let table = self.relation(table)?;
                let sql = copied_sql(sql, model, &table);
                if self
                    .merge_with_inherited(
                        &table,
                        &constraint.name,
                        &sql,
                        constraint.no_inherit,
                        constraint.not_enforced,
                    )?
                    .is_some()
                {
                    continue;
                }
                self.check_constraint_name(table.oid, &constraint.name)?;
                let columns = self.columns_read(&self.bind_stored(&sql, Site::Check(&table))?);
                let copy = Constraint {
                    oid: self.new_oid()?,
                    parent: table.oid,
                    kind: ConstraintKind::Check(sql),
                    columns,
                    validated: !constraint.not_enforced,
                    only_inherited: false,
                    ..Constraint::clone(constraint)
                };
                self.create(Definition::Constraint(Arc::new(copy)))?;
            }
        }
        if including.indexes {
            for index in catalog.indexes(model.oid) {
                let copy = self.copy_index(model, index, table)?;
                if including.comments {
                    self.copy_comments(index.oid, copy.oid)?;
                }
            }
        }
        Ok(())
    }

    /// For the checks and `NOT NULL` constraints that `LIKE` has brought, which keep their names.
    fn copy_constraint_comments(
        &self,
        model: &Relation,
        table: lockpoint_types::Oid,
        including: Including,
    ) -> Result<()> {
        for original in self.catalog().constraints(model.oid) {
            let is_copied = original.is_not_null()
                || (including.constraints && matches!(original.kind, ConstraintKind::Check(_)));
            if let Some(copy) = self
                .find_constraint(table, &original.name)
                .filter(|_| is_copied)
            {
                self.copy_comments(original.oid, copy.oid)?;
            }
        }
        Ok(())
    }

    fn copy_comments(
        &self,
        original: lockpoint_types::Oid,
        copy: lockpoint_types::Oid,
    ) -> Result<()> {
        let mut copy = self.check_out(copy)?;
        copy.comments = self.object(original)?.comments.clone();
        self.put(copy)
    }

    /// Returns the number of rows, if the command tag is to have one.
    pub fn create_table_as(
        &self,
        create: &CreateTableAs,
        source: Option<(&Rc<Plan>, Vec<Value>)>,
    ) -> Result<Option<u64>> {
        let Some(mut table) = self.new_table(&create.table)? else {
            return Ok(None);
        };
        table.storage = self.create_storage()?;
        if let (true, TableSource::Query(query)) = (create.materialized_view, &create.source) {
            if source
                .as_ref()
                .is_some_and(|(_, parameters)| !parameters.is_empty())
            {
                bail!(
                    FEATURE_NOT_SUPPORTED,
                    "materialized views may not be defined using bound parameters"
                );
            }
            let view = self.view_query(query, &create.columns)?;
            if view.reads_temporary {
                bail!(
                    FEATURE_NOT_SUPPORTED,
                    "materialized views must not use temporary tables or views"
                );
            }
            table.kind = RelationKind::MaterializedView {
                sql: view.sql,
                populated: create.with_data,
            };
            if !create.with_data {
                // Not planned, since it may read other materialized views that have no data yet.
                table.columns = self.columns_of_query(&view.columns, &create.columns, true)?;
                return self.create_relation(table).map(|_| None);
            }
        }
        let (plan, parameters) = match (&create.source, source) {
            (_, Some((plan, parameters))) => (plan.clone(), parameters),
            (TableSource::Query(query), None) => (
                self.runner.plan_once(&ast::Dml::Query(query.clone()))?,
                Vec::new(),
            ),
            (TableSource::Execute(execute), None) => {
                let (prepared, parameters) = self.runner.arguments_of(execute)?;
                let plan = self
                    .runner
                    .plan_of(&prepared)?
                    .filter(|plan| plan.command == Command::Select);
                (
                    plan.ok_or_else(|| {
                        lockpoint_types::error!(
                            WRONG_OBJECT_TYPE,
                            "prepared statement is not a SELECT"
                        )
                    })?,
                    parameters,
                )
            }
        };
        table.columns = self.columns_of_query(
            plan.columns.as_deref().unwrap_or_default(),
            &create.columns,
            true,
        )?;

        let table = self.create_relation(table)?;
        match (create.with_data, &create.source) {
            (true, _) => self.fill(&table, &plan, parameters).map(Some),
            (false, TableSource::Execute(_)) => Ok(Some(0)),
            (false, TableSource::Query(_)) => Ok(None),
        }
    }

    /// The columns of a relation that a query defines, the first of them renamed.
    pub fn columns_of_query(
        &self,
        output: &[OutputColumn],
        names: &[Ident],
        has_system_columns: bool,
    ) -> Result<Vec<Column>> {
        if names.len() > output.len() {
            bail!(SYNTAX_ERROR, "too many column names were specified");
        }
        let mut columns = Vec::new();
        for (position, column) in output.iter().enumerate() {
            let name = names
                .get(position)
                .map_or(&column.name, |ident| &ident.name);
            self.check_storable(name, column.ty)?;
            if column.collation == lockpoint_types::collation::UNDETERMINED {
                bail!(
                    INDETERMINATE_COLLATION,
                    "no collation was derived for column \"{name}\""
                );
            }
            columns.push(Column {
                collation: column.collation,
                ..Column::new(name, column.ty, column.typmod)
            });
        }
        check_names(&columns, has_system_columns).map(|()| columns)
    }
}

/// A column of the parent, with what a partition adds to it.
fn partition_column(
    inherited: &[Column],
    options: &ast::ColumnDefinition,
    version: PostgresVersion,
) -> Result<Column> {
    let name = &options.name.name;
    let Some(column) = inherited.iter().find(|column| column.name == *name) else {
        bail!(UNDEFINED_COLUMN, "column \"{name}\" does not exist");
    };
    let is_virtual = match options.source {
        Some(ast::ValueSource::Generated { is_virtual, .. }) => is_virtual,
        _ => column.is_virtual,
    };
    if is_virtual != column.is_virtual {
        bail!(
            INVALID_COLUMN_DEFINITION,
            "column \"{name}\" is not generated in the same way as its parent's"
        );
    }
    let is_refused = match options.source {
        Some(ast::ValueSource::Identity(_)) => true,
        Some(ast::ValueSource::Generated { .. }) => version < PostgresVersion::V16,
        _ => false,
    };
    if is_refused {
        bail!(
            FEATURE_NOT_SUPPORTED,
            "identity and generated columns are not supported on partitions"
        );
    }
    Ok(Column {
        not_null: column.not_null || options.not_null == Some(true),
        ..column.clone()
    })
}

/// Whether a `UNIQUE` constraint says nothing that an earlier key does not.
fn repeats_key(later: &ast::Constraint, earlier: &ast::Constraint) -> bool {
    let names = |idents: &[Ident]| {
        idents
            .iter()
            .map(|ident| ident.name.clone())
            .collect::<Vec<_>>()
    };
    let essence = |constraint: &ast::Constraint| match &constraint.kind {
        Written::Key {
            columns,
            without_overlaps,
            nulls_not_distinct,
            parameters,
            ..
        } => Some((
            names(columns),
            names(&parameters.include),
            *without_overlaps,
            *nulls_not_distinct,
            constraint.deferral,
        )),
        _ => None,
    };
    matches!(later.kind, Written::Key { primary: false, .. }) && essence(later) == essence(earlier)
}
