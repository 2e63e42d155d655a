//! The disk form of event triggers, publications and statistics objects. Every name here is part of the format.

use lockpoint_planner::catalog as live;
use lockpoint_types::Oid;

use super::form::{Form, enums, structs};
use super::object::{TriggerEvent, TriggerFiring};
use super::sql::Sql;

structs! {
    struct EventTrigger for live::EventTrigger {
        oid: Oid,
        name: String,
        event: DdlEvent,
        tags: Vec<String>,
        function: Oid,
        firing: TriggerFiring,
    }

    struct Publication for live::Publication {
        oid: Oid,
        name: String,
        all_tables: bool,
        operations: Vec<TriggerEvent>,
        via_root: bool,
    }

    struct PublicationMember for live::PublicationMember {
        oid: Oid,
        name: String,
        publication: Oid,
        source: Oid,
        is_schema: bool,
        columns: Vec<usize>,
        filter: Option<Sql>,
    }

    struct StatisticsObject for live::StatisticsObject {
        oid: Oid,
        schema: Oid,
        name: String,
        table: Oid,
        columns: Vec<usize>,
        expressions: Vec<Sql>,
        kinds: Vec<StatisticsKind>,
        target: i32,
    }
}

enums! {
    enum DdlEvent for live::DdlEvent {
        CommandStart,
        TableRewrite,
        Drop,
        CommandEnd,
        Login,
    }

    enum StatisticsKind for live::StatisticsKind {
        Distinct,
        Dependencies,
        CommonValues,
    }
}
