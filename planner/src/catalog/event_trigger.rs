//! Event triggers: functions that run around the statements which change definitions.

use std::sync::Arc;

use lockpoint_types::Oid;

use super::{Catalog, TriggerFiring};

#[derive(Clone, Debug, PartialEq)]
pub struct EventTrigger {
    pub oid: Oid,
    pub name: String,
    pub event: DdlEvent,
    /// The commands that it fires for, in upper case. Empty for all.
    pub tags: Vec<String>,
    pub function: Oid,
    pub firing: TriggerFiring,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DdlEvent {
    CommandStart,
    TableRewrite,
    Drop,
    CommandEnd,
    /// A client has signed in.
    Login,
}

impl DdlEvent {
    pub const ALL: [DdlEvent; 5] = [
        Self::CommandStart,
        Self::TableRewrite,
        Self::Drop,
        Self::CommandEnd,
        Self::Login,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::CommandStart => "ddl_command_start",
            Self::TableRewrite => "table_rewrite",
            Self::Drop => "sql_drop",
            Self::CommandEnd => "ddl_command_end",
            Self::Login => "login",
        }
    }
}

impl Catalog {
    pub fn has_login_trigger(&self) -> bool {
        self.event_triggers().any(|it| it.event == DdlEvent::Login)
    }

    pub fn event_triggers(&self) -> impl Iterator<Item = &Arc<EventTrigger>> {
        self.database_wide
            .iter()
            .filter_map(|&oid| self.event_trigger(oid))
    }
}
