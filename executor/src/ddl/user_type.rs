//! Enums, composite types and ranges.

use std::sync::Arc;

use lockpoint_planner::ast::{
    EnumChange, EnumPosition, QualifiedName, TypeDefinition, TypeName, TypedColumn,
};
use lockpoint_planner::catalog::{
    Definition, EnumMember, Persistence, Relation, RelationKind, RowType, UserType, UserTypeKind,
};
use lockpoint_types::identifier::NAME_BYTES_MAX;
use lockpoint_types::{Category, Oid, Result, Type, TypeCatalog, bail, error};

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
    position_of(members, label).map_or(Ok(()), |_| {
        Err(error!(
            DUPLICATE_OBJECT,
            "enum label \"{label}\" already exists"
        ))
    })
}

/// A key between those of the members that will be a new one's neighbours.
fn sort_key(members: &[EnumMember], position: usize) -> Result<f64> {
    let key = |position: usize| members.get(position).map(|member| member.sort_key);
    match (position.checked_sub(1).and_then(key), key(position)) {
        (None, None) => Ok(1.0),
        (Some(last), None) => Ok(last + 1.0),
        (None, Some(first)) => Ok(first - 1.0),
        (Some(before), Some(after)) => Some(before.midpoint(after))
            .filter(|&middle| before < middle && middle < after)
            .ok_or_else(|| {
                error!(
                    PROGRAM_LIMIT_EXCEEDED,
                    "too many labels have been added at this place in the enum"
                )
            }),
    }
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
            TypeDefinition::Range { subtype, collation } => {
                let (subtype, _) = self
                    .session
                    .with_context(|context| context.resolve_type(subtype))?;
                if self.catalog().info(subtype)?.category == Category::Pseudo {
                    bail!(DATATYPE_MISMATCH, "range subtype cannot be {subtype}");
                }
                self.check_operator_class("btree", None, subtype)?;
                let collation = self.collation_for(subtype, collation.as_ref())?;
                UserTypeKind::Range { subtype, collation }
            }
        };
        self.add_type(schema, &name.name, kind).map(drop)
    }

    pub fn add_type(&self, schema: Oid, name: &str, kind: UserTypeKind) -> Result<Oid> {
        let RowType { ty, array } = self.new_row_type()?;
        self.create(Definition::Type(Arc::new(UserType {
            ty,
            array,
            schema,
            name: name.to_owned(),
            kind,
        })))
        .map(|()| ty.0)
    }

    fn enum_members(&self, labels: &[String]) -> Result<Vec<EnumMember>> {
        let mut seen = std::collections::HashSet::new();
        let member = |(label, sort_key): (&String, u32)| {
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
                sort_key: sort_key.into(),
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
            advice: Default::default(),
        })
        .map(drop)
    }

    pub fn alter_enum(&self, name: &QualifiedName, change: &EnumChange) -> Result<()> {
        let (ty, _) = self.session.with_context(|context| {
            context.resolve_type(&TypeName {
                name: name.clone(),
                modifiers: Vec::new(),
                array: false,
            })
        })?;
        let not_an_enum = || error!(WRONG_OBJECT_TYPE, "{name} is not an enum");
        self.catalog()
            .type_definition(ty.0)
            .ok_or_else(not_an_enum)?;
        let edit = || {
            self.edit(ty.0, |user_type: &mut UserType| match &mut user_type.kind {
                UserTypeKind::Enum(members) => self.change_members(ty, members, change),
                _ => Err(not_an_enum()),
            })
            .map(drop)
        };
        if matches!(change, EnumChange::Rename { .. }) {
            self.renaming(&[ty.0], edit)
        } else {
            edit()
        }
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
                let sort_key = sort_key(members, position)?;
                members.insert(
                    position,
                    EnumMember {
                        oid: self.new_oid()?,
                        label: label.clone(),
                        sort_key,
                    },
                );
                self.session.added_labels.borrow_mut().push((ty, sort_key));
            }
        }
        Ok(())
    }
}
