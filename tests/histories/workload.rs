//! Random transactions over lists, each shaped to obey the rules of the protocol that it runs under.
//!
//! The lists in use are a window of seven that moves on, so there are always rows to be inserted. Under `tree` they
//! are a binary tree, whose node `n` has the children `2n + 1` and `2n + 2`.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::checker::{Key, Level};

pub const WINDOW: Key = 7;

pub const SCHEMA: &str = "
    CREATE TABLE lists (id int PRIMARY KEY, twin int, plain int, parent int REFERENCES lists, items text);
    CREATE INDEX ON lists (twin)";

/// Every window has keys in several partitions, one of which has its columns in another order.
pub const PARTITIONED_SCHEMA: &str = "
    CREATE TABLE lists (id int PRIMARY KEY, twin int, plain int, parent int REFERENCES lists, items text)
        PARTITION BY RANGE (id);
    CREATE INDEX ON lists (twin);
    CREATE TABLE first_lists PARTITION OF lists FOR VALUES FROM (0) TO (3);
    CREATE TABLE other_lists PARTITION OF lists DEFAULT PARTITION BY HASH (id);
    CREATE TABLE even_lists PARTITION OF other_lists FOR VALUES WITH (MODULUS 2, REMAINDER 0);
    CREATE TABLE odd_lists (items text, parent int, plain int, twin int, id int NOT NULL);
    ALTER TABLE other_lists ATTACH PARTITION odd_lists FOR VALUES WITH (MODULUS 2, REMAINDER 1)";

/// For either schema. Each is over `plain`, which no B+tree has.
pub const TERM_INDEXES: &str = "
    CREATE INDEX ON lists USING gin ((ARRAY[plain, -1]));
    CREATE INDEX ON lists USING hash ((-plain));
    CREATE INDEX ON lists USING gist (int4range(plain, plain, '[]'))";

/// How a read finds its keys.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Way {
    Column(&'static str),
    Terms,
    Hashes,
    Range,
    Union,
    RowIds,
}

const ID: Way = Way::Column("id");

impl Way {
    fn condition(self, first: Key, last: Key) -> String {
        let keys: Vec<String> = (first..=last).map(|key| key.to_string()).collect();
        match self {
            Way::Column(column) if first == last => format!("{column} = {first}"),
            Way::Column(column) => format!("{column} BETWEEN {first} AND {last}"),
            Way::Terms if first == last => format!("ARRAY[plain, -1] @> ARRAY[-1, {first}]"),
            Way::Terms => format!("ARRAY[plain, -1] && ARRAY[{}]", keys.join(", ")),
            Way::Hashes => format!("-plain IN (-{})", keys.join(", -")),
            Way::Range => format!("int4range(plain, plain, '[]') && '[{first},{last}]'"),
            Way::Union => format!("id = {first} OR twin BETWEEN {first} AND {last}"),
            // A partition's ids recur in the others.
            Way::RowIds => format!(
                "ctid = ANY (ARRAY(SELECT ctid FROM lists WHERE twin BETWEEN {first} AND {last})) \
                 AND plain BETWEEN {first} AND {last}"
            ),
        }
    }
}

pub enum Step {
    Append(Key, u32),
    /// The keys from the first to the last, found in this way.
    Read(Way, Key, Key),
    /// An append that is taken back.
    Regret(Key),
    Other(String),
}

impl Step {
    pub fn sql(&self, protocol: &str) -> String {
        match *self {
            Step::Append(key, element) if protocol == "tree" => {
                format!("UPDATE lists SET items = items || ' {element}' WHERE id = {key}")
            }
            Step::Append(key, element) => format!(
                "INSERT INTO lists VALUES ({key}, {key}, {key}, NULL, '{element}') \
                 ON CONFLICT (id) DO UPDATE SET items = lists.items || ' {element}'"
            ),
            Step::Read(way, first, last) => {
                format!(
                    "SELECT id, items FROM lists WHERE {}",
                    way.condition(first, last)
                )
            }
            Step::Regret(key) => format!(
                "SAVEPOINT s; {}; ROLLBACK TO s",
                Step::Append(key, 0).sql(protocol)
            ),
            Step::Other(ref sql) => sql.clone(),
        }
    }
}

pub fn planted_trees(windows: Key) -> String {
    format!(
        "INSERT INTO lists SELECT id, id, id, CASE WHEN id % 7 > 0 THEN id - id % 7 + (id % 7 - 1) / 2 END, '' \
         FROM generate_series(0, {} - 1) id",
        windows * WINDOW
    )
}

pub struct Author<'a> {
    pub random: &'a mut Rng,
    pub protocol: &'a str,
    pub level: Level,
    /// The first key of the window.
    pub base: Key,
    /// The first of a hundred numbers that this transaction alone may append.
    pub element: u32,
}

fn call(function: &str, key: Key) -> Step {
    let mode = if function == "acquire" {
        ", 'exclusive'"
    } else {
        ""
    };
    Step::Other(format!(
        "SELECT lockpoint.{function}('lists', '{key}'{mode})"
    ))
}

impl Author<'_> {
    /// From `BEGIN` up to but not including the end.
    pub fn transaction(&mut self) -> Vec<Step> {
        let is_read_only = self.random.u8(..6) == 0;
        let body = match self.protocol {
            "tree" if is_read_only => vec![self.search(), self.search()],
            "tree" => self.walk(),
            _ => {
                let steps: Vec<_> = (0..self.random.usize(2..5))
                    .map(|_| self.step(is_read_only))
                    .collect();
                match self.protocol {
                    "conservative" => [declaration(&steps)].into_iter().chain(steps).collect(),
                    "strict" | "basic" => self.with_releases(steps),
                    _ => steps,
                }
            }
        };
        let level = ["READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"][self.level as usize];
        let begin = format!(
            "BEGIN ISOLATION LEVEL {level} READ {}",
            if is_read_only { "ONLY" } else { "WRITE" }
        );
        [Step::Other(begin)].into_iter().chain(body).collect()
    }

    fn append(&mut self, key: Key) -> Step {
        self.element += 1;
        Step::Append(key, self.element)
    }

    fn way(&mut self) -> Way {
        let columns = ["id", "twin", "plain"].map(Way::Column);
        let others = [Way::Terms, Way::Hashes, Way::Range, Way::Union, Way::RowIds];
        let ways = [&columns[..], &others].concat();
        ways[self.random.usize(..ways.len())]
    }

    fn search(&mut self) -> Step {
        let first = self.random.u32(..WINDOW - 1);
        let last = self.random.u32(first + 1..WINDOW);
        Step::Read(self.way(), self.base + first, self.base + last)
    }

    fn step(&mut self, is_read_only: bool) -> Step {
        let key = self.base + self.random.u32(..WINDOW);
        match self.random.u8(..if is_read_only { 9 } else { 20 }) {
            0..6 => Step::Read(ID, key, key),
            6 => Step::Read(self.way(), key, key),
            7..9 => self.search(),
            9 => Step::Regret(key),
            _ => self.append(key),
        }
    }

    /// Adds a shrinking phase, and then idles so that others can overtake.
    fn with_releases(&mut self, mut steps: Vec<Step>) -> Vec<Step> {
        let (mut read, mut written) = (BTreeSet::new(), BTreeSet::new());
        for step in &steps {
            match *step {
                Step::Append(key, _) => written.insert(key),
                Step::Read(ID, first, last) if first == last => {
                    self.level == Level::Serializable && read.insert(first)
                }
                // These may leave a key locked in some other way than by itself.
                _ => return steps,
            };
        }
        steps.extend(read.difference(&written).map(|key| call("release", *key)));
        for key in written.into_iter().filter(|_| self.protocol == "basic") {
            steps.push(call(
                if self.random.bool() {
                    "release"
                } else {
                    "downgrade"
                },
                key,
            ));
        }
        steps.extend((0..self.random.usize(..6)).map(|_| Step::Other("SELECT".to_owned())));
        steps
    }

    /// Goes down from any node, and lets go of each once it holds the next.
    fn walk(&mut self) -> Vec<Step> {
        let mut node = self.random.u32(..3);
        let mut steps = vec![call("acquire", self.base + node)];
        while node < WINDOW {
            let key = self.base + node;
            steps.push(if self.random.bool() {
                self.append(key)
            } else {
                Step::Read(ID, key, key)
            });
            node = 2 * node + self.random.u32(1..3);
            steps.extend((node < WINDOW).then(|| call("acquire", self.base + node)));
            steps.push(call("release", key));
        }
        steps
    }
}

fn declaration(steps: &[Step]) -> Step {
    let (mut reads, mut writes) = (Vec::new(), Vec::new());
    for step in steps {
        match step {
            Step::Read(ID, first, last) if first == last => reads.push(format!("lists:{first}")),
            Step::Append(key, _) | Step::Regret(key) => writes.push(format!("lists:{key}")),
            _ => reads.push("lists".to_owned()),
        }
    }
    Step::Other(format!(
        "SELECT lockpoint.declare('{{{}}}', '{{{}}}')",
        reads.join(","),
        writes.join(",")
    ))
}
