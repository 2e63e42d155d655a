//! The names under which PostgreSQL implements its operators, such as `int4pl` and `textlike`. Older SQL calls them
//! directly, and users' operators and aggregates are made of them.

use super::{Builtin, Library};

/// On each line a function, its operator, and the OIDs of the operands' types.
const TABLE: &str = include_str!("operator_functions.txt");

impl Library {
    /// Each operator that has such a name, after that name.
    pub fn operator_functions(&self) -> impl Iterator<Item = (&'static str, &Builtin)> {
        TABLE.lines().filter_map(|line| {
            let mut words = line.split(' ');
            let name = words.next()?;
            let overloads = self.declared(words.next()?);
            let operands: Vec<_> = words.map(str::parse).collect::<Result<_, _>>().ok()?;
            let has_operands = |it: &&Builtin| {
                it.extension.is_none() && it.params.iter().map(|ty| &ty.0).eq(&operands)
            };
            Some((name, overloads.iter().find(has_operands)?))
        })
    }

    /// The operators under those names, unless a name is declared for a function. It is built on first use.
    pub(super) fn of_operator_functions(&self) -> &Library {
        self.operator_functions.get_or_init(|| {
            let undeclared = self
                .operator_functions()
                .filter(|(name, _)| self.declared(name).is_empty());
            let mut functions: Vec<_> = undeclared
                .map(|(name, operator)| Builtin { name, ..*operator })
                .collect();
            // Two operators may share a function. The table is in order of name.
            functions.dedup();
            Box::new(Library::new(functions))
        })
    }
}
