//! The objects that stored SQL needs, so that they are not dropped from under it.

use std::collections::BTreeSet;

use lockpoint_types::{Oid, Type, TypeCatalog, Value};

use super::{BuiltinId, ColumnId, Constant, Name, Part, Reference, Routine, StoredSql};
use crate::catalog::{Address, Catalog, FIRST_USER_OID};

impl StoredSql {
    /// What it refers to itself: a view, but not the tables beneath that view.
    pub fn dependencies(&self, catalog: &Catalog) -> Vec<Address> {
        let mut found = BTreeSet::new();
        for part in self.parts.iter() {
            found.extend(match part {
                Part::Syntax(_) => None,
                Part::Name(name) => named(catalog, name),
                Part::Reference(reference) => referred_to(catalog, reference),
            });
        }
        if let Some(reliance) = &self.reliance {
            let casts = reliance
                .casts
                .iter()
                .filter(|&&cast| is_irreplaceable(catalog, cast));
            found.extend(casts.chain(&reliance.keys).map(|&oid| Address::whole(oid)));
        }
        found
            .into_iter()
            .filter(|address| address.oid >= FIRST_USER_OID)
            .collect()
    }
}

fn named(catalog: &Catalog, name: &Name) -> Option<Address> {
    match *name {
        Name::Object(oid) => Some(Address::whole(oid)),
        Name::Column { relation, position } => Some(Address::column(relation, position)),
        Name::Type { ty, .. } => Some(Address::whole(provider_of_type(catalog, ty)?)),
    }
}

fn referred_to(catalog: &Catalog, reference: &Reference) -> Option<Address> {
    let oid = match reference {
        Reference::Column {
            column: ColumnId::Of {
                relation, position, ..
            },
            ..
        } => {
            return Some(Address::column(*relation, *position));
        }
        Reference::Source(_) | Reference::Column { .. } | Reference::Using => None,
        Reference::Constant(constant) => {
            object_named_by(catalog, constant).or_else(|| provider_of_type(catalog, constant.ty))
        }
        Reference::Function {
            function: Routine::Defined(oid),
            ..
        } => Some(*oid),
        Reference::Function {
            function: Routine::BuiltIn(builtin),
            ..
        }
        | Reference::Operator {
            operator: builtin, ..
        } => provider_of_builtin(catalog, builtin),
        Reference::DefinedOperator { operator, .. } => Some(*operator),
        Reference::Constructor(ty) | Reference::Cast { ty, .. } => provider_of_type(catalog, *ty),
    };
    oid.map(Address::whole)
}

/// A type that has just been dropped is taken to be its own provider, so that the loss is noticed.
fn provider_of_type(catalog: &Catalog, ty: Type) -> Option<Oid> {
    if ty.builtin().is_none() && catalog.find(ty).is_none() {
        return Some(ty.0);
    }
    catalog.type_provider(ty)
}

fn provider_of_builtin(catalog: &Catalog, builtin: &BuiltinId) -> Option<Oid> {
    Some(catalog.extension_named(builtin.extension.as_deref()?)?.oid)
}

/// For a `regclass` and its kin.
fn object_named_by(catalog: &Catalog, constant: &Constant) -> Option<Oid> {
    if !constant.ty.is_reg() || constant.ty == Type::REGROLE {
        return None;
    }
    let Ok(Value::Oid(oid)) = constant.value(catalog) else {
        return None;
    };
    match constant.ty {
        Type::REGTYPE => catalog.type_provider(Type(oid)),
        _ => Some(catalog.object(oid)?.oid()),
    }
}

/// Between a string and any type there is a way through text without a cast.
fn is_irreplaceable(catalog: &Catalog, cast: Oid) -> bool {
    catalog.cast(cast).is_some_and(|cast| {
        cast.function.is_some() || !(catalog.is_string(cast.from) || catalog.is_string(cast.to))
    })
}
