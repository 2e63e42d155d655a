//! The definitions of one database, as an immutable value.
//!
//! A [`Catalog`] is a set of [`Object`]s keyed by OID, plus indexes derived from them. The maps are persistent, so a
//! clone costs nothing and a change costs a logarithm: a transaction edits its own clone while others keep theirs.

mod acl;
mod event_trigger;
mod function;
mod hierarchy;
mod lookup;
mod object;
mod operator;
mod operator_class;
mod policy;
mod privilege;
mod publication;
mod relation;
mod rule;
mod statistics;
mod text_search;
mod type_info;

use std::sync::Arc;

use imbl::{HashMap, OrdMap, OrdSet};
use lockpoint_types::{Oid, Type, TypeCatalog, TypeInfo};

pub use acl::*;
pub use event_trigger::*;
pub use function::*;
pub use hierarchy::*;
pub use object::*;
pub use operator::*;
pub use operator_class::*;
pub use policy::*;
pub use privilege::*;
pub use publication::*;
pub use relation::*;
pub use rule::*;
pub use statistics::*;
pub use text_search::*;

pub const PG_CATALOG: Oid = 11;
pub const PUBLIC_SCHEMA: Oid = 2200;
pub const DEFAULT_COLLATION: Oid = lockpoint_types::collation::DEFAULT;
pub const C_COLLATION: Oid = 950;
/// Objects below this OID are built in.
pub const FIRST_USER_OID: Oid = 16384;

/// The kinds of object whose names cannot clash with one another's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Namespace {
    Schema,
    Relation,
    Type,
    Function,
    Collation,
    Extension,
    Constraint,
    TextSearch(TextSearchKind),
}

#[derive(Clone, Default)]
pub struct Catalog {
    objects: OrdMap<Oid, Arc<Object>>,
    /// Everything that bears a name, with the schema that holds it (0 for none).
    names: HashMap<Arc<str>, OrdSet<(Oid, Oid)>>,
    /// `(table or domain, its index, constraint or trigger)`.
    children: OrdSet<(Oid, Oid)>,
    /// `(parent, its child table, partition or index partition)`.
    heirs: OrdSet<(Oid, Oid)>,
    /// `(needed, dependent)`.
    dependents: OrdSet<(Oid, Oid)>,
    /// Every type that an object defines, with that object's OID.
    types: HashMap<Oid, (Arc<TypeInfo>, Oid)>,
    /// The event triggers and publications, which every statement that they could concern looks through.
    database_wide: OrdSet<Oid>,
    /// By source and target. Overload resolution asks often, and mostly in vain.
    casts: OrdMap<(Oid, Oid), Arc<UserCast>>,
}

impl Catalog {
    /// Adds an object, or replaces the one with its OID.
    pub fn put(&mut self, object: Arc<Object>) {
        let oid = object.oid();
        self.remove(oid);
        self.names
            .entry(object.name().into())
            .or_default()
            .insert((object.schema(), oid));
        self.children
            .extend(object.parent().map(|parent| (parent, oid)));
        self.dependents.extend(
            object
                .dependencies
                .iter()
                .map(|dependency| (dependency.on.oid, oid)),
        );
        for &parent in object
            .as_relation()
            .iter()
            .flat_map(|it| &it.hierarchy.parents)
        {
            self.heirs.insert((parent, oid));
        }
        for info in type_info::defined_by(&object, self) {
            self.types.insert(info.ty.0, (Arc::new(info), oid));
        }
        self.casts.extend(
            object
                .as_cast()
                .map(|cast| ((cast.from.0, cast.to.0), Arc::clone(cast))),
        );
        if let Definition::EventTrigger(_) | Definition::Publication(_) = object.definition {
            self.database_wide.insert(oid);
        }
        self.objects.insert(oid, object);
    }

    /// Removes one object and nothing that depends on it.
    pub fn remove(&mut self, oid: Oid) -> Option<Arc<Object>> {
        let object = self.objects.remove(&oid)?;
        self.database_wide.remove(&oid);
        if let Some(bearers) = self.names.get_mut(object.name()) {
            bearers.remove(&(object.schema(), oid));
            if bearers.is_empty() {
                self.names.remove(object.name());
            }
        }
        if let Some(parent) = object.parent() {
            self.children.remove(&(parent, oid));
        }
        for &parent in object
            .as_relation()
            .iter()
            .flat_map(|it| &it.hierarchy.parents)
        {
            self.heirs.remove(&(parent, oid));
        }
        for dependency in &object.dependencies {
            self.dependents.remove(&(dependency.on.oid, oid));
        }
        if let Some(RowType { ty, array }) = object.defined_type() {
            self.types.remove(&ty.0);
            self.types.remove(&array.0);
        }
        if let Some(cast) = object.as_cast() {
            self.casts.remove(&(cast.from.0, cast.to.0));
        }
        Some(object)
    }

    pub fn cast_between(&self, from: Type, to: Type) -> Option<&Arc<UserCast>> {
        self.casts.get(&(from.0, to.0))
    }

    /// This catalog as it would be with no other users' casts than these; none if it has no others.
    pub(crate) fn with_only_casts(&self, kept: &[Oid]) -> Option<Catalog> {
        let mut narrowed: Option<Catalog> = None;
        for (types, cast) in &self.casts {
            if !kept.contains(&cast.oid) {
                narrowed
                    .get_or_insert_with(|| self.clone())
                    .casts
                    .remove(types);
            }
        }
        narrowed
    }

    pub fn casts(&self) -> impl Iterator<Item = &Arc<UserCast>> {
        self.casts.values()
    }

    pub fn object(&self, oid: Oid) -> Option<&Arc<Object>> {
        self.objects.get(&oid)
    }

    pub(crate) fn object_count(&self) -> usize {
        self.objects.len()
    }

    /// In OID order.
    pub fn objects(&self) -> impl Iterator<Item = &Arc<Object>> {
        self.objects.values()
    }

    /// Everything that bears a name, of whatever kind and in whatever schema.
    pub fn objects_named<'a>(
        &'a self,
        name: &str,
    ) -> impl Iterator<Item = &'a Arc<Object>> + use<'a> {
        self.names
            .get(name)
            .into_iter()
            .flatten()
            .filter_map(|(_, oid)| self.object(*oid))
    }

    /// The indexes, constraints and triggers of a table, or the constraints of a domain, in OID order.
    pub fn children(&self, parent: Oid) -> impl Iterator<Item = &Arc<Object>> {
        self.paired_with(&self.children, parent)
    }

    /// The objects with a [`Dependency`] on this object or on a column of it, in OID order.
    pub fn dependents(&self, needed: Oid) -> impl Iterator<Item = &Arc<Object>> {
        self.paired_with(&self.dependents, needed)
    }

    /// The enum, domain, range or relation that defines a type or its element type.
    pub fn type_definer(&self, ty: Type) -> Option<&Arc<Object>> {
        self.object(self.types.get(&ty.0)?.1)
    }

    fn paired_with<'a>(
        &'a self,
        pairs: &'a OrdSet<(Oid, Oid)>,
        first: Oid,
    ) -> impl Iterator<Item = &'a Arc<Object>> {
        pairs
            .range((first, 0)..=(first, Oid::MAX))
            .filter_map(|(_, second)| self.object(*second))
    }

    fn named<'a>(
        &'a self,
        namespace: Namespace,
        schema: Oid,
        name: &str,
    ) -> impl Iterator<Item = &'a Arc<Object>> + use<'a> {
        let bearers = self.names.get(name).into_iter();
        bearers
            .flat_map(move |bearers| self.paired_with(bearers, schema))
            .filter(move |object| object.is_in(namespace))
    }
}

impl TypeCatalog for Catalog {
    fn user_type(&self, ty: Type) -> Option<&TypeInfo> {
        self.types.get(&ty.0).map(|(info, _)| &**info)
    }

    fn range_collation(&self, range_type: Type) -> Oid {
        match self
            .type_definition(range_type.0)
            .map(|defined| &defined.kind)
        {
            Some(UserTypeKind::Range {
                operator_class: Some(class),
                ..
            }) if compares_bytes(class) => C_COLLATION,
            Some(UserTypeKind::Range { collation, .. }) => *collation,
            _ => 0,
        }
    }

    fn user_multirange(&self, range: Type) -> Option<Type> {
        let mut types = self
            .dependents(range.0)
            .filter_map(|object| object.as_type());
        types
            .find(|it| it.kind == UserTypeKind::Multirange { range })
            .map(|multirange| multirange.ty)
    }
}

impl Object {
    /// The schema that holds it by name. Schemas, extensions and casts have none, nor have constraints and triggers.
    pub fn schema(&self) -> Oid {
        match &self.definition {
            Definition::Relation(relation) => relation.schema,
            Definition::Type(user_type) => user_type.schema,
            Definition::Statistics(statistics) => statistics.schema,
            Definition::EventTrigger(_)
            | Definition::Publication(_)
            | Definition::PublicationMember(_) => 0,
            Definition::Function(function) => function.schema,
            Definition::Collation(collation) => collation.schema,
            Definition::Operator(operator) => operator.schema,
            Definition::TextSearch(object) => object.schema,
            Definition::Schema(_)
            | Definition::DefaultPrivileges(_)
            | Definition::Extension(_)
            | Definition::Constraint(_)
            | Definition::Trigger(_)
            | Definition::Policy(_)
            | Definition::Rule(_)
            | Definition::Cast(_) => 0,
        }
    }

    /// The table or domain that it belongs to.
    pub fn parent(&self) -> Option<Oid> {
        match &self.definition {
            Definition::Relation(relation) => relation.as_index().map(|index| index.table),
            Definition::Constraint(constraint) => Some(constraint.parent),
            Definition::Trigger(trigger) => Some(trigger.table),
            Definition::Policy(policy) => Some(policy.table),
            Definition::Rule(rule) => Some(rule.table),
            _ => None,
        }
    }

    /// A table's parts, a publication's members and a cast have an owner on record only for uniformity.
    pub fn has_owner(&self) -> bool {
        self.parent().is_none()
            && self.as_cast().is_none()
            && self.as_publication_member().is_none()
    }

    /// The type that it defines, and the array of that.
    pub fn defined_type(&self) -> Option<RowType> {
        match &self.definition {
            Definition::Relation(relation) => relation.row_type,
            Definition::Type(user_type) => Some(RowType {
                ty: user_type.ty,
                array: user_type.array,
            }),
            _ => None,
        }
    }

    fn is_in(&self, namespace: Namespace) -> bool {
        match (namespace, &self.definition) {
            (Namespace::Type, _) => self.defined_type().is_some(),
            (Namespace::TextSearch(kind), Definition::TextSearch(object)) => object.kind() == kind,
            (Namespace::Schema, Definition::Schema(_))
            | (Namespace::Relation, Definition::Relation(_))
            | (Namespace::Function, Definition::Function(_))
            | (Namespace::Collation, Definition::Collation(_))
            | (Namespace::Extension, Definition::Extension(_))
            | (Namespace::Constraint, Definition::Constraint(_)) => true,
            _ => false,
        }
    }
}
