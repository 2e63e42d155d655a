//! Between the names of objects and their OIDs, for `regclass` and its kin.

use lockpoint_planner::parse;
use lockpoint_types::identifier::quote;
use lockpoint_types::{Error, Oid, Result, Type, bail, error};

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
    match reg_type {
        Type::REGROLE => Some(quote(&session.roles().get(oid)?.name).into_owned()),
        _ => session.with_context(|context| context.object_sql(reg_type, oid)),
    }
}
