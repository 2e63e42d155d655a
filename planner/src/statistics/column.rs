//! The distribution of one column: its nulls, its common values, and a histogram of the rest.

use lockpoint_types::{Env, Result, Value};

const COMMON_VALUES_MAX: usize = 100;
const BUCKETS_MAX: usize = 100;
/// A wider value is counted, and taken to be unlike any other.
const VALUE_BYTES_MAX: usize = 1024;
/// A value that a sample shows less often may stand out by chance.
const SIGNIFICANT_COUNT_MIN: f64 = 5.0;
/// With more distinct values than this share of its rows, a column is taken to gain values as the table grows.
const GROWING_SHARE: f64 = 0.1;

#[derive(Debug)]
pub struct ColumnStatistics {
    pub null_fraction: f64,
    pub average_bytes: f64,
    /// As `pg_stats.n_distinct`: a count or, if negative, a share of the rows.
    pub distinct: f64,
    /// Each with the fraction of rows that hold it, the most common first.
    pub common: Vec<(Value, f64)>,
    /// Bounds that part the other values into buckets of equally many rows.
    pub histogram: Vec<Value>,
    /// Between the order of the values and that of the stored rows, from -1 to 1.
    pub correlation: f64,
    /// The fraction of the rows that one sampled row stands for.
    pub resolution: f64,
}

/// A sampled value, and its rank in stored order.
type Ranked<'a> = (&'a Value, usize);

impl ColumnStatistics {
    pub(super) fn of<'a>(
        env: &dyn Env,
        values: impl ExactSizeIterator<Item = &'a Value>,
        table_rows: f64,
    ) -> Result<ColumnStatistics> {
        let sampled = values.len().max(1) as f64;
        let present: Vec<&Value> = values.filter(|value| !value.is_null()).collect();
        let mut bytes = 0;
        for value in &present {
            env.check_interrupts()?;
            bytes += stored_bytes(value);
        }
        let narrow = present
            .iter()
            .filter(|value| value.heap_size() <= VALUE_BYTES_MAX);
        let mut sorted: Vec<Ranked> = narrow.copied().zip(0..).collect();
        sorted.sort_unstable();

        let runs: Vec<&[Ranked]> = sorted.chunk_by(|one, other| one.0 == other.0).collect();
        let wide = present.len() - sorted.len();
        let present_fraction = present.len() as f64 / sampled;
        let distinct = estimate_distinct(DistinctCounts {
            sampled: present.len() as f64,
            seen: (runs.len() + wide) as f64,
            seen_once: (runs.iter().filter(|run| run.len() == 1).count() + wide) as f64,
            population: table_rows * present_fraction,
        });

        let average = present.len() as f64 / distinct.max(1.0);
        let least_count = if distinct > COMMON_VALUES_MAX as f64 {
            SIGNIFICANT_COUNT_MIN.max(average + 3.0 * average.sqrt())
        } else if average < 2.0 {
            2.0
        } else {
            1.0
        };
        let mut common: Vec<usize> = (0..runs.len())
            .filter(|&run| runs[run].len() as f64 >= least_count)
            .collect();
        common.sort_by_key(|&run| std::cmp::Reverse(runs[run].len()));
        common.truncate(COMMON_VALUES_MAX);
        let others = (0..runs.len()).filter(|run| !common.contains(run));
        let others: Vec<&Value> = others.flat_map(|run| runs[run]).map(|it| it.0).collect();

        Ok(ColumnStatistics {
            null_fraction: 1.0 - present_fraction,
            average_bytes: bytes as f64 / present.len().max(1) as f64,
            distinct: if distinct > GROWING_SHARE * table_rows {
                -(distinct / table_rows).min(1.0)
            } else {
                distinct.round()
            },
            common: (common.iter().map(|&run| runs[run]))
                .map(|run| (run[0].0.clone(), run.len() as f64 / sampled))
                .collect(),
            histogram: bucket_bounds(&others),
            correlation: correlation(&sorted),
            resolution: 1.0 / sampled,
        })
    }

    /// Null is not counted.
    pub fn distinct_values(&self, table_rows: f64) -> f64 {
        let count = if self.distinct < 0.0 {
            -self.distinct * table_rows
        } else {
            self.distinct
        };
        count.max(1.0)
    }

    /// The fraction of rows that the histogram stands for.
    fn uncommon_fraction(&self) -> f64 {
        let common: f64 = self.common.iter().map(|(_, fraction)| fraction).sum();
        (1.0 - self.null_fraction - common).max(0.0)
    }

    pub(crate) fn fraction_equal(&self, value: &Value, table_rows: f64) -> f64 {
        if value.is_null() {
            return 0.0;
        }
        if let Some((_, fraction)) = self.common.iter().find(|(common, _)| common == value) {
            return *fraction;
        }
        let others = self.distinct_values(table_rows) - self.common.len() as f64;
        // Even if the sample showed only common values, the table may hold a few more.
        self.uncommon_fraction().max(self.resolution / 2.0) / others.max(1.0)
    }

    /// The fraction of rows whose value is less than `bound`, or equal to it too if `inclusive`.
    pub(crate) fn fraction_below(&self, bound: &Value, inclusive: bool) -> f64 {
        let is_below = |value: &Value| value < bound || (inclusive && value == bound);
        let common = self.common.iter().filter(|(value, _)| is_below(value));
        let common: f64 = common.map(|(_, fraction)| fraction).sum();
        let share = match self.histogram.partition_point(is_below) {
            0 => 0.0,
            passed if passed == self.histogram.len() => 1.0,
            passed => {
                let bucket = &self.histogram[passed - 1..=passed];
                let within = place_between(bound, &bucket[0], &bucket[1]).unwrap_or(0.5);
                ((passed - 1) as f64 + within) / (self.histogram.len() - 1) as f64
            }
        };
        common + share * self.uncommon_fraction()
    }

    /// The fraction of rows that pass a test, judged by the values on record. None if it cannot judge one of them.
    pub(crate) fn fraction_passing(
        &self,
        mut test: impl FnMut(&Value) -> Option<bool>,
    ) -> Option<f64> {
        let mut fraction = 0.0;
        if self.null_fraction > 0.0 && test(&Value::Null)? {
            fraction += self.null_fraction;
        }
        for (value, frequency) in &self.common {
            if test(value)? {
                fraction += frequency;
            }
        }
        let mut passed = 0.0;
        for value in &self.histogram {
            if test(value)? {
                passed += 1.0;
            }
        }
        // A few values never show that none passes, nor that all do.
        let share = (passed + 0.25) / (self.histogram.len() as f64 + 0.5);
        Some((fraction + share * self.uncommon_fraction()).max(self.resolution / 2.0))
    }
}

struct DistinctCounts {
    sampled: f64,
    seen: f64,
    seen_once: f64,
    population: f64,
}

/// The estimator Duj1 of Haas and Stokes (1998): the more values were seen just once, the more were missed.
fn estimate_distinct(counts: DistinctCounts) -> f64 {
    if counts.sampled == 0.0 {
        return 0.0;
    }
    let sampled_share = (counts.sampled / counts.population).min(1.0);
    let repeated = counts.sampled - counts.seen_once;
    counts.seen * counts.sampled / (repeated + counts.seen_once * sampled_share)
}

fn bucket_bounds(sorted: &[&Value]) -> Vec<Value> {
    if sorted.len() < 2 {
        return Vec::new();
    }
    let buckets = BUCKETS_MAX.min(sorted.len() - 1);
    (0..=buckets)
        .map(|bound| sorted[bound * (sorted.len() - 1) / buckets].clone())
        .collect()
}

/// Spearman's rank correlation.
fn correlation(sorted: &[Ranked]) -> f64 {
    let count = sorted.len() as f64;
    if count < 2.0 {
        return 1.0;
    }
    let distances = (sorted.iter().enumerate()).map(|(rank, it)| rank.abs_diff(it.1) as f64);
    let squares: f64 = distances.map(|distance| distance * distance).sum();
    1.0 - 6.0 * squares / (count * (count * count - 1.0))
}

fn stored_bytes(value: &Value) -> usize {
    match value {
        Value::Bool(_) | Value::Char(_) => 1,
        Value::Int2(_) => 2,
        Value::Int4(_) | Value::Float4(_) | Value::Oid(_) | Value::Date(_) | Value::Enum(_) => 4,
        Value::Uuid(_) | Value::Interval(_) => 16,
        Value::Text(text) | Value::Bpchar(text) | Value::Citext(text) => 1 + text.len(),
        _ => 8 + value.heap_size(),
    }
}

/// From 0 at `low` to 1 at `high`, for values that lie on a line.
fn place_between(value: &Value, low: &Value, high: &Value) -> Option<f64> {
    let start = on_line(low)?;
    let place = (on_line(value)? - start) / (on_line(high)? - start);
    place.is_finite().then(|| place.clamp(0.0, 1.0))
}

fn on_line(value: &Value) -> Option<f64> {
    match value {
        Value::Numeric(number) => number.to_string().parse().ok(),
        Value::Date(date) => Some(date.0.into()),
        Value::Time(time) => Some(time.0 as f64),
        Value::Timestamp(time) | Value::TimestampTz(time) => Some(time.0 as f64),
        _ => value.as_i64().map(|whole| whole as f64).or(value.as_f64()),
    }
}
