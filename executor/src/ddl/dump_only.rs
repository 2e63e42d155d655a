//! `CLUSTER ON` and `REPLICA IDENTITY`, which are checked and recorded, and change nothing.

use lockpoint_planner::catalog::{Index, KeySource, Relation, ReplicaIdentity};
use lockpoint_types::{Oid, Result, bail, error};

use super::Editor;

impl Editor<'_> {
    fn index_named(&self, table: &Relation, name: &str) -> Result<(Oid, Index)> {
        let catalog = self.catalog();
        let found = catalog.indexes(table.oid).find(|index| index.name == name);
        (found.and_then(|index| Some((index.oid, index.as_index()?.clone())))).ok_or_else(|| {
            error!(
                UNDEFINED_OBJECT,
                "index \"{name}\" for table \"{}\" does not exist", table.name
            )
        })
    }

    pub(super) fn cluster_on(&self, table: &Relation, index: Option<&str>) -> Result<()> {
        let index = index
            .map(|name| self.index_named(table, name))
            .transpose()?
            .map(|(oid, _)| oid);
        self.edit(table.oid, |table: &mut Relation| {
            table.dump_only.clustered_on = index;
            Ok(())
        })
        .map(drop)
    }

    pub(super) fn set_replica_identity(
        &self,
        table: &Relation,
        wanted: &ReplicaIdentity<String>,
    ) -> Result<()> {
        let identity = match wanted {
            ReplicaIdentity::Default => ReplicaIdentity::Default,
            ReplicaIdentity::Full => ReplicaIdentity::Full,
            ReplicaIdentity::Nothing => ReplicaIdentity::Nothing,
            ReplicaIdentity::Index(name) => {
                let (oid, index) = self.index_named(table, name)?;
                let is_required = |source: &KeySource| matches!(*source, KeySource::Column(position) if table.columns[position].not_null);
                if !index.unique
                    || index.predicate.is_some()
                    || !index.keys.iter().all(|key| is_required(&key.source))
                {
                    bail!(
                        WRONG_OBJECT_TYPE,
                        "index \"{name}\" cannot be used as replica identity: it must be unique, whole, and on columns that are NOT NULL"
                    );
                }
                ReplicaIdentity::Index(oid)
            }
        };
        self.edit(table.oid, |table: &mut Relation| {
            table.dump_only.replica_identity = identity;
            Ok(())
        })
        .map(drop)
    }
}
