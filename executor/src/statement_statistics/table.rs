//! The counts, which all sessions share. They are kept in memory, for at most `pg_stat_statements.max` statements.

use std::sync::Arc;

use foldhash::HashMap;
use lockpoint_types::{Oid, Timestamp};
use parking_lot::Mutex;

use super::{Level, Usage};
use crate::instance::Instance;

/// When the table is full, one statement in this many makes room.
const EVICTED_ONE_IN: usize = 20;
/// What remains of each statement's weight at that time, so that the once frequent do not stay for ever.
const WEIGHT_KEPT: f64 = 0.99;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Key {
    pub role: Oid,
    pub database: Oid,
    pub level: Level,
    pub query: i64,
}

/// Times are in milliseconds.
#[derive(Clone, Default)]
pub(super) struct Counts {
    /// That of the first statement to be counted here.
    pub text: Arc<str>,
    pub calls: i64,
    pub rows: i64,
    pub total_time: f64,
    pub min_time: f64,
    pub max_time: f64,
    pub mean_time: f64,
    /// The sum of the squares of the differences from the mean, kept by Welford's method.
    squares: f64,
    weight: f64,
}

pub(super) struct Table {
    pub entries: HashMap<Key, Counts>,
    capacity: usize,
    /// How often it has had to make room.
    pub evictions: i64,
    pub reset_at: Timestamp,
}

impl Counts {
    fn add(&mut self, usage: Usage) {
        let time = usage.time.as_secs_f64() * 1000.0;
        self.min_time = if self.calls == 0 {
            time
        } else {
            self.min_time.min(time)
        };
        self.max_time = self.max_time.max(time);
        self.calls += 1;
        self.weight += 1.0;
        self.rows += usage.rows as i64;
        self.total_time += time;
        let difference = time - self.mean_time;
        self.mean_time += difference / self.calls as f64;
        self.squares += difference * (time - self.mean_time);
    }

    pub fn standard_deviation(&self) -> f64 {
        (self.squares / self.calls as f64).sqrt()
    }
}

impl Table {
    pub fn of(instance: &Instance) -> &Mutex<Table> {
        let kept = instance.statement_statistics.get_or_init(|| {
            Box::new(Mutex::new(Table {
                entries: HashMap::default(),
                capacity: instance
                    .settings
                    .text_of("pg_stat_statements.max")
                    .parse()
                    .unwrap_or(EVICTED_ONE_IN),
                evictions: 0,
                reset_at: instance.started_at,
            }))
        });
        kept.downcast_ref().expect("only this function fills it")
    }

    pub fn add(&mut self, key: Key, text: &str, usage: Usage) {
        if self.entries.len() >= self.capacity && !self.entries.contains_key(&key) {
            self.evict_rarest();
        }
        self.entries
            .entry(key)
            .or_insert_with(|| Counts {
                text: text.into(),
                ..Counts::default()
            })
            .add(usage);
    }

    fn evict_rarest(&mut self) {
        let mut weights = Vec::with_capacity(self.entries.len());
        for (key, counts) in &mut self.entries {
            counts.weight *= WEIGHT_KEPT;
            weights.push((counts.weight, *key));
        }
        let (rarest, ..) = weights
            .select_nth_unstable_by(self.capacity / EVICTED_ONE_IN, |one, other| {
                one.0.total_cmp(&other.0)
            });
        for (_, key) in rarest {
            self.entries.remove(key);
        }
        self.evictions += 1;
    }
}
