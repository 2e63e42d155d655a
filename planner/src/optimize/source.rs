//! Planning one member of a block, with the conditions that it is to check itself, and foreseeing what that comes to.

use std::rc::Rc;

use lockpoint_types::{Error, Result, Type, Value, error};

use super::barrier::is_barrier;
use super::block::{Block, Conjunct, Item, exprs_of};
use super::cost::{Outcome, ROW, Wanted};
use super::derived::Derived;
use super::facts::ROWS_PER_VALUE;
use super::hierarchy::NamedTable;
use super::join::of_full_join;
use super::pull_up::{Definitions, is_movable, substitute};
use super::scan::TableSearch;
use super::{Planned, Planner};
use crate::catalog::{Relation, RelationKind};
use crate::plan::{Buffer, BufferScan, Estimate, FunctionScan, Node, SystemScan};
use crate::statistics::Guess;
use crate::tree::{
    ChildMut, Expr, ExprKind, Query, Slot, SlotSet, Source, SourceKind, SystemSlots,
};

/// The rows assumed of a set-returning function, and of a trigger's transition table.
pub(super) const UNKNOWN_ROWS: f64 = 50.0;
/// Computing a row of a system relation.
const SYSTEM_ROW: f64 = 0.5;
/// A lookup in a system relation finds the rows of about one object, however many objects there are.
const LOOKUP_ROWS: f64 = 3.0;

fn slots_of(query: &Query) -> SlotSet {
    query.columns.iter().map(|column| column.slot).collect()
}

impl<'a> Derived<'a> {
    fn of_source(source: &Source, own: &'a SlotSet) -> Self {
        Derived {
            own,
            marker: Some(source.marker),
            is_barrier: is_barrier(source),
        }
    }

    fn of_query(own: &'a SlotSet) -> Self {
        Derived {
            own,
            marker: None,
            is_barrier: false,
        }
    }
}

impl Planner<'_> {
    /// What [`Planner::item`] would come to.
    pub(super) fn foresee(
        &mut self,
        item: &Item,
        conditions: &[&Conjunct],
        wanted: Wanted,
    ) -> Result<Outcome> {
        match item {
            Item::Source(source) => self.foresee_source(source, conditions, wanted),
            Item::Query(query) => self.foresee_derived(
                query,
                Derived::of_query(&slots_of(query)),
                conditions,
                wanted,
            ),
            Item::Block(block) => self.foresee_block(block, conditions, wanted),
            Item::Projection(block, values) => {
                let (inside, _) =
                    self.restated_inside(values, conditions.iter().map(|&it| it.clone()));
                self.foresee_block(block, &inside.iter().collect::<Vec<_>>(), Wanted::default())
            }
            Item::FullJoin(left, right, _) => {
                let mut own = left.slots();
                own.add_all(&right.slots());
                let left = self.foresee_block(left, &[], Wanted::default())?;
                let right = self.foresee_block(right, &[], Wanted::default())?;
                let joined = of_full_join(left.estimate, right.estimate);
                Ok(Outcome::unsorted(self.filtering(joined, conditions, &own)))
            }
        }
    }

    pub(super) fn item(
        &mut self,
        item: Item,
        conditions: Vec<Conjunct>,
        wanted: Wanted,
    ) -> Result<Planned> {
        match item {
            Item::Source(source) => self.source(*source, conditions, wanted),
            Item::Query(query) => {
                let own = slots_of(&query);
                self.derived(*query, Derived::of_query(&own), conditions, wanted)
            }
            Item::Block(mut block) => {
                block.conjuncts.extend(conditions);
                self.join_block(block, wanted)
            }
            Item::Projection(block, values) => self.projection(block, values, conditions),
            Item::FullJoin(left, right, on) => {
                let joined = self.full_join(left, right, on)?;
                Ok(self.filtered(joined, conditions))
            }
        }
    }

    /// Whether an item is one stored table that has too few rows for statistics.
    pub(super) fn is_small_table(&self, item: &Item) -> bool {
        let table = item
            .lone_source()
            .and_then(|it| self.facts.table_of(it.marker));
        table.is_some_and(|table| !table.is_large(self.cx))
    }

    fn projection(
        &mut self,
        mut block: Block,
        values: Vec<(Slot, Expr)>,
        conditions: Vec<Conjunct>,
    ) -> Result<Planned> {
        let (inside, above) = self.restated_inside(&values, conditions);
        block.conjuncts.extend(inside);
        let joined = self.join_block(block, Wanted::default())?;
        Ok(self.filtered(joined.computing(values), above))
    }

    /// Conditions on a projection's columns that are cheap to restate are checked inside it, where an index may serve
    /// them. Gives those, and the others.
    fn restated_inside(
        &self,
        values: &[(Slot, Expr)],
        conditions: impl IntoIterator<Item = Conjunct>,
    ) -> (Vec<Conjunct>, Vec<Conjunct>) {
        let definitions: Definitions = values.iter().cloned().collect();
        let mut inside = Vec::new();
        let mut above = Vec::new();
        for condition in conditions {
            let mut expr = condition.expr.clone();
            substitute(ChildMut::Expr(&mut expr), &definitions);
            if is_movable(&expr) {
                let reads = self.dependence(&expr).reads;
                inside.push(Conjunct {
                    expr,
                    reads,
                    ..condition
                });
            } else {
                above.push(condition);
            }
        }
        (inside, above)
    }

    fn foresee_source(
        &mut self,
        source: &Source,
        conditions: &[&Conjunct],
        wanted: Wanted,
    ) -> Result<Outcome> {
        let own = source.slots().collect();
        match &source.kind {
            SourceKind::Subquery { query, .. } => {
                self.foresee_derived(query, Derived::of_source(source, &own), conditions, wanted)
            }
            SourceKind::Relation {
                relation,
                indexes,
                purpose,
                system,
                ..
            } if !matches!(relation.kind, RelationKind::System { .. }) => {
                let search = TableSearch {
                    alias: &source.name,
                    own: &own,
                    conditions,
                    wanted,
                    row_id: source.marker,
                    system: *system,
                    purpose: *purpose,
                };
                Ok(self.cheapest_access(None, indexes, &search).1)
            }
            _ => Ok(Outcome::unsorted(self.of_computed_rows(source, conditions))),
        }
    }

    /// Of a source that is neither a stored table nor a subquery.
    fn of_computed_rows(&self, source: &Source, conditions: &[&Conjunct]) -> Estimate {
        let all = match &source.kind {
            SourceKind::Relation { relation, .. } => {
                if self.lookup(relation, source, conditions).is_some() {
                    let found = Estimate::of_rows(LOOKUP_ROWS, SYSTEM_ROW);
                    return found.streamed(ROW, 1.0 / conditions.len() as f64);
                }
                let table = self.facts.table_of(source.marker);
                Estimate::of_rows(
                    table.map_or(UNKNOWN_ROWS, |it| it.rows(self.cx)),
                    SYSTEM_ROW,
                )
            }
            SourceKind::Cte { id, .. } => {
                Estimate::of_rows(self.cte_rows.get(id).copied().unwrap_or(UNKNOWN_ROWS), ROW)
            }
            SourceKind::WorkTable { .. } => Estimate::of_rows(ROWS_PER_VALUE, ROW),
            SourceKind::Functions { functions, .. } => {
                let rows = functions.iter().map(|it| self.rows_of_call(&it.call));
                Estimate::of_rows(rows.fold(1.0, f64::max), 2.0 * ROW)
            }
            SourceKind::Transition { .. } | SourceKind::Subquery { .. } => {
                Estimate::of_rows(UNKNOWN_ROWS, ROW)
            }
        };
        self.filtering(all, conditions, &source.slots().collect())
    }

    pub(super) fn rows_of_call(&self, expr: &Expr) -> f64 {
        let ExprKind::Call(call) = &expr.kind else {
            return 1.0;
        };
        if !call.callee.returns_set() {
            return 1.0;
        }
        let known = |position: usize| {
            let guess = Guess::over_row(self.cx, &[]).value(call.args.get(position)?);
            self.unless_interrupted(guess)
        };
        let whole = |position| {
            known(position)
                .as_ref()
                .and_then(Value::as_i64)
                .map(|it| it as f64)
        };
        let rows = match call.callee.builtin_name() {
            Some("unnest") => known(0).and_then(|it| Some(it.as_array()?.elements().len() as f64)),
            Some("generate_series") => (whole(0).zip(whole(1)))
                .map(|(first, last)| (last - first) / whole(2).unwrap_or(1.0) + 1.0),
            _ => None,
        };
        rows.filter(|rows| rows.is_finite())
            .map_or(UNKNOWN_ROWS, |rows| rows.max(1.0))
    }

    fn source(
        &mut self,
        source: Source,
        conditions: Vec<Conjunct>,
        wanted: Wanted,
    ) -> Result<Planned> {
        let borrowed: Vec<&Conjunct> = conditions.iter().collect();
        let own = source.slots().collect::<SlotSet>();
        let seen = Derived::of_source(&source, &own);
        let is_computed = match &source.kind {
            SourceKind::Relation { relation, .. } => {
                matches!(relation.kind, RelationKind::System { .. })
            }
            SourceKind::Subquery { .. } => false,
            _ => true,
        };
        if is_computed {
            let estimate = self.of_computed_rows(&source, &borrowed);
            let node = self.computed_rows(source, &borrowed)?;
            let planned = self.planned(node, own.clone(), estimate);
            return Ok(self
                .marked(planned, seen.marker)
                .checking(exprs_of(conditions)));
        }
        match source.kind {
            SourceKind::Subquery { query, .. } => self.derived(*query, seen, conditions, wanted),
            _ => self.stored_rows(source, &own, &borrowed, wanted),
        }
    }

    /// Fills a source's marker, if anything reads it.
    pub(super) fn marked(&self, planned: Planned, marker: Option<Slot>) -> Planned {
        let marker = marker.filter(|marker| self.used.contains(*marker));
        let value = marker.map(|marker| (marker, Expr::constant(0i64.into(), Type::INT8)));
        planned.computing(Vec::from_iter(value))
    }

    fn stored_rows(
        &mut self,
        source: Source,
        own: &SlotSet,
        conditions: &[&Conjunct],
        wanted: Wanted,
    ) -> Result<Planned> {
        let used = self.used_columns(&source);
        let SourceKind::Relation {
            relation,
            indexes,
            purpose,
            only,
            system,
            ..
        } = source.kind
        else {
            return Err(Error::internal("a stored source is no relation"));
        };
        if let RelationKind::MaterializedView {
            populated: false, ..
        } = relation.kind
        {
            return Err(error!(
                OBJECT_NOT_IN_PREREQUISITE_STATE,
                "materialized view \"{}\" has not been populated", relation.name
            )
            .hint("Use the REFRESH MATERIALIZED VIEW command."));
        }
        let search = TableSearch {
            alias: &source.name,
            own,
            conditions,
            wanted,
            row_id: source.marker,
            system: self.used_system(system),
            purpose,
        };
        let Some(table_oid) = system.table_oid else {
            return Ok(self.table_scan(relation, &indexes, used, &search));
        };
        let columns: Vec<Slot> = source.columns.iter().map(|column| column.slot).collect();
        let named = NamedTable {
            relation: &relation,
            columns: &columns,
            only,
            table_oid,
        };
        self.hierarchy_scan(&named, &search)
    }

    fn computed_rows(&mut self, source: Source, conditions: &[&Conjunct]) -> Result<Node> {
        let mut columns: Vec<Slot> = source.columns.iter().map(|column| column.slot).collect();
        let (name, buffer) = match source.kind {
            SourceKind::Relation {
                ref relation,
                system,
                ..
            } => {
                let mut used = self.used_columns(&source);
                let xmin = system.xmin.filter(|slot| self.used.contains(*slot));
                used.extend(xmin.map(|slot| (relation.columns.len(), slot)));
                return Ok(Node::SystemScan(Rc::new(SystemScan {
                    relation: relation.clone(),
                    lookup: self.lookup(relation, &source, conditions),
                    alias: source.name,
                    columns: used,
                })));
            }
            SourceKind::Functions {
                mut functions,
                ordinality,
            } => {
                for function in &mut functions {
                    self.lower(&mut function.call)?;
                }
                let ordinality = if ordinality { columns.pop() } else { None };
                return Ok(Node::FunctionScan(Rc::new(FunctionScan {
                    alias: source.name,
                    functions,
                    columns,
                    ordinality,
                })));
            }
            SourceKind::Cte { id, name } => (name, Buffer::Cte(id)),
            SourceKind::WorkTable { id, name } => (name, Buffer::WorkTable(id)),
            SourceKind::Transition { name } => (name, Buffer::Transition),
            SourceKind::Subquery { .. } => {
                return Err(Error::internal("a subquery is planned apart"));
            }
        };
        Ok(Node::BufferScan(Rc::new(BufferScan {
            name,
            buffer,
            columns,
        })))
    }

    /// Finding `xmin` takes a lookup, so that is done only if something reads it.
    pub(super) fn used_system(&self, system: SystemSlots) -> SystemSlots {
        SystemSlots {
            xmin: system.xmin.filter(|slot| self.used.contains(*slot)),
            ..system
        }
    }

    pub(super) fn used_columns(&self, source: &Source) -> Vec<(usize, Slot)> {
        source
            .columns
            .iter()
            .map(|column| column.slot)
            .enumerate()
            .filter(|(_, slot)| self.used.contains(*slot))
            .collect()
    }

    /// A column by which a system relation can find its rows, and the value to look for.
    fn lookup(
        &self,
        relation: &Relation,
        source: &Source,
        conditions: &[&Conjunct],
    ) -> Option<(usize, Expr)> {
        let RelationKind::System { lookups } = &relation.kind else {
            return None;
        };
        let own = source.slots().collect();
        lookups.iter().find_map(|&position| {
            let key = Expr::column(source.columns[position].slot, relation.columns[position].ty);
            let mut usable = conditions.iter().filter(|condition| !condition.volatile);
            Some((
                position,
                usable.find_map(|condition| self.demanded_value(&key, &own, &condition.expr))?,
            ))
        })
    }
}
