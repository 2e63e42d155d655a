//! Where `pg_settings` files each of PostgreSQL's settings.

use super::Definition;

/// On each line a category, a context, and the settings that have both.
const TABLE: &str = include_str!("categories.txt");

pub(crate) struct Filing {
    pub category: &'static str,
    /// Who may change the setting in PostgreSQL, and when.
    pub context: &'static str,
}

impl Definition {
    /// None for a setting that PostgreSQL lacks.
    pub(crate) fn filing(&self) -> Option<Filing> {
        TABLE.lines().find_map(|line| {
            let (category, rest) = line.split_once('|')?;
            let (context, names) = rest.split_once('|')?;
            names
                .split(' ')
                .any(|name| name == self.name)
                .then_some(Filing { category, context })
        })
    }
}
