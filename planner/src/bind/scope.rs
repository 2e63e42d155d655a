//! What names mean within one query, and what the clause being bound allows.

use std::sync::Arc;

use lockpoint_types::{Oid, Result, Type, bail};

use super::Binder;
use super::window::NamedWindow;
use super::with::CteEntry;
use crate::catalog::Relation;
use crate::tree::{Aggregate, Expr, Slot, SystemSlots, Window};

#[derive(Default)]
pub(super) struct Scope {
    pub ranges: Vec<Range>,
    pub ctes: Vec<CteEntry>,
    /// Under `RECURSIVE`, the position of the innermost query that is being bound.
    pub cte_being_bound: Option<usize>,
    pub clause: Clause,
    /// Set while a `LATERAL` item of this query's `FROM` is being bound.
    pub lateral: bool,
    /// Names are not looked up beyond a barrier.
    pub barrier: bool,
    /// The type and modifier of `VALUE`, in a domain's check.
    pub domain_value: Option<(Type, i32)>,
    /// Set while the `RETURNING` of a `MERGE` is being bound.
    pub merge_action: Option<Slot>,
    pub aggregates: Vec<Aggregate>,
    /// The calls of `GROUPING`, with their arguments.
    pub masks: Vec<(Slot, Vec<Expr>)>,
    pub windows: Vec<Window>,
    /// The `WINDOW` clause, with whether each entry has a frame clause.
    pub named_windows: Vec<NamedWindow>,
}

/// A table, subquery, function or join, as names see it.
#[derive(Clone)]
pub(super) struct Range {
    /// None for a join or a subquery without an alias, and for whatever is inside a join with one.
    pub name: Option<String>,
    pub columns: Vec<RangeColumn>,
    /// How many of the last columns `*` leaves out.
    pub unlisted: usize,
    /// A join's columns stand in for those of its sides.
    pub columns_visible: bool,
    pub reach: Reach,
    pub relation: Option<Arc<Relation>>,
    pub aliased: bool,
    pub marker: Option<Slot>,
    /// A function of a single plain value: its name denotes that value, not a row.
    pub scalar: bool,
    pub system: SystemSlots,
    /// `xmax`, where a write offers it.
    pub xmax: Option<Slot>,
}

#[derive(Clone)]
pub(super) struct RangeColumn {
    pub name: String,
    pub value: Expr,
    pub origin: Option<(Oid, usize)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reach {
    Everywhere,
    /// An earlier item of the `FROM` that is being bound.
    Lateral,
    /// Likewise, but on a side of a join that a lateral item may not read.
    LateralForbidden,
    /// Known only so that an error can say that it is out of reach.
    Nowhere,
}

/// The part of a statement that an expression is in, by the name that errors give it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Clause {
    pub name: &'static str,
    pub aggregates: bool,
    pub windows: bool,
    pub sets: bool,
    pub subqueries: bool,
}

impl Clause {
    pub const SELECT: Self = Self {
        name: "SELECT",
        aggregates: true,
        windows: true,
        sets: true,
        subqueries: true,
    };
    pub const HAVING: Self = Self {
        aggregates: true,
        ..Self::plain("HAVING")
    };
    pub const WINDOW: Self = Self {
        aggregates: true,
        sets: true,
        ..Self::plain("window definitions")
    };

    /// Allows subqueries, and neither aggregates, window functions nor set-returning functions.
    pub const fn plain(name: &'static str) -> Self {
        Self {
            name,
            aggregates: false,
            windows: false,
            sets: false,
            subqueries: true,
        }
    }

    pub const fn with_sets(name: &'static str) -> Self {
        Self {
            sets: true,
            ..Self::plain(name)
        }
    }

    pub const fn stored(name: &'static str) -> Self {
        Self {
            subqueries: false,
            ..Self::plain(name)
        }
    }
}

impl Default for Clause {
    fn default() -> Self {
        Self::plain("FROM clause of their own query level")
    }
}

impl Scope {
    pub fn barrier() -> Self {
        Self {
            barrier: true,
            ..Self::default()
        }
    }

    pub fn reaches(&self, range: &Range) -> bool {
        match range.reach {
            Reach::Everywhere => true,
            Reach::Lateral | Reach::LateralForbidden => self.lateral,
            Reach::Nowhere => false,
        }
    }
}

impl Range {
    pub fn new(name: Option<String>, columns: Vec<RangeColumn>) -> Self {
        Self {
            name,
            columns,
            unlisted: 0,
            columns_visible: true,
            reach: Reach::Everywhere,
            relation: None,
            aliased: false,
            marker: None,
            scalar: false,
            system: SystemSlots::default(),
            xmax: None,
        }
    }

    /// The columns that `*` stands for.
    pub fn listed(&self) -> &[RangeColumn] {
        &self.columns[..self.columns.len() - self.unlisted]
    }
}

impl Binder<'_> {
    pub(super) fn scope(&mut self) -> &mut Scope {
        self.scopes
            .last_mut()
            .expect("expressions are bound within a scope")
    }

    /// The scopes that a name may be found in, innermost first, each with its place in `scopes`.
    pub(super) fn visible_scopes(&self) -> impl Iterator<Item = (usize, &Scope)> {
        let first = self
            .scopes
            .iter()
            .rposition(|scope| scope.barrier)
            .unwrap_or(0);
        self.scopes.iter().enumerate().skip(first).rev()
    }

    pub(super) fn in_scope<T>(
        &mut self,
        scope: Scope,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<(T, Scope)> {
        self.scopes.push(scope);
        let bound = bind(self);
        let scope = self.scopes.pop().expect("pushed above");
        Ok((bound?, scope))
    }

    pub(super) fn in_clause<T>(
        &mut self,
        clause: Clause,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let outer = std::mem::replace(&mut self.scope().clause, clause);
        let bound = bind(self);
        self.scope().clause = outer;
        bound
    }

    /// Fails if two ranges of one `FROM` bear one name. Tables of different schemas may.
    pub(super) fn check_range_names(earlier: &[Range], later: &[Range]) -> Result<()> {
        for range in later {
            let Some(name) = &range.name else { continue };
            let table = |range: &Range| {
                range
                    .relation
                    .as_ref()
                    .filter(|_| !range.aliased)
                    .map(|relation| relation.oid)
            };
            let clashes =
                |other: &&Range| other.name == range.name && other.reach != Reach::Nowhere;
            if earlier
                .iter()
                .filter(clashes)
                .any(|other| table(other).zip(table(range)).is_none_or(|(a, b)| a == b))
            {
                bail!(
                    DUPLICATE_ALIAS,
                    "table name \"{name}\" specified more than once"
                );
            }
        }
        Ok(())
    }
}
