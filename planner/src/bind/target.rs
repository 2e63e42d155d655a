//! The relation that a statement writes. A write to a simple view becomes a write to the table beneath it.

use std::sync::Arc;

use lockpoint_types::{Error, Result, bail, error};

use super::Binder;
use super::scope::{Range, RangeColumn};
use crate::ast;
use crate::catalog::{CheckOption, Privilege, Relation, RelationKind, TriggerEvent, TriggerTiming};
use crate::plan::RelationUse;
use crate::stored::ColumnId;
use crate::tree::{
    Action, Body, ChildMut, Expr, From, Query, Returned, ScanPurpose, Select, Slot, SlotSet,
    Source, SourceKind, Write,
};

pub(super) struct Target {
    /// What is written.
    pub relation: Arc<Relation>,
    pub source: Source,
    /// What the statement named, then each view beneath it, and `relation` last.
    pub layers: Vec<Layer>,
    /// How the statement's expressions see it.
    pub range: Range,
    /// The views' conditions.
    pub conditions: Vec<Expr>,
    checks: Vec<(String, Expr)>,
    xmax: Slot,
    pub returned: Returned,
}

pub(super) struct Layer {
    pub relation: Arc<Relation>,
    /// For each of its positions, the position in the written relation, unless the view computes the column.
    pub positions: Vec<Option<usize>>,
}

impl Binder<'_> {
    pub(super) fn target(&mut self, written: &ast::Target, event: TriggerEvent) -> Result<Target> {
        self.target_for(written, event, event != TriggerEvent::Insert)
    }

    /// `searches` tells whether the statement looks for existing rows.
    pub(super) fn target_for(
        &mut self,
        written: &ast::Target,
        event: TriggerEvent,
        searches: bool,
    ) -> Result<Target> {
        let named = self.cx.relation(&written.name)?;

        let mentions = self.mentions.len();
        let (source, range) = self.relation_source(named, written.only)?;
        let within = self.take_demands_within(&source, mentions);
        let mut target = self
            .writable(source, range, event, None)
            .map_err(|error| error.at(written.name.at))?;
        target.range.xmax = Some(target.xmax);
        self.mention_target(&target, within, searches);
        if event == TriggerEvent::Delete {
            self.demand_on_target(&target, Privilege::Delete, []);
        }
        if let Some(alias) = &written.alias {
            target.range.name = Some(alias.clone());
            target.range.aliased = true;
            target.source.name.clone_from(alias);
        }
        if let Some(label) = &written.label {
            self.number_source(label.number, &target.range, ColumnId::all_of(named));
        }
        Ok(target)
    }

    fn writable(
        &mut self,
        source: Source,
        range: Range,
        event: TriggerEvent,
        outer_check: Option<CheckOption>,
    ) -> Result<Target> {
        let relation = match &source.kind {
            SourceKind::Relation { relation, .. }
            | SourceKind::Subquery {
                view: Some(relation),
                ..
            } => Arc::clone(relation),
            _ => return Err(Error::internal("the target of a write is not a relation")),
        };
        self.use_relation(relation.oid, RelationUse::Write);
        let name = &relation.name;
        let mut triggers = self.cx.catalog.triggers(relation.oid);
        let rules = self.enabled_rules(relation.oid, event);
        match &relation.kind {
            RelationKind::Table => {}
            RelationKind::View(_) if self.is_as_written => {}
            RelationKind::View(_)
                if triggers.any(|it| {
                    it.timing == TriggerTiming::InsteadOf && it.events.contains(&event)
                }) => {}
            RelationKind::View(_) if rules.iter().any(|rule| rule.replaces_wholly()) => {}
            RelationKind::View(_) if rules.iter().any(|rule| rule.is_instead) => {
                return Err(error!(
                    OBJECT_NOT_IN_PREREQUISITE_STATE,
                    "cannot write to view \"{name}\""
                )
                .detail("Views with conditional DO INSTEAD rules are not automatically updatable.")
                .hint("Provide an INSTEAD OF trigger or an unconditional DO INSTEAD rule."));
            }
            RelationKind::View(_) if !rules.is_empty() => {
                return Err(Error::unsupported(
                    "a DO ALSO rule on a view that is written through",
                ));
            }
            RelationKind::View(view) => {
                // A view above that checks `CASCADED` makes every view beneath it do so.
                let check = match outer_check {
                    Some(CheckOption::Cascaded) => outer_check,
                    _ => view.check_option,
                };
                return self.through_view(&relation, source, range, event, check);
            }
            RelationKind::System { .. }
                if event == TriggerEvent::Update && name == "pg_constraint" => {}
            RelationKind::System { .. } => {
                return Err(Error::unsupported(format_args!(
                    "writing to system relation \"{name}\""
                )));
            }
            other => bail!(
                WRONG_OBJECT_TYPE,
                "cannot change {} \"{name}\"",
                other.noun()
            ),
        }
        let layers = vec![Layer {
            relation: Arc::clone(&relation),
            positions: (0..relation.columns.len()).map(Some).collect(),
        }];
        Ok(Target {
            relation,
            source,
            layers,
            range,
            conditions: Vec::new(),
            checks: Vec::new(),
            xmax: self.new_slot(),
            returned: Returned::default(),
        })
    }

    fn through_view(
        &mut self,
        view: &Arc<Relation>,
        source: Source,
        range: Range,
        event: TriggerEvent,
        check: Option<CheckOption>,
    ) -> Result<Target> {
        let SourceKind::Subquery { query, .. } = source.kind else {
            return Err(Error::internal("a view without a query"));
        };
        let has_columns = |(base, select): (Source, Select)| {
            let is_plain = |value: &Expr| {
                base.columns
                    .iter()
                    .any(|column| Some(column.slot) == value.as_column())
            };
            if event == TriggerEvent::Delete || select.targets.iter().any(is_plain) {
                Ok((base, select))
            } else {
                Err("that have no updatable columns")
            }
        };
        let (
            base,
            Select {
                filter, targets, ..
            },
        ) = simple_view(*query)
            .and_then(has_columns)
            .map_err(|reason| {
                let verb = match event {
                    TriggerEvent::Insert => "insert into",
                    TriggerEvent::Update => "update",
                    TriggerEvent::Delete | TriggerEvent::Truncate => "delete from",
                };
                error!(
                    OBJECT_NOT_IN_PREREQUISITE_STATE,
                    "cannot {verb} view \"{}\"", view.name
                )
                .detail(format!("Views {reason} are not automatically updatable."))
                .hint("To enable writing to the view, provide an INSTEAD OF trigger or an unconditional DO INSTEAD rule.")
            })?;
        for slot in base.slots() {
            self.slot_levels[slot.index()] = self.scopes.len();
        }
        // Beneath a view, only the expressions of the columns matter, and they are told apart by their slots.
        let base_slots: Vec<Slot> = base.columns.iter().map(|column| column.slot).collect();
        let base_columns = match &base.kind {
            SourceKind::Subquery { query, .. } => query
                .columns
                .iter()
                .map(|it| super::column::computed(&it.name, it.reference()))
                .collect(),
            _ => Vec::new(),
        };
        let mut target = self.writable(base, Range::new(None, base_columns), event, check)?;
        let beneath = std::mem::take(&mut target.range.columns);
        let lower = |mut expr: Expr| {
            ChildMut::Expr(&mut expr).rewrite(&mut |part| {
                let position = part
                    .as_column()
                    .and_then(|slot| base_slots.iter().position(|base| *base == slot));
                let Some(column) = position.and_then(|position| beneath.get(position)) else {
                    return false;
                };
                *part = column.value.clone();
                true
            });
            expr
        };
        let base_position = |value: &Expr| {
            base_slots
                .iter()
                .position(|slot| Some(*slot) == value.as_column())
        };
        let positions = targets
            .iter()
            .map(|value| target.layers[0].positions[base_position(value)?])
            .collect();
        target.layers.insert(
            0,
            Layer {
                relation: Arc::clone(view),
                positions,
            },
        );
        if let Some(condition) = filter.map(lower) {
            if check.is_some() {
                target.checks.push((view.name.clone(), condition.clone()));
            }
            target.conditions.push(condition);
        }
        if view.is_security_barrier() {
            target.raise_barrier();
        }
        let columns = range
            .columns
            .iter()
            .zip(targets)
            .map(|(column, value)| RangeColumn {
                value: lower(value),
                ..column.clone()
            });
        target.range = Range {
            columns: columns.collect(),
            marker: None,
            ..range
        };
        Ok(target)
    }
}

impl Target {
    /// Has the views' conditions checked by the scan, before any of the statement's own.
    pub(super) fn raise_barrier(&mut self) {
        if let SourceKind::Relation { visible, .. } = &mut self.source.kind {
            let earlier = visible.take().map(|condition| *condition);
            *visible = Expr::all(
                earlier
                    .into_iter()
                    .chain(self.conditions.drain(..))
                    .collect(),
            )
            .map(Box::new);
        }
    }

    pub(super) fn has_checks(&self) -> bool {
        !self.checks.is_empty()
    }

    /// All that the views add to the statement.
    pub(super) fn view_conditions(&self) -> Vec<Expr> {
        let mut conditions = self.conditions.clone();
        conditions.extend(self.checks.iter().map(|(_, check)| check.clone()));
        if let SourceKind::Relation {
            visible: Some(condition),
            ..
        } = &self.source.kind
        {
            conditions.push(Expr::clone(condition));
        }
        conditions
    }
    /// The source that finds the rows to change, and the write itself.
    pub(crate) fn into_write(self, action: Action) -> (From, Write) {
        let Self {
            relation,
            mut source,
            checks,
            xmax,
            returned,
            ..
        } = self;
        let mut view_owner = None;
        if let SourceKind::Relation {
            purpose,
            indexes,
            view_owner: owner,
            ..
        } = &mut source.kind
        {
            view_owner = *owner;
            let mut key_slots = SlotSet::default();
            let unique = indexes
                .iter()
                .filter(|it| it.index.as_index().is_some_and(|index| index.unique));
            for key in unique.flat_map(|it| &it.keys) {
                key_slots.add_all(&key.free_slots());
            }
            *purpose = purpose_of(&action, &|position| {
                key_slots.contains(source.columns[position].slot)
            });
        }
        let columns = source.columns.iter().map(|column| column.slot).collect();
        let write = Write {
            relation,
            columns,
            row_id: source.marker,
            system: source.system(),
            xmax,
            action,
            view_checks: checks,
            view_owner,
            policy_checks: Vec::new(),
            returned,
            match_condition: None,
        };
        (From::Source(Box::new(source)), write)
    }
}

fn purpose_of(action: &Action, is_key: &dyn Fn(usize) -> bool) -> ScanPurpose {
    match action {
        Action::Insert { .. } | Action::Delete => ScanPurpose::Delete,
        Action::Update(values) => ScanPurpose::Update {
            keys: values.iter().any(|(position, _)| is_key(*position)),
        },
        Action::Merge(clauses) => {
            let mut purposes = clauses
                .iter()
                .flat_map(|clause| &clause.action)
                .map(|action| purpose_of(action, is_key));
            ScanPurpose::Update {
                keys: purposes.any(|purpose| purpose != ScanPurpose::Update { keys: false }),
            }
        }
    }
}

/// For each column of a view's query, whether writing to it writes to a table. None if the view is too complex for any.
/// `takes_all` tells whether a view beneath takes the write by a rule or a trigger.
pub fn writable_columns(query: Query, takes_all: &dyn Fn(&Relation) -> bool) -> Option<Vec<bool>> {
    let (base, select) = simple_view(query).ok()?;
    let beneath = match base.kind {
        SourceKind::Subquery { query, view, .. } if !view.as_deref().is_some_and(takes_all) => {
            writable_columns(*query, takes_all)?
        }
        _ => vec![true; base.columns.len()],
    };
    let position = |value: &Expr| {
        base.columns
            .iter()
            .position(|column| Some(column.slot) == value.as_column())
    };
    Some(
        select
            .targets
            .iter()
            .map(|value| position(value).is_some_and(|position| beneath[position]))
            .collect(),
    )
}

/// Whether a write to a view of this query can be passed on to the relation that it selects from.
pub fn is_simple_view(query: Query) -> bool {
    simple_view(query).is_ok()
}

/// The one relation that a view selects from, and the rest of its `SELECT`; or what makes it too complex to write to.
fn simple_view(query: Query) -> Result<(Source, Select), &'static str> {
    let Body::Select(mut select) = query.body else {
        return Err("that do not select from a single table or view");
    };
    let obstacles = [
        (!query.with.is_empty(), "containing WITH"),
        (
            query.limit.is_some() || query.offset.is_some(),
            "containing LIMIT or OFFSET",
        ),
        (select.distinct.is_some(), "containing DISTINCT"),
        (
            select.grouping.is_some(),
            "containing GROUP BY or aggregate functions",
        ),
        (!select.windows.is_empty(), "that return window functions"),
        (
            select.targets.iter().any(Expr::has_set_call),
            "that return set-returning functions",
        ),
    ];
    if let Some((_, reason)) = obstacles.iter().find(|(present, _)| *present) {
        return Err(reason);
    }
    match (select.from.pop(), select.from.is_empty()) {
        (Some(From::Source(source)), true) if is_table_or_view(&source) => Ok((*source, *select)),
        _ => Err("that do not select from a single table or view"),
    }
}

fn is_table_or_view(source: &Source) -> bool {
    match &source.kind {
        SourceKind::Relation {
            relation, sample, ..
        } => relation.kind == RelationKind::Table && sample.is_none(),
        SourceKind::Subquery { view, .. } => view.is_some(),
        _ => false,
    }
}
