//! Enums, composite types and ranges.

use std::sync::Arc;

use lockpoint_planner::ast::{
    EnumChange, EnumPosition, QualifiedName, RangeDefinition, TypeDefinition, TypeName, TypedColumn,
};
use lockpoint_planner::bind;
use lockpoint_planner::catalog::{
    Definition, EnumMember, FunctionRef, IndexMethod, Persistence, Relation, RelationKind, RowType,
    UserType, UserTypeKind,
};
use lockpoint_types::identifier::{self, NAME_BYTES_MAX};
use lockpoint_types::{Category, EnumKey, Oid, Result, SqlState, Type, TypeCatalog, bail, error};

use super::Editor;
use super::column::check_names;
use super::editor::relation_exists;

fn check_label(label: &str) -> Result<()> {
    if label.len() > NAME_BYTES_MAX {
        return Err(error!(INVALID_NAME, "invalid enum label \"{label}\"")
            .detail(format!("Labels must be {NAME_BYTES_MAX} bytes or less.")));
    }
    Ok(())
}

fn position_of(members: &[EnumMember], label: &str) -> Result<usize> {
    members
        .iter()
        .position(|member| member.label == label)
        .ok_or_else(|| {
            error!(
                INVALID_PARAMETER_VALUE,
                "\"{label}\" is not an existing enum label"
            )
        })
}

fn check_unused(members: &[EnumMember], label: &str) -> Result<()> {
    if position_of(members, label).is_ok() {
        return Err(error!(
            DUPLICATE_OBJECT,
            "enum label \"{label}\" already exists"
        ));
    }
    Ok(())
}

/// Puts a label at `position`, with a key and a sort order between those of its neighbours.
fn insert_member(
    members: &mut Vec<EnumMember>,
    position: usize,
    oid: Oid,
    label: &str,
) -> Result<EnumKey> {
    let before = position
        .checked_sub(1)
        .and_then(|position| members.get(position));
    let after = members.get(position);
    let Some(key) = EnumKey::between(before.map(|it| &it.key), after.map(|it| &it.key)) else {
        bail!(
            PROGRAM_LIMIT_EXCEEDED,
            "too many labels have been added at this place in the enum"
        );
    };
    let sort_order = sort_order_at(members, position).or_else(|| {
        for (member, number) in members.iter_mut().zip(1u32..) {
            member.sort_order = number as f32;
        }
        sort_order_at(members, position)
    });
    let sort_order =
        sort_order.ok_or_else(|| error!(PROGRAM_LIMIT_EXCEEDED, "the enum has too many labels"))?;
    members.insert(
        position,
        EnumMember {
            oid,
            label: label.to_owned(),
            key: key.clone(),
            sort_order,
        },
    );
    Ok(key)
}

fn sort_order_at(members: &[EnumMember], position: usize) -> Option<f32> {
    let order = |position: usize| members.get(position).map(|member| member.sort_order);
    match (position.checked_sub(1).and_then(order), order(position)) {
        (None, None) => Some(1.0),
        (Some(last), None) => Some(last + 1.0),
        (None, Some(first)) => Some(first - 1.0),
        (Some(before), Some(after)) => {
            Some(before.midpoint(after)).filter(|&middle| before < middle && middle < after)
        }
    }
}

/// PostgreSQL's rule: `floatrange` has `floatmultirange`, and `span` has `span_multirange`.
fn multirange_name(range: &str) -> String {
    const SUFFIX: &str = "_multirange";
    if range.contains("range") {
        return identifier::truncate(&range.replacen("range", "multirange", 1)).to_owned();
    }
    format!(
        "{}{SUFFIX}",
        &range[..range.floor_char_boundary(NAME_BYTES_MAX - SUFFIX.len())]
    )
}

impl Editor<'_> {
    pub fn create_type(&self, name: &QualifiedName, definition: &TypeDefinition) -> Result<()> {
        let schema = self.creation_schema(name)?;
        self.claim_type_name(schema, &name.name)?;
        let kind = match definition {
            TypeDefinition::Composite(attributes) => {
                return self.create_composite(schema, &name.name, attributes);
            }
            TypeDefinition::Enum(labels) => UserTypeKind::Enum(self.enum_members(labels)?),
            TypeDefinition::Range(definition) => {
                let range = self.add_type(schema, &name.name, self.range_kind(definition)?)?;
                return self.add_multirange(range, definition.multirange.as_ref());
            }
        };
        self.add_type(schema, &name.name, kind).map(drop)
    }

    fn range_kind(&self, definition: &RangeDefinition) -> Result<UserTypeKind> {
        let (subtype, _) = self
            .runner
            .with_planner(|context| context.resolve_type(&definition.subtype))?;
        if self.catalog().info(subtype)?.category == Category::Pseudo {
            bail!(DATATYPE_MISMATCH, "range subtype cannot be {subtype}");
        }
        let operator_class = definition
            .operator_class
            .as_ref()
            .map(|class| class.name.clone());
        self.check_operator_class(IndexMethod::BTree, operator_class.as_deref(), subtype)?;
        let difference = match &definition.difference {
            Some(name) => self.range_difference(name, subtype)?,
            None => None,
        };
        let collation = self.collation_for(subtype, definition.collation.as_ref())?;
        Ok(UserTypeKind::Range {
            subtype,
            collation,
            operator_class,
            difference,
        })
    }

    /// None for a function that only PostgreSQL has, since it would never be called.
    fn range_difference(&self, name: &QualifiedName, subtype: Type) -> Result<Option<FunctionRef>> {
        match self
            .runner
            .with_planner(|context| bind::operator_function(context, name, &[subtype; 2]))
        {
            Ok(found) if found.returns == Type::FLOAT8 => Ok(Some(found.function)),
            Ok(_) => bail!(
                INVALID_OBJECT_DEFINITION,
                "range subtype diff function {name} must return type double precision"
            ),
            Err(error) if error.state() == SqlState::FEATURE_NOT_SUPPORTED => Ok(None),
            Err(error) => Err(error),
        }
    }

    pub fn add_multirange(&self, range: Oid, name: Option<&QualifiedName>) -> Result<()> {
        let definer = self.object(range)?;
        let (schema, name) = match name {
            Some(name) => (self.creation_schema(name)?, name.name.clone()),
            None => (definer.schema(), multirange_name(definer.name())),
        };
        self.claim_type_name(schema, &name)?;
        let multirange = self.add_type(
            schema,
            &name,
            UserTypeKind::Multirange { range: Type(range) },
        )?;
        let mut object = self.check_out(multirange)?;
        object.transfer_to(definer.owner);
        self.install(object);
        Ok(())
    }

    pub fn add_type(&self, schema: Oid, name: &str, kind: UserTypeKind) -> Result<Oid> {
        let RowType { ty, array } = self.new_row_type()?;
        self.create(Definition::Type(Arc::new(UserType {
            ty,
            array,
            schema,
            name: name.to_owned(),
            kind,
            has_stray_keys: false,
        })))
        .map(|()| ty.0)
    }

    fn enum_members(&self, labels: &[String]) -> Result<Vec<EnumMember>> {
        let mut seen = std::collections::HashSet::new();
        let member = |(label, number): (&String, u32)| {
            check_label(label)?;
            if !seen.insert(label.clone()) {
                bail!(
                    UNIQUE_VIOLATION,
                    "enum label \"{label}\" is given more than once"
                );
            }
            Ok(EnumMember {
                oid: self.new_oid()?,
                label: label.clone(),
                key: EnumKey::whole(number.into()),
                sort_order: number as f32,
            })
        };
        labels.iter().zip(1..).map(member).collect()
    }

    fn create_composite(&self, schema: Oid, name: &str, attributes: &[TypedColumn]) -> Result<()> {
        let columns = attributes.iter().map(|attribute| {
            self.typed_column(
                &attribute.name.name,
                &attribute.ty,
                attribute.collation.as_ref(),
            )
        });
        let columns = columns.collect::<Result<Vec<_>>>()?;
        check_names(&columns, false)?;
        if !self.claim_relation_name(schema, name)? {
            return Err(relation_exists(name));
        }
        self.create_relation(Relation {
            oid: self.new_oid()?,
            schema,
            name: name.to_owned(),
            kind: RelationKind::Composite,
            persistence: Persistence::Permanent,
            columns,
            row_type: Some(self.new_row_type()?),
            storage: 0,
            options: Vec::new(),
            dump_only: Default::default(),
            row_security: Default::default(),
            hierarchy: Default::default(),
        })
        .map(drop)
    }

    pub fn alter_enum(&self, name: &QualifiedName, change: &EnumChange) -> Result<()> {
        let (ty, _) = self.runner.with_planner(|context| {
            context.resolve_type(&TypeName {
                name: name.clone(),
                modifiers: Vec::new(),
                array: false,
            })
        })?;
        if let Some(definer) = self.catalog().type_definer(ty) {
            self.require_owner(definer.oid())?;
        }
        let not_an_enum = || error!(WRONG_OBJECT_TYPE, "{name} is not an enum");
        self.catalog()
            .type_definition(ty.0)
            .ok_or_else(not_an_enum)?;
        if matches!(change, EnumChange::Rename { .. }) {
            self.check_no_text_names(ty.0)?;
        }
        self.edit(ty.0, |user_type: &mut UserType| match &mut user_type.kind {
            UserTypeKind::Enum(members) => self.change_members(ty, members, change),
            _ => Err(not_an_enum()),
        })?;
        Ok(())
    }

    fn change_members(
        &self,
        ty: Type,
        members: &mut Vec<EnumMember>,
        change: &EnumChange,
    ) -> Result<()> {
        match change {
            EnumChange::Rename { from, to } => {
                check_label(to)?;
                let position = position_of(members, from)?;
                check_unused(members, to)?;
                members[position].label.clone_from(to);
            }
            EnumChange::Add {
                label,
                if_not_exists,
                position,
            } => {
                check_label(label)?;
                if let Err(error) = check_unused(members, label) {
                    return self.skip_if(*if_not_exists, error);
                }
                let position = match position {
                    EnumPosition::Last => members.len(),
                    EnumPosition::Before(neighbor) => position_of(members, neighbor)?,
                    EnumPosition::After(neighbor) => position_of(members, neighbor)? + 1,
                };
                let key = insert_member(members, position, self.new_oid()?, label)?;
                self.runner.note_added_label(ty, key);
            }
        }
        Ok(())
    }
}
