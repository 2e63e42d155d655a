//! Publications, and the tables that they come to.

use std::sync::Arc;

use lockpoint_planner::bind::Place;
use lockpoint_planner::catalog::{
    PG_CATALOG, Publication, PublicationMember, Relation, TriggerEvent,
};
use lockpoint_types::Type;

use super::{NodeTree, list, number, vector};
use crate::system::projections;
use crate::system::reader::Reader;

projections! {
    pub(super) const RELATIONS(reader);

    PG_CATALOG.pg_publication = 6104
    for publication in reader.catalog.publications() => {
        oid: oid = publication.oid,
        pubname: name = &publication.name,
        pubowner: oid = reader.catalog.object(publication.oid).map(|object| object.owner),
        puballtables: bool = publication.all_tables,
        pubinsert: bool = publication.operations.contains(&TriggerEvent::Insert),
        pubupdate: bool = publication.operations.contains(&TriggerEvent::Update),
        pubdelete: bool = publication.operations.contains(&TriggerEvent::Delete),
        pubtruncate: bool = publication.operations.contains(&TriggerEvent::Truncate),
        pubviaroot: bool = publication.via_root,
        #[since(V18)] pubgencols: char = b'n',
    }

    PG_CATALOG.pg_publication_rel = 6106
    for member in members(reader).filter(|member| !member.is_schema) => {
        oid: oid = member.oid,
        prpubid: oid = member.publication,
        prrelid: oid = member.source,
        prqual: pg_node_tree = NodeTree::of(&member.filter, None),
        prattrs: int2vector = (!member.columns.is_empty())
            .then(|| vector(Type::INT2, member.columns.iter().map(|&position| number(position).into()))),
    }

    PG_CATALOG.pg_publication_namespace = 6237
    for member in members(reader).filter(|member| member.is_schema) => {
        oid: oid = member.oid,
        pnpubid: oid = member.publication,
        pnnspid: oid = member.source,
    }

    PG_CATALOG.pg_publication_tables = 12_244
    for Published { publication, table, member } in published_tables(reader) => {
        pubname: name = &publication.name,
        schemaname: name = reader.schema_name(table.schema),
        tablename: name = &table.name,
        attnames: name_array = {
            let chosen = member.map(|member| &member.columns).filter(|columns| !columns.is_empty());
            let columns = table.live_columns().filter(|(position, _)| chosen.is_none_or(|it| it.contains(position)));
            list(Type::NAME, columns.map(|(_, column)| column.name.as_str().into()))
        },
        rowfilter: text = member.and_then(|member| member.filter.as_ref())
            .map(|filter| reader.definitions(false).expression(filter, Place::IndexPredicate(table))),
    }
}

fn members<'a>(reader: &Reader<'a>) -> impl Iterator<Item = &'a Arc<PublicationMember>> {
    let catalog = reader.catalog;
    catalog
        .publications()
        .flat_map(move |publication| catalog.publication_members(publication.oid))
}

struct Published<'a> {
    publication: &'a Publication,
    table: &'a Arc<Relation>,
    /// What narrows it. Nothing narrows a table whose whole schema is published.
    member: Option<&'a Arc<PublicationMember>>,
}

fn published_tables<'a>(reader: &Reader<'a>) -> Vec<Published<'a>> {
    let catalog = reader.catalog;
    let mut found = Vec::new();
    for publication in catalog.publications() {
        for table in reader.objects().filter_map(|object| object.as_relation()) {
            let is_listed = publication.via_root || !table.is_partitioned();
            if is_listed
                && catalog
                    .published_as(publication, table)
                    .is_some_and(|it| it.oid == table.oid)
            {
                let has_schema = catalog.member_for(publication.oid, table.schema).is_some();
                let member = catalog
                    .member_for(publication.oid, table.oid)
                    .filter(|_| !has_schema);
                found.push(Published {
                    publication,
                    table,
                    member,
                });
            }
        }
    }
    found
}
