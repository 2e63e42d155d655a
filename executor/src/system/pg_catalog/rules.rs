//! Rules. PostgreSQL keeps a view's query as one, which here has the view's own OID.

use lockpoint_planner::catalog::{PG_CATALOG, RuleAction, TriggerEvent};
use lockpoint_planner::stored::StoredSql;

use super::NodeTree;
use super::relations::query_of;
use crate::system::projections;

/// A tree that holds nothing.
const EMPTY_TREE: &str = "<>";

projections! {
    pub(super) const RELATIONS(reader);

    PG_CATALOG.pg_rewrite = 2618 by (oid: Oid, ev_class: Dependency)
    for (object, rule, query) in (reader.objects())
        .map(|object| (object, object.as_rule(), object.as_relation().and_then(|view| query_of(view))))
        .filter(|(_, rule, query)| rule.is_some() || query.is_some()) => {
        oid: oid = object.oid(),
        rulename: name = rule.map_or("_RETURN", |rule| &rule.name),
        ev_class: oid = rule.map_or(object.oid(), |rule| rule.table),
        ev_type: char = match rule.map(|rule| rule.event) {
            None => b'1',
            Some(TriggerEvent::Update) => b'2',
            Some(TriggerEvent::Insert) => b'3',
            Some(TriggerEvent::Delete | TriggerEvent::Truncate) => b'4',
        },
        ev_enabled: char = rule.map_or(b'O', |rule| rule.firing.code()),
        is_instead: bool = rule.is_none_or(|rule| rule.is_instead),
        ev_qual: pg_node_tree = tree(rule.and_then(|rule| rule.condition.as_ref())),
        ev_action: pg_node_tree = tree(rule.iter().flat_map(|rule| &rule.actions).filter_map(statement).chain(query)),
    }

    PG_CATALOG.pg_rules = 12_242 by (rulename: Name, tablename: ParentName)
    for (rule, table) in reader.objects().filter_map(|it| Some((it.as_rule()?, reader.catalog.relation(it.parent()?)?))) => {
        schemaname: name = reader.schema_name(table.schema),
        tablename: name = &table.name,
        rulename: name = &rule.name,
        definition: text = reader.definitions(false).rule(rule),
    }
}

fn statement(action: &RuleAction) -> Option<&StoredSql> {
    if let RuleAction::Statement(sql) = action {
        Some(sql)
    } else {
        None
    }
}

fn tree<'a>(pieces: impl IntoIterator<Item = &'a StoredSql>) -> String {
    NodeTree::of(pieces, None).unwrap_or_else(|| EMPTY_TREE.to_owned())
}
