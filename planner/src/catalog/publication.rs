//! Publications: which changes a subscriber would be sent.
//!
//! Nothing can subscribe. They are kept for the catalogs and for dumps, and they forbid the writes that they forbid in
//! PostgreSQL, since an application would meet those errors there.

use std::sync::Arc;

use lockpoint_types::{Oid, Result, error};

use super::{
    Catalog, FIRST_USER_OID, KeySource, Persistence, Relation, RelationKind, ReplicaIdentity,
    TriggerEvent,
};
use crate::stored::StoredSql;

#[derive(Clone, Debug, PartialEq)]
pub struct Publication {
    pub oid: Oid,
    pub name: String,
    pub all_tables: bool,
    pub operations: Vec<TriggerEvent>,
    /// Whether a partition's changes go under the name of its topmost published ancestor.
    pub via_root: bool,
}

/// A table or a schema in a publication.
#[derive(Clone, Debug, PartialEq)]
pub struct PublicationMember {
    pub oid: Oid,
    /// Empty.
    pub name: String,
    pub publication: Oid,
    /// The table or the schema.
    pub source: Oid,
    pub is_schema: bool,
    /// In order. Empty for all.
    pub columns: Vec<usize>,
    pub filter: Option<StoredSql>,
}

impl Relation {
    pub fn is_publishable(&self) -> bool {
        self.kind == RelationKind::Table
            && self.persistence == Persistence::Permanent
            && self.oid >= FIRST_USER_OID
    }
}

impl Catalog {
    pub fn publications(&self) -> impl Iterator<Item = &Arc<Publication>> {
        self.database_wide
            .iter()
            .filter_map(|&oid| self.publication(oid))
    }

    /// Those of a publication, or those that are a given table or schema.
    pub fn publication_members(&self, of: Oid) -> impl Iterator<Item = &Arc<PublicationMember>> {
        self.dependents(of)
            .filter_map(|object| object.as_publication_member())
    }

    pub fn member_for(&self, publication: Oid, source: Oid) -> Option<&Arc<PublicationMember>> {
        self.publication_members(source)
            .find(|member| member.publication == publication)
    }

    /// The table under whose name a publication has the changes to `table`, if it has them: that very table, or else
    /// under `via_root` the topmost that the publication takes in.
    pub fn published_as(
        &self,
        publication: &Publication,
        table: &Relation,
    ) -> Option<&Arc<Relation>> {
        let has = |source| self.member_for(publication.oid, source).is_some();
        let lineage = self
            .partition_lineage(table.oid)
            .filter(|_| table.is_publishable());
        let topmost = lineage
            .filter(|it| publication.all_tables || has(it.oid) || has(it.schema))
            .last()?;
        if publication.via_root {
            Some(topmost)
        } else {
            self.relation(table.oid)
        }
    }

    /// Refuses an update or a deletion by which a subscriber could not tell the row.
    pub fn check_replica_identity(&self, table: &Relation, operation: TriggerEvent) -> Result<()> {
        let (verb, noun) = match operation {
            TriggerEvent::Update => ("update", "updates"),
            TriggerEvent::Delete => ("delete from", "deletes"),
            TriggerEvent::Insert | TriggerEvent::Truncate => return Ok(()),
        };
        for publication in self.publications() {
            let is_published =
                publication.operations.contains(&operation) && !table.is_partitioned();
            let Some(published) = self
                .published_as(publication, table)
                .filter(|_| is_published)
            else {
                continue;
            };
            let mut identity = self.replica_identity_columns(table);
            identity = identity
                .iter()
                .filter_map(|&position| published.position_of(table, position))
                .collect();
            if let Some(member) = self.member_for(publication.oid, published.oid)
                && let Some(fault) = self.misfit(member, table, &identity)
            {
                return Err(error!(
                    INVALID_COLUMN_REFERENCE,
                    "cannot {verb} table \"{}\"", table.name
                )
                .detail(fault));
            }
            if identity.is_empty() && table.dump_only.replica_identity != ReplicaIdentity::Full {
                return Err(error!(
                    OBJECT_NOT_IN_PREREQUISITE_STATE,
                    "cannot {verb} table \"{}\" because it does not have a replica identity and publishes {noun}",
                    table.name
                )
                .hint("Give the table a primary key, or set REPLICA IDENTITY using ALTER TABLE."));
            }
        }
        Ok(())
    }

    fn replica_identity_columns(&self, table: &Relation) -> Vec<usize> {
        let index = match table.dump_only.replica_identity {
            ReplicaIdentity::Full => {
                return table.live_columns().map(|(position, _)| position).collect();
            }
            ReplicaIdentity::Nothing => None,
            ReplicaIdentity::Default => self.primary_index(table.oid),
            ReplicaIdentity::Index(index) => self.relation(index),
        };
        let keys = index
            .and_then(|index| index.as_index())
            .into_iter()
            .flat_map(|index| &index.keys);
        keys.filter_map(|key| match key.source {
            KeySource::Column(position) => Some(position),
            KeySource::Expression(_) => None,
        })
        .collect()
    }

    /// Why a member's filter or columns do not suit the columns that identify a row, if they do not.
    fn misfit(
        &self,
        member: &PublicationMember,
        table: &Relation,
        identity: &[usize],
    ) -> Option<&'static str> {
        let needs = member
            .filter
            .iter()
            .flat_map(|filter| filter.dependencies(self));
        if needs
            .filter_map(|address| address.column)
            .any(|position| !identity.contains(&position))
        {
            return Some(
                "Column used in the publication WHERE expression is not part of the replica identity.",
            );
        }
        let is_full = table.dump_only.replica_identity == ReplicaIdentity::Full;
        let leaves_some_out = is_full
            || identity
                .iter()
                .any(|position| !member.columns.contains(position));
        (!member.columns.is_empty() && leaves_some_out)
            .then_some("Column list used by the publication does not cover the replica identity.")
    }
}
