//! Enums, composites, ranges, domains, casts and collations.

use lockpoint_types::{Error, Result, cast};

use super::parser::Parser;
use crate::ast::{
    AlterAction, AlterRelation, CollationDefinition, ColumnChange, CreateCast, CreateDomain, Ddl,
    DomainChange, EnumChange, EnumPosition, Ident, QualifiedName, RangeDefinition, RelationKind,
    RoutineKind, TypeDefinition, TypeName, ValueSource,
};

impl Parser<'_> {
    pub(super) fn create_type(&mut self) -> Result<Ddl> {
        self.expect("type")?;
        let name = self.qualified_name()?;
        if self.sees("(") || self.at_statement_end() {
            return Err(Error::unsupported("creating a base type").at(name.at));
        }
        self.expect("as")?;
        let definition = if self.eat("enum") {
            TypeDefinition::Enum(self.tuple_or_empty(Self::string)?)
        } else if self.eat("range") {
            self.range_definition()?
        } else {
            TypeDefinition::Composite(self.tuple_or_empty(Self::typed_column)?)
        };
        Ok(Ddl::CreateType { name, definition })
    }

    fn range_definition(&mut self) -> Result<TypeDefinition> {
        let mut subtype = None;
        let mut collation = None;
        let mut operator_class = None;
        let mut difference = None;
        let mut multirange = None;
        self.tuple(|parser| {
            parser.refuse("canonical", "a range type with a canonical function")?;
            if parser.eat("subtype =") {
                subtype = Some(parser.type_name()?);
            } else if parser.eat("subtype_opclass =") {
                operator_class = Some(parser.qualified_name()?);
            } else if parser.eat("collation =") {
                collation = Some(parser.qualified_name()?);
            } else if parser.eat("multirange_type_name =") {
                multirange = Some(parser.qualified_name()?);
            } else {
                parser.expect("subtype_diff =")?;
                difference = Some(parser.qualified_name()?);
            }
            Ok(())
        })?;
        let subtype =
            subtype.ok_or_else(|| Error::syntax("type attribute \"subtype\" is required"))?;
        Ok(TypeDefinition::Range(Box::new(RangeDefinition {
            subtype,
            collation,
            operator_class,
            difference,
            multirange,
        })))
    }

    /// The changes that only an enum or a composite can undergo.
    pub(super) fn alter_type(&mut self, name: QualifiedName) -> Result<Ddl> {
        self.refuse("drop value", "dropping an enum's label")?;
        if self.eat("add value") {
            let if_not_exists = self.eat("if not exists");
            let label = self.string()?;
            let position = match self.after("before", Self::string)? {
                Some(neighbor) => EnumPosition::Before(neighbor),
                None => self
                    .after("after", Self::string)?
                    .map_or(EnumPosition::Last, EnumPosition::After),
            };
            return Ok(Ddl::AlterEnum {
                name,
                change: EnumChange::Add {
                    label,
                    if_not_exists,
                    position,
                },
            });
        }
        if self.eat("rename value") {
            let from = self.string()?;
            self.expect("to")?;
            return Ok(Ddl::AlterEnum {
                name,
                change: EnumChange::Rename {
                    from,
                    to: self.string()?,
                },
            });
        }
        self.refuse("set (", "changing the properties of a base type")?;
        let actions = self.list(Self::attribute_action)?;
        Ok(Ddl::AlterRelation(AlterRelation {
            only: false,
            kind: RelationKind::CompositeType,
            name,
            if_exists: false,
            actions,
        }))
    }

    fn attribute_action(&mut self) -> Result<AlterAction> {
        if self.eat("drop attribute") {
            return Ok(AlterAction::DropColumn {
                if_exists: self.eat("if exists"),
                name: self.name()?,
                cascade: self.cascade(),
            });
        }
        let action = if self.eat("add attribute") {
            AlterAction::AddColumn {
                column: Box::new(self.column_definition()?),
                if_not_exists: false,
            }
        } else if self.eat("rename attribute") {
            self.renaming()
                .map(|(from, to)| AlterAction::RenameColumn { from, to })?
        } else {
            self.expect("alter attribute")?;
            let name = self.name()?;
            self.eat("set data");
            self.expect("type")?;
            let ty = Box::new(self.type_name()?);
            let collation = self.after("collate", Self::qualified_name)?;
            AlterAction::AlterColumn {
                name,
                change: ColumnChange::Type {
                    ty,
                    collation,
                    using: None,
                },
            }
        };
        // This would reach typed tables, of which there are none.
        self.cascade();
        Ok(action)
    }

    pub(super) fn create_domain(&mut self) -> Result<CreateDomain> {
        self.expect("domain")?;
        let name = self.qualified_name()?;
        self.eat("as");
        let column = self.column_named(Ident {
            name: name.name.clone(),
            at: name.at,
        })?;
        let default = match column.source {
            None => None,
            Some(ValueSource::Default(default)) => Some(default),
            Some(_) => return Err(Error::syntax("a domain cannot be generated").at(name.at)),
        };
        if column.not_null_constraints.iter().any(|it| it.no_inherit) {
            return Err(lockpoint_types::error!(
                INVALID_OBJECT_DEFINITION,
                "not-null constraints for domains cannot be marked NO INHERIT"
            ));
        }
        let not_null = column.not_null == Some(true);
        Ok(CreateDomain {
            name,
            base: column.ty,
            collation: column.collation,
            default,
            not_null,
            not_null_name: column
                .not_null_constraints
                .first()
                .and_then(|it| it.name.clone()),
            constraints: column.constraints,
        })
    }

    pub(super) fn domain_change(&mut self) -> Result<DomainChange> {
        Ok(if self.eat("set default") {
            DomainChange::Default(Some(self.expression()?))
        } else if self.eat("drop default") {
            DomainChange::Default(None)
        } else if let Some(not_null) =
            self.eat_one(&[("set not null", true), ("drop not null", false)])
        {
            DomainChange::NotNull(not_null)
        } else if self.eat("add") {
            DomainChange::AddConstraint(Box::new(self.domain_constraint()?))
        } else if self.eat("drop constraint") {
            let change = DomainChange::DropConstraint {
                if_exists: self.eat("if exists"),
                name: self.name()?,
            };
            // Nothing can depend on a domain's constraint.
            self.cascade();
            change
        } else if self.eat("rename constraint") {
            self.renaming()
                .map(|(from, to)| DomainChange::RenameConstraint { from, to })?
        } else {
            self.expect("validate constraint")?;
            DomainChange::ValidateConstraint(self.name()?)
        })
    }

    pub(super) fn cast_types(&mut self) -> Result<Box<[TypeName; 2]>> {
        self.parenthesized(|parser| {
            let from = parser.type_name()?;
            parser.expect("as")?;
            Ok(Box::new([from, parser.type_name()?]))
        })
    }

    pub(super) fn create_cast(&mut self) -> Result<CreateCast> {
        self.expect("cast")?;
        let types = self.cast_types()?;
        self.refuse("without function", "a cast WITHOUT FUNCTION")?;
        let function = self.after("with function", |parser| {
            parser.routine_name(RoutineKind::Any)
        })?;
        if function.is_none() {
            self.expect("with inout")?;
        }
        let contexts = [
            ("as implicit", cast::Context::Implicit),
            ("as assignment", cast::Context::Assignment),
        ];
        Ok(CreateCast {
            types,
            function,
            context: self.eat_one(&contexts).unwrap_or(cast::Context::Explicit),
        })
    }

    pub(super) fn create_collation(&mut self) -> Result<Ddl> {
        self.expect("collation")?;
        let if_not_exists = self.eat("if not exists");
        let name = self.qualified_name()?;
        let definition = match self.after("from", Self::qualified_name)? {
            Some(original) => CollationDefinition::From(original),
            None => CollationDefinition::Options(self.definition_options()?),
        };
        Ok(Ddl::CreateCollation {
            name,
            if_not_exists,
            definition,
        })
    }
}
