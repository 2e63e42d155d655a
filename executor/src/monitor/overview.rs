//! The state of all databases, as the live page fetches it. Every list is bounded, and no lock is waited for.

use std::time::SystemTime;

use lockpoint_planner::catalog::Catalog;
use lockpoint_txn::lock::{LockTable, Party, RecentDeadlock, WaitReport};
use serde_json::{Value, json};

use super::{Monitor, epoch_ms};
use crate::instance::{Database, Instance};
use crate::lock_text::{resource_text, statement_text};

const TRANSACTIONS_MAX: usize = 200;
/// Each may wait for all those before it.
const WAITERS_MAX: usize = 30;
const DEADLOCKS_MAX: usize = 10;
const HOT_KEYS_MAX: usize = 10;

pub fn overview(instance: &Instance, monitor: &Monitor) -> String {
    let mut transactions = Vec::new();
    let mut edges = Vec::new();
    let mut deadlocks = Vec::new();
    let mut open = 0;
    for database in instance.databases() {
        let name = database.definition().name.clone();
        let catalog = database.catalog().0;
        open += list_transactions(instance, &database, &mut transactions);
        let waits = database.data.inspect_locks(|table| {
            let waiters = table
                .transactions()
                .into_iter()
                .filter(|it| it.is_waiting)
                .map(|it| it.pid);
            let shown: Vec<i32> = waiters
                .take(WAITERS_MAX.saturating_sub(edges.len()))
                .collect();
            table.waits(|pid| shown.contains(&pid))
        });
        edges.extend(waits.iter().map(|wait| edge(&name, &catalog, wait)));
        deadlocks.extend(
            database
                .data
                .recent_deadlocks()
                .into_iter()
                .take(DEADLOCKS_MAX)
                .map(|RecentDeadlock { detected, deadlock }| {
                    let cycle: Vec<Value> = deadlock
                        .cycle
                        .iter()
                        .map(|wait| edge(&name, &catalog, wait))
                        .collect();
                    (
                        detected,
                        json!({ "at_ms": epoch_ms(detected), "cycle": cycle }),
                    )
                }),
        );
    }
    deadlocks.sort_by_key(|(time, _)| std::cmp::Reverse(*time));
    let deadlocks: Vec<Value> = deadlocks
        .into_iter()
        .take(DEADLOCKS_MAX)
        .map(|(_, deadlock)| deadlock)
        .collect();
    let connections = instance.backends().len();

    let waits = monitor.waits.lock();
    let mut hot = Vec::from_iter(&waits.hot);
    hot.sort_by_key(|(_, (_, waited))| std::cmp::Reverse(*waited));
    let hot = hot.into_iter().take(HOT_KEYS_MAX).map(|((database, lock), (count, waited))| {
        json!({ "database": database, "lock": lock, "waits": count, "waited_ms": waited.as_secs_f64() * 1000.0 })
    });
    json!({
        "now_ms": epoch_ms(SystemTime::now()),
        "connections": connections,
        "open": open,
        "commits": monitor.commits,
        "rollbacks": monitor.rollbacks,
        "transactions": transactions,
        "edges": edges,
        "waits": waits.recent,
        "deadlocks": deadlocks,
        "hot": hot.collect::<Vec<_>>(),
    })
    .to_string()
}

/// Returns how many there are, listed or not.
fn list_transactions(instance: &Instance, database: &Database, listed: &mut Vec<Value>) -> usize {
    let reports = database.data.inspect_locks(LockTable::transactions);
    for report in reports.iter().take(TRANSACTIONS_MAX - listed.len()) {
        let activity = instance
            .backend(report.pid)
            .map(|backend| backend.activity.lock().clone());
        listed.push(json!({
            "txn": report.identity.id.0,
            "pid": report.pid,
            "database": database.definition().name,
            "began_ms": epoch_ms(report.identity.began),
            "phase": report.phase.name(),
            "waiting": report.is_waiting,
            "locks": report.locks,
            "state": activity.as_ref().map_or("", |activity| activity.state.name()),
            "statement": activity.map(|activity| statement_text(&activity.query)).unwrap_or_default(),
        }));
    }
    reports.len()
}

fn edge(database: &str, catalog: &Catalog, wait: &WaitReport) -> Value {
    let party = |party: &Party| {
        json!({
            "txn": party.txn.map(|txn| txn.0),
            "pid": party.pid,
            "mode": party.mode.name(),
            "granted": party.is_granted,
            "statement": statement_text(&party.statement),
        })
    };
    let lock = resource_text(catalog, &wait.resource);
    json!({ "database": database, "lock": lock, "waiter": party(&wait.waiter), "blocker": party(&wait.blocker) })
}
