//! `pg_stat_statements`: how often each kind of statement has run, and for how long.
//!
//! A statement is counted only in a database that has the extension. Elsewhere it costs one comparison of epochs.

mod functions;
mod table;

use std::cell::{Cell, RefCell};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::rc::Rc;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use lockpoint_planner::ast::Statement;
use lockpoint_planner::parse::{self, Normalized};
use lockpoint_planner::plan::Plan;
use lockpoint_types::Oid;

pub(crate) use self::functions::FUNCTIONS;
use self::table::{Key, Table};
use crate::context::Context;

pub(crate) const EXTENSION: &str = "pg_stat_statements";

/// Longer texts are cut.
const TEXT_BYTES_MAX: usize = 8192;
/// How many texts a session remembers the normal form of.
const KNOWN_TEXTS_MAX: usize = 256;

/// A session's part in the counting.
#[derive(Default)]
pub(crate) struct Counter {
    /// Whether the database has the extension, and in which catalog epoch that was found.
    is_created: Cell<Option<(u64, bool)>>,
    known_texts: RefCell<HashMap<Box<str>, Rc<Normalized>>>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Level {
    /// A client's.
    Top,
    /// A routine's.
    Nested,
}

/// What one run of a statement has taken.
#[derive(Clone, Copy, Default)]
pub(crate) struct Usage {
    pub time: Duration,
    pub rows: u64,
}

/// A statement that has begun to run, and is to be counted if it succeeds.
pub(crate) struct Run {
    started: Instant,
    role: Oid,
    level: Level,
}

impl Counter {
    #[inline]
    pub fn begin(&self, cx: &Context, level: Level) -> Option<Run> {
        let is_tracked = || match cx.settings().text_of("pg_stat_statements.track") {
            "top" => level == Level::Top,
            track => track == "all",
        };
        (self.is_created(cx) && is_tracked()).then(|| Run {
            started: Instant::now(),
            role: cx.current_role(),
            level,
        })
    }

    #[inline]
    fn is_created(&self, cx: &Context) -> bool {
        let epoch = cx.catalog_epoch();
        match self.is_created.get() {
            Some((found_in, is_created)) if found_in == epoch => is_created,
            _ => {
                let is_created = cx.catalog().extension_named(EXTENSION).is_some();
                self.is_created.set(Some((epoch, is_created)));
                is_created
            }
        }
    }

    /// `sql` is the text of `statement` alone.
    pub fn count(
        &self,
        cx: &Context,
        run: &Run,
        sql: &str,
        statement: &Statement,
        plan: Option<&Plan>,
        usage: Usage,
    ) {
        let is_counted = match statement {
            Statement::Dml(_) => true,
            // What these stand for is counted in their place.
            Statement::Prepare { .. } | Statement::Execute(_) | Statement::Deallocate(_) => false,
            _ => cx.settings().text_of("pg_stat_statements.track_utility") == "on",
        };
        let Some(normalized) = is_counted.then(|| self.normalized(cx, sql)).flatten() else {
            return;
        };
        // Under another search path, the same text is another statement.
        let mut hasher = DefaultHasher::new();
        normalized.fingerprint.hash(&mut hasher);
        for (relation, _) in plan.iter().flat_map(|plan| &plan.relations) {
            relation.hash(&mut hasher);
        }
        let key = Key {
            role: run.role,
            database: cx.database().definition().oid,
            level: run.level,
            query: hasher.finish() as i64,
        };
        let text = &normalized.text;
        Table::of(&cx.instance).lock().add(
            key,
            &text[..text.floor_char_boundary(TEXT_BYTES_MAX)],
            usage,
        );
    }

    fn normalized(&self, cx: &Context, sql: &str) -> Option<Rc<Normalized>> {
        let mut known = self.known_texts.borrow_mut();
        if let Some(normalized) = known.get(sql) {
            return Some(normalized.clone());
        }
        let normalized = Rc::new(
            parse::normalize(&parse::without_passwords(sql), cx.settings().backslashes).ok()?,
        );
        if known.len() == KNOWN_TEXTS_MAX {
            known.clear();
        }
        if sql.len() <= TEXT_BYTES_MAX {
            known.insert(sql.into(), normalized.clone());
        }
        Some(normalized)
    }
}

impl Run {
    pub fn usage(&self, rows: u64) -> Usage {
        Usage {
            time: self.started.elapsed(),
            rows,
        }
    }
}
