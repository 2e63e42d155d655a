//! Writes whose outcome says nothing about the contents of any row.

use lockpoint_planner::plan::{IndexSearch, KeyMatch, Modify, Node, Plan, Scan};
use lockpoint_planner::tree::{Action, Callee, Expr, ExprKind};
use lockpoint_types::Result;

use crate::context::Context;
use crate::table::{Table, TableIndex};

/// An `UPDATE` that names one row by its primary key, and on whose columns nothing else hangs: no index, foreign key,
/// trigger or `RETURNING`. It changes that row and no more, and its count tells only whether the row exists.
pub(super) struct PointUpdate<'a> {
    pub plan: &'a Modify,
    pub table: &'a Table,
    pub scan: &'a Scan,
    pub search: &'a IndexSearch,
    pub primary: &'a TableIndex,
    pub assignments: &'a [(usize, Expr)],
}

impl<'a> PointUpdate<'a> {
    pub fn of(plan: &'a Modify, table: &'a Table) -> Option<PointUpdate<'a>> {
        let (Node::Scan(scan), Action::Update(assignments)) = (&plan.input, &plan.write.action)
        else {
            return None;
        };
        let (search, primary) = scan.access.as_index_search().zip(table.primary_index())?;
        let update = PointUpdate {
            plan,
            table,
            scan,
            search,
            primary,
            assignments,
        };
        let names_one_row = search.index.oid == primary.relation.oid
            && search.keys.equal.len() == primary.keys.len()
            && search
                .keys
                .equal
                .iter()
                .all(|wanted| matches!(wanted, KeyMatch::Value(_)));
        let is_unaffected = |index: &TableIndex| {
            index.definition.predicate.is_none()
                && index
                    .columns()
                    .all(|column| column.is_some_and(|it| !update.assigns(it)))
        };
        let is_point = names_one_row
            && scan
                .filter
                .iter()
                .all(|filter| update.reads_only_key(filter))
            && assignments
                .iter()
                .all(|(position, _)| !table.is_linking(*position))
            && table.indexes.iter().all(is_unaffected)
            && table.relation.partition_of().is_none()
            && table.triggers.is_empty()
            && table.generated.is_empty()
            && plan.write.view_checks.is_empty()
            && plan.write.policy_checks.is_empty()
            && plan.saved.is_empty();
        is_point.then_some(update)
    }

    pub fn assigns(&self, position: usize) -> bool {
        self.assignments
            .iter()
            .any(|(assigned, _)| *assigned == position)
    }

    pub fn reads_only_key(&self, expr: &Expr) -> bool {
        let is_key = |position| {
            self.primary
                .columns()
                .any(|column| column == Some(position))
        };
        let is_key_slot = |slot| {
            self.plan
                .write
                .columns
                .iter()
                .position(|known| *known == slot)
                .is_some_and(is_key)
        };
        expr.free_slots().iter().all(is_key_slot)
            && !expr.any(&|part| matches!(part.kind, ExprKind::Subplan { .. }))
    }
}

/// What a client can learn of stored rows from a statement that succeeds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Disclosure {
    /// An `INSERT` of values.
    Nothing,
    /// A [`PointUpdate`] that no check or function looks at.
    Existence,
    Contents,
}

/// The plan's relations must be locked.
pub fn disclosure(cx: &Context, plan: &Plan) -> Result<Disclosure> {
    let is_plain = plan.columns.is_none()
        && plan.subplans.is_empty()
        && plan.ctes.is_empty()
        && !plan.has_rule_actions();
    let (Node::Modify(modify), true) = (&plan.root, is_plain) else {
        return Ok(Disclosure::Contents);
    };
    let may_disclose = |part: &Expr| match &part.kind {
        ExprKind::Call(call) => matches!(call.callee, Callee::User(_)) || part.is_volatile(),
        _ => part.ty.builtin().is_none(),
    };
    let discloses_nothing = |update: PointUpdate| {
        update.table.checks.is_empty()
            && !update
                .assignments
                .iter()
                .any(|(_, value)| value.any(&may_disclose))
    };
    Ok(match &modify.write.action {
        Action::Insert {
            on_conflict: None, ..
        } if matches!(modify.input, Node::Unit | Node::Values(_)) => Disclosure::Nothing,
        Action::Update(_)
            if PointUpdate::of(modify, &*Table::open(cx, modify.write.relation.oid)?)
                .is_some_and(discloses_nothing) =>
        {
            Disclosure::Existence
        }
        _ => Disclosure::Contents,
    })
}
