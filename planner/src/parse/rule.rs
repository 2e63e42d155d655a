//! `CREATE RULE`.

use lockpoint_types::Result;

use super::parser::Parser;
use crate::ast::{CreateRule, Ddl, Dml, Statement};
use crate::catalog::{RuleAction, TriggerEvent};

const EVENTS: &[(&str, TriggerEvent)] = &[
    ("insert", TriggerEvent::Insert),
    ("update", TriggerEvent::Update),
    ("delete", TriggerEvent::Delete),
];

impl Parser<'_> {
    pub(super) fn create_rule(&mut self, or_replace: bool) -> Result<Ddl> {
        self.expect("rule")?;
        let name = self.name()?;
        self.expect("as on")?;
        self.refuse("select", "a rule ON SELECT, other than by CREATE VIEW,")?;
        let event = self.expect_one(EVENTS)?;
        self.expect("to")?;
        let table = self.qualified_name()?;
        let condition = self.after("where", Self::expression)?;
        self.expect("do")?;
        let is_instead = self.eat_one(&[("instead", true), ("also", false)]) == Some(true);
        let actions = self.rule_actions()?;
        Ok(Ddl::CreateRule(Box::new(CreateRule {
            name,
            or_replace,
            table,
            event,
            condition,
            is_instead,
            actions,
        })))
    }

    fn rule_actions(&mut self) -> Result<Vec<RuleAction<Dml>>> {
        if self.eat("nothing") {
            return Ok(Vec::new());
        }
        if !self.eat("(") {
            return Ok(vec![self.rule_action()?]);
        }
        let mut actions = Vec::new();
        loop {
            if !matches!(self.syntax(), ";" | ")") {
                actions.push(self.rule_action()?);
            }
            if !self.eat(";") {
                return self.expect(")").map(|()| actions);
            }
        }
    }

    fn rule_action(&mut self) -> Result<RuleAction<Dml>> {
        if self.sees("merge") {
            return Err(self.unexpected());
        }
        if self.eat("notify")
            && let Statement::Notify { channel, payload } = self.notify()?
        {
            return Ok(RuleAction::Notify { channel, payload });
        }
        self.dml().map(RuleAction::Statement)
    }
}
