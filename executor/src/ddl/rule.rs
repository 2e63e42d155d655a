//! Defining rules.

use std::sync::Arc;

use lockpoint_planner::ast::{CreateRule, Dml};
use lockpoint_planner::bind;
use lockpoint_planner::catalog::{
    Definition, Relation, RelationKind, Rule, RuleAction, TriggerEvent, TriggerFiring,
};
use lockpoint_planner::stored::StoredSql;
use lockpoint_planner::tree::{Body, Child, Query};
use lockpoint_txn::TableMode;
use lockpoint_types::{Result, bail, error};

use super::Editor;
use super::stored::{Role, Site};

/// The name of the rule that stands for a view's query.
const VIEW_RULE: &str = "_RETURN";

impl Editor<'_> {
    pub fn create_rule(&self, create: &CreateRule) -> Result<()> {
        let table = self.open_own(&create.table, TableMode::AccessExclusive)?;
        match table.kind {
            RelationKind::Table | RelationKind::View(_) => {}
            RelationKind::MaterializedView { .. } => bail!(
                FEATURE_NOT_SUPPORTED,
                "rules on materialized views are not supported"
            ),
            _ => bail!(
                WRONG_OBJECT_TYPE,
                "relation \"{}\" cannot have rules",
                table.name
            ),
        }
        if create.name == VIEW_RULE {
            bail!(
                INVALID_OBJECT_DEFINITION,
                "non-view rule for \"{}\" must not be named \"{VIEW_RULE}\"",
                table.name
            );
        }
        let condition = create
            .condition
            .as_ref()
            .map(|condition| self.store(condition, Site::Rule(&table, create.event)));
        let mut rule = Rule {
            oid: self.new_oid()?,
            name: create.name.clone(),
            table: table.oid,
            event: create.event,
            is_instead: create.is_instead,
            condition: condition.transpose()?,
            actions: Vec::new(),
            firing: TriggerFiring::Origin,
        };
        let mut has_returning = false;
        for action in &create.actions {
            rule.actions.push(match action {
                RuleAction::Notify { .. } if rule.condition.is_some() => {
                    bail!(INVALID_OBJECT_DEFINITION, "rules with WHERE conditions can only have SELECT, INSERT, UPDATE, or DELETE actions")
                }
                RuleAction::Notify { channel, payload } => RuleAction::Notify { channel: channel.clone(), payload: payload.clone() },
                RuleAction::Statement(statement) => RuleAction::Statement(self.store_action(&rule, &table, statement, &mut has_returning)?),
            });
        }
        match self.rule_named(&table, &rule.name) {
            Ok(old) if create.or_replace => self
                .set(old.oid, |old: &mut Rule| {
                    *old = Rule {
                        oid: old.oid,
                        firing: old.firing,
                        ..rule
                    }
                })
                .map(drop),
            _ => {
                self.check_rule_name(&table, &rule.name)?;
                self.create(Definition::Rule(Arc::new(rule)))
            }
        }
    }

    /// `has_returning` tells whether an earlier action of the rule has that clause, and is kept up.
    fn store_action(
        &self,
        rule: &Rule,
        table: &Arc<Relation>,
        statement: &Dml,
        has_returning: &mut bool,
    ) -> Result<StoredSql> {
        let query = self
            .runner
            .with_planner(|context| bind::rule_action(context, table, statement))?;
        let width = table.columns.len();
        for slot in Child::Query(&query).free_slots().iter() {
            let row = if slot.index() < width { "NEW" } else { "OLD" };
            if matches!(
                (rule.event, row),
                (TriggerEvent::Insert, "OLD") | (TriggerEvent::Delete, "NEW")
            ) {
                bail!(
                    INVALID_OBJECT_DEFINITION,
                    "ON {} rule cannot use {row}",
                    rule.event.sql()
                );
            }
        }
        if query.with.iter().any(|cte| {
            Child::Query(&cte.query)
                .free_slots()
                .iter()
                .any(|slot| slot.index() < 2 * width)
        }) {
            bail!(
                FEATURE_NOT_SUPPORTED,
                "cannot refer to NEW or OLD within WITH query"
            );
        }
        if matches!(query.body, Body::Modify(_)) && !query.columns.is_empty() {
            if std::mem::replace(has_returning, true) || !rule.replaces_wholly() {
                bail!(
                    FEATURE_NOT_SUPPORTED,
                    "only one action of an unconditional INSTEAD rule can have a RETURNING list"
                );
            }
            self.check_returns_row(table, &query)?;
        }
        self.store_query(&query, Role::RuleAction(table))
    }

    fn check_returns_row(&self, table: &Relation, action: &Query) -> Result<()> {
        if action.columns.len() != table.live_columns().count() {
            bail!(
                INVALID_OBJECT_DEFINITION,
                "RETURNING list must have one entry for each column of \"{}\"",
                table.name
            );
        }
        for (number, (entry, (_, column))) in
            (1..).zip(action.columns.iter().zip(table.live_columns()))
        {
            if entry.ty != column.ty {
                bail!(
                    INVALID_OBJECT_DEFINITION,
                    "RETURNING list's entry {number} has different type from column \"{}\"",
                    column.name
                );
            }
        }
        Ok(())
    }

    pub fn rule_named(&self, table: &Relation, name: &str) -> Result<Arc<Rule>> {
        let found = self
            .catalog()
            .rules(table.oid)
            .find(|rule| rule.name == name)
            .cloned();
        found.ok_or_else(|| match table.kind {
            RelationKind::View(_) if name == VIEW_RULE => {
                error!(
                    DEPENDENT_OBJECTS_STILL_EXIST,
                    "rule {VIEW_RULE} is the definition of view {}", table.name
                )
            }
            _ => error!(
                UNDEFINED_OBJECT,
                "rule \"{name}\" for relation \"{}\" does not exist", table.name
            ),
        })
    }

    pub fn check_rule_name(&self, table: &Relation, name: &str) -> Result<()> {
        if self.rule_named(table, name).is_ok() {
            bail!(
                DUPLICATE_OBJECT,
                "rule \"{name}\" for relation \"{}\" already exists",
                table.name
            );
        }
        Ok(())
    }
}
