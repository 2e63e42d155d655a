//! Log records in terms of databases, tables and rows.

use super::{CACHE_BYTES, time_text};
use crate::instance::{disk, name_in_entry, tree_of};
use crate::lock_text::OrSql;
use crate::settings::Settings;
use crate::startup;
use std::collections::HashMap;
use std::sync::Arc;

use lockpoint_planner::catalog::{Object, Relation};
use lockpoint_txn::storage::SpaceId;
use lockpoint_txn::storage::folder::Folder;
use lockpoint_txn::storage::inspect::{Event, LogEntry, Version};
use lockpoint_txn::{RowId, Store, TreeId};
use lockpoint_types::{DefaultEnv, Value, io, key, row};
use serde::Serialize;

const VALUE_BYTES_MAX: usize = 40;

#[derive(Serialize)]
pub struct LogLine {
    pub lsn: String,
    /// The position of its `begin` record.
    pub transaction: Option<String>,
    pub time: Option<String>,
    pub database: Option<String>,
    pub kind: &'static str,
    pub relation: Option<String>,
    pub detail: String,
    /// It concerns an index or the upkeep of pages, and says nothing of its own about what a client did.
    #[serde(skip)]
    pub is_incidental: bool,
}

/// The names that things have now, and those that the log has shown so far. What has neither goes by its number.
#[derive(Default)]
pub struct LogNames {
    databases: HashMap<SpaceId, String>,
    /// The space of the shared catalog.
    shared: Option<SpaceId>,
    relations: HashMap<(SpaceId, TreeId), Arc<Relation>>,
}

impl LogNames {
    /// Knows no name if the folder cannot be recovered.
    pub fn of(folder: Arc<dyn Folder>) -> LogNames {
        let instance = Store::to_inspect(folder, CACHE_BYTES)
            .or_sql()
            .and_then(|it| startup::open_store(it, Settings::default()));
        let mut names = LogNames {
            shared: instance.as_ref().ok().map(|it| it.shared.space().id()),
            ..LogNames::default()
        };
        for database in instance.iter().flat_map(|instance| instance.databases()) {
            let space = database.data.space().id();
            names
                .databases
                .insert(space, database.definition().name.clone());
            for object in database.catalog().0.objects() {
                names.learn(space, object);
            }
        }
        names
    }

    fn learn(&mut self, space: SpaceId, object: &Object) {
        self.relations.extend(
            object
                .as_relation()
                .map(|relation| ((space, tree_of(relation)), relation.clone())),
        );
    }

    pub fn describe(&mut self, entry: &LogEntry) -> LogLine {
        let mut detail = String::new();
        let mut is_incidental = false;
        let (kind, tree) = match entry.event {
            Event::Change {
                key, before, after, ..
            } if Some(entry.space) == self.shared => {
                for version in [before, after] {
                    if let Version::Value(value) = version {
                        detail = name_in_entry(key, value).unwrap_or_default();
                    }
                }
                (verb(before, after, ["define", "alter", "drop"]), None)
            }
            Event::Change {
                tree: TreeId::FIRST,
                before,
                after,
                ..
            } => {
                let object = |version| {
                    if let Version::Value(json) = version {
                        disk::decode_object(json).ok()
                    } else {
                        None
                    }
                };
                for object in [before, after].into_iter().filter_map(object) {
                    self.learn(entry.space, &object);
                    detail = object.name().to_owned();
                }
                (verb(before, after, ["create", "alter", "drop"]), None)
            }
            Event::Change {
                tree,
                key,
                before,
                after,
            } => {
                let relation = self.relations.get(&(entry.space, tree));
                is_incidental = relation.map_or(key.len() != RowId::BYTES, |relation| {
                    relation.as_index().is_some()
                });
                detail = change_text(
                    relation.map(Arc::as_ref),
                    is_incidental,
                    key,
                    [before, after],
                );
                (
                    verb(before, after, ["insert", "update", "delete"]),
                    Some(tree),
                )
            }
            Event::Compensation { next } => {
                detail = format!("the next to undo is {next}");
                ("compensation", None)
            }
            Event::Mark(name @ [_, ..]) => {
                detail = String::from_utf8_lossy(name).into_owned();
                ("restore point", None)
            }
            Event::Begin => ("begin", None),
            Event::Prepare => ("prepare", None),
            Event::Commit => ("commit", None),
            Event::End => ("end", None),
            Event::Checkpoint => ("checkpoint", None),
            Event::CreateTree(tree) => ("new storage", Some(tree)),
            Event::CondemnTree(tree) => ("discard storage", Some(tree)),
            Event::CreateSpace => ("create database", None),
            Event::RelabelSpace => ("alter database", None),
            Event::RestoreSpace => ("rewind database", None),
            Event::DropSpace => ("drop database", None),
            Event::Mark(_) => ("time", None),
            Event::Fragment(tree) => ("fragment", Some(tree)),
            Event::DropTree(tree) => ("free storage", Some(tree)),
            Event::Edit => ("edit", None),
            Event::Reshape => ("reshape", None),
        };
        is_incidental |= matches!(
            entry.event,
            Event::Mark([])
                | Event::Fragment(_)
                | Event::DropTree(_)
                | Event::Edit
                | Event::Reshape
        );
        let database = || {
            self.databases
                .get(&entry.space)
                .cloned()
                .unwrap_or_else(|| format!("#{}", entry.space.0))
        };
        let relation = |tree: TreeId| {
            self.relations
                .get(&(entry.space, tree))
                .map_or(format!("#{}", tree.0), |it| it.name.clone())
        };
        LogLine {
            lsn: entry.lsn.to_string(),
            transaction: entry.writer.map(|writer| writer.0.to_string()),
            time: entry.unix_micros.map(time_text),
            database: (entry.space.0 != 0 && Some(entry.space) != self.shared).then(database),
            kind,
            relation: tree.map(relation),
            detail,
            is_incidental,
        }
    }
}

fn verb(
    before: Version,
    after: Version,
    [added, changed, removed]: [&'static str; 3],
) -> &'static str {
    match (before, after) {
        (Version::Absent, _) => added,
        (_, Version::Absent) => removed,
        _ => changed,
    }
}

fn change_text(
    relation: Option<&Relation>,
    is_index: bool,
    key: &[u8],
    versions: [Version; 2],
) -> String {
    let Some((indexed, _)) = key.split_last_chunk::<{ RowId::BYTES }>() else {
        return String::new();
    };
    let id = RowId::from_suffix(key).0;
    if is_index {
        return format!("{} for row #{id}", key::display(indexed));
    }
    let text = |version| match version {
        Version::Absent => None,
        Version::Value(stored) => {
            Some(row_text(relation, stored).unwrap_or_else(|| format!("{} bytes", stored.len())))
        }
        Version::Long { bytes } => Some(format!("{bytes} bytes")),
    };
    format!(
        "row #{id} {}",
        versions
            .into_iter()
            .filter_map(text)
            .collect::<Vec<_>>()
            .join(" -> ")
    )
}

/// A value of a type that only the catalog knows is left out.
fn row_text(relation: Option<&Relation>, stored: &[u8]) -> Option<String> {
    let values = row::decode(stored).ok()?;
    let relation = relation?;
    let text = |value: &Value, ty| match io::to_text(value, ty, &DefaultEnv::default()) {
        _ if value.is_null() => "NULL".to_owned(),
        Ok(text) if text.len() <= VALUE_BYTES_MAX => text,
        text => format!(
            "{}…",
            text.as_deref().map_or("", |text| &text
                [..text.floor_char_boundary(VALUE_BYTES_MAX)])
        ),
    };
    let columns = relation
        .live_columns()
        .filter_map(|(position, column)| Some(text(values.get(position)?, column.ty)));
    Some(format!("({})", columns.collect::<Vec<_>>().join(", ")))
}
