//! What an object needs, derived from its definition alone, so that the two cannot disagree.

use lockpoint_planner::bind;
use lockpoint_planner::catalog::{
    Address, Aggregation, Catalog, Constraint, ConstraintKind, Definition, Dependency,
    DependentPart, FunctionRef, Object, Relation, RelationKind, UserTypeKind,
};
use lockpoint_types::{Oid, Result, Type, TypeCatalog};

use super::Editor;
use super::editor::is_built_in;
use super::index::key_columns;
use super::stored::{Piece, Site};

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
        self.for_each_piece(
            &mut object.definition.clone(),
            &mut |Piece { sql, site, part }| {
                let addresses = match site {
                    Some(site) => {
                        let row = site
                            .relation()
                            .map(|table| (table.oid, table.columns.len().max(1)));
                        bind::expression_dependencies(&catalog, &self.bind_stored(sql, site)?, row)
                    }
                    None => bind::query_dependencies(&catalog, &self.bind_stored_query(sql)?),
                };
                // An index or a check goes with any column of its own table that it reads.
                let own_table = site
                    .filter(|site| {
                        matches!(
                            site,
                            Site::Check(_) | Site::IndexKey(_) | Site::IndexPredicate(_)
                        )
                    })
                    .and_then(Site::relation);
                for on in addresses {
                    needs.add(
                        on,
                        part,
                        on.column.is_some() && own_table.is_some_and(|table| table.oid == on.oid),
                    );
                }
                Ok(())
            },
        )?;
        for statement in self.bind_stored_body(&object.definition)? {
            let addresses = bind::query_dependencies(&catalog, &statement.query);
            addresses
                .into_iter()
                .for_each(|on| needs.add(on, DependentPart::Whole, false));
        }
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
        columns.into_iter().for_each(|position| {
            self.add(Address::column(oid, position), DependentPart::Whole, true)
        });
    }

    fn requires_columns(&mut self, table: Oid, columns: &[usize]) {
        columns.iter().for_each(|&position| {
            self.add(
                Address::column(table, position),
                DependentPart::Whole,
                false,
            )
        });
    }

    fn requires_type(&mut self, ty: Type, part: DependentPart) {
        let element = self
            .catalog
            .element_type(ty)
            .filter(|_| ty.builtin().is_some())
            .unwrap_or(ty);
        let provider = match element.extension() {
            Some(name) => self
                .catalog
                .extension_named(name)
                .map(|extension| extension.oid),
            None => self.catalog.type_definer(ty).map(|definer| definer.oid()),
        };
        provider
            .into_iter()
            .for_each(|oid| self.add(Address::whole(oid), part, false));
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
        match &object.definition {
            Definition::Relation(relation) => self.of_relation(relation),
            Definition::Constraint(constraint) => self.of_constraint(constraint),
            Definition::Trigger(trigger) => {
                self.goes_with(trigger.table, []);
                self.requires(trigger.function);
                self.requires_columns(trigger.table, &trigger.update_columns);
            }
            Definition::Type(user_type) => match &user_type.kind {
                UserTypeKind::Enum(_) => {}
                UserTypeKind::Range { subtype, collation } => {
                    self.requires_type(*subtype, DependentPart::Whole);
                    self.requires(*collation);
                }
                UserTypeKind::Domain(domain) => {
                    self.requires_type(domain.base, DependentPart::Whole);
                    self.requires(domain.collation);
                }
            },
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
                types
                    .chain(state)
                    .for_each(|ty| self.requires_type(ty, DependentPart::Whole));
                function
                    .aggregation
                    .iter()
                    .flat_map(Aggregation::functions)
                    .for_each(|it| self.requires_function(it));
            }
            Definition::Cast(cast) => {
                [cast.from, cast.to]
                    .into_iter()
                    .for_each(|ty| self.requires_type(ty, DependentPart::Whole));
                cast.function
                    .iter()
                    .for_each(|function| self.requires_function(function));
            }
            Definition::Extension(extension) => self.requires(extension.schema),
            Definition::Schema(_) | Definition::Collation(_) => {}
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
        match &relation.kind {
            RelationKind::Index(index) => {
                self.goes_with(
                    index.table,
                    key_columns(index).chain(index.include.iter().copied()),
                );
                index
                    .keys
                    .iter()
                    .for_each(|key| self.requires(key.collation));
            }
            RelationKind::Sequence(sequence) => sequence
                .owned_by
                .into_iter()
                .for_each(|(table, position)| self.goes_with(table, [position])),
            _ => {}
        }
    }

    fn of_constraint(&mut self, constraint: &Constraint) {
        self.goes_with(constraint.parent, constraint.columns.iter().copied());
        constraint
            .index()
            .into_iter()
            .for_each(|index| self.goes_with(index, []));
        if let ConstraintKind::ForeignKey(key) = &constraint.kind {
            self.requires_columns(key.referenced_table, &key.referenced_columns);
            self.requires(key.referenced_index);
        }
    }
}
