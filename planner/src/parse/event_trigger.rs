//! `CREATE EVENT TRIGGER` and `ALTER EVENT TRIGGER`.

use lockpoint_types::Result;

use super::parser::Parser;
use crate::ast::{Ddl, EventTriggerDdl, TriggerFiring};

impl Parser<'_> {
    pub(super) fn create_event_trigger(&mut self) -> Result<Ddl> {
        self.expect("event trigger")?;
        let name = self.name()?;
        self.expect("on")?;
        let event = self.label()?;
        let mut filters = Vec::new();
        while self.eat(if filters.is_empty() { "when" } else { "and" }) {
            let variable = self.name()?;
            self.expect("in")?;
            filters.push((variable, self.tuple(Self::string)?));
        }
        self.expect_one(&[("execute function", ()), ("execute procedure", ())])?;
        let function = self.function_name()?;
        self.expect("( )")?;
        Ok(Ddl::EventTrigger(EventTriggerDdl::Create {
            name,
            event,
            filters,
            function,
        }))
    }

    pub(super) fn alter_event_trigger(&mut self, name: String) -> Result<Ddl> {
        let firing = self.expect_one(&[
            ("enable replica", TriggerFiring::Replica),
            ("enable always", TriggerFiring::Always),
            ("enable", TriggerFiring::Origin),
            ("disable", TriggerFiring::Never),
        ])?;
        Ok(Ddl::EventTrigger(EventTriggerDdl::Enable { name, firing }))
    }
}
