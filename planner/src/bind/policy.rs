//! Row-level security: adds the tables' policies to a bound statement that is about to be planned.
//!
//! A policy either hides rows, as a condition on a [`Source`] that is checked before any other, or refuses them, as a
//! [`PolicyCheck`] of a write. Definitions are bound without this step, so no view or routine stores a policy.

use std::sync::Arc;

use lockpoint_types::{Oid, Result, Type, bail, error};

use super::scope::Clause;
use super::{Binder, Bound, Inputs};
use crate::catalog::{PUBLIC_ROLE, Policy, PolicyCommand, Relation};
use crate::stored::{ColumnId, OWN_ROW, StoredSql};
use crate::tree::{
    Action, Body, Child, ChildMut, Expr, ExprKind, From, Guarded, Modify, PolicyCheck, Query,
    ScanPurpose, Slot, SlotSet, Source, SourceKind,
};
use crate::{Context, parse};

pub(super) const POLICIES: &str = "policy expressions";

/// Whether the policies of a table decide what `role` may do with its rows.
pub fn is_subject_to_policies(cx: Context, table: &Relation, role: Oid) -> bool {
    if !table.row_security.is_enabled || cx.authority.bypasses_row_security(role) {
        return false;
    }
    let owner = cx.catalog.object(table.oid).map(|object| object.owner);
    table.row_security.is_forced
        || !owner.is_some_and(|owner| cx.authority.has_rights_of(role, owner))
}

/// Fails if policies would apply, and the session has asked to hear of that rather than miss rows.
pub fn check_may_filter(cx: Context, table: &Relation) -> Result<()> {
    if !cx.authority.accepts_filtering() {
        bail!(
            INSUFFICIENT_PRIVILEGE,
            "query would be affected by row-level security policy for table \"{}\"",
            table.name
        );
    }
    Ok(())
}

pub(crate) fn with_policies(cx: Context, mut bound: Bound) -> Result<Bound> {
    let has_security = |oid| {
        cx.catalog
            .relation(oid)
            .is_some_and(|table| table.row_security.is_enabled)
    };
    if !bound.relations.iter().any(|&(oid, _)| has_security(oid)) {
        return Ok(bound);
    }
    let mut binder = Binder::new(cx, Inputs::default());
    binder.slot_levels = vec![0; bound.slot_count];
    binder.relations = bound.relations;
    binder.demands = bound.demands;
    let mut rewriter = Rewriter {
        binder,
        open_tables: Vec::new(),
    };
    rewriter.query(&mut bound.query, cx.authority.current_role())?;
    Ok(Bound {
        slot_count: rewriter.binder.slot_levels.len(),
        relations: rewriter.binder.relations,
        demands: rewriter.binder.demands,
        ..bound
    })
}

struct Rewriter<'a> {
    binder: Binder<'a>,
    /// The tables whose policies' subqueries are being rewritten, to catch one that leads back to itself.
    open_tables: Vec<Oid>,
}

/// A table whose policies apply, with the role that they are chosen for and the slots that hold its row.
struct Subject {
    table: Arc<Relation>,
    role: Oid,
    slots: Vec<Slot>,
}

/// Which expression of a policy is meant.
#[derive(Clone, Copy)]
enum Part {
    Using,
    Check,
}

/// One thing that a row must satisfy.
struct Requirement {
    /// Of a restrictive policy. The permissive ones make one requirement together.
    name: Option<String>,
    condition: Expr,
}

/// What a statement's write asks of the search for its rows.
#[derive(Clone, Copy)]
struct Written {
    row_id: Slot,
    /// Whether the statement reads a column of the table, and so needs the right to see the rows too.
    is_read: bool,
    /// None for `MERGE`, which checks each row as it comes to act on it.
    command: Option<PolicyCommand>,
}

impl Rewriter<'_> {
    /// `role` reads whatever is not reached through a view with its owner's rights.
    fn query(&mut self, query: &mut Query, role: Oid) -> Result<()> {
        let written = written_by(query);
        let mut outcome = Ok(());
        query.each_child_mut(&mut |child| {
            if outcome.is_ok() {
                outcome = self.queries_in(child, role);
            }
        });
        outcome?;
        for source in query.from_mut().iter_mut().flat_map(From::sources_mut) {
            self.hide_rows(source, written, role)?;
        }
        if let (Body::Modify(modify), Some(written)) = (&mut query.body, written) {
            self.guard_write(modify, written.is_read, role)?;
        }
        Ok(())
    }

    fn queries_in(&mut self, part: ChildMut, role: Oid) -> Result<()> {
        let mut outcome = Ok(());
        part.each_outermost_query(&mut |query| {
            if outcome.is_ok() {
                outcome = self.query(query, role);
            }
        });
        outcome
    }

    fn subject(
        &self,
        table: &Arc<Relation>,
        role: Oid,
        slots: Vec<Slot>,
    ) -> Result<Option<Subject>> {
        if !is_subject_to_policies(self.binder.cx, table, role) {
            return Ok(None);
        }
        check_may_filter(self.binder.cx, table)?;
        Ok(Some(Subject {
            table: Arc::clone(table),
            role,
            slots,
        }))
    }

    fn hide_rows(
        &mut self,
        source: &mut Source,
        written: Option<Written>,
        role: Oid,
    ) -> Result<()> {
        let SourceKind::Relation {
            relation,
            purpose,
            view_owner,
            visible,
            ..
        } = &mut source.kind
        else {
            return Ok(());
        };
        let slots = source.columns.iter().map(|column| column.slot).collect();
        let Some(subject) = self.subject(relation, view_owner.unwrap_or(role), slots)? else {
            return Ok(());
        };
        let commands = match written.filter(|written| written.row_id == source.marker) {
            Some(Written {
                command: Some(command),
                is_read: false,
                ..
            }) => vec![command],
            Some(Written {
                command: Some(command),
                ..
            }) => vec![command, PolicyCommand::Select],
            None if matches!(purpose, ScanPurpose::Lock(_)) => {
                vec![PolicyCommand::Update, PolicyCommand::Select]
            }
            _ => vec![PolicyCommand::Select],
        };
        let mut conditions = Vec::new();
        for command in commands {
            let required = self.requirements(&subject, command, Part::Using)?;
            conditions.extend(
                required
                    .into_iter()
                    .map(|requirement| requirement.condition),
            );
        }
        // A security barrier that is written through has put its conditions here.
        conditions.extend(visible.take().map(|condition| *condition));
        *visible = Expr::all(conditions).map(Box::new);
        Ok(())
    }

    fn guard_write(&mut self, modify: &mut Modify, is_read: bool, role: Oid) -> Result<()> {
        let write = &mut modify.write;
        let role = write.view_owner.unwrap_or(role);
        let Some(subject) = self.subject(&write.relation, role, write.columns.clone())? else {
            return Ok(());
        };
        for guarded in guarded_by(&write.action) {
            let (command, part) = match guarded {
                Guarded::Inserted => (PolicyCommand::Insert, Part::Check),
                Guarded::Updated => (PolicyCommand::Update, Part::Check),
                Guarded::Conflicting | Guarded::MergeUpdate => (PolicyCommand::Update, Part::Using),
                Guarded::MergeDelete => (PolicyCommand::Delete, Part::Using),
            };
            let mut required = self.requirements(&subject, command, part)?;
            // A row that the statement reads must be one that it may see. `MERGE` has found its old rows that way.
            let is_seen = match guarded {
                Guarded::Inserted if matches!(write.action, Action::Merge(_)) => {
                    is_read && !modify.returning.is_empty()
                }
                Guarded::Inserted => is_read,
                Guarded::Updated | Guarded::Conflicting => is_read,
                Guarded::MergeUpdate | Guarded::MergeDelete => false,
            };
            if is_seen {
                required.extend(self.requirements(&subject, PolicyCommand::Select, Part::Using)?);
            }
            for Requirement { name, condition } in required {
                write.policy_checks.push(PolicyCheck {
                    guarded,
                    policy: name,
                    condition,
                });
            }
        }
        Ok(())
    }

    /// That of the permissive policies, and then the restrictive ones by name. With no permissive policy, no row passes.
    fn requirements(
        &mut self,
        subject: &Subject,
        command: PolicyCommand,
        part: Part,
    ) -> Result<Vec<Requirement>> {
        let cx = self.binder.cx;
        let is_member =
            |&group: &Oid| group == PUBLIC_ROLE || cx.authority.has_rights_of(subject.role, group);
        let applies = |policy: &&Arc<Policy>| {
            [command, PolicyCommand::All].contains(&policy.command)
                && policy.roles.iter().any(is_member)
        };
        let mut policies: Vec<_> = cx
            .catalog
            .policies(subject.table.oid)
            .filter(applies)
            .collect();
        policies.sort_by_key(|policy| &policy.name);
        let mut permitted = Vec::new();
        let mut required = Vec::new();
        for policy in policies {
            let sql = match part {
                Part::Using => policy.using.as_ref(),
                Part::Check => policy.check.as_ref().or(policy.using.as_ref()),
            };
            let Some(sql) = sql else { continue };
            let condition = self.condition(subject, sql)?;
            if policy.is_permissive {
                permitted.push(condition);
            } else {
                required.push(Requirement {
                    name: Some(policy.name.clone()),
                    condition,
                });
            }
        }
        let condition = match permitted.len() {
            0 => Expr::boolean(false),
            1 => permitted.remove(0),
            _ => Expr::new(ExprKind::Or(permitted), Type::BOOL),
        };
        required.insert(
            0,
            Requirement {
                name: None,
                condition,
            },
        );
        Ok(required)
    }

    /// A policy's expression over the subject's slots, with the policies of the tables that it reads in turn.
    fn condition(&mut self, subject: &Subject, sql: &StoredSql) -> Result<Expr> {
        let table = &subject.table;
        let first_slot = self.binder.slot_levels.len();
        self.binder.policy_role = Some(subject.role);
        let mut condition = self.binder.expanding(sql, |binder| {
            let row = binder.row_range(table);
            binder.number_source(OWN_ROW, &row, ColumnId::all_of(table));
            binder.scope().ranges.push(row);
            binder.scope().clause = Clause::plain(POLICIES);
            binder.condition(&parse::stored_expression(binder.cx, sql)?, "POLICY")
        })?;
        let demands = self.binder.settle_mentions(Child::Expr(&condition), 0);
        self.binder.demands.extend(demands);
        ChildMut::Expr(&mut condition).rewrite(&mut |part| {
            let position = part
                .as_column()
                .and_then(|slot| slot.index().checked_sub(first_slot));
            let Some(&slot) = position.and_then(|position| subject.slots.get(position)) else {
                return false;
            };
            part.kind = ExprKind::Column(slot);
            true
        });
        if condition.has_subquery() {
            if self.open_tables.contains(&table.oid) {
                let name = &table.name;
                return Err(error!(
                    INVALID_OBJECT_DEFINITION,
                    "infinite recursion detected in policy for relation \"{name}\""
                ));
            }
            self.open_tables.push(table.oid);
            self.queries_in(ChildMut::Expr(&mut condition), subject.role)?;
            self.open_tables.pop();
        }
        Ok(condition)
    }
}

fn written_by(query: &Query) -> Option<Written> {
    let Body::Modify(modify) = &query.body else {
        return None;
    };
    let write = &modify.write;
    let mut read = SlotSet::default();
    Child::Query(query).add_read_slots(&mut read);
    let (command, reads_key) = match &write.action {
        Action::Update(_) => (Some(PolicyCommand::Update), false),
        Action::Delete => (Some(PolicyCommand::Delete), false),
        Action::Insert { on_conflict, .. } => (
            None,
            on_conflict.as_ref().is_some_and(|it| it.names_arbiters),
        ),
        Action::Merge(_) => (None, false),
    };
    let images = write.returned.images().flat_map(|image| &image.columns);
    let is_read = reads_key
        || write
            .columns
            .iter()
            .chain(images)
            .any(|&slot| read.contains(slot));
    Some(Written {
        row_id: write.row_id,
        is_read,
        command,
    })
}

fn guarded_by(action: &Action) -> Vec<Guarded> {
    match action {
        Action::Insert {
            on_conflict: Some(conflict),
            ..
        } if conflict.update.is_some() => {
            vec![Guarded::Inserted, Guarded::Conflicting, Guarded::Updated]
        }
        Action::Insert { .. } => vec![Guarded::Inserted],
        Action::Update(_) => vec![Guarded::Updated],
        Action::Delete => Vec::new(),
        Action::Merge(_) => vec![
            Guarded::Inserted,
            Guarded::MergeUpdate,
            Guarded::Updated,
            Guarded::MergeDelete,
        ],
    }
}
