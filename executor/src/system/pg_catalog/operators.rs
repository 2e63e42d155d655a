//! Operators and casts. No built-in one is implemented by a function with a name.

use lockpoint_planner::catalog::{PG_CATALOG, UserCast};
use lockpoint_types::cast::{self, Cast, Context};
use lockpoint_types::{Body, CompareOp, Oid};

use super::routines::built_in;
use crate::instance::BOOTSTRAP_ROLE;
use crate::system::projections;
use crate::system::reader::Reader;
use crate::system::routines::{BuiltInRoutine, oid_of};

const FIRST_CAST: Oid = 10_000;

projections! {
    pub(super) const RELATIONS(reader);

    PG_CATALOG.pg_operator = 2617 by (oid: Oid, oprname: Name)
    for (operator, schema) in operators(reader) => {
        oid: oid = operator.function.oid,
        oprname: name = &operator.function.name,
        oprnamespace: oid = schema,
        oprowner: oid = BOOTSTRAP_ROLE,
        oprkind: char = if operator.function.inputs().count() == 2 { b'b' } else { b'l' },
        oprcanmerge: bool = is_equality(operator),
        oprcanhash: bool = is_equality(operator),
        oprleft: oid = operator.function.parameters.iter().rev().nth(1).map_or(0, |left| left.ty.0),
        oprright: oid = operator.function.parameters.last().map_or(0, |right| right.ty.0),
        oprresult: oid = operator.function.returns.0,
        oprcom: oid = 0,
        oprnegate: oid = 0,
        oprcode: regproc = operator.function.oid,
        oprrest: regproc = 0,
        oprjoin: regproc = 0,
    }

    PG_CATALOG.pg_cast = 2605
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

fn operators(reader: &Reader) -> impl Iterator<Item = (&'static BuiltInRoutine, Oid)> {
    let operators = built_in(reader)
        .iter()
        .filter(|routine| routine.is_operator());
    operators.filter_map(|operator| Some((operator, operator.schema(reader.context)?)))
}

fn casts(reader: &Reader) -> impl Iterator<Item = (UserCast, u8)> {
    let built_in = cast::all()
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

fn is_equality(operator: &BuiltInRoutine) -> bool {
    operator
        .builtin
        .is_some_and(|builtin| matches!(builtin.body, Body::Compare(CompareOp::Eq)))
}

fn exists(reader: &Reader, cast: &Cast) -> bool {
    [cast.from, cast.to]
        .iter()
        .all(|ty| reader.context.home_schema(ty.extension()).is_some())
}
