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
    pub const NAMES: [&str; 4] = ["15", "16", "17", "18"];

    pub fn named(name: &str) -> Option<PostgresVersion> {
        use PostgresVersion::{V15, V16, V17, V18};
        let place = Self::NAMES.iter().position(|known| *known == name)?;
        Some([V15, V16, V17, V18][place])
    }

    pub fn major(self) -> u32 {
        self as u32
    }
}
