//! Checks a data folder as recovery would leave it: every page against its checksum, every tree's structure, every
//! row, and every index against its table.

use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Arc;

use lockpoint_planner::catalog::{Catalog, Relation, RelationKind};
use lockpoint_txn::storage::folder::Folder;
use lockpoint_txn::storage::{self, Space};
use lockpoint_txn::{Direction, KeyRange, Scan, Store, TreeId, View};
use lockpoint_types::identifier::quote;
use lockpoint_types::{Error, Result, SqlState};
use serde::Serialize;

use super::CACHE_BYTES;
use crate::access::{Table, TableIndex, tree_of};
use crate::instance::{Database, OrSql, SharedChange};
use crate::settings::Settings;
use crate::{Client, ConnectRequest, Instance, Session};

const RESTORE: &str = "Restore into a new folder; lockpoint restore --live-log loses no commit.";

#[derive(Debug, Serialize)]
pub struct Damage {
    pub database: Option<String>,
    pub relation: Option<String>,
    pub problem: String,
    pub remedy: String,
}

#[derive(Debug, Default, Serialize)]
pub struct Verdict {
    pub pages: usize,
    pub tables: usize,
    pub indexes: usize,
    pub rows: u64,
    pub damage: Vec<Damage>,
}

/// What is wrong, without the advice that ends a storage error.
fn problem(error: &Error) -> String {
    error
        .message()
        .split(storage::DAMAGE_ADVICE)
        .next()
        .unwrap_or_default()
        .to_owned()
}

/// Changes nothing in `folder`. `working_on` hears the name of each table.
pub fn verify(
    folder: Arc<dyn Folder>,
    client: Rc<dyn Client>,
    working_on: &mut dyn FnMut(&str),
) -> Result<Verdict> {
    let mut verdict = Verdict::default();
    working_on("the log");
    let instance = match Store::to_inspect(folder, CACHE_BYTES)
        .or_sql()
        .and_then(|it| Instance::of_store(it, Settings::default()))
    {
        Err(error) if error.state() == SqlState::DATA_CORRUPTED => {
            verdict.blame(None, problem(&error), RESTORE.to_owned());
            return Ok(verdict);
        }
        opened => opened?,
    };
    let databases = instance.databases();
    for space in instance.store().spaces() {
        if space.id() == instance.shared.space().id() {
            match space.check(TreeId::FIRST).or_sql() {
                Ok(shape) => verdict.pages += shape.pages,
                Err(error) => verdict.blame(None, problem(&error), RESTORE.to_owned()),
            }
            continue;
        }
        let database = databases
            .iter()
            .find(|database| database.data.space().id() == space.id());
        let damaged = verdict.check_trees(&space, database.map(Arc::as_ref), working_on);
        if let Some(database) = database {
            let mut definition = database.definition();
            Arc::make_mut(&mut definition).allow_connections = true;
            instance.publish(&[SharedChange::PutDatabase(definition)]);
            let (user, name) = ("postgres".to_owned(), database.definition().name.clone());
            let request = ConnectRequest {
                user,
                database: name,
                settings: Vec::new(),
                address: None,
            };
            let session = Session::open(&instance, request, client.clone())?;
            session.read_committed(|| verdict.check_tables(&session, &damaged, working_on));
        }
    }
    Ok(verdict)
}

fn qualified(catalog: &Catalog, relation: &Relation) -> String {
    let schema = catalog
        .schema(relation.schema)
        .map_or("", |schema| &schema.name);
    format!("{}.{}", quote(schema), quote(&relation.name))
}

fn stored_relations(catalog: &Catalog) -> impl Iterator<Item = &Arc<Relation>> {
    catalog
        .objects()
        .filter_map(|object| object.as_relation())
        .filter(|relation| relation.storage != 0)
}

impl Verdict {
    fn blame(
        &mut self,
        place: Option<(&Database, Option<&Relation>)>,
        problem: String,
        remedy: String,
    ) {
        let database = place.map(|(database, _)| database.definition().name.clone());
        let relation = place
            .and_then(|(database, relation)| Some(qualified(&database.catalog().0, relation?)));
        self.damage.push(Damage {
            database,
            relation,
            problem,
            remedy,
        });
    }

    fn blame_relation(&mut self, database: &Database, relation: &Relation, problem: String) {
        let remedy = match relation.kind {
            RelationKind::Index(_) => format!(
                "Run REINDEX INDEX {}.",
                qualified(&database.catalog().0, relation)
            ),
            _ => RESTORE.to_owned(),
        };
        self.blame(Some((database, Some(relation))), problem, remedy);
    }

    /// Returns the trees that are damaged. A space without a database is a snapshot.
    fn check_trees(
        &mut self,
        space: &Space,
        database: Option<&Database>,
        working_on: &mut dyn FnMut(&str),
    ) -> BTreeSet<TreeId> {
        let (mut damaged, catalog) = (
            BTreeSet::new(),
            database.map(|database| database.catalog().0),
        );
        for tree in space.trees() {
            let relation = catalog
                .iter()
                .flat_map(|it| stored_relations(it))
                .find(|relation| tree_of(relation) == tree);
            relation.inspect(|relation| working_on(&relation.name));
            let fault = match space.check(tree).or_sql() {
                Ok(shape) => {
                    self.pages += shape.pages;
                    continue;
                }
                Err(error) => problem(&error),
            };
            damaged.insert(tree);
            match (database, relation) {
                (Some(database), Some(relation)) => self.blame_relation(database, relation, fault),
                (Some(database), None) => {
                    self.blame(Some((database, None)), fault, RESTORE.to_owned())
                }
                (None, _) => self.blame(
                    None,
                    format!("in a snapshot, {fault}"),
                    "Take the snapshots again.".to_owned(),
                ),
            }
        }
        damaged
    }

    fn check_tables(
        &mut self,
        session: &Session,
        damaged: &BTreeSet<TreeId>,
        working_on: &mut dyn FnMut(&str),
    ) {
        let (catalog, view) = (session.catalog(), session.transaction().committed_view());
        let has_rows = |relation: &&Arc<Relation>| {
            matches!(
                relation.kind,
                RelationKind::Table | RelationKind::MaterializedView { .. }
            )
        };
        for relation in stored_relations(&catalog)
            .filter(has_rows)
            .filter(|it| !damaged.contains(&tree_of(it)))
        {
            working_on(&relation.name);
            if let Err(error) = self.check_table(session, &view, relation, damaged) {
                self.blame_relation(session.database(), relation, problem(&error));
            }
        }
    }

    /// An index is right if it has the entry of every row, and no more entries than that.
    fn check_table(
        &mut self,
        session: &Session,
        view: &View,
        relation: &Relation,
        damaged: &BTreeSet<TreeId>,
    ) -> Result<()> {
        let (table, transaction) = (Table::open(session, relation.oid)?, session.transaction());
        let sound = table
            .indexes
            .iter()
            .filter(|index| !damaged.contains(&index.tree));
        let mut tallies: Vec<(&TableIndex, u64, u64)> = sound.map(|index| (index, 0, 0)).collect();
        table.scan(session, view.clone(), |id, row| {
            self.rows += 1;
            for (index, found, missing) in &mut tallies {
                if let Some(key) = index.key_of(session, row)? {
                    let is_found = transaction
                        .get(view, index.tree, &key.into_entry(id), &mut Vec::new())
                        .or_sql()?;
                    *(if is_found { found } else { missing }) += 1;
                }
            }
            Ok(())
        })?;
        (self.tables, self.indexes) = (self.tables + 1, self.indexes + tallies.len());
        for (index, found, missing) in tallies {
            let (mut entries, mut count) = (
                Scan::new(
                    view.clone(),
                    index.tree,
                    KeyRange::default(),
                    Direction::Forward,
                ),
                0,
            );
            while entries.advance(&transaction).or_sql()? {
                count += 1;
            }
            if missing > 0 || count > found {
                let problem = format!(
                    "it lacks {missing} of the table's rows, and has {} entries that match none",
                    count - found
                );
                self.blame_relation(session.database(), &index.relation, problem);
            }
        }
        Ok(())
    }
}
