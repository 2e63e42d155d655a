//! What `lockpoint.history = on` has recorded in the current database.

use super::locks::shown_if;
use super::relations;
use crate::history::History;
use crate::instance::LOCKPOINT_SCHEMA;
use lockpoint_types::{Array, Type};

relations! {
    pub(super) const RELATIONS(cx, lookup);

    LOCKPOINT_SCHEMA.history = 12_540 (
        step: INT8, txn: INT8, pid: INT4, operation: TEXT, relation: TEXT, key: TEXT, version: INT8, statement: TEXT,
    ) {
        History::of(&cx.instance).operations(cx.database().definition().oid).into_iter().map(|operation| {
            let statement = operation.row.is_some().then_some(&*operation.statement).into();
            let (relation, key) = operation.row.unzip();
            [
                (operation.tick as i64).into(),
                (operation.txn.0 as i64).into(),
                operation.pid.into(),
                operation.kind.into(),
                relation.into(),
                shown_if(cx.sees_all_activity(), key.into()),
                operation.version.map(|txn| txn.0 as i64).into(),
                shown_if(cx.sees_session(operation.pid), statement),
            ]
        })
    }

    LOCKPOINT_SCHEMA.anomalies = 12_541 (
        id: TEXT, anomaly: TEXT, occurrences: INT8, cycle: INT8_ARRAY, dependencies: TEXT_ARRAY, detail: TEXT, fix: TEXT,
    ) {
        let mut rows = Vec::new();
        for anomaly in History::of(&cx.instance).anomalies().iter().filter(|it| it.database == cx.database_name()) {
            let cycle = anomaly.cycle.iter().map(|link| (link.from as i64).into()).collect();
            let kinds = anomaly.cycle.iter().map(|link| link.kind.into()).collect();
            let detail: Vec<&str> = anomaly.cycle.iter().map(|link| link.description.as_str()).collect();
            rows.push([
                anomaly.id.as_str().into(),
                <&str>::from(anomaly.kind).into(),
                (anomaly.occurrences as i64).into(),
                Array::list(Type::INT8, cycle)?.into(),
                Array::list(Type::TEXT, kinds)?.into(),
                shown_if(cx.sees_all_activity(), detail.join("\n").into()),
                anomaly.fix.into(),
            ]);
        }
        rows
    }
}
