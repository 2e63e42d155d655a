//! The privileges that a statement needs. They are collected only where privileges are enforced, and the executor
//! checks them each time that the plan starts.
//!
//! A privilege is needed on the relation that is named, by whoever named it: the current role, or the owner of the view
//! whose definition does. What a statement reads of a relation is known only once all of it is bound, so each mention
//! is first a [`Mention`], and becomes a [`Demand`] at the end.

use lockpoint_types::Oid;

use super::Binder;
use super::scope::Range;
use super::target::Target;
use crate::Context;
use crate::catalog::{Extent, Privilege, Relation};
use crate::plan::Demand;
use crate::tree::{
    Body, Call, Callee, Child, Expr, ExprKind, Query, Slot, SlotSet, Source, SourceKind,
};

/// A relation, as one name in a statement stands for it.
pub(super) struct Mention {
    relation: Oid,
    role: Oid,
    marker: Option<Slot>,
    /// Its columns by position, as the statement's expressions hold them.
    columns: Vec<(usize, Expr)>,
    /// Set if it is written. It then needs `SELECT` only if something of it is read.
    written: Option<Written>,
}

#[derive(Default)]
struct Written {
    /// The conditions of the views that are written through. What they read, the statement does not.
    conditions: Vec<Expr>,
    /// What the owners of those views need if the statement reads anything.
    beneath: Vec<Demand>,
}

/// What expressions read of their sources.
#[derive(Default)]
struct Reads {
    slots: SlotSet,
    /// The markers of the sources of which a system column is read.
    system_columns: SlotSet,
    /// The markers of the sources in `WITH` queries that never run.
    idle: SlotSet,
}

impl Reads {
    fn add(&mut self, part: Child) {
        part.walk(&mut |part| match part {
            Child::Expr(Expr {
                kind: ExprKind::OfSource { marker, name, .. },
                ..
            }) if *name != "*" => {
                self.system_columns.extend(marker.as_column());
            }
            Child::Expr(expr) => self.slots.extend(expr.as_column()),
            Child::Query(query) => {
                for cte in query
                    .with
                    .iter()
                    .filter(|cte| cte.references == 0 && !matches!(cte.query.body, Body::Modify(_)))
                {
                    self.add_idle(&cte.query);
                }
            }
        });
    }

    fn add_idle(&mut self, query: &Query) {
        Child::Query(query).walk(&mut |part| {
            if let Child::Query(query) = part {
                self.idle.extend(
                    query
                        .from()
                        .iter()
                        .flat_map(|from| from.sources())
                        .map(|source| source.marker),
                );
            }
        });
    }
}

impl Mention {
    fn demands(self, part: &Child, reads: &Reads) -> Vec<Demand> {
        let mut positions = Vec::new();
        match &self.written {
            Some(written) => self.find_columns(*part, &written.conditions, &mut positions),
            None => {
                let is_read = |value: &Expr| {
                    value
                        .as_column()
                        .is_some_and(|slot| reads.slots.contains(slot))
                };
                positions.extend(
                    self.columns
                        .iter()
                        .filter(|(_, value)| is_read(value))
                        .map(|(position, _)| *position),
                );
            }
        }
        let extent = match self.marker {
            Some(marker) if reads.idle.contains(marker) => return Vec::new(),
            Some(marker) if reads.system_columns.contains(marker) => Extent::Whole,
            _ if self.written.is_some() && positions.is_empty() => return Vec::new(),
            _ => Extent::Columns(positions),
        };
        let own = Demand {
            role: self.role,
            privilege: Privilege::Select,
            object: self.relation,
            extent,
        };
        [own]
            .into_iter()
            .chain(self.written.unwrap_or_default().beneath)
            .collect()
    }

    /// The columns of a written view have been replaced by their expressions, and are known by those.
    fn find_columns(&self, part: Child, conditions: &[Expr], found: &mut Vec<usize>) {
        let expr = match part {
            Child::Query(query) => {
                return query.each_child(&mut |child| self.find_columns(child, conditions, found));
            }
            Child::Expr(expr) if expr.as_const().is_some() || conditions.contains(expr) => return,
            Child::Expr(expr) => expr,
        };
        match self
            .columns
            .iter()
            .find(|(_, value)| value.kind == expr.kind)
        {
            Some((position, _)) if found.contains(position) => {}
            Some((position, _)) => found.push(*position),
            None => expr.each_child(&mut |child| self.find_columns(child, conditions, found)),
        }
    }
}

impl Binder<'_> {
    fn collects_demands(&self) -> bool {
        self.cx.authority.enforces_privileges()
    }

    /// Whose rights count for a relation that is named here.
    fn naming_role(&self) -> Oid {
        let role = self.view_owner().or(self.policy_role);
        role.unwrap_or_else(|| self.cx.authority.current_role())
    }

    fn mention(&mut self, relation: &Relation, range: &Range, written: Option<Written>) {
        let columns = range
            .columns
            .iter()
            .filter_map(|column| Some((column.origin?.1, column.value.clone())));
        self.mentions.push(Mention {
            relation: relation.oid,
            role: self.naming_role(),
            marker: range.marker,
            columns: columns.collect(),
            written,
        });
    }

    /// For an item of `FROM`.
    pub(super) fn mention_source(&mut self, relation: &Relation, range: &Range) {
        if self.collects_demands() {
            self.mention(relation, range, None);
        }
    }

    /// What reading a view needs of its owner. `first` is the number of mentions before the view was bound.
    pub(super) fn take_demands_within(&mut self, source: &Source, first: usize) -> Vec<Demand> {
        match &source.kind {
            SourceKind::Subquery { query, .. } => self.settle_mentions(Child::Query(query), first),
            _ => Vec::new(),
        }
    }

    /// For the target of a write. `within` is from [`Binder::take_demands_within`].
    pub(super) fn mention_target(&mut self, target: &Target, within: Vec<Demand>, searches: bool) {
        if !self.collects_demands() {
            return;
        }
        let is_layer = |demand: &Demand| {
            target
                .layers
                .iter()
                .any(|layer| layer.relation.oid == demand.object)
        };
        let (beneath, elsewhere): (Vec<_>, Vec<_>) = within.into_iter().partition(is_layer);
        if searches || target.has_checks() {
            self.demands.extend(elsewhere);
        }
        let written = Written {
            conditions: target.view_conditions(),
            beneath,
        };
        self.mention(&target.layers[0].relation, &target.range, Some(written));
    }

    /// For `excluded`, whose columns count as the target's.
    pub(super) fn mention_proposed_row(&mut self, target: &Target, range: &Range) {
        if self.collects_demands() {
            self.mention(&target.layers[0].relation, range, Some(Written::default()));
        }
    }

    /// Demands a privilege on the target, and on each relation beneath it of the owner of the view above.
    /// `positions` are of the relation that is written in the end.
    pub(super) fn demand_on_target(
        &mut self,
        target: &Target,
        privilege: Privilege,
        positions: impl IntoIterator<Item = usize>,
    ) {
        if !self.collects_demands() {
            return;
        }
        let positions: Vec<usize> = positions.into_iter().collect();
        let mut role = self.naming_role();
        for layer in &target.layers {
            let own_position =
                |&written: &usize| layer.positions.iter().position(|it| *it == Some(written));
            let extent = Extent::Columns(positions.iter().filter_map(own_position).collect());
            let demand = Demand {
                role,
                privilege,
                object: layer.relation.oid,
                extent,
            };
            // Each row of `VALUES` makes the same demands.
            if !self
                .demands
                .iter()
                .rev()
                .take(target.layers.len())
                .any(|earlier| *earlier == demand)
            {
                self.demands.push(demand);
            }
            role = match self.cx.catalog.object(layer.relation.oid) {
                Some(view) if !layer.relation.is_security_invoker() => view.owner,
                _ => self.cx.authority.current_role(),
            };
        }
    }

    /// `FOR UPDATE` and its kin need `UPDATE` on some column.
    pub(super) fn demand_to_lock(&mut self, source: &Source) {
        if let Some(mention) = self
            .mentions
            .iter()
            .find(|mention| mention.marker == Some(source.marker))
        {
            let (role, object) = (mention.role, mention.relation);
            self.demands.push(Demand {
                role,
                privilege: Privilege::Update,
                object,
                extent: Extent::ANY_COLUMN,
            });
        }
    }

    /// Turns the mentions from the `first` on, all of which are in `part`, into demands.
    pub(super) fn settle_mentions(&mut self, part: Child, first: usize) -> Vec<Demand> {
        let mentions = self.mentions.split_off(first);
        let mut reads = Reads::default();
        if !mentions.is_empty() {
            reads.add(part);
        }
        // A view is mentioned after what it reads, and is to be refused first.
        mentions
            .into_iter()
            .rev()
            .flat_map(|mention| mention.demands(&part, &reads))
            .collect()
    }
}

/// `EXECUTE` on the users' functions that a simplified query still calls. Views do not shield these.
pub(crate) fn demands_of_calls(cx: Context, query: &Query) -> Vec<Demand> {
    let mut demands = Vec::new();
    if !cx.authority.enforces_privileges() {
        return demands;
    }
    let role = cx.authority.current_role();
    let mut add = |call: &Call| {
        if let Callee::User(function) = &call.callee {
            let demand = Demand {
                role,
                privilege: Privilege::Execute,
                object: function.oid,
                extent: Extent::Whole,
            };
            if !demands.contains(&demand) {
                demands.push(demand);
            }
        }
    };
    Child::Query(query).walk(&mut |part| match part {
        Child::Expr(Expr {
            kind: ExprKind::Call(call) | ExprKind::Quantified { operator: call, .. },
            ..
        }) => add(call),
        Child::Query(Query {
            body: Body::Select(select),
            ..
        }) => {
            for aggregate in select
                .grouping
                .iter()
                .flat_map(|grouping| &grouping.aggregates)
            {
                add(&aggregate.call);
            }
            for windowed in select.windows.iter().flat_map(|window| &window.calls) {
                add(&windowed.call);
            }
        }
        _ => {}
    });
    demands
}
