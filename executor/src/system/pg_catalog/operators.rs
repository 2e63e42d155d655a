//! Operators and casts. No built-in cast is implemented by a function with a name.

use lockpoint_planner::catalog::{FunctionRef, OperatorHints, PG_CATALOG, UserCast, UserOperator};
use lockpoint_types::cast::{self, Cast, Context};
use lockpoint_types::{Body, CompareOp, Oid, Type};

use super::routines::built_in;
use crate::instance::BOOTSTRAP_ROLE;
use crate::system::projections;
use crate::system::reader::Reader;
use crate::system::routines::{BuiltInRoutine, function_behind, oid_named, oid_of};

const FIRST_CAST: Oid = 10_000;

projections! {
    pub(super) const RELATIONS(reader);

    PG_CATALOG.pg_operator = 2617 by (oid: Oid, oprname: Name)
    for Listed { operator, owner, returns, code } in operators(reader) => {
        oid: oid = operator.oid,
        oprname: name = &operator.name,
        oprnamespace: oid = operator.schema,
        oprowner: oid = owner,
        oprkind: char = if operator.operands.len() == 2 { b'b' } else { b'l' },
        oprcanmerge: bool = operator.hints.merges,
        oprcanhash: bool = operator.hints.hashes,
        oprleft: oid = operator.operands.iter().rev().nth(1).map_or(0, |left| left.0),
        oprright: oid = operator.operands.last().map_or(0, |right| right.0),
        oprresult: oid = returns,
        oprcom: oid = oid_of(reader.library, reader.catalog.linked_operator(&operator.hints.commutator)),
        oprnegate: oid = oid_of(reader.library, reader.catalog.linked_operator(&operator.hints.negator)),
        oprcode: regproc = code,
        oprrest: regproc = operator.hints.restrict.as_ref().map_or(0, |name| oid_named(reader.library, name)),
        oprjoin: regproc = operator.hints.join.as_ref().map_or(0, |name| oid_named(reader.library, name)),
    }

    PG_CATALOG.pg_cast = 2605 by (castfunc: Dependency)
    for (cast, method) in casts(reader) => {
        oid: oid = cast.oid,
        castsource: oid = cast.from.0,
        casttarget: oid = cast.to.0,
        castfunc: oid = oid_of(reader.library, cast.function.as_ref()),
        castcontext: char = match cast.context {
            Context::Implicit => b'i',
            Context::Assignment => b'a',
            Context::Explicit => b'e',
        },
        castmethod: char = method,
    }
}

struct Listed {
    operator: UserOperator,
    owner: Oid,
    returns: Oid,
    /// Its function.
    code: Oid,
}

fn operators(reader: &Reader) -> impl Iterator<Item = Listed> {
    let built_in = built_in(reader)
        .iter()
        .filter(|routine| routine.is_operator())
        .filter_map(|routine| {
            let function = &routine.function;
            let joins = is_equality(routine);
            let operator = UserOperator {
                oid: function.oid,
                schema: routine.schema(reader.context)?,
                name: function.name.clone(),
                operands: function.inputs().map(|parameter| parameter.ty).collect(),
                function: None,
                hints: OperatorHints {
                    hashes: joins,
                    merges: joins,
                    commutator: related(routine, |op, [left, right]| {
                        (op.commuted(), [right, left])
                    }),
                    negator: related(routine, |op, operands| (op.negated(), operands)),
                    ..OperatorHints::default()
                },
            };
            Some(Listed {
                operator,
                owner: BOOTSTRAP_ROLE,
                returns: function.returns.0,
                code: function_behind(reader.library, routine),
            })
        });
    let defined = reader.objects().filter_map(|object| {
        let operator = UserOperator::clone(object.as_operator()?);
        let function = operator.function.as_ref();
        Some(Listed {
            owner: object.owner,
            returns: function
                .and_then(|it| reader.context.result_of(it))
                .map_or(0, |ty| ty.0),
            code: oid_of(reader.library, function),
            operator,
        })
    });
    built_in.chain(defined)
}

fn casts(reader: &Reader) -> impl Iterator<Item = (UserCast, u8)> {
    // None of the built-in casts names its function.
    let is_by_function = reader.key_oid().is_some_and(|function| function != 0);
    let built_in = if is_by_function { &[] } else { cast::all() };
    let built_in = built_in
        .iter()
        .zip(FIRST_CAST..)
        .filter(|(cast, _)| exists(reader, cast));
    let built_in = built_in.map(
        |(
            &Cast {
                from,
                to,
                context,
                function,
                ..
            },
            oid,
        )| {
            let cast = UserCast {
                oid,
                name: String::new(),
                from,
                to,
                function: None,
                context,
            };
            (cast, if function.is_some() { b'f' } else { b'b' })
        },
    );
    let defined = reader.catalog.casts();
    built_in.chain(defined.map(|cast| {
        (
            UserCast::clone(cast),
            if cast.function.is_some() { b'f' } else { b'i' },
        )
    }))
}

/// Another comparison, if this is one.
fn related(
    operator: &BuiltInRoutine,
    relate: fn(CompareOp, [Type; 2]) -> (CompareOp, [Type; 2]),
) -> Option<FunctionRef> {
    let builtin = operator.builtin?;
    let (Body::Compare(op), &[left, right]) = (builtin.body, builtin.params) else {
        return None;
    };
    let (op, operands) = relate(op, [left, right]);
    Some(FunctionRef::BuiltIn {
        name: op.symbol().to_owned(),
        parameters: operands.map(|ty| ty.0).to_vec(),
    })
}

fn is_equality(operator: &BuiltInRoutine) -> bool {
    operator
        .builtin
        .is_some_and(|builtin| matches!(builtin.body, Body::Compare(CompareOp::Eq)))
}

fn exists(reader: &Reader, cast: &Cast) -> bool {
    !cast.is_newer_than_server(reader.context.env)
        && [cast.from, cast.to]
            .iter()
            .all(|ty| reader.context.home_schema(ty.extension()).is_some())
}
