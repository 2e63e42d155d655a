//! The tables behind large objects.
//!
//! Most databases never have one, and a tree costs pages in every clone. So each relation starts as a system relation
//! without rows, and is turned into a table, under the same OID, when the first object is made.

use std::sync::Arc;

use lockpoint_planner::catalog::{
    Definition, Entries, Index, IndexKey, IndexMethod, KeySource, Object, Relation, RelationKind,
};
use lockpoint_types::{Error, Oid, Result};

use crate::instance::BOOTSTRAP_ROLE;
use crate::lock_text::OrSql;
use crate::runner::Runner;
use crate::system::large_objects::{COMMENTS, OBJECTS, PAGES};

struct PrimaryKey {
    table: Oid,
    oid: Oid,
    name: &'static str,
    /// How many of the first columns it has.
    width: usize,
}

const KEYS: [PrimaryKey; 3] = [
    PrimaryKey {
        table: OBJECTS,
        oid: OBJECTS + 1,
        name: "large_objects_pkey",
        width: 1,
    },
    PrimaryKey {
        table: PAGES,
        oid: 2683,
        name: "pg_largeobject_loid_pn_index",
        width: 2,
    },
    PrimaryKey {
        table: COMMENTS,
        oid: COMMENTS + 1,
        name: "large_object_comments_pkey",
        width: 1,
    },
];

pub(crate) fn has_tables(runner: &Runner) -> bool {
    runner.refresh_catalog();
    crate::system::large_objects::are_stored(&runner.catalog())
}

/// For a transaction of its own, so that the first object of one client holds up no other's. It waits for no reader:
/// the relations are as empty afterwards as they were before.
pub(crate) fn create_tables(runner: &Runner) -> Result<()> {
    runner.lock_catalog_object(OBJECTS)?;
    if has_tables(runner) {
        return Ok(());
    }
    for key in KEYS {
        let computed = runner.catalog().relation(key.table).cloned();
        let computed = computed.ok_or_else(|| Error::internal("a system relation is missing"))?;
        let table = Relation {
            kind: RelationKind::Table,
            ..Relation::clone(&computed)
        };
        let index = key.index_on(&table);
        for mut relation in [table, index] {
            relation.storage = runner.transaction().create_tree().or_sql()?.0.into();
            let object = Object::new(Definition::Relation(Arc::new(relation)), BOOTSTRAP_ROLE);
            runner.change_catalog(object.oid(), Some(Arc::new(object)));
        }
    }
    Ok(())
}

impl PrimaryKey {
    fn index_on(&self, table: &Relation) -> Relation {
        let key = |position| IndexKey {
            source: KeySource::Column(position),
            descending: false,
            nulls_first: false,
            collation: 0,
            operator_class: None,
            class_options: Vec::new(),
        };
        let index = Index {
            table: table.oid,
            method: IndexMethod::BTree,
            keys: (0..self.width).map(key).collect(),
            include: Vec::new(),
            predicate: None,
            unique: true,
            primary: true,
            nulls_distinct: true,
            entries: Entries::Plain,
            term_classes: Vec::new(),
        };
        Relation {
            oid: self.oid,
            name: self.name.to_owned(),
            kind: RelationKind::Index(index),
            columns: table.columns[..self.width].to_vec(),
            row_type: None,
            ..table.clone()
        }
    }
}
