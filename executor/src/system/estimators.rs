//! PostgreSQL's estimators of selectivity. A user's operator may name them, so they are in `pg_proc`. None is ever run.

use lockpoint_planner::catalog::{Function, ParameterMode};
use lockpoint_types::Type;

use super::routines::{internal, parameter};

/// Each has an estimator for restrictions, as in `eqsel`, and one for joins, as in `eqjoinsel`.
const STEMS: &str = "area arraycont cont eq iclike icnlike icregexeq icregexne like matching neq network nlike position \
    prefix regexeq regexne scalarge scalargt scalarle scalarlt tsmatch";

#[derive(Clone, Copy)]
pub(crate) enum Estimate {
    Restriction,
    Join,
}

impl Estimate {
    pub fn names(self) -> impl Iterator<Item = String> {
        let (suffix, others): (_, &[&str]) = match self {
            Estimate::Restriction => ("sel", &["multirangesel", "rangesel"]),
            Estimate::Join => ("joinsel", &[]),
        };
        let paired = STEMS.split(' ').map(move |stem| format!("{stem}{suffix}"));
        paired.chain(others.iter().map(|&name| name.to_owned()))
    }

    fn parameters(self) -> &'static [Type] {
        match self {
            Estimate::Restriction => &[Type::INTERNAL, Type::OID, Type::INTERNAL, Type::INT4],
            Estimate::Join => &[
                Type::INTERNAL,
                Type::OID,
                Type::INTERNAL,
                Type::INT2,
                Type::INTERNAL,
            ],
        }
    }
}

pub(super) fn all() -> impl Iterator<Item = Function> {
    [Estimate::Restriction, Estimate::Join]
        .into_iter()
        .flat_map(|estimate| {
            estimate.names().map(move |name| {
                let parameters = estimate
                    .parameters()
                    .iter()
                    .map(|&ty| parameter("", ty, ParameterMode::In));
                internal(name, parameters.collect(), Type::FLOAT8)
            })
        })
}
