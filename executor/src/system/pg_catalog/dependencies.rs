//! What is said about objects of any kind: their comments, and the dependencies by which `pg_dump` orders them.
//!
//! PostgreSQL splits what is one object here: a table's defaults and row type, and a view's query, are objects of their
//! own there. So each of our edges starts from the part that has the need, and further edges tie the parts together.

use lockpoint_planner::catalog::{
    Catalog, ColumnDefault, Definition, Dependency, DependentPart, FIRST_USER_OID,
    OPERATOR_CLASSES, Object, PG_CATALOG, RelationKind,
};
use lockpoint_types::extension;
use lockpoint_types::text_search::Template;
use lockpoint_types::{Oid, Result, Type};

use super::columns::{FIRST_DEFAULT_OID, default_oid, default_sql};
use super::relations::query_of;
use super::{ObjectAddress, class};
use crate::system::reader::Reader;
use crate::system::{large_objects, projections, routines};

// The values of `deptype`.
const NORMAL: u8 = b'n';
const AUTOMATIC: u8 = b'a';
const INTERNAL: u8 = b'i';
const MEMBER: u8 = b'e';
const PARTITION_PRIMARY: u8 = b'P';
const PARTITION_SECONDARY: u8 = b'S';

projections! {
    pub(super) const RELATIONS(reader);

    PG_CATALOG.pg_description = 2609 by (objoid: Oid)
    for (address, comment) in descriptions(reader)? => {
        objoid: oid = address.oid,
        classoid: oid = address.class,
        objsubid: int4 = address.part,
        description: text = comment,
    }

    PG_CATALOG.pg_depend = 2608 by (refobjid: Dependency, objid: Dependency)
    for (dependent, needed, kind) in edges(reader) => {
        classid: oid = dependent.class,
        objid: oid = dependent.oid,
        objsubid: int4 = dependent.part,
        refclassid: oid = needed.class,
        refobjid: oid = needed.oid,
        refobjsubid: int4 = needed.part,
        deptype: char = kind,
    }
}

pub(in crate::system) fn comments(
    object: &Object,
) -> impl Iterator<Item = (ObjectAddress, &String)> {
    object
        .comments
        .iter()
        .map(|(key, comment)| (ObjectAddress::of(object, key.checked_sub(1)), comment))
}

fn descriptions(reader: &Reader) -> Result<Vec<(ObjectAddress, String)>> {
    let of_objects = reader
        .objects()
        .flat_map(comments)
        .map(|(address, text)| (address, text.clone()));
    let of_large_objects = reader.large_object_comments(reader.key_oid())?.into_iter();
    Ok(of_objects
        .chain(
            of_large_objects
                .map(|(oid, text)| (ObjectAddress::new(large_objects::PAGES, oid), text)),
        )
        .collect())
}

type Edge = (ObjectAddress, ObjectAddress, u8);

fn edges(reader: &Reader) -> Vec<Edge> {
    let catalog = reader.catalog;
    let objects: Vec<&Object> = match reader.key_oid() {
        Some(FIRST_DEFAULT_OID..) => catalog.objects().map(|object| &**object).collect(),
        // It may be a member of an extension, which is no object of the catalog.
        Some(oid @ ..FIRST_USER_OID) if catalog.object(oid).is_none() => {
            let extensions = extension::ALL
                .iter()
                .filter_map(|extension| catalog.extension_named(extension.name));
            extensions
                .filter_map(|extension| Some(&**catalog.object(extension.oid)?))
                .collect()
        }
        // A partition's key needs the partitioned table's through their indexes only.
        Some(oid) => {
            let clones = catalog.clones(oid).into_iter();
            let clones = clones.filter_map(|clone| Some(&**catalog.object(clone)?));
            reader.objects().chain(clones).collect()
        }
        None => reader.objects().collect(),
    };
    let mut edges = Vec::new();
    for object in objects
        .into_iter()
        .filter(|object| object.oid() >= FIRST_USER_OID)
    {
        let mut own: Vec<Edge> = (object.dependencies.iter())
            .filter_map(|dependency| recorded_edge(catalog, object, dependency))
            .collect();
        add_parts(object, &mut own);
        add_original(catalog, object, &mut own);
        edges.extend(own);
        if let Definition::Extension(extension) = &object.definition {
            let members = members_of(reader, &extension.name).into_iter();
            edges.extend(members.map(|member| (member, ObjectAddress::of(object, None), MEMBER)));
        }
    }
    edges.sort();
    edges.dedup();
    edges
}

fn recorded_edge(catalog: &Catalog, object: &Object, dependency: &Dependency) -> Option<Edge> {
    let needed = catalog.object(dependency.on.oid)?;
    let own = ObjectAddress::of(object, None);
    let other = ObjectAddress::of(needed, dependency.on.column);
    if catalog.extension_of(object) == Some(dependency.on.oid) {
        return Some((own, other, MEMBER));
    }
    let kind = if dependency.automatic {
        AUTOMATIC
    } else {
        NORMAL
    };
    // An edge to a column stands for the one to its table.
    let names_a_column = |it: &Dependency| {
        it.on.oid == dependency.on.oid && it.on.column.is_some() && it.part == dependency.part
    };
    let needs_whole = object.as_publication_member().is_some()
        || object
            .as_statistics()
            .is_some_and(|it| it.columns.is_empty());
    if dependency.on.column.is_none()
        && !needs_whole
        && object.dependencies.iter().any(names_a_column)
    {
        return None;
    }
    let relation = match &object.definition {
        // Here a constraint goes with its index. In PostgreSQL the index is a part of the constraint.
        Definition::Constraint(constraint) if constraint.index() == Some(other.oid) => {
            return Some((other, own, INTERNAL));
        }
        Definition::Type(_) if dependency.automatic => return Some((own, other, INTERNAL)),
        Definition::Relation(relation) => relation,
        _ => return Some((own, other, kind)),
    };
    Some(match dependency.part {
        DependentPart::Column(position)
            if other.oid != relation.oid && needed.as_function().is_none() =>
        {
            (ObjectAddress::of(object, Some(position)), other, kind)
        }
        DependentPart::Column(position) | DependentPart::Default(position) => (
            ObjectAddress::new(class::ATTRDEF, default_oid(relation.oid, position)),
            other,
            kind,
        ),
        DependentPart::Whole if other.class == class::NAMESPACE => (own, other, kind),
        DependentPart::Whole if query_of(relation).is_some() => {
            (ObjectAddress::new(class::REWRITE, own.oid), other, kind)
        }
        DependentPart::Whole if catalog.is_identity_sequence(relation) => (own, other, INTERNAL),
        DependentPart::Whole
            if kind == AUTOMATIC && catalog.constraint_of_index(own.oid).is_some() =>
        {
            return None;
        }
        DependentPart::Whole => (own, other, kind),
    })
}

/// An index, constraint or trigger that a partition has on account of the partitioned table's belongs to both.
fn add_original(catalog: &Catalog, object: &Object, edges: &mut Vec<Edge>) {
    let (original, table) = match &object.definition {
        Definition::Constraint(constraint) => (
            catalog.constraint_original(constraint),
            Some(constraint.parent),
        ),
        Definition::Trigger(trigger) => (trigger.cloned_from, Some(trigger.table)),
        Definition::Relation(relation) => (
            relation.partition_of(),
            relation.as_index().map(|index| index.table),
        ),
        _ => return,
    };
    let address = |oid: Option<Oid>| Some(ObjectAddress::of(catalog.object(oid?)?, None));
    let (Some(original), Some(table)) = (address(original), address(table)) else {
        return;
    };
    let own = ObjectAddress::of(object, None);
    edges.retain(|edge| (edge.0, edge.1) != (own, original));
    edges.extend([
        (own, original, PARTITION_PRIMARY),
        (own, table, PARTITION_SECONDARY),
    ]);
}

fn add_parts(object: &Object, edges: &mut Vec<Edge>) {
    let Some(defined) = object.defined_type() else {
        return;
    };
    let ty = ObjectAddress::new(class::TYPE, defined.ty.0);
    edges.push((
        ObjectAddress::new(class::TYPE, defined.array.0),
        ty,
        INTERNAL,
    ));
    let Some(relation) = object.as_relation() else {
        return;
    };
    let class = ObjectAddress::new(class::CLASS, relation.oid);
    edges.push(if relation.kind == RelationKind::Composite {
        (class, ty, INTERNAL)
    } else {
        (ty, class, INTERNAL)
    });
    if query_of(relation).is_some() {
        edges.extend([INTERNAL, NORMAL].map(|kind| {
            (
                ObjectAddress::new(class::REWRITE, relation.oid),
                class,
                kind,
            )
        }));
    }
    for (position, _) in relation
        .live_columns()
        .filter(|(_, column)| default_sql(column).is_some())
    {
        let is_generated = matches!(
            relation.columns[position].default,
            Some(ColumnDefault::Generated(_))
        );
        let default = ObjectAddress::new(class::ATTRDEF, default_oid(relation.oid, position));
        edges.push((
            default,
            ObjectAddress::of(object, Some(position)),
            if is_generated { INTERNAL } else { AUTOMATIC },
        ));
    }
}

fn members_of(reader: &Reader, extension: &str) -> Vec<ObjectAddress> {
    let types = Type::builtins()
        .iter()
        .filter(|info| info.ty.extension() == Some(extension));
    let classes = OPERATOR_CLASSES
        .iter()
        .filter(|class| class.extension() == Some(extension));
    let routines = routines::all(reader.library)
        .iter()
        .filter(|routine| routine.extension() == Some(extension))
        .map(|routine| {
            ObjectAddress::new(
                if routine.is_operator() {
                    class::OPERATOR
                } else {
                    class::PROC
                },
                routine.function.oid,
            )
        });
    let types = types.map(|info| ObjectAddress::new(class::TYPE, info.ty.0));
    // Each class has a family of its own, under the same OID.
    let classes = classes.flat_map(|it| {
        [class::OPCLASS, class::OPFAMILY].map(|kind| ObjectAddress::new(kind, it.oid))
    });
    let templates = Template::ALL
        .into_iter()
        .filter(|template| template.extension() == Some(extension));
    let templates =
        templates.map(|template| ObjectAddress::new(class::TS_TEMPLATE, template.oid()));
    types
        .chain(classes)
        .chain(templates)
        .chain(routines)
        .collect()
}
