//! The definitions of views, constraints, indexes and triggers, as the `pg_get_*def` functions print them.

use std::sync::Arc;

use lockpoint_types::identifier::quote;
use lockpoint_types::{Error, Oid, Result, Type, TypeCatalog};

use super::Parentheses;
use super::expr::without_implicit_casts;
use crate::bind::{self, Inputs, Place};
use crate::catalog::{
    Constraint, ConstraintKind, ForeignKey, Index, IndexKey, IndexMethod, KeySource,
    ReferentialAction, Relation, RelationKind, Trigger, TriggerEvent,
};
use crate::stored::StoredSql;
use crate::tree::{Expr, ExprKind, Query, Spelling};
use crate::{Context, ast};

/// Prints what the catalog keeps. Stored SQL is bound and printed anew, so its names suit the reader's search path.
#[derive(Clone, Copy)]
pub struct Definitions<'a> {
    pub cx: Context<'a>,
    pub parentheses: Parentheses,
}

impl<'a> Definitions<'a> {
    pub fn new(cx: Context<'a>, pretty: bool) -> Self {
        Definitions {
            cx,
            parentheses: if pretty {
                Parentheses::WhereNeeded
            } else {
                Parentheses::Always
            },
        }
    }

    pub fn expression(&self, sql: &StoredSql, place: Place) -> Result<String> {
        super::expression_with(self.cx, &self.bind(sql, place)?, place, self.parentheses)
    }

    fn bind(&self, sql: &StoredSql, place: Place) -> Result<Expr> {
        bind::stored_expression(self.cx, sql, place, None)
    }

    /// The query of a view or a materialized view, bound, with the columns' present names.
    pub fn view_query(&self, view: &Relation) -> Result<Option<Query>> {
        let sql = match &view.kind {
            RelationKind::View(view) => &view.sql,
            RelationKind::MaterializedView { sql, .. } => sql,
            _ => return Ok(None),
        };
        let mut query =
            bind::statement(self.cx, &ast::Dml::Stored(sql.clone()), Inputs::default())?.query;
        for (output, column) in query.columns.iter_mut().zip(&view.columns) {
            output.name.clone_from(&column.name);
        }
        Ok(Some(query))
    }

    pub fn view(&self, view: &Relation) -> Result<Option<String>> {
        let print = |query| Ok(super::query_with(self.cx, &query, self.parentheses)? + ";");
        self.view_query(view)?.map(print).transpose()
    }

    pub fn constraint(&self, constraint: &Constraint) -> Result<String> {
        let mut sql = match &constraint.kind {
            ConstraintKind::Check(_) => {
                format!("CHECK ({})", self.check(constraint)?.unwrap_or_default())
            }
            ConstraintKind::NotNull => match self.cx.catalog.relation(constraint.parent) {
                Some(table) => format!("NOT NULL {}", column_list(table, &constraint.columns)),
                None => "NOT NULL".to_owned(),
            },
            ConstraintKind::PrimaryKey { index } => {
                format!("PRIMARY KEY {}", self.unique_key(constraint, *index)?)
            }
            ConstraintKind::Unique { index } => {
                format!("UNIQUE {}", self.unique_key(constraint, *index)?)
            }
            ConstraintKind::Exclusion { index, .. } if constraint.is_temporal_key() => {
                let kind = if constraint.is_primary_key() {
                    "PRIMARY KEY"
                } else {
                    "UNIQUE"
                };
                format!("{kind} {}", self.unique_key(constraint, *index)?)
            }
            ConstraintKind::Exclusion { index, operators } => {
                let relation = self.relation(*index)?;
                format!("EXCLUDE {}", self.index_body(relation, Some(operators))?)
            }
            ConstraintKind::ForeignKey(key) => self.foreign_key(constraint, key)?,
        };
        let clauses = [
            (constraint.no_inherit, " NO INHERIT"),
            (constraint.deferrable, " DEFERRABLE"),
            (constraint.initially_deferred, " INITIALLY DEFERRED"),
            (constraint.not_enforced, " NOT ENFORCED"),
            (
                !constraint.validated && !constraint.not_enforced,
                " NOT VALID",
            ),
        ];
        sql.extend(
            clauses
                .into_iter()
                .filter_map(|(applies, clause)| applies.then_some(clause)),
        );
        Ok(sql)
    }

    /// The condition of a check, of a table or of a domain.
    pub fn check(&self, constraint: &Constraint) -> Result<Option<String>> {
        let ConstraintKind::Check(sql) = &constraint.kind else {
            return Ok(None);
        };
        let place = match self.cx.catalog.domain(Type(constraint.parent)) {
            Some(domain) => Place::DomainCheck(domain.base, domain.typmod),
            None => Place::Check(self.relation(constraint.parent)?),
        };
        self.expression(sql, place).map(Some)
    }

    fn unique_key(&self, constraint: &Constraint, index: Oid) -> Result<String> {
        let (index, table) = self.index_and_table(self.relation(index)?)?;
        let nulls = if index.nulls_distinct {
            ""
        } else {
            "NULLS NOT DISTINCT "
        };
        let overlaps = if constraint.is_temporal_key() {
            " WITHOUT OVERLAPS"
        } else {
            ""
        };
        Ok(format!(
            "{nulls}({}{overlaps}){}",
            column_list(table, &constraint.columns),
            included(table, index)
        ))
    }

    fn foreign_key(&self, constraint: &Constraint, key: &ForeignKey) -> Result<String> {
        let table = self.relation(constraint.parent)?;
        let referenced = self.relation(key.referenced_table)?;
        let side = |table, columns: &[usize]| match columns.split_last() {
            Some((&period, others)) if constraint.temporal.is_some() => format!(
                "{}, PERIOD {}",
                column_list(table, others),
                column_list(table, &[period])
            ),
            _ => column_list(table, columns),
        };
        let mut sql = format!(
            "FOREIGN KEY ({}) REFERENCES {}({}){}",
            side(table, &constraint.columns),
            self.cx.relation_sql(referenced),
            side(referenced, &key.referenced_columns),
            if key.match_full { " MATCH FULL" } else { "" },
        );
        for (event, action) in [("UPDATE", key.on_update), ("DELETE", key.on_delete)] {
            if action != ReferentialAction::NoAction {
                sql += &format!(" ON {event} {}", action.sql());
            }
        }
        if !key.delete_sets.is_empty() {
            sql += &format!(" ({})", column_list(table, &key.delete_sets));
        }
        Ok(sql)
    }

    pub fn index(&self, relation: &Relation) -> Result<String> {
        let (index, table) = self.index_and_table(relation)?;
        let is_unique = index.unique || self.cx.catalog.temporal_key_of(relation.oid).is_some();
        let unique = if is_unique { "UNIQUE " } else { "" };
        let name = quote(&relation.name);
        let only = if relation.is_partitioned() {
            "ONLY "
        } else {
            ""
        };
        Ok(format!(
            "CREATE {unique}INDEX {name} ON {only}{} {}",
            self.table_name(table),
            self.index_body(relation, None)?
        ))
    }

    /// From `USING` onwards. With `operators`, as an exclusion constraint has it.
    fn index_body(&self, relation: &Relation, operators: Option<&[String]>) -> Result<String> {
        let (index, table) = self.index_and_table(relation)?;
        let mut keys = Vec::new();
        for position in 0..index.keys.len() {
            let extension = self
                .cx
                .catalog
                .base_type(relation.columns[position].ty)
                .extension();
            let operator = match operators {
                Some(operators) => format!(
                    " WITH {}",
                    self.cx.operator_sql(&operators[position], extension)
                ),
                None => String::new(),
            };
            keys.push(
                self.index_column(relation, position)?
                    + &self.key_options(relation, position)?
                    + &operator,
            );
        }
        let mut sql = format!(
            "USING {} ({}){}",
            index.method.name(),
            keys.join(", "),
            included(table, index)
        );
        if !index.nulls_distinct {
            sql += " NULLS NOT DISTINCT";
        }
        if !relation.options.is_empty() {
            let options = relation.options.iter().map(|(name, value)| {
                if quote(value) == value.as_str() {
                    format!("{}={value}", quote(name))
                } else {
                    format!("{}={}", quote(name), string(value))
                }
            });
            sql += &format!(" WITH ({})", options.collect::<Vec<_>>().join(", "));
        }
        if let Some(predicate) = &index.predicate {
            let predicate = self.expression(predicate, Place::IndexPredicate(table))?;
            sql += &if operators.is_some() {
                format!(" WHERE ({predicate})")
            } else {
                format!(" WHERE {predicate}")
            };
        }
        Ok(sql)
    }

    /// A key or an included column, counted from 0. Empty if the index has fewer.
    pub fn index_column(&self, relation: &Relation, position: usize) -> Result<String> {
        let (index, table) = self.index_and_table(relation)?;
        match index.keys.get(position) {
            Some(key) => self.key_source(table, &key.source),
            None => {
                let included = index.include.get(position - index.keys.len());
                Ok(column_list(table, included.copied().as_slice()))
            }
        }
    }

    /// A column of an index's key or of a partition key.
    pub fn key_source(&self, table: &Arc<Relation>, source: &KeySource) -> Result<String> {
        let sql = match source {
            KeySource::Expression(sql) => sql,
            KeySource::Column(column) => return Ok(column_list(table, &[*column])),
        };
        self.key_expression(sql, table)
    }

    /// An expression where a column could stand, so in parentheses unless it looks like a call.
    pub fn key_expression(&self, sql: &StoredSql, table: &Arc<Relation>) -> Result<String> {
        let key = self.bind(sql, Place::IndexKey(table))?;
        let text = super::expression_with(self.cx, &key, Place::IndexKey(table), self.parentheses)?;
        let looks_like_call = match &without_implicit_casts(&key).kind {
            ExprKind::Call(call) => call.spelling != Spelling::Operator,
            ExprKind::Cast { is_call, .. } => is_call.0,
            ExprKind::Coalesce(_) | ExprKind::NullIf(..) | ExprKind::Extreme { .. } => true,
            _ => false,
        };
        Ok(if looks_like_call {
            text
        } else {
            format!("({text})")
        })
    }

    /// A key's collation, class and order, where they are not the defaults.
    fn key_options(&self, relation: &Relation, position: usize) -> Result<String> {
        let (index, table) = self.index_and_table(relation)?;
        Ok(self.options_of(
            table,
            index.method,
            &index.keys[position],
            relation.columns[position].ty,
        ))
    }

    pub(super) fn options_of(
        &self,
        table: &Relation,
        method: IndexMethod,
        key: &IndexKey,
        ty: Type,
    ) -> String {
        let catalog = self.cx.catalog;
        let own_collation = match key.source {
            KeySource::Column(column) => catalog.column_collation(&table.columns[column]),
            KeySource::Expression(_) => catalog.type_collation(ty),
        };
        let mut sql = String::new();
        if let Some(collation) = catalog
            .collation(key.collation)
            .filter(|collation| collation.oid != own_collation)
        {
            sql += &format!(" COLLATE {}", self.cx.collation_sql(collation));
        }
        let default_class = catalog
            .operator_class(method, None, ty)
            .map(|class| &class.name);
        if let Some(class) = key
            .operator_class
            .as_ref()
            .filter(|&class| Some(class) != default_class || !key.class_options.is_empty())
        {
            sql += &format!(" {}", self.cx.operator_class_sql(method, class));
        }
        if !key.class_options.is_empty() {
            let options = key
                .class_options
                .iter()
                .map(|(name, number)| format!("{name}='{number}'"));
            sql += &format!(" ({})", options.collect::<Vec<_>>().join(", "));
        }
        sql + match (key.descending, key.nulls_first) {
            (false, false) => "",
            (false, true) => " NULLS FIRST",
            (true, true) => " DESC",
            (true, false) => " DESC NULLS LAST",
        }
    }

    pub fn trigger(&self, trigger: &Trigger) -> Result<String> {
        let table = self.relation(trigger.table)?;
        let events = [
            TriggerEvent::Insert,
            TriggerEvent::Delete,
            TriggerEvent::Update,
            TriggerEvent::Truncate,
        ];
        let events = events
            .into_iter()
            .filter(|event| trigger.events.contains(event))
            .map(|event| match event {
                TriggerEvent::Update if !trigger.update_columns.is_empty() => {
                    format!("UPDATE OF {}", column_list(table, &trigger.update_columns))
                }
                _ => event.sql().to_owned(),
            });
        let mut sql = format!(
            "CREATE {}TRIGGER {} {} {} ON {} ",
            if trigger.is_constraint {
                "CONSTRAINT "
            } else {
                ""
            },
            quote(&trigger.name),
            trigger.timing.sql(),
            events.collect::<Vec<_>>().join(" OR "),
            self.table_name(table),
        );
        if trigger.is_constraint {
            sql += if trigger.deferrable {
                "DEFERRABLE "
            } else {
                "NOT DEFERRABLE "
            };
            sql += if trigger.initially_deferred {
                "INITIALLY DEFERRED "
            } else {
                "INITIALLY IMMEDIATE "
            };
        }
        if trigger.old_table.is_some() || trigger.new_table.is_some() {
            sql += "REFERENCING ";
        }
        for (age, name) in [("OLD", &trigger.old_table), ("NEW", &trigger.new_table)] {
            sql.extend(
                name.as_ref()
                    .map(|name| format!("{age} TABLE AS {} ", quote(name))),
            );
        }
        sql += if trigger.for_each_row {
            "FOR EACH ROW "
        } else {
            "FOR EACH STATEMENT "
        };
        sql.extend(
            self.trigger_condition(trigger)?
                .map(|condition| format!("WHEN ({condition}) ")),
        );
        Ok(sql + &self.trigger_action(trigger)?)
    }

    pub fn trigger_condition(&self, trigger: &Trigger) -> Result<Option<String>> {
        let place = Place::TriggerCondition(self.relation(trigger.table)?);
        trigger
            .condition
            .as_ref()
            .map(|sql| self.expression(sql, place))
            .transpose()
    }

    pub fn trigger_action(&self, trigger: &Trigger) -> Result<String> {
        let function = self
            .cx
            .catalog
            .function(trigger.function)
            .ok_or_else(|| missing(trigger.function))?;
        let arguments: Vec<_> = trigger
            .arguments
            .iter()
            .map(|argument| string(argument))
            .collect();
        Ok(format!(
            "EXECUTE FUNCTION {}({})",
            self.cx.function_sql(function),
            arguments.join(", ")
        ))
    }

    pub(super) fn table_name(&self, table: &Relation) -> String {
        match self.parentheses {
            Parentheses::Always => self.cx.qualified_sql(table.schema, &table.name),
            Parentheses::WhereNeeded => self.cx.relation_sql(table),
        }
    }

    pub(super) fn relation(&self, oid: Oid) -> Result<&'a Arc<Relation>> {
        self.cx.catalog.relation(oid).ok_or_else(|| missing(oid))
    }

    fn index_and_table<'r>(
        &self,
        relation: &'r Relation,
    ) -> Result<(&'r Index, &'a Arc<Relation>)> {
        let index = relation.as_index().ok_or_else(|| missing(relation.oid))?;
        Ok((index, self.relation(index.table)?))
    }
}

fn missing(oid: Oid) -> Error {
    Error::internal(format!(
        "a definition refers to object {oid}, which is not in the catalog"
    ))
}

fn column_list(table: &Relation, positions: &[usize]) -> String {
    positions
        .iter()
        .map(|&position| quote(&table.columns[position].name))
        .collect::<Vec<_>>()
        .join(", ")
}

fn included(table: &Relation, index: &Index) -> String {
    if index.include.is_empty() {
        String::new()
    } else {
        format!(" INCLUDE ({})", column_list(table, &index.include))
    }
}

/// A literal in which a backslash is ordinary.
pub(super) fn string(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}
