//! Between the names of objects and their OIDs, for `regclass` and its kin.

use lockpoint_planner::ast::RoutineName;
use lockpoint_planner::bind::FoundOperator;
use lockpoint_planner::catalog::TextSearchKind;
use lockpoint_planner::{Context as PlannerContext, parse};
use lockpoint_types::identifier::quote;
use lockpoint_types::{Error, Oid, Result, Type, bail, error};

use super::{Session, library};
use crate::{ddl, system};

pub(super) fn oid_of(session: &Session, reg_type: Type, text: &str) -> Result<Oid> {
    let name =
        || parse::qualified_name(text).map_err(|_| error!(INVALID_NAME, "invalid name syntax"));
    let single_name = || {
        name().and_then(|name| {
            name.schema.map_or(Ok(name.name), |_| {
                Err(error!(INVALID_NAME, "invalid name syntax"))
            })
        })
    };
    let no_operator = || error!(UNDEFINED_FUNCTION, "operator does not exist: {text}");
    let operator_oid =
        |operator: FoundOperator| system::routine_oid(library(), Some(&operator.reference()));
    let oid = session.with_planner(|context| match reg_type {
        Type::REGCLASS => {
            let name = name()?;
            context.check_schema(&name)?;
            Ok(context.relation(&name)?.oid)
        }
        Type::REGTYPE => Ok(context.resolve_type(&parse::type_name(text)?)?.0.0),
        Type::REGNAMESPACE => context.schema(&single_name()?),
        Type::REGROLE => session.role_named(&single_name()?),
        Type::REGCOLLATION => Ok(context.collation(&name()?)?.oid),
        Type::REGCONFIG => Ok(context
            .text_search_object(TextSearchKind::Configuration, &name()?)?
            .oid),
        Type::REGDICTIONARY => Ok(context
            .text_search_object(TextSearchKind::Dictionary, &name()?)?
            .oid),
        Type::REGOPER => {
            match context.operators(&parse::operator(text).map_err(|_| no_operator())?)?[..] {
                [] => Err(no_operator()),
                [only] => Ok(operator_oid(only)),
                _ => bail!(AMBIGUOUS_FUNCTION, "more than one operator named {text}"),
            }
        }
        Type::REGOPERATOR if !text.contains('(') => {
            bail!(INVALID_TEXT_REPRESENTATION, "expected a left parenthesis")
        }
        Type::REGOPERATOR => context
            .named_operator(&parse::operator_name(text)?)
            .map(operator_oid),
        Type::REGPROC | Type::REGPROCEDURE => {
            let routine = parse::routine_name(text)?;
            if routine.parameters.is_some() != (reg_type == Type::REGPROCEDURE) {
                bail!(
                    INVALID_TEXT_REPRESENTATION,
                    "invalid input syntax for type {reg_type}: \"{text}\""
                );
            }
            match built_in_routines(context, &routine)?[..] {
                [] => Ok(ddl::find_routine(context, &routine)?.oid),
                [only] => Ok(only),
                _ => bail!(
                    AMBIGUOUS_FUNCTION,
                    "more than one function named \"{text}\""
                ),
            }
        }
        _ => Err(Error::unsupported(format!("input of type {reg_type}"))),
    });
    // A position in the name is none in the statement.
    oid.map_err(Error::without_position)
}

pub(super) fn name_of(session: &Session, reg_type: Type, oid: Oid) -> Option<String> {
    match reg_type {
        Type::REGROLE => Some(quote(&session.roles().get(oid)?.name).into_owned()),
        _ => session.with_planner(|context| {
            context
                .object_sql(reg_type, oid)
                .or_else(|| built_in_routine_name(context, reg_type, oid))
        }),
    }
}

fn built_in_routines(context: PlannerContext, routine: &RoutineName) -> Result<Vec<Oid>> {
    let written = routine.parameters.as_ref().map(|parameters| {
        parameters
            .iter()
            .map(|parameter| ddl::parameter_type(context, &parameter.ty))
            .collect::<Result<Vec<_>>>()
    });
    let written = written.transpose()?;
    let mut found = Vec::new();
    for candidate in system::built_in_routine_named(library(), &routine.name.name) {
        let is_there = |schema| (candidate.schema(context) == Some(schema)).then_some(());
        let types = || candidate.function.inputs().map(|parameter| parameter.ty);
        if !candidate
            .builtin
            .is_some_and(|it| it.is_newer_than_server(context.env))
            && context.search(&routine.name, is_there)?.is_some()
            && written.as_ref().is_none_or(|it| types().eq(it.clone()))
        {
            found.push(candidate.function.oid);
        }
    }
    Ok(found)
}

/// A `regproc` has a schema if its name alone could mean several functions.
fn built_in_routine_name(context: PlannerContext, reg_type: Type, oid: Oid) -> Option<String> {
    let routine = system::built_in_routine(library(), oid)?;
    let name = &routine.function.name;
    let schema = routine.schema(context)?;
    let types: Vec<_> = routine
        .function
        .inputs()
        .map(|parameter| context.type_only_sql(parameter.ty))
        .collect();
    match reg_type {
        Type::REGPROC if system::built_in_routine_named(library(), name).len() > 1 => {
            Some(context.qualified_sql(schema, name))
        }
        Type::REGPROC => Some(quote(name).into_owned()),
        Type::REGPROCEDURE => Some(format!("{}({})", quote(name), types.join(","))),
        Type::REGOPER => Some(context.regoper_sql(schema, name)),
        Type::REGOPERATOR => Some(format!(
            "{name}{}",
            context.operands_sql(routine.builtin?.params)
        )),
        _ => None,
    }
}
