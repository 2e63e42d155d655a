//! The functions behind the views of `pg_stat_statements`.

use lockpoint_types::{Numeric, Timestamp, Value, builtins};

use super::Level;
use super::table::{Counts, Key, Table};
use crate::context::{Context, WITHHELD};

builtins! {
    pub const FUNCTIONS(call);

    volatile fn pg_stat_statements(showtext: bool) -> table(
        userid: oid, dbid: oid, toplevel: bool, queryid: int8, query: text,
        plans: int8, total_plan_time: float8, min_plan_time: float8, max_plan_time: float8, mean_plan_time: float8,
        stddev_plan_time: float8,
        calls: int8, total_exec_time: float8, min_exec_time: float8, max_exec_time: float8, mean_exec_time: float8,
        stddev_exec_time: float8, rows: int8,
        shared_blks_hit: int8, shared_blks_read: int8, shared_blks_dirtied: int8, shared_blks_written: int8,
        local_blks_hit: int8, local_blks_read: int8, local_blks_dirtied: int8, local_blks_written: int8,
        temp_blks_read: int8, temp_blks_written: int8,
        blk_read_time: float8, blk_write_time: float8, temp_blk_read_time: float8, temp_blk_write_time: float8,
        wal_records: int8, wal_fpi: int8, wal_bytes: numeric,
        jit_functions: int8, jit_generation_time: float8, jit_inlining_count: int8, jit_inlining_time: float8,
        jit_optimization_count: int8, jit_optimization_time: float8, jit_emission_count: int8, jit_emission_time: float8
    ) {
        let cx = Context::of(call.env)?;
        let entries = Table::of(&cx.instance).lock().entries.clone();
        let rows: Vec<_> = entries.iter().map(|(key, counts)| row(key, counts, showtext, cx.sees_activity_of(key.role))).collect();
        rows.into_iter()
    }

    volatile fn pg_stat_statements_info() -> table(dealloc: int8, stats_reset: timestamptz) {
        let table = Table::of(&Context::of(call.env)?.instance).lock();
        [[table.evictions.into(), Value::TimestampTz(table.reset_at)]].into_iter()
    }

    /// 0 stands for any.
    volatile fn pg_stat_statements_reset(userid: oid = "0", dbid: oid = "0", queryid: int8 = "0") -> void {
        let cx = Context::of(call.env)?;
        cx.require_superuser("reset pg_stat_statements")?;
        let mut table = Table::of(&cx.instance).lock();
        table.entries.retain(|key, _| {
            !([0, key.role].contains(&userid) && [0, key.database].contains(&dbid) && [0, key.query].contains(&queryid))
        });
        if (userid, dbid, queryid) == (0, 0, 0) {
            table.evictions = 0;
            table.reset_at = Timestamp::now();
        }
        Value::VOID
    }
}

/// Planning, pages, the log and compilation are not measured, and their columns are 0.
#[rustfmt::skip]
fn row(key: &Key, counts: &Counts, shows_text: bool, is_seen: bool) -> [Value; 43] {
    let count = || Value::Int8(0);
    let time = || Value::from(0.0_f64);
    [
        Value::Oid(key.role),
        Value::Oid(key.database),
        (key.level == Level::Top).into(),
        is_seen.then_some(key.query).into(),
        shows_text.then_some(if is_seen { &*counts.text } else { WITHHELD }).into(),
        count(), time(), time(), time(), time(), time(),
        counts.calls.into(),
        counts.total_time.into(),
        counts.min_time.into(),
        counts.max_time.into(),
        counts.mean_time.into(),
        counts.standard_deviation().into(),
        counts.rows.into(),
        count(), count(), count(), count(), count(), count(), count(), count(), count(), count(),
        time(), time(), time(), time(),
        count(), count(), Numeric::from(0_i64).into(),
        count(), time(), count(), time(), count(), time(), count(), time(),
    ]
}
