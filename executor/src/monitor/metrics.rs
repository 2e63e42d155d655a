//! Counters and gauges in Prometheus's text format. No label holds a user's text.

use std::sync::atomic::{AtomicU64, Ordering};

use lockpoint_txn::lock::LockTable;

use super::{BUCKET_SECONDS, Monitor};
use crate::instance::Instance;

fn family(
    name: &str,
    kind: &str,
    help: &str,
    samples: impl IntoIterator<Item = (String, f64)>,
) -> String {
    let samples = samples
        .into_iter()
        .map(|(suffix, value)| format!("lockpoint_{name}{suffix} {value}\n"));
    format!(
        "# HELP lockpoint_{name} {help}\n# TYPE lockpoint_{name} {kind}\n{}",
        samples.collect::<String>()
    )
}

pub fn metrics(instance: &Instance, monitor: &Monitor) -> String {
    let gauge =
        |name, help, value: usize| family(name, "gauge", help, [(String::new(), value as f64)]);
    let counter = |name, help, value: &AtomicU64| {
        family(
            name,
            "counter",
            help,
            [(String::new(), value.load(Ordering::Relaxed) as f64)],
        )
    };
    let databases = instance.databases();
    let open: Vec<_> = databases
        .iter()
        .flat_map(|it| it.data.inspect_locks(LockTable::transactions))
        .collect();
    let connections = instance.backends().len();

    let waits = monitor.waits.lock();
    let bounds = BUCKET_SECONDS
        .iter()
        .map(f64::to_string)
        .chain(["+Inf".to_owned()]);
    let up_to = |bucket: usize| waits.buckets[..=bucket].iter().sum::<u64>() as f64;
    let buckets = bounds
        .enumerate()
        .map(|(bucket, bound)| (format!("_bucket{{le=\"{bound}\"}}"), up_to(bucket)));
    let totals = [
        ("_sum".to_owned(), waits.total.as_secs_f64()),
        ("_count".to_owned(), up_to(BUCKET_SECONDS.len())),
    ];
    [
        gauge("connections", "Connected clients.", connections),
        gauge(
            "transactions_open",
            "Transactions that have not ended.",
            open.len(),
        ),
        gauge(
            "transactions_waiting",
            "Transactions that wait for a lock.",
            open.iter().filter(|it| it.is_waiting).count(),
        ),
        gauge(
            "locks_held",
            "Locks held by open transactions.",
            open.iter().map(|it| it.locks).sum(),
        ),
        counter(
            "commits_total",
            "Transactions that committed.",
            &monitor.commits,
        ),
        counter(
            "rollbacks_total",
            "Transactions that were rolled back.",
            &monitor.rollbacks,
        ),
        counter(
            "deadlocks_total",
            "Deadlocks that were broken.",
            &monitor.deadlocks,
        ),
        family(
            "lock_wait_seconds",
            "histogram",
            "How long requests waited for a lock.",
            buckets.chain(totals),
        ),
    ]
    .concat()
}
