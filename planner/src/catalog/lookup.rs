//! Finding definitions by OID, by name within one schema, and by the table that they belong to.

use std::sync::Arc;

use lockpoint_types::{Oid, Type, TypeCatalog, TypeKind};

use super::{
    C_COLLATION, Catalog, Collation, Column, ColumnDefault, Constraint, ConstraintKind,
    DEFAULT_COLLATION, DefaultPrivileges, Definition, Domain, Extension, Function, Namespace,
    Object, Policy, Relation, Rule, Schema, TextSearchObject, Trigger, UserCast, UserOperator,
    UserType, UserTypeKind,
};

use super::{EventTrigger, Publication, PublicationMember, StatisticsObject};

macro_rules! accessors {
    ($($variant:ident($definition:ident): $as_kind:ident, $by_oid:ident;)*) => {
        impl Object {
            $(pub fn $as_kind(&self) -> Option<&Arc<$definition>> {
                match &self.definition {
                    Definition::$variant(definition) => Some(definition),
                    _ => None,
                }
            })*
        }

        impl Catalog {
            $(pub fn $by_oid(&self, oid: Oid) -> Option<&Arc<$definition>> {
                self.object(oid)?.$as_kind()
            })*
        }
    };
}

accessors! {
    Schema(Schema): as_schema, schema;
    DefaultPrivileges(DefaultPrivileges): as_default_privileges, default_privileges_entry;
    Relation(Relation): as_relation, relation;
    Constraint(Constraint): as_constraint, constraint;
    Trigger(Trigger): as_trigger, trigger;
    Policy(Policy): as_policy, policy;
    Rule(Rule): as_rule, rule;
    Type(UserType): as_type, type_definition;
    EventTrigger(EventTrigger): as_event_trigger, event_trigger;
    Publication(Publication): as_publication, publication;
    PublicationMember(PublicationMember): as_publication_member, publication_member;
    Statistics(StatisticsObject): as_statistics, statistics;
    Function(Function): as_function, function;
    Collation(Collation): as_collation, collation;
    Extension(Extension): as_extension, extension;
    Operator(UserOperator): as_operator, operator;
    Cast(UserCast): as_cast, cast;
    TextSearch(TextSearchObject): as_text_search, text_search;
}

impl Catalog {
    pub fn schema_named(&self, name: &str) -> Option<&Arc<Schema>> {
        self.named(Namespace::Schema, 0, name).next()?.as_schema()
    }

    /// The extension whose script created an object. Nothing else depends on an extension automatically.
    pub fn extension_of(&self, object: &Object) -> Option<Oid> {
        let automatic = object
            .dependencies
            .iter()
            .filter(|dependency| dependency.automatic);
        automatic
            .map(|dependency| dependency.on.oid)
            .find(|&oid| self.extension(oid).is_some())
    }

    pub fn members_of(&self, extension: Oid) -> impl Iterator<Item = &Arc<Object>> {
        self.dependents(extension)
            .filter(move |object| self.extension_of(object) == Some(extension))
    }

    pub fn extension_named(&self, name: &str) -> Option<&Arc<Extension>> {
        self.named(Namespace::Extension, 0, name)
            .next()?
            .as_extension()
    }

    pub fn relation_named(&self, schema: Oid, name: &str) -> Option<&Arc<Relation>> {
        self.named(Namespace::Relation, schema, name)
            .next()?
            .as_relation()
    }

    pub fn collation_named(&self, schema: Oid, name: &str) -> Option<&Arc<Collation>> {
        self.named(Namespace::Collation, schema, name)
            .next()?
            .as_collation()
    }

    pub fn functions_named<'a>(
        &'a self,
        schema: Oid,
        name: &str,
    ) -> impl Iterator<Item = &'a Arc<Function>> + use<'a> {
        self.named(Namespace::Function, schema, name)
            .filter_map(|object| object.as_function())
    }

    /// Of every table and domain, in any schema.
    pub fn constraints_named<'a>(
        &'a self,
        name: &str,
    ) -> impl Iterator<Item = &'a Arc<Constraint>> + use<'a> {
        self.named(Namespace::Constraint, 0, name)
            .filter_map(|object| object.as_constraint())
    }

    /// A type that is not built in. `_name` is the array of `name`, unless a type bears that name itself.
    pub fn type_named(&self, schema: Oid, name: &str) -> Option<Type> {
        let defined = |name| {
            self.named(Namespace::Type, schema, name)
                .next()?
                .defined_type()
        };
        defined(name)
            .map(|found| found.ty)
            .or_else(|| Some(defined(name.strip_prefix('_')?)?.array))
    }

    pub fn domain(&self, ty: Type) -> Option<&Domain> {
        match &self.type_definition(ty.0)?.kind {
            UserTypeKind::Domain(domain) => Some(domain),
            _ => None,
        }
    }

    /// The collation of values of a type unless their column has another; 0 if the type has none.
    pub fn type_collation(&self, ty: Type) -> Oid {
        match (
            self.domain(ty),
            self.find(ty)
                .filter(|info| info.collatable)
                .map(|info| &info.kind),
        ) {
            (_, None) => 0,
            (Some(domain), _) if domain.collation != 0 => domain.collation,
            (_, Some(TypeKind::Domain { base: beneath, .. } | TypeKind::Array(beneath))) => {
                self.type_collation(*beneath)
            }
            _ if ty == Type::NAME => C_COLLATION,
            _ => DEFAULT_COLLATION,
        }
    }

    /// The collation that was declared for a value, or else that of its domain; 0 for the default.
    pub fn collation_or_domains(&self, declared: Oid, ty: Type) -> Oid {
        if declared != 0 || ty.builtin().is_some() {
            return declared;
        }
        let scalar = match self.domain(ty) {
            Some(_) => ty,
            None => self.element_type(ty).unwrap_or(ty),
        };
        self.domain(scalar).map_or(0, |domain| domain.collation)
    }

    pub fn column_collation(&self, column: &Column) -> Oid {
        if column.collation == 0 {
            self.type_collation(column.ty)
        } else {
            column.collation
        }
    }

    /// The object or the extension without which a type, or its element type, would not exist.
    pub fn type_provider(&self, ty: Type) -> Option<Oid> {
        if ty.builtin().is_none() {
            return Some(self.type_definer(ty)?.oid());
        }
        let scalar = self.element_type(ty).unwrap_or(ty);
        Some(self.extension_named(scalar.extension()?)?.oid)
    }

    /// The relation whose rows have this type.
    pub fn relation_of_type(&self, ty: Type) -> Option<&Arc<Relation>> {
        self.type_definer(ty)?
            .as_relation()
            .filter(|relation| relation.row_type.is_some_and(|row| row.ty == ty))
    }

    pub fn indexes(&self, table: Oid) -> impl Iterator<Item = &Arc<Relation>> {
        self.children(table)
            .filter_map(|object| object.as_relation())
    }

    /// That of a temporal key is no B+tree.
    pub fn primary_index(&self, table: Oid) -> Option<&Arc<Relation>> {
        self.indexes(table).find(|index| {
            index.as_index().is_some_and(|index| index.primary)
                || (self.temporal_key_of(index.oid)).is_some_and(|key| key.is_primary_key())
        })
    }

    /// The key `WITHOUT OVERLAPS` that an index enforces.
    pub fn temporal_key_of(&self, index: Oid) -> Option<&Arc<Constraint>> {
        self.constraint_of_index(index)
            .filter(|constraint| constraint.is_temporal_key())
    }

    pub fn constraints(&self, table_or_domain: Oid) -> impl Iterator<Item = &Arc<Constraint>> {
        self.children(table_or_domain)
            .filter_map(|object| object.as_constraint())
    }

    /// The primary key, unique or exclusion constraint that an index enforces.
    pub fn constraint_of_index(&self, index: Oid) -> Option<&Arc<Constraint>> {
        let mut constraints = self
            .dependents(index)
            .filter_map(|object| object.as_constraint());
        constraints.find(|constraint| constraint.index() == Some(index))
    }

    /// Whether a relation is the sequence behind an identity column.
    pub fn is_identity_sequence(&self, relation: &Relation) -> bool {
        let owner = relation
            .as_sequence()
            .and_then(|sequence| sequence.owned_by);
        let default = owner
            .and_then(|(table, position)| self.relation(table)?.columns[position].default.as_ref());
        matches!(default, Some(ColumnDefault::Identity { sequence, .. }) if *sequence == relation.oid)
    }

    pub fn triggers(&self, table: Oid) -> impl Iterator<Item = &Arc<Trigger>> {
        self.children(table)
            .filter_map(|object| object.as_trigger())
    }

    pub fn rules(&self, table: Oid) -> impl Iterator<Item = &Arc<Rule>> {
        self.children(table).filter_map(|object| object.as_rule())
    }

    pub fn policies(&self, table: Oid) -> impl Iterator<Item = &Arc<Policy>> {
        self.children(table).filter_map(|object| object.as_policy())
    }

    /// The foreign keys that refer to a table. Each has a dependency on the columns that it refers to.
    pub fn foreign_keys_to(&self, table: Oid) -> impl Iterator<Item = &Arc<Constraint>> {
        self.dependents(table).filter_map(|object| object.as_constraint()).filter(
            move |constraint| matches!(&constraint.kind, ConstraintKind::ForeignKey(key) if key.referenced_table == table),
        )
    }
}
