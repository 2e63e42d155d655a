//! What the `types` crate needs to know about the types that an object defines.

use std::sync::Arc;

use lockpoint_types::{Category, EnumLabel, Field, RecordShape, TypeCatalog, TypeInfo, TypeKind};

use super::{Catalog, Definition, Object, RowType, UserTypeKind};

/// The object's type and the array of that, or nothing. A domain's base type must be in `catalog` already.
pub(super) fn defined_by(object: &Object, catalog: &Catalog) -> Vec<TypeInfo> {
    let Some(RowType { ty, array }) = object.defined_type() else {
        return Vec::new();
    };
    let info = |category, length, collatable, kind| {
        let name = object.name().to_owned();
        TypeInfo {
            ty,
            name,
            category,
            preferred: false,
            length,
            array: Some(array),
            collatable,
            kind,
        }
    };
    let info = match &object.definition {
        Definition::Relation(relation) => {
            let fields = relation.live_columns().map(|(_, column)| Field {
                name: column.name.as_str().into(),
                ty: column.ty,
                typmod: column.typmod,
                collation: catalog.collation_or_domains(column.collation, column.ty),
            });
            let shape = Arc::new(RecordShape {
                ty,
                fields: fields.collect(),
            });
            info(Category::Composite, -1, false, TypeKind::Composite(shape))
        }
        Definition::Type(user_type) => match &user_type.kind {
            UserTypeKind::Multirange { range } => {
                info(Category::Range, -1, false, TypeKind::Multirange(*range))
            }
            UserTypeKind::Enum(members) => {
                let labels = members.iter().map(|it| EnumLabel {
                    label: it.label.as_str().into(),
                    key: it.key.clone(),
                });
                info(Category::Enum, 4, false, TypeKind::Enum(labels.collect()))
            }
            UserTypeKind::Range { subtype, .. } => {
                info(Category::Range, -1, false, TypeKind::Range(*subtype))
            }
            UserTypeKind::Domain(domain) => {
                let kind = TypeKind::Domain {
                    base: domain.base,
                    typmod: domain.typmod,
                };
                match catalog.find(domain.base) {
                    Some(base) => info(base.category, base.length, base.collatable, kind),
                    None => info(Category::User, -1, false, kind),
                }
            }
        },
        _ => return Vec::new(),
    };
    vec![info.array_info(array, format!("_{}", info.name)), info]
}
