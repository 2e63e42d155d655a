//! The unit of the catalog: one definition, with what all definitions have in common.

use std::collections::BTreeMap;
use std::sync::Arc;

use lockpoint_types::{EnumKey, Oid, Type};

use super::{
    Constraint, DefaultPrivileges, Function, Grant, Policy, Relation, TextSearchObject, Trigger,
    UserCast,
};
use crate::stored::StoredSql;

/// One catalog row.
#[derive(Clone, Debug, PartialEq)]
pub struct Object {
    pub definition: Definition,
    pub owner: Oid,
    /// Keyed by 0 for the object itself, and by position + 1 for a column.
    pub comments: BTreeMap<usize, String>,
    pub dependencies: Vec<Dependency>,
    /// See [`Object::acl`].
    pub grants: Vec<Grant>,
    /// Whether `grants` includes what the object started with. It does from the first `GRANT` or `REVOKE` on the whole.
    pub explicit_grants: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Definition {
    Schema(Arc<Schema>),
    DefaultPrivileges(Arc<DefaultPrivileges>),
    Relation(Arc<Relation>),
    Constraint(Arc<Constraint>),
    Trigger(Arc<Trigger>),
    Policy(Arc<Policy>),
    Rule(Arc<super::Rule>),
    Type(Arc<UserType>),
    EventTrigger(Arc<super::EventTrigger>),
    Publication(Arc<super::Publication>),
    PublicationMember(Arc<super::PublicationMember>),
    Statistics(Arc<super::StatisticsObject>),
    Function(Arc<Function>),
    Collation(Arc<Collation>),
    Extension(Arc<Extension>),
    Cast(Arc<UserCast>),
    Operator(Arc<super::UserOperator>),
    TextSearch(Arc<TextSearchObject>),
}

/// An object, or one column of a relation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Address {
    pub oid: Oid,
    pub column: Option<usize>,
}

/// An edge from the object that holds it to something that it needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dependency {
    pub on: Address,
    pub part: DependentPart,
    /// Whether the dependent is dropped along with `on` even without CASCADE.
    pub automatic: bool,
}

/// What CASCADE has to remove.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DependentPart {
    Whole,
    Column(usize),
    Default(usize),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Schema {
    pub oid: Oid,
    pub name: String,
}

/// An enum, domain, range or multirange. Composite types are relations.
#[derive(Clone, Debug, PartialEq)]
pub struct UserType {
    pub ty: Type,
    pub array: Type,
    pub schema: Oid,
    pub name: String,
    pub kind: UserTypeKind,
    /// For an enum of format 1: rows may hold keys that are a rounding away from their labels'.
    pub has_stray_keys: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum UserTypeKind {
    /// In sort order.
    Enum(Vec<EnumMember>),
    Domain(Domain),
    Range {
        subtype: Type,
        /// 0 for the default.
        collation: Oid,
        /// None for the default.
        operator_class: Option<String>,
        /// `SUBTYPE_DIFF`, which is kept for dumps. It would only tune a GiST index.
        difference: Option<super::FunctionRef>,
    },
    /// It comes and goes with its range.
    Multirange {
        range: Type,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct EnumMember {
    pub oid: Oid,
    pub label: String,
    /// What stored values hold, so it never changes.
    pub key: EnumKey,
    /// What `pg_enum` shows. All of a type's are numbered anew when no `float4` lies between two.
    pub sort_order: f32,
}

/// Its checks are [`Constraint`]s whose parent is the domain.
#[derive(Clone, Debug, PartialEq)]
pub struct Domain {
    pub base: Type,
    pub typmod: i32,
    pub collation: Oid,
    pub not_null: bool,
    pub default: Option<StoredSql>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Collation {
    pub oid: Oid,
    pub schema: Oid,
    pub name: String,
    /// An ICU locale. Without one, the operating system's locales below apply.
    pub locale: Option<String>,
    pub deterministic: bool,
    /// The locale that gives the order. None for code points.
    pub collate: Option<String>,
    /// The locale that says which characters are letters. None for the database's.
    pub ctype: Option<String>,
    /// A locale of the provider `builtin`, which then stands in for the others.
    pub builtin: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Extension {
    pub oid: Oid,
    /// The schema in which its types and functions appear.
    pub schema: Oid,
    pub name: String,
    pub version: String,
    /// The extensions that its control file requires.
    pub requires: Vec<Oid>,
    /// Whether it must stay in its schema.
    pub is_pinned: bool,
    /// Its tables and sequences whose rows are the user's, and are dumped.
    pub configuration: Vec<ConfigurationTable>,
    /// What its scripts have granted, which a dump need not repeat.
    pub initial_grants: Vec<InitialGrants>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ConfigurationTable {
    pub table: Oid,
    /// A `WHERE` clause that picks the user's rows, or nothing.
    pub condition: String,
}

/// The fields of these names that a member had when a script last changed them.
#[derive(Clone, Debug, PartialEq)]
pub struct InitialGrants {
    pub member: Oid,
    pub grants: Vec<Grant>,
    pub explicit_grants: bool,
}

impl Object {
    pub fn new(definition: Definition, owner: Oid) -> Self {
        Self {
            definition,
            owner,
            comments: BTreeMap::new(),
            dependencies: Vec::new(),
            grants: Vec::new(),
            explicit_grants: false,
        }
    }

    pub fn oid(&self) -> Oid {
        match &self.definition {
            Definition::Schema(schema) => schema.oid,
            Definition::DefaultPrivileges(defaults) => defaults.oid,
            Definition::Relation(relation) => relation.oid,
            Definition::Constraint(constraint) => constraint.oid,
            Definition::Trigger(trigger) => trigger.oid,
            Definition::Policy(policy) => policy.oid,
            Definition::Rule(rule) => rule.oid,
            Definition::Type(user_type) => user_type.ty.0,
            Definition::EventTrigger(trigger) => trigger.oid,
            Definition::Publication(publication) => publication.oid,
            Definition::PublicationMember(member) => member.oid,
            Definition::Statistics(statistics) => statistics.oid,
            Definition::Function(function) => function.oid,
            Definition::Collation(collation) => collation.oid,
            Definition::Extension(extension) => extension.oid,
            Definition::Operator(operator) => operator.oid,
            Definition::Cast(cast) => cast.oid,
            Definition::TextSearch(object) => object.oid,
        }
    }

    pub fn name(&self) -> &str {
        match &self.definition {
            Definition::Schema(schema) => &schema.name,
            Definition::DefaultPrivileges(defaults) => &defaults.name,
            Definition::Relation(relation) => &relation.name,
            Definition::Constraint(constraint) => &constraint.name,
            Definition::Trigger(trigger) => &trigger.name,
            Definition::Policy(policy) => &policy.name,
            Definition::Rule(rule) => &rule.name,
            Definition::Type(user_type) => &user_type.name,
            Definition::EventTrigger(trigger) => &trigger.name,
            Definition::Publication(publication) => &publication.name,
            Definition::PublicationMember(member) => &member.name,
            Definition::Statistics(statistics) => &statistics.name,
            Definition::Function(function) => &function.name,
            Definition::Collation(collation) => &collation.name,
            Definition::Extension(extension) => &extension.name,
            Definition::Operator(operator) => &operator.name,
            Definition::Cast(cast) => &cast.name,
            Definition::TextSearch(object) => &object.name,
        }
    }
}

impl Address {
    pub fn whole(oid: Oid) -> Self {
        Self { oid, column: None }
    }

    pub fn column(oid: Oid, position: usize) -> Self {
        Self {
            oid,
            column: Some(position),
        }
    }
}

impl Definition {
    pub fn name_mut(&mut self) -> &mut String {
        match self {
            Self::Schema(schema) => &mut Arc::make_mut(schema).name,
            Self::DefaultPrivileges(defaults) => &mut Arc::make_mut(defaults).name,
            Self::Relation(relation) => &mut Arc::make_mut(relation).name,
            Self::Constraint(constraint) => &mut Arc::make_mut(constraint).name,
            Self::Trigger(trigger) => &mut Arc::make_mut(trigger).name,
            Self::Policy(policy) => &mut Arc::make_mut(policy).name,
            Self::Rule(rule) => &mut Arc::make_mut(rule).name,
            Self::Type(user_type) => &mut Arc::make_mut(user_type).name,
            Self::EventTrigger(trigger) => &mut Arc::make_mut(trigger).name,
            Self::Publication(publication) => &mut Arc::make_mut(publication).name,
            Self::PublicationMember(member) => &mut Arc::make_mut(member).name,
            Self::Statistics(statistics) => &mut Arc::make_mut(statistics).name,
            Self::Function(function) => &mut Arc::make_mut(function).name,
            Self::Collation(collation) => &mut Arc::make_mut(collation).name,
            Self::Extension(extension) => &mut Arc::make_mut(extension).name,
            Self::Operator(operator) => &mut Arc::make_mut(operator).name,
            Self::Cast(cast) => &mut Arc::make_mut(cast).name,
            Self::TextSearch(object) => &mut Arc::make_mut(object).name,
        }
    }

    /// The schema that holds it, or that holds an extension's members.
    pub fn schema_mut(&mut self) -> Option<&mut Oid> {
        match self {
            Self::Relation(relation) => Some(&mut Arc::make_mut(relation).schema),
            Self::Type(user_type) => Some(&mut Arc::make_mut(user_type).schema),
            Self::Statistics(statistics) => Some(&mut Arc::make_mut(statistics).schema),
            Self::EventTrigger(_) | Self::Publication(_) | Self::PublicationMember(_) => None,
            Self::Function(function) => Some(&mut Arc::make_mut(function).schema),
            Self::Collation(collation) => Some(&mut Arc::make_mut(collation).schema),
            Self::Operator(operator) => Some(&mut Arc::make_mut(operator).schema),
            Self::Extension(extension) => Some(&mut Arc::make_mut(extension).schema),
            Self::TextSearch(object) => Some(&mut Arc::make_mut(object).schema),
            Self::Schema(_)
            | Self::DefaultPrivileges(_)
            | Self::Constraint(_)
            | Self::Trigger(_)
            | Self::Policy(_)
            | Self::Rule(_)
            | Self::Cast(_) => None,
        }
    }
}

impl Object {
    /// Of a table or a domain: whether a version of PostgreSQL lists its `NOT NULL` among the constraints.
    pub fn names_not_nulls(&self, version: lockpoint_types::PostgresVersion) -> bool {
        use lockpoint_types::PostgresVersion::{V17, V18};
        version >= if self.as_type().is_some() { V17 } else { V18 }
    }
}
