//! The major versions of PostgreSQL that a server can pass for.

/// It decides the shape of the catalogs, and the few answers that differ. Newer SQL is accepted under all of them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum PostgresVersion {
    #[default]
    V15 = 15,
    V16,
    V17,
    V18,
}

impl PostgresVersion {
    pub const ALL: [PostgresVersion; 4] = [Self::V15, Self::V16, Self::V17, Self::V18];
    pub const NAMES: [&str; 4] = ["15", "16", "17", "18"];

    pub fn named(name: &str) -> Option<PostgresVersion> {
        let place = Self::NAMES.iter().position(|known| *known == name)?;
        Some(Self::ALL[place])
    }

    /// The one that the server passes for.
    pub fn reported(env: &dyn crate::Env) -> PostgresVersion {
        let name = env.setting("lockpoint.postgres_version");
        name.and_then(|it| Self::named(&it)).unwrap_or_default()
    }

    pub fn is_newer_than_server(self, env: &dyn crate::Env) -> bool {
        self != PostgresVersion::V15 && self > Self::reported(env)
    }

    pub fn major(self) -> u32 {
        self as u32
    }
}

/// The versions that have some column, relation or setting.
#[derive(Clone, Copy, Debug)]
pub struct Versions {
    since: PostgresVersion,
    before: Option<PostgresVersion>,
}

impl Versions {
    pub const ALL: Versions = Versions {
        since: PostgresVersion::V15,
        before: None,
    };

    pub const fn since(self, since: PostgresVersion) -> Versions {
        Versions { since, ..self }
    }

    pub const fn before(self, before: PostgresVersion) -> Versions {
        Versions {
            before: Some(before),
            ..self
        }
    }

    pub fn contains(self, version: PostgresVersion) -> bool {
        version >= self.since && self.before.is_none_or(|before| version < before)
    }
}
