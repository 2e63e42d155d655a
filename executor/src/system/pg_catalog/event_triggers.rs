//! Event triggers.

use lockpoint_planner::catalog::PG_CATALOG;
use lockpoint_types::Type;

use super::list;
use crate::system::projections;

projections! {
    pub(super) const RELATIONS(reader);

    PG_CATALOG.pg_event_trigger = 3466 by (oid: Oid, evtname: Name)
    for (object, trigger) in reader.objects().filter_map(|object| Some((object, object.as_event_trigger()?))) => {
        oid: oid = trigger.oid,
        evtname: name = &trigger.name,
        evtevent: name = trigger.event.name(),
        evtowner: oid = object.owner,
        evtfoid: oid = trigger.function,
        evtenabled: char = trigger.firing.code(),
        evttags: text_array = list(Type::TEXT, trigger.tags.iter().map(|tag| tag.as_str().into())),
    }
}
