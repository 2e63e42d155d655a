//! What an object needs, derived from its definition alone, so that the two cannot disagree.

use lockpoint_planner::catalog::{
    Address, Aggregation, Catalog, Constraint, ConstraintKind, Definition, Dependency,
    DependentPart, FunctionRef, KeySource, Object, Relation, RelationKind, TextSearchBody,
    TextSearchObject, UserTypeKind,
};
use lockpoint_types::{Oid, Result, Type};

use super::Editor;
use super::editor::is_built_in;
use super::index::key_columns;
use super::stored::{Piece, Role, Site};

struct Needs<'a> {
    catalog: &'a Catalog,
    found: Vec<Dependency>,
}

impl Editor<'_> {
    pub fn dependencies(&self, object: &Object) -> Result<Vec<Dependency>> {
        let catalog = self.catalog();
        let mut needs = Needs {
            catalog: &catalog,
            found: Vec::new(),
        };
        needs.of_structure(object);
        if let Some(extension) = catalog.extension_of(object) {
            needs.goes_with(extension, []);
        }
        self.for_each_piece(
            &mut object.definition.clone(),
            &mut |Piece { sql, role, part }| {
                if sql.is_text() {
                    // Text names nothing by identity, so what was recorded with it has to stand.
                    for recorded in object.dependencies.iter().filter(|it| it.part == part) {
                        needs.add(recorded.on, part, recorded.automatic);
                    }
                }
                // An index or a check goes with any column of its own table that it reads.
                let own_table = match role {
                    _ if object.as_publication_member().is_some() => None,
                    Role::Expression(
                        Site::Check(table) | Site::IndexKey(table) | Site::IndexPredicate(table),
                    ) => Some(table.oid),
                    _ => None,
                };
                for on in sql.dependencies(&catalog) {
                    needs.add(on, part, on.column.is_some() && own_table == Some(on.oid));
                }
                Ok(())
            },
        )?;
        Ok(needs.found)
    }
}

impl Needs<'_> {
    fn add(&mut self, on: Address, part: DependentPart, automatic: bool) {
        let dependency = Dependency {
            on,
            part,
            automatic,
        };
        if !is_built_in(on.oid) && !self.found.contains(&dependency) {
            self.found.push(dependency);
        }
    }

    fn requires(&mut self, oid: Oid) {
        self.add(Address::whole(oid), DependentPart::Whole, false);
    }

    fn goes_with(&mut self, oid: Oid, columns: impl IntoIterator<Item = usize>) {
        self.add(Address::whole(oid), DependentPart::Whole, true);
        for position in columns {
            self.add(Address::column(oid, position), DependentPart::Whole, true);
        }
    }

    fn requires_columns(&mut self, table: Oid, columns: &[usize]) {
        for &position in columns {
            self.add(
                Address::column(table, position),
                DependentPart::Whole,
                false,
            );
        }
    }

    fn requires_type(&mut self, ty: Type, part: DependentPart) {
        if let Some(provider) = self.catalog.type_provider(ty) {
            self.add(Address::whole(provider), part, false);
        }
    }

    fn requires_function(&mut self, function: &FunctionRef) {
        if let FunctionRef::Defined(oid) = function {
            self.requires(*oid);
        }
    }

    /// All that does not come from stored SQL.
    fn of_structure(&mut self, object: &Object) {
        if object.parent().is_none() {
            self.requires(object.schema());
        }
        if let Some(original) = object.cloned_from() {
            self.goes_with(original, []);
        }
        match &object.definition {
            Definition::Relation(relation) => self.of_relation(relation),
            Definition::Constraint(constraint) => self.of_constraint(constraint),
            Definition::Trigger(trigger) => {
                self.goes_with(trigger.table, []);
                self.requires(trigger.function);
                self.requires_columns(trigger.table, &trigger.update_columns);
            }
            Definition::DefaultPrivileges(defaults) => self.goes_with(defaults.schema, []),
            Definition::Rule(rule) => self.goes_with(rule.table, []),
            Definition::Policy(policy) => self.goes_with(policy.table, []),
            Definition::Type(user_type) => match &user_type.kind {
                UserTypeKind::Enum(_) => {}
                UserTypeKind::Multirange { range } => self.goes_with(range.0, []),
                UserTypeKind::Range {
                    subtype,
                    collation,
                    difference,
                    ..
                } => {
                    if let Some(function) = difference {
                        self.requires_function(function);
                    }
                    self.requires_type(*subtype, DependentPart::Whole);
                    self.requires(*collation);
                }
                UserTypeKind::Domain(domain) => {
                    self.requires_type(domain.base, DependentPart::Whole);
                    self.requires(domain.collation);
                }
            },
            Definition::EventTrigger(trigger) => self.requires(trigger.function),
            Definition::Publication(_) => {}
            Definition::PublicationMember(member) => {
                self.goes_with(member.publication, []);
                self.goes_with(member.source, []);
                self.requires_columns(member.source, &member.columns);
            }
            Definition::Statistics(statistics) => {
                self.goes_with(statistics.table, statistics.columns.iter().copied())
            }
            Definition::Function(function) => {
                let types = function
                    .parameters
                    .iter()
                    .map(|parameter| parameter.ty)
                    .chain([function.returns]);
                let state = function
                    .aggregation
                    .as_ref()
                    .map(|aggregation| aggregation.state);
                for ty in types.chain(state) {
                    self.requires_type(ty, DependentPart::Whole);
                }
                for it in function.aggregation.iter().flat_map(Aggregation::functions) {
                    self.requires_function(it);
                }
            }
            Definition::Operator(operator) => {
                for &ty in &operator.operands {
                    self.requires_type(ty, DependentPart::Whole);
                }
                if let Some(function) = &operator.function {
                    self.requires_function(function);
                }
            }
            Definition::Cast(cast) => {
                for ty in [cast.from, cast.to] {
                    self.requires_type(ty, DependentPart::Whole);
                }
                if let Some(function) = &cast.function {
                    self.requires_function(function);
                }
            }
            Definition::Extension(extension) => {
                self.requires(extension.schema);
                for &required in &extension.requires {
                    self.requires(required);
                }
            }
            Definition::TextSearch(object) => self.of_text_search(object),
            Definition::Schema(_) | Definition::Collation(_) => {}
        }
    }

    fn of_text_search(&mut self, object: &TextSearchObject) {
        match &object.body {
            TextSearchBody::Configuration(configuration) => {
                for &dictionary in configuration.mapping.values().flatten() {
                    self.requires(dictionary);
                }
            }
            TextSearchBody::Dictionary(dictionary) => {
                let provider = dictionary.template.extension();
                if let Some(provider) = provider.and_then(|name| self.catalog.extension_named(name))
                {
                    self.requires(provider.oid);
                }
            }
        }
    }

    fn of_relation(&mut self, relation: &Relation) {
        let can_lose_columns =
            matches!(relation.kind, RelationKind::Table | RelationKind::Composite);
        // The types of an index's columns are its table's concern, or follow from its expressions.
        for (position, column) in relation
            .live_columns()
            .filter(|_| relation.as_index().is_none())
        {
            let part = if can_lose_columns {
                DependentPart::Column(position)
            } else {
                DependentPart::Whole
            };
            self.requires_type(column.ty, part);
            self.add(Address::whole(column.collation), part, false);
        }
        for &parent in &relation.hierarchy.parents {
            self.add(
                Address::whole(parent),
                DependentPart::Whole,
                relation.partition_of().is_some(),
            );
        }
        for part in relation.hierarchy.key.iter().flat_map(|key| &key.parts) {
            self.requires(part.collation);
            if let KeySource::Column(position) = part.source {
                self.add(
                    Address::column(relation.oid, position),
                    DependentPart::Whole,
                    true,
                );
            }
        }
        match &relation.kind {
            RelationKind::Index(index) => {
                self.goes_with(
                    index.table,
                    key_columns(index).chain(index.include.iter().copied()),
                );
                for (key, column) in index.keys.iter().zip(&relation.columns) {
                    self.requires(key.collation);
                    if let Some(extension) =
                        self.catalog
                            .operator_class_provider(index.method, key, column.ty)
                    {
                        self.requires(extension);
                    }
                }
            }
            RelationKind::Sequence(sequence) => {
                if let Some((table, position)) = sequence.owned_by {
                    self.goes_with(table, [position]);
                }
            }
            _ => {}
        }
    }

    fn of_constraint(&mut self, constraint: &Constraint) {
        self.goes_with(constraint.parent, constraint.columns.iter().copied());
        if let Some(index) = constraint.index() {
            self.goes_with(index, []);
        }
        if let ConstraintKind::ForeignKey(key) = &constraint.kind {
            self.requires_columns(key.referenced_table, &key.referenced_columns);
            self.requires(key.referenced_index);
        }
    }
}
