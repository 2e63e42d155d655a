//! Checks a data folder as recovery would leave it: every page against its checksum, every tree's structure, every
//! definition, every value against its type, and every index against its table.

use super::CACHE_BYTES;
use crate::context::Client;
use crate::instance::{ConnectRequest, Database, SharedChange, tree_of};
use crate::lock_text::OrSql;
use crate::runner::Runner;
use crate::session::Session;
use crate::settings::Settings;
use crate::table::{IndexAudit, Table};
use crate::{ddl, startup};
use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Arc;

use lockpoint_planner::catalog::{Catalog, FIRST_USER_OID, Index, Object, Relation, RelationKind};
use lockpoint_txn::storage::folder::Folder;
use lockpoint_txn::storage::{self, Space};
use lockpoint_txn::{Store, TreeId, View};
use lockpoint_types::identifier::quote;
use lockpoint_types::{Error, Result, SqlState, Value, bail, io};
use serde::Serialize;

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
        .and_then(|it| startup::open_store(it, Settings::default()))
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
            let user = "postgres".to_owned();
            let name = database.definition().name.clone();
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

/// Each value must be one that a client could be sent.
fn check_values(session: &Runner, table: &Relation, row: &[Value]) -> Result<()> {
    for (position, column) in table
        .live_columns()
        .filter(|(position, _)| !row[*position].is_null())
    {
        if let Err(cause) = io::to_text(&row[position], column.ty, session.context()) {
            bail!(
                DATA_CORRUPTED,
                "a value of column \"{}\" cannot be read: {}",
                column.name,
                cause.message()
            );
        }
    }
    Ok(())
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
        let mut damaged = BTreeSet::new();
        let catalog = database.map(|database| database.catalog().0);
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
        session: &Runner,
        damaged: &BTreeSet<TreeId>,
        working_on: &mut dyn FnMut(&str),
    ) {
        let catalog = session.catalog();
        let view = session.transaction().committed_view();
        for object in catalog.objects().filter(|object| {
            object.oid() >= FIRST_USER_OID || object.as_relation().is_some_and(|it| it.storage != 0)
        }) {
            self.check_definition(session, object);
        }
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

    fn check_definition(&mut self, session: &Runner, object: &Object) {
        let relation = object.as_relation().map(Arc::as_ref);
        if let Err(error) = ddl::check_definition(session, object) {
            let problem = format!(
                "the definition of \"{}\" does not bind: {}",
                object.name(),
                error.message()
            );
            let remedy = "Drop it and create it again.".to_owned();
            self.blame(Some((session.database(), relation)), problem, remedy);
        } else if let Some(index) = relation.filter(|it| it.as_index().is_some_and(Index::is_stale))
        {
            self.blame_relation(
                session.database(),
                index,
                "it is out of date, and could not be rebuilt".to_owned(),
            );
        }
    }

    fn check_table(
        &mut self,
        session: &Runner,
        view: &View,
        relation: &Relation,
        damaged: &BTreeSet<TreeId>,
    ) -> Result<()> {
        let table = Table::open(session, relation.oid)?;
        let sound = table
            .indexes
            .iter()
            .filter(|index| !damaged.contains(&index.tree));
        let mut audits: Vec<IndexAudit> = sound.map(IndexAudit::new).collect();
        table.scan(session, view.clone(), |id, row| {
            self.rows += 1;
            check_values(session, relation, row)?;
            audits
                .iter_mut()
                .try_for_each(|audit| audit.add_row(session, view, id, row))
        })?;
        self.tables += 1;
        self.indexes += audits.len();
        for audit in audits {
            if let Some(problem) = audit.finish(session, view)? {
                self.blame_relation(session.database(), &audit.index.relation, problem);
            }
        }
        Ok(())
    }
}
