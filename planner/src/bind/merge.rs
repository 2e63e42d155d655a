//! `MERGE`: a join of the source with the target, and a choice of actions for each of its rows.

use lockpoint_types::{Error, Result, Type, bail, error};

use super::Binder;
use super::scope::{Clause, Range, Reach};
use super::select::Outputs;
use super::target::Target;
use crate::ast::{self, IsTest, JoinKind, MergeAction, MergeMatch};
use crate::catalog::{Privilege, RelationKind, TriggerEvent};
use crate::tree::{Action, Body, Expr, ExprKind, From, Join, MergeClause, Modify, Query, Spelled};

impl Binder<'_> {
    pub(super) fn merge(&mut self, merge: &ast::Merge) -> Result<Query> {
        if merge.with.as_ref().is_some_and(|with| with.recursive) {
            return Err(Error::syntax(
                "WITH RECURSIVE is not supported for MERGE statement",
            ));
        }
        for (index, clause) in merge.clauses.iter().enumerate() {
            if merge.clauses[..index]
                .iter()
                .any(|earlier| earlier.when == clause.when && earlier.condition.is_none())
            {
                return Err(Error::syntax(
                    "unreachable WHEN clause specified after unconditional WHEN clause",
                ));
            }
        }
        self.with(merge.with.as_ref(), |binder| {
            binder.in_own_scope(|binder| binder.merge_body(merge))
        })
    }

    fn merge_body(&mut self, merge: &ast::Merge) -> Result<Query> {
        let mut target = self.merge_target(merge)?;
        self.scope().ranges.push(Range {
            reach: Reach::Nowhere,
            ..target.range.clone()
        });
        let source = self
            .bind_from_list(std::slice::from_ref(&merge.source))?
            .remove(0);
        if let [own, others @ ..] = &self.scope().ranges[..]
            && others.iter().any(|other| other.name == own.name)
        {
            bail!(
                DUPLICATE_ALIAS,
                "name \"{}\" specified more than once",
                target.source.name
            );
        }
        self.show_sides(MergeMatch::Matched);
        let on = self.condition_clause(Some(&merge.on), Clause::plain("JOIN conditions"))?;
        let mut clauses = Vec::new();
        for clause in &merge.clauses {
            clauses.push(self.merge_clause(&target, clause)?);
        }
        let Outputs { columns, targets } = self.merge_returning(&mut target, &merge.returning)?;

        let kind = join_kind(&clauses);
        // A row that a view hides is no row of the target, matched or not.
        target.raise_barrier();
        let mut conditions = std::mem::take(&mut target.conditions);
        if kind != JoinKind::Left && !conditions.is_empty() {
            return Err(Error::unsupported(
                "WHEN NOT MATCHED BY SOURCE through a view of a view with INSTEAD OF triggers",
            ));
        }
        conditions.extend(on);
        let (right, mut write) = target.into_write(Action::Merge(clauses));
        if kind != JoinKind::Left {
            write.match_condition =
                Expr::all([vec![has_row(&source)], conditions.clone()].concat());
        }
        let join = From::Join(Box::new(Join {
            kind,
            left: source,
            right,
            on: Expr::all(conditions),
            is_using: false,
        }));
        let modify = Modify {
            from: vec![join],
            filter: None,
            write,
            returning: targets,
            written_insert: Spelled(None),
        };
        Ok(Query::new(Body::Modify(Box::new(modify)), columns))
    }

    /// All actions must reach the same relation, so a view has `INSTEAD OF` triggers for all of them or for none.
    fn merge_target(&mut self, merge: &ast::Merge) -> Result<Target> {
        let relation = self.cx.relation(&merge.target.name)?;
        let name = &relation.name;
        let mut events = Vec::new();
        match relation.kind {
            RelationKind::Table => {}
            RelationKind::View(_) if self.cx.catalog.rules(relation.oid).next().is_none() => {
                for event in merge.clauses.iter().filter_map(event_of) {
                    if !events.contains(&event) {
                        events.push(event);
                    }
                }
            }
            _ => bail!(
                FEATURE_NOT_SUPPORTED,
                "cannot execute MERGE on relation \"{name}\""
            ),
        }
        let last = events.pop().unwrap_or(TriggerEvent::Update);
        let mut written = Vec::new();
        for event in events {
            written.push(self.target(&merge.target, event)?.relation.oid);
        }
        let target = self.target_for(&merge.target, last, true)?;
        if written.iter().any(|&oid| oid != target.relation.oid) {
            return Err(
                error!(FEATURE_NOT_SUPPORTED, "cannot merge into view \"{name}\"").detail(
                    "MERGE is not supported for views with INSTEAD OF triggers for some actions but not all.",
                ),
            );
        }
        Ok(target)
    }

    /// Puts in reach the sides of the join that have a row. The target is the first range.
    fn show_sides(&mut self, when: MergeMatch) {
        for (place, range) in self.scope().ranges.iter_mut().enumerate() {
            let absent_under = match place {
                0 => MergeMatch::NotByTarget,
                _ => MergeMatch::NotBySource,
            };
            range.reach = if when == absent_under {
                Reach::Nowhere
            } else {
                Reach::Everywhere
            };
        }
    }

    fn merge_clause(&mut self, target: &Target, clause: &ast::MergeClause) -> Result<MergeClause> {
        self.show_sides(clause.when);
        let condition = self.condition_clause(
            clause.condition.as_ref(),
            Clause::plain("MERGE WHEN conditions"),
        )?;
        let action = match &clause.action {
            MergeAction::Nothing => {
                self.demand_on_target(target, Privilege::Select, []);
                None
            }
            MergeAction::Delete => {
                self.demand_on_target(target, Privilege::Delete, []);
                Some(Action::Delete)
            }
            MergeAction::Update(assignments) => {
                Some(Action::Update(self.assignments(target, assignments)?))
            }
            MergeAction::Insert {
                columns,
                overriding,
                values,
            } => {
                let values = values.as_deref().unwrap_or_default();
                let values = self.in_clause(Clause::plain("VALUES"), |binder| {
                    binder.values_or_defaults(values)
                })?;
                let destinations = self.insert_destinations(target, columns, values.len())?;
                let given = self.given_values(target, &destinations, values, *overriding)?;
                Some(Action::Insert {
                    row: self.complete_row(target, given)?,
                    on_conflict: None,
                })
            }
        };
        Ok(MergeClause {
            when: clause.when,
            condition,
            action,
        })
    }

    fn merge_returning(
        &mut self,
        target: &mut Target,
        written: &ast::Returning,
    ) -> Result<Outputs> {
        self.show_sides(MergeMatch::Matched);
        // `*` lists the source's columns first.
        self.scope().ranges.rotate_left(1);
        if !written.items.is_empty() {
            target.returned.action = Some(self.new_slot());
            self.scope().merge_action = target.returned.action;
        }
        self.returning(target, written)
    }

    /// `merge_action()`, unless the call is of anything else. Outside `MERGE`, a user's function may have that name.
    pub(super) fn merge_action(&self, call: &ast::FunctionCall) -> Option<Expr> {
        if *call != ast::FunctionCall::plain(call.name.clone(), Vec::new())
            || call.name.schema.is_some()
        {
            return None;
        }
        let slot = self
            .visible_scopes()
            .find_map(|(_, scope)| scope.merge_action)?;
        let kind = ExprKind::Keyword {
            text: "MERGE_ACTION()".to_owned(),
            value: Box::new(Expr::column(slot, Type::TEXT)),
        };
        Some(Expr::new(kind, Type::TEXT))
    }
}

fn event_of(clause: &ast::MergeClause) -> Option<TriggerEvent> {
    match clause.action {
        MergeAction::Nothing => None,
        MergeAction::Delete => Some(TriggerEvent::Delete),
        MergeAction::Update(_) => Some(TriggerEvent::Update),
        MergeAction::Insert { .. } => Some(TriggerEvent::Insert),
    }
}

/// With the source on the left.
fn join_kind(clauses: &[MergeClause]) -> JoinKind {
    let acts_when = |when| {
        clauses
            .iter()
            .any(|it| it.when == when && it.action.is_some())
    };
    if !acts_when(MergeMatch::NotBySource) {
        JoinKind::Left
    } else if acts_when(MergeMatch::NotByTarget) {
        JoinKind::Full
    } else {
        JoinKind::Right
    }
}

/// False where an outer join has put nulls in the place of the item.
fn has_row(item: &From) -> Expr {
    let mut tests = Vec::new();
    for source in item.sources() {
        let kind = ExprKind::Is {
            operand: Box::new(Expr::column(source.marker, Type::INT8)),
            test: IsTest::Null,
            negated: true,
        };
        tests.push(Expr::new(kind, Type::BOOL));
    }
    Expr::new(ExprKind::Or(tests), Type::BOOL)
}
