//! What the simulated statements mean, on plain maps.

use std::collections::BTreeMap;

use fastrand::Rng;

const TABLES: u8 = 4;
/// This table keeps the lower half of the keys in one partition, and the rest in another.
const PARTITIONED: u8 = 3;
const LOWER_HALF: &str = "FOR VALUES FROM (0) TO (5)";
const KEYS: u8 = 10;

/// From `id` to `v`. Each row also has a text whose length follows from `v`, up to several pages.
pub type Table = BTreeMap<u8, u32>;
pub type Database = BTreeMap<u8, Table>;

const PAD: &str = "repeat('x', (ARRAY[5, 700, 2600, 9000])[1 + v % 4])";

/// What a GIN index lists a row under.
const TERMS: &str = "ARRAY[v % 3, v]";

#[derive(Clone, Copy, Debug)]
pub enum Action {
    Create,
    Drop,
    Truncate,
    /// Changes how the table is stored, and nothing in it.
    Rebuild(u8),
    Upsert(u8, u32),
    Delete(u8, u8),
    Increment(u8, u8),
    /// Moves a row to another key.
    Rename(u8, u8),
    ReadKeys(u8, u8),
    ReadValues(u32),
}

#[derive(Clone, Copy, Debug)]
pub struct Statement {
    pub table: u8,
    pub action: Action,
}

/// What a read gave, or an empty text; or the SQLSTATE.
pub type Answer = Result<String, &'static str>;

pub fn text<'a>(rows: impl IntoIterator<Item = (&'a u8, &'a u32)>) -> String {
    rows.into_iter()
        .map(|(id, v)| format!("{id}={v}"))
        .collect::<Vec<_>>()
        .join(" ")
}

impl Statement {
    pub fn random(random: &mut Rng) -> Statement {
        let (key, other, value) = (random.u8(..KEYS), random.u8(..KEYS), random.u32(..100));
        let last = key + random.u8(..3);
        let action = match random.u8(..100) {
            0..4 => Action::Create,
            4 => Action::Drop,
            5 => Action::Truncate,
            6..9 => Action::Rebuild(random.u8(..4)),
            9..50 => Action::Upsert(key, value),
            50..58 => Action::Delete(key, last),
            58..70 => Action::Increment(key, last),
            70..76 => Action::Rename(key, other),
            76..92 => Action::ReadKeys(key, last),
            _ => Action::ReadValues(value),
        };
        Statement {
            table: random.u8(..TABLES),
            action,
        }
    }

    pub fn all_tables(action: Action) -> impl Iterator<Item = Statement> {
        (0..TABLES).map(move |table| Statement { table, action })
    }

    /// A read leaves its answer in the setting `simulation.answer`.
    pub fn sql(&self) -> String {
        let t = format!("t{}", self.table);
        let read = |condition: String| {
            let rows = format!(
                "string_agg(id || '=' || CASE WHEN pad = {PAD} THEN v ELSE -1 END, ' ' ORDER BY id)"
            );
            format!(
                "SELECT set_config('simulation.answer', coalesce({rows}, ''), false) FROM {t} WHERE {condition}"
            )
        };
        let create = format!(
            "CREATE TABLE {t} (id int PRIMARY KEY, v int, pad text GENERATED ALWAYS AS ({PAD}) STORED)"
        );
        let is_partitioned = self.table == PARTITIONED;
        match self.action {
            Action::Create if is_partitioned => format!(
                "{create} PARTITION BY RANGE (id); CREATE TABLE {t}_low PARTITION OF {t} {LOWER_HALF}; \
                 CREATE TABLE {t}_high PARTITION OF {t} DEFAULT"
            ),
            Action::Rebuild(0) if is_partitioned => format!("REINDEX TABLE {t}_high"),
            Action::Rebuild(1) if is_partitioned => format!(
                "ALTER TABLE {t} DETACH PARTITION {t}_low; ALTER TABLE {t} ATTACH PARTITION {t}_low {LOWER_HALF}"
            ),
            Action::Create => create,
            Action::Drop => format!("DROP TABLE {t}"),
            Action::Truncate => format!("TRUNCATE {t}"),
            Action::Rebuild(0) => format!("REINDEX TABLE {t}"),
            Action::Rebuild(1) => format!("ALTER TABLE {t} ALTER id TYPE int USING id + 0"),
            Action::Rebuild(2) => format!("CREATE INDEX IF NOT EXISTS {t}_v ON {t} (v)"),
            Action::Rebuild(_) => {
                format!("CREATE INDEX IF NOT EXISTS {t}_terms ON {t} USING gin (({TERMS}))")
            }
            Action::Upsert(id, v) => {
                format!("INSERT INTO {t} VALUES ({id}, {v}) ON CONFLICT (id) DO UPDATE SET v = {v}")
            }
            Action::Delete(first, last) => {
                format!("DELETE FROM {t} WHERE id BETWEEN {first} AND {last}")
            }
            Action::Increment(first, last) => {
                format!("UPDATE {t} SET v = v + 1 WHERE id BETWEEN {first} AND {last}")
            }
            Action::Rename(from, to) => format!("UPDATE {t} SET id = {to} WHERE id = {from}"),
            Action::ReadKeys(first, last) => read(format!("id BETWEEN {first} AND {last}")),
            Action::ReadValues(least) if least % 2 == 0 => {
                read(format!("v >= {least} AND {TERMS} && '{{0,1,2}}'"))
            }
            Action::ReadValues(least) => read(format!("v >= {least}")),
        }
    }

    pub fn is_read(&self) -> bool {
        matches!(self.action, Action::ReadKeys(..) | Action::ReadValues(_))
    }
}

impl Action {
    pub fn apply(self, table: &mut Table) -> Answer {
        match self {
            Action::Truncate => table.clear(),
            Action::Create | Action::Drop | Action::Rebuild(_) => {}
            Action::Upsert(id, v) => _ = table.insert(id, v),
            Action::Delete(first, last) => table.retain(|id, _| !(first..=last).contains(id)),
            Action::Increment(first, last) => {
                table.range_mut(first..=last).for_each(|(_, v)| *v += 1)
            }
            Action::Rename(from, to)
                if from != to && table.contains_key(&from) && table.contains_key(&to) =>
            {
                return Err("23505");
            }
            Action::Rename(from, to) => _ = table.remove(&from).map(|v| table.insert(to, v)),
            Action::ReadKeys(first, last) => return Ok(text(table.range(first..=last))),
            Action::ReadValues(least) => {
                return Ok(text(table.iter().filter(|(_, v)| **v >= least)));
            }
        }
        Ok(String::new())
    }
}
