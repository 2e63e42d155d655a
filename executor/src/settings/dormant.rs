//! The settings of those parts of PostgreSQL's server that Lockpoint does without, for the tools that ask about them.
//!
//! They are one text, which is read when a name is first sought in vain among the others.

use std::sync::LazyLock;

use lockpoint_types::PostgresVersion;

use super::definition::{DEFINITIONS, Definition, Scope, inert};
use super::value::{Kind, Unit};

pub(super) static DORMANT: LazyLock<Vec<Definition>> = LazyLock::new(|| {
    let lines = include_str!("dormant.txt")
        .lines()
        .filter(|line| !line.starts_with('#'));
    let mut definitions: Vec<_> = lines
        .map(|line| read(line).expect("the table is well formed"))
        .collect();
    definitions.retain(|dormant| DEFINITIONS.iter().all(|it| it.name != dormant.name));
    definitions
});

fn read(line: &'static str) -> Option<Definition> {
    let [name, scope, kind, default, ref versions @ ..] = line.split('|').collect::<Vec<_>>()[..]
    else {
        return None;
    };
    let scope = match scope {
        "internal" => Scope::Internal,
        "fixed" => Scope::Fixed,
        "server" => Scope::Server,
        "session" => Scope::Session,
        _ => return None,
    };
    let kind = match kind.split(' ').collect::<Vec<_>>()[..] {
        ["bool"] => Kind::Bool,
        ["real"] => Kind::Real,
        ["string"] => Kind::Text,
        // The table is read once and never dropped.
        ["enum", ref choices @ ..] => Kind::Choice(choices.to_vec().leak()),
        ["integer", min, max, ref unit @ ..] => Kind::Integer {
            min: min.parse().ok()?,
            max: max.parse().ok()?,
            unit: Unit::ALL
                .into_iter()
                .find(|it| it.name() == unit.first().copied())?,
        },
        _ => return None,
    };
    let definition = inert(name, kind, default).scope(scope);
    match versions.first().and_then(|bound| bound.split_once(' ')) {
        None => Some(definition),
        Some(("since", version)) => Some(definition.since(PostgresVersion::named(version)?)),
        Some(("before", version)) => Some(definition.before(PostgresVersion::named(version)?)),
        Some(_) => None,
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_default_is_a_value_in_its_usual_spelling() {
        for setting in super::DORMANT.iter() {
            assert_eq!(setting.normalize(setting.default).unwrap(), setting.default);
        }
    }
}
