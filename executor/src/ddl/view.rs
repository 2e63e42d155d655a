//! Views and materialized views.

use std::sync::Arc;

use lockpoint_planner::ast::{self, CreateView, Dml, Ident, QualifiedName};
use lockpoint_planner::bind::{self, Inputs};
use lockpoint_planner::catalog::{CheckOption, Column, Persistence, Relation, RelationKind, View};
use lockpoint_planner::plan::RelationUse;
use lockpoint_planner::stored::StoredSql;
use lockpoint_planner::tree::OutputColumn;
use lockpoint_txn::TableMode;
use lockpoint_types::{Error, Result, TypeCatalog, bail, error};

use super::Editor;
use super::editor::relation_exists;
use super::lookup::expect_kind;
use super::storage_options::storage_options;
use super::stored::Role;
use crate::runner::PlanCache;

pub(super) struct ViewQuery {
    pub sql: StoredSql,
    pub columns: Vec<OutputColumn>,
    pub reads_temporary: bool,
    pub is_updatable: bool,
}

/// Checks the options of a view, and returns its check option.
pub(super) fn check_option(options: &[(String, String)]) -> Result<Option<CheckOption>> {
    let mut found = None;
    for (name, value) in options {
        match (name.as_str(), value.to_ascii_lowercase().as_str()) {
            ("check_option", "local") => found = Some(CheckOption::Local),
            ("check_option", "cascaded") => found = Some(CheckOption::Cascaded),
            ("security_barrier" | "security_invoker", value)
                if crate::settings::boolean(value).is_some() => {}
            ("check_option" | "security_barrier" | "security_invoker", _) => {
                bail!(
                    INVALID_PARAMETER_VALUE,
                    "invalid value for option \"{name}\": {value}"
                )
            }
            _ => bail!(INVALID_PARAMETER_VALUE, "unrecognized parameter \"{name}\""),
        }
    }
    Ok(found)
}

impl Editor<'_> {
    /// Binds a query with the relations that it reads locked, and gives its first columns other names.
    pub fn view_query(&self, query: &ast::Query, names: &[Ident]) -> Result<ViewQuery> {
        let statement = Dml::Query(Box::new(query.clone()));
        let mut bound = loop {
            let epoch = self.runner.plan_epoch();
            let bound = self
                .runner
                .with_planner(|context| bind::statement(context, &statement, Inputs::default()))?;
            for &(relation, _) in &bound.relations {
                self.lock(relation, TableMode::AccessShare)?;
            }
            if self.runner.plan_epoch() == epoch {
                break bound;
            }
        };
        if bound
            .relations
            .iter()
            .any(|(_, used)| *used == RelationUse::Write)
        {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "views must not contain data-modifying statements in WITH"
            );
        }
        for (column, ident) in bound.query.columns.iter_mut().zip(names) {
            column.name.clone_from(&ident.name);
        }
        let catalog = self.catalog();
        let is_temporary = |&(oid, _): &_| {
            catalog
                .relation(oid)
                .is_some_and(|relation| relation.persistence == Persistence::Temporary)
        };
        Ok(ViewQuery {
            sql: self.store_query(&bound.query, Role::ViewQuery)?,
            reads_temporary: bound.relations.iter().any(is_temporary),
            columns: bound.query.columns.clone(),
            is_updatable: bind::is_simple_view(bound.query),
        })
    }

    pub fn create_view(&self, create: &CreateView) -> Result<()> {
        let query = self.view_query(&create.query, &create.columns)?;
        let columns = self.columns_of_query(&query.columns, &create.columns, false)?;
        let view = View {
            sql: query.sql,
            check_option: None,
        };
        let options = storage_options(&create.options, &RelationKind::View(view.clone()))?;
        let check_option = check_option(&options)?;
        if check_option.is_some() && !query.is_updatable {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "WITH CHECK OPTION is supported only on automatically updatable views"
            );
        }
        let kind = RelationKind::View(View {
            check_option,
            ..view
        });
        let name = &create.name.name;
        if query.reads_temporary && !create.temporary {
            self.notice(format!("view \"{name}\" will be a temporary view"));
        }
        let written = if create.temporary || query.reads_temporary {
            ast::Persistence::Temporary
        } else {
            ast::Persistence::Permanent
        };
        let (schema, persistence) = self.relation_home(&create.name, written)?;
        if self.claim_relation_name(schema, name)? {
            let oid = self.new_oid()?;
            let row_type = Some(self.new_row_type()?);
            return self
                .create_relation(Relation {
                    oid,
                    schema,
                    name: name.clone(),
                    kind,
                    persistence,
                    columns,
                    row_type,
                    storage: 0,
                    options,
                    dump_only: Default::default(),
                    row_security: Default::default(),
                    hierarchy: Default::default(),
                })
                .map(drop);
        }
        let existing = self
            .catalog()
            .relation_named(schema, name)
            .cloned()
            .filter(|_| create.or_replace)
            .ok_or_else(|| relation_exists(name))?;
        self.require_to_replace(existing.oid)?;
        expect_kind(&existing, ast::RelationKind::View)?;
        self.lock(existing.oid, TableMode::AccessExclusive)?;
        self.check_idle(&existing, "CREATE OR REPLACE VIEW")?;
        self.edit(existing.oid, |view: &mut Relation| {
            self.check_replacement(&view.columns, &columns)?;
            view.columns
                .extend_from_slice(&columns[view.columns.len()..]);
            view.kind = kind;
            view.options = options;
            Ok(())
        })
        .map(drop)
    }

    /// Others may depend on a view's columns, so a new definition can only add to them.
    fn check_replacement(&self, old: &[Column], new: &[Column]) -> Result<()> {
        if new.len() < old.len() {
            bail!(INVALID_TABLE_DEFINITION, "cannot drop columns from view");
        }
        let type_name = |column: &Column| self.catalog().type_name(column.ty, column.typmod);
        for (old, new) in old.iter().zip(new) {
            if old.name != new.name {
                bail!(
                    INVALID_TABLE_DEFINITION,
                    "cannot change name of view column \"{}\" to \"{}\"",
                    old.name,
                    new.name
                );
            }
            if (old.ty, old.typmod) != (new.ty, new.typmod) {
                bail!(
                    INVALID_TABLE_DEFINITION,
                    "cannot change data type of view column \"{}\" from {} to {}",
                    old.name,
                    type_name(old),
                    type_name(new)
                );
            }
            if old.collation != new.collation {
                bail!(
                    INVALID_TABLE_DEFINITION,
                    "cannot change collation of view column \"{}\"",
                    old.name
                );
            }
        }
        Ok(())
    }

    /// `CONCURRENTLY` keeps readers out as well, since the rows are replaced and not compared.
    pub fn refresh(&self, name: &QualifiedName, concurrently: bool, with_data: bool) -> Result<()> {
        let view = self.open_to_maintain(name)?;
        self.as_owner_of(view.oid, || {
            self.refresh_view(view.clone(), concurrently, with_data)
        })
    }

    fn refresh_view(&self, view: Arc<Relation>, concurrently: bool, with_data: bool) -> Result<()> {
        let RelationKind::MaterializedView { sql, populated } = &view.kind else {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "\"{}\" is not a materialized view",
                view.name
            );
        };
        if concurrently {
            self.check_concurrent_refresh(&view, *populated, with_data)?;
        }
        self.check_idle(&view, "REFRESH MATERIALIZED VIEW")?;
        self.set(view.oid, |view: &mut Relation| {
            view.kind = RelationKind::MaterializedView {
                sql: sql.clone(),
                populated: with_data,
            }
        })?;
        let emptied = self.replace_storage(view.oid)?;
        if with_data {
            let statement = Dml::Stored(sql.clone());
            // Its rows are those that its owner may see, whoever asks for them.
            self.runner.acting_as_owner_of(view.oid, || {
                let plan = PlanCache::default().locked(self.runner, |context| {
                    lockpoint_planner::plan_statement(context, &statement, Inputs::default())
                });
                self.fill(
                    &emptied,
                    &plan.map_err(Error::without_position)?,
                    Vec::new(),
                )
            })?;
        }
        self.rebuild_indexes(view.oid)
    }

    fn check_concurrent_refresh(
        &self,
        view: &Arc<Relation>,
        populated: bool,
        with_data: bool,
    ) -> Result<()> {
        if !populated {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "CONCURRENTLY cannot be used when the materialized view is not populated"
            );
        }
        if !with_data {
            bail!(
                SYNTAX_ERROR,
                "CONCURRENTLY and WITH NO DATA options cannot be used together"
            );
        }
        if !self
            .catalog()
            .indexes(view.oid)
            .filter_map(|index| index.as_index())
            .filter(|index| index.unique && index.predicate.is_none())
            .any(|index| super::index::key_columns(index).count() == index.keys.len())
        {
            return Err(error!(
                OBJECT_NOT_IN_PREREQUISITE_STATE,
                "cannot refresh materialized view \"{}\" concurrently", view.name
            )
            .hint("Create a unique index with no WHERE clause on one or more columns of the materialized view."));
        }
        Ok(())
    }
}
