//! The definition of a rule.

use lockpoint_types::Result;
use lockpoint_types::identifier::quote;

use super::definition::string;
use super::{Definitions, Printer};
use crate::ast;
use crate::bind::{self, Place};
use crate::catalog::{Rule, RuleAction};

impl Definitions<'_> {
    pub fn rule(&self, rule: &Rule) -> Result<String> {
        let table = self.relation(rule.table)?;
        let mut sql = format!(
            "CREATE RULE {} AS\n    ON {} TO {}",
            quote(&rule.name),
            rule.event.sql(),
            self.table_name(table)
        );
        if let Some(condition) = &rule.condition {
            sql += &format!(
                "\n   WHERE {}",
                self.expression(condition, Place::RuleCondition(table, rule.event))?
            );
        }
        sql += if rule.is_instead {
            " DO INSTEAD "
        } else {
            " DO "
        };
        let mut actions = Vec::new();
        for action in &rule.actions {
            actions.push(match action {
                RuleAction::Notify { channel, payload } if payload.is_empty() => {
                    format!("\n NOTIFY {}", quote(channel))
                }
                RuleAction::Notify { channel, payload } => {
                    format!("\n NOTIFY {}, {}", quote(channel), string(payload))
                }
                RuleAction::Statement(statement) => {
                    let query =
                        bind::rule_action(self.cx, table, &ast::Dml::Stored(statement.clone()))?;
                    let mut printer = Printer::new(self.cx, self.parentheses);
                    printer.add_new_and_old(table);
                    printer.query(&query, None)?;
                    printer.out
                }
            });
        }
        Ok(match &actions[..] {
            [] => sql + "NOTHING;",
            [only] if only.starts_with('\n') => format!("{}{only};", sql.trim_end()),
            [only] => format!("{sql}{only};"),
            _ => format!("{sql}({};\n);", actions.join(";\n")),
        })
    }
}
