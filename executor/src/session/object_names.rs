//! Between the names of objects and their OIDs, for `regclass` and its kin.

use lockpoint_planner::catalog::{PG_CATALOG, Relation};
use lockpoint_planner::{Context, parse};
use lockpoint_types::identifier::quote;
use lockpoint_types::{Error, Oid, Result, Type, TypeCatalog, TypeKind, bail, error};

use super::Session;
use crate::ddl;

pub(super) fn oid_of(session: &Session, reg_type: Type, text: &str) -> Result<Oid> {
    let name = || parse::qualified_name(text).map_err(|_| error!(INVALID_NAME, "invalid name syntax"));
    let single_name = || {
        name().and_then(|name| name.schema.map_or(Ok(name.name), |_| Err(error!(INVALID_NAME, "invalid name syntax"))))
    };
    let oid = session.with_context(|context| match reg_type {
        Type::REGCLASS => {
            let name = name()?;
            context.check_schema(&name)?;
            Ok(context.relation(&name)?.oid)
        }
        Type::REGTYPE => Ok(context.resolve_type(&parse::type_name(text)?)?.0.0),
        Type::REGNAMESPACE => context.schema(&single_name()?),
        Type::REGROLE => session.role_named(&single_name()?),
        Type::REGCOLLATION => Ok(context.collation(&name()?)?.oid),
        Type::REGPROC | Type::REGPROCEDURE => {
            let routine = parse::routine_name(text)?;
            if routine.parameters.is_some() != (reg_type == Type::REGPROCEDURE) {
                bail!(INVALID_TEXT_REPRESENTATION, "invalid input syntax for type {reg_type}: \"{text}\"");
            }
            Ok(ddl::find_routine(context, &routine)?.oid)
        }
        _ => Err(Error::unsupported(format!("input of type {reg_type}"))),
    });
    // A position in the name is none in the statement.
    oid.map_err(super::statement::without_position)
}

pub(super) fn name_of(session: &Session, reg_type: Type, oid: Oid) -> Option<String> {
    session.with_context(|context| {
        let catalog = context.catalog;
        match reg_type {
            Type::REGCLASS => Some(relation_name(context, catalog.relation(oid)?)),
            Type::REGTYPE => catalog.find(Type(oid)).map(|_| type_name(context, Type(oid), -1)),
            Type::REGNAMESPACE => Some(quote(&catalog.schema(oid)?.name).into_owned()),
            Type::REGROLE => Some(quote(&session.roles().get(oid)?.name).into_owned()),
            Type::REGCOLLATION => {
                let collation = catalog.collation(oid)?;
                Some(qualify(context, collation.schema, &collation.name, |schema| {
                    catalog.collation_named(schema, &collation.name).is_some()
                }))
            }
            Type::REGPROC | Type::REGPROCEDURE => {
                let function = catalog.function(oid)?;
                let name = qualify(context, function.schema, &function.name, |schema| {
                    catalog.functions_named(schema, &function.name).next().is_some()
                });
                let types: Vec<_> = function.inputs().map(|parameter| type_name(context, parameter.ty, -1)).collect();
                Some(if reg_type == Type::REGPROC { name } else { format!("{name}({})", types.join(",")) })
            }
            _ => None,
        }
    })
}

/// Qualified only if the search path would not find it.
pub fn relation_name(context: Context, relation: &Relation) -> String {
    qualify(context, relation.schema, &relation.name, |schema| {
        context.catalog.relation_named(schema, &relation.name).is_some()
    })
}

/// Qualified only if the search path would not find it.
pub fn type_name(context: Context, ty: Type, typmod: i32) -> String {
    let catalog = context.catalog;
    let Some(definer) = catalog.type_definer(ty) else { return catalog.type_name(ty, typmod) };
    let name = definer.name();
    let bears_name = |schema| {
        catalog.type_named(schema, name).is_some() || (schema == PG_CATALOG && Type::builtin_named(name).is_some())
    };
    let is_array = catalog.find(ty).is_some_and(|info| matches!(info.kind, TypeKind::Array(_)));
    qualify(context, definer.schema(), name, bears_name) + if is_array { "[]" } else { "" }
}

fn qualify(context: Context, home: Oid, name: &str, bears_name: impl Fn(Oid) -> bool) -> String {
    let found_in = context.search_path.iter().copied().find(|&schema| bears_name(schema));
    match context.catalog.schema(home) {
        Some(schema) if found_in != Some(home) => format!("{}.{}", quote(&schema.name), quote(name)),
        _ => quote(name).into_owned(),
    }
}
