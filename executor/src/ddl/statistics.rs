//! Defining statistics objects.

use std::sync::Arc;

use lockpoint_planner::ast::{CreateStatistics, Expr, ExprKind, QualifiedName, StatisticsDdl};
use lockpoint_planner::catalog::{
    Definition, IndexMethod, Relation, StatisticsKind, StatisticsObject,
};
use lockpoint_txn::TableMode;
use lockpoint_types::{Error, Oid, Result, SqlState, bail, error};

use super::Editor;
use super::lookup::is_absence;
use super::maintenance::holds_rows;
use super::naming::first_free;
use super::stored::Site;

const KEYS_MAX: usize = 8;

impl Editor<'_> {
    pub fn define_statistics(&self, statement: &StatisticsDdl) -> Result<()> {
        match statement {
            StatisticsDdl::Create(create) => self.create_statistics(create),
            StatisticsDdl::SetTarget {
                name,
                if_exists,
                target,
            } => self.set_statistics_target(name, *if_exists, *target),
        }
    }

    fn create_statistics(&self, create: &CreateStatistics) -> Result<()> {
        let table = self.open_own(&create.table, TableMode::ShareUpdateExclusive)?;
        if !holds_rows(&table) {
            bail!(
                WRONG_OBJECT_TYPE,
                "cannot define statistics for relation \"{}\"",
                table.name
            );
        }
        let (schema, name) = match &create.name {
            Some(name) => (self.creation_schema(name)?, name.name.clone()),
            None => {
                let words: Vec<_> = create.keys.iter().map(word_for).collect();
                (table.schema, self.free_statistics_name(&table, &words)?)
            }
        };
        if let Err(error) = self.claim_statistics_name(schema, &name) {
            return self.skip_if(
                create.if_not_exists && error.state() == SqlState::DUPLICATE_OBJECT,
                error,
            );
        }
        if create.keys.len() > KEYS_MAX {
            bail!(
                TOO_MANY_COLUMNS,
                "cannot have more than {KEYS_MAX} columns in statistics"
            );
        }
        let site = Site::IndexKey(&table);
        let mut columns = Vec::new();
        let mut expressions = Vec::new();
        for key in &create.keys {
            let key = self.bind(key, site)?;
            if create.keys.len() > 1
                && !self
                    .catalog()
                    .has_default_operator_class(IndexMethod::BTree, key.ty)
            {
                let ty = self
                    .runner
                    .with_planner(|context| context.type_name(key.ty));
                bail!(
                    FEATURE_NOT_SUPPORTED,
                    "type {ty} cannot be used in statistics because it has no default btree operator class"
                );
            }
            match key.as_column().map(|slot| slot.index()) {
                Some(position) if columns.contains(&position) => {
                    bail!(
                        DUPLICATE_COLUMN,
                        "duplicate column name in statistics definition"
                    )
                }
                Some(position) => columns.push(position),
                None => {
                    let sql = self.store_bound(&key, site)?;
                    if expressions.contains(&sql) {
                        bail!(
                            DUPLICATE_COLUMN,
                            "duplicate expression in statistics definition"
                        );
                    }
                    expressions.push(sql);
                }
            }
        }
        columns.sort_unstable();
        let kinds = match (columns.len(), expressions.len()) {
            (1, 0) => bail!(
                INVALID_OBJECT_DEFINITION,
                "extended statistics require at least 2 columns"
            ),
            (0, 1) if create.kinds.is_empty() => Vec::new(),
            (0, 1) => bail!(
                FEATURE_NOT_SUPPORTED,
                "statistics on a single expression cannot be given kinds"
            ),
            _ => kinds_named(&create.kinds)?,
        };
        self.create(Definition::Statistics(Arc::new(StatisticsObject {
            oid: self.new_oid()?,
            schema,
            name,
            table: table.oid,
            columns,
            expressions,
            kinds,
            target: -1,
        })))
    }

    fn free_statistics_name(&self, table: &Relation, words: &[&str]) -> Result<String> {
        first_free(&table.name, words, "stat", |name| {
            self.reserve_name(table.schema, name)?;
            Ok(self
                .catalog()
                .statistics_named(table.schema, name)
                .is_none())
        })
    }

    fn set_statistics_target(
        &self,
        name: &QualifiedName,
        if_exists: bool,
        target: i32,
    ) -> Result<()> {
        let target = self.statistics_target(target)?;
        let oid = match self.statistics_named(name) {
            Ok(oid) => oid,
            Err(error) => return self.skip_if(if_exists && is_absence(&error), error),
        };
        self.require_owner(oid)?;
        self.set(oid, |statistics: &mut StatisticsObject| {
            statistics.target = target
        })?;
        Ok(())
    }

    /// Gives a table that was made `LIKE` another the statistics objects of that one.
    pub fn copy_statistics(
        &self,
        model: &Arc<Relation>,
        table: Oid,
        with_comments: bool,
    ) -> Result<()> {
        let catalog = self.catalog();
        let table = self.relation(table)?;
        for original in catalog.statistics_on(model.oid) {
            let mut words: Vec<_> = original
                .columns
                .iter()
                .map(|&it| model.columns[it].name.as_str())
                .collect();
            let mut columns: Vec<_> = words
                .iter()
                .filter_map(|name| table.column_position(name))
                .collect();
            columns.sort_unstable();
            let mut expressions = Vec::new();
            for sql in &original.expressions {
                let written = self.as_written(sql, Site::IndexKey(model))?;
                expressions.push(self.store(&written, Site::IndexKey(&table))?);
                words.push("expr");
            }
            let name = self.free_statistics_name(&table, &words)?;
            let oid = self.new_oid()?;
            self.create(Definition::Statistics(Arc::new(StatisticsObject {
                oid,
                schema: table.schema,
                name,
                table: table.oid,
                columns,
                expressions,
                kinds: original.kinds.clone(),
                target: -1,
            })))?;
            if with_comments {
                let mut copy = self.check_out(oid)?;
                copy.comments = self.object(original.oid)?.comments.clone();
                self.install(copy);
            }
        }
        Ok(())
    }

    pub fn statistics_named(&self, name: &QualifiedName) -> Result<Oid> {
        let found = self.runner.with_planner(|context| {
            context.check_schema(name)?;
            context.search(name, |schema| {
                Some(context.catalog.statistics_named(schema, &name.name)?.oid)
            })
        })?;
        found.ok_or_else(|| {
            error!(
                UNDEFINED_OBJECT,
                "statistics object \"{name}\" does not exist"
            )
        })
    }

    pub fn claim_statistics_name(&self, schema: Oid, name: &str) -> Result<()> {
        self.reserve_name(schema, name)?;
        if self.catalog().statistics_named(schema, name).is_some() {
            bail!(
                DUPLICATE_OBJECT,
                "statistics object \"{name}\" already exists"
            );
        }
        Ok(())
    }
}

fn kinds_named(names: &[String]) -> Result<Vec<StatisticsKind>> {
    let mut kinds = StatisticsKind::ALL.to_vec();
    if let Some(unknown) = names
        .iter()
        .find(|name| kinds.iter().all(|kind| kind.name() != *name))
    {
        return Err(Error::syntax(format!(
            "unrecognized statistics kind \"{unknown}\""
        )));
    }
    kinds.retain(|kind| names.is_empty() || names.iter().any(|name| name == kind.name()));
    Ok(kinds)
}

/// What a key adds to the name of a statistics object that was given none.
fn word_for(key: &Expr) -> &str {
    match &key.kind {
        ExprKind::Column(names) => names.last().map_or("expr", String::as_str),
        _ => "expr",
    }
}
